"""Effects of the calendar. They are computed from the dates, so they continue into forecasts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from dateutil.easter import easter

from bayes_ss.aliases import Array
from bayes_ss.components.base import labels_from
from bayes_ss.components.regression import Effects
from bayes_ss.data.calendar import DAY, spans, step_in_months
from bayes_ss.errors import DataError, ModelError, choice, listing, suggestion, warn
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context

_WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


@dataclass(frozen=True, repr=False)
class _Calendar(Effects):
    prior: Any = field(default=None, kw_only=True)

    def _columns(self, context: Context) -> Mapping[str, Array]:
        raise NotImplementedError

    def block(self, context: Context) -> Block:
        block = self._regress(context, pd.DataFrame(self._columns(context)), self.prior)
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
    """The effect of which weekdays a month or quarter holds.

    ``contrasts="each"`` has six regressors: the number of Mondays less that of Sundays, and so
    on. ``"weekend"`` has one: weekdays less 5/2 times weekend days.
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
    """The effect of 29 February: 0.75 in a step that holds one, -0.25 in other Februaries."""

    default_name = "leap_year"

    def _columns(self, context: Context) -> Mapping[str, Array]:
        first, following = self._spans(context)
        februaries = np.array([f"{year}-02" for year in _years(first, following)], "datetime64[M]")
        starts, ends = (
            februaries.astype(first.dtype),
            (februaries + np.timedelta64(1, "M")).astype(first.dtype),
        )
        leaps = starts[ends - starts == 29 * DAY]
        return {
            context.name: _count(leaps, first, following) - 0.25 * _count(starts, first, following)
        }


def _years(first: Array, following: Array) -> range:
    """Those of the steps, and one each side for windows that cross a new year."""
    low, high = np.array([first[0], following[-1]]).astype("datetime64[Y]").astype(int) + 1970
    return range(low - 1, high + 2)


def _count(days: Array, first: Array, following: Array) -> Array:
    days = np.unique(days)
    return np.searchsorted(days, following) - np.searchsorted(days, first)


@dataclass(frozen=True, repr=False)
class _Windowed(_Calendar):
    window: tuple[int, int] = field(default=(0, 0), kw_only=True)
    stamp: str = field(default="end", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        choice(self.stamp, "stamp", ["start", "end"])
        window = np.asarray(self.window)
        if (
            window.shape != (2,)
            or window.dtype.kind != "i"
            or not -200 < window[0] <= window[1] < 200
        ):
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
        count = _count(days[:, None] + self._offsets * DAY, first, following)
        return count if (following - first == DAY).all() else count / len(self._offsets)


@dataclass(frozen=True, repr=False)
class Easter(_Windowed):
    """One effect, spread over the days of ``window`` counted from Western Easter Sunday.

    The default is the eight days before it. ``stamp`` says whether weekly dates label the
    ``"end"`` or the ``"start"`` of their week.
    """

    window: tuple[int, int] = (-8, -1)

    default_name = "easter"

    def _columns(self, context: Context) -> Mapping[str, Array]:
        first, following = self._spans(context)
        sundays = np.array([easter(year) for year in _years(first, following)], first.dtype)
        return {context.name: self._share(sundays, first, following)}


@dataclass(frozen=True, repr=False)
class Holidays(_Windowed):
    """An effect for each named holiday.

    ``calendar`` is a country code of the ``holidays`` package, with a subdivision as in
    ``"US-CA"``, or a dict from your own names to their dates. ``names`` picks some holidays;
    by default all that the data can estimate are used. In daily or finer data each day of
    ``window`` has its own effect. In coarser data each holiday has one, shared between the steps
    that its window touches; ``stamp`` is then as for ``Easter``.
    """

    calendar: Any
    names: Sequence[str] | None = None

    default_name = "holidays"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("names", labels_from(self.names, "names"))
        if hasattr(self.calendar, "get_list"):
            raise ModelError(
                "Give Holidays a country code such as 'US', so that it can continue into any year."
            )
        if isinstance(self.calendar, Mapping):
            try:
                own = tuple(
                    (str(key), tuple(pd.to_datetime(np.atleast_1d(days)).strftime("%Y-%m-%d")))
                    for key, days in self.calendar.items()
                )
            except (TypeError, ValueError) as error:
                raise ModelError(f"The calendar must map names to dates: {error}") from None
            self._set("calendar", own)
        elif not isinstance(self.calendar, str | tuple):
            raise ModelError(
                f"calendar must be a country code or a dict of dates, not {self.calendar!r}."
            )
        self._days(range(0))

    def _days(self, years: range) -> dict[str, Array]:
        if isinstance(self.calendar, tuple):
            return {name: np.array(days, "datetime64[D]") for name, days in self.calendar}
        import holidays

        country, _, part = self.calendar.partition("-")
        try:
            # The package would otherwise name holidays in the language of the machine.
            languages = holidays.country_holidays(country, subdiv=part or None).supported_languages
            english = (
                "en_US"
                if "en_US" in languages
                else next((code for code in languages if code.startswith("en")), None)
            )
            table = holidays.country_holidays(
                country, subdiv=part or None, years=years, language=english
            )
        except NotImplementedError as error:
            raise ModelError(
                f"The holidays package has no calendar '{self.calendar}': {error}."
            ) from None
        found: dict[str, list[Any]] = {}
        for day in sorted(table):
            for name in table.get_list(day):
                found.setdefault(name, []).append(day)
        return {name: np.array(found[name], "datetime64[D]") for name in sorted(found)}

    def _columns(self, context: Context) -> Mapping[str, Array]:
        first, following = self._spans(context)
        days = self._days(_years(first, following))
        spelled = {name.casefold(): name for name in days}
        for name in self.names or ():
            if str(name).casefold() not in spelled:
                raise ModelError(
                    f"The calendar has no holiday '{name}' in these years. {suggestion(name, days)}"
                )
        chosen = [spelled[name.casefold()] for name in self.names] if self.names else list(days)
        if (following - first == DAY).all():
            offsets = sorted(self._offsets, key=abs)  # a holiday outranks another's window
            columns = {
                f"{name} {offset:+d}" if offset else name: _count(
                    days[name] + offset * DAY, first, following
                )
                for offset in offsets
                for name in chosen
            }
        else:
            columns = {name: self._share(days[name], first, following) for name in chosen}
        if self.prior is not None and self.names:
            return columns
        seen = ~np.isnan(context.sample.values[:, context.rows]).all(axis=1)
        early = seen & (np.arange(len(seen)) < context.steps)  # appended data add no coefficient
        columns, every = _estimable(columns, early if early.any() else ~early), columns
        if (seen & ~early).any() and (new := _estimable(every, seen).keys() - columns.keys()):
            warn(
                f"The appended data hold {listing(sorted(new))}, which the first data could not "
                "show, so the effect is taken as zero. Fit again on all the data."
            )
        if lost := [
            name
            for name in chosen
            if self.names and not any(key.startswith(name) for key in columns)
        ] or (not columns and chosen):
            raise DataError(
                f"The data cannot show the effect of {listing(lost)}: y is not observed on it, or "
                "only with another holiday. Leave it out."
            )
        if not columns:
            raise DataError("The calendar has no holidays in the years of y.")
        return columns


def _estimable(columns: Mapping[str, Array], seen: Array) -> dict[str, Array]:
    """Drop the columns that are zero, or combinations of earlier ones, where ``y`` is observed."""
    kept, basis = {}, np.zeros((seen.sum(), 0))
    for name, column in columns.items():
        rest = column[seen] - basis @ (basis.T @ column[seen])
        if (size := np.linalg.norm(rest)) > 1e-8:
            kept[name], basis = column, np.column_stack([basis, rest / size])
    return kept
