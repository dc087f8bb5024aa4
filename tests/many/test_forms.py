"""Every form of the data gives what single fits give."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest

import bayes_ss as bs
from bayes_ss import fit_many
from bayes_ss.many.keys import series_seed
from tests.many.cases import LEVEL, QUIET, assert_equals_single_fits, assert_same, long, walks

SERIES = walks(7)


def fit(data, model=LEVEL, **options):
    return fit_many(model, data, **{"steps": 3} | QUIET | options)


@pytest.fixture(scope="module")
def expected():
    return fit(SERIES)


def test_a_mapping_gives_single_fits(expected):
    assert_equals_single_fits(expected, SERIES)
    assert list(expected.parameters.index) == list(SERIES)
    assert expected.forecasts.index.names == ["key", "date"]
    assert expected.errors == {}
    assert repr(expected) == "7 series fitted by maximum likelihood"


FORMS = {
    "reversed": lambda: dict(reversed(SERIES.items())),
    "unsorted dates": lambda: {key: y[::-1] for key, y in SERIES.items()},
    "wide": lambda: pd.DataFrame(SERIES),
    "wide with a date column": lambda: pd.DataFrame(SERIES).rename_axis("month").reset_index(),
    "long": lambda: long(SERIES),
    "long without blanks": lambda: long(SERIES).dropna(),
    "nixtla": lambda: long(SERIES).set_axis(["unique_id", "ds", "y"], axis=1),
    "other names": lambda: long(SERIES).set_axis(["shop", "when", "sales"], axis=1),
    "categories": lambda: long(SERIES).astype({"id": pd.CategoricalDtype([*SERIES, "unused"])}),
    "nullable": lambda: long(SERIES).astype({"value": "Float64"}),
    "dated index": lambda: long(SERIES).set_index("date"),
    "two levels": lambda: long(SERIES).set_index(["date", "id"]),
    "stacked": lambda: pd.concat(SERIES),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_form_changes_nothing(form, expected):
    assert_same(fit(FORMS[form]()), expected)


@pytest.mark.parametrize("by", [None, "id", "year"])
def test_parquet_whose_series_span_partitions(by, expected, tmp_path, monkeypatch):
    monkeypatch.setattr("bayes_ss.many.partitions._ROWS_AT_ONCE", 70)
    rows = long(SERIES)
    rows = rows.assign(year=rows["date"].dt.year) if by == "year" else rows
    rows.to_parquet(tmp_path / "data", partition_cols=by and [by])
    assert_same(fit(tmp_path / "data"), expected)


def test_a_dask_frame_needs_no_cluster(expected):
    import dask.dataframe as dd

    assert_same(fit(dd.from_pandas(long(SERIES), npartitions=3)), expected)


@pytest.mark.parametrize(
    "keys", [[3, 1], ["007", "12"], [0.5, 2.5], [datetime.date(2020, 1, day) for day in (1, 2)]]
)
def test_keys_keep_their_types_and_seeds(keys, tmp_path):
    series = dict(zip(keys, SERIES.values(), strict=False))
    by = ["id"] if isinstance(keys[0], int | str) else None
    long(series, shuffled=False).to_parquet(tmp_path / "data", partition_cols=by)
    for data in (series, pd.DataFrame(series), long(series), tmp_path / "data"):
        seeds = fit(data).parameters["seed"].to_dict()
        assert seeds == {key: series_seed(key, bs.errors.seed_from(0)) for key in keys}
        assert set(map(type, seeds)) == {type(keys[0])}


def test_seeds_are_fixed_for_ever():
    assert series_seed("a", 1) == 87978526246021
    assert series_seed(np.int32(7), 1) == series_seed(7.0, 1) == series_seed(7, 1)
    assert len({series_seed(key, seed) for key in (7, "7", (7,)) for seed in (1, 2)}) == 6


def test_several_id_columns():
    series = dict(zip([("north", 1), ("north", 2), ("south", 1)], SERIES.values(), strict=False))
    rows = pd.concat(series, names=["shop", "item", "date"]).rename("sales").reset_index()
    result = fit(rows, id_column=["shop", "item"])
    assert_equals_single_fits(result, series)
    assert_same(result, fit(pd.DataFrame(series)))


@pytest.mark.parametrize("saved_to", [None, "out"])
def test_unlike_keys_and_dates_together(saved_to, tmp_path):
    values = SERIES["s01"].to_numpy()[:20]
    indexes = {
        1: pd.period_range("2001Q1", periods=20, freq="Q-MAR"),
        "1": pd.date_range("2024-03-30 05:00", periods=20, freq="h", tz="Europe/Berlin"),
        ("a", 2): pd.RangeIndex(20),
        2.5: pd.Index(np.arange(20) / 4),
        pd.Timestamp("2020"): pd.timedelta_range(0, periods=20, freq="min"),
    }
    series = {key: pd.Series(values, index) for key, index in indexes.items()}
    result = fit(series, out=saved_to and tmp_path / saved_to)
    dates = {key: LEVEL.fit(y).forecast(3).mean.index for key, y in series.items()}
    assert list(result.forecasts.index) == [(key, d) for key in series for d in dates[key]]
    for key, y in series.items():
        found = fit({key: y}).forecasts.index.get_level_values("date")
        assert (list(found), found.dtype) == (list(dates[key]), dates[key].dtype)
    result.save(tmp_path / "many.nc")
    for copy in (bs.load(tmp_path / "many.nc"), pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(copy.forecasts, result.forecasts)
        pd.testing.assert_frame_equal(copy.parameters, result.parameters)
        assert repr(copy) == repr(result)


def test_regressors_and_their_future():
    model, rng = LEVEL + bs.Regression(), np.random.default_rng(1)
    X = {
        key: pd.DataFrame(
            {"price": rng.normal(size=len(y) + 3)},
            pd.date_range(y.index[0], periods=len(y) + 3, freq="MS", unit="us"),
        )
        for key, y in SERIES.items()
    }
    rows = pd.concat({key: X[key].assign(value=SERIES[key]) for key in X}, names=["id", "date"])
    rows = rows.reset_index()
    result = fit(rows, model)
    assert_equals_single_fits(result, SERIES, model, X=X)
    assert_same(result, fit(SERIES, lambda y, X: model, X=X, steps=None))
    shared = fit(pd.DataFrame(SERIES)[["s00"]], lambda y: model, X=X["s00"])
    assert_equals_single_fits(shared, {"s00": SERIES["s00"]}, model, X=X)
    assert list(fit(rows[:-1], model).errors) == ["s06"]
    past = fit(rows.dropna(), model, steps=None)
    assert past.forecasts.empty
    assert past.parameters["warnings"].str.contains("later values of 'price'").all()


def test_the_default_model_and_other_settings(air):
    y = air[-40:]
    result = fit({"air": y}, bs.default_model, steps=None, prob=0.8)
    single = bs.default_model(y).fit(y)
    np.testing.assert_array_equal(result.forecasts, single.forecast(12).to_frame(0.8))
    assert result.parameters.loc["air", "transform"] == (single.model.transform or "none")
    dates = pd.date_range("2019-02", periods=2, freq="MS")
    assert list(fit(SERIES, steps=dates).forecasts.index.unique("date")) == list(dates)
    for end in ("2019-03", pd.Timestamp("2019-03-15")):
        last = fit(SERIES, steps=end).points.groupby("key").tail(1)
        assert last.index.get_level_values("date").tolist() == [dates[-1]] * len(SERIES)
    assert fit(SERIES, steps=0).forecasts.empty


@pytest.mark.pymc
def test_nuts_equals_a_single_run_with_the_seed_in_the_table(recwarn):
    series, options = walks(1), {"draws": 30, "tune": 60, "chains": 2}
    result = fit(series, method="nuts", random_seed=5, **options)
    assert not [w for w in recwarn if w.category is bs.ConvergenceWarning]
    for key, row in result.parameters.iterrows():
        with pytest.warns(bs.ConvergenceWarning) as said:
            single = LEVEL.sample(
                series[key], random_seed=row["seed"], progressbar=False, **options
            )
        np.testing.assert_array_equal(result.forecasts.loc[key], single.forecast(3).to_frame())
        assert row["level_sigma"] == single.params["level_sigma"]
        assert row["r_hat"] == single.summary()["r_hat"].max()
        assert not row["converged"]
        assert str(said.pop(bs.ConvergenceWarning).message) in row["warnings"]


ROWS = long(SERIES)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"model": bs.LocalLevel}, "with its brackets"),
        ({"model": "level"}, "or a function"),
        ({"data": SERIES["s00"]}, "not a Series"),
        ({"data": {}}, "no series"),
        ({"data": {object(): SERIES["s00"]}}, "cannot be the key"),
        ({"data": "nowhere.parquet"}, "There is no nowhere"),
        ({"data": __file__}, "cannot be read as Parquet"),
        ({"data": ROWS, "id_column": "idd"}, "Did you mean 'id'"),
        ({"data": ROWS, "value_column": "id"}, "only one of"),
        ({"data": ROWS, "X": ROWS}, "as columns"),
        ({"method": ROWS}, "Name the regressors"),
        ({"data": ROWS.assign(price=1.0)}, r"regressors=\[\]"),
        ({"data": ROWS.rename(columns={"value": "a"}).assign(b=1)}, "value_column="),
        ({"data": ROWS.assign(shop=1).drop(columns="id")}, "id_column="),
        ({"data": pd.DataFrame(SERIES)[["s00", "s00"]]}, "several columns"),
        ({"id_column": "id"}, "is a mapping"),
        ({"method": "exact"}, "'mle', 'nuts'"),
        ({"draws": 10}, "method='nuts'"),
        ({"method": "nuts", "draws": 0}, "draws must"),
        ({"worker": 1}, "Did you mean 'workers'"),
        ({"steps": -1}, "steps must"),
        ({"steps": "soon"}, "steps must"),
        ({"prob": 95}, "prob must"),
        ({"random_seed": "a"}, "random_seed must"),
        ({"client": "127.0.0.1"}, "must be a dask"),
        ({"out": __file__}, "not a folder"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, words):
    with pytest.raises((bs.DataError, bs.ModelError), match=words):
        fit(**{"data": SERIES} | arguments)


@pytest.mark.parametrize(
    "model",
    [
        bs.LocalLevel(0.05) + bs.Poisson(exposure="size"),
        bs.MarkovSwitching(
            bs.LocalLevel(1) + bs.Regression("size") + bs.Pulse("2016-01", 1.0) + bs.Irregular(),
            switching={"irregular_sigma": [1, 2]},
            transition=[[0.9, 0.1], [0.2, 0.8]],
        ),
    ],
    ids=["exposure", "inside a switching model"],
)
def test_a_long_table_serves_every_user_of_a_column(model):
    y = SERIES["s01"].round()
    X = pd.DataFrame({"size": np.linspace(1, 2, len(y))}, y.index)
    result = fit(long({"a": y}, shuffled=False).assign(size=X.to_numpy()), model, steps=0)
    single = model.fit(y, X, random_seed=series_seed("a", 0))
    row, means = result.parameters.loc["a"], single.summary()["mean"]
    assert (row["loglike"], row[means.index].tolist()) == (single.loglike, means.tolist())
