"""A compiled BFGS ascent.

A likelihood here takes microseconds, less than one step of SciPy's optimisers, and the search
for the best optimum makes many ascents. The caller drives the loop: evaluate at ``trial``, then
call ``advance``. The same code thus serves Python objectives and fully compiled ones.
"""

from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import kernel, step, summing
from bayes_ss.tape.kernels.likelihood import taped_likelihood

RUNNING, CONVERGED, STALLED = 0, 1, 2
# Positions in `Ascent.numbers`.
VALUE, LENGTH, SLOPE, STEPS, EVALUATIONS = range(5)
_MOST_GROWTH = 5.0  # of the inverse curvature, in one step


class Ascent(NamedTuple):
    point: Array  # the best so far
    gradient: Array
    inverse: Array  # of the negative Hessian, approximately
    direction: Array
    trial: Array
    numbers: Array

    @classmethod
    def starting_at(cls, point: Array, inverse: Array) -> "Ascent":
        numbers = np.array([-np.inf, 0, 0, 0, 0])
        return cls(point.copy(), 0 * point, inverse.copy(), 0 * point, point.copy(), numbers)


@summing
def _multiply(out: Array, matrix: Array, vector: Array) -> None:
    for i in range(len(out)):
        total = 0.0
        for j in range(len(vector)):
            total += matrix[i, j] * vector[j]
        out[i] = total


@step
def _update_inverse(ascent: Ascent, gradient: Array) -> None:
    """Learn from the step just taken. Overwrites ``ascent.gradient`` and ``ascent.point``."""
    change = ascent.gradient  # becomes the fall in the gradient
    moved = ascent.point  # becomes inverse @ change
    inverse = ascent.inverse
    direction = ascent.direction
    size = len(direction)
    length = ascent.numbers[LENGTH]
    expected = length**2 * ascent.numbers[SLOPE]
    found = 0.0
    for i in range(size):
        found += length * direction[i] * (change[i] - gradient[i])
    # Powell's damping keeps the matrix positive where the surface is not concave.
    share = 1.0 if found >= 0.2 * expected else 0.8 * expected / (expected - found)
    found = share * found + (1 - share) * expected
    for i in range(size):
        change[i] = share * (change[i] - gradient[i]) + (1 - share) * length * change[i]
    _multiply(moved, inverse, change)
    quadratic = 0.0
    for i in range(size):
        quadratic += moved[i] * change[i]
    # BFGS soon shrinks an inverse that is too large, but creeps along a plateau with a small one.
    growth = min(max(1.0, found / quadratic), _MOST_GROWTH)
    of_steps = (1 + growth * quadratic / found) * length**2 / found
    of_both = growth * length / found
    for i in range(size):
        for_direction = of_steps * direction[i] - of_both * moved[i]
        for_moved = -of_both * direction[i]
        for j in range(size):
            update = for_direction * direction[j] + for_moved * moved[j]
            inverse[i, j] = growth * inverse[i, j] + update


@kernel
def advance(ascent: Ascent, value: float, gradient: Array, tolerance: float) -> int:
    """Take the objective at ``ascent.trial`` and choose the next trial.

    The ascent has converged when it expects to gain less than ``tolerance``.
    """
    point = ascent.point
    direction = ascent.direction
    numbers = ascent.numbers
    size = len(point)
    promised = numbers[LENGTH] * numbers[SLOPE]
    numbers[EVALUATIONS] += 1
    gain = value - numbers[VALUE]
    for i in range(size):
        if not np.isfinite(gradient[i]):
            gain = -np.inf
    if gain > 1e-4 * max(promised, 0.0):
        if numbers[STEPS] > 0:
            _update_inverse(ascent, gradient)
        numbers[VALUE] = value
        numbers[LENGTH] = 1.0
        numbers[SLOPE] = 0.0
        numbers[STEPS] += 1
        _multiply(direction, ascent.inverse, gradient)
        for i in range(size):
            point[i] = ascent.trial[i]
            ascent.gradient[i] = gradient[i]
            numbers[SLOPE] += direction[i] * gradient[i]
            numbers[LENGTH] = min(numbers[LENGTH], 0.5 * max(1, abs(point[i])) / abs(direction[i]))
        if numbers[SLOPE] < -tolerance:  # rounding has spoilt the curvature
            return STALLED
        if numbers[SLOPE] < tolerance and (gain < 100 * tolerance or numbers[SLOPE] == 0):
            return CONVERGED
    else:
        shorter = 0.5 * promised / (promised - gain) if np.isfinite(gain) else 0.2
        numbers[LENGTH] *= max(shorter, 0.1)
        if not numbers[LENGTH] * numbers[SLOPE] > 1e-3 * tolerance:  # only rounding is left
            quiet = numbers[STEPS] > 0 and numbers[SLOPE] < max(tolerance, 1e-5)
            return CONVERGED if quiet else STALLED
    if numbers[EVALUATIONS] > 300 + 40 * size:
        return STALLED
    for i in range(size):
        ascent.trial[i] = point[i] + numbers[LENGTH] * direction[i]
    return RUNNING


@kernel
def climb_tape(
    ascent: Ascent,
    tolerance: float,
    code: Array,
    constants: Array,
    outputs: Array,
    y: Array,
    reals: Array,
    integers: Array,
    options: int,
) -> tuple[int, float]:
    """The whole ascent, for a tape from the point to the entries.

    Gives its status, and the common factor of the variances at its end.
    """
    status = RUNNING
    best_scale = 1.0
    while status == RUNNING:
        value, scale, gradient = taped_likelihood(
            code, constants, outputs, y, reals, integers, options, ascent.trial
        )
        status = advance(ascent, value, gradient, tolerance)
        if ascent.numbers[VALUE] == value:
            best_scale = scale
    return status, best_scale
