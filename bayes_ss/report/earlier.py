"""The observations at the same time of an earlier year, week or day."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.calendar import is_dated, usual_days
from bayes_ss.data.clock import CYCLES
from bayes_ss.data.timeline import Timeline
from bayes_ss.data.yearly import DAY, YearlyStep
from bayes_ss.data.zones import local_times

_MOST_CYCLES_SEARCHED = 8  # for one in which a value is not missing


class ComparisonCycle(NamedTuple):
    name: str  # "year", "week", "day" or "step"
    length: float  # in the unit of ``EarlierValues.times``

    def ago(self, count: int) -> str:
        return f"a {self.name} earlier" if count == 1 else f"{count} {self.name}s earlier"


class EarlierValues:
    """One series, whose values are looked up by the local clock."""

    def __init__(self, values: pd.Series, timeline: Timeline) -> None:
        self.values = values
        self._timeline = timeline
        self._times = self.times(values.index)
        gaps = np.diff(self._times)
        self._step = usual_days(timeline) if is_dated(timeline) else float(np.median(gaps))

    def times(self, index: pd.Index) -> Array:
        """Since the first label: in days, or in the index's own numbers."""
        origin = self._timeline.index[:1]
        if is_dated(self._timeline):
            return np.asarray((local_times(index) - local_times(origin)) / DAY)
        since = index - origin[0]
        return np.asarray(since.total_seconds() if index.dtype.kind == "m" else since, float)

    def cycles(self) -> list[ComparisonCycle]:
        """Those that are longer than a step and that the data span, longest first; then a step."""
        span = self._times[-1] + self._step
        named = CYCLES.items() if is_dated(self._timeline) else ()
        found = [
            ComparisonCycle(name, days)
            for name, days in named
            if 1.5 * self._step < days <= span + 2
        ]
        is_yearly = is_dated(self._timeline) and abs(self._step - CYCLES["year"]) < 2
        return [*reversed(found), ComparisonCycle("year" if is_yearly else "step", self._step)]

    def _shift(self, cycle: ComparisonCycle, count: int) -> float:
        """Years of days or weeks go back by whole weeks, so that the weekdays agree."""
        is_restarting = isinstance(self._timeline.step, YearlyStep)
        if cycle.name == "year" and self._step <= 14 and not is_restarting:
            return 7 * round(count * cycle.length / 7)
        return count * cycle.length

    def before(self, dates: pd.Index, cycle: ComparisonCycle, count: int) -> Array:
        """The values so many cycles before these dates; NaN where there is none."""
        times, rows = np.unique(self._times, return_index=True)
        wanted = self.times(dates) - self._shift(cycle, count)
        found = pd.Index(times).get_indexer(wanted, "nearest", tolerance=self._step / 2)
        return np.where(found < 0, np.nan, self.values.to_numpy()[rows[found]])

    def _cycles_to_reach(self, dates: pd.Index, cycle: ComparisonCycle) -> int:
        """How many take all these later dates back into the data."""
        ahead = self.times(dates)[-1] - self._times[-1] - self._step / 2
        count = max(1, math.floor(ahead / cycle.length))
        return count if self._shift(cycle, count) >= ahead else count + 1

    def counts_to_try(self, dates: pd.Index, cycle: ComparisonCycle) -> range:
        """Of cycles that take these later dates back into the data, the fewest first."""
        fewest = self._cycles_to_reach(dates, cycle)
        return range(fewest, fewest + _MOST_CYCLES_SEARCHED)

    def naive(self, dates: pd.Index, cycle: ComparisonCycle) -> Array:
        """For each later date, the latest value at its time of the cycle, or else the last one."""
        values = np.full(len(dates), np.nan)
        if cycle.length > self._step:
            for count in range(1, self.counts_to_try(dates, cycle).stop):
                values = np.where(np.isnan(values), self.before(dates, cycle, count), values)
        return np.where(np.isnan(values), self.values.dropna().iloc[-1], values)
