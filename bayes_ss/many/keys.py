"""The keys of the series: their lasting spelling, their seeds, and an index of them."""

import datetime
import hashlib
import json
from collections.abc import Hashable, Sequence
from decimal import Decimal
from enum import Enum
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from bayes_ss.errors import DataError


def _plain(key: object) -> object:
    """The key in the types of JSON."""
    if isinstance(key, np.datetime64 | datetime.datetime):
        date = pd.Timestamp(key)
        return {"time": (date.tz_convert("UTC") if date.tz else date).isoformat()}
    if isinstance(key, np.timedelta64 | datetime.timedelta):
        return {"duration": pd.Timedelta(key).isoformat()}
    key = key.item() if isinstance(key, np.generic) else key
    if isinstance(key, float) and key.is_integer():
        return int(key)  # one blank cell turns a column of integers into floats
    if key is None or isinstance(key, str | int | float):
        return key
    if isinstance(key, tuple):
        return [_plain(part) for part in key]
    for kind in (datetime.date, datetime.time, pd.Period, pd.Interval, Decimal, UUID, Enum):
        if isinstance(key, kind):
            return {kind.__name__.lower(): str(key)}
    if isinstance(key, bytes):
        return {"bytes": key.hex()}
    raise DataError(
        f"{key!r} cannot be the key of a series. Use text, numbers, dates or tuples of these."
    )


def key_text(key: Hashable) -> str:
    """The same in every process and release, and whichever library's type holds the key."""
    return json.dumps(_plain(key), separators=(",", ":"))


def series_seed(key: Hashable, seed: int) -> int:
    """A seed that does not depend on the other series, or on their order."""
    digest = hashlib.sha256(f"{seed}:{key_text(key)}".encode()).digest()
    return int.from_bytes(digest[:6])  # few enough bits to survive as a float


def _level(values: Sequence[Any]) -> pd.Index:
    kinds = {type(v.item() if isinstance(v, np.generic) else v) for v in values}
    return pd.Index(list(values), None if len(kinds) == 1 else object, tupleize_cols=False)


def key_levels(keys: Sequence[Any]) -> dict[str, pd.Index]:
    """One level called ``key``, or ``key_0``, ``key_1``, ... for tuples of one length."""
    sizes = {len(key) if isinstance(key, tuple) else 0 for key in keys if key is not None}
    size = sizes.pop() if len(sizes) == 1 else 0
    if size < 2:
        return {"key": _level(keys)}
    return {f"key_{i}": _level([key and key[i] for key in keys]) for i in range(size)}
