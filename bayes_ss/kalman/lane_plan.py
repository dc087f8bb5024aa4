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
    first_loading: Pointer  # (series + 1) among the loadings that depend on the entries
    loadings: Pointer  # (loadings, 2) state and position
    stationary_states: Pointer
    wide: Pointer  # (unknowns + 1) the state whose row holds a variance, for its root; else -1
    variance_entries: Pointer

    weights: Pointer  # (terms)
    Z: Pointer  # (steps, series, states) the constant loadings
    reach: Pointer  # (series, states) about how much each state can move each series

    def flatten(self) -> tuple[Array, Array]:
        """The reals and the integers from which ``read_plan`` gives it back."""
        lists = [np.ravel(own) for own in self[_NUMBERS:_WHOLE_FIELDS]]
        reals = [np.ravel(own) for own in self[_WHOLE_FIELDS:]]
        list_starts = len(self) + np.cumsum([0] + [len(own) for own in lists[:-1]])
        real_starts = np.cumsum([0] + [len(own) for own in reals[:-1]])
        integers = np.concatenate([self[:_NUMBERS], list_starts, real_starts, *lists])
        return np.concatenate(reals), integers.astype(np.int64)


_NUMBERS = LanePlan._fields.index("segments")
_WHOLE_FIELDS = LanePlan._fields.index("weights")


def scratch_size(states: int, series: int, unknowns: int, stationary: int) -> int:
    """How much of the work array the filter needs for itself."""
    return states + 2 * series + (unknowns + 1) * (unknowns + 2) + stationary * (stationary + 1)


@step
def read_plan(reals: Pointer, integers: Pointer) -> LanePlan:
    return LanePlan(
        states=integers[0],
        moving=integers[1],
        stationary=integers[2],
        width=integers[3],
        series=integers[4],
        unknowns=integers[5],
        improper=integers[6],
        transitions=integers[7],
        z_stride=integers[8],
        variances=integers[9],
        current=integers[10],
        precisions=integers[11],
        start=integers[12],
        scratch=integers[13],
        size=integers[14],
        segments=shifted(integers, integers[15]),
        terms=shifted(integers, integers[16]),
        operations=shifted(integers, integers[17]),
        first_loading=shifted(integers, integers[18]),
        loadings=shifted(integers, integers[19]),
        stationary_states=shifted(integers, integers[20]),
        wide=shifted(integers, integers[21]),
        variance_entries=shifted(integers, integers[22]),
        weights=shifted(reals, integers[23]),
        Z=shifted(reals, integers[24]),
        reach=shifted(reals, integers[25]),
    )
