"""A fast path: many series that share a few states, collapsed into as many observations.

A series whose own noise is an AR(1) needs no state for it: ``x_t - rho x_{t-1}`` has white noise,
and loads on the shared states and their lags. The whitened series of one step are then rotated by
the QR decomposition of their loadings (Jungbacker and Koopman, 2015). Only the first few rotated
values depend on the states, and the general filter takes those, with every series that does not
qualify: an aggregate, for instance, or one with a gap in its AR(1).

The gradient for the collapsed series follows from Fisher's identity. The moments that it needs are
in the filter's gradient for the rotated values and their loadings.
"""

from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.kalman.collapse import ExpectedSums, Whitening, add_moments, rotate
from bayes_ss.kalman.likelihood import CONCENTRATE, GRADIENT, log_likelihood
from bayes_ss.kalman.packed import Link, Packed, pack
from bayes_ss.kalman.system import KNOWN, STATIONARY
from bayes_ss.system.blocks import AXES
from bayes_ss.system.problem import Evaluated
from bayes_ss.system.stack import EVERY_STEP, Stack, at_each_step, select
from bayes_ss.system.still_system import joined

_LEAST_NOISE = 1e-3  # of a series' sd. Whitening a series with less would cost too many digits.
_LEAST_SAVED = 4  # observations at each step
_MOST_PLANS = 16
_LOG_TWO_PI = np.log(2 * np.pi)


def _links_by_matrix(stack: Stack) -> dict[str, Link]:
    """A constant's source is a one that follows the entries."""
    constants = [link for own in stack.constants for link in own]
    links = [link for own in stack.links for link in own]
    links += [link._replace(source=np.full(len(link.row), stack.size)) for link in constants]
    return {name: joined(name, (link for link in links if link.matrix == name)) for name in AXES}


def _own_states(stack: Stack, links: dict[str, Link]) -> Array:
    """Whether each state is an AR(1) that one series adds to its signal, and nothing else uses."""
    Z = links["Z"]
    is_own = (stack.start == STATIONARY) & (np.bincount(Z.column, minlength=len(stack.start)) == 1)
    is_own[Z.column[(Z.source != stack.size) | (Z.weight != 1)]] = False
    is_own[links["c"].row] = False
    for link in (links["T"], links["Q"]):
        is_other = (link.row != link.column) | (link.time != EVERY_STEP)
        is_own[link.row[is_other]] = False
        is_own[link.column[is_other]] = False
    return is_own


class _Elements(NamedTuple):
    """A vector that is linear in the entries and a one."""

    size: int
    position: Array
    source: Array
    weight: Array

    @classmethod
    def of(cls, link: Link, positions: Array, size: int) -> "_Elements":
        """``positions`` has the place of each element of the link, or -1."""
        kept = positions >= 0
        return cls(size, positions[kept], link.source[kept], link.weight[kept])

    def at(self, entries: Array) -> Array:
        return np.bincount(self.position, self.weight * entries[self.source], self.size)

    def add_gradient(self, slopes: Array, gradient: Array) -> None:
        gradient += np.bincount(self.source, self.weight * slopes[self.position], len(gradient))


def _places(chosen: Array, count: int) -> Array:
    """Of each of so many things among the chosen ones, or -1."""
    places = np.full(count, -1)
    places[chosen] = np.arange(len(chosen))
    return places


class _Plan:
    """For one choice of the series to collapse. ``states`` has each one's AR(1), or -1."""

    def __init__(
        self, stack: Stack, links: dict[str, Link], y: Array, rows: Array, states: Array
    ) -> None:
        Z = links["Z"]
        self.stack = stack
        self.rows = rows
        self.own = states[states >= 0]
        self.shared = np.setdiff1d(Z.column[np.isin(Z.row, rows)], self.own)
        self.width = len(self.shared) * (2 if len(self.own) else 1)
        self._find_elements(links, states)

        seen = ~np.isnan(y[:, rows])
        is_first = seen & (np.cumsum(seen, axis=0) == 1) & (states >= 0)
        is_later = seen & ~is_first
        numbers: dict[bytes, int] = {}
        keys = (row.tobytes() for row in np.hstack([is_first, is_later]))
        self.pattern = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        _, examples = np.unique(self.pattern, return_index=True)
        self.is_first = is_first[examples]  # by pattern
        self.is_later = is_later[examples]
        self.values = np.ascontiguousarray(np.nan_to_num(y[:, rows]))
        self.counts = is_first.sum(axis=0), is_later.sum(axis=0)
        self.others = np.delete(y, rows, axis=1)

    def _find_elements(self, links: dict[str, Link], states: Array) -> None:
        count = len(self.rows)
        size = len(self.stack.start)
        of_row = _places(self.rows, self.stack.sizes["series"])
        of_state = np.full(size, -1)
        of_state[self.own] = np.flatnonzero(states >= 0)
        Z, H, T, Q, d = (links[name] for name in "ZHTQd")
        rows = of_row[Z.row]
        columns = _places(self.shared, size)[Z.column]
        positions = np.where((rows >= 0) & (columns >= 0), rows * len(self.shared) + columns, -1)
        self.loadings = _Elements.of(Z, positions, count * len(self.shared))
        self.means = _Elements.of(d, of_row[d.row], count)
        self.rho = _Elements.of(T, of_state[T.row], count)
        positions = np.append(of_row[H.row], of_state[Q.row])
        self.variances = _Elements.of(joined("Q", [H, Q]), positions, count)

    def _rotated_loadings(self, first_row: int, columns: Array) -> Link:
        """Their entries are a triangle for each pattern, and then a row of zeros for each step.

        That row observes a one, so that its gradient is the smoothed states.
        """
        width = self.width
        time, row, column = np.indices((self.stack.steps, width + 1, width)).reshape(3, -1)
        in_triangle = (self.pattern[time] * width + row) * width + column
        in_zeros = len(self.is_first) * width**2 + time * width + column
        source = self.stack.size + np.where(row < width, in_triangle, in_zeros)
        return Link("Z", time, first_row + row, columns[column], source, np.ones(len(time)))

    def packed(self) -> Packed:
        """The other series and the rotated ones, on the other states and the shared ones' lags."""
        stack = self.stack
        width = self.width
        lags = width - len(self.shared)
        kept = {axis: np.arange(size) for axis, size in stack.sizes.items()}
        kept["series"] = np.delete(kept["series"], self.rows)
        kept["states"] = np.delete(kept["states"], self.own)
        added = dict.fromkeys(kept, 0) | {"series": width + 1, "states": lags}
        places = {axis: _places(own, stack.sizes[axis]) for axis, own in kept.items()}
        whole, links = stack.assembled
        matrices = {
            name: np.pad(
                whole[name][:, kept[rows]][:, :, kept[columns]],
                ((0, 0), (0, added[rows]), (0, added[columns])),
            )
            for name, (rows, columns) in AXES.items()
        }
        reduced = []
        for link in links:
            rows, columns = (places[axis] for axis in AXES[link.matrix])
            link = link._replace(row=rows[link.row], column=columns[link.column])
            link = select(link, (link.row >= 0) & (link.column >= 0))
            if link.matrix == "Z" and len(whole["Z"]) == 1:
                link = at_each_step(link._replace(time=link.time + EVERY_STEP), stack.steps)
            reduced.append(link)

        first_row = len(kept["series"])
        shared = places["states"][self.shared]
        lagged = len(kept["states"]) + np.arange(lags)
        matrices["T"][:, lagged, shared[:lags]] = 1.0
        matrices["H"][:, first_row:, first_row:] = np.eye(width + 1)
        matrices["Z"] = np.broadcast_to(matrices["Z"], (stack.steps, *matrices["Z"].shape[1:]))
        reduced.append(self._rotated_loadings(first_row, np.append(shared, lagged)))
        start = np.append(stack.start[kept["states"]], np.full(lags, KNOWN))
        size = stack.size + (len(self.is_first) * width + stack.steps) * width
        return pack(matrices, reduced, start, stack.flat, stack.transition_index, size)


def _evaluate(plan: _Plan, packed: Packed, entries: Array, options: int) -> Evaluated:
    """The entries end with a one."""
    steps, count = plan.values.shape
    width = plan.width
    size = plan.stack.size
    loadings = plan.loadings.at(entries).reshape(count, -1).T
    rho = plan.rho.at(entries)
    variances = plan.variances.at(entries)
    later = variances**-0.5
    first = later * np.sqrt(1 - rho**2)  # a series' first value has the stationary variance
    now = plan.is_first * first + plan.is_later * later
    factors = np.stack([now, plan.is_later * (-rho * later)], axis=1)
    lags = width // len(loadings)
    design = (factors[:, :lags, None] * loadings).reshape(-1, width, count)
    bases, triangles = np.linalg.qr(design.swapaxes(1, 2))
    whitening = Whitening(plan.pattern, factors, np.ascontiguousarray(bases.swapaxes(1, 2)))
    x = plan.values - plan.means.at(entries)
    rotated = np.empty((steps, width))
    rest = np.empty(x.shape)
    squares = rotate(whitening, x, rotated, rest)

    y = np.ascontiguousarray(np.column_stack([plan.others, rotated, np.ones(steps)]))
    all_entries = np.concatenate([entries[:size], triangles.ravel(), np.zeros(steps * width)])
    value, _, slopes, for_data = log_likelihood(packed, all_entries, y, options & GRADIENT)
    firsts, laters = plan.counts
    value += firsts @ np.log(first) + laters @ np.log(later) - squares / 2
    # The filter counted the rotated values and the ones, in place of the series' own.
    value += (steps + (steps * (width + 1) - firsts.sum() - laters.sum()) * _LOG_TWO_PI) / 2
    if not (options & GRADIENT and np.isfinite(value)):
        return float(value), 1.0, np.zeros(size)

    for_triangles = slopes[size : size + triangles.size].reshape(triangles.shape)
    smoothed = slopes[size + triangles.size :].reshape(steps, width)
    within_basis = for_triangles.swapaxes(1, 2) @ whitening.bases
    moments = ExpectedSums(np.zeros(now.shape), np.zeros(factors.shape), within_basis)
    add_moments(whitening, x, rest, smoothed, -for_data[:, -width - 1 : -1], moments)
    with_states = within_basis.reshape(len(factors), lags, *loadings.shape)
    for_loadings = (factors[:, :lags, None] * with_states).sum(axis=(0, 1))
    for_means = (moments.errors * factors.sum(axis=1)).sum(axis=0)
    for_factors = -moments.with_values
    for_factors[:, :lags] += (with_states * loadings).sum(axis=2)
    for_first = (for_factors[:, 0] * plan.is_first).sum(axis=0) + firsts / first
    for_later, for_before = (for_factors * plan.is_later[:, None]).sum(axis=0)
    for_later += laters / later - for_before * rho
    for_rho = -for_first * first * rho / (1 - rho**2) - for_before * later
    for_variances = -(for_first * first + for_later * later) / (2 * variances)

    gradient = np.append(slopes[:size], 0.0)
    plan.loadings.add_gradient(for_loadings.T.ravel(), gradient)
    plan.means.add_gradient(for_means, gradient)
    plan.rho.add_gradient(for_rho, gradient)
    plan.variances.add_gradient(for_variances, gradient)
    return float(value), 1.0, gradient[:size]


class CollapsedPanel:
    """The likelihood, with as many series collapsed as the entries allow."""

    def __init__(self, stack: Stack, y: Array) -> None:
        self.stack = stack
        self.y = y
        self.links = _links_by_matrix(stack)
        rows, self._states = self._candidates()
        self._all = _Plan(stack, self.links, y, rows, self._states)
        self._least = (_LEAST_NOISE * np.nanstd(y[:, rows], axis=0)) ** 2
        self._plans: dict[bytes, tuple[_Plan, Packed] | None] = {}

    def _candidates(self) -> tuple[Array, Array]:
        """The series whose noise is white or an AR(1) with no gap, and the state of each, or -1."""
        count = self.y.shape[1]
        Z, H, X, d = (self.links[name] for name in "ZHXd")
        is_own = _own_states(self.stack, self.links)[Z.column]
        own_states = np.bincount(Z.row[is_own], minlength=count)
        has_error = np.bincount(H.row, minlength=count) > 0
        seen = ~np.isnan(self.y)
        has_gap = (np.diff(seen.astype(int), axis=0, prepend=0) == 1).sum(axis=0) > 1
        qualifies = np.where(has_error, own_states == 0, (own_states == 1) & ~has_gap)
        qualifies &= seen.any(axis=0)
        qualifies[X.row] = False
        qualifies[H.row[H.row != H.column]] = False
        for link in (Z, H, d):
            qualifies[link.row[link.time != EVERY_STEP]] = False
        states = np.full(count, -1)
        states[Z.row[is_own]] = Z.column[is_own]
        return np.flatnonzero(qualifies), states[qualifies]

    @property
    def gains(self) -> bool:
        return _gains(self._all)

    def _plan_for(self, chosen: Array) -> tuple[_Plan, Packed] | None:
        key = chosen.tobytes()
        plans = self._plans if len(self._plans) < _MOST_PLANS else {}
        if key not in plans:
            rows = self._all.rows[chosen]
            plan = _Plan(self.stack, self.links, self.y, rows, self._states[chosen])
            plans[key] = (plan, plan.packed()) if _gains(plan) else None
            self._plans = plans
        return plans[key]

    def evaluate(self, entries: Array, options: int) -> Evaluated | None:
        """As ``Problem.evaluate``. None leaves the work to the general filter."""
        entries = np.append(entries, 1.0)
        if options & CONCENTRATE or not np.isfinite(entries).all():
            return None
        is_stationary = np.abs(self._all.rho.at(entries)) < 1
        chosen = is_stationary & (self._all.variances.at(entries) > self._least)
        found = self._plan_for(chosen) if chosen.any() else None
        return None if found is None else _evaluate(*found, entries, options)


def collapsed_panel(stack: Stack, y: Array) -> CollapsedPanel | None:
    """None if too few series qualify."""
    if y.shape[1] <= _LEAST_SAVED + 1:
        return None
    panel = CollapsedPanel(stack, y)
    return panel if panel.gains else None


def _gains(plan: _Plan) -> bool:
    return 0 < plan.width < len(plan.rows) - _LEAST_SAVED
