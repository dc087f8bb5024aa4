"""The exact diffuse filter on vector numbers: eight likelihoods at once, or one with its gradient.

Gaps and the pattern of the matrices are the same in every lane, so nothing branches. It is the
augmented filter of ``kalman.filter``, with three savings:

- Only the lower triangle of ``P`` is kept. An observation's update of it waits for the next
  observation, so that one pass makes the update and forms the next ``P Z'``.
- The transition touches only the states that move. Seasonals do not: see ``system.still_frame``.
- An unknown is *collapsed* once the data determine it, given those that remain: its variance is
  added to ``P``, and its row is dropped. Until then, square-root-free Givens rotations
  (Gentleman, 1973) keep the least-squares problem.

Adding a variance to ``P`` that later data take away again costs digits. A lane that may have lost
too many gives NaN, as does one whose system is impossible, and the general filter then decides.
"""

from typing import NamedTuple

import numpy as np

from bayes_ss.compiled.jit import step
from bayes_ss.compiled.lanes import (
    Pointer,
    Vector,
    add_product,
    any_exceeds,
    flushed,
    if_exceeds,
    log,
    reciprocal,
    shifted,
    size_of,
    sqrt,
    zero_like,
)
from bayes_ss.kalman.lane_plan import (
    EVERY_STEP,
    FIRST_STEP,
    STATE_NOISE,
    LanePlan,
    Scratch,
    record_size,
    scratch_of,
)

# Both are in units of the least prediction variance.
_MOST_COLLAPSED = 2e4  # of the variance that collapsing one unknown adds to a prediction
_MOST_CANCELLED = 1e7  # of the terms of a prediction variance
_PRODUCT_RANGE = 1e100  # a product of variances is logged when it leaves this range
_DOUBLINGS = 50  # as in `kalman.start`
_ROUNDING = 1e-16
_FLUSH_EVERY = 64
_UNDERFLOW = 1e-280  # denormal numbers slow many CPUs a hundredfold


class Sums(NamedTuple):
    """The log-likelihood is ``-(freedom * log(2 pi) + log_determinant + squares) / 2``."""

    log_determinant: Vector
    squares: Vector
    freedom: int


@step
def log_likelihood_of(sums: Sums, one: Vector) -> Vector:
    constant = sums.freedom * np.log(2 * np.pi)
    return -0.5 * (constant * one + sums.log_determinant + sums.squares)


@step
def add_terms(plan: LanePlan, segment: int, entries: Pointer, work: Pointer) -> None:
    for term in range(plan.segments[segment], plan.segments[segment + 1]):
        position = plan.terms[2 * term]
        source = plan.terms[2 * term + 1]
        work[position] = add_product(work[position], plan.weights[term], entries[source])


@step
def _multiply(out: Pointer, left: Pointer, right: Pointer, size: int, rows: int) -> None:
    """``out = left @ right.T``, where ``left`` has ``rows`` rows and ``right`` is square."""
    for i in range(rows):
        for j in range(size):
            total = zero_like(out[0])
            for k in range(size):
                total = add_product(total, left[i * size + k], right[j * size + k])
            out[i * size + j] = total


@step
def _start_stationary(plan: LanePlan, work: Pointer, one: Vector) -> None:
    """Sum ``T^j c`` and ``T^j Q T^j'`` by doubling. Sums that diverge become NaN."""
    size = plan.stationary
    mean = shifted(work, plan.start)
    power = shifted(mean, size)
    covariance = shifted(power, size * size)
    added = shifted(covariance, size * size)
    product = shifted(work, plan.scratch)
    remainder = one
    for _ in range(_DOUBLINGS):
        _multiply(product, mean, power, size, 1)
        for i in range(size):
            mean[i] += product[i]
        _multiply(product, power, covariance, size, size)
        _multiply(added, product, power, size, size)
        for i in range(size):
            for j in range(size):
                covariance[i * size + j] += added[i * size + j]
                added[i * size + j] = power[j * size + i]
        _multiply(product, power, added, size, size)
        remainder = zero_like(one)
        for i in range(size * size):
            power[i] = product[i]
            remainder = add_product(remainder, product[i], product[i])
        if not any_exceeds(remainder, 1e-60 * one):
            break
    verdict = if_exceeds(1e-60 * one, remainder, one, np.nan * one)
    for i in range(size):
        state = plan.stationary_states[i]
        work[(plan.states + 1) * plan.width + state] = verdict * mean[i]
        for j in range(i + 1):
            both = covariance[i * size + j] + covariance[j * size + i]
            work[state * plan.width + plan.stationary_states[j]] = 0.5 * both


@step
def _update_and_project(
    plan: LanePlan, work: Pointer, precision: Vector, z: Pointer, M: Pointer
) -> None:
    """Make the update that ``P`` awaits, and set ``M = P z``. Two rows at a time share loads."""
    awaited = shifted(work, plan.states * plan.width)
    minus_precision = -1.0 * precision
    for i in range(0, plan.states, 2):
        upper = shifted(work, i * plan.width)
        lower = shifted(upper, plan.width)
        upper_gain = minus_precision * awaited[i]
        lower_gain = minus_precision * awaited[i + 1]
        upper_z = z[i]
        lower_z = z[i + 1]
        upper_variance = add_product(upper[i], upper_gain, awaited[i])
        covariance = add_product(lower[i], lower_gain, awaited[i])
        lower_variance = add_product(lower[i + 1], lower_gain, awaited[i + 1])
        upper[i] = upper_variance
        lower[i] = covariance
        lower[i + 1] = lower_variance
        upper_sum = upper_z * upper_variance + lower_z * covariance
        lower_sum = upper_z * covariance + lower_z * lower_variance
        for j in range(i):
            column = awaited[j]
            loading = z[j]
            above = add_product(upper[j], upper_gain, column)
            below = add_product(lower[j], lower_gain, column)
            upper[j] = above
            lower[j] = below
            upper_sum = add_product(upper_sum, loading, above)
            lower_sum = add_product(lower_sum, loading, below)
            M[j] = add_product(add_product(M[j], upper_z, above), lower_z, below)
        M[i] = upper_sum
        M[i + 1] = lower_sum


@step
def loaded(plan: LanePlan, work: Pointer, series: int, z: Pointer, vector: Pointer) -> Vector:
    """The loadings of a series or a readout, times a vector."""
    even = odd = zero_like(vector[0])
    for j in range(0, plan.states, 2):
        even = add_product(even, z[j], vector[j])
        odd = add_product(odd, z[j + 1], vector[j + 1])
    for i in range(plan.first_loading[series], plan.first_loading[series + 1]):
        even = add_product(even, work[plan.loadings[2 * i + 1]], vector[plan.loadings[2 * i]])
    return even + odd


@step
def _project_free_loadings(plan: LanePlan, work: Pointer, series: int, M: Pointer) -> Vector:
    """Add their part of ``P z`` to ``M``. Gives the diagonal terms that they add to ``z' P z``."""
    gross = zero_like(M[0])
    for i in range(plan.first_loading[series], plan.first_loading[series + 1]):
        state = plan.loadings[2 * i]
        loading = work[plan.loadings[2 * i + 1]]
        for j in range(plan.states):
            M[j] = add_product(M[j], loading, work[max(j, state) * plan.width + min(j, state)])
        gross = add_product(gross, loading * loading, work[state * (plan.width + 1)])
    return gross


@step
def _reach(plan: LanePlan, series: int, effect: Pointer) -> Vector:
    """A bound on how far this effect on the states moves a series."""
    reach = zero_like(effect[0])
    for j in range(plan.states):
        reach = add_product(reach, plan.reach[series * plan.states + j], size_of(effect[j]))
    return reach


@step
def _least_pivot(
    plan: LanePlan, work: Pointer, series: int, unknown: int, weight: Vector, one: Vector
) -> Vector:
    """Below this, the first news of an unknown is rounding. Its derivative would swamp the rest."""
    zero = zero_like(one)
    precision = work[plan.precisions + unknown]
    if not any_exceeds(_UNDERFLOW * one, precision):
        return zero
    effect = shifted(work, (plan.states + 1 + unknown) * plan.width)
    rounding = _ROUNDING * _reach(plan, series, effect)
    return if_exceeds(precision, zero, zero, weight * rounding * rounding)


@step
def _rotate_in(
    plan: LanePlan,
    work: Pointer,
    series: int,
    errors: Pointer,
    precision: Vector,
    active: int,
    R: Pointer,
    one: Vector,
) -> Vector:
    """Add a weighted row to the least-squares problem. Gives the square that is left over."""
    zero = zero_like(one)
    precisions = shifted(work, plan.precisions)
    weight = precision
    for j in range(active, 0, -1):
        least = _least_pivot(plan, work, series, j, precision, one)
        error = errors[j]
        weighted = weight * error
        total = add_product(precisions[j], weighted, error)
        inverse = reciprocal(total)
        kept = if_exceeds(total, least, precisions[j] * inverse, one)
        taken = if_exceeds(total, least, weighted * inverse, zero)
        precisions[j] = if_exceeds(least, total, zero, total)
        weight = weight * kept
        row = shifted(R, j * (j - 1) // 2)
        minus_error = -1.0 * error
        for k in range(j):
            before = row[k]
            row[k] = add_product(kept * before, taken, errors[k])
            errors[k] = add_product(errors[k], minus_error, before)
    return weight * errors[0] * errors[0]


@step
def _is_determined(plan: LanePlan, effect: Pointer, precision: Vector, least: Pointer) -> bool:
    """Whether an unknown with this effect on the states would add little to any prediction."""
    zero = zero_like(precision)
    if not any_exceeds(precision, zero):
        return False
    for i in range(plan.series):
        reach = _reach(plan, i, effect)
        if any_exceeds(reach * reach, _MOST_COLLAPSED * (precision * least[i])):
            return False
    return True


@step
def _collapse(plan: LanePlan, work: Pointer, unknown: int, R: Pointer) -> None:
    """Integrate out the last active unknown, given the others."""
    means = shifted(work, (plan.states + 1) * plan.width)
    effect = shifted(means, unknown * plan.width)
    variance = reciprocal(work[plan.precisions + unknown])
    for i in range(plan.states):
        row = shifted(work, i * plan.width)
        scaled = variance * effect[i]
        for j in range(i + 1):
            row[j] = add_product(row[j], scaled, effect[j])
    for k in range(unknown):
        row = shifted(means, k * plan.width)
        slope = -1.0 * R[unknown * (unknown - 1) // 2 + k]
        for j in range(plan.states):
            row[j] = add_product(row[j], slope, effect[j])


@step
def move_rows(plan: LanePlan, work: Pointer, table: Pointer, rows: int) -> None:
    """Multiply rows of the table's width by ``T'``."""
    width = plan.width
    for i in range(plan.transitions):
        operation = shifted(plan.operations, 4 * i)
        column = shifted(table, operation[0])
        other = shifted(table, operation[1])
        factor = work[operation[2]]
        if operation[3]:
            for row in range(rows):
                column[row * width] = add_product(column[row * width], factor, other[row * width])
        else:
            for row in range(rows):
                column[row * width] = factor * other[row * width]


@step
def _transition(plan: LanePlan, work: Pointer, active: int) -> None:
    """``T P T'``, and ``T`` times each other row."""
    width = plan.width
    for i in range(plan.moving):
        for j in range(i):
            work[j * width + i] = work[i * width + j]
    move_rows(plan, work, work, plan.states + 2 + active)
    for i in range(plan.moving):
        for j in range(i):
            below = work[i * width + j]
            work[i * width + j] = work[j * width + i]
            work[j * width + i] = below
    move_rows(plan, work, work, plan.moving)


@step
def set_start(plan: LanePlan, entries: Pointer, one: Vector, work: Pointer) -> None:
    """Clear the work array, and put in it the first state's law and the first step's matrices."""
    for i in range(plan.size):
        work[i] = zero_like(one)
    add_terms(plan, EVERY_STEP, entries, work)
    add_terms(plan, FIRST_STEP, entries, work)
    _start_stationary(plan, work, one)
    for j in range(1, plan.unknowns + 1):
        if plan.wide[j] >= 0:
            position = (plan.states + 1 + j) * plan.width + plan.wide[j]
            work[position] = sqrt(work[position])


@step
def _advance(plan: LanePlan, entries: Pointer, t: int, active: int, work: Pointer) -> None:
    """From the filtered law of the step before ``t`` to the predicted one of ``t``."""
    _transition(plan, work, active)
    for i in range(plan.current, plan.precisions):
        work[i] = zero_like(work[i])
    add_terms(plan, STATE_NOISE, entries, work)
    add_terms(plan, EVERY_STEP, entries, work)
    add_terms(plan, FIRST_STEP + t, entries, work)
    if t % _FLUSH_EVERY == 0:
        for i in range((plan.states + 2 + active) * plan.width):
            work[i] = flushed(work[i], _UNDERFLOW)


@step
def _prediction_variance(plan: LanePlan, work: Pointer, series: int, z: Pointer) -> Vector:
    """Complete ``M``, make it the awaited update, and note how many digits were at stake."""
    M, least, most, _, _, _ = scratch_of(plan, work)
    awaited = shifted(work, plan.states * plan.width)
    gross = _project_free_loadings(plan, work, series, M)
    variance = work[plan.current + series] + loaded(plan, work, series, z, M)
    for j in range(plan.states):
        awaited[j] = M[j]
        gross = add_product(gross, z[j] * z[j], work[j * (plan.width + 1)])
    least[series] = if_exceeds(least[series], variance, variance, least[series])
    most[series] = if_exceeds(gross, most[series], gross, most[series])
    return variance


@step
def _doubt(plan: LanePlan, entries: Pointer, one: Vector, scratch: Scratch) -> Vector:
    """NaN where a variance is negative or too many digits may be lost, and otherwise zero."""
    doubt = zero = zero_like(one)
    for i in range(plan.variances):
        doubt += if_exceeds(zero, entries[plan.variance_entries[i]], np.nan * one, zero)
    for i in range(plan.series):
        doubt += if_exceeds(scratch.most[i], _MOST_CANCELLED * scratch.least[i], np.nan * one, zero)
    return doubt


@step
def run_lanes(
    plan: LanePlan,
    entries: Pointer,
    one: Vector,
    y: Pointer,
    steps: int,
    work: Pointer,
    records: Pointer,
    is_recording: bool,
) -> Sums:
    """Filter the first ``steps`` rows of ``y``. The last of ``entries`` is ``one``.

    The table is left with the mean and covariance of the last state, given those data. If it is
    recording, each lane's data come from the ``records``, and ``y`` only says which are missing.
    """
    m = plan.states
    width = plan.width
    zero = zero_like(one)
    means = shifted(work, (m + 1) * width)
    precisions = shifted(work, plan.precisions)
    scratch = scratch_of(plan, work)
    M, least, _, errors, collapsed_at, R = scratch
    set_start(plan, entries, one, work)
    for i in range(plan.series):
        least[i] = 1e300 * one

    active = plan.unknowns
    freedom = -plan.improper
    precision = log_determinant = squares = zero
    product = one
    is_awaiting = False
    for t in range(steps):
        if t > 0:
            _advance(plan, entries, t, active, work)

        # The last step has one more pass, for the update that is still awaited.
        is_last = t == steps - 1
        for i in range(plan.series + is_last):
            row = t * plan.series + i
            is_seen = i < plan.series and not np.isnan(y[row])
            z = shifted(plan.Z, t * plan.z_stride + min(i, plan.series - 1) * m)
            if is_seen or is_awaiting:
                _update_and_project(plan, work, precision, z, M)
            is_awaiting = is_seen
            if not is_seen:
                precision = zero
                continue

            variance = _prediction_variance(plan, work, i, z)
            precision = reciprocal(variance)
            freedom += 1
            product = product * variance
            is_too_large = any_exceeds(product, _PRODUCT_RANGE * one)
            if is_too_large or any_exceeds(one, _PRODUCT_RANGE * product):
                log_determinant += log(product)
                product = one

            record = shifted(records, row * record_size(plan) if is_recording else 0)
            datum = record[0] if is_recording else y[row] * one
            datum -= work[plan.current + plan.series + i]
            for k in range(active + 1):
                mean = shifted(means, k * width)
                errors[k] = (datum if k == 0 else zero) - loaded(plan, work, i, z, mean)
                surprise = precision * errors[k]
                for j in range(m):
                    mean[j] = add_product(mean[j], surprise, M[j])
            if is_recording:
                record[1] = precision
                for j in range(m):
                    record[2 + j] = M[j]
                for k in range(active + 1):
                    record[2 + m + k] = errors[k]
            squares += _rotate_in(plan, work, i, errors, precision, active, R, one)

        while active > 0:
            effect = shifted(means, active * width)
            if not (is_last or _is_determined(plan, effect, precisions[active], least)):
                break
            _collapse(plan, work, active, R)
            log_determinant += log(precisions[active])
            collapsed_at[active] = float(t) * one
            active -= 1

    log_determinant += log(product) + _doubt(plan, entries, one, scratch)
    return Sums(log_determinant, squares, freedom)
