"""Seasonals in the frame in which they stand still.

A seasonal's transition only rotates its states. Write them as ``a_t = T^t b_t``. Then ``b`` is a
random walk, with the loadings ``Z T^t`` and the noise ``T^-t w``, and the likelihood is the same.
The filter saves the two products with ``T``, which are most of its work. A trigonometric seasonal's
noise has the same law in both frames, and a dummy seasonal's moves two states at each step.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.kalman.packed import Link
from bayes_ss.system.stack import EVERY_STEP, arbitrary_fractions, at_each_step, select

_SQUARINGS = 20
_MOST_GROWTH = 10.0  # of any element of any power
_MOST_MOVED = 2  # states that one disturbance may move, before the new frame costs too much


class Rotation(NamedTuple):
    """States that are ``matrix`` to the power ``counts[t]``, times those of the still frame."""

    states: Array
    matrix: Array
    counts: Array  # (steps + 1,)

    def loadings(self, Z: Array) -> Array:
        """From (1 or steps, rows, its states) to (steps, rows, its states), in the still frame."""
        counts = self.counts[:-1]
        if len(Z) == 1:
            by_count = _times_powers(Z[0], self.matrix, counts[-1] + 1)
            return by_count if len(by_count) == len(counts) else by_count[counts]
        Z = Z.copy()
        power = self.matrix
        for bit in range(int(counts[-1]).bit_length()):
            chosen = counts >> bit & 1 == 1
            Z[chosen] = Z[chosen] @ power
            power = power @ power
        return Z


def _times_powers(rows: Array, matrix: Array, count: int) -> Array:
    """``rows @ matrix^k`` for each k below ``count``, by doubling."""
    products = rows[None]
    while len(products) < count:
        following = products[: count - len(products)].reshape(-1, len(matrix)) @ matrix
        products = np.concatenate([products, following.reshape(-1, *rows.shape)])
        matrix = matrix @ matrix
    return products


@lru_cache(maxsize=16)  # models of one series share their seasonals
def _only_rotates(elements: bytes, size: int) -> bool:
    """Whether the powers of this matrix neither grow nor shrink."""
    T = np.frombuffer(elements).reshape(size, size)
    if abs(abs(np.linalg.det(T)) - 1) > 1e-12:
        return False
    for _ in range(_SQUARINGS):
        T = T @ T
        if np.abs(T).max() > _MOST_GROWTH:
            return False
    return True


def rotation_of(states: Array, T: Link, steps: int) -> Rotation | None:
    """If these consecutive states, whose transition is constant, only ever rotate or stay."""
    size = len(states)
    varies = T.time != EVERY_STEP
    rows = T.row - states[0]
    columns = T.column - states[0]
    dense = np.zeros((size, size))
    np.add.at(dense, (rows[~varies], columns[~varies]), T.weight[~varies])
    dense = np.repeat(dense[None], steps if varies.any() else 1, axis=0)
    np.add.at(dense, (T.time[varies], rows[varies], columns[varies]), T.weight[varies])
    moves = (dense != np.eye(size)).any(axis=(1, 2))
    matrix = dense[moves.argmax()]
    if not (
        moves.any() and (dense[moves] == matrix).all() and _only_rotates(matrix.tobytes(), size)
    ):
        return None
    return Rotation(states, matrix, np.append(0, np.cumsum(np.broadcast_to(moves, steps))))


def _is_unchanged(Q: Link, rotation: Rotation) -> bool:
    """Whether rotating leaves the noise's law alone, at every step and for all entries.

    That holds for all of them if it holds for a random mixture.
    """
    by_step = 1 + arbitrary_fractions(len(rotation.counts))[Q.time]
    by_entry = 2 - arbitrary_fractions(Q.source.max() + 1)[Q.source] ** 2
    mixture = np.zeros_like(rotation.matrix)
    first = rotation.states[0]
    np.add.at(mixture, (Q.row - first, Q.column - first), Q.weight * by_step * by_entry)
    sizes = np.sqrt(np.abs(mixture.diagonal()))
    change = rotation.matrix @ mixture @ rotation.matrix.T - mixture
    return bool((np.abs(change) <= 1e-14 * np.outer(sizes, sizes)).all())


def still_noise(Q: Link, rotation: Rotation) -> Link | None:
    """The states' noise in the still frame; None if it would be dense there."""
    if len(Q.row) == 0 or _is_unchanged(Q, rotation):
        return Q
    first = rotation.states[0]
    disturbed = np.unique(Q.row) - first
    inverse = np.linalg.inv(rotation.matrix)
    identity = np.eye(len(inverse))
    effects = _times_powers(identity[disturbed], inverse.T, rotation.counts[-1] + 1)
    if (effects != 0).sum(axis=2).max() > _MOST_MOVED:
        return None
    moved = np.argsort(effects == 0, axis=2, kind="stable")[..., :_MOST_MOVED]
    sizes = np.take_along_axis(effects, moved, axis=2)

    Q = at_each_step(Q, len(rotation.counts) - 1)
    counts = rotation.counts[Q.time + 1]
    left = counts, np.searchsorted(disturbed, Q.row - first)
    right = counts, np.searchsorted(disturbed, Q.column - first)
    weights = Q.weight[:, None, None] * sizes[left][:, :, None] * sizes[right][:, None, :]
    element, i, j = np.nonzero(weights)
    return select(Q, element)._replace(
        row=first + moved[left][element, i],
        column=first + moved[right][element, j],
        weight=weights[element, i, j],
    )
