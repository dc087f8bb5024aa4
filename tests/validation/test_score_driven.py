"""Score-driven estimates over many simulated series, and a posterior against quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ss as bs
from tests.score_driven.cases import data_from, over


@over()
def test_estimates_centre_on_the_truth_and_their_intervals_cover_it(model, params):
    truth, errors, covered = np.array(list(params.values())), [], []
    for seed in range(100):
        fit = model.fit(y := data_from(model, params, 3000, seed))
        assert fit.converged
        assert fit.loglike >= model.likelihood(y).value(params)
        table = fit.summary().loc[list(params)]
        errors.append((table["mean"] - truth) / table["sd"])
        covered.append((table["lower"] < truth) & (truth < table["upper"]))
    assert np.abs(np.mean(errors, axis=0)).max() < 0.5
    assert np.mean(covered, axis=0).min() >= 0.86  # four binomial standard errors below 0.95


@pytest.mark.pymc
def test_a_posterior_against_quadrature():
    """The grid is of prior quantiles, so the weights are the likelihood alone."""
    model = bs.ScoreCount("negative_binomial", mean=6, damping=0.85)
    y = model.fix(score_gain=0.3, score_alpha=4).simulate(80, random_seed=0)
    shares = (np.arange(300) + 0.5) / 300
    gain, alpha = np.meshgrid(stats.beta.ppf(shares, 1, 3), 10 * stats.betaprime.ppf(shares, 1, 1))
    intensity, total = 6.0, 0.0
    for count in y:
        total += stats.nbinom.logpmf(count, alpha, alpha / (alpha + intensity))
        intensity = 6 + 0.85 * (intensity + gain * (count - intensity) - 6)
    weights = np.exp(total - total.max()).ravel()

    posterior = model.sample(y, draws=4000, random_seed=1, progressbar=False)
    draws = posterior.idata.posterior
    for grid, found in (
        (gain, draws["score_gain"]),
        (np.log(alpha), np.log(draws["score_alpha"])),
        (intensity, posterior.forecast(1).components()["intensity"].draws),
    ):
        mean = np.average(grid.ravel(), weights=weights)
        sd = np.sqrt(np.cov(grid.ravel(), aweights=weights, ddof=0))
        assert_allclose([found.mean(), found.std()], [mean, sd], atol=0.05 * sd)


def test_the_posterior_of_an_asymmetry_equals_quadrature():
    """On few data, so that much of it lies near the edge alpha + gamma = 0."""
    y = bs.GARCH(0.2, 0.15, 0.6, mean=0, gamma=-0.1).simulate(300, random_seed=0)
    model = bs.GARCH(omega=0.2, beta=0.6, mean=0, gamma=None)
    posterior = model.sample(y, draws=2000, random_seed=1, progressbar=False)
    assert not posterior.idata.sample_stats["diverging"].any()
    likelihood = model.likelihood(y)
    alpha, weight = (own.ravel() for own in np.meshgrid(*[np.arange(0.005, 0.8, 0.01)] * 2))
    gamma = weight - alpha
    logs = [
        likelihood.value({"garch_alpha": a, "garch_gamma": g})
        for a, g in zip(alpha, gamma, strict=True)
    ]
    chances = np.exp(logs - np.max(logs)) * (1 - alpha) ** 5 * (1 - gamma**2) ** 7
    for name, values in (("garch_alpha", alpha), ("garch_gamma", gamma)):
        assert posterior.params[name] == pytest.approx(
            np.average(values, weights=chances), abs=0.006
        )
