"""Transition matrices, and values that differ by regime."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.system.domains import REAL, Domain, scatter, unflatten

ROUNDING = 5e-3  # rows typed to three decimals pass, and are rescaled to sum to one


def _row_order(size: int) -> Array:
    """Flat positions by row: the diagonal first, then the rest."""
    return np.array([i * size + np.r_[i, :i, i + 1 : size] for i in range(size)])


@dataclass(frozen=True)
class Transition(Domain):
    """Rows that sum to one. Each base coordinate takes a share of what is left of its row.

    The ends are open, so an estimated chain always has one ergodic law.
    """

    lower: float = 0.0
    upper: float = 1.0
    open_lower: bool = True
    open_upper: bool = True

    @property
    def requirement(self) -> str:
        return "a matrix of probabilities in which each row sums to one"

    def allows(self, xp: Any, value: Any) -> Any:
        return xp.all(value >= 0) & xp.all(abs(value.sum(axis=-1) - 1) < ROUNDING)

    def from_base(self, xp: Any, base: Any, shape: tuple[int, ...]) -> Any:
        size = shape[0]
        left = 1.0
        parts = []
        shares = unflatten(base, (size, size - 1))
        for j in range(size - 1):
            parts.append(left * shares[..., j : j + 1])
            left = left * (1 - shares[..., j : j + 1])
        columns = xp.concatenate([part[..., 0] for part in (*parts, left)], axis=-1)  # type: ignore[index]
        return scatter(xp, columns, _row_order(size).T.ravel(), shape)

    def to_base(self, value: Array) -> Array:
        rows = value.ravel()[_row_order(len(value))] + np.finfo(float).tiny
        return (rows / np.cumsum(rows[:, ::-1], axis=1)[:, ::-1])[:, :-1].ravel()

    def varying(self, shape: tuple[int, ...]) -> Array:
        return _row_order(shape[0])[:, :-1].ravel()

    def on_edge(self, base: Array, shape: tuple[int, ...]) -> Array:
        """Probabilities of zero or one. The last of a row counts only if the row has no one."""
        matrix = self.from_base(np, base, shape)
        edges = self.at_bound(matrix)
        order = _row_order(shape[0])
        is_certain = (edges & (matrix > 0.5)).any(axis=1)
        edges.flat[order[is_certain, -1]] = False
        return edges


TRANSITION = Transition()


@dataclass(frozen=True)
class ByRegime(Domain):
    """A value of the domain ``each`` for every regime, along the first axis."""

    each: Domain = REAL

    @classmethod
    def of(cls, each: Domain) -> "ByRegime":
        return cls(each.lower, each.upper, each.open_lower, each.open_upper, each)

    @property
    def requirement(self) -> str:
        return f"{self.each.requirement} in every regime"

    @property
    def support(self) -> tuple[float, float]:
        return self.each.support

    @property
    def box(self) -> tuple[float, float]:
        return self.each.box

    def allows(self, xp: Any, value: Any) -> Any:
        allowed = np.array(True)
        for regime in range(len(value) if xp is np else value.type.shape[0]):
            allowed = allowed & self.each.allows(xp, value[regime])
        return allowed

    def from_base(self, xp: Any, base: Any, shape: tuple[int, ...]) -> Any:
        rows = unflatten(base, (shape[0], len(self.each.varying(shape[1:]))))
        return self.each.from_base(xp, self._rows(xp, rows, shape[0]), shape[1:])

    def on_edge(self, base: Array, shape: tuple[int, ...]) -> Array:
        rows = self._rows(np, base.reshape(shape[0], -1), shape[0])
        return np.array([self.each.on_edge(row, shape[1:]) for row in rows])

    def _rows(self, xp: Any, rows: Any, regimes: int) -> Any:
        return rows

    def varying(self, shape: tuple[int, ...]) -> Array:
        firsts = np.arange(shape[0]) * int(np.prod(shape[1:]))
        return (firsts[:, None] + self.each.varying(shape[1:])).ravel()


@dataclass(frozen=True)
class Ordered(ByRegime):
    """The first base coordinate of ``each`` rises with the regime.

    Only estimates and default priors are ordered. The likelihood takes values in any order.

    With no bound, the coordinates are the mean over the regimes and then the gaps, of which only
    the size counts. With one, they are distances from it, which add in squares as independent
    noises do. With two, each is a share of the room that is left below the upper bound.
    """

    def _rows(self, xp: Any, rows: Any, regimes: int) -> Any:
        steps = [rows[..., j : j + 1, :1] for j in range(regimes)]
        first = xp.concatenate(self._rising(xp, steps), axis=-2)
        return xp.concatenate([first, rows[..., 1:]], axis=-1)

    def _rising(self, xp: Any, steps: list[Any]) -> list[Any]:
        lower, upper = self.box
        if np.isfinite(upper - lower):
            values = steps[:1]
            for step in steps[1:]:
                values.append(values[-1] + (upper - values[-1]) * (step - lower) / (upper - lower))
            return values
        if np.isinf(lower) and np.isinf(upper):
            values = [0 * steps[0]]
            for step in steps[1:]:
                values.append(values[-1] + xp.sqrt(step * step))
            shift = steps[0] - sum(values) / len(values)
            return [value + shift for value in values]
        bound, sign = (lower, 1) if np.isfinite(lower) else (upper, -1)
        squares = [(step - bound) ** 2 for step in steps[::sign]]
        values = [bound + sign * xp.sqrt(sum(squares[: j + 1])) for j in range(1, len(steps))]
        return [steps[::sign][0], *values][::sign]

    def to_base(self, rows: Array) -> Array:
        """From the base coordinates of ``each``, a row for each regime in rising order."""
        lower, upper = self.box
        first = rows[:, 0]
        base = rows.copy()
        if np.isfinite(upper - lower):
            room = np.maximum(upper - first[:-1], np.finfo(float).tiny)
            base[1:, 0] = lower + (upper - lower) * np.diff(first) / room
        elif np.isinf(lower) and np.isinf(upper):
            base[:, 0] = np.r_[first.mean(), np.diff(first)]
        else:
            bound, sign = (lower, 1) if np.isfinite(lower) else (upper, -1)
            squares = np.diff((first[::sign] - bound) ** 2, prepend=0)
            base[:, 0] = (bound + sign * np.sqrt(squares))[::sign]
        return base.ravel()
