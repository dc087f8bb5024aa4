"""The log-likelihood for many rows of entries, eight at a time and on several threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import kernel, step
from bayes_ss.compiled.lanes import as_batches, first_of, shifted
from bayes_ss.compiled.rows import LANES, padded
from bayes_ss.kalman.lane_filter import log_likelihood_of, run_lanes
from bayes_ss.kalman.lane_plan import LanePlan, read_plan
from bayes_ss.kalman.likelihood import has_covariances, log_likelihood
from bayes_ss.kalman.packed import Packed

_WORK_OF_A_TASK = 2e7  # steps times squared states times rows: a few milliseconds


@step
def _filter_lanes(plan: LanePlan, entries: Array, first: int, y: Array, memory: Array) -> None:
    """For the rows from ``first``. ``memory`` gets them, one, the values, and then the work."""
    count = entries.shape[1]
    for lane in range(LANES):
        row = min(first + lane, len(entries) - 1)
        for i in range(count):
            memory[i, lane] = entries[row, i]
        memory[count, lane] = 1.0
    vectors = as_batches(memory)
    one = vectors[count]
    sums = run_lanes(plan, vectors, one, first_of(y), len(y), shifted(vectors, count + 2))
    vectors[count + 1] = log_likelihood_of(sums, one)


@kernel
def _fill_values(reals: Array, integers: Array, entries: Array, y: Array, values: Array) -> None:
    plan = read_plan(first_of(reals), first_of(integers))
    count = entries.shape[1]
    memory = padded(count + 2 + plan.size, LANES)
    for first in range(0, len(entries), LANES):
        _filter_lanes(plan, entries, first, y, memory)
        for lane in range(min(LANES, len(entries) - first)):
            values[first + lane] = memory[count + 1, lane]


@kernel
def _have_covariances(entries: Array, reals: Array, integers: Array) -> Array:
    valid = np.zeros(len(entries), np.bool_)
    for row in range(len(entries)):
        valid[row] = has_covariances(entries[row], reals, integers)
    return valid


def on_threads(task: Callable[[slice], None], rows: int, each: float, threads: int) -> None:
    """Do a task for whole batches of rows, each of which is this much work.

    The batches are the same for any number of threads, and so is the rounding.
    """
    size = LANES * max(1, round(_WORK_OF_A_TASK / each / LANES))
    chunks = [slice(first, first + size) for first in range(0, rows, size)]
    if threads == 1 or len(chunks) == 1:
        for chunk in chunks:
            task(chunk)
        return
    pool = ThreadPoolExecutor(min(threads, len(chunks)))
    try:
        list(pool.map(task, chunks))
    finally:
        pool.shutdown(cancel_futures=True)  # so that an interrupt does not wait for them all


class BatchFilter:
    """One system, for the vector filter and for the general one that takes over where it fails."""

    def __init__(self, plan: LanePlan, packed: Packed) -> None:
        self.plan = plan
        self.arrays = plan.flatten()
        self.packed = packed

    def log_likelihoods(self, entries: Array, y: Array, threads: int = 1) -> Array:
        """For each row of ``entries``. Impossible ones give ``-inf``."""
        entries = np.ascontiguousarray(entries, float)
        values = np.empty(len(entries))

        def fill(rows: slice) -> None:
            own = entries[rows]
            found = values[rows]
            _fill_values(*self.arrays, own, y, found)
            if self.plan.variances < 0:
                found[~_have_covariances(own, *self.packed)] = np.nan
            is_finite = np.isfinite(own).all(axis=1)
            for row in np.flatnonzero(~np.isfinite(found) & is_finite):
                found[row] = log_likelihood(self.packed, own[row], y)[0]
            found[~is_finite] = -np.inf

        on_threads(fill, len(entries), y.size * (self.plan.states + 4) ** 2, threads)
        return values
