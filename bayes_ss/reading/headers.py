"""Column names: which row holds them, how they line up with the data, and how they are matched."""

import re
from collections import Counter
from collections.abc import Sequence

from bayes_ss.errors import DataError, listing, suggestion
from bayes_ss.reading.date_forms import is_date
from bayes_ss.reading.grid import (
    COMMENT,
    Cell,
    Grid,
    Remarks,
    Row,
    cell_at,
    folded,
    name_key,
    shown,
    tidy_name,
)
from bayes_ss.reading.numbers import is_number
from bayes_ss.reading.words import PROSE, TOTALS, names_attribute, names_time, words_in

_MOST_HEADER_ROWS = 12
_NAME_ROWS = ("title", "name", "series", "descripcion de la serie")
_NAMING = frozenset({"id", "identifier", "code", "key", "name", "title", "series", "cdid"})
_UNIT = re.compile(
    r"[(\[].*[)\]]|\W+|y{2,4}\W.*|.*\Wy{2,4}|usd|eur|gbp|kg|mm|\d{4} ?= ?100|[ie]n \W+"
    r"|.*\b(units?|thousands?|millions?|percent|unidades|miles|millones)\b.*"
)


def filled(row: Row) -> list[Cell]:
    return [cell for cell in row if cell != ""]


def best_header(grid: Grid, first: int, key: int, dated: bool) -> int | None:
    """Of the rows just above the data, the one that names the most columns.

    Rows of units, of group names and of export details lose to it. Prose is never one.
    """
    body = grid.rows[first : first + 50]
    lowest = max(0, first - _MOST_HEADER_ROWS)
    used = {j for row in body for j, cell in enumerate(row) if cell != ""}

    def label_of(i: int) -> Cell:
        return cell_at(grid.rows[i], key)

    def is_prose(i: int) -> bool:
        row = grid.rows[i]
        has_prose = len(PROSE.intersection(map(folded, row))) > 2
        is_long = grid.delimiter == " " and len(row) > len(used)
        is_sentence = is_long and (has_prose or not names_time(label_of(i)))
        return is_sentence or str(row[0]).startswith(COMMENT)

    def is_detail(i: int) -> bool:
        """A label and its value, as "Unit, USD", in place of a name for the dates."""
        label = label_of(i)
        if not dated or names_time(label) or _NAMING.intersection(words_in(label)):
            return False
        if names_attribute(label) or (str(label).endswith(":") and len(filled(grid.rows[i])) > 1):
            return True
        # Below names with a blank corner, the rows with labels are a list of details.
        top = max((k for k in range(lowest, i) if label_of(k) == ""), default=None)
        return label != "" and top is not None and first - top > 2 and is_list_below(top)

    def is_list_below(top: int) -> bool:
        rows = grid.rows[top + 1 : first]
        is_unbroken = grid.lines[first - 1] - grid.lines[top] == len(rows)
        has_details = any(
            names_attribute(cell_at(row, key)) or any(map(is_number, row)) for row in rows
        )
        return is_unbroken and has_details and len(filled(grid.rows[top])) >= len(used) - 1

    def follows_names(i: int) -> bool:
        above = filled(grid.rows[i - 1]) if i else []
        return len(above) >= len(filled(grid.rows[i])) and not any(map(is_number, above))

    def is_units(i: int, names: list[Cell]) -> bool:
        if not follows_names(i) or (names_time(label_of(i)) and not names_time(label_of(i - 1))):
            return False
        return all(_UNIT.fullmatch(folded(cell)) for cell in names)

    def rank(i: int) -> tuple[bool, float, bool, bool, int, int]:
        row = grid.rows[i]
        label = label_of(i)
        cells = [cell for j, cell in enumerate(row) if j in used and j != key and cell != ""]
        names = [cell for cell in cells if not is_date(cell)]
        wordy = [cell for cell in names if not is_number(cell)]
        total = not wordy and bool(TOTALS.intersection(words_in(label)))
        telling = names_time(label) or folded(label) in _NAME_ROWS
        beside = grid.lines[first - 1] - grid.lines[i] == first - 1 - i
        if names and not wordy and follows_names(i):  # it may be a row of data with a bad date
            telling &= str(label).isalpha() and not names_time(label_of(i - 1))
        count = len(names) if telling else len(set(wordy))
        if is_units(i, names):
            count = 0
        return (
            not total and (bool(cells) or len(filled(row)) > 1 or len(used) == 1),
            count if beside or telling else min(count, 1) / 2,
            telling,
            label != "",
            0 if label != "" else len(filled(row)),
            i,
        )

    rows = [i for i in range(lowest, first) if not (is_prose(i) or is_detail(i))]
    best = max(rows, key=rank, default=None)
    return best if best is not None and rank(best)[0] else None


def column_names(grid: Grid, header: int, first: int) -> list[str]:
    """Blank and repeated names are completed from the header's other rows, as merged cells need."""
    names = [tidy_name(cell) for cell in grid.rows[header]]
    if names_time(uncommented := names[0].lstrip("#%! ")):
        names[0] = uncommented
    for other in (header - 1, *range(header + 1, first)):
        if other < 0 or abs(grid.lines[other] - grid.lines[header]) != abs(other - header):
            continue
        if str(grid.rows[other][0]).startswith((COMMENT, "# ")):
            continue
        if grid.delimiter == " " and len(grid.rows[other]) > len(grid.rows[first]):
            continue  # a sentence
        row = [tidy_name(cell) for cell in grid.rows[other]]
        names += [""] * (len(row) - len(names))
        counts = Counter(names)
        group = ""
        for j, name in enumerate(names):
            own = row[j] if j < len(row) else ""
            group = own or group
            if not name and (len(filled(row)) > 1 or names_time(own)):
                names[j] = own
            elif other > header and len(filled(row)) == 1 and folded(own) == "date":
                names[j] = own  # pandas gives the name of the index a row of its own
            elif name and counts[name] > 1 and len(filled(row)) > 1:
                names[j] = (f"{group} {name}" if other < header else f"{name} {own}").strip()
    return names


def require_aligned(
    names: list[str],
    width: int,
    rows: list[Row],
    lines: list[int],
    delimiter: str,
    remarks: Remarks,
) -> list[str]:
    """Refuse rows of text whose cells have slipped, as an unquoted 1,234 makes them."""
    numbered = all(len(row) == width + 1 and row[0] == str(i) for i, row in enumerate(rows, 1))
    if numbered and (is_date(rows[0][1]) or delimiter != ","):
        return ["", *names]  # R gives its row numbers no place in the header
    named = max((j + 1 for j, name in enumerate(names) if name), default=0)
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    if delimiter == " " and usual == width + 1 and not any(map(names_time, names)):
        return require_aligned(["", *names[:width]], usual, rows, lines, delimiter, remarks)
    for row, line in zip(rows, lines, strict=True):
        extra = filled(row[named:]) if len(row) > min(width, max(usual, named)) else []
        slipped = len(row) > max(width, usual) and named > 2 and delimiter != " "
        if slipped or any(re.match(r"[-\d]", cell) for cell in extra):
            raise DataError(
                f"Row {line} has {len(row)} cells, but the header has "
                f"{width if len(row) > width else named}. If a cell holds {delimiter!r}, put it "
                "in quotation marks, or save the file with another separator."
            )
    if short := [line for row, line in zip(rows, lines, strict=True) if len(row) < named <= usual]:
        remarks.doubts.append(
            f"There are fewer cells than names in row {listing(short, quote=False)}. The last "
            "ones were taken as missing; check that the file is whole."
        )
    return names


def find_column(name: str, names: Sequence[str]) -> int:
    """The position of a name, in any case and spacing unless that leaves a choice."""
    if names.count(name) == 1:
        return names.index(name)
    for form in (tidy_name, lambda text: tidy_name(text).casefold(), name_key):
        found = [j for j, own in enumerate(names) if form(own) == form(name)]
        if len(found) > 1:
            raise DataError(f"There are {len(found)} columns named {shown(name)}. Rename them.")
        if found:
            return found[0]
    raise DataError(f"There is no column {shown(name)}. {suggestion(name, names)}")
