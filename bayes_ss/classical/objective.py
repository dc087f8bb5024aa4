"""The log-likelihood as the optimiser sees it, and one ascent of it."""

from collections.abc import Mapping
from functools import cached_property
from itertools import chain
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical import bfgs
from bayes_ss.classical.coordinates import Coordinates
from bayes_ss.kalman.likelihood import CONCENTRATE, GRADIENT, LOG_LIKELIHOOD
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.problem import Problem, TapedLikelihood
from bayes_ss.tape.recording import Tape, record

_VARIANCES = ("H", "Q", "P1")


class _Prepared(NamedTuple):
    """What all the objectives of one problem share."""

    coordinates: Coordinates
    tape: Tape | None
    has_common_scale: bool


_prepared: WeakKeyDictionary[Problem, _Prepared] = WeakKeyDictionary()


def _has_common_scale(problem: Problem) -> bool:
    """Whether scaling every sigma scales every variance, and nothing else."""
    stack = problem.stack
    values = problem.arbitrary_values()
    constants = chain.from_iterable(stack.constants)
    if any(link.matrix in (*_VARIANCES, "s") and len(link.weight) for link in constants):
        return False
    doubled = {p.name: values[p.name] * (2 if p.is_scale else 1) for p in stack.free}
    before, after = stack.entries(values), stack.entries(doubled)
    for link in chain.from_iterable(stack.links):
        expected = (4 if link.matrix in _VARIANCES else 1) * before[link.source]
        error = np.abs(after[link.source] - expected)
        if link.matrix == "s" or (error > 1e-12 * np.abs(expected)).any():
            return False
    return True


def _prepare(problem: Problem) -> _Prepared:
    coordinates = Coordinates(problem.free, problem.guesses)
    tape = record(
        lambda point: [*problem.stack.entries(coordinates.symbolic_values(point)), 0],
        coordinates.size,
    )
    has_common_scale = isinstance(problem, LinearProblem) and _has_common_scale(problem)
    return _Prepared(coordinates, tape, has_common_scale)


class Peak(NamedTuple):
    value: float
    point: Array
    converged: bool
    inverse: Array | None  # the ascent's last estimate of the inverse curvature
    history: list[float]


class Objective:
    """The exact likelihood, climbed by BFGS. Subclasses are the other methods."""

    def __init__(
        self, problem: Problem, y: Array | None = None, held: Mapping[int, float] | None = None
    ) -> None:
        """``y`` replaces the problem's data, and ``held`` fixes coordinates."""
        self.problem = problem
        self.stack = problem.stack
        self.y = problem.y if y is None else y
        if problem not in _prepared:
            _prepared[problem] = _prepare(problem)
        self.coordinates, self.tape, self._has_common_scale = _prepared[problem]
        if isinstance(problem, LinearProblem):
            LOG_LIKELIHOOD.link()
        self._taped: dict[int, TapedLikelihood] = {}  # by options
        self.observations = int(problem.usable.sum())
        self._pins = np.full(self.coordinates.size, np.nan)
        for j, value in (held or {}).items():
            self._pins[j] = value
        self.held = ~np.isnan(self._pins)
        self._holds_some = bool(held)
        self._highest = -np.inf, np.zeros(self.coordinates.size)

    @property
    def is_plain(self) -> bool:
        """Whether this is the problem's own likelihood of its own data, with nothing held."""
        return type(self) is Objective and self.y is self.problem.y and not self.held.any()

    def pinned(self, point: Array) -> Array:
        """The point, with the held coordinates at their values."""
        return np.where(self.held, self._pins, point) if self._holds_some else point.copy()

    @cached_property
    def concentration(self) -> int:
        """The option that concentrates out the common scale of the sigmas, where there is one."""
        scales = self.coordinates.is_scale
        free = scales[~self.held].any() and not self._pins[self.held & scales].any()
        return CONCENTRATE if free and self._has_common_scale else 0

    def evaluate(self, point: Array, options: int) -> tuple[float, float, Array]:
        """The value, the common factor of the variances, and the gradient if asked for."""
        point = self.pinned(point)
        if self.tape:
            if options not in self._taped:
                self._taped[options] = self.problem.on_tape(self.tape, options, self.y)
            value, scale, gradient = self._taped[options](point)
            if self._holds_some:
                gradient[self.held] = 0.0
            return value, scale, gradient
        gradient = np.zeros(len(point))
        with np.errstate(all="ignore"):
            values = self.coordinates.values(point)
            entries = self.stack.entries(values)
            value, scale, slopes = self.problem.evaluate(entries, options, self.y)
            if options & GRADIENT and np.isfinite(value):
                gradient = self.coordinates.gradient(point, self.stack.gradient(values, slopes))
        return value, scale, gradient * ~self.held

    def _visit(self, point: Array, options: int) -> tuple[float, float, Array]:
        """``evaluate``, with a note of the highest point."""
        value, scale, gradient = self.evaluate(point, options)
        if value > self._highest[0]:
            self._note(value, self._scaled(point, scale))
        return value, scale, gradient

    def _note(self, value: float, point: Array) -> None:
        if self._highest[0] < value < np.inf:
            self._highest = value, point.copy()

    def _scaled(self, point: Array, scale: float) -> Array:
        """With every variance multiplied by ``scale``."""
        return self.pinned(np.where(self.coordinates.is_scale, np.sqrt(scale) * point, point))

    def take_highest(self) -> Peak:
        """The highest point that was visited since the last call, whether or not it was kept."""
        value, point = self._highest
        self._highest = -np.inf, point
        return Peak(value, self.coordinates.fold(point), False, None, [value])

    def value(self, point: Array) -> float:
        return self._visit(point, 0)[0]

    def gradient(self, point: Array) -> Array:
        return self.evaluate(point, GRADIENT)[2]

    def linear_gradient(self, point: Array) -> Array:
        """In the linear coordinates. It is taken a hair inside any boundary, where ours vanish."""
        coordinates = self.coordinates
        point = self.coordinates.fold(point)
        edge = np.pi / 2 - 1e-7
        point = np.where(coordinates.is_bounded, np.clip(point, -edge, edge), point)
        has_one_bound = ~(coordinates.is_bounded | coordinates.is_real)
        point = np.where(has_one_bound, np.maximum(point, 1e-10), point)
        return self.gradient(point) / coordinates.linear_slope(point)

    def rescaled(self, point: Array) -> tuple[float, Array]:
        """The value and the point, after the best common scaling of the sigmas if there is one."""
        value, scale, _ = self._visit(point, self.concentration)
        return value, self._scaled(point, scale if np.isfinite(value) else 1.0)

    def climb(self, point: Array, tolerance: float, inverse: Array | None = None) -> Peak:
        """Ascend to a local maximum."""
        return self.ascend(self.pinned(point), tolerance, inverse, self.held, self.concentration)

    def ascend(
        self, point: Array, tolerance: float, inverse: Array | None, held: Array, options: int
    ) -> Peak:
        coordinates = self.coordinates
        if inverse is None:
            curvature = np.where(coordinates.is_scale, 4 * point**2 + 0.04, 1.0)
            inverse = np.diag(curvature * ~held) / self.observations
        ascent = bfgs.Ascent.starting_at(point, inverse)
        status = bfgs.RUNNING
        scale = 1.0
        problem = self.problem
        if self.tape and isinstance(problem, LinearProblem) and problem.is_one_kernel(self.y):
            status, scale = bfgs.climb_tape(
                ascent, tolerance, *self.tape, self.y, *problem.packed, options | GRADIENT
            )
        while status == bfgs.RUNNING:
            value, trial_scale, gradient = self._visit(ascent.trial, options | GRADIENT)
            status = bfgs.advance(ascent, value, gradient, tolerance)
            if ascent.numbers[bfgs.VALUE] == value:
                scale = trial_scale
        value = float(ascent.numbers[bfgs.VALUE])
        top = ascent.point
        if options and np.isfinite(value):
            top = self._scaled(top, scale)
            self._note(value, top)
        elif options:  # the start may have a value, though it has no gradient
            value, top = self.rescaled(top)
        return Peak(value, top, status == bfgs.CONVERGED, ascent.inverse, [value])
