"""Paths from the vector filter, held to the moments and the paths of the general smoother."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayes_ss as bs
from bayes_ss.kalman.lane_smoother import add_smoothed_means
from bayes_ss.kalman.moments import moments
from bayes_ss.kalman.paths import draw_paths
from bayes_ss.results.family import problem_for
from bayes_ss.system import posterior_paths
from bayes_ss.system.lanes import LanePlanner
from bayes_ss.system.readouts import Reporter
from tests.fast_paths.test_lanes import MODELS, problem_of, varied_entries

DRAWS = 2000
WITH_COEFFICIENTS = ["regression", "priors", "factor"]


def drawer_of(problem, entries, seed=1):
    reporter = Reporter(problem)
    reporter.outputs()
    reporter.coefficients()
    reporter.total()
    return posterior_paths.PosteriorPaths(
        problem.stack, reporter.readouts(), reporter.pack(), entries, problem.y, seed
    )


@pytest.fixture
def without_help(monkeypatch):
    monkeypatch.delattr(posterior_paths, "draw_paths")


def assert_same_law(paths, expected):
    """In means, and in the spreads of the values and of their changes, within Monte Carlo error."""
    for ours, theirs in [(paths, expected), (np.diff(paths, axis=1), np.diff(expected, axis=1))]:
        spread = theirs.std(axis=0)
        floor = 1e-9  # for what has no variance; the data are of about size one
        error = np.abs(ours.mean(axis=0) - theirs.mean(axis=0))
        assert (error <= 5 * np.sqrt(2 / DRAWS) * spread + floor).all()
        assert (np.abs(ours.std(axis=0) - spread) <= 5 * np.sqrt(1 / DRAWS) * spread + floor).all()


def general_paths(drawer, first):
    paths = draw_paths(
        drawer.packed, drawer.entries[:1], drawer.y, draws=DRAWS, seed=1, first=first
    )
    return np.concatenate(paths, axis=2)


@pytest.mark.parametrize("name", [name for name in MODELS if name not in WITH_COEFFICIENTS])
def test_smoothed_means_are_the_general_ones(name):
    problem = problem_of(name)
    drawer = drawer_of(problem, varied_entries(problem, 3, decades=1.5))
    plan = LanePlanner(problem.stack, drawer.readouts).plan.flatten()
    count = drawer.readouts.size
    means = np.zeros((3, len(problem.y), count + problem.y.shape[1]))
    add_smoothed_means(*plan, drawer.entries, problem.y, np.tile(problem.y, (3, 1, 1)), means)
    for entries, found in zip(drawer.entries, means, strict=True):
        with_data, without = (
            moments(drawer.packed, entries, y, "smoothed")[0] for y in (problem.y, 0 * problem.y)
        )
        assert_allclose(found[:, :count], with_data - without, atol=1e-8 * np.abs(with_data).max())


@pytest.mark.parametrize("name", MODELS)
def test_paths_have_the_general_smoothers_law(name, without_help):
    problem = problem_of(name)
    drawer = drawer_of(problem, np.tile(varied_entries(problem, 1, decades=1), (DRAWS, 1)))
    assert_same_law(drawer.smoothed(340), general_paths(drawer, 340))


@pytest.mark.parametrize("name", MODELS)
def test_forecasts_have_the_general_smoothers_law(name, without_help):
    problem = problem_of(name)
    problem.y[370:] = np.nan
    drawer = drawer_of(problem, np.tile(varied_entries(problem, 1, decades=1), (DRAWS, 1)))
    assert_same_law(drawer.onward(370), general_paths(drawer, 370))


@pytest.mark.parametrize("name", WITH_COEFFICIENTS)
def test_every_way_draws_the_same_coefficients(name, without_help):
    problem = problem_of(name)
    problem.y[390:] = np.nan
    drawer = drawer_of(problem, varied_entries(problem, 11, decades=1))
    last = drawer.readouts.size - problem.y.shape[1]  # the signal follows the coefficients
    columns = slice(last - len(problem.stack.flat), last)
    general = draw_paths(drawer.packed, drawer.entries, problem.y, draws=11, seed=1, first=399)
    for paths in (drawer.smoothed(0), drawer.onward(390), drawer.onward(399)):
        assert_allclose(paths[:, -1, columns], general.readouts[:, -1, columns], rtol=1e-7)


def test_paths_are_the_same_on_any_number_of_threads(monkeypatch):
    problem = problem_of("daily")
    drawer = drawer_of(problem, np.tile(varied_entries(problem, 10, decades=1), (30, 1)))
    found = []
    for threads in ("1", "3"):
        monkeypatch.setenv("BAYES_SS_THREADS", threads)
        found.append(drawer.smoothed(0))
    assert_array_equal(*found)


def test_an_explosive_model_loses_no_digits():
    y = np.random.default_rng(0).normal(size=600)
    model = bs.LinearGaussian(design=1, transition=1.1, state_covariance=1) + bs.Irregular()
    problem = problem_for(model, y)
    drawer = drawer_of(problem, np.ones((DRAWS // 10, 1)))
    expected, _ = moments(drawer.packed, drawer.entries[0], problem.y, "smoothed")
    assert_allclose(drawer.smoothed(0)[..., 0].mean(axis=0), expected[:, 0], atol=0.3)


def test_a_regressor_that_is_nearly_constant_loses_no_digits():
    rng = np.random.default_rng(0)
    x = 3e7 + rng.normal(size=(100, 1))
    y = np.append(rng.normal(size=90), np.full(10, np.nan))
    problem = problem_for(bs.LocalLevel() + bs.Regression() + bs.Irregular(), y, x)
    drawer = drawer_of(problem, np.tile([0.01, 1.0], (DRAWS, 1)))
    assert_same_law(drawer.onward(90)[..., -2:], general_paths(drawer, 90)[..., -2:])
