"""Put a problem into the current PyMC model, and find its draws again afterwards."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.replace import graph_replace, vectorize_graph

from bayes_ss.aliases import Array
from bayes_ss.bayes.distribution import StateSpaceRV
from bayes_ss.bayes.family_ops import FamilyRV
from bayes_ss.bayes.priors import check_given
from bayes_ss.bayes.variables import Variables, random_ancestors
from bayes_ss.compiled.switch import require_compiler
from bayes_ss.data.timeline import time_coordinate
from bayes_ss.errors import ModelError, suggestion
from bayes_ss.kalman.simulate import noise_size
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.problem import Problem
from bayes_ss.system.values import ValueKind


def _observed_values(problem: Problem) -> Array:
    """Another family reads its lags from them, so there they are whole."""
    if isinstance(problem, LinearProblem):
        return np.where(problem.usable, problem.sample.values, np.nan)
    return problem.sample.values.copy()


@dataclass(frozen=True, eq=False)
class Record:
    """What ``observe`` did, kept on the tag of the observed variable."""

    model: Any
    problem: Problem
    names: dict[str, str]
    priors: dict[str, list[str]]

    def __deepcopy__(self, memo: Any) -> "Record":
        return self

    def __reduce__(self) -> Any:
        return type(None), ()  # worker processes get the graph, and have no use for this

    def draws(self, posterior: xr.Dataset, model: Any = None) -> dict[str, Array]:
        """Each free parameter's draws, with axes chain, draw and its own."""
        draws, shape = {}, (posterior.sizes["chain"], posterior.sizes["draw"])
        for parameter in self.problem.free:
            name = self.names[parameter.name]
            if name in posterior:
                values = posterior[name].transpose("chain", "draw", ...).to_numpy()
            elif model and name in model.named_vars and not random_ancestors(model[name]):
                values = np.tile(
                    np.ravel(model[name].eval(mode="FAST_COMPILE")), (*shape, 1)
                )  # pm.do
            else:
                raise ModelError(
                    f"The posterior lacks '{name}'. Sample the model that this series was "
                    "observed in, and keep that variable in var_names."
                )
            draws[parameter.name] = np.array(values, float).reshape(shape + parameter.shape)
        return draws

    def for_data(self, observed: Any) -> "Record":
        """Follow ``pm.observe`` if it has replaced the data."""
        problem, sample = self.problem, self.problem.sample
        values = np.reshape(observed.eval(mode="FAST_COMPILE"), sample.values.shape).astype(float)
        if np.array_equal(values, _observed_values(problem), equal_nan=True):
            return self
        if any(block.lags for block in problem.blocks):
            raise ModelError(
                "A TimeVaryingAR keeps its first data as lags. Call observe again for new data."
            )
        return replace(self, problem=problem.rebound(replace(sample, values=values)))


def current_model(model: Any, remedy: str) -> Any:
    model = model or pm.Model.get_context(error_if_none=False)
    if model is None:
        raise ModelError(f"There is no PyMC model here. {remedy}")
    return model


def observe(
    components: Any, problem: Problem, name: str, starts: Mapping[str, Array], labelled: bool = True
) -> tuple[Any, Variables]:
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
    sample, stack = problem.sample, problem.stack
    single, dims = len(sample.series) == 1, None
    if labelled:
        axes = {"time": time_coordinate(sample.index)} | (
            {} if single else {"series": sample.series}
        )
        dims = tuple(variables.dimension(*axis) for axis in axes.items())
    if not isinstance(problem, LinearProblem):
        distribution = FamilyRV.rv_op(entries, variables.data(sample.values), problem=problem)
    else:
        distribution = StateSpaceRV.rv_op(
            entries,
            *map(variables.data, (problem.y, *problem.packed, problem.centring.series)),
            noise_size(problem.y.shape, len(stack.start), len(stack.flat)),
            single=single,
            logged=sample.transform == "log",
        )
    # As a shared variable the data keep their NaN; PyMC would impute those of an array.
    data = _observed_values(problem)
    observed = variables.data(data[:, 0] if single else data)
    variable = model.register_rv(distribution, name, observed=observed, dims=dims)
    variable.tag.bayes_ss = Record(components, problem, variables.names, variables.priors)
    return variable, variables


def find_record(name: str, model: Any) -> Record:
    series = {rv.name: rv for rv in model.observed_RVs if getattr(rv.tag, "bayes_ss", None)}
    variable = series.get(name if name in series else model.name_for(name))
    if variable is None:
        raise ModelError(
            f"The PyMC model has no series observed as '{name}'. {suggestion(name, series)}"
        )
    record: Record = variable.tag.bayes_ss
    return record.for_data(model.rvs_to_values[variable])


def log_prior_of(posterior: xr.Dataset, model: Any) -> xr.Dataset:
    """The log prior density of each free variable, at each draw."""
    shape, free = (posterior.sizes["chain"], posterior.sizes["draw"]), model.free_RVs
    points = [variable.type() for variable in free]
    terms = [
        pm.logp(variable, point, warn_rvs=False).sum()
        for variable, point in zip(free, points, strict=True)
    ]
    terms = graph_replace(terms, dict(zip(free, points, strict=True)), strict=False)
    arrays = [posterior[v.name].transpose("chain", "draw", ...).to_numpy() for v in free]
    batched = [pt.constant(array.reshape(-1, *array.shape[2:])) for array in arrays]
    values = pytensor.function(
        [], vectorize_graph(terms, dict(zip(points, batched, strict=True))), mode="FAST_COMPILE"
    )()
    return xr.Dataset(
        {
            v.name: (("chain", "draw"), value.reshape(shape))
            for v, value in zip(free, values, strict=True)
        },
        posterior[["chain", "draw"]].coords,
    )
