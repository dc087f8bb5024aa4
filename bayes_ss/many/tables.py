"""Series that the caller holds in memory, handed out a few at a time."""

import pickle
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.foreign import as_pandas, has_dates, is_foreign, with_columns_as_they_are
from bayes_ss.errors import DataError, listing, warn
from bayes_ss.many.columns import Columns, Naming, flattened
from bayes_ss.many.outcome import reason_for


class BatchData(Protocol):
    """What a worker is sent: some series, each with its regressors or None."""

    def __getitem__(self, key: Hashable) -> tuple[Any, Any]: ...


@runtime_checkable
class _XarrayTable(Protocol):
    """A DataArray or a Dataset."""

    def to_pandas(self) -> pd.DataFrame | pd.Series: ...


class SeriesSource(ABC):
    """The series of a run, wherever they are held."""

    keys: list[Hashable]
    # Whether to draw from all groups by turns, as when they lie on different machines.
    is_spread = False

    @property
    def groups(self) -> list[range]:
        """Places in ``keys``. The series of one batch come from one group."""
        return [range(len(self.keys))]

    @property
    def listed(self) -> list[Hashable]:
        """The keys in the order of the results."""
        return self.keys

    @abstractmethod
    def take(self, group: int, keys: Sequence[Hashable]) -> Any:
        """The data of these series, or a cluster's promise of them."""

    def close(self) -> None:  # noqa: B027
        """Let go of whatever was held for the run."""


@dataclass(frozen=True)
class _Pickles:
    """Each is pickled apart, so that one that cannot travel fails alone."""

    series: dict[Hashable, bytes | str]
    shared: object  # the regressors of every series, or None

    def __getitem__(self, key: Hashable) -> tuple[Any, Any]:
        found = self.series[key]
        if isinstance(found, str):
            raise DataError(found)
        y, X = pickle.loads(found)
        return y, self.shared if X is None else X


class Separate(SeriesSource):
    """A mapping or a wide table. ``X`` is one table for all, or a mapping with one for each."""

    def __init__(self, data: Any, X: Any) -> None:
        X = as_pandas(X, "X") if has_dates(X) else X
        X = X.to_frame() if isinstance(X, pd.Series) else X
        if not (X is None or isinstance(X, pd.DataFrame | Mapping) or is_foreign(X)):
            raise DataError(
                "X must be a DataFrame for all the series, or a mapping from key to DataFrame."
            )
        self.keys = list(data)
        self._data = data
        self._X = X

    def _pickled(self, key: Hashable) -> bytes | str:
        try:
            own = self._X.get(key) if isinstance(self._X, Mapping) else None
            return pickle.dumps((self._data[key], own))
        except Exception as error:  # a mapping may load its series when asked
            return reason_for(error)

    def take(self, group: int, keys: Sequence[Hashable]) -> BatchData:
        shared = None if isinstance(self._X, Mapping) else self._X
        return _Pickles({key: self._pickled(key) for key in keys}, shared)


def numbered(ids: pd.DataFrame) -> tuple[Array, list[Hashable]]:
    """The keys as they first appear, and each row's place among them.

    Among several ids, a blank is a level like any other, None. If all are blank, the key is None.
    """
    places = np.zeros(len(ids), np.int64)
    for _, column in ids.items():
        codes, values = pd.factorize(column, use_na_sentinel=False)
        places = pd.factorize(places * len(values) + codes)[0]
    firsts = ids.iloc[np.flatnonzero(~pd.Index(places).duplicated())]
    parts = [column.astype(object).where(column.notna(), None) for _, column in firsts.items()]
    if len(parts) == 1:
        return places, parts[0].tolist()
    keys = zip(*parts, strict=True)
    return places, [None if all(part is None for part in key) else key for key in keys]


class Long(SeriesSource):
    """A row for each series and date, in any order."""

    def __init__(
        self, frame: pd.DataFrame, columns: Columns, faults: Mapping[Hashable, str] | None = None
    ) -> None:
        """``faults`` has the message for each series that is already known to be unusable."""
        self._frame = frame
        self._columns = columns
        places, self.keys = numbered(frame[columns.ids])
        self._places = {key: place for place, key in enumerate(self.keys)}
        self._order = np.argsort(places, kind="stable")
        self._ends = np.append(0, np.cumsum(np.bincount(places)))
        self._faults = dict(faults or {})
        if None in self._places:
            self._faults[None] = (
                f"{np.count_nonzero(places == self._places[None]):,} rows have a blank in "
                f"{listing(columns.ids)}, so they belong to no series. Fill it in, or drop them."
            )

    def __sizeof__(self) -> int:
        """Dask decides by this what to move between workers and what to put on disk."""
        return int(self._frame.memory_usage().sum()) + self._order.nbytes

    def take(self, group: int, keys: Sequence[Hashable]) -> BatchData:
        places = [self._places[key] for key in keys]
        rows = [self._order[self._ends[place] : self._ends[place + 1]] for place in places]
        columns = self._columns
        frame = self._frame.take(np.concatenate(rows))
        frame.index = pd.Index(frame[columns.date].array, name=columns.date)
        ends = np.cumsum([len(own) for own in rows]).tolist()
        return _Rows(
            dict(zip(keys, map(slice, [0, *ends], ends), strict=False)),
            frame[columns.value],
            frame[columns.regressors] if columns.regressors else None,
            {key: self._faults[key] for key in keys if key in self._faults},
        )


@dataclass(frozen=True)
class _Rows:
    """The rows of some series from a long table, each series' together."""

    rows: dict[Hashable, slice]
    y: pd.Series
    X: pd.DataFrame | None
    faults: dict[Hashable, str]

    def __getitem__(self, key: Hashable) -> tuple[Any, Any]:
        if key in self.faults:
            raise DataError(self.faults[key])
        rows = self.rows[key]
        return self.y.iloc[rows], None if self.X is None else self.X.iloc[rows]


def require_no_regressors_apart(X: Any) -> None:
    if X is not None:
        raise DataError(
            "A long table holds its regressors as columns, so X is not used. Put their future "
            "values in rows where the value is blank."
        )


def _wide(frame: pd.DataFrame, naming: Naming) -> pd.DataFrame:
    named = naming.date_column
    numbers_rows = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    dates_are_a_column = numbers_rows if named is None else named != frame.index.name
    if dates_are_a_column:
        dates = naming.dates_in(frame)
        frame = frame.set_index(dates[0]) if dates else frame
    if frame.columns.has_duplicates:
        repeated = listing(frame.columns[frame.columns.duplicated()])
        raise DataError(f"data has several columns named {repeated}. Rename them.")
    if frame.index.has_duplicates and frame.index.duplicated().sum() > len(frame) / 10:
        raise DataError(
            "The dates of data repeat, as in a long table. Name the column that tells the series "
            "apart with id_column=."
        )
    return frame


def _warn_of_unused_text(frame: pd.DataFrame, columns: Columns) -> None:
    """Text that is the same throughout a series only describes it. Other text may explain it."""
    others = [name for name in frame if name not in columns.all and frame[name].dtype.kind == "O"]
    if not others:
        return
    counts = frame.groupby(columns.ids, observed=True)[others].nunique()
    if varying := [name for name in others if (counts[name] > 1).any()]:
        warn(
            f"The column {listing(varying)} of data is left out, as it holds no numbers. Say "
            "which columns to use with regressors=; text among them becomes dummies."
        )


def in_memory(data: Any, X: Any, naming: Naming) -> SeriesSource:
    if isinstance(data, SeriesSource):
        return data
    if isinstance(data, Mapping):
        if naming != Naming():
            raise DataError(
                "data is a mapping, which has no columns to name. Pass its regressors as X."
            )
        return Separate(data, X)
    if is_foreign(data):
        data = with_columns_as_they_are(data)
    elif isinstance(data, _XarrayTable):
        data = data.to_pandas()
    if isinstance(data, pd.Series) and data.index.nlevels > 1:
        data = data.to_frame("value" if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            "data must be a mapping from key to Series, a wide or long DataFrame, a Dask "
            f"DataFrame or the path of a Parquet data set, not a {type(data).__name__}."
        )
    if not naming.is_long(data):
        return Separate(_wide(data, naming), X)
    require_no_regressors_apart(X)
    frame = flattened(data)
    levels = data.index.nlevels
    if levels > 1 and naming.id_column is None and frame.shape[1] > data.shape[1]:
        names = list(frame.columns[:levels])
        searched = frame[names] if naming.date_column is None else frame
        date = (naming.dates_in(searched) or names)[-1]
        naming = replace(naming, id_column=[n for n in names if n != date], date_column=date)
    columns = naming.columns(frame)
    if naming.regressors is None and naming.model_takes_regressors:
        _warn_of_unused_text(frame, columns)
    return Long(frame, columns)
