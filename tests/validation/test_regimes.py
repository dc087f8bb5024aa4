"""The search on hard data, and the sampling law of the estimates."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_ss as bs
from bayes_ss.families.regimes.search import Search

RARE = [[0.6, 0.3, 0.1], [0.02, 0.93, 0.05], [0.02, 0.08, 0.9]]
STICKY, RESTLESS = [[0.95, 0.05], [0.1, 0.9]], [[0.2, 0.8], [0.7, 0.3]]
FOUR, SLOPES = 0.85 * np.eye(4) + 0.15 / 4, [[1, 0], [-1, 0.3], [0, -0.5]]
LEVEL = bs.LocalLevel() + bs.Irregular()
X = pd.DataFrame(np.random.default_rng(0).normal([0, 5], size=(200, 2)), columns=["a", "b"])
HARD = {
    "close means": (
        bs.MarkovAutoregression(2, 2),
        {"mean": [0, 1.5], "ar": [0.6, -0.2], "sigma": 1, "transition": STICKY},
    ),
    "near a unit root": (
        bs.MarkovAutoregression(1, 2),
        {"mean": [0, 3], "ar": [0.95], "sigma": 1, "transition": STICKY},
    ),
    "restless": (
        bs.MarkovAutoregression(1, 2),
        {"mean": [0, 2.5], "ar": [0.5], "sigma": 1, "transition": RESTLESS},
    ),
    "rare regime": (
        bs.MarkovAutoregression(1, 3),
        {"mean": [-4, 0, 2], "ar": [0.5], "sigma": 0.8, "transition": RARE},
    ),
    "all switch": (
        bs.MarkovAutoregression(2, 2, switching=["mean", "ar", "sigma"]),
        {"mean": [0, 1], "ar": [[0.8, 0], [-0.3, 0.2]], "sigma": [0.7, 1.2], "transition": STICKY},
    ),
    "four regimes": (
        bs.HiddenMarkov(4),
        {"mean": [-3, 0, 0.5, 4], "sigma": [1, 0.4, 2, 1], "transition": FOUR},
    ),
    "regression": (
        bs.MarkovRegression(3),
        {"mean": [0, 1, 2], "coefficients": SLOPES, "sigma": 0.7, "transition": RARE},
    ),
    "level jumps": (
        bs.MarkovSwitching(LEVEL, 2, ["level_sigma", "irregular_sigma"]),
        {"level_sigma": [0.1, 2], "irregular_sigma": [1, 0.5], "transition": STICKY},
    ),
}


def simulated(name, seed):
    model, values = HARD[name]
    truth = model.fix(**{key if "_" in key else f"regime_{key}": v for key, v in values.items()})
    regressors = X if name == "regression" else None
    return model, truth, truth.simulate(200, regressors, random_seed=seed), regressors


def best_of_many_random_starts(problem, count):
    search = Search(problem)
    search.rng = np.random.default_rng(99)
    for _ in range(count):
        search.climb({p.name: search.random_start(p) for p in search.objective.problem.free})
    return search.highest().value


@pytest.mark.parametrize("name", HARD)
def test_fit_finds_what_150_random_starts_find(name):
    gaps = []
    for seed in range(10):
        model, truth, y, regressors = simulated(name, seed)
        # Only the height of the maximum is judged, whatever the fit says of its edges.
        with warnings.catch_warnings(action="ignore", category=bs.ConvergenceWarning):
            fit = model.fit(y, regressors)
        assert fit.loglike >= truth.fit(y, regressors).loglike
        gaps.append(best_of_many_random_starts(fit._problem, 150) - fit.loglike)
    print(name, np.round(gaps, 2))
    assert np.sum(np.array(gaps) > 0.01) <= 1
    assert max(gaps) < 1


def test_twice_the_gain_over_the_truth_is_chi_square():
    """This ties the simulator, the likelihood and the search together."""
    truth = bs.MarkovAutoregression(2, 2, [0, 4], [0.6, -0.2], 1, STICKY)
    series = (truth.simulate(600, random_seed=seed) for seed in range(100))
    gains = [bs.MarkovAutoregression(2, 2).fit(y).loglike - truth.fit(y).loglike for y in series]
    assert 2 * np.mean(gains) == pytest.approx(7, abs=3 * np.sqrt(14 / 100))
