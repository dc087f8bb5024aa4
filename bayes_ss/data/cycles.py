"""Which of the day, the week and the year a series' dates can show."""

import pandas as pd

from bayes_ss.data.calendar import is_dated, step_in_months, usual_days
from bayes_ss.data.clock import Opening
from bayes_ss.data.timeline import Timeline

_YEAR = 365.25
_LEAST_STEPS_IN_AN_UNEVEN_DAY = 12
_MOST_DAYS_FOR_WEEKDAYS = 4  # between uneven dates


def is_within_days(timeline: Timeline) -> bool:
    """Whether the steps are shorter than a day."""
    return is_dated(timeline) and usual_days(timeline) < 1


def steps_in_cycles(timeline: Timeline, opening: Opening) -> dict[str, float]:
    """For each cycle of the calendar that suits the steps."""
    clock = opening.clock
    days = usual_days(timeline)
    step = timeline.step
    if clock.counts_year:
        return {"year": clock.year}
    if step_in_months(timeline):  # which do not divide a year
        return {}
    if days < 1 and clock.day > 1:
        per_day = 1 / days if timeline.even else max(1 / days, _LEAST_STEPS_IN_AN_UNEVEN_DAY)
        per_day = round(per_day) if abs(per_day - round(per_day)) < 1e-6 else per_day
        has_weekdays = per_day != 7 and (per_day % 1 == 0 or not timeline.even)
        return {"day": per_day, "week": 7 * per_day} if has_weekdays else {"day": per_day}
    if days > (1 if timeline.even else _MOST_DAYS_FOR_WEEKDAYS):
        return {"year": _YEAR / days}
    week = 5 if type(step) is pd.offsets.BusinessDay else 7
    if isinstance(step, pd.offsets.CustomBusinessDay):
        week = int(step.calendar.weekmask.sum())
    return {"week": week, "year": _YEAR * week / 7}


def steps_in_shortest_cycle(timeline: Timeline) -> float:
    """One if the dates show no cycle."""
    cycles = steps_in_cycles(timeline, timeline.opening) if timeline.opening else {}
    return max(min(cycles.values(), default=1), 1)
