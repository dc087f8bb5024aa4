"""Dates written as bare numbers: years, 202003, 20200331, spreadsheet serials and Unix times."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.reading.cells import ArrayCells, factorized
from bayes_ss.reading.grid import Cell, folded
from bayes_ss.reading.plain import plain_column
from bayes_ss.reading.words import DATE_NAMES, STEP_NAMES, part_named, words_in

_BARE = re.compile(r"-?\d+(?:[.,]\d+)?(?:[eE]\+?\d+)?")
_EPOCH = np.datetime64("1899-12-30", "us")
STEPS = "steps, not dates"


def plain_numbers(cells: Sequence[Cell]) -> Array:
    """NaN where a cell is anything else."""

    def value(cell: Cell) -> float:
        if isinstance(cell, str):
            return float(cell.replace(",", ".")) if _BARE.fullmatch(cell) else math.nan
        return float(cell) if isinstance(cell, int | float) else math.nan

    if isinstance(cells, ArrayCells) and (plain := plain_column(cells)):
        values = plain.values
    else:
        codes, distinct = factorized(cells)
        values = np.array([value(cell) for cell in distinct])[codes]
    return np.where(np.abs(values) < 2.0**63, values, np.nan)


def is_serial(numbers: Array) -> Array:
    """Which numbers are a spreadsheet's days from 1927 to 2119."""
    return (numbers >= 10_000) & (numbers < 80_000)


def serial_dates(numbers: Array) -> pd.DatetimeIndex:
    """Times go to the second, or to the minute if the decimals are too few to give more."""
    seconds = numbers * 86_400
    minutes = 60 * np.round(seconds / 60)
    rounded = minutes if np.abs(seconds - minutes).max() < 5 else np.round(seconds)
    return pd.DatetimeIndex(_EPOCH + rounded.astype("timedelta64[s]"))


def _months(years: Array, months: Array) -> pd.DatetimeIndex:
    count = np.round(12 * (years - 1970) + months - 1).astype("datetime64[M]")
    valid = (months >= 1) & (months <= 12)
    return pd.DatetimeIndex(count.astype("datetime64[us]")).where(valid)


def _packed(numbers: Array, pattern: str, width: int, suffix: str = "") -> pd.DatetimeIndex:
    codes, distinct = pd.factorize(numbers)
    texts = [f"{number:0{width}.0f}{suffix}" for number in distinct]
    fitting = [text if len(text) == width + len(suffix) else "?" for text in texts]
    return pd.to_datetime(fitting, format=pattern, errors="coerce")[codes]


def _fractions(numbers: Array) -> tuple[pd.Index, str] | None:
    """Years with a fraction, or with a month or a quarter after the point."""
    years, rest = np.divmod(numbers, 1)
    for scale, most, how in ((10, 4, "year.quarter"), (100, 12, "year.month")):
        parts = np.round(rest * scale)
        if np.allclose(rest * scale, parts, atol=1e-6) and 1 <= parts.min() <= parts.max() <= most:
            return _months(years, (parts - 1) * (12 // most) + 1), how
    for shift in (0, 0.5):  # the start of each month, or its middle
        months = 12 * rest - shift
        if np.abs(months - np.round(months)).max() < 0.07:
            return _months(years, np.round(months) + 1), "years with a fraction"
    index = _weeks_or_days(numbers)
    return None if index is None else (index, "years with a fraction")


def _weeks_or_days(numbers: Array) -> pd.DatetimeIndex | None:
    """As R's series count them, with a fixed number of steps to a year."""
    year, rest = divmod(numbers.min(), 1)
    start = np.datetime64(f"{year:.0f}", "D") + np.timedelta64(round(365.25 * rest), "D")
    for per_year, days in ((365.25 / 7, 7), (52, 7), (365.25, 1), (365, 1)):
        steps = (numbers - numbers.min()) * per_year
        counts = np.round(steps).astype(np.int64)
        is_dense = len(counts) > 5 and np.median(np.diff(np.unique(counts))) == 1
        if is_dense and np.abs(steps - counts).max() < 0.1:
            return pd.DatetimeIndex(start + counts * np.timedelta64(days, "D"))
    return None


def _month_and_year(numbers: Array) -> tuple[pd.Index, str] | None:
    """03.2020, whose final zeros a spreadsheet may have dropped."""
    months, rest = np.divmod(numbers, 1)
    years = np.round(rest * 10_000)
    if np.allclose(rest * 10_000, years, atol=1e-6) and 1800 < years.min() <= years.max() < 2200:
        return _months(years, months), "month.year"
    return None


def _whole(numbers: Array, name: str) -> tuple[pd.Index, str] | None:
    middle = float(np.median(numbers))
    if 1e5 < middle < 2.3e5:
        yearly = (numbers > 1800) & (numbers < 2200)  # they get month 0, and so are reported
        years, parts = np.divmod(np.where(yearly, middle // 100 * 100, numbers), 100)
        if np.diff(np.unique(years)).max(initial=0) > 50:
            return None  # perhaps a short year, a month and a day
        if np.mean(parts > 12) > 0.3 or part_named(name) == "week":
            return _packed(numbers, "%G%V%u", 6, "1"), "year and week"
        if parts.max() == 4 and len(set(years)) > 1:
            return _months(years, 3 * parts - 2), "year and quarter"
        return _months(years, parts), "year and month"
    if 18_000 < middle < 22_000 and len(numbers) > 4 and set(numbers % 10) == {1, 2, 3, 4}:
        return _months(numbers // 10, 3 * (numbers % 10) - 2), "year and quarter"
    for pattern, width in (
        ("%Y%j", 7),
        ("%Y%m%d", 8),
        ("%Y%m%d%H", 10),
        ("%Y%m%d%H%M", 12),
        ("%Y%m%d%H%M%S", 14),
    ):
        if 1.5 < middle / 10 ** (width - 1) < 2.2:
            sample = numbers[:: len(numbers) // 1000 + 1]
            if width == 8 or _packed(sample, pattern, width).isna().mean() < 0.05:
                how = "year and day" if width == 7 else "year, month and day"
                return _packed(numbers, pattern, width), how
    for unit, scale in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if 1e8 < middle / scale < 5e9:
            index = pd.to_datetime(numbers.astype(np.int64), unit=unit, errors="coerce")
            return index, "Unix times"
    return None


def from_numbers(numbers: Array, name: str) -> tuple[pd.Index, str]:
    """The labels, with NaT for a number that does not fit, and words on how they were read."""
    whole = not (numbers % 1).any()
    middle = float(np.median(numbers))
    gap = float(np.median(np.abs(np.diff(numbers)))) if len(numbers) > 1 else 1
    named_date = bool(DATE_NAMES.intersection(words_in(name)))
    from_one = abs(numbers.min()) <= 1 and np.ptp(numbers) < 2 * gap * len(numbers)
    counts = from_one and (folded(name) in STEP_NAMES or gap == 1)
    found: tuple[pd.Index, str] | None = None
    if part_named(name) == "year" or (1000 <= middle < 2500 and gap < 7 and not from_one):
        possible = (numbers >= 1000) & (numbers < 3000)
        if not whole:
            found = _fractions(numbers) if possible.all() else None
        elif 1000 <= middle < 3000:
            months = np.where(possible, 1, 0)  # month 0 gives NaT, and so is reported
            found = _months(np.where(possible, numbers, 1970), months), ""
    if found is None and not counts:
        if whole:
            found = _whole(numbers, name)
        elif middle < 13:
            found = _month_and_year(numbers)
    early = named_date and gap >= 7 and np.abs(numbers).max() < 80_000
    if found is None and not counts and (is_serial(numbers).mean() > 0.9 or early):
        possible = np.abs(numbers) < 150_000
        found = serial_dates(numbers * possible).where(possible), "a spreadsheet's dates"
    return found or (pd.Index(numbers.astype(np.int64) if whole else numbers), STEPS)
