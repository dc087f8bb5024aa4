"""The states of any family of models, as the results report them."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError
from bayes_ss.kalman.moments import Conditioning
from bayes_ss.results.draws import Draws
from bayes_ss.results.estimate import Estimate
from bayes_ss.results.laws import Law, Normal, Sampled, Simulated
from bayes_ss.results.pointwise import LeaveOneOut
from bayes_ss.system.problem import Problem

OBSERVED = "/observed"  # the key of the observations; no component's name has a slash
Labels = Sequence[Hashable] | None
SomeProblem = TypeVar("SomeProblem", bound=Problem)


def parameter_coefficients(problem: Problem, draws: Draws) -> Law:
    """The law of constant coefficients that are all parameters or fixed, and so known in a draw."""
    rows = np.array([problem.stack.matrices(row)["b"][0].T for row in draws.entries(problem)])
    drawn = np.broadcast_to(rows, (draws.count, *rows.shape[1:]))
    return Sampled(drawn.reshape(draws.shape + rows.shape[1:]))


class States(ABC, Generic[SomeProblem]):
    """A family gives ``labels``, ``paths`` or ``all_paths``, and any ``moments`` that it knows.

    Arrays run from step ``first`` to the end. When ``first`` is not zero they are a forecast:
    the sample is missing from there on, and ``kind`` is ``"smoothed"``.
    """

    is_normal = False  # whether the moments are those of normal laws

    def __init__(
        self, problem: SomeProblem, draws: Draws, kind: Conditioning = "smoothed", first: int = 0
    ) -> None:
        self.problem = problem
        self.draws = draws
        self.kind = kind
        self.first = first

    @property
    @abstractmethod
    def labels(self) -> Mapping[str, Labels]:
        """The name of each component, with the labels of its columns or None if it has one."""

    def paths(self, entries: Array, count: int, rng: np.random.Generator) -> Mapping[str, Array]:
        """(count, steps, columns) by name, and for a forecast the observations as ``OBSERVED``."""
        raise NotImplementedError

    def moments(self, entries: Array) -> Mapping[str, tuple[Array, Array]]:
        """Means and variances, each (steps, columns), for any of the names."""
        return {}

    @classmethod
    def coefficient_law(cls, problem: SomeProblem, draws: Draws) -> Law:
        """Of the coefficients that are integrated out, if the family has any."""
        raise NotImplementedError

    @classmethod
    def log_likelihoods(cls, problem: SomeProblem, draws: Draws) -> Array:
        """At each draw, as ``append`` is to weigh it."""
        return np.array([problem.evaluate(row)[0] for row in draws.entries(problem)])

    @classmethod
    def leave_one_out(cls, problem: SomeProblem, draws: Draws) -> LeaveOneOut:
        raise ModelError("This model has no leave-one-out densities. Use bs.leave_future_out.")

    def at(self, draws: Draws) -> Self:
        """The same for other draws, without packing the system again. Ask this one nothing else."""
        states = copy.copy(self)
        states.draws = draws
        return states

    @cached_property
    def entries(self) -> Array:
        return self.draws.entries(self.problem)

    def all_paths(self) -> Mapping[str, Array]:
        """One path for each draw, along the first axis."""
        rng = np.random.default_rng(self.draws.seed)
        each = self.draws.count // len(self.entries)
        found = [self.paths(row, each, rng) for row in self.entries]
        return {name: np.concatenate([paths[name] for paths in found]) for name in found[0]}

    @cached_property
    def _paths(self) -> Mapping[str, Array]:
        return self.all_paths()

    @cached_property
    def _moments(self) -> Mapping[str, tuple[Array, Array]]:
        return self.moments(self.entries[0]) if self.draws.exact else {}

    def _simulate(self, name: str, steps: Any) -> Array:
        values = self._paths[name][:, steps]
        return values.reshape(self.draws.shape + values.shape[1:])

    def law(self, name: str, steps: Any = slice(None), logged: bool = False) -> Law:
        simulate = partial(self._simulate, name, steps)
        if name in self._moments and (self.is_normal or not logged):
            mean, variance = (values[steps] for values in self._moments[name])
            if self.is_normal:
                return Normal(mean, variance, simulate, logged)
            return Simulated(mean, variance, simulate)
        return Sampled(np.exp(simulate()) if logged else simulate())

    def estimates(self, index: pd.Index, steps: Any = slice(None)) -> dict[str, Estimate]:
        return {
            name: Estimate(name, index, labels, self.law(name, steps))
            for name, labels in self.labels.items()
        }

    @property
    def has_observed(self) -> bool:
        """Whether there is a law of the observations, as there is for any forecast."""
        return OBSERVED in self._moments or OBSERVED in self._paths

    def observed(self, steps: Any = slice(None)) -> Law:
        """In the data's units."""
        return self.law(OBSERVED, steps, self.problem.sample.transform == "log")
