"""The vector filter, held to dense algebra and to the general filter."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayes_ss as bs
from bayes_ss.kalman import batch
from bayes_ss.kalman.likelihood import CONCENTRATE, ENTRIES_ONLY, GRADIENT, log_likelihood
from bayes_ss.kalman.packed import LANE_INTEGERS, Link
from bayes_ss.results.family import problem_for
from bayes_ss.system.lanes import LanePlanner
from bayes_ss.system.stack import EVERY_STEP
from tests.kalman.random_systems import random_case

TREND = bs.LocalLinearTrend(damping=None)
DAILY = TREND + bs.Seasonal(7) + bs.TrigSeasonal(365.25, 4) + bs.Irregular()
MODELS = {
    "level": bs.LocalLevel() + bs.Irregular(),
    "monthly": TREND + bs.TrigSeasonal(12, 6) + bs.Irregular(),
    "daily": DAILY,
    "no irregular": bs.LocalLinearTrend() + bs.Seasonal(12),
    "hourly": TREND + bs.TrigSeasonal(6, 2) + bs.Seasonal(7, duration=6) + bs.Irregular(),
    "fixed seasonal": bs.LocalLevel() + bs.Seasonal(12, 0) + bs.Irregular(),
    "cycle": bs.LocalLevel() + bs.Cycle() + bs.Irregular(),
    "arima": bs.ARIMA((2, 1, 1), (0, 1, 1, 4)),
    "regression": TREND + bs.Regression() + bs.LevelShift(350) + bs.ARIMA((1, 0, 0)),
    "priors": bs.LocalLevel(initial=(0, 1e5)) + bs.Regression(prior=[1, 2]) + bs.Irregular(),
    "drifting": bs.LocalLevel() + bs.DynamicRegression() + bs.Irregular(),
    "panel": bs.LocalLevel(covariance="full") + bs.Seasonal(4) + bs.Irregular(covariance="full"),
    "factor": bs.DynamicFactor(1) + bs.Irregular(),
}


@pytest.fixture
def declined(monkeypatch):
    """The rows that the vector filter has left to the general one."""
    rows = []

    def general(packed, entries, y):
        rows.append(entries)
        return log_likelihood(packed, entries, y)

    monkeypatch.setattr(batch, "log_likelihood", general)
    return rows


def stack_of(case, free):
    """A random system in the form of a stack. Each element of a `free` matrix has an entry."""
    steps, series = case.y.shape
    constants = []
    links = []
    entries = []
    for name, matrix in case.matrices.items():
        varies = len(matrix) > 1
        matrix = np.array([case.at(name, t) for t in range(steps)]) if varies else matrix
        matrix = matrix * (1 - case.flat)[:, None] if name == "s" else matrix
        time, row, column = where = np.nonzero(matrix)
        time = time if varies else np.full(len(row), EVERY_STEP)
        source = len(entries) + np.arange(len(row))
        if name in free:
            links.append(Link(name, time, row, column, source, np.full(len(row), 2.0)))
            entries += list(matrix[where] / 2)
        else:
            constants.append(Link(name, time, row, column, source, matrix[where]))
    stack = SimpleNamespace(
        constants=[constants],
        links=[links],
        start=case.start,
        flat=case.flat,
        size=len(entries),
        steps=steps,
        sizes={"series": series},
        places=[{"states": np.arange(len(case.start))}],
    )
    return stack, np.array(entries)


@pytest.mark.parametrize("free", [(), ("H", "Q", "T"), ("Z", "X", "c", "d", "a1", "P1", "b", "s")])
def test_random_systems_match_dense_algebra(free):
    batch.FILTER_BATCH.link()
    served = 0
    for seed in range(60):
        case = random_case(seed)
        stack, entries = stack_of(case, free)
        value = np.empty(1)
        batch._fill_values(*LanePlanner(stack).plan.flatten(), entries[None], case.y, value)
        if np.isfinite(value[0]):
            served += 1
            assert_allclose(value[0], case.oracle().loglike(), rtol=1e-9, err_msg=str(seed))
    assert served >= 50  # the rest have observations with no noise


def problem_of(name, steps=400, unit=1.0):
    model = MODELS[name]
    rng = np.random.default_rng(steps)
    t = np.arange(steps)[:, None]
    shape = (steps, 3 if name in ("panel", "factor") else 1)
    y = rng.normal(size=shape) + 0.3 * rng.normal(size=shape).cumsum(axis=0) + 4 * np.sin(t / 58)
    y[rng.random(shape) < 0.05] = np.nan
    y[100:130] = np.nan
    has_regressors = "Regression" in repr(model)
    X = rng.normal(size=(steps, 2)) * [1e-6, 1] + [0, 50] if has_regressors else None
    return problem_for(model, pd.DataFrame(unit * y), X)


def varied_entries(problem, count, decades):
    """Around the starting values, with sigmas down by this many decades, or exactly zero."""
    rng = np.random.default_rng(1)
    rows = []
    for _ in range(count):
        values = problem.likely_values()
        for parameter in problem.free:
            if parameter.is_scale:
                factor = 10 ** rng.uniform(-decades, 1) * (decades < 3 or rng.random() > 0.15)
                values[parameter.name] = values[parameter.name] * factor
        others = problem.arbitrary_values()
        values |= {p.name: others[p.name] for p in problem.free if not p.is_scale}
        rows.append(problem.stack.entries(values))
    return np.array(rows)


def general_values(problem, entries):
    packed = problem.stack.pack()
    return [log_likelihood(packed, row, problem.y)[0] for row in entries]


@pytest.mark.parametrize("name", MODELS)
def test_batches_match_the_general_filter_without_its_help(name, declined):
    problem = problem_of(name)
    entries = varied_entries(problem, 21, decades=1.5)
    assert_allclose(problem.log_likelihoods(entries), general_values(problem, entries), rtol=1e-11)
    assert not declined


@pytest.mark.parametrize("name", MODELS)
def test_batches_match_it_with_variances_near_zero(name):
    problem = problem_of(name)
    entries = varied_entries(problem, 40, decades=7)
    assert_allclose(problem.log_likelihoods(entries), general_values(problem, entries), rtol=1e-9)


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_units_do_not_matter(unit, declined):
    problem = problem_of("daily", unit=unit)
    entries = varied_entries(problem, 8, decades=1)
    assert_allclose(problem.log_likelihoods(entries), general_values(problem, entries), rtol=1e-12)
    assert not declined


@pytest.mark.parametrize("name", ["monthly", "cycle"])
def test_an_impossible_row_gives_minus_infinity_and_spoils_no_other(name):
    problem = problem_of(name)
    sound = varied_entries(problem, 1, decades=1)[0]
    changes = [(i, value) for i in range(len(sound)) for value in (-1e-3, 30.0, np.nan, np.inf)]
    entries = np.tile(sound, (len(changes), 1))
    for row, (i, value) in zip(entries, changes, strict=True):
        row[i] = value
    expected = np.where(np.isfinite(entries).all(axis=1), general_values(problem, entries), -np.inf)
    assert np.isinf(expected).sum() > len(changes) / 2
    assert_allclose(problem.log_likelihoods(entries), expected, rtol=1e-9)


def test_a_matrix_that_is_no_covariance_is_impossible():
    problem = problem_of("panel")
    values = problem.likely_values()
    name = next(p.name for p in problem.free if p.shape == (3, 3))
    values[name] = np.array([[1, 1.01, 0], [1.01, 1, 0], [0, 0, 1]]) * 1e-3
    entries = problem.stack.entries(values)
    assert problem.log_likelihoods(entries[None])[0] == -np.inf
    packed = LanePlanner(problem.stack).added_to(problem.stack.pack())
    assert log_likelihood(packed, entries, problem.y, ENTRIES_ONLY)[0] == -np.inf


def test_values_are_the_same_on_any_number_of_threads():
    problem = problem_of("daily")
    entries = np.tile(varied_entries(problem, 37, decades=2), (8, 1))
    assert_array_equal(problem.log_likelihoods(entries, 1), problem.log_likelihoods(entries, 3))


@pytest.mark.parametrize("options", [GRADIENT, GRADIENT | CONCENTRATE])
@pytest.mark.parametrize("name", MODELS)
def test_dual_numbers_give_the_general_gradient(name, options):
    problem = problem_of(name)
    general = problem.stack.pack()
    packed = LanePlanner(problem.stack).added_to(general)
    for entries in varied_entries(problem, 4, decades=1.5):
        value, scale, gradient, for_y = log_likelihood(
            packed, entries, problem.y, options | ENTRIES_ONLY
        )
        assert not for_y.any()  # so the general filter did not run
        expected = log_likelihood(general, entries, problem.y, options)
        assert_allclose([value, scale], expected[:2], rtol=1e-11)
        assert_allclose(gradient, expected[2], rtol=1e-7, atol=1e-8)


def test_the_gradient_for_the_data_is_still_given_to_those_who_ask():
    problem = problem_of("daily")
    assert problem.packed.integers[LANE_INTEGERS]
    entries = varied_entries(problem, 1, decades=1)[0]
    found, expected = (
        log_likelihood(packed, entries, problem.y, GRADIENT)[3]
        for packed in (problem.packed, problem.stack.pack())
    )
    assert_array_equal(found, expected)


def test_seasonals_stand_still():
    plan = LanePlanner(problem_of("hourly").stack).plan
    assert plan.moving == 2  # the level and the slope


def test_rounding_in_an_unknown_not_yet_seen_does_not_reach_the_gradient():
    """A day's dummy is unseen for 24 steps, in which its errors are rounding and nothing else."""
    model = TREND + bs.TrigSeasonal(24, 6) + bs.Seasonal(7, duration=24) + bs.Irregular()
    problem = problem_for(model, np.random.default_rng(0).normal(size=350), None)
    assert problem.packed.integers[LANE_INTEGERS]
    for entries in varied_entries(problem, 200, decades=2):
        found = log_likelihood(problem.packed, entries, problem.y, GRADIENT | ENTRIES_ONLY)[2]
        expected = log_likelihood(problem.packed, entries, problem.y, GRADIENT)[2]
        assert_allclose(found * entries, expected * entries, atol=1e-4)


@pytest.mark.pymc
@pytest.mark.parametrize("for_data", [False, True])
def test_a_graph_uses_dual_numbers_unless_it_needs_the_gradient_for_the_data(for_data):
    import pytensor
    import pytensor.tensor as pt

    from bayes_ss.bayes.linear_ops import KalmanEntriesGradient, kalman_log_likelihood

    problem = problem_of("daily")
    entries = pt.vector()
    factor = pt.scalar()
    value = kalman_log_likelihood(entries, factor * problem.y, *problem.packed)[0]
    function = pytensor.function([entries, factor], pt.grad(value, factor if for_data else entries))
    operations = [type(node.op) for node in function.maker.fgraph.apply_nodes]
    assert (KalmanEntriesGradient in operations) != for_data
    if not for_data:
        point = varied_entries(problem, 1, decades=1)[0]
        expected = log_likelihood(problem.packed, point, problem.y, GRADIENT)[2]
        assert_allclose(function(point, 1.0), expected, rtol=1e-9)
