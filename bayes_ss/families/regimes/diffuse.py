"""The exact diffuse start of Kim's filter, settled in NumPy from the model's design.

Merging laws needs their covariances, so the unknown first states cannot be left to the end as
they are in the linear filter. They are eliminated one at a time, each by the first observation
that bears on it. Where those few observations barely tell them apart, as with slow harmonics,
the first covariances are too ill-conditioned to store. The filter then runs for a while in a
basis that makes them round, which changes no result: Kim's filter is the same in any basis.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import DataError
from bayes_ss.system.design import Design
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.parameters import ModelParameter

# A row that adds less than this to those before it is taken to add nothing. The least of these
# serves that leaves the pivots independent to working precision.
_NEGLIGIBLE = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3)
_INDEPENDENT = 1e-13  # the least singular value of independent pivots
_ROUND_ENOUGH = 1e-2  # the least singular value at which the ordinary basis serves


def divided(left: Array, right: Array) -> Array:
    """``left @ inv(right)``. Solving is backward stable where an inverse would not be."""
    return np.linalg.solve(right.swapaxes(-1, -2), left.swapaxes(-1, -2)).swapaxes(-1, -2)


def moves_design(problem: LinearProblem, parameters: Sequence[ModelParameter]) -> bool:
    """Whether these parameters affect how the diffuse states reach the data."""
    values = problem.arbitrary_values()
    columns = problem.design.columns
    for parameter in parameters:
        lower, upper = parameter.domain.box
        lower = lower if np.isfinite(lower) else min(0.0, upper - 1)
        base = np.full(len(parameter.varying), lower + 0.41 * min(upper - lower, 1))
        values[parameter.name] = parameter.domain.from_base(np, base, parameter.shape)
    moved = Design.of(problem.stack, problem.stack.entries(values)).columns
    return bool((np.abs(moved - columns) > 1e-9 * np.abs(columns).max(axis=0)).any())


def _least_singular_value(matrix: Array) -> float:
    return float(np.linalg.svd(matrix, compute_uv=False).min(initial=np.inf))


def _early_sizes(rows: Array) -> Array:
    """Of each column, where it first appears: a slope's column grows without end."""
    sizes = np.abs(rows)
    window = 10 + 2 * rows.shape[1]
    firsts = (sizes > 1e-9 * sizes.max(axis=0)).argmax(axis=0)
    return np.array([sizes[first : first + window, j].max() for j, first in enumerate(firsts)])


def _first_independent(rows: Array, negligible: float) -> Array:
    rest = rows.copy()
    floors = negligible * np.maximum(np.linalg.norm(rows, axis=1), 1)
    chosen: list[int] = []
    for _ in range(rows.shape[1]):
        lengths = np.linalg.norm(rest, axis=1)
        if not (lengths > floors).any():
            raise DataError(
                "The diffuse states and regressors are too nearly collinear for a switching model. "
                "Drop a regressor, or give it a proper prior."
            )
        row = int((lengths > floors).argmax())
        chosen.append(row)
        direction = rest[row] / lengths[row]
        rest[:row] = 0
        for _ in range(2):  # once would leave rounding that grows with each small pivot
            rest -= np.outer(rest @ direction, direction)
    return np.array(chosen, int)


@dataclass(frozen=True, eq=False)
class Elimination:
    """``rows`` is the design at the observed values, free of units."""

    rows: Array
    steps: Array  # of each row
    chosen: Array  # the rows that are pivots
    sizes: Array  # that the unknowns' columns were divided by
    pivots: Array  # (steps, series), as the kernels take them
    log_constant: float

    @classmethod
    def of(cls, problem: LinearProblem) -> "Elimination":
        seen = ~np.isnan(problem.y)
        spreads = np.nanstd(problem.y, axis=0)
        rows = (problem.design.columns / np.where(spreads > 0, spreads, 1)[:, None])[seen]
        sizes = _early_sizes(rows)
        for negligible in _NEGLIGIBLE:
            chosen = _first_independent(rows / sizes, negligible)
            if _least_singular_value(rows[chosen] / sizes) > _INDEPENDENT:
                break
        pivots = np.full(seen.shape, -1)
        pivots.flat[np.flatnonzero(seen)[chosen]] = np.arange(len(chosen))
        return cls(rows / sizes, np.nonzero(seen)[0], chosen, sizes, pivots, -np.log(sizes).sum())

    @property
    def is_ill_conditioned(self) -> bool:
        return _least_singular_value(self.rows[self.chosen]) < 0.1 * _ROUND_ENOUGH

    def round_bases(self, T: Array) -> Array:
        """For the first steps, the maps from the diffuse states to a better basis.

        ``T`` moves those states into each step. The basis whitens the rows so far, together with
        the pivots to come.
        """
        size = len(self.sizes)
        maps = []
        past = np.zeros((0, size))
        reach = np.diag(1 / self.sizes)
        for t in range(len(self.pivots)):
            if t:
                reach = T[min(t, len(T) - 1)] @ reach
            first, end = np.searchsorted(self.steps, [t, t + 1])
            past = np.linalg.qr(np.vstack([past, self.rows[first:end]]), mode="r")
            coming = self.rows[self.chosen[self.chosen >= end]]
            root = np.linalg.qr(np.vstack([past, coming]), mode="r")
            maps.append(divided(root, reach))
            if not len(coming) and _least_singular_value(root) > _ROUND_ENOUGH:
                break
        return np.array(maps)
