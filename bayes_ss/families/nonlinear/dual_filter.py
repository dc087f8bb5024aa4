"""The dual extended filter: one filter for the state, and beside it one for the parameters.

The second learns from each one-step error, through the derivatives of the first with respect to
the parameters, which are carried along in time. Its step is Fisher scoring. For parameters of the
means that is a Kalman update, and it also learns variances, which such an update cannot.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.custom import LinearGaussian
from bayes_ss.errors import ModelError
from bayes_ss.families.nonlinear.equations import Equations, Errors, wrapped
from bayes_ss.families.nonlinear.gaussian import GaussianFilter, Moments
from bayes_ss.families.nonlinear.problem import NonlinearProblem
from bayes_ss.families.nonlinear.proposals import normal_information
from bayes_ss.results.states import Labels
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.problem import Problem
from bayes_ss.tape.algebra import Root, gram, lower, symmetric_inputs
from bayes_ss.tape.derivatives import push_forward
from bayes_ss.tape.program import Program
from bayes_ss.tape.symbols import (
    Function,
    absolute,
    each,
    equal,
    exp,
    flat,
    inputs,
    maximum,
    switch,
)

Carry = TypeVar("Carry")


class Coordinate(NamedTuple):
    """A base coordinate of a parameter. Bounds make its point a logarithm or a logit."""

    lower: float
    upper: float

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper]).any())

    def value(self, point: Any, exp: Any = np.exp) -> Any:
        if np.isfinite(self.upper - self.lower):
            return self.lower + (self.upper - self.lower) / (1 + exp(-point))
        if np.isfinite(self.lower):
            return self.lower + exp(point)
        return self.upper - exp(-point) if self.is_bounded else point

    def point(self, value: float) -> float:
        gaps = np.array([value - self.lower, self.upper - value])
        logs = np.log(np.where(np.isfinite(gaps), gaps, 1))
        return float(logs[0] - logs[1]) if self.is_bounded else value


class Tracked:
    """The free parameters as one unbounded point, and its first law."""

    def __init__(self, problem: Problem) -> None:
        self.places = {}  # of each parameter in the point
        self.coordinates: list[Coordinate] = []
        points: list[float] = []
        precisions = []
        of_components = {  # which have no start of the user's
            parameter
            for block in problem.blocks
            if isinstance(problem, LinearProblem)
            and not isinstance(problem.parts[block.context.name], LinearGaussian)
            for parameter in block.parameters
        }
        for parameter in problem.free:
            guess = problem.guesses[parameter.name]
            count = len(parameter.varying)
            coordinate = Coordinate(parameter.domain.lower, parameter.domain.upper)
            self.places[parameter] = slice(len(points), len(points) + count)
            self.coordinates += [coordinate] * count
            starts = np.broadcast_to(np.ravel(guess.starts[0]), count)
            units = np.broadcast_to(np.ravel(guess.unit), count)
            if parameter.is_scale and parameter in of_components:
                starts = units  # too small a sigma would trust the first data too much, for long
            for start, unit in zip(starts, units, strict=True):
                if not coordinate.lower < start < coordinate.upper:
                    raise ModelError(
                        f"{parameter.name} starts on its bound. Give it another start."
                    )
                points.append(coordinate.point(start))
                precisions.append(1.0 if coordinate.is_bounded else unit**-2.0)
        self.first_point = np.array(points)
        self.first_precisions = np.array(precisions)
        self.is_bounded = np.array([coordinate.is_bounded for coordinate in self.coordinates])

    def value(self, parameter: ModelParameter, points: Array) -> Array:
        """From its own coordinates, along the last axis."""
        base = self.coordinates[self.places[parameter].start].value(points)
        return parameter.domain.from_base(np, base, parameter.shape)

    def values(self, points: Array) -> dict[str, Array]:
        return {p.name: self.value(p, points[..., where]) for p, where in self.places.items()}


class DualRun(NamedTuple):
    """A row for each step. Variances of the states include what the parameters add."""

    points: Array
    point_covariances: Array  # flattened
    states: Array
    state_variances: Array
    residuals: Array
    log_densities: Array


class DualMethod(Protocol[Carry]):
    """A dual filter that is bound to data."""

    @property
    def labels(self) -> Mapping[str, Labels]:
        """Of the components."""

    def by_name(self, values: Array) -> Mapping[str, Array]:
        """The columns of a run's states that each component has."""

    def run(self, first: int, carry: Carry | None) -> tuple[Carry, DualRun]:
        """From the step ``first`` on, with what an earlier run left, or None at the start."""


class DualFilter:
    def __init__(
        self,
        equations: Equations,
        entries: tuple[int, ...],
        coordinates: tuple[Coordinate, ...],
        is_angle: tuple[bool, ...],
    ) -> None:
        """``entries`` says where each coordinate's parameter lies among those of the equations."""
        self.equations = equations
        self.entries = entries
        self.coordinates = coordinates
        self.is_angle = is_angle
        self.filter = GaussianFilter(equations, "extended", None, is_angle)
        count = len(coordinates)
        size = self.filter.packed_size
        # The carry: the predicted state and its derivatives, the estimate and its precision.
        self._state = inputs(size)
        self._slopes = inputs(count, size)
        self._point = inputs(count)
        self._precision = symmetric_inputs(count)
        self._prior = inputs(count)
        self._forgetting = inputs(1)[0]
        self._program = self._build()

    def _at(self, outputs: Array, state: Array, slopes: Array, point: Array) -> list[Array]:
        """Expressions in the carried state and the parameters, and their total derivatives."""
        free = self.equations.parameters[list(self.entries)]
        values = [c.value(u, exp) for c, u in zip(self.coordinates, self._point, strict=True)]
        outputs = Function(free, outputs)(flat(values))
        variables = flat(self._state, self._point)
        directions = np.hstack([self._slopes, np.eye(len(point)).astype(object)])
        both = np.vstack([outputs, push_forward(outputs, variables, directions)])
        both = Function(flat(variables, self._slopes), both)(flat(state, point, slopes))
        return [both[0], both[1:]]

    def _scoring(self, prediction: Moments, slopes: Moments, score: Array) -> tuple[Array, Array]:
        """The new precision, and the change in the estimate."""
        # Forgetting leads back to the first precision, so that a quiet spell cannot empty it.
        kept = self._forgetting * self._precision + (1 - self._forgetting) * np.diag(self._prior)
        seen = self.equations.seen
        information = normal_information(
            prediction.covariance, slopes.mean, slopes.covariance, seen
        )
        precision = kept + information
        change = Root.of(precision).divide(score)
        # One wild error must not throw a logarithm or a logit far.
        bounded = change[[c.is_bounded for c in self.coordinates]]
        return precision, change / reduce(maximum, each(absolute, bounded), 1.0)

    def _build(self) -> Program:
        method = self.filter
        equations = self.equations
        point = self._point
        size = method.size
        series = len(equations.y)
        carried = (self._state, self._slopes)
        start = self._at(method.start().packed, *carried, point)
        is_first = equal(equations.known[0], 0.0)
        state, slopes = (each(switch, is_first, *pair) for pair in zip(start, carried, strict=True))

        law = Moments.unpacked(self._state, size)
        update = method.update(law)
        outputs = flat(
            update.errors.log_densities.sum(), update.filtered.packed, update.prediction.packed
        )
        values, derivatives = self._at(outputs, state, slopes, point)
        ends = [1, 1 + method.packed_size]
        _, filtered, expected = np.split(values, ends)
        score, slopes, expected_slopes = np.split(derivatives, ends, axis=1)
        prediction = Moments.unpacked(expected, series)
        prediction_slopes = Moments.unpacked(expected_slopes, series)
        precision, change = self._scoring(prediction, prediction_slopes, score[:, 0])
        filtered[:size] += change @ slopes[:, :size]
        following = self._at(method.predict(law).moments.packed, filtered, slopes, point + change)

        before = Root.of(self._precision)
        after = Root.of(precision)
        errors = Errors.of(
            wrapped(equations.y - prediction.mean, self.is_angle),
            prediction.covariance + gram(before.solve(prediction_slopes.mean).T),
            equations.seen,
        )
        from_parameters = gram(after.solve(slopes[:, :size]).T)
        covariance = Moments.unpacked(filtered, size).covariance + from_parameters
        point_covariance = after.divide(np.eye(len(point)).astype(object))
        run = DualRun(
            points=point + change,
            point_covariances=point_covariance.ravel(),
            states=filtered[:size],
            state_variances=covariance.diagonal(),
            residuals=errors.standardized,
            log_densities=errors.log_densities,
        )
        self._ends = np.cumsum([len(part) for part in run])[:-1]
        return Program(
            flat(*following, run.points, lower(precision), *run),
            flat(equations.parameters, self._prior, self._forgetting),
            equations.row,
            flat(*carried, point, lower(self._precision)),
        )

    def first_carry(self, point: Array, precisions: Array) -> Array:
        unused = np.zeros(self._state.size + self._slopes.size)
        return np.concatenate([unused, point, lower(np.diag(precisions))])

    def run(self, constants: Array, rows: Array, carry: Array) -> tuple[Array, DualRun]:
        """``constants`` are the entries, the first precisions and the forgetting factor."""
        carry, out = self._program.scan(constants, rows, carry)
        return carry, DualRun(*np.hsplit(out, self._ends))


class NonlinearDualFilter:
    def __init__(self, problem: NonlinearProblem, tracked: Tracked, forgetting: float) -> None:
        self.problem = problem
        self.tracked = tracked
        stack = problem.stack
        places = [stack.feeds[p.name.removeprefix(f"{problem.name}_")][0] for p in problem.free]
        entries = tuple(entry for where in places for entry in range(where.start, where.stop))
        coordinates = tuple(tracked.coordinates)
        self._filter = problem.equations.build(DualFilter, entries, coordinates, problem.is_angle)
        fixed = stack.entries(problem.arbitrary_values())
        self._constants = np.concatenate([fixed, tracked.first_precisions, [forgetting]])

    @property
    def labels(self) -> Mapping[str, Labels]:
        return dict.fromkeys(self.problem.state_names)

    def by_name(self, values: Array) -> Mapping[str, Array]:
        return {name: values[:, [j]] for j, name in enumerate(self.labels)}

    def run(self, first: int, carry: Array | None) -> tuple[Array, DualRun]:
        if carry is None:
            carry = self._filter.first_carry(
                self.tracked.first_point, self.tracked.first_precisions
            )
        carry, run = self._filter.run(self._constants, self.problem.rows[first:], carry)
        points = np.where(
            np.isfinite(np.hstack(run)).all(axis=1, keepdims=True), run.points, np.nan
        )
        return carry, run._replace(
            points=points, residuals=self.problem.in_data_order(run.residuals)
        )
