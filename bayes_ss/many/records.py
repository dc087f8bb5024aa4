"""Outcomes as three Arrow tables, and those as the tables that the caller sees.

``series`` has a row for each series. ``forecasts`` and ``parameters`` have their rows in the same
order, and ``series`` says how many belong to each.
"""

import json
from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_ss.aliases import Array
from bayes_ss.data.reach import joined, period_starts
from bayes_ss.many.keys import key_levels, key_text
from bayes_ss.many.outcome import Outcome
from bayes_ss.storage.labels import zone_name, zone_named

PartTables = dict[str, pa.Table]
COUNTS = {"forecasts": "forecast_rows", "parameters": "parameter_rows"}
STATISTICS = ["mean", "sd", "lower", "upper"]
NO_ROWS = {
    "forecasts": pa.schema(dict.fromkeys(STATISTICS, pa.float64())).empty_table(),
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
_NOT_GIVEN_BY = {"mle": ("r_hat", "ess", "divergences"), "nuts": ("loglike",)}


def as_ticks(index: pd.Index) -> tuple[str, Array]:
    """Any kind of date, exactly: the kind as JSON, and whole numbers."""
    if isinstance(index, pd.PeriodIndex):
        return json.dumps([str(index.dtype), None]), index.asi8
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = zone_name(getattr(index, "tz", None))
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
    return reduce(joined, others, first).take(np.argsort(np.argsort(codes, kind="stable")))


def _for_any_reader(labels: pd.Index) -> pa.Array:
    """In Parquet's own type if it has one, or else as text."""
    if isinstance(labels, pd.PeriodIndex):
        labels = period_starts(labels)
    if labels.dtype != object or len({type(label) for label in labels} - {type(None)}) == 1:
        with suppress(pa.ArrowException, TypeError, OverflowError):
            return pa.array(labels)
    return pa.array(map(str, labels), pa.string())


class Recorder:
    def __init__(self, keys: Sequence[Hashable]) -> None:
        self._keys = keys
        # The type is chosen for all the keys at once, so that every file has the same.
        levels = key_levels(keys)
        self._key_table = pa.table({name: _for_any_reader(v) for name, v in levels.items()})

    def part(self, places: Sequence[int], outcomes: Sequence[Outcome]) -> PartTables:
        def table(counts: Any, columns: dict[str, Any]) -> pa.Table:
            keys = self._key_table.take(np.repeat(places, counts))
            return pa.table(dict(zip(keys.column_names, keys.columns, strict=True)) | columns)

        def column(values: Any, kind: pa.DataType = pa.string()) -> pa.Array:  # noqa: B008
            return pa.array(list(values), kind)

        steps, counts = [len(o.forecast) for o in outcomes], [len(o.estimates) for o in outcomes]
        series = table(
            1,
            {name: column((o.facts.get(name) for o in outcomes), t) for name, t in _FACTS.items()}
            | {
                "error": column(o.error for o in outcomes),
                "key_text": column(key_text(self._keys[place]) for place in places),
                "fingerprint": column(o.fingerprint for o in outcomes),
                "forecast_rows": column(steps, pa.int64()),
                "parameter_rows": column(counts, pa.int64()),
                "date_type": column(o.date_type for o in outcomes),
                "date_ticks": column((o.date_ticks for o in outcomes), pa.list_(pa.int64())),
            },
        )
        numbers = dict(zip(STATISTICS, np.vstack([o.forecast for o in outcomes]).T, strict=True))
        estimates = {
            "parameter": column(name for o in outcomes for name in o.estimates),
            "estimate": column((v for o in outcomes for v in o.estimates.values()), pa.float64()),
        }
        return {
            "forecasts": table(steps, {"date": _for_any_reader(_dates(series))} | numbers),
            "parameters": table(counts, estimates),
            "series": series,
        }


def only(part: PartTables, kept: Array) -> PartTables:
    """With the series that ``kept`` marks."""
    series = part["series"]
    return {
        name: part[name].filter(pa.array(np.repeat(kept, series[count].to_numpy())))
        for name, count in COUNTS.items()
    } | {"series": series.filter(kept)}


def _joined(parts: Sequence[PartTables], name: str) -> tuple[pa.Table, pa.Table]:
    """The series and one other table, without the keys and dates that are for other readers."""
    own = [*_FACTS, "key_text", *COUNTS.values(), "date_type", "date_ticks"]
    return (
        pa.concat_tables(part["series"].select(own) for part in parts),
        pa.concat_tables(part[name].select(NO_ROWS[name].column_names) for part in parts),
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
    return pd.DataFrame({name: rows[name].to_numpy()[order] for name in STATISTICS}, index)


def parameter_table(
    parts: Sequence[PartTables], keys: Sequence[Hashable], method: str
) -> pd.DataFrame:
    series, rows = _joined(parts, "parameters")
    places, levels = _places(series, keys), key_levels(keys)
    owners = np.repeat(places, series["parameter_rows"].to_numpy())
    order = np.argsort(owners, kind="stable")
    codes, names = pd.factorize(rows["parameter"].to_numpy()[order])
    estimates = np.full((len(keys), len(names)), np.nan)
    estimates[owners[order], codes] = rows["estimate"].to_numpy()[order]
    names = [f"{name}_coefficient" if name in _FACTS else name for name in names]
    shown = [name for name in _FACTS if name not in _NOT_GIVEN_BY[method]]
    facts = series.select(shown).take(np.argsort(places)[np.sum(places < 0) :]).to_pandas()
    table = pd.concat([pd.DataFrame(estimates, columns=names), facts], axis=1)
    if len(levels) == 1:
        return table.set_axis(levels["key"].rename("key"))
    return table.set_axis(pd.MultiIndex.from_arrays(list(levels.values()), names=list(levels)))
