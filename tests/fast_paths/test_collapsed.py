"""The collapsed panel, held to the general filter."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from bayes_ss.kalman.likelihood import CONCENTRATE, GRADIENT, log_likelihood
from bayes_ss.results.family import problem_for
from bayes_ss.system.collapsed import collapsed_panel

NAMES = list("abcdefghijklmn")
FACTOR = bs.DynamicFactor(noise="ar1", standardize=True)
MODELS = {
    "ar1": (FACTOR, 13),
    "blocks": (bs.DynamicFactor(2, 2, blocks={"x": NAMES[3:8]}, noise="ar1", mean=False), 13),
    "white": (bs.DynamicFactor(2, mean=False) + bs.Irregular(), 14),
    "one white": (
        bs.DynamicFactor(mean=False) + bs.Irregular() + bs.LevelShift(20, series=["a", "b"]),
        12,
    ),
    "both": (
        bs.DynamicFactor(mean=False) + bs.Irregular(series=NAMES[:5]) + bs.ARIMA(series=NAMES[4:]),
        13,
    ),
    "quarters": (FACTOR + bs.Aggregate("n", "quarter", "growth"), 12),
    "weeks": (FACTOR + bs.Aggregate("n", "quarter", "mean"), 12),
    "unknowns": (FACTOR + bs.LocalLevel(series=["a"]) + bs.LevelShift(20, series=["c"]), 11),
    "trend": (bs.CommonTrend(series=NAMES[:2]) + FACTOR, 11),
}


def problem_of(name, model=None):
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(42, 14)), columns=NAMES)
    y.iloc[:7, 5] = y.iloc[-2:, 2:] = y.iloc[-1] = y.iloc[20, 3] = np.nan
    if name in ("quarters", "weeks"):
        y.index = pd.date_range("2020", periods=42, freq="MS" if name == "quarters" else "W")
        y["n"] = y["n"].where(~y.index.to_period("Q").duplicated())
    return problem_for(model or MODELS[name][0], y)


def assert_general(problem, panel, entries):
    value, _, gradient, _ = log_likelihood(problem.stack.pack(), entries, problem.y, GRADIENT)
    found, _, slopes = panel.evaluate(entries, GRADIENT)
    assert found == pytest.approx(value, rel=1e-11)
    assert_allclose(slopes, gradient, rtol=1e-8, atol=1e-8)
    assert panel.evaluate(entries, 0)[0] == pytest.approx(value, rel=1e-11)


@pytest.mark.parametrize("name", MODELS)
def test_value_and_gradient(name):
    problem = problem_of(name)
    panel = collapsed_panel(problem.stack, problem.y)
    assert len(panel._all.rows) >= MODELS[name][1]
    assert_general(problem, panel, problem.stack.entries(problem.arbitrary_values()))


def test_edges():
    problem = problem_of("ar1")
    panel = collapsed_panel(problem.stack, problem.y)
    values = problem.arbitrary_values()
    values["factor_noise_ar"][:] = 0.0  # the lags then have no loadings
    for sigma in (1e-2, 1e-7, 0.0):
        values["factor_noise_sigma"][1] = sigma
        assert_general(problem, panel, problem.stack.entries(values))
    assert panel.evaluate(problem.stack.entries(values), CONCENTRATE) is None
    values["factor_noise_ar"][2] = 1.0
    assert panel.evaluate(problem.stack.entries(values), GRADIENT)[0] == -np.inf


@pytest.mark.parametrize(
    "model",
    [
        bs.DynamicFactor(noise="ar1"),
        FACTOR + bs.Irregular(),
        bs.DynamicFactor(mean=False) + bs.Irregular(covariance="full"),
        bs.DynamicFactor(mean=False) + bs.VAR(mean=False),
        bs.LocalLevel() + bs.Irregular(),
    ],
    ids=repr,
)
def test_what_it_declines(model):
    problem = problem_of("ar1", model)
    assert collapsed_panel(problem.stack, problem.y) is None
