"""The likelihood of the differenced series, held to the Kalman filter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from bayes_ss.compiled.jit import kernel
from bayes_ss.kalman.banded import banded_likelihood
from bayes_ss.kalman.likelihood import CONCENTRATE, GRADIENT, log_likelihood
from bayes_ss.kalman.packed import PLAN
from bayes_ss.results.family import problem_for
from tests.models import AIRLINE, LEVEL

MODELS = [
    LEVEL,
    AIRLINE,
    bs.LocalLinearTrend() + bs.Irregular(0.5),
    bs.LocalLinearTrend() + bs.Seasonal(52) + bs.Irregular(),
    bs.LocalLevel() + bs.TrigSeasonal(12) + bs.Regression() + bs.Irregular(),
    bs.LocalLinearTrend() + bs.TrigSeasonal(7.3, 2) + bs.Regression(prior=[1, 2]) + bs.Irregular(),
    bs.ARIMA((0, 1, 1), (0, 1, 1, 12)),
    bs.ARIMA((0, 0, 2), mean=True) + bs.Seasonal(4) + bs.Pulse(20),
    bs.Regression() + bs.Irregular(),
]


@kernel
def attempt(plan, entries, y, out):
    return banded_likelihood(plan, entries, y, len(out) < 0, out)


def cases(model, n, count):
    """Sigmas from large to exactly zero, and moving-average roots out to the unit circle."""
    rng = np.random.default_rng(n)
    X = rng.normal(size=(n, 2)) * [1e-6, 1] if "Regression" in repr(model) else None
    t = np.arange(n)
    y = (
        rng.normal(size=n)
        + rng.uniform(0, 1) * rng.normal(size=n).cumsum()
        + 0.1 * t
        + 5 * np.sin(t * np.pi / 2)
    )
    problem = problem_for(model, y, X, None)
    for _ in range(count):
        values = {}
        for p in problem.free:
            if p.is_scale:
                values[p.name] = np.array(
                    10 ** rng.uniform(-5, 1) * (rng.random() > 0.15)
                    if rng.random() < 0.6
                    else rng.uniform(0.2, 2)
                )
            else:
                partial = rng.choice([-1, 1], len(p.varying)) * (
                    1 - 10 ** rng.uniform(-8, 0, len(p.varying))
                )
                values[p.name] = p.domain.from_base(np, partial, p.shape)
        yield problem, problem.stack.entries(values)


@pytest.mark.parametrize("n", [60, 300, 3000])
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_it_agrees_with_the_filter(model, n):
    taken, general = 0, None
    for problem, entries in cases(model, n, 40):
        fast, general = problem.packed, general or problem.stack.pack()
        taken += attempt(
            fast.reals[-fast.integers[PLAN] :],
            entries,
            problem.y[:, 0].copy(),
            np.zeros(2 + len(entries) + n),
        )
        for options in (GRADIENT, GRADIENT | CONCENTRATE):
            ours, theirs = (
                log_likelihood(packed, entries, problem.y, options) for packed in (fast, general)
            )
            assert_allclose(ours[:2], theirs[:2], rtol=1e-9)
            if "ARIMA" in repr(model):  # only the symmetric part of a covariance's gradient counts
                ours, theirs = (
                    (*found[:2], symmetric(problem, found[2]), found[3]) for found in (ours, theirs)
                )
            floor = (
                1e-9 * n / np.abs(entries).max() if entries.any() else 0
            )  # for a slope near zero
            assert_allclose(ours[2], theirs[2], rtol=1e-7, atol=floor)
            assert_allclose(ours[3], theirs[3], atol=1e-7 * np.abs(theirs[3]).max())
    assert taken >= 5


def symmetric(problem, gradient):
    for term, where in problem.stack.terms.items():
        if len(term.shape) == 2:
            square = gradient[where].reshape(term.shape)
            gradient[where] = (square + square.T).ravel() / 2
    return gradient


def test_other_data_with_gaps_fall_back(air):
    problem = problem_for(AIRLINE, air, None, "log")
    y, entries = np.where(np.arange(144)[:, None] == 70, np.nan, problem.y), np.full(4, 1e-4)
    assert (
        log_likelihood(problem.packed, entries, y)[0]
        == log_likelihood(problem.stack.pack(), entries, y)[0]
    )


@pytest.mark.parametrize(
    "model",
    [
        bs.ARIMA(ar=0.5),
        bs.LocalLevel(initial=(0, 1)),
        bs.LocalLinearTrend(damping=None),
        bs.ContinuousLevel(),
        bs.LocalLinearTrend() + bs.TrigSeasonal(100, 4),
    ],
    ids=repr,
)
def test_it_is_not_planned_where_it_would_be_wrong(air, model):
    assert problem_for(model, air, None, None).packed.integers[PLAN] == 0
