"""A file's table, with its dates read and its other columns ready to be read as numbers."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.timeline import label
from bayes_ss.errors import DataError, listing
from bayes_ss.messages import advice, keyword, message_of
from bayes_ss.reading.date_forms import is_date
from bayes_ss.reading.grid import Cell, Grid, NoTableError, Options, Remarks, name_key
from bayes_ss.reading.headers import find_column
from bayes_ss.reading.layout import TableLayout, find_layout
from bayes_ss.reading.numbers import NumberColumn, is_number
from bayes_ss.reading.sources import file_bytes, read_grids
from bayes_ss.reading.time_axis import date_places, is_row_count, read_index, stacked, with_years
from bayes_ss.reading.words import month_number, names_time, words_in

_RESTATED_DATES = ("decimaldate", "decimalyear", "datefraction")


def _sheet_with_table(grids: list[Grid], options: Options) -> Grid:
    """Cover sheets and notes are passed over. A table with a fault still counts as one."""
    if len(grids) == 1:
        return grids[0]
    tables = []
    for grid in grids:
        try:
            layout = find_layout(grid, options, Remarks())
            places = date_places(layout, layout.names, Options())
            others = [cells for j, cells in enumerate(layout.columns) if j not in places]
            has_numbers = any(is_number(cell) for cells in others for cell in cells)
            if places and len(layout.lines) > 2 and has_numbers:
                tables.append(grid)
        except NoTableError:
            continue
        except DataError:
            tables.append(grid)
    tables = tables or [grid for grid in grids if grid.rows]
    if len(tables) > 1:
        raise DataError(
            f"The workbook has tables on the sheets {listing(grid.sheet for grid in tables)}. "
            "Choose one, as in " + keyword("sheet", tables[0].sheet) + "."
        )
    return tables[0] if tables else Grid([], [])


def _holds_labels(cells: Sequence[Cell]) -> bool:
    """Whether cells such as 2020Jan or 28 Madrid only look like numbers with a unit."""
    if not (words := words_in(cells[0])):
        return False
    if len(cells) > 2 and len(set(cells)) == 1:
        return is_number(cells[0]) and len(words[0]) > 3 and str(cells[0])[0].isdigit()
    return is_date(cells[0]) and any(map(month_number, words))


class Table:
    """``names`` has every column, and ``date_names`` those that ``index`` was made from."""

    def __init__(self, path: Any, options: Options) -> None:
        self.source = str(path)
        self._options = options
        self.remarks = Remarks(date_order=options.date_order)
        with self._named_errors():
            grids = read_grids(file_bytes(path), options, self.remarks)
            grid = _sheet_with_table(grids, options)
            if len(grids) > 1 and grid.sheet:
                self.source += f", sheet '{grid.sheet}'"
            found = find_layout(grid, options, self.remarks)
            self._layout: TableLayout = with_years(stacked(found, self.remarks))
            layout = self._layout
            self._delimiter = grid.delimiter
            self.names = [name or f"column {j}" for j, name in enumerate(layout.names, 1)]
            places = date_places(layout, self.names, options)
            self.index = read_index(layout, self.names, places, options, self.remarks)
        self.date_names = [self.names[j] for j in places]
        self._columns = {
            j: NumberColumn(self.names[j], cells, layout.lines, options.missing)
            for j, cells in enumerate(layout.columns)
            if j not in places
        }

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except DataError as error:
            error.args = (f"{self.source}: " + message_of(error),)
            raise

    def _is_padding(self, j: int) -> bool:
        """Whether a column is the empty end of the rows, or the row numbers of some program."""
        name = self._layout.names[j]
        cells = self._layout.columns[j]
        unnamed = not name or bool(re.fullmatch(r"Unnamed: \d+|rownames|index|#", name))
        counts = len(self._columns) > 1 and is_row_count(cells)
        return unnamed and (counts or all(cell == "" for cell in cells))

    def number_names(self) -> list[str]:
        """The columns that hold numbers in most of their filled cells."""
        columns = [column for j, column in self._columns.items() if not self._is_padding(j)]
        columns = [
            column
            for column in columns
            if not _holds_labels(column.cells) and name_key(column.name) not in _RESTATED_DATES
        ] or columns
        found = [column.name for column in columns if column.share >= 0.5]
        others = sorted((c for c in columns if c.share < 0.5), key=lambda column: -column.share)
        with self._named_errors():
            if not found and others:
                raise DataError("No column holds numbers. " + others[0].fault())
            if not found:
                raise DataError(
                    f"There is no column beside the dates in {listing(self.names)}. If there "
                    "should be, say what separates the cells, as in "
                    + keyword("delimiter", ";")
                    + "."
                )
        for column in others:
            first_cells = column.cells[:50]
            figures = sum(bool(re.search(r"\d", str(c))) and not is_date(c) for c in first_cells)
            varied = len(set(column.cells)) > 1 and not names_time(column.name)
            if column.share or (varied and figures > len(first_cells) / 2):
                self.remarks.doubts.append(
                    f"Column '{column.name}' was left out. " + column.fault()
                )
            else:
                self.remarks.notes.append(f"Column '{column.name}' is left out, as not numbers.")
        return found

    def find(self, name: str) -> str:
        """A column's name as the file spells it."""
        with self._named_errors():
            return self.names[find_column(name, self.names)]

    def cells(self, name: str) -> list[Cell]:
        """A column as it is written."""
        return self._layout.columns[self.names.index(name)]

    @cached_property
    def _file_mark(self) -> str | None:
        marks = {column.mark for column in self._columns.values() if column.share >= 0.5} - {None}
        return marks.pop() if len(marks) == 1 else None

    @cached_property
    def _next_table(self) -> int:
        """Where a table beside the first begins, if it has dates of its own that differ."""
        names = self._layout.names
        if not self.date_names:
            return len(names)
        key = self._layout.key
        columns = self._layout.columns
        for j in range(key + 1, len(names)):
            follows_blank = not names[j - 1] and j - 1 != key
            repeats_name = names[j] != "" and names[j] == names[key]
            holds_dates = repeats_name or (follows_blank and is_date(columns[j][0]))
            if holds_dates and columns[j] != columns[key]:
                return j
        return len(names)

    def text_names(self, names: Sequence[str]) -> list[str]:
        """Those of these columns that hold words in most of their filled cells."""
        columns = {name: self._columns.get(self.names.index(self.find(name))) for name in names}
        return [name for name, column in columns.items() if column and column.share < 0.5]

    def _values(self, name: str, is_text: bool = False) -> Array:
        if (place := find_column(name, self.names)) not in self._columns:
            raise DataError(
                f"Column '{self.names[place]}' holds the dates. Choose another, or say which "
                "holds them, as in " + keyword("date_column", "date") + "."
            )
        if place > self._next_table:
            raise DataError(
                f"Column '{self.names[place]}' has other dates, in column {self._next_table + 1}, "
                "than the table to its left. Save each table in a file of its own."
            )
        column = self._columns[place]
        decimal = self._options.decimal
        if is_text:
            return column.labels()
        return column.values(decimal, lambda: self._file_mark, self._delimiter, self.remarks)

    def _require_distinct_dates(self) -> None:
        if not self.index.has_duplicates:
            return
        date = self.index[self.index.duplicated()][0]
        rows = np.flatnonzero(self.index == date).tolist()
        groups = [
            column.name
            for column in self._columns.values()
            if column.share < 0.5 and len({column.cells[row] for row in rows}) == len(rows)
        ]
        remedy = "one row for each date"
        if groups:
            remedy = advice("keep_one_series", f"the rows of one '{groups[0]}'", groups[0])
        lines = listing((self._layout.lines[row] for row in rows), quote=False)
        raise DataError(f"Rows {lines} have the same date, {label(date)}. Keep " + remedy + ".")

    def frame(self, names: Sequence[str], texts: Collection[str] = ()) -> pd.DataFrame:
        """These columns, oldest first, under the names as given: floats, except for ``texts``."""
        with self._named_errors():
            self._require_distinct_dates()
            columns = {name: self._values(name, name in texts) for name in names}
            return pd.DataFrame(columns, self.index).sort_index()
