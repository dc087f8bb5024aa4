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


class Learnt(NamedTuple):
    """A row for each step. Variances of the states include what the parameters add."""

    points: Array
    point_variances: Array
    states: Array
    state_variances: Array
    residuals: Array
    log_densities: Array


class DualFilter:
    def __init__(self, equations: Equations, coordinates: Any, is_angle: Any) -> None:
        self.equations, self.coordinates, self.is_angle = equations, coordinates, is_angle
        self.filter = GaussianFilter(equations, "extended", None, is_angle)
        count, size = len(coordinates), self.filter.packed_size
        # The carry: the predicted state and its derivatives, the estimate and its precision.
        self._state, self._slopes = inputs(size), inputs(count, size)
        self._point, self._precision = inputs(count), symmetric_inputs(count)
        self._prior, self._forgetting = inputs(count), inputs(1)[0]
        self._program = self._build()

    def _at(self, outputs: Array, state: Array, slopes: Array, point: Array) -> list[Array]:
        """Expressions in the carried state and the parameters, and their total derivatives."""
        free = self.equations.parameters[[c.entry for c in self.coordinates]]
        values = [c.value(u, exp) for c, u in zip(self.coordinates, self._point, strict=True)]
        outputs, variables = Function(free, outputs)(flat(values)), flat(self._state, self._point)
        directions = np.hstack([self._slopes, np.eye(len(point)).astype(object)])
        both = np.vstack([outputs, push_forward(outputs, variables, directions)])
        both = Function(flat(variables, self._slopes), both)(flat(state, point, slopes))
        return [both[0], both[1:]]

    def _scoring(self, prediction: Moments, slopes: Moments, score: Array) -> tuple[Array, Array]:
        """The new precision, and the change in the estimate."""
        # Forgetting leads back to the first precision, so that a quiet spell cannot empty it.
        kept = self._forgetting * self._precision + (1 - self._forgetting) * np.diag(self._prior)
        precision = kept + normal_information(prediction.covariance, *slopes, self.equations.seen)
        change = Root.of(precision).divide(score)
        # One wild error must not throw a logarithm or a logit far.
        bounded = change[[c.is_bounded for c in self.coordinates]]
        return precision, change / reduce(maximum, each(absolute, bounded), 1.0)

    def _build(self) -> Program:
        method, equations, point = self.filter, self.equations, self._point
        size, series, carried = method.size, len(equations.y), (self._state, self._slopes)
        start = self._at(method.start().packed, *carried, point)
        is_first = equal(equations.known[0], 0.0)
        state, slopes = (each(switch, is_first, *pair) for pair in zip(start, carried, strict=True))

        update = method.update(law := Moments.unpacked(self._state, size))
        outputs = flat(
            update.errors.log_densities.sum(), update.filtered.packed, update.prediction.packed
        )
        (_, filtered, expected), (score, slopes, shifts) = (
            np.split(part, [1, 1 + method.packed_size], axis=-1)
            for part in self._at(outputs, state, slopes, point)
        )
        prediction, moves = Moments.unpacked(expected, series), Moments.unpacked(shifts, series)
        precision, change = self._scoring(prediction, moves, score[:, 0])
        filtered[:size] += change @ slopes[:, :size]
        following = self._at(method.predict(law).moments.packed, filtered, slopes, point + change)

        before, after = Root.of(self._precision), Root.of(precision)
        errors = Errors.of(
            wrapped(equations.y - prediction.mean, self.is_angle),
            prediction.covariance + gram(before.solve(moves.mean).T),
            equations.seen,
        )
        spread = Moments.unpacked(filtered, size).covariance + gram(after.solve(slopes[:, :size]).T)
        variances = after.divide(np.eye(len(point)).astype(object)).diagonal()
        learnt = Learnt(point + change, variances, filtered[:size], spread.diagonal(), *errors[1:])
        self._ends = np.cumsum([len(part) for part in learnt])[:-1]
        return Program(
            flat(*following, learnt.points, lower(precision), *learnt),
            flat(equations.parameters, self._prior, self._forgetting),
            equations.row,
            flat(*carried, point, lower(self._precision)),
        )

    def first_carry(self, point: Array, precisions: Array) -> Array:
        unused = np.zeros(self._state.size + self._slopes.size)
        return np.concatenate([unused, point, lower(np.diag(precisions))])

    def run(self, constants: Array, rows: Array, carry: Array) -> tuple[Array, Learnt]:
        """``constants`` are the entries, the first precisions and the forgetting factor."""
        carry, out = self._program.scan(constants, rows, carry)
        return carry, Learnt(*np.hsplit(out, self._ends))
