"""Numbers such as -999 that stand for a missing value.

A code is a column's least or greatest value, is written in a telling way, and lies apart from the
rest. One that could also be a measurement, as -9.9 or a single 999, stays and is doubted.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Literal

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import listing
from bayes_ss.messages import keyword
from bayes_ss.reading.grid import KEEP_CODES, Remarks, folded

_SPEAKS_OF_MISSING = re.compile(
    r"missing|no[ _]?data|fill[ _]?value|not available|unavailable|undefined|fehl|manquant"
    r"|faltante|sin dato|ausente|mancant|ontbre|пропус|нет данных"
)
_STATED_CODE = re.compile(r"(?<![\w.-])(-\d+(?:\.\d+)?|99+(?:\.\d+)?)(?![\w%-])")
_NINES = re.compile(r"(0\.)?9[9.]*|999+0+")
_OTHER_REPEATS = re.compile(r"([678])\1\1[\d.]*|[678]999+")
_LIMITS_OF_TYPES = (2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31)
_FILL_SIZE = 1e20  # netCDF and Fortran fill with numbers from here up

Verdict = Literal["stated", "code", "doubtful", "value"]


def stated_codes(lines: Iterable[str]) -> frozenset[float]:
    """The codes that the text around a table names, as in "missing values are -999"."""
    telling = [line for line in lines if _SPEAKS_OF_MISSING.search(folded(line))]
    return frozenset(float(code) for line in telling for code in _STATED_CODE.findall(line))


def _length_as_code(value: float) -> int:
    """How many digits make it look like a code; zero if it does not."""
    text = f"{abs(value):.7g}" if value % 1 else f"{abs(value):.0f}"
    if abs(value) >= _FILL_SIZE or abs(value) in _LIMITS_OF_TYPES:
        return 5
    if _NINES.fullmatch(text):
        return text.count("9")
    return 3 if value < 0 and _OTHER_REPEATS.fullmatch(text) and len(set(text) - {"."}) < 3 else 0


def _judge_negative(code: float, count: int, rest: Array) -> Verdict:
    length = _length_as_code(code)
    if len(rest) == 0:
        return "code" if length > 2 else "value"
    low = rest.min()
    spread = rest.max() - low
    if code == -1:
        least = rest[rest > 0].min(initial=np.inf)
        is_piled = count > 2 * max(1, int((rest == least).sum()))
        is_far = low > 20 and low > spread / 4
        return "doubtful" if is_far or (low >= 0 and spread > 20 and is_piled) else "value"
    is_alone_below_zero = low >= 0 or code < 10 * low
    if low - code <= spread and not is_alone_below_zero:
        return "value"
    if code <= -99 or (count > 1 and length > 1):
        return "code"
    return "doubtful" if count > 1 or length > 2 or low > max(20, spread / 4) else "value"


def _judge_positive(code: float, count: int, rest: Array) -> Verdict:
    length = _length_as_code(code)
    if len(rest) == 0 or length < 2 or code < 2.5 * np.abs(rest).max():
        return "value"
    is_varied = len(np.unique(rest[:10_000])) > 5  # unlike a list of prices
    if is_varied and (count > 1 or code > 9000):
        return "code"
    return "doubtful" if is_varied else "value"


def _judge_zero(values: Array) -> Verdict:
    """A spreadsheet's sums show zero for the periods still to come, at one end of the column."""
    known = values[~np.isnan(values)]
    rest = known[known != 0]
    is_at_one_end = np.count_nonzero(np.diff(known == 0)) == 1
    is_apart = len(rest) > 5 and rest.min() > np.ptp(rest) / 2 > 0
    return "doubtful" if is_at_one_end and is_apart else "value"


def _judge(code: float, values: Array, stated: Collection[float]) -> Verdict:
    if code in stated:
        return "stated"
    if code == 0:
        return _judge_zero(values)
    if not _length_as_code(code) and code != -1:
        return "value"
    is_code = values == code
    rest = values[~(is_code | np.isnan(values))]
    # A second code, as -888 beside -999, must not hide the first.
    while len(rest) and rest.min() <= -99 and _length_as_code(rest.min()):
        rest = rest[rest != rest.min()]
    while len(rest) and rest.max() >= 999 and _length_as_code(rest.max()):
        rest = rest[rest != rest.max()]
    judge = _judge_negative if code < 0 else _judge_positive
    return judge(code, int(is_code.sum()), rest)


def _tell(verdict: Verdict, code: float, name: str, lines: list[int], remarks: Remarks) -> None:
    number = f"{code:.10g}"
    rows = "rows" if len(set(lines)) > 1 else "row"
    where = f"Column '{name}' holds {number} in {rows} {listing(dict.fromkeys(lines), 3, False)}"
    if verdict == "doubtful":
        remarks.doubts.append(
            f"{where}, apart from its other values. Pass "
            + keyword("missing", number)
            + " if that marks a missing value, or "
            + keyword("missing", KEEP_CODES)
            + " if it does not."
        )
        return
    taken = "That value is" if len(lines) == 1 else f"These {len(lines)} values are"
    if verdict == "stated":
        remarks.notes.append(f"{where}. {taken} read as missing, as the file says.")
        return
    remarks.doubts.append(
        f"{where}. {taken} read as missing. Pass "
        + keyword("missing", number)
        + " to confirm it, or "
        + keyword("missing", KEEP_CODES)
        + " to keep such numbers."
    )


def without_codes(
    values: Array, name: str, lines: Sequence[int], stated: Collection[float], remarks: Remarks
) -> Array:
    """With NaN in place of the codes."""
    for extreme in (np.fmin, np.fmax):
        while not np.isnan(code := float(extreme.reduce(values))):
            verdict = _judge(code, values, stated)
            if verdict != "value":
                rows = np.flatnonzero(values == code).tolist()
                _tell(verdict, code, name, [lines[row] for row in rows], remarks)
            if verdict in ("value", "doubtful"):
                break
            values = np.where(values == code, np.nan, values)
    return values
