"""The table of residual checks, and the test on data that the model has not seen."""

import math
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.classical import residual_tests as tests
from bayes_ss.classical.hypotheses import HypothesisTest
from bayes_ss.classical.steady_state import steady_state
from bayes_ss.data.calendar import steps_in_year
from bayes_ss.errors import DataError, ModelError, whole_number
from bayes_ss.messages import Y
from bayes_ss.results.draws import Draws
from bayes_ss.results.linear_states import LinearStates
from bayes_ss.results.states import OBSERVED
from bayes_ss.results.varying import central_values, scale_filter
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.problem import Problem

LEAST_RESIDUALS = 6
_RESIDUAL_DRAWS = 200


def mean_residuals(problem: Problem, draws: Draws) -> Array:
    if problem.latent:
        return np.asarray(scale_filter(problem, draws).residuals())
    entries = draws.thinned(_RESIDUAL_DRAWS).entries(problem)
    return np.asarray(sum(problem.residuals(row) for row in entries)) / len(entries)


def season_length(problem: Problem, row: int) -> int:
    periods = [
        block.period for block in problem.blocks if block.period and row in block.context.rows
    ]
    return min(periods) if periods else steps_in_year(problem.sample.timeline)


def _prediction_variances(problem: LinearProblem, draws: Draws, residuals: Array) -> Array:
    """In the steady state; if there is none, the median over the later half of the residuals."""
    values = {name: value[None] for name, value in central_values(problem, draws).items()}
    centre = Draws(values, (1, 1), exact=True, seed=draws.seed)
    try:
        steady = steady_state(problem, problem.stack.matrices(centre.entries(problem)[0]))
        return np.atleast_2d(steady.prediction_variance).diagonal()
    except ModelError:
        states = LinearStates(problem, centre, "predicted")
        _, variances = states.moments(states.entries[0])[OBSERVED]
        medians = []
        for column, errors in zip(variances.T, residuals.T, strict=True):
            kept = column[~np.isnan(errors)]
            medians.append(np.nanmedian(kept[len(kept) // 2 :]))
        return np.array(medians)


def _lost_degrees_of_freedom(problem: Problem) -> int:
    """For the Ljung-Box test of each series: its share of the estimated parameters."""
    estimated = sum(len(p.varying) for p in problem.free if p.is_reported)
    share = math.ceil(estimated / len(problem.sample.series))
    # Autocorrelations do not depend on the common scale, so that costs no degree of freedom.
    return share - 1 if any(p.is_scale for p in problem.free) else share


def _measures_of_fit(problem: Problem, row: int, count: int, variance: float) -> dict[str, float]:
    """For one series, from the number of its residuals and its prediction error variance."""
    y = problem.sample.transformed[:, row]
    measures = {
        "prediction_error_variance": variance,
        "r_squared_drift": tests.r_squared(y, count, variance),
    }
    seasons = season_length(problem, row)
    if seasons > 1:
        measures["r_squared_seasonal"] = tests.r_squared(y, count, variance, seasons)
    return measures


def diagnostics_table(problem: Problem, draws: Draws, lags: int | None) -> pd.DataFrame:
    residuals = mean_residuals(problem, draws)
    series = problem.sample.series
    fewest = (~np.isnan(residuals)).sum(axis=0).min()
    if fewest < LEAST_RESIDUALS:
        raise DataError(
            Y + f" is too short for diagnostics: it has {fewest} residuals, and needs "
            f"{LEAST_RESIDUALS}."
        )
    lost = _lost_degrees_of_freedom(problem)
    variances = None
    if isinstance(problem, LinearProblem):
        variances = _prediction_variances(problem, draws, residuals)
    if lags is not None:
        lags = whole_number(lags, "lags", lost + 1)
    tables = {}
    for row, name in enumerate(series):
        errors = residuals[:, row]
        values = errors[~np.isnan(errors)]
        own_lags = tests.default_lags(len(values), lost) if lags is None else lags
        with np.errstate(all="ignore"):
            rows = {
                "ljung_box": tests.ljung_box(errors, own_lags, lost),
                "equal_variance": tests.equal_variance(values),
                "normality": tests.normality(values),
                "mean": tests.zero_mean(values),
            }
            if variances is not None:
                measures = _measures_of_fit(problem, row, len(values), variances[row])
                rows |= {key: (value, np.nan, np.nan) for key, value in measures.items()}
        tables[name] = pd.DataFrame(
            list(rows.values()), list(rows), ["statistic", "df", "p_value"], float
        )
    return pd.concat(tables, names=["series"]) if len(series) > 1 else tables[series[0]]


def predictive_test(problem: Problem, draws: Draws, y: Any, X: Any) -> HypothesisTest:
    from scipy.special import fdtrc

    continued = problem.rebound(problem.sample.with_data(y, X), problem.steps)
    continued.warn_of_unestimated(continued.sample.observed_dates(problem.steps))
    residuals = mean_residuals(continued, draws.extended(continued))
    old, new = (part[~np.isnan(part)] for part in np.split(residuals, [problem.steps]))
    if not (len(old) and len(new)):
        raise DataError("The test needs residuals both in the sample and in the new data.")
    statistic = float(np.mean(new**2) / np.mean(old**2))
    df = (len(new), len(old))
    return HypothesisTest(
        "post-sample predictive", statistic, df, float(fdtrc(*df, statistic)), f"F{df}"
    )
