"""A fitted problem again, with other data, changed values or a known start."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.data.inputs import Input
from bayes_ss.errors import DataError, ModelError
from bayes_ss.storage.stored import Unstored
from bayes_ss.system.blocks import START
from bayes_ss.system.domains import REAL
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.parameters import Guess, Prior
from bayes_ss.system.problem import Problem
from bayes_ss.system.scenario import check_changes, current_name
from bayes_ss.system.state_problem import StateProblem
from bayes_ss.system.terms import itself

DATA = "/y"  # among the values of a series whose data can be set
_ROUNDING = 1e-6  # a sampler may have computed in single precision
_ANY = Guess(Prior("Normal", {}), [0.0])

SomeStateProblem = TypeVar("SomeStateProblem", bound=StateProblem)


@dataclass(frozen=True, eq=False)
class FlatValues:
    """How named arrays lie end to end in one vector."""

    shapes: Mapping[str, tuple[int, ...]]

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes.values()))

    @staticmethod
    def are_known(vector: Array) -> bool:
        return not np.isnan(vector).all()

    def split(self, vectors: Array) -> dict[str, Array]:
        """From a row for each draw."""
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()], dtype=int)
        parts = np.split(vectors, ends, axis=1)
        return {
            name: part.reshape(len(vectors), *shape)
            for (name, shape), part in zip(self.shapes.items(), parts, strict=False)
        }


def observed_values(problem: Problem) -> Array:
    """The data of the observed variable. Another family reads its lags from them, so has all."""
    if isinstance(problem, LinearProblem):
        return np.where(problem.usable, problem.sample.values, np.nan)
    return problem.sample.values.copy()


def wrong_length(shape: tuple[int, ...], found: str) -> str:
    return (
        f"The series was observed over {shape[0]} steps, so it cannot take data "
        f"of {found}. Call observe on those in a new PyMC model, or append to the posterior."
    )


def with_data(problem: Problem, data: Array) -> Problem:
    """On other values for the same dates."""
    sample = problem.sample
    if np.size(data) != sample.values.size:
        raise DataError(wrong_length(sample.values.shape, f"{len(data)} rows"))
    values = np.reshape(data, sample.values.shape).astype(float)
    if np.array_equal(values, observed_values(problem), equal_nan=True):
        return problem
    if any(block.lags for block in problem.blocks):
        raise ModelError(
            "A model with lags of y keeps its first data as those. Call observe again for new data."
        )
    return problem.rebound(replace(sample, values=values))


def changed_names(fitted: Mapping[str, Array], current: Mapping[str, Array]) -> tuple[str, ...]:
    """The parameters whose two values differ by more than rounding."""
    return tuple(
        name
        for name, values in current.items()
        if np.abs(values - fitted[name]).max() > _ROUNDING * np.abs(fitted[name]).max()
    )


def with_twins(
    fitted: Mapping[str, Array], current: Mapping[str, Array], changed: tuple[str, ...]
) -> dict[str, Array]:
    """The values that the problem of a scenario takes."""
    return {**fitted, **{current_name(name): current[name] for name in changed}}


def with_scenario(
    problem: Problem,
    inputs: Mapping[str, Input],
    fitted: Mapping[str, Array],
    current: Mapping[str, Array],
) -> tuple[Problem, dict[str, Array]]:
    """The problem on these inputs, in which whatever has changed acts on top, and its values."""
    changed = changed_names(fitted, current)
    check_changes(problem.blocks, changed)
    if inputs or changed:
        problem = problem.rebound(replace(problem.sample.with_inputs(inputs), changed=changed))
    return problem, with_twins(fitted, current, changed)


def start_name(matrix: str, component: str) -> str:
    """Of a component's first states, if ``matrix`` is ``a1``, or its coefficients, if ``b``."""
    return f"/{matrix}/{component}"


def reporting_start(problem: SomeStateProblem) -> SomeStateProblem:
    """A copy that also reports all its states and coefficients, as ``start_name`` calls them."""
    copy = problem.rebound(problem.sample)
    for block in copy.blocks:
        name = block.context.name
        if count := block.sizes["states"]:
            block.report(start_name("a1", name), states=np.eye(count), labels=range(count))
        if count := block.sizes["coefficients"]:
            block.report(start_name("b", name), coefficients=np.eye(count), labels=range(count))
    copy.restack()
    return copy


def with_known_start(problem: SomeStateProblem) -> SomeStateProblem:
    """A copy to simulate from, whose first states and coefficients are parameters."""
    copy = problem.rebound(problem.sample, problem.steps)
    for block in copy.blocks:
        block.pieces = [piece for piece in block.pieces if piece.matrix not in START]
        for matrix, axis in (("a1", "states"), ("b", "coefficients")):
            if count := block.sizes[axis]:
                name = start_name(matrix, block.context.name)
                given = Unstored(is_prior=False)
                parameter = block.parameter(name, given, REAL, lambda _: _ANY, {axis: range(count)})
                block.add(matrix, 1, itself(parameter))
        block.starts("known")
        block.flat[:] = 0
        block.constant = None
    copy.restack()
    copy.y = np.full(problem.y.shape, np.nan)  # nothing is left for the data to determine
    return copy
