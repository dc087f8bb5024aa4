"""Forecasts and replicates of a model whose matrices depend on its past, in any family."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.timeline import dates
from bayes_ss.errors import warn
from bayes_ss.results.draws import Draws
from bayes_ss.results.laws import Law
from bayes_ss.results.states import OBSERVED, Labels, States
from bayes_ss.system.feedback import feed_back, feedback_start
from bayes_ss.system.problem import Problem
from bayes_ss.system.state_problem import StateProblem
from bayes_ss.system.what_if import reporting_start, with_known_start

_TAIL = 0.1  # a mean that lies further out misleads


class FeedbackStates(States[Problem]):
    """A forecast that feeds on itself is not normal, so it has only paths."""

    def __init__(self, kind: type[States[Any]], problem: Problem, draws: Draws, first: int) -> None:
        """``kind`` is the family's own class, which draws them from the last observed lags on."""
        super().__init__(problem, draws, "smoothed", first)
        self._begin = max(min(first, feedback_start(problem)), 1)
        self._without_feedback = kind(problem, draws, "smoothed", self._begin)

    @property
    def labels(self) -> Mapping[str, Labels]:
        return self._without_feedback.labels

    def all_paths(self) -> Mapping[str, Array]:
        drawn = self._without_feedback.at(self.draws).all_paths()
        paths = {name: np.array(values) for name, values in drawn.items()}
        rng = np.random.default_rng([self.draws.seed, 10])
        feed_back(self.problem, paths, paths[OBSERVED], self.entries, self._begin, rng)
        return {name: values[:, self.first - self._begin :] for name, values in paths.items()}


def warn_if_explosive(law: Law, index: pd.Index) -> None:
    """Of a forecast at these dates."""
    mean = law.mean()
    is_astray = (mean < law.quantile(_TAIL)) | (mean > law.quantile(1 - _TAIL))
    if is_astray.any():
        warn(
            f"At {dates(index[is_astray.any(axis=1)])} rare vast values decide the forecast's mean "
            "and sd, since some paths explode as they feed on themselves. Use its median and "
            "interval, or fewer steps."
        )


def replicates_with_feedback(kind: type[States[Any]], problem: Problem, draws: Draws) -> Array:
    """Each is a forecast from the first lags, and from first states drawn given the data."""
    assert isinstance(problem, StateProblem)
    lacking = np.any([block.unknown for block in problem.blocks if block.lags], axis=0)
    first = int(lacking.argmin())
    values = problem.sample.values.copy()
    values[first:] = np.nan
    started = with_known_start(problem.rebound(replace(problem.sample, values=values), first))
    smoothed = kind(reporting_start(problem), draws).all_paths()
    start = {name: smoothed[name][:, 0] for name in started.parameters.keys() - problem.parameters}
    afresh = replace(draws, values={**draws.values, **start}, seed=draws.seed + 1)
    later = FeedbackStates(kind, started, afresh, first).all_paths()[OBSERVED]
    given = np.tile(problem.sample.transformed[:first], (len(later), 1, 1))
    return np.concatenate([given, later], axis=1)
