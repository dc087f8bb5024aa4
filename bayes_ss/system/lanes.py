"""Plan the vector filter for a stack. The plan holds for any data and any entries."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.kalman import lane_plan
from bayes_ss.kalman.lane_gradient import LANE_GRADIENT
from bayes_ss.kalman.lane_plan import LanePlan, scratch_size
from bayes_ss.kalman.likelihood import LANE_SOCKET
from bayes_ss.kalman.packed import Link, Packed, with_lane_plan
from bayes_ss.kalman.system import DIFFUSE, STATIONARY, WIDE
from bayes_ss.system.blocks import AXES
from bayes_ss.system.costs import general_seconds, lane_seconds
from bayes_ss.system.stack import EVERY_STEP, Stack, select
from bayes_ss.system.still_frame import Turning, still_noise, turning_of

_NO_INDICES = np.zeros(0, int)


def _joined(matrix: str, links: Iterable[Link]) -> Link:
    empty = Link(matrix, _NO_INDICES, _NO_INDICES, _NO_INDICES, _NO_INDICES, np.zeros(0))
    fields = zip(*(link[1:] for link in (empty, *links)), strict=True)
    return Link(matrix, *map(np.concatenate, fields))


def _at_first_step(link: Link) -> Link:
    return select(link, link.time <= 0)


class StillSystem:
    """A stack with its seasonals in their still frame, and all else that is random as a state.

    The states are the stack's, then its coefficients, then the errors if those are correlated. In
    each link, a constant's source is ``one``: the entry that follows the stack's.
    """

    def __init__(self, stack: Stack) -> None:
        self.stack = stack
        self.one = stack.size
        self.series = stack.sizes["series"]
        constants = [
            link._replace(source=np.full(len(link.row), self.one))
            for own in stack.constants
            for link in own
        ]
        links = constants + [link for own in stack.links for link in own]
        self.given = {
            name: _joined(name, (link for link in links if link.matrix == name)) for name in AXES
        }
        self.first_coefficient = len(stack.start)
        self.first_error = self.first_coefficient + len(stack.flat)
        H = self.given["H"]
        self.has_error_states = bool((H.row != H.column).any())
        self.size = self.first_error + self.series * self.has_error_states

        X = self.given["X"]
        Z = _joined("Z", [self.given["Z"], X._replace(column=X.column + self.first_coefficient)])
        self.free_loadings = select(Z, Z.source != self.one)
        self.Z = self._dense_loadings(select(Z, Z.source == self.one))
        self.T = self.given["T"]
        self.Q = self.given["Q"]
        self.is_still = np.zeros(self.size, bool)
        self.is_still[self.first_coefficient : self.first_error] = True
        self.turnings: list[Turning] = []
        for place in stack.places:
            if len(place["states"]):
                self._stop_turning(place["states"])
        self._find_random_walks()

    def _dense_loadings(self, Z: Link) -> Array:
        varies = Z.time != EVERY_STEP
        dense = np.zeros((self.series, self.size))
        np.add.at(dense, (Z.row[~varies], Z.column[~varies]), Z.weight[~varies])
        if self.has_error_states:
            dense[:, self.first_error :] = np.eye(self.series)
        dense = np.repeat(dense[None], self.stack.steps if varies.any() else 1, axis=0)
        np.add.at(dense, (Z.time[varies], Z.row[varies], Z.column[varies]), Z.weight[varies])
        return dense

    def _stop_turning(self, states: Array) -> None:
        """Move one block to its still frame, if it has one."""
        is_own = np.zeros(self.size, bool)
        is_own[states] = True
        T = select(self.T, is_own[self.T.row])
        if (
            (T.source != self.one).any()
            or (is_own[self.Q.row] != is_own[self.Q.column]).any()
            or is_own[self.free_loadings.column].any()
            or is_own[self.given["c"].row].any()
            or (self.stack.start[states] == STATIONARY).any()
        ):
            return
        turning = turning_of(states, T, self.stack.steps)
        noise = turning and still_noise(select(self.Q, is_own[self.Q.row]), turning)
        if turning is None or noise is None:
            return
        loadings = turning.loadings(self.Z[:, :, states])
        if len(self.Z) == 1:
            self.Z = np.repeat(self.Z, self.stack.steps, axis=0)
        self.Z[:, :, states] = loadings
        self.T = select(self.T, ~is_own[self.T.row])
        self.Q = _joined("Q", [select(self.Q, ~is_own[self.Q.row]), noise])
        self.is_still[states] = True
        self.turnings.append(turning)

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
        reach = np.abs(self.Z).max(axis=0)
        free = select(self.free_loadings, ~reach.any(axis=0)[self.free_loadings.column])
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
        states = np.flatnonzero(np.isin(self.stack.start, (DIFFUSE, WIDE)))
        states = np.append(states, np.arange(self.first_coefficient, self.first_error))
        first_seen = (self.Z[:, :, states] != 0).any(axis=1).argmax(axis=0)
        return states[np.argsort(first_seen, kind="stable")]

    def start_variances(self) -> Link:
        """One step's noise, in the units of each diffuse state. See ``kalman.start``."""
        H = _at_first_step(self.given["H"])
        Q = _at_first_step(self.given["Q"])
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
        link = _joined("Q", (self.given[name] for name in ("H", "Q", "P1")))
        if (link.row != link.column).any() or (link.weight < 0).any():
            return None
        return np.unique(link.source)

    def has_constant_design(self) -> bool:
        """Whether the way in which the unknowns with a flat prior enter is free of the entries."""
        is_fed = np.zeros(self.size, bool)
        is_fed[: self.first_coefficient] = self.stack.start == DIFFUSE
        is_fed[self.first_coefficient : self.first_error] = self.stack.flat
        while (newly_fed := is_fed[self.T.column] & ~is_fed[self.T.row]).any():
            is_fed[self.T.row[newly_fed]] = True
        free_transitions = self.T.column[self.T.source != self.one]
        return not (is_fed[free_transitions].any() or is_fed[self.free_loadings.column].any())


class LanePlanner:
    """Lays a still system out in the work array, with its moving states first."""

    def __init__(self, stack: Stack) -> None:
        self.system = system = StillSystem(stack)
        self.column_of = np.argsort(np.argsort(system.is_still, kind="stable"))  # by state
        self.states = system.size + system.size % 2
        self.moving = int((~system.is_still).sum())
        T = system.T
        elements = self.column_of[T.row] * self.states + self.column_of[T.column]
        self._elements, self._element_of = np.unique(elements, return_inverse=True)
        rows, columns = np.divmod(self._elements, self.states)
        self._saved = np.unique(columns[columns < rows])  # overwritten before their last use
        self.width = self.states + len(self._saved)
        self._size = (self.states + 2 + len(system.unknowns)) * self.width
        self._terms: list[tuple[Array, Array, Array, Array]] = []

    def _reserve(self, count: int) -> int:
        self._size += count
        return self._size - count

    def _add(self, link: Link, positions: Array, always: int, delay: int = 0) -> None:
        """Terms act ``delay`` steps after their time. Those with none go to segment ``always``."""
        segments = np.where(
            link.time == EVERY_STEP, always, lane_plan.FIRST_STEP + link.time + delay
        )
        self._terms.append((segments, positions, link.source, link.weight))

    def _add_ones(self, positions: Array, segment: int) -> None:
        ones = np.ones(len(positions), int)
        self._terms.append((segment * ones, positions, self.system.one * ones, ones))

    def _add_covariance(self, link: Link, always: int, delay: int = 0) -> None:
        """The lower triangle gets the mean of both, so that the gradient is symmetric too."""
        rows = self.column_of[link.row]
        columns = self.column_of[link.column]
        positions = np.maximum(rows, columns) * self.width + np.minimum(rows, columns)
        halved = link._replace(weight=np.where(rows == columns, link.weight, link.weight / 2))
        self._add(halved, positions, always, delay)

    def _mean_of(self, states: Array, unknowns: Array | int = 0) -> Array:
        """Where the mean of some states lies, or its coefficient on an unknown."""
        return (self.states + 1 + unknowns) * self.width + self.column_of[states]

    def _add_errors(self) -> int:
        system = self.system
        first = self._reserve(2 * system.series)
        H = system.given["H"]
        d = system.given["d"]
        if system.has_error_states:
            H = H._replace(row=H.row + system.first_error, column=H.column + system.first_error)
            self._add_covariance(H, lane_plan.EVERY_STEP)
        else:
            self._add(H, first + H.row, lane_plan.EVERY_STEP)
        self._add(d, first + system.series + d.row, lane_plan.EVERY_STEP)
        return first

    def _add_free_loadings(self) -> tuple[Array, Array]:
        Z = self.system.free_loadings
        elements = Z.row * self.states + self.column_of[Z.column]
        elements, element_of = np.unique(elements, return_inverse=True)
        series, states = np.divmod(elements, self.states)
        positions = self._reserve(len(elements)) + np.arange(len(elements))
        self._add(Z, positions[element_of], lane_plan.EVERY_STEP)
        first_loading = np.searchsorted(series, np.arange(self.system.series + 1))
        return first_loading, np.column_stack([states, positions])

    def _add_transition(self) -> Array:
        """The operations that multiply a row by ``T'`` in place, one column after another."""
        system = self.system
        first = self._reserve(len(self._elements))
        zero = self._reserve(1)
        one = self._reserve(1)
        self._add(system.T, first + self._element_of, lane_plan.EVERY_STEP)
        self._add_ones(np.array([one]), lane_plan.EVERY_STEP)
        c = system.given["c"]
        self._add(c, self._mean_of(c.row), lane_plan.STATE_NOISE, delay=1)
        self._add_covariance(system.Q, lane_plan.STATE_NOISE, delay=1)

        copy_of = {column: self.states + i for i, column in enumerate(self._saved)}
        operations = [(copy, column, one, False) for column, copy in copy_of.items()]
        rows, columns = np.divmod(self._elements, self.states)
        for state in np.flatnonzero(~system.is_still):
            row = self.column_of[state]
            is_kept = bool(system.stays[state])
            own = np.flatnonzero(rows == row)
            for element in sorted(own, key=lambda element: columns[element] != row):
                column = columns[element]
                other = copy_of[column] if column < row else column
                operations.append((row, other, first + int(element), is_kept))
                is_kept = True
            if not is_kept:
                operations.append((row, row, zero, False))
        return np.array(operations, int).reshape(-1, 4)

    def _add_unknowns(self) -> tuple[int, Array]:
        """The known part of the start, and each unknown's effect. The first to go is the last."""
        system = self.system
        start = system.stack.start
        flat = system.stack.flat
        count = len(system.unknowns)
        number = np.zeros(system.size, int)
        number[system.unknowns] = np.arange(count, 0, -1)
        precisions = self._reserve(count + 1)
        first_step = lane_plan.FIRST_STEP

        a1, P1, b, s = (system.given[name] for name in ("a1", "P1", "b", "s"))
        is_wide = start[P1.row] == WIDE
        wide_variances = select(P1, is_wide)
        self._add(a1, self._mean_of(a1.row), first_step)
        self._add_covariance(select(P1, ~is_wide), first_step)
        self._add_covariance(system.start_variances(), first_step)
        rows = wide_variances.row
        self._add(wide_variances, self._mean_of(rows, number[rows]), first_step)
        self._add(b, self._mean_of(b.row + system.first_coefficient), first_step)
        rows = s.row + system.first_coefficient
        self._add(s, self._mean_of(rows, number[rows]), first_step)

        improper = np.flatnonzero(np.append(start == DIFFUSE, flat))
        proper = np.setdiff1d(system.unknowns, improper)
        self._add_ones(self._mean_of(improper, number[improper]), first_step)
        self._add_ones(precisions + number[proper], first_step)
        wide_states = np.flatnonzero(start == WIDE)
        wide = np.full(count + 1, -1)
        wide[number[wide_states]] = self.column_of[wide_states]
        return precisions, wide

    def _add_stationary_start(self) -> tuple[int, Array]:
        states = np.flatnonzero(self.system.stack.start == STATIONARY)
        states = states[np.argsort(self.column_of[states])]
        size = len(states)
        place = np.full(self.system.size, -1)
        place[states] = np.arange(size)
        first = self._size
        for name in ("c", "T", "Q"):
            link = _at_first_step(self.system.given[name])
            link = select(link, place[link.row] >= 0)
            if name == "c":
                positions = self._reserve(size) + place[link.row]
            else:
                link = select(link, place[link.column] >= 0)
                positions = self._reserve(size**2) + place[link.row] * size + place[link.column]
            self._add(link, positions, lane_plan.FIRST_STEP)
        self._reserve(size**2)
        return first, self.column_of[states]

    def gains_on_gradient(self) -> bool:
        """Whether dual numbers give the gradient soundly, and sooner than the general filter.

        They do not follow a change in the rank of the design, as when a loading leaves zero.
        """
        if not self.system.has_constant_design():
            return False
        plan = self.plan
        stack = self.system.stack
        seconds = lane_seconds(stack, plan.states, plan.moving, plan.transitions, len(plan.terms))
        return seconds < general_seconds(stack)

    def added_to(self, packed: Packed) -> Packed:
        """The packed system with this plan, whose filter is made ready."""
        LANE_SOCKET.plug_in(LANE_GRADIENT)
        return with_lane_plan(packed, *self.plan.flatten(), self.plan.variances < 0)

    def _in_columns(self, by_state: Array) -> Array:
        laid_out = np.zeros((*by_state.shape[:-1], self.states))
        laid_out[..., self.column_of] = by_state
        return laid_out

    @cached_property
    def plan(self) -> LanePlan:
        system = self.system
        stack = system.stack
        current = self._add_errors()
        first_loading, loadings = self._add_free_loadings()
        operations = self._add_transition()
        precisions, wide = self._add_unknowns()
        start, stationary = self._add_stationary_start()
        unknowns = len(system.unknowns)
        scratch = self._reserve(scratch_size(self.states, system.series, unknowns, len(stationary)))

        segments, positions, sources, weights = map(np.concatenate, zip(*self._terms, strict=True))
        order = np.argsort(segments, kind="stable")
        variances = system.variance_entries()
        return LanePlan(
            states=self.states,
            moving=self.moving,
            stationary=len(stationary),
            width=self.width,
            series=system.series,
            unknowns=unknowns,
            improper=int((stack.start == DIFFUSE).sum() + stack.flat.sum()),
            transitions=len(operations),
            z_stride=system.series * self.states * (len(system.Z) > 1),
            variances=-1 if variances is None else len(variances),
            current=current,
            precisions=precisions,
            start=start,
            scratch=scratch,
            size=self._size,
            segments=np.searchsorted(segments[order], np.arange(stack.steps + 3)),
            terms=np.column_stack([positions, sources])[order],
            operations=operations,
            first_loading=first_loading,
            loadings=loadings,
            stationary_states=stationary,
            wide=wide,
            variance_entries=_NO_INDICES if variances is None else variances,
            weights=weights[order].astype(float),
            Z=self._in_columns(system.Z),
            reach=self._in_columns(system.reach),
        )
