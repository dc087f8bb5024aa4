"""Carry a result's parameter values through later data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.data.sample import Sample
from bayes_ss.errors import DataError
from bayes_ss.results.draws import Draws
from bayes_ss.results.family import family_of
from bayes_ss.system.continuation import START, Continuation, last_state
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.problem import Problem

_MOST_NUMBERS = 50_000_000  # in the filtered laws of all the draws; beyond it they are not kept
_MOST_REPLAYED = 100  # additions that loading repeats one by one, for one draw
_MOST_REPLAYED_DRAWS = 12_000  # and additions times draws


def _log_likelihoods(problem: Problem, draws: Draws) -> Array:
    states = family_of(problem.parts).states
    return states.log_likelihoods(problem, draws) + problem.log_jacobian


@dataclass(frozen=True, eq=False)
class Appended:
    """``problem`` and ``draws`` are those of the estimation, and ``sample`` has all the data."""

    problem: Problem
    draws: Draws
    sample: Sample
    ends: tuple[int, ...]  # the length of the sample after each addition that loading repeats
    gain: Array  # for each draw, the log density of the added data
    start: Array | None  # for each draw, the filtered law at the last step

    @classmethod
    def nothing_to(cls, problem: Problem, draws: Draws) -> "Appended":
        entries = draws.entries(problem)
        size = len(problem.stack.start) + len(problem.stack.flat)
        has_room = len(entries) * size**2 <= _MOST_NUMBERS
        start = None
        is_plain = not (problem.latent or problem.sample.changed or problem.sample.aggregations)
        if isinstance(problem, LinearProblem) and is_plain and has_room:
            start = last_state(problem, entries)
        return cls(problem, draws, problem.sample, (), np.zeros(len(entries)), start)

    def continued(
        self, sample: Sample, picks: Any = slice(None)
    ) -> tuple[Continuation, dict[str, Array]]:
        """The problem from the last step on, and what the draws in ``picks`` need to start it."""
        assert self.start is not None
        assert isinstance(self.problem, LinearProblem)
        problem = Continuation(self.problem, sample, len(self.sample.index) - 1)
        return problem, {START: self.start[picks]}

    def with_data(self, y: Any, X: Any) -> "Appended":
        """After new observations, with a warning if they hold an effect that has no estimate."""
        sample = self.sample.with_data(y, X)
        appended, problem = self._advanced(sample)
        problem.warn_of_unestimated(sample.observed_dates(len(self.sample.index)))
        return appended

    def up_to(self, sample: Sample) -> "Appended":
        """After additions that are repeated on loading, and so have had their warnings."""
        return self._advanced(sample)[0]

    def _advanced(self, sample: Sample) -> tuple["Appended", Problem]:
        draws = self.draws
        start = None
        if self.start is None:
            problem = self.problem.rebound(sample)
            gain = _log_likelihoods(problem, draws.extended(problem))
            gain -= _log_likelihoods(self.problem, draws)
        else:
            problem, extra = self.continued(sample)
            draws = replace(draws, values={**draws.values, **extra})
            gain = self.gain + _log_likelihoods(problem, draws)
            start = last_state(problem, draws.entries(problem))
        if not np.isfinite(gain).any():
            raise DataError("The new data are impossible at these parameter values. Fit again.")
        # Repeating each addition gives the same last bit, but daily updates would slow loading.
        most = 0 if start is None else min(_MOST_REPLAYED, _MOST_REPLAYED_DRAWS // len(gain))
        ends = (*(self.ends if len(self.ends) < most else ()), len(sample.index))
        return replace(self, sample=sample, ends=ends, gain=gain, start=start), problem
