"""How far to forecast, when the caller has not said."""

import warnings

import numpy as np

from bayes_ss.data.calendar import step_in_days, step_in_months, steps_in_year
from bayes_ss.data.sample import Sample
from bayes_ss.data.timeline import Timeline
from bayes_ss.errors import listing

_STEPS_BY_MONTHS = {1: 12, 3: 8}  # a year of months, or two of quarters
_STEPS_BY_DAYS = {1: 14, 7: 13}  # a fortnight of days, or a quarter of weeks


def usual_horizon(timeline: Timeline) -> int:
    """A number of steps that suits the frequency."""
    if months := step_in_months(timeline):
        return _STEPS_BY_MONTHS.get(months, 5)
    if (periods := steps_in_year(timeline)) > 4:  # of a fiscal year
        return periods
    days = step_in_days(timeline) or 0
    if 0 < days < 0.2:
        if timeline.opening and timeline.opening.closes_within("day"):
            return min(int(np.count_nonzero(timeline.opening.weights("day"))), 288)
        return min(round(1 / days), 288)  # a day
    if 0 < days < 1:
        return 14
    return _STEPS_BY_DAYS.get(round(days), 10)


def default_steps(sample: Sample) -> int:
    """With regressors, as many of the next dates as have them all."""
    if sample.X is None:
        return usual_horizon(sample.timeline)
    later = sample.X[sample.X.index > sample.index[-1]].dropna().index
    known = sample.timeline.next_dates(len(later)).isin(later) if len(later) else []
    count = int(np.argmin([*known, False]))  # up to the first that is not known
    if not count:
        warnings.warn(
            f"There is no forecast, since it needs later values of {listing(sample.X.columns)}.",
            stacklevel=1,
        )
    return count
