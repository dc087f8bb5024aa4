"""Plan the vector filter for a stack. The plan holds for any data and any entries."""

from functools import cached_property

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.kalman import lane_plan
from bayes_ss.kalman.lane_gradient import LANE_GRADIENT
from bayes_ss.kalman.lane_plan import LanePlan, scratch_size
from bayes_ss.kalman.likelihood import LANE_SOCKET
from bayes_ss.kalman.packed import Link, Packed, with_lane_plan
from bayes_ss.kalman.system import DIFFUSE, STATIONARY, WIDE
from bayes_ss.system.costs import general_seconds, lane_seconds
from bayes_ss.system.stack import EVERY_STEP, Readouts, Stack, select
from bayes_ss.system.still_system import NO_INDICES, StillSystem, at_first_step


class LanePlanner:
    """Lays a still system out in the work array, with its moving states first."""

    def __init__(self, stack: Stack, readouts: Readouts | None = None) -> None:
        self.system = system = StillSystem(stack, readouts)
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
        if len(positions) == 0:  # as for most matrices of most models
            return
        segments = np.where(
            link.time == EVERY_STEP, always, lane_plan.FIRST_STEP + link.time + delay
        )
        self._terms.append((segments, positions, link.source, link.weight))

    def _add_ones(self, positions: Array, segment: int) -> None:
        ones = np.ones(len(positions), int)
        self._terms.append((segment * ones, positions, self.system.one * ones, ones))

    def _add_covariance(self, link: Link, always: int, delay: int = 0) -> None:
        """The lower triangle gets the mean of both, so that the gradient is symmetric too."""
        if len(link.row) == 0:
            return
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
        first_loading = np.searchsorted(series, np.arange(self.system.Z.shape[1] + 1))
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
        flat = system.flat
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

        is_improper = np.append(start == DIFFUSE, flat)
        improper = np.flatnonzero(is_improper)
        proper = system.unknowns[is_improper[system.unknowns] == 0]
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
            link = at_first_step(self.system.given[name])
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

    def original_states(self, laid_out: Array, step: int) -> Array:
        """From rows in the table's layout at a step, to the stack's states and coefficients."""
        states = laid_out[:, self.column_of[: self.system.first_error]]
        for own, matrix, counts in self.system.rotations:
            states[:, own] = states[:, own] @ np.linalg.matrix_power(matrix, counts[step]).T
        return np.ascontiguousarray(states)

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
            readouts=system.readouts,
            unknowns=unknowns,
            improper=int((stack.start == DIFFUSE).sum() + system.flat.sum()),
            transitions=len(operations),
            z_stride=system.Z.shape[1] * self.states * (len(system.Z) > 1),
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
            variance_entries=NO_INDICES if variances is None else variances,
            weights=weights[order].astype(float),
            Z=self._in_columns(system.Z),
            reach=self._in_columns(system.reach),
        )
