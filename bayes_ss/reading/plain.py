"""Columns written as a program would write them, which Arrow converts all at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_ss.aliases import Array
from bayes_ss.reading.cells import as_texts, stored_numbers
from bayes_ss.reading.grid import Cell

_USUAL_BLANKS = ["", "NA", "N/A", "#N/A", "NaN", "nan", "null", "NULL", "None", "\\N", ".", "-"]
_LIKE_THOUSANDS = r"^[-+]?[1-9]\d?\d?\.\d\d\d$"
_FIRST_ROWS = 1000


class PlainNumbers(NamedTuple):
    values: Array
    mark: str | None = None  # the one between the digits, taken as the decimal mark
    is_doubtful: bool = False  # in every cell it might separate thousands


def _any_holds(texts: pa.ChunkedArray, mark: str) -> bool:
    """The first rows nearly always tell."""
    parts = (texts[:_FIRST_ROWS], texts)
    return any(pc.any(pc.match_substring(part, mark)).as_py() for part in parts)


def _shows_decimals(texts: pa.ChunkedArray) -> bool:
    """Whether some point cannot be a separator of thousands."""
    for part in (texts[:_FIRST_ROWS], texts):
        others = part.filter(pc.invert(pc.match_substring_regex(part, _LIKE_THOUSANDS)))
        if _any_holds(others, "."):
            return True
    return False


def _from_texts(texts: pa.ChunkedArray, blanks: Sequence[str]) -> PlainNumbers | None:
    is_blank = pc.is_in(texts, pa.array([*_USUAL_BLANKS, *blanks]))
    filled = texts.filter(pc.invert(is_blank)) if pc.any(is_blank).as_py() else texts
    mark = "." if _any_holds(filled, ".") else None
    if mark is None and _any_holds(filled, ","):
        mark = ","
        filled = pc.replace_substring(filled, ",", ".")
    try:
        filled[:_FIRST_ROWS].cast(pa.float64())  # Arrow is slow to fail on a long column
        numbers = filled.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    is_doubtful = mark is not None and not _shows_decimals(filled)
    has_whole_numbers = is_doubtful and not pc.all(pc.match_substring(filled, ".")).as_py()
    if has_whole_numbers or not np.isfinite(numbers).all():
        return None
    values = np.full(len(texts), np.nan)
    values[~is_blank.to_numpy()] = numbers
    return PlainNumbers(values, mark, is_doubtful)


def plain_column(cells: Sequence[Cell], blanks: Sequence[str] = ()) -> PlainNumbers | None:
    """None if some cell needs a closer look. ``blanks`` are more marks of a missing value."""
    if (texts := as_texts(cells)) is not None:
        return _from_texts(texts, blanks)
    values = stored_numbers(cells)
    if values is None and all(cell == "" or isinstance(cell, int | float) for cell in cells):
        values = np.array([np.nan if cell == "" else cell for cell in cells], float)
    return None if values is None or np.isinf(values).any() else PlainNumbers(values)


def iso_dates(cells: Sequence[Cell]) -> pd.DatetimeIndex | None:
    """None unless every cell is like 2020-12-31 or 2020-12-31 14:30, with no time zone."""
    if (texts := as_texts(cells)) is None:
        return None
    for unit in ("us", "ns"):
        try:
            texts[:_FIRST_ROWS].cast(pa.timestamp(unit))
            return pd.DatetimeIndex(texts.cast(pa.timestamp(unit)).to_numpy())
        except pa.ArrowInvalid:
            continue
    return None
