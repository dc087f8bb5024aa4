"""What a model can do before it has data: give its matrices, and simulate."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.sample import Sample
from bayes_ss.errors import DataError, ModelError, listing, shown
from bayes_ss.results.family import bind
from bayes_ss.system.linear import as_linear
from bayes_ss.system.parts import Sum, aggregations_of, named_parts, needs_grid, values_by_series
from bayes_ss.system.problem import Problem
from bayes_ss.system.simulation import draw_data, series_named_by
from bayes_ss.system.values import ValueKind


def _series_of(model: Sum) -> Sequence[Hashable]:
    """Those that the components name, unless their parameters imply more."""
    labels = (label for member in model.components for label in member.series or ())
    named = list(dict.fromkeys(labels))
    implied = series_named_by(values_by_series(model))
    return named if named and len(named) >= len(implied) else implied


def _are_distinct_names(series: object) -> bool:
    if isinstance(series, str) or not isinstance(series, Collection):
        return False
    return len(series) > 0 and len(set(series)) == len(series)


def _checked_series(model: Sum, series: Sequence[Hashable] | None) -> tuple[Hashable, ...]:
    if series is None:
        return tuple(_series_of(model))
    if not _are_distinct_names(series):
        raise ModelError(f"series must be a list of distinct names, not {shown(series)}.")
    return tuple(series)


def problem_without_data(
    model: Sum, index_or_length: Any, X: Any, series: Sequence[Hashable] | None
) -> Problem:
    """A model bound to dates at which nothing is observed."""
    parts = named_parts(model)
    series = _checked_series(model, series)
    sample = Sample.blank(index_or_length, X, series, needs_grid(parts))
    return bind(parts, replace(sample, aggregations=aggregations_of(parts)))


def latent_problem(
    model: Sum, index_or_length: Any, X: Any, series: Sequence[Hashable] | None
) -> Problem:
    """As ``problem_without_data``, where ``X`` may hold variables of the current PyMC model."""
    from bayes_ss.bayes.inputs import holds_expression, read_sample

    if not holds_expression(X):
        return problem_without_data(model, index_or_length, X, series)
    parts = named_parts(model)
    series = _checked_series(model, series)
    blank = Sample.blank(index_or_length, None, series, fill=False)
    dates = blank.index if blank.given is None else blank.index[blank.given]
    # Data at every date that was asked for make X be checked at each.
    y = pd.DataFrame(0.0, dates, series)
    sample = read_sample(partial(Sample.read, y, fill=needs_grid(parts)), y, X)
    return bind(parts, replace(sample, values=np.full(sample.values.shape, np.nan)))


def fixed_system(model: Sum, action: str) -> tuple[Problem, dict[str, Any]]:
    """The problem and matrices of a linear model whose parameters are all fixed."""
    if aggregations_of(named_parts(model)):
        raise ModelError(f"{action} needs matrices that do not change. Drop the Aggregate.")
    steps = 2 * max(getattr(member, "duration", 1) for member in model.components)
    try:
        problem = problem_without_data(model, steps, None, None)
    except DataError as error:  # as for want of regressors, which cannot be passed here
        raise ModelError(f"For this model {action} needs data. Ask a fit.") from error
    as_linear(problem, action)
    if problem.latent:
        raise ModelError(f"{action} needs constant sigmas. Drop HeavyTailed and Volatile.")
    if problem.free:
        raise ModelError(
            f"{action} needs a value for {listing((p.name for p in problem.free), 12)}. Use "
            "model.fix(...), or ask a fit."
        )
    return problem, problem.stack.matrices(np.zeros(0))


def simulate_problem(problem: Problem, initial: Mapping[Hashable, Any], seed: int) -> Array:
    """Data as (steps, series), at one draw from the priors of the free parameters."""
    if problem.selections:
        raise ModelError(
            "simulate needs values for the coefficients, not a spike-and-slab prior. Give them as "
            "prior=, or use prior_predictive."
        )
    free = [p for p in problem.free if not p.is_latent]
    if unset := [p.name for p in free if p.kind is ValueKind.DEFAULT]:
        raise ModelError(
            f"simulate needs a value or a prior for {listing(unset, 12)}: default priors take "
            "their scale from data. Use model.fix(...)."
        )
    values = {}
    if free:
        from bayes_ss.bayes.priors import draw_from_priors

        drawn = draw_from_priors(free, seed + 1, 1)
        values = {name: np.asarray(rows[0]) for name, rows in drawn.items()}
    return draw_data(problem, values, initial, seed)
