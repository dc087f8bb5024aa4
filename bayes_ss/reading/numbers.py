"""Numbers as people write them. The decimal mark is decided for a whole column at once."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import DataError
from bayes_ss.messages import keyword
from bayes_ss.reading.cells import ArrayCells, factorized, spread_sample, stored_numbers
from bayes_ss.reading.grid import Cell, Remarks, folded, shortened, shown, tidy_name
from bayes_ss.reading.plain import PlainNumbers, plain_column

_MISSING = re.compile(
    r"|[-\u2010-\u2015\u2212]{1,3}|\.{1,3}|:|_|<?na>?|nan|nat|null|none|missing|\\n"
    r"|no data|\*{3,}"
    r"|#?n[/.]?[ad]\.?|#nv|s/d|#?\u043d[/.]?\u0434\.?"
)
_MOST_CELLS_LOOKED_AT = 50_000
_TRUTH = {"true": 1.0, "false": 0.0}
_SIGN = r"[$\xa2-\xa5\u0e3f\u20a0-\u20bf]"
_CURRENCY = rf"[A-Z]{{0,3}}{_SIGN}|USD|EUR|GBP|CHF|JPY|CNY|INR|RUB|MXN|BRL|CAD|AUD|Rs\.?|kr\.?"
_WRITTEN = re.compile(
    rf"(?P<sign>[-+]?) *(?P<before>(?:{_CURRENCY}|%)?) *(?P<inner>[-+]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?P<power>(?:[eE][-+]?\d+)?)"
    r"(?P<last>-?) *(?P<after>(?:[^\d\s.,:;()*?+-][^\d()*?]{0,11}[23]?)?)"
)
# Provisional, revised, estimated, forecast, another definition, unreliable.
# A lone b may be billions.
_FLAG_WORDS = r"[prefdu]|[ebd][pe]|prov|prel|rev|est"
_FOOTNOTE = re.compile(
    r"(?<=[\d%)]) ?(?:\*{1,3}|[\u2020\u2021]|\[(?:note )?\d\d?\]"
    rf"|[(\[](?:[abc]|{_FLAG_WORDS})\.?[)\]])$",
    re.IGNORECASE,
)
_FLAGGED_UNIT = re.compile(rf"(?P<unit>%|{_SIGN}|) ?(?:{_FLAG_WORDS})\.?", re.IGNORECASE)
_BRACKETS = re.compile(r"([^\d(-]*)\(([^()-]+)\)([^\d(-]*)")
_SCALES = {  # each with its power of ten
    3: "k tsd thousand тыс",
    6: "m mm mn mln mio million млн",
    9: "b bn bln mrd billion млрд",
    12: "t tn trn trillion трлн",
}
_POWERS = {word: power for power, words in _SCALES.items() for word in words.split()}
_SCALED = re.compile(
    rf"(?P<before>(?:{_CURRENCY})?)(?P<scale>[^\W\d_]+)\.? ?(?P<after>(?:{_CURRENCY})?)"
)
_MARKS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2010": "-", "\u2019": "'"})


def _style(mark: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}([{group}' ])\d{{3}}(?:\1\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    return re.compile(rf"(?:\d*|{thousands}{lakhs})(?:[{mark}]\d*)?")


_STYLES = {".": _style(".", ","), ",": _style(",", ".")}
_OTHER = {".": ",", ",": "."}
_MARK_BY_DELIMITER = {",": ".", ";": ","}  # the customary decimal mark


class Written(NamedTuple):
    """A cell's value under each decimal mark that it allows, and its unit."""

    values: dict[str, float]
    unit: str = ""
    is_flagged: bool = False  # a footnote's mark was taken off

    @property
    def doubtful(self) -> bool:
        return len(set(self.values.values())) > 1


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and len(cell) < 9 and bool(_MISSING.fullmatch(folded(cell)))


@lru_cache(4096)
def written(cell: Cell) -> Written | None:
    """None if the cell is no number."""
    if not isinstance(cell, str):
        real = isinstance(cell, int | float) and math.isfinite(cell)
        return Written(dict.fromkeys(_STYLES, float(cell))) if real else None
    if cell.lower() in _TRUTH:
        return Written(dict.fromkeys(_STYLES, _TRUTH[cell.lower()]))
    if len(cell) > 100:
        return None
    text = cell
    if not text.isascii():
        if re.search(r"\d[\xb2\xb3\xb9\xbc-\xbe\u2070-\u209f]", text):
            return None  # a footnote mark or a fraction, which would turn into digits
        text = unicodedata.normalize("NFKC", text).translate(_MARKS)
        text = "".join(c for c in text if unicodedata.category(c) != "Cf")
    text, footnotes = _FOOTNOTE.subn("", text.removeprefix("'"))
    if brackets := _BRACKETS.fullmatch(text):
        text = "-" + "".join(brackets.groups()).strip()
    if not (parts := _WRITTEN.fullmatch(text)):
        return None
    signs = parts["sign"] + parts["inner"] + parts["last"]
    values = {}
    for mark, style in _STYLES.items():
        if len(signs) < 2 and style.fullmatch(parts["digits"]):
            digits = re.sub(rf"[^\d{mark}]", "", parts["digits"]).replace(",", ".")
            if math.isfinite(value := float(signs + digits + parts["power"])):
                values[mark] = value
    return Written(values, parts["before"] + parts["after"], footnotes > 0) if values else None


def is_number(cell: Cell) -> bool:
    return cell != "" and written(cell) is not None


def _power(unit: str) -> int:
    """Of ten, for a unit such as M or $bn; zero for any other."""
    found = _SCALED.fullmatch(unit)
    return _POWERS.get(found["scale"].lower(), 0) if found else 0


def _at_full_scale(number: Written) -> Written:
    power = _power(number.unit)
    if not power:
        return number
    values = {mark: float(Decimal(repr(v)).scaleb(power)) for mark, v in number.values.items()}
    return number._replace(values=values, unit=_SCALED.sub(r"\g<before>\g<after>", number.unit))


def _without_letter_flags(numbers: dict[Cell, Written]) -> dict[Cell, Written]:
    """Those such as 14.2 p, where the others lack the letter. Beside £1.20, 95p is in pence."""
    matches = {cell: _FLAGGED_UNIT.fullmatch(number.unit) for cell, number in numbers.items()}
    others = {numbers[cell].unit for cell, found in matches.items() if not found}
    return {
        cell: numbers[cell]._replace(unit=found["unit"], is_flagged=True)
        for cell, found in matches.items()
        if found and others == {found["unit"]}
    }


def _mixes_scales(numbers: Collection[Written]) -> bool:
    """One letter throughout is the column's unit, and a lone one may be a slip or a flag."""
    powers = Counter(_power(number.unit) for number in numbers if any(number.values.values()))
    if 0 in powers:
        return powers[3] > 0 and powers.total() - powers[0] > 1
    return len(powers) > 1


class NumberColumn:
    def __init__(
        self, name: str, cells: Sequence[Cell], lines: Sequence[int], missing: Sequence[str]
    ) -> None:
        self.name = name
        self.cells = cells
        self.lines = lines
        self._missing = missing
        self._also_missing = {folded(text).strip() for text in missing}
        self._sentinels = [
            value for text in missing if (found := written(text)) for value in found.values.values()
        ]

    @cached_property
    def _plain(self) -> PlainNumbers | None:
        """The values, if they are written as a program would and so need no closer look."""
        return plain_column(self.cells, self._missing)

    @cached_property
    def _factorized(self) -> tuple[Array, list[Cell]]:
        return factorized(self.cells)

    @cached_property
    def _counts(self) -> dict[Cell, int]:
        codes, distinct = self._factorized
        return dict(zip(distinct, np.bincount(codes).tolist(), strict=True))

    @cached_property
    def _readings(self) -> dict[Cell, Written | None]:
        """For each distinct cell that is not missing."""
        readings = {
            cell: written(cell)
            for cell in self._counts
            if not is_missing(cell) and folded(cell) not in self._also_missing
        }
        numbers = {cell: found for cell, found in readings.items() if found}
        if _mixes_scales(numbers.values()):
            numbers = {cell: _at_full_scale(found) for cell, found in numbers.items()}
        return readings | numbers | _without_letter_flags(numbers)

    def _for_each_row(self, known: dict[Cell, Any], otherwise: Any, dtype: type) -> Array:
        codes, distinct = self._factorized
        return np.asarray(np.array([known.get(cell, otherwise) for cell in distinct], dtype)[codes])

    @cached_property
    def _numbers(self) -> dict[Cell, Written]:
        return {cell: found for cell, found in self._readings.items() if found}

    @cached_property
    def is_long_text(self) -> bool:
        """Whether a sample shows that it is words, so that its many cells need no closer look."""
        if len(self.cells) < _MOST_CELLS_LOOKED_AT or stored_numbers(self.cells) is not None:
            return False
        sample = NumberColumn(self.name, spread_sample(self.cells), (), self._missing)
        wrong = sum(sample._counts[cell] for cell in sample.wrong_cells())
        return sample.share == 0 and wrong > len(sample.cells) / 2

    @cached_property
    def share(self) -> float:
        """The part of the filled cells that are numbers."""
        if self.is_long_text:
            return 0.0
        if self._plain is not None or not self._readings:
            return 1.0
        numbers = sum(self._counts[cell] for cell in self._numbers)
        return numbers / sum(self._counts[cell] for cell in self._readings)

    @cached_property
    def mark(self) -> str | None:
        """The decimal mark, if some cells allow only one."""
        if self._plain is not None:
            return None if self._plain.is_doubtful else self._plain.mark
        votes = Counter(next(iter(n.values)) for n in self._numbers.values() if len(n.values) == 1)
        return votes.most_common(1)[0][0] if votes else None

    def rough_values(self) -> Array:
        """Enough to tell what kind of column it is. A cell that is no number is NaN."""
        if self._plain is not None:
            return self._plain.values
        mark = self.mark or "."
        known = {cell: found.values.get(mark, math.nan) for cell, found in self._numbers.items()}
        return self._for_each_row(known, math.nan, float)

    def labels(self) -> Array:
        """The cells as categories, with None for missing. Among words, "none" is one of them."""
        texts = {}
        for cell in self._counts:
            word = folded(cell)
            is_absent = word in self._also_missing or (is_missing(cell) and word != "none")
            texts[cell] = None if is_absent else tidy_name(cell)
        return self._for_each_row(texts, None, object)

    def _at(self, cell: Cell) -> str:
        line = self.lines[self.cells.index(cell)]
        return f"Row {line} of column '{self.name}' holds {shown(cell)}"

    def fault(self) -> str:
        """Words on the first cell that is no number; empty if there is none."""
        wrong = [] if self._plain is not None else self.wrong_cells()
        if not wrong:
            return ""
        others = sum(self._counts[cell] for cell in wrong) - 1
        more = f" (as {'is' if others == 1 else 'are'} {others} more)" if others else ""
        return (
            f"{self._at(wrong[0])}, which is not a number{more}. Correct it, or pass "
            + keyword("missing", shortened(wrong[0]))
            + " if it marks a missing value."
        )

    def wrong_cells(self) -> list[Cell]:
        """A unit must be in every cell, or it may be a typing error, a flag or another scale."""
        units: Counter[str] = Counter()
        for cell, number in self._numbers.items():
            units[number.unit] += self._counts[cell]
        money = [unit for unit, _ in units.most_common() if re.fullmatch(_CURRENCY, unit)]
        allowed = {"", money[0]} if money else {unit for unit, _ in units.most_common(1)}
        return [
            cell
            for cell, found in self._readings.items()
            if not found
            or (found.unit not in allowed and (found.unit or any(found.values.values())))
        ]

    def values(
        self,
        decimal: str | None,
        elsewhere: Callable[[], str | None],
        delimiter: str | None,
        remarks: Remarks,
    ) -> Array:
        """``elsewhere`` gives the decimal mark that the file's other columns show."""
        plain = self._plain
        if plain is not None and plain.is_doubtful:
            row = int(np.isnan(plain.values).argmin())  # the others are like it
            one = NumberColumn(self.name, [self.cells[row]], [self.lines[row]], ())
            mark = decimal or one._settle(elsewhere, delimiter, remarks)
            values = plain.values if mark == plain.mark else np.round(1000 * plain.values)
        elif plain is not None and (not decimal or plain.mark in (None, decimal)):
            values = plain.values
        else:
            self._require_one_unit()
            self._note_scale(remarks)
            self._doubt_flags(remarks)
            mark = decimal or self.mark or self._settle(elsewhere, delimiter, remarks)
            for cell, found in self._numbers.items():
                if mark not in found.values:
                    raise DataError(
                        f"{self._at(cell)}, but the column's decimal mark is '{mark}'. Write all "
                        "its numbers in one way."
                    )
            if not decimal:
                self._refuse_stray_mark(mark)
            known = {cell: found.values[mark] for cell, found in self._numbers.items()}
            values = self._for_each_row(known, math.nan, float)
            if not isinstance(self.cells, ArrayCells):
                self._doubt_conversion(values, remarks)
        return np.where(np.isin(values, self._sentinels), np.nan, values)

    def _note_scale(self, remarks: Remarks) -> None:
        scaled = next((cell for cell, found in self._numbers.items() if _power(found.unit)), None)
        if scaled is not None:
            unit = self._numbers[scaled].unit
            remarks.notes.append(f"Column '{self.name}' is in {unit} throughout, and stays so.")

    def _doubt_flags(self, remarks: Remarks) -> None:
        if flagged := [cell for cell, found in self._numbers.items() if found.is_flagged]:
            others = sum(self._counts[cell] for cell in flagged) - 1
            more = f", as in {others} more" if others else ""
            remarks.doubts.append(
                f"{self._at(flagged[0])}. Its mark is taken for a footnote's and ignored{more}."
            )

    def _doubt_conversion(self, values: Array, remarks: Remarks) -> None:
        """A spreadsheet set to the other mark converts 1,234 wrongly, and leaves 1,23 as text."""
        is_text = np.array([isinstance(c, str) for c in self.cells])
        sized = np.abs(values) > 0
        texts = np.flatnonzero(is_text & sized)
        typed = np.flatnonzero(~is_text & sized)
        has_marks = any(mark in self.cells[row] for row in texts.tolist() for mark in _STYLES)
        if not (len(typed) and has_marks):
            return
        text_size = np.median(np.log10(np.abs(values[texts])))
        typed_size = np.median(np.log10(np.abs(values[typed])))
        if abs(text_size - typed_size) > 2:
            remarks.doubts.append(
                f"{self._at(self.cells[texts[0]])} as text, read as {values[texts[0]]:g}, but row "
                f"{self.lines[typed[0]]} holds the number {values[typed[0]]:g}. Check that a "
                "spreadsheet did not mistake the decimal mark in some of the cells."
            )

    def _require_one_unit(self) -> None:
        wrong = self.wrong_cells()
        if wrong and (odd := self._numbers.get(wrong[0])):
            usual = next(cell for cell in self._numbers if cell not in set(wrong))
            if self._numbers[usual].unit:
                raise DataError(
                    f"{self._at(wrong[0])}, with {'another' if odd.unit else 'no'} unit, but "
                    f"others are like {shown(usual)}. Write the whole column in one unit."
                )
        if fault := self.fault():
            raise DataError(fault)

    def _refuse_stray_mark(self, mark: str) -> None:
        """A lone 1,234 among numbers like 1.25 is more likely a slip than a thousand times them."""
        sizes = {cell: abs(found.values[mark]) for cell, found in self._numbers.items()}
        grouped = [c for c, found in self._numbers.items() if found.doubtful and _OTHER[mark] in c]
        if self.mark and 0 < len(grouped) < len(sizes) / 4:
            rest = max(sizes[cell] for cell in sizes.keys() - set(grouped))
            if min(sizes[cell] for cell in grouped) > 30 * rest:
                raise DataError(
                    f"{self._at(grouped[0])}, far above the rest if '{_OTHER[mark]}' separates "
                    "thousands. Correct it, or pass " + keyword("decimal", mark) + " if that is so."
                )

    def _settle(
        self, elsewhere: Callable[[], str | None], delimiter: str | None, remarks: Remarks
    ) -> str:
        """The decimal mark of a column in which every mark has three digits after it."""
        doubtful = [cell for cell, found in self._numbers.items() if found.doubtful]
        if not doubtful:
            return "."
        seen = "," if "," in doubtful[0] else "."
        # 987 beside 1.012 suggests thousands, whatever the custom.
        whole = [abs(n.values[seen]) for n in self._numbers.values() if not n.doubtful]
        largest = max(abs(self._numbers[cell].values[seen]) for cell in doubtful)
        like_thousands = bool(whole) and 3 * largest < max(whole) < 1000
        mark = elsewhere()
        if mark and not (like_thousands and mark == seen):
            return mark
        customary = _MARK_BY_DELIMITER.get(delimiter or "")
        if customary is None and seen == ".":
            customary = "."
        either = self._numbers[doubtful[0]].values
        words = f"{self._at(doubtful[0])}, which may mean {either['.']:g} or {either[',']:g}"
        mixed = any(seen not in cell for cell in doubtful)
        if like_thousands:
            is_against_custom = seen == customary
        else:
            is_against_custom = seen == "." and customary == ","
        if customary is None or mixed or is_against_custom:
            raise DataError(
                f"{words}. Pass "
                + keyword("decimal", ".")
                + " for the first, or "
                + keyword("decimal", ",")
                + " for the second."
            )
        if not like_thousands and (seen, delimiter) != (".", ","):
            remarks.doubts.append(
                f"{words}. It was read as {either[customary]:g}; pass "
                + keyword("decimal", _OTHER[customary])
                + " if that is wrong, or "
                + keyword("decimal", customary)
                + " to confirm it."
            )
        return customary
