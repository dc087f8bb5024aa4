"""Put a problem into the current PyMC model, and find its draws again afterwards."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayes_ss.aliases import Array
from bayes_ss.bayes.distribution import StateSpaceRV
from bayes_ss.bayes.priors import Variables, rehearse
from bayes_ss.data.timeline import time_coordinate
from bayes_ss.errors import ModelError, listing, suggestion
from bayes_ss.kalman.simulate import noise_size
from bayes_ss.system.problem import Problem
from bayes_ss.system.values import Kind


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

    def draws(self, posterior: xr.Dataset) -> dict[str, Array]:
        """Each free parameter's draws, with axes chain, draw and its own."""
        if absent := [name for name in self.names.values() if name not in posterior]:
            raise ModelError(
                f"The posterior lacks {listing(absent)}. Sample the model that this series was "
                "observed in, and keep these variables in var_names."
            )
        draws = {}
        for parameter in self.problem.free:
            values = (
                posterior[self.names[parameter.name]].transpose("chain", "draw", ...).to_numpy()
            )
            draws[parameter.name] = np.array(values, float).reshape(
                values.shape[:2] + parameter.shape
            )
        return draws


def current_model(model: Any, remedy: str) -> Any:
    model = model or pm.Model.get_context(error_if_none=False)
    if model is None:
        raise ModelError(f"There is no PyMC model here. {remedy}")
    return model


def observe(
    components: Any, problem: Problem, name: str, labelled: bool = True
) -> tuple[Any, Variables]:
    """The observed variable. Unless ``labelled``, the model holds no dates or other labels."""
    model = current_model(None, "Call observe inside `with pm.Model():`.")
    if model.name_for(name) in model.named_vars:
        raise ModelError(
            f"The PyMC model already has a variable '{name}'. Observe under another name."
        )
    problem.require_estimable([p for p in problem.free if p.kind is Kind.DEFAULT])
    for parameter in problem.free:  # a refusal must leave the caller's model as it was
        if parameter.kind is not Kind.DEFAULT:
            rehearse(parameter, model)
    variables, values = Variables(name, labelled), {}
    for parameter in problem.free:
        if parameter.kind is Kind.DEFAULT:
            values[parameter.name] = variables.default(parameter, problem.guesses[parameter.name])
        else:
            values[parameter.name] = variables.given(parameter)
    entries = pt.as_tensor(problem.stack.entries(values, pt))

    sample, stack = problem.sample, problem.stack
    single, dims = len(sample.series) == 1, None
    if labelled:
        axes = {"time": time_coordinate(sample.index)} | (
            {} if single else {"series": sample.series}
        )
        dims = tuple(variables.dimension(*axis) for axis in axes.items())
    inputs = (problem.y, *problem.packed, problem.centring[0])
    distribution = StateSpaceRV.rv_op(
        entries,
        *map(variables.data, inputs),
        noise_size(problem.y.shape, len(stack.start), len(stack.flat)),
        single=single,
        logged=sample.transform == "log",
    )
    # As a shared variable the data keep their NaN; PyMC would impute those of an array.
    observed = variables.data(sample.values[:, 0] if single else sample.values)
    variable = model.register_rv(distribution, name, observed=observed, dims=dims)
    variable.tag.bayes_ss = Record(components, problem, variables.names, variables.priors)
    return variable, variables


def find_record(name: str, model: Any) -> Record:
    model = current_model(model, "Call from_pymc inside its `with` block, or pass it as model=.")
    records = {rv.name: getattr(rv.tag, "bayes_ss", None) for rv in model.observed_RVs}
    records = {key: record for key, record in records.items() if record}
    if record := records.get(name) or records.get(model.name_for(name)):
        return record
    raise ModelError(
        f"The PyMC model has no series observed as '{name}'. {suggestion(name, records)}"
    )
