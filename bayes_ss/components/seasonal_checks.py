"""Warnings for a seasonal that does not suit its dates."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.components.calendar_patterns import CalendarCycle, waves_at
from bayes_ss.data.calendar import clock_of, season_numbers, step_in_days, step_in_months
from bayes_ss.data.clock import CYCLES, LocalClock, Opening
from bayes_ss.data.timeline import Timeline, label
from bayes_ss.data.yearly import YEAR
from bayes_ss.errors import warn
from bayes_ss.system.context import Context
from bayes_ss.system.unestimated import Unestimated

_NEAR_A_YEAR = 0.05  # as 252 trading days are to 261 weekdays
_MOST_VARIANCE_RATIO = 50  # of a pattern where it is not observed, to that where it is
_MOST_PHASES = 2000


class SeasonalSlip(NamedTuple):
    cycle: str
    is_astray: Array  # for each step


def find_slip(context: Context, period: float, duration: int) -> SeasonalSlip | None:
    """Where a period in steps has parted from the cycle of the calendar that it seems meant for."""
    timeline = context.sample.timeline
    days = step_in_days(timeline)
    if not timeline.even or not days or (days >= 28 and step_in_months(timeline)):
        return None
    clock = clock_of(timeline)
    cycle = _meant_for(context, clock, days, period * duration)
    if cycle is None:
        return None
    index = timeline.index
    counted = season_numbers(timeline, duration) if duration > 1 else np.arange(len(index))
    rows = np.flatnonzero(context.observed.any(axis=1) | (np.arange(len(index)) >= context.steps))
    has_a_slot_each = days >= 1 or np.isclose(clock.day * days, 1)
    if cycle == "year" or not has_a_slot_each:
        drift = counted[rows] / period - clock.phases(index, cycle)[rows]
        spread = np.maximum.accumulate(drift) - np.minimum.accumulate(drift)
        has_slipped = spread > max(0.99 / period, 7 / YEAR if cycle == "year" else 0)
    else:
        slots = clock.slots(index, cycle) if cycle == "day" else clock.week_slots(index)
        _, first, slot = np.unique(slots.within_cycle[rows], return_index=True, return_inverse=True)
        moved = (counted[rows] - counted[rows][first][slot]) % period
        has_slipped = np.minimum(moved, period - moved) > 0.5
    is_astray = np.zeros(len(index), bool)
    is_astray[rows[has_slipped]] = True
    return SeasonalSlip(cycle, is_astray)


def _meant_for(context: Context, clock: LocalClock, days: float, length: float) -> str | None:
    """The cycle that has so many steps, or so many observations."""
    seen = context.index[context.estimated_from]
    if len(seen) == 0:
        return None
    for cycle, size in (("day", clock.day), ("week", clock.week * clock.day)):
        if size > 1 and math.isclose(length * days, CYCLES[cycle], rel_tol=1e-5):
            return cycle
        if size > 1 and length <= size:
            slots = clock.slots(seen, "day") if cycle == "day" else clock.week_slots(seen)
            counts = np.bincount(slots.within_cycle)
            if counts.max() > 1 and length == (counts > counts.max() / 4).sum():
                return cycle
    if days == 1 and length == 5 and not (pd.Index(seen).day_of_week >= 5).any():
        return "week"
    steps = clock.year if clock.counts_year else YEAR / days
    if abs(length / steps - 1) < _NEAR_A_YEAR:
        return "year"
    weekdays = len(np.unique(clock.slots(seen, "week").within_cycle)) / clock.week
    return "year" if abs(length / (steps * weekdays) - 1) < _NEAR_A_YEAR else None


def warn_of_slip(slip: SeasonalSlip, timeline: Timeline, owner: str, remedy: str) -> None:
    first = label(timeline.index[slip.is_astray.argmax()])
    cause = "The period counts steps, absent ones too"
    if type(timeline.step) is pd.offsets.BusinessDay and slip.cycle == "week":
        cause = "The dates are business days, so a week is a period of 5"
    warn(
        f"{owner} seems meant for the {slip.cycle}, but has slipped against the calendar by "
        f"{first}. {cause}. Use {remedy}, which reads the dates."
    )


def later_slip(slip: SeasonalSlip, context: Context, owner: str, remedy: str) -> Unestimated:
    """For a period that kept time with the data, but does not with later dates."""
    consequence = f"{owner} has slipped against the {slip.cycle}. Use {remedy}."
    return Unestimated("the calendar's later shifts", context.index[slip.is_astray], consequence)


def warn_if_closed_apart(cycle: CalendarCycle, owner: str) -> None:
    """Several series share their open slots, so one that closes alone is given values there."""
    context = cycle.context
    if len(context.sample.series) == 1:
        return
    for name, is_observed in zip(context.series, context.observed.T, strict=True):
        if not is_observed.any():
            continue
        own = Opening.of(cycle.opening.clock, context.index, is_observed)
        closed = context.index[context.estimated_from & ~own.is_open(context.index)]
        if len(closed):
            warn(
                f"'{name}' is never observed at times when another series is, such as "
                f"{label(closed[0])}, so its values there from {owner} are guesses. Fit series "
                "with different opening hours apart."
            )


def warn_if_barely_determined(
    context: Context, period: float, harmonics: Sequence[int], owner: str
) -> None:
    """For waves with a period in steps."""
    observed = np.flatnonzero(context.estimated_from)
    if len(observed) == len(context.index) >= period:
        return
    every = np.unique(np.linspace(0, np.ceil(period) - 1, _MOST_PHASES).round())
    _warn_of_extrapolation(
        waves_at(observed / period, harmonics, period),
        waves_at(every / period, harmonics, period),
        owner,
        "For opening hours or closed days, give the period as 'day', 'week' or 'year'. Otherwise "
        "use fewer harmonics.",
    )


def warn_if_cycle_is_barely_seen(
    cycle: CalendarCycle, harmonics: Sequence[int], owner: str
) -> None:
    """For waves on the calendar, if the data end before they have gone round it."""
    phases = cycle.opening.clock.phases(cycle.context.index, cycle.name)[cycle.is_seen]
    if np.ptp(phases) >= 1:
        return
    every = np.arange(0, 1, 1 / min(cycle.steps, _MOST_PHASES))
    _warn_of_extrapolation(
        waves_at(phases, harmonics, cycle.steps),
        waves_at(every, harmonics, cycle.steps),
        owner,
        f"Use a whole {cycle.name} of data, or fewer harmonics.",
    )


def _warn_of_extrapolation(observed: Array, everywhere: Array, owner: str, remedy: str) -> None:
    """Waves that fit the observed part of their period may be vast in the rest of it."""
    if len(observed) <= observed.shape[1]:
        return
    observed = np.column_stack([np.ones(len(observed)), observed])
    everywhere = np.column_stack([np.ones(len(everywhere)), everywhere])
    basis, sizes, directions = np.linalg.svd(observed, full_matrices=False)
    if sizes[-1] < 1e-11 * sizes[0]:  # not determined at all, which is an error beside a level
        return
    where_observed = (basis**2).sum(axis=1).max()
    ratio = ((everywhere @ directions.T / sizes) ** 2).sum(axis=1).max() / where_observed
    if ratio > _MOST_VARIANCE_RATIO:
        warn(
            f"{owner} is barely determined, as part of its period is never observed. Its error "
            f"there is {ratio**0.5:,.0f} times as large, and spoils the level and forecasts. "
            + remedy
        )
