"""Many series in one PyMC model, where each parameter is shared or has a value for each series.

A default sigma is log-normal across the series, and any other default is shared. A user's prior
serves each series separately, and a PyMC variable does as its axes say.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import equal_computations
from pytensor.graph.replace import vectorize_graph
from pytensor.tensor import TensorVariable

from bayes_ss.bayes.pooled_ops import BatchedLogLikelihood, end_to_end
from bayes_ss.bayes.priors import check_given
from bayes_ss.bayes.records import PooledRecord
from bayes_ss.bayes.resizing import fitted_rows
from bayes_ss.bayes.variables import Variables
from bayes_ss.data.inputs import Input
from bayes_ss.errors import DataError, ModelError
from bayes_ss.pymc_values import is_symbolic
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.parameters import Guess, ModelParameter
from bayes_ss.system.parts import Sum
from bayes_ss.system.stack import Stack
from bayes_ss.system.values import ValueKind, without_variance


def _guesses(problems: Mapping[Hashable, LinearProblem], name: str) -> list[Guess]:
    """From every series that is long enough to have a scale, the longest first."""
    found = []
    for problem in sorted(problems.values(), key=lambda problem: -problem.usable.sum()):
        try:
            found.append(problem.guesses[name])
        except DataError:
            continue
    if not found:
        raise DataError(f"Every series is too short or too regular to scale the prior of {name}.")
    return found


def _log_normal(
    variables: Variables,
    parameter: ModelParameter,
    guesses: list[Guess],
    dims: tuple[str, ...],
    centered: bool,
) -> TensorVariable:
    """Each series' sigma is log-normal around a typical value that they all inform."""
    count = len(parameter.varying)
    log_sizes = np.log([np.broadcast_to(np.ravel(guess.unit), count) for guess in guesses])
    centre = np.reshape(log_sizes.mean(axis=0) + np.log(0.4), parameter.shape)
    width = np.reshape(np.sqrt(0.5 + log_sizes.var(axis=0)), parameter.shape)
    name = variables.unused(parameter.name)
    own_dims = dims[1:] or None
    typical = pm.LogNormal(f"{name}_typical", centre, 1.0, dims=own_dims)
    spread = pm.HalfNormal(f"{name}_spread", width, dims=own_dims)
    if centered:
        return pm.LogNormal(name, pt.log(typical), spread, dims=dims)
    offset = pm.Normal(f"{name}_offset", dims=dims)
    return pm.Deterministic(name, typical * pt.exp(spread * offset), dims=dims)


def _shared_guess(guesses: list[Guess]) -> Guess:
    """The longest series' own, with the median of each argument of the prior."""
    prior = guesses[0].prior
    arguments = {
        key: np.median([guess.prior.arguments[key] for guess in guesses], axis=0)
        for key in prior.arguments
    }
    return replace(guesses[0], prior=replace(prior, arguments=arguments))


def _differs_by_series(parameter: ModelParameter, shared: set[str]) -> bool:
    if parameter.kind is ValueKind.DEFAULT:
        return parameter.is_scale and parameter.name not in shared
    given = without_variance(parameter.given)
    has_series_axis = is_symbolic(given) and given.ndim > len(parameter.shape)
    is_own_prior = parameter.kind is ValueKind.PRIOR and parameter.name not in shared
    differs = has_series_axis or is_own_prior
    if differs and not parameter.domain.is_elementwise:
        raise ModelError(
            f"{parameter.name} must be shared by the series. Give it one PyMC variable, or None."
        )
    return differs


def _entries_by_series(
    variables: Variables, stack: Stack, values: Mapping[str, TensorVariable], count: int
) -> TensorVariable:
    """The graph is built for one series and then given a leading axis, so its size never grows."""
    one = {p.name: pt.tensor(shape=p.shape, dtype="float64") for p in stack.free}
    entries = variables.entries(stack, one)
    if one:
        # Shared values get the axis too: PyTensor 2 cannot compile a join of the two kinds.
        batched = {
            one[p.name]: pt.broadcast_to(values[p.name], (count, *p.shape)) for p in stack.free
        }
        entries = vectorize_graph(entries, batched)
    return pt.broadcast_to(entries, (count, stack.size))


def _input_values(
    variables: Variables, name: str, inputs: list[Input], by_series: bool
) -> TensorVariable:
    """The trace keeps it whole, since ``pm.set_data`` may give it more rows."""
    first = inputs[0]
    expression = pt.stack([own.expression for own in inputs]) if by_series else first.expression
    kept = pm.Deterministic(variables.unused(f"{variables.observed}_{name}"), expression)
    variables.names[name] = kept.name
    if not by_series:
        return fitted_rows(name, first, kept)
    table = replace(first, example=np.stack([own.example for own in inputs], axis=-1))
    return pt.moveaxis(fitted_rows(name, table, pt.moveaxis(kept, 0, -1)), -1, 0)


def observe_pooled(
    model: Sum,
    problems: Mapping[Hashable, LinearProblem],
    name: str,
    shared: set[str],
    centered: bool,
) -> TensorVariable:
    """Add the series to the current PyMC model, and give the potential of their likelihoods.

    ``shared`` names default sigmas that are themselves common to the series.
    """
    variables = Variables(name)
    if variables.model.name_for(name) in variables.model.named_vars:
        raise ModelError(f"The PyMC model already has a variable '{name}'. Use another name.")
    first = next(iter(problems.values()))
    by_series = {}  # the parameters that differ, with an axis for the series
    inputs = {key: [problem.inputs[key] for problem in problems.values()] for key in first.inputs}
    own_inputs = {
        key
        for key, (one, *others) in inputs.items()
        if not all(equal_computations([one.expression], [own.expression]) for own in others)
    }
    for key in own_inputs:
        for problem in problems.values():
            check_given(problem.parameters[key], variables.model)
    for parameter in first.free:  # a refusal must leave the caller's model as it was
        if _differs_by_series(parameter, shared):
            axes = {"series": list(problems), **parameter.axes}
            by_series[parameter.name] = replace(parameter, axes=axes)
        if parameter.kind is not ValueKind.DEFAULT:
            check_given(by_series.get(parameter.name, parameter), variables.model)

    values = {}
    for parameter in first.free:
        key = parameter.name
        if key in inputs:
            values[key] = _input_values(variables, key, inputs[key], key in own_inputs)
        elif parameter.kind is not ValueKind.DEFAULT:
            values[key] = variables.given(by_series.get(key, parameter))
        elif key in by_series:
            dims = tuple(variables.dimension(*axis) for axis in by_series[key].axes.items())
            values[key] = _log_normal(variables, parameter, _guesses(problems, key), dims, centered)
            variables.names[key] = values[key].name
            variables.priors[key] = ["pooled log-normal"] * len(parameter.varying)
        else:
            values[key] = variables.default(parameter, _shared_guess(_guesses(problems, key)), None)

    entries = _entries_by_series(variables, first.stack, values, len(problems))
    arrays = end_to_end((problem.y, problem.packed) for problem in problems.values())
    log_likelihoods, _ = BatchedLogLikelihood()(entries, *map(variables.data, arrays))
    log_jacobians = variables.data([problem.log_jacobian for problem in problems.values()])
    potential = pm.Potential(name, log_likelihoods + log_jacobians)
    priors = {
        p.name: variables.priors[p.name][: len(p.varying)] for p in first.free if p.is_reported
    }
    PooledRecord(model, variables.names, priors, problems, own_inputs | set(by_series)).attach(
        potential
    )
    return potential
