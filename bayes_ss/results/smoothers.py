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
    transition = system.transition_index if varies else np.zeros_like(system.transition_index)
    pairs = np.column_stack([transition, phase])
    distinct, first, index = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)  # the first step must come first
    transitions, phases = distinct[order].T
    index = np.argsort(order)[index.ravel()]

    def grown(matrix: Array, *axes: int) -> Array:
        return np.pad(matrix, [(0, extra if axis in axes else 0) for axis in range(matrix.ndim)])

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
    outputs, states = system.W.shape[1:]
    size = states + memory
    return {
        "w0": system.w0[steps % len(system.w0)][..., None],
        "W": np.eye(outputs, size, k=size - outputs)[None],
        "Wx": system.Wx[steps % len(system.Wx)],
    }


def _independent_draws(mean: Array, variance: Array, draws: Draws) -> Array:
    noise = np.random.default_rng(draws.seed).standard_normal(draws.shape + mean.shape)
    return mean + np.sqrt(variance) * noise


def _estimates(
    states: LinearStates, index: pd.Index, steps: Array, *pieces: ReadoutMoments
) -> dict[str, Estimate]:
    means = np.vstack([piece.mean for piece in pieces])
    variances = np.vstack([piece.covariance[..., 0] for piece in pieces])
    variances = np.where(np.isnan(means), np.nan, np.maximum(variances, 0))
    found = {}
    for name, (rows, labels, unknown) in states.reported.items():
        if rows.max() >= means.shape[1]:  # the irregular is not a readout
            continue
        mean = np.where(unknown[steps, None], np.nan, means[:, rows])
        variance = np.where(unknown[steps, None], np.nan, variances[:, rows])
        simulate = partial(_independent_draws, mean, variance, states.draws)
        found[name] = Estimate(name, index, labels, Normal(mean, variance, simulate))
    return found


def fixed_lag(problem: LinearProblem, draws: Draws, lag: int) -> dict[str, Estimate]:
    states = LinearStates(problem, draws)
    entries = states.entries[0]
    steps = np.arange(problem.steps)
    lag = min(lag, problem.steps - 1)
    if lag == 0:
        filtered = moments(states.packed, entries, problem.y, "filtered")
        return _estimates(states, problem.sample.index, steps, filtered)
    system = system_at(entries, *states.packed)
    outputs = system.W.shape[1]
    memory = lag * outputs
    # The readouts enter at the front of the memory, and move one place back at each step.
    store = np.pad(system.W, [(0, 0), (0, memory - outputs), (0, 0)])
    keep = np.eye(memory, k=-outputs)[None]
    readouts = _remembered(system, steps - lag, memory)
    packed = _with_memory(system, store, keep, steps % len(store), readouts)
    early = moments(packed, _NO_ENTRIES, problem.y, "filtered", first=lag)
    late = moments(states.packed, entries, problem.y, "smoothed", first=problem.steps - lag)
    return _estimates(states, problem.sample.index, steps, early, late)


def fixed_point(problem: LinearProblem, draws: Draws, date: Any) -> dict[str, Estimate]:
    step, hit = locate(problem.sample.timeline, date, "The fixed point", exact=True)
    if not hit:
        raise DataError(f"The fixed point {label(date)} lies outside the data.")
    states = LinearStates(problem, draws)
    steps = np.arange(problem.steps)
    system = system_at(states.entries[0], *states.packed)
    W = system.W[step % len(system.W)]
    # The memory takes the readouts at that one step, and holds them from then on.
    store = np.stack([np.zeros_like(W), W])
    keep = np.eye(len(W))[None]
    phase = np.where(steps == step, 1, 0)
    packed = _with_memory(system, store, keep, phase, _remembered(system, steps[[step]], len(W)))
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
    m = len(system.start)
    k = len(system.flat)
    names = [name for block in problem.blocks for name in block.state_names]
    counts = Counter(names)
    seen = Counter[str]()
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
