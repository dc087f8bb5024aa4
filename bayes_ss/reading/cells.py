"""A column of cells: a list, or an array whose cells become Python objects only when asked for."""

import datetime
import decimal
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_ss.aliases import Array
from bayes_ss.reading.grid import Cell

_CELLS_AT_ONCE = 2048


def as_cell(value: object) -> Cell:
    """A value from a workbook or a Parquet file."""
    if isinstance(value, str):
        return value.strip()
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, int):
        return value
    if isinstance(value, float | decimal.Decimal):
        return "" if math.isnan(value) else float(value)
    if isinstance(value, pd.Period):
        return value.start_time
    return value if isinstance(value, datetime.datetime) else str(value)


class ArrayCells(Sequence[Cell]):
    """A column as Arrow read it. The functions below take it whole, where its type allows."""

    def __init__(self, values: pd.Series) -> None:
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, slice):
            return list(map(as_cell, self.values.iloc[rows].tolist()))
        return as_cell(self.values.iloc[[rows]].tolist()[0])

    def __iter__(self) -> Iterator[Cell]:
        for start in range(0, len(self), _CELLS_AT_ONCE):
            yield from self[start : start + _CELLS_AT_ONCE]

    @cached_property
    def texts(self) -> pa.ChunkedArray | None:
        if self.values.dtype.kind not in "OU":
            return None
        if pd.api.types.infer_dtype(self.values) != "string":
            return None
        texts = pa.chunked_array(pa.array(self.values, from_pandas=True))
        return pc.utf8_trim_whitespace(texts).fill_null("")

    @cached_property
    def factorized(self) -> tuple[Array, list[Cell]]:
        try:
            codes, values = pd.factorize(self.values, use_na_sentinel=False)
        except (TypeError, pa.ArrowException):  # the cells are lists or records
            return factorized(list(self))
        merged, distinct = factorized(list(map(as_cell, values.tolist())))
        return merged[codes], distinct


def factorized(cells: Sequence[Cell]) -> tuple[Array, list[Cell]]:
    """Each row's place among the distinct cells, and those cells as they first appear."""
    if isinstance(cells, ArrayCells):
        return cells.factorized
    places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
    return np.fromiter(map(places.__getitem__, cells), np.int64, len(cells)), list(places)


def distinct_cells(cells: Sequence[Cell]) -> list[Cell]:
    return factorized(cells)[1]


def spread_sample(cells: Sequence[Cell]) -> Sequence[Cell]:
    """Up to a few hundred cells, from the whole length of the column."""
    return cells[:: len(cells) // 300 + 1]


def at_rows(cells: Sequence[Cell], rows: Array) -> Sequence[Cell]:
    if isinstance(cells, ArrayCells):
        return ArrayCells(cells.values.iloc[rows])
    return [cells[row] for row in rows.tolist()]


def as_texts(cells: Sequence[Cell]) -> pa.ChunkedArray | None:
    """None unless every cell is text."""
    if isinstance(cells, ArrayCells):
        return cells.texts
    if all(isinstance(cell, str) for cell in cells):
        return pa.chunked_array([pa.array(cells, pa.string())])
    return None


def from_texts(texts: pa.Array | pa.ChunkedArray) -> ArrayCells:
    return ArrayCells(pd.Series(pd.arrays.ArrowExtensionArray(texts)))


def stored_numbers(cells: Sequence[Cell]) -> Array | None:
    """The values of a column whose type is a number, with NaN for a blank."""
    if isinstance(cells, ArrayCells) and cells.values.dtype.kind in "biuf":
        return cells.values.to_numpy(float, na_value=np.nan)
    return None


def stored_dates(cells: Sequence[Cell]) -> pd.DatetimeIndex | None:
    """None unless every cell is a date of a workbook or a Parquet file."""
    if isinstance(cells, ArrayCells) and cells.values.dtype.kind == "M":
        index = pd.DatetimeIndex(cells.values).rename(None)
        return None if index.hasnans else index
    if all(isinstance(cell, datetime.datetime) for cell in cells):
        return pd.DatetimeIndex(list(cells))
    return None
