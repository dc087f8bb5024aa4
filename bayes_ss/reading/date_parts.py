"""Dates in several columns: a year with its month, a date with its time, and so on."""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_ss.aliases import Array
from bayes_ss.reading.cells import factorized, from_texts
from bayes_ss.reading.date_forms import date_form, is_year, part_number, unflagged
from bayes_ss.reading.grid import Cell, folded, name_key, tidy_name
from bayes_ss.reading.layout import TableLayout
from bayes_ss.reading.numbered_dates import plain_numbers
from bayes_ss.reading.numbers import is_number
from bayes_ss.reading.words import DAY_OF_YEAR, PARTS, SHORT_PARTS, part_named

Parts = dict[int, str | None]  # what each column holds, by its position; None if that is unknown

FOUR_WEEKS = "period of four weeks from 1 January"
# What may follow each part, in the order of preference.
_FINER = {
    "year": ("month", "quarter", "week", DAY_OF_YEAR),
    "month": ("day",),
    "day": ("hour",),
    DAY_OF_YEAR: ("hour",),
    "hour": ("minute",),
}
_GREATEST = {"quarter": 4, "month": 12, "week": 53, DAY_OF_YEAR: 366}
_GREATEST |= {"day": 31, "hour": 24, "minute": 59}
_SPELLING = {"month": "M{}", "quarter": "Q{}", "week": "W{}", DAY_OF_YEAR: "-{:03}", "day": "-{}"}


def _is_in_order(columns: Sequence[Array]) -> bool:
    packed = np.zeros(len(columns[0]))
    for numbers in columns:
        packed = 400 * packed + numbers
    steps = np.diff(packed)
    return bool(max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.9)


def _part_numbers(cells: Sequence[Cell]) -> Array:
    codes, distinct = factorized(cells)
    return np.array([part_number(_leading_text(cell)) for cell in distinct], float)[codes]


def _told_by_cells(layout: TableLayout, parts: Parts) -> str | None:
    """What the next column holds, if it has no name or a short one such as MO or DY."""
    last = max(parts)
    if last + 1 == len(layout.columns):
        return None
    cells = layout.columns[last + 1]
    finer = _FINER.get(str(list(parts.values())[-1]), ())
    if "month" in finer and not is_number(cells[0]) and part_number(cells[0]):
        form = date_form(f"2000 {folded(cells[0])}")
        return form.span if form and form.span in finer else "month"
    name = name_key(layout.names[last + 1])
    possible = [part for part in finer if not name or name in SHORT_PARTS[part]]
    if not possible or len(cells) < 3:
        return None
    numbers = plain_numbers(cells)
    coarser = [_part_numbers(layout.columns[j]) for j in parts]
    repeats = pd.DataFrame(np.column_stack(coarser)).duplicated().mean()
    is_whole = not (numbers % 1 != 0).any() and numbers.min() >= 0
    if not is_whole or repeats < 0.3 or not _is_in_order([*coarser, numbers]):
        return None
    fitting = [part for part in possible if numbers.max() <= _GREATEST[part]]
    if "week" in fitting and numbers.max() == 13 and len(np.unique(coarser[0])) > 1:
        return FOUR_WEEKS if numbers.min() == 1 else None
    if len(possible) > 1 and len(np.unique(coarser[0])) == 1:
        fitting = [part for part in fitting if part not in ("quarter", "week")]
    return min(fitting, key=_GREATEST.__getitem__, default=None)


def _year_place(layout: TableLayout, named: dict[str | None, int]) -> int | None:
    if "year" in named:
        return named["year"]
    for j, name in enumerate(layout.names[:4]):
        could_be = not name or name_key(name) in SHORT_PARTS["year"]
        if could_be and is_year(_leading_text(layout.columns[j][0])):
            return j
    return None


def _told_by_name(layout: TableLayout, parts: Parts, named: dict[str | None, int]) -> Parts:
    finer = _FINER.get(str(list(parts.values())[-1]), ())
    for part in finer:
        cell = layout.columns[named[part]][0] if part in named else ""
        if part in named and (part == "hour" or part_number(cell) is not None):
            return {named[part]: part}
    if DAY_OF_YEAR in finer and "day" in named:
        is_beyond_a_month = (plain_numbers(layout.columns[named["day"]]) > 31).any()
        return {named["day"]: DAY_OF_YEAR} if is_beyond_a_month else {}
    return {}


def find_parts(layout: TableLayout) -> Parts:
    """A year and the finer parts that go with it; empty if there are none."""
    named = {part_named(name): j for j, name in reversed(list(enumerate(layout.names)))}
    year = _year_place(layout, named)
    if year is None or part_number(_leading_text(layout.columns[year][0])) is None:
        return {}
    parts: Parts = {year: "year"}
    while True:
        if finer := _told_by_name(layout, parts, named):
            parts |= finer
        elif part := _told_by_cells(layout, parts):
            parts[max(parts) + 1] = part
        else:
            return parts if len(parts) > 1 else {}


def given_parts(layout: TableLayout, places: list[int]) -> Parts:
    """Of the columns that the user named, coarsest first if their names tell."""
    found = find_parts(layout) if len(places) > 1 else {}
    parts = {j: found.get(j) or part_named(layout.names[j]) for j in places}
    if not all(part in PARTS for part in parts.values()):
        return parts
    return dict(sorted(parts.items(), key=lambda item: list(PARTS).index(str(item[1]))))


def _written(cells: Sequence[Cell], write: Callable[[Cell], str | None]) -> pa.Array:
    codes, distinct = factorized(cells)
    return pa.array(list(map(write, distinct)), pa.string()).take(codes)


def _leading_text(cell: Cell) -> str | None:
    """Without what a spreadsheet may have added, as in 2020.0 or 2,020."""
    text = re.sub(r"( 00:00:00|\.0)$", "", tidy_name(unflagged(cell)))
    return re.sub(r"^(1(?=\D[89])|2(?=\D0))\D(\d{3})$", r"\1\2", text) or None


def _later_text(cell: Cell, part: str | None, kinds: list[str | None]) -> str | None:
    """A part as it is written after the one before it; None if it is blank."""
    text = tidy_name(cell)
    number = part_number(cell)
    if not text:
        return None
    if part == "minute":
        return f":{text:0>2}"
    if part == "hour" and text.isdecimal():
        if len(text) > 2:  # 1430
            return f" {text[:-2]}:{text[-2:]}"
        return f" {text}" if "minute" in kinds else f" {text}:00"
    if part == FOUR_WEEKS and number:
        return f"-{28 * number - 27:03}"
    if kinds[0] != "year" or number is None or part not in _SPELLING:
        return f" {text}"
    if "day" in kinds:
        return f"-{number}"
    is_spelled_out = part in ("month", "quarter") and not is_number(cell)
    if is_spelled_out and date_form(f"2000 {folded(text)}"):
        return f" {text}"
    return _SPELLING[part].format(number)


def joined_parts(layout: TableLayout, parts: Parts) -> Sequence[Cell]:
    """The parts of each row as one text. A blank year repeats the one above, as merged cells do."""
    first, *rest = parts
    if not rest:
        return layout.columns[first]
    kinds = list(parts.values())
    if len(rest) == 1 and not kinds[1] and part_number(layout.columns[first][0]) is None:
        kinds[1] = "hour"
    leading = pc.fill_null_forward(_written(layout.columns[first], _leading_text))
    if kinds[0] == "year":  # anything else must not pass for a part of another date
        is_a_year = pc.match_substring_regex(leading, r"^(\d\d|\d{4})$")
        leading = pc.if_else(is_a_year, leading, pc.binary_join_element_wise(leading, " +", ""))
    later = [
        _written(layout.columns[j], partial(_later_text, part=part, kinds=kinds))
        for j, part in zip(rest, kinds[1:], strict=True)
    ]
    return from_texts(pc.binary_join_element_wise(leading, *later, "").fill_null(""))
