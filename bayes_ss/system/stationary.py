"""Lag polynomials that are stationary or invertible by construction.

A polynomial is stationary exactly when its partial autocorrelations lie between -1 and 1. Those are
the base coordinates, and the Durbin-Levinson recursion, or Whittle's for matrices, gives the rest.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.system.domains import Domain, times, unflatten

_UNIT_ROOT = 1 - 1e-6  # an estimate with a root this large is on the edge
# The edge of a VAR lies at infinity in its base coordinates, and rounding can stop an ascent on
# the way. One this large puts a partial autocorrelation within 1e-4 of one.
_RUN_AWAY = 100
_NEAR_UNIT_ROOT = 0.999


def _spectral_radius(lags: Array) -> float:
    """For coefficient matrices of shape (lags, size, size)."""
    order, size = lags.shape[:2]
    companion = np.eye(order * size, k=-size)
    companion[:size] = np.hstack(list(lags))
    return float(np.abs(np.linalg.eigvals(companion)).max())


@dataclass(frozen=True)
class Autoregressive(Domain):
    """The coefficients of ``1 - a_1 L - ...`` on the last axis, from partial autocorrelations."""

    lower: float = -1.0
    upper: float = 1.0
    open_lower: bool = True
    open_upper: bool = True

    sign = 1
    largest_root = 1 - 1e-12

    @property
    def requirement(self) -> str:
        return "stationary (put a unit root in the order of differencing)"

    @property
    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def from_base(self, xp: Any, base: Any, shape: tuple[int, ...]) -> Any:
        partial = unflatten(base, shape)
        value = partial[..., :1]
        for lag in range(1, shape[-1]):  # the Durbin-Levinson recursion
            last = partial[..., lag : lag + 1]
            value = xp.concatenate([value - last * value[..., ::-1], last], axis=-1)
        return self.sign * value

    def allows(self, xp: Any, value: Any) -> Any:
        if xp is np:
            rows = self.sign * value.reshape(-1, value.shape[-1], 1, 1)
            return all(_spectral_radius(row) <= self.largest_root for row in rows)
        value = self.sign * value
        allowed = np.array(True)
        for _ in range(value.type.shape[-1]):  # the same recursion, backwards
            last, rest = value[..., -1:], value[..., :-1]
            allowed = allowed & xp.all(abs(last) < 1)
            value = (rest + last * rest[..., ::-1]) / (1 - last**2)
        return allowed

    def on_edge(self, base: Array, shape: tuple[int, ...]) -> Array:
        """A root on the unit circle ties together all the coefficients of its polynomial."""
        rows = self.sign * self.from_base(np, base, shape).reshape(-1, shape[-1], 1, 1)
        has_unit_root = np.array([_spectral_radius(row) > _UNIT_ROOT for row in rows])
        has_unit_root |= self.at_bound(base).reshape(len(rows), -1).any(axis=1)
        return np.repeat(has_unit_root, shape[-1]).reshape(shape)


@dataclass(frozen=True)
class MovingAverage(Autoregressive):
    """The coefficients of ``1 + b_1 L + ...``."""

    sign = -1
    largest_root = 1 + 1e-6  # a root on the circle is allowed, and is found only roughly

    @property
    def requirement(self) -> str:
        return "invertible"


def _transposed(matrices: Any) -> Any:
    return matrices.swapaxes(-1, -2)


def _root_and_inverse(xp: Any, matrix: Any, size: int) -> tuple[Any, Any]:
    """The Cholesky factor and its inverse, with no conjugation to spoil a complex step."""
    columns = []
    rows = []
    inverse = np.eye(size)
    below = np.tri(size)
    for j in range(size):
        pivot = xp.sqrt(matrix[..., j, j, None])
        columns.append(below[:, j] * matrix[..., j] / pivot)
        rows.append(inverse[..., j, :] / pivot)
        matrix = matrix - columns[-1][..., None] * columns[-1][..., None, :]
        inverse = inverse - columns[-1][..., None] * rows[-1][..., None, :]
    return xp.stack(columns, axis=-1), xp.stack(rows, axis=-2)


@dataclass(frozen=True)
class VectorAutoregressive(Domain):
    """Coefficient matrices of shape (lags, size, size), by Ansley and Kohn's (1986) map.

    Each base matrix is shrunk to a partial autocorrelation, and Whittle's recursion turns
    those into coefficients. ``units`` are the sizes of the series.
    """

    units: tuple[float, ...] = ()

    @property
    def requirement(self) -> str:
        return "stationary (only a VAR with stationary=False need not be)"

    def from_base(self, xp: Any, base: Any, shape: tuple[int, ...]) -> Any:
        order, size, _ = shape
        identity = np.eye(size)
        forward: list[Any] = []
        backward: list[Any] = []
        # Roots of the forward and backward innovation variances, with their inverses.
        ahead = ahead_inverse = behind = behind_inverse = identity
        for lag in range(order):
            free = unflatten(base, shape)[..., lag, :, :]
            _, shrinking = _root_and_inverse(xp, identity + times(free, _transposed(free)), size)
            partial = times(shrinking, free)
            new = times(times(ahead, partial), behind_inverse)
            new_back = times(times(behind, _transposed(partial)), ahead_inverse)
            pairs = list(zip(forward, backward[::-1], strict=True))
            forward = [a - times(new, b) for a, b in pairs] + [new]
            backward = [b - times(new_back, a) for a, b in pairs[::-1]] + [new_back]
            unexplained = identity - times(partial, _transposed(partial))
            root, inverse = _root_and_inverse(xp, unexplained, size)
            ahead = times(ahead, root)
            ahead_inverse = times(inverse, ahead_inverse)
            if lag + 1 < order:
                unexplained = identity - times(_transposed(partial), partial)
                root, inverse = _root_and_inverse(xp, unexplained, size)
                behind = times(behind, root)
                behind_inverse = times(inverse, behind_inverse)
        standardised = [times(times(ahead_inverse, matrix), ahead) for matrix in forward]
        units = np.array(self.units or (1.0,))
        return xp.stack(standardised, axis=-3) * (units[:, None] / units)

    def allows(self, xp: Any, value: Any) -> Any:
        if xp is np:
            return _spectral_radius(value) < 1 - 1e-12
        return xp.all(abs(value) < np.inf)  # the filter itself finds no stationary start

    def on_edge(self, base: Array, shape: tuple[int, ...]) -> Array:
        """A root on the unit circle ties together all the coefficients."""
        limit = _NEAR_UNIT_ROOT if np.abs(base).max() > _RUN_AWAY else _UNIT_ROOT
        return np.full(shape, _spectral_radius(self.from_base(np, base, shape)) > limit)
