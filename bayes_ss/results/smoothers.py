"""Fixed-point, fixed-lag and lag-one smoothing, by giving the system a memory.

Extra states hold past values of the readouts. Filtering them is then smoothing of the past,
with the diffuse start and missing data handled as anywhere else.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.calendar import locate
from bayes_ss.data.timeline import label
from bayes_ss.errors import DataError
from bayes_ss.kalman.moments import ReadoutMoments, moments
from bayes_ss.kalman.packed import Packed, pack, system_at
from bayes_ss.kalman.system import KNOWN, System
from bayes_ss.results.draws import Draws
from bayes_ss.results.estimate import Estimate
from bayes_ss.results.laws import Normal
from bayes_ss.results.linear_states import LinearStates
from bayes_ss.storage.files import Saveable
from bayes_ss.system.linear import LinearProblem

_NO_ENTRIES = np.zeros(0)


@dataclass(frozen=True, eq=False)
class SmoothedStates(Saveable):
    """Every state, as ``Fit.smoothed_states`` gives them."""

    mean: pd.DataFrame  #: with a column for each state
    covariance: Array  #: of shape (steps, states, states)
    lag_one_covariance: Array  #: ``[t]`` is the covariance of ``state[t + 1]`` with ``state[t]``


def _with_memory(
    system: System, store: Array, keep: Array, phase: Array, readouts: Mapping[str, Array]
) -> Packed:
    """``memory[t + 1] = store[phase[t]] @ state[t] + keep[phase[t]] @ memory[t]``"""
    extra = store.shape[1]
    varies = max(map(len, (system.c, system.T, system.Q))) > 1
    pairs = np.column_stack([system.transition_index * varies, phase])
    distinct, first, index = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)  # the first step must come first
    (transitions, phases), index = distinct[order].T, np.argsort(order)[index.ravel()]

    def grown(matrix: Array, *axes: int) -> Array:
        return np.pad(matrix, [(0, extra * (axis in axes)) for axis in range(matrix.ndim)])

    def by_transition(matrix: Array) -> Array:
        return matrix[transitions] if len(matrix) > 1 else matrix

    T = grown(
        np.broadcast_to(by_transition(system.T), (len(transitions), *system.T.shape[1:])), 1, 2
    )
    T[:, -extra:] = np.concatenate([store[phases], keep[phases % len(keep)]], axis=2)
    matrices = {
        "d": system.d[..., None],
        "Z": grown(system.Z, 2),
        "X": system.X,
        "H": system.H,
        "c": grown(by_transition(system.c), 1)[..., None],
        "T": T,
        "Q": grown(by_transition(system.Q), 1, 2),
        "a1": grown(system.a1, 0)[None, :, None],
        "P1": grown(system.P1, 0, 1)[None],
        "b": system.b[None, :, None],
        "s": system.s[None, :, None],
        **readouts,
    }
    return pack(matrices, [], np.append(system.start, [KNOWN] * extra), system.flat, index, 0)


def _remembered(system: System, steps: Array, memory: int) -> dict[str, Array]:
    """The readouts of these steps, whose state part is at the end of the memory."""
    o, m = system.W.shape[1:]
    return {
        "w0": system.w0[steps % len(system.w0)][..., None],
        "W": np.eye(o, m + memory, m + memory - o)[None],
        "Wx": system.Wx[steps % len(system.Wx)],
    }


def _independent_draws(mean: Array, variance: Array, draws: Draws) -> Array:
    return mean + np.sqrt(variance) * np.random.default_rng(draws.seed).standard_normal(
        draws.shape + mean.shape
    )


def _estimates(
    states: LinearStates, index: pd.Index, steps: Array, *pieces: ReadoutMoments
) -> dict[str, Estimate]:
    mean, variance = (
        np.vstack([piece.mean for piece in pieces]),
        np.vstack([piece.covariance[..., 0] for piece in pieces]),
    )
    variance, found = np.where(np.isnan(mean), np.nan, np.maximum(variance, 0)), {}
    for name, (rows, labels, unknown) in states.reported.items():
        if rows.max() < mean.shape[1]:  # the irregular is not a readout
            own = [
                np.where(unknown[steps, None], np.nan, values[:, rows])
                for values in (mean, variance)
            ]
            found[name] = Estimate(
                name,
                index,
                labels,
                Normal(own[0], own[1], partial(_independent_draws, own[0], own[1], states.draws)),
            )
    return found


def fixed_lag(problem: LinearProblem, draws: Draws, lag: int) -> dict[str, Estimate]:
    states, n = LinearStates(problem, draws), problem.steps
    entries, steps, lag = states.entries[0], np.arange(n), min(lag, n - 1)
    if lag == 0:
        return _estimates(
            states,
            problem.sample.index,
            steps,
            moments(states.packed, entries, problem.y, "filtered"),
        )
    system = system_at(entries, *states.packed)
    o = system.W.shape[1]
    store = np.pad(system.W, [(0, 0), (0, (lag - 1) * o), (0, 0)])
    packed = _with_memory(
        system,
        store,
        np.eye(lag * o, k=-o)[None],
        steps % len(store),
        _remembered(system, steps - lag, lag * o),
    )
    early = moments(packed, _NO_ENTRIES, problem.y, "filtered", first=lag)
    late = moments(states.packed, entries, problem.y, "smoothed", first=n - lag)
    return _estimates(states, problem.sample.index, steps, early, late)


def fixed_point(problem: LinearProblem, draws: Draws, date: Any) -> dict[str, Estimate]:
    step, hit = locate(problem.sample.timeline, date, "The fixed point", exact=True)
    if not hit:
        raise DataError(f"The fixed point {label(date)} lies outside the data.")
    states, steps = LinearStates(problem, draws), np.arange(problem.steps)
    system = system_at(states.entries[0], *states.packed)
    o, W = system.W.shape[1], system.W[step % len(system.W)]
    packed = _with_memory(
        system,
        np.stack([0 * W, W]),
        np.eye(o)[None],
        1 * (steps == step),
        _remembered(system, steps[[step]], o),
    )
    now = moments(states.packed, states.entries[0], problem.y, "filtered", first=step)
    later = moments(packed, _NO_ENTRIES, problem.y, "filtered", first=step + 1)
    return _estimates(
        states,
        problem.sample.index[step:],
        np.full(problem.steps - step, step),
        ReadoutMoments(now.mean[:1], now.covariance[:1]),
        later,
    )


def smoothed_states(problem: LinearProblem, draws: Draws) -> SmoothedStates:
    system = system_at(draws.entries(problem)[0], *problem.packed)
    m, k = len(system.start), len(system.flat)
    names = [name for block in problem.blocks for name in block.state_names]
    counts, seen = Counter(names), Counter[str]()
    for j, name in enumerate(names):
        names[j] = f"{name}[{seen[name]}]" if counts[name] > 1 else name
        seen[name] += 1
    if m == 0:
        return SmoothedStates(
            pd.DataFrame(index=problem.sample.index),
            np.zeros((problem.steps, 0, 0)),
            np.zeros((problem.steps - 1, 0, 0)),
        )
    readouts = {
        "w0": np.zeros((1, 2 * m, 1)),
        "W": np.eye(2 * m)[None],
        "Wx": np.zeros((1, 2 * m, k)),
    }
    packed = _with_memory(
        system, np.eye(m)[None], np.zeros((1, m, m)), np.zeros(problem.steps, int), readouts
    )
    mean, covariance = moments(packed, _NO_ENTRIES, problem.y, "smoothed", joint=True)
    frame = pd.DataFrame(mean[:, :m] + problem.centring.states, problem.sample.index, names)
    return SmoothedStates(frame, covariance[:, :m, :m].copy(), covariance[1:, :m, m:].copy())
