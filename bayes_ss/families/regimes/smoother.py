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


def _turned(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def _joined(covariance: Array, mean: Array) -> Array:
    return np.concatenate([covariance, mean[..., None, :]], axis=-2)


def _next_laws(run: KimRun) -> Array:
    """As (steps less one, histories, next regimes, ...)."""
    laws, steps = run.found.laws[:-1, :, None], np.arange(1, len(run.plan.y))
    c, T, Q = (at_steps(matrix, steps).swapaxes(0, 1)[:, None] for matrix in run.system[3:6])
    mean = c + (T @ laws[..., -1, :, None])[..., 0]
    return _joined(T @ laws[..., :-1, :] @ _turned(T) + Q, mean)


def _flat(run: KimRun, after: bool) -> Array:
    """Before or after each step's observations, without what rounding left of a direction."""
    flat = run.flat[:, -1 if after else 0]
    sizes = np.maximum.accumulate(np.abs(run.flat[:, 0]).max(axis=2, initial=0), axis=0)
    flat = np.where(np.abs(flat) > 1e-13 * sizes[..., None], flat, 0)
    return flat[:-1] if after else flat


def filtered(run: KimRun) -> Parts:
    return Parts(run.chain.filtered, run.found.laws, run.chain.regime_of, _flat(run, True))


def predicted(run: KimRun) -> Parts:
    chain, (steps, histories, regimes) = run.chain, run.found.shares.shape
    chances = np.zeros((steps, histories, regimes))
    chances[0, 0] = chain.initial
    chances[1:] = chain.filtered[:-1, :, None] * chain.transition[chain.regime_of]
    first = np.broadcast_to(run.inputs.first, (1, histories, *run.inputs.first.shape))
    laws = np.concatenate([first, _next_laws(run)]).reshape(
        steps, histories * regimes, *first.shape[3:]
    )
    present = np.tile(np.arange(regimes), histories)
    return Parts(chances.reshape(steps, -1), laws, present, _flat(run, False))


def smoothed(run: KimRun) -> Parts:
    chain, laws, (steps, histories, regimes) = run.chain, run.found.laws, run.found.shares.shape
    pairs = (chain.smoothed[1:, :, None] * chain.shares[1:]).reshape(steps - 1, regimes, histories)
    chances = _turned(pairs) / np.where(chain.smoothed > 0, chain.smoothed, 1)[:-1, :, None]
    (states, unknowns), (dates, series) = run.plan.flat.shape, np.nonzero(run.plan.pivots >= 0)
    rows = at_steps(run.system.Z, dates)[0, np.arange(len(dates)), series]
    reach = np.einsum("nm,nmd->nd", rows, run.flat[dates, series])
    reach /= (reach**2).sum(axis=1, keepdims=True)
    messages = np.zeros((steps, histories, 2, states + unknowns + 1, states + unknowns))
    kim_messages(run.system, run.inputs, run.found, reach, np.ascontiguousarray(chances), messages)

    B, flat = np.zeros((steps, histories, states, states + unknowns)), _flat(run, True)
    B[..., :states], B[: len(flat), ..., states:] = laws[:, :, :-1], flat[:, None]
    r, spread = messages[:, :, 0, -1], messages[:, :, 0, :-1] - messages[:, :, 1, :-1]
    change = _joined(B @ spread @ _turned(B), (B @ r[..., None])[..., 0])
    return Parts(chain.smoothed, laws + change, chain.regime_of, flat[:0])
