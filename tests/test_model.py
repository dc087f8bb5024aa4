"""Models as values, their likelihood, and simulation from them."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from tests.models import AIRLINE, LEVEL, SEATBELTS


def test_models_are_immutable_values():
    assert bs.LocalLevel() + bs.Irregular() == LEVEL == sum([bs.LocalLevel(), bs.Irregular()])
    assert len({bs.LocalLevel([1, 2]), bs.LocalLevel(np.array([1.0, 2.0])), bs.LocalLevel()}) == 2
    assert pickle.loads(pickle.dumps(AIRLINE)) == copy.deepcopy(AIRLINE) == AIRLINE
    assert LEVEL.fix(level_sigma=2) == bs.LocalLevel(2) + bs.Irregular() != LEVEL
    assert (
        repr(AIRLINE.fix(slope_damping=0.5))
        == "LocalLinearTrend(damping=0.5) + Seasonal(12) + Irregular()"
    )
    for model in (LEVEL, bs.LocalLevel()):
        with pytest.raises(AttributeError):
            model.sigma = 1


def test_results_share_nothing_with_the_caller(seatbelts):
    y, X = seatbelts["drivers"].copy(), seatbelts[["law"]].copy()
    fit = SEATBELTS.fit(y[:-3], X)
    expected = fit.forecast(3).mean.copy()
    assert y.equals(seatbelts["drivers"])
    y[:], X.iloc[:] = 0, 0
    fit.params.clear()
    mean = fit.components()["level"].mean
    mean[:] = 0
    assert fit.components()["level"].mean.all()
    assert fit.forecast(3).mean.equals(expected)
    assert pickle.loads(pickle.dumps(fit)).forecast(3).mean.equals(expected)


@pytest.mark.parametrize("transform", [None, "log"])
def test_estimates_can_be_pickled(transform):
    model = bs.Model(bs.LocalLevel(), bs.Irregular(), transform=transform)
    fit = model.fit(bs.datasets.load("nile"))
    forecast = fit.forecast(3)
    for estimate in (forecast, fit.components()["level"]):
        copied = pickle.loads(pickle.dumps(estimate))
        assert copied.to_frame().equals(estimate.to_frame())
        assert copied.draws.equals(estimate.draws)
    level = pickle.loads(pickle.dumps(forecast)).components()["level"]
    assert level.draws.equals(forecast.components()["level"].draws)


def test_names():
    model = (
        bs.LocalLinearTrend(name="trend")
        + bs.Seasonal(7)
        + bs.TrigSeasonal(365.25, 2)
        + bs.Irregular(name="noise")
    )
    sigmas = dict.fromkeys(
        [
            "trend_level_sigma",
            "trend_slope_sigma",
            "seasonal_7_sigma",
            "seasonal_365_sigma",
            "noise_sigma",
        ],
        0.1,
    )
    model = model.fix(**sigmas)
    fit = model.fit(model.simulate(400, random_seed=0))
    assert fit.params == sigmas | {"trend_slope_damping": 1}
    assert list(fit.components()) == [
        "trend_level",
        "trend_slope",
        "seasonal_7",
        "seasonal_365",
        "noise",
    ]


def test_fitted_params_can_be_fixed_again(air):
    fit = AIRLINE.fit(air, transform="log")
    assert AIRLINE.fix(**fit.params).fit(air, transform="log").loglike == pytest.approx(fit.loglike)
    assert AIRLINE.likelihood(air, transform="log").value(fit.params) == pytest.approx(
        fit.loglike, rel=1e-14
    )


def test_log_transform_has_its_jacobian(air):
    params = {"level_sigma": 0.1, "irregular_sigma": 0.0}
    expected = stats.lognorm(0.1, scale=air[:-1].to_numpy()).logpdf(air[1:]).sum() - np.log(
        air.iloc[0]
    )
    assert LEVEL.likelihood(air, transform="log").value(params) == pytest.approx(
        expected, rel=1e-12
    )


def test_gradient_by_name(seatbelts):
    y = np.log(seatbelts[["front", "rear"]])
    likelihood = (bs.LocalLinearTrend(damping=None) + bs.Irregular(covariance="full")).likelihood(y)
    params = {
        "level_sigma": np.array([0.05, 0.07]),
        "slope_sigma": np.array([0.01, 0.02]),
        "slope_damping": np.array([0.5, 0.9]),
        "irregular_sigma": np.array([0.1, 0.06]),
        "irregular_correlation": np.array([[1, 0.4], [0.4, 1]]),
    }
    _, gradient = likelihood.value_and_grad(params)
    assert list(gradient) == likelihood.names == list(params)
    for name, value in params.items():
        direction = 1 - np.eye(2) if value.ndim == 2 else np.array([1, -0.3])
        up, down = (likelihood.value(params | {name: value + h * direction}) for h in (1e-7, -1e-7))
        assert (gradient[name] * direction).sum() == pytest.approx((up - down) / 2e-7, rel=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        {"level_sigma": -1},
        {"level_sigma": np.nan},
        {"level_sigma": 1e200},
        {"slope_damping": 1.0},
        {"slope_damping": 2},
        {"level_sigma": 0, "slope_sigma": 0},
    ],
)
def test_impossible_values(nile, change):
    likelihood = bs.LocalLinearTrend(damping=None).likelihood(nile)
    params = {"level_sigma": 1, "slope_sigma": 1, "slope_damping": 0.5}
    assert np.isfinite(likelihood.value(params))
    assert likelihood.value_and_grad(params | change) == (-np.inf, dict.fromkeys(params, 0))


def test_fixed_and_normal_coefficients(seatbelts):
    y, X = np.log(seatbelts["drivers"]), seatbelts[["law", "PetrolPrice"]]
    base = LEVEL.fix(level_sigma=0.05, irregular_sigma=0.1)
    fit = (base + bs.Regression(prior={"PetrolPrice": -3, "law": -0.2})).fit(y, X)
    assert fit.loglike == pytest.approx(base.fit(y - X @ [-0.2, -3]).loglike)
    assert_allclose(fit.coefficients()[["mean", "sd"]], [[-0.2, 0], [-3, 0]])


def test_a_proper_start(nile):
    steps = np.arange(100)
    covariance = 300.0**2 + 40**2 * np.minimum.outer(steps, steps) + 120**2 * np.eye(100)
    fit = (bs.LocalLevel(40, initial=(1000, 300)) + bs.Irregular(120)).fit(nile)
    assert fit.loglike == pytest.approx(
        stats.multivariate_normal(np.full(100, 1000), covariance).logpdf(nile)
    )
    assert fit.residuals().count() == 100


def test_simulation_has_the_models_moments():
    y = LEVEL.fix(level_sigma=2, irregular_sigma=3).simulate(40_000, random_seed=0)
    changes = y.diff().dropna()
    assert changes.var() == pytest.approx(4 + 2 * 9, rel=0.04)
    assert changes.autocorr() == pytest.approx(-9 / 22, abs=0.02)


def test_simulation_keeps_dates_names_and_starting_values():
    index = pd.date_range("2020-01-01", periods=8).delete(3)
    X = pd.DataFrame({"price": np.arange(7.0)}, index)
    model = bs.LocalLinearTrend(0, 0) + bs.Regression()
    y = model.simulate(index, X, initial={"level": 10, "slope": 1, "price": -2})
    assert_allclose(y, 10 + (index - index[0]).days - 2 * X["price"])
    assert y.index.equals(index)
    model = bs.LocalLevel({"a": 1, "b": 0})
    pair = model.simulate(5, random_seed=1)
    assert list(pair.std() > 0) == [True, False]
    assert pair.equals(model.simulate(5, random_seed=1))
    assert not pair.equals(model.simulate(5, random_seed=2))


def test_datasets():
    for name in bs.datasets.names():
        assert isinstance(bs.datasets.load(name).index, pd.DatetimeIndex)
        assert "Source" in bs.datasets.describe(name)
    with pytest.raises(bs.DataError, match="Did you mean 'nile'"):
        bs.datasets.load("nil")


def test_lynx_has_the_figures_of_its_source():
    lynx = bs.datasets.load("lynx")
    assert list(lynx.index.year) == list(range(1821, 1935))
    assert (lynx.iloc[0], lynx.min(), lynx.max(), lynx.sum()) == (269, 39, 6991, 175334)


@pytest.mark.pymc
def test_a_model_prints_its_priors_and_functions_by_name():
    import pymc as pm

    prior = pm.Gamma.dist(9, 2)
    with pm.Model():
        scale = pm.HalfNormal("scale")
    model = (
        bs.LocalLinearTrend(scale, scale / 3)
        + bs.Irregular(bs.HeavyTailed(bs.Variance(4), prior))
        + bs.LinearGaussian([1], lambda a: [[a]], 1, parameters={"a": bs.Parameter(prior)})
    )
    assert repr(model).split(" + ") == [
        "LocalLinearTrend(level_sigma=scale, slope_sigma=<a PyMC expression>)",
        "Irregular(sigma=HeavyTailed(sigma=Variance(value=4.0), nu=Gamma(alpha=9, beta=2)))",
        "LinearGaussian([1.0], <lambda>, 1.0, start='diffuse', "
        "parameters=(('a', Parameter(value=Gamma(alpha=9, beta=2))),))",
    ]
