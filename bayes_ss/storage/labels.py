"""Dates and other labels as plain values, in a form that no version of pandas defines."""

import datetime
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from dateutil.relativedelta import weekday

from bayes_ss.errors import DataError


def zone_name(zone: Any) -> str | float | None:
    """A name in the time zone database, or else seconds east of UTC."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if "zoneinfo/" in (path := getattr(zone, "_filename", "")):
        return path.rpartition("zoneinfo/")[2]
    if (offset := zone.utcoffset(None)) is None:
        raise DataError(f"The time zone {zone!r} has no name to save. Use tz_convert with a name.")
    return float(offset.total_seconds())


def zone_named(name: str | float) -> Any:
    from zoneinfo import ZoneInfo

    if isinstance(name, str):
        return ZoneInfo(name)
    return datetime.timezone(datetime.timedelta(seconds=name)) if name else datetime.UTC


def _index_state(index: pd.Index) -> tuple[str, dict[str, Any]]:
    if isinstance(index, pd.MultiIndex):
        return "levels", {"levels": [index.get_level_values(i) for i in range(index.nlevels)]}
    state: dict[str, Any] = {"name": index.name}
    if isinstance(index, pd.RangeIndex):
        return "range index", state | {"ends": [index.start, index.stop, index.step]}
    if isinstance(index, pd.PeriodIndex):
        return "periods", state | {"ordinals": index.asi8, "step": index.freq}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = getattr(index, "tz", None)
        values = (index.tz_convert(None) if zone else index).to_numpy()
        return "times", state | {"values": values, "zone": zone_name(zone), "step": index.freq}
    if isinstance(index.dtype, np.dtype) and index.dtype != object:
        return "index", state | {"values": index.to_numpy(), "is_object": False}
    return "index", state | {"values": index.tolist(), "is_object": index.dtype == object}


def _times(name: Any, values: Any, zone: Any, step: Any) -> pd.Index:
    index = pd.Index(values, name=name)
    index = index if zone is None else index.tz_localize("UTC").tz_convert(zone_named(zone))
    with suppress(ValueError):  # pandas 2 and 3 differ on what a day is under daylight saving
        index.freq = step
    return index


def _offset(name: str, n: int, normalize: bool, options: dict[str, Any]) -> Any:
    kind = vars(pd.offsets)[name]
    if not issubclass(kind, pd.offsets.BaseOffset):
        raise KeyError(name)
    return kind(n, normalize, **options)


def label_state(value: Any) -> tuple[str, dict[str, Any]] | None:
    """The kind of a value of pandas or ``datetime`` and its parts; None for any other."""
    if isinstance(value, pd.Index):
        return _index_state(value)
    if isinstance(value, pd.Series):
        return "series", {"index": value.index, "values": pd.Index(value), "name": value.name}
    if isinstance(value, pd.DataFrame):
        columns = [pd.Index(column).rename(None) for _, column in value.items()]
        return "table", {"index": value.index, "columns": value.columns, "values": columns}
    if isinstance(value, pd.offsets.BaseOffset):
        options = {key: item for key, item in value.kwds.items() if key != "calendar"}
        state = {"name": type(value).__name__, "n": value.n, "normalize": value.normalize}
        return "offset", state | {"options": options}
    if isinstance(value, weekday):
        return "weekday", {"weekday": value.weekday, "n": value.n}
    if isinstance(value, pd.Period | datetime.datetime | datetime.timedelta):
        return "label", {"index": pd.Index([value])}
    if isinstance(value, datetime.date | datetime.time):
        return type(value).__name__, {"text": value.isoformat()}
    return None


def _table(index: pd.Index, columns: pd.Index, values: list[pd.Index]) -> pd.DataFrame:
    by_position = {i: pd.Series(column, index, column.dtype) for i, column in enumerate(values)}
    return pd.DataFrame(by_position, index).set_axis(columns, axis=1)


LABELS: dict[str, Callable[..., Any]] = {
    "levels": lambda levels: pd.MultiIndex.from_arrays(levels),
    "range index": lambda name, ends: pd.RangeIndex(*ends, name=name),
    "periods": lambda name, ordinals, step: pd.PeriodIndex.from_ordinals(
        ordinals, freq=step, name=name
    ),
    "times": _times,
    "index": lambda name, values, is_object: pd.Index(
        values, object if is_object else None, name=name, tupleize_cols=False
    ),
    "series": lambda index, values, name: pd.Series(values, index, values.dtype).rename(name),
    "table": _table,
    "offset": _offset,
    "weekday": weekday,
    "label": lambda index: index[0],
    "date": lambda text: datetime.date.fromisoformat(text),
    "time": lambda text: datetime.time.fromisoformat(text),
}
