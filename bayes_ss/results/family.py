"""A family of models is four classes: its problem, its states, its fit and its posterior.

Each component names its family. A model's is the linear Gaussian one, unless some component names
another.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, cast

from bayes_ss.data.sample import Sample
from bayes_ss.errors import ModelError, listing
from bayes_ss.kalman.moments import Conditioning
from bayes_ss.results.draws import Draws
from bayes_ss.results.feedback import FeedbackStates
from bayes_ss.results.laws import Law
from bayes_ss.results.states import States
from bayes_ss.results.varying import scale_filter
from bayes_ss.system.feedback import has_feedback
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.parts import (
    Part,
    Sum,
    aggregations_of,
    declared_family,
    follows_calendar,
    named_parts,
    needs_grid,
)
from bayes_ss.system.problem import Problem

if TYPE_CHECKING:  # which ask this module for their family
    from bayes_ss.results.fit import Fit
    from bayes_ss.results.posterior import Posterior


@dataclass(frozen=True)
class Family:
    problem: type[Problem]
    states: type[States[Any]]
    fit: "type[Fit]"
    posterior: "type[Posterior]"

    @property
    def is_linear(self) -> bool:
        return self.problem is LinearProblem


def family_of(parts: Mapping[str, Part]) -> Family:
    """That of a model with these components."""
    families = {cast(Family, declared_family(part)): name for name, part in parts.items()}
    others = {family: name for family, name in families.items() if not family.is_linear}
    if len(others) > 1:
        raise ModelError(f"{listing(others.values())} cannot be in one model. Keep one of them.")
    return next(iter(others or families))


def bind(parts: Mapping[str, Part], sample: Sample, scaled_to: int | None = None) -> Problem:
    """The problem of the family that the components call for."""
    if follows_calendar(parts):
        sample = sample.with_opening()
    return family_of(parts).problem(parts, sample, None, scaled_to)


def read_for(parts: Mapping[str, Part], y: Any, X: Any, transform: str | None) -> Sample:
    """The data on the steps that these components need."""
    return Sample.read(y, X, transform, needs_grid(parts), aggregations=aggregations_of(parts))


def problem_for(model: Sum, y: Any, X: Any = None, transform: str | None = None) -> Problem:
    """A model bound to a user's data, after the checks that need no parameters."""
    parts = named_parts(model)
    problem = bind(parts, read_for(parts, y, X, transform or model.transform))
    problem.require_identified()
    return problem


def problem_in_pymc(model: Sum, y: Any, X: Any, transform: str | None) -> Problem:
    """As ``problem_for``, where ``X`` may hold variables of the current PyMC model."""
    from bayes_ss.bayes.inputs import read_sample

    parts = named_parts(model)
    read = partial(read_for, parts, y, transform=transform or model.transform)
    problem = bind(parts, read_sample(read, y, X))
    problem.require_identified()
    return problem


def states_of(
    problem: Problem, draws: Draws, kind: Conditioning = "smoothed", first: int = 0
) -> States[Any]:
    if problem.latent and kind != "smoothed":
        return scale_filter(problem, draws).states(kind)
    own = family_of(problem.parts).states
    if first and has_feedback(problem):
        return FeedbackStates(own, problem, draws, first)
    return own(problem, draws, kind, first)


def coefficient_law(problem: Problem, draws: Draws) -> Law:
    """The constant coefficients, as if they were series at one date."""
    return family_of(problem.parts).states.coefficient_law(problem, draws)
