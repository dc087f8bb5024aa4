"""Effects of the calendar. They are computed from the dates, so they continue into forecasts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from dateutil.easter import easter

from bayes_ss.aliases import Array
from bayes_ss.components.regression import Effects
from bayes_ss.data.calendar import spans, step_in_months
from bayes_ss.data.yearly import DAY
from bayes_ss.errors import DataError, ModelError, choice
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context

_WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


@dataclass(frozen=True, repr=False)
class _Calendar(Effects):
    prior: Any = field(default=None, kw_only=True)

    def _columns(self, context: Context) -> Mapping[str, Array]:
        raise NotImplementedError

    def block(self, context: Context) -> Block:
        return self._block_of(context, self._columns(context))

    def _block_of(self, context: Context, columns: Mapping[str, Array]) -> Block:
        block = self._regress(context, pd.DataFrame(columns), self.prior)
        block.adjustment = "calendar"
        return block


@dataclass(frozen=True, repr=False)
class _Monthly(_Calendar):
    def _spans(self, context: Context) -> tuple[Array, Array]:
        if not step_in_months(context.sample.timeline):
            raise DataError(
                f"{type(self).__name__} needs monthly, quarterly or yearly dates. For a weekday "
                "pattern in daily data, use Seasonal(7)."
            )
        return spans(context.sample.timeline, type(self).__name__)


@dataclass(frozen=True, repr=False)
class TradingDays(_Monthly):
    """The effect of which weekdays a month, a quarter or a year holds.

    Parameters
    ----------
    contrasts : {"each", "weekend"}, default "each"
        ``"each"`` has six regressors: the number of Mondays less that of Sundays, and so on.
        ``"weekend"`` has one: weekdays less 5/2 times weekend days.
    """

    contrasts: str = "each"

    default_name = "trading_days"

    def __post_init__(self) -> None:
        super().__post_init__()
        choice(self.contrasts, "contrasts", ["each", "weekend"])

    def _columns(self, context: Context) -> Mapping[str, Array]:
        first, following = self._spans(context)
        counts = {day: np.busday_count(first, following, weekmask=day) for day in _WEEKDAYS}
        if self.contrasts == "weekend":
            return {context.name: sum(counts.values()) - 3.5 * (counts["Sat"] + counts["Sun"])}
        return {f"{context.name}_{day}": counts[day] - counts["Sun"] for day in _WEEKDAYS[:-1]}


@dataclass(frozen=True, repr=False)
class LeapYear(_Monthly):
    """The effect of 29 February: 0.75 in a step that holds one, -0.25 in other Februaries.

    The dates must be monthly, quarterly or yearly.
    """

    default_name = "leap_year"

    def _columns(self, context: Context) -> Mapping[str, Array]:
        first, following = self._spans(context)
        februaries = np.array(
            [f"{year}-02" for year in years_around(first, following)], "datetime64[M]"
        )
        starts, ends = (
            februaries.astype(first.dtype),
            (februaries + np.timedelta64(1, "M")).astype(first.dtype),
        )
        leaps = starts[ends - starts == 29 * DAY]
        leap_count = count_days(leaps, first, following)
        february_count = count_days(starts, first, following)
        return {context.name: leap_count - 0.25 * february_count}


def years_around(first: Array, following: Array) -> range:
    """Those of the steps, and one each side for windows that cross a new year."""
    low, high = np.array([first[0], following[-1]]).astype("datetime64[Y]").astype(int) + 1970
    return range(low - 1, high + 2)


def count_days(days: Array, first: Array, following: Array) -> Array:
    """How many of the days lie in each step, from its ``first`` day up to the ``following``."""
    days = np.unique(days)
    return np.searchsorted(days, following) - np.searchsorted(days, first)


@dataclass(frozen=True, repr=False)
class Windowed(_Calendar):
    """Effects on the days around a holiday.

    Parameters
    ----------
    stamp : {"end", "start"}, default "end"
        Whether weekly dates label the end of their week, as in pandas, or its start.
    """

    window: tuple[int, int] = field(default=(0, 0), kw_only=True)
    stamp: str = field(default="end", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        choice(self.stamp, "stamp", ["start", "end"])
        window = np.asarray(self.window)
        is_pair = window.shape == (2,) and window.dtype.kind == "i"
        if not (is_pair and -200 < window[0] <= window[1] < 200):
            raise ModelError(
                "window must be the first and last day from the holiday, such as (-2, 1), not "
                f"{self.window!r}."
            )
        self._set("window", tuple(window.tolist()))

    @property
    def _offsets(self) -> Array:
        return np.arange(self.window[0], self.window[1] + 1)

    def _spans(self, context: Context) -> tuple[Array, Array]:
        return spans(context.sample.timeline, type(self).__name__, self.stamp)

    def _share(self, days: Array, first: Array, following: Array) -> Array:
        """How much of the window lies in each step; for daily data, whether the day is in it."""
        count = count_days(days[:, None] + self._offsets * DAY, first, following)
        return count if (following - first == DAY).all() else count / len(self._offsets)


@dataclass(frozen=True, repr=False)
class Easter(Windowed):
    """One effect, spread over some days around Western Easter.

    The regressor is the share of those days that falls in a step; in daily data, 1 on each.

    Parameters
    ----------
    window : (int, int), default (-8, -1)
        The first and the last day, counted from Easter Sunday.
    """

    window: tuple[int, int] = (-8, -1)

    default_name = "easter"

    def _columns(self, context: Context) -> Mapping[str, Array]:
        first, following = self._spans(context)
        sundays = np.array([easter(year) for year in years_around(first, following)], first.dtype)
        return {context.name: self._share(sundays, first, following)}
