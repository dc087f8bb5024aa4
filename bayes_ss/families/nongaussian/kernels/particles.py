"""Importance sampling from the Laplace approximation, step by step.

Paths come in antithetic pairs. While their weights stay even this is Durbin and Koopman's
importance sampler. When they do not, the paths are resampled, which makes it a particle filter
guided by the approximation (Vihola, Helske and Franks, 2020). Either estimate is unbiased.
"""

from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.algebra import (
    Sparse,
    add_combination,
    at,
    compress,
    empty_sparse,
    is_new,
    multiply,
)
from bayes_ss.compiled.jit import flag, integer, kernel, step
from bayes_ss.compiled.resampling import resample_systematic
from bayes_ss.compiled.rows import add_row, clear_row, padded, set_row
from bayes_ss.families.nongaussian.kernels.chain import StateChain, row_at, shocks_into
from bayes_ss.families.nongaussian.kernels.densities import Data, log_density
from bayes_ss.families.nongaussian.kernels.laplace import SLOPE, VALUE, WEIGHT, Mode

_CHECK_EVERY = 4  # steps between looks at the weights
_RESAMPLE_BELOW = 0.5  # an effective sample size, as a share of the particles


class WeightedPaths(NamedTuple):
    """The weights and the ancestry of one run."""

    log_ratio: float  # of the likelihood to Laplace's value
    log_weights: Array  # at the end
    worst_log_weights: Array  # the log weights when their effective sample size was smallest
    # The resamplings. Used again at nearby parameters, they make the estimate smooth.
    steps: Array  # after which they came
    parents: Array
    log_chances: Array  # with which each parent was chosen, times the number of particles


@step
def _advance(chain: StateChain, t: int, T: Sparse, x: Array, moved: Array) -> None:
    if t > 0 and not chain.is_identity:
        if is_new(chain.T, chain.transition_index, t - 1, t - 2):
            compress(T, chain.T, at(chain.T, chain.transition_index[t - 1]), flag(False))
        multiply(moved, T, x)
        for j in range(len(x)):
            set_row(x, j, 1.0, moved, j)


@step
def _add_shock(chain: StateChain, shock: int, work: Array, x: Array) -> None:
    root = chain.root[shock]
    for j in range(len(x)):
        if chain.roots[root, j] != 0:
            add_row(x, j, chain.roots[root, j], work, 0)


@step
def _effective_share(log_weights: Array, weights: Array) -> tuple[float, float]:
    """The effective share of the particles, and the log of their mean weight."""
    top = -np.inf
    total = 0.0
    squares = 0.0
    for value in log_weights:
        top = max(top, value)
    for i in range(len(weights)):
        weights[i] = np.exp(log_weights[i] - top)
        total += weights[i]
        squares += weights[i] ** 2
    return total * total / squares / len(weights), top + np.log(total / len(weights))


@kernel
def run_particles(
    chain: StateChain,
    mode: Mode,
    data: Data,
    phi: Array,
    normals: Array,
    uniforms: Array,
    steps: Array,
    parents: Array,
    log_chances: Array,
) -> WeightedPaths:
    """``normals`` has a row for each shock and a column for each pair.

    With no ``uniforms``, the resamplings are the given ones.
    """
    n, p = data.y.shape
    size = chain.mean.shape[1]
    pairs = normals.shape[1]
    count = 2 * pairs
    factor = mode.factor
    T = empty_sparse(size)
    x = padded(size, count)
    moved = padded(size, count)
    work = padded(integer(1), count)
    log_weights = np.zeros(count)
    weights = np.zeros(count)
    worst_log_weights = np.zeros(count)
    least_share = np.inf
    resampled = 0
    is_adaptive = len(uniforms) > 0
    if is_adaptive:
        steps = np.zeros(n, np.int64)
        parents = np.empty((n, count), np.int32)
        log_chances = np.empty((n, count))
    for t in range(n):
        _advance(chain, t, T, x, moved)
        low, high = shocks_into(chain, t)
        for shock in range(low, high):
            sd = np.sqrt(factor.variance[shock])
            for k in range(pairs):
                work[0, k] = sd * normals[shock, k]
                work[0, pairs + k] = -sd * normals[shock, k]
            add_combination(work, 0, -factor.variance[shock], factor.gains, shock, x, size)
            _add_shock(chain, shock, work, x)
        for i in range(p):
            if not np.isnan(data.y[t, i]):
                clear_row(work, 0)
                add_combination(work, 0, 1.0, chain.Z, row_at(chain.Z, p, t, i), x, size)
                code = data.codes[i]
                y = data.y[t, i]
                trials = data.size[t, i]
                own = phi[i]
                value = mode.terms[VALUE, t, i]
                slope = mode.terms[SLOPE, t, i]
                half = mode.terms[WEIGHT, t, i] / 2
                centre = mode.signal[t, i] + data.shift[t, i]
                for k in range(count):
                    e = work[0, k]
                    exact = log_density(code, y, centre + e, trials, own)
                    log_weights[k] += exact - value - e * (slope - half * e)
        is_due = False
        if not is_adaptive:
            is_due = resampled < len(steps) and steps[resampled] == t
        elif (t + 1) % _CHECK_EVERY == 0 or t == n - 1:
            share, log_mean = _effective_share(log_weights, weights)
            if share < least_share:
                least_share = share
                worst_log_weights = log_weights.copy()
            is_due = share < _RESAMPLE_BELOW and t < n - 1
            if is_due:
                resample_systematic(weights, weights.sum(), uniforms[t], parents[resampled])
                for j in range(count):
                    log_chances[resampled, j] = log_weights[parents[resampled, j]] - log_mean
                steps[resampled] = t
        if is_due:
            for j in range(count):
                weights[j] = log_weights[parents[resampled, j]] - log_chances[resampled, j]
            for i in range(size):
                set_row(work, 0, 1.0, x, i)
                for j in range(count):
                    x[i, j] = work[0, parents[resampled, j]]
            log_weights, weights = weights, log_weights
            resampled += 1
    log_ratio = _effective_share(log_weights, weights)[1]
    return WeightedPaths(
        log_ratio,
        log_weights,
        worst_log_weights,
        steps[:resampled],
        parents[:resampled],
        log_chances[:resampled],
    )


@kernel
def follow(
    chain: StateChain, gains: Array, variance: Array, normals: Array, rows: Array, centre: Array
) -> Array:
    """Linear functions of the paths that these shocks make, as (paths, n, functions)."""
    n, o = centre.shape
    size = chain.mean.shape[1]
    count = normals.shape[1]
    x = padded(size, count)
    moved = padded(size, count)
    work = padded(integer(1), count)
    out = np.empty((count, n, o))
    T = empty_sparse(size)
    for t in range(n):
        _advance(chain, t, T, x, moved)
        low, high = shocks_into(chain, t)
        for shock in range(low, high):
            for k in range(count):
                work[0, k] = np.sqrt(variance[shock]) * normals[shock, k]
            add_combination(work, 0, -variance[shock], gains, shock, x, size)
            _add_shock(chain, shock, work, x)
        for i in range(o):
            clear_row(work, 0)
            add_combination(work, 0, 1.0, rows, row_at(rows, o, t, i), x, size)
            for k in range(count):
                out[k, t, i] = centre[t, i] + work[0, k]
    return out
