"""Years, quarters and months in one column, as the ONS stacks them. One kind is read."""

import datetime
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import DataError, listing
from bayes_ss.messages import keyword
from bayes_ss.reading.cells import factorized, spread_sample, stored_dates
from bayes_ss.reading.date_forms import (
    OF_A_SPLIT_YEAR,
    Form,
    date_form,
    is_date,
    is_year,
    split_time,
    unflagged,
    with_dutch_quarters,
)
from bayes_ss.reading.fiscal_years import year_label
from bayes_ss.reading.grid import FREQUENCIES, Cell, Options, Remarks, folded, tidy_name

# The yearly figure among months or quarters, as the US BLS and EIA write it.
_WHOLE_YEAR = re.compile(r"(\d{4})(?:13|\W?(?:m13|q05|s03|a01|annual|annual average|year|total))")
_PACKED = re.compile(r"(1[89]|20)\d{4}")
_ENOUGH_ROWS = 12
_ADJECTIVES = {span: f"{span}ly" for span in FREQUENCIES} | {"day": "daily", "half": "half-yearly"}


def as_year(cell: Cell) -> Cell:
    """The year alone, if the cell stands for the whole of one."""
    found = _WHOLE_YEAR.fullmatch(folded(cell))
    return found[1] if found else cell


def _form(cell: Cell) -> Form | None:
    return date_form(split_time(str(unflagged(cell)))[0]) if is_date(cell) else None


def _span(cell: Cell) -> str | None:
    if is_year(as_year(cell)):
        return "year"
    form = _form(cell)
    return form.span if form else None


def _spans(cells: Sequence[Cell]) -> list[str]:
    """Empty for a cell that has none. 202003 is a month, unless others show that it is a week."""
    texts = [tidy_name(cell) for cell in cells]
    packed = {text for text in texts if _PACKED.fullmatch(text)}
    if any(OF_A_SPLIT_YEAR in form.meanings for form in filter(None, map(_form, cells))):
        return ["year" if year_label(cell) else _span(cell) or "" for cell in cells]
    are_months = all(1 <= int(text[4:]) <= 13 for text in packed)
    return [
        ("" if not are_months else _span(text) or "month") if text in packed else _span(cell) or ""
        for cell, text in zip(cells, texts, strict=True)
    ]


def _rows_of(counts: Counter[str], spans: Sequence[str]) -> str:
    return listing((f"{counts[span]} {_ADJECTIVES[span]}" for span in spans), quote=False) + " rows"


def rows_of_one_frequency(
    cells: Sequence[Cell], options: Options, remarks: Remarks
) -> Array | None:
    """The rows to keep, or None for all. A lone row of another kind stays, to be reported."""
    asked = options.frequency
    if not asked and isinstance(cells[0], datetime.date) and stored_dates(cells) is not None:
        return None
    sampled = _spans(spread_sample(cells))
    are_numbers = sampled.count("") > len(sampled) / 2
    if not asked and (options.date_format or "day" in sampled or are_numbers):
        return None
    codes, distinct = factorized(cells)
    spans = np.array(_spans(with_dutch_quarters(distinct)))[codes]
    counts = Counter(spans[spans != ""].tolist())
    present = [span for span in FREQUENCIES if counts[span] > (0 if asked else 1)]
    if asked and present and asked not in present:
        raise DataError(
            f"No row holds a {asked}: there are {_rows_of(counts, present)}. Leave out "
            + keyword("frequency", asked)
            + ", which picks rows and does not add them up."
        )
    if len(present) < 2 or (not asked and "day" in present):
        return None
    finest = next((span for span in present if counts[span] >= _ENOUGH_ROWS), None)
    chosen = asked or finest or max(present, key=counts.__getitem__)
    others = [span for span in present if span != chosen]
    if not asked:
        remarks.doubts.append(
            f"The {_rows_of(counts, [chosen])} are read, and {_rows_of(counts, others)} are left "
            "out. Pass "
            + keyword("frequency", others[0])
            + " for those, or "
            + keyword("frequency", chosen)
            + " to confirm it."
        )
    return np.flatnonzero(~np.isin(spans, others))
