"""Years that do not begin in January. Under their label, the months would sort wrongly."""

import calendar
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.reading.cells import factorized
from bayes_ss.reading.date_forms import is_year, part_number, unflagged
from bayes_ss.reading.grid import Cell, Remarks, folded, shown, tidy_name
from bayes_ss.reading.layout import TableLayout
from bayes_ss.reading.words import part_named

_LABEL = re.compile(r"(?:fy ?)?([12]\d{3})(?:[-/\u2013](\d\d|\d{4}))?")


class YearLabel(NamedTuple):
    year: int
    is_split: bool  # as 2019/20 is, which begins in that year


def year_label(cell: Cell) -> YearLabel | None:
    text = folded(tidy_name(unflagged(cell)))
    found = _LABEL.fullmatch(text[:4] if is_year(cell) else text)
    if not found or (found[2] and int(found[2]) % 100 != (int(found[1]) + 1) % 100):
        return None
    return YearLabel(int(found[1]), bool(found[2]))


def calendar_years(cells: Sequence[Cell], months: Array, opening: int, remarks: Remarks) -> Array:
    """Of these months, under labels of years that begin with the month ``opening``."""
    codes, distinct = factorized(cells)
    labels = list(filter(None, map(year_label, distinct)))
    years = np.array([label.year for label in labels])[codes]
    if opening == 1:
        return np.asarray(years)
    if labels[0].is_split:
        return np.asarray(years + (months < opening))
    remarks.doubts.append(
        f"The years begin in {calendar.month_name[opening]}, and {shown(cells[0])} is read as the "
        f"one that ends in {years[0]}. If it begins then, write it as "
        f"{years[0]}/{(years[0] + 1) % 100:02}."
    )
    return np.asarray(years - (months >= opening))


def _opening_month(labels: Array, months: Array) -> int | None:
    """If January follows December under one label, which always changes at another month."""
    is_same = np.diff(labels) == 0
    is_new_year = np.diff(months) == -11
    openings = np.unique(months[1:][~is_same & (np.diff(months) == 1)])
    if not is_new_year.any() or not is_same[is_new_year].all() or len(openings) > 1:
        return None
    if len(openings) == 0:
        return int(months[0]) if is_same.all() and len(set(months)) == len(months) == 12 else None
    return int(openings[0])


def _with_quarters(layout: TableLayout, place: int, quarters: Sequence[Cell]) -> TableLayout:
    """Years such as 2018/19 and their quarters, in one column. A year may be stated once."""
    years = pd.Series(list(layout.columns[place]), dtype=object).mask(lambda cell: cell == "")
    labels = map(year_label, years.dropna().unique())
    numbers = list(map(part_number, quarters))
    if not all(label and label.is_split for label in labels) or not all(numbers):
        return layout
    columns = list(layout.columns)
    pairs = zip(years.ffill(), numbers, strict=True)
    columns[place] = [f"{unflagged(year)} Q{number}" for year, number in pairs]
    return replace(layout, columns=columns, key=place, dated=True)


def in_calendar_years(layout: TableLayout, remarks: Remarks) -> TableLayout:
    """For a column of such years beside one of months or quarters."""
    parts = [part_named(name) for name in layout.names]
    if "month" not in parts and "quarter" not in parts:
        return layout
    place = next((j for j, cells in enumerate(layout.columns) if year_label(cells[0])), None)
    if place is None or (parts[place] != "year" and folded(layout.names[place]) != "fy"):
        return layout
    if "month" not in parts:
        return _with_quarters(layout, place, layout.columns[parts.index("quarter")])
    labels, distinct = factorized(layout.columns[place])
    codes, names = factorized(layout.columns[parts.index("month")])
    months = np.array([part_number(name) or 0 for name in names])[codes]
    if not all(map(year_label, distinct)) or months.min() < 1 or months.max() > 12:
        return layout
    opening = _opening_month(labels, months) or _opening_month(labels[::-1], months[::-1])
    if opening is None:
        return layout
    columns = list(layout.columns)
    columns[place] = calendar_years(columns[place], months, opening, remarks).tolist()
    return replace(layout, columns=columns, dated=layout.dated and layout.key != place)
