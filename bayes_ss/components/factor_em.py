"""The EM algorithm for a plain factor model, run from many starts at once.

The factors are a VAR(1), and each series has white or AR(1) noise that starts afresh after a gap.
The precision of the factors given the data is then block tridiagonal (Chan and Jeliazkov, 2009), so
a step costs a small part of one Kalman filter. The covariance of the factors' shocks is left free,
which spares EM its slow crawl along their scale (Liu, Rubin and Wu, 1998).

The precision of a series' noise is a quadratic in its autocorrelation, over its variance. So the
sums over time are made once for each power, and serve every start.
"""

from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.tridiagonal import solve_paths

_MOST_AUTOCORRELATION = 0.999
_LEAST_VARIANCE = 1e-6  # of a series' noise, as a share of its own


class FactorMoments(NamedTuple):
    """The law of the factors given the data. The starts lie along the last axis."""

    means: Array  # (steps, factors, starts)
    squares: Array  # (steps, factors, factors, starts): E[f_t f_t']
    lagged: Array  # the same for E[f_t f_{t-1}'], and zero at the first step

    @classmethod
    def around(cls, means: Array, variances: Array, lagged: Array) -> "FactorMoments":
        """From the covariances, which are overwritten."""
        variances += means[:, :, None] * means[:, None]
        lagged[1:] += means[1:, :, None] * means[:-1, None]
        return cls(means, variances, lagged)


class Estimates(NamedTuple):
    """For factors whose stationary covariance is the identity. The starts lie on the first axis."""

    loadings: Array  # (starts, series, factors)
    transition: Array  # (starts, factors, factors)
    rho: Array  # (starts, series), of the noise
    variances: Array  # of its shocks

    @property
    def shocks(self) -> Array:
        """The covariance of the factors' shocks."""
        return np.eye(self.transition.shape[-1]) - self.transition @ self.transition.swapaxes(
            -1, -2
        )

    def take(self, starts: Array | int) -> "Estimates":
        return Estimates(*(array[starts] for array in self))

    def carried_on(self, last: "Estimates", momentum: Array) -> "Estimates":
        """Further by a share of the way from ``last``, for each start."""
        share = momentum[:, None]
        loadings = self.loadings + share[..., None] * (self.loadings - last.loadings)
        rho = self.rho + share * (self.rho - last.rho)
        variances = self.variances * (self.variances / last.variances) ** share
        return _within_bounds(Estimates(loadings, self.transition, rho, variances))


def _within_bounds(estimates: Estimates) -> Estimates:
    rho = estimates.rho.clip(-_MOST_AUTOCORRELATION, _MOST_AUTOCORRELATION)
    return estimates._replace(rho=rho, variances=np.maximum(estimates.variances, _LEAST_VARIANCE))


def _starts_first(array: Array) -> Array:
    return array.transpose(-1, *range(array.ndim - 1))


def _starts_last(array: Array) -> Array:
    return np.ascontiguousarray(array.transpose(*range(1, array.ndim), 0))


def _product(matrix: Array, array: Array) -> Array:
    """Over the first axis of the array."""
    return (matrix @ array.reshape(len(array), -1)).reshape(len(matrix), *array.shape[1:])


class FactorPanel:
    """Standardised data, with the form of their model."""

    def __init__(self, values: Array, common: int, blocks: Array, has_ar_noise: bool) -> None:
        """So many factors are ``common``. ``blocks`` marks members, as (series, blocks)."""
        self.values = values
        self.loads = np.hstack([np.ones((len(blocks), common), bool), blocks])
        group = np.append(np.zeros(common), 1 + np.arange(blocks.shape[1]))
        self.groups = [np.flatnonzero(group == own) for own in np.unique(group)]  # each is a VAR
        self.joined = group[:, None] == group
        self.has_ar_noise = has_ar_noise
        seen = ~np.isnan(values)
        x = np.nan_to_num(values)
        follows = np.zeros(x.shape)
        follows[1:] = seen[1:] & seen[:-1]
        is_first = seen - follows
        inner = np.roll(follows, -1, axis=0) - is_first
        before = follows * np.roll(x, 1, axis=0)
        neighbours = before + np.roll(follows * x, -1, axis=0)
        self._counts = seen.sum(axis=0)
        self._firsts = is_first.sum(axis=0)
        self._follows = follows
        self._diagonals = np.hstack([seen, inner])  # for the powers zero and two
        self._weighted = np.hstack([x, -neighbours, inner * x])  # for all three
        self._squares = (self._weighted * np.tile(x, 3)).sum(axis=0).reshape(3, -1)

    def expect(self, estimates: Estimates) -> tuple[FactorMoments, Array]:
        """With the log-likelihood of each start, less a constant."""
        loadings, transition, rho, variances = estimates
        shocks = estimates.shocks
        steps = len(self._follows)
        powers = np.stack([np.ones_like(rho), rho, rho**2]) / variances
        by_series = powers.swapaxes(1, 2)[:, :, None]
        rows = _starts_last(loadings)
        outer = rows[:, :, None] * rows[:, None]
        diagonal = _product(self._diagonals, np.concatenate(by_series[::2, :, None] * outer))
        above = _product(self._follows, -by_series[1, :, None] * outer)
        weighted = _product(self._weighted, np.concatenate(by_series * rows))

        precision = np.linalg.inv(shocks)
        onward = transition.swapaxes(1, 2) @ precision
        diagonal += _starts_last(precision + onward @ transition)
        diagonal[0] += _starts_last(np.eye(len(self.joined)) - precision)
        diagonal[-1] -= _starts_last(onward @ transition)
        above -= _starts_last(onward)
        means, lagged, pivots = solve_paths(diagonal, above, weighted[:, :, None].copy())
        means = means[:, :, 0]

        deviance = np.log(pivots).sum(axis=(0, 1)) - (weighted * means).sum(axis=(0, 1))
        deviance += (steps - 1) * np.linalg.slogdet(shocks)[1]
        deviance += np.log(variances) @ self._counts - np.log(1 - rho**2) @ self._firsts
        deviance += (powers * self._squares[:, None]).sum(axis=(0, 2))
        return FactorMoments.around(means, diagonal, lagged), -deviance / 2

    def maximize(self, paths: FactorMoments, rho: Array) -> Estimates:
        """The loadings given ``rho``, and then the rest."""
        steps, size, starts = paths.means.shape
        diagonals = _product(self._diagonals.T, paths.squares)
        plain, inner = map(_starts_first, diagonals.reshape(2, -1, size, size, starts))
        lagged = _starts_first(_product(self._follows.T, paths.lagged))
        grams = np.stack([plain, -lagged - lagged.swapaxes(2, 3), inner])
        crosses = _product(self._weighted.T, paths.means).reshape(3, -1, size, starts)
        crosses = crosses.transpose(0, 3, 1, 2)

        powers = np.stack([np.ones_like(rho), rho, rho**2])
        gram = np.einsum("msi,msijk->sijk", powers, grams)
        gram = np.where(self.loads[:, :, None] & self.loads[:, None], gram, np.eye(size))
        cross = np.einsum("msi,msij->sij", powers, crosses) * self.loads
        loadings = np.linalg.solve(gram, cross[..., None])[..., 0]
        fitted = np.einsum("msijk,sik->msij", grams, loadings)
        sums = self._squares[:, None] + np.einsum("msij,sij->msi", fitted - 2 * crosses, loadings)
        if self.has_ar_noise:
            before = np.maximum(sums[2] + sums[0] * self._firsts / self._counts, _LEAST_VARIANCE)
            rho = (-sums[1] / 2 / before).clip(-_MOST_AUTOCORRELATION, _MOST_AUTOCORRELATION)
        variances = (sums[0] + rho * sums[1] + rho**2 * sums[2]) / self._counts

        # Burg's estimates, which unlike Yule and Walker's stay sound near a unit root.
        ends = paths.squares[0] + paths.squares[-1]
        spread = _starts_first(paths.squares.sum(axis=0) - ends / 2) * self.joined / (steps - 1)
        with_last = _starts_first(paths.lagged.sum(axis=0)) * self.joined / (steps - 1)
        root = np.linalg.cholesky(spread)
        inverse = np.linalg.inv(root)
        left, persistence, right = np.linalg.svd(inverse @ with_last @ inverse.swapaxes(1, 2))
        transition = left * np.minimum(persistence, _MOST_AUTOCORRELATION)[:, None] @ right
        return _within_bounds(Estimates(loadings @ root, transition, rho, variances))
