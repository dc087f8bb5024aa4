"""Passes that follow a filter: smoothing, the likeliest path, and simulation.

Given the data, histories of regimes form a Markov chain backward in time. ``shares[t, x, i]``
is the chance of its step from history ``x`` to the one whose oldest regime is ``i``.
"""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import kernel, step


@kernel
def smooth_histories(last: Array, shares: Array) -> Array:
    n, histories, regimes = shares.shape
    smoothed, each = np.zeros((n, histories)), histories // regimes
    for x in range(histories):
        smoothed[n - 1, x] = last[x]
    for t in range(n - 1, 0, -1):
        for x in range(histories):
            for i in range(regimes):
                smoothed[t - 1, x % each * regimes + i] += smoothed[t, x] * shares[t, x, i]
    return smoothed


@kernel
def likeliest_histories(last: Array, shares: Array) -> Array:
    """Viterbi's algorithm."""
    n, histories, regimes = shares.shape
    best, choices = np.zeros((n, histories)), np.zeros((n, histories), np.int64)
    path, each, top = np.zeros(n, np.int64), histories // regimes, -np.inf
    for t in range(1, n):
        for x in range(histories):
            best[t, x] = -np.inf
            for i in range(regimes):
                before = x % each * regimes + i
                height = best[t - 1, before] + np.log(shares[t, x, i])
                if height > best[t, x]:
                    best[t, x], choices[t, x] = height, before
    for x in range(histories):
        height = best[n - 1, x] + np.log(last[x])
        if height > top:
            top, path[n - 1] = height, x
    for t in range(n - 1, 0, -1):
        path[t - 1] = choices[t, path[t]]
    return path


@step
def _pick(chances: Array, uniform: float) -> int:
    chosen = 0
    for i in range(len(chances)):
        if chances[i] > 0:
            chosen, uniform = i, uniform - chances[i]
            if uniform < 0:
                break
    return chosen


@kernel
def draw_histories(last: Array, shares: Array, uniforms: Array) -> Array:
    n, histories, regimes = shares.shape
    paths, each = np.zeros(uniforms.shape, np.int64), histories // regimes
    for row in range(len(paths)):
        paths[row, n - 1] = x = _pick(last, uniforms[row, 0])
        for t in range(n - 1, 0, -1):
            paths[row, t - 1] = x = x % each * regimes + _pick(shares[t, x], uniforms[row, t])
    return paths


@kernel
def walk(
    transition: Array, c: Array, T: Array, roots: Array, first: int, uniforms: Array,
    regimes: Array, states: Array,
) -> None:  # fmt: skip
    """Simulate on from each row's first regime and state, which are at step ``first``.

    Later ``states`` come in as standard normal noise. ``roots`` are those of ``Q``.
    """
    rows, n, m = states.shape
    noise = np.zeros(m)
    for row in range(rows):
        for ahead in range(1, n):
            t, chances = first + ahead, transition[regimes[row, ahead - 1]]
            regimes[row, ahead] = j = _pick(chances, uniforms[row, ahead])
            tt, tq = min(t, T.shape[1] - 1), min(t, roots.shape[1] - 1)
            for r in range(m):
                noise[r] = states[row, ahead, r]
            for r in range(m):
                total = c[j, min(t, c.shape[1] - 1), r]
                for q in range(m):
                    total += T[j, tt, r, q] * states[row, ahead - 1, q]
                    total += roots[j, tq, r, q] * noise[q]
                states[row, ahead, r] = total
