"""Check a user's prior, recognise its family, and draw from it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.distribution import support_point
from pytensor.graph.traversal import ancestors
from pytensor.tensor.sharedvar import TensorSharedVariable

from bayes_ss.aliases import Array
from bayes_ss.bayes.variables import Variables, random_ancestors, variable_from
from bayes_ss.errors import ModelError
from bayes_ss.pymc_values import is_symbolic
from bayes_ss.system.parameters import ModelParameter, Prior
from bayes_ss.system.values import ValueKind, Variance, without_variance


def _constant_arguments(variable: Any) -> list[Array] | None:
    settable = (isinstance(found, TensorSharedVariable) for found in ancestors([variable]))
    if len(random_ancestors(variable)) > 1 or any(settable):
        return None
    arguments = variable.owner.op.dist_params(variable.owner)
    return [np.asarray(argument.eval(mode="FAST_COMPILE"), float) for argument in arguments]


def normal_moments(prior: Any) -> tuple[Array, Array] | None:
    """The mean and standard deviation, if the prior is a normal with constant arguments."""
    if not is_symbolic(prior):
        if getattr(prior, "dims", None):
            return None
        with pm.Model(model=None):
            prior = variable_from(prior, "prior", ())
    if not isinstance(getattr(prior.owner, "op", None), pm.Normal):
        return None
    arguments = _constant_arguments(prior)
    return None if arguments is None else (arguments[0], arguments[1])


def lkj_shape(prior: Any, size: int) -> float | None:
    """The ``eta`` of ``pm.LKJCorr.dist``, whose values have another form in each PyMC version."""
    if not (is_symbolic(prior) and "LKJCorr" in type(prior.owner.op).__name__):
        return None
    n, eta = prior.owner.inputs[-2:]
    if random_ancestors(eta) or int(n.eval(mode="FAST_COMPILE")) != size:
        raise ModelError(f"LKJCorr needs n={size}, the number of series, and a constant eta.")
    return float(eta.eval(mode="FAST_COMPILE"))


def rehearse(parameter: ModelParameter, model: Any) -> Variables:
    """Check a prior or an expression in a scratch model, so that an error changes nothing."""
    given = without_variance(parameter.given)
    if is_symbolic(given):
        known = model.root.basic_RVs
        own = [given] if parameter.kind is ValueKind.PRIOR else []
        reached = set(ancestors([given], blockers=known))
        # The parts of a mixture or a truncation are unnamed, and belong to it.
        strangers = [v for v in random_ancestors(given) if v in reached and v not in known + own]
        if any(stranger.name or not own for stranger in strangers):
            raise ModelError(
                f"{parameter.name} depends on a random variable that is not in this PyMC model. "
                "Create it with a name, as in pm.HalfNormal('scale', 1), and call observe inside "
                "the same model."
            )
    with pm.Model(model=None, coords=model.coords) as scratch:
        variables = Variables("y", labelled=False)
        value = variables.given(parameter)
    if parameter.kind is ValueKind.PRIOR and random_ancestors(value) == scratch.free_RVs[:1]:
        prior = scratch.free_RVs[0]
        centre = value.eval(
            {prior: support_point(prior).eval(mode="FAST_COMPILE")}, mode="FAST_COMPILE"
        )
        if np.isnan(centre).any():
            raise ModelError(
                f"{parameter.name} must be {parameter.domain.requirement}, but the centre of its "
                "prior is not. Choose a prior within that range."
            )
    return variables


def inspect_prior(parameter: ModelParameter) -> tuple[Prior | None, list[str]]:
    """A user's prior by family and arguments, if it is that simple, and in words."""
    variables = rehearse(parameter, pm.Model(model=None))
    model, text = variables.model, variables.priors[parameter.name]
    variable, operation = model.free_RVs[0], model.free_RVs[0].owner.op
    plain = (
        len(model.free_RVs) == 1
        and not model.potentials
        and variable.name not in model.named_vars_to_dims
    )
    plain &= (
        len(model.deterministics) == isinstance(parameter.given, Variance)
        and variable.type.shape == parameter.shape
    )
    if (
        not (
            plain
            and type(operation).__module__.startswith(("pymc.distributions.continuous", "pytensor"))
        )
        or (arguments := _constant_arguments(variable)) is None
    ):
        return None, text
    family = type(operation).__name__.removesuffix("RV").replace("InvGamma", "InverseGamma")
    if family == "HalfNormal" and arguments.pop(0).any():  # PyTensor's has a location
        return None, text
    return Prior(
        family,
        {str(i): np.broadcast_to(value, parameter.shape) for i, value in enumerate(arguments)},
    ), text


def draw_from_priors(parameters: list[ModelParameter], seed: int, count: int) -> dict[str, Array]:
    """Values of each parameter, along a first axis, from the prior that the user gave it."""
    with pm.Model(model=None) as model:
        variables = Variables("y", labelled=False)
        for parameter in parameters:
            rehearse(parameter, model)
        return draw_variables({p.name: variables.given(p) for p in parameters}, count, seed)


def draw_variables(variables: Mapping[str, Any], count: int, seed: int) -> dict[str, Array]:
    drawn = pm.draw(list(variables.values()), count, random_seed=seed, mode="FAST_COMPILE")
    return {
        name: np.array(values if count > 1 else [values])
        for name, values in zip(variables, drawn, strict=True)
    }
