"""A file with a row for each series and date, as the data of ``fit_many``."""

import re
from argparse import Namespace
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.cli import inputs
from bayes_ss.cli.console import Console
from bayes_ss.cli.later import NO_REGRESSORS
from bayes_ss.errors import DataError, listing
from bayes_ss.many.columns import Columns, Naming
from bayes_ss.many.tables import Long, numbered
from bayes_ss.reading.grid import Options
from bayes_ss.reading.headers import find_column
from bayes_ss.reading.long_table import DATE, FAULT, LongTable

if TYPE_CHECKING:
    from bayes_ss.many.partitions import Parquet

_PLAIN_INTEGER = re.compile(r"0|-?[1-9]\d{0,17}")


def _typed(ids: pd.Series) -> pd.Series:
    """Integers if nothing is lost by that, as would be the zeros of 007."""
    whole = all(map(_PLAIN_INTEGER.fullmatch, ids.dropna().unique()))
    return ids.astype("Int64") if whole else ids


def _with_future(frame: pd.DataFrame, future: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """Its rows replace those with no observation, and add no series."""

    def among(rows: pd.DataFrame, others: pd.DataFrame, names: list[Hashable]) -> Array:
        return pd.MultiIndex.from_frame(rows[names]).isin(pd.MultiIndex.from_frame(others[names]))

    place = [*columns.ids, DATE]
    seen = frame[columns.value].notna()
    future = future[among(future, frame, columns.ids) & ~among(future, frame[seen], place)]
    if future.empty:
        raise DataError("--future has no later date for any of the series.")
    return pd.concat([frame[seen | ~among(frame, future, place)], future], ignore_index=True)


def _one(series: list[str]) -> str | None:
    if len(series) > 1:
        raise DataError("With --id-column, give one --column.")
    return next(iter(series), None)


def _from_table(arguments: Namespace, wanted: list[str], console: Console) -> dict[str, Any]:
    options = inputs.reading_options(arguments)
    table = LongTable(arguments.file, options)
    ids = inputs.listed_columns(table, arguments.id_column)
    series, regressors = inputs.chosen_columns(table, arguments, wanted, console, ids)
    value = str(_one(series))
    texts = inputs.categories_among(regressors, table, console)
    frame = table.rows(ids, [value, *regressors], texts)
    columns = Naming(ids, DATE, value, regressors).columns(frame)
    notes = table.remarks.notes  # those that call an id column left out are untrue here
    notes[:] = [note for note in notes if not any(f"'{name}'" in note for name in ids)]
    inputs.relay(table, console)
    if arguments.future:
        if not regressors:
            raise DataError(NO_REGRESSORS)
        later = LongTable(arguments.future, options)
        frame = _with_future(frame, later.rows(ids, regressors, texts), columns)
        inputs.relay(later, console)
    frame[ids] = frame[ids].apply(_typed)
    places, keys = numbered(frame[ids])
    faulty = frame[FAULT].dropna()[::-1]  # so that each series keeps its first
    console.note(
        f"{len(keys):,} series of '{value}', told apart by {listing(ids)} and dated by "
        f"{listing(table.date_names)}."
    )
    faults = {keys[places[row]]: fault for row, fault in faulty.items()}
    return {"data": Long(frame, columns, faults), "regressors": regressors or None}


def _from_data_set(
    data_set: "Parquet", arguments: Namespace, wanted: list[str], console: Console
) -> dict[str, Any]:
    names = list(data_set.example.columns)

    def found(texts: list[str]) -> list[str]:
        parts = inputs.split_names(texts, names)
        return list(dict.fromkeys(names[find_column(part, names)] for part in parts))

    dates = found([arguments.date_column or ""])
    if len(dates) > 1:
        raise DataError("A Parquet data set needs its dates in one column.")
    regressors = found([*arguments.regressors, *wanted])
    naming = Naming(
        found(arguments.id_column),
        next(iter(dates), None),
        _one(found(arguments.column)),
        regressors,
    )
    columns = naming.columns(data_set.example, data_set.labels)
    console.note(
        f"Series of '{columns.value}', told apart by {listing(columns.ids)} and dated by "
        f"'{columns.date}'."
    )
    return {
        "data": arguments.file,
        "id_column": columns.ids,
        "date_column": columns.date,
        "value_column": columns.value,
        "regressors": regressors,
    }


def read_long(arguments: Namespace, wanted: list[str], console: Console) -> dict[str, Any]:
    """Arguments for ``fit_many``. ``wanted`` are the regressors that the model names.

    Parquet with proper dates is left on disk, to be read a part at a time.
    """
    from bayes_ss.many.partitions import Parquet

    path = Path(arguments.file).expanduser()
    options = inputs.reading_options(arguments)
    as_it_is = not arguments.future and options == Options(options.date_column)
    if path.is_dir():
        if not as_it_is:
            raise DataError(
                "A folder of Parquet files is read as it is, with no --future or option for text. "
                "Put later regressors in rows where the series is blank."
            )
        return _from_data_set(Parquet(path), arguments, wanted, console)
    if as_it_is and path.is_file():
        with path.open("rb") as file:
            data_set = Parquet(path) if file.read(4) == b"PAR1" else None
        if data_set and any(dtype.kind == "M" for dtype in data_set.example.dtypes):
            return _from_data_set(data_set, arguments, wanted, console)
    return _from_table(arguments, wanted, console)
