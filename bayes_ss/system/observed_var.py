"""A fast path: the likelihood of a vector autoregression that is observed whole and without noise.

After as many steps as there are lags the state is known, so there is nothing to filter. The first
steps have the stationary law, and each later one is a regression on those before it. Means and
regressors are columns beside the data, and are integrated out as in ``kalman.filter``.
"""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.kalman.likelihood import CONCENTRATE, GRADIENT
from bayes_ss.kalman.system import STATIONARY
from bayes_ss.system.design import Design
from bayes_ss.system.problem import Evaluated
from bayes_ss.system.stack import Stack

_DOUBLINGS = 50  # as in `kalman.start`
_LEAST_PIVOT = 1e-4  # of a Cholesky factor, as a share of the sd


def is_observed_var(stack: Stack, y: Array) -> bool:
    """Whether the states are just the series and their lags, and no value is missing."""
    matrices, links = stack.assembled
    series = y.shape[1]
    size = len(stack.start)
    if size % series or not 0 < size < y.size or any(len(matrices[name]) > 1 for name in "ZTQ"):
        return False
    return bool(
        not np.isnan(y).any()
        and (stack.start == STATIONARY).all()
        and stack.flat.all()
        and all(link.matrix in ("T", "Q") and (link.row < series).all() for link in links)
        and not (matrices["H"].any() or matrices["c"].any() or matrices["Q"][0, series:].any())
        and np.array_equal(matrices["Z"][0], np.eye(series, size))
        and np.array_equal(matrices["T"][0, series:], np.eye(size - series, size))
    )


def _doubled_powers(T: Array) -> list[Array]:
    """``T``, its square, the square of that and so on, until they vanish. Empty if they do not."""
    powers = [T]
    for _ in range(_DOUBLINGS):
        following = powers[-1].dot(powers[-1])  # on small matrices, quicker than `@`
        elements = following.ravel()
        if elements.dot(elements) < 1e-60:
            return powers
        powers.append(following)
    return []


def _sum_over_powers(powers: list[Array], matrix: Array) -> Array:
    """Of ``T^j matrix T^j'``, for all j."""
    for power in powers:
        matrix = matrix + power.dot(matrix).dot(power.T)
    return matrix


def _whitener(covariance: Array) -> Array | None:
    """The inverse of the Cholesky factor; None if the matrix is singular, or nearly."""
    from scipy.linalg import lapack  # NumPy has no triangular inverse

    root, failed = lapack.dpotrf(covariance, lower=True)
    if failed or not (root.diagonal() > _LEAST_PIVOT * np.sqrt(covariance.diagonal())).all():
        return None
    return lapack.dtrtri(root, lower=True)[0]


def _condensed(values: Array) -> Array:
    """Fewer steps, on the middle axis, that have the same sums of products."""
    by_step = values.transpose(1, 0, 2).reshape(values.shape[1], -1)
    numbers: dict[bytes, int] = {}  # means and regressors repeat for each series and lag
    which = [numbers.setdefault(column.tobytes(), len(numbers)) for column in by_step.T]
    _, firsts = np.unique(which, return_index=True)
    triangle = np.linalg.qr(by_step[:, firsts], mode="r")[:, which]
    return triangle.reshape(len(triangle), len(values), -1).transpose(1, 0, 2)


class ObservedVAR:
    """For a stack and data that pass ``is_observed_var``."""

    def __init__(self, stack: Stack, design: Design, y: Array) -> None:
        steps, self.series = y.shape
        self.size = len(stack.start)
        order = self.size // self.series
        self.later_steps = steps - order
        self.freedom = y.size - design.unknowns
        self.matrices, self.links = stack.assembled

        columns = np.concatenate([design.columns, (y - design.offset)[..., None]], axis=2)
        columns = columns.transpose(1, 0, 2)  # (series, steps, unknowns + 1)
        lags = np.concatenate([columns[:, order - lag : -lag] for lag in range(1, order + 1)])
        self.first_state = lags[:, 0]
        regression = _condensed(np.concatenate([columns[:, order:], lags]))
        self.later, self.lags = np.split(regression.reshape(len(regression), -1), [self.series])

    def evaluate(self, entries: Array, options: int) -> Evaluated | None:
        """As ``Problem.evaluate``. None leaves an impossible or singular system to the filter."""
        system = {name: self.matrices[name][0].copy() for name in "TQ"}
        for link in self.links:
            change = link.weight * entries[link.source]
            np.add.at(system[link.matrix], (link.row, link.column), change)
        with np.errstate(all="ignore"):
            found = self._evaluate(system["T"], system["Q"], options)
        if found is None:
            return None
        value, scale, scores = found
        gradient = np.zeros(len(entries))
        for link in self.links:
            np.add.at(
                gradient, link.source, link.weight * scores[link.matrix][link.row, link.column]
            )
        return value, scale, gradient

    def _evaluate(
        self, T: Array, Q: Array, options: int
    ) -> tuple[float, float, dict[str, Array]] | None:
        """The value, the common factor of the variances, and the gradients for T and Q."""
        from scipy.linalg import lapack

        p = self.series
        width = self.first_state.shape[1]
        powers = _doubled_powers(T)
        P = _sum_over_powers(powers, Q)
        start = _whitener(P)
        noise = _whitener(Q[:p, :p])
        if not powers or start is None or noise is None:
            return None
        first = start @ self.first_state
        errors = (noise @ (self.later - T[:p] @ self.lags)).reshape(-1, width)
        R = np.triu(lapack.dgeqrf(np.vstack([first, errors]))[0][:width])
        squares = R[-1, -1] ** 2
        scale = squares / self.freedom if options & CONCENTRATE else 1.0
        value = (
            np.log(start.diagonal()).sum()
            + self.later_steps * np.log(noise.diagonal()).sum()
            - np.log(np.abs(R.diagonal()[:-1])).sum()
            - (self.freedom * np.log(2 * np.pi * scale) + squares / scale) / 2
        )
        if not np.isfinite(value):
            return None
        if not options & GRADIENT:
            return float(value), scale, {"T": np.zeros_like(T), "Q": np.zeros_like(Q)}

        R[-1, -1] = np.sqrt(scale)
        C, _ = lapack.dtrtri(R)  # as `FilterOutput.C`, whose columns are summed over
        first = first @ C
        for_P = start.T @ (first @ first.T - np.eye(self.size)) @ start / 2
        for_Q = _sum_over_powers([power.T for power in powers], for_P)
        for_T = 2 * for_Q @ T @ P
        errors = errors @ C
        for_T[:p] += noise.T @ ((errors @ C.T).reshape(p, -1) @ self.lags.T)
        errors = errors.reshape(p, -1)
        for_Q[:p, :p] += noise.T @ (errors @ errors.T - self.later_steps * np.eye(p)) @ noise / 2
        return float(value), scale, {"T": for_T, "Q": for_Q}
