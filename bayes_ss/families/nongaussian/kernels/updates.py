"""The steps of a Kalman filter on a `StateChain`, for one observation at a time.

An observation that determines a diffuse state gets Koopman's exact initial update. The diffuse part
of the covariance does not depend on any variance, so filters that run side by side share it. Each
has a row of ``means`` and a finite part ``P`` of its own.
"""

from typing import NamedTuple

from bayes_ss.aliases import Array
from bayes_ss.compiled.algebra import (
    Sparse,
    add_combination,
    at,
    compress,
    empty_sparse,
    is_new,
    multiply,
    square,
    transpose,
)
from bayes_ss.compiled.jit import flag, inner, integer, step
from bayes_ss.compiled.rows import add_row, clear_row, dot_rows, padded, set_row
from bayes_ss.families.nongaussian.kernels.chain import StateChain, shocks_into, transform

_FINITE, _DIFFUSE, _SCRATCH = range(3)


class Shared(NamedTuple):
    """What filters that run side by side have in common, and their work space."""

    T: Sparse
    diffuse: Array  # the infinite part of the covariance
    vectors: Array  # each part of the covariance times an observation's row, and a spare
    left: Array
    right: Array


@inner
def start_shared(chain: StateChain, diffuse_sizes: Array) -> Shared:
    size = chain.mean.shape[1]
    diffuse = square(size)
    for j in range(size):
        if not chain.precision[j]:
            diffuse[j, j] = diffuse_sizes[j] ** 2
    return Shared(empty_sparse(size), diffuse, padded(integer(3), size), square(size), square(size))


@step
def _move_covariance(shared: Shared, P: Array) -> None:
    multiply(shared.left, shared.T, P)
    transpose(shared.right, shared.left)
    multiply(P, shared.T, shared.right)


@step
def begin_step(chain: StateChain, t: int, shared: Shared, is_diffuse: bool) -> None:
    if t > 0 and not chain.is_identity:
        if is_new(chain.T, chain.transition_index, t - 1, t - 2):
            compress(shared.T, chain.T, at(chain.T, chain.transition_index[t - 1]), flag(False))
        if is_diffuse:
            _move_covariance(shared, shared.diffuse)


@step
def move_states(chain: StateChain, t: int, shared: Shared, means: Array, k: int, P: Array) -> None:
    """Into step ``t``, without its shocks."""
    if t > 0 and not chain.is_identity:
        transform(shared.vectors, integer(_SCRATCH), shared.T, means, k)
        set_row(means, k, 1.0, shared.vectors, _SCRATCH)
        _move_covariance(shared, P)


@step
def add_shocks(chain: StateChain, roots: Array, t: int, P: Array) -> None:
    """Add the covariance of the shocks into step ``t``."""
    low, high = shocks_into(chain, t)
    for shock in range(low, high):
        root = chain.root[shock]
        for j in range(chain.mean.shape[1]):
            if chain.precision[shock] and roots[root, j] != 0:
                add_row(P, j, roots[root, j], roots, root)


@step
def project(
    rows: Array, row: int, size: int, shared: Shared, means: Array, k: int, P: Array
) -> tuple[float, float]:
    """The mean and the finite variance of a linear function of the states."""
    clear_row(shared.vectors, _FINITE)
    add_combination(shared.vectors, _FINITE, 1.0, rows, row, P, size)
    return dot_rows(means, k, rows, row), dot_rows(shared.vectors, _FINITE, rows, row)


@step
def update_diffuse(rows: Array, row: int, size: int, shared: Shared) -> float:
    """Update the diffuse part for an observation, and give that part of its variance."""
    vectors = shared.vectors
    clear_row(vectors, _DIFFUSE)
    add_combination(vectors, _DIFFUSE, 1.0, rows, row, shared.diffuse, size)
    variance = dot_rows(vectors, _DIFFUSE, rows, row)
    for j in range(size):
        add_row(shared.diffuse, j, -vectors[_DIFFUSE, j] / variance, vectors, _DIFFUSE)
    return variance


@step
def condition(
    error: float,
    variance: float,
    diffuse_variance: float,
    size: int,
    shared: Shared,
    means: Array,
    k: int,
    P: Array,
) -> None:
    """On the observation last given to ``project``, and to ``update_diffuse`` if it is diffuse."""
    vectors = shared.vectors
    if diffuse_variance:
        add_row(means, k, error / diffuse_variance, vectors, _DIFFUSE)
        for j in range(size):
            gain = vectors[_DIFFUSE, j] / diffuse_variance
            weight = (gain * variance - vectors[_FINITE, j]) / diffuse_variance
            add_row(P, j, weight, vectors, _DIFFUSE)
            add_row(P, j, -gain, vectors, _FINITE)
    else:
        add_row(means, k, error / variance, vectors, _FINITE)
        for j in range(size):
            add_row(P, j, -vectors[_FINITE, j] / variance, vectors, _FINITE)
