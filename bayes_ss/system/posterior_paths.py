"""One path for each draw of a posterior, from the vector filter.

A forecast needs only a draw of the last state, from which it is simulated. A path through the data
is a simulated one plus the smoothed mean for the difference between the real and the simulated data
(Durbin and Koopman, 2002). Its coefficients are drawn first, with the last state, so that for one
seed every result has the same ones. Where the vector filter doubts its digits, ``kalman.paths``
draws that path instead.
"""

from collections.abc import Callable

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import most_threads
from bayes_ss.kalman.batch import FILTER_BATCH, on_threads
from bayes_ss.kalman.lane_smoother import add_smoothed_means, draw_last_states
from bayes_ss.kalman.onward import simulate_onward
from bayes_ss.kalman.packed import Packed
from bayes_ss.kalman.paths import draw_paths
from bayes_ss.kalman.system import DIFFUSE, WIDE
from bayes_ss.system.costs import firsts_of_runs
from bayes_ss.system.lanes import LanePlanner
from bayes_ss.system.stack import Readouts, Stack

# Of a simulated series over the real one's changes. An explosive model would lose the digits.
_MOST_GROWTH = 1e7
_MOST_WORK = 6e5  # counted for a row, so that a task has 32 to share the cost of fresh memory


class PosteriorPaths:
    """Paths are (draws, steps, readouts and then errors), from step ``first`` to the end."""

    def __init__(
        self, stack: Stack, readouts: Readouts, packed: Packed, entries: Array, y: Array, seed: int
    ) -> None:
        """``packed`` is the stack with those readouts."""
        FILTER_BATCH.link()
        self.stack = stack
        self.readouts = readouts
        self.packed = packed
        self.entries = np.ascontiguousarray(entries)
        self.y = y
        self.seed = seed
        self._size = len(stack.start) + len(stack.flat)
        unknowns = np.isin(stack.start, (DIFFUSE, WIDE)).sum() + len(stack.flat)
        self._normals = np.random.default_rng(seed).standard_normal((len(entries), unknowns))

    def _in_batches(self, task: Callable[[slice], None], steps: int, rows: int = 0) -> None:
        """By default with a row for each draw."""
        work = steps * self.y.shape[1] * (self._size + 4) ** 2
        on_threads(task, rows or len(self.entries), min(work, _MOST_WORK), most_threads())

    def _states_at(self, step: int) -> Array:
        """Draws of the states and the coefficients there, given the data up to it."""
        planner = LanePlanner(self.stack)
        plan = planner.plan.flatten()
        rng = np.random.default_rng([self.seed, 7])
        draws = rng.standard_normal((len(self.entries), planner.states))
        coefficients = planner.column_of[len(self.stack.start) : self._size]
        draws[:, coefficients] = self._normals[:, self._normals.shape[1] - len(coefficients) :]

        firsts = firsts_of_runs(self.entries)
        distinct = self.entries[firsts[:-1]]

        def draw(rows: slice) -> None:
            own = firsts[rows.start : rows.stop + 1]
            draw_last_states(*plan, distinct[rows], self.y[: step + 1], own, draws)

        self._in_batches(draw, step + 1, len(distinct))
        return planner.original_states(draws, step)

    def _empty_paths(self, first: int) -> Array:
        """Each column lies whole in memory, so that results need no copy of it."""
        steps, series = self.y.shape
        by_column = np.empty((self.readouts.size + series, len(self.entries), steps - first))
        return by_column.transpose(1, 2, 0)

    def _simulate(
        self, rows: slice, starts: Array, from_prior: bool, steps: int, first: int
    ) -> tuple[Array, Array]:
        """The paths of these rows from step ``first``, and their data for this many last steps."""
        entries = self.entries[rows]
        series = self.y.shape[1]
        paths = np.empty((len(entries), len(self.y) - first, self.readouts.size + series))
        data = np.empty((len(entries), steps, series))
        rng = np.random.default_rng([self.seed, 8, rows.start])
        simulate_onward(*self.packed, entries, starts[rows], from_prior, rng, paths, data)
        return paths, data

    def onward(self, first: int) -> Array:
        """Given the data up to ``first``, after which there are none. Errors ignore the data."""
        starts = self._states_at(first)
        paths = self._empty_paths(first)
        steps = len(self.y) - first

        def draw(rows: slice) -> None:
            paths[rows], _ = self._simulate(rows, starts, False, steps, first)

        # Simulating is far less work than filtering, and each task copies the system.
        on_threads(draw, len(paths), 2 * steps * self.y.shape[1] * (self._size + 4), most_threads())
        return self._mended(paths, np.isnan(starts).any(axis=1), first)

    def smoothed(self, first: int) -> Array:
        """Given all the data."""
        steps = len(self.y)
        has_coefficients = len(self.stack.flat) > 0
        shape = len(self.entries), self._size
        starts = self._states_at(steps - 1) if has_coefficients else np.zeros(shape)
        plan = LanePlanner(self.stack, self.readouts).plan.flatten()
        paths = self._empty_paths(first)
        is_unsound = np.isnan(starts).any(axis=1)
        largest = _MOST_GROWTH * _typical_changes(self.y)

        def draw(rows: slice) -> None:
            own, simulated = self._simulate(rows, starts, True, steps, first)
            is_unsound[rows] |= (np.abs(simulated).max(axis=1) > largest).any(axis=1)
            add_smoothed_means(*plan, self.entries[rows], self.y, self.y - simulated, own)
            paths[rows] = own

        self._in_batches(draw, steps)
        return self._mended(paths, is_unsound, first)

    def _mended(self, paths: Array, is_unsound: Array, first: int) -> Array:
        rows = np.flatnonzero(is_unsound | ~np.isfinite(paths[:, -1]).all(axis=1))
        if len(rows):
            redrawn = draw_paths(
                self.packed,
                self.entries[rows],
                self.y,
                draws=len(rows),
                seed=self.seed,
                first=first,
                normals=self._normals[rows],
            )
            paths[rows] = np.concatenate(redrawn, axis=2)
        return paths


def _typical_changes(y: Array) -> Array:
    """Of each series, from one observation to the next; infinite if it has only one."""
    changes = (np.abs(np.diff(series[~np.isnan(series)])) for series in y.T)
    return np.array([own.mean() if len(own) else np.inf for own in changes])
