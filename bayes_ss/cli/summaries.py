"""What a command prints on standard output, as text or as JSON."""

import textwrap
from typing import Any

import pandas as pd

from bayes_ss.cli.console import Console
from bayes_ss.report import tables
from bayes_ss.report.markup import number
from bayes_ss.report.pages import effect_in_words
from bayes_ss.results.workings import printout_of, problem_of
from bayes_ss.version import __version__

_MOST_ROWS = 24


def _document(result: Any, more: dict[str, Any], paths: list[str], console: Console) -> str:
    sample, printout = problem_of(result).sample, printout_of(result)
    described = {
        "version": __version__,
        "columns": list(sample.series),
        "regressors": [] if sample.X is None else list(sample.X.columns),
        "start": sample.index[0],
        "end": sample.index[-1],
        "observations": problem_of(result).usable.sum(),
        "model": printout.facts["Model"],
        "transform": sample.transform,
        "method": "nuts" if "r_hat" in printout.summary else "mle",
        **{key: getattr(result, key, None) for key in ("loglike", "converged", "refit_due")},
        "parameters": tables.by_name(printout.summary),
        "diagnostics": {} if printout.checks is None else tables.by_name(printout.checks),
    }
    said = {"files": paths, "notes": console.notes, "warnings": console.warnings}
    return tables.as_json(described | more | said)


def _text(result: Any) -> str:
    return repr(result).replace(" See rivals().", "")


def fit_summary(
    result: Any, forecast: Any, paths: list[str], console: Console, json: bool, brief: bool = False
) -> str:
    """``brief`` gives the whole forecast, and nothing of the fit."""
    table = None if forecast is None else tables.forecast_table(forecast)
    if json:
        rows = [] if table is None else tables.dated_records(table)
        return _document(result, {"forecast": rows}, paths, console)
    if table is None:
        return _text(result)
    rows_text = table.rename_axis(None).to_string(
        float_format=lambda value: number(value, 6).replace(",", ""),
        max_rows=None if brief else _MOST_ROWS,
    )
    return f"{_text(result)}\n\n" * (not brief) + f"Forecast, with 95% intervals\n{rows_text}"


def impact_summary(
    impact: Any, y: pd.Series, paths: list[str], console: Console, json: bool
) -> str:
    if json:
        more = {
            "effect": tables.by_name(impact.summary()),
            "tail_probability": impact.tail_probability,
            "impact": tables.dated_records(tables.impact_table(impact, y)),
        }
        return _document(impact.posterior, more, paths, console)
    return (
        f"{_text(impact.posterior)}\n\n{impact!r}\n\n{textwrap.fill(effect_in_words(impact), 100)}"
    )
