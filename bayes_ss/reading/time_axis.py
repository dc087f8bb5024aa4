"""Which columns say when each row is: one of dates, several with their parts, or none."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_ss.data.timeline import label
from bayes_ss.errors import DataError, listing
from bayes_ss.messages import keyword
from bayes_ss.reading.date_forms import ANY_ORDER, date_form, part_number, split_time, unflagged
from bayes_ss.reading.dates import DateColumn, regularity
from bayes_ss.reading.grid import Cell, Options, Remarks, folded, shown, tidy_name
from bayes_ss.reading.headers import find_column
from bayes_ss.reading.layout import TableLayout
from bayes_ss.reading.numbered_dates import from_numbers, plain_numbers
from bayes_ss.reading.numbers import is_missing, is_number
from bayes_ss.reading.words import PARTS, names_release, names_time, part_named, words_in

_PATTERNS = {
    ("year", "month"): "{}M{}",
    ("year", "quarter"): "{}Q{}",
    ("year", "week"): "{}W{}",
    ("year", "month", "day"): "{}-{}-{}",
    ("year", "month", "day", "hour"): "{}-{}-{}",
}


def is_row_count(cells: Sequence[Cell]) -> bool:
    first = tidy_name(cells[0])
    return first in ("0", "1") and all(
        tidy_name(cell) == str(i) for i, cell in enumerate(cells, int(first))
    )


def _looks_dated(cells: Sequence[Cell]) -> bool:
    """Whether bare numbers, with no telling name, are too regular as dates to be measurements."""
    if np.isnan(plain_numbers(cells[:3])).any() or len(cells) < 3:
        return False
    numbers = plain_numbers(cells)
    if np.isnan(numbers).any():
        return False
    index = from_numbers(numbers, "")[0]
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans or not index.is_unique:
        return False
    in_order = index.is_monotonic_increasing or index.is_monotonic_decreasing
    return bool(in_order and regularity(index) > 0.8)


def _is_year(cell: Cell) -> bool:
    return bool(re.fullmatch(r"[12]\d{3}", tidy_name(unflagged(cell))))


def _parts(layout: TableLayout) -> list[int]:
    """Columns such as year and month, which make a date together."""
    places = {part_named(name): j for j, name in reversed(list(enumerate(layout.names)))}
    if "year" not in places and not layout.names[0] and _is_year(layout.columns[0][0]):
        places["year"] = 0
    if "year" in places and not places.keys() & {"month", "quarter", "week"}:
        beside = layout.columns[places["year"] + 1 : places["year"] + 2]
        if beside and not is_number(beside[0][0]) and part_number(beside[0][0]):
            places["month"] = places["year"] + 1  # told from a quarter by its cells
    for parts in sorted(_PATTERNS, key=len, reverse=True):
        if all(part in places for part in parts):
            cells = [layout.columns[places[part]] for part in parts[:3]]
            if all(part_number(column[0]) is not None for column in cells):
                return [places[part] for part in parts]
    return []


def stacked(layout: TableLayout, remarks: Remarks) -> TableLayout:
    """A row for each year and a column for each month or quarter are one series."""
    years = layout.columns[layout.key]
    after = layout.names[layout.key + 1 :]
    if layout.dated or not all(map(_is_year, years)):
        return layout
    forms = [date_form(f"2000 {folded(name)}") if words_in(name) else None for name in after[:12]]
    for count, span in ((12, "month"), (4, "quarter")):
        months = [
            form.meanings[ANY_ORDER][1] for form in forms[:count] if form and form.span == span
        ]
        if months == list(range(1, 13, 12 // count)):
            remarks.notes.append(f"The columns {after[0]} to {after[count - 1]} are one series.")
            places = [(i, j) for i in range(len(years)) for j in range(count)]
            dates = [f"{tidy_name(unflagged(years[i]))} {after[j]}" for i, j in places]
            values = [layout.columns[layout.key + 1 + j][i] for i, j in places]
            lines = [layout.lines[i] for i, _ in places]
            return TableLayout([layout.names[layout.key], "value"], [dates, values], lines, 0, True)
    return layout


def with_years(layout: TableLayout) -> TableLayout:
    """A year may be stated once, beside its first month or quarter or in a row above it."""
    cells = layout.columns[layout.key]
    if layout.dated or not re.search(r"\d{4}", str(cells[0])) or not any(map(words_in, cells[:3])):
        return layout
    dates = {}
    year = ""
    months: list[int] = []
    for i, cell in enumerate(cells):
        text = tidy_name(unflagged(cell))
        if stated := re.search(r"\d{4}", text):
            year = stated[0]
            months = []
        dates[i] = text if stated else f"{year} {text}"
        if (form := date_form(folded(dates[i]))) is None or ANY_ORDER not in form.meanings:
            return layout
        if form.span != "year":
            months.append(form.meanings[ANY_ORDER][1])
        elif all(column[i] == "" for column in layout.columns if column is not cells):
            del dates[i]
        if (np.abs(np.diff(months[-2:])) > 6).any():  # a new year has begun, and is not stated
            return layout
    columns = [[column[i] for i in dates] for column in layout.columns]
    columns[layout.key] = list(dates.values())
    lines = [layout.lines[i] for i in dates]
    return TableLayout(layout.names, columns, lines, layout.key, True) if dates else layout


def _time_of_day(layout: TableLayout) -> list[int]:
    """A column of clock times that completes the dates."""
    dates = layout.columns[layout.key]
    for j, (name, cells) in enumerate(zip(layout.names, layout.columns, strict=True)):
        text, clock = split_time(str(cells[0]))
        is_clock = (clock and not text) or (part_named(name) == "hour" and is_number(cells[0]))
        if j != layout.key and is_clock and len(set(dates)) < len(dates):
            return [j]
    return []


def date_places(layout: TableLayout, names: list[str], options: Options) -> list[int]:
    if options.date_column:
        return [find_column(name, names) for name in options.date_column]
    if layout.dated:
        return [layout.key, *_time_of_day(layout)]
    if parts := _parts(layout):
        return parts
    columns = [j for j, cells in enumerate(layout.columns) if any(cell != "" for cell in cells)]
    named = [j for j in columns if names_time(layout.names[j])]
    named.sort(key=lambda j: names_release(layout.names[j]))
    dated = [j for j in named + columns[:20] if _looks_dated(layout.columns[j])]
    first = layout.columns[columns[0]] if columns else []
    if not (dated or named) and len(first) > 17 and _looks_dated(first[: 2 * len(first) // 3]):
        dated = columns  # so that the row which breaks the run is reported
    return (dated or named)[:1] if len(columns) > 1 else named


def _clock_text(cell: Cell) -> str:
    text = tidy_name(cell)
    return f"{text}:00" if text.isdecimal() and len(text) < 3 else text


def _joined(names: list[str], columns: list[list[Cell]]) -> list[Cell]:
    """The parts of each row as one text. A blank year repeats the one above, as merged cells do."""
    order = {part: i for i, part in enumerate(PARTS)}
    parts = [part_named(name) for name in names]
    if all(parts):
        ranked = sorted(range(len(parts)), key=lambda j: order[str(parts[j])])
        parts = [parts[j] for j in ranked]
        columns = [columns[j] for j in ranked]
    texts = []
    leading = ""
    pattern = _PATTERNS.get(tuple(map(str, parts)))
    for first, *rest in zip(*columns, strict=True):
        leading = re.sub(r"( 00:00:00|\.0)$", "", tidy_name(unflagged(first))) or leading
        numbers = [part_number(cell) for cell in rest[:2]]
        if "" in rest:
            texts.append("")
        elif parts[0] == "year" and not re.fullmatch(r"\d\d|\d{4}", leading):
            texts.append(" + ".join([leading, *map(tidy_name, rest)]))  # which is no date
        elif part_number(leading) is None:
            texts.append(" ".join([leading, *map(_clock_text, rest)]))
        elif pattern and None not in numbers:
            texts.append(" ".join([pattern.format(leading, *numbers), *map(_clock_text, rest[2:])]))
        else:
            texts.append(" ".join([leading, *map(tidy_name, rest)]))
    return texts


def _doubt_strays(index: pd.Index, lines: list[int], remarks: Remarks) -> None:
    """A year typed as 2202 would add centuries of missing values."""
    if len(index) <= 10:
        return
    order = index.argsort()
    for end, near, far in ((0, 1, -1), (-1, -2, 0)):
        stray, neighbour, other_end = index[order[[end, near, far]]]
        if abs(stray - neighbour) > abs(neighbour - other_end):
            remarks.doubts.append(
                f"Row {lines[order[end]]} is dated {label(stray)}, far from all the others. Check "
                "it."
            )


def read_index(
    layout: TableLayout, names: list[str], places: list[int], options: Options, remarks: Remarks
) -> pd.Index:
    if not places:
        return _row_numbers(layout, names, remarks)
    own = [names[j] for j in places]
    columns = [layout.columns[j] for j in places]
    cells = columns[0] if len(places) == 1 else _joined(own, columns)
    index = DateColumn(" + ".join(own), cells, layout.lines, options, remarks).read()
    _doubt_strays(index, layout.lines, remarks)
    if not isinstance(index, pd.DatetimeIndex):
        return index.rename("step")
    return pd.DatetimeIndex(index if index.nanosecond.any() else index.as_unit("us"), name="date")


def _row_numbers(layout: TableLayout, names: list[str], remarks: Remarks) -> pd.Index:
    """Only a table of nothing but numbers may go without dates: text might be unknown dates."""
    for name, cells in zip(names, layout.columns, strict=True):
        texts = [cell for cell in cells if not (is_number(cell) or is_missing(cell))]
        if len(set(texts)) > len(cells) / 2:
            raise DataError(
                f"No dates were found in {listing(names)}. If '{name}' holds them, say how "
                f"{shown(texts[0])} is written, as in " + keyword("date_format", "%d/%m/%Y") + "."
            )
    remarks.doubts.append(
        "No dates were found, so the rows are taken as equal steps, oldest first. If a column "
        "holds them, name it, as in " + keyword("date_column", "year") + "."
    )
    lines = np.array(layout.lines)
    alone = len(layout.columns) == 1  # a blank row is then a missing value
    return pd.Index(lines - lines[0] + 1 if alone else np.arange(1, len(lines) + 1), name="step")
