"""One series laid out in two directions: years by months or quarters, or days by times of day."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_ss.messages import keyword
from bayes_ss.reading.date_forms import (
    ANY_ORDER,
    OF_A_SPLIT_YEAR,
    date_form,
    is_year,
    split_time,
    unflagged,
)
from bayes_ss.reading.fiscal_years import calendar_years, year_label
from bayes_ss.reading.grid import COMMENT, Cell, Grid, Options, Remarks, folded
from bayes_ss.reading.layout import TableLayout
from bayes_ss.reading.numbers import is_number
from bayes_ss.reading.words import words_in

_INITIALS = "jfmamjjasond"
# Three months in a row, as climate indices name them, stand for the middle one.
_SEASONS = {(3 * _INITIALS)[10 + month : 13 + month]: month for month in range(1, 13)}
_FEWEST_TIMES = 6


def without_year_range(grid: Grid) -> Grid:
    """NOAA's indices open with their first and last year, and end with a missing code and notes."""
    rows = grid.rows
    if len(rows) < 3 or len(rows[0]) != 2 or len(rows[1]) != 13 or not all(map(is_year, rows[0])):
        return grid
    years = [row[0] for row in rows[1:]]
    if years[0] != rows[0][0] or rows[0][1] not in years:
        return grid
    end = years.index(rows[0][1]) + 2
    header = ["year", *(f"M{month:02}" for month in range(1, 13))]
    code = [[f"{COMMENT}missing: {row[0]}"] for row in rows[end : end + 1] if is_number(row[0])]
    rows = [header, *rows[1:end], *code]
    return replace(grid, rows=rows, lines=grid.lines[: len(rows)])


def _month_named(name: str) -> int | None:
    """Of a quarter, its first."""
    form = date_form(f"2000 {folded(name)}") if words_in(name) else None
    if form and form.span in ("month", "quarter") and ANY_ORDER in form.meanings:
        return form.meanings[ANY_ORDER][1]
    return _SEASONS.get(folded(name))


def _named_months(layout: TableLayout) -> dict[int, int]:
    """By column, the months or quarters of a whole year, which may begin with any of them."""
    months = [_month_named(name) for name in layout.names[:40]]
    for first in range(layout.key + 1, len(months)):
        for count in (12, 4):
            opening = months[first] or 0
            year = [(opening - 1 + step) % 12 + 1 for step in range(0, 12, 12 // count)]
            if months[first : first + count] == year:
                return dict(enumerate(year, first))
    return {}


def _unnamed_months(layout: TableLayout) -> dict[int, int]:
    """Twelve columns that are numbered or have no names. A thirteenth is for the whole year."""
    places = range(layout.key + 1, len(layout.names))
    filled = [j for j in places if any(cell != "" for cell in layout.columns[j])]
    names = [layout.names[j].lstrip("0").removesuffix(".0") for j in filled[:12]]
    are_months = names in ([""] * 12, [str(month) for month in range(1, 13)])
    if not are_months or len(filled) > 13 or layout.across or len(layout.lines) < 2:
        return {}
    return dict(zip(filled[:12], range(1, 13), strict=True))


def _as_one_series(layout: TableLayout, places: list[int], dates: Sequence[Cell]) -> TableLayout:
    """The cells of these columns, row by row. Several such tables keep the ids in front."""
    keys = layout.columns[layout.key]
    rows = np.repeat(np.arange(len(keys)), len(places))
    block = [layout.columns[j] for j in places]
    values = [cell for cells in zip(*block, strict=True) for cell in cells]
    ids = layout.key if len(set(keys)) < len(keys) else 0
    long = replace(layout, columns=layout.columns[:ids]).only(rows)
    names = [*layout.names[:ids], layout.names[layout.key], "value"]
    columns = [*long.columns, dates, values]
    return replace(long, names=names, columns=columns, key=ids, dated=True, across=None)


def _note_columns(layout: TableLayout, places: list[int], remarks: Remarks) -> None:
    first = layout.names[places[0]]
    last = layout.names[places[-1]]
    remarks.notes.append(f"The columns {first} to {last} are one series.")


def _years_by_months(layout: TableLayout, options: Options, remarks: Remarks) -> TableLayout:
    if months := _named_months(layout):
        _note_columns(layout, list(months), remarks)
    elif options.frequency != "year" and (months := _unnamed_months(layout)):
        if not options.frequency:
            remarks.doubts.append(
                "The 12 columns after the year are read as the months of one series. Pass "
                + keyword("frequency", "month")
                + " to confirm it, or "
                + keyword("frequency", "year")
                + " if each is a series."
            )
    else:
        return layout
    labels = [cell for cell in layout.columns[layout.key] for _ in months]
    parts = [layout.names[j] for j in months] * len(layout.lines)
    whole = [f"{unflagged(label)} {part}" for label, part in zip(labels, parts, strict=True)]
    if (form := date_form(folded(whole[0]))) and OF_A_SPLIT_YEAR in form.meanings:
        return _as_one_series(layout, list(months), whole)
    numbers = np.resize(list(months.values()), len(labels))
    years = calendar_years(labels, numbers, int(numbers[0]), remarks)
    dates = [f"{year}M{month:02}" for year, month in zip(years, numbers, strict=True)]
    if len(months) == 4 and numbers[0] % 3 == 1:
        dates = [f"{year}Q{month // 3 + 1}" for year, month in zip(years, numbers, strict=True)]
    return _as_one_series(layout, list(months), dates)


def _days_by_times(layout: TableLayout, remarks: Remarks) -> TableLayout:
    splits = {j: split_time(name) for j, name in enumerate(layout.names) if j > layout.key}
    places = [j for j, (rest, clock) in splits.items() if clock and not rest]
    if len(places) < _FEWEST_TIMES:
        return layout
    _note_columns(layout, places, remarks)
    days = [re.sub(r"[ T]00:00(:00)?$", "", str(cell)) for cell in layout.columns[layout.key]]
    dates = [f"{day} {layout.names[j]}" for day in days for j in places]
    return _as_one_series(layout, places, dates)


def stacked(layout: TableLayout, options: Options, remarks: Remarks) -> TableLayout:
    """With a row for each date, if the columns are the parts of a year or of a day."""
    keys = layout.columns[layout.key]
    if len(layout.names) < 5 or (layout.across and layout.dated):
        return layout
    if all(map(year_label, keys)):
        return _years_by_months(layout, options, remarks)
    return _days_by_times(layout, remarks) if layout.dated else layout
