"""An ordinary model's matrices, laid out for Kim's filter.

The states are the model's own, then its integrated coefficients in units of their priors, and
then the observation errors if they are correlated or are to be reported.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.regimes.diffuse import Elimination, divided, moves_design
from bayes_ss.families.regimes.filtering import Plan, at_steps
from bayes_ss.families.regimes.kernels.kim import Switched
from bayes_ss.families.regimes.kernels.start import first_laws
from bayes_ss.kalman.packed import Packed, pack, system_at
from bayes_ss.kalman.paths import draw_paths
from bayes_ss.kalman.system import DIFFUSE, KNOWN, WIDE, System
from bayes_ss.system.linear import LinearProblem


def side_by_side(*parts: Array) -> Array:
    """Matrices whose time axes may have length one."""
    steps = max(map(len, parts))
    return np.concatenate([np.broadcast_to(a, (steps, *a.shape[1:])) for a in parts], axis=2)


def _block_diagonal(*parts: Array) -> Array:
    ends = np.cumsum([0] + [part.shape[1] for part in parts])
    whole = np.zeros((max(map(len, parts)), ends[-1], ends[-1]))
    for part, start, end in zip(parts, ends, ends[1:], strict=False):
        whole[:, start:end, start:end] = part
    return whole


class Layout:
    def __init__(self, inner: LinearProblem, regimes: int, memory: int, errors: bool) -> None:
        stack = inner.stack
        self.inner = inner
        self.regimes = regimes
        self.memory = memory
        links = [link for group in stack.constants + stack.links for link in group]
        errors |= any(link.matrix == "H" and (link.row != link.column).any() for link in links)
        self.errors = len(inner.sample.series) if errors else 0
        owned = [b.coefficient_parameter is None for b in inner.blocks for _ in b.coefficients]
        self.carried = np.flatnonzero(owned)
        self.start = np.concatenate(
            [
                np.where(stack.start == WIDE, KNOWN, stack.start),
                np.where(stack.flat[self.carried], DIFFUSE, KNOWN),
                np.full(self.errors, KNOWN),
            ]
        )
        self._packed = stack.pack()

    def by_regime(self, entries: Array, packed: Packed) -> list[System]:
        size = self.inner.stack.size
        return [system_at(entries[j * size :][:size], *packed) for j in range(self.regimes)]

    def weights(self, own: System, states: Array, coefficients: Array, errors: Array) -> Array:
        """On all the states, from weights on each kind."""
        scaled = (coefficients * own.s)[..., self.carried]
        return side_by_side(states, scaled, errors[None, :, : self.errors])

    def _extended(self, own: System) -> Sequence[Array]:
        count = len(self.carried)
        errors = self.errors
        series = own.H.shape[1]
        into = own.transition_index[np.maximum(np.arange(len(own.transition_index)) - 1, 0)]
        c, T, Q = (matrix[into] if len(matrix) > 1 else matrix for matrix in (own.c, own.T, own.Q))
        H = own.H[:, :errors, :errors]
        proper = np.diag(1.0 - own.flat[self.carried])[None]
        return (
            own.d + own.X @ own.b,
            self.weights(own, own.Z, own.X, np.eye(series)),
            np.zeros((1, series)) if errors else own.H.diagonal(0, 1, 2),
            np.hstack([c, np.zeros((len(c), count + errors))]),
            _block_diagonal(T, np.eye(count)[None], np.zeros((1, errors, errors))),
            _block_diagonal(Q, 0 * proper, H),
            np.append(own.a1, np.zeros(count + errors)),
            _block_diagonal(own.P1[None], proper, H[:1])[0],
        )

    def system(self, entries: Array) -> Switched:
        regimes = map(self._extended, self.by_regime(entries, self._packed))
        return Switched(*map(np.array, zip(*regimes, strict=True)))

    def first_laws(self, system: Switched) -> Array | None:
        laws = np.zeros((self.regimes, len(self.start) + 1, len(self.start)))
        return laws if first_laws(system, self.start, laws) else None

    @cached_property
    def elimination(self) -> Elimination:
        return Elimination.of(self.inner)

    @cached_property
    def bases(self) -> Array | None:
        """Each step's map to the filter's basis, if it needs one. The last two change nothing."""
        inner = self.inner
        diffuse = np.flatnonzero(self.start == DIFFUSE)
        if not self.elimination.is_ill_conditioned or moves_design(inner, inner.free):
            return None
        entries = inner.stack.entries(inner.arbitrary_values())
        T = self.system(np.tile(entries, self.regimes)).T[0][:, diffuse[:, None], diffuse]
        if not np.linalg.det(T).all():
            return None
        maps = self.elimination.round_bases(T)
        whole = np.tile(np.eye(len(self.start)), (1, len(maps) + 2, 1, 1))
        whole[0][:-2, diffuse[:, None], diffuse] = maps
        return whole

    def in_filter_basis(self, weights: Array) -> Array:
        """For weights on the states, as (regimes, steps, rows, states)."""
        if self.bases is None:
            return weights
        steps = np.arange(max(weights.shape[1], self.bases.shape[1]))
        return divided(at_steps(weights, steps), at_steps(self.bases, steps))

    def for_filter(self, system: Switched) -> Switched:
        if self.bases is None:
            return system
        timed = (self.bases, system.c, system.T, system.Q)
        steps = np.arange(max(matrix.shape[1] for matrix in timed))
        to, c, T, Q = (at_steps(matrix, steps) for matrix in timed)
        found = system._replace(
            Z=self.in_filter_basis(system.Z),
            c=(to @ c[..., None])[..., 0],
            T=divided(to @ T, to[:, np.maximum(steps - 1, 0)]),
            Q=to @ Q @ to.swapaxes(2, 3),
        )
        return Switched(*map(np.ascontiguousarray, found))

    @cached_property
    def plan(self) -> Plan:
        found = self.elimination
        flat = np.eye(len(self.start))[:, self.start == DIFFUSE] / found.sizes
        flat = flat if self.bases is None else self.bases[0, 0] @ flat
        gains = np.zeros(flat.shape[::-1])
        histories = self.regimes**self.memory
        return Plan(
            self.inner.y, histories, self.start, found.pivots, gains, flat, found.log_constant
        )

    def draw_given(
        self, system: Switched, paths: Array, first: int, rng: np.random.Generator
    ) -> Array:
        """The states from step ``first`` on, given the data and each path of regimes.

        Given its regimes the model is linear, so the ordinary simulation smoother is exact.
        """
        laws = self.first_laws(system)
        y = self.inner.y
        size = len(self.start)
        assert laws is not None
        steps = np.arange(len(y))
        start = np.where(self.start == DIFFUSE, DIFFUSE, KNOWN)
        later = np.minimum(steps + 1, len(y) - 1)
        states = np.empty((len(paths), len(y) - first, size))
        matrices = dict.fromkeys(("b", "s"), np.zeros((1, 0, 1))) | {
            "X": np.zeros((1, y.shape[1], 0)),
            "H": np.zeros((1, y.shape[1], y.shape[1])),
            "w0": np.zeros((1, size, 1)),
            "W": np.eye(size)[None],
            "Wx": np.zeros((1, size, 0)),
        }
        timed = {"d": steps, "Z": steps, "c": later, "T": later, "Q": later}
        distinct, which = np.unique(paths, axis=0, return_inverse=True)
        for number, path in enumerate(distinct):
            for name, dates in timed.items():
                own = getattr(system, name)
                matrices[name] = np.atleast_3d(
                    own[path[dates], np.minimum(dates, own.shape[1] - 1)]
                )
            law = laws[path[0]]
            rows = which.ravel() == number
            matrices |= {"a1": law[None, -1, :, None], "P1": law[None, :-1]}
            packed = pack(matrices, [], start, start[:0], steps, 0)
            seed = int(rng.integers(2**31))
            states[rows] = draw_paths(
                packed, np.zeros((1, 0)), y, draws=int(rows.sum()), seed=seed, first=first
            ).readouts
        return states
