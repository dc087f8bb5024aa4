"""Polars and Arrow tables give what the same pandas tables give."""

import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import bayes_ss as bs

DATES = pd.date_range("2024", periods=40, name="day", unit="us")
RANDOM = np.random.default_rng(0)
DATA = pd.DataFrame(RANDOM.normal(size=(40, 4)), DATES, ["y", "z", "a", "b"])
DATA["y"] += 20
DATA["shop"] = RANDOM.choice(["west", "east"], 40)
OLD = DATA[:30]
NEW = DATA[30:]
LEVEL = bs.LocalLevel(0.5) + bs.Irregular()
MODEL = LEVEL + bs.Regression()
X = ["a", "b", "shop"]


@pytest.fixture(params=["polars", "lazy", "arrow", "batch"])
def foreign(request):
    """Some columns of a table, with or without its dates, in one of the other libraries."""

    def convert(frame, names, dated=True):
        columns = {name: frame[name].tolist() for name in names}
        if dated:
            columns["day"] = list(frame.index.date)
        if request.param in ("arrow", "batch"):
            return pa.table(columns) if request.param == "arrow" else pa.record_batch(columns)
        table = pytest.importorskip("polars").DataFrame(columns)
        return table.lazy() if request.param == "lazy" else table

    return convert


def assert_same(found, expected, dated=True):
    np.testing.assert_allclose(found.to_numpy(float), expected.to_numpy(float), rtol=1e-9)
    if dated:
        assert list(found.index) == list(expected.index)


@pytest.mark.parametrize("dated_y", [True, False])
@pytest.mark.parametrize("dated_X", [True, False])
def test_fit_forecast_and_append(foreign, dated_y, dated_X):
    expected = MODEL.fit(OLD["y"], OLD[X])
    fit = MODEL.fit(foreign(OLD, ["y"], dated_y), foreign(OLD, X, dated_X))
    dated = dated_y or dated_X
    later = foreign(NEW, X[::-1], dated_X)
    assert_same(fit.forecast(10, later).mean, expected.forecast(10, NEW[X]).mean, dated)
    appended = fit.append(foreign(NEW, ["y"], dated_y), later)
    assert appended.loglike == pytest.approx(expected.append(NEW["y"], NEW[X]).loglike)


def test_dated_rows_match_in_any_order(foreign):
    fit = MODEL.fit(foreign(OLD[::-1], ["y"]), foreign(DATA, X))
    assert_same(fit.forecast(10).mean, MODEL.fit(OLD["y"], DATA[X]).forecast(10).mean)


def test_undated_series_are_appended_by_name(foreign):
    model = bs.LocalLevel(0.5) + bs.Irregular(1.0)
    fit = model.fit(OLD[["y", "z"]])
    found = fit.append(foreign(NEW, ["z", "y"], dated=False)).forecast(1).mean
    assert_same(found, fit.append(NEW[["y", "z"]]).forecast(1).mean)


def test_single_columns_and_dates_to_forecast():
    pl = pytest.importorskip("polars")
    expected = LEVEL.fit(OLD["y"])
    values = OLD["y"].to_numpy()
    for y in (pl.Series(values), pa.array(values), pa.chunked_array([values])):
        forecast = LEVEL.fit(y).forecast(2).mean
        assert_same(forecast, expected.forecast(2).mean, dated=False)
        assert forecast.name == "y"
    for dates in (pl.Series(list(NEW.index.date)), pa.array(NEW.index)):
        assert_same(expected.forecast(dates).mean, expected.forecast(10).mean)


def test_dates_as_text_or_as_a_remembered_index():
    expected = LEVEL.fit(OLD["y"]).forecast(2).mean
    as_text = pa.table({"y": OLD["y"].to_numpy(), "Date": list(OLD.index.strftime("%Y-%m-%d"))})
    for table in (as_text, pa.Table.from_pandas(OLD[["y"]].rename_axis(None))):
        assert_same(LEVEL.fit(table).forecast(2).mean, expected)


def test_dates_as_text_under_any_name():
    months = pd.date_range("2020", periods=12, freq="MS")
    table = pa.table({"Month": list(months.strftime("%Y-%m")), "v": np.sin(np.arange(12))})
    fit = (bs.LocalLevel(1) + bs.Irregular(1)).fit(table)
    assert list(fit.residuals().index) == list(months)


def test_the_levels_of_polars():
    pl = pytest.importorskip("polars")
    pl.Series(["unused", "west"], dtype=pl.Categorical)
    for kind, level in ((pl.Categorical, "west"), (pl.Enum(["west", "east"]), "east")):
        shops = pl.DataFrame({"shop": pl.Series(OLD["shop"].tolist(), dtype=kind)})
        assert list(MODEL.fit(OLD["y"], shops).coefficients().index) == [f"shop[{level}]"]


def test_backtest(foreign):
    options = {"steps": 2, "start": "2024-02-05"}
    found = bs.backtest(MODEL, foreign(DATA, ["y"]), foreign(DATA, X, dated=False), **options)
    assert_same(found.scores(), bs.backtest(MODEL, DATA["y"], DATA[X], **options).scores())


@pytest.mark.parametrize("dated", [True, False])
def test_recursive_least_squares(foreign, dated):
    expected = bs.recursive_least_squares(DATA["y"], DATA[X])
    found = bs.recursive_least_squares(foreign(OLD, ["y"]), foreign(OLD, X, dated))
    found = found.append(NEW["y"].iloc[0], foreign(NEW[:1], X[::-1], dated))
    found = found.append(foreign(NEW[1:], ["y"], dated), foreign(NEW[1:], X[::-1], dated))
    assert_same(found.coefficients(), expected.coefficients())


def test_fit_many_wide_long_and_by_key(foreign):
    options = {"steps": 2, "workers": 1, "progressbar": False}
    expected = bs.fit_many(MODEL, OLD[["y", "z"]], X=DATA[["a"]], **options)
    by_key = {name: foreign(OLD, [name]) for name in "yz"}
    for data in (foreign(OLD, ["y", "z"]), by_key):
        found = bs.fit_many(MODEL, data, X=foreign(DATA, ["a"]), **options)
        assert_same(found.forecasts, expected.forecasts)
    undated = bs.fit_many(MODEL, by_key, X=foreign(OLD, ["a"], False), workers=1, progressbar=False)
    assert_same(undated.parameters[["loglike"]], expected.parameters[["loglike"]])
    long = OLD.melt(value_vars=["y", "z"], var_name="id", ignore_index=False)
    found = bs.fit_many(LEVEL, foreign(long, ["id", "value"]), **options)
    assert_same(found.forecasts, bs.fit_many(LEVEL, OLD[["y", "z"]], **options).forecasts)


@pytest.mark.pymc
@pytest.mark.parametrize("dated", [True, False])
def test_pooling(dated):
    import pymc as pm

    def log_density(data, X):
        with pm.Model() as model:
            term = bs.observe_pooled(MODEL, "y", data, X)
        return model.compile_fn(
            model.replace_rvs_by_values([term])[0],
            inputs=model.value_vars,
            mode="FAST_COMPILE",
            on_unused_input="ignore",
        )(model.initial_point())

    wide = pa.Table.from_pandas(OLD[["y", "z"]].reset_index(drop=not dated))
    controls = pa.Table.from_pandas(OLD[["a"]].reset_index())
    np.testing.assert_allclose(
        log_density(wide, controls), log_density(OLD[["y", "z"]], OLD[["a"]])
    )


@pytest.mark.pymc
def test_causal_impact():
    options = {
        "model": MODEL,
        "intervention": "2024-02-01",
        "draws": 50,
        "tune": 50,
        "chains": 1,
        "random_seed": 1,
        "progressbar": False,
    }
    tables = [pa.Table.from_pandas(DATA[[name]].reset_index()) for name in "ya"]
    with warnings.catch_warnings(action="ignore", category=bs.ConvergenceWarning):
        found = bs.causal_impact(*tables, **options)
        expected = bs.causal_impact(DATA["y"], DATA[["a"]], **options)
    assert_same(found.pointwise.mean, expected.pointwise.mean)


def test_faults_are_named(foreign):
    with pytest.raises(bs.DataError, match="X has 40 rows but y has 30"):
        MODEL.fit(foreign(OLD, ["y"]), foreign(DATA, X, dated=False))
    with pytest.raises(bs.DataError, match="X lacks the column 'b'"):
        MODEL.fit(OLD["y"], OLD[["a", "b"]]).forecast(10, foreign(NEW, ["a"], dated=False))
    with pytest.raises(bs.DataError, match="has dates in 'sent' and 'day'"):
        LEVEL.fit(foreign(OLD.assign(sent=OLD.index), ["y", "sent"]))
