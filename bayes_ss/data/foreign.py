"""Tables of Polars and Arrow, which narwhals turns into those of pandas.

They have no index, so a column of dates stands for one. Without it their rows match by position.
"""

import datetime
import re
import sys
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_ss.errors import DataError, listing

if TYPE_CHECKING:
    import narwhals as nw

DATE_NAMES = ("date", "ds", "time", "timestamp", "datetime")
_ISO_DATE = re.compile(r"[12]\d{3}-(0[1-9]|1[0-2])(-\d\d([T ]\d\d:.*)?)?")


def _wrapped(table: object) -> "nw.DataFrame[Any] | nw.LazyFrame[Any] | None":
    """None for anything but a foreign table or column."""
    if table is None or isinstance(table, pd.Series | pd.DataFrame | np.ndarray | list | dict):
        return None
    import narwhals as nw

    arrow = sys.modules.get("pyarrow")  # whoever has its tables has imported it
    if arrow and isinstance(table, arrow.RecordBatch):
        table = arrow.Table.from_batches([table])
    elif arrow and isinstance(table, arrow.Array):
        table = arrow.chunked_array([table])
    found = nw.from_native(table, pass_through=True, allow_series=True)
    if isinstance(found, nw.Series):
        return found.to_frame()
    return found if isinstance(found, nw.DataFrame | nw.LazyFrame) else None


def is_foreign(table: object) -> bool:
    return _wrapped(table) is not None


def _converted(frame: "nw.DataFrame[Any] | nw.LazyFrame[Any]") -> pd.DataFrame:
    import narwhals as nw

    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    table = frame.to_pandas()
    for name, kind in frame.schema.items():
        if kind == nw.Date and name in table:
            table[name] = table[name].astype("datetime64[us]")
        elif kind == nw.Categorical and frame.implementation.is_polars():
            # Unlike an Enum, it has no order of its own, and shares its levels with other columns.
            table[name] = table[name].astype(object).astype("category")
    return table


def with_columns_as_they_are(table: object) -> pd.DataFrame:
    """A foreign table in pandas, with its dates still a column."""
    frame = _wrapped(table)
    assert frame is not None
    return _converted(frame)


def _is_written_date(cell: object) -> bool:
    """Polars reads the dates of a CSV file as text, and keeps those of NumPy as objects."""
    return isinstance(cell, str | datetime.date) and bool(_ISO_DATE.fullmatch(str(cell)))


def _date_column(table: pd.DataFrame, owner: str) -> Hashable | None:
    """The one of dates by its type, or else by its name or its first cell, as when it is text."""
    typed = [
        name
        for name, kind in table.dtypes.items()
        if kind.kind in "mM" or isinstance(kind, pd.PeriodDtype)
    ]
    others = [name for name, kind in table.dtypes.items() if kind.kind not in "fb"]
    named = [name for word in DATE_NAMES for name in typed or others if name.lower() == word]
    if len(typed) > 1 and not named:
        raise DataError(
            owner + f" has dates in {listing(typed)}. Keep one of these columns, or name it 'date'."
        )
    if not typed and table.shape[1] == 1:
        return None
    written = [name for name in others if len(table) and _is_written_date(table[name].iloc[0])]
    return next(iter(named or typed or written), None)


def _indexed(table: pd.DataFrame, owner: str) -> pd.DataFrame:
    if not isinstance(table.index, pd.RangeIndex):  # Arrow remembers the index of pandas
        return table
    dates = _date_column(table, owner)
    return table.reset_index(drop=True) if dates is None else table.set_index(dates)


def has_dates(table: object) -> bool:
    """Whether it is a foreign table with a column of dates."""
    frame = _wrapped(table)
    if frame is None:
        return False
    index = _indexed(_converted(frame.head(1)), "The table").index
    return index.name is not None or not isinstance(index, pd.RangeIndex)


def as_pandas(table: object, owner: str) -> pd.Series | pd.DataFrame:
    """A foreign table on its dates. A column with no name becomes a Series with none."""
    frame = _indexed(with_columns_as_they_are(table), owner)
    return frame[""].rename(None) if list(frame) == [""] else frame


def by_column(table: object, owner: str) -> dict[Hashable, object]:
    """Each series of a wide foreign table. Those without dates stay so."""
    frame = _wrapped(table)
    assert frame is not None
    if has_dates(frame):
        return dict(as_pandas(frame, owner).items())
    return {name: frame.select(name) for name in frame.collect_schema().names()}
