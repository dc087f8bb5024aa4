"""The values a parameter may take, declared once for the optimiser and for the priors.

Every domain is the image of a box. Its *base* coordinates lie between ``lower`` and ``upper``,
and ``from_base`` maps them to the value, in code that runs on NumPy (complex numbers included)
and on PyTensor, whichever module is passed as ``xp``. Leading axes hold separate values.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_ss.aliases import Array

# How near an optimiser may come to an open end of an interval, as a share of its length.
_MARGIN = 1e-8
# Within these shares of its length, a value is at a closed end or at an open one. An ascent only
# approaches an open end, and stops when it has little left to gain.
_AT_CLOSED_END = 1e-12
_AT_OPEN_END = 1e-6
_SINGULAR = 1e-9  # an eigenvalue of a correlation matrix


def times(left: Any, right: Any) -> Any:
    """The matrix product, in a form that needs no BLAS in PyTensor."""
    return (left[..., :, :, None] * right[..., None, :, :]).sum(axis=-2)


def unflatten(values: Any, shape: tuple[int, ...]) -> Any:
    """Give the last axis this shape."""
    return values.reshape((*tuple(values.shape)[:-1], *shape))


def scatter(xp: Any, values: Any, positions: Array, shape: tuple[int, ...]) -> Any:
    """An array of zeros with ``values`` at flat ``positions``."""
    slots = np.zeros(int(np.prod(shape)), int)
    slots[positions] = 1 + np.arange(len(positions))
    zero = 0 * values[..., :1]  # among symbols, NumPy's functions would refuse a plain zero
    after_a_zero = xp.concatenate([zero, values], axis=-1)
    return unflatten(after_a_zero[..., slots], shape)


@dataclass(frozen=True)
class Domain:
    """The values that a parameter may take: numbers between two bounds, each on its own.

    Parameters
    ----------
    lower, upper
        The bounds.
    open_lower, open_upper
        Whether that bound is itself excluded.

    Examples
    --------
    >>> from bayes_ss.extend import Domain
    >>> Domain(0.0, 1.0, open_lower=True)
    Domain(lower=0.0, upper=1.0, open_lower=True, open_upper=False)
    """

    lower: float = -np.inf
    upper: float = np.inf
    open_lower: bool = False
    open_upper: bool = False

    is_arbitrary_at_zero = False  # whether checks of a design must take base coordinates of zero

    @property
    def requirement(self) -> str:
        """In words, for error messages."""
        lower, upper = self.support
        words = []
        if np.isfinite(lower):
            words.append(f"{'above' if self.open_lower else 'at least'} {lower:g}")
        if np.isfinite(upper):
            words.append(f"{'below' if self.open_upper else 'at most'} {upper:g}")
        return " and ".join(words) or "finite"

    @property
    def support(self) -> tuple[float, float]:
        """Bounds on each element of the value."""
        return self.lower, self.upper

    @property
    def box(self) -> tuple[float, float]:
        """Closed bounds on the base coordinates."""
        length = self.upper - self.lower
        margin = _MARGIN * length if np.isfinite(length) else 0
        lower = self.lower + margin if self.open_lower else self.lower
        upper = self.upper - margin if self.open_upper else self.upper
        return lower, upper

    @property
    def is_elementwise(self) -> bool:
        """Whether the base coordinates are the value itself."""
        return type(self).from_base is Domain.from_base

    def allows(self, xp: Any, value: Any) -> Any:
        """Whether every element of the value is valid."""
        above = value > self.lower if self.open_lower else value >= self.lower
        below = value < self.upper if self.open_upper else value <= self.upper
        return xp.all(above & below)

    def from_base(self, xp: Any, base: Any, shape: tuple[int, ...]) -> Any:
        """The value, from base coordinates along the last axis."""
        return unflatten(base, shape)

    def varying(self, shape: tuple[int, ...]) -> Array:
        """Flat positions of the elements that are estimated: as many as base coordinates."""
        return np.arange(int(np.prod(shape)))

    def at_bound(self, base: Array) -> Array:
        """Which base coordinates lie at an end of the box."""
        lower, upper = self.box
        length = upper - lower if np.isfinite(upper - lower) else 0.0
        below = length * (_AT_OPEN_END if self.open_lower else _AT_CLOSED_END)
        above = length * (_AT_OPEN_END if self.open_upper else _AT_CLOSED_END)
        return (base <= lower + below) | (base >= upper - above)

    def on_edge(self, base: Array, shape: tuple[int, ...]) -> Array:
        """Which elements of the value lie on the edge of the domain.

        A subclass overrides this if an element depends on more than its own base coordinate.
        """
        edges = np.zeros(shape, bool)
        edges.flat[self.varying(shape)] = self.at_bound(base)
        return edges


@dataclass(frozen=True)
class Scale(Domain):
    """A standard deviation: the likelihood depends on it only through its square."""

    lower: float = 0.0


REAL = Domain()
SCALE = Scale()
POSITIVE = Domain(0.0, open_lower=True)
DAMPING = Domain(0.0, 1.0, open_upper=True)


@dataclass(frozen=True)
class Correlation(Domain):
    """A correlation matrix, from the partial correlations of its lower triangle."""

    lower: float = -1.0
    upper: float = 1.0

    @property
    def requirement(self) -> str:
        return "a correlation matrix: symmetric, positive semi-definite, with ones on its diagonal"

    @property
    def box(self) -> tuple[float, float]:
        return -1 + 1e-12, 1 - 1e-12  # the map has no derivative at the ends

    def allows(self, xp: Any, value: Any) -> Any:
        shaped = xp.all(abs(value - value.T) < 1e-8) & xp.all(abs(xp.diagonal(value) - 1) < 1e-8)
        if xp is np:
            return shaped and np.linalg.eigvalsh(value)[0] > -1e-10
        return shaped & xp.all(abs(value) <= 1 + 1e-8)

    def from_base(self, xp: Any, base: Any, shape: tuple[int, ...]) -> Any:
        size = shape[0]
        partial = scatter(xp, base, self.varying(shape), shape)
        log_rest = xp.log(1 - partial**2) / 2
        root = (partial + np.eye(size)) * xp.exp(xp.cumsum(log_rest, axis=-1) - log_rest)
        return times(root, root.swapaxes(-1, -2)) * (1 - np.eye(size)) + np.eye(size)

    def from_angles(self, angles: Any, shape: tuple[int, ...]) -> Any:
        """For an optimiser: the partial correlations are sines, and each cosine keeps its sign.

        ``from_base`` has a kink at a singular matrix, where an ascent would stop short.
        """
        size = shape[0]
        matrix = scatter(np, angles, self.varying(shape), shape)
        rest = np.cumprod(np.cos(matrix), axis=-1)
        rest = np.concatenate([np.ones_like(rest[..., :1]), rest[..., :-1]], axis=-1)
        root = (np.sin(matrix) + np.eye(size)) * rest
        return times(root, root.swapaxes(-1, -2)) * self.box[1] * (1 - np.eye(size)) + np.eye(size)

    def principal_angles(self, angles: Array, shape: tuple[int, ...]) -> Array:
        """The angles within a right angle of zero that give the same matrix."""
        matrix = scatter(np, angles, self.varying(shape), shape)
        flips = np.where(np.cos(matrix) < 0, -1, 1)
        rows = np.cumprod(flips, axis=1)
        return np.arcsin(np.sin(matrix) * rows * flips * rows[:, -1]).ravel()[self.varying(shape)]

    def on_edge(self, base: Array, shape: tuple[int, ...]) -> Array:
        """The correlations among series of which some combination has no variance."""
        variances, directions = np.linalg.eigh(self.from_base(np, base, shape))
        null = directions[:, variances < _SINGULAR]
        return np.tril(np.abs(null @ null.T) > _SINGULAR**0.5, -1)

    def to_base(self, value: Array) -> Array:
        root = np.linalg.cholesky((1 - 1e-10) * value + 1e-10 * np.eye(len(value)))
        rest = np.sqrt(np.cumsum(root[:, ::-1] ** 2, axis=1)[:, ::-1])
        lower = self.varying(value.shape)
        return root.ravel()[lower] / rest.ravel()[lower]

    def varying(self, shape: tuple[int, ...]) -> Array:
        return np.ravel_multi_index(np.tril_indices(shape[0], -1), shape)


@dataclass(frozen=True)
class Period(Domain):
    """The period of a cycle, from its logarithm."""

    shortest: float = 2.0  # the bounds on a value; those on an estimate may be tighter
    longest: float = np.inf

    @property
    def support(self) -> tuple[float, float]:
        return self.shortest, self.longest

    def from_base(self, xp: Any, base: Any, shape: tuple[int, ...]) -> Any:
        return unflatten(xp.exp(base), shape)

    def allows(self, xp: Any, value: Any) -> Any:
        return xp.all(
            (value >= self.shortest * (1 - 1e-12)) & (value <= self.longest * (1 + 1e-12))
        )


@dataclass(frozen=True)
class InversePower(Domain):
    """A positive number from ``base ** -power``. Its limit, as of a t to a normal, is then near."""

    power: int = 1

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    @property
    def requirement(self) -> str:
        return "above 0"

    def from_base(self, xp: Any, base: Any, shape: tuple[int, ...]) -> Any:
        return unflatten(1 / base**self.power, shape)

    def allows(self, xp: Any, value: Any) -> Any:
        return xp.all(value > 0)


@dataclass(frozen=True)
class Loadings(Domain):
    """Series by factors. No series loads on a later factor than its own number.

    That rules out rotations. The diagonal sets each factor's sign by being positive, or its
    sign and scale by being one.
    """

    unit_diagonal: bool = False

    def from_base(self, xp: Any, base: Any, shape: tuple[int, ...]) -> Any:
        matrix = scatter(xp, base, self.varying(shape), shape)
        diagonal = np.eye(shape[0], shape[1])
        if self.unit_diagonal:
            return matrix + diagonal
        # `abs` would spoil a complex step, and the root of a zero off the diagonal its derivative.
        absolute = xp.sqrt(matrix**2 * diagonal + (1 - diagonal))
        return matrix * (1 - diagonal) + diagonal * absolute

    def varying(self, shape: tuple[int, ...]) -> Array:
        return np.flatnonzero(np.tri(shape[0], shape[1], -1 if self.unit_diagonal else 0))


@dataclass(frozen=True)
class BlockLoadings(Domain):
    """Series by factors, each of which only its members load on. The first one's is positive.

    A factor that is independent of the others may change sign, so the base coordinates are the
    loadings up to the sign of their column. An ascent then meets no edge at zero.
    """

    members: tuple[tuple[int, ...], ...] = ()

    def from_base(self, xp: Any, base: Any, shape: tuple[int, ...]) -> Any:
        matrix = scatter(xp, base, self.varying(shape), shape)
        is_leader = np.eye(shape[0])[:, [rows[0] for rows in self.members]]
        leaders = (matrix * is_leader).sum(axis=-2)[..., None, :]
        return matrix * leaders / xp.sqrt(leaders**2)  # `sign` would spoil a complex step

    def varying(self, shape: tuple[int, ...]) -> Array:
        return np.sort([row * shape[1] + j for j, rows in enumerate(self.members) for row in rows])
