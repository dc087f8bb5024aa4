"""A model's equations as expressions in scalars, from which each filter builds its tapes."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError
from bayes_ss.tape.algebra import Root
from bayes_ss.tape.derivatives import jacobian
from bayes_ss.tape.program import Program
from bayes_ss.tape.symbols import (
    Function,
    absolute,
    at_most,
    each,
    equal,
    flat,
    floor,
    inputs,
    log,
    may_be_nonzero,
    switch,
)

LOG_ROOT_TWO_PI = float(np.log(2 * np.pi) / 2)

# A step's tape grows with the cube of the size. At this one it takes gigabytes to record.
_MOST_FOR_MATRICES = 50

Built = TypeVar("Built")


class Equation:
    """A normal law whose mean and covariance depend on the state."""

    def __init__(self, state: Array, mean: Array, covariance: Array) -> None:
        self.mean = Function(state, mean)
        self.covariance = Function(state, covariance)

    @cached_property
    def slopes(self) -> Function:
        """The Jacobian of the mean."""
        return Function(self.mean.variables, jacobian(self.mean.value, self.mean.variables).T)

    @cached_property
    def root(self) -> Root:
        return Root.of(self.covariance.value, checked=True)

    @property
    def loadings(self) -> Array:
        """On independent shocks, without those that never move anything."""
        return self.root.factor[:, may_be_nonzero(self.root.factor).any(axis=0)]

    @cached_property
    def drawn(self) -> tuple[Array, Array]:
        """Standard normal inputs, and the value that they give."""
        shocks = inputs(self.loadings.shape[1])
        return shocks, self.mean.value + self.loadings @ shocks


class Density(NamedTuple):
    """Of observations that are not normal."""

    terms: Array  # logarithms: one for each series, or one for them all
    is_discrete: Array  # by series
    drawn: tuple[Array, Array] | None  # as for an Equation; the input is only a seed


@dataclass(frozen=True, eq=False)
class Move:
    """The law of the next state, if that is not normal."""

    drawn: tuple[Array, Array]  # as for a Density
    later: Array  # stands for the next state
    log_density: Any  # of `later`, less any constant; None if PyMC cannot derive it


class Errors(NamedTuple):
    """Normal errors. A missing one is zero, with a variance of one and no correlation."""

    root: Root
    standardized: Array
    log_densities: Array  # of each, given those before it

    @classmethod
    def of(cls, errors: Array, covariance: Array, seen: Array) -> "Errors":
        root = Root.of(each(switch, np.outer(seen, seen), covariance, np.eye(len(seen))))
        standardized = root.solve(each(switch, seen, errors, 0.0))
        constants = each(log, root.factor.diagonal()) + LOG_ROOT_TWO_PI * seen
        return cls(root, standardized, -0.5 * standardized * standardized - constants)


def log_match(value: Any, mean: Any, shift: Any = 0.0) -> Any:
    """The log density of a state without noise: zero at ``mean + shift``, up to rounding."""
    rounding = 1e-13 * (absolute(value) + absolute(mean))
    return switch(at_most(absolute(value - mean - shift), rounding), 0.0, -np.inf)


def wrapped(differences: Array, is_angle: tuple[bool, ...] | bool) -> Array:
    """Differences of angles are taken the short way round."""
    revolutions = each(floor, differences / (2 * np.pi) + 0.5)
    return differences - 2 * np.pi * np.array(is_angle, float) * revolutions


@dataclass(frozen=True, eq=False)
class Equations:
    parameters: Array  # in the order of the entries
    state: Array
    known: Array  # the step's number, and then its regressors
    y: Array
    initial: Equation
    transition: Equation | Move
    observation: Equation | Density
    _built: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def row(self) -> Array:
        return flat(self.known, self.y)

    @cached_property
    def seen(self) -> Array:
        return each(equal, self.y, self.y)

    def require_small(self, kind: str) -> None:
        """For a filter that works with the state's covariance matrix."""
        if len(self.state) > _MOST_FOR_MATRICES:
            raise ModelError(
                f"The {kind} filter takes at most {_MOST_FOR_MATRICES} states, and the model has "
                f"{len(self.state)}. Use fewer, or filter='bootstrap'."
            )

    def build(self, kind: Callable[..., Built], *options: Hashable) -> Built:
        """``kind(self, *options)``, kept for the next data set."""
        if (kind, options) not in self._built:
            self._built[kind, options] = kind(self, *options)
        built: Built = self._built[kind, options]
        return built

    def program(self, outputs: Any, row: Any = (), carry: Any = (), own: Any = None) -> Program:
        """``row`` holds the inputs of each step that follow the usual ones."""
        return Program(outputs, self.parameters, flat(self.row, row), carry, own)

    def log_density(self, is_angle: tuple[bool, ...]) -> Any:
        """Of what is observed at a step, given the state."""
        law = self.observation
        if isinstance(law, Density):
            return each(switch, self.seen[: len(law.terms)], law.terms, 0.0).sum()
        errors = wrapped(self.y - law.mean.value, is_angle)
        trace = law.root.factor.trace()
        nan_if_invalid = switch(equal(trace, trace), 0.0, np.nan)
        total = Errors.of(errors, law.covariance.value, self.seen).log_densities.sum()
        return total + switch(equal(self.seen.sum(), 0.0), 0.0, nan_if_invalid)
