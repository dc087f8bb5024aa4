"""Years written in part, as in 1/86 or 2018/19: their century, and when they begin."""

import calendar
import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.messages import keyword
from bayes_ss.reading.grid import Cell, Options, Remarks, shown

_PAIR = re.compile(r"(\d\d?)[-/](\d\d?)", re.ASCII)
_LETTERS = {4: "Q", 12: "M"}  # by the steps in a year
_LAST_DAY = 31
_USUAL_START = 4  # of years such as 2018/19, as in Britain, India and Canada
_LEAST_SHARE_OF_NEIGHBOURS = 0.8


def with_centuries(years: list[int]) -> list[int]:
    """Short years as one unbroken run, the latest that does not lie far in the future."""
    short = [year for year in years if year < 100]
    if not short:
        return years
    if full := [year for year in years if year >= 100]:
        return [
            year + 100 * round((full[0] - year) / 100) if year < 100 else year for year in years
        ]
    used = sorted(set(short))
    gaps = {year: (year - used[i - 1]) % 100 for i, year in enumerate(used)}
    changes = np.diff(list(dict.fromkeys(short))) % 100
    rising = len(changes) == 0 or np.median(changes) < 50
    oldest = short[0] if rising else short[-1]
    first = max(used, key=lambda year: (gaps[year], year == oldest))
    length = max((year - first) % 100 for year in used)
    now = datetime.date.today().year
    latest_start = min(now + 5, now + 30 - length)
    start = first + 100 * ((latest_start - first) // 100)
    return [start + (year - first) % 100 for year in years]


def is_short_pair(cell: Cell) -> bool:
    """Such as 1/86, which only a whole column can show to be a date."""
    return isinstance(cell, str) and bool(_PAIR.fullmatch(cell))


def _is_a_run(steps: Array, per_year: int) -> bool:
    """Whether most lie one stride from the one before, in one direction. Centuries do not count."""
    century = 100 * per_year
    moves = np.diff(steps) % century
    strides = (1, 3, 6) if per_year == 12 else (1,)  # months also stand for quarters and halves
    shares = [np.mean(moves == move) for stride in strides for move in (stride, century - stride)]
    return bool(max(shares) >= _LEAST_SHARE_OF_NEIGHBOURS)


def with_full_years(cells: Sequence[Cell]) -> list[Cell] | None:
    """Distinct cells such as 1/86, 86-01 or 85/86, as 1986M1 or 1985/1986; None for any others.

    Days with no year look the same. So the months must pass a new year, or have a year above 31.
    """
    if len(cells) < 3 or not all(map(is_short_pair, cells)):
        return None
    texts = np.array([re.split("[-/]", cell) for cell in cells])
    first, second = texts.astype(int).T
    is_padded = (np.char.str_len(texts) == 2).all(axis=0)
    if is_padded.all() and (second == (first + 1) % 100).all() and _is_a_run(first, 1):
        return [f"{year}/{year + 1}" for year in with_centuries(first.tolist())]
    for place, years, parts in ((1, second, first), (0, first, second)):
        is_a_year = is_padded[place] and (np.ptp(years) > 0 or years[0] > _LAST_DAY)
        for count, letter in _LETTERS.items():
            fits = parts.min() >= 1 and parts.max() <= count and (count == 12 or np.ptp(years))
            if is_a_year and fits and _is_a_run(count * years + parts, count):
                pairs = zip(with_centuries(years.tolist()), parts, strict=True)
                return [f"{year}{letter}{part}" for year, part in pairs]
    return None


def from_year_start(
    index: pd.DatetimeIndex, first: Cell, options: Options, remarks: Remarks
) -> pd.DatetimeIndex:
    """For dates such as 2018/19 Q1, which are given as if the years began in January."""
    start = options.year_start or _USUAL_START
    index = index + pd.DateOffset(months=start - 1)
    if not options.year_start:
        remarks.doubts.append(
            f"The years are taken to begin in {calendar.month_name[start]}, so {shown(first)} "
            f"begins in {index[0]:%B %Y}. Give their first month, as in "
            + keyword("year_start", 7)
            + " for July."
        )
    return index
