"""Delimited text: its separator and its cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

from bayes_ss.errors import DataError
from bayes_ss.reading.comments import join_comments
from bayes_ss.reading.date_forms import SPACED_MONTH, is_date
from bayes_ss.reading.grid import Grid, Options, Row, require_cells
from bayes_ss.reading.numbers import is_missing, is_number

_DELIMITERS = "\t;|,"  # the first wins a tie; spaces are a last resort
_SAMPLE_LINES = 300


def _split(text: str, delimiter: str) -> Iterator[tuple[int, Row]]:
    """Each row with the line that it starts on."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line:
                _refuse_swallowed_rows(row, delimiter, line)
            yield line, [cell.strip() for cell in row]
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"Row {line} has a cell too long to be data, or an unclosed quotation mark. Correct it."
        ) from None


def _refuse_swallowed_rows(row: Row, delimiter: str, line: int) -> None:
    for inner in (text for cell in row for text in cell.split("\n")[1:]):
        cells = [cell.strip(' "') for cell in inner.split(delimiter)]
        if delimiter != " " and sum(is_date(cell) or is_number(cell) for cell in cells) > 1:
            raise DataError(
                f"Row {line} opens a quotation mark that runs over the rows below it. Close it or "
                "delete it."
            )


def _is_one_cell(line: str) -> bool:
    """Alone on its line, 2019 10 is a year and its value."""
    return is_number(line) or (is_date(line) and not SPACED_MONTH.fullmatch(line))


def _delimiter(text: str) -> str:
    """The separator that leaves the most of the text in cells that are dates and numbers.

    ``csv.Sniffer`` counts characters, which titles and decimal commas mislead.
    """
    lines = text[:500_000].split("\n")
    uncommented = [line for line in lines if not line.startswith(("# ", "% "))]
    lines = (uncommented if len(uncommented) > 2 else lines)[:_SAMPLE_LINES]

    def score(delimiter: str) -> tuple[int, int]:
        rows = [next(csv.reader([line[:20_000]], delimiter=delimiter), []) for line in lines]
        cells = (cell.strip(' \t"') for row in rows if len(row) > 1 for cell in row[:30])
        known = (cell for cell in cells if is_number(cell) or is_date(cell) or is_missing(cell))
        return sum(map(len, known)), sum(len(row) > 1 for row in rows)

    filled = [line.strip() for line in lines if line.strip()]
    single = [_is_one_cell(line) for line in filled]
    whole = sum(single) > len(filled) / 2
    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__) if any(map(any, scores.values())) else ","
    splits = scores[best][1] / max(len(filled), 1)
    # Commas in every row but the header may be decimal marks.
    if whole and best == ",":
        above = filled[: single.index(True)]
        if above and "," not in above[-1] and sum(map(is_number, filled)) > len(filled) / 2:
            return ";"  # one column, with decimal commas
    if whole or not filled or splits == 1 or (splits > 0.5 and best != ","):
        return best
    return " " if score(" ")[0] > 1.3 * scores[best][0] else best


def tidied(text: str) -> str:
    """With one kind of line break, and no marks of a file's start or end."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a\0")


def split_text(text: str, options: Options) -> Grid:
    start = text[:2000].lstrip().lower()
    if re.match(r"<(!doctype|\?xml|html|table|meta|head)|\[\s*[\[{]|\{\s*\"", start):
        kind = "a web page or XML" if start[0] == "<" else "JSON"
        raise DataError(f"The file is {kind}, not a table. Save its data as CSV or .xlsx.")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(f"Row {line} holds zero bytes, so the file is damaged. Export it again.")
    declared = re.match(r'"?sep=(.)"?[,;]*(?=\n)', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() :]
    if "```" in text:  # the fences of Markdown
        text = re.sub(r"(?m)^```\w*$", "", text)
    delimiter = options.delimiter or (declared[1] if declared else _delimiter(text))
    if delimiter == " ":
        text = re.sub(r"(?m)^ *[#%] *| +$", lambda found: found[0].strip(), text)
    if '="' in text:  # ="007" keeps a spreadsheet from converting a cell
        text = re.sub(r'(?<![^\n,;\t])=("[^"\n]*")', r"\1", text)
    require_cells(text.count(delimiter) + text.count("\n"))
    grid = Grid([], [], delimiter)
    for line, row in _split(text, delimiter):
        if any(row):
            grid.rows.append(row)
            grid.lines.append(line)
    join_comments(grid, options.header_row)
    return grid


def unpacked(grid: Grid, options: Options) -> Grid:
    """Split the rows that a spreadsheet, expecting another separator, left whole in one cell."""
    sample = grid.rows[:_SAMPLE_LINES]
    if not sample or any(cell != "" for row in grid.rows for cell in row[1:]):
        return grid
    texts = [row[0] for row in sample if isinstance(row[0], str) and not is_number(row[0])]
    if sum(bool(re.search(r"\d\"?[,;\t]", text)) for text in texts) <= len(sample) / 2:
        return grid
    steps = (after - before for before, after in itertools.pairwise([1, *grid.lines]))
    text = "".join("\n" * step + str(row[0]) for step, row in zip(steps, grid.rows, strict=True))
    split = split_text(tidied(text), options)
    split.sheet = grid.sheet
    return split
