"""Put a problem into the current PyMC model."""

from collections.abc import Mapping

import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.tensor import TensorVariable

from bayes_ss.aliases import Array
from bayes_ss.bayes.family_ops import FamilyRV
from bayes_ss.bayes.linear_ops import SeriesForm, StateSpaceRV
from bayes_ss.bayes.priors import check_given
from bayes_ss.bayes.records import SeriesRecord, observed_values
from bayes_ss.bayes.variables import Variables
from bayes_ss.compiled.switch import require_compiler
from bayes_ss.data.timeline import time_coordinate
from bayes_ss.errors import ModelError
from bayes_ss.kalman.simulate import noise_size
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.parts import Sum
from bayes_ss.system.problem import Problem
from bayes_ss.system.values import ValueKind


def current_model(model: pm.Model | None, remedy: str) -> pm.Model:
    """The given model, or else that of the enclosing ``with`` block."""
    model = model or pm.Model.get_context(error_if_none=False)
    if model is None:
        raise ModelError(f"There is no PyMC model here. {remedy}")
    return model


def _distribution(
    problem: Problem, entries: TensorVariable, variables: Variables
) -> TensorVariable:
    sample = problem.sample
    if not isinstance(problem, LinearProblem):
        return FamilyRV.rv_op(entries, variables.data(sample.values), options=problem)
    arrays = (problem.y, *problem.packed, problem.centring.series)
    return StateSpaceRV.rv_op(
        entries,
        *map(variables.data, arrays),
        noise_size(problem.y.shape, len(problem.stack.start), len(problem.stack.flat)),
        options=SeriesForm(single=len(sample.series) == 1, logged=sample.transform == "log"),
    )


def add_series(
    problem: Problem, name: str, starts: Mapping[str, Array], *, labelled: bool
) -> tuple[TensorVariable, Variables]:
    """The observed variable. Unless ``labelled``, the model holds no dates or other labels.

    ``starts`` has base coordinates for the parameters whose chains must begin in one mode.
    """
    require_compiler()  # PyTensor would wrap the kernels in plain Python
    model = current_model(None, "Call observe inside `with pm.Model():`.")
    if model.name_for(name) in model.named_vars:
        raise ModelError(
            f"The PyMC model already has a variable '{name}'. Observe under another name."
        )
    for parameter in problem.free:  # a refusal must leave the caller's model as it was
        if parameter.kind is not ValueKind.DEFAULT:
            check_given(parameter, model)
    variables = Variables(name, labelled)
    entries = variables.entries(problem.stack, variables.of(problem, starts))
    sample = problem.sample
    single = len(sample.series) == 1
    dims: tuple[str, ...] | None = None
    if labelled:
        dims = (variables.dimension("time", time_coordinate(sample.index)),)
        if not single:
            dims += (variables.dimension("series", sample.series),)
    distribution = _distribution(problem, entries, variables)
    # As a shared variable the data keep their NaN; PyMC would impute those of an array.
    data = observed_values(problem)
    observed = variables.data(data[:, 0] if single else data)
    return model.register_rv(distribution, name, observed=observed, dims=dims), variables


def observe(
    model: Sum, problem: Problem, name: str, starts: Mapping[str, Array]
) -> tuple[TensorVariable, Variables]:
    """Add the series to a user's own PyMC model, with a record for ``Posterior.from_pymc``."""
    variable, variables = add_series(problem, name, starts, labelled=True)
    SeriesRecord(model, variables.names, variables.priors, problem).attach(variable)
    return variable, variables


def log_prior_of(posterior: xr.Dataset, model: pm.Model) -> xr.Dataset:
    """The log prior density of each free variable, at each draw."""
    points = {variable: variable.type() for variable in model.free_RVs}
    terms = [pm.logp(variable, point, warn_rvs=False).sum() for variable, point in points.items()]
    terms = graph_replace(terms, points, strict=False)
    batches = {}
    for variable, point in points.items():
        draws = posterior[variable.name].transpose("chain", "draw", ...).to_numpy()
        batches[point] = pt.constant(draws.reshape(-1, *draws.shape[2:]))
    values = pytensor.function([], vectorize_graph(terms, batches), mode="FAST_COMPILE")()
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    by_name = {
        variable.name: (("chain", "draw"), value.reshape(shape))
        for variable, value in zip(points, values, strict=True)
    }
    return xr.Dataset(by_name, posterior[["chain", "draw"]].coords)
