"""False alarms and power of ``causal_impact``'s default model. Each case prints its figures."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import bayes_ss as bs
from bayes_ss.workflows.impact_model import default_impact_model
from tests.convergence import converged
from tests.workflow.impact_cases import Case

LEVEL = 0.05
SAMPLING = {"method": "importance", "draws": 1000, "chains": 2}

# Each case, with the size of the effect that is to be found and the number of series.
AUTOCORRELATED = {
    "AR(0.7)": (Case(ar=0.7), 3, 200),
    "AR(0.7), a control": (Case(ar=0.7, controls=1), 3, 60),
    "AR(0.7), seasonal": (Case(ar=0.7, is_seasonal=True), 3, 30),
}
WHITE = {
    "white": (Case(), 1, 100),
    "white, a control, seasonal": (Case(controls=1, is_seasonal=True), 1.5, 30),
    "drift 0.2": (Case(drift=0.2), 3, 100),
    "drift 0.2, a control": (Case(drift=0.2, controls=1), 3, 60),
    "drift 0.5, seasonal": (Case(drift=0.5, is_seasonal=True), 6, 30),
}
WANDERING = {
    "AR(0.7), drift 0.3": (Case(ar=0.7, drift=0.3), 5, 200),
    "growth 0.2": (Case(growth=0.2), 3, 60),
    "growth 0.5, drift 0.5": (Case(growth=0.5, drift=0.5), 6, 60),
}


def model_with(case, level, noise):
    seasonal = [bs.TrigSeasonal(12, 6)] if case.is_seasonal else []
    regression = [bs.Regression()] if case.controls else []
    return bs.Model(level, *seasonal, *regression, noise)


@cache
def average_gap(case, seed, model):
    """The ends of the interval for the average effect, when there is none."""
    y, X, date = case.draw(seed)
    options = {"intervention": date, "model": model, "random_seed": seed} | SAMPLING
    impact = converged(bs.causal_impact, y, X, **options)
    return impact.summary(1 - LEVEL).loc["average effect", ["lower", "upper"]].to_numpy()


def default_for(case, seed):
    """Chosen here, so that a series is sampled once if its default is the white-noise model."""
    y, X, _ = case.draw(seed)
    return default_impact_model(y[: case.before], None if X is None else X[: case.before])


def rates(title, case, effect, count, model=None):
    """How many series raise a false alarm, and in how many the effect is found."""
    gaps = [average_gap(case, seed, model or default_for(case, seed)) for seed in range(count)]
    lower, upper = np.transpose(gaps)
    false_alarms = int(((lower > 0) | (upper < 0)).sum())
    # The counterfactual does not depend on the later data, so an effect only shifts the gaps.
    found = int((lower + effect > 0).sum())
    print(f"\n{title}: {false_alarms} false alarms and {found} found in {count}")
    return false_alarms, found


def assert_few(false_alarms, count):
    assert stats.binomtest(false_alarms, count, LEVEL, alternative="greater").pvalue > 0.01


@pytest.mark.parametrize("name", AUTOCORRELATED)
def test_under_autocorrelated_noise_it_comes_near_the_true_model(name):
    case, effect, count = AUTOCORRELATED[name]
    white_model = model_with(case, bs.LocalLevel(), bs.Irregular())
    true_model = model_with(case, bs.LocalLevel(0), bs.ARIMA())
    false_alarms, found = rates(f"{name}; default", case, effect, count)
    _, found_by_white = rates(f"{name}; white noise", case, effect, count, white_model)
    _, found_by_true = rates(f"{name}; true model", case, effect, count, true_model)
    assert_few(false_alarms, count)
    assert found > 0.7 * found_by_true
    assert found > 3 * found_by_white


@pytest.mark.parametrize("name", WHITE)
def test_under_white_noise_the_choice_of_model_costs_nothing(name):
    case, effect, count = WHITE[name]
    white_model = model_with(case, bs.LocalLevel(), bs.Irregular())
    false_alarms, found = rates(f"{name}; default", case, effect, count)
    _, found_by_white = rates(f"{name}; white noise", case, effect, count, white_model)
    assert_few(false_alarms, count)
    assert found > 0.97 * found_by_white


@pytest.mark.parametrize("name", WANDERING)
def test_a_hidden_drift_or_a_trend_raises_few_false_alarms(name):
    case, effect, count = WANDERING[name]
    white_model = model_with(case, bs.LocalLevel(), bs.Irregular())
    false_alarms, _ = rates(f"{name}; default", case, effect, count)
    rates(f"{name}; white noise", case, effect, count, white_model)
    assert_few(false_alarms, count)
