"""What a command prints on standard output, as text or as JSON."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.auto.automatic import Auto
from bayes_ss.auto.mixture import Mixture, options_of, sample_in
from bayes_ss.cli.console import Console
from bayes_ss.report import tables
from bayes_ss.report.markup import number
from bayes_ss.report.pages import effect_in_words
from bayes_ss.report.sections import without_method_hints
from bayes_ss.results.estimate import Forecast
from bayes_ss.results.fit import Fit
from bayes_ss.results.posterior import Posterior
from bayes_ss.results.result import Result
from bayes_ss.results.workings import method_of, printout_of, problem_of
from bayes_ss.version import __version__
from bayes_ss.workflows.impact import CausalImpact

_MOST_ROWS = 24


def _of_mixture(mixture: Mixture) -> dict[str, Any]:
    """The keys of any other result, and the members."""
    holidays, transform = options_of(mixture)
    return {
        "observations": np.isfinite(sample_in(mixture).values).sum(),
        "model": repr(Auto(holidays)),
        "transform": "log" if transform == "log" else None,
        "method": "auto",
        **dict.fromkeys(["loglike", "converged", "refit_due"]),
        "parameters": {},
        "diagnostics": {},
        "members": tables.by_name(mixture.summary()),
    }


def _of_model(result: Result) -> dict[str, Any]:
    printout = printout_of(result)
    return {
        "observations": problem_of(result).usable.sum(),
        "model": printout.facts["Model"],
        "transform": sample_in(result).transform,
        "method": method_of(result),
        "loglike": result.loglike if isinstance(result, Fit) else None,
        "converged": result.converged if isinstance(result, Fit) else None,
        "refit_due": result.refit_due if isinstance(result, Posterior) else None,
        "parameters": tables.by_name(printout.summary),
        "diagnostics": {} if printout.checks is None else tables.by_name(printout.checks),
    }


def _document(
    result: Result | Mixture, more: dict[str, Any], paths: list[str], console: Console
) -> str:
    sample = sample_in(result)
    described = {
        "version": __version__,
        "columns": list(sample.series),
        "regressors": [] if sample.X is None else list(sample.X.columns),
        "start": sample.index[0],
        "end": sample.index[-1],
    }
    described |= _of_mixture(result) if isinstance(result, Mixture) else _of_model(result)
    said = {"files": paths, "notes": console.notes, "warnings": console.warnings}
    return tables.as_json(described | more | said)


def _text(result: Result | Mixture) -> str:
    return without_method_hints(repr(result))


def fit_summary(
    result: Result | Mixture,
    forecast: Forecast | None,
    paths: list[str],
    console: Console,
    json: bool,
    brief: bool = False,
) -> str:
    """``brief`` gives the whole forecast, and nothing of the fit."""
    if json:
        rows = [] if forecast is None else tables.dated_records(tables.forecast_table(forecast))
        point = None if forecast is None else forecast.point_name
        return _document(result, {"forecast": rows, "point_forecast": point}, paths, console)
    if forecast is None:
        return _text(result)
    table = tables.printed_forecast(forecast)
    rows_text = table.rename_axis(None).to_string(
        float_format=lambda value: number(value, 6).replace(",", ""),
        max_rows=None if brief else _MOST_ROWS,
    )
    forecast_text = f"Forecast ({forecast.point_name}), with 95% intervals\n{rows_text}"
    if not brief and len(table) > _MOST_ROWS:
        forecast_text += f"\nforecast.csv and the report have all {len(table)} rows."
    return forecast_text if brief else f"{_text(result)}\n\n{forecast_text}"


def impact_summary(
    impact: CausalImpact, y: pd.Series, paths: list[str], console: Console, json: bool
) -> str:
    if json:
        more = {
            "effect": tables.by_name(impact.summary()),
            "tail_probability": impact.tail_probability,
            "impact": tables.dated_records(tables.impact_table(impact, y)),
        }
        return _document(impact.posterior, more, paths, console)
    words = textwrap.fill(effect_in_words(impact), 100)
    return f"{_text(impact.posterior)}\n\n{impact!r}\n\n{words}"
