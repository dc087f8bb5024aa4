"""Kim's smoother for the states, in the ``r``, ``N`` form of Durbin and Koopman.

Like Kim's (1994) recursion it steps back along each branch and merges the results. His regresses
each state on the next, and feeds every branch the same smoothed law. Where the data nearly fix
a state, as in a moving average, that amplifies the differences between branches without bound.
Here each history passes back what later data say of its state, which each branch then applies to
its own law, and no covariance is inverted.

With filtered law ``(a, P)`` and flat directions ``A``, let ``B = [P, A]``. The smoothed mean is
``a + B r`` and the covariance ``P + B (V - N) B'``, where ``V`` is that of ``r`` over later
regimes. A *message* is two laws: ``V`` with mean ``r``, and ``N`` with mean zero.
"""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import integer, kernel, step
from bayes_ss.families.regimes.kernels.kim import (
    Inputs,
    Pass,
    Switched,
    extend_branches,
    merge,
    new_work,
    transform,
)


@step
def _set_identity(matrix: Array) -> None:
    for r in range(len(matrix)):
        for q in range(len(matrix)):
            matrix[r, q] = r == q


@step
def _invert(out: Array, matrix: Array) -> None:
    """By Gauss-Jordan elimination, which overwrites ``matrix``."""
    size = len(matrix)
    _set_identity(out)
    for k in range(size):
        best = k
        for r in range(k, size):
            if abs(matrix[r, k]) > abs(matrix[best, k]):
                best = r
        factor = 1 / matrix[best, k] if matrix[best, k] != 0 else 0.0
        for q in range(size):
            matrix[best, q], matrix[k, q] = matrix[k, q], matrix[best, q] * factor
            out[best, q], out[k, q] = out[k, q], out[best, q] * factor
        for r in range(size):
            factor = matrix[r, k]
            if r == k or factor == 0:
                continue
            for q in range(size):
                matrix[r, q] -= factor * matrix[k, q]
                out[r, q] -= factor * out[k, q]


@step
def _apply(message: Array, matrix: Array, spare: Array, product: Array) -> None:
    for part in range(2):
        transform(spare, message[part], matrix, product)
        for r in range(len(spare)):
            for q in range(len(matrix)):
                message[part, r, q] = spare[r, q]


@step
def _rebase(out: Array, message: Array, merged: Array, law: Array, work: Array) -> None:
    """The same evidence, measured from a branch's ``law`` instead of the ``merged`` one."""
    m = law.shape[1]
    size = out.shape[2]
    matrix = work[0, :size]
    inverse = work[1, :size]
    _set_identity(matrix)
    for r in range(size):
        for k in range(m):
            for q in range(m):
                matrix[r, q] += message[1, r, k] * (law[k, q] - merged[k, q])
    _invert(inverse, matrix)
    transform(out[0], message[0], inverse, matrix)
    for r in range(size):
        for q in range(size):
            out[1, r, q] = 0.0
            for k in range(size):
                out[1, r, q] += inverse[r, k] * message[1, k, q]
        for q in range(m):
            out[0, size, r] -= out[1, r, q] * (law[m, q] - merged[m, q])


@step
def _add_pivot(message: Array, z: Array, v: float, F: float, pseudoinverse: Array) -> None:
    """Add what an observation says of the flat direction that it determines."""
    m = len(z)
    size = message.shape[2]
    for r in range(m, size):
        weight = pseudoinverse[r - m]
        message[0, size, r] += weight * v
        for q in range(m):
            message[1, r, q] += weight * z[q]
            message[1, q, r] += weight * z[q]
        for q in range(m, size):
            message[1, r, q] -= weight * pseudoinverse[q - m] * F


@kernel
def kim_messages(
    system: Switched,
    inputs: Inputs,
    found: Pass,
    pseudoinverse: Array,
    chances: Array,
    messages: Array,
) -> None:
    """Fill in ``messages``: (steps, histories, 2, size + 1, size), for ``size`` columns of ``B``.

    With chance ``chances[t, x, j]`` history ``x`` goes on to regime ``j``. ``pseudoinverse`` has
    ``u / (u'u)`` for each pivot, where ``u`` is how it bears on the flat directions.
    """
    n, histories, regimes, p = found.v.shape
    m = system.a1.shape[1]
    size = messages.shape[4]
    work = new_work(histories, regimes, p, m)
    scratch = np.zeros((3, size + 1, size))
    branches = np.zeros((regimes, 2, size + 1, size))
    backward = scratch[0, :size]
    product = scratch[1, :size]
    for t in range(n - 1, 0, -1):
        extend_branches(system, inputs, t, found, work)
        for before in range(histories):
            for j in range(regimes):
                if chances[t - 1, before, j] == 0:
                    continue
                x = (j * histories + before) // regimes
                i = before % regimes
                message = branches[j]
                _rebase(message, messages[t, x], found.laws[t, x], work.laws[x, i, p], scratch)
                for s in range(p - 1, -1, -1):
                    v = found.v[t, x, i, s]
                    F = found.F[t, x, i, s]
                    pivot = inputs.pivots[t, s]
                    if np.isnan(v):
                        continue
                    z = system.Z[j, min(t, system.Z.shape[1] - 1), s]
                    M = work.M[x, i, s]
                    _set_identity(backward)
                    for q in range(m):
                        gain = inputs.gains[pivot, q] if pivot >= 0 else M[q] / F
                        for r in range(m):
                            backward[r, q] -= z[r] * gain
                        if pivot >= 0:
                            for r in range(m, size):
                                backward[r, q] -= pseudoinverse[pivot, r - m] * (M[q] - gain * F)
                    _apply(message, backward, scratch[2], product)
                    if pivot >= 0:
                        _add_pivot(message, z, v, F, pseudoinverse[pivot])
                    else:
                        for r in range(m):
                            message[0, size, r] += z[r] * v / F
                            for q in range(m):
                                message[1, r, q] += z[r] * z[q] / F
                _set_identity(backward)
                for r in range(m):
                    for q in range(m):
                        backward[r, q] = system.T[j, min(t, system.T.shape[1] - 1), q, r]
                _apply(message, backward, scratch[2], product)
            for part in range(2):
                merge(
                    messages[t - 1, before, part], branches, integer(part), chances[t - 1, before]
                )
