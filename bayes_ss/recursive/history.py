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
from bayes_ss.data.tables import as_regressors, as_table, is_labelled
from bayes_ss.data.timeline import Timeline, as_time_index, label
from bayes_ss.errors import DataError, listing
from bayes_ss.storage.stored import Stored


class Piece(NamedTuple):
    labels: pd.Index
    rows: Array  # [x', y], with y NaN where missing or removed


def _join(pieces: tuple[Piece, ...]) -> Piece:
    labels = pieces[0].labels.append([piece.labels for piece in pieces[1:]])
    return Piece(labels, np.concatenate([piece.rows for piece in pieces]))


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
    pieces: tuple[Piece, ...]
    given_columns: pd.Index  # of X
    levels: Levels = field(default_factory=dict)

    @classmethod
    def read(cls, y: Any, X: Any) -> "History":
        sample, table = _read(y, X)
        names = coded(table.columns, table, sample.levels, has_constant=False)
        columns = pd.Index(names, tupleize_cols=False) if sample.levels else table.columns
        first = Piece(sample.index, _rows(table, sample.values, sample.levels, columns))
        return cls(sample.timeline, columns, (first,), table.columns, sample.levels)

    def _to_store(self) -> dict[str, Any]:
        names = ("timeline", "columns", "given_columns", "levels")
        return {name: getattr(self, name) for name in names} | self.whole._asdict()

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Any:
        columns, pieces = state["columns"], (Piece(state["labels"], state["rows"]),)
        given_columns, levels = state.get("given_columns", columns), state.get("levels", {})
        return cls(state["timeline"], columns, pieces, given_columns, levels)

    @cached_property
    def whole(self) -> Piece:
        return _join(self.pieces)

    def extended(self, y: Any, X: Any, date: Any) -> tuple["History", Array]:
        """This history with later observations, and their rows."""
        new = self._read_later(y, X, date)
        pieces = (*self.pieces, new)
        # Merging like with like keeps log n pieces, and copies a row log n times in all.
        while len(pieces) > 1 and len(pieces[-2].rows) <= 2 * len(pieces[-1].rows):
            pieces = (*pieces[:-2], _join(pieces[-2:]))
        return replace(self, pieces=pieces), new.rows

    def without(self, date: Any) -> tuple["History", Array]:
        """This history with ``y`` missing at a date, and the row that was there."""
        wanted = self._label(date)
        for i, piece in enumerate(self.pieces):
            at = piece.labels.searchsorted(wanted[0])
            if at == len(piece.labels) or piece.labels[at] != wanted[0]:
                continue
            if np.isnan(piece.rows[at, -1]):
                raise DataError(
                    f"y is missing or already removed at {label(wanted[0])}. Choose another date."
                )
            rows = piece.rows.copy()
            rows[at, -1] = np.nan
            pieces = (*self.pieces[:i], Piece(piece.labels, rows), *self.pieces[i + 1 :])
            return replace(self, pieces=pieces), piece.rows[at]
        first, last = self.pieces[0].labels[0], self.pieces[-1].labels[-1]
        raise DataError(
            f"There is no observation at {label(wanted[0])}. Give one of the dates of y, from "
            f"{label(first)} to {label(last)}."
        )

    def _label(self, date: Any) -> pd.Index:
        if not pd.api.types.is_scalar(date):
            raise DataError(f"date must be one date, not {date!r}. Give them one at a time.")
        index, own = as_time_index([date], "date"), self.timeline.index
        if isinstance(date, str) and getattr(own, "tz", None) and index.tz is None:
            index = index.tz_localize(own.tz)
        return self.timeline.comparable(index, "date")

    def _following(self, count: int) -> pd.Index:
        last = self.pieces[-1].labels[-1:]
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
        elif X is not None and not is_labelled(X) and np.ndim(X) < 2:
            X = np.reshape(X, (1, -1))
        return [y] if date is None else pd.Series([y], self._label(date)), X

    def _read_later(self, y: Any, X: Any, date: Any) -> Piece:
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
            return Piece(self._following(len(rows)), rows)
        index, last = self.timeline.comparable(index, "the new y"), self.pieces[-1].labels[-1]
        if index[0] <= last:
            raise DataError(
                f"New observations must come after {label(last)}, but one is at "
                f"{label(index[0])}. To change the past, call recursive_least_squares again."
            )
        return Piece(index.rename(self.timeline.index.name), rows)

    def _later_rows(self, y: Any, X: Any) -> Piece:
        """An array's columns are taken in the order of the first ``X``."""
        given, named = self.given_columns, is_labelled(X)
        names = list(given) if named else [f"x{j}" for j in range(len(given))]
        levels = {names[given.get_loc(name)]: own for name, own in self.levels.items()}
        if levels and X is not None:  # they are looked up as the rows are read
            self._require_columns(as_regressors(X, levels).columns, names, named)
        sample, table = _read(y, X, levels)
        self._require_columns(table.columns, names, named)
        if not named:
            table.columns = given
        return Piece(sample.index, _rows(table, sample.values, self.levels, self.columns))

    def _require_columns(self, columns: pd.Index, expected: list[Hashable], named: bool) -> None:
        if set(columns) != set(expected):
            found = f"the columns {listing(columns)}" if named else f"{len(columns)} columns"
            wanted = listing(self.given_columns, 12)
            raise DataError(f"The new X has {found}. Give it exactly {wanted}.")
