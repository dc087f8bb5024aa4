"""A fast path: the likelihood and its gradient, from the vector filter on dual numbers.

Each pass gives the derivatives for seven entries, with no backward pass and nothing stored.
"""

from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import CFunction, flag, integer, step
from bayes_ss.compiled.lanes import DIRECTIONS, as_duals, log, shifted
from bayes_ss.compiled.rows import LANES, padded
from bayes_ss.kalman.lane_filter import Sums, log_likelihood_of, run_lanes
from bayes_ss.kalman.lane_plan import LanePlan, read_plan
from bayes_ss.kalman.likelihood import CONCENTRATE, GRADIENT, SIGNATURE
from bayes_ss.kalman.packed import ENTRIES, LANE_INTEGERS, LANE_REALS, STEPS


@step
def _one_pass(
    plan: LanePlan, count: int, y: Any, steps: int, concentrate: bool, memory: Array
) -> None:
    """``memory`` has the ``count`` entries, one, room for the value and the scale, and the work."""
    entries = as_duals(memory)
    one = entries[count]
    work = shifted(entries, count + 3)
    sums = run_lanes(plan, entries, one, y, steps, work, work, flag(False))
    scale = one
    if concentrate:
        scale = (1 / sums.freedom) * sums.squares
        log_determinant = sums.log_determinant + float(sums.freedom) * log(scale)
        sums = Sums(log_determinant, float(sums.freedom) * one, sums.freedom)
    entries[count + 1] = log_likelihood_of(sums, one)
    entries[count + 2] = scale


def _lane_gradient(entries: Any, y: Any, reals: Any, integers: Any, options: int, out: Any) -> int:
    """As ``kalman.likelihood``, without the gradient for ``y``. Zero leaves ``out`` as it was."""
    plan = read_plan(
        shifted(reals, integers[LANE_REALS]), shifted(integers, integers[LANE_INTEGERS])
    )
    count = integers[ENTRIES]
    memory = padded(count + 3 + plan.size, integer(LANES))
    memory[count, 0] = 1.0
    gradient = np.zeros(count)
    for first in range(0, count if options & GRADIENT else 1, DIRECTIONS):
        for i in range(count):
            memory[i, 0] = entries[i]
            for direction in range(DIRECTIONS):
                memory[i, 1 + direction] = i == first + direction
        _one_pass(plan, count, y, integers[STEPS], options & CONCENTRATE > 0, memory)
        for lane in range(LANES):
            if not np.isfinite(memory[count + 1, lane]):
                return 0
        for i in range(first, min(first + DIRECTIONS, count)):
            gradient[i] = memory[count + 1, 1 + i - first]
    out[0] = memory[count + 1, 0]
    out[1] = memory[count + 2, 0]
    if options & GRADIENT:
        for i in range(count):
            out[2 + i] = gradient[i]
    return 1


LANE_GRADIENT = CFunction(SIGNATURE, _lane_gradient)
