"""The dates of a series: sorted, with absent ones filled in, and able to continue."""

import bisect
import datetime
import re
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data import reach
from bayes_ss.data.clock import Opening
from bayes_ss.data.grids import filled_in, following, in_whole_weeks, near_grid
from bayes_ss.data.spacing import Spacing, find_spacing
from bayes_ss.data.zones import in_zone_showing, local_times
from bayes_ss.errors import DataError, ModelError, listing, whole_number
from bayes_ss.messages import Y
from bayes_ss.storage.stored import Stored

EndDate: TypeAlias = str | datetime.date | np.datetime64 | pd.Period

_ZONE = re.compile(r"(?<=:\d\d)(Z|[+-]\d\d:?\d\d)$")
_CLOCK = re.compile(r":|\d[T ]\d\d?$|\dT\d|\d{10}|\d ?[ap]m", re.IGNORECASE)
_EITHER_ORDER = re.compile(r"0?([1-9]|1[0-2])[-./]0?(?!\1\D)([1-9]|1[0-2])[-./]\d{2,4}")


def label(value: Any) -> str:
    """A date as a person would write it."""
    if isinstance(value, pd.Timestamp) and value.time() == datetime.time() and not value.nanosecond:
        return str(value.date())
    return str(value)


def dates(values: Any) -> str:
    return listing(map(label, values), quote=False)


def as_time_index(index: Any, owner: str) -> pd.Index:
    """Dates, periods, durations or numbers, none absent or repeated."""
    index = index if isinstance(index, pd.Index) else pd.Index(index)
    if isinstance(index, pd.MultiIndex):
        raise DataError(
            f"{owner} has a MultiIndex. Give it one level of dates, and a column per series."
        )
    if index.hasnans:
        rows = listing(np.flatnonzero(index.isna()), quote=False)
        raise DataError(owner + f" has no date in row {rows}, counting from 0. Drop or date them.")
    if not isinstance(index, pd.PeriodIndex):
        index = _convert(index, owner)
    if index.has_duplicates:
        repeated = dates(index[index.duplicated()].unique())
        raise DataError(
            owner + f" has duplicate dates: {repeated}. Keep one row for each, or average them."
        )
    return index


def asked_dates(given: Any, owner: str) -> pd.Index:
    """The dates to forecast or simulate. The values of a dated series would pass for labels."""
    is_dated = isinstance(getattr(given, "index", None), pd.DatetimeIndex | pd.PeriodIndex)
    if np.ndim(given) > 1 or (is_dated and given.dtype.kind in "iuf"):
        raise DataError(
            f"{owner} must be a number or a list of dates, not data. Pass their .index here, and "
            "any regressors as X."
        )
    return as_time_index(given, owner)


def _convert(index: pd.Index, owner: str) -> pd.Index:
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.RangeIndex):
        return index
    is_plain = isinstance(index.dtype, np.dtype) and index.dtype != object
    values = index if is_plain else pd.Index(index.tolist(), name=index.name)
    if isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        return values
    if values.dtype.kind in "iuf":
        _refuse_packed_dates(values.to_numpy(), owner)
        return values
    try:
        if all(isinstance(value, datetime.date) for value in values):
            is_far = any(not 1677 < value.year < 2262 for value in values)
            return pd.DatetimeIndex(values, dtype="datetime64[us]" if is_far else None)
        if all(isinstance(value, str) and _ZONE.search(value) for value in values):
            return _with_offsets(values)
        return _parsed(values)
    except (ValueError, TypeError):
        raise DataError(
            "The index of " + owner + f" holds {listing(values[:2])}, which are neither dates nor "
            "numbers. Convert it with pd.to_datetime, or drop it with reset_index(drop=True)."
        ) from None


def _parsed(texts: pd.Index) -> pd.Index:
    try:
        return pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601"))
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 reads text as nanoseconds
        return pd.DatetimeIndex(texts.to_numpy().astype("datetime64[us]"), name=texts.name)


def _with_offsets(values: pd.Index) -> pd.Index:
    """Offsets may change with daylight saving. Days are then local, and hours are in a zone."""
    if len({_ZONE.split(value)[1] for value in values}) == 1:
        return pd.to_datetime(values, format="ISO8601")
    local = pd.to_datetime([_ZONE.sub("", value) for value in values], format="ISO8601")
    if local.normalize().is_unique:
        return local
    instants = pd.to_datetime(values, format="ISO8601", utc=True)
    return in_zone_showing(instants, local)


def _refuse_packed_dates(values: Array, owner: str) -> None:
    """Counted as plain numbers, 201912 and 202001 would be 89 steps apart."""
    if len(values) < 3 or len(np.unique(np.diff(np.sort(values)))) == 1 or (values % 1).any():
        return
    for year, most, example in (
        (10, 4, "quarters"),
        (100, 53, "months or weeks"),
        (10_000, 1231, "days"),
    ):
        years, rest = np.divmod(values, year)
        if 1500 < years.min() < years.max() < 2300 and rest.min() >= 1 and rest.max() <= most:
            raise DataError(
                "The index of "
                + owner
                + f" looks like {example} written as numbers ({values[0]}). "
                "Convert it to dates, as pd.to_datetime(index, format='%Y%m') does for months."
            )


def bounds(when: Any, zone: Any) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and the last local time that a date, or a span such as a month, covers."""
    if isinstance(when, int | np.integer) or type(when) is datetime.date:
        when = str(when)
    if isinstance(when, float):
        raise TypeError
    is_span = isinstance(when, str) and not _CLOCK.search(when)
    if not (is_span or isinstance(when, pd.Period)):
        stamp = pd.Timestamp(when)
        stamp = stamp.tz_convert(zone).tz_localize(None) if stamp.tz else stamp
        return stamp, stamp
    period = pd.Period(when)
    return period.start_time, period.end_time


def last_time(end: EndDate, zone: Any) -> pd.Timestamp:
    """The last local time that a forecast to this date takes in."""
    if isinstance(end, str) and _EITHER_ORDER.fullmatch(end):
        raise ModelError(f"The end date '{end}' can be read in two ways. Write it year first.")
    try:
        _, last = bounds(end, zone)
    except (TypeError, ValueError, AttributeError):
        last = pd.NaT
    if pd.isna(last):
        raise ModelError(
            "steps must be a whole number, an end date such as '2027-12' or a list of dates, "
            f"not '{end}'."
        )
    return last


@dataclass(frozen=True, eq=False)
class Timeline(Stored):
    index: pd.Index
    spacing: Spacing | None  # None if uneven
    filled: bool = True  # absent dates were filled in
    opening: Opening | None = None  # only for a model that follows the calendar

    @classmethod
    def from_labels(cls, labels: pd.Index, fill: bool = True) -> tuple["Timeline", Array]:
        """The timeline of distinct labels in any order, and where each lies on it."""
        ordered = labels if labels.is_monotonic_increasing else labels.sort_values()
        rank = np.arange(len(labels)) if ordered is labels else ordered.get_indexer(labels)
        spacing = find_spacing(ordered)
        if not fill or spacing is None or spacing.positions[-1] == len(labels) - 1:
            return cls(ordered, spacing, fill), rank
        return cls(filled_in(ordered, spacing), spacing), spacing.positions[rank]

    def _to_store(self) -> dict[str, Any]:
        spacing = None
        if self.spacing is not None:
            spacing = {"step": self.spacing.step, "wall_clock": self.spacing.wall_clock}
        state = {"index": self.index, "spacing": spacing, "filled": self.filled}
        return state | {"opening": self.opening} if self.opening else state

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> "Timeline":
        stored = state["spacing"]
        spacing = None if stored is None else Spacing(positions=np.zeros(0), **stored)
        return cls(state["index"], spacing, state["filled"], state.get("opening"))

    @property
    def even(self) -> bool:
        return self.filled and self.spacing is not None

    @property
    def step(self) -> Any:
        return self.spacing.step if self.spacing else None

    def _usual_gap(self) -> Any:
        gaps = self.index[1:] - self.index[:-1]
        return gaps.sort_values()[len(gaps) // 2]

    def unevenness(self) -> str:
        """Words on where an uneven timeline departs from its usual gap."""
        gaps = self.index[1:] - self.index[:-1]
        usual = self._usual_gap()
        odd = int(np.argmax(np.abs(np.log(np.asarray(gaps / usual, float)))))
        first = label(self.index[odd])
        second = label(self.index[odd + 1])
        words = f"{first} is followed by {second}, where the usual gap is {usual}"
        return words.replace(" 00:00:00", "")

    def is_usual(self) -> Array:
        """For each step, whether an observation is to be expected: not in a closed slot."""
        if self.opening is None:
            return np.ones(len(self.index), bool)
        return self.opening.is_usual(self.index)

    def continued(self, later: pd.Index) -> "Timeline":
        return replace(self, index=reach.joined(self.index, later))

    def next_dates(self, steps: Any) -> pd.Index:
        """Those that ``future`` takes as asked for."""
        later, rows = self.future(steps)
        return later.take(rows)

    def future(self, steps: Any) -> tuple[pd.Index, Array]:
        """The labels to append, and which of them were asked for.

        ``steps`` is a count, an end date or a list of dates. The first two skip closed slots.
        """
        if isinstance(steps, EndDate):
            later, rows = self._until(steps)
        elif np.ndim(steps) == 0:
            later, rows = self._next(whole_number(steps, "steps"))
        else:
            later, rows = self._at(asked_dates(steps, "steps"))
        if not self.even and len(rows) < len(later):
            return later[rows], np.arange(len(rows))
        return later[: rows[-1] + 1], rows

    def _usual_rows(self, later: pd.Index) -> Array:
        if self.opening is None:
            return np.arange(len(later))
        return np.flatnonzero(self.continued(later).is_usual()[len(self.index) :])

    def _next(self, count: int) -> tuple[pd.Index, Array]:
        length = count
        while True:
            reach.require_few_steps(length, "steps")
            later = self._continue(length)
            rows = self._usual_rows(later)
            if len(rows) >= count:
                return later, rows[:count]
            length *= 2

    def _until(self, end: EndDate) -> tuple[pd.Index, Array]:
        if not isinstance(self.index, pd.DatetimeIndex | pd.PeriodIndex):
            raise DataError(
                f"steps is the date '{label(end)}', but "
                + Y
                + f" is indexed by {_kind(self.index)}. Give a number of steps."
            )
        last = last_time(end, getattr(self.index, "tz", None))
        later = self._through(last, 1)
        rows = self._usual_rows(later[pd.Index(local_times(later)) <= last])
        if len(rows) == 0:
            raise DataError(
                f"There is no date to forecast by {label(end)}, as the next is "
                f"{label(self.next_dates(1)[0])}. Choose a later end."
            )
        return later, rows

    def _at(self, given: pd.Index) -> tuple[pd.Index, Array]:
        wanted = self.comparable(given, "steps").sort_values()
        if len(wanted) == 0 or wanted[0] <= self.index[-1]:
            raise DataError(f"The dates to forecast must come after {label(self.index[-1])}.")
        if self.spacing is None or self.step is None or not self.even:
            return wanted, np.arange(len(wanted))
        later, rows = self._rows_of(wanted)
        if (rows >= 0).all():
            return later, rows
        if found := in_whole_weeks(self.index, wanted) or near_grid(later, wanted, self.step):
            return found
        if getattr(wanted, "tz", None):  # data that met no change of the clocks fit either grid
            other = self.spacing._replace(wall_clock=not self.spacing.wall_clock)
            other_later, other_rows = replace(self, spacing=other)._rows_of(wanted)
            if (other_rows >= 0).all():
                return other_later, other_rows
        raise DataError(
            f"{dates(wanted[rows < 0])} is not a later date of "
            + Y
            + f", which continues {dates(self._continue(2))}."
        )

    def _rows_of(self, wanted: pd.Index) -> tuple[pd.Index, Array]:
        later, wanted = reach.in_one_unit(self._through(wanted[-1], len(wanted)), wanted)
        return later, later.get_indexer(wanted)

    def _through(self, end: Any, count: int) -> pd.Index:
        """At least ``count`` of the next labels, and enough to reach ``end``.

        That is a label, or a local time without a zone.
        """

        def falls_short(later: pd.Index) -> bool:
            is_local = isinstance(end, pd.Timestamp) and end.tz is None
            return bool((pd.Timestamp(local_times(later[-1:])[0]) if is_local else later[-1]) < end)

        later = self._continue(count)
        if not falls_short(later):
            return later
        most = self._room(self._spacing_ahead.step)
        while falls_short(later):
            if count >= most:
                raise ModelError(
                    f"{label(end)} is more than {most:,} steps after "
                    f"{label(self.index[-1])}, which is the limit. Choose an earlier date."
                )
            count = min(2 * count, most)
            later = self._continue(count)
        return later

    @property
    def _is_numbered(self) -> bool:
        return self.index.dtype.kind in "iuf"

    def _room(self, step: Any) -> int:
        """The most steps that can follow."""
        if self._is_numbered:
            return reach.MOST_STEPS

        def is_out_of_range(count: int) -> bool:
            return reach.end_after(self.index, step, count) is None

        return bisect.bisect_left(range(1, reach.MOST_STEPS + 1), True, key=is_out_of_range)

    @property
    def _spacing_ahead(self) -> Spacing:
        spacing = self.spacing or Spacing(self._usual_gap(), np.zeros(0))
        if spacing.step is None:
            raise DataError(
                "The dates have no regular step. Give the dates to forecast in place of a number."
            )
        return spacing

    def _continue(self, count: int) -> pd.Index:
        spacing = self._spacing_ahead
        index = self.index
        if self._is_numbered:
            return following(index, spacing, count)
        end = reach.end_after(index, spacing.step, count)
        if end is None:
            raise ModelError(
                f"{count:,} steps after {label(index[-1])} are more than the index can hold, as "
                f"dates end in the year {reach.LAST_YEAR}. Ask for at most "
                f"{self._room(spacing.step):,}, or number the steps with reset_index(drop=True)."
            )
        if reach.needs_widening(index, end):
            index = reach.widened(index)
        return following(index, spacing, count)

    def comparable(self, other: pd.Index, owner: str) -> pd.Index:
        """``other`` as the same kind of label as this timeline."""
        own = self.index
        if isinstance(own, pd.PeriodIndex) and isinstance(other, pd.DatetimeIndex):
            return as_time_index(other.tz_localize(None).to_period(own.freq), owner)
        if isinstance(own, pd.DatetimeIndex) and isinstance(other, pd.DatetimeIndex):
            if (own.tz is None) != (other.tz is None):
                raise DataError(
                    "Only one of "
                    + Y
                    + f" and {owner} has a time zone. Use tz_localize on the other."
                )
            return other.tz_convert(own.tz) if own.tz else other
        if _kind(own) != _kind(other):
            raise DataError(
                Y
                + f" is indexed by {_kind(own)} but {owner} by {_kind(other)}. Give both the same "
                "kind of index."
            )
        if isinstance(self.step, float) and self.even:  # fractions rarely agree to the last bit
            steps = (other.to_numpy() - own[-1]) / self.step
            whole = np.round(steps).astype(np.int64)
            inside = own.to_numpy()[np.clip(whole - 1, -len(own), -1)]
            near = (np.abs(steps - whole) < 0.03) & (whole > -len(own))
            on_grid = np.where(whole > 0, own[-1] + self.step * whole, inside)
            return pd.Index(np.where(near, on_grid, other))
        return other


def _kind(index: pd.Index) -> str:
    if isinstance(index, pd.PeriodIndex):
        return f"periods of frequency {index.freqstr}"
    return {"M": "dates", "m": "durations"}.get(index.dtype.kind, "numbers")


def time_coordinate(index: pd.Index) -> pd.Index:
    """Labels that xarray, ArviZ and netCDF all accept: periods by their start, zones as UTC."""
    if isinstance(index, pd.PeriodIndex):
        index = reach.period_starts(index)
    elif isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        index = index.tz_convert(None)
    return index.rename(None)
