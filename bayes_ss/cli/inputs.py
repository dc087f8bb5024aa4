"""From the options and the file to the model, the series and its regressors."""

from argparse import Namespace
from collections.abc import Hashable, Sequence
from dataclasses import fields
from itertools import chain
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd

from bayes_ss.auto.automatic import Auto
from bayes_ss.cli.console import Console
from bayes_ss.cli.model_text import parse_model
from bayes_ss.components.regression import Regression
from bayes_ss.data.timeline import label
from bayes_ss.errors import DataError, ModelError, listing
from bayes_ss.model import Model
from bayes_ss.reading.date_forms import date_form, split_time
from bayes_ss.reading.dates import DateColumn, by_format
from bayes_ss.reading.grid import AmbiguousOrderError, Options, Remarks, name_key
from bayes_ss.reading.table import Table
from bayes_ss.system.parts import declared_family, named_columns

Observations: TypeAlias = pd.Series | pd.DataFrame  # one series, or several

_USUAL_NAMES = ("y", "value", "obsvalue", "close")
_PERIODS = {"year": "Y", "quarter": "Q", "month": "M"}


@runtime_checkable
class _TakesColumns(Protocol):
    """A component with the argument ``columns``, where None stands for all the regressors."""

    columns: Sequence[Hashable] | None


def reading_options(arguments: Namespace) -> Options:
    given = {item.name: getattr(arguments, item.name) for item in fields(Options)}
    if arguments.date_column:
        given["date_column"] = [part.strip() for part in arguments.date_column.split(",")]
    return Options(**given)


def transform(arguments: Namespace) -> str | None:
    return {True: "log", False: "none", None: None}[arguments.log]


def _named_columns(model: Model | Auto) -> list[str]:
    if isinstance(model, Auto):
        return []
    return [str(column) for column in named_columns(model)]


def given_model(arguments: Namespace, console: Console) -> tuple[Model | Auto | None, list[str]]:
    """With the columns that it names."""
    if arguments.model is None:
        return None, []
    model = parse_model(arguments.model)
    if isinstance(model, Auto) and vars(arguments).get("method"):
        console.note("--model auto has its own way of estimating, so --method has no effect.")
    return model, _named_columns(model)


def with_regression(
    model: Model | Auto | None, regressors: list[str], console: Console
) -> Model | Auto | None:
    """Regressors that no component of the model would use get a regression."""
    if not isinstance(model, Model):
        return model
    takes_all = False
    for part in model.components:
        is_linear = declared_family(part).is_linear
        if isinstance(part, _TakesColumns):
            # The linear ones are nothing but a regression. The others can do without.
            if not regressors and (part.columns or is_linear):
                raise ModelError("The model has a regression. Name its columns with --regressors.")
            takes_all = takes_all or part.columns is None
    named = _named_columns(model)
    rest = [name for name in regressors if name not in named]
    if rest and not takes_all:
        model += Regression(rest)
        console.note(f"Added a regression on {listing(rest)} to the model.")
    return model


def relay(table: Table, console: Console) -> None:
    """Tell the user what was decided in reading the table."""
    for note in table.remarks.notes:
        console.note(f"{table.source}: " + note)
    for doubt in table.remarks.doubts:
        console.warn(f"{table.source}: " + doubt)


def split_names(texts: Sequence[str], known: Sequence[str]) -> list[str]:
    """Commas separate names, unless one of the ``known`` has them."""
    keys = set(map(name_key, known))
    parts = []
    for text in texts:
        parts += [text] if name_key(text) in keys else text.split(",")
    return [part for part in parts if part.strip()]


def listed_columns(table: Table, texts: Sequence[str]) -> list[str]:
    """Names as the file spells them."""
    return list(dict.fromkeys(map(table.find, split_names(texts, table.names))))


def _obvious_column(table: Table, regressors: list[str], console: Console) -> str:
    names = [name for name in table.number_names() if name not in regressors]
    if not names:
        raise DataError("Every column of numbers is a regressor. Name the series with --column.")

    usual = [name for key in _USUAL_NAMES for name in names if name_key(name) == key]
    last_resorts = (name for name in names if not table.is_calendar(name))
    chosen = next(chain(filter(table.is_measured, usual + names), last_resorts), None)
    if chosen is None:
        chosen = names[0]
        console.warn(f"'{chosen}' only restates the dates, but the file has no other numbers.")
    if others := [name for name in names if name != chosen]:
        console.note(
            f"Picked the column '{chosen}', and left out {listing(others)}. Choose with --column "
            "and --regressors."
        )
        if table.id_names:
            console.note(f"To fit every row, give --id-column '{','.join(table.id_names)}'.")
    return chosen


def chosen_columns(
    table: Table,
    arguments: Namespace,
    wanted: Sequence[str],
    console: Console,
    ids: Sequence[str] = (),
) -> tuple[list[str], list[str]]:
    """The series and the regressors.

    ``wanted`` are the regressors that the model names, and its spelling of them is kept.
    """
    spelling = {table.find(name): name for name in wanted}
    regressors = list(dict.fromkeys([*listed_columns(table, arguments.regressors), *spelling]))
    series = listed_columns(table, arguments.column)
    if not series:
        series = [_obvious_column(table, [*ids, *regressors], console)]
    if both := [name for name in series if name in regressors]:
        raise DataError(f"'{both[0]}' cannot be both the series and a regressor. Drop one of them.")
    return series, [spelling.get(name, name) for name in regressors]


def categories_among(regressors: list[str], table: Table, console: Console) -> list[str]:
    """The regressors that hold words, which are then not left out."""
    if texts := table.text_names(regressors):
        stale = tuple(f"Column '{table.find(name)}' " for name in texts)
        for remarks in (table.remarks.notes, table.remarks.doubts):
            remarks[:] = [remark for remark in remarks if not remark.startswith(stale)]
        console.note(f"Took {listing(texts)} as categories, with an effect for each level.")
    return texts


def read_data(
    table: Table, arguments: Namespace, wanted: Sequence[str], console: Console
) -> tuple[Observations, pd.DataFrame | None]:
    """The series from its first observation to its last, and the regressors at every date."""
    series, regressors = chosen_columns(table, arguments, wanted, console)
    texts = categories_among(regressors, table, console)
    frame = table.frame(series + regressors, texts, to_fit=series)
    if empty := [name for name in series if frame[name].isna().all()]:
        raise DataError(f"{table.source}: Column '{empty[0]}' is empty. Choose another --column.")
    seen = np.flatnonzero(frame[series].notna().any(axis=1))
    y = frame[series].iloc[seen[0] : seen[-1] + 1]
    relay(table, console)
    dated = f", dated by {listing(table.date_names)}" if table.date_names else ""
    console.note(
        f"Series: {listing(series)}{dated}; {len(seen)} observations from {label(y.index[0])} to "
        f"{label(y.index[-1])}."
    )
    X = frame.drop(columns=series) if regressors else None
    return y if len(series) > 1 else y[series[0]], X


def date_argument(text: str | None, option: str, table: Table) -> str | None:
    """A date in any form that a file may have, as text that cannot be misread.

    Day and month are in the order of the table's own dates.
    """
    index = table.index
    if text is None or not isinstance(index, pd.DatetimeIndex):
        return text
    pattern = table.options.date_format
    if pattern and (stamp := by_format(text, pattern)) and "%y" not in pattern:
        return label(pd.Timestamp(stamp))
    options = Options(date_order=table.remarks.date_order)
    try:
        read = DateColumn(option, [text.strip()], [1], options, Remarks()).read()
    except AmbiguousOrderError:
        raise DataError(f"{option} {text} can be read in two ways. Write it year first.") from None
    except DataError:
        read = None
    if not isinstance(read, pd.DatetimeIndex):
        raise DataError(f"{option} {text} is not a date. Write it like {label(index.max())}.")
    form = date_form(split_time(text)[0])
    if form and form.span in _PERIODS:
        return str(read[0].to_period(_PERIODS[form.span]))
    return label(read[0])
