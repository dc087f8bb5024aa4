"""Excel workbooks and Parquet files, whose cells have types of their own."""

import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bayes_ss.errors import DataError, suggestion
from bayes_ss.reading.across import date_row, transposed_layout
from bayes_ss.reading.cells import ArrayCells, as_cell
from bayes_ss.reading.grid import Grid, Options, Remarks, name_key, require_cells
from bayes_ss.reading.layout import TableLayout, find_layout

_UNCALCULATED = "a formula with no saved result"
_SAMPLE_ROWS = 300  # enough to tell what the columns hold


@contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    """Parsers meet a damaged file with exceptions of every type."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (DataError, MemoryError, ImportError):
        raise
    except Exception as error:
        raise DataError(
            f"The file cannot be opened as {kind}: it is damaged, cut short or protected by a "
            "password. Save or download it again."
        ) from error


def _grid(rows: Iterable[Iterable[Any]], sheet: str | None) -> Grid:
    grid = Grid([], [], sheet=sheet)
    count = 0
    for line, values in enumerate(rows, 1):
        row = [as_cell(value) for value in values]
        count += len(row)
        require_cells(count)
        if any(cell != "" for cell in row):
            grid.rows.append(row)
            grid.lines.append(line)
    return grid


def _chosen(names: Sequence[str], visible: Sequence[bool], sheet: str | int | None) -> list[str]:
    if sheet is None:
        return [name for name, is_visible in zip(names, visible, strict=True) if is_visible]
    if matching := [name for name in names if name_key(name) == name_key(sheet)]:
        return [str(sheet)] if sheet in matching else matching[:1]
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return [names[int(sheet) - 1]]
    raise DataError(f"The workbook has no sheet '{sheet}'. {suggestion(sheet, names)}")


def _xlsx_rows(data: bytes, sheet: Any) -> list[list[Any]]:
    import openpyxl
    from openpyxl.cell.read_only import EmptyCell

    sheet.reset_dimensions()  # many programs state a wrong size
    rows = []
    blanks = []
    count = 0
    for i, cells in enumerate(sheet.iter_rows()):
        count += len(cells)
        require_cells(count)
        rows.append([cell.value for cell in cells])
        blanks += [
            (i, j)
            for j, cell in enumerate(cells)
            if cell.value is None and cell.data_type == "n" and not isinstance(cell, EmptyCell)
        ]
    if blanks:  # a formula that was never calculated looks the same as a blank
        written = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[sheet.title]
        written.reset_dimensions()
        formulas = list(written.values)
        for i, j in blanks:
            rows[i][j] = _UNCALCULATED if formulas[i][j] is not None else None
    return rows


def read_xlsx(data: bytes, sheet: str | int | None) -> list[Grid]:
    import openpyxl

    with damage_reported("an Excel workbook"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        names = [each.title for each in book.worksheets]
        visible = [each.sheet_state == "visible" for each in book.worksheets]
        return [
            _grid(_xlsx_rows(data, book[name]), name) for name in _chosen(names, visible, sheet)
        ]


def read_xls(data: bytes, sheet: str | int | None) -> list[Grid]:
    if "EncryptedPackage".encode("utf-16-le") in data:
        raise DataError("The workbook is protected by a password. Save a copy without one.")
    try:
        import xlrd
    except ImportError:
        raise DataError(
            "The old .xls format needs xlrd: pip install xlrd. Or save the file as .xlsx."
        ) from None

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            stamp = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return stamp.time() if 0 <= cell.value < 1 else stamp
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return cell.value

    with damage_reported("an Excel workbook"):
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
        visible = [each.visibility == 0 for each in book.sheets()]
        return [
            _grid((map(value, row) for row in book.sheet_by_name(name).get_rows()), name)
            for name in _chosen(book.sheet_names(), visible, sheet)
        ]


def read_parquet(data: bytes) -> pd.DataFrame:
    """With its index among the columns, unless that only numbers the rows."""
    from pyarrow import BufferReader, parquet

    with damage_reported("Parquet"):
        file = parquet.ParquetFile(BufferReader(data))
        require_cells(file.metadata.num_rows * file.metadata.num_columns)
        frame = file.read(use_threads=False).to_pandas(date_as_object=False, use_threads=False)
    unnamed_count = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    if unnamed_count and frame.index.min() < 1000:
        return frame
    return frame.reset_index(allow_duplicates=True)


def frame_grid(frame: pd.DataFrame) -> Grid:
    columns = (ArrayCells(column) for _, column in frame.items())
    body = _grid(zip(*columns, strict=True), None)
    return Grid([list(map(str, frame.columns)), *body.rows], [0, *body.lines], named=True)


def frame_layout(frame: pd.DataFrame, options: Options, remarks: Remarks) -> TableLayout:
    """Every row that is not blank is data."""
    is_filled = np.zeros(len(frame), bool)
    for _, column in frame.items():
        texts = ArrayCells(column).texts
        is_filled |= (
            column.notna().to_numpy() if texts is None else pc.not_equal(texts, "").to_numpy()
        )
        if is_filled.all():
            break
    lines: Sequence[int] = range(1, len(frame) + 1)
    if not is_filled.all():
        frame = frame[is_filled]
        lines = (np.flatnonzero(is_filled) + 1).tolist()
    sample = frame.iloc[:: len(frame) // _SAMPLE_ROWS + 1]
    grid = frame_grid(sample)
    if date_row(grid, options) and (
        layout := transposed_layout(frame_grid(frame), options, remarks)
    ):
        return layout
    layout = find_layout(grid, options, remarks)
    return replace(layout, columns=[ArrayCells(column) for _, column in frame.items()], lines=lines)
