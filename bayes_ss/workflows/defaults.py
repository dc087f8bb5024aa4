"""A sensible model from the frequency of the dates."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.classical.search import rough_maximum
from bayes_ss.components.arima import ARIMA
from bayes_ss.components.continuous import ContinuousLevel
from bayes_ss.components.irregular import Irregular
from bayes_ss.components.regression import Regression
from bayes_ss.components.seasonal import Seasonal, TrigSeasonal
from bayes_ss.components.trend import LocalLevel, LocalLinearTrend
from bayes_ss.data.calendar import step_in_days, step_in_months, steps_in_year, usual_days
from bayes_ss.data.clock import Opening
from bayes_ss.data.cycles import is_within_days, steps_in_cycles
from bayes_ss.data.sample import Sample
from bayes_ss.data.timeline import Timeline
from bayes_ss.data.yearly import DaysOfYear
from bayes_ss.data.zones import clocks_change
from bayes_ss.errors import DataError, ModelWarning
from bayes_ss.model import Model
from bayes_ss.results.family import bind, problem_for
from bayes_ss.system.checks import require_estimable
from bayes_ss.system.parts import named_parts
from bayes_ss.workflows.compare import comparable_log_densities

Pattern = Seasonal | TrigSeasonal

_YEAR = 365.25
_HARMONICS = 6
_HARMONICS_OF_A_DAY = 12
_WEEKLY_HARMONICS = range(4, 18)
_LEAST_WEEKS = 3  # for those
# Logs forecast better on average, so levels must fit better by this much log-likelihood.
_LEVELS_MARGIN = 3.0
_FEWEST_FOR_A_SLOPE = 12
_FEWEST_FOR_A_SHORT_RUN = 50
_LEFT_AFTER_A_DAY = 0.6  # of a passing swing
_SLOPE_LIMIT = 0.002  # of the sd of the changes
_SOLAR_MARGIN = 0.97  # by which a solar year must leave smaller changes than a fiscal one


def _waves(period: float | str, most: float, harmonics: int = _HARMONICS) -> list[Pattern]:
    """Ever smoother patterns, for when the data do not show every season."""
    return [TrigSeasonal(period, count) for count in range(min(harmonics, int(most)), 0, -1)]


def _steps_keep_time(timeline: Timeline) -> bool:
    """Whether every step is open, and counting them tells the time."""
    step = timeline.step
    if not timeline.even or not timeline.is_usual().all() or isinstance(step, DaysOfYear):
        return False
    if isinstance(step, pd.offsets.CustomBusinessDay):
        return not step.holidays
    if usual_days(timeline) >= 1:
        return True
    return isinstance(step, pd.offsets.Tick | pd.Timedelta) and not clocks_change(timeline.index)


def _counted(cycle: str, steps: float) -> list[Pattern]:
    """With the period in steps, which is quicker to fit."""
    if cycle == "day":
        return _waves(steps, steps / 2, _HARMONICS_OF_A_DAY)
    if cycle == "year":
        return _waves(steps, steps / 2)
    if steps > 7:
        return [Seasonal(7, duration=int(steps) // 7)]
    return [Seasonal(int(steps)), *_waves(steps, min(2, steps / 2))]


def _named(cycle: str, steps: float, opening: Opening) -> list[Pattern]:
    if cycle == "week":
        return [Seasonal(cycle), *_waves(cycle, 2)]
    if cycle == "year":  # a short season has room for fewer waves
        return _waves(cycle, min(steps / 2, 2 + _HARMONICS * opening.year.mean()))
    return _waves(cycle, steps / 2, _HARMONICS_OF_A_DAY)


def _patterns(timeline: Timeline) -> Iterator[tuple[float, list[Pattern]]]:
    """For each cycle that the dates span twice: its seasons, and components, the best first."""
    opening = timeline.opening
    if opening is None or len(timeline.index) < 2:
        return
    keeps_time = _steps_keep_time(timeline)
    for cycle, steps in steps_in_cycles(timeline, opening).items():
        if steps < 2:
            continue
        seasons = min(steps, 7) if cycle == "week" else steps
        if keeps_time:
            if len(timeline.index) >= 2 * steps:
                yield seasons, _counted(cycle, steps)
        elif opening.is_spanned_twice(timeline.index, cycle, steps):
            yield seasons, _named(cycle, steps, opening)


def _solar_rival(timeline: Timeline) -> list[Pattern]:
    """Steps of exactly 4 or 13 weeks may be a fiscal year's, or may drift against the sun."""
    if timeline.opening is None or step_in_months(timeline):
        return []
    days = usual_days(timeline)
    return _waves(_YEAR / days, 182 / days)[:1] if days in (28, 91) else []


def _roughness_of(y: Any, X: Any, others: Model) -> Callable[[list[Pattern]], float]:
    """Measures the changes that fixed patterns leave: infinite if those are undetermined."""

    def roughness(patterns: list[Pattern]) -> float:
        try:
            with warnings.catch_warnings(action="ignore", category=ModelWarning):
                problem = problem_for(Model(others, *patterns), y, X)
            require_estimable(problem, problem.free)
        except DataError:
            return np.inf
        return float(np.exp(np.log(problem.profile.step).mean()))

    return roughness


def seasonal_model(y: Any, X: Any, trend: Model, regression: Model) -> Model:
    """A trend, each pattern that the data span twice and can determine, and an irregular."""
    timeline = Sample.read(y, X).with_opening().timeline
    trend = trend if timeline.even else ContinuousLevel()
    rest = Irregular() if X is None else regression + Irregular()
    roughness = _roughness_of(y, X, trend + rest)
    chosen: list[Pattern] = []
    names = []
    for seasons, candidates in _patterns(timeline):
        for candidate in candidates:
            if np.isfinite(roughness([*chosen, candidate])):
                chosen.append(candidate)
                names.append(f"seasonal_{int(seasons)}")
                break
    rival = _solar_rival(timeline)
    if chosen and rival and roughness(rival) < _SOLAR_MARGIN * roughness(chosen):
        chosen = rival
    if len(chosen) > 1 and timeline.even and not _steps_keep_time(timeline):
        # A time zone or a holiday should not rename the results of a script.
        chosen = [replace(part, name=name) for part, name in zip(chosen, names, strict=True)]
    return Model(trend, *chosen, rest)


def _best_log_densities(model: Model, sample: Sample) -> Array:
    """Of each value given those before it, in the data's units, near the maximum likelihood."""
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        problem = bind(named_parts(model), sample)
    require_estimable(problem, problem.free)
    return comparable_log_densities(problem, problem.stack.entries(rough_maximum(problem)))


def _suits_logs(model: Model, sample: Sample) -> bool:
    if (sample.values <= 0).any():
        return False
    try:
        levels = _best_log_densities(model, sample)
        logs = _best_log_densities(model, replace(sample, transform="log"))
    except DataError:
        return False
    return bool(np.nansum(levels - logs) < _LEVELS_MARGIN)


def _slow_trend(sample: Sample) -> Model:
    """For steps within a day, whose smooth swings belong to the short run."""
    seen = sample.values[~np.isnan(sample.values)]
    limit = float(f"{_SLOPE_LIMIT * np.diff(seen).std():.2g}") if len(sample.series) == 1 else 0
    return LocalLinearTrend(damping=None, slope_limit=limit or None)


def _weekly_waves(sample: Sample) -> list[Pattern]:
    """They let the day's shape differ between weekdays. The slowest are the weekday's own."""
    timeline = sample.timeline
    assert timeline.opening is not None
    steps = steps_in_cycles(timeline, timeline.opening).get("week", 0)
    numbers = [number for number in _WEEKLY_HARMONICS if number % 7 and number < steps / 2]
    if not numbers or len(timeline.index) < _LEAST_WEEKS * steps:
        return []
    period = steps if _steps_keep_time(timeline) else "week"
    return [TrigSeasonal(period, numbers, sigma=0, name=f"seasonal_{int(steps)}")]


def _for_days_and_finer(model: Model, y: Any, X: Any, sample: Sample) -> Model:
    """With an AR(1) for passing swings, such as the weather's, which the level would else keep."""
    trend, *others, irregular = model.components
    if not is_within_days(sample.timeline):
        # The level and the irregular take what is slower or quicker. So between days a fixed
        # coefficient forecasts about as well as an estimated one, and is far quicker to fit.
        return Model(trend, *others, ARIMA((1, 0, 0), ar=_LEFT_AFTER_A_DAY), irregular)
    has_day_and_week = sum(isinstance(part, Pattern) for part in others) == 2
    waves = _weekly_waves(sample) if has_day_and_week else []
    if waves and np.isfinite(_roughness_of(y, X, model)(waves)):
        others += waves
    return Model(_slow_trend(sample), *others, ARIMA((1, 0, 0)), irregular)


def default_model(y: Any, X: Any = None) -> Model:
    """A damped trend, the seasonal patterns that the dates imply, and an irregular.

    Positive monthly and quarterly data are taken in logs unless levels fit clearly better; see
    the model's ``transform``. Uneven dates get a ``ContinuousLevel`` for their trend, and a very
    short series a ``LocalLevel``. Where counting steps would not tell the time, as with opening
    hours, daylight saving or skipped holidays, the seasonals read the calendar. Daily and finer
    data also get an AR(1), and steps within a day a limit on the slope and waves of the week.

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
    sample = Sample.read(y, X).with_opening()
    observations = (~np.isnan(sample.values)).sum(axis=0).min()
    long_enough = observations >= _FEWEST_FOR_A_SLOPE
    trend = LocalLinearTrend(damping=None) if long_enough else LocalLevel()
    model = seasonal_model(y, X, trend, Regression())
    if observations >= _FEWEST_FOR_A_SHORT_RUN and (step_in_days(sample.timeline) or 2) <= 1:
        return _for_days_and_finer(model, y, X, sample)
    # An undamped trend is far quicker to fit, and tells logs from levels as well.
    quick = Model(LocalLinearTrend() if long_enough else LocalLevel(), *model.components[1:])
    if steps_in_year(sample.timeline) in (4, 12, 13) and _suits_logs(quick, sample):
        return Model(model, transform="log")
    return model
