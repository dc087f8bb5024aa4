"""The labels that a spacing implies: those that are absent, and those that come next."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data import reach
from bayes_ss.data.spacing import MOST_MOVED_IN_A_MONTH, MOST_MOVED_IN_A_WEEK, Spacing
from bayes_ss.data.yearly import DAY, YearlyStep, fiscal_periods
from bayes_ss.data.zones import in_zone, intended_times, local_days, time_of_day

_NEIGHBOURS = 30  # enough labels to show the usual times of day
_BUSINESS_MONTHS = (pd.offsets.BusinessMonthBegin, pd.offsets.BusinessMonthEnd)
_MOVABLE = (pd.DateOffset, *_BUSINESS_MONTHS)


def following(index: pd.Index, spacing: Spacing, count: int) -> pd.Index:
    """The ``count`` labels after the last one in ``index``."""
    last = index[-1]
    step = reach.coarse(spacing.step)
    if isinstance(index, pd.PeriodIndex):
        ordinals = last.ordinal + step.n * np.arange(1, count + 1)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)
    if isinstance(step, YearlyStep):
        known = step.positions(local_days(index))[-1] + 1
        return _yearly_grid(index, step, known + count)[known:]
    if isinstance(index, pd.DatetimeIndex):
        return _dates_after(index[-_NEIGHBOURS:], -1, spacing, count)
    if isinstance(index, pd.TimedeltaIndex):
        # timedelta_range reads its start as nanoseconds, which may not hold the last label.
        return last + pd.timedelta_range(step, None, count, step, index.name, unit=index.unit)
    if index.dtype.kind in "iu":
        return pd.RangeIndex(last + step, last + step * (count + 1), step, name=index.name)
    return pd.Index(last + step * np.arange(1, count + 1), name=index.name)


def preceding(index: pd.Index, spacing: Spacing, count: int) -> pd.Index:
    """The ``count`` labels before the first. For a ``YearlyStep`` they are only about right."""
    step = spacing.step
    if isinstance(step, YearlyStep):
        step = step.mean_length
    elif type(step) is pd.DateOffset and "weekday" in step.kwds:
        step = pd.Timedelta(weeks=-(-step.kwds["days"] // 7))
    return following(index[:1], spacing._replace(step=-step), count)[::-1]


def filled_in(index: pd.Index, spacing: Spacing) -> pd.Index:
    """The whole grid from the first label to the last."""
    length = int(spacing.positions[-1]) + 1
    if isinstance(spacing.step, YearlyStep):
        grid = _yearly_grid(index, spacing.step, length)
    elif isinstance(index, pd.DatetimeIndex):
        grid = index[:1].append(_dates_after(index[:_NEIGHBOURS], 0, spacing, length - 1))
    else:
        grid = index[:1].append(following(index[:1], spacing, length - 1))
    return _with_labels(grid, spacing.positions, index)


def in_whole_weeks(index: pd.Index, wanted: pd.Index) -> tuple[pd.Index, Array] | None:
    """The labels up to later dates of a fiscal calendar, and the rows of those among them.

    Earlier dates cannot always tell when a 53rd week will come, so the later ones decide.
    """
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 4:
        return None
    labels = reach.joined(index, wanted)
    days = local_days(labels)
    gaps = np.diff(days) // DAY
    if (gaps % 7).any() or gaps.min() < 28:
        return None
    step = fiscal_periods(days)
    if step is None:
        return None
    positions = step.positions(days)
    if positions[len(index) - 1] != len(index) - 1:  # the earlier steps would be others
        return None
    grid = filled_in(labels, Spacing(step, positions))
    return grid[len(index) :], positions[len(index) :] - len(index)


def near_grid(later: pd.Index, wanted: pd.Index, step: Any) -> tuple[pd.Index, Array] | None:
    """The later labels with the wanted ones in their places, and the rows of those.

    It is for one date a month or a week, which holidays may move as they may in the data.
    """
    if type(step) not in _MOVABLE or not isinstance(later, pd.DatetimeIndex):
        return None
    days = local_days(wanted)
    grid = local_days(later)
    rows = pd.Index(grid).get_indexer(days, "nearest")
    moves = np.abs(days - grid[rows]) // DAY
    if "weekday" in step.kwds:
        is_near = moves <= MOST_MOVED_IN_A_WEEK
    else:
        is_near = (moves <= MOST_MOVED_IN_A_MONTH) & (wanted.month == later.month[rows])
    if isinstance(step, _BUSINESS_MONTHS):
        is_near &= np.is_busday(days)
    if not is_near.all() or (np.diff(rows) == 0).any():
        return None
    return _with_labels(later, rows, wanted), rows


def _with_labels(grid: pd.Index, positions: Array, labels: pd.Index) -> pd.Index:
    """Dates near the grid stay as given."""
    if grid[positions].equals(labels):
        return grid
    source = np.arange(len(grid))
    source[positions] = len(grid) + np.arange(len(labels))
    return grid.append(labels)[source]


def _yearly_grid(index: pd.DatetimeIndex, step: YearlyStep, length: int) -> pd.DatetimeIndex:
    times = step.grid(local_days(index), length) + time_of_day(intended_times(index))[-1]
    return in_zone(pd.DatetimeIndex(times, name=index.name).as_unit(index.unit), index.tz)


def _dates_after(index: pd.DatetimeIndex, row: int, spacing: Spacing, count: int) -> pd.Index:
    step = reach.coarse(spacing.step)
    zone = index.tz if spacing.wall_clock else None
    origin = pd.DatetimeIndex(intended_times(index)) if zone else index
    last = origin[row]
    if isinstance(step, _BUSINESS_MONTHS):  # a holiday may have moved it into its month
        is_end = isinstance(step, pd.offsets.BusinessMonthEnd)
        last = step.rollforward(last) if is_end else step.rollback(last)
    start = last + step
    if origin.tz and isinstance(step, pd.Timedelta) and step == pd.Timedelta(days=step.days):
        step = pd.offsets.Hour(24 * step.days)  # pandas 2 would count days by the local clock
    if type(step) is pd.DateOffset:  # date_range mishandles those that set a weekday
        listed = list(itertools.accumulate([start] + [step] * (count - 1)))
        dates = pd.DatetimeIndex(listed, dtype=origin.dtype, name=index.name)
    else:
        dates = pd.date_range(start, periods=count, freq=step, name=index.name, unit=index.unit)
    return in_zone(dates, zone)
