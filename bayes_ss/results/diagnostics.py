"""The table of residual checks, and the test on data that the model has not seen."""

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
    stack, values = problem.stack, central_values(problem, draws)
    centre = Draws({name: value[None] for name, value in values.items()}, (1, 1), True, draws.seed)
    try:
        return np.atleast_2d(
            steady_state(problem, stack.matrices(centre.entries(problem)[0])).prediction_variance
        ).diagonal()
    except ModelError:
        states = LinearStates(problem, centre, "predicted")
        variances = states.moments(states.entries[0])[OBSERVED][1]
        own = (
            column[~np.isnan(errors)]
            for column, errors in zip(variances.T, residuals.T, strict=True)
        )
        return np.array([np.nanmedian(column[len(column) // 2 :]) for column in own])


def diagnostics_table(problem: Problem, draws: Draws, lags: int | None) -> pd.DataFrame:
    residuals, series = mean_residuals(problem, draws), problem.sample.series
    if (fewest := (~np.isnan(residuals)).sum(axis=0).min()) < LEAST_RESIDUALS:
        raise DataError(
            Y + f" is too short for diagnostics: it has {fewest} residuals, and needs "
            f"{LEAST_RESIDUALS}."
        )
    # Autocorrelations do not depend on the common scale, so that costs no degree of freedom.
    estimated = -(
        -sum(len(p.varying) for p in problem.free if not p.is_latent) // len(series)
    ) - any(p.is_scale for p in problem.free)
    variances = (
        _prediction_variances(problem, draws, residuals)
        if isinstance(problem, LinearProblem)
        else None
    )
    tables = {}
    for row, name in enumerate(series):
        errors, y = residuals[:, row], problem.sample.transformed[:, row]
        values = errors[~np.isnan(errors)]
        used = (
            tests.default_lags(len(values), estimated)
            if lags is None
            else whole_number(lags, "lags", estimated + 1)
        )
        with np.errstate(all="ignore"):
            rows = {
                "ljung_box": tests.ljung_box(errors, used, estimated),
                "equal_variance": tests.equal_variance(values),
                "normality": tests.normality(values),
                "mean": tests.zero_mean(values),
            }
            if variances is not None:
                measures, seasons = (
                    {"prediction_error_variance": variances[row]},
                    season_length(problem, row),
                )
                measures["r_squared_drift"] = tests.r_squared(y, len(values), variances[row])
                if seasons > 1:
                    measures["r_squared_seasonal"] = tests.r_squared(
                        y, len(values), variances[row], seasons
                    )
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
    statistic, df = float(np.mean(new**2) / np.mean(old**2)), (len(new), len(old))
    return HypothesisTest(
        "post-sample predictive", statistic, df, float(fdtrc(*df, statistic)), f"F{df}"
    )
