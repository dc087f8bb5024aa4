"""Columns that only restate the dates, as a month, a weekday or a decimal year does."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.reading.numbered_dates import from_numbers
from bayes_ss.reading.words import names_calendar

_ROWS_COMPARED = 20_000


def _fields(index: pd.DatetimeIndex) -> Iterator[pd.Index]:
    weeks = index.isocalendar()
    yield from (index.year, index.quarter, index.month, index.day, index.day_of_year)
    yield from (index.day_of_week, index.hour, index.minute, weeks["week"], weeks["year"])
    yield from (index.days_in_month, (index.day + 6) // 7, index.year % 100 * 100 + index.month)


def _renumbers(values: Array, field: Array) -> bool:
    """Whether they are the field, counted from any start, as weekdays from Sunday are."""
    kinds = len(np.unique(field))
    if kinds < 3 or values.min() < 0:
        return kinds > 1 and bool((values == field).all())
    is_one_to_one = len(np.unique(values)) == len(np.unique(values + 1j * field)) == kinds
    repeats = len(field) >= 2 * kinds
    is_count = np.ptp(values) == kinds - 1 and values.min() <= 1
    return bool((values == field).all() or (is_one_to_one and repeats and is_count))


def _known(values: Array, index: pd.Index) -> tuple[Array, pd.DatetimeIndex] | None:
    """The first values that are not missing, and their local dates."""
    rows = np.flatnonzero(~np.isnan(values))[:_ROWS_COMPARED]
    if len(rows) < 3 or not isinstance(index, pd.DatetimeIndex):
        return None
    return values[rows], index[rows].tz_localize(None)


def is_decimal_year(values: Array, index: pd.Index) -> bool:
    if (known := _known(values, index)) is None:
        return False
    values, dates = known
    years = np.asarray(dates.year + (dates.day_of_year - 1) / 365.25)
    slack = max(float(np.median(np.abs(np.diff(years)))), 0.01)
    return bool((values % 1).any() and (np.abs(values - years) < slack).all())


def restates_dates(name: str, values: Array, index: pd.Index) -> bool:
    """By its values, or by its name if they are the whole numbers of some calendar."""
    if (known := _known(values, index)) is None:
        return False
    values, index = known
    if is_decimal_year(values, index):
        return True
    as_dates = from_numbers(values, "")[0]
    is_dated = isinstance(as_dates, pd.DatetimeIndex) and not as_dates.hasnans
    if is_dated and (abs(as_dates - index) < pd.Timedelta(days=32)).all():
        return True
    if (values % 1).any():
        return False
    if names_calendar(name) and values.min() >= 0 and np.ptp(values) <= 366:
        return True
    return any(_renumbers(values, np.asarray(field, float)) for field in _fields(index))
