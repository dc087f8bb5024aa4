"""A fast path: the posterior density as a tape, which nutpie samples with nothing to compile.

It is the density of the PyMC model that ``observe`` builds, up to a constant. It serves when
every prior is a default or a common family with constant arguments, and needs no PyMC.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.bayes.pyfunc import nutpie_model
from bayes_ss.kalman.likelihood import GRADIENT
from bayes_ss.system.domains import InversePower, Period
from bayes_ss.system.parameters import FINE_UNIT, SOFTPLUS_SHARE, ModelParameter, Prior
from bayes_ss.system.prior_laws import log_prior
from bayes_ss.system.problem import Problem
from bayes_ss.system.stationary import Autoregressive
from bayes_ss.system.values import ValueKind, Variance
from bayes_ss.tape.kernels.interpreter import run_tape
from bayes_ss.tape.recording import Tape, record

# Log densities up to a constant, with PyTensor's arguments.
_PEAKED_AT_ZERO: dict[str, Callable[..., Any]] = {
    "HalfNormal": lambda v, scale: -0.5 * (v / scale) ** 2,
    "Exponential": lambda v, scale: -v / scale,
    "HalfStudentT": lambda v, nu, scale: -(nu + 1) / 2 * np.log(1 + (v / scale) ** 2 / nu),
}
_POSITIVE: dict[str, Callable[..., Any]] = _PEAKED_AT_ZERO | {
    "HalfCauchy": lambda v, scale: -np.log(1 + (v / scale) ** 2),
    "Gamma": lambda v, shape, scale: (shape - 1) * np.log(v) - v / scale,
    "InverseGamma": lambda v, shape, scale: -(shape + 1) * np.log(v) - scale / v,
    "LogNormal": lambda v, mu, sigma: -0.5 * ((np.log(v) - mu) / sigma) ** 2 - np.log(v),
}


@dataclass(frozen=True)
class _Coordinate:
    """One scalar with a prior, and the unconstrained number that NUTS moves for it."""

    family: str
    arguments: tuple[float, ...]
    typical: float  # a likely size, if it is positive
    squared: bool  # the prior is on its square
    start: float | None

    def __call__(self, z: Any) -> tuple[Any, Any]:
        """The scalar, and the log density of ``z``."""
        first, last = self.arguments[0], self.arguments[-1]
        if self.family == "Normal":
            return first + last * z, -0.5 * z * z
        if self.family in ("Beta", "Uniform"):
            log_share, log_rest = -(-z).softplus(), -z.softplus()
            if self.family == "Beta":
                return np.exp(log_share), first * log_share + last * log_rest
            return first + (last - first) * np.exp(log_share), log_share + log_rest
        if self.family in _PEAKED_AT_ZERO:
            size = min(self.typical, last ** (0.5 if self.squared else 1))
            value, log_jacobian = SOFTPLUS_SHARE * size * z.softplus(), -(-z).softplus()
        else:
            value, log_jacobian = 0.3 * self.typical * np.exp(z), z
        if self.squared:
            return value, _POSITIVE[self.family](value * value, *self.arguments) + np.log(
                value
            ) + log_jacobian
        return value, _POSITIVE[self.family](value, *self.arguments) + log_jacobian

    def initial(self) -> tuple[float, float]:
        """The centre and the half-width of the starting points."""
        first, last = self.arguments[0], self.arguments[-1]
        if self.start is not None and self.family == "Normal":
            return (self.start - first) / last, FINE_UNIT
        if self.family == "Beta":
            share = first / (first + last) if self.start is None else self.start
            return np.log(share / (1 - share)), 1.0 if self.start is None else FINE_UNIT
        return (2.0, 3.0) if self.family in _PEAKED_AT_ZERO else (0.0, 1.0)


def _fits(parameter: ModelParameter, prior: Prior) -> bool:
    """Whether a user's prior is of a family here, and allows only what the parameter does."""
    domain, (lower, upper) = parameter.domain, parameter.domain.support
    if isinstance(domain, Autoregressive) and parameter.shape[-1] == 1:
        lower, upper = -1.0, 1.0  # one lag is its own partial autocorrelation
    elif not (domain.is_elementwise or isinstance(domain, Period | InversePower)):
        return False
    if prior.family in _POSITIVE:
        return lower <= 0 and upper == np.inf
    if isinstance(parameter.given, Variance) or prior.family not in ("Normal", "Beta", "Uniform"):
        return False
    ends = {"Normal": (-np.inf, np.inf), "Beta": (0, 1)}.get(
        prior.family, tuple(prior.arguments.values())
    )
    return bool(np.all(lower <= ends[0]) and np.all(ends[1] <= upper))


def _coordinates(
    problem: Problem, parameter: ModelParameter, prior: Prior, start: Array | None
) -> list[_Coordinate]:
    count, guess = len(parameter.varying), problem.guesses[parameter.name]
    arguments = np.column_stack(
        [np.broadcast_to(np.ravel(value), count) for value in prior.arguments.values()]
    )
    typical = np.broadcast_to(np.ravel(guess.unit), count)
    starts = (
        [None] * count if start is None else prior.variable_at(start, parameter.domain).tolist()
    )
    squared = parameter.kind is ValueKind.PRIOR and isinstance(parameter.given, Variance)
    return [
        _Coordinate(
            prior.family, tuple(arguments[i].tolist()), float(typical[i]), squared, starts[i]
        )
        for i in range(count)
    ]


@dataclass(frozen=True, eq=False)
class DirectModel:
    problem: Problem
    density: Tape  # gives the entries and the log prior
    elements: Tape  # gives every free parameter's value, flattened
    variables: Tape  # gives the scalars that the priors are stated for
    priors: Mapping[ModelParameter, Prior]
    initial: Array  # (2, coordinates): centres and half-widths

    @classmethod
    def build(
        cls, problem: Problem, given: Mapping[str, Prior | None], starts: Mapping[str, Array]
    ) -> "DirectModel | None":
        """``given`` has the user's priors, or None for one that is of no simple family."""
        priors, coordinates = {}, {}
        for parameter in problem.free:
            prior = given.get(parameter.name, problem.guesses[parameter.name].prior)
            if prior is None or (parameter.kind is ValueKind.PRIOR and not _fits(parameter, prior)):
                return None
            priors[parameter] = prior
            coordinates[parameter] = _coordinates(
                problem, parameter, prior, starts.get(parameter.name)
            )

        def values_and_log_prior(point: Array) -> tuple[dict[str, Array], Any]:
            values, total, inputs = {}, 0.0, iter(point)
            for parameter, own in coordinates.items():
                scalars, terms = zip(*(coordinate(next(inputs)) for coordinate in own), strict=True)
                total, base = total + sum(terms), np.array(scalars, object)
                if parameter.kind is ValueKind.DEFAULT:
                    origin, stretch = priors[parameter].placement(parameter.domain)
                    base = parameter.domain.from_base(np, origin + stretch * base, parameter.shape)
                values[parameter.name] = np.reshape(base, parameter.shape)
            return values, total

        def density(point: Array) -> list[Any]:
            values, total = values_and_log_prior(point)
            return [*problem.stack.entries(values), total + problem.stack.log_prior(values)]

        def elements(point: Array) -> Array:
            return np.concatenate(
                [np.ravel(value) for value in values_and_log_prior(point)[0].values()]
            )

        initial = np.transpose([c.initial() for own in coordinates.values() for c in own])
        flat = [coordinate for own in coordinates.values() for coordinate in own]

        def variables(point: Array) -> list[Any]:
            return [c(z)[0] ** (1 + c.squared) for c, z in zip(flat, point, strict=True)]

        first, second, third = (
            record(function, len(flat)) for function in (density, elements, variables)
        )
        return (
            cls(problem, first, second, third, priors, initial)
            if first and second and third
            else None
        )

    def log_density(self) -> Any:
        """A function from a point to the log density and its gradient."""
        likelihood = self.problem.on_tape(self.density, GRADIENT)
        return lambda point: likelihood(point)[::2]

    def for_nutpie(self) -> Any:
        tapes = {"elements": self.elements, "variables": self.variables}

        def expand(point: Array) -> dict[str, Array]:
            return {name: run_tape(*tape, point) for name, tape in tapes.items()}

        shapes = {name: tape.outputs.shape for name, tape in tapes.items()}
        centre, half_width = self.initial
        return nutpie_model(self.log_density, expand, shapes, centre, half_width)

    def draws(self, elements: Array) -> dict[str, Array]:
        """By parameter, from an array of (chain, draw, element)."""
        free = self.problem.free
        parts = np.split(elements, np.cumsum([int(np.prod(p.shape)) for p in free])[:-1], axis=2)
        return {
            p.name: part.reshape(part.shape[:2] + p.shape)
            for p, part in zip(free, parts, strict=True)
        }

    def log_priors(self, variables: Array) -> dict[str, Array]:
        """By parameter and element, from an array of (chain, draw, coordinate)."""
        parts = np.split(variables, np.cumsum([len(p.varying) for p in self.priors])[:-1], axis=2)
        return {
            p.name: log_prior(prior, part)
            for (p, prior), part in zip(self.priors.items(), parts, strict=True)
        }
