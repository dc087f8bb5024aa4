"""How far dates and results may reach, checked before anything that large is built."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.data.yearly import YearlyStep
from bayes_ss.errors import DataError, ModelError

MOST_STEPS = 10_000_000
LAST_YEAR = 9999  # of Python's own dates, on which calendars and plots rest
_MOST_NUMBERS = 1_000_000_000  # 8 GB


def require_few_steps(count: int, argument: str) -> None:
    if count > MOST_STEPS:
        raise ModelError(f"{argument} is {count:,}, and the limit is {MOST_STEPS:,}. Shorten it.")


def require_memory(steps: int, numbers_each: int, action: str) -> None:
    """Refuse ``steps`` for which ``action`` would hold too many numbers at once."""
    if steps * numbers_each > _MOST_NUMBERS:
        raise ModelError(
            f"{action} of {steps:,} steps would need about {8e-9 * steps * numbers_each:,.0f} GB "
            f"of memory. Ask for at most {_MOST_NUMBERS // numbers_each:,} steps."
        )


def period_starts(index: pd.PeriodIndex) -> pd.DatetimeIndex:
    """As ``to_timestamp``, which in pandas 2 cannot pass the years of nanosecond dates."""
    if len(index) == 0 or pd.Timestamp.min.year < index.year.min() <= index.year.max() < 2262:
        return index.to_timestamp()
    ticks = index.asfreq("us", how="start").asi8
    return pd.DatetimeIndex(ticks.view("datetime64[us]"), name=index.name)


def coarse(step: Any) -> Any:
    """A duration in microseconds if that loses nothing, as sums take the finer of two units."""
    is_whole = isinstance(step, pd.Timedelta) and step.unit == "ns" and not step.nanoseconds
    return step.as_unit("us") if is_whole else step


def end_after(origin: pd.Index, step: Any, count: int) -> Any:
    """About where ``count`` steps after dates or durations end; None if that is out of range."""
    last = origin[-1]
    try:
        if isinstance(origin, pd.PeriodIndex):
            end = last + step * count
        elif isinstance(origin, pd.TimedeltaIndex):
            return last.as_unit("us") + pd.Timedelta(step).as_unit("us") * count
        else:
            step = step.mean_length if isinstance(step, YearlyStep) else step
            is_duration = isinstance(step, pd.Timedelta)
            stride = step.as_unit("us") if is_duration else step
            end = last.tz_localize(None).as_unit("us") + stride * count
    except (OverflowError, ValueError, TypeError, NotImplementedError):
        return None
    return end if last.year <= end.year <= LAST_YEAR else None


def needs_widening(origin: pd.Index, end: Any) -> bool:
    """Whether ``end`` is beyond what the nanoseconds of ``origin`` can count."""
    if isinstance(origin, pd.PeriodIndex) or origin.unit != "ns":
        return False
    if isinstance(origin, pd.TimedeltaIndex):
        return bool(end.days >= pd.Timedelta.max.days)
    return bool(end.year >= pd.Timestamp.max.year - 1)  # the end is only approximate


def widened(index: pd.Index) -> pd.Index:
    """In microseconds, which reach much further."""
    if index.unit == "ns" and (index.asi8 % 1000).any():
        raise DataError(
            "Dates in nanoseconds cannot pass the year 2262, nor durations 292 years. Round the "
            "index with index.as_unit('us'), or forecast fewer steps."
        )
    return index.as_unit("us")


def joined(first: pd.Index, second: pd.Index) -> pd.Index:
    """One after the other. pandas would take the finer unit, even if that cannot hold both."""
    first, second = in_one_unit(first, second)
    return first.append(second)


def in_one_unit(first: pd.Index, second: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Both widened, if one is in nanoseconds and the other lies beyond their range."""
    is_timed = first.dtype.kind in "mM" and second.dtype.kind == first.dtype.kind
    if is_timed and first.unit != second.unit and "ns" in (first.unit, second.unit):
        coarser = second if first.unit == "ns" else first
        nanoseconds_each = np.timedelta64(1, coarser.unit) // np.timedelta64(1, "ns")
        if np.abs(coarser.asi8).max(initial=0) > np.iinfo(np.int64).max // nanoseconds_each:
            return widened(first), widened(second)
    return first, second
