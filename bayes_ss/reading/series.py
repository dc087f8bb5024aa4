"""``read_series``: a dated table from CSV, TSV, Excel or Parquet."""

import os
from collections.abc import Sequence

import pandas as pd

from bayes_ss.errors import ModelError, warn


def read_series(
    path: str | os.PathLike[str],
    columns: str | Sequence[str] | None = None,
    *,
    date_column: str | Sequence[str] | None = None,
    date_order: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
    frequency: str | None = None,
    year_start: int | None = None,
) -> pd.DataFrame:
    """The numbers in a file, as floats on their dates, oldest first.

    How the file is written is found from its contents. Where that is ambiguous, an error or a
    warning names the argument to give.

    Parameters
    ----------
    path : str or path
        A delimited text file, an Excel workbook or a Parquet file, which may be in a gzip or zip
        archive. The limits are 200 MB and 20 million cells.
    columns : str or sequence of str, optional
        The columns to read. Names match in any case and spacing. By default, all that hold numbers.
    date_column : str or sequence of str, optional
        The column of dates, or several that hold parts such as year and month.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in dates such as 03/04/05.
    date_format : str, optional
        A ``strptime`` pattern, such as ``"%d/%m/%Y"``.
    decimal : {".", ","}, optional
        The decimal mark.
    missing : str, float or a sequence of them, optional
        Marks of a missing value, besides the usual ones such as ``NA`` and a blank. Codes
        such as -999 are found without it; ``"blank"`` says that no number is one.
    delimiter : str, optional
        The character between the cells of a text file, or ``"tab"``.
    encoding : str, optional
        That of a text file, such as ``"cp1251"``.
    header_row : int, optional
        The row of names, counted from 1 as an editor shows it, or 0 if there is none.
    sheet : str or int, optional
        The sheet of a workbook: its name, or its position counted from 1.
    frequency : {"year", "half", "quarter", "month", "week", "day"}, optional
        The rows to read, if the file stacks several kinds. By default, the finest.
    year_start : int, optional
        The month, from 1 to 12, that begins a fiscal year, for dates such as ``2018/19 Q1``.

    Returns
    -------
    DataFrame
        A column of floats for each one read, with NaN where a value is missing. The index is
        ``date``, or ``step`` if the rows have no dates.

    Raises
    ------
    DataError
        If the file cannot be read, or a cell is not a date or a number. The message gives its row.

    Examples
    --------
    >>> from pathlib import Path
    >>> rows = ["Month;Sales", "Jan 2024;1.200,5", "Feb 2024;980,0", "Mar 2024;n/a"]
    >>> _ = Path("sales.csv").write_text("\\n".join(rows))
    >>> bs.read_series("sales.csv")
                 Sales
    date
    2024-01-01  1200.5
    2024-02-01   980.0
    2024-03-01     NaN
    """
    from bayes_ss.reading.grid import Options, as_names
    from bayes_ss.reading.table import Table

    if columns is not None and not as_names(columns):
        raise ModelError("columns must name one or more columns, or be None for all.")
    options = Options(
        date_column,
        date_order,
        date_format,
        decimal,
        missing,
        delimiter,
        encoding,
        header_row,
        sheet,
        frequency,
        year_start,
    )
    table = Table(path, options)
    frame = table.frame(as_names(columns) or table.number_names())
    for doubt in table.remarks.doubts:
        warn(f"{table.source}: {doubt}")
    return frame
