"""The finer dates that a series is to be spread over."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas import offsets

from bayes_ss.aliases import Array
from bayes_ss.data.coarse import at_period_ends, period_starts_like
from bayes_ss.data.periods import (
    Aggregation,
    PeriodGrid,
    StepWeights,
    as_offset,
    checked_period,
    grid_of,
    period_numbers,
)
from bayes_ss.data.reach import period_starts, require_few_steps
from bayes_ss.data.spacing import find_spacing
from bayes_ss.data.tables import as_table, require_rows
from bayes_ss.data.timeline import Timeline, dates
from bayes_ss.data.zones import in_zone, local_times
from bayes_ss.errors import DataError, ModelError, warn, whole_number

_DAY = pd.Timedelta(days=1)
_LONGEST_HOLIDAY = 7  # in business days


class FineDates(NamedTuple):
    y: pd.Series  # by the number of the step, with each value at its period's last
    X: pd.DataFrame  # which may have no columns
    weights: StepWeights
    labels: pd.Index  # of the steps, of the kind that was given


def _is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def _period_of(index: pd.Index) -> str:
    """Only where the dates leave no doubt: 1 March may start a quarter, or be its last month."""
    if isinstance(index, pd.PeriodIndex):
        return str(index.freqstr)
    spacing = find_spacing(index)
    step = spacing.step if spacing else None
    if step == offsets.Week(weekday=0):
        warn(
            "The dates of y are Mondays, which are taken to end their weeks, as in pandas. Pass "
            "over='W-MON' if they do, or over='week' if they start them."
        )
    if isinstance(step, offsets.YearBegin | offsets.YearEnd | offsets.Week) and step.n == 1:
        return str(step.freqstr)
    spacing = find_spacing(pd.DatetimeIndex(index, freq=None))
    step = spacing.step if spacing else None
    if isinstance(step, offsets.MonthBegin | offsets.BusinessMonthBegin):
        if 12 % step.n == 0 and (index[0].month - 1) % step.n == 0:
            return f"{step.n}MS"
    elif isinstance(step, offsets.MonthEnd | offsets.BusinessMonthEnd):
        if 12 % step.n == 0 and index[0].month % step.n == 0:
            return f"{step.n}MS"
    elif step == offsets.Day():
        return "D"
    elif isinstance(step, pd.Timedelta) and step < _DAY:
        return str(as_offset(step, "over").freqstr)
    raise DataError(
        f"The dates of y, {dates(index[:3])}, do not say which periods its values stand for. Pass "
        "over, such as 'quarter', 'YS-APR' for years from April, or 'W-SUN' for weeks to Sunday."
    )


def _at_frequency(labels: pd.DatetimeIndex, over: str, to: Any) -> pd.DatetimeIndex:
    """Every date of this frequency in the periods from the first label's to the last's."""
    step = as_offset(to, "to")
    length = labels[0] + 2 * as_offset(over, "over") - labels[0]
    first = (labels[0] - 2 * length).normalize()
    last = labels[-1] + 2 * length
    require_few_steps((last - first) // (first + 2 * step - (first + step)), "The number of dates")
    index = pd.date_range(first, last, freq=step, name=labels.name, unit=labels.unit)
    lowest, highest = period_numbers(local_times(labels[[0, -1]]), over)
    start, stop = np.searchsorted(period_numbers(local_times(index), over), [lowest, highest + 1])
    return index[start:stop]


def _at_last_steps(
    y: pd.Series, periods: Array, grid: PeriodGrid, weights: StepWeights
) -> pd.Series:
    """``periods`` has the number of each value's."""
    ends = grid.bounds(periods)[1] - grid.lead
    is_too_early = y.notna() & (weights.first[ends] < 0)
    if is_too_early.any():
        warn(
            f"The value of y at {dates(y.index[is_too_early])} is left out, as it depends on steps "
            "before the first. To use it, begin X earlier, or y with a NaN."
        )
    return y.mask(is_too_early).set_axis(ends).reindex(range(len(weights.end)))


def _numbered(y: pd.Series, X: pd.DataFrame | None, to: Any, how: str) -> FineDates:
    if to is None or isinstance(to, str):
        raise DataError("y has no dates. Give it some, or pass the number of steps in each as to.")
    count = whole_number(to, "to", 2)
    if Timeline.from_labels(y.index)[0].index.size > len(y):
        raise DataError("y has absent rows. Give each period one, with NaN if it has no value.")
    if X is None:
        X = pd.DataFrame(index=pd.RangeIndex(count * len(y)))
    if len(X) < count * len(y):
        require_rows(X, count * len(y), "the disaggregated y")
    grid = grid_of(Timeline.from_labels(pd.RangeIndex(len(X)))[0], count)
    weights = Aggregation(y.name, count, how).weights_on(grid, len(X))
    return FineDates(_at_last_steps(y, np.arange(len(y)), grid, weights), X, weights, X.index)


def _indicators(X: Any) -> pd.DataFrame:
    """From the first date that has them all to the last."""
    table = as_table(X, "X").sort_index()
    complete = np.flatnonzero(table.notna().all(axis=1))
    if len(complete) < 2:
        raise DataError("X has fewer than two dates with every indicator. Drop the empty columns.")
    if _is_dated(table.index):
        table = table.iloc[complete[0] : complete[-1] + 1]
    if len(complete) < len(table):
        raise DataError(
            f"X is missing at {dates(table.index.difference(table.dropna().index))}. Fill it in, "
            "or drop those rows if they are holidays."
        )
    return table


def on_fine_dates(y: Any, X: Any, to: Any, over: Any, how: str) -> FineDates:
    """With the arguments of ``disaggregate``."""
    table = as_table(y, "y").sort_index()
    if table.shape[1] > 1:
        raise DataError(f"y has {table.shape[1]} columns. Disaggregate one at a time.")
    series = table.iloc[:, 0]
    indicators = None if X is None else _indicators(X)
    if indicators is not None and _is_dated(indicators.index) != _is_dated(series.index):
        raise DataError(
            "Only one of y and X has dates. Give both a DatetimeIndex or a PeriodIndex."
        )
    if not _is_dated(series.index):
        return _numbered(series, indicators, to, how)
    if indicators is None and to is None:
        raise ModelError("Give either X, whose dates are the finer ones, or a frequency as to.")
    if series.count() < 2:
        raise DataError(f"y is too short: it has {series.count()} values. Use more data.")
    extent = series.index[[0, -1]]  # a missing value there is estimated too
    series = series.dropna() if series.hasnans else series
    period = _period_of(series.index) if over is None else checked_period(over)
    if not isinstance(period, str):
        raise ModelError("over must be a frequency, such as 'YS', since y has dates.")
    has_periods = isinstance(series.index, pd.PeriodIndex)
    if has_periods:
        series.index = period_starts_like(series.index, period)
        extent = period_starts(extent)

    if indicators is None:
        indicators = pd.DataFrame(index=_at_frequency(extent, period, to))
        labels = _as_periods(indicators.index) if has_periods else indicators.index
    else:
        labels = indicators.index
        if isinstance(labels, pd.PeriodIndex):
            indicators = indicators.set_axis(period_starts(labels))
    steps = indicators.index
    if series.index.tz is None:
        series.index = in_zone(series.index, steps.tz)
    timeline = Timeline.from_labels(steps)[0]
    series.index = timeline.comparable(series.index, "X")
    periods = period_numbers(local_times(series.index), period)
    grid = _without_holidays(timeline, steps, period, periods)
    _require_covered(series.index, periods, grid, len(steps))
    if X is not None and to is not None:
        _require_frequency(timeline.index, to)
    aggregation = Aggregation(series.name, period, how)
    # This refuses a value that is doubled, or is dated in the middle of its period.
    at_period_ends(series.reindex(steps.union(series.index)).to_frame(), timeline, [aggregation])
    weights = aggregation.weights_on(grid, len(steps))
    return FineDates(_at_last_steps(series, periods, grid, weights), indicators, weights, labels)


def _as_periods(index: pd.DatetimeIndex) -> pd.Index:
    """Where pandas has periods of this frequency."""
    is_plain = index.freq.n == 1 and not isinstance(index.freq, offsets.BusinessDay)
    return index.to_period() if is_plain else index


def _require_frequency(steps: pd.DatetimeIndex, to: Any) -> None:
    """Months are months, whether they are dated at their starts or their ends."""
    expected = pd.date_range(steps[0], steps[-1], freq=as_offset(to, "to"))
    if abs(len(expected) - len(steps)) > 1:
        raise ModelError(f"The dates of X are not of the frequency to='{to}'. Drop to, or X.")


def _check_absent(timeline: Timeline, is_absent: Array, longest: int) -> None:
    """Dates without a row are holidays among business days, but elsewhere may be a slip."""
    absent = dates(timeline.index[is_absent])
    if np.median(np.diff(local_times(timeline.index))) > _DAY:
        raise DataError(f"X has no row for {absent}. Fill in the indicators there.")
    if not isinstance(timeline.step, offsets.BusinessDay) or longest > _LONGEST_HOLIDAY:
        warn(
            f"X has no row for {absent}, so each value of y is spread over the other dates of its "
            "period. Unless those are closed times, fill in the indicators there."
        )


def _without_holidays(timeline: Timeline, steps: pd.Index, over: str, periods: Array) -> PeriodGrid:
    """The grid of ``steps``. The first and the last of these periods may have holidays outside."""
    grid = grid_of(timeline, over)
    if grid.periods.max() - grid.periods.min() >= 0.75 * len(grid.periods):
        raise DataError(f"The dates to spread y over are no finer than its periods of '{over}'.")
    rows = grid.index.get_indexer(steps)
    longest = int(np.diff(rows).max()) - 1
    if longest == 0:
        return grid
    is_absent = ~timeline.index.isin(steps)
    _check_absent(timeline, is_absent, longest)
    is_closed = grid.index.isin(timeline.index[is_absent])
    first, last = grid.bounds(periods[[0, -1]])
    holidays = timeline.index[is_absent].strftime("%m-%d")
    for outside in (np.arange(first[0], rows[0]), np.arange(rows[-1] + 1, last[1] + 1)):
        if not 0 < len(outside) <= min(longest, _LONGEST_HOLIDAY):
            continue
        is_closed[outside] = True
        if not grid.index[outside].strftime("%m-%d").isin(holidays).all():
            warn(
                f"X stops short of {dates(grid.index[outside])}, which is taken for a holiday. If "
                "it is none, lengthen X or drop the value of y for that period."
            )
    is_empty = ~np.isin(grid.periods, grid.periods[~is_closed])
    if is_empty.any():
        raise DataError(
            f"X has no row for the whole period of {dates(grid.index[is_empty][:1])}. Fill in the "
            "indicators there."
        )
    lead = int((~is_closed[: grid.lead]).sum())
    return PeriodGrid(grid.index[~is_closed], grid.periods[~is_closed], lead)


def _require_covered(labels: pd.Index, periods: Array, grid: PeriodGrid, steps: int) -> None:
    """A period that had only some of its steps would put its whole value in those."""
    outside = np.delete(grid.periods, grid.lead + np.arange(steps))
    is_covered = np.isin(periods, grid.periods) & ~np.isin(periods, outside)
    if not is_covered.all():
        raise DataError(
            f"X does not cover the whole period of y at {dates(labels[~is_covered])}. Drop those "
            "values, or lengthen X."
        )
