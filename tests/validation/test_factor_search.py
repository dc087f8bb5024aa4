"""The default search of large factor models, beside a far longer one."""

import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import bayes_ss as bs
from bayes_ss.classical.climbs import escape
from bayes_ss.classical.informed import informed_starts
from bayes_ss.classical.objective import Objective
from bayes_ss.classical.starts import switches
from bayes_ss.components import factor_starts
from bayes_ss.components.factor_peaks import FactorPeak, climbed, random_guesses, regressed_on
from bayes_ss.results.family import problem_for
from tests.validation.panels import cases, later_cases


def random_starts(panel):
    """Each factor is a random series: 24 such starts as they are, and the best of 200 after EM."""
    guesses = random_guesses(panel, 224, np.random.default_rng(1))
    plain = [
        FactorPeak(0, regressed_on(panel, own[..., None]).take(0), own) for own in guesses[:24]
    ]
    return plain + [
        peak for i in range(24, 224, 50) for peak in climbed(panel, guesses[i : i + 50], [])[:3]
    ]


def longer_search(model, y):
    """The exact likelihood is climbed from every start, and then with each small sigma switched."""
    with patch.object(factor_starts, "factor_peaks", random_starts):
        objective = Objective(problem_for(model, y, None, None))
        starts = informed_starts(objective)
    peaks = [objective.climb(start.point, 1e-3, start.inverse) for start in starts]
    best = max(peaks, key=lambda peak: peak.value)
    moves = switches(objective, best, best.point)
    peaks += [objective.climb(point, 1e-3) for point in moves]
    best = max(peaks, key=lambda peak: peak.value)
    return escape(objective, objective.climb(best.point, 1e-6, best.inverse)).value


@pytest.mark.parametrize("chosen", [cases, later_cases])
def test_fit_is_near_the_longer_search_or_warns(chosen):
    rows = {}
    for title, model, y in chosen():
        with warnings.catch_warnings(record=True, action="always") as caught:
            loglike = model.fit(y).loglike
        has_warned = any(own.category is bs.ConvergenceWarning for own in caught)
        rows[title] = longer_search(model, y) - loglike, has_warned
    table = pd.DataFrame(rows.values(), rows, ["gap", "has_warned"])
    print(f"\n{len(table)} models\n", table[(table["gap"] > 0.01) | table["has_warned"]])
    assert not ((table["gap"] > 2) & ~table["has_warned"]).any()
