"""A sensible model from the frequency of the dates."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.components.continuous import ContinuousLevel
from bayes_ss.components.irregular import Irregular
from bayes_ss.components.regression import Regression
from bayes_ss.components.seasonal import Seasonal, TrigSeasonal
from bayes_ss.components.trend import LocalLevel, LocalLinearTrend
from bayes_ss.data.calendar import step_in_days, step_in_months, steps_in_year
from bayes_ss.data.sample import Sample
from bayes_ss.data.timeline import Timeline
from bayes_ss.errors import ConvergenceWarning, DataError
from bayes_ss.model import Model
from bayes_ss.results.family import problem_for
from bayes_ss.system.checks import require_estimable
from bayes_ss.workflows.compare import compare

_YEAR = 365.25
# Logs forecast better on average, so levels must fit better by this much log-likelihood.
_LEVELS_MARGIN = 3.0


def _waves(period: float, most: int) -> list[Model]:
    """Ever smoother patterns, for when the data do not show every season."""
    return [TrigSeasonal(period, count) for count in range(min(most, int(period // 2)), 0, -1)]


def _patterns(timeline: Timeline) -> Iterator[tuple[float, list[Model]]]:
    """For each cycle of the calendar: its length in steps, and components, the best first."""
    days = step_in_days(timeline)
    months = step_in_months(timeline)
    if months:
        year = steps_in_year(timeline)
        if year > 1:
            yield year, _waves(year, 6)
    elif days and days > 1:
        twice_a_month = isinstance(
            timeline.step, pd.offsets.SemiMonthBegin | pd.offsets.SemiMonthEnd
        )
        steps = 24 if twice_a_month else _YEAR / days
        yield steps, _waves(steps, 6)
    elif days == 1:
        week = 5 if type(timeline.step) is pd.offsets.BusinessDay else 7
        if isinstance(timeline.step, pd.offsets.CustomBusinessDay):
            week = int(timeline.step.calendar.weekmask.sum())
        holidays = getattr(timeline.step, "holidays", None)  # only some of pandas' offsets have any
        if not holidays:  # skipped days would slip
            yield week, [Seasonal(week), *_waves(week, 2)]
            yield _YEAR * week / 7, _waves(_YEAR * week / 7, 6)
    elif days and round(1 / days) >= 2:
        per_day = round(1 / days)
        divides_day = abs(per_day * days - 1) < 1e-9
        yield 1 / days, _waves(per_day if divides_day else 1 / days, 6)
        if divides_day and per_day != 7:
            yield 7 * per_day, [Seasonal(7, duration=per_day)]


def seasonal_model(y: Any, X: Any, trend: Model, regression: Model) -> Model:
    """A trend, each pattern that the data span twice and can determine, and an irregular."""
    sample = Sample.read(y, X)
    model = trend if sample.timeline.even else ContinuousLevel()
    rest = Irregular() if X is None else regression + Irregular()
    for period, candidates in _patterns(sample.timeline):
        if len(sample.index) < 2 * period:
            continue
        for candidate in candidates:
            try:
                problem = problem_for(model + candidate + rest, y, X)
                require_estimable(problem, problem.free)
            except DataError:
                continue
            model += candidate
            break
    return model + rest


def _suits_logs(y: Any, X: Any, trend: Model) -> bool:
    model = seasonal_model(y, X, trend, Regression())
    try:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            scores = compare({"logs": model.fit(y, X, transform="log"), "levels": model.fit(y, X)})
    except DataError:
        return False
    return bool(scores.loc["levels", "loglike"] < scores.loc["logs", "loglike"] + _LEVELS_MARGIN)


def default_model(y: Any, X: Any = None) -> Model:
    """A damped trend, the seasonal patterns that the dates imply, and an irregular.

    Positive monthly and quarterly data are taken in logs unless levels fit clearly better; see
    the model's ``transform``. Uneven dates get a ``ContinuousLevel`` for their trend, and a very
    short series a ``LocalLevel``.

    Parameters
    ----------
    y : Series, DataFrame or array
        The series. Its dates decide the seasonal patterns.
    X : DataFrame or array, optional
        Regressors, for which the model gets a ``Regression``.

    Returns
    -------
    Model
        Not yet fitted.

    Examples
    --------
    >>> bs.default_model(bs.datasets.load("nile"))
    LocalLinearTrend(damping=None) + Irregular()
    """
    sample = Sample.read(y, X)
    long_enough = (~np.isnan(sample.values)).sum(axis=0).min() >= 12
    trend = LocalLinearTrend(damping=None) if long_enough else LocalLevel()
    model = seasonal_model(y, X, trend, Regression())
    # An undamped trend is far quicker to fit, and tells logs from levels as well.
    quick = LocalLinearTrend() if long_enough else LocalLevel()
    if step_in_months(sample.timeline) in (1, 3) and _suits_logs(y, X, quick):
        return Model(model, transform="log")
    return model
