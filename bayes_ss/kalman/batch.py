"""The log-likelihood for many rows of entries, eight at a time and on several threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numba import types

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import CFunction, integer, kernel, step
from bayes_ss.compiled.lanes import as_batches, first_of, shifted
from bayes_ss.compiled.rows import LANES, padded
from bayes_ss.kalman.lane_filter import log_likelihood_of, run_lanes
from bayes_ss.kalman.lane_plan import WORK_SIZE, LanePlan, read_plan, record_size
from bayes_ss.kalman.likelihood import has_covariances, log_likelihood
from bayes_ss.kalman.packed import Packed

_WORK_OF_A_TASK = 2e7  # steps times squared states times rows: a few milliseconds


_REALS = types.CPointer(types.float64)


def _filter_batch(
    reals: Any, integers: Any, memory: Any, count: int, y: Any, steps: int, is_recording: int
) -> int:
    plan = read_plan(reals, integers)
    entries = as_batches(memory)
    one = entries[count]
    work = shifted(entries, count + 2)
    records = shifted(work, plan.size)
    sums = run_lanes(plan, entries, one, y, steps, work, records, is_recording > 0)
    entries[count + 1] = log_likelihood_of(sums, one)
    work[plan.precisions] = sums.squares  # the data's own pivot, before those of the unknowns
    return 1


FILTER_BATCH = CFunction(
    types.int64(
        _REALS, types.CPointer(types.int64), _REALS, types.int64, _REALS, types.int64, types.int64
    ),
    _filter_batch,
)
_symbol = FILTER_BATCH.symbol


@step
def filter_rows(
    reals: Array,
    integers: Array,
    entries: Array,
    first: int,
    y: Array,
    memory: Array,
    is_recording: int,
) -> None:
    """Filter for the rows of entries from ``first``. Call ``FILTER_BATCH.link`` before compiling.

    ``memory`` holds the entries, one, the log-likelihood, the work array and any records.
    """
    count = entries.shape[1]
    for lane in range(LANES):
        row = min(first + lane, len(entries) - 1)
        for i in range(count):
            memory[i, lane] = entries[row, i]
        memory[count, lane] = 1.0
    _symbol(
        first_of(reals),
        first_of(integers),
        first_of(memory),
        count,
        first_of(y),
        len(y),
        is_recording,
    )


@kernel
def _fill_values(reals: Array, integers: Array, entries: Array, y: Array, values: Array) -> None:
    count = entries.shape[1]
    memory = padded(count + 2 + integers[WORK_SIZE], integer(LANES))
    for first in range(0, len(entries), LANES):
        filter_rows(reals, integers, entries, first, y, memory, integer(0))
        for lane in range(min(LANES, len(entries) - first)):
            values[first + lane] = memory[count + 1, lane]


class FilteredRows(NamedTuple):
    """For each row of entries of a system with one series. Unsound rows have NaN as their value."""

    log_likelihoods: Array
    squares: Array  # the sum of the squared standardised errors
    # (rows, steps), and zero at gaps. Unknowns that are not yet determined are taken at zero.
    errors: Array
    precisions: Array


@kernel
def _fill_filtered(
    reals: Array, integers: Array, entries: Array, y: Array, out: FilteredRows
) -> None:
    plan = read_plan(first_of(reals), first_of(integers))
    count = entries.shape[1]
    recorded = out.errors.shape[1]
    records = count + 2 + plan.size
    size = record_size(plan)
    memory = padded(records + recorded * size, integer(LANES))
    seen = np.flatnonzero(~np.isnan(y[:recorded, 0]))
    for t in seen:
        for lane in range(LANES):
            memory[records + t * size, lane] = y[t, 0]
    for first in range(0, len(entries), LANES):
        filter_rows(reals, integers, entries, first, y, memory, recorded)
        for lane in range(min(LANES, len(entries) - first)):
            row = first + lane
            out.log_likelihoods[row] = memory[count + 1, lane]
            out.squares[row] = memory[count + 2 + plan.precisions, lane]
            for t in seen:
                out.precisions[row, t] = memory[records + t * size + 1, lane]
                out.errors[row, t] = memory[records + t * size + 2 + plan.states, lane]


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
        FILTER_BATCH.link()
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

        on_threads(fill, len(entries), self._work(y), threads)
        return values

    def filtered(
        self, entries: Array, y: Array, with_errors: bool, threads: int = 1
    ) -> FilteredRows:
        """More than the values, for one series. The general filter does not take over."""
        entries = np.ascontiguousarray(entries, float)
        count = len(entries)
        steps = len(y) if with_errors else 0
        out = FilteredRows(*np.zeros((2, count)), *np.zeros((2, count, steps)))

        def fill(rows: slice) -> None:
            _fill_filtered(
                *self.arrays, entries[rows], y, FilteredRows(*(own[rows] for own in out))
            )

        on_threads(fill, count, self._work(y), threads)
        return out

    def _work(self, y: Array) -> int:
        return y.size * (self.plan.states + 4) ** 2
