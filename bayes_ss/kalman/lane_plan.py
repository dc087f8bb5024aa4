"""A system as the vector filter takes it: lists of small operations on one work array.

The work array begins with a table that has a column for each state, and then scratch columns. Its
rows are the covariance ``P``, the update that ``P`` still awaits, the mean, and the mean's
coefficient on each unknown. Constant coefficients count as states.

Each element of a matrix is a sum of *terms*, ``work[position] += weight * entries[source]``, where
the last entry is one. They lie in segments: the state noise of every step but the first, what
holds at every step, and then each step's own. The first step's include the start.
"""

from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import step
from bayes_ss.compiled.lanes import Pointer, shifted

STATE_NOISE, EVERY_STEP, FIRST_STEP = range(3)  # segments


class LanePlan(NamedTuple):
    """In Python the lists are arrays, and in a kernel they are pointers."""

    states: int  # an even number
    moving: int  # the first states, which are all that the transition touches
    stationary: int  # how many start from their stationary law
    width: int  # of the table
    series: int
    readouts: int  # rows of loadings that follow those of the series
    unknowns: int
    improper: int  # how many of them have a flat prior
    transitions: int  # how many operations make one
    z_stride: int  # from one step's loadings to the next's; zero if they are constant
    variances: int  # how many entries must not be negative; -1 if that is not check enough
    # Where things lie in the work array, after the table.
    current: int  # cleared at each step: for each series its variance, then its intercept, ...
    precisions: int  # ... up to here: of the unknowns, which are numbered from one
    start: int  # c, T and Q of the stationary states
    scratch: int
    size: int

    segments: Pointer  # (steps + 3) where each begins among the terms
    terms: Pointer  # (terms, 2) position and source
    # (transitions, 4) column = (column if kept) + work[position] * other column
    operations: Pointer  # column, other column, position, kept
    first_loading: Pointer  # (series + readouts + 1) among the loadings that depend on the entries
    loadings: Pointer  # (loadings, 2) state and position
    stationary_states: Pointer
    wide: Pointer  # (unknowns + 1) the state whose row holds a variance, for its root; else -1
    variance_entries: Pointer

    weights: Pointer  # (terms)
    Z: Pointer  # (steps, series + readouts, states) the constant loadings
    reach: Pointer  # (series, states) about how much each state can move each series

    def flatten(self) -> tuple[Array, Array]:
        """The reals and the integers from which ``read_plan`` gives it back."""
        lists = [np.ravel(own) for own in self[_NUMBERS:_WHOLE_FIELDS]]
        reals = [np.ravel(own) for own in self[_WHOLE_FIELDS:]]
        list_starts = len(self) + np.cumsum([0] + [len(own) for own in lists[:-1]])
        real_starts = np.cumsum([0] + [len(own) for own in reals[:-1]])
        integers = np.concatenate([self[:_NUMBERS], list_starts, real_starts, *lists])
        return np.concatenate(reals), integers.astype(np.int64)


WORK_SIZE = LanePlan._fields.index("size")  # where it lies among the flattened integers
_NUMBERS = LanePlan._fields.index("segments")
_WHOLE_FIELDS = LanePlan._fields.index("weights")


class Scratch(NamedTuple):
    """The parts of the work array that the filter keeps for itself."""

    M: Pointer  # (states)
    least: Pointer  # (series) of the prediction variances
    most: Pointer  # (series) of the sums of their diagonal terms
    errors: Pointer  # (unknowns + 1) the prediction error, as a function of the unknowns
    collapsed_at: Pointer  # (unknowns + 1) a step
    R: Pointer  # the unit triangle: row j starts at j (j - 1) / 2, with the data's column


def scratch_size(states: int, series: int, unknowns: int, stationary: int) -> int:
    """That of a ``Scratch``, after room for a product of the stationary states' matrices."""
    return stationary**2 + states + 2 * series + (unknowns + 1) * (unknowns + 4) // 2


@step
def scratch_of(plan: LanePlan, work: Pointer) -> Scratch:
    M = shifted(work, plan.scratch + plan.stationary * plan.stationary)
    least = shifted(M, plan.states)
    most = shifted(least, plan.series)
    errors = shifted(most, plan.series)
    collapsed_at = shifted(errors, plan.unknowns + 1)
    return Scratch(M, least, most, errors, collapsed_at, shifted(collapsed_at, plan.unknowns + 1))


@step
def record_size(plan: LanePlan) -> int:
    """Of what the smoother keeps for one observation: the datum, 1 / F, M and the errors."""
    return 2 + plan.states + plan.unknowns + 1


@step
def read_plan(reals: Pointer, integers: Pointer) -> LanePlan:
    return LanePlan(
        states=integers[0],
        moving=integers[1],
        stationary=integers[2],
        width=integers[3],
        series=integers[4],
        readouts=integers[5],
        unknowns=integers[6],
        improper=integers[7],
        transitions=integers[8],
        z_stride=integers[9],
        variances=integers[10],
        current=integers[11],
        precisions=integers[12],
        start=integers[13],
        scratch=integers[14],
        size=integers[15],
        segments=shifted(integers, integers[16]),
        terms=shifted(integers, integers[17]),
        operations=shifted(integers, integers[18]),
        first_loading=shifted(integers, integers[19]),
        loadings=shifted(integers, integers[20]),
        stationary_states=shifted(integers, integers[21]),
        wide=shifted(integers, integers[22]),
        variance_entries=shifted(integers, integers[23]),
        weights=shifted(reals, integers[24]),
        Z=shifted(reals, integers[25]),
        reach=shifted(reals, integers[26]),
    )
