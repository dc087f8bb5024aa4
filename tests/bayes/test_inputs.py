"""``pm.Data`` and expressions give the density of the same model on their numbers."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from tests.bayes.explicit import AHEAD, DATES, DRAWS, EFFECTS, FAST, SALES, SPEND, N, trace_of
from tests.models import LEVEL

pytestmark = pytest.mark.pymc
FIXED = bs.LocalLevel(0.3) + bs.Irregular(1)
KEPT = DATES.delete(10)  # with an absent date
Y = SALES.drop(DATES[10])
PRICE = pd.Series(np.random.default_rng(3).normal(size=len(DATES)), DATES)
TABLE = pd.DataFrame({"spend": SPEND, "price": PRICE})


def log_density(model, **point):
    return model.compile_logp(model.observed_RVs, **FAST)(point)


def assert_follows(model, numeric):
    """In the density and its gradient for ``b``; ``numeric(b)`` is a fit."""
    assert log_density(model, b=0.7) == pytest.approx(numeric(0.7).loglike)
    slope = (numeric(0.7 + 1e-5).loglike - numeric(0.7 - 1e-5).loglike) / 2e-5
    assert model.compile_dlogp(**FAST)({"b": 0.7}) == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("dated_by", ["index", "dims", "rows", "matrix"])
def test_an_offset_is_matched_by_date(dated_by):
    dates = Y.index if dated_by in ("rows", "matrix") else DATES[::-1]
    with pm.Model(coords={"date": dates}) as model:
        dims = "date" if dated_by == "dims" else None
        mean = pm.Flat("b") * pm.Data("spend", TABLE["spend"][dates].to_numpy(), dims=dims)
        offset = bs.Offset(mean, dates if dated_by == "index" else None)
        if dated_by == "matrix":
            mean = bs.TimeVarying(mean)
            offset = bs.LinearGaussian(0, 0, 0, observation_intercept=mean, start="stationary")
        (FIXED + offset).observe("y", Y)
    assert_follows(model, lambda b: FIXED.fit((Y - b * TABLE["spend"])[Y.index]))


@pytest.mark.parametrize(
    ("components", "y"),
    [
        (FIXED + bs.Regression(), Y),
        (FIXED + bs.Regression("spend") + bs.DynamicRegression(sigma=0.1, initial=(0, 1)), Y),
        (
            FIXED + bs.DynamicRegression(sigma=0.1, damping=[[1, 0.5], [0.5, 0.7]]),
            pd.concat([Y, -Y.rename("z")], axis=1),
        ),
        (bs.LocalLevel(0.1) + bs.Regression() + bs.Poisson(), Y.round()),
    ],
    ids=["flat", "shared", "two series", "counts"],
)
@pytest.mark.filterwarnings("ignore:In X, .spend. depends on a random variable")
def test_a_regressor_may_be_an_expression(components, y):
    with pm.Model(coords={"date": DATES}) as model:
        spend = pm.Data("spend", SPEND, dims="date") ** pm.Flat("b")
        components.observe("y", y, {"spend": spend, "price": PRICE})
    assert_follows(model, lambda b: components.fit(y, TABLE.assign(spend=SPEND**b)))


def test_a_table_of_data_has_names_and_its_future_may_be_replaced():
    components = LEVEL + bs.Regression()
    with pm.Model(coords={"date": KEPT, "column": list(TABLE)}) as model:
        X = pm.Data("X", TABLE.loc[KEPT], dims=("date", "column"))
        components.observe("y", Y, X)
    idata = trace_of(model, level_sigma=np.full(DRAWS, 0.3), irregular_sigma=np.ones(DRAWS))
    posterior = bs.Posterior.from_pymc(idata, "y", model=model)
    assert list(posterior.summary().index) == ["level_sigma", "irregular_sigma", "spend", "price"]
    fit = (FIXED + bs.Regression()).fit(Y, TABLE)
    assert_allclose(posterior.forecast(AHEAD).mean, fit.forecast(AHEAD).mean, atol=0.4)
    plan = TABLE[N:].assign(spend=0.0)
    expected = fit.forecast(AHEAD, plan).mean
    for given in (plan, plan[["spend"]]):
        assert_allclose(posterior.forecast(AHEAD, given).mean, expected, atol=0.4)


def test_the_columns_of_an_offset_go_by_name():
    y = pd.DataFrame({"a": SALES, "b": -SALES})
    table = pd.DataFrame({"b": PRICE, "spare": 0.0, "a": SPEND})
    with pm.Model(coords={"date": DATES, "shop": list(table)}) as model:
        mean = pm.Flat("b") * pm.Data("effects", table, dims=("date", "shop"))
        (FIXED + bs.Offset(mean)).observe("y", y)
    assert_follows(model, lambda b: FIXED.fit(y - b * table[["a", "b"]][:N]))


def test_data_as_y_are_dated_by_their_dims_and_can_be_set():
    with pm.Model(coords={"date": Y.index}) as model:
        FIXED.observe("y", pm.Data("sales", Y.to_numpy(), dims="date"))
    assert model.coords["time"] == tuple(SALES.index)
    assert log_density(model) == pytest.approx(FIXED.fit(Y).loglike)
    pm.set_data({"sales": 2 * Y.to_numpy()}, model)
    assert log_density(model) == pytest.approx(FIXED.fit(2 * Y).loglike)
    pm.set_data({"sales": SPEND}, model, coords={"date": DATES})
    with pytest.raises(bs.DataError, match="observed over 30 steps"):
        log_density(model)


def test_tables_show_the_users_variables_and_no_input():
    with pm.Model(coords={"channel": ["tv", "radio"]}):
        effects = pm.HalfNormal("b", 3, dims="channel")
        pm.Normal("unrelated")
        media = bs.Offset(TABLE.to_numpy() @ effects, DATES, name="media")
        (bs.LocalLevel(0.3) + media + bs.Irregular(pm.HalfNormal("noise"))).observe("y", SALES)
        point = {"b": np.array([2.0, 0.1]), "noise": 1.0, "unrelated": 0.0}
        posterior = bs.Posterior.from_pymc(point, "y")
    table = posterior.summary()
    assert list(table.index) == ["level_sigma", "irregular_sigma", "b[tv]", "b[radio]"]
    assert list(table.loc["b[radio]", ["mean", "prior"]]) == [
        pytest.approx(0.1),
        "HalfNormal(sigma=3)",
    ]
    assert list(posterior.params) == ["level_sigma", "irregular_sigma"]
    fit = (FIXED + bs.Offset(TABLE @ point["b"])).fit(SALES)
    assert_allclose(posterior.diagnostics().loc["ljung_box"], fit.diagnostics().loc["ljung_box"])
    assert_allclose(posterior.forecast(AHEAD).sd, fit.forecast(AHEAD).sd, rtol=0.1)
    assert "b[tv]" in repr(posterior)
    assert "b" in posterior.idata.posterior


@pytest.mark.filterwarnings("ignore:`find_MAP` will")
def test_from_pymc_takes_what_find_map_returns():
    with pm.Model():
        (FIXED + bs.Offset(pm.Flat("b") * pm.Data("spend", SPEND))).observe("y", SALES)
        point = pm.find_MAP(progressbar=False)
        pm.set_data({"spend": np.zeros(N + AHEAD)})
        result = bs.Posterior.from_pymc(point, "y")
    forecast = result.forecast(1)
    assert result.summary().loc["b", ["sd", "lower", "upper"]].isna().all()
    fit = (FIXED + bs.Regression()).fit(SALES, TABLE[["spend"]])
    expected = fit.forecast(1, 0 * TABLE[["spend"]]).mean
    assert_allclose(forecast.mean, expected, atol=0.2)


def test_priors_by_column():
    X = TABLE[:N].assign(held=1.0, wide=np.arange(N) % 3, flat=np.arange(N))
    with pm.Model() as model:
        priors = {
            "held": 50,
            "flat": None,
            "wide": pm.Normal.dist(1, 2),
            "price": pm.Laplace.dist(0, 1),
            "spend": pm.Normal("b"),
        }
        (bs.Regression(prior=priors) + bs.Irregular(1)).observe("y", SALES, X)
    mean = X @ pd.Series({"held": 50, "flat": 0, "wide": 1, "price": 0.3, "spend": 2})
    covariance = np.eye(N) + 4 * np.outer(X["wide"], X["wide"])
    vague = 1e6
    law = stats.multivariate_normal(mean, covariance + vague / 1e3 * np.outer(X["flat"], X["flat"]))
    expected = law.logpdf(SALES) + np.log(2 * np.pi * vague / 1e3) / 2
    assert log_density(model, b=2.0, regression_price=0.3) == pytest.approx(expected, abs=1e-3)

    idata = trace_of(model, b=EFFECTS, regression_price=EFFECTS - 2)
    table = bs.Posterior.from_pymc(idata, "y", model=model).summary()
    assert list(table.index) == ["irregular_sigma", *X]
    assert list(table["prior"][2:]) == [
        "Laplace(mu=0, b=1)",
        "fixed",
        "Normal(mu=1, sigma=2)",
        "flat",
    ]
    assert table.loc["spend", "mean"] == pytest.approx(EFFECTS.mean())


def test_priors_by_column_under_fit(tmp_path):
    model = FIXED + bs.Regression(prior={"price": None, "spend": pm.Laplace.dist(0, 1)})
    fit = model.fit(SALES, TABLE)
    flat = (FIXED + bs.Regression()).fit(SALES, TABLE)
    assert_allclose(fit.coefficients().loc["spend"], flat.coefficients().loc["spend"], rtol=1e-4)
    assert model.fix(regression_spend=2).fit(SALES, TABLE).summary().loc["spend", "fixed"]
    fit.save(tmp_path / "fit.nc")
    assert repr(bs.load(tmp_path / "fit.nc").model) == repr(model)
    with pytest.raises(bs.ModelError, match="Give None to a column"):
        (FIXED + bs.Regression(prior={"price": None})).fit(SALES, TABLE)


@pytest.mark.parametrize(
    "initial",
    [
        lambda b: (100 * b, 0),
        lambda b: (100 * b, 3),
        lambda b: (70, b),
        lambda b: (b * np.r_[99, 1], b),
    ],
)
def test_a_start_may_be_a_variable(initial):
    def components(start):
        return bs.LocalLinearTrend(0.3, 0.1, initial=start) + bs.Irregular(5)

    with pm.Model() as model:
        mean, sd = initial(pm.Flat("b"))
        components(mean if sd == 0 else (mean, sd)).observe("y", SALES)
    assert_follows(model, lambda b: components(initial(b)).fit(SALES))


def test_dims(seatbelts):
    y = seatbelts[["front", "rear"]]
    with pm.Model(coords={"month": y.index}) as model:
        FIXED.observe("y", y.to_numpy(), dims=("month", "seat"))
        FIXED.observe("other", SALES, dims="date")
        for arguments, message in (
            ((SALES, None), "must have the 30 labels"),
            ((y, None), "one name for time and one for series"),
        ):
            with pytest.raises((bs.DataError, bs.ModelError), match=message):
                FIXED.observe("wrong", *arguments, dims="month")
        forecast = bs.Posterior.from_pymc({"y": y}, "y").forecast(1)
    assert model.named_vars_to_dims == {"y": ("month", "seat"), "other": ("date",)}
    assert model.coords["date"] == tuple(SALES.index)
    assert forecast.mean.index[0] == y.index[-1] + y.index.freq


def test_misuse():
    with pm.Model() as model:
        spend = pm.Data("spend", SPEND)
        for components, arguments, message in (
            (FIXED + bs.Offset(spend[:20]), (SALES,), "no value for 2016-09-01"),
            (FIXED + bs.Offset(spend, DATES[:N]), (SALES,), "its index has 30 dates"),
            (FIXED + bs.Offset(pm.Normal.dist() * spend), (SALES,), "not in this PyMC model"),
            (FIXED + bs.Regression(), (SALES, spend[:20]), "no row for 2016-09-01"),
            (FIXED + bs.Regression(), (SALES, {"a": spend, "b": [1, 2]}), "as long as y"),
            (bs.LocalLevel() + bs.Poisson("spend"), (SALES.round(), spend), "needs numbers"),
            (FIXED, (pm.Normal.dist(shape=5),), "depends on a random variable"),
        ):
            with pytest.raises((bs.DataError, bs.ModelError), match=message):
                components.observe("y", *arguments)
        assert list(model.named_vars) == ["spend"]
        with pytest.raises(bs.ModelError, match="'offset' is a PyMC variable"):
            (FIXED + bs.Offset(spend)).fit(SALES)
        with pytest.raises(bs.DataError, match="only observe can use"):
            (FIXED + bs.Regression()).fit(SALES, spend)
        with pytest.warns(bs.ModelWarning, match="use bs.conditional"):
            FIXED.observe("padded", SALES.reindex(DATES))
        (FIXED + bs.Offset(spend)).observe("y", SALES)
        pm.set_data({"spend": SPEND[:5]})
    with pytest.raises(bs.DataError, match="'offset' had 36 rows"):
        log_density(model)
    with pytest.raises(bs.DataError, match="observed over 30 steps"):
        pm.observe(model, {"y": SPEND})
