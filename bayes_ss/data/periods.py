"""The longer periods that the steps of a timeline fall in, and the weights that aggregate them.

A step counts wholly in the period of its date, by the local clock.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from pandas import offsets

from bayes_ss.aliases import Array
from bayes_ss.data import reach
from bayes_ss.data.grids import following, preceding
from bayes_ss.data.timeline import Timeline
from bayes_ss.data.zones import local_times
from bayes_ss.errors import DataError, ModelError, shown, whole_number
from bayes_ss.messages import Y
from bayes_ss.storage.stored import Stored

HOWS = ["sum", "mean", "last", "growth"]
_WORDS = {"day": "D", "week": "W", "month": "MS", "quarter": "QS", "year": "YS"}
_PERIOD_CODES = {"M": "ME", "Q": "QE", "Y": "YE"}  # which pandas keeps for periods alone
_SECONDS_IN_A_DAY = 86_400
_EPOCH_WEEKDAY = 3  # 1970 began on a Thursday


def as_offset(freq: Any, argument: str) -> offsets.BaseOffset:
    """From a pandas frequency, or a word such as ``"quarter"``."""
    if isinstance(freq, str):
        code, dash, anchor = _WORDS.get(freq, freq).partition("-")
        freq = _PERIOD_CODES.get(code, code) + dash + anchor
    try:
        offset = pd.tseries.frequencies.to_offset(freq)
    except (TypeError, ValueError):
        offset = None
    if offset is None or offset.n < 1:
        raise ModelError(
            f"{argument} must be a pandas frequency such as 'MS', 'QS' or 'YS', not {shown(freq)}."
        )
    return offset


def _in_months(offset: offsets.BaseOffset) -> tuple[int, int] | None:
    """The length of a period, and a month that begins one, with January as zero."""
    if isinstance(offset, offsets.MonthBegin | offsets.MonthEnd):
        return offset.n, 0
    if isinstance(offset, offsets.QuarterBegin | offsets.QuarterEnd):
        return 3 * offset.n, offset.startingMonth - isinstance(offset, offsets.QuarterBegin)
    if isinstance(offset, offsets.YearBegin | offsets.YearEnd):
        return 12 * offset.n, offset.month - isinstance(offset, offsets.YearBegin)
    return None


def period_numbers(times: Array, over: str) -> Array:
    """Consecutive periods of the calendar have consecutive numbers."""
    offset = as_offset(over, "over")
    if in_months := _in_months(offset):
        length, first = in_months
        if 12 % length == 0:
            return (times.astype("datetime64[M]").astype(np.int64) - first) // length
    elif isinstance(offset, offsets.Week) and offset.n == 1 and offset.weekday is not None:
        days = times.astype("datetime64[D]").astype(np.int64)
        return (days + _EPOCH_WEEKDAY - offset.weekday - 1) // 7
    elif isinstance(offset, offsets.Tick | offsets.Day):
        seconds, rest = divmod(offset.nanos, 10**9)
        if not rest and _SECONDS_IN_A_DAY % seconds == 0:
            return times.astype("datetime64[s]").astype(np.int64) // seconds
    raise ModelError(
        f"The calendar does not say where periods of '{over}' begin. Let over be a year, a week, a "
        "day, an even part of a year or of a day, or a number of steps."
    )


def checked_period(over: Any) -> str | int:
    """The argument ``over``, as text or as a number of steps."""
    if not isinstance(over, str | offsets.BaseOffset):
        return whole_number(over, "over, unless it is a frequency such as 'QS',", 2)
    text = over if isinstance(over, str) else over.freqstr
    period_numbers(np.zeros(0, "datetime64[s]"), text)
    return text


class PeriodGrid(NamedTuple):
    """A timeline's labels, continued both ways over whole periods."""

    index: pd.Index
    periods: Array  # the number of each label's period
    lead: int  # how many labels come before the timeline's own

    def bounds(self, periods: Array) -> tuple[Array, Array]:
        """The first and the last position of each of these periods."""
        first = np.searchsorted(self.periods, periods, "left")
        return first, np.searchsorted(self.periods, periods, "right") - 1

    def surrounds(self, earliest: Any, latest: Any) -> bool:
        """Whether it has two whole periods on each side of these labels."""
        periods = self.periods
        first, last = np.minimum(self.index.searchsorted([earliest, latest]), len(periods) - 1)
        return bool(periods[0] < periods[first] - 2 and periods[-1] > periods[last] + 2)


_grids: WeakKeyDictionary[Timeline, dict[str | int, PeriodGrid]] = WeakKeyDictionary()


def grid_of(timeline: Timeline, over: str | int, also: pd.Index | None = None) -> PeriodGrid:
    """It reaches two periods beyond the timeline, and beyond the labels in ``also``."""
    known = _grids.setdefault(timeline, {})
    grid = known.get(over)
    if grid is None or not (also is None or grid.surrounds(min(also), max(also))):
        grid = known[over] = _new_grid(timeline, over, also)
    return grid


def _new_grid(timeline: Timeline, over: str | int, also: pd.Index | None) -> PeriodGrid:
    index = timeline.index
    spacing = timeline.spacing
    if spacing is None or spacing.step is None or not timeline.even:
        cause = timeline.unevenness() if len(index) > 1 else "there is only one"
        raise DataError(f"Aggregate needs evenly spaced dates, but {cause}. Correct the dates.")
    if isinstance(over, str) and not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        raise DataError(
            f"Periods of '{over}' need " + Y + " to have dates. Or give over as a number of steps."
        )
    ends = [index[0], index[-1], *([] if also is None else also)]
    count = 16
    while True:
        reach.require_few_steps(count, "The number of steps in a period")
        whole = reach.joined(preceding(index, spacing, count), index)
        whole = reach.joined(whole, following(index, spacing, count))
        if isinstance(over, str):
            periods = np.maximum.accumulate(period_numbers(local_times(whole), over))
        else:
            periods = (np.arange(len(whole)) - count) // over
        grid = PeriodGrid(whole, periods, count)
        if grid.surrounds(min(ends), max(ends)):
            return grid
        count *= 4


class StepWeights(NamedTuple):
    """How each step's fine value enters the values of one column of ``y``. All are by step."""

    now: Array  # its weight in the value of its own period
    carried: Array  # and in that of the next period
    end: Array  # the step at which its period has its value, which may be after the timeline
    next_end: Array
    first: Array  # the first step that its period's value depends on, which may be negative
    closes: Array  # whether the value there takes in the earlier steps

    @property
    def is_end(self) -> Array:
        return self.end == np.arange(len(self.end))

    def covered_by(self, is_observed: Array) -> Array:
        """The steps that the observed values depend on."""
        ends = np.flatnonzero(is_observed)
        changes = np.zeros(len(is_observed) + 1, int)
        np.add.at(changes, np.maximum(self.first[ends], 0), 1)
        np.add.at(changes, ends + 1, -1)
        return np.cumsum(changes[:-1]) > 0

    def without_value(self, is_unknown: Array) -> Array:
        """The steps that end no period, or one that depends on an unknown or an earlier step."""
        counts = np.append(0, np.cumsum(is_unknown))
        is_spoilt = counts[1:] > counts[np.maximum(self.first, 0)]
        return ~self.is_end | is_spoilt | (self.first < 0)

    def level_gain(self) -> Array:
        """The value of each step's period, if the fine ones are all one."""
        size = self.next_end[-1] + 1
        sums = np.bincount(self.end, self.now, size) + np.bincount(
            self.next_end, self.carried, size
        )
        return sums[self.end]

    def noise_gain(self) -> float:
        """The sd of a usual value, if the fine ones are independent with an sd of one."""
        squares = self.now**2 + self.carried**2
        return float(np.sqrt(squares.sum() / len(np.unique(self.end))))


@dataclass(frozen=True)
class Aggregation(Stored):
    """A column of ``y`` that has one value for each period, at its last step."""

    series: Any
    over: str | int
    how: str

    def weights(self, timeline: Timeline) -> StepWeights:
        return self.weights_on(grid_of(timeline, self.over), len(timeline.index))

    def weights_on(self, grid: PeriodGrid, count: int) -> StepWeights:
        """For so many steps from the grid's ``lead``."""
        steps = np.arange(count)
        periods = grid.periods[grid.lead + steps]
        first, end = (position - grid.lead for position in grid.bounds(periods))
        next_end = grid.bounds(periods + 1)[1] - grid.lead
        length = end - first + 1
        carried = np.zeros(len(steps))
        if self.how == "growth":  # the change in the period's mean of the cumulated steps
            now = (end - steps + 1) / length
            carried = (steps - first) / length
            first = grid.bounds(periods - 1)[0] - grid.lead + 1
        elif self.how == "last":
            now = (steps == end).astype(float)
            first = end
        else:
            now = 1 / length if self.how == "mean" else np.ones(len(steps))
        return StepWeights(now, carried, end, next_end, first, steps == end)
