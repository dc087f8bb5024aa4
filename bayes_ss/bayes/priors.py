"""Check a user's prior, recognise its family, and draw from it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from pymc.distributions.distribution import support_point
from pytensor.graph.traversal import ancestors

from bayes_ss.aliases import Array
from bayes_ss.bayes.variables import Variables, random_ancestors, variable_from
from bayes_ss.errors import ModelError
from bayes_ss.pymc_priors import (
    constant_arguments,
    family_of_variable,
    recognise,
    symbolic_arguments,
)
from bayes_ss.pymc_values import has_dims, is_symbolic
from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.prior_families import LKJCorrPrior, NormalPrior, PriorFamily
from bayes_ss.system.values import ValueKind, Variance, without_variance

# Where the distributions with independent elements are defined.
_ELEMENTWISE_MODULES = ("pymc.distributions.continuous", "pytensor")


class InspectedPrior(NamedTuple):
    """What is known of a user's prior."""

    texts: list[str]  # for each varying element
    arguments: list[Array] | None = None  # by element, if it is one plain distribution
    family: PriorFamily | None = None  # with those arguments, if that is in the table


def normal_moments(prior: Any) -> tuple[Array, Array] | None:
    """The mean and standard deviation, if the prior is a normal with constant arguments."""
    if not is_symbolic(prior):
        if has_dims(prior):
            return None
        with pm.Model(model=None):
            prior = variable_from(prior, "prior", ())
    normal = recognise(prior) if prior.owner else None
    return (normal.mu, normal.sigma) if isinstance(normal, NormalPrior) else None


def lkj_shape(prior: Any, size: int) -> float | None:
    """The ``eta`` of ``pm.LKJCorr.dist``, whose values have another form in each PyMC version."""
    if not (is_symbolic(prior) and family_of_variable(prior) is LKJCorrPrior):
        return None
    n, eta = symbolic_arguments(prior)
    if random_ancestors(eta) or int(n.eval(mode="FAST_COMPILE")) != size:
        raise ModelError(f"LKJCorr needs n={size}, the size of the matrix, and a constant eta.")
    return float(eta.eval(mode="FAST_COMPILE"))


def _require_known_ancestors(parameter: ModelParameter, model: pm.Model) -> None:
    given = without_variance(parameter.given)
    if not is_symbolic(given):
        return
    is_prior = parameter.kind is ValueKind.PRIOR
    known = model.root.basic_RVs
    reached = set(ancestors([given], blockers=known))
    for variable in random_ancestors(given):
        # The parts of a mixture or a truncation are unnamed, and belong to it.
        is_own = is_prior and not variable.name
        if variable in reached and variable not in known and not is_own:
            raise ModelError(
                f"{parameter.name} depends on a random variable that is not in this PyMC model. "
                "Create it with a name, as in pm.HalfNormal('scale', 1), and call observe inside "
                "the same model."
            )


def check_given(parameter: ModelParameter, model: pm.Model) -> Variables:
    """Check a prior or an expression in a scratch model, so that an error changes nothing."""
    _require_known_ancestors(parameter, model)
    with pm.Model(model=None, coords=model.coords) as scratch:
        variables = Variables("y", labelled=False, labels_from=model)
        value = variables.given(parameter)
    if parameter.kind is ValueKind.PRIOR and random_ancestors(value) == scratch.free_RVs[:1]:
        prior = scratch.free_RVs[0]
        centre = support_point(prior).eval(mode="FAST_COMPILE")
        if np.isnan(value.eval({prior: centre}, mode="FAST_COMPILE")).any():
            raise ModelError(
                f"{parameter.name} must be {parameter.domain.requirement}, but the centre of its "
                "prior is not. Choose a prior within that range."
            )
    return variables


def _is_plain(parameter: ModelParameter, model: pm.Model) -> bool:
    """Whether the model holds only one unlabelled variable, with independent elements."""
    variable = model.free_RVs[0]
    square_roots = 1 if isinstance(parameter.given, Variance) else 0
    return (
        len(model.free_RVs) == 1
        and not model.potentials
        and len(model.deterministics) == square_roots
        and variable.name not in model.named_vars_to_dims
        and variable.type.shape == parameter.shape
        and type(variable.owner.op).__module__.startswith(_ELEMENTWISE_MODULES)
    )


def inspect_prior(parameter: ModelParameter) -> InspectedPrior:
    """A user's prior in words, and by family and arguments if it is that simple."""
    variables = check_given(parameter, pm.Model(model=None))
    texts = variables.priors[parameter.name]
    variable = variables.model.free_RVs[0]
    arguments = constant_arguments(variable) if _is_plain(parameter, variables.model) else None
    if arguments is None:
        return InspectedPrior(texts)
    arguments = [np.broadcast_to(argument, parameter.shape) for argument in arguments]
    family = family_of_variable(variable)
    return InspectedPrior(texts, arguments, family.from_operation(arguments) if family else None)


def draw_from_priors(parameters: list[ModelParameter], seed: int, count: int) -> dict[str, Array]:
    """Values of each parameter, along a first axis, from the prior that the user gave it."""
    with pm.Model(model=None) as model:
        variables = Variables("y", labelled=False)
        for parameter in parameters:
            check_given(parameter, model)
        return draw_variables({p.name: variables.given(p) for p in parameters}, count, seed)


def draw_variables(variables: Mapping[str, Any], count: int, seed: int) -> dict[str, Array]:
    """Joint draws of PyMC variables, along a first axis."""
    drawn = pm.draw(list(variables.values()), count, random_seed=seed, mode="FAST_COMPILE")
    return {
        name: np.array(values if count > 1 else [values])
        for name, values in zip(variables, drawn, strict=True)
    }
