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
    smoothed = np.zeros((n, histories))
    each = histories // regimes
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
    best = np.zeros((n, histories))
    choices = np.zeros((n, histories), np.int64)
    path = np.zeros(n, np.int64)
    each = histories // regimes
    top = -np.inf
    for t in range(1, n):
        for x in range(histories):
            best[t, x] = -np.inf
            for i in range(regimes):
                before = x % each * regimes + i
                height = best[t - 1, before] + np.log(shares[t, x, i])
                if height > best[t, x]:
                    best[t, x] = height
                    choices[t, x] = before
    for x in range(histories):
        height = best[n - 1, x] + np.log(last[x])
        if height > top:
            top = height
            path[n - 1] = x
    for t in range(n - 1, 0, -1):
        path[t - 1] = choices[t, path[t]]
    return path


@step
def _pick(chances: Array, uniform: float) -> int:
    chosen = 0
    for i in range(len(chances)):
        if chances[i] > 0:
            chosen = i
            uniform -= chances[i]
            if uniform < 0:
                break
    return chosen


@kernel
def draw_histories(last: Array, shares: Array, uniforms: Array) -> Array:
    n, histories, regimes = shares.shape
    paths = np.zeros(uniforms.shape, np.int64)
    each = histories // regimes
    for row in range(len(paths)):
        x = _pick(last, uniforms[row, 0])
        paths[row, n - 1] = x
        for t in range(n - 1, 0, -1):
            oldest = _pick(shares[t, x], uniforms[row, t])
            x = x % each * regimes + oldest
            paths[row, t - 1] = x
    return paths


@kernel
def walk(
    transition: Array,
    c: Array,
    T: Array,
    roots: Array,
    first: int,
    uniforms: Array,
    regimes: Array,
    states: Array,
) -> None:
    """Simulate on from each row's first regime and state, which are at step ``first``.

    Later ``states`` come in as standard normal noise. ``roots`` are those of ``Q``.
    """
    rows, n, m = states.shape
    noise = np.zeros(m)
    for row in range(rows):
        for ahead in range(1, n):
            t = first + ahead
            chances = transition[min(t, len(transition) - 1), regimes[row, ahead - 1]]
            j = _pick(chances, uniforms[row, ahead])
            regimes[row, ahead] = j
            tt = min(t, T.shape[1] - 1)
            tq = min(t, roots.shape[1] - 1)
            for r in range(m):
                noise[r] = states[row, ahead, r]
            for r in range(m):
                total = c[j, min(t, c.shape[1] - 1), r]
                for q in range(m):
                    total += T[j, tt, r, q] * states[row, ahead - 1, q]
                    total += roots[j, tq, r, q] * noise[q]
                states[row, ahead, r] = total
