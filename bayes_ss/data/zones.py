"""Local time, in zones whose clocks change."""

import datetime
import zoneinfo

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.reach import period_starts

# Tried first, since zones that agree over a few dates may part later.
_POPULOUS_ZONES = (
    "Europe/London",
    "Europe/Berlin",
    "Europe/Athens",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def local_times(index: pd.Index) -> Array:
    """What the local clock shows at each date, or at the start of each period."""
    stamps = period_starts(index) if isinstance(index, pd.PeriodIndex) else index.tz_localize(None)
    return np.asarray(stamps)


def local_days(index: pd.Index) -> Array:
    return local_times(index).astype("datetime64[D]")


def in_zone(times: pd.DatetimeIndex, zone: datetime.tzinfo | None) -> pd.DatetimeIndex:
    """A time that the clock skips moves forward, and of one that it repeats the first is taken."""
    if zone is None:
        return times
    return times.tz_localize(zone, np.ones(len(times), bool), "shift_forward")


def intended_times(index: pd.DatetimeIndex) -> Array:
    """Local times, with one that ``in_zone`` moved put back: a midnight that never came."""
    local = local_times(index)
    if index.tz is None:
        return local
    second = np.timedelta64(1, "s")
    unmoved = local_times(index - second) + second
    moved = np.flatnonzero(unmoved < local)
    if len(moved) == 0:
        return local
    others = np.delete(time_of_day(local), moved)
    is_usual = np.isin(time_of_day(unmoved), others) & ~np.isin(time_of_day(local), others)
    return np.where(is_usual, unmoved, local)


def time_of_day(times: Array) -> Array:
    return times - times.astype("datetime64[D]")


def clocks_change(index: pd.Index) -> bool:
    """Whether they do between the first date and a year after the last."""
    if not isinstance(index, pd.DatetimeIndex) or index.tz is None:
        return False
    first, last = index[[0, -1]].tz_convert("UTC")
    weeks = pd.date_range(first, last + pd.Timedelta(days=366), freq="168h")
    return bool(np.ptp(local_times(weeks.tz_convert(index.tz)) - local_times(weeks)))


def _zone_names() -> list[str]:
    available = zoneinfo.available_timezones()
    names = (*_POPULOUS_ZONES, *sorted(available))
    return [name for name in names if name in available and "/" in name]


def in_zone_showing(instants: pd.DatetimeIndex, local: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Instants in a time zone whose clock shows these local times. In UTC if there is none."""

    def agrees(name: str, rows: slice) -> bool:
        return bool((local_times(instants[rows].tz_convert(name)) == local[rows]).all())

    few = slice(None, None, 1 + len(local) // 50)
    for name in _zone_names():
        if agrees(name, few) and agrees(name, slice(None)):
            return instants.tz_convert(name)
    return instants.tz_convert("UTC")


def in_zone_repeating(local: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """Local times in a zone whose clocks went back at every repeated one; None if there is none."""
    is_repeat = local.duplicated(keep="first" if local[0] < local[-1] else "last")
    if is_repeat.mean() > 0.1:
        return None
    repeats = local[is_repeat]
    for name in _zone_names():
        if repeats.tz_localize(name, "NaT", "shift_forward").isna().all():
            zoned = local.tz_localize(name, ~is_repeat, "NaT")
            if zoned.is_unique and not zoned.hasnans:
                return zoned
    return None
