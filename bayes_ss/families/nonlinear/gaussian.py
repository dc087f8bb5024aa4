"""The extended, unscented and central-difference filters, and their smoothers.

Each takes the state to be normal, and replaces a function of it by a linear one plus noise. They
differ only in how they do that. A whole step is recorded as a tape, so its exact gradient needs no
formulas of its own.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError
from bayes_ss.families.nonlinear.equations import Equation, Equations, Errors, wrapped
from bayes_ss.tape.algebra import Root, gram, lower, symmetric, symmetric_inputs
from bayes_ss.tape.derivatives import pull_back
from bayes_ss.tape.program import Program
from bayes_ss.tape.symbols import (
    depends,
    each,
    equal,
    flat,
    inputs,
    is_finite,
    switch,
)

GAUSSIAN_FILTERS = ("extended", "unscented", "central_difference")


class Moments(NamedTuple):
    mean: Array
    covariance: Array

    @classmethod
    def inputs(cls, size: int) -> "Moments":
        return cls(inputs(size), symmetric_inputs(size))

    @classmethod
    def unpacked(cls, values: Array, size: int) -> "Moments":
        return cls(values[..., :size], symmetric(values[..., size:]))

    @property
    def packed(self) -> Array:
        return np.concatenate([self.mean, lower(self.covariance)], axis=-1)


class Linearization(NamedTuple):
    """``mean + loadings @ z + noise``, where the state is its own mean plus ``root @ z``."""

    root: Array
    mean: Array
    loadings: Array
    linearization_error: Array  # the covariance of what a line leaves out
    disturbance: Array  # and that of the equation's own noise

    @property
    def noise(self) -> Array:
        return self.linearization_error + self.disturbance

    @property
    def moments(self) -> Moments:
        return Moments(self.mean, gram(self.loadings) + self.noise)

    def gain(self, variance: Root) -> Array:
        """The regression of the state on the value."""
        return variance.divide(self.loadings @ self.root.T).T

    def remainder(self, gain: Array) -> Array:
        """The state's covariance given the value, in Joseph's form: nothing cancels in it."""
        return gram(self.root - gain @ self.loadings) + gram(gain, self.noise)


class Update(NamedTuple):
    filtered: Moments
    prediction: Moments  # of the observations
    errors: Errors


class SigmaPoints(NamedTuple):
    """Two lie on each axis of the state's law, ``distance`` standard deviations from its mean."""

    distance: float
    axis_weight: float  # the weight, in the covariance, of the curvature along each axis
    total_weight: float  # and of the sum of those

    @classmethod
    def of(cls, kind: str, size: int, scaling: Sequence[float] | None) -> "SigmaPoints | None":
        if kind == "extended":
            return None
        if kind == "central_difference":  # Stirling's formula, with a normal's kurtosis
            return cls(3**0.5, 2.0, 0.0)
        alpha, beta, kappa = scaling or (1.0, 0.0, max(3.0 - size, 0.0))
        square = alpha**2 * (size + kappa)
        if square <= 0 or alpha**2 * kappa + size * beta < 0:
            raise ModelError(
                f"scaling={scaling} can give a negative variance. With {size} states, both "
                f"alpha**2 * ({size} + kappa) and alpha**2 * kappa + {size} * beta must be "
                "positive."
            )
        return cls(square**0.5, square, beta - alpha**2)


def _checked(values: Array, covariance: Array) -> Array:
    """NaN, if the matrix is not a covariance."""
    return values + switch(is_finite(Root.of(covariance, True).factor.trace()), 0.0, np.nan)


class GaussianFilter:
    def __init__(
        self,
        equations: Equations,
        kind: str,
        scaling: Sequence[float] | None,
        is_angle: tuple[bool, ...],
    ) -> None:
        assert isinstance(equations.observation, Equation)
        assert isinstance(equations.transition, Equation)
        equations.require_small(kind)
        self.equations = equations
        self.observation = equations.observation
        self.transition = equations.transition
        self.size = len(equations.state)
        self.is_angle = is_angle
        self.points = SigmaPoints.of(kind, self.size, scaling)
        self.packed_size = self.size * (self.size + 3) // 2

    def linearized(self, equation: Equation, state: Moments) -> Linearization:
        root = Root.of(state.covariance).factor
        centre = equation.mean(state.mean)
        noise = equation.covariance(state.mean)
        if self.points is None:
            loadings = equation.slopes(state.mean) @ root
            return Linearization(root, _checked(centre, noise), loadings, 0 * noise, noise)
        distance, axis_weight, total_weight = self.points
        is_angle = self.is_angle if equation is self.observation else False
        sides = [state.mean + side * distance * root.T for side in (1, -1)]

        def differences(points: Array) -> Array:
            values = np.array([equation.mean(point) for point in points])
            return wrapped(values - centre, is_angle).T

        up, down = map(differences, sides)
        curvatures = (up + down) / (2 * distance**2)
        shift = curvatures.sum(axis=1)
        if depends(equation.covariance.value, self.equations.state):
            around = sum(equation.covariance(point) - noise for point in np.vstack(sides))
            noise = noise + around / (2 * distance**2)
        linearization_error = axis_weight * gram(curvatures) + total_weight * gram(shift[:, None])
        mean = _checked(centre + shift, noise)
        loadings = (up - down) / (2 * distance)
        return Linearization(root, mean, loadings, linearization_error, noise)

    def start(self) -> Moments:
        initial = self.equations.initial
        covariance = symmetric(lower(initial.covariance.value))
        return Moments(_checked(initial.mean.value, covariance), covariance)

    def update(self, state: Moments) -> Update:
        linear = self.linearized(self.observation, state)
        seen = self.equations.seen
        errors = wrapped(self.equations.y - linear.mean, self.is_angle)
        prediction = linear.moments
        found = Errors.of(errors, prediction.covariance, seen)
        masked = linear._replace(
            loadings=each(switch, seen[:, None], linear.loadings, 0.0),
            linearization_error=0 * linear.linearization_error,
            disturbance=each(switch, np.outer(seen, seen), linear.noise, 0.0),
        )
        gain = masked.gain(found.root)
        mean = state.mean + gain @ each(switch, seen, errors, 0.0)
        return Update(Moments(mean, masked.remainder(gain)), prediction, found)

    def predict(self, state: Moments) -> Linearization:
        return self.linearized(self.transition, state)

    @cached_property
    def _step(self) -> tuple[Array, Array, Update, Array]:
        """The carry, the predicted state, its update, and the next carry."""
        carry = inputs(self.packed_size)
        is_first = equal(self.equations.known[0], 0.0)
        predicted = each(switch, is_first, self.start().packed, carry)
        update = self.update(Moments.unpacked(predicted, self.size))
        return carry, predicted, update, self.predict(update.filtered).moments.packed

    @cached_property
    def _forward(self) -> Program:
        carry, predicted, (filtered, _, errors), following = self._step
        reported = predicted, filtered.packed, errors.standardized, errors.log_densities
        return self.equations.program(flat(following, *reported), carry=carry)

    @cached_property
    def _backward(self) -> Program:
        """Carries the slopes for the next step's prediction, and the gradient so far."""
        carry, _, update, following = self._step
        parameters = self.equations.parameters
        later = inputs(len(carry))
        total = inputs(len(parameters))
        outputs = flat(following, update.errors.log_densities.sum())
        slopes = pull_back(outputs, flat(carry, parameters), flat(later, 1.0))
        slopes[len(carry) :] += total
        return self.equations.program(slopes, carry, flat(later, total))

    def run(self, entries: Array, rows: Array) -> "Filtered":
        size = self.packed_size
        _, outputs = self._forward.scan(entries, rows, np.zeros(size))
        predicted, filtered, by_series = np.hsplit(outputs, [size, 2 * size])
        residuals, log_densities = np.hsplit(by_series, 2)
        return Filtered(predicted, filtered, residuals, log_densities)

    def gradient(self, entries: Array, rows: Array, run: "Filtered") -> Array:
        carry = np.zeros(self.packed_size + len(entries))
        rows = np.hstack([rows, run.predicted])[::-1]
        carry, _ = self._backward.scan(entries, rows, carry)
        return carry[self.packed_size :]

    @cached_property
    def _backward_regression(self) -> tuple[Moments, Array, Array, Array]:
        """A filtered state, the mean of the next, the regression on that and what it leaves."""
        filtered = Moments.inputs(self.size)
        linear = self.predict(filtered)
        gain = linear.gain(Root.of(linear.moments.covariance))
        return filtered, linear.mean, gain, linear.remainder(gain)

    @cached_property
    def _smoother(self) -> Program:
        filtered, expected, gain, remainder = self._backward_regression
        later = Moments.inputs(self.size)
        mean = filtered.mean + gain @ (later.mean - expected)
        smoothed = Moments(mean, remainder + gram(gain, later.covariance)).packed
        return self.equations.program([smoothed, smoothed], filtered.packed, later.packed)

    def smooth(self, entries: Array, rows: Array, filtered: Array) -> Array:
        """By Rauch, Tung and Striebel's recursion."""
        backwards = np.hstack([rows, filtered])[-2::-1]
        _, earlier = self._smoother.scan(entries, backwards, filtered[-1])
        return np.vstack([earlier[::-1], filtered[-1]])

    @cached_property
    def _path_sampler(self) -> Program:
        filtered, expected, gain, remainder = self._backward_regression
        later, shocks = inputs(2, self.size)
        state = filtered.mean + gain @ (later - expected) + Root.of(remainder).factor @ shocks
        return self.equations.program([state, state], filtered.packed, later, shocks)

    @cached_property
    def _sampler(self) -> Program:
        law = Moments.inputs(self.size)
        shocks = inputs(self.size)
        state = law.mean + Root.of(law.covariance).factor @ shocks
        return Program(state, flat(), law.packed, own=shocks)

    def draws(self, laws: Array, count: int, rng: np.random.Generator) -> Array:
        """From each step's law on its own, as (step, state, lane)."""
        shocks = rng.standard_normal((len(laws), self.size, count))
        return self._sampler.scan_lanes(np.zeros(0), laws, shocks)

    def paths(
        self, entries: Array, rows: Array, filtered: Array, count: int, rng: np.random.Generator
    ) -> Array:
        """Joint draws, whose moments are the smoother's."""
        last = self.draws(filtered[-1:], count, rng)
        rows = np.hstack([rows, filtered])[-2::-1]
        shocks = rng.standard_normal((len(rows), self.size, count))
        earlier = self._path_sampler.scan_lanes(entries, rows, shocks, last[0])
        return np.concatenate([earlier[::-1], last])

    @cached_property
    def _signal(self) -> Program:
        state = Moments.inputs(self.size)
        linear = self.linearized(self.observation, state)
        variances = (gram(linear.loadings) + linear.linearization_error).diagonal()
        return self.equations.program([linear.mean, variances], state.packed)

    def signal(self, entries: Array, rows: Array, laws: Array) -> list[Array]:
        """The means and variances of the observation function."""
        _, moments = self._signal.scan(entries, np.hstack([rows, laws]))
        return np.hsplit(moments, 2)


class Filtered(NamedTuple):
    """A row for each step. The laws of the state are packed ``Moments``."""

    predicted: Array
    filtered: Array
    residuals: Array
    log_densities: Array
