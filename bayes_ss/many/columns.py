"""Tell a long table from a wide one, and which of its columns holds what."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd
from pandas.api.types import is_float_dtype, is_numeric_dtype

from bayes_ss.data.foreign import DATE_NAMES
from bayes_ss.errors import DataError, listing, suggestion
from bayes_ss.messages import keyword, snippet

if TYPE_CHECKING:
    import numpy as np
    from pandas.api.extensions import ExtensionDtype

Names: TypeAlias = Hashable | Sequence[Hashable]  # of one column or several

_ID_NAMES = ("unique_id", "series_id", "item_id", "id", "key", "series")
_VALUE_NAMES = ("y", "value", "target")


def _listed(names: Names) -> list[Hashable]:
    return list(names) if isinstance(names, list | tuple | pd.Index) else [names]


def _is_dated(dtype: "np.dtype | ExtensionDtype") -> bool:
    return dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype)


def _usual(names: Sequence[Hashable], usual: Sequence[str]) -> list[Hashable]:
    """The name that comes first among the ``usual`` ones, in a list that is empty for none."""
    return [name for word in usual for name in names if str(name).lower() == word][:1]


def flattened(frame: pd.DataFrame, example: pd.DataFrame | None = None) -> pd.DataFrame:
    """With its index among the columns, unless that only numbers the rows.

    A Dask frame needs an empty ``example`` of itself.
    """
    index = (frame if example is None else example).index
    if index.names == [None] and not _is_dated(index.dtype):
        return frame
    if any(name in frame.columns for name in index.names if name is not None):
        return frame.reset_index(drop=True)
    return frame.reset_index()


@dataclass(frozen=True)
class Columns:
    """The parts of a long table."""

    ids: list[Hashable]
    date: Hashable
    value: Hashable
    regressors: list[Hashable]

    @property
    def all(self) -> list[Hashable]:
        return [*self.ids, self.date, self.value, *self.regressors]


@dataclass(frozen=True)
class Naming:
    """What the caller said of the columns. None leaves the choice to their names and types."""

    id_column: Names = None
    date_column: Hashable = None
    value_column: Hashable = None
    regressors: Names = None
    model_takes_regressors: bool = field(default=True, compare=False)

    def dates_in(self, frame: pd.DataFrame, ids: Sequence[Hashable] = ()) -> list[Hashable]:
        """The columns that may hold the dates."""
        if self.date_column is not None:
            return self._found([self.date_column], frame, "date_column")
        names = [name for name in frame.columns if name not in ids]
        dated = [n for n, dtype in frame.dtypes.items() if _is_dated(dtype) and n not in ids]
        return _usual(dated, DATE_NAMES) or dated or _usual(names, DATE_NAMES)

    def is_long(self, frame: pd.DataFrame) -> bool:
        """Whether it has a row for each series and date, and not a column for each series."""
        said = (self.id_column, self.value_column, self.regressors)
        if any(name is not None for name in said) or frame.index.nlevels > 1:
            return True
        flat = flattened(frame)
        ids = self.ids_in(flat)
        if not ids:
            return False
        dates = self.dates_in(flat, ids)
        if dates and flat[dates[0]].duplicated().sum() > len(flat) / 10:
            return True
        return bool(_usual(ids, _ID_NAMES)) and not is_float_dtype(flat[ids[0]])

    def _found(self, names: list[Hashable], frame: pd.DataFrame, argument: str) -> list[Hashable]:
        for name in names:
            if name not in frame.columns:
                raise DataError(
                    f"data has no column '{name}', which {argument} names. "
                    f"{suggestion(name, frame.columns)}"
                )
        return names

    def ids_in(self, frame: pd.DataFrame) -> list[Hashable]:
        """The columns that tell the series apart; none if that is not clear."""
        if self.id_column is not None:
            return self._found(_listed(self.id_column), frame, "id_column")
        taken = [*self.dates_in(frame), self.value_column, *_listed(self.regressors)]
        texts = [n for n, kind in frame.dtypes.items() if not is_numeric_dtype(kind)]
        texts = [name for name in texts if name not in taken]
        return _usual(list(frame.columns), _ID_NAMES) or (texts if len(texts) == 1 else [])

    def columns(self, frame: pd.DataFrame, labels: Sequence[Hashable] = ()) -> Columns:
        """Of a flattened table, which needs no rows. ``labels`` are no regressors unless named."""
        if frame.columns.has_duplicates:
            repeated = listing(frame.columns[frame.columns.duplicated()])
            raise DataError(f"data has several columns named {repeated}. Rename them.")

        def only(names: list[Hashable], what: str, argument: str) -> Hashable:
            if len(names) != 1:
                raise DataError(
                    f"It is not clear which of {listing(frame.columns, 12)} holds the {what}. "
                    "Name it with " + keyword(argument) + "."
                )
            return names[0]

        ids = self.ids_in(frame) or [only([], "keys of the series", "id_column")]
        date = only(self.dates_in(frame, ids), "dates", "date_column")
        named = [] if self.regressors is None else _listed(self.regressors)
        taken = [*ids, date, *self._found(named, frame, "regressors"), *labels]
        rest = [name for name in frame.columns if name not in taken]
        numbers = [name for name in rest if is_numeric_dtype(frame[name])]
        if self.value_column is None:
            value = only(_usual(rest, _VALUE_NAMES) or numbers or rest, "values", "value_column")
        else:
            [value] = self._found([self.value_column], frame, "value_column")
        if self.regressors is None:
            named = [name for name in numbers if name != value]
        found = Columns(ids, date, value, named)
        if twice := [name for name in found.all if found.all.count(name) > 1]:
            raise DataError(
                f"The column '{twice[0]}' can be only one of the key, the date, the value and a "
                "regressor."
            )
        if named and not self.model_takes_regressors:
            raise DataError(
                f"No component uses the column {listing(named)} of data. Add "
                + snippet("bs.Regression()")
                + " to the model, or pass regressors=[]."
            )
        return found
