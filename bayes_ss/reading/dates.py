"""A column of dates. The order of day and month comes from all its cells and their spacing."""

import datetime
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ss.data.spacing import find_spacing
from bayes_ss.data.timeline import as_time_index, label
from bayes_ss.errors import DataError
from bayes_ss.messages import keyword
from bayes_ss.reading.date_forms import (
    ANY_ORDER,
    ISO,
    Clock,
    Day,
    Form,
    date_form,
    split_time,
    unflagged,
)
from bayes_ss.reading.grid import AmbiguousOrderError, Cell, Options, Remarks, shown, tidy_name
from bayes_ss.reading.numbered_dates import (
    STEPS,
    from_numbers,
    is_serial,
    plain_numbers,
    serial_dates,
)

_ORDERS = ("dmy", "mdy", "ymd")
_NUMBERED = ("month", "quarter", "week", "fiscal")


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


def _with_centuries(years: list[int]) -> list[int]:
    """Short years as one unbroken run, the latest that does not lie far in the future."""
    short = [year for year in years if year < 100]
    if not short:
        return years
    if full := [year for year in years if year >= 100]:
        return [
            year + 100 * round((full[0] - year) / 100) if year < 100 else year for year in years
        ]
    used = sorted(set(short))
    gaps = {year: (year - used[i - 1]) % 100 for i, year in enumerate(used)}
    changes = np.diff(list(dict.fromkeys(short))) % 100
    rising = len(changes) == 0 or np.median(changes) < 50
    oldest = short[0] if rising else short[-1]
    first = max(used, key=lambda year: (gaps[year], year == oldest))
    length = max((year - first) % 100 for year in used)
    now = datetime.date.today().year
    latest_start = min(now + 5, now + 30 - length)
    start = first + 100 * ((latest_start - first) // 100)
    return [start + (year - first) % 100 for year in years]


def _days(days: Sequence[Day | None]) -> pd.DatetimeIndex:
    """NaT for a day that does not exist."""
    distinct = [day for day in dict.fromkeys(days) if day]
    known: dict[Day | None, datetime.datetime] = {}
    for day, year in zip(distinct, _with_centuries([day[0] for day in distinct]), strict=True):
        try:
            known[day] = datetime.datetime(year, *day[1:])
        except ValueError:
            continue
    return pd.DatetimeIndex(np.array([known.get(day) for day in days], "datetime64[us]"))


def _with_dutch_quarters(cells: list[Cell]) -> list[Cell]:
    """KW is a week in German, but a quarter in Dutch, as it must be if it never passes 4."""
    if len(cells) > 4 and all(re.fullmatch(r"\d{4} ?KW0?[1-4]", str(cell)) for cell in cells):
        return [cell.replace("KW", "Q") for cell in cells]
    return cells


def _without_drift(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Times that a spreadsheet filled down slip from the minute by a few milliseconds."""
    if index.tz is not None:
        return index
    minutes = index.round("min")
    slips = abs(index - minutes).total_seconds()
    return minutes if slips.min() == 0 and slips.max() < 1 and minutes.is_unique else index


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
        if not self.options.date_format:
            self.cells = _with_dutch_quarters([unflagged(cell) for cell in self.cells])
        cells = self.cells
        if "" in cells:
            raise self._not_a_date(cells.index(""))
        if all(isinstance(cell, datetime.datetime) for cell in cells):
            return self._checked_for_swap(_without_drift(pd.DatetimeIndex(cells)))
        if self.options.date_format:
            return self._by_format(self.options.date_format)
        if all(isinstance(cell, str) and ISO.fullmatch(cell) for cell in cells):
            index = pd.to_datetime(cells, format="ISO8601", errors="coerce")
            if not index.hasnans:
                return self._checked_for_swap(index)
        if all(
            isinstance(cell, str) and re.fullmatch(r"(1\D[89]|2\D0)\d\d", cell) for cell in cells
        ):
            cells = [cell[0] + cell[2:] for cell in cells]  # years with a thousands separator
        numbers = plain_numbers(cells)
        if not np.isnan(numbers).any():
            return self._from_numbers(numbers)
        if np.isnan(numbers).mean() < 0.2 and not is_serial(numbers[~np.isnan(numbers)]).all():
            raise self._not_a_date(int(np.isnan(numbers).argmax()))
        return self._from_text(numbers)

    def _from_numbers(self, numbers: np.ndarray) -> pd.Index:
        index, how = from_numbers(numbers, self.name)
        if index.hasnans:
            raise self._not_a_date(int(index.isna().argmax()))
        if how == STEPS and len(numbers) > 2:
            # A count of steps is in order and has no great leaps, unlike dates of unknown form.
            gaps = np.diff(numbers) * np.sign(numbers[-1] - numbers[0])
            leaps = np.abs(numbers).min() > 9999 and gaps.max() > 20 * np.median(gaps)
            if (not self.options.date_column and (gaps < 0).any()) or leaps:
                raise self._not_a_date(0)
        if how:
            self.remarks.notes.append(f"The numbers in '{self.name}' are read as {how}.")
        return index

    def _by_format(self, pattern: str) -> pd.Index:
        stamps = []
        for row, cell in enumerate(self.cells):
            if (stamp := by_format(cell, pattern)) is None:
                raise self._not_a_date(row)
            stamps.append(stamp)
        if "%y" in pattern:
            years = _with_centuries([stamp.year % 100 for stamp in stamps])
            stamps = [
                pd.Timestamp(s) + pd.DateOffset(year=y) for s, y in zip(stamps, years, strict=True)
            ]
        clocks = [Clock(0, stamp.strftime("%z")) for stamp in stamps]
        return self._zoned(pd.DatetimeIndex([s.replace(tzinfo=None) for s in stamps]), clocks)

    def _from_text(self, numbers: np.ndarray) -> pd.Index:
        forms = []
        clocks = []
        typed = []
        for row, (cell, serial) in enumerate(zip(self.cells, is_serial(numbers), strict=True)):
            typed.append(serial or isinstance(cell, datetime.date))
            text, clock = split_time(str(serial_dates(numbers[[row]])[0] if serial else cell))
            if (form := date_form(text.removesuffix(".0"))) is None:
                raise self._not_a_date(row)
            forms.append(form)
            clocks.append(clock or Clock())
        self._require_one_span(forms)
        times = pd.to_timedelta([round(1e6 * clock.seconds) for clock in clocks], unit="us")
        candidates = {
            order: _days([f.meanings.get(order, f.meanings.get(ANY_ORDER)) for f in forms]) + times
            for order in self._orders(forms)
        }
        order = self._choose(candidates)
        index = candidates[order]
        # Names of months, and dates that are the same in either order, show nothing.
        if "mdy" in candidates and sum(map(index.equals, candidates.values())) == 1:
            self.remarks.date_order = order
        if any(typed) and order in ("dmy", "mdy"):
            index = self._unswapped(index, np.array(typed))
        elif order == ANY_ORDER and forms[0].span == "month" and forms[0].meanings[order][0] < 32:
            self._require_years(index)
        if len(candidates) > 1 or next(iter(forms[0].meanings.values()))[0] < 100:
            self.remarks.notes.append(
                f"Dates like {shown(self.cells[-1])} are read as {label(index[-1])}."
            )
        return self._zoned(index, clocks)

    def _require_one_span(self, forms: list[Form]) -> None:
        """Yearly averages among months would pass for Januaries."""
        spans = [form.span for form in forms]
        usual = Counter(spans).most_common(1)[0][0]
        for row, form in enumerate(forms):
            starts_month = any(day[2] == 1 and day[0] > 99 for day in form.meanings.values())
            stands_for_month = usual == "month" and form.span == "day" and starts_month
            if form.span != usual and not stands_for_month:
                raise DataError(
                    f"{self._at(row)}, a {form.span}, but most rows hold a {usual}, such as "
                    f"{shown(self.cells[spans.index(usual)])}. Keep the rows of one kind."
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
            if "fiscal" in valid and wraps:
                return "fiscal"
            for order in ("quarter", "week"):
                if wraps and scores.get(order, 0) > max(0.8, scores.get("month", 0)):
                    return order
            nearest = "month"
            valid = {key: valid[key] for key in valid if key == "month"}
        if not valid:
            raise self._not_a_date(int(candidates[nearest].isna().argmax()))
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
        suspect = index.tz is None and index.day.max() <= 12 and index.day.nunique() > 3
        if suspect and regularity(index) < 0.1 and regularity(_swapped(index)) > 0.9:
            self.remarks.doubts.append(
                f"The dates in '{self.name}' would be regular with day and month swapped. Check "
                "that a spreadsheet did not misread them."
            )
        return index

    def _zoned(self, index: pd.DatetimeIndex, clocks: list[Clock]) -> pd.Index:
        zones = [clock.zone for clock in clocks]
        if not any(zones):
            return index
        if not all(zones):
            raise DataError(
                f"{self._at(zones.index(''))}, with no time zone, but other rows have one. Give "
                "one in every row or in none."
            )
        texts = pd.Index([day.isoformat() + zone for day, zone in zip(index, zones, strict=True)])
        if len(set(zones)) == 1 or texts.has_duplicates:  # the table reports these, with their rows
            return pd.to_datetime(texts, format="ISO8601", utc=len(set(zones)) > 1)
        return as_time_index(texts, f"Column '{self.name}'")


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
