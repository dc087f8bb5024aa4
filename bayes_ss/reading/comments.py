"""Comments above a table of text. One may be the header, and the others are prose."""

import itertools
import re
from collections import Counter

from bayes_ss.reading.date_forms import is_date
from bayes_ss.reading.grid import COMMENT, Grid, Row, name_key
from bayes_ss.reading.numbers import is_number
from bayes_ss.reading.words import PROSE, SHORT_PARTS, names_time, words_in

_MARK = re.compile(r"^(#(?!N/?A\b|[A-Z/0]+[!?])|%|//|!)[#%!]*")


def _is_comment(row: Row, delimiter: str | None) -> bool:
    """The mark may also begin a name, as in "# of sales", or an id, as in #1."""
    if not _MARK.match(row[0]):
        return False
    if delimiter == " ":
        return True
    is_header = any(names_time(cell) and len(words_in(cell)) == 1 for cell in row[1:])
    is_data = any(map(is_date, row[1:])) and any(map(is_number, row[1:]))
    return not (len(words_in(row[0])) < 3 and ":" not in row[0] and (is_header or is_data))


def _could_name(row: Row, width: int, is_last: bool, delimiter: str | None) -> bool:
    """Whether a comment has a name for each column. Split at spaces, any sentence might."""
    names = [_MARK.sub("", row[0], count=1).strip(), *row[1:]]
    if delimiter != " " and names_time(names[0]) and len(words_in(names[0])) < 3:
        return len(names) >= width or is_last
    words = [words_in(name) for name in names]
    is_prose = any(len(own) > 3 or not PROSE.isdisjoint(own) for own in words)
    is_punctuated = any(":" in name for name in names) or names[-1].endswith(".")
    is_telling = is_last or names_time(names[0]) or name_key(names[0]) in SHORT_PARTS["year"]
    return len(names) == width and is_telling and not (is_prose or is_punctuated)


def _is_mostly_figures(row: Row) -> bool:
    return sum(is_number(cell) or is_date(cell) for cell in row) > len(row) / 3


def _is_sentence(row: Row, width: int) -> bool:
    """Whether a line that was split at its spaces is prose with some numbers, and not data."""
    words = sum(bool(words_in(cell)) and not is_number(cell) for cell in row)
    return len(row) != width and words > 2 and any(map(is_number, row))


def join_comments(grid: Grid, header_row: int | None) -> None:
    """Make one cell of each comment above the data, but for the first that could be a header."""
    rows = grid.rows
    plain = (row for row in rows if not _is_comment(row, grid.delimiter))
    widths = Counter(len(row) for row in itertools.islice(plain, 300) if _is_mostly_figures(row))
    width = max(widths, key=widths.__getitem__, default=0)
    comments = []
    worded = []
    for i, row in enumerate(rows):
        if _is_comment(row, grid.delimiter) or (grid.delimiter == " " and _is_sentence(row, width)):
            comments.append(i)
        elif _is_mostly_figures(row):
            break
        if any(map(words_in, row)):
            worded.append(i)
    headers = (i for i in comments if _could_name(rows[i], width, i == worded[-1], grid.delimiter))
    header = next(headers, None) if worded else None
    for i in comments:
        if i != header and grid.lines[i] != header_row:
            text = _MARK.sub("", str(grid.delimiter).join(rows[i]), count=1)
            rows[i] = [COMMENT + text.strip()]
