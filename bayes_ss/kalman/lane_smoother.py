"""What follows the vector filter: a draw of the last state, and the smoothed means.

The smoother is Durbin and Koopman's quick one: a backward pass for ``r``, and a forward pass that
adds ``Q r`` to each step. Going back, each unknown is estimated at the step where it was collapsed,
which is before any prediction error that depends on it.
"""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import integer, kernel, step
from bayes_ss.compiled.lanes import (
    Pointer,
    Vector,
    add_product,
    any_exceeds,
    as_batches,
    first_of,
    if_exceeds,
    reciprocal,
    shifted,
    size_of,
    sqrt,
    zero_like,
)
from bayes_ss.compiled.rows import LANES, padded
from bayes_ss.kalman.batch import filter_rows
from bayes_ss.kalman.lane_filter import loaded, move_rows, set_start
from bayes_ss.kalman.lane_plan import (
    EVERY_STEP,
    FIRST_STEP,
    STATE_NOISE,
    LanePlan,
    read_plan,
    record_size,
    scratch_of,
)

# In units of the least prediction variance. Beyond it, a draw would be wrong in the sixth digit.
_MOST_CANCELLED = 1e10
_NEGLIGIBLE = 1e-14  # of a state's variance, as what is left of it given the later states


@step
def _factorize_table(plan: LanePlan, memory: Array, count: int) -> None:
    """Turn ``P`` into a triangular root: row ``j`` gets the effects of the ``j``th normal."""
    entries = as_batches(memory)
    one = entries[count]
    zero = zero_like(one)
    work = shifted(entries, count + 2)
    scratch = scratch_of(plan, work)
    variances = scratch.M
    for j in range(plan.states):
        variances[j] = work[j * (plan.width + 1)]
    for i in range(plan.series):
        gross = zero
        for j in range(plan.states):
            gross = add_product(gross, plan.reach[i * plan.states + j] ** 2, variances[j])
        is_unsound = if_exceeds(gross, _MOST_CANCELLED * scratch.least[i], np.nan * one, zero)
        entries[count + 1] += is_unsound
    for j in range(plan.states - 1, -1, -1):
        row = shifted(work, j * plan.width)
        inverse = if_exceeds(row[j], _NEGLIGIBLE * size_of(variances[j]), reciprocal(row[j]), zero)
        for i in range(j):
            slope = -1.0 * inverse * row[i]
            earlier = shifted(work, i * plan.width)
            for k in range(i + 1):
                earlier[k] = add_product(earlier[k], slope, row[k])
        scale = sqrt(inverse)
        for i in range(j + 1):
            row[i] = scale * row[i]


@kernel
def draw_last_states(
    reals: Array, integers: Array, entries: Array, y: Array, firsts: Array, draws: Array
) -> None:
    """Turn rows of standard normals into draws of the last state; NaN if unsound.

    Row ``i`` of the entries serves the draws from ``firsts[i]`` up to ``firsts[i + 1]``. The last
    states depend only on the last normals.
    """
    plan = read_plan(first_of(reals), first_of(integers))
    count = entries.shape[1]
    table = count + 2
    mean = table + (plan.states + 1) * plan.width
    memory = padded(table + plan.size, integer(LANES))
    root = np.zeros((plan.states, plan.states))
    state = np.zeros(plan.states)
    for first in range(0, len(entries), LANES):
        filter_rows(reals, integers, entries, first, y, memory, integer(0))
        _factorize_table(plan, memory, count)
        for lane in range(min(LANES, len(entries) - first)):
            is_sound = np.isfinite(memory[count + 1, lane])
            for j in range(plan.states):
                for i in range(j + 1):
                    root[j, i] = memory[table + j * plan.width + i, lane]
            for draw in range(firsts[first + lane], firsts[first + lane + 1]):
                for j in range(plan.states):
                    state[j] = memory[mean + j, lane] if is_sound else np.nan
                for j in range(plan.states):
                    normal = draws[draw, j]
                    for i in range(j + 1):
                        state[i] += normal * root[j, i]
                for j in range(plan.states):
                    draws[draw, j] = state[j]


@step
def _set_step(
    plan: LanePlan, entries: Pointer, t: int, work: Pointer, r: Pointer, state: Pointer, adds: bool
) -> None:
    """Set the matrices of step ``t``. If it ``adds``, also add its state noise ``Q r``."""
    for i in range(plan.current, plan.precisions):
        work[i] = zero_like(work[i])
    for segment in (STATE_NOISE, EVERY_STEP, FIRST_STEP + t):
        if segment == STATE_NOISE and not adds:
            continue
        for term in range(plan.segments[segment], plan.segments[segment + 1]):
            position = plan.terms[2 * term]
            value = plan.weights[term] * entries[plan.terms[2 * term + 1]]
            if plan.current <= position < plan.precisions:
                work[position] += value
            elif adds:
                i = position // plan.width
                j = position - i * plan.width
                state[i] = add_product(state[i], value, r[j])
                if i != j:
                    state[j] = add_product(state[j], value, r[i])


@step
def _move_back(plan: LanePlan, work: Pointer, r: Pointer) -> None:
    """``r = T' r``, by the transposes of the operations, last to first."""
    for i in range(plan.transitions - 1, -1, -1):
        operation = shifted(plan.operations, 4 * i)
        moved = work[operation[2]] * r[operation[0]]
        if not operation[3]:
            r[operation[0]] = zero_like(moved)
        r[operation[1]] += moved


@step
def _estimate_unknown(
    plan: LanePlan, work: Pointer, unknown: int, r: Pointer, estimates: Pointer
) -> Vector:
    """From ``r`` at the step of its collapse, and the estimates of those that were still active."""
    effect = shifted(work, (plan.states + 1 + unknown) * plan.width)
    slopes = shifted(scratch_of(plan, work).R, unknown * (unknown - 1) // 2)
    total = zero_like(r[0])
    for j in range(plan.states):
        total = add_product(total, effect[j], r[j])
    total = total * reciprocal(work[plan.precisions + unknown])
    for k in range(unknown):
        total -= slopes[k] * estimates[k]
    return total


@step
def _pass_back(
    plan: LanePlan, entries: Pointer, y: Array, work: Pointer, r: Pointer, estimates: Pointer
) -> None:
    """Estimate the unknowns, and leave each step's ``r`` in place of its first ``M``."""
    m = plan.states
    one = estimates[0]
    collapsed_at = scratch_of(plan, work).collapsed_at
    for j in range(plan.width):
        r[j] = zero_like(one)
    active = 0
    for t in range(len(y) - 1, -1, -1):
        _set_step(plan, entries, t, work, r, r, False)
        _move_back(plan, work, r)
        now = float(t) * one
        while active < plan.unknowns and not any_exceeds(now, collapsed_at[active + 1]):
            active += 1
            estimates[active] = _estimate_unknown(plan, work, active, r, estimates)
        record = work
        for i in range(plan.series - 1, -1, -1):
            record = shifted(work, plan.size + (t * plan.series + i) * record_size(plan))
            if np.isnan(y[t, i]):
                continue
            error = zero_like(one)
            for k in range(active + 1):
                error = add_product(error, record[2 + m + k], estimates[k])
            for j in range(m):
                error -= record[2 + j] * r[j]
            u = record[1] * error
            for j in range(m):
                r[j] = add_product(r[j], plan.Z[t * plan.z_stride + i * m + j], u)
            for k in range(plan.first_loading[i], plan.first_loading[i + 1]):
                r[plan.loadings[2 * k]] += work[plan.loadings[2 * k + 1]] * u
        for j in range(m):
            record[2 + j] = r[j]


@step
def _first_state(
    plan: LanePlan, work: Pointer, r: Pointer, estimates: Pointer, state: Pointer
) -> None:
    """``P1 r``, and the effects of the unknowns. The table holds the start."""
    width = plan.width
    for i in range(plan.states):
        total = zero_like(r[0])
        for j in range(plan.states):
            total = add_product(total, work[max(i, j) * width + min(i, j)], r[j])
        for k in range(1, plan.unknowns + 1):
            total = add_product(total, work[(plan.states + 1 + k) * width + i], estimates[k])
        state[i] = total


@step
def _smooth(plan: LanePlan, memory: Array, count: int, y: Array, means: Array) -> None:
    """After a recording run of the filter. ``means`` gets each step's readouts and errors."""
    m = plan.states
    entries = as_batches(memory)
    out = as_batches(means)
    work = shifted(entries, count + 2)
    state = shifted(work, plan.size + y.size * record_size(plan))
    estimates = shifted(state, plan.width)
    estimates[0] = entries[count]
    _pass_back(plan, entries, y, work, state, estimates)
    for t in range(len(y)):
        records = shifted(work, plan.size + t * plan.series * record_size(plan))
        r = shifted(records, 2)
        if t == 0:
            set_start(plan, entries, entries[count], work)
            _first_state(plan, work, r, estimates, state)
        else:
            move_rows(plan, work, state, 1)
            _set_step(plan, entries, t, work, r, state, True)
        Z = shifted(plan.Z, t * plan.z_stride)
        for k in range(plan.readouts):
            row = plan.series + k
            out[t * plan.readouts + k] = loaded(plan, work, row, shifted(Z, row * m), state)
        errors = shifted(out, (t + 1) * plan.readouts - plan.series)
        for i in range(plan.series):
            if not np.isnan(y[t, i]):
                datum = records[i * record_size(plan)]
                errors[i] += datum - loaded(plan, work, i, shifted(Z, i * m), state)


@kernel
def add_smoothed_means(
    reals: Array, integers: Array, entries: Array, y: Array, data: Array, paths: Array
) -> None:
    """For each row of entries, add to its path the smoothed means for its own ``data``.

    The plan is that of the deviations. ``data`` is (draws, steps, series), with the gaps of ``y``.
    ``paths`` is (draws, steps, readouts and errors), and ends at the last step. An unsound one
    becomes NaN.
    """
    plan = read_plan(first_of(reals), first_of(integers))
    count = entries.shape[1]
    steps, series = y.shape
    records = count + 2 + plan.size
    size = record_size(plan)
    memory = padded(records + y.size * size + plan.width + plan.unknowns + 1, integer(LANES))
    means = padded(steps * plan.readouts, integer(LANES))
    skipped = steps - paths.shape[1]
    for first in range(0, len(entries), LANES):
        lanes = min(LANES, len(entries) - first)
        for t in range(steps):
            for i in range(series):
                for lane in range(lanes):
                    memory[records + (t * series + i) * size, lane] = data[first + lane, t, i]
        filter_rows(reals, integers, entries, first, y, memory, integer(1))
        _smooth(plan, memory, count, y, means)
        for lane in range(lanes):
            doubt = 0.0 if np.isfinite(memory[count + 1, lane]) else np.nan
            for t in range(skipped, steps):
                for k in range(plan.readouts):
                    paths[first + lane, t - skipped, k] += (
                        means[t * plan.readouts + k, lane] + doubt
                    )
