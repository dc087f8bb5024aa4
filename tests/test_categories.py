"""Categorical and text regressors give what dummies made by pandas give."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from bayes_ss.cli import main

RNG = np.random.default_rng(0)
INDEX = pd.date_range("2020-01-01", periods=70)
CODES = np.r_[0, 1, 2, RNG.integers(0, 3, 67)]
PRICE = RNG.normal(size=70)
FULL = pd.Series(20 + np.array([0, 5, -5])[CODES] + PRICE + 0.3 * RNG.normal(size=70), INDEX)
Y = FULL[:60]
X = pd.DataFrame({"shop": np.array(["a", "b", "c"])[CODES], "price": PRICE}, INDEX)
ALL_DUMMIES = pd.get_dummies(X["shop"], dtype=float).rename(columns="shop[{}]".format)
ALL_DUMMIES["price"] = PRICE
DUMMIES = ALL_DUMMIES.drop(columns="shop[a]")
LEVEL = bs.LocalLevel(0.1) + bs.Irregular(0.3)
MODEL = LEVEL + bs.Regression()
NEW = X.assign(shop=X["shop"].mask(INDEX[63] == INDEX, "z"))


@pytest.mark.parametrize(
    "column",
    [
        pd.Categorical(CODES),
        pd.Categorical(CODES, [9, 0, 1, 2]),
        pd.Categorical(CODES.astype(float)),
        pd.cut(CODES, 3),
        CODES.astype(str),
        pd.array(X["shop"], "string"),
        X["shop"].astype(object),
    ],
)
def test_each_kind_of_column_survives_saving_and_appending(column, tmp_path):
    table = X.assign(shop=column)
    MODEL.fit(Y, table[:60]).append(FULL[60:62], table[60:62]).save(tmp_path / "fit.nc")
    loaded, expected = bs.load(tmp_path / "fit.nc"), MODEL.fit(FULL[:62], DUMMIES)
    assert_allclose(loaded.coefficients(), expected.coefficients())
    assert_allclose(loaded.forecast(1, table[62:63]).mean, expected.forecast(1).mean)


@pytest.mark.parametrize(
    ("model", "dummies"),
    [
        (MODEL, DUMMIES),
        (bs.Regression() + bs.Irregular(0.3), ALL_DUMMIES),
        (bs.Regression() + bs.ARIMA((0, 0, 0), mean=True), DUMMIES),
        (bs.Regression() + bs.ARIMA((0, 0, 0)), ALL_DUMMIES),
        (LEVEL + bs.DynamicRegression(sigma=0.01), DUMMIES),
        (bs.LocalLevel(0.01) + bs.Regression() + bs.Poisson(), DUMMIES),
        (bs.Regression() + bs.Poisson(), ALL_DUMMIES),
        (
            bs.MarkovRegression(
                switching="sigma", sigma=[0.2, 0.4], transition=np.eye(2) / 2 + 0.25
            ),
            DUMMIES,
        ),
    ],
)
def test_each_model_takes_categories_as_it_does_dummies(model, dummies):
    fit, expected = model.fit(Y.round(), X), model.fit(Y.round(), dummies)
    assert list(fit.summary().index) == list(expected.summary().index)
    assert_allclose(fit.loglike, expected.loglike)
    assert_allclose(fit.forecast(10).mean, expected.forecast(10).mean)


def test_only_one_constant_comes_from_several_columns():
    model, two = bs.Regression() + bs.Irregular(0.3), X.assign(day=["odd", "even"] * 35)
    names = list(model.fit(Y, two).coefficients().index)
    assert names == ["shop[a]", "shop[b]", "shop[c]", "price", "day[odd]"]
    assert "shop[a]" not in model.fit(Y, X.assign(one=1)).coefficients().index


def test_components_name_the_column():
    model = LEVEL + bs.Regression(["shop"], prior={"shop[b]": 5, "shop[c]": -5})
    drawn = model.simulate(INDEX, X[["shop"]], random_seed=0)
    assert_allclose(drawn.diff()[1:], np.diff(np.array([0, 5, -5])[CODES]), atol=2.5)
    shared = bs.MarkovRegression(shared_columns=["shop"]).likelihood(Y, X)
    assert shared._problem.blocks[0].columns == ["price", "shop[b]", "shop[c]"]


def test_an_unseen_level_is_named():
    fit = MODEL.fit(Y, NEW)
    fit.forecast(3)
    for action in (
        lambda: fit.forecast(4),
        lambda: fit.append(FULL[60:]),
        lambda: MODEL.fit(Y, X[:60]).forecast(10, NEW[60:]),
        lambda: bs.recursive_least_squares(Y, X).append(FULL[60:], NEW[60:]),
        lambda: bs.causal_impact(FULL, NEW, intervention=INDEX[60]),
    ):
        with pytest.raises(bs.DataError, match="'shop' of X has the level 'z' at 2020-03-04"):
            action()


def test_a_missing_category_is_a_missing_regressor():
    gap = INDEX[10] == INDEX
    for blank in (None, ""):
        table = X.assign(shop=X["shop"].mask(gap, blank))
        with pytest.raises(bs.DataError, match="'shop' of X is missing at 2020-01-11"):
            MODEL.fit(FULL, table)
        effect = MODEL.fit(FULL.mask(gap), table).components()["regression"].mean
        assert list(effect.isna()) == list(gap)


@pytest.mark.parametrize(
    ("model", "column", "message"),
    [
        (MODEL, [*map(str, PRICE[1:]), "n/a"], "not a number at 2020-03-10: 'n/a'"),
        (MODEL, [f"${price}" for price in PRICE], "too many for categories"),
        (MODEL, "a", "is 'a' at every date"),
        (bs.LocalLevel() + bs.Poisson(exposure="shop"), X["shop"], "needs numbers"),
        (LEVEL, X["shop"], "No component uses the column 'shop'"),
    ],
)
def test_mistakes(model, column, message):
    with pytest.raises(bs.DataError, match=message):
        model.fit(Y.round(), pd.DataFrame({"shop": column}, INDEX))


def test_recursive_least_squares(tmp_path):
    bs.recursive_least_squares(Y, X).save(tmp_path / "fit.nc")
    fit = bs.load(tmp_path / "fit.nc").append(FULL[60:68], X[60:68])
    fit = fit.append(FULL.iloc[68], X.iloc[68]).append(FULL.iloc[69], list(X.iloc[69]))
    assert list(fit.coefficients().index) == list(ALL_DUMMIES)
    assert_allclose(fit.coefficients()["mean"], np.linalg.lstsq(ALL_DUMMIES, FULL)[0])


def test_a_backtest_leaves_out_a_level_until_it_is_seen():
    options = {"steps": 5, "start": INDEX[60], "every": 5}
    expected = bs.backtest(MODEL, FULL, DUMMIES, **options).forecasts["mean"]
    coded = X.assign(shop=pd.Categorical(CODES))
    assert_allclose(bs.backtest(MODEL, FULL, coded, **options).forecasts["mean"], expected)
    with pytest.warns(bs.ModelWarning, match="'z' of 'shop'"):
        found = bs.backtest(MODEL, FULL, NEW, **options).forecasts
    assert list(found["date"]) == list(INDEX[60:].drop(INDEX[63]))


@pytest.mark.slow
def test_fit_many_takes_named_categories_and_reports_others():
    long = X.assign(id="s", y=Y).rename_axis("date").reset_index()
    options = {"workers": 1, "progressbar": False}
    many = bs.fit_many(MODEL, long, regressors=["shop", "price"], **options)
    assert_allclose(many.forecasts["mean"], MODEL.fit(Y, DUMMIES).forecast(10).mean)
    with pytest.warns(bs.ModelWarning, match="'shop' of data is left out"):
        bs.fit_many(MODEL, long, **options)


def test_pooled_series_share_their_levels():
    tables = {"one": X, "two": X.replace({"shop": {"a": "d"}})}
    with pytest.raises(bs.DataError, match="levels 'b', 'c' and 'd' in the series 'two'"):
        bs.sample_pooled(MODEL, {"one": Y, "two": Y}, tables)


@pytest.mark.slow
def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bayes_ss.report.figures.svg", lambda figure: b"<svg/>")
    words = X.replace({"shop": {"a": "none"}})
    table = words.assign(y=FULL).rename_axis("date")
    table[:60].to_csv("past.csv")
    table[60:65].to_csv("new.csv")
    table[60:].drop(columns="y").to_csv("plan.csv")
    NEW[60:].replace({"shop": {"a": "none"}}).rename_axis("date").to_csv("wrong.csv")
    table.assign(id="s", y=Y).to_csv("long.csv")
    options = ["--regressors", "shop,price", "--method", "mle", "--model"]
    options.append("level(0.1) + irregular(0.3)")
    expected = MODEL.fit(Y, DUMMIES).forecast(10).mean

    assert main(["fit", "past.csv", "--future", "plan.csv", "--out", "a", *options]) == 0
    assert_allclose(pd.read_csv("a/forecast.csv")["mean"], expected, rtol=1e-5)
    assert main(["forecast", "a", "--data", "new.csv", "--out", "b"]) == 0
    later = MODEL.fit(FULL[:65], DUMMIES).forecast(5).mean
    assert_allclose(pd.read_csv("b/forecast.csv")["mean"], later, rtol=1e-5)
    many = ["--id-column", "id", "--workers", "1", "--out", "c"]
    assert main(["fit", "long.csv", *many, *options]) == 0
    assert_allclose(pd.read_parquet("c/forecasts")["mean"], expected)
    assert "left out" not in capsys.readouterr().err
    assert main(["fit", "past.csv", "--future", "wrong.csv", "--out", "d", *options]) != 0
    assert "the level 'z'" in capsys.readouterr().err


@pytest.mark.parametrize("container", ["Categorical", "CategoricalIndex", "Arrow"])
def test_numeric_labels_stay_categories_in_any_container(container):
    import pyarrow as pa

    codes = np.tile([1, 2, 5], 20)
    y = 3.0 * (codes == 2) + 0.1 * np.random.default_rng(0).normal(size=60)
    arrow = pd.arrays.ArrowExtensionArray(pa.array(codes).dictionary_encode())
    X = pd.DataFrame({"x0": arrow}) if container == "Arrow" else getattr(pd, container)(codes)
    fit = (bs.LocalLevel(0) + bs.Regression() + bs.Irregular()).fit(y, X)
    effects = fit.coefficients()["mean"].to_dict()
    assert effects == pytest.approx({"x0[2]": 3, "x0[5]": 0}, abs=0.1)
