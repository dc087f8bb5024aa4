"""What one cell may mean as a date. Only the whole column can choose among its meanings."""

import datetime
import re
from functools import lru_cache
from typing import NamedTuple

from bayes_ss.reading.grid import Cell, folded, tidy_name
from bayes_ss.reading.words import FILLERS, ROMAN, SPANS, WEEKDAYS, foreign_weekdays, month_number

ANY_ORDER = "any"
OF_A_SPLIT_YEAR = "split"  # a part of a year such as 2018/19, dated as if that began in January
ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?", re.ASCII)
SPACED_MONTH = re.compile(r"(1[89]|20)\d\d (0[1-9]|1[0-2])")
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "cet": 1, "cest": 2}
_ZONE_HOURS |= {"eet": 2, "eest": 3, "msk": 3, "jst": 9, "aest": 10, "aedt": 11}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6}
_ZONE_HOURS |= {"pst": -8, "pdt": -7, "nzst": 12, "nzdt": 13}
_CLOCK = (
    r"(?P<hour>\d{1,2})(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?|(?= ?[ap]))"
    rf" ?(?:(?P<half>[ap])\.? ?m\.?)? ?(?P<zone>{'|'.join(_ZONE_HOURS)})?"
    r" ?(?P<offset>[-+][01]\d(?::?[0-5]\d)?)?"
)
_TIME_AT_END = re.compile(rf"(?:(?<=\d)t|,? |_|^){_CLOCK}$")
_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_DATE_CHARACTERS = re.compile(r"[\w\s.,:/'\u2019\u2010-\u2015-]+")
_FLAG = re.compile(
    r"(?<=\w) ?(?:\*{1,3}|[(\[](?:[aepr]|prov|prel)\.?[)\]])$|(?<=\d{4}) [pe]$", re.IGNORECASE
)
_RESPELLINGS = {
    r"(?<=\d)(?:\.?o|-?\u0438)\b": " ",  # the endings of Spanish and Russian ordinals
    r"(?<![^\W\d])([tq])(i{1,3}|iv)\b": r"\1 \2",  # 2020TIII
    r"^(\d{4})mm(\d\d)$": r"\1m\2",  # Statistics Netherlands' months and years
    r"^(\d{4})jj00$": r"\1",
    r"^(?:w/[ce]|week (?:beginning|commencing|starting|ending|ended|of))\b": "",
    r"(?<=[a-z]) to (?=[a-z])": "-",
}
_RANGE = re.compile(r"(.*\d{4}.*?)(?: [-\u2013] | to |/(?=\d{4}-))(.*\d{4}.*)")
_SPLIT_YEAR = re.compile(r"(?<!\d)(\d\d|\d{4})[-/\u2013](\d\d|\d{4})(?!\d)")
_WEEK = re.compile(r"([12]\d{3})\W?W(\d\d?)", re.IGNORECASE)
_MONTHS_IN = {"quarter": 3, "half": 6, "month": 1}
Day = tuple[int, int, int]  # a year below 100 still lacks its century


class Form(NamedTuple):
    span: str  # "day", "week", "month", "quarter", "half" or "year"
    meanings: dict[str, Day]  # by the order that gives each


class TimeOfDay(NamedTuple):
    seconds: float = 0
    zone: str = ""


def unflagged(cell: Cell) -> Cell:
    """A date without the mark of a provisional or revised figure, as in 2020* or 2020 (p)."""
    return _FLAG.sub("", cell) if isinstance(cell, str) and not cell[-1:].isdigit() else cell


def with_dutch_quarters(cells: list[Cell]) -> list[Cell]:
    """KW is a week in German, but a quarter in Dutch, as it must be if it never passes 4."""
    marked = {cell for cell in cells if isinstance(cell, str) and "KW" in cell}
    if len(marked) > 4 and all(re.fullmatch(r"\d{4} ?KW0?[1-4]", cell) for cell in marked):
        return [cell.replace("KW", "Q") if cell in marked else cell for cell in cells]
    return cells


def range_start(cell: Cell) -> Cell:
    """Of a span written as two whole dates, as in 2020-01-05 - 2020-01-11, the first."""
    found = _RANGE.fullmatch(cell) if isinstance(cell, str) else None
    return found[1] if found and is_date(found[1]) and is_date(found[2]) else cell


def with_other_weeks(cells: list[Cell]) -> tuple[list[Cell], str]:
    """Numbered weeks as their first days if they cannot be ISO's, and words on how they count."""
    found = [_WEEK.fullmatch(str(cell)) for cell in cells]
    weeks = [(int(week[1]), int(week[2])) for week in found if week]
    if len(weeks) < len(cells) or all(_numbered_span("week", *week) for week in weeks):
        return cells, ""
    least = min(number for _, number in weeks)
    if max(number for _, number in weeks) - min(least, 1) > 53:
        return cells, ""
    last_years = sorted({year for year, _ in weeks})[:-1]
    long_years = [year for year, number in weeks if number == 53]
    if least > 0 and all(_cdc_week(year, 53) < _cdc_week(year + 1, 1) for year in long_years):
        return [str(_cdc_week(*week)) for week in weeks], "from Sunday, as the US CDC counts them"
    if least > 0 and not set(last_years) <= set(long_years):
        return cells, ""
    days = [
        datetime.date(year, 1, 1) + datetime.timedelta(weeks=number - min(least, 1))
        for year, number in weeks
    ]
    if any(day.year != year for day, (year, _) in zip(days, weeks, strict=True)):
        return cells, ""
    return list(map(str, days)), "from 1 January"


def _cdc_week(year: int, number: int) -> datetime.date:
    """Its Sunday. The first week is the one that holds 4 January."""
    fourth = datetime.date(year, 1, 4)
    return fourth + datetime.timedelta(weeks=number - 1, days=-(fourth.isoweekday() % 7))


def split_time(text: str) -> tuple[str, TimeOfDay | None]:
    """The text before a time of day, and that time."""
    text = " ".join(folded(text).split())
    if not (found := _TIME_AT_END.search(text)) or not (found["minute"] or found["half"]):
        return text, None
    hour = int(found["hour"])
    if hour > (12 if found["half"] else 24):
        return text, None
    if found["half"]:
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    minute = int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    offset = found["offset"] or (f"{_ZONE_HOURS[found['zone']]:+03}" if found["zone"] else "")
    offset = offset.replace(":", "")
    zone = f"{offset[:3]}:{offset[3:] or '00'}" if offset else ""
    return text[: found.start()], TimeOfDay(3600 * hour + 60 * minute + second, zone)


def _shape(text: str) -> tuple[str, list[int], str] | None:
    """A letter for each token, the tokens' values, and the span that a word names.

    Y is a year in full, n a short number, M a month's name and S the name of a span.
    """
    shape = ""
    values = []
    span = ""
    for pattern, spelling in _RESPELLINGS.items():
        text = re.sub(pattern, spelling, text)
    for token in _TOKEN.findall(text):
        token = ROMAN.get(token, token)
        if token.isdecimal():
            if len(token) not in (1, 2, 4) or (len(token) == 4 and int(token) < 100):
                return None
            shape += "Y" if len(token) == 4 else "n"
            values.append(int(token))
        elif named := next((name for name, words in SPANS.items() if token in words), None):
            shape += "S"
            span = named
        elif token in WEEKDAYS or token in FILLERS or token == "fy":
            continue
        elif month := month_number(token):
            shape += "M"
            values.append(month)
        elif token not in foreign_weekdays():
            return None
    return shape, values, span


def _numbered_span(span: str, year: int, number: int) -> Form | None:
    if span != "week":
        return Form(span, {ANY_ORDER: (year, (number - 1) * _MONTHS_IN[span] + 1, 1)})
    try:
        monday = datetime.date.fromisocalendar(year, number, 1)
    except ValueError:
        return None
    return Form(span, {ANY_ORDER: (monday.year, monday.month, monday.day)}) if year > 99 else None


def _year_and_number(year: int, number: int) -> Form:
    meanings = {
        "month": (year, number, 1),
        "quarter": (year, 3 * number - 2, 1),
    }
    if week := _numbered_span("week", year, number):
        meanings["week"] = week.meanings[ANY_ORDER]
    if number == (year + 1) % 100:
        meanings["fiscal"] = (year, 1, 1)
    return Form("month", meanings)


def _run_of_months(year: int, first: int, last: int) -> Form | None:
    """Such as Jan-Mar. The year is that of the first month."""
    span = {3: "quarter", 6: "half", 12: "year"}.get((last - first) % 12 + 1)
    return Form(span, {ANY_ORDER: (year, first, 1)}) if span else None


def _day_of_year(year: int, number: int) -> Form | None:
    day = datetime.date(year, 1, 1) + datetime.timedelta(number - 1)
    return Form("day", {ANY_ORDER: (year, day.month, day.day)}) if day.year == year else None


def _part_of_split_year(text: str) -> Form | None:
    """Such as 2018/19 Q1 or H2 FY18-19."""
    years = _SPLIT_YEAR.search(text)
    if not years or int(years[2]) % 100 != (int(years[1]) + 1) % 100:
        return None
    shape, values, span = _shape(text.replace(years[0], " ")) or ("", [], "")
    if shape not in ("Sn", "nS") or span == "week":
        return None
    month = (values[0] - 1) * _MONTHS_IN[span] + 1
    return Form(span, {OF_A_SPLIT_YEAR: (int(years[1]), month, 1)})


@lru_cache(4096)
def date_form(text: str) -> Form | None:
    """The meanings of folded text that has no time of day. They may be days that do not exist."""
    if ordinal := re.fullmatch(r"([12]\d{3})-(\d{3})", text):
        return _day_of_year(int(ordinal[1]), int(ordinal[2]))
    if len(text) > 60 or not _DATE_CHARACTERS.fullmatch(text) or not (found := _shape(text)):
        return None
    shape, values, span = found
    if shape in ("YSn", "YnS", "nSn", "SnY", "nSY", "Snn"):
        # 20Q1 starts with its year, and 1Q20 ends with it.
        year_first = shape[0] == "Y" or (shape == "nSn" and not re.match(r"\d\D", text))
        year, number = values if year_first else values[::-1]
        return _numbered_span(span, year, number)
    match shape, values:
        case "Y", [year]:
            return Form("year", {ANY_ORDER: (year, 1, 1)})
        case "YY", [year, following] if following == year + 1:
            return Form("year", dict.fromkeys((ANY_ORDER, "fiscal"), (year, 1, 1)))
        case ("Yn", [year, number]) | ("nY", [number, year]):
            return _year_and_number(year, number)
        case ("YM" | "nM", [year, month]) | ("MY" | "Mn", [month, year]):
            return Form("month", {ANY_ORDER: (year, month, 1)})
        case "YMM", [year, first, last]:
            return _run_of_months(year, first, last)
        case "MMY", [first, last, year]:
            return _run_of_months(year - (first > last), first, last)
        case (
            ("Ynn" | "YMn", [year, month, day])
            | ("nMY", [day, month, year])
            | ("MnY" | "Mnn", [month, day, year])
        ):
            return Form("day", {ANY_ORDER: (year, month, day)})
        case "nnY", [first, second, year]:
            return Form("day", {"dmy": (year, second, first), "mdy": (year, first, second)})
        case "nMn", [first, month, last]:
            day_first = (last, month, first)
            return Form("day", {"dmy": day_first, "ymd": (first, month, last)})
        case "nnn", [first, second, last] if ":" not in text:
            orders = (last, second, first), (last, first, second), (first, second, last)
            return Form("day", dict(zip(("dmy", "mdy", "ymd"), orders, strict=True)))
    return _part_of_split_year(text)


def is_date(cell: Cell) -> bool:
    """Whether the cell is plainly a date. A bare number, even a year, is not."""
    if not isinstance(cell, str):
        return isinstance(cell, datetime.date)
    if ISO.fullmatch(cell) or SPACED_MONTH.fullmatch(cell):
        return True
    cell = unflagged(cell)
    if range_start(cell) != cell:
        return True
    if len(cell) > 80 or re.fullmatch(r"[-+]?[\d ']*[.,]?\d*", cell):
        return False
    if re.fullmatch(r"-?\d,\d+\.\d+|-?\d\.\d+,\d+", cell):  # thousands and a decimal mark
        return False
    return date_form(split_time(cell)[0]) is not None


def is_year(cell: Cell) -> bool:
    if isinstance(cell, datetime.date):
        return False
    return bool(re.fullmatch(r"[12]\d{3}(\.0)?", tidy_name(unflagged(cell))))


def part_number(cell: Cell) -> int | None:
    """A cell that is one part of a date: 3, March, Q3 or M03."""
    if not isinstance(cell, str):
        return int(cell) if isinstance(cell, int | float) and cell % 1 == 0 else None
    if day_of_year := re.fullmatch(r"(\d{3})(\.0+)?", cell):
        return int(day_of_year[1])
    found = _shape(re.sub(r"\.0+$", "", folded(unflagged(cell)))) if len(cell) < 20 else None
    return found[1][0] if found and len(found[1]) == 1 else None
