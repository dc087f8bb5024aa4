"""Starting values for a factor model, from principal components taken one block at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.data.periods import StepWeights
from bayes_ss.system.parameters import Rough

_MOST_AUTOCORRELATION = 0.95
_LEAST_NOISE = 0.1  # of a series' sd


def principal_loadings(values: Array, count: int) -> Array:
    """Loadings of the leading principal components, rotated to be lower triangular."""
    values = values - np.nanmean(values, axis=0)
    sizes = np.sqrt(np.nanmean(values**2, axis=0))
    sizes = np.where(sizes > 0, sizes, 1)
    standard = np.nan_to_num(values) / sizes
    correlation = standard.T @ standard / len(values) + 1e-3 * np.eye(len(sizes))
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    loadings = (eigenvectors * np.sqrt(eigenvalues))[:, ::-1][:, :count]
    lower = np.linalg.qr(loadings.T)[1].T
    return sizes[:, None] * lower * np.where(lower.diagonal() < 0, -1, 1)


def changes(residuals: Array) -> Array:
    """Between consecutive observations, so that a sparse series has some too."""
    changes = np.full(residuals.shape, np.nan)
    for j, column in enumerate(residuals.T):
        seen = np.flatnonzero(~np.isnan(column))
        changes[seen[1:], j] = np.diff(column[seen])
    return changes


class FactorStart(NamedTuple):
    """The factors are the common ones and then the blocks', each with noise of unit variance.

    The standard errors are those that would hold if the factors were observed.
    """

    loadings: Rough  # (series, factors), in the units of each series
    autocorrelations: Rough  # of the factors
    noise_autocorrelations: Rough
    noise_sigmas: Rough


def _autocorrelations(values: Array) -> Array:
    """Of each column at lag one; zero if it has no neighbouring values."""
    values = np.nan_to_num(values)
    found = (values[1:] * values[:-1]).sum(axis=0) / np.maximum((values**2).sum(axis=0), 1e-300)
    return np.clip(found, -_MOST_AUTOCORRELATION, _MOST_AUTOCORRELATION)


def _components(values: Array, count: int) -> Array:
    """Each has a mean square of one."""
    return (
        np.linalg.svd(np.nan_to_num(values), full_matrices=False)[0][:, :count] * len(values) ** 0.5
    )


def _as_observed(factors: Array, weights: StepWeights | None) -> Array:
    """Aggregated like a series, and scaled as its residuals are."""
    if weights is None:
        return factors
    sums = np.zeros((weights.next_end[-1] + 1, factors.shape[1]))
    np.add.at(sums, weights.end, weights.now[:, None] * factors)
    np.add.at(sums, weights.next_end, weights.carried[:, None] * factors)
    return sums[: len(factors)] / weights.noise_gain()


def principal_start(
    residuals: Array, count: int, blocks: Array, weights: Sequence[StepWeights | None]
) -> FactorStart:
    """``blocks`` marks the members of each, as (series, blocks)."""
    rest = residuals - np.nanmean(residuals, axis=0)
    sizes = np.sqrt(np.nanmean(rest**2, axis=0))
    sizes = np.where(sizes > 0, sizes, 1)
    rest = rest / sizes
    loadings = []
    autocorrelations = []
    groups = [(np.ones(len(sizes), bool), count), *((members, 1) for members in blocks.T)]
    for members, size in groups:
        factors = _components(rest[:, members], size)
        found = np.zeros((len(sizes), size))
        for i in np.flatnonzero(members).tolist():
            seen = ~np.isnan(rest[:, i])
            regressors = _as_observed(factors, weights[i])
            found[i] = np.linalg.lstsq(regressors[seen], rest[seen, i], rcond=None)[0]
            rest[:, i] -= regressors @ found[i]
        found *= np.sqrt(1 - _autocorrelations(factors) ** 2)
        rotation, triangle = np.linalg.qr(found[members].T)  # to the form that identifies them
        rotation = rotation * np.where(triangle.diagonal() < 0, -1, 1)
        loadings.append(found @ rotation)
        autocorrelations.append(_autocorrelations(factors) @ rotation**2)
    rho = _autocorrelations(rest)
    noise = np.maximum(np.sqrt(np.nanmean(rest**2, axis=0) * (1 - rho**2)), _LEAST_NOISE)
    phi = np.concatenate(autocorrelations)
    counts = (~np.isnan(rest)).sum(axis=0)
    whitened_factors = (1 + rho[:, None] ** 2 - 2 * np.outer(rho, phi)) / (1 - phi**2)
    sigmas = sizes * noise
    loading_errors = sigmas[:, None] / np.sqrt(counts[:, None] * whitened_factors)
    return FactorStart(
        Rough(sizes[:, None] * np.hstack(loadings), loading_errors),
        Rough(phi, np.sqrt((1 - phi**2) / len(rest))),
        Rough(rho, np.sqrt((1 - rho**2) / counts)),
        Rough(sigmas, sigmas / np.sqrt(2 * counts)),
    )
