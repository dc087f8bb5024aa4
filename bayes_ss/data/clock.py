"""Where each date lies in the day, the week and the year, and which of those slots are open.

A *cycle* is one of those three. A date's *phase* is the share of the cycle that has passed by the
local clock. Its *slot* is the part of the cycle that it is in: a time of day, a weekday or a month.
Slots are numbered on from one cycle into the next, so that ``number % size`` is the slot.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.yearly import DAY, YEAR, DaysOfYear, counted_positions, days_into_year
from bayes_ss.data.zones import local_days, local_times, time_of_day
from bayes_ss.storage.stored import Stored

CYCLES = {"day": 1.0, "week": 7.0, "year": YEAR}  # their lengths in days
MONDAY = np.datetime64("1970-01-05")
_SATURDAY = 5
_MOST_FALSE_CLOSURES = 0.1  # expected among all the slots, if values were missing at random
_WEEKS_TO_LAPSE = 8  # without an observation, in a slot that has had some
_SHORTEST_OFF_SEASON = 14  # days


class Slots(NamedTuple):
    numbers: Array
    size: int  # how many make a cycle

    @property
    def within_cycle(self) -> Array:
        return self.numbers % self.size


@dataclass(frozen=True)
class LocalClock(Stored, stored_as="Clock"):
    """How finely the dates of a series divide each cycle. One slot means not at all."""

    day: int
    week: int
    year: int
    counts_year: bool = False  # its slots are the steps, counted from the first date
    days_of_year: DaysOfYear | None = None  # the steps, if they start again each year

    def slots(self, index: pd.Index, cycle: str) -> Slots:
        """For an index that begins at the series' first date."""
        times = local_times(index)
        days = times.astype("datetime64[D]")
        whole_days = (days - MONDAY) // DAY
        if cycle == "day":
            milliseconds = time_of_day(times) // np.timedelta64(1, "ms")
            return Slots(whole_days * self.day + milliseconds * self.day // 86_400_000, self.day)
        if cycle == "week":
            return Slots(whole_days * self.week // 7, self.week)
        return Slots(self._year_numbers(days), self.year)

    def _year_numbers(self, days: Array) -> Array:
        if self.days_of_year:
            return self.days_of_year.positions(days)
        if self.counts_year:
            return counted_positions(days, self.year)
        if self.year == 12:
            return days.astype("datetime64[M]").astype(np.int64)
        slots = np.minimum(days_into_year(days) // (364 // self.year), self.year - 1)
        return days.astype("datetime64[Y]").astype(np.int64) * self.year + slots

    def week_slots(self, index: pd.Index) -> Slots:
        """Each time of each weekday is a slot."""
        times = self.slots(index, "day").within_cycle
        return Slots(self.slots(index, "week").numbers * self.day + times, self.week * self.day)

    def year_slots(self, index: pd.Index) -> Slots:
        """The steps of the year if they are whole, and otherwise its days."""
        if self.counts_year:
            return self.slots(index, "year")
        dates = pd.DatetimeIndex(local_days(index))
        in_common_year = dates.day_of_year - 1 - (dates.is_leap_year & (dates.day_of_year >= 60))
        return Slots(np.asarray(dates.year * 365 + in_common_year, np.int64), 365)

    def phases(self, index: pd.Index, cycle: str) -> Array:
        """As the number of cycles since the first date, so that a phase is the fraction."""
        times = local_times(index)
        if cycle != "year":
            return (times - times[0]) / DAY / CYCLES[cycle]
        if self.counts_year and not self.days_of_year:
            return self.slots(index, cycle).numbers / self.year
        years = times.astype("datetime64[Y]")
        starts = years.astype("datetime64[D]")
        lengths = (years + np.timedelta64(1, "Y")).astype("datetime64[D]") - starts
        phases = (years - years[0]).astype(np.int64) + (times - starts) / lengths
        return phases - phases[0]


class Attendance:
    """How often each slot was observed, over the cycles that have any observation."""

    def __init__(self, observed: Slots) -> None:
        size = observed.size
        cycles, slots = np.divmod(np.unique(observed.numbers), size)
        cycles = np.unique(cycles, return_inverse=True)[1]
        every = np.arange(size)
        first_chance = (every < slots[0]).astype(int)
        last_chance = cycles[-1] - (every > slots[-1])
        last_seen = first_chance - 1
        last_seen[slots] = cycles
        self.is_seen = np.isin(every, slots)
        self.misses = last_chance - last_seen  # in a row, up to the end
        self.chances = last_chance - first_chance + 1
        self.miss_rate = 1 - len(slots) / self.chances[self.is_seen].sum()

    def is_shunned(self, misses: Array, least: Array | int) -> Array:
        """Whether so many misses are too many to be chance."""
        return (misses >= least) & (self.miss_rate**misses * len(misses) < _MOST_FALSE_CLOSURES)

    def is_closed(self, least: Array | int = 2) -> Array:
        return ~self.is_seen & self.is_shunned(self.misses, least)

    def is_off_season(self, gap: int) -> Array:
        """For days of the year: weeks on end that are closed, ``gap`` days from any that is not."""
        is_off = np.zeros(len(self.is_seen), bool)
        seen = np.flatnonzero(self.is_seen)
        # Two whole seasons have one break between them. Any other single break is an outage.
        least = 1 if np.mean(self.chances[seen] > 1) > 0.8 else 2
        for before, after in zip(seen, np.append(seen[1:], seen[0] + len(is_off)), strict=True):
            days = np.arange(before + gap, after - gap + 1) % len(is_off)
            if len(days) >= _SHORTEST_OFF_SEASON and np.median(self.misses[days]) >= least:
                by_chance = self.miss_rate ** self.misses[days].sum() * len(is_off)
                is_off[days] = by_chance < _MOST_FALSE_CLOSURES
        return is_off


@dataclass(frozen=True, eq=False)
class Opening(Stored):
    """The opening hours, days and months of a series, as its observations show them."""

    clock: LocalClock
    week: Array  # for each of the clock's week slots, whether it is open
    usual_week: Array  # the same, without those that have lapsed or were an exception
    year: Array  # for each of its year slots, whether it is open

    @classmethod
    def of(cls, clock: LocalClock, index: pd.Index, is_observed: Array) -> "Opening":
        """A slot is closed if it was never observed, and that is unlikely to be chance."""

        def attendance(slots: Slots) -> Attendance:
            return Attendance(slots._replace(numbers=slots.numbers[is_observed]))

        times = attendance(clock.slots(index, "day"))
        weekdays = attendance(clock.slots(index, "week"))
        both = attendance(clock.week_slots(index))
        least_weeks = np.where(np.arange(clock.week) >= _SATURDAY, 1, 2)
        is_closed = (weekdays.is_closed(least_weeks)[:, None] | times.is_closed()).ravel()
        is_closed |= both.is_closed()
        has_lapsed = both.is_shunned(both.misses, _WEEKS_TO_LAPSE)

        year = attendance(clock.year_slots(index))
        if clock.counts_year:
            is_off_season = year.is_closed()
        else:
            gaps = np.diff(np.unique(local_days(index)[is_observed])) // DAY
            is_off_season = year.is_off_season(int(np.median(gaps)) if len(gaps) else 1)
        return cls(clock, ~is_closed, ~is_closed & ~has_lapsed, ~is_off_season)

    def is_open(self, index: pd.Index) -> Array:
        """For each date of an index that begins at the series' first."""
        return self.week[self.clock.week_slots(index).within_cycle] & self._is_in_season(index)

    def is_usual(self, index: pd.Index) -> Array:
        """Whether an observation is to be expected there."""
        slots = self.clock.week_slots(index).within_cycle
        return self.usual_week[slots] & self._is_in_season(index)

    def _is_in_season(self, index: pd.Index) -> Array:
        if self.year.all():
            return np.ones(len(index), bool)
        return self.year[self.clock.year_slots(index).within_cycle]

    def is_spanned_twice(self, index: pd.Index, cycle: str, steps: float) -> bool:
        """Whether dates cover two cycles of so many steps, but for a closed part at the end."""
        is_open = self.year if cycle == "year" else self.weights(cycle) > 0
        spanned = self.clock.phases(index, cycle)[-1] + 1 / steps
        if cycle != "day":
            spanned += np.mean(self.weights("day") == 0) / CYCLES[cycle]  # the last night
        return bool(spanned >= 1 + is_open.mean() - 1e-6)

    def closes_within(self, cycle: str) -> bool:
        """Whether some of the cycle's phases are, on some days, not observed."""
        return not (self.year if cycle == "year" else self.usual_week).all()

    def weights(self, cycle: str) -> Array:
        """For each slot of a cycle, in proportion to how often it is usually observed."""
        if cycle == "year":
            return np.ones(self.clock.year)
        table = self.usual_week.reshape(self.clock.week, self.clock.day)
        return table.sum(axis=0 if cycle == "day" else 1).astype(float)
