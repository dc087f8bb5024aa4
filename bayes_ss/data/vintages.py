"""Further values for a sample's series, at its own dates or at later ones."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.calendar import is_dated, locate
from bayes_ss.data.categories import as_text
from bayes_ss.data.coarse import at_period_ends, period_starts_like
from bayes_ss.data.periods import Aggregation, period_numbers
from bayes_ss.data.reach import require_few_steps
from bayes_ss.data.sample import Sample
from bayes_ss.data.tables import as_regressors, as_table, has_names, is_labelled
from bayes_ss.data.timeline import Timeline, bounds, dates, label
from bayes_ss.data.zones import in_zone, local_times
from bayes_ss.errors import DataError, listing, suggestion

_NO_ROWS = np.zeros(0, int)
_ROUNDING = 1e-11  # of a series' sd: a smaller change is no revision


def has_other_periods(index: pd.Index, sample: Sample) -> bool:
    """Whether these labels are periods, and those of the dated sample are not the same ones."""
    is_other = isinstance(index, pd.PeriodIndex) and index.dtype != sample.index.dtype
    return is_other and is_dated(sample.timeline)


def read_series(sample: Sample, given: Any, owner: str) -> pd.DataFrame:
    """Some of the series, by name."""
    if not is_labelled(given):
        raise DataError(f"{owner} must be a Series or a DataFrame with dates, as y has.")
    table = as_table(given, owner)
    if len(sample.series) == table.shape[1] == 1:
        table.columns = list(sample.series)
    for name in table.columns.difference(list(sample.series), sort=False):
        raise DataError(
            f"{owner} has the column '{name}', which is no series of the model. "
            f"{suggestion(name, sample.series)}"
        )
    return table


def on_steps(
    sample: Sample, table: pd.DataFrame, owner: str, aggregations: Sequence[Aggregation] = ()
) -> pd.DataFrame:
    """By the timeline's labels. ``aggregations`` add to the sample's own."""
    aggregations = [*sample.aggregations, *aggregations]
    periods = [own.over for own in aggregations if own.series in table]
    if has_other_periods(table.index, sample):
        if len(periods) < table.shape[1]:
            raise DataError(
                f"{owner} is indexed by periods of frequency {table.index.freqstr}, and the data "
                "are not. Give it their dates."
            )
        for over in periods:
            starts = period_starts_like(table.index, str(over))
        table = table.set_axis(in_zone(starts, getattr(sample.index, "tz", None)))
    table = table.set_axis(sample.timeline.comparable(table.index, owner))
    return at_period_ends(table, sample.timeline, aggregations)


def lengthened(sample: Sample, steps: int) -> Sample:
    """To at least so many steps. Nothing is observed at the new ones, so they need no ``X``."""
    if steps <= len(sample.index):
        return sample
    plain = replace(sample.timeline, opening=None)
    return sample.with_future(plain.future(steps - len(sample.index))[0], _NO_ROWS, None)


def laid_on(sample: Sample, table: pd.DataFrame, owner: str) -> tuple[Sample, Array]:
    """The sample lengthened to the table's last value, and the table's values on its steps."""
    labels = table.dropna(how="all").index
    if len(later := labels[labels > sample.index[-1]]):
        sample = sample.with_future(sample.timeline.future(later)[0], _NO_ROWS, None)
    if len(strays := labels.difference(sample.index)):
        raise DataError(
            f"{owner} has a value at {dates(strays)}, which is not among the model's dates, "
            f"{label(sample.index[0])} and on. Drop it, or fit again with it."
        )
    return sample, table.reindex(index=sample.index, columns=list(sample.series)).to_numpy(float)


def _reaching(timeline: Timeline, at: Any) -> Timeline:
    """Continued past a date."""
    plain = replace(timeline, opening=None)
    count = 1
    while True:
        require_few_steps(count, "The number of steps to at")
        longer = plain.continued(plain.future(count)[0])
        if is_dated(timeline):
            has_passed = local_times(longer.index[-1:])[0] > _span(timeline, at)[1]
        else:
            has_passed = longer.index[-1] > at
        if has_passed:
            return longer
        count *= 4


def _span(timeline: Timeline, at: Any) -> tuple[pd.Timestamp, pd.Timestamp]:
    try:
        first, last = bounds(at, getattr(timeline.index, "tz", None))
    except (TypeError, ValueError, AttributeError):
        first = last = pd.NaT
    if pd.isna(first):
        raise DataError(f"at must be a date or a span, such as '2016-09' or '2016Q3', not {at!r}.")
    return first, last


def step_at(sample: Sample, row: int, at: Any) -> int:
    """The step, perhaps a later one, at which a series has its value for a date or a span."""
    name = sample.series[row]
    if not sample.timeline.even:
        raise DataError(f"at needs evenly spaced dates, but {sample.timeline.unevenness()}.")
    if not is_dated(sample.timeline) and isinstance(at, str):
        raise DataError(f"at is '{at}', but the data have no dates. Give one of their labels.")
    timeline = _reaching(sample.timeline, at)
    aggregation = next((own for own in sample.aggregations if own.series == name), None)
    if aggregation is not None and isinstance(aggregation.over, str):
        span = period_numbers(np.array(pd.DatetimeIndex(_span(timeline, at))), aggregation.over)
        periods = period_numbers(local_times(timeline.index), aggregation.over)
        steps = np.flatnonzero((periods >= span[0]) & (periods <= span[1]))
    else:
        first, is_step = locate(timeline, at, "The estimate", exact=True)
        last, _ = locate(timeline, at, "The estimate", exact=True, last=True)
        steps = np.arange(first, last + is_step)
    if aggregation is not None:
        weights = aggregation.weights(timeline)
        steps = np.unique(weights.end[steps][weights.first[steps] >= 0])
    if len(steps) == 0:
        raise DataError(f"'{name}' at {label(at)} lies before the data. Choose a later date.")
    if len(steps) > 1:
        raise DataError(f"'{name}' has {len(steps)} values in {label(at)}. Choose one of them.")
    return int(steps[0])


def _with_regressors(sample: Sample, X: Any, revises: bool) -> Sample:
    """With the further rows of ``X``, and if it ``revises``, with its values at the other dates."""
    if X is None:
        return sample
    if sample.X is None:
        raise DataError("X was given, but the model was fitted without regressors.")
    if not (is_labelled(X) and has_names(X)):
        raise DataError("X must be a Series or a DataFrame with dates.")
    table = as_text(as_regressors(X, sample.levels))
    table.index = sample.timeline.comparable(table.index, "X")
    if len(unused := table.columns.difference(sample.X.columns, sort=False)):
        raise DataError(f"No component uses the column {listing(unused)} of X. Drop it.")
    first, second = (table, sample.X) if revises else (sample.X, table)
    return replace(sample, X=first.combine_first(second)[sample.X.columns])


def with_later_regressors(sample: Sample, X: Any) -> Sample:
    """Those after the data replace any that the first ``X`` had."""
    known = _with_regressors(sample, X, revises=False).X
    revised = _with_regressors(sample, X, revises=True).X
    if known is None or revised is None:
        return sample
    end = sample.index[-1]
    return replace(sample, X=pd.concat([known[known.index <= end], revised[revised.index > end]]))


class Vintages(NamedTuple):
    """Two samples on the same steps."""

    old: Sample
    new: Sample


def read_vintages(sample: Sample, y: Any, X: Any, steps: int) -> Vintages:
    """On at least so many steps. What ``y`` has no row or no column for is as it was."""
    table = on_steps(sample, read_series(sample, y, "The later y"), "The later y")
    longer, values = laid_on(lengthened(sample, steps), table, "The later y")
    rows = as_table(y, "y").index
    is_restated = np.zeros(values.shape, bool)
    if rows.dtype == sample.index.dtype or not isinstance(rows, pd.PeriodIndex):
        rows = sample.timeline.comparable(rows, "The later y")
        is_restated[longer.index.isin(rows)] = True
        for row, weights in longer.weights.items():  # its value may be dated at either end
            starts = np.searchsorted(weights.end, weights.end)
            is_restated[:, row] &= is_restated[starts, row]
    is_restated &= pd.Index(sample.series).isin(table.columns)
    values = np.where(is_restated | ~np.isnan(values), values, longer.values)
    is_rounding = np.abs(values - longer.values) <= _ROUNDING * np.nanstd(sample.values, axis=0)
    values[is_rounding] = longer.values[is_rounding]
    new = _with_regressors(longer, X, revises=True).with_values(values)
    return Vintages(_with_regressors(longer, X, revises=False), new)
