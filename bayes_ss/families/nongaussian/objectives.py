"""The likelihoods under a law that an ordinary ascent cannot climb."""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.objective import Objective, Peak
from bayes_ss.classical.search import Maximum
from bayes_ss.families.nongaussian.importance import Approximation, Importance
from bayes_ss.families.nongaussian.problem import LawProblem
from bayes_ss.kalman.likelihood import GRADIENT
from bayes_ss.system.problem import Evaluated

_STEP = 1e-4  # of a coordinate, for differences
# The likelihood has a step where it falls this much within this share of each coordinate.
_DROP = 0.02
_NEAR = 1e-3


class SimulatedObjective(Objective):
    """The same random numbers and resamplings serve every point, so the surface is smooth."""

    def __init__(self, problem: LawProblem, laplace: Maximum, particles: int, seed: int) -> None:
        held = {int(j): laplace.point[j] for j in np.flatnonzero(laplace.on_boundary)}
        super().__init__(problem, held=held)
        self._law_problem = problem
        self._particles = particles
        self._seed = seed
        self._first_run = Importance(self._approximation(laplace.point), particles, seed).run

    def _approximation(self, point: Array) -> Approximation:
        return Approximation(self._law_problem, self.stack.entries(self.coordinates.values(point)))

    def _log_ratio(self, point: Array) -> float:
        approximation = self._approximation(point)
        return Importance(approximation, self._particles, self._seed, self._first_run).log_ratio

    def evaluate(self, point: Array, options: int) -> Evaluated:
        value, scale, gradient = super().evaluate(point, options)
        if not np.isfinite(value):
            return value, scale, gradient
        point = self.pinned(point)
        if options & GRADIENT:
            for j in np.flatnonzero(~self.held):
                step = _STEP * np.eye(len(point))[j]
                change = self._log_ratio(point + step) - self._log_ratio(point - step)
                gradient[j] += change / (2 * _STEP)
        return value + self._log_ratio(point), scale, gradient


class SteppedObjective(Objective):
    """With heavy tails Laplace's likelihood has steps, where the states change to another mode.

    An ascent stops at one, since it would otherwise creep along the edge for hundreds of trials.
    """

    _top: tuple[float, Array] | None = None  # of the ascent under way

    def ascend(
        self, point: Array, tolerance: float, inverse: Array | None, held: Array, options: int
    ) -> Peak:
        self._top = -np.inf, point
        try:
            return super().ascend(point, tolerance, inverse, held, options)
        except _AtStep:
            height, top = self._top
            return Peak(height, top, False, None, [height])
        finally:
            self._top = None

    def evaluate(self, point: Array, options: int) -> Evaluated:
        value, scale, gradient = super().evaluate(point, options)
        if self._top:
            height, top = self._top
            if value > height:
                self._top = value, point.copy()
            elif value < height - _DROP and np.allclose(point, top, _NEAR, _NEAR**2):
                raise _AtStep
        return value, scale, gradient


class _AtStep(Exception):
    pass
