"""Find the table in a grid: its header and its rows, among titles, totals and notes.

Rows are told apart by one *key* column, which holds the dates if the table has any.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from bayes_ss.aliases import Array
from bayes_ss.errors import DataError, listing
from bayes_ss.messages import keyword
from bayes_ss.reading.cells import at_rows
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
    shown,
)
from bayes_ss.reading.headers import (
    best_header,
    column_names,
    filled,
    require_aligned,
)
from bayes_ss.reading.missing_codes import stated_codes
from bayes_ss.reading.numbers import is_missing, is_number, written
from bayes_ss.reading.short_years import is_short_pair
from bayes_ss.reading.words import (
    TOTALS,
    names_attribute,
    names_release,
    names_time,
    part_named,
    words_in,
)

_SAMPLE = 150


@dataclass
class RowsOfSeries:
    """Where the columns of a transposed table came from."""

    lines: list[int]
    labels: dict[str, list[str]]  # the columns that are not dates
    naming: list[str]  # those of them that tell the rows apart


@dataclass
class TableLayout:
    names: list[str]  # empty for a column that has none
    columns: list[Sequence[Cell]]
    lines: Sequence[int]
    key: int
    dated: bool  # the key column plainly holds dates
    delimiter: str | None = None  # None unless the cells were split from text
    codes: frozenset[float] = frozenset()  # of missing values, as the text around it states them
    across: RowsOfSeries | None = None

    def only(self, rows: Array) -> "TableLayout":
        columns = [at_rows(cells, rows) for cells in self.columns]
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows.tolist()])

    def lines_of(self, place: int) -> Sequence[int]:
        """The row of the file that holds each cell of a column."""
        if self.across is None or place == self.key:
            return self.lines
        return [self.across.lines[place - 1]] * len(self.lines)


def _names(row: Row) -> list[str]:
    return [name_key(cell) for cell in filled(row)]


def _is_label(cell: Cell) -> bool:
    if is_number(cell) or is_date(cell) or is_short_pair(cell):
        return True
    return cell != "" and part_number(cell) is not None


def _names_months(row: Row) -> bool:
    return len(row) > 3 and all(words_in(cell) and part_number(cell) for cell in row[:4])


def _last_true(flags: list[bool]) -> int:
    return len(flags) - 1 - flags[::-1].index(True)


def _release_columns(grid: Grid) -> set[int]:
    """Those with dates of publication, in a header that also names the period."""
    for row in grid.rows[:30]:
        found = {j for j, cell in enumerate(row[:300]) if names_release(cell)}
        others = [c for j, c in enumerate(row[:300]) if j not in found and part_named(c) != "hour"]
        if found and len(filled(row)) > 2 and any(map(names_time, others)):
            return found
    return set()


def _find_key(grid: Grid, options: Options) -> tuple[int, Callable[[Cell], bool], bool]:
    """The key column, the test that its cells pass, and whether they are plainly dates."""
    rows = grid.rows[:_SAMPLE] + grid.rows[_SAMPLE :: len(grid.rows) // _SAMPLE + 1]
    columns = [[cell_at(row, j) for row in rows] for j in range(min(max(map(len, rows)), 300))]

    def dated(cell: Cell) -> bool:
        pattern = options.date_format
        return is_date(cell) or bool(pattern and by_format(cell, pattern))

    asked = {name_key(name) for name in options.date_column}
    labels = [sum(_is_label(cell) or dated(cell) for cell in column) for column in columns]
    texts = [[cell for cell in column[:_SAMPLE] if words_in(cell)] for column in columns]
    places = [j for j, cells in enumerate(texts) if asked.intersection(map(name_key, cells))]
    releases = _release_columns(grid)
    places = places or [j for j in range(len(columns)) if j not in releases]
    named = {j: any(map(names_time, texts[j][:30])) for j in places}
    dates = {j: [cell for cell in columns[j] if dated(cell)] for j in places}
    # Years count too, where they are stacked with quarters or months.
    years = {j: sum(map(is_year, columns[j])) if len(set(dates[j])) > 3 else 0 for j in places}
    plain = [j for j in places if len(dates[j]) + years[j] > max(labels[j] / 2, max(labels) / 3)]
    if any(named[j] for j in places if j not in plain):  # a date of release is in every row
        plain = [j for j in plain if len(set(dates[j])) > 1 or named[j]]
    if plain:
        varied = {j: len(set(dates[j])) > len(dates[j]) / 2 for j in plain}
        return max(plain, key=lambda j: (varied[j], named[j])), dated, True
    if not any(labels):
        raise NoTableError(
            "No dates or numbers were found. If the file is a table, say what separates its "
            "cells, as in " + keyword("delimiter", ";") + "."
        )
    is_named = {j: named[j] and labels[j] > max(labels) / 3 for j in places}
    starts_with_years = sum(map(is_year, columns[0])) > 0.7 * max(labels)
    key = max(places, key=lambda j: (is_named[j], j == 0 and starts_with_years, labels[j]))
    return key, _is_label, False


class _Scan:
    def __init__(self, grid: Grid, options: Options, remarks: Remarks) -> None:
        self.grid = grid
        self.options = options
        self.remarks = remarks
        self.key, self.is_key, self.dated = _find_key(grid, options)

    def _has_values(self, row: Row) -> bool:
        return any(is_number(cell) for j, cell in enumerate(row) if j != self.key)

    def _is_data(self, row: Row) -> bool:
        """A mistyped date counts, so that it is reported and not skipped."""
        cell = cell_at(row, self.key)
        if not self.dated and _names_months(row):
            return False
        if self.is_key(cell):
            return not (isinstance(cell, str) and TOTALS.intersection(words_in(cell)))
        if not self.dated and cell != "" and is_missing(cell):
            return True
        return cell != "" and not words_in(cell) and cell != "#" and self._has_values(row)

    def _first_data_row(self, lowest: int) -> int:
        rows = self.grid.rows
        data = (i for i in range(lowest, len(rows)) if self._is_data(rows[i]))
        first = next((i for i in data if self._has_values(rows[i])), None)
        if first is None:
            data = (i for i in range(lowest, len(rows)) if self._is_data(rows[i]))
            first = next((i for i in data if all(map(self._is_data, rows[i : i + 2]))), None)
        if first is None:
            raise NoTableError("There are no rows of data below the header.")
        while first > lowest and self._is_data(rows[first - 1]):
            first -= 1
        return first

    def header(self) -> tuple[int | None, int]:
        """The position of the header, if there is one, and of the first row of data."""
        grid = self.grid
        line = self.options.header_row
        if grid.named:
            return 0, 1
        if line:
            if line not in grid.lines:
                raise DataError(f"Row {line} is blank or beyond the end, so it is not the header.")
            return grid.lines.index(line), self._first_data_row(grid.lines.index(line) + 1)
        first = self._first_data_row(0)
        for i in range(first + 1, min(first + 3, len(grid.rows) - 5)):
            row = grid.rows[i]
            wordy = not any(map(_is_label, row)) and len(filled(row)) > 1
            if wordy and names_time(cell_at(row, self.key)) and row not in grid.rows[:first]:
                first = self._first_data_row(i + 1)  # those were details of the export
                break
        if line == 0:
            return None, first
        return best_header(grid, first, self.key, self._is_timed(first)), first

    def _is_timed(self, first: int) -> bool:
        """Whether the keys are dates or years, so that a word above them is not their unit."""
        return self.dated or is_year(cell_at(self.grid.rows[first], self.key))

    def _is_total(self, row: Row, above: list[int]) -> bool:
        usual = self.grid.rows[above[-1]] if above else []
        labels = [cell_at(row, self.key)] if cell_at(row, self.key) != "" else row
        if any(TOTALS.intersection(words_in(cell)) for cell in labels if cell not in usual):
            return True
        if cell_at(row, self.key) != "" or len(above) < 3:
            return False
        j, total = next((j, found) for j, cell in enumerate(row) if (found := written(cell)))
        cells = [written(cell_at(self.grid.rows[i], j)) for i in above]
        return any(
            math.isclose(value, sum(c.values.get(mark, 0) for c in cells if c), rel_tol=1e-4)
            for mark, value in total.values.items()
        )

    def _notes_from(self, first: int, last: int) -> int:
        """After a blank row, a lone date or a numbered footnote only looks like data."""
        rows = self.grid.rows
        lines = self.grid.lines
        for i in range(last, first + 1, -1):
            cell = cell_at(rows[i], self.key)
            cells = filled(rows[i])
            if self.dated:
                is_note = len(cells) == 1
            else:
                has_short_key = len(str(cell)) < 3 and len(str(cell_at(rows[first], self.key))) > 3
                is_note = has_short_key and len(cells) == 2
            if self._has_values(rows[i]) or not is_note:
                break
            if lines[i] - lines[i - 1] > 1:
                return i
        return last + 1

    def body(self, header: int | None, first: int) -> list[int]:
        """The positions of the rows of data. No other row with numbers is dropped in silence."""
        rows = self.grid.rows
        lines = self.grid.lines
        start = first if header is None else header + 1
        data = [self.grid.named or self._is_data(row) for row in rows[first:]]
        data = [False] * first + data
        last = _last_true(data)
        if (notes := self._notes_from(first, last)) <= last:
            data[notes:] = [False] * (len(data) - notes)
            last = _last_true(data)
        kept: list[int] = []
        skipped = lines[: first if header is None else header]
        for i in range(start, self._next_table(header, data)):
            if data[i] or self._must_be_data(i, header, first, last, kept):
                kept.append(i)
            else:
                skipped.append(lines[i])
        if skipped:
            rows_are = "Row {} is" if len(skipped) == 1 else "Rows {} are"
            self.remarks.notes.append(
                f"{rows_are.format(listing(skipped, quote=False))} left out, as not data."
            )
        return kept

    def _next_table(self, header: int | None, data: list[bool]) -> int:
        """Where a title and the header come again, over the same dates; or else the end."""
        rows = self.grid.rows
        lines = self.grid.lines
        first = data.index(True)
        for i in range(first + 2, len(rows) - 1) if header is not None else ():
            is_titled = not data[i] and not data[i - 1] and len(filled(rows[i - 1])) == 1
            starts_again = is_titled and cell_at(rows[i + 1], self.key) == rows[first][self.key]
            if starts_again and _names(rows[i]) == _names(rows[header or 0]):
                self.remarks.doubts.append(
                    f"Only the first table is read. For {shown(filled(rows[i - 1])[0])}, pass "
                    + keyword("header_row", lines[i])
                    + "."
                )
                return i - 1
        return len(rows)

    def _must_be_data(
        self, i: int, header: int | None, first: int, last: int, kept: list[int]
    ) -> bool:
        """Whether a row without a proper key is kept, for its fault to be reported later."""
        row = self.grid.rows[i]
        lines = self.grid.lines
        cell = cell_at(row, self.key)
        cells = filled(row)
        # The header may come again, and a title above it.
        again = self.grid.rows[i : i + 1 if self._has_values(row) else i + 2]
        repeats_header = header is not None and _names(self.grid.rows[header]) in map(_names, again)
        is_comment = re.match(r"#(?![A-Z#])|//", str(row[0]))
        is_widths = all(re.fullmatch(r"\d+[sdn]", str(own)) for own in cells)  # as the USGS gives
        is_detail = i < first and (is_widths or (self._is_timed(first) and names_attribute(cell)))
        if repeats_header or is_comment or is_detail or all(map(is_missing, cells)):
            return False
        if not self._has_values(row):
            if not first < i < last:
                pieces = [piece.strip() for piece in re.split("[,;\t|]", str(cells[0]))]
                unsplit = len(pieces) > 1 and _is_label(pieces[0]) and is_number(pieces[1])
                return unsplit and i in (first - 1, last + 1)
            if len(cells) > 1 or len(self.grid.rows[first]) == 1 or re.search(r"\d", str(cell)):
                return not TOTALS.intersection(words_in(cell))
        elif self._is_total(row, kept):
            return False
        elif first < i < last or (cell == "" and not words_in(cells[0])):
            return True
        elif re.search(r":( |$)", str(cells[0])):
            return False
        elif i > last and lines[i] - lines[last] > i - last:  # a blank row lies between
            if not re.search(r"\d", str(cell)):  # with a digit it may be a date of unknown form
                return False
        elif re.search(r"\d", str(cell)) and (i > last or len(words_in(cell)) < 2):
            return True
        self.remarks.doubts.append(
            f"Row {lines[i]}, which starts {shown(cells[0])}, has no date and was left out."
        )
        return False


def find_layout(grid: Grid, options: Options, remarks: Remarks) -> TableLayout:
    if not grid.rows:
        raise NoTableError("The file is empty. Export it again.")
    if len(grid.rows) == 1 and (grid.named or not any(map(is_number, grid.rows[0]))):
        raise NoTableError("There is a header, but no rows of data below it.")
    scan = _Scan(grid, options, remarks)
    header, first = scan.header()
    kept = scan.body(header, first)
    rows = [grid.rows[i] for i in kept]
    lines = [grid.lines[i] for i in kept]
    width = max(map(len, rows))
    require_cells(width * len(rows))
    names = [] if header is None else column_names(grid, header, first)
    if grid.delimiter and header is not None:
        names = require_aligned(names, len(grid.rows[header]), rows, lines, grid.delimiter, remarks)
    width = max(width, len(names))
    names += [""] * (width - len(names))
    columns: list[Sequence[Cell]] = [[cell_at(row, j) for row in rows] for j in range(width)]
    around = grid.rows[: kept[0]] + grid.rows[kept[-1] + 1 :]
    codes = stated_codes(" ".join(map(str, row)) for row in around)
    return TableLayout(names, columns, lines, scan.key, scan.dated, grid.delimiter, codes)
