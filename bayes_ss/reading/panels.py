"""Which columns tell apart the rows that share a date."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.reading.cells import factorized
from bayes_ss.reading.numbers import NumberColumn

_STRAY_SHARE = 0.01  # of the rows, which may repeat by mistake


def _scrambled(codes: Array, seed: int) -> Array:
    """Numbers whose sums over columns are equal only where the rows are."""
    draws = np.random.default_rng(seed).integers(2**63, size=codes.max() + 1, dtype=np.uint64)
    return np.asarray(draws[codes])


def _could_be_id(column: NumberColumn) -> bool:
    distinct = factorized(column.cells)[1]
    return 1 < len(distinct) <= max(2, len(column.cells) / 2)


def serving_ids(
    index: pd.Index, columns: Mapping[str, NumberColumn], given: Sequence[str] = ()
) -> list[str]:
    """The ``given`` columns and the fewest more that leave a row for each series and date.

    Empty if there are none. Words are kept before numbers, and the left before the right.
    """
    names = [name for name, column in columns.items() if name in given or _could_be_id(column)]
    parts = {
        name: _scrambled(factorized(columns[name].cells)[0], seed)
        for seed, name in enumerate(names, 1)
    }
    dates = _scrambled(pd.factorize(index)[0], 0)

    def repeats(keys: Array) -> int:
        return len(index) - len(pd.unique(keys + dates))

    keys = sum(parts.values(), np.zeros(len(index), np.uint64))
    left = repeats(keys)
    preferred = sorted(names, key=lambda name: columns[name].share >= 0.5)
    for name in reversed(preferred):
        is_number = columns[name].share >= 0.5  # then it may be a measurement, apart by chance
        allowed = left + is_number * max(1, _STRAY_SHARE * len(index))
        if name not in given and (now := repeats(keys - parts[name])) <= allowed:
            keys = keys - parts[name]
            left = now
            names.remove(name)
    has_series = len(pd.unique(keys)) <= max(2, len(index) / 2)
    is_enough = left <= 2 * max(1, _STRAY_SHARE * len(index))
    return names if has_series and is_enough and len(names) > len(given) else []
