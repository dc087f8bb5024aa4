"""Kim's filter and smoother against the Kalman filter, a textbook version and enumeration."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from tests.families import conformance
from tests.regimes import enumeration

TRANSITION = np.array([[0.8, 0.2], [0.35, 0.65]])
DATES = pd.date_range("2000", periods=43, freq="QS")


def data(series):
    rng = np.random.default_rng(1)
    y = pd.DataFrame(50 + rng.normal(size=(40, 2)).cumsum(axis=0), DATES[:40], ["a", "b"])
    y.iloc[[1, 17, 18], 0] = y.iloc[[5, 17], 1] = np.nan
    return y["a"] if series == 1 else y


X = pd.DataFrame({"x": 1e6 * np.random.default_rng(2).normal(size=43)}, DATES)
NOISE = {"irregular_sigma": 0.6}
# The model, its parameters with those that switch first, how many switch, and how many series.
CASES = {
    "trend and seasonal": (
        bs.LocalLinearTrend() + bs.Seasonal(4) + bs.Irregular(),
        {"level_sigma": 0.5} | NOISE | {"slope_sigma": 0.1, "seasonal_sigma": 0.2}, 2, 1,
    ),
    "regression and a late shift": (
        bs.LocalLevel() + bs.Regression() + bs.LevelShift(DATES[25]) + bs.Irregular(),
        {"level_sigma": 0.5} | NOISE, 1, 1,
    ),
    "switching coefficients": (
        bs.LocalLevel() + bs.Regression() + bs.Irregular(),
        {"regression_coefficients": [3e-7], "level_sigma": 0.5} | NOISE, 1, 1,
    ),
    "shrunk coefficients": (
        bs.LocalLevel(initial=(50, 3)) + bs.Regression(prior="normal") + bs.Irregular(),
        NOISE | {"level_sigma": 0.5, "regression_scale": 0.4}, 1, 1,
    ),
    "arima with no irregular": (
        bs.ARIMA((2, 1, 1)), {"arima_ar": [0.5, -0.2], "arima_ma": [0.4], "arima_sigma": 1.1}, 3, 1,
    ),
    "stationary cycle": (
        bs.LocalLevel() + bs.Cycle(),
        {"cycle_damping": 0.7, "cycle_period": 9.0, "cycle_sigma": 0.8, "level_sigma": 0.3}, 2, 1,
    ),
    "diffuse cycle": (
        bs.LocalLevel() + bs.Cycle(damping=1) + bs.Irregular(),
        {"cycle_sigma": 0.3, "cycle_period": 7.0, "level_sigma": 0.3} | NOISE, 1, 1,
    ),
    "correlated series": (
        bs.LocalLevel() + bs.Irregular(correlation=0.6),
        {"irregular_sigma": [0.5, 0.9], "level_sigma": [1.0, 0.7]}, 1, 2,
    ),
    "common trend": (
        bs.CommonTrend() + bs.Irregular(),
        {"irregular_sigma": [1.5, 2], "trend_loadings": [[1], [0.6]], "trend_sigma": [0.9]}, 1, 2,
    ),
}  # fmt: skip


def switched(model, params, count, factor):
    """The switching model and its parameters, where regime 1 has ``factor`` times regime 0's."""
    names = list(params)[:count]
    values = {key: np.array(value) for key, value in params.items()}
    values |= {key: np.array([values[key], factor * values[key]]) for key in names}
    return bs.MarkovSwitching(model, 2, names), values | {"regime_transition": TRANSITION}


def regressors(model):
    return X if any(isinstance(part, bs.Regression) for part in model.components) else None


@pytest.mark.parametrize("name", CASES)
def test_identical_regimes_give_the_kalman_filter(name):
    model, params, count, series = CASES[name]
    y, (switching, values) = data(series), switched(model, params, count, 1)
    kalman = model.fix(**params).fit(y, regressors(model))
    kim = switching.fix(**values).fit(y, regressors(model))
    assert kim.loglike == pytest.approx(kalman.loglike, abs=1e-9)
    assert_allclose(kim.residuals(), kalman.residuals(), atol=1e-8)
    assert kim.information_criteria()["diffuse"] == kalman.information_criteria()["diffuse"]
    assert_allclose(kim.regime_probabilities()[0], 0.35 / 0.55)
    pairs = [({"y": kim.forecast(3)}, {"y": kalman.forecast(3)})]
    pairs += [
        (kim.components(k), kalman.components(k)) for k in ("smoothed", "filtered", "predicted")
    ]
    for ours, theirs in pairs:
        assert list(ours) == list(theirs)
        for key, part in theirs.items():
            assert_allclose(ours[key].mean, part.mean, rtol=1e-8, atol=1e-8, err_msg=key)
            assert_allclose(ours[key].sd ** 2, part.sd**2, rtol=1e-8, atol=1e-8, err_msg=key)
    ours = kim.coefficients()[["mean", "sd"]]
    theirs = kalman.coefficients()[["mean", "sd"]]
    for own in (ours.loc[0], ours.loc[1]) if "regime" in ours.index.names else (ours,):
        assert len(own) == len(theirs)
        assert_allclose(own, theirs.loc[own.index], rtol=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_gradient(name):
    model, params, count, series = CASES[name]
    switching, values = switched(model, params, count, 0.6)
    switching = (
        switching if series == 1 else bs.MarkovSwitching(model, 2, list(params)[:count], memory=2)
    )
    conformance.assert_gradient(switching, data(series), values, regressors(model))


@pytest.mark.parametrize(("period", "harmonics", "steps"), [(52, 4, 70), (365.25, 3, 420)])
def test_slow_harmonics_cost_few_digits(period, harmonics, steps):
    """Their first observations are collinear to nine digits and more."""
    model = (
        bs.LocalLinearTrend(None, 0.01) + bs.TrigSeasonal(period, harmonics, 0.02) + bs.Irregular(1)
    )
    y = model.fix(level_sigma=0.3).simulate(steps, random_seed=0, initial={"seasonal": 3})
    switching, values = switched(model, {"level_sigma": 0.3}, 1, 1)
    kalman, kim = model.fix(level_sigma=0.3).fit(y), switching.fix(**values).fit(y)
    assert kim.loglike == pytest.approx(kalman.loglike, abs=1e-5)
    slope = model.likelihood(y).value_and_grad({"level_sigma": 0.3})[1]["level_sigma"]
    slopes = switching.likelihood(y).value_and_grad(values)[1]["level_sigma"]
    assert slopes.sum() == pytest.approx(slope, rel=1e-5)
    if steps < 200:  # smoothed states come from draws here
        ours, theirs = (fit.components()["level"] for fit in (kim, kalman))
        assert_allclose(
            [(ours.mean - theirs.mean) / theirs.sd, ours.sd / theirs.sd - 1], 0, atol=0.15
        )


def test_a_start_that_has_lost_its_digits_is_refused():
    y = np.random.default_rng(0).normal(size=500).cumsum()
    for initial in (None, (0, 10)):
        model = bs.LocalLinearTrend() + bs.TrigSeasonal(365.25, 10, initial=initial)
        switching = bs.MarkovSwitching(model + bs.Irregular(), 2, "level_sigma")
        if initial:
            assert "level_sigma" in switching.likelihood(y).names
        else:
            with pytest.raises(bs.ModelError, match="initial="):
                switching.likelihood(y)


LEVEL, IRREGULAR = np.array([0.3, 1.5]), np.array([0.5, 1.0])


def local_level(memory=1):
    switching = {"level_sigma": LEVEL, "irregular_sigma": IRREGULAR}
    return bs.MarkovSwitching(
        bs.LocalLevel() + bs.Irregular(), 2, switching, TRANSITION, memory=memory
    )


def test_it_is_the_filter_that_kim_published():
    y = local_level().simulate(60, random_seed=3).to_numpy()
    loglike, filtered = enumeration.textbook_kim(y, LEVEL, IRREGULAR, TRANSITION)
    fit = local_level().fit(y)
    assert fit.loglike == pytest.approx(loglike, rel=1e-12)
    assert_allclose(fit.regime_probabilities("filtered"), filtered, atol=1e-12)


def enumerated_level(y):
    laws = []

    def density(path):
        value, mean, variance = enumeration.local_level(y, path, LEVEL, IRREGULAR)
        laws.append([mean, variance + mean**2])
        return value

    exact = enumeration.enumerate_paths(TRANSITION, len(y), density)
    mean, square = np.tensordot(exact.weights, laws, 1)
    return exact, mean, np.sqrt(square - mean**2)


@pytest.mark.parametrize("seed", range(4))
def test_it_is_close_to_full_enumeration_and_reaches_it_with_a_long_memory(seed):
    y = local_level().simulate(8, random_seed=seed).to_numpy()
    exact, mean, sd = enumerated_level(y)
    for memory, loglike, chances, states in ((1, 0.05, 0.1, 0.25), (8, 1e-10, 1e-10, 1e-9)):
        fit = local_level(memory).fit(y)
        assert fit.loglike == pytest.approx(exact.loglike, abs=loglike)
        assert_allclose(fit.regime_probabilities(), exact.probabilities, atol=chances)
        level = fit.components()["level"]
        assert_allclose([(level.mean - mean) / sd, level.sd / sd - 1], 0, atol=states)
    assert list(fit.most_likely_regimes()) == list(exact.paths[exact.log_joint.argmax()])


def test_drawn_states_have_the_enumerated_law_and_add_up_to_the_data():
    y = local_level().simulate(7, random_seed=5).to_numpy()
    _, mean, sd = enumerated_level(y)
    fit = local_level(7).fit(y)
    level, irregular = (part.draws[0].to_numpy() for part in fit.components().values())
    assert_allclose((level.mean(axis=0) - mean) / sd, 0, atol=0.12)
    assert_allclose(level.std(axis=0), sd, rtol=0.1)
    assert_allclose(level + irregular, np.tile(y, (1000, 1)), atol=1e-9)
    for estimate in (fit.forecast(2), fit.components("filtered")["level"]):
        assert_allclose(
            (estimate.draws[0].mean("draw") - estimate.mean) / estimate.sd, 0, atol=0.12
        )
        assert_allclose(estimate.draws[0].std("draw"), estimate.sd, rtol=0.12)


def test_a_switching_drift_is_a_hidden_markov_model_of_the_changes():
    y = bs.datasets.load("us_gnp").cumsum()
    walk = bs.LinearGaussian(
        1, 1, 0.7, state_intercept=lambda drift: drift, parameters={"drift": None}
    )
    kim = bs.MarkovSwitching(walk, 2, "custom_drift").fit(y)
    hamilton = bs.HiddenMarkov(sigma=0.7**0.5).fit(y.diff()[1:])
    assert kim.loglike == pytest.approx(hamilton.loglike, abs=1e-7)
    assert_allclose(kim.params["custom_drift"], hamilton.params["regime_mean"], atol=1e-4)
    assert_allclose(kim.regime_probabilities()[1:], hamilton.regime_probabilities(), atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_smoother_is_stable_when_the_data_nearly_fix_the_states(seed):
    """A smoother that regresses each state on the next is out by many orders here."""
    switching = {"arima_ar": [[0.5, -0.2], [-0.5, 0]], "arima_ma": [[0.4], [-0.2]]}
    model = bs.MarkovSwitching(bs.ARIMA((2, 1, 1), sigma=1), 2, switching, TRANSITION)
    y = model.simulate(60, random_seed=seed).mask(np.arange(60) == 9)
    ours, close = (replace(model, memory=k).fit(y).components()["arima"] for k in (1, 5))
    assert_allclose(ours.mean[y.notna()], y.dropna(), atol=1e-9)
    assert_allclose(
        [ours.mean[9], ours.sd[9]], [close.mean[9], close.sd[9]], atol=0.3 * close.sd[9]
    )
