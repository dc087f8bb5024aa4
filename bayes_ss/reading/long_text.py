"""Long text files. The table is found from both ends of the file, and Arrow splits its rows."""

from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from bayes_ss.errors import DataError
from bayes_ss.reading.across import date_row
from bayes_ss.reading.cells import from_texts
from bayes_ss.reading.grid import Options, Remarks, require_cells
from bayes_ss.reading.layout import TableLayout, find_layout
from bayes_ss.reading.text import split_text
from bayes_ss.reading.words import TOTALS, words_in

_END_LINES = 500  # at each end
_SHORTEST = 5000  # lines


def _after_lines(text: str, count: int) -> int:
    """Where the text goes on after its first lines."""
    place = 0
    for _ in range(count):
        place = text.index("\n", place) + 1
    return place


def _before_lines(text: str, count: int) -> int:
    """The line break in front of the last lines of the text."""
    place = len(text)
    for _ in range(count):
        place = text.rindex("\n", 0, place)
    return place


def _layout_of_ends(
    text: str, line_count: int, options: Options, remarks: Remarks
) -> TableLayout | None:
    """None unless its rows run unbroken from within one end to within the other."""
    head = text[: _after_lines(text, _END_LINES)]
    tail = text[_before_lines(text, _END_LINES) + 1 :]
    left_out = line_count - 2 * _END_LINES
    try:
        grid = split_text(head + tail, options)
        grid.lines = [line + left_out * (line > _END_LINES) for line in grid.lines]
        if date_row(grid, options):
            return None
        layout = find_layout(grid, options, remarks)
    except DataError:  # reading every row gives the right words
        return None
    lines = layout.lines
    spans_the_gap = lines[0] <= _END_LINES < lines[-1]
    is_unbroken = lines[-1] - lines[0] + 1 == len(lines) + left_out
    return layout if spans_the_gap and is_unbroken else None


def _split_by_arrow(body: bytes, delimiter: str) -> list[pa.ChunkedArray] | None:
    """None if the rows differ in length."""
    reading = csv.ReadOptions(use_threads=False, autogenerate_column_names=True)
    parsing = csv.ParseOptions(delimiter=delimiter)
    width = body.count(delimiter.encode(), 0, body.index(b"\n")) + 1
    as_text = csv.ConvertOptions(column_types={f"f{j}": pa.string() for j in range(width)})
    try:
        table = csv.read_csv(pa.BufferReader(body), reading, parsing, as_text)
    except pa.ArrowInvalid:
        return None
    return list(table.columns)


def _are_all_data(columns: Sequence[pa.ChunkedArray], key: int) -> bool:
    """Whether no row is a comment, a total, a repeated header or otherwise without its key."""
    if pc.any(pc.starts_with(columns[0], "#")).as_py():
        return False
    keys = columns[key]
    letters = pc.ascii_trim(keys, "0123456789-+/.,: TZ")
    wordy = pc.not_equal(letters, "")
    if pc.any(pc.equal(pc.utf8_trim_whitespace(keys), "")).as_py():
        return False
    if not pc.any(wordy).as_py():
        return True
    words = pc.unique(pc.replace_substring_regex(keys.filter(wordy), r"\d+", "0")).to_pylist()
    return all("0" in text and TOTALS.isdisjoint(words_in(text)) for text in words)


def long_layout(text: str, options: Options, remarks: Remarks) -> TableLayout | None:
    """None if the text is short, or if its rows must be looked at one by one."""
    line_count = text.count("\n") + 1
    if line_count < _SHORTEST or "\0" in text:
        return None
    found = Remarks()
    ends = _layout_of_ends(text, line_count, options, found)
    if ends is None or not ends.delimiter or not "\t" <= ends.delimiter <= "~":
        return None
    quotes_differ = '"' in text and ('="' in text or ends.delimiter + ' "' in text)
    if ends.delimiter == " " or quotes_differ:
        return None
    lines = range(ends.lines[0], ends.lines[-1] + 1)
    require_cells(len(lines) * len(ends.columns))
    start = _after_lines(text, lines[0] - 1)
    stop = _before_lines(text, line_count - lines[-1])
    columns = _split_by_arrow(text[start:stop].encode(), ends.delimiter)
    if columns is None or len(columns) != len(ends.columns) or len(columns[0]) != len(lines):
        return None
    if not _are_all_data(columns, ends.key):
        return None
    remarks.notes += found.notes
    remarks.doubts += found.doubts
    return replace(ends, columns=list(map(from_texts, columns)), lines=lines)
