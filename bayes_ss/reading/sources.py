"""Open a file by what it holds, whatever its name says."""

import gzip
import io
import os
import zipfile
from pathlib import Path
from typing import Any

from bayes_ss.errors import DataError, ModelError, listing
from bayes_ss.messages import keyword
from bayes_ss.reading import grid as limits
from bayes_ss.reading.across import transposed_layout
from bayes_ss.reading.cross_tables import without_year_range
from bayes_ss.reading.encodings import decode
from bayes_ss.reading.grid import Grid, NoTableError, Options, Remarks, require_bytes
from bayes_ss.reading.layout import TableLayout, find_layout
from bayes_ss.reading.long_text import long_layout
from bayes_ss.reading.numbers import is_number
from bayes_ss.reading.text import split_text, tidied, unpacked
from bayes_ss.reading.time_axis import date_places
from bayes_ss.reading.typed_files import (
    damage_reported,
    frame_layout,
    read_parquet,
    read_xls,
    read_xlsx,
)

_ZIP = b"PK\x03\x04"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_OTHER_FORMATS = {b"%PDF": "a PDF document", b"\x89HDF": "netCDF or HDF5", b"\x89PNG": "a picture"}


def file_bytes(path: Any) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"path must be the name of a file, not a {type(path).__name__}.")
    if "://" in str(path):
        raise DataError("This is a web address. Download the file, and give its name.")
    file = Path(os.path.expanduser(path))
    try:
        if file.is_dir():
            raise DataError("This is a folder. Give the name of a file in it.")
        require_bytes(file.stat().st_size)
        with file.open("rb") as stream:
            data = stream.read(limits.MOST_BYTES + 1)  # a pipe has no size to ask for
    except FileNotFoundError:
        raise DataError("There is no such file. Check its name and its folder.") from None
    except OSError as error:
        raise DataError(f"The file cannot be read: {error.strerror}.") from None
    require_bytes(len(data))
    return data


def _from_archive(data: bytes) -> bytes | None:
    """The one file in a zip archive; None if the archive is a workbook."""
    with damage_reported("an Excel workbook or a zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        require_bytes(sum(member.file_size for member in archive.infolist()), " once unpacked")
        names = [n for n in archive.namelist() if not (n.endswith("/") or n.startswith("__MACOSX"))]
        if "xl/workbook.bin" in names or "mimetype" in names or "word/document.xml" in names:
            raise DataError("This kind of document is not read. Save its table as .xlsx or CSV.")
        if "[Content_Types].xml" in names:
            return None
        if len(names) != 1:
            raise DataError(f"The archive holds {listing(names)}. Unpack the file that you want.")
        return archive.read(names[0])


def _inside(data: bytes) -> bytes | None:
    """The file that an archive holds; None if this is no archive."""
    if data.startswith(b"\x1f\x8b"):
        with damage_reported("gzip"):
            inner = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.MOST_BYTES + 1)
        require_bytes(len(inner), " once unpacked")
        return inner
    return _from_archive(data) if data.startswith(_ZIP) else None


def _contents(path: str | os.PathLike[str]) -> bytes:
    data = file_bytes(path)
    inner = _inside(data)
    if inner is not None and _inside(inner) is not None:
        raise DataError("The archive holds another archive. Unpack it first.")
    return data if inner is None else inner


def _grid_layout(grid: Grid, options: Options, remarks: Remarks) -> TableLayout:
    grid = without_year_range(grid)
    return transposed_layout(grid, options, remarks) or find_layout(grid, options, remarks)


def _sheet_with_table(grids: list[Grid], options: Options) -> Grid:
    """Cover sheets and notes are passed over. A table with a fault still counts as one."""
    if len(grids) == 1:
        return grids[0]
    tables = []
    for grid in grids:
        try:
            layout = _grid_layout(grid, options, Remarks())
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


def _workbook_layout(grids: list[Grid], options: Options, remarks: Remarks) -> TableLayout:
    grid = _sheet_with_table([unpacked(grid, options) for grid in grids], options)
    if len(grids) > 1:
        remarks.sheet = grid.sheet
    return _grid_layout(grid, options, remarks)


def read_layout(path: str | os.PathLike[str], options: Options, remarks: Remarks) -> TableLayout:
    """The table that a file holds, with its cells as they are written."""
    data = _contents(path)
    if data.startswith(_ZIP):
        return _workbook_layout(read_xlsx(data, options.sheet), options, remarks)
    if data.startswith(_OLD_WORKBOOK):
        return _workbook_layout(read_xls(data, options.sheet), options, remarks)
    if data.startswith(b"PAR1"):
        return frame_layout(read_parquet(data), options, remarks)
    if kind := _OTHER_FORMATS.get(data[:4]):
        raise DataError(f"The file is {kind}, not a table. Give a CSV, Excel or Parquet file.")
    text = tidied(decode(data, options.encoding, remarks))
    del data  # it may be hundreds of megabytes
    if layout := long_layout(text, options, remarks):
        return layout
    return _grid_layout(unpacked(split_text(text, options), options), options, remarks)
