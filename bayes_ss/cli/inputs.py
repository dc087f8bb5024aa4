"""From the options and the files to series, regressors and the dates to forecast."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.cli.console import Console
from bayes_ss.cli.model_text import parse_model
from bayes_ss.components.regression import Regression
from bayes_ss.data.calendar import step_in_days
from bayes_ss.data.sample import Sample
from bayes_ss.data.timeline import Timeline, dates, label
from bayes_ss.errors import DataError, ModelError, listing
from bayes_ss.many.horizon import usual_horizon
from bayes_ss.model import Model
from bayes_ss.reading.date_forms import date_form, split_time
from bayes_ss.reading.dates import DateColumn
from bayes_ss.reading.grid import AmbiguousOrderError, Options, Remarks, name_key
from bayes_ss.reading.table import Table
from bayes_ss.reading.time_axis import is_row_count

MOST_STEPS = 10_000
_MOST_YEARS = 1000
_USUAL_NAMES = ("y", "value", "obsvalue", "close")


def reading_options(arguments: Namespace) -> Options:
    given = {item.name: getattr(arguments, item.name) for item in fields(Options)}
    parts = arguments.date_column and [part.strip() for part in arguments.date_column.split(",")]
    given["date_column"] = parts
    return Options(**given)


def transform(arguments: Namespace) -> str | None:
    return {True: "log", False: "none", None: None}[arguments.log]


def _regressions(model: Model | None) -> tuple[list[Any], list[str]]:
    users = [part for part in (model.components if model else ()) if hasattr(part, "columns")]
    return users, [str(column) for part in users for column in part.columns or ()]


def given_model(arguments: Namespace) -> tuple[Model | None, list[str]]:
    """With the columns that it names."""
    model = None if arguments.model is None else parse_model(arguments.model)
    return model, _regressions(model)[1]


def with_regression(model: Model | None, regressors: list[str], console: Console) -> Model | None:
    """Regressors that no component of the model would use get a regression."""
    users, named = _regressions(model)
    if not regressors and any(part.columns or not part._family for part in users):
        raise ModelError("The model has a regression. Name its columns with --regressors.")
    takes_all = any(part.columns is None for part in users)
    if model and not takes_all and (rest := [c for c in regressors if c not in named]):
        model += Regression(rest)
        console.note(f"Added a regression on {listing(rest)} to the model.")
    return model


def relay(table: Table, console: Console) -> None:
    for note in table.remarks.notes:
        console.note(f"{table.source}: {note}")
    for doubt in table.remarks.doubts:
        console.warn(f"{table.source}: {doubt}")


def listed_columns(table: Table, texts: Sequence[str]) -> list[str]:
    """Names as the file spells them. Commas separate them, unless a name has one."""
    keys = set(map(name_key, table.names))
    parts = (
        part for text in texts for part in ([text] if name_key(text) in keys else text.split(","))
    )
    return list(dict.fromkeys(table.find(part) for part in parts if part.strip()))


def obvious_column(table: Table, regressors: list[str], console: Console) -> str:
    names = [name for name in table.number_names() if name not in regressors]
    if not names:
        raise DataError("Every column of numbers is a regressor. Name the series with --column.")

    def is_measured(name: str) -> bool:
        cells = [cell for cell in table.cells(name) if cell != ""]
        return len(set(cells)) > 2 and not is_row_count(cells)

    usual = [name for key in _USUAL_NAMES for name in names if name_key(name) == key]
    chosen = next(filter(is_measured, usual + names), names[0])
    if others := [name for name in names if name != chosen]:
        console.note(
            f"Picked the column '{chosen}', and left out {listing(others)}. Choose with --column "
            "and --regressors."
        )
    return chosen


def read_data(
    arguments: Namespace, wanted: Sequence[str], console: Console
) -> tuple[Any, pd.DataFrame | None]:
    """The series from its first observation to its last, and the regressors at every date.

    ``wanted`` are the regressors that the model names, and its spelling of them is kept.
    """
    table = Table(arguments.file, reading_options(arguments))
    spelling = {table.find(name): name for name in wanted}
    regressors = list(dict.fromkeys([*listed_columns(table, arguments.regressors), *spelling]))
    series = listed_columns(table, arguments.column) or [obvious_column(table, regressors, console)]
    if both := [name for name in series if name in regressors]:
        raise DataError(f"'{both[0]}' cannot be both the series and a regressor. Drop one of them.")
    frame = table.frame(series + regressors).rename(columns=spelling)
    if empty := [name for name in series if frame[name].isna().all()]:
        raise DataError(f"{table.source}: Column '{empty[0]}' is empty. Choose another --column.")
    seen = np.flatnonzero(frame[series].notna().any(axis=1))
    y = frame[series].iloc[seen[0] : seen[-1] + 1]
    relay(table, console)
    dated = f", dated by {listing(table.date_names)}" * bool(table.date_names)
    console.note(
        f"Series: {listing(series)}{dated}; {len(seen)} observations from {label(y.index[0])} to "
        f"{label(y.index[-1])}."
    )
    X = frame.drop(columns=series) if regressors else None
    return y if len(series) > 1 else y[series[0]], X


def _continues(table: Table, timeline: Timeline) -> bool:
    index = timeline.comparable(table.index, table.source)
    return bool(index.isin(timeline.index.append(timeline.future(len(index))[0])).all())


def following_table(path: str, options: Options, timeline: Timeline) -> Table:
    """A file of later dates. Twelve months may fit either order of day and month by themselves."""
    try:
        return Table(path, options)
    except AmbiguousOrderError as error:
        tables = [Table(path, replace(options, date_order=order)) for order in error.orders]
        if len(fitting := [table for table in tables if _continues(table, timeline)]) != 1:
            raise
        return fitting[0]


def on_timeline(table: Table, names: Sequence[Any], timeline: Timeline) -> pd.DataFrame:
    """Columns of a later file. With no dates, its rows are the steps after the last."""
    frame = table.frame(list(map(str, names))).set_axis(list(names), axis=1)
    if not table.date_names:
        table.remarks.doubts[:] = [
            f"It has no dates, so its new rows follow {label(timeline.index[-1])}."
        ]
        return frame.set_axis(timeline.future(int(frame.index[-1]))[0][frame.index - 1])
    return frame.set_axis(timeline.comparable(frame.index, table.source))


def with_future(
    X: pd.DataFrame | None, arguments: Namespace, timeline: Timeline, console: Console
) -> pd.DataFrame | None:
    """The regressors, with those of ``--future`` at the dates after the data."""
    if not arguments.future:
        return X
    if X is None:
        raise DataError("--future gives later values of regressors, but the model has none.")
    options = reading_options(arguments)
    try:
        table = following_table(arguments.future, options, timeline)
    except DataError:  # the options that find the table in one file may not suit the other
        shared = Options(
            date_order=options.date_order, decimal=options.decimal, missing=options.missing
        )
        table = following_table(arguments.future, shared, timeline)
    coming = on_timeline(table, list(X.columns), timeline)
    relay(table, console)
    coming = coming[coming.index > timeline.index[-1]]
    if coming.empty:
        raise DataError(
            f"{table.source} has no date after {label(timeline.index[-1])}, where the data end."
        )
    return coming.combine_first(X)[X.columns]


def forecast_dates(
    sample: Sample, X: pd.DataFrame | None, arguments: Namespace, console: Console
) -> pd.Index | None:
    """The dates to forecast; None if there are regressors and nothing is known of their future."""
    timeline, horizon = sample.timeline, arguments.horizon
    if horizon and horizon * (step_in_days(timeline) or 0) > 365.25 * _MOST_YEARS:
        raise DataError(f"--horizon {horizon} reaches over {_MOST_YEARS} years ahead. Shorten it.")
    if X is None:
        if timeline.even and timeline.step is None and not horizon:
            console.warn("The dates do not tell what the next one is, so there is no forecast.")
            return None
        return timeline.future(horizon or usual_horizon(timeline))[0]
    later = X[X.index > timeline.index[-1]].dropna(how="all").sort_index()
    if later.empty and not horizon:
        console.warn(
            f"There is no forecast, since it needs later values of {listing(X.columns)}. Give them "
            "with --future FILE."
        )
        return None
    count = horizon or min(len(later), MOST_STEPS)
    regular = timeline.even and timeline.step is not None
    wanted = timeline.future(count)[0] if regular or len(later) < count else later.index[:count]
    unknown = later.reindex(wanted).isna()
    known = int(np.argmax([*unknown.any(axis=1), True]))
    if known < count and (horizon or not known):
        shorter = f", or use --horizon {known}" * bool(known)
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
    table: Table, old: pd.DataFrame, regressors: list[Any], timeline: Timeline
) -> pd.DataFrame:
    """The series and regressors of a saved fit, from a file of new rows or of all rows."""
    names = series = list(old.columns)
    if series == ["y"] and "y" not in map(name_key, table.names):  # the series had no name
        taken = set(map(name_key, regressors))
        others = [name for name in table.number_names() if name_key(name) not in taken]
        names = others if len(others) == 1 else series
    frame = on_timeline(table, names + regressors, timeline).set_axis(series + regressors, axis=1)
    start = frame[series].to_numpy()[: len(old)]
    if (
        not table.date_names
        and len(start) == len(old)
        and np.allclose(start, old, atol=0, equal_nan=True)
    ):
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


def date_argument(text: str | None, option: str, index: pd.Index, order: str | None) -> Any:
    """A date in any form that a file may have, as text that cannot be misread."""
    if text is None or not isinstance(index, pd.DatetimeIndex):
        return text
    try:
        read = DateColumn(option, [text.strip()], [1], Options(date_order=order), Remarks()).read()
    except AmbiguousOrderError:
        raise DataError(f"{option} {text} can be read in two ways. Write it year first.") from None
    except DataError:
        read = None
    if not isinstance(read, pd.DatetimeIndex):
        raise DataError(f"{option} {text} is not a date. Write it like {label(index[-1])}.")
    form = date_form(split_time(text)[0])
    if form and (unit := {"year": "Y", "quarter": "Q", "month": "M"}.get(form.span)):
        return str(read[0].to_period(unit))
    return label(read[0])
