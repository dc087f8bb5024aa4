"""A column of dates. The order of day and month comes from all its cells and their spacing."""

import datetime
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_ss.aliases import Array
from bayes_ss.data.spacing import find_spacing
from bayes_ss.data.timeline import label
from bayes_ss.data.zones import in_zone_showing
from bayes_ss.errors import DataError
from bayes_ss.messages import keyword
from bayes_ss.reading.cells import ArrayCells, as_texts, factorized, from_texts, stored_dates
from bayes_ss.reading.date_forms import (
    ANY_ORDER,
    OF_A_SPLIT_YEAR,
    Day,
    Form,
    TimeOfDay,
    date_form,
    range_start,
    split_time,
    unflagged,
    with_dutch_quarters,
    with_other_weeks,
)
from bayes_ss.reading.grid import AmbiguousOrderError, Cell, Options, Remarks, shown, tidy_name
from bayes_ss.reading.numbered_dates import (
    STEPS,
    from_numbers,
    is_serial,
    plain_numbers,
    serial_dates,
)
from bayes_ss.reading.plain import iso_dates, plain_column
from bayes_ss.reading.short_years import from_year_start, with_centuries, with_full_years

_ORDERS = ("dmy", "mdy", "ymd")
_NUMBERED = ("month", "quarter", "week", "fiscal", OF_A_SPLIT_YEAR)
_NUMBERED_PART = re.compile(r"(?<![a-z])(?:[qh] ?[1-4]|fy)|[1-4][qh]", re.IGNORECASE)
_DAY_AND_CLOCK = r"(?s)^(?P<day>.*?)(?P<clock>(?:[ T]\d\d?:\d\d.*)?)$"


def regularity(index: pd.DatetimeIndex) -> float:
    """The part of their own regular grid that the dates fill; zero if they lie on none."""
    distinct = index.dropna().unique().sort_values()
    spacing = find_spacing(distinct) if len(distinct) > 1 else None
    return len(distinct) / (spacing.positions[-1] + 1) if spacing else 0.0


def _is_clearly_less_regular(score: float, best: float) -> bool:
    if best == 1:
        return score < 0.85
    return best > 0.5 and score < best / 2


def _in_order(index: pd.DatetimeIndex) -> bool:
    return bool(index.is_monotonic_increasing or index.is_monotonic_decreasing)


def _days(days: Sequence[Day | None]) -> pd.DatetimeIndex:
    """NaT for a day that does not exist."""
    distinct = [day for day in dict.fromkeys(days) if day]
    known: dict[Day | None, datetime.datetime] = {}
    for day, year in zip(distinct, with_centuries([day[0] for day in distinct]), strict=True):
        try:
            known[day] = datetime.datetime(year, *day[1:])
        except ValueError:
            continue
    return pd.DatetimeIndex(np.array([known.get(day) for day in days], "datetime64[us]"))


def _without_drift(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Times that a spreadsheet filled down slip from the minute by a few milliseconds."""
    if index.tz is not None:
        return index
    second = np.timedelta64(1, "s") // np.timedelta64(1, index.unit)
    for part in (index[:100], index):
        slips = np.abs((part.asi8 + 30 * second) % (60 * second) - 30 * second)
        if slips.max() >= second:
            return index
    if slips.min() > 0 or slips.max() == 0:
        return index
    minutes = index.round("min")
    return minutes if minutes.is_unique else index


def _order_in(pattern: str) -> str | None:
    """Of day, month and year in a ``strptime`` pattern."""
    order = "".join(re.findall(r"%-?([dmyY])", pattern)).lower()
    return order if order in _ORDERS else None


def _all_by_format(cells: ArrayCells, pattern: str) -> pd.DatetimeIndex | None:
    """By pandas, at once; None if a cell does not fit, or centuries or zones must be settled."""
    if cells.texts is None or re.search("%[yzZ]", pattern) or not by_format(cells[0], pattern):
        return None
    index = pd.to_datetime(cells.texts.to_numpy(), format=pattern, errors="coerce")
    return None if index.hasnans else index


def _split_clocks(
    texts: pa.ChunkedArray,
) -> tuple[Array, list[Cell], Array, list[TimeOfDay | None]]:
    """Each row's place among the distinct days, those days, and the same for the times of day.

    A long file has few of each. A time is None if it cannot be read.
    """
    parts = pc.extract_regex(texts, _DAY_AND_CLOCK)
    day_codes, days = factorized(from_texts(pc.struct_field(parts, "day")))
    clock_codes, endings = factorized(from_texts(pc.struct_field(parts, "clock")))
    clocks: list[TimeOfDay | None] = []
    for ending in endings:
        rest, clock = split_time(ending.removeprefix("T"))
        clocks.append(None if rest else clock or TimeOfDay())
    return day_codes, days, clock_codes, clocks


def _is_one_time(cell: Cell) -> bool:
    return split_time(str(cell))[1] is not None and range_start(cell) == cell


@dataclass
class DateColumn:
    name: str
    cells: Sequence[Cell]
    lines: Sequence[int]
    options: Options
    remarks: Remarks

    def _at(self, row: int) -> str:
        return f"Row {self.lines[row]} of column '{self.name}' holds {shown(self.cells[row])}"

    def _not_a_date(self, row: int) -> DataError:
        if self.cells[row] == "":
            return DataError(
                f"Row {self.lines[row]} has no date in column '{self.name}'. Date it or delete it."
            )
        if pattern := self.options.date_format:
            return DataError(f"{self._at(row)}, which is not a date of the form {pattern}.")
        order = f" in the order {self.options.date_order}" if self.options.date_order else ""
        return DataError(
            f"{self._at(row)}, which is not a date{order}. Correct it, or say how the dates are "
            "written, as in " + keyword("date_format", "%d/%m/%Y") + "."
        )

    def read(self) -> pd.Index:
        if (stamps := stored_dates(self.cells)) is not None:
            return self._checked_for_swap(_without_drift(stamps))
        if self.options.date_format:
            return self._by_format(self.options.date_format)
        if (stamps := iso_dates(self.cells)) is not None:
            return self._checked_for_swap(stamps)
        plain = plain_column(self.cells) if isinstance(self.cells, ArrayCells) else None
        if plain and not plain.is_doubtful:
            numbers = plain_numbers(self.cells)
        elif _is_one_time(self.cells[0]) and as_texts(self.cells) is not None:
            return self._from_text(np.full(len(self.cells), np.nan))
        else:
            numbers = self._tidy_cells()
        if not np.isnan(numbers).any():
            return self._from_numbers(numbers)
        if np.isnan(numbers).mean() < 0.2 and not is_serial(numbers[~np.isnan(numbers)]).all():
            raise self._not_a_date(int(np.isnan(numbers).argmax()))
        return self._from_text(numbers)

    def _tidy_cells(self) -> Array:
        """Take off the flags, and give the cells as numbers, with NaN for those that are none."""
        codes, distinct = factorized(self.cells)
        distinct = with_dutch_quarters([range_start(unflagged(cell)) for cell in distinct])
        if in_full := with_full_years(distinct):
            self.remarks.notes.append(
                f"Dates like {shown(distinct[-1])} are read as {in_full[-1]}."
            )
            distinct = in_full
        distinct, counted = with_other_weeks(distinct)
        if counted:
            self.remarks.doubts.append(
                f"The weeks in '{self.name}' are not ISO's, so they are counted {counted}."
            )
        self.cells = [distinct[code] for code in codes.tolist()]
        if "" in distinct:
            raise self._not_a_date(self.cells.index(""))
        if all(re.fullmatch(r"(1\D[89]|2\D0)\d\d", str(cell)) for cell in distinct):
            distinct = [str(cell)[0] + str(cell)[2:] for cell in distinct]  # as in 2,020
        return np.asarray(plain_numbers(distinct)[codes])

    def _from_numbers(self, numbers: np.ndarray) -> pd.Index:
        index, how = from_numbers(numbers, self.name)
        if index.hasnans:
            raise self._not_a_date(int(index.isna().argmax()))
        if how == STEPS and len(numbers) > 2:
            # A count of steps is in order and has no great leaps, unlike dates of unknown form.
            gaps = np.diff(numbers) * np.sign(numbers[-1] - numbers[0])
            leaps = np.abs(numbers).min() > 9999 and gaps.max() > 20 * np.median(gaps)
            is_panel = len(pd.unique(numbers)) <= len(numbers) / 2 and np.mean(gaps < 0) < 0.3
            is_unordered = (gaps < 0).any() and not (self.options.date_column or is_panel)
            if is_unordered or leaps:
                raise self._not_a_date(0)
        if how:
            self.remarks.notes.append(f"The numbers in '{self.name}' are read as {how}.")
        return index

    def _by_format(self, pattern: str) -> pd.Index:
        self.remarks.date_order = self.remarks.date_order or _order_in(pattern)
        if (
            isinstance(self.cells, ArrayCells)
            and (index := _all_by_format(self.cells, pattern)) is not None
        ):
            return index
        codes, distinct = factorized(self.cells)
        stamps = []
        for code, cell in enumerate(distinct):
            if (stamp := by_format(cell, pattern)) is None:
                raise self._not_a_date(int(np.argmax(codes == code)))
            stamps.append(stamp)
        if "%y" in pattern:
            years = with_centuries([stamp.year % 100 for stamp in stamps])
            stamps = [
                pd.Timestamp(s) + pd.DateOffset(year=y) for s, y in zip(stamps, years, strict=True)
            ]
        zones = np.array([stamp.strftime("%z") for stamp in stamps], object)
        index = pd.DatetimeIndex([stamp.replace(tzinfo=None) for stamp in stamps])
        return self._zoned(index[codes], zones[codes])

    def _texts(self, numbers: Array) -> tuple[pa.ChunkedArray, Array]:
        """Every cell as text, and which of them a spreadsheet had converted."""
        typed = is_serial(numbers)
        if not typed.any() and (texts := as_texts(self.cells)) is not None:
            return texts, typed
        cells = list(self.cells)
        for row in np.flatnonzero(typed):
            cells[row] = serial_dates(numbers[[row]])[0]
        typed = np.array([isinstance(cell, datetime.date) for cell in cells])
        return pa.chunked_array([list(map(str, cells))]), typed

    def _from_text(self, numbers: Array) -> pd.Index:
        texts, typed = self._texts(numbers)
        codes, days, clock_codes, endings = _split_clocks(texts)
        splits = [split_time(unflagged(day)) for day in days]
        found = [date_form(text.removesuffix(".0")) for text, _ in splits]
        is_wrong = np.array([form is None for form in found])[codes]
        is_wrong |= np.array([clock is None for clock in endings])[clock_codes]
        if is_wrong.any():
            raise self._not_a_date(int(is_wrong.argmax()))
        forms = list(filter(None, found))
        self._require_one_span(forms, codes)
        times = np.zeros(len(codes), "timedelta64[us]")
        zones = np.full(len(codes), "", object)
        # A time such as 2 pm is still part of its day.
        for own, places in (([clock for _, clock in splits], codes), (endings, clock_codes)):
            clocks = [clock or TimeOfDay() for clock in own]
            ticks = np.array([round(1e6 * clock.seconds) for clock in clocks], "timedelta64[us]")
            times += ticks[places]
            if any(clock.zone for clock in clocks):
                zones += np.array([clock.zone for clock in clocks], object)[places]
        candidates = {}
        for order in self._orders(forms):
            meanings = [form.meanings.get(order, form.meanings.get(ANY_ORDER)) for form in forms]
            candidates[order] = _days(meanings)[codes] + times
        order = self._choose(candidates)
        index = candidates[order]
        if order == OF_A_SPLIT_YEAR or (order == "fiscal" and self.options.year_start):
            return from_year_start(index, self.cells[0], self.options, self.remarks)
        is_numbered = forms[0].span != "month" and _NUMBERED_PART.search(str(days[0]))
        if is_numbered and (self.options.year_start or 1) > 1:
            # A fiscal year with one number is named for its end.
            index -= pd.DateOffset(years=1)
            return from_year_start(index, self.cells[0], self.options, self.remarks)
        # Names of months, and dates that are the same in either order, show nothing.
        if "mdy" in candidates and sum(map(index.equals, candidates.values())) == 1:
            self.remarks.date_order = order
        if typed.any() and order in ("dmy", "mdy"):
            index = self._unswapped(index, typed)
        elif order == ANY_ORDER and forms[0].span == "month" and forms[0].meanings[order][0] < 32:
            self._require_years(index)
        if len(candidates) > 1 or next(iter(forms[0].meanings.values()))[0] < 100:
            self.remarks.notes.append(
                f"Dates like {shown(self.cells[-1])} are read as {label(index[-1])}."
            )
        return self._zoned(index, zones)

    def _require_one_span(self, forms: list[Form], codes: Array) -> None:
        """Yearly averages among months would pass for Januaries."""
        spans = [form.span for form in forms]
        usual = Counter(spans).most_common(1)[0][0]
        for code, form in enumerate(forms):
            starts_month = any(day[2] == 1 and day[0] > 99 for day in form.meanings.values())
            stands_for_month = usual == "month" and form.span == "day" and starts_month
            if form.span != usual and not stands_for_month:
                row, other = (int(np.argmax(codes == k)) for k in (code, spans.index(usual)))
                raise DataError(
                    f"{self._at(row)}, a {form.span}, but most rows hold a {usual}, such as "
                    f"{shown(self.cells[other])}. Correct it, or pass "
                    + keyword("frequency", usual)
                    + " to leave such rows out."
                )

    def _require_years(self, index: pd.DatetimeIndex) -> None:
        """5-Jan is January 2005 to one spreadsheet, and a day with no year to another."""
        if index.month.nunique() == 1 or not (_in_order(index) and regularity(index) > 0.3):
            raise DataError(
                f"{self._at(0)}, which may lack its year. Write the years in full, or if the "
                "number is the year, give the form, as in " + keyword("date_format", "%b-%y") + "."
            )

    def _orders(self, forms: list[Form]) -> list[str]:
        offered = {order for form in forms for order in form.meanings}
        if self.options.date_order in offered:
            return [str(self.options.date_order)]
        return [order for order in _ORDERS + _NUMBERED if order in offered] or [ANY_ORDER]

    def _choose(self, candidates: dict[str, pd.DatetimeIndex]) -> str:
        valid = {order: index for order, index in candidates.items() if not index.hasnans}
        nearest = min(candidates, key=lambda order: candidates[order].isna().sum())
        if "month" in candidates:  # a year and a number, which is a month unless it shows otherwise
            wraps = candidates["month"].year.nunique() > 1
            scores = {order: regularity(index) for order, index in valid.items()}
            if "fiscal" in valid and valid["fiscal"].nunique() > 1:
                return "fiscal"
            for order in ("quarter", "week"):
                if wraps and scores.get(order, 0) > max(0.8, scores.get("month", 0)):
                    return order
            nearest = "month"
            valid = {key: valid[key] for key in valid if key == "month"}
        if not valid:
            raise self._not_a_date(int(candidates[nearest].isna().argmax()))
        if len(candidates) == 1:
            return nearest
        if "ymd" in valid and len(valid) > 1:
            # Any run of days is also a run of years, so the rare order must be the denser one.
            spans = {order: index.max() - index.min() for order, index in valid.items()}
            if spans["ymd"] > min(spans.values()):
                del valid["ymd"]
        scores = {order: regularity(index) for order, index in valid.items()}
        best = max(scores, key=scores.__getitem__)
        rivals = [order for order in valid if not valid[order].equals(valid[best])]
        self._refuse_lone_witness(candidates, best, scores[best])
        if all(_is_clearly_less_regular(scores[order], scores[best]) for order in rivals):
            return best
        ordered = [order for order in [best, *rivals] if _in_order(valid[order])]
        if len(ordered) == 1 and len(self.cells) > 5:
            return ordered[0]
        row = int((valid[best] != valid[rivals[0]]).argmax())
        first, second = (f"{valid[order][row]:%d %B %Y}".lstrip("0") for order in (best, rivals[0]))
        error = AmbiguousOrderError(
            f"{self._at(row)}, which may be {first} or {second}, and the other dates do not "
            "tell. Pass "
            + keyword("date_order", best)
            + " for the first, or "
            + keyword("date_order", rivals[0])
            + " for the second."
        )
        error.orders = (best, *rivals)
        raise error

    def _refuse_lone_witness(
        self, candidates: dict[str, pd.DatetimeIndex], best: str, score: float
    ) -> None:
        """One mistyped date must not turn a monthly series into twelve days of each January."""
        for order, index in candidates.items():
            few = order != best and 0 < index.isna().sum() <= max(1, len(index) // 20)
            if few and order != "ymd" and regularity(index) > max(0.8, 2 * score):
                raise DataError(
                    f"{self._at(int(index.isna().argmax()))}, which does not fit the order of "
                    "the other dates. Correct it, or pass "
                    + keyword("date_order", best)
                    + " if it is right."
                )

    def _unswapped(self, index: pd.DatetimeIndex, typed: np.ndarray) -> pd.DatetimeIndex:
        """A spreadsheet set to the other order converts the dates it can, and leaves the rest."""
        if (index[typed].day <= 12).all():
            swapped = index.where(~typed, _swapped(index))
            if _in_order(swapped) and not _in_order(index):
                self.remarks.doubts.append(
                    f"A spreadsheet had swapped day and month in the dates of '{self.name}' that "
                    "it converted. They were swapped back, which puts all the rows in order."
                )
                return swapped
        return index

    def _checked_for_swap(self, index: pd.DatetimeIndex) -> pd.DatetimeIndex:
        if index.tz is not None or index[:: len(index) // 300 + 1].day.max() > 12:
            return index
        suspect = index.day.max() <= 12 and index.day.nunique() > 3 and len(index) < 100_000
        if suspect and regularity(index) < 0.1 and regularity(_swapped(index)) > 0.9:
            self.remarks.doubts.append(
                f"The dates in '{self.name}' would be regular with day and month swapped. Check "
                "that a spreadsheet did not misread them."
            )
        return index

    def _zoned(self, index: pd.DatetimeIndex, zones: Array) -> pd.Index:
        """Offsets may change with daylight saving. Days are then local, and hours are in a zone."""
        codes, distinct = pd.factorize(zones)
        if not any(distinct):
            return index
        if not all(distinct):
            raise DataError(
                f"{self._at(int(np.argmax(zones == '')))}, with no time zone, but other rows have "
                "one. Give one in every row or in none."
            )
        stamps = [pd.Timestamp("2000-01-01T00:00" + zone) for zone in distinct]
        if len(stamps) == 1:
            return index.tz_localize(stamps[0].tz)
        if index.normalize().is_unique:
            return index
        offsets = np.array([stamp.utcoffset() for stamp in stamps], "timedelta64[us]")
        return in_zone_showing((index - offsets[codes]).tz_localize("UTC"), index)


def _swapped(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    days = list(zip(index.year, index.day, index.month, strict=True))
    return _days(days) + (index - index.normalize())


def by_format(cell: Cell, pattern: str) -> datetime.datetime | None:
    if isinstance(cell, datetime.datetime):
        return cell
    try:
        return datetime.datetime.strptime(tidy_name(cell), pattern)
    except (ValueError, re.error):
        return None
