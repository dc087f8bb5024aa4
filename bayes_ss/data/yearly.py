"""Calendars with a whole number of steps in every year, though not all of one length.

Dates are arrays of days, in order. A date's *position* counts the steps since the first.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.errors import DataError
from bayes_ss.storage.stored import Stored

DAY = np.timedelta64(1, "D")
YEAR = 365.2425  # in days
_WEEK = np.timedelta64(7, "D")
_MARCH_FIRST = 59  # days into a common year
_NEW_YEARS_EVE = 364
_WEEKS_IN_PERIODS = {  # where they may differ, by the number of periods in a year
    12: [[4, 4, 5], [4, 5, 4], [5, 4, 4]],
    4: [[13], [12, 12, 12, 16], [12, 12, 16, 12], [12, 16, 12, 12], [16, 12, 12, 12]],
}


def counted_positions(days: Array, per_year: int) -> Array:
    """Each gap is rounded by itself, so that a calendar may drift against the sun."""
    steps = np.diff(days) / DAY * per_year / YEAR
    # Just under a half, since periods of five and six weeks are two months and not three.
    return np.cumsum([0, *np.floor(steps + 0.45)]).astype(np.int64)


class YearlyStep(ABC):
    """The step of such a calendar."""

    @property
    @abstractmethod
    def per_year(self) -> int:
        """The number of steps in a year."""

    @abstractmethod
    def positions(self, days: Array) -> Array:
        """Of dates of this calendar."""

    @abstractmethod
    def grid(self, days: Array, length: int) -> Array:
        """The first ``length`` dates of the calendar that passes through ``days``."""

    @property
    def mean_length(self) -> pd.Timedelta:
        return pd.Timedelta(days=YEAR / self.per_year).round("s")


@dataclass(frozen=True)
class DaysOfYear(YearlyStep, Stored):
    """The same days in every year, counted from 0 on 1 January."""

    common: tuple[int, ...]
    leap: tuple[int, ...]

    @property
    def per_year(self) -> int:
        return len(self.common)

    def _whole_years(self, first: np.datetime64, count: int) -> Array:
        years = first.astype("datetime64[Y]") + np.arange(count).astype("timedelta64[Y]")
        new_years = years.astype("datetime64[D]")
        is_leap = _is_in_leap_year(new_years)
        offsets = np.where(is_leap[:, None], self.leap, self.common)
        return (new_years[:, None] + offsets * DAY).ravel()

    def holds(self, days: Array) -> bool:
        """Whether all these dates are on the calendar."""
        return bool(np.isin(days, self._whole_years(days[0], _years_spanned(days))).all())

    def positions(self, days: Array) -> Array:
        places = np.searchsorted(self._whole_years(days[0], _years_spanned(days)), days)
        return places - places[0]

    def grid(self, days: Array, length: int) -> Array:
        dates = self._whole_years(days[0], length // self.per_year + 2)
        return dates[dates >= days[0]][:length]


@dataclass(frozen=True)
class FiscalPeriods(YearlyStep, Stored):
    """Periods of whole weeks that make a year of 52, with a 53rd week now and then.

    Their lengths, and the place of that week, are read from the dates so far.
    """

    periods: int

    @property
    def per_year(self) -> int:
        return self.periods

    def positions(self, days: Array) -> Array:
        return counted_positions(days, self.periods)

    def grid(self, days: Array, length: int) -> Array:
        if len(days) < 4 and 52 % self.periods:
            raise DataError("Too few dates show how the fiscal calendar goes on. Give the dates.")
        positions = self.positions(days)
        weeks = (days - days[0]) // _WEEK
        ordinary = self._ordinary_weeks(positions, weeks, max(length, positions[-1] + 1))
        extra = weeks - ordinary[positions]
        latest = np.searchsorted(positions, np.arange(len(ordinary)), side="right") - 1
        dates = days[0] + (ordinary + extra[latest]) * _WEEK
        if (np.diff(extra) > 0).any():
            after_long_period = positions[1:][np.diff(extra) > 0][-1]
            self._add_coming_weeks(dates, after_long_period, positions[-1])
        return dates[:length]

    def _ordinary_weeks(self, positions: Array, weeks: Array, length: int) -> Array:
        """The weeks from the first date to each step, if no year had a 53rd."""
        orders = _WEEKS_IN_PERIODS.get(self.periods, [[52 // self.periods]])
        candidates = [np.cumsum([0, *np.resize(order, length - 1)]) for order in orders]
        return min(candidates, key=lambda own: np.abs(np.diff(weeks - own[positions])).sum())

    def _add_coming_weeks(self, dates: Array, after_long_period: int, last: int) -> None:
        """Years of 52 weeks creep earlier, until a 53rd keeps them from passing a fixed date.

        The year before a long one had come within a day of that date.
        """
        first = after_long_period - self.periods
        limit = pd.Timestamp(dates[after_long_period] - 53 * _WEEK)
        for years, position in enumerate(range(first, len(dates), self.periods)):
            earliest = limit + pd.DateOffset(years=years)
            if position > last and dates[position] < earliest:
                dates[position:] += _WEEK


def _is_in_leap_year(days: Array) -> Array:
    return np.asarray(pd.DatetimeIndex(days).is_leap_year)


def _years_spanned(days: Array) -> int:
    return int(np.ptp(days.astype("datetime64[Y]").astype(np.int64))) + 1


def days_into_year(days: Array) -> Array:
    return (days - days.astype("datetime64[Y]")) // DAY


def has_long_quarters(days: Array) -> bool:
    """Whether three quarters of each year have 12 weeks and one has 16, or a 53rd week more."""
    weeks = np.diff(days) // _WEEK
    is_long = np.isin(weeks, (16, 17))
    is_usual = np.isin(weeks, (12, 13)) | is_long
    return bool(len(weeks) >= 4 and is_usual.mean() > 0.8 and 0.1 < is_long.mean() < 0.45)


def fiscal_periods(days: Array) -> FiscalPeriods | None:
    """Of dates that are whole weeks apart, and four at least."""
    gaps = np.diff(days) // DAY
    months = gaps[gaps <= 42]
    # A third of the periods of 4-4-5 are long, but one in 73 of 13 x 4.
    has_thirteen = len(months) > 0 and np.mean(months > 28) < 0.2
    for periods in (13 if has_thirteen else 12, 4, 2, 1):
        steps = np.diff(counted_positions(days, periods))
        errors = np.abs(gaps - steps * 364 / periods)
        is_near = errors.max() < 14 or (periods == 4 and has_long_quarters(days))
        if steps.min() == 1 and np.median(steps) == 1 and is_near:
            return FiscalPeriods(periods)
    return None


def days_of_year(days: Array) -> DaysOfYear | None:
    """A stride that starts again each year, or the same few days of every month."""
    is_leap = _is_in_leap_year(days)
    numbers = days_into_year(days)
    without_leap_day = numbers - (is_leap & (numbers >= _MARCH_FIRST))
    candidates = [_days_of_month(days)]
    if _years_spanned(days) > 1:
        if stride := _stride(numbers):
            candidates.append(DaysOfYear(stride, stride))
        if stride := _stride(without_leap_day):  # as pentads are
            candidates.append(DaysOfYear(stride, tuple(d + (d >= _MARCH_FIRST) for d in stride)))
        if stride := _stride(numbers[without_leap_day < _NEW_YEARS_EVE]):  # the last is cut short
            candidates.append(DaysOfYear((*stride, _NEW_YEARS_EVE), (*stride, _NEW_YEARS_EVE + 1)))
    candidates.append(_restarting_later(days, without_leap_day))
    return next((step for step in candidates if step and step.holds(days)), None)


def _restarting_later(days: Array, numbers: Array) -> DaysOfYear | None:
    """A stride that starts again on another day than 1 January, as weeks from 1 July do.

    ``numbers`` count the days into a common year. One odd gap may be a mere change of weekday, so
    the day must show twice, or be the first of a month.
    """
    gaps = np.diff(days) // DAY
    usual = np.bincount(gaps).argmax()
    after_odd_gap = 1 + np.flatnonzero(gaps % usual)
    if not len(after_odd_gap):
        return None
    counts = np.bincount(numbers[after_odd_gap])
    start = int(counts.argmax())
    if counts[start] < 2 and (pd.Timestamp("2001") + start * DAY).day != 1:
        return None
    # Until the next start, the stride takes no notice of a leap day.
    is_moved = _is_in_leap_year(days) & (numbers >= start) & (start >= _MARCH_FIRST)
    stride = _stride((days_into_year(days) - is_moved - start) % 365)
    common = sorted((start + day) % 365 for day in stride)
    leap = [day + (day >= start >= _MARCH_FIRST) for day in common]
    return DaysOfYear(tuple(common), tuple(leap)) if stride else None


def _stride(numbers: Array) -> tuple[int, ...]:
    """All the days of a year at the even stride that these lie on, if they show one."""
    gaps = np.diff(numbers)
    stride = int(np.gcd.reduce(gaps))
    if stride < 3 or len(gaps) < 5 or np.mean(gaps == stride) < 0.3:
        return ()
    *days, last = range(numbers[0] % stride, 365, stride)
    is_remainder = last not in numbers and 365 - last < stride / 2  # joined to the step before
    return tuple(days) if is_remainder else (*days, last)


def _days_of_month(days: Array) -> DaysOfYear | None:
    """Such as the 1st, 11th and 21st."""
    index = pd.DatetimeIndex(days)
    usual, counts = np.unique(np.where(index.is_month_end, 31, index.day), return_counts=True)
    months = np.ptp(days.astype("datetime64[M]").astype(np.int64)) + 1
    if not 2 <= len(usual) <= 6 or counts.min() < max(3, months / 4):
        return None
    if np.diff(usual, append=usual[0] + 31).min() < 4:  # one date, which weekends move
        return None

    def in_year(year: str) -> tuple[int, ...]:
        lengths = pd.date_range(year, periods=12, freq="MS").days_in_month.to_numpy()[:, None]
        starts = np.cumsum(lengths, axis=0) - lengths
        return tuple((starts + np.minimum(usual, lengths) - 1).ravel().tolist())

    return DaysOfYear(in_year("2001"), in_year("2004"))
