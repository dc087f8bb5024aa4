"""The members' likelihoods, posteriors and paths, against dense algebra and quadrature."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import bayes_ss as bs
from bayes_ss.auto.normal import NormalMembers
from bayes_ss.auto.priors import Size
from bayes_ss.components.shrunken import (
    OutlyingIrregular,
    ShortRun,
    ShrunkenSeasonal,
    ShrunkenTrend,
)
from bayes_ss.results.family import problem_for
from bayes_ss.results.workings import posterior_at

STEPS = 30
DATES = pd.date_range("2001", periods=STEPS, freq="QS")
RNG = np.random.default_rng(3)
Y = pd.Series(50 + np.cumsum(0.4 + RNG.normal(size=STEPS)) + RNG.normal(size=STEPS), DATES)
T = np.arange(STEPS)
DIFFERENCE = np.diff(np.eye(STEPS), axis=0)
WALK = np.minimum.outer(T, T)
VALUES = {
    "level_sigma": 0.7,
    "level_drift": 0.3,
    "level_slope_sigma": 0.2,
    "level_damping": 0.8,
    "level_break_sigma": 3.0,
    "seasonal_size": 1.5,
    "seasonal_sigma": 0.25,
    "short_run_sigma": 0.5,
    "short_run_persistence": 0.6,
    "irregular_sigma": 0.9,
    "irregular_outlier_sigma": 4.0,
}
EVERYTHING = (
    ShrunkenTrend(break_sigma=None, breaks=(DATES[11],))
    + ShrunkenSeasonal("year", (1, 2))
    + ShortRun()
    + OutlyingIrregular(outlier_sigma=None, outliers=(DATES[20],))
)


def dense_covariance():
    lags = np.subtract.outer(T, T)
    shocks_to_slopes = np.tril(0.8 ** np.abs(lags)) * np.r_[2.0, np.ones(STEPS - 1)]
    shocks_to_levels = np.tril(np.ones((STEPS, STEPS)), -1) @ shocks_to_slopes
    waves = 2 / 3 * np.cos(np.pi * lags / 2) + 1 / 3 * np.cos(np.pi * lags)
    return (
        0.7**2 * WALK
        + 0.3**2 * np.outer(T, T)
        + 0.2**2 * shocks_to_levels @ shocks_to_levels.T
        + 3.0**2 * np.outer(T >= 11, T >= 11)
        + waves * (1.5**2 + 0.25**2 * WALK)
        + 0.5**2 / (1 - 0.6**2) * 0.6 ** np.abs(lags)
        + np.diag(0.9**2 + 4.0**2 * (T == 20))
    )


def test_the_shared_system_has_the_dense_likelihood_and_sum_of_squares():
    covariance = DIFFERENCE @ dense_covariance() @ DIFFERENCE.T
    changes = np.diff(Y)
    problem = problem_for(EVERYTHING, Y)
    found = problem.batch.filtered(problem.stack.entries(VALUES)[None], problem.y, True)
    squares = changes @ np.linalg.solve(covariance, changes)
    assert_allclose(
        found.log_likelihoods, stats.multivariate_normal(cov=covariance).logpdf(changes)
    )
    assert_allclose(found.squares, squares)
    root = np.linalg.cholesky(covariance)
    errors = (found.errors * found.precisions**0.5)[0, 1:]
    assert_allclose(errors, np.linalg.solve(root, changes), atol=1e-9)


def by_quadrature(priors):
    """The log evidence, and the mean of the log of the level's sigma over the irregular's."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(21)
    shapes = {"irregular_sigma": np.eye(STEPS), "level_sigma": WALK, "level_drift": np.outer(T, T)}
    picks = np.indices([len(nodes)] * len(priors)).reshape(len(priors), -1)
    logs = {
        name: np.log(prior.median) + prior.spread * nodes[own]
        for (name, prior), own in zip(priors.items(), picks, strict=True)
    }
    covariances = sum(
        np.exp(2 * own)[:, None, None] * (DIFFERENCE @ shapes[name] @ DIFFERENCE.T)
        for name, own in logs.items()
    )
    changes = np.diff(Y)
    squares = np.linalg.solve(covariances, changes[:, None])[..., 0] @ changes
    terms = -(np.linalg.slogdet(covariances)[1] + len(changes) * np.log(squares)) / 2
    terms += np.log(weights / weights.sum())[picks].sum(axis=0)
    shares = np.exp(terms - logsumexp(terms))
    return logsumexp(terms), shares @ (logs["level_sigma"] - logs["irregular_sigma"])


def test_evidence_and_posterior_means_agree_with_quadrature():
    level = {"irregular_sigma": Size(1.0, 1.0), "level_sigma": Size(0.6, 1.0)}
    members = [
        level,
        level | {"level_drift": Size(0.4, 1.0)},
        level | {"level_sigma": Size(0.1, 0.5)},
    ]
    search = NormalMembers(problem_for(ShrunkenTrend() + OutlyingIrregular(), Y), members, 1)
    found = search.posteriors(search.modes({}))
    evidence, log_ratios = np.array([by_quadrature(priors) for priors in members]).T
    assert np.ptp(evidence) > 1
    assert_allclose(np.diff(found.log_evidence), np.diff(evidence), atol=0.15)
    drawn = np.log(found.values["level_sigma"] / found.values["irregular_sigma"])
    assert_allclose((found.shares * drawn).sum(axis=1), log_ratios, atol=0.15)


def test_runs_of_equal_draws_give_the_exact_forecast():
    rows = [VALUES, VALUES | {"level_sigma": 2.0}]
    count = 4000
    values = {name: np.repeat([row[name] for row in rows], count) for name in VALUES}
    problem = problem_for(EVERYTHING, Y)
    paths = posterior_at(EVERYTHING, problem, values, seed=1).forecast(6).components()["level"]
    for row, own in zip(rows, np.split(paths.draws.to_numpy()[0], 2), strict=True):
        fit = EVERYTHING.fix(**row).fit(Y)
        exact = fit.forecast(6).components()["level"]
        assert_allclose((own.mean(axis=0) - exact.mean) / exact.sd, 0, atol=4 / count**0.5)
        assert_allclose(own.std(axis=0), exact.sd, rtol=0.05)


@pytest.mark.slow
def test_intervals_cover_series_from_outside_the_members():
    rng = np.random.default_rng(0)
    dates = pd.date_range("1990", periods=46, freq="YS")
    covered = []
    for _ in range(30):
        noise = rng.standard_t(5, 47)
        y = pd.Series(np.cumsum(0.3 + noise[1:] + 0.3 * noise[:-1]) - 20, dates)
        with warnings.catch_warnings(action="ignore", category=bs.ModelWarning):
            ends = bs.Auto().fit(y[:40], draws=500).forecast(6).interval(0.8)
        covered.append(y[40:].between(ends["lower"], ends["upper"]).mean())
    assert 0.68 < np.mean(covered) < 0.92
