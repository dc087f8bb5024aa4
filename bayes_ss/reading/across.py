"""Tables with the dates across the top and a row for each series, as the World Bank's are."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_ss.errors import listing
from bayes_ss.reading.date_forms import is_date, is_year, part_number
from bayes_ss.reading.dates import by_format
from bayes_ss.reading.grid import (
    Cell,
    Grid,
    NoTableError,
    Options,
    Remarks,
    Row,
    cell_at,
    name_key,
    require_cells,
    tidy_name,
)
from bayes_ss.reading.headers import filled
from bayes_ss.reading.layout import RowsOfSeries, TableLayout
from bayes_ss.reading.numbers import is_missing, is_number
from bayes_ss.reading.words import names_time, part_named, words_in

_MOST_ROWS_ABOVE = 40
_FEWEST_DATES = 3
# 1990 [YR1990] is the World Bank's, Y1990 the FAO's and X1990 that of R.
_DECORATED = re.compile(r"[XY]?(\d{4}.*?)(?: \[YR\w+\])?")
_PACKED = re.compile(r"(19|20)\d\d\.?(0[1-9]|1[0-2])([0-3]\d)?")
_EUROSTAT_CORNER = re.compile(r"(.+)\\time(?:[_ ]period)?", re.IGNORECASE)
_EUROSTAT_FLAGS = re.compile(r" +[a-z@|]+$", re.IGNORECASE)


class DateRow(NamedTuple):
    last: int  # the position of the heading's last row
    names: dict[int, Cell]  # of the other columns
    dates: dict[int, Cell]  # by column


def _as_date(cell: Cell, options: Options) -> Cell | None:
    if options.date_format and by_format(cell, options.date_format):
        return cell
    if isinstance(cell, str) and (found := _DECORATED.fullmatch(cell)):
        cell = found[1]
    return cell if is_date(cell) or is_year(cell) or _PACKED.fullmatch(tidy_name(cell)) else None


def _with_named_parts(row: Row, below: Row) -> Row:
    """Numbers that count up to 12 or 4, and start again under each year, as M1 or Q1."""
    first = next((j for j, cell in enumerate(row) if is_year(cell)), len(below))
    numbers = [part_number(cell) if is_number(cell) else None for cell in filled(below[first:])]
    years = {tidy_name(cell) for cell in row if is_year(cell)}
    for count, letter in ((12, "M"), (4, "Q")):
        counted = [((numbers[0] or 0) - 1 + i) % count + 1 for i in range(len(numbers))]
        if numbers == counted and len(numbers) > max(count - 1, 2 * len(years)):
            return [*below[:first], *(f"{letter}{number}" for number in numbers)]
    return below


def _with_parts(row: Row, below: Row) -> dict[int, Cell]:
    """Years over months or quarters. A year may be stated once, as merged cells are."""
    dates = {}
    year = ""
    for j, part in enumerate(_with_named_parts(row, below)):
        year = tidy_name(row[j]) if is_year(cell_at(row, j)) else year
        if year and words_in(part) and part_number(part) and is_date(f"{year} {part}"):
            dates[j] = f"{year} {part}"
    return dates


def _is_a_run(dates: Sequence[Cell]) -> bool:
    """Measurements may look like years, but they do not keep one step."""
    if len(set(dates)) < max(_FEWEST_DATES, len(dates) / 2):
        return False
    if not all(map(is_number, dates)) or any(map(is_date, dates)):
        return sum(map(is_date, dates)) >= _FEWEST_DATES or any(map(words_in, dates))
    texts = [tidy_name(cell) for cell in dates]
    texts = [text.replace(".", "") if _PACKED.fullmatch(text) else text for text in texts]
    numbers = [float(re.sub(r"\D.*", "", text)) for text in texts]
    steps = np.diff(numbers) * np.sign(numbers[-1] - numbers[0])
    step, count = Counter(steps.tolist()).most_common(1)[0]
    return bool((steps > 0).all()) and step in (1, 2, 5, 10, 100) and count > len(steps) / 2


def _runs_down(name: Cell, cells: Sequence[Cell], is_first: bool, options: Options) -> bool:
    """Whether a column in front of the heading's dates holds the table's own."""
    if name_key(name) in map(name_key, options.date_column):
        return any(_as_date(cell, options) or is_number(cell) for cell in cells)
    dates = [cell for cell in cells if _as_date(cell, options)]
    is_an_id = not (name == "" or names_time(name) or any(map(is_date, dates)))
    if is_an_id and not _is_a_run(dates):  # such as the shops 1043 and 2210
        return False
    if len(dates) > len(cells) / 2 and (is_first or names_time(name)):
        return is_first or len(set(dates)) > 1
    is_counted = names_time(name) and part_named(name) not in ("month", "quarter")
    return is_counted and sum(map(is_number, cells)) > len(cells) / 2


def _has_series_below(heading: DateRow, rows: list[Row], options: Options) -> bool:
    """Not if dates run down beside the heading, or if it is itself a row of data with dates."""
    first = min(heading.dates)
    rows = [row for row in rows if any(map(is_number, row[first:]))]
    columns = [[cell_at(row, j) for row in rows] for j in range(first + 1)]
    if not rows or sum(map(is_date, columns[first])) > len(rows) / 2:
        return False
    if first == 0:
        return not (all(map(is_year, columns[0])) and _is_a_run(columns[0]))
    return not any(_runs_down(heading.names[j], columns[j], j == 0, options) for j in range(first))


def date_row(grid: Grid, options: Options) -> DateRow | None:
    """The heading, if it is a run of dates and no dates run down beside it."""
    rows = grid.rows
    for i, row in enumerate(rows[:_MOST_ROWS_ABOVE]):
        if options.header_row is not None and grid.lines[i] != options.header_row:
            continue
        dates = _with_parts(row, rows[i + 1]) if i + 1 < len(rows) else {}
        last = i + 1 if dates else i
        dates = dates or {
            j: date for j, cell in enumerate(row) if (date := _as_date(cell, options))
        }
        if not _is_a_run(list(dates.values())):
            if sum(map(is_number, row)) >= _FEWEST_DATES:
                break  # the data have begun
            continue
        names = {j: cell_at(rows[last], j) or cell_at(row, j) for j in range(len(rows[last]))}
        heading = DateRow(last, {j: name for j, name in names.items() if j not in dates}, dates)
        below = rows[last + 1 : last + 200]
        return heading if len(rows) == 1 or _has_series_below(heading, below, options) else None
    return None


def _labels(names: dict[int, Cell], rows: list[Row]) -> dict[str, list[str]]:
    """The columns that say which series a row is."""
    labels = {}
    for j, cell in names.items():
        name = tidy_name(cell)
        cells = [tidy_name(cell_at(row, j)) for row in rows]
        corner = _EUROSTAT_CORNER.fullmatch(name)
        parts = corner[1].split(",") if corner else []
        if parts and all(cell.count(",") == len(parts) - 1 for cell in cells):
            for k, part in enumerate(parts):
                labels[part] = [cell.split(",")[k] for cell in cells]
        elif any(cells):
            labels[name if name and name not in labels else f"column {j + 1}"] = cells
    return labels


def _wordy(labels: dict[str, list[str]]) -> list[str]:
    return [name for name, cells in labels.items() if not all(map(is_number, filter(None, cells)))]


def _naming_labels(labels: dict[str, list[str]]) -> list[str]:
    """The fewest that tell the rows apart. Words are kept before numbers, and the left first."""

    def count(names: list[str]) -> int:
        return len(set(zip(*(labels[name] for name in names), strict=True)))

    wordy = _wordy(labels)
    kept = list(labels)
    most = count(kept)
    preferred = sorted(kept, key=lambda name: name not in wordy)
    for name in reversed(preferred):
        others = [other for other in kept if other != name]
        if others and count(others) == most:
            kept = others
    return kept


def _series_names(series: RowsOfSeries) -> list[str]:
    lines = series.lines
    columns = [series.labels[name] for name in series.naming]
    wordy = [series.labels[name] for name in _wordy(series.labels)]
    if wordy and not any(cells in wordy for cells in columns):  # line numbers make poor names
        columns = [max(wordy, key=lambda cells: len(set(cells)))]
    part = part_named(series.naming[0]) if len(columns) == 1 else None
    if part in ("month", "quarter"):  # with the years across, they are one series
        return [part[0].upper() + cell if cell.isdecimal() else cell for cell in columns[0]]
    names = [", ".join(filter(None, (cells[i] for cells in columns))) for i in range(len(lines))]
    counts = Counter(names)
    return [
        name if name and counts[name] == 1 else f"{name} row {line}".lstrip()
        for name, line in zip(names, lines, strict=True)
    ]


def _is_series(row: Row, heading: DateRow) -> bool:
    """Notes and the headings of groups have no values. A series may have only missing ones."""
    cells = [row[j] for j in heading.dates if j < len(row)]
    if any(map(is_number, cells)):
        return cells != list(heading.dates.values())
    labels = filled([cell_at(row, j) for j in heading.names])
    if any(cells):
        return bool(labels) and any(cell != "" and is_missing(cell) for cell in cells)
    return len(labels) > 1 and len(cells) == len(heading.dates)


def _unflagged(row: Row, heading: DateRow) -> Row:
    return [
        _EUROSTAT_FLAGS.sub("", str(cell)) if j in heading.dates else cell
        for j, cell in enumerate(row)
    ]


def transposed_layout(grid: Grid, options: Options, remarks: Remarks) -> TableLayout | None:
    """A column for each row of the file; None if the dates do not run across."""
    if (heading := date_row(grid, options)) is None:
        return None
    rows = grid.rows
    if any(_EUROSTAT_CORNER.fullmatch(str(name)) for name in heading.names.values()):
        rows = [_unflagged(row, heading) for row in rows]
    kept = [i for i in range(heading.last + 1, len(rows)) if _is_series(rows[i], heading)]
    if not kept:
        raise NoTableError("There are no rows of data below the header.")
    require_cells(len(kept) * len(heading.dates))
    lines = [grid.lines[i] for i in kept]
    labels = _labels(heading.names, [rows[i] for i in kept])
    series = RowsOfSeries(lines, labels, _naming_labels(labels))
    top = grid.lines[heading.last]
    remarks.notes.append(f"The dates run across row {top}, and each row below is a series.")
    _doubt_undated_columns(heading, remarks)
    columns: list[Sequence[Cell]] = [list(heading.dates.values())]
    columns += [[cell_at(rows[i], j) for j in heading.dates] for i in kept]
    return TableLayout(
        names=["date", *_series_names(series)],
        columns=columns,
        lines=[top] * len(heading.dates),
        key=0,
        dated=not all(map(is_year, columns[0])),
        delimiter=grid.delimiter,
        across=series,
    )


def _doubt_undated_columns(heading: DateRow, remarks: Remarks) -> None:
    """A name with digits among or after the dates may be a mistyped one."""
    names = [tidy_name(name) for j, name in heading.names.items() if j > min(heading.dates)]
    stems = set(map(tidy_name, heading.dates.values()))  # the FAO has flags in Y1990F
    if odd := [name for name in names if re.search(r"\d", name) and name[1:-1] not in stems]:
        remarks.doubts.append(f"The column {listing(odd)} is left out, as not a date.")


def melted(layout: TableLayout) -> TableLayout:
    """A transposed table as a long one: the labels, the date and the value, for every cell."""
    if layout.across is None:
        return layout
    dates, *series = layout.columns
    labels = layout.across.labels
    columns: list[Sequence[Cell]] = [
        [label for label in cells for _ in dates] for cells in labels.values()
    ]
    columns += [list(dates) * len(series), [cell for cells in series for cell in cells]]
    lines = [line for line in layout.across.lines for _ in dates]
    names = [*labels, "date", "value"]
    return replace(layout, names=names, columns=columns, lines=lines, key=len(labels), across=None)
