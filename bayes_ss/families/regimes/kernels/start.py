"""How Kim's filter starts: each regime's first law, and the exact diffuse gains.

The state is flat along the columns of a matrix ``A``, which all regimes share. A *pivot* is an
observation that determines one more of those directions. Its gain and its term in the
likelihood depend on ``A`` alone, so they are found before the filter runs.
"""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.algebra import is_covariance
from bayes_ss.compiled.jit import inner, kernel
from bayes_ss.families.regimes.kernels.kim import Switched
from bayes_ss.kalman.start import add_stationary_score, proper_start
from bayes_ss.kalman.system import System


@inner
def _of_regime(system: Switched, j: int, start: Array) -> System:
    """With only what the first law depends on."""
    no_vector = np.zeros(0)
    no_vectors = np.zeros((0, 0))
    no_matrices = np.zeros((0, 0, 0))
    return System(
        d=no_vectors,
        Z=no_matrices,
        X=no_matrices,
        H=no_matrices,
        c=system.c[j],
        T=system.T[j],
        Q=system.Q[j],
        a1=system.a1[j],
        P1=system.P1[j],
        b=no_vector,
        s=no_vector,
        w0=no_vectors,
        W=no_matrices,
        Wx=no_matrices,
        start=start,
        flat=start,  # never read, like the next; any integers will do
        transition_index=start,
    )


@kernel
def first_laws(system: Switched, start: Array, laws: Array) -> bool:
    """False if a stationary law does not exist, or a variance is not valid."""
    m = len(start)
    valid = True
    for j in range(len(laws)):
        valid &= proper_start(_of_regime(system, j, start), laws[j, m], laws[j, :m])
        valid &= is_covariance(system.P1[j])
        for t in range(system.Q.shape[1]):
            valid &= is_covariance(system.Q[j, t])
        for t in range(system.h.shape[1]):
            for s in range(system.h.shape[2]):
                valid &= system.h[j, t, s] >= 0
    return valid


@kernel
def first_laws_score(system: Switched, start: Array, score: Switched) -> None:
    """``score.a1`` and ``score.P1`` come in as the derivatives for the first laws."""
    for j in range(len(system.a1)):
        add_stationary_score(_of_regime(system, j, start), _of_regime(score, j, start))


@kernel
def diffuse_gains(Z: Array, T: Array, pivots: Array, flat: Array, gains: Array) -> float:
    """Fill in the gains, and give the pivots' terms of the log-likelihood.

    ``flat[t, s]`` becomes ``A`` before observation ``s`` of step ``t``; ``flat[0, 0]`` is given.
    """
    n = len(flat)
    p = pivots.shape[1]
    m = flat.shape[2]
    d = flat.shape[3]
    u = np.zeros(d)
    value = 0.0
    for t in range(n):
        if t > 0:
            for r in range(m):
                for k in range(m):
                    link = T[min(t, len(T) - 1), r, k]
                    if link != 0:
                        for q in range(d):
                            flat[t, 0, r, q] += link * flat[t - 1, p, k, q]
        for s in range(p):
            pivot = pivots[t, s]
            if pivot < 0:
                for r in range(m):
                    for q in range(d):
                        flat[t, s + 1, r, q] = flat[t, s, r, q]
                continue
            F = 0.0
            for q in range(d):
                u[q] = 0.0
                for r in range(m):
                    u[q] += Z[min(t, len(Z) - 1), s, r] * flat[t, s, r, q]
                F += u[q] ** 2
            value -= 0.5 * np.log(F)
            for r in range(m):
                gain = 0.0
                for q in range(d):
                    gain += flat[t, s, r, q] * u[q] / F
                gains[pivot, r] = gain
                for q in range(d):
                    flat[t, s + 1, r, q] = flat[t, s, r, q] - gain * u[q]
    return value


@kernel
def diffuse_score(
    Z: Array,
    T: Array,
    pivots: Array,
    flat: Array,
    gains: Array,
    for_gains: Array,
    for_Z: Array,
    for_T: Array,
) -> None:
    """The reverse of ``diffuse_gains``."""
    n = len(flat)
    p = pivots.shape[1]
    m = flat.shape[2]
    d = flat.shape[3]
    u = np.zeros(d)
    for_u = np.zeros(d)
    slope = np.zeros((m, d))
    spare = np.zeros((m, d))
    for t in range(n - 1, -1, -1):
        tz = min(t, len(Z) - 1)
        tt = min(t, len(T) - 1)
        for s in range(p - 1, -1, -1):
            pivot = pivots[t, s]
            if pivot < 0:
                continue
            F = 0.0
            for_F = -0.5
            for q in range(d):
                u[q] = for_u[q] = 0.0
                for r in range(m):
                    u[q] += Z[tz, s, r] * flat[t, s, r, q]
                F += u[q] ** 2
            for r in range(m):
                for_gain = for_gains[pivot, r]
                for q in range(d):
                    for_gain -= slope[r, q] * u[q]
                for_F -= for_gain * gains[pivot, r]
                for q in range(d):
                    for_u[q] += for_gain * flat[t, s, r, q] / F - slope[r, q] * gains[pivot, r]
                    slope[r, q] += for_gain * u[q] / F
            for q in range(d):
                for_u[q] += 2 * u[q] * for_F / F
                for r in range(m):
                    slope[r, q] += Z[tz, s, r] * for_u[q]
                    for_Z[tz, s, r] += flat[t, s, r, q] * for_u[q]
        if t == 0:
            break
        for k in range(m):
            for q in range(d):
                spare[k, q] = 0.0
                for r in range(m):
                    spare[k, q] += T[tt, r, k] * slope[r, q]
                    for_T[tt, r, k] += slope[r, q] * flat[t - 1, p, k, q]
        slope, spare = spare, slope
