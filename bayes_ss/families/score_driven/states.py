"""The moving location and size, as results report them.

Given the parameters, the past fixes both, and only a forecast or a posterior makes them uncertain.
So they are the same whether smoothed, filtered or predicted, once a backcast has all its data.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.timeline import label
from bayes_ss.errors import warn
from bayes_ss.families.score_driven.kernels.densities import NORMAL
from bayes_ss.families.score_driven.kernels.recursion import MEAN, SHAPE, SLOPES
from bayes_ss.families.score_driven.laws import LAWS
from bayes_ss.families.score_driven.moments import forecast_moments
from bayes_ss.families.score_driven.problem import ScoreProblem
from bayes_ss.results.draws import Draws
from bayes_ss.results.laws import Law, Normal, Sampled, Simulated
from bayes_ss.results.states import OBSERVED, Labels, States, parameter_coefficients


@dataclass(frozen=True, eq=False)
class ExactFirstStep(Simulated):
    """A forecast whose first quantiles are those of the observation law itself."""

    law: str
    location: float
    size: float
    shape: float
    logged: bool

    def quantile(self, probability: float) -> Array:
        values = super().quantile(probability)
        distribution = LAWS[self.law](self.shape).distribution(self.size)
        first = self.location + distribution.quantile(probability)
        values[0] = np.exp(first) if self.logged else first
        return values


class ScoreStates(States[ScoreProblem]):
    @property
    def labels(self) -> Mapping[str, Labels]:
        return dict.fromkeys(self.problem.names.values())

    @cached_property
    def _origin(self) -> int:
        """The step after the last observation. A forecast is uncertain from there on."""
        return int(np.flatnonzero(self.problem.usable[: self.first]).max(initial=-1)) + 1

    def _named(self, locations: Array, sizes: Array) -> dict[str, Array]:
        problem = self.problem
        if problem.law_type.is_located:
            sizes = sizes**0.5  # a variance is reported as a standard deviation
        found = {"location": locations, "size": sizes}
        return {name: found[key][..., None] for key, name in problem.names.items()}

    def _in_sample(self, entries: Array) -> dict[str, Array]:
        coefficients = self.problem.coefficients(entries)
        if self.kind == "smoothed":
            offsets, states, _ = self.problem.run(coefficients)[:-1].T
        else:
            offsets, states = self.problem.predictions(entries).T
        return self._named(coefficients[MEAN] + offsets, self.problem.sizes(states))

    def _at_origin(self, entries: Array) -> tuple[Array, Array]:
        coefficients = self.problem.coefficients(entries)
        return coefficients, self.problem.run(coefficients, self._origin)[-1]

    def paths(self, entries: Array, count: int, rng: np.random.Generator) -> Mapping[str, Array]:
        if not self.first:
            return {
                name: np.broadcast_to(path, (count, *path.shape))
                for name, path in self._in_sample(entries).items()
            }
        coefficients, state = self._at_origin(entries)
        steps = len(self.problem.y) - self._origin
        paths = self.problem.draw(coefficients, state, (count, steps), rng)
        if equation := self.problem.equation:
            paths[2] = equation.continued(coefficients[SLOPES], self._origin, paths[2], equation.y)
        locations, sizes, y = paths[..., self.first - self._origin :]
        return self._named(locations, sizes) | {OBSERVED: y[..., None]}

    def moments(self, entries: Array) -> Mapping[str, tuple[Array, Array]]:
        problem = self.problem
        if not self.first:
            return {name: (path, 0 * path) for name, path in self._in_sample(entries).items()}
        coefficients, state = self._at_origin(entries)
        law = problem.law_type(coefficients[SHAPE])
        steps = len(problem.y) - self._origin
        found = forecast_moments(law, problem.form, coefficients, state, steps)
        if equation := problem.equation:
            slopes = coefficients[SLOPES]
            mean, variance = found["observed"]
            found["observed"] = (
                equation.continued(slopes, self._origin, mean[None], equation.y)[0],
                equation.forecast_variances(slopes, self._origin, variance),
            )
        names = problem.names | {"observed": OBSERVED}
        skipped = self.first - self._origin
        return {
            names[key]: (mean[skipped:, None], variance[skipped:, None])
            for key, (mean, variance) in found.items()
            if key in names
        }

    def law(self, name: str, steps: Any = slice(None), logged: bool = False) -> Law:
        if name not in self._moments:
            return super().law(name, steps, logged)
        problem = self.problem
        is_normal = self.problem.law_type.code == NORMAL
        mean, variance = (values[steps] for values in self._moments[name])
        simulate: Callable[[], Array] = partial(self._simulate, name, steps)
        normal = Normal(mean, variance, simulate, logged)
        if not self.first or (is_normal and "size" not in problem.names):
            return normal
        is_next = np.arange(self.first, len(problem.y))[steps, None] == self._origin
        if logged or np.isnan(variance).any():
            drawn = Sampled(normal.draws())
            simulate = drawn.draws
            is_exact = (is_next & is_normal) if logged else ~np.isnan(variance)
            mean = np.where(is_exact, normal.mean(), drawn.mean())
            variance = np.where(is_exact, normal.sd(), drawn.sd()) ** 2
        if name != OBSERVED or not is_next.any():
            return Simulated(mean, variance, simulate)
        coefficients, state = self._at_origin(self.entries[0])
        location = float(coefficients[MEAN] + state[0])
        if problem.equation:
            location += problem.equation.regressors[self._origin] @ coefficients[SLOPES]
        size = float(problem.sizes(state[1]))
        shape = float(coefficients[SHAPE])
        return ExactFirstStep(
            mean, variance, simulate, problem.part.law, location, size, shape, logged
        )

    def observed(self, steps: Any = slice(None)) -> Law:
        self._warn_of_skipped_dates()
        if self.problem.equation:
            self.problem.equation.require_regressors_from(self._origin)
        return super().observed(steps)

    @classmethod
    def coefficient_law(cls, problem: ScoreProblem, draws: Draws) -> Law:
        return parameter_coefficients(problem, draws)

    def _warn_of_skipped_dates(self) -> None:
        """Where rows are steps, a far date given alone would pass for the next one."""
        timeline = self.problem.sample.timeline
        first = self.first
        of_events = self.problem.part._size_name == "expected_duration"
        if timeline.filled or timeline.step is None or of_events or first < 2:
            return
        index = timeline.index
        is_time = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
        gaps = np.diff(index.astype("int64") if is_time else index)
        far = np.flatnonzero(gaps > 1.5 * gaps[: first - 1].max())
        # A few weekdays show no weekend, but the calendar's own next dates are always right.
        past = replace(timeline, index=index[:first])
        regular, _ = past.future(len(index) - first)
        if len(far) and not index[first:].equals(regular):
            warn(
                f"{label(index[far[0] + 1])} is taken as one step after {label(index[far[0]])}, "
                "since each row is a step. List the dates between them too, or use "
                "fill_dates=True."
            )
