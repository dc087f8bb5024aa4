"""Which columns say when each row is: one of dates, several with their parts, or none."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_ss.data.timeline import label
from bayes_ss.data.zones import in_zone_repeating
from bayes_ss.errors import DataError, listing
from bayes_ss.messages import keyword
from bayes_ss.reading.cells import at_rows, distinct_cells
from bayes_ss.reading.date_forms import ANY_ORDER, date_form, split_time, unflagged
from bayes_ss.reading.date_parts import Parts, find_parts, given_parts, joined_parts
from bayes_ss.reading.dates import DateColumn, regularity
from bayes_ss.reading.frequencies import as_year, rows_of_one_frequency
from bayes_ss.reading.grid import Cell, Options, Remarks, folded, shown, tidy_name
from bayes_ss.reading.headers import find_column
from bayes_ss.reading.layout import TableLayout
from bayes_ss.reading.numbered_dates import from_numbers, plain_numbers
from bayes_ss.reading.numbers import is_missing, is_number
from bayes_ss.reading.plain import plain_column
from bayes_ss.reading.short_years import is_short_pair, with_full_years
from bayes_ss.reading.words import names_release, names_time, part_named, words_in


def is_row_count(cells: Sequence[Cell]) -> bool:
    first = tidy_name(cells[0])
    if first not in ("0", "1") or tidy_name(cells[-1]) != str(int(first) + len(cells) - 1):
        return False
    return bool((np.diff(plain_numbers(cells)) == 1).all())


def _looks_dated(cells: Sequence[Cell]) -> bool:
    """Whether bare numbers, with no telling name, are too regular as dates to be measurements."""
    if is_short_pair(cells[0]):
        return with_full_years(list(dict.fromkeys(cells))) is not None
    if np.isnan(plain_numbers(cells[:3])).any() or len(cells) < 3:
        return False
    numbers = plain_numbers(cells)
    if np.isnan(numbers).any():
        return False
    distinct = pd.unique(numbers)
    is_panel = 5 < len(distinct) <= len(numbers) / 2
    if len(distinct) < len(numbers) and not is_panel:
        return False
    index = from_numbers(distinct, "")[0]
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans or not index.is_unique:
        return False
    in_order = index.is_monotonic_increasing or index.is_monotonic_decreasing
    return bool(in_order and regularity(index) > 0.8)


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
    if not dates:
        return layout
    layout = replace(layout, dated=True).only(np.array(list(dates)))
    layout.columns[layout.key] = list(dates.values())
    return layout


def _time_of_day(layout: TableLayout) -> Parts:
    """A column of clock times that completes the dates."""
    dates = layout.columns[layout.key]
    for j, (name, cells) in enumerate(zip(layout.names, layout.columns, strict=True)):
        text, clock = split_time(str(cells[0]))
        is_clock = (clock and not text) or (part_named(name) == "hour" and is_number(cells[0]))
        if j != layout.key and is_clock and len(distinct_cells(dates)) < len(dates):
            return {j: "hour"}
    return {}


def date_places(layout: TableLayout, names: list[str], options: Options) -> Parts:
    """The columns that make the dates, each with the part that it holds."""
    if options.date_column:
        return given_parts(layout, [find_column(name, names) for name in options.date_column])
    if layout.dated or layout.across:
        return {layout.key: None} | _time_of_day(layout)
    if parts := find_parts(layout):
        return parts
    columns = [j for j, cells in enumerate(layout.columns) if any(cell != "" for cell in cells)]
    named = [j for j in columns if names_time(layout.names[j])]
    named.sort(key=lambda j: names_release(layout.names[j]))
    looking_dated = (j for j in named + columns[:20] if _looks_dated(layout.columns[j]))
    dated = list(itertools.islice(looking_dated, 1))
    first = layout.columns[columns[0]] if columns else []
    if not (dated or named) and len(first) > 17 and _looks_dated(first[: 2 * len(first) // 3]):
        dated = columns  # so that the row which breaks the run is reported
    return dict.fromkeys((dated or named)[:1] if len(columns) > 1 else named)


def dated_rows(
    layout: TableLayout, names: list[str], parts: Parts, options: Options, remarks: Remarks
) -> tuple[TableLayout, pd.Index]:
    """The rows of one frequency, and their dates or steps."""
    if not parts:
        return layout, _row_numbers(layout, names, remarks)
    cells = joined_parts(layout, parts)
    if (rows := rows_of_one_frequency(cells, options, remarks)) is not None:
        layout = layout.only(rows)
        cells = [as_year(cell) for cell in at_rows(cells, rows)]
    if not all(part_named(names[j]) for j in parts) and "year" in parts.values():
        roles = listing((f"'{names[j]}' as the {part}" for j, part in parts.items()), quote=False)
        remarks.notes.append(f"The dates are made of {roles}.")
    name = " + ".join(names[j] for j in parts)
    index = DateColumn(name, cells, layout.lines, options, remarks).read()
    return layout, _named(_with_repeated_hour(index, remarks))


def _with_repeated_hour(index: pd.Index, remarks: Remarks) -> pd.Index:
    """Local times repeat an hour when the clocks go back. Only a time zone tells them apart."""
    if not isinstance(index, pd.DatetimeIndex) or index.tz is not None or index.is_unique:
        return index
    if (zoned := in_zone_repeating(index)) is None:
        return index
    remarks.notes.append(
        f"{label(index[index.duplicated()][0])} occurs twice, as when the clocks go back. The "
        f"times are read as those of {zoned.tz}, whose clocks did so."
    )
    return zoned


def _named(index: pd.Index) -> pd.Index:
    if not isinstance(index, pd.DatetimeIndex):
        return index.rename("step")
    needs_nanoseconds = index.unit == "ns" and (index.asi8 % 1000).any()
    return (index if needs_nanoseconds else index.as_unit("us")).rename("date")


def _row_numbers(layout: TableLayout, names: list[str], remarks: Remarks) -> pd.Index:
    """Only a table of nothing but numbers may go without dates: text might be unknown dates."""
    for name, cells in zip(names, layout.columns, strict=True):
        if plain_column(cells):
            continue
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
