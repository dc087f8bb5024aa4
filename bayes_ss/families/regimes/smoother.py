"""The law of the states after Kim's filter: predicted, filtered, or by his smoother."""

from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.regimes.filtering import KimRun, at_steps
from bayes_ss.families.regimes.kernels.kim_smoother import kim_messages


class Parts(NamedTuple):
    """A mixture at each step."""

    chances: Array  # (steps, parts)
    laws: Array  # (steps, parts, m + 1, m)
    regimes: Array  # (parts,)
    flat: Array  # (early steps, m, unknowns): directions in which the state is still unknown


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def _joined(covariance: Array, mean: Array) -> Array:
    return np.concatenate([covariance, mean[..., None, :]], axis=-2)


def _next_laws(run: KimRun) -> Array:
    """As (steps less one, histories, next regimes, ...)."""
    laws = run.found.laws[:-1, :, None]
    steps = np.arange(1, len(run.plan.y))
    moves = (run.system.c, run.system.T, run.system.Q)
    c, T, Q = (at_steps(matrix, steps).swapaxes(0, 1)[:, None] for matrix in moves)
    mean = c + (T @ laws[..., -1, :, None])[..., 0]
    return _joined(T @ laws[..., :-1, :] @ _transposed(T) + Q, mean)


def _flat(run: KimRun, after: bool) -> Array:
    """Before or after each step's observations, without what rounding left of a direction."""
    flat = run.flat[:, -1 if after else 0]
    sizes = np.maximum.accumulate(np.abs(run.flat[:, 0]).max(axis=2, initial=0), axis=0)
    flat = np.where(np.abs(flat) > 1e-13 * sizes[..., None], flat, 0)
    return flat[:-1] if after else flat


def filtered(run: KimRun) -> Parts:
    return Parts(run.chain.filtered, run.found.laws, run.chain.regime_of, _flat(run, True))


def predicted(run: KimRun) -> Parts:
    chain = run.chain
    steps, histories, regimes = run.found.shares.shape
    chances = np.zeros((steps, histories, regimes))
    chances[0, 0] = chain.initial
    chances[1:] = chain.filtered[:-1, :, None] * chain.onward[:, chain.regime_of]
    first = np.broadcast_to(run.inputs.first, (1, histories, *run.inputs.first.shape))
    laws = np.concatenate([first, _next_laws(run)]).reshape(
        steps, histories * regimes, *first.shape[3:]
    )
    present = np.tile(np.arange(regimes), histories)
    return Parts(chances.reshape(steps, -1), laws, present, _flat(run, False))


def smoothed(run: KimRun) -> Parts:
    chain = run.chain
    laws = run.found.laws
    steps, histories, regimes = run.found.shares.shape
    pairs = (chain.smoothed[1:, :, None] * chain.shares[1:]).reshape(steps - 1, regimes, histories)
    chances = _transposed(pairs) / np.where(chain.smoothed > 0, chain.smoothed, 1)[:-1, :, None]
    states, unknowns = run.plan.flat.shape
    dates, series = np.nonzero(run.plan.pivots >= 0)
    rows = at_steps(run.system.Z, dates)[0, np.arange(len(dates)), series]
    reach = np.einsum("nm,nmd->nd", rows, run.flat[dates, series])
    reach /= (reach**2).sum(axis=1, keepdims=True)
    messages = np.zeros((steps, histories, 2, states + unknowns + 1, states + unknowns))
    kim_messages(run.system, run.inputs, run.found, reach, np.ascontiguousarray(chances), messages)

    B = np.zeros((steps, histories, states, states + unknowns))
    flat = _flat(run, True)
    B[..., :states] = laws[:, :, :-1]
    B[: len(flat), ..., states:] = flat[:, None]
    r = messages[:, :, 0, -1]
    spread = messages[:, :, 0, :-1] - messages[:, :, 1, :-1]
    change = _joined(B @ spread @ _transposed(B), (B @ r[..., None])[..., 0])
    return Parts(chain.smoothed, laws + change, chain.regime_of, flat[:0])
