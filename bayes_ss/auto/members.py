"""Which models are averaged for a series, and their priors.

A prior says how large each disturbance is beside the others, since their common scale is integrated
out. The medians are for yearly data, and fall with the number of steps in a year, so that a year's
drift or wandering means about the same at any frequency. They were set on M1, Tourism and three
sevenths of M3, where halving or doubling any of them changes the error by about 0.5% or less.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ss.auto.priors import Priors, Share, Size
from bayes_ss.components.shrunken import ShrunkenSeasonal
from bayes_ss.data.calendar import is_dated, usual_days
from bayes_ss.data.clock import CYCLES
from bayes_ss.data.cycles import steps_in_cycles, steps_in_shortest_cycle
from bayes_ss.data.sample import Sample

_LEAST_CYCLES = 1.25  # that the data must span. Shrinkage makes up for a pattern seen in part.
_MOST_HARMONICS = 12
_MOST_OF_A_YEAR_OF_WEEKS = 26
_MOST_OF_A_YEAR_OF_HOURS = 3
_MOST_OF_A_WEEK_OF_HOURS = 42
_MOST_FOR_COUNTS = 6  # of a week or a year. They show little detail, and cost far more.
_FEWEST_SWINGS = 4  # of a cycle that is not the calendar's
_CLEAR_CORRELATION = 0.25
_COARSE = 13  # steps in a year
_ODDS_OF_A_FIXED_SEASONAL = 0.3
_SCALE_OF_COUNTS = 0.3  # on the log scale, where a normal law has its estimated common scale


class MemberPriors(NamedTuple):
    """One model, as priors for the parameters of the system that all members share."""

    trend: str
    seasonal: str
    short_run: bool
    priors: Priors
    odds: float = 1.0  # its prior weight


def _harmonics(cycle: str, days: float, has_day: bool) -> tuple[int, ...]:
    """For steps of so many days."""
    most = _MOST_HARMONICS
    if cycle == "year" and days > 1:
        most = _MOST_OF_A_YEAR_OF_WEEKS
    elif cycle != "day" and days < 1:
        most = _MOST_OF_A_YEAR_OF_HOURS if cycle == "year" else _MOST_OF_A_WEEK_OF_HOURS
    numbers = range(1, 1 + min(most, int(CYCLES[cycle] / days / 2 + 0.05)))
    are_the_days = cycle == "week" and has_day
    return tuple(number for number in numbers if not (are_the_days and number % 7 == 0))


def seasonals_for(sample: Sample, are_counts: bool) -> list[ShrunkenSeasonal]:
    """One for each cycle of the calendar that the observations go round."""
    timeline = sample.timeline
    opening = timeline.opening
    observed = np.flatnonzero(~np.isnan(sample.values[:, 0]))
    if opening is None or len(observed) < 2:
        return []
    days = usual_days(timeline)
    cycles = list(steps_in_cycles(timeline, opening))
    if "day" in cycles:
        cycles.append("year")
    seasonals = []
    for cycle in cycles:
        spanned = np.ptp(opening.clock.phases(timeline.index, cycle)[observed])
        slots = opening.clock.slots(timeline.index, cycle).within_cycle[observed]
        harmonics = _harmonics(cycle, days, "day" in cycles)
        if are_counts and cycle != "day":
            harmonics = harmonics[:_MOST_FOR_COUNTS]
        if harmonics and np.ptp(slots) and spanned + days / CYCLES[cycle] >= _LEAST_CYCLES:
            seasonals.append(ShrunkenSeasonal(cycle, harmonics))
    return seasonals


def cycle_period(sample: Sample) -> float | None:
    """In steps, if a series of months or longer steps swings regularly, as sunspots do.

    Its autocorrelations must fall to a clear trough and rise to a clear peak, once a straight line
    and any seasonal are gone.
    """
    timeline = sample.timeline
    if not timeline.even or _days_in_step(sample) < CYCLES["year"] / (_COARSE + 0.5):
        return None
    ranks = pd.Series(sample.values[:, 0]).rank().interpolate(limit_area="inside")
    smooth = ranks.rolling(round(steps_in_shortest_cycle(timeline))).mean().dropna().to_numpy()
    longest = len(smooth) // _FEWEST_SWINGS
    if longest < 3:
        return None
    steps = np.arange(len(smooth))
    swings = smooth - np.polyval(np.polyfit(steps, smooth, 1), steps)
    products = np.array([swings[lag:] @ swings[: len(swings) - lag] for lag in range(longest + 2)])
    clear = _CLEAR_CORRELATION * max(products[0], 1)
    is_after_trough = np.minimum.accumulate(products) < -clear
    for lag in range(3, longest + 1):
        before, peak, after = products[lag - 1 : lag + 2]
        if is_after_trough[lag] and peak > max(clear, before, after):
            return float(lag + (after - before) / (2 * (2 * peak - before - after)))
    return None


def _days_in_step(sample: Sample) -> float:
    return usual_days(sample.timeline) if is_dated(sample.timeline) else CYCLES["year"]


@dataclass(frozen=True)
class Menu:
    """The choices for one series."""

    days: float  # in a step
    seasonals: dict[str, str]  # the period of each, by its name
    scale: float = 1.0
    has_cycle: bool = False

    @classmethod
    def of(
        cls, sample: Sample, seasonals: dict[str, str], are_counts: bool, has_cycle: bool
    ) -> "Menu":
        scale = _SCALE_OF_COUNTS if are_counts else 1.0
        return cls(_days_in_step(sample), seasonals, scale, has_cycle)

    @property
    def _per_year(self) -> float:
        return max(CYCLES["year"] / self.days, 1.0)

    @property
    def _is_coarse(self) -> bool:
        return self._per_year < _COARSE + 0.5

    def _size(self, median: float, vagueness: float = 0.0) -> Size:
        """Finer data are more varied in kind, and are long enough to do with vaguer priors."""
        return Size(self.scale * median, vagueness + (1.0 if self._is_coarse else 1.5))

    def _trend(self, kind: str) -> Priors:
        level = {"level_sigma": self._size(0.6 / self._per_year**0.25)}
        # Hours are forecast for days and not for years, and have trends as short.
        per_year = self._per_year if self.days >= 1 else 1 / self.days
        drift = {"level_drift": self._size(0.4 / per_year**0.75)}
        # A slope that could fade within hours would imitate the smoothness of the short run.
        damping = Share(5.5 * per_year**0.5, 0.7) if self.days >= 1 else 1 - self.days / 3
        damped: Priors = {
            "level_slope_sigma": self._size(0.135 / per_year**0.75),
            "level_damping": damping,
        }
        free: Priors = {"level_slope_sigma": self._size(0.05 / per_year), "level_damping": 1.0}
        cycle: Priors = {
            "level_sigma": self._size(0.2 / self._per_year**0.25),
            "level_drift": self._size(0.1 / per_year**0.75),
            "cycle_sigma": self._size(2 / per_year**0.5),
            "cycle_damping": Share(10 * per_year, 1.0),
        }
        kinds: dict[str, Priors] = {
            "none": level,
            "drift": level | drift,
            "damped": {**level, **damped},
            "free": {**level, **drift, **free},
            "cycle": cycle,
        }
        return kinds[kind]

    def _seasonal(self, kind: str) -> Priors:
        # Laplace's method would take a few lumps of demand for a vast seasonal.
        vagueness = -0.25 if self.scale == _SCALE_OF_COUNTS else 0.5
        priors = {}
        for name, period in self.seasonals.items():
            if kind != "none":
                priors[f"{name}_size"] = self._size(1.0, vagueness)
            is_seen_seldom = self.days < 1 and period == "year"
            if kind == "drifting" and not is_seen_seldom:
                priors[f"{name}_sigma"] = self._size(0.135 * (self.days / CYCLES[period]) ** 0.5)
        return priors

    def member(self, trend: str, seasonal: str, short_run: bool) -> MemberPriors:
        seasonal = seasonal if self.seasonals else "none"
        priors = {
            "irregular_sigma": self._size(1.0),
            "irregular_outlier_sigma": Size(10.0, 1.0),
            "level_break_sigma": Size(10.0, 1.0),
            "negative_binomial_alpha": Size(3.0, 1.5),
            "regression_scale": self._size(1.0, vagueness=1.0),
            "holidays_scale": self._size(0.3, vagueness=0.5),
            **self._trend(trend),
            **self._seasonal(seasonal),
        }
        if short_run:
            priors["short_run_sigma"] = self._size(0.6 if self._is_coarse else 1.0)
            priors["short_run_persistence"] = Share(1.6 if self.days >= 1 else 2.7, 1.0)
        odds = _ODDS_OF_A_FIXED_SEASONAL if seasonal == "fixed" else 1.0
        return MemberPriors(trend, seasonal, short_run, priors, odds)

    def _each(
        self, trends: list[str], seasonals: list[str], runs: list[bool]
    ) -> list[MemberPriors]:
        seasonals = seasonals if self.seasonals else ["none"]
        return [self.member(*choices) for choices in product(trends, seasonals, runs)]

    def pilot(self) -> MemberPriors:
        """A flexible one, by which outliers and breaks are found."""
        if not self._is_coarse:
            return self.member("none", "drifting", True)
        return self.member("cycle" if self.has_cycle else "free", "drifting", False)

    def normal(self) -> list[MemberPriors]:
        """Weekly and finer data are costly, but can themselves shrink what they do not need."""
        if not self._is_coarse:
            trends = ["none", "drift", "damped"] if self.days >= 1 else ["drift", "damped"]
            return self._each(trends, ["drifting"], [True])
        trends = ["none", "drift", "damped", "free"]
        if self.has_cycle:
            trends.append("cycle")
        return self._each(trends, ["none", "fixed", "drifting"], [False, True])

    def counts(self) -> list[MemberPriors]:
        if not self._is_coarse:
            return self._each(["none"], ["fixed"], [False, True] if self.days >= 1 else [True])
        return self._each(["none", "drift"], ["none", "fixed"], [False])
