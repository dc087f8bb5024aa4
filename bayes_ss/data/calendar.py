"""What the calendar says of each step: the days that it covers and the season that it is in."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.reach import coarse, period_starts, widened
from bayes_ss.data.timeline import Timeline, dates, label
from bayes_ss.errors import DataError
from bayes_ss.messages import Y

DAY = np.timedelta64(1, "D")
_NANOSECOND_YEARS = 290  # about the longest duration that nanoseconds can count
_DAY_MS = 86_400_000
_MONDAY = np.datetime64("1970-01-05")


def is_dated(timeline: Timeline) -> bool:
    return isinstance(timeline.index, pd.DatetimeIndex | pd.PeriodIndex)


def local_times(index: pd.Index) -> Array:
    stamps = period_starts(index) if isinstance(index, pd.PeriodIndex) else index.tz_localize(None)
    return np.asarray(stamps)


def step_in_days(timeline: Timeline) -> float | None:
    """The usual length of a step; None if the labels are not evenly spaced dates."""
    if not is_dated(timeline) or timeline.step is None:
        return None
    return float(np.median(np.diff(local_times(timeline.future(9)[0])) / DAY))


def step_in_months(timeline: Timeline) -> int:
    """Zero unless a step is a whole number of calendar months."""
    days = step_in_days(timeline) or 0
    if days < 28 or isinstance(timeline.step, pd.offsets.Day | pd.offsets.Week | pd.Timedelta):
        return 0
    return round(days / 30.44)


def steps_in_year(timeline: Timeline) -> int:
    """One unless a year is a whole number of steps of whole months."""
    months = step_in_months(timeline)
    return 12 // months if months and 12 % months == 0 else 1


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
            numbers = (local_times(timeline.index) - _MONDAY) // np.timedelta64(length, "ms")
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
            first, final = _bounds(when, getattr(index, "tz", None))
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


def _bounds(when: Any, zone: Any) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and the last local time that a date, or a span such as a month, covers."""
    if isinstance(when, int | np.integer):
        when = str(when)
    if isinstance(when, float):
        raise TypeError
    if not isinstance(when, pd.Period) and not (isinstance(when, str) and len(when) <= 10):
        stamp = pd.Timestamp(when)
        stamp = stamp.tz_convert(zone).tz_localize(None) if stamp.tz else stamp
        return stamp, stamp
    period = pd.Period(when)
    return period.start_time, period.end_time
