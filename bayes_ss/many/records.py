"""Outcomes as three Arrow tables, and those as the tables that the caller sees.

``series`` has a row for each series. ``forecasts`` and ``parameters`` have their rows in the same
order, and ``series`` says how many belong to each.
"""

import json
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from functools import reduce

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_ss.aliases import Array
from bayes_ss.data.reach import joined, period_starts
from bayes_ss.many.keys import key_levels, key_text
from bayes_ss.many.outcome import Outcome
from bayes_ss.storage.labels import zone_name, zone_named

PartTables = dict[str, pa.Table]  # the three tables of some series, which are written together
COUNTS = {"forecasts": "forecast_rows", "parameters": "parameter_rows"}
STATISTICS = ["mean", "sd", "lower", "upper"]
_WRITTEN = [*STATISTICS, "median", "point"]
NO_ROWS = {
    "forecasts": pa.schema(dict.fromkeys(_WRITTEN, pa.float64())).empty_table(),
    "parameters": pa.schema({"parameter": pa.string(), "estimate": pa.float64()}).empty_table(),
}
_FACTS = {
    "converged": pa.bool_(),
    "loglike": pa.float64(),
    "r_hat": pa.float64(),
    "ess": pa.float64(),
    "divergences": pa.int64(),
    "observations": pa.int64(),
    "model": pa.string(),
    "transform": pa.string(),
    "seed": pa.int64(),
    "warnings": pa.string(),
}
_NOT_GIVEN_BY = {
    "mle": ("r_hat", "ess", "divergences"),
    "nuts": ("loglike",),
    "importance": ("loglike",),
    "gibbs": ("loglike", "divergences"),
}


def as_ticks(index: pd.Index) -> tuple[str, Array]:
    """Any kind of date, exactly: the kind as JSON, and whole numbers."""
    if isinstance(index, pd.PeriodIndex):
        return json.dumps([str(index.dtype), None]), index.asi8
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = zone_name(index.tz) if isinstance(index, pd.DatetimeIndex) else None
        return json.dumps([f"{index.dtype.kind}8[{index.unit}]", zone]), index.asi8
    kind = "f8" if index.dtype.kind == "f" else "i8"
    return json.dumps([kind, None]), index.to_numpy(kind).view(np.int64)


def _from_ticks(date_type: str, ticks: Array) -> pd.Index:
    kind, zone = json.loads(date_type)
    if kind.startswith("period"):
        return pd.PeriodIndex.from_ordinals(ticks, freq=pd.PeriodDtype(kind).freq)
    index = pd.Index(ticks.view(kind))
    if zone is None:
        return index
    # Given a name, each version of pandas picks its own library of zones.
    return index.tz_localize("UTC").tz_convert(zone if isinstance(zone, str) else zone_named(zone))


def _dates(series: pa.Table) -> pd.Index:
    """Of the rows of ``forecasts``. Series with unlike kinds of date give objects."""
    codes, kinds = pd.factorize(series["date_type"].to_numpy())
    if not len(kinds):
        return pd.DatetimeIndex([])
    ticks = np.concatenate([chunk.flatten().to_numpy() for chunk in series["date_ticks"].chunks])
    codes = np.repeat(codes, series["forecast_rows"].to_numpy())
    first, *others = (_from_ticks(kind, ticks[codes == i]) for i, kind in enumerate(kinds))
    if not others:
        return first
    by_kind = reduce(joined, others, first)
    place_by_kind = np.argsort(np.argsort(codes, kind="stable"))
    return by_kind.take(place_by_kind)


def _for_any_reader(labels: pd.Index) -> pa.Array:
    """In Parquet's own type if it has one, or else as text."""
    if isinstance(labels, pd.PeriodIndex):
        labels = period_starts(labels)
    if labels.dtype != object or len({type(label) for label in labels} - {type(None)}) == 1:
        with suppress(pa.ArrowException, TypeError, OverflowError):
            return pa.array(labels)
    return pa.array(map(str, labels), pa.string())


def _texts(values: Iterable[str | None]) -> pa.Array:
    return pa.array(list(values), pa.string())


class Recorder:
    """Turns outcomes into tables, with the keys of their series."""

    def __init__(self, keys: Sequence[Hashable]) -> None:
        self._keys = keys
        # The type is chosen for all the keys at once, so that every file has the same.
        levels = key_levels(keys)
        self._key_table = pa.table({name: _for_any_reader(v) for name, v in levels.items()})

    def _keyed(
        self, places: Sequence[int], counts: int | list[int], columns: dict[str, pa.Array]
    ) -> pa.Table:
        """The columns, after the key of each series repeated for its ``counts`` of rows."""
        keys = self._key_table.take(np.repeat(places, counts))
        return pa.table(dict(zip(keys.column_names, keys.columns, strict=True)) | columns)

    def part(self, places: Sequence[int], outcomes: Sequence[Outcome]) -> PartTables:
        """Of the series at these places among the keys."""
        forecast_rows = [len(outcome.forecast) for outcome in outcomes]
        parameter_rows = [len(outcome.estimates) for outcome in outcomes]
        facts = {
            name: pa.array([outcome.facts.get(name) for outcome in outcomes], kind)
            for name, kind in _FACTS.items()
        }
        ticks = [outcome.date_ticks for outcome in outcomes]
        for_a_rerun = {
            "error": _texts(outcome.error for outcome in outcomes),
            "key_text": _texts(key_text(self._keys[place]) for place in places),
            "fingerprint": _texts(outcome.fingerprint for outcome in outcomes),
            "forecast_rows": pa.array(forecast_rows, pa.int64()),
            "parameter_rows": pa.array(parameter_rows, pa.int64()),
            "date_type": _texts(outcome.date_type for outcome in outcomes),
            "date_ticks": pa.array(ticks, pa.list_(pa.int64())),
        }
        series = self._keyed(places, 1, facts | for_a_rerun)

        numbers = np.vstack([outcome.forecast for outcome in outcomes])
        forecasts = {"date": _for_any_reader(_dates(series))}
        forecasts.update(zip(_WRITTEN, numbers.T, strict=True))

        estimates = [value for outcome in outcomes for value in outcome.estimates.values()]
        parameters = {
            "parameter": _texts(name for outcome in outcomes for name in outcome.estimates),
            "estimate": pa.array(estimates, pa.float64()),
        }
        return {
            "forecasts": self._keyed(places, forecast_rows, forecasts),
            "parameters": self._keyed(places, parameter_rows, parameters),
            "series": series,
        }


def only(part: PartTables, kept: Array) -> PartTables:
    """With the series that ``kept`` marks."""
    series = part["series"]
    return {
        name: part[name].filter(pa.array(np.repeat(kept, series[count].to_numpy())))
        for name, count in COUNTS.items()
    } | {"series": series.filter(kept)}


def _in_full(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """With just these columns. The first release wrote no median and no point."""
    known = table.column_names
    columns = [table[f.name] if f.name in known else pa.nulls(len(table), f.type) for f in schema]
    return pa.table(columns, schema=schema)


def _joined(parts: Sequence[PartTables], name: str) -> tuple[pa.Table, pa.Table]:
    """The series and one other table, without the keys and dates that are for other readers."""
    own = [*_FACTS, "key_text", *COUNTS.values(), "date_type", "date_ticks"]
    return (
        pa.concat_tables(part["series"].select(own) for part in parts),
        pa.concat_tables(_in_full(part[name], NO_ROWS[name].schema) for part in parts),
    )


def _places(series: pa.Table, keys: Sequence[Hashable]) -> Array:
    """Of each row among ``keys``; -1 if it is not there."""
    texts = pd.Index([key_text(key) for key in keys], dtype=object)
    return texts.get_indexer(series["key_text"].to_numpy())


def forecast_table(parts: Sequence[PartTables], keys: Sequence[Hashable]) -> pd.DataFrame:
    series, rows = _joined(parts, "forecasts")
    places = np.repeat(_places(series, keys), series["forecast_rows"].to_numpy())
    order = np.argsort(places, kind="stable")
    levels = {name: level.take(places[order]) for name, level in key_levels(keys).items()}
    levels["date"] = _dates(series).take(order)
    index = pd.MultiIndex.from_arrays(list(levels.values()), names=list(levels))
    return pd.DataFrame({name: rows[name].to_numpy()[order] for name in _WRITTEN}, index)


def parameter_table(
    parts: Sequence[PartTables], keys: Sequence[Hashable], method: str
) -> pd.DataFrame:
    series, rows = _joined(parts, "parameters")
    places = _places(series, keys)
    levels = key_levels(keys)
    owners = np.repeat(places, series["parameter_rows"].to_numpy())
    order = np.argsort(owners, kind="stable")
    codes, names = pd.factorize(rows["parameter"].to_numpy()[order])
    estimates = np.full((len(keys), len(names)), np.nan)
    estimates[owners[order], codes] = rows["estimate"].to_numpy()[order]
    names = [f"{name}_coefficient" if name in _FACTS else name for name in names]
    shown = [name for name in _FACTS if name not in _NOT_GIVEN_BY[method]]
    failed = np.sum(places < 0)  # they sort first
    facts = series.select(shown).take(np.argsort(places)[failed:]).to_pandas()
    table = pd.concat([pd.DataFrame(estimates, columns=names), facts], axis=1)
    if len(levels) == 1:
        return table.set_axis(levels["key"].rename("key"))
    return table.set_axis(pd.MultiIndex.from_arrays(list(levels.values()), names=list(levels)))
