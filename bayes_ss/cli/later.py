"""What follows the data: new observations, future regressors and the dates to forecast."""

from argparse import Namespace
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.cli.console import Console
from bayes_ss.cli.inputs import reading_options, relay
from bayes_ss.data.calendar import is_dated, step_in_days
from bayes_ss.data.reach import joined
from bayes_ss.data.sample import Sample
from bayes_ss.data.timeline import Timeline, dates, label
from bayes_ss.errors import DataError, listing
from bayes_ss.many.horizon import usual_horizon
from bayes_ss.reading.grid import AmbiguousOrderError, Options, name_key
from bayes_ss.reading.table import Table

MOST_STEPS = 10_000
_MOST_YEARS = 1000
NO_REGRESSORS = "--future gives later values of regressors, but the model has none."


def _continues(table: Table, timeline: Timeline) -> bool:
    index = timeline.comparable(table.index, table.source)
    return bool(index.isin(joined(timeline.index, timeline.future(len(index))[0])).all())


def following_table(path: str, options: Options, timeline: Timeline) -> Table:
    """A file of later dates. Twelve months may fit either order of day and month by themselves."""
    try:
        return Table(path, options)
    except AmbiguousOrderError as error:
        tables = [Table(path, replace(options, date_order=order)) for order in error.orders]
        fitting = [table for table in tables if _continues(table, timeline)]
        if len(fitting) != 1:
            raise
        return fitting[0]


def on_timeline(
    table: Table, names: Sequence[Hashable], X: pd.DataFrame | None, timeline: Timeline
) -> pd.DataFrame:
    """Columns of a later file, as text if they are so in ``X``.

    With no dates, its rows are the steps after the last.
    """
    texts = [] if X is None else [str(name) for name in X if X[name].dtype.kind == "O"]
    frame = table.frame(list(map(str, names)), texts).set_axis(list(names), axis=1)
    if not table.date_names:
        table.remarks.doubts[:] = [
            f"It has no dates, so its new rows follow {label(timeline.index[-1])}."
        ]
        following = timeline.next_dates(int(frame.index[-1]))
        return frame.set_axis(following[frame.index - 1])  # its rows are numbered from 1
    return frame.set_axis(timeline.comparable(frame.index, table.source))


def _off_days(frame: pd.DataFrame, timeline: Timeline) -> Array:
    """Which rows are weekends, if the data are business days."""
    if not isinstance(timeline.step, pd.offsets.BusinessDay):
        return np.zeros(len(frame), bool)
    return np.asarray(frame.index.day_of_week >= 5)


def with_future(
    X: pd.DataFrame | None, arguments: Namespace, timeline: Timeline, console: Console
) -> pd.DataFrame | None:
    """The regressors, with those of ``--future`` at the dates after the data."""
    if not arguments.future:
        return X
    if X is None:
        raise DataError(NO_REGRESSORS)
    options = reading_options(arguments)
    try:
        table = following_table(arguments.future, options, timeline)
    except DataError:  # the options that find the table in one file may not suit the other
        shared = Options(
            date_order=options.date_order, decimal=options.decimal, missing=options.missing
        )
        table = following_table(arguments.future, shared, timeline)
    coming = on_timeline(table, list(X.columns), X, timeline)
    relay(table, console)
    coming = coming[(coming.index > timeline.index[-1]) & ~_off_days(coming, timeline)]
    if coming.empty:
        raise DataError(
            f"{table.source} has no date after {label(timeline.index[-1])}, where the data end."
        )
    return coming.combine_first(X)[X.columns]


def _steps_to(horizon: int | str, timeline: Timeline) -> int:
    """The count that ``--horizon`` gives, or that takes a forecast to its date."""
    if isinstance(horizon, str) and not is_dated(timeline):
        raise DataError(f"--horizon {horizon} is a date, but the data have none. Give a number.")
    count = horizon if isinstance(horizon, int) else len(timeline.next_dates(horizon))
    if count > MOST_STEPS:
        raise DataError(f"--horizon {horizon} is over {MOST_STEPS:,} steps ahead. Shorten it.")
    if count * (step_in_days(timeline) or 0) > 365.25 * _MOST_YEARS:
        raise DataError(f"--horizon {horizon} reaches over {_MOST_YEARS} years ahead. Shorten it.")
    return count


def forecast_dates(
    sample: Sample, X: pd.DataFrame | None, arguments: Namespace, console: Console
) -> pd.Index | None:
    """The dates to forecast; None if there are regressors and nothing is known of their future."""
    timeline = sample.timeline
    horizon = _steps_to(arguments.horizon, timeline) if arguments.horizon else None
    if X is None:
        if timeline.even and timeline.step is None and not horizon:
            console.warn("The dates do not tell what the next one is, so there is no forecast.")
            return None
        return timeline.next_dates(horizon or usual_horizon(timeline))
    later = X[X.index > timeline.index[-1]].dropna(how="all").sort_index()
    if later.empty and not horizon:
        console.warn(
            f"There is no forecast, since it needs later values of {listing(X.columns)}. Give them "
            "with --future FILE."
        )
        return None
    count = horizon or min(len(later), MOST_STEPS)
    regular = timeline.even and timeline.step is not None
    wanted = timeline.next_dates(count) if regular or len(later) < count else later.index[:count]
    unknown = later.reindex(wanted).isna()
    known = int(np.argmax([*unknown.any(axis=1), True]))  # steps before the first with a gap
    if known < count and (horizon or not known):
        shorter = f", or use --horizon {known}" if known else ""
        raise DataError(
            f"The forecast needs {listing(X.columns[unknown.any()])} at "
            f"{dates(wanted[unknown.any(axis=1)])}. Give them with --future FILE{shorter}."
        )
    if known < count:
        console.warn(
            f"The forecast stops early, as regressors are missing at {label(wanted[known])}."
        )
    return wanted[:known]


def later_data(
    table: Table, old: pd.DataFrame, X: pd.DataFrame | None, timeline: Timeline
) -> pd.DataFrame:
    """The series and regressors of a saved fit, from a file of new rows or of all rows."""
    names = series = list(old.columns)
    regressors = [] if X is None else list(X)
    if series == ["y"] and "y" not in map(name_key, table.names):  # the series had no name
        taken = set(map(name_key, regressors))
        others = [name for name in table.number_names() if name_key(name) not in taken]
        names = others if len(others) == 1 else series
    frame = on_timeline(table, names + regressors, X, timeline)
    frame = frame.set_axis(series + regressors, axis=1)
    frame = frame[frame[series].notna().any(axis=1) | ~_off_days(frame, timeline)]
    start = frame[series].to_numpy()[: len(old)]
    if table.date_names or len(start) < len(old):
        return frame
    if np.allclose(start, old, atol=0, equal_nan=True):  # the undated rows repeat the old data
        return frame.iloc[len(old) :].set_axis(frame.index[: len(frame) - len(old)])
    return frame


def new_observations(old: pd.DataFrame, new: pd.DataFrame, source: str) -> pd.DataFrame:
    """The rows after the old data. The file may repeat those, but not revise them."""
    earlier = new[new.index <= old.index[-1]].loc[old.index[0] :]
    before = old.reindex(earlier.index)
    revised = (earlier.notna() & ~np.isclose(earlier, before, rtol=1e-9, atol=0)).any(axis=1)
    if revised.any():
        raise DataError(
            f"{source} differs from the saved data at {dates(earlier.index[revised])}. Give only "
            f"the rows after {label(old.index[-1])}, or fit again."
        )
    later = new[new.index > old.index[-1]]
    return later.loc[: later.last_valid_index()] if later.notna().any(axis=None) else later[:0]
