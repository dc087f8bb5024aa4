"""The observed series and their regressors, aligned on one timeline."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.calendar import with_opening
from bayes_ss.data.categories import Levels, as_text, levels_in, require_seen
from bayes_ss.data.coarse import at_period_ends, on_fine_timeline
from bayes_ss.data.inputs import Input
from bayes_ss.data.periods import Aggregation, StepWeights
from bayes_ss.data.reach import in_one_unit, joined, require_few_steps
from bayes_ss.data.tables import (
    as_regressors,
    as_table,
    has_names,
    is_labelled,
    labelled,
    on_one_index,
    require_rows,
)
from bayes_ss.data.timeline import Timeline, as_time_index, asked_dates, dates
from bayes_ss.errors import DataError, ModelError, choice, listing, suggestion, warn, whole_number
from bayes_ss.messages import Y, advice, keyword, of_table
from bayes_ss.storage.stored import Stored

_GIVE_FUTURE_REGRESSORS = advice(
    "give_future_regressors", "Pass the future regressors, by date and name, as X"
)


@dataclass(frozen=True, eq=False)
class Sample(Stored):
    timeline: Timeline
    series: tuple[Hashable, ...]
    values: Array  # (steps, series) in the data's units, NaN where missing
    X: pd.DataFrame | None  # every row the caller gave, which may reach into the future
    transform: str | None = None
    X_is_array: bool = False
    levels: Levels = field(default_factory=dict)  # of the columns of X that hold text
    given: Array | None = None  # the step of each row of the first y, unless they are the steps
    inputs: Mapping[str, Input] = field(default_factory=dict)  # by the name of their parameter
    changed: tuple[str, ...] = ()  # the parameters and inputs that a scenario has changed
    aggregations: tuple[Aggregation, ...] = ()  # the series that have a value for each period

    def _to_store(self) -> dict[str, Any]:
        """Without what it does not use, so that earlier releases can open most files."""
        state = super()._to_store()
        unused = [key for key in ("inputs", "changed", "aggregations") if not state[key]]
        if self.given is None:
            unused.append("given")
        return {key: value for key, value in state.items() if key not in unused}

    @classmethod
    def read(
        cls,
        y: Any,
        X: Any = None,
        transform: str | None = None,
        fill: bool = True,
        levels: Levels | None = None,
        aggregations: tuple[Aggregation, ...] = (),
    ) -> "Sample":
        """``levels`` are those of earlier data, if these continue them."""
        choice(transform, "transform", [None, "none", "log"])
        transform = None if transform == "none" else transform
        table, regressors = (as_table(y, Y), None) if X is None else on_one_index(y, X, levels)
        if aggregations:
            timeline, values = on_fine_timeline(table, aggregations, regressors)
            rows = timeline.index.get_indexer(table.index)
            rows = rows[rows >= 0]
        else:
            timeline, rows = Timeline.from_labels(table.index, fill)
            values = np.full((len(timeline.index), table.shape[1]), np.nan)
            values[rows] = table.to_numpy()
        series = tuple(table.columns)
        sample = cls(timeline, series, values, None, transform, aggregations=aggregations)
        if regressors is not None:
            regressors.index = timeline.comparable(regressors.index, "X")
            if levels is None:
                levels = levels_in(regressors, sample.observed_dates())
            regressors = as_text(regressors)
        positional = X is not None and not has_names(X)
        sample = replace(sample, X=regressors, X_is_array=positional, levels=levels or {})
        sample._check()
        return sample._with_rows(rows)

    def _with_rows(self, rows: Array) -> "Sample":
        are_the_steps = np.array_equal(rows, np.arange(len(self.index)))
        return self if are_the_steps else replace(self, given=rows)

    @classmethod
    def blank(
        cls, index_or_length: Any, X: Any, series: tuple[Hashable, ...], fill: bool
    ) -> "Sample":
        """A sample with nothing observed, to simulate into."""
        regressors = None if X is None else as_regressors(X)
        if np.ndim(index_or_length) == 0:
            length = whole_number(index_or_length, "The length")
            require_few_steps(length, "The length")
            labels = pd.RangeIndex(length)
            if regressors is not None:
                require_rows(regressors, len(labels), "the simulation")
                labels = regressors.index
        else:
            labels = asked_dates(index_or_length, "index_or_length")
            if len(labels) == 0:
                raise DataError("The index is empty.")
        timeline, rows = Timeline.from_labels(labels, fill)
        values = np.full((len(timeline.index), len(series)), np.nan)
        if regressors is None:
            return cls(timeline, series, values, None)._with_rows(rows)
        if not is_labelled(X):
            require_rows(regressors, len(labels), "the simulation")
            regressors.index = labels
        regressors.index = timeline.comparable(regressors.index, "X")
        _require_known(regressors, labels.sort_values(), "Give X at every date to simulate.")
        levels = levels_in(regressors, labels)
        return cls(timeline, series, values, as_text(regressors), levels=levels)._with_rows(rows)

    def _check(self, first: int = 0) -> None:
        index = self.index[first:]
        values = self.values[first:]
        for name, column in zip(self.series, values.T, strict=True):
            which = subject(name, self.series)
            if not first and np.isnan(column).all():
                raise DataError(which + " has no observations: every value is missing.")
            if self.transform == "log" and (column <= 0).any():
                raise DataError(
                    which
                    + f" is zero or negative at {dates(index[column <= 0])}, but "
                    + keyword("transform", "log")
                    + " needs positive values. "
                    + advice("drop_the_log", "Drop the transform, or set them to NaN")
                    + "."
                )
        for row, weights in self.weights.items():
            is_too_early = ~np.isnan(self.values[:, row]) & (weights.first < 0)
            if is_too_early.any():
                raise DataError(
                    subject(self.series[row], self.series)
                    + f" at {dates(self.index[is_too_early])} depends on steps before the first "
                    "data. Set it to NaN, or fit again with it."
                )
        if self.X is not None:
            observed = self.observed_dates(first)
            blank = advice("blank_the_series", "set y to NaN")
            _require_known(self.X, observed, "Fill these in, or " + blank + " there.")
            self._require_seen(self.X, observed)

    def _require_seen(self, X: pd.DataFrame, needed: pd.Index) -> None:
        if self.levels:
            require_seen(X.reindex(needed), self.levels)

    @property
    def index(self) -> pd.Index:
        return self.timeline.index

    @property
    def labels(self) -> tuple[Hashable, ...] | None:
        """Of the columns of a result; None for one series, which is shown as a Series."""
        return self.series if len(self.series) > 1 else None

    @property
    def name(self) -> Hashable:
        return "y" if self.labels else self.series[0]

    def to_pandas(self, values: Array, name: str | None = None) -> pd.Series | pd.DataFrame:
        """An array of (steps, series) on the dates of the data."""
        return labelled(values, self.index, self.labels, name or self.name)

    def column_of(self, series: Hashable) -> int:
        """The position of a series that a user named; None is the first."""
        if series is not None and series not in self.series:
            raise ModelError(f"y has no series '{series}'. {suggestion(series, self.series)}")
        return 0 if series is None else self.series.index(series)

    @cached_property
    def weights(self) -> dict[int, StepWeights]:
        """Of each aggregated series, by its position."""
        return {
            self.series.index(own.series): own.weights(self.timeline) for own in self.aggregations
        }

    @property
    def is_observed(self) -> Array:
        """As (steps, series). The value of a period observes all the steps that it depends on."""
        is_observed = ~np.isnan(self.values)
        for row, weights in self.weights.items():
            is_observed[:, row] = weights.covered_by(is_observed[:, row])
        return is_observed

    def observed_dates(self, first: int = 0) -> pd.Index:
        """Those at which some series is observed, from the step ``first`` on."""
        return self.index[first:][self.is_observed[first:].any(axis=1)]

    def rows_of(self, labels: Any) -> Array:
        return np.sort(self.index.get_indexer(as_time_index(labels, "the index")))

    def _steps_of_undated(self, length: int) -> Array:
        """The step of each of so many rows that follow those of ``y``, and then its later steps."""
        given = self.given
        if given is None or length == given.max() + 1 > len(given):
            return np.arange(length)
        return np.append(given, given.max() + 1 + np.arange(length))[:length]

    def warn_of_undated(self, length: int, owner: str) -> None:
        """Say how rows are matched, if they might as well be meant for the steps as for ``y``."""
        if self.given is None or length <= len(self.given):
            return
        is_by_step = length == self.given.max() + 1
        taken = "every step, absent ones too" if is_by_step else "those of y, and then later steps"
        warn(
            f"{owner} has no dates, and y has absent or unsorted ones. Its {length} rows are "
            f"taken to follow {taken}. To be sure, give it an index."
        )

    def rows_in(self, index: pd.Index | None, length: int, owner: str) -> Array:
        """Which of ``length`` rows, with these dates or none, serves each step; -1 if none does."""
        if index is None:
            steps = pd.Index(self._steps_of_undated(length))
            return steps.get_indexer(np.arange(len(self.index)))
        if len(index) != length:
            raise ModelError(f"{owner} has {length} steps, but its index has {len(index)}.")
        own, theirs = in_one_unit(self.index, self.timeline.comparable(index, owner))
        return theirs.get_indexer(own)

    def dates_of(self, found: Input) -> pd.Index:
        """The date of each row of an input."""
        if found.index is not None:
            return self.timeline.comparable(found.index, "X")
        steps = self._steps_of_undated(len(found.example))
        beyond = int(steps.max()) + 1 - len(self.index)
        index = joined(self.index, self.timeline.future(beyond)[0]) if beyond > 0 else self.index
        return index[steps]

    def with_inputs(self, inputs: Mapping[str, Input]) -> "Sample":
        """With these inputs. ``X`` holds an example of those that are its columns."""
        sample = replace(self, inputs={**self.inputs, **inputs})
        examples = {
            found.column: pd.Series(found.example, self.dates_of(found))
            for found in inputs.values()
            if found.column is not None
        }
        if not examples:
            return sample
        columns = {} if self.X is None else dict(self.X.items())
        sample = replace(sample, X=pd.DataFrame(columns | examples))
        sample._check()
        return sample

    @cached_property
    def transformed(self) -> Array:
        """The values on the scale that the components describe."""
        return np.log(self.values) if self.transform == "log" else self.values

    def with_future(self, future: pd.Index, rows: Array, X: Any) -> "Sample":
        """This sample continued by missing values. ``future[rows]`` need their regressors."""
        index = joined(self.index, future)
        wanted = future[rows]
        regressors = self.X
        inputs = dict(self.inputs)
        if regressors is None and X is not None:
            raise DataError("X was given, but the model was fitted without regressors.")
        if regressors is not None:
            coming = regressors
            if X is not None:
                coming = self._read_future(X, wanted, regressors.columns)
                later = coming.index[coming.index > self.index[-1]]
                for name, found in self.inputs.items():
                    if found.column in coming:
                        inputs[name] = found.replaced_at(later)
                    elif found.column is not None:
                        coming[found.column] = regressors[found.column]
            regressors = _in_unit_of(index, regressors)
            coming = _in_unit_of(index, coming)
            _require_known(coming, wanted, _GIVE_FUTURE_REGRESSORS + ".")
            self._require_seen(coming, wanted)
            if X is not None:  # it may reach further, and replaces what was given for those dates
                coming = coming[coming.index > self.index[-1]]
                regressors = pd.concat([regressors[~regressors.index.isin(coming.index)], coming])
        values = np.vstack([self.values, np.full((len(future), len(self.series)), np.nan)])
        timeline = replace(self.timeline, index=index)
        return replace(self, timeline=timeline, values=values, X=regressors, inputs=inputs)

    def with_values(self, values: Array) -> "Sample":
        """Other values on the same steps, checked."""
        sample = replace(self, values=values)
        sample._check()
        return sample

    def with_opening(self) -> "Sample":
        """With a timeline that knows the closed slots, which a count of steps then skips."""
        is_observed = self.is_observed.any(axis=1)
        return replace(self, timeline=with_opening(self.timeline, is_observed))

    def head(self, steps: int) -> "Sample":
        timeline = replace(self.timeline, index=self.index[:steps])
        return replace(self, timeline=timeline, values=self.values[:steps])

    def with_data(self, y: Any, X: Any) -> "Sample":
        """This sample continued by new observations. A plain number is the next one.

        For several series, a Series by their names is one row.
        """
        if isinstance(y, pd.Series) and len(self.series) > 1 and set(y.index) == set(self.series):
            y = y.to_frame().T if y.name is not None else y[list(self.series)].to_numpy()[None]
        table = as_table([y] if isinstance(y, Real) else y, Y)
        if len(self.series) > 1 and has_names(y):
            if set(table.columns) != set(self.series):
                raise DataError(f"The new y must have the columns {listing(self.series)}.")
            table = table[list(self.series)]
        if table.shape[1] != len(self.series):
            raise DataError(
                f"The new y has {table.shape[1]} series, but the old has {len(self.series)}."
            )
        is_dated = is_labelled(y)
        if is_dated:
            table = table.set_axis(self.timeline.comparable(table.index, "the new y")).sort_index()
        if self.aggregations:
            index = table.index if is_dated else self.timeline.next_dates(len(table))
            table = pd.DataFrame(table.to_numpy(), index, list(self.series))
            table = at_period_ends(table, self.timeline, self.aggregations)
            is_dated = True
        if is_dated and table.index[0] <= self.index[-1]:
            raise DataError(
                "The new y overlaps the old at "
                f"{dates(table.index[table.index <= self.index[-1]])}. Pass later dates only."
            )
        future, rows = self.timeline.future(table.index if is_dated else len(table))
        needed = rows[table.notna().any(axis=1)] if X is None or is_labelled(X) else rows
        sample = self.with_future(future, needed, X)
        sample.values[len(self.index) + rows] = table.to_numpy()
        sample._check(0 if self.aggregations else len(self.index))  # a period may have begun
        return sample

    def _read_future(self, X: Any, wanted: pd.Index, columns: pd.Index) -> pd.DataFrame:
        table = as_text(as_regressors(X, self.levels))
        if not is_labelled(X):
            if not (self.X_is_array or has_names(X)):
                raise DataError(
                    "Future regressors are matched by name and date. Pass a DataFrame with the "
                    f"columns {listing(columns)} and the dates {dates(wanted)}."
                )
            require_rows(table, len(wanted), "the forecast")
            table.index = wanted
        supplied = [found.column for found in self.inputs.values()]  # by the PyMC model
        absent = columns.difference([*table.columns, *supplied], sort=False)
        if len(absent):
            raise DataError(f"X lacks the column {listing(absent)}, which the forecast needs.")
        unused = table.columns.difference(columns, sort=False)
        if len(unused):
            raise DataError(f"No component uses the column {listing(unused)} of X. Drop it.")
        table.index = self.timeline.comparable(table.index, "X")
        return table[columns.intersection(table.columns, sort=False)].copy()


def subject(name: Hashable, series: Sequence[Hashable]) -> str:
    """How a sentence about one of the series begins."""
    return Y if len(series) == 1 else f"Column '{name}'" + of_table("y")


def _in_unit_of(index: pd.Index, X: pd.DataFrame) -> pd.DataFrame:
    return X.set_axis(in_one_unit(index, X.index)[1])


def _require_known(X: pd.DataFrame, needed: pd.Index, remedy: str) -> None:
    rows = X.index.get_indexer(needed)
    if (rows < 0).any():
        raise DataError(
            f"X, with {listing(X.columns)}, has no row for {dates(needed[rows < 0])}. " + remedy
        )
    missing = pd.isna(X.to_numpy()[rows])
    if missing.any():
        column = int(missing.any(axis=0).argmax())
        raise DataError(
            f"Column '{X.columns[column]}'"
            + of_table("X")
            + f" is missing at {dates(needed[missing[:, column]])}. "
            + remedy
        )
