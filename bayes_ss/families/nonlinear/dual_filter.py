"""The dual extended filter: one filter for the state, and beside it one for the parameters.

The second learns from each one-step error, through the derivatives of the first with respect to
the parameters, which are carried along in time. Its step is Fisher scoring. For parameters of the
means that is a Kalman update, and it also learns variances, which such an update cannot.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.nonlinear.equations import Equations, Errors, wrapped
from bayes_ss.families.nonlinear.gaussian import GaussianFilter, Moments
from bayes_ss.families.nonlinear.proposals import normal_information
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


class Coordinate(NamedTuple):
    """An element of a parameter. Bounds make its coordinate a logarithm or a logit."""

    entry: int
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


class DualRun(NamedTuple):
    """A row for each step. Variances of the states include what the parameters add."""

    points: Array
    point_variances: Array
    states: Array
    state_variances: Array
    residuals: Array
    log_densities: Array


class DualFilter:
    def __init__(
        self, equations: Equations, coordinates: tuple[Coordinate, ...], is_angle: tuple[bool, ...]
    ) -> None:
        self.equations = equations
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
        free = self.equations.parameters[[c.entry for c in self.coordinates]]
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
            point_variances=point_covariance.diagonal(),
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
