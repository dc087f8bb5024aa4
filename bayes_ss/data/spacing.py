"""Find the regular grid that sorted, distinct dates lie on, even when some are absent."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas import offsets

from bayes_ss.aliases import Array
from bayes_ss.data.yearly import DAY, YearlyStep, days_of_year, fiscal_periods, has_long_quarters
from bayes_ss.data.zones import intended_times, time_of_day

_HOUR = pd.Timedelta(hours=1)
MOST_MOVED_IN_A_MONTH = 6  # days, as by a holiday
MOST_MOVED_IN_A_WEEK = 2


class Spacing(NamedTuple):
    step: Any  # added to a label to give the next; None if the next cannot be known
    positions: Array  # of each label on the grid
    wall_clock: bool = False  # the step is in local time, whatever daylight saving does


def find_spacing(index: pd.Index) -> Spacing | None:
    """The grid, or None if the labels are unevenly spaced."""
    everywhere = np.arange(len(index))
    if isinstance(index, pd.PeriodIndex):
        counts = index.asi8 - index.asi8[0]
        spacing = _even(counts, sure=True) or Spacing(index.freq.n, counts // index.freq.n)
        return spacing._replace(step=spacing.step * index.freq.base)
    if isinstance(index, pd.RangeIndex):
        return Spacing(index.step, everywhere)
    declared = getattr(index, "freq", None)
    if declared is not None:
        return Spacing(declared, everywhere, wall_clock=not _is_duration(declared))
    if len(index) == 1:
        return Spacing(1 if index.dtype.kind in "iu" else None, everywhere)
    if isinstance(index, pd.DatetimeIndex):
        return _dates(index)
    if isinstance(index, pd.TimedeltaIndex):
        return _durations(index.to_numpy())
    values = index.to_numpy()
    return _even(values - values[0]) if values.dtype.kind in "iu" else _reals(values)


def _is_duration(offset: Any) -> bool:
    return isinstance(offset, offsets.Tick) and not isinstance(offset, offsets.Day)


def _even(counts: Array, sure: bool = False) -> Spacing | None:
    """The grid of whole numbers that start at zero.

    Any numbers lie on some fine grid. Unless the calendar makes it ``sure``, a grid is believed
    only if neighbours on it are common or it is well filled.
    """
    gaps = np.diff(counts)
    if len(gaps) == 0 or (gaps <= 0).any():
        return None
    step = int(np.gcd.reduce(gaps))
    positions = (counts // step).astype(np.int64)
    filled = len(counts) / (positions[-1] + 1)
    sizes, times = np.unique(gaps, return_counts=True)
    usual = sizes[times.argmax()]
    # A few stray labels must not make a grid finer, which would change what a period means.
    on_usual_grid = np.unique(counts % usual, return_counts=True)[1].max() if usual > step else 0
    strays = on_usual_grid >= 0.8 * len(counts)
    if strays and len(counts) > 5 and (not sure or times.max() > 0.5 * len(gaps)):
        return None
    believed = sure or filled >= 0.25 or (filled >= 0.001 and np.mean(gaps == step) >= 0.15)
    return Spacing(step, positions) if believed else None


def _reals(values: Array) -> Spacing | None:
    gaps = np.diff(values)
    steps = np.round(gaps / np.quantile(gaps, 0.25, method="lower"))
    if (steps < 1).any() or steps.sum() > 1000 * len(values):
        return None
    positions = np.concatenate([[0], np.cumsum(steps)]).astype(np.int64)
    step = (values[-1] - values[0]) / positions[-1]
    # Fractions of a year are often printed to three decimals.
    on_grid = np.abs(values - values[0] - step * positions).max() < 0.015 * step
    return Spacing(float(step), positions) if on_grid else None


def _durations(values: Array) -> Spacing | None:
    elapsed = values - values[0]
    spacing = _even(elapsed.astype(np.int64))
    if spacing is None:
        return None
    unit = np.datetime_data(elapsed.dtype)[0]
    return spacing._replace(step=pd.Timedelta(spacing.step, unit))


def _dates(index: pd.DatetimeIndex) -> Spacing | None:
    local = intended_times(index)
    days = local.astype("datetime64[D]")
    elapsed = _durations(index.to_numpy(f"datetime64[{index.unit}]"))
    found = None
    if (np.diff(days) >= DAY).all():
        found = _months(days) or _days(days) or _roughly(days)
        same_time = np.ptp(local - days) == np.timedelta64(0, "s")
        # Midnight UTC seen from a zone with daylight saving is regular in elapsed time only.
        if not same_time and elapsed and elapsed.step >= pd.Timedelta(days=1):
            return elapsed
        clock = local - days
        usual_time = np.sort(clock)[len(clock) // 2]
        if np.mean(np.abs(clock - usual_time) <= np.timedelta64(2, "h")) < 0.8:
            return elapsed
    elif index.tz is not None:
        found = _durations(local)
        if found and elapsed and not _keeps_local_time(index[0], found, elapsed):
            found = None
    if found:
        return found._replace(wall_clock=True)
    return elapsed or _timetable(index, local)


def _keeps_local_time(first: pd.Timestamp, local: Spacing, elapsed: Spacing) -> bool:
    """For dates on both grids. Opening hours do, as do steps counted from the local midnight."""
    if local.step != elapsed.step or local.step <= _HOUR:
        return bool(local.step > elapsed.step)
    has_closed_hours = len(local.positions) < 0.8 * local.positions[-1]
    step = local.step.total_seconds()
    is_from_midnight = (3600 * first.hour + 60 * first.minute) % step == 0
    return bool(has_closed_hours or (is_from_midnight and first.timestamp() % step != 0))


def _timetable(index: pd.DatetimeIndex, local: Array) -> Spacing | None:
    """The same few times on most days, such as 8:00, 12:30 and 19:00, lie on a finer grid."""
    times, counts = np.unique(time_of_day(local), return_counts=True)
    days = len(np.unique(local.astype("datetime64[D]")))
    if len(times) < 2 or counts.min() < max(3, days / 10):
        return None
    instants = index.to_numpy(f"datetime64[{index.unit}]")
    ticks = (instants - instants[0]).astype(np.int64)
    step = int(np.gcd.reduce(ticks))
    if ticks[-1] // step > 100 * len(index):
        return None
    return Spacing(pd.Timedelta(step, index.unit), ticks // step)


def _month_numbers(days: Array) -> Array:
    months = days.astype("datetime64[M]").astype(np.int64)
    return months - months[0]


def _months(days: Array) -> Spacing | None:
    spacing = _even(_month_numbers(days), sure=True)
    if spacing is None:
        return None
    months = days.astype("datetime64[M]")
    first = months.astype(days.dtype)
    last = (months + np.timedelta64(1, "M")).astype(days.dtype) - DAY
    day = int(((days - first) // DAY).max())
    count = spacing.step
    for expected, step in (
        (first, offsets.MonthBegin(count)),
        (last, offsets.MonthEnd(count)),
        (np.busday_offset(first, 0, roll="forward"), offsets.BusinessMonthBegin(count)),
        (np.busday_offset(last, 0, roll="backward"), offsets.BusinessMonthEnd(count)),
        (np.minimum(first + day * DAY, last), pd.DateOffset(months=count, day=day + 1)),
    ):
        if (days == expected).all():
            return spacing._replace(step=step)
    return None


def _days(days: Array) -> Spacing | None:
    counts = (days - days[0]) // DAY
    weekly = not (counts % 7).any()
    is_unequal = np.gcd.reduce(counts) < 28 <= np.diff(counts).min()
    if weekly and (is_unequal or has_long_quarters(days)):
        return _whole_weeks(days)
    spacing = _even(counts, sure=weekly)
    is_doubtful = spacing is None or (spacing.step == 1 and np.median(np.diff(counts)) > 2)
    if is_doubtful and (yearly := _twice_a_month(days) or _yearly(days_of_year(days), days)):
        return yearly
    if spacing is None:
        return None
    if spacing.step == 1 and np.is_busday(days).all():
        business = np.busday_count(days[0], days)
        if business[-1] < counts[-1]:
            return Spacing(offsets.BusinessDay(), business)
    return spacing._replace(step=offsets.Day(spacing.step))


def _whole_weeks(days: Array) -> Spacing | None:
    """Months, quarters or years of whole weeks, such as third Fridays or a 4-4-5 calendar."""
    index = pd.DatetimeIndex(days)
    monthly = _even(_month_numbers(days))
    weekday = index[0].weekday()
    week = min((index[0].day - 1) // 7, 3)
    if monthly:
        for step in (
            offsets.WeekOfMonth(monthly.step, week=week, weekday=weekday),
            offsets.LastWeekOfMonth(monthly.step, weekday=weekday),
        ):
            if all(map(step.is_on_offset, index)):
                return monthly._replace(step=step)
    return _yearly(fiscal_periods(days), days)


def _yearly(step: YearlyStep | None, days: Array) -> Spacing | None:
    return Spacing(step, step.positions(days)) if step else None


def _twice_a_month(days: Array) -> Spacing | None:
    index = pd.DatetimeIndex(days)
    for step in (
        offsets.SemiMonthBegin(),
        offsets.SemiMonthBegin(day_of_month=16),
        offsets.SemiMonthEnd(),
    ):
        if all(map(step.is_on_offset, index)):
            spacing = _even(pd.date_range(index[0], index[-1], freq=step).get_indexer(index))
            return spacing._replace(step=spacing.step * step) if spacing else None
    return None


def _roughly(days: Array) -> Spacing | None:
    """One date a month or a week that holidays move a little, such as last trading days."""
    day_of_month = (days - days.astype("datetime64[M]")) // DAY
    monthly = _even(_month_numbers(days))
    if monthly and np.ptp(day_of_month) <= MOST_MOVED_IN_A_MONTH:
        usual = int(np.median(day_of_month)) + 1
        if usual > 27:
            return monthly._replace(step=pd.DateOffset(months=monthly.step, day=31))
        return monthly._replace(step=pd.DateOffset(months=monthly.step, day=usual))
    weekdays = (days.astype(np.int64) + 3) % 7
    usual = int(np.bincount(weekdays).argmax())
    shift = (weekdays - usual + 3) % 7 - 3
    if np.mean(shift == 0) >= 0.75 and np.abs(shift).max() <= MOST_MOVED_IN_A_WEEK:
        weeks = (days.astype(np.int64) - shift) // 7
        if weekly := _even(weeks - weeks[0]):
            # Step back to before the usual weekday of the next week, then forward onto it.
            return weekly._replace(step=pd.DateOffset(days=7 * weekly.step - 3, weekday=usual))
    return None
