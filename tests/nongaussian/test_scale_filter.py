"""What is filtered and predicted under HeavyTailed and Volatile, which needs no sampling."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayes_ss as bs
from bayes_ss.results.family import problem_for
from tests.components.catalogue import Combination
from tests.families import conformance
from tests.nongaussian.grid import data_for

NOISE = pd.Series(np.random.default_rng(0).normal(size=80))


def posterior_of(model, y, X=None, draws=400):
    """Of a model with nothing to estimate but its factors, whose draws here are far off."""
    problem = problem_for(model, y, X, None)
    values = {latent.name: np.full((1, draws, *latent.shape), 3.0) for latent in problem.latent}
    return bs.Posterior(model, problem, values, (1, draws), {}, {}, 0)


def filter_on_grid(points, start, step, likelihoods):
    chances, predicted, filtered = start, [], []
    for row in likelihoods:
        predicted.append(chances / chances.sum())
        filtered.append(chances * row / (chances @ row))
        chances = step @ filtered[-1]
    return {"predicted": np.array(predicted), "filtered": np.array(filtered)}


def assert_moments(estimate, chances, values, rtol, first=0):
    mean = chances @ values
    sd = np.sqrt(chances @ values**2 - mean**2)
    assert np.abs((estimate.mean - mean) / sd)[first:].max() < rtol
    assert_allclose(estimate.sd[first:], sd[first:], rtol=rtol)


@pytest.mark.slow
def test_a_level_that_jumps_matches_a_grid_filter():
    y = NOISE + 15 * (NOISE.index >= 60)
    posterior = posterior_of(bs.LocalLevel(bs.HeavyTailed(0.3, nu=4)) + bs.Irregular(1.0), y)
    points = np.arange(-15, 30, 0.05)
    step = stats.t.pdf(points[:, None] - points, 4, scale=0.3 / stats.t.std(4))
    likelihoods = stats.norm.pdf(y.to_numpy()[:, None], points)
    exact = filter_on_grid(points, np.ones(len(points)), step, likelihoods)
    for kind, chances in exact.items():
        assert_moments(posterior.components(kind)["level"], chances, points, 0.05, first=1)
    higher = (exact["predicted"] * stats.norm.sf(y.to_numpy()[:, None], points)).sum(axis=1)
    assert_allclose(posterior.residuals()[1:], -special.ndtri(higher)[1:], atol=0.06)
    assert posterior.components("predicted")["level"].mean.isna().sum() == 1
    level = posterior.components("filtered")["level"]
    assert np.abs((level.draws.mean(["chain", "draw"]) - level.mean) / level.sd).max() < 0.25


@pytest.mark.parametrize("persistence", [1, 0.8])
def test_volatility_matches_a_grid_filter(persistence):
    y = NOISE * np.where(NOISE.index >= 60, 10, 1)
    posterior = posterior_of(bs.Irregular(bs.Volatile(1.0, 0.5, persistence)), y)
    h = np.arange(-8, 12, 0.05)
    start = stats.norm.pdf(h, 0, 0.5 if persistence == 1 else 0.5 / 0.6)
    step = stats.norm.pdf(h[:, None], persistence * h, 0.5)
    likelihoods = stats.norm.pdf(y.to_numpy()[:, None], 0, np.exp(h / 2))
    for kind, chances in filter_on_grid(h, start, step, likelihoods).items():
        assert_moments(posterior.components(kind)["irregular_sd"], chances, np.exp(h / 2), 0.08)


def test_a_stationary_start_and_two_scales_match_dense_algebra():
    y, rng = np.array([2.5, -0.4, 3.0, 0.2]), np.random.default_rng(1)
    state = bs.ARIMA((1, 0, 0), ar=0.7, sigma=bs.Volatile(0.8, 0.7), mean=False)
    posterior = posterior_of(state + bs.Irregular(bs.HeavyTailed(1.0, nu=5)), y)
    variances = 0.64 * np.exp(0.7 * rng.normal(size=(200_000, 4)).cumsum(axis=1))
    variances[:, 0] = variances[:, 1] / (1 - 0.49)
    spread = np.tril(0.7 ** np.abs(np.arange(4)[:, None] - np.arange(4)))
    states = (spread * variances[:, None]) @ spread.T
    covariance = states + np.eye(4) * 3 / rng.chisquare(5, (200_000, 4, 1))
    solved = np.linalg.solve(covariance, y)
    weights = np.exp(-(solved @ y) / 2) / np.sqrt(np.linalg.det(covariance))
    expected = np.average((states[:, -1] * solved).sum(axis=1), weights=weights)
    found = posterior.components("filtered")["arima"].mean.iloc[-1]
    assert found == pytest.approx(expected, abs=0.015)


def test_a_break_in_a_slope_is_found_a_step_later():
    y = 0.1 * NOISE + 5 * np.maximum(NOISE.index - 40, 0)
    trend = bs.LocalLinearTrend(0.0, bs.HeavyTailed(0.02, nu=3))
    slope = posterior_of(trend + bs.Irregular(0.1), y).components("filtered")["slope"].mean
    assert abs(slope[40]) < 0.1
    assert slope[41] == pytest.approx(5, abs=0.3)


@pytest.mark.parametrize(
    "names",
    [
        ("damped", "seasonal", "regression", "shift"),
        ("continuous",),
        ("cycle", "arma"),
        ("levels", "shifts"),
    ],
    ids="-".join,
)
def test_steady_factors_give_the_kalman_filter(names):
    case = Combination(names)
    steady = case.model.fix(**case.params)
    *others, noise = steady.components
    varying = sum(others) + noise._with_arguments({"sigma": bs.Volatile(noise.sigma, 0.0)})
    posterior, fit = posterior_of(varying, case.y, case.X, 2), steady.fit(case.y, case.X)
    assert_allclose(posterior.residuals(), fit.residuals(), atol=1e-6)
    for kind in ("filtered", "predicted"):
        for name, part in fit.components(kind).items():
            found = posterior.components(kind)[name]
            assert_allclose(found.mean, part.mean, atol=1e-6, err_msg=name)
            assert_allclose(found.sd, part.sd, atol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    "errors",
    [bs.Poisson(3), bs.StudentT(scale=0.7, nu=4), bs.GARCHIrregular(0.2, 0.2, 0.6)],
    ids=["poisson", "student_t", "garch"],
)
def test_steady_factors_give_the_filter_of_any_errors(errors):
    y = data_for("poisson")
    fit = (bs.LocalLevel(0.25) + errors).fit(y)
    posterior = posterior_of(bs.LocalLevel(bs.Volatile(0.25, 0.0)) + errors, y, draws=4)
    assert_allclose(posterior.residuals(), fit.residuals(), atol=1e-6)
    for kind in ("filtered", "predicted"):
        found, expected = posterior.components(kind), fit.components(kind)
        assert set(found) == {*expected, "level_sd"}
        assert_allclose(found["level"].sd, expected["level"].sd, atol=1e-6)


@pytest.mark.parametrize(
    "errors",
    [bs.Irregular(bs.Volatile(1.0, 0.3)), bs.Poisson(3), bs.GARCHIrregular(0.2, 0.2, 0.6)],
    ids=["normal", "poisson", "garch"],
)
def test_later_data_change_nothing(errors):
    model = bs.LocalLevel(bs.HeavyTailed(0.3, nu=3)) + errors
    conformance.assert_no_look_ahead(
        model, data_for("poisson", 30), answer=lambda y: posterior_of(model, y, draws=8)
    )


@pytest.mark.parametrize("sigma", [bs.HeavyTailed(1.0, nu=4), bs.Volatile(1.0, 0.3)], ids=repr)
def test_an_outlier_cannot_hide_behind_its_own_variance(sigma):
    y = NOISE.mask(NOISE.index == 30, 12.0)
    posterior = posterior_of(bs.LocalLevel(0.1) + bs.Irregular(sigma), y)
    (found,) = posterior.outliers().itertuples()
    assert (found.date, found.kind) == (30, "pulse")
    assert found.size == pytest.approx(12, abs=1)
    assert posterior.residuals()[30] > 3.5


def test_a_noisy_period_is_not_a_run_of_outliers():
    y = NOISE * np.exp(np.arange(80) / 25)
    model = bs.LocalLevel(0.0) + bs.Irregular(bs.Volatile(1.0, 0.3))
    assert len(posterior_of(model, y).outliers(4)) == 0
