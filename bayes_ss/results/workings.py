"""What the layers above may know of a result, beyond what users see.

A result's public members are a promise to users, so its workings have private names. This module
is the only way to them from another package.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.sample import Sample
from bayes_ss.results.draws import Draws
from bayes_ss.results.estimate import Estimate, Forecast, tails
from bayes_ss.results.family import states_of
from bayes_ss.results.laws import Law, Sampled
from bayes_ss.results.pointwise import LeaveOneOut
from bayes_ss.results.posterior import Posterior
from bayes_ss.results.printing import Printout
from bayes_ss.results.result import Result
from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.parts import Sum
from bayes_ss.system.problem import Problem


def problem_of(result: Result) -> Problem:
    """Bound to all the data, appended ones too."""
    return result._problem


def sample_of(result: Result) -> Sample:
    """All the data. After ``append`` this is cheaper than the problem."""
    return result._sample


def draws_of(result: Result) -> Draws:
    return result._draws


def public_groups(result: Result) -> Mapping[str, Any]:
    """What a file shows of it to other programs."""
    return result._public_groups()


def left_out_of(posterior: Posterior) -> LeaveOneOut:
    return posterior._left_out


def has_appended_data(result: Result) -> bool:
    return result._appended is not None


def printout_of(result: Result) -> Printout:
    return result._printout()


def parameter_table(result: Result, prob: float = 0.95) -> pd.DataFrame:
    """The rows of ``summary`` for the estimated parameters."""
    return result._parameter_table(prob)


def coefficient_table(result: Result, prob: float = 0.95) -> pd.DataFrame:
    """The rows of ``summary`` for the coefficients."""
    return result._coefficient_table(prob)


def sampler_statistics(posterior: Posterior) -> Mapping[str, Any]:
    """ArviZ's ``sample_stats``, which are empty if nothing was sampled."""
    statistics: Mapping[str, Any] = posterior._groups.get("sample_stats", {})
    return statistics


def method_of(result: Result) -> str:
    """That which gave the result, as an argument names it. A hand-over to NUTS counts as NUTS."""
    if not isinstance(result, Posterior):
        return "mle"
    sampler = result._facts.get("sampler")
    return sampler if sampler in ("importance", "gibbs") else "nuts"


def sampled_parameters(posterior: Posterior) -> list[ModelParameter]:
    """Those that a summary shows: not the ones with a value for each step."""
    return posterior._shown


def element_draws(posterior: Posterior, name: str) -> Array:
    """Of a parameter's varying elements, as (chain, draw, element)."""
    return posterior._elements(name)


def one_step_predictions(result: Result, most_draws: int) -> Estimate | None:
    """Of each observation, in the data's units; None if the family gives none."""
    sample = result._problem.sample
    states = states_of(result._problem, result._draws.thinned(most_draws), "predicted")
    with np.errstate(over="ignore"):
        law = states.observed() if states.has_observed else None
    return None if law is None else Estimate(sample.name, sample.index, sample.labels, law)


def posterior_at(model: Sum, problem: Problem, values: Mapping[str, Array], seed: int) -> Posterior:
    """For its paths alone, from one chain of draws that no sampler describes."""
    count = len(next(iter(values.values())))
    chain = {name: own[None] for name, own in values.items()}
    return Posterior(model, problem, chain, (1, count), {}, {}, seed, prior=None)


def law_of(estimate: Estimate) -> Law:
    """Its arrays, which are quicker to get than its tables."""
    return estimate._law


def law_for_interval(estimate: Estimate, prob: float) -> Law:
    """The same, with enough draws for the ends of this interval."""
    return estimate._law_for_tail(tails(prob)[0])


def dates_of(estimate: Estimate) -> pd.Index:
    return estimate._index


def steps_to_draw(forecast: Forecast) -> pd.Index:
    """Its dates and the closed times among them, at which a line breaks."""
    return forecast._steps_with_closed_ones()


def renamed(estimate: Estimate, name: Hashable) -> Estimate:
    return Estimate(name, estimate._index, estimate._labels, estimate._law)


def with_draws(
    forecast: Forecast, draws: Array, components: Callable[[], dict[str, Estimate]]
) -> Forecast:
    """Another forecast of the same series and dates."""
    return Forecast(
        forecast.name,
        forecast._index,
        forecast._labels,
        Sampled(draws),
        forecast._history,
        components,
        forecast._timeline,
    )
