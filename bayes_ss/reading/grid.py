"""What the steps of reading share: the options, the limits and a grid of raw cells."""

import codecs
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from bayes_ss.errors import DataError, ModelError, choice, whole_number
from bayes_ss.messages import keyword

MOST_BYTES = 200_000_000
MOST_CELLS = 20_000_000
FREQUENCIES = ("day", "week", "month", "quarter", "half", "year")
KEEP_CODES = "blank"  # as a mark of a missing value, it says that no number is one
COMMENT = "#\0"  # starts a row that is known to be one. No file holds it

Cell = Any  # trimmed text, which is empty for a blank; or a number, date or time from a typed file
Row = list[Cell]

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class NoTableError(DataError):
    """There is no table at all, as on the cover sheet of a workbook."""


class AmbiguousOrderError(DataError):
    """The dates can be read in each of ``orders``."""

    orders: tuple[str, ...] = ()


@dataclass
class Options:
    """The arguments of ``read_series`` that say how a file is written."""

    date_column: Any = None
    date_order: str | None = None
    date_format: str | None = None
    decimal: str | None = None
    missing: Any = None
    delimiter: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    sheet: str | int | None = None
    frequency: str | None = None
    year_start: int | None = None

    def __post_init__(self) -> None:
        self.date_column = as_names(self.date_column)
        self.missing = as_names(self.missing)
        choice(self.date_order, "date_order", [None, "dmy", "mdy", "ymd"])
        choice(self.decimal, "decimal", [None, ".", ","])
        choice(self.frequency, "frequency", [None, *FREQUENCIES])
        if self.year_start is not None and whole_number(self.year_start, "year_start") > 12:
            raise ModelError(f"year_start must be a month from 1 to 12, not {self.year_start}.")
        if self.header_row is not None:
            self.header_row = whole_number(self.header_row, "header_row", 0)
        if self.date_format is not None and "%" not in str(self.date_format):
            raise ModelError(
                f"{self.date_format!r} is not a date format. Write one with the codes of "
                "strptime, as in " + keyword("date_format", "%d/%m/%Y") + "."
            )
        if self.delimiter is not None:
            self.delimiter = _DELIMITER_NAMES.get(str(self.delimiter), str(self.delimiter))
            if len(self.delimiter) != 1 or self.delimiter in '"\r\n':
                raise ModelError(
                    f"{self.delimiter!r} cannot separate cells. Give one character, as in "
                    + keyword("delimiter", ";")
                    + ", or "
                    + keyword("delimiter", "tab")
                    + "."
                )
        if self.encoding is not None:
            try:
                self.encoding = codecs.lookup(self.encoding).name
                "".encode(self.encoding)  # some codecs, such as base64, are not for text
            except (LookupError, TypeError, ValueError):
                raise ModelError(
                    f"There is no text encoding {self.encoding!r}. Give one such as "
                    + keyword("encoding", "cp1251")
                    + "."
                ) from None


@dataclass
class Remarks:
    """What was decided on the way. A doubt is a decision that could be wrong."""

    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    date_order: str | None = None  # of day and month, if it was given or the dates showed it
    sheet: str | None = None  # if the workbook has several


@dataclass
class Grid:
    """The rows that are not blank, each with the number that an editor shows for it."""

    rows: list[Row]
    lines: list[int]
    delimiter: str | None = None  # None unless the cells were split from text
    sheet: str | None = None
    named: bool = False  # the first row is known to hold the names


def cell_at(row: Row, column: int) -> Cell:
    return row[column] if column < len(row) else ""


def as_names(value: Any) -> list[str]:
    if value is None:
        return []
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [str(item) for item in value]
    return [str(value)]


def tidy_name(cell: Cell) -> str:
    """A name on one line, with single spaces and no control characters."""
    text = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
    words = unicodedata.normalize("NFC", text).split()
    return "".join(c for c in " ".join(words) if unicodedata.category(c) not in ("Cc", "Cf"))


def folded(cell: Cell) -> str:
    """Text for comparing: in one case and width, with no accents."""
    text = str(cell)
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    kept = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    return unicodedata.normalize("NFC", kept)


def name_key(cell: Cell) -> str:
    """Equal for names that differ only in case, accents, spaces and underscores."""
    return "".join(folded(tidy_name(cell)).replace("_", " ").split())


def shortened(cell: Cell) -> str:
    text = tidy_name(cell)
    return text if len(text) <= 40 else text[:37] + "..."


def shown(cell: Cell) -> str:
    return f"'{shortened(cell)}'"


def require_bytes(count: int, state: str = "") -> None:
    if count > MOST_BYTES:
        raise DataError(
            f"The file is over the limit of {MOST_BYTES // 10**6} MB{state}. Save only the rows "
            "and columns that you need."
        )


def require_cells(count: int) -> None:
    if count > MOST_CELLS:
        raise DataError(
            f"The file is over the limit of {MOST_CELLS:,} cells. Save only the rows and columns "
            "that you need."
        )
