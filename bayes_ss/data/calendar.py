"""What the calendar says of each step: the days that it covers and the season that it is in."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.clock import MONDAY, LocalClock, Opening
from bayes_ss.data.reach import coarse, period_starts, widened
from bayes_ss.data.timeline import Timeline, bounds, dates, label
from bayes_ss.data.yearly import DAY, YEAR, DaysOfYear, FiscalPeriods, YearlyStep
from bayes_ss.data.zones import local_times, time_of_day
from bayes_ss.errors import DataError
from bayes_ss.messages import Y

_NANOSECOND_YEARS = 290  # about the longest duration that nanoseconds can count
_DAY_MS = 86_400_000
_MOST_TIMES_OF_DAY = 1440
_HALF_MONTHS = (pd.offsets.SemiMonthBegin, pd.offsets.SemiMonthEnd)
_DAYS_IN_STEP = {
    pd.offsets.Week: 7.0,
    pd.offsets.MonthBegin: YEAR / 12,
    pd.offsets.MonthEnd: YEAR / 12,
    pd.offsets.QuarterBegin: YEAR / 4,
    pd.offsets.QuarterEnd: YEAR / 4,
    pd.offsets.YearBegin: YEAR,
    pd.offsets.YearEnd: YEAR,
}
_STEPS_OF_DAYS = (pd.offsets.Day, pd.offsets.Week, pd.offsets.BusinessDay, pd.Timedelta, YearlyStep)


def is_dated(timeline: Timeline) -> bool:
    return isinstance(timeline.index, pd.DatetimeIndex | pd.PeriodIndex)


def step_in_days(timeline: Timeline) -> float | None:
    """The usual length of a step; None if the labels are not evenly spaced dates."""
    step = timeline.step
    if not is_dated(timeline) or step is None:
        return None
    if isinstance(step, YearlyStep):
        return YEAR / step.per_year
    if isinstance(step, pd.offsets.BusinessDay):
        return 1.0 if step.n == 1 else step.n * 7 / 5
    if isinstance(step, pd.offsets.Day):
        return float(step.n)
    if isinstance(step, pd.offsets.Tick | pd.Timedelta):
        return float(pd.Timedelta(step) / pd.Timedelta(days=1))
    if type(step) in _DAYS_IN_STEP:
        return step.n * _DAYS_IN_STEP[type(step)]
    later = replace(timeline, opening=None).next_dates(9)
    return float(np.median(np.diff(local_times(later)) / DAY))


def step_in_months(timeline: Timeline) -> int:
    """Zero unless a step is a whole number of calendar months."""
    days = step_in_days(timeline) or 0
    if days < 28 or isinstance(timeline.step, _STEPS_OF_DAYS):
        return 0
    return round(days / 30.44)


def steps_in_year(timeline: Timeline) -> int:
    """One unless a year is a whole number of steps of whole months, or of fiscal periods."""
    if isinstance(timeline.step, FiscalPeriods):
        return timeline.step.per_year
    months = step_in_months(timeline)
    return 12 // months if months and 12 % months == 0 else 1


def usual_days(timeline: Timeline) -> float:
    """The length of a step, or the median gap between uneven dates."""
    if days := step_in_days(timeline):
        return days
    gaps = np.diff(elapsed(timeline))
    return float(np.median(gaps)) if len(gaps) else 1.0


def clock_of(timeline: Timeline) -> LocalClock:
    """The slots that the dates can tell apart."""
    step = timeline.step
    days = usual_days(timeline)
    if isinstance(step, YearlyStep):
        return LocalClock(1, 1, step.per_year, True, step if isinstance(step, DaysOfYear) else None)
    if step is None:
        hours = time_of_day(local_times(timeline.index)) // np.timedelta64(1, "h")
        return LocalClock(day=24 if np.ptp(hours) > 1 else 1, week=7, year=12)
    if days < 7:
        return LocalClock(day=int(np.clip(1 / days + 1e-6, 1, _MOST_TIMES_OF_DAY)), week=7, year=12)
    if days in (7, 14) and not isinstance(step, _HALF_MONTHS):
        return LocalClock(1, 1, 364 // int(days))
    if isinstance(step, _HALF_MONTHS) and 24 % step.n == 0:
        return LocalClock(1, 1, 24 // step.n, counts_year=True)
    if days in (28, 91) and not step_in_months(timeline):  # fiscal, with no 53rd week so far
        return LocalClock(1, 1, 364 // int(days), counts_year=True)
    count = steps_in_year(timeline)
    if count > 1 or days >= 364:
        return LocalClock(1, 1, count, counts_year=True)
    return LocalClock(1, 1, 12)


def with_opening(timeline: Timeline, is_observed: Array) -> Timeline:
    """A timeline that knows its closed slots. Once known, they stay as they are."""
    if timeline.opening or not is_dated(timeline):
        return timeline
    if not is_observed.any():  # as in a simulation
        is_observed = ~is_observed
    return replace(timeline, opening=Opening.of(clock_of(timeline), timeline.index, is_observed))


def spans(timeline: Timeline, owner: str, stamp: str = "end") -> tuple[Array, Array]:
    """The first day of each step, and the day after its last.

    Steps of several days are taken to be labelled by the day that ``stamp`` names.
    """
    index = timeline.index
    if not is_dated(timeline):
        raise DataError(
            f"{owner} needs " + Y + " to have dates. Give it a DatetimeIndex or a PeriodIndex."
        )
    days = local_times(index).astype("datetime64[D]")
    length = step_in_days(timeline) or 1
    if isinstance(index, pd.PeriodIndex):
        following = local_times(index + (1 if timeline.step is None else timeline.step))
        return days, np.maximum(following.astype(days.dtype), days + DAY)
    if count := step_in_months(timeline):
        months = days.astype("datetime64[M]")
        if (days[0] - months[0].astype(days.dtype)) // DAY >= 25:  # labelled by its last month
            months = months - np.timedelta64(count - 1, "M")
        return months.astype(days.dtype), (months + np.timedelta64(count, "M")).astype(days.dtype)
    if timeline.even and timeline.step is None and len(days) > 1:
        raise DataError(
            f"{owner} cannot tell which days each step of " + Y + " covers. Give y a PeriodIndex."
        )
    if length <= 1 or not timeline.even:
        return days, days + DAY
    step = round(length) * DAY
    if stamp == "end":
        return np.append(days[0] - step, days[:-1]) + DAY, days + DAY
    return days, np.append(days[1:], days[-1] + step)


def season_numbers(timeline: Timeline, duration: int) -> Array:
    """A number for each step that goes up when a season of ``duration`` steps ends."""
    days = step_in_days(timeline)
    months = step_in_months(timeline)
    if months and 12 % (months * duration) == 0:
        first_days, _ = spans(timeline, "Seasonal")
        return first_days.astype("datetime64[M]").astype(int) // (months * duration)
    if days and not months:
        business = type(timeline.step) is pd.offsets.BusinessDay
        length = round(_DAY_MS * (7 if business and duration == 5 else days * duration))
        if length and (_DAY_MS % length == 0 or length == 7 * _DAY_MS):
            numbers = (local_times(timeline.index) - MONDAY) // np.timedelta64(length, "ms")
            return np.maximum.accumulate(numbers)  # the clock can go back
    return np.arange(len(timeline.index)) // duration


def elapsed(timeline: Timeline, unit: Any = None) -> Array:
    """Time since the first label, in ``unit``: by default days, or the index's own numbers."""
    index = timeline.index
    if index.dtype.kind in "iuf":
        if isinstance(unit, pd.Timedelta):
            raise DataError(
                f"unit is {unit}, but y is indexed by plain numbers. Give a number, or none."
            )
        return np.asarray(index - index[0], float) / (unit or 1)
    if isinstance(unit, float):
        raise DataError(
            Y + f" is indexed by dates, so unit must be a duration such as '1h', not {unit}."
        )
    index = period_starts(index) if isinstance(index, pd.PeriodIndex) else index
    if isinstance(index, pd.DatetimeIndex) and index[-1].year - index[0].year > _NANOSECOND_YEARS:
        index = widened(index)
    return np.asarray((index - index[0]) / coarse(unit or pd.Timedelta(days=1)))


def locate(
    timeline: Timeline, when: Any, owner: str, exact: bool, last: bool = False
) -> tuple[int, bool]:
    """The first step at or after ``when``, and whether it is at it.

    A date such as ``"1983-02"`` means the first step within that span, or the ``last``. One that
    falls between steps is refused if ``exact``, or if the steps are even.
    """
    index = timeline.index
    try:
        if not is_dated(timeline):
            first = final = pd.Timedelta(when) if index.dtype.kind == "m" else float(when)
            starts = ends = np.asarray(index)
        else:
            first, final = bounds(when, getattr(index, "tz", None))
            starts = local_times(index)
            is_periods = isinstance(index, pd.PeriodIndex)
            ends = local_times(index + 1) - np.timedelta64(1, "us") if is_periods else starts
    except (TypeError, ValueError):
        raise DataError(
            owner
            + f" is at {when!r}, which is not like the labels of "
            + Y
            + f": {dates(index[:2])}."
        ) from None
    position = int((pd.Index(ends) < first).sum())
    hit = position < len(index) and pd.Index(starts)[position] <= final
    if not hit and 0 < position < len(index) and (exact or timeline.even):
        raise DataError(
            owner + f" is at {label(when)}, between the dates "
            f"{dates(index[position - 1 : position + 1])} of " + Y + ". Use one of those."
        )
    if hit and last:
        position = int((pd.Index(starts) <= final).sum()) - 1
    return position, bool(hit)


def event_shape(kind: str, timeline: Timeline, position: int, hit: bool = True) -> Array:
    """The regressor of a ``"pulse"``, a ``"level_shift"`` or a ``"slope_change"``."""
    since = np.arange(len(timeline.index)) - position
    if kind == "pulse":
        return hit & (since == 0)
    if kind == "level_shift":
        return since >= 0
    if timeline.even:
        return np.maximum(since + 1, 0)
    times = elapsed(timeline)
    return np.maximum(times - times[max(position - 1, 0)], 0)
