"""The exact gradient of Kim's likelihood: each step of the filter, in reverse."""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import kernel, step
from bayes_ss.families.regimes.kernels.kim import (
    Inputs,
    Pass,
    Switched,
    extend_branches,
    new_work,
    transform,
)


@step
def _unmerge(slope: Array, for_merged: Array, merged: Array, law: Array, share: float) -> float:
    """Fill in the derivative for a branch's law, and give that for its share."""
    m = law.shape[1]
    for_share = 0.0
    for r in range(m):
        projected = 0.0
        for q in range(m):
            projected += for_merged[r, q] * (law[m, q] - merged[m, q])
            for_share += for_merged[r, q] * (law[r, q] - merged[r, q])
            slope[r, q] = share * for_merged[r, q]
        for_share += (for_merged[m, r] + projected) * (law[m, r] - merged[m, r])
        slope[m, r] = share * (for_merged[m, r] + 2 * projected)
    return for_share


@step
def _undo_update(
    slope: Array,
    law: Array,
    z: Array,
    M: Array,
    v: float,
    F: float,
    pivot: int,
    gains: Array,
    for_weight: float,
    for_z: Array,
    for_gains: Array,
    for_M: Array,
) -> tuple[float, float]:
    """Carry ``slope`` back over one observation. Gives the derivatives for ``v`` and ``F``."""
    m = len(z)
    for_v = 0.0
    for_F = 0.0
    direction = gains[pivot] if pivot >= 0 else M
    factor = 1.0 if pivot >= 0 else 1 / F
    for r in range(m):
        projected = 0.0
        for q in range(m):
            projected += slope[r, q] * direction[q]
        for_v += slope[m, r] * direction[r] * factor
        for_F += projected * direction[r] * factor**2
        for_M[r] = -2 * projected * factor
        if pivot >= 0:
            for_gains[pivot, r] += slope[m, r] * v + 2 * projected * F
            for q in range(m):
                for_gains[pivot, r] -= 2 * slope[r, q] * M[q]
        else:
            for_M[r] += slope[m, r] * v * factor
    if pivot < 0:
        for_F -= (for_v * v + 0.5 * for_weight * (1 - v * v * factor)) * factor
        for_v -= for_weight * v * factor
    for r in range(m):
        for_M[r] += for_F * z[r]
    for r in range(m):
        total = for_F * M[r] - for_v * law[m, r]
        slope[m, r] -= for_v * z[r]
        for q in range(m):
            total += law[r, q] * for_M[q]
            slope[r, q] += 0.5 * (for_M[r] * z[q] + z[r] * for_M[q])
        for_z[r] += total
    return for_v, for_F


@kernel
def kim_score(
    system: Switched, inputs: Inputs, found: Pass, cells: Array, score: Switched, slopes: Inputs
) -> None:
    """Add the derivatives to ``score`` and ``slopes``. Of ``T``, only ``cells`` get theirs."""
    n, histories, regimes, p = found.v.shape
    m = system.a1.shape[1]
    each = histories // regimes
    work = new_work(histories, regimes, p, m)
    for_M = np.zeros(m)
    T_transposed = np.zeros((m, m))
    slope = np.zeros((m + 1, m))
    spare = np.zeros((m + 1, m))
    for_laws = np.zeros((2, histories, m + 1, m))
    for_filtered = np.zeros((2, histories))
    for t in range(n - 1, -1, -1):
        extend_branches(system, inputs, t, found, work)
        now = t % 2
        earlier = 1 - t % 2
        for_total = 1.0
        for x in range(histories):
            for_total -= for_filtered[now, x]
            for_filtered[earlier, x] = 0.0
            for r in range(m + 1):
                for q in range(m):
                    for_laws[earlier, x, r, q] = 0.0
        td = min(t, system.d.shape[1] - 1)
        tz = min(t, system.Z.shape[1] - 1)
        th = min(t, system.h.shape[1] - 1)
        tc = min(t, system.c.shape[1] - 1)
        tt = min(t, system.T.shape[1] - 1)
        tq = min(t, system.Q.shape[1] - 1)
        into = min(t, len(inputs.log_transition) - 1)
        for x in range(histories):
            j = x // each
            if x == j * each:  # the first history of this regime
                for r in range(m):
                    for q in range(m):
                        T_transposed[r, q] = system.T[j, tt, q, r]
            for_history = for_filtered[now, x] + np.exp(found.log_filtered[t, x]) * for_total
            for i in range(regimes):
                share = found.shares[t, x, i]
                before = (x - j * each) * regimes + i
                if share == 0:
                    continue
                for_share = _unmerge(
                    slope, for_laws[now, x], found.laws[t, x], work.laws[x, i, p], share
                )
                for_weight = share * (for_history + for_share)
                for s in range(p - 1, -1, -1):
                    if not np.isnan(inputs.y[t, s]):
                        for_v, for_F = _undo_update(
                            slope,
                            work.laws[x, i, s],
                            system.Z[j, tz, s],
                            work.M[x, i, s],
                            found.v[t, x, i, s],
                            found.F[t, x, i, s],
                            inputs.pivots[t, s],
                            inputs.gains,
                            for_weight,
                            score.Z[j, tz, s],
                            slopes.gains,
                            for_M,
                        )
                        score.d[j, td, s] -= for_v
                        score.h[j, th, s] += for_F
                if t == 0:
                    slopes.log_initial[j] += for_weight
                    for r in range(m + 1):
                        for q in range(m):
                            slopes.first[j, r, q] += slope[r, q]
                    continue
                slopes.log_transition[into, before // each, j] += for_weight
                for_filtered[earlier, before] += for_weight
                transform(spare, slope, T_transposed, work.product)
                for r in range(m):
                    score.c[j, tc, r] += slope[m, r]
                    for_laws[earlier, before, m, r] += spare[m, r]
                    for q in range(m):
                        score.Q[j, tq, r, q] += slope[r, q]
                        # No update damps an asymmetry, so rounding would grow with T.
                        for_laws[earlier, before, r, q] += 0.5 * (spare[r, q] + spare[q, r])
                for cell in range(len(cells)):
                    r = cells[cell, 0]
                    q = cells[cell, 1]
                    total = slope[m, r] * found.laws[t - 1, before, m, q]
                    for k in range(m):
                        total += 2 * work.product[k, r] * found.laws[t - 1, before, k, q]
                    score.T[j, tt, r, q] += total
