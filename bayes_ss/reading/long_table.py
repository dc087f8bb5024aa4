"""A table with a row for each series and date."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.errors import DataError, listing
from bayes_ss.reading.across import melted
from bayes_ss.reading.cells import factorized
from bayes_ss.reading.grid import tidy_name
from bayes_ss.reading.layout import TableLayout
from bayes_ss.reading.mistyped_years import find_slips
from bayes_ss.reading.numbers import NumberColumn
from bayes_ss.reading.table import Table

# No column of a file starts with a space.
DATE = " date"
FAULT = " fault"
_MOST_DOUBTED = 5  # series whose dates get a warning each


class LongTable(Table):
    def _arranged(self, layout: TableLayout) -> TableLayout:
        return melted(super()._arranged(layout))

    def _ids(self, name: str) -> Array:
        """None where it is blank."""
        codes, distinct = factorized(self._layout.columns[self.names.index(self.find(name))])
        return np.asarray(np.array([tidy_name(cell) or None for cell in distinct], object)[codes])

    def _require_enough_ids(self, keys: pd.DataFrame) -> None:
        """Series that share an id, or have none, would fail together and count as one."""
        ids = list(keys)
        is_repeat = keys.assign(**{DATE: self.index}).duplicated().to_numpy()
        is_blank = keys.isna().all(axis=1).to_numpy()
        if is_repeat.mean() <= 0.1 and not is_repeat[is_blank].any():
            return
        if is_blank.any():
            fault = f"{is_blank.sum():,} of {len(keys):,} rows have no {listing(ids)}"
        else:
            fault = f"{is_repeat.sum():,} rows repeat a date within their {listing(ids)}"
        given = [] if is_blank.any() else list(map(self.find, ids))
        if serving := self._serving_ids(given):
            raise DataError(
                f"{fault}. Tell the series apart with --id-column '{','.join(serving)}'."
            )
        self.remarks.doubts.append(f"{fault}, and are not fitted.")

    def _spare_mistyped_years(self, keys: pd.DataFrame, faults: Array) -> None:
        doubts = self.remarks.doubts
        most = len(doubts) + _MOST_DOUBTED
        groups = keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
        order = np.argsort(groups, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            if slips := find_slips(self.index[rows]):
                lines = [self._layout.lines[row] for row in rows]
                if fault := self._fault_among(slips, self.index[rows], lines, to_fit=True):
                    faults[rows] = fault
        if (more := len(doubts) - most) > 0:
            doubts[most:] = [f"{more:,} more series have a date that seems wrong."]

    def _spare_wrong_cells(self, name: str, faults: np.ndarray) -> None:
        """A few cells that are no numbers are the fault of their series, and not of the file."""
        place = self.names.index(name)
        column = self._columns.get(place)
        if column is None or column.share < 0.5 or not column.fault():
            return
        wrong = set(column.wrong_cells())
        cells = list(column.cells)
        for row, cell in enumerate(column.cells):
            if cell not in wrong:
                continue
            faults[row] = (
                f"Row {column.lines[row]} of column '{name}' holds '{cell}', which is not a "
                "number like the others. Correct it, or name it with --missing."
            )
            cells[row] = ""
        self._columns[place] = NumberColumn(name, cells, column.lines, self.options.missing)

    def rows(self, ids: list[str], names: list[str], texts: Collection[str] = ()) -> pd.DataFrame:
        """Under the names as they are given, with the dates and any fault of each row."""
        if not self.date_names or set(map(self.find, ids)) & set(self.date_names):
            raise DataError(
                f"{self.source}: Each row needs a date beside its id. Name its column with "
                "--date-column."
            )
        faults = np.full(len(self.index), None)
        for name in names:
            if name not in texts:
                self._spare_wrong_cells(self.find(name), faults)
        keys = pd.DataFrame({name: self._ids(name) for name in ids})
        with self._named_errors():
            self._require_enough_ids(keys)
            values = {name: self._values(name, name in texts) for name in names}
        self._spare_mistyped_years(keys, faults)
        frame = keys.assign(**values, **{DATE: self.index, FAULT: faults})
        weekends = None if names[0] in texts else self._blank_weekends([values[names[0]]])
        return frame if weekends is None else frame[~weekends].reset_index(drop=True)
