"""A stack in the form that the vector filter needs, before it is laid out in memory."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.kalman.packed import Link
from bayes_ss.kalman.system import DIFFUSE, STATIONARY, WIDE
from bayes_ss.system.blocks import AXES
from bayes_ss.system.stack import EVERY_STEP, Readouts, Stack, select
from bayes_ss.system.still_frame import Rotation, rotation_of, still_noise

NO_INDICES = np.zeros(0, int)
_RANDOM = ("Z", "H", "T", "Q", "P1", "W")  # the matrices that act on deviations


def joined(matrix: str, links: Iterable[Link]) -> Link:
    filled = [link[1:] for link in links if len(link.row)]
    if not filled:
        return Link(matrix, NO_INDICES, NO_INDICES, NO_INDICES, NO_INDICES, np.zeros(0))
    if len(filled) == 1:
        return Link(matrix, *filled[0])
    fields = zip(*filled, strict=True)
    return Link(matrix, *map(np.concatenate, fields))


def at_first_step(link: Link) -> Link:
    return select(link, link.time <= 0)


class StillSystem:
    """A stack with its seasonals in their still frame, and all else that is random as a state.

    The states are the stack's, then its coefficients, then the errors if those are correlated. In
    each link, a constant's source is ``one``: the entry that follows the stack's.

    With ``readouts`` it is the system of the *deviations* from a simulated path, which has no
    intercepts and no coefficients. Those readouts, and then the errors, follow the series in ``Z``.
    """

    def __init__(self, stack: Stack, readouts: Readouts | None = None) -> None:
        self.stack = stack
        self.one = stack.size
        self.series = stack.sizes["series"]
        constants = [link for own in stack.constants for link in own]
        links = [link for own in stack.links for link in own]
        self.flat = stack.flat
        self.readouts = 0
        if readouts is not None:
            constants = [link for link in constants + readouts.constants if link.matrix in _RANDOM]
            links = [link for link in links + readouts.links if link.matrix in _RANDOM]
            self.flat = NO_INDICES
            self.readouts = readouts.size + self.series
        links += [link._replace(source=np.full(len(link.row), self.one)) for link in constants]
        self.given = {
            name: joined(name, (link for link in links if link.matrix == name)) for name in AXES
        }
        self.first_coefficient = len(stack.start)
        self.first_error = self.first_coefficient + len(self.flat)
        H = self.given["H"]
        self.has_error_states = bool((H.row != H.column).any())
        self.size = self.first_error + self.series * self.has_error_states

        X = self.given["X"]
        W = self.given["W"]
        X = X._replace(column=X.column + self.first_coefficient)
        Z = joined("Z", [self.given["Z"], X, W._replace(row=W.row + self.series)])
        self.free_loadings = select(Z, Z.source != self.one)
        self.Z = self._dense_loadings(select(Z, Z.source == self.one))
        self.T = self.given["T"]
        self.Q = self.given["Q"]
        self.is_still = np.zeros(self.size, bool)
        self.is_still[self.first_coefficient : self.first_error] = True
        self.rotations: list[Rotation] = []
        for place in stack.places:
            if len(place["states"]):
                self._stop_rotating(place["states"])
        self._find_random_walks()

    def _dense_loadings(self, Z: Link) -> Array:
        varies = Z.time != EVERY_STEP
        dense = np.zeros((self.series + self.readouts, self.size))
        np.add.at(dense, (Z.row[~varies], Z.column[~varies]), Z.weight[~varies])
        if self.has_error_states:
            dense[: self.series, self.first_error :] = np.eye(self.series)
            dense[-self.series :, self.first_error :] = np.eye(self.series)
        dense = np.repeat(dense[None], self.stack.steps if varies.any() else 1, axis=0)
        np.add.at(dense, (Z.time[varies], Z.row[varies], Z.column[varies]), Z.weight[varies])
        return dense

    def _stop_rotating(self, states: Array) -> None:
        """Move one block to its still frame, if it has one."""
        is_own = np.zeros(self.size, bool)
        is_own[states] = True
        T = select(self.T, is_own[self.T.row])
        if (
            (T.source != self.one).any()
            or (is_own[self.T.row] != is_own[self.T.column]).any()
            or (is_own[self.Q.row] != is_own[self.Q.column]).any()
            or is_own[self.free_loadings.column].any()
            or is_own[self.given["c"].row].any()
            or (self.stack.start[states] == STATIONARY).any()
        ):
            return
        rotation = rotation_of(states, T, self.stack.steps)
        noise = rotation and still_noise(select(self.Q, is_own[self.Q.row]), rotation)
        if rotation is None or noise is None:
            return
        own = slice(states[0], states[-1] + 1)
        loadings = rotation.loadings(self.Z[:, :, own])
        if len(self.Z) == 1:
            self.Z = np.repeat(self.Z, self.stack.steps, axis=0)
        self.Z[:, :, own] = loadings
        self.T = select(self.T, ~is_own[self.T.row])
        self.Q = joined("Q", [select(self.Q, ~is_own[self.Q.row]), noise])
        self.is_still[states] = True
        self.rotations.append(rotation)

    def _find_random_walks(self) -> None:
        """Those that feed no other state are still already."""
        T = self.T
        is_one = (T.row == T.column) & (T.source == self.one) & (T.weight == 1)
        is_one &= T.time == EVERY_STEP
        self.stays = np.bincount(T.row[is_one], minlength=self.size) == 1  # its diagonal is one
        self.stays[T.row[~is_one & (T.row == T.column)]] = False
        is_walk = self.stays.copy()
        is_walk[T.row[~is_one]] = False
        is_walk[T.column[~is_one]] = False
        self.is_still |= is_walk
        self.T = select(T, ~(is_one & self.stays[T.row]))

    @cached_property
    def reach(self) -> Array:
        """Each state's largest loading, or else that of a state which it feeds."""
        reach = np.abs(self.Z[:, : self.series]).max(axis=0)
        free = select(self.free_loadings, self.free_loadings.row < self.series)
        free = select(free, ~reach.any(axis=0)[free.column])
        np.maximum.at(reach, (free.row, free.column), np.abs(free.weight))
        feeds = np.zeros((self.size, self.size))
        np.maximum.at(feeds, (self.T.row, self.T.column), np.abs(self.T.weight))
        for own in reach:
            newly_seen = np.flatnonzero(own)
            while len(newly_seen):
                through = (own[newly_seen, None] * feeds[newly_seen]).max(axis=0)
                newly_seen = np.flatnonzero((own == 0) & (through > 0))
                own[newly_seen] = through[newly_seen]
        return reach

    @cached_property
    def unknowns(self) -> Array:
        """Their states, in the order in which the data are likely to determine them."""
        states = np.flatnonzero((self.stack.start == DIFFUSE) | (self.stack.start == WIDE))
        states = np.append(states, np.arange(self.first_coefficient, self.first_error))
        first_seen = (self.Z[:, : self.series] != 0).any(axis=1).argmax(axis=0)[states]
        return states[np.argsort(first_seen, kind="stable")]

    def start_variances(self) -> Link:
        """One step's noise, in the units of each diffuse state. See ``kalman.start``."""
        H = at_first_step(self.given["H"])
        Q = at_first_step(self.given["Q"])
        H = select(H, H.row == H.column)
        Q = select(Q, Q.row == Q.column)
        sources, place = np.unique(np.append(H.source, Q.source), return_inverse=True)
        of_errors = H.weight * (H.row == np.arange(self.series)[:, None])
        of_states = Q.weight * self.reach[:, Q.row] ** 2
        by_source = np.zeros((self.series, len(sources)))
        np.add.at(by_source.T, place, np.hstack([of_errors, of_states]).T)

        seen = self.reach[:, : self.first_coefficient].any(axis=0)
        states = np.flatnonzero((self.stack.start == DIFFUSE) & seen)
        series = (self.reach[:, states] > 0).argmax(axis=0)
        weights = by_source[series] / self.reach[series, states, None] ** 2
        i, j = np.nonzero(weights)
        return Link("P1", np.zeros(len(i), int), states[i], states[i], sources[j], weights[i, j])

    def variance_entries(self) -> Array | None:
        """The entries whose signs decide if H, Q and P1 are covariances; None if more does."""
        link = joined("Q", (self.given[name] for name in ("H", "Q", "P1")))
        if (link.row != link.column).any() or (link.weight < 0).any():
            return None
        return np.unique(link.source)

    def has_constant_design(self) -> bool:
        """Whether the way in which the unknowns with a flat prior enter is free of the entries."""
        is_fed = np.zeros(self.size, bool)
        is_fed[: self.first_coefficient] = self.stack.start == DIFFUSE
        is_fed[self.first_coefficient : self.first_error] = self.flat
        while (newly_fed := is_fed[self.T.column] & ~is_fed[self.T.row]).any():
            is_fed[self.T.row[newly_fed]] = True
        free_transitions = self.T.column[self.T.source != self.one]
        return not (is_fed[free_transitions].any() or is_fed[self.free_loadings.column].any())
