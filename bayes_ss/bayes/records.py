"""What ``observe`` and ``observe_pooled`` did, so that their draws can be found again.

A record is kept on the tag of the variable that they add, which PyMC's transformations preserve.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from bayes_ss.aliases import Array
from bayes_ss.bayes.variables import random_ancestors
from bayes_ss.errors import ModelError, suggestion
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.parts import Sum
from bayes_ss.system.problem import Problem


@dataclass(frozen=True, eq=False)
class TagRecord:
    model: Sum
    names: dict[str, str]  # from each parameter to the variable that holds it
    priors: dict[str, list[str]]  # in words, for each varying element

    def attach(self, variable: TensorVariable) -> None:
        variable.tag.bayes_ss = self

    @classmethod
    def among(cls, variables: Iterable[TensorVariable]) -> dict[str, Self]:
        """The records of this class that these variables carry, by the variable's name."""
        tags = {variable.name: vars(variable.tag).get("bayes_ss") for variable in variables}
        return {name: record for name, record in tags.items() if isinstance(record, cls)}

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce__(self) -> Any:
        return type(None), ()  # worker processes get the graph, and have no use for this


@dataclass(frozen=True, eq=False)
class PooledRecord(TagRecord):
    problems: Mapping[Hashable, LinearProblem]
    own: set[str]  # the parameters that have a value for each series


@dataclass(frozen=True, eq=False)
class SeriesRecord(TagRecord):
    problem: Problem

    def draws(self, posterior: xr.Dataset, model: pm.Model) -> dict[str, Array]:
        return parameter_draws(self.problem, self.names, posterior, model)

    def for_data(self, observed: TensorVariable) -> Self:
        """Follow ``pm.observe`` if it has replaced the data."""
        problem = self.problem
        sample = problem.sample
        values = np.reshape(observed.eval(mode="FAST_COMPILE"), sample.values.shape).astype(float)
        if np.array_equal(values, observed_values(problem), equal_nan=True):
            return self
        if any(block.lags for block in problem.blocks):
            raise ModelError(
                "A TimeVaryingAR keeps its first data as lags. Call observe again for new data."
            )
        return replace(self, problem=problem.rebound(replace(sample, values=values)))


def observed_values(problem: Problem) -> Array:
    """The data of the observed variable. Another family reads its lags from them, so has all."""
    if isinstance(problem, LinearProblem):
        return np.where(problem.usable, problem.sample.values, np.nan)
    return problem.sample.values.copy()


def parameter_draws(
    problem: Problem, names: Mapping[str, str], posterior: xr.Dataset, model: pm.Model
) -> dict[str, Array]:
    """Each free parameter's draws, with axes chain, draw and its own."""
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    draws = {}
    for parameter in problem.free:
        name = names[parameter.name]
        if name in posterior:
            values = posterior[name].transpose("chain", "draw", ...).to_numpy()
        elif name in model.named_vars and not random_ancestors(model[name]):  # set by pm.do
            values = np.tile(np.ravel(model[name].eval(mode="FAST_COMPILE")), (*shape, 1))
        else:
            raise ModelError(
                f"The posterior lacks '{name}'. Sample the model that this series was "
                "observed in, and keep that variable in var_names."
            )
        draws[parameter.name] = np.array(values, float).reshape(shape + parameter.shape)
    return draws


def find_record(name: str, model: pm.Model) -> SeriesRecord:
    """That of the series observed under this name, for the data that the model has."""
    records = SeriesRecord.among(model.observed_RVs)
    full_name = name if name in records else model.name_for(name)
    if full_name not in records:
        raise ModelError(
            f"The PyMC model has no series observed as '{name}'. {suggestion(name, records)}"
        )
    return records[full_name].for_data(model.rvs_to_values[model.named_vars[full_name]])


def find_pooled_record(name: str, model: pm.Model) -> PooledRecord:
    records = PooledRecord.among(model.potentials)
    full_name = name if name in records else model.name_for(name)
    if full_name not in records:
        raise ModelError(
            f"The PyMC model has no pooled series called '{name}'. {suggestion(name, records)}"
        )
    return records[full_name]
