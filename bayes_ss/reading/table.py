"""A file's table, with its dates read and its other columns ready to be read as numbers."""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.timeline import label
from bayes_ss.errors import DataError, listing
from bayes_ss.messages import advice, keyword, message_of
from bayes_ss.reading.calendar_columns import is_decimal_year, restates_dates
from bayes_ss.reading.cells import spread_sample
from bayes_ss.reading.cross_tables import stacked
from bayes_ss.reading.date_forms import is_date
from bayes_ss.reading.fiscal_years import in_calendar_years
from bayes_ss.reading.grid import KEEP_CODES, Cell, Options, Remarks, name_key
from bayes_ss.reading.headers import find_column
from bayes_ss.reading.layout import TableLayout
from bayes_ss.reading.missing_codes import without_codes
from bayes_ss.reading.mistyped_years import Misdated, find_slips, slips_in_words
from bayes_ss.reading.numbers import NumberColumn, is_number
from bayes_ss.reading.panels import serving_ids
from bayes_ss.reading.sources import read_layout
from bayes_ss.reading.time_axis import date_places, dated_rows, is_row_count, with_years
from bayes_ss.reading.words import month_number, names_label, names_time, words_in

_RESTATED_DATES = ("decimaldate", "decimalyear", "datefraction")
_FEWEST_WEEKEND_DAYS = 4


def _holds_labels(cells: Sequence[Cell]) -> bool:
    """Whether cells such as 2020Jan or 28 Madrid only look like numbers with a unit."""
    if not (words := words_in(cells[0])):
        return False
    if len(cells) > 2 and len(set(spread_sample(cells))) == 1:
        return is_number(cells[0]) and len(words[0]) > 3 and str(cells[0])[0].isdigit()
    return is_date(cells[0]) and any(map(month_number, words))


class Table:
    """``names`` has every column, and ``date_names`` those that ``index`` was made from."""

    def __init__(self, path: str | os.PathLike[str], options: Options) -> None:
        self._path = path
        self.options = options
        self.remarks = Remarks(date_order=options.date_order)
        with self._named_errors():
            layout = self._arranged(read_layout(path, options, self.remarks))
            self.names = [name or f"column {j}" for j, name in enumerate(layout.names, 1)]
            parts = date_places(layout, self.names, options)
            self._layout, self.index = dated_rows(layout, self.names, parts, options, self.remarks)
        self.date_names = [self.names[j] for j in parts]
        self._columns = {
            j: NumberColumn(self.names[j], cells, self._layout.lines_of(j), options.missing)
            for j, cells in enumerate(self._layout.columns)
            if j not in parts
        }

    def _arranged(self, layout: TableLayout) -> TableLayout:
        layout = with_years(stacked(layout, self.options, self.remarks))
        return in_calendar_years(layout, self.remarks)

    @property
    def source(self) -> str:
        sheet = self.remarks.sheet
        return f"{self._path}, sheet '{sheet}'" if sheet else str(self._path)

    @property
    def id_names(self) -> list[str]:
        """The file's columns that tell the series apart, if its dates run across."""
        across = self._layout.across
        return across.naming if across else []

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
        if not unnamed:
            return False
        return (len(self._columns) > 1 and is_row_count(cells)) or all(c == "" for c in cells)

    def _is_decimal_date(self, j: int) -> bool:
        if self._layout.names[j]:
            return name_key(self.names[j]) in _RESTATED_DATES
        return is_decimal_year(self._columns[j].rough_values(), self.index)

    def number_names(self) -> list[str]:
        """The columns that hold numbers in most of their filled cells."""
        filled = {j: column for j, column in self._columns.items() if not self._is_padding(j)}
        columns = [
            column
            for j, column in filled.items()
            if not _holds_labels(column.cells) and not self._is_decimal_date(j)
        ] or list(filled.values())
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
            varied = len(set(spread_sample(column.cells))) > 1 and not names_time(column.name)
            is_figures = varied and figures > len(first_cells) / 2 and not column.is_long_text
            if column.share or is_figures:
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

    def is_calendar(self, name: str) -> bool:
        """Whether a column only restates the dates."""
        values = self._columns[self.names.index(name)].rough_values()
        return restates_dates(name, values, self.index)

    def is_measured(self, name: str) -> bool:
        """Whether a column varies, and is no dummy, id, row count or part of the dates."""
        column = self._columns[self.names.index(name)]
        values = column.rough_values()
        is_varied = len(pd.unique(values[~np.isnan(values)])) > 2
        is_label = names_label(name) or is_row_count(column.cells)
        return is_varied and not is_label and not self.is_calendar(name)

    @cached_property
    def _file_mark(self) -> str | None:
        marks = {column.mark for column in self._columns.values() if column.share >= 0.5} - {None}
        return marks.pop() if len(marks) == 1 else None

    @cached_property
    def _next_table(self) -> int:
        """Where a table beside the first begins, if it has dates of its own that differ."""
        names = self._layout.names
        if not self.date_names or self._layout.across:
            return len(names)
        key = self._layout.key
        columns = self._layout.columns
        for j in range(key + 1, len(names)):
            follows_blank = not names[j - 1] and j - 1 != key
            repeats_name = names[j] != "" and names[j] == names[key]
            holds_dates = repeats_name or (follows_blank and is_date(columns[j][0]))
            if holds_dates and list(columns[j]) != list(columns[key]):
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
        decimal = self.options.decimal
        if is_text:
            return column.labels()
        delimiter = self._layout.delimiter
        values = column.values(decimal, lambda: self._file_mark, delimiter, self.remarks)
        if KEEP_CODES in self.options.missing:
            return values
        return without_codes(values, column.name, column.lines, self._layout.codes, self.remarks)

    def _serving_ids(self, given: Sequence[str] = ()) -> list[str]:
        columns = {column.name: column for column in self._columns.values()}
        return serving_ids(self.index, columns, given)

    def _require_distinct_dates(self) -> None:
        if not self.index.has_duplicates:
            return
        date = self.index[self.index.duplicated()][0]
        rows = np.flatnonzero(self.index == date).tolist()
        remedy = "one row for each date"
        if ids := self._serving_ids():
            names = ",".join(ids)
            both = f"the rows of one {listing(ids)}, or fit each with bayes-ss fit --id-column"
            remedy = advice("keep_one_series", f"{both} '{names}'", names)
        lines = listing((self._layout.lines[row] for row in rows), quote=False)
        if self._layout.across:
            raise DataError(f"Row {lines.split()[0]} has the date {label(date)} twice. Keep one.")
        raise DataError(f"Rows {lines} have the same date, {label(date)}. Keep " + remedy + ".")

    def _fault_among(
        self, slips: list[Misdated], index: pd.Index, lines: Sequence[int], to_fit: bool
    ) -> str | None:
        """Words on the mistyped years that stop the work. The others are doubted."""
        if any(slip.is_certain or (to_fit and slip.is_remote) for slip in slips):
            is_in_order = not any(slip.is_certain for slip in slips)
            otherwise = "delete the row" if is_in_order else "sort the rows if it is right"
            return f"{slips_in_words(slips, index, lines)} Correct the year, or {otherwise}."
        if slips:
            self.remarks.doubts.append(f"{slips_in_words(slips, index, lines)} Check the date.")
        return None

    def _blank_weekends(self, series: Sequence[Array]) -> Array | None:
        """The rows of Saturdays and Sundays, if the dates are days and those are always blank."""
        index = self.index
        is_blank = np.all([np.isnan(values) for values in series], axis=0)
        if not isinstance(index, pd.DatetimeIndex) or is_blank.sum() < _FEWEST_WEEKEND_DAYS:
            return None
        is_weekend = np.asarray(index.day_of_week >= 5)
        if is_blank.all() or not is_blank[is_weekend].all() or not index.is_normalized:
            return None
        observed = index[~is_blank]
        inside = index[is_weekend & (index > observed.min()) & (index < observed.max())].unique()
        if len(inside) < _FEWEST_WEEKEND_DAYS or observed.day_of_week.nunique() < 5:
            return None
        if len(observed.unique()) < len(inside):  # as are monthly figures in a table of days
            return None
        self.remarks.notes.append("Weekends are always blank, so the dates are business days.")
        return is_weekend

    def frame(
        self, names: Sequence[str], texts: Collection[str] = (), to_fit: Sequence[str] = ()
    ) -> pd.DataFrame:
        """These columns, oldest first, under the names as given: floats, except for ``texts``.

        ``to_fit`` are the series among them, if a fit follows at once. A date so far off that the
        fit would take minutes is then an error, and not a doubt.
        """
        with self._named_errors():
            slips = find_slips(self.index)
            if self.index.has_duplicates and self._serving_ids():
                slips = []
            if fault := self._fault_among(slips, self.index, self._layout.lines, bool(to_fit)):
                raise DataError(fault)
            self._require_distinct_dates()
            columns = {name: self._values(name, name in texts) for name in names}
        frame = pd.DataFrame(columns, self.index)
        series = [columns[name] for name in to_fit or names if name not in texts]
        if series and (weekends := self._blank_weekends(series)) is not None:
            frame = frame[~weekends]
        return frame if frame.index.is_monotonic_increasing else frame.sort_index()
