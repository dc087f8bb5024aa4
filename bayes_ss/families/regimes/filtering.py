"""Kim's filter from Python: a run, its gradient, and the map from the entries to its matrices."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.regimes.chain import Chain, PredictiveMixture, log_of
from bayes_ss.families.regimes.kernels.kim import Inputs, Pass, Switched, kim_filter
from bayes_ss.families.regimes.kernels.kim_score import kim_score
from bayes_ss.families.regimes.kernels.start import (
    diffuse_gains,
    diffuse_score,
    first_laws,
    first_laws_score,
)
from bayes_ss.kalman.system import STATIONARY

_PROBE = 2.0**200  # so large that a constant in the same cell is lost in rounding


def at_steps(array: Array, steps: Array) -> Array:
    """For an array with axes regime and time, whose last step holds from then on."""
    return array[:, np.minimum(steps, array.shape[1] - 1)]


def root_of(covariance: Array) -> Array:
    """Of matrices that may be singular, and may mix units."""
    sizes = np.sqrt(np.maximum(covariance.diagonal(0, -2, -1), 0))
    divisors = np.where(sizes > 0, sizes, np.inf)
    values, vectors = np.linalg.eigh(covariance / divisors[..., None] / divisors[..., None, :])
    return sizes[..., None] * vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def draw_states(laws: Array, rng: np.random.Generator) -> Array:
    """One from each law."""
    noise = rng.standard_normal(laws[:, -1].shape)
    return laws[:, -1] + np.einsum("nij,nj->ni", root_of(laws[:, :-1]), noise)


class SystemMap:
    """A function from entries to matrices, which is linear, as a sparse matrix."""

    def __init__(self, function: Callable[[Array], Switched], size: int) -> None:
        def flat(entries: Array) -> Array:
            return np.concatenate([matrix.ravel() for matrix in function(entries)])

        self._shapes = [matrix.shape for matrix in function(np.zeros(size))]
        self._ends = np.cumsum([0] + [int(np.prod(shape)) for shape in self._shapes]).tolist()
        self.constant = flat(np.zeros(size))
        self._size = size
        links = []
        for source in range(size):
            change = flat(_PROBE * (np.arange(size) == source)) - self.constant
            cells = np.flatnonzero(change)
            links.append((cells, np.full(len(cells), source), change[cells] / _PROBE))
        self._cells, self._sources, self._weights = map(np.concatenate, zip(*links, strict=True))
        moving = self.view(np.bincount(self._cells, minlength=len(self.constant))).T
        self.transition_cells = np.ascontiguousarray(np.argwhere(moving.any(axis=(0, 1))))

    def view(self, memory: Array) -> Switched:
        places = zip(self._ends, self._ends[1:], self._shapes, strict=False)
        return Switched(*(memory[start:end].reshape(shape) for start, end, shape in places))

    def __call__(self, entries: Array) -> Switched:
        values = self._weights * entries[self._sources]
        return self.view(self.constant + np.bincount(self._cells, values, len(self.constant)))

    def pull_back(self, memory: Array) -> Array:
        return np.bincount(self._sources, self._weights * memory[self._cells], self._size) + 0.0


@dataclass(frozen=True, eq=False)
class Plan:
    """What a run needs that no parameter affects."""

    y: Array
    histories: int
    start: Array  # how each state starts
    pivots: Array  # (steps, series), as in the kernels
    gains: Array  # of the pivots; zero if they are to be found from `flat`
    flat: Array  # (states, unknowns): the diffuse directions of the first state
    log_constant: float = 0.0  # undoes the scaling of those directions

    @cached_property
    def diffuse_steps(self) -> int:
        return int(np.nonzero(self.pivots >= 0)[0][-1]) + 1 if self.flat.size else 0

    def diffuse_part(self, system: Switched, regime: int = 0) -> tuple[float, Array, Array]:
        """The pivots' terms of the likelihood, their gains, and the flat directions."""
        gains = self.gains.copy()
        flat = np.zeros((self.diffuse_steps, self.y.shape[1] + 1, *self.flat.shape))
        if not len(flat):
            return 0.0, gains, flat
        flat[0, 0] = self.flat
        value = diffuse_gains(system.Z[regime], system.T[regime], self.pivots, flat, gains)
        return value + self.log_constant, gains, flat


class KimRun:
    """One pass of the filter. ``value`` is the log-likelihood."""

    def __init__(self, plan: Plan, system: Switched, transition: Array, initial: Array) -> None:
        self.plan = plan
        self.system = system
        self.transition = transition
        self.initial = initial
        steps, series = plan.y.shape
        regimes, states = system.a1.shape
        first = np.zeros((regimes, states + 1, states))
        branches = (steps, plan.histories, regimes)
        valid = first_laws(system, plan.start, first)
        self.value, gains, self.flat = plan.diffuse_part(system)
        self.inputs = Inputs(plan.y, plan.pivots, gains, first, log_of(transition), log_of(initial))
        self.found = Pass(
            laws=np.zeros((steps, plan.histories, states + 1, states)),
            log_filtered=np.zeros((steps, plan.histories)),
            log_predicted=np.zeros(branches),
            shares=np.zeros(branches),
            v=np.zeros((*branches, series)),
            F=np.zeros((*branches, series)),
        )
        self.value += kim_filter(system, self.inputs, self.found) if valid else -np.inf

    def gradient(self, mapping: SystemMap) -> tuple[Array, Array, Array]:
        """For the entries through the matrices, and for the transition and the first regime."""
        system = self.system
        plan = self.plan
        memory = np.zeros(len(mapping.constant))
        score = mapping.view(memory)
        slopes = Inputs(*map(np.zeros_like, self.inputs))
        kim_score(system, self.inputs, self.found, mapping.transition_cells, score, slopes)
        score.a1[:] = slopes.first[:, -1]
        score.P1[:] = slopes.first[:, :-1]
        if (plan.start == STATIONARY).any():
            first_laws_score(system, plan.start, score)
        if len(self.flat):
            diffuse_score(
                system.Z[0],
                system.T[0],
                plan.pivots,
                self.flat,
                self.inputs.gains,
                slopes.gains,
                score.Z[0],
                score.T[0],
            )
        tiny = np.finfo(float).tiny
        return (
            mapping.pull_back(memory),
            slopes.log_transition / (self.transition + tiny),
            slopes.log_initial / (self.initial + tiny),
        )

    @cached_property
    def chain(self) -> Chain:
        filtered = np.exp(self.found.log_filtered)
        return Chain(filtered, self.found.shares, self.transition, self.initial)

    def mixture(self) -> PredictiveMixture:
        steps, series = self.plan.y.shape
        found = self.found
        return PredictiveMixture(
            found.log_predicted.reshape(steps, -1),
            found.v.reshape(steps, -1, series),
            found.F.reshape(steps, -1, series),
            ~np.isnan(self.plan.y) & (self.plan.pivots < 0),
        )
