"""The likelihood of a fully observed VAR, held to the general filter."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_ss as bs
from bayes_ss.kalman.likelihood import CONCENTRATE, GRADIENT, log_likelihood
from bayes_ss.results.family import problem_for
from bayes_ss.system import costs
from bayes_ss.system.observed_var import ObservedVAR, is_observed_var

MODELS = {
    "one lag": bs.VAR(1),
    "three lags": bs.VAR(3),
    "no mean": bs.VAR(2, mean=False),
    "diagonal": bs.VAR(2, covariance="diagonal"),
    "fixed lags": bs.VAR(1, ar=[0.5 * np.eye(3)]),
    "fixed noise": bs.VAR(2, sigma=2.0, covariance="diagonal"),
    "regression": bs.VAR(2) + bs.Regression(),
}


def data(steps=80):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(steps, 3)) + 0.3 * rng.normal(size=(steps, 3)).cumsum(axis=0)
    return pd.DataFrame(y + 50), rng.normal(size=(steps, 2)) * [1e-6, 1] + [0, 100]


def problem_of(model, y=None):
    whole, X = data()
    return problem_for(model, whole if y is None else y, X if "Regr" in repr(model) else None)


def nearby_entries(problem):
    rng = np.random.default_rng(1)
    values = problem.arbitrary_values()
    for parameter in problem.free:
        if parameter.name == "var_ar":
            base = rng.normal(0, 0.4, parameter.size)
            values["var_ar"] = parameter.domain.from_base(np, base, parameter.shape)
    return problem.stack.entries(values)


@pytest.mark.parametrize("options", [0, GRADIENT, GRADIENT | CONCENTRATE])
@pytest.mark.parametrize("name", MODELS)
def test_it_matches_the_general_filter(name, options):
    problem = problem_of(MODELS[name])
    assert is_observed_var(problem.stack, problem.y)
    entries = nearby_entries(problem)
    found = ObservedVAR(problem.stack, problem.design, problem.y).evaluate(entries, options)
    value, scale, gradient, _ = log_likelihood(problem.stack.pack(), entries, problem.y, options)
    assert_allclose(found[:2], [value, scale], rtol=1e-10)
    assert_allclose(found[2], gradient, atol=1e-8 * np.abs(gradient).max())


@pytest.mark.parametrize(
    "model",
    [
        bs.VAR(2) + bs.Irregular(),
        bs.VAR(2) + bs.LocalLevel(),
        bs.VAR(2) + bs.Regression(prior=1.0),
        bs.DynamicFactor(3),
    ],
    ids=repr,
)
def test_hidden_states_need_the_filter(model):
    problem = problem_of(model)
    assert not is_observed_var(problem.stack, problem.y)


def test_a_gap_needs_the_filter():
    y, _ = data()
    y.iloc[40, 1] = np.nan
    problem = problem_of(bs.VAR(2), y)
    assert not is_observed_var(problem.stack, problem.y)


def test_explosive_and_singular_systems_are_impossible(monkeypatch):
    monkeypatch.setattr(costs, "_LEAST_WORTH_NUMPY", 0)
    problem = problem_of(bs.VAR(1))
    assert not problem.is_one_kernel()
    for change in ({"var_ar": 1.01 * np.eye(3)[None]}, {"var_sigma": np.array([1.0, 0.0, 1.0])}):
        entries = problem.stack.entries(problem.likely_values() | change)
        assert problem.evaluate(entries, GRADIENT)[0] == -np.inf


def test_a_fit_is_the_same_by_either_path(monkeypatch):
    y, _ = data()
    filtered = bs.VAR(2).fit(y).summary()
    monkeypatch.setattr(costs, "_LEAST_WORTH_NUMPY", 0)
    regressed = bs.VAR(2).fit(y).summary()
    assert_allclose(regressed[["mean", "sd"]], filtered[["mean", "sd"]], rtol=1e-3, atol=1e-5)
