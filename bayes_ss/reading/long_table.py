"""A table with a row for each series and date."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bayes_ss.errors import DataError
from bayes_ss.reading.grid import tidy_name
from bayes_ss.reading.numbers import NumberColumn
from bayes_ss.reading.table import Table

# No column of a file starts with a space.
DATE = " date"
FAULT = " fault"


class LongTable(Table):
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
        self._columns[place] = NumberColumn(name, cells, column.lines, self._options.missing)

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
        keys = {name: [tidy_name(c) or None for c in self.cells(self.find(name))] for name in ids}
        with self._named_errors():
            values = {name: self._values(name, name in texts) for name in names}
        return pd.DataFrame(keys | values | {DATE: self.index, FAULT: faults})
