"""The rows of a regression on their dates, kept so that adding one does not copy the rest."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.categories import Levels, coded, with_dummies
from bayes_ss.data.sample import Sample
from bayes_ss.data.tables import as_regressors, as_table, has_names, is_labelled
from bayes_ss.data.timeline import Timeline, as_time_index, label
from bayes_ss.errors import DataError, listing
from bayes_ss.storage.stored import Stored


class Chunk(NamedTuple):
    """Consecutive rows of the regression."""

    labels: pd.Index
    rows: Array  # [x', y], with y NaN where missing or removed


def _join(chunks: tuple[Chunk, ...]) -> Chunk:
    labels = chunks[0].labels.append([chunk.labels for chunk in chunks[1:]])
    return Chunk(labels, np.concatenate([chunk.rows for chunk in chunks]))


def _read(y: Any, X: Any, levels: Levels | None = None) -> tuple[Sample, pd.DataFrame]:
    """With the regressors on its dates."""
    if X is None:
        raise DataError("X is needed. For a mean alone, pass a column of ones.")
    sample = Sample.read(y, X, fill=False, levels=levels)
    if len(sample.series) > 1:
        raise DataError(f"y has the columns {listing(sample.series)}. Pass one at a time.")
    assert sample.X is not None
    return sample, sample.X.reindex(sample.index)


def _rows(X: pd.DataFrame, y: Array, levels: Levels, columns: pd.Index) -> Array:
    numbers = with_dummies(X, levels)
    chosen = numbers.to_numpy()[:, numbers.columns.get_indexer(columns)]
    return np.ascontiguousarray(np.column_stack([chosen, y]))


@dataclass(frozen=True, eq=False)
class History(Stored):
    timeline: Timeline  # of the first data: it knows the kind of label and the step
    columns: pd.Index  # of the regression, with categories as dummies
    chunks: tuple[Chunk, ...]
    given_columns: pd.Index  # of X
    levels: Levels = field(default_factory=dict)

    @classmethod
    def read(cls, y: Any, X: Any) -> "History":
        sample, table = _read(y, X)
        names = coded(table.columns, table, sample.levels, has_constant=False)
        columns = pd.Index(names, tupleize_cols=False) if sample.levels else table.columns
        first = Chunk(sample.index, _rows(table, sample.values, sample.levels, columns))
        return cls(sample.timeline, columns, (first,), table.columns, sample.levels)

    def _to_store(self) -> dict[str, Any]:
        return {
            "timeline": self.timeline,
            "columns": self.columns,
            "given_columns": self.given_columns,
            "levels": self.levels,
            "labels": self.whole.labels,
            "rows": self.whole.rows,
        }

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> "History":
        columns = state["columns"]
        chunks = (Chunk(state["labels"], state["rows"]),)
        given_columns = state.get("given_columns", columns)
        levels = state.get("levels", {})
        return cls(state["timeline"], columns, chunks, given_columns, levels)

    @cached_property
    def whole(self) -> Chunk:
        return _join(self.chunks)

    def extended(self, y: Any, X: Any, date: Any) -> tuple["History", Array]:
        """This history with later observations, and their rows."""
        new = self._read_later(y, X, date)
        chunks = (*self.chunks, new)
        # Merging like with like keeps log n chunks, and copies a row log n times in all.
        while len(chunks) > 1 and len(chunks[-2].rows) <= 2 * len(chunks[-1].rows):
            chunks = (*chunks[:-2], _join(chunks[-2:]))
        return replace(self, chunks=chunks), new.rows

    def without(self, date: Any) -> tuple["History", Array]:
        """This history with ``y`` missing at a date, and the row that was there."""
        wanted = self._label(date)
        for i, chunk in enumerate(self.chunks):
            at = chunk.labels.searchsorted(wanted[0])
            if at == len(chunk.labels) or chunk.labels[at] != wanted[0]:
                continue
            if np.isnan(chunk.rows[at, -1]):
                raise DataError(
                    f"y is missing or already removed at {label(wanted[0])}. Choose another date."
                )
            rows = chunk.rows.copy()
            rows[at, -1] = np.nan
            chunks = (*self.chunks[:i], Chunk(chunk.labels, rows), *self.chunks[i + 1 :])
            return replace(self, chunks=chunks), chunk.rows[at]
        first, last = self.chunks[0].labels[0], self.chunks[-1].labels[-1]
        raise DataError(
            f"There is no observation at {label(wanted[0])}. Give one of the dates of y, from "
            f"{label(first)} to {label(last)}."
        )

    def _label(self, date: Any) -> pd.Index:
        if not pd.api.types.is_scalar(date):
            raise DataError(f"date must be one date, not {date!r}. Give them one at a time.")
        index = as_time_index([date], "date")
        own = self.timeline.index
        if isinstance(date, str) and getattr(own, "tz", None) and index.tz is None:
            index = index.tz_localize(own.tz)
        return self.timeline.comparable(index, "date")

    def _following(self, count: int) -> pd.Index:
        last = self.chunks[-1].labels[-1:]
        if self.timeline.step is not None:
            return replace(self.timeline, index=last).future(count)[0]
        if last.dtype.kind in "iu":
            return pd.RangeIndex(last[0] + 1, last[0] + 1 + count, name=last.name)
        raise DataError("The dates have no regular step. Give date=, or y and X with their dates.")

    def _one_row(self, y: Any, X: Any, date: Any) -> tuple[Any, Any]:
        """A number and its regressors, as tables."""
        if isinstance(X, pd.Series | dict):
            # A row cut from a DataFrame carries its date as its name.
            date = getattr(X, "name", None) if date is None else date
            index = self._following(1) if date is None else self._label(date)
            X = pd.DataFrame([dict(X)], index)
        elif X is not None and not has_names(X) and np.ndim(X) < 2:
            X = np.reshape(X, (1, -1))
        if date is None:
            return [y], X
        return pd.Series([y], self._label(date)), X

    def _read_later(self, y: Any, X: Any, date: Any) -> Chunk:
        if pd.api.types.is_scalar(y):
            y, X = self._one_row(y, X, date)
        elif date is not None:
            raise DataError("date goes with a single number y. Give several their dates as index.")
        table = as_table(y, "y")
        if table.shape[1] == 1 and np.isnan(table.to_numpy()).all():
            is_dated_by_X = is_labelled(X) and not is_labelled(y)
            source = as_regressors(X, self.levels) if is_dated_by_X else table
            index = source.index.sort_values()
            rows = np.full((len(index), len(self.columns) + 1), np.nan)
        else:
            index, rows = self._later_rows(y, X)
        if not (is_labelled(y) or is_labelled(X)):
            return Chunk(self._following(len(rows)), rows)
        index = self.timeline.comparable(index, "the new y")
        last = self.chunks[-1].labels[-1]
        if index[0] <= last:
            raise DataError(
                f"New observations must come after {label(last)}, but one is at "
                f"{label(index[0])}. To change the past, call recursive_least_squares again."
            )
        return Chunk(index.rename(self.timeline.index.name), rows)

    def _later_rows(self, y: Any, X: Any) -> Chunk:
        """An array's columns are taken in the order of the first ``X``."""
        given = self.given_columns
        named = has_names(X)
        names = list(given) if named else [f"x{j}" for j in range(len(given))]
        levels = {names[given.get_loc(name)]: own for name, own in self.levels.items()}
        if levels and X is not None:  # they are looked up as the rows are read
            self._require_columns(as_regressors(X, levels).columns, names, named)
        sample, table = _read(y, X, levels)
        self._require_columns(table.columns, names, named)
        if not named:
            table.columns = given
        return Chunk(sample.index, _rows(table, sample.values, self.levels, self.columns))

    def _require_columns(self, columns: pd.Index, expected: list[Hashable], named: bool) -> None:
        if set(columns) != set(expected):
            found = f"the columns {listing(columns)}" if named else f"{len(columns)} columns"
            wanted = listing(self.given_columns, 12)
            raise DataError(f"The new X has {found}. Give it exactly {wanted}.")
