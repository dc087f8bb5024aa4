"""What ``observe`` and ``observe_pooled`` did, so that their draws can be found again.

A record is kept on the tag of the variable that they add, which PyMC's transformations preserve.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Constant
from pytensor.tensor import TensorVariable

from bayes_ss.bayes.changes import (
    Values,
    current_values,
    joined_values,
    realigned,
    require_fitted_dates,
    traced_values,
)
from bayes_ss.bayes.evaluation import draws_of
from bayes_ss.bayes.fitted_ops import marked_in
from bayes_ss.errors import ModelError, suggestion
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.parts import Sum
from bayes_ss.system.problem import Problem
from bayes_ss.system.what_if import DATA, FlatValues, with_data, with_scenario


def _in_shape(problem: Problem, traced: Values) -> Values:
    """Without any rows of an input that were added after the series was observed."""
    values = {}
    for parameter in problem.free:
        draws = traced[parameter.name]
        if parameter.input is not None and parameter.shape:
            draws = draws[:, : parameter.shape[0]]
        values[parameter.name] = np.array(draws, float).reshape(len(draws), *parameter.shape)
    return values


def _scenario(
    problem: Problem,
    fitted: Values,
    current: Values,
    groups: Mapping[str, xr.Dataset],
    model: pm.Model,
) -> tuple[Problem, Values]:
    rows = {}
    for name, found in problem.inputs.items():
        require_fitted_dates(name, found, groups)
        rows[name] = realigned(name, found, current[name][0], model)
    inputs = {name: own.input for name, own in rows.items()}
    return with_scenario(problem, inputs, *joined_values(fitted, current, rows))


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

    def named_variables(self, model: pm.Model) -> dict[str, TensorVariable]:
        """Each parameter's. An intervention that uses what it replaces has a name of its own."""
        return {
            key: model.named_vars.get(f"do_{name}", model.named_vars[name])
            for key, name in self.names.items()
        }

    def __deepcopy__(self, memo: Any) -> Self:
        return self


@dataclass(frozen=True, eq=False)
class PooledRecord(TagRecord):
    problems: Mapping[Hashable, LinearProblem]
    own: set[str]  # the parameters that have a value for each series

    def _of_series(self, values: Values, position: int) -> Values:
        return {
            name: draws[:, position] if name in self.own else draws
            for name, draws in values.items()
        }

    def scenarios(
        self, groups: Mapping[str, xr.Dataset], model: pm.Model
    ) -> dict[Hashable, tuple[Problem, Values]]:
        """As ``SeriesRecord.scenario``, for each series."""
        variables = self.named_variables(model)
        first = next(iter(self.problems.values()))
        traced = traced_values(variables, groups, model)
        computed = current_values(variables, first.inputs, groups["posterior"], model)
        found = {}
        for position, (key, problem) in enumerate(self.problems.items()):
            fitted = _in_shape(problem, self._of_series(traced, position))
            current = self._of_series(computed, position)
            found[key] = _scenario(problem, fitted, current, groups, model)
        return found


@dataclass(frozen=True, eq=False)
class SeriesRecord(TagRecord):
    problem: Problem
    observed: str  # the name of the series' variable
    flat: FlatValues  # how its values lie end to end
    fitted: str | None  # the deterministic that keeps them, if the series has inputs
    sampled: frozenset[str]  # the parameters that depend on a random variable

    def variables(self, model: pm.Model) -> dict[str, TensorVariable]:
        """Each free parameter's and each input's, as the model has it now."""
        marked = marked_in(model.named_vars[self.observed], self.observed)
        return self.named_variables(model) | {name: marked[name] for name in self.problem.inputs}

    def has_symbolic_data(self, model: pm.Model) -> bool:
        """Whether ``y`` is ``pm.Data``, and ``pm.observe`` has not replaced it."""
        value = model.rvs_to_values[model.named_vars[self.observed]]
        return DATA in self.flat.shapes and not isinstance(value, Constant)

    def with_observed_data(self, model: pm.Model) -> Problem:
        """Follow ``pm.observe`` if it has replaced the data."""
        if self.has_symbolic_data(model):
            return self.problem
        value = model.rvs_to_values[model.named_vars[self.observed]]
        return with_data(self.problem, value.eval(mode="FAST_COMPILE"))

    def _fitted_values(self, groups: Mapping[str, xr.Dataset], model: pm.Model) -> Values:
        posterior = groups["posterior"]
        if self.fitted in posterior:
            kept = draws_of(posterior, str(self.fitted))
            if self.flat.are_known(kept[0]):
                return self.flat.split(kept)
        values = _in_shape(self.problem, traced_values(self.variables(model), groups, model))
        if self.observed in groups.get("observed_data", ()):
            values[DATA] = groups["observed_data"][self.observed].to_numpy()[None]
        return values

    def scenario(self, groups: Mapping[str, xr.Dataset], model: pm.Model) -> tuple[Problem, Values]:
        """The problem under the model's changes since sampling, and the draws that it needs."""
        problem = self.with_observed_data(model)
        fitted = self._fitted_values(groups, model)
        data = fitted.pop(DATA, None)
        if data is not None and self.has_symbolic_data(model):
            problem = with_data(problem, data[0])
        current = current_values(self.variables(model), problem.inputs, groups["posterior"], model)
        return _scenario(problem, fitted, current, groups, model)


def find_record(name: str, model: pm.Model) -> SeriesRecord:
    """That of the series observed under this name."""
    records = SeriesRecord.among(model.observed_RVs)
    full_name = name if name in records else model.name_for(name)
    if full_name not in records:
        raise ModelError(
            f"The PyMC model has no series observed as '{name}'. {suggestion(name, records)}"
        )
    return records[full_name]


def find_pooled_record(name: str, model: pm.Model) -> PooledRecord:
    records = PooledRecord.among(model.potentials)
    full_name = name if name in records else model.name_for(name)
    if full_name not in records:
        raise ModelError(
            f"The PyMC model has no pooled series called '{name}'. {suggestion(name, records)}"
        )
    return records[full_name]
