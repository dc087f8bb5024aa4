"""Totals and means of a forecast over the periods of the calendar."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.periods import as_offset
from bayes_ss.data.timeline import Timeline, dates, label
from bayes_ss.data.zones import in_zone, local_times
from bayes_ss.errors import DataError, ModelError, warn
from bayes_ss.results.laws import Law, Normal, Sampled, Simulated


class Totals(NamedTuple):
    """Each period's value is ``(observed + the sum of its forecasts) / divisor``."""

    index: pd.Index
    rows: list[Array]  # of the forecast, for each period
    observed: Array  # (periods, series)
    divisor: Array

    def _sums(self, values: Array) -> Array:
        """Over the axis of time, which is the last but one."""
        return np.stack([values[..., rows, :].sum(axis=-2) for rows in self.rows], axis=-2)

    def of(self, values: Array) -> Array:
        return (self.observed + self._sums(values)) / self.divisor

    def law(self, steps: Law) -> Law:
        """From that of the forecast, whose joint draws give the correlations of its dates."""
        draws = steps.draws()
        if isinstance(steps, Sampled):
            centre = None if steps.centre is None else self.of(steps.centre)
            return Sampled(self.of(draws), centre)
        spread = draws.std(axis=(0, 1))
        rescaled = draws * (steps.sd() / np.where(spread > 0, spread, 1))  # to the exact sd
        variance = self._sums(rescaled).var(axis=(0, 1)) / self.divisor**2
        is_given = self._sums(draws).std(axis=(0, 1)) <= 1e-9 * self._sums(spread)
        variance = np.where(is_given, 0.0, variance)  # rescaling would loosen a known total
        is_normal = isinstance(steps, Normal) and not steps.logged
        kind = Normal if is_normal else Simulated
        return kind(self.of(steps.mean()), variance, partial(self.of, draws))


def _period_of_each(index: pd.Index, offset: pd.offsets.BaseOffset) -> pd.DatetimeIndex:
    """The label that ``resample`` would give each date, by the local clock."""
    times = np.maximum.accumulate(local_times(index))  # the clock can go back
    sizes = pd.Series(0, times).resample(offset).size()
    return sizes.index.repeat(sizes.to_numpy())


def _like(periods: pd.DatetimeIndex, index: pd.Index, offset: pd.offsets.BaseOffset) -> pd.Index:
    """As the same kind of label as the data's, where pandas has one."""
    periods = periods.rename(index.name)
    if not isinstance(index, pd.PeriodIndex):
        return in_zone(periods, index.tz)
    try:
        return periods.to_period(pd.date_range("2000", periods=1, freq=offset).to_period().freq)
    except (ValueError, TypeError, AttributeError):
        return periods


def totals_for(
    timeline: Timeline, history: Array, forecast: pd.Index, mean: Array, freq: Any, how: str
) -> Totals:
    """For each period that has a date of the forecast, and ends by the last of them.

    ``history`` has the observations on ``timeline``, and ``mean`` the forecast's at its dates.
    """
    offset = as_offset(freq, "freq")
    later, rows = timeline.future(forecast)
    whole = timeline.continued(later)
    if timeline.step is not None:  # the next date tells whether the last period is complete
        whole = whole.continued(whole.future(1)[0])
    periods = _period_of_each(whole.index, offset)
    _require_coarser(whole, periods, offset)

    has_value = ~np.isnan(mean).all(axis=1)  # a closed time that was asked for has none
    places = len(history) + rows
    is_observed = np.zeros((len(periods), history.shape[1]), bool)
    is_observed[: len(history)] = ~np.isnan(history)
    is_whole = ~np.isnan(mean[has_value]).any(axis=0)
    if not is_whole.all():
        warn(
            "A series that an Aggregate names has no value at most steps, so its totals are NaN. "
            "Add up its draws at the ends of its periods."
        )
    is_lacking = whole.is_usual() & ~is_observed[:, is_whole].all(axis=1)
    is_lacking[places[has_value]] = False

    kept = periods[places[has_value]].unique()
    if timeline.step is not None and periods[-1] in kept:
        _report_unfinished(kept, forecast, whole.index[-1])
        kept = kept[:-1]
    _warn_of_lacking(whole, periods, kept, is_lacking, offset)

    own_rows = [np.flatnonzero((periods[places] == period) & has_value) for period in kept]
    observed = np.zeros((len(kept), history.shape[1]))
    counts = np.zeros_like(observed) + np.array([len(own) for own in own_rows])[:, None]
    begun = history[periods[: len(history)] == kept[0]]
    observed[0] = np.nansum(begun, axis=0)
    counts[0] += (~np.isnan(begun)).sum(axis=0)
    divisor = counts if how == "mean" else np.ones_like(counts)
    return Totals(_like(kept, forecast, offset), own_rows, observed, divisor)


def _require_coarser(
    timeline: Timeline, periods: pd.DatetimeIndex, offset: pd.offsets.BaseOffset
) -> None:
    length = (periods[0] + offset) - periods[0]
    step = np.median(np.diff(local_times(timeline.index)))
    if timeline.even and length < 0.75 * pd.Timedelta(step):
        raise ModelError(
            f"freq '{offset.freqstr}' is shorter than a step of the data. Choose a longer one."
        )


def _report_unfinished(kept: pd.DatetimeIndex, forecast: pd.Index, next_date: Any) -> None:
    problem = (
        f"The forecast ends at {label(forecast[-1])}, before its period does, which has "
        f"{label(next_date)} too."
    )
    if len(kept) == 1:
        raise DataError(f"{problem} Forecast to the end of it: steps may be an end date.")
    warn(f"{problem} That period is left out. To have it, forecast to its end.")


def _warn_of_lacking(
    timeline: Timeline,
    periods: pd.DatetimeIndex,
    kept: pd.DatetimeIndex,
    is_lacking: Array,
    offset: pd.offsets.BaseOffset,
) -> None:
    if len(kept) == 0:
        raise DataError("The forecast has no values, as all its dates are closed. Choose others.")
    lacking = timeline.index[is_lacking & periods.isin(kept)]
    if len(lacking):
        warn(
            f"The aggregates leave out {dates(lacking)}, where there is neither an observation nor "
            "a forecast. Unless nothing happens then, fill in the data or forecast every date."
        )
    first, second = local_times(timeline.index[:2])
    before = _period_of_each(pd.DatetimeIndex([first - (second - first), first]), offset.base)
    if periods[0] == kept[0] and before[0] == before[1]:
        warn(
            f"The first aggregate leaves out what came before {label(timeline.index[0])}, where "
            "the data begin. Use earlier data too, or a shorter freq."
        )
