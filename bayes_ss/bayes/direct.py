"""A fast path: the posterior density as a tape, which nutpie samples with nothing to compile.

It is the density of the PyMC model that ``observe`` builds, up to a constant. It serves when
every prior is a default or a common family with constant arguments, and needs no PyMC.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayes_ss.aliases import Array
from bayes_ss.bayes.pyfunc import nutpie_model
from bayes_ss.bayes.trace import Trace
from bayes_ss.bayes.warm_start import Frame
from bayes_ss.kalman.likelihood import GRADIENT
from bayes_ss.system.domains import InversePower, Period
from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.prior_families import DirectPrior, PositivePrior
from bayes_ss.system.problem import Problem
from bayes_ss.system.stationary import Autoregressive
from bayes_ss.system.values import ValueKind, Variance
from bayes_ss.system.varying import latent_at
from bayes_ss.tape.kernels.interpreter import pull_back, run_tape
from bayes_ss.tape.recording import Tape, record


@dataclass(frozen=True)
class _ScalarWithPrior:
    """One element of a parameter, for which a sampler moves one unconstrained number."""

    prior: DirectPrior
    typical: float  # a likely size, if it is positive
    squared: bool  # the prior is on its square
    start: float | None

    def constrain(self, z: Any) -> tuple[Any, Any]:
        """The scalar, and the log density of ``z``."""
        return self.prior.constrain(z, self.typical, self.squared)

    def variable(self, z: Any) -> Any:
        """What the prior is stated for."""
        value, _ = self.constrain(z)
        return value**2 if self.squared else value


def _fits(parameter: ModelParameter, prior: DirectPrior) -> bool:
    """Whether a user's prior allows only what the parameter does."""
    domain = parameter.domain
    if isinstance(domain, Autoregressive) and parameter.shape[-1] == 1:
        lower, upper = -1.0, 1.0  # one lag is its own partial autocorrelation
    elif domain.is_elementwise or isinstance(domain, Period | InversePower):
        lower, upper = domain.support
    else:
        return False
    if isinstance(parameter.given, Variance) and not isinstance(prior, PositivePrior):
        return False
    least, most = prior.support
    return bool(np.all(lower <= least) and np.all(most <= upper))


def _prior_of(problem: Problem, parameter: ModelParameter) -> tuple[DirectPrior | None, list[str]]:
    """The prior unless it needs PyMC, and its words for each element."""
    if parameter.kind is not ValueKind.PRIOR:
        default = problem.guesses[parameter.name].prior
        return default.direct(), default.describe(len(parameter.varying))
    from bayes_ss.bayes.priors import inspect_prior  # loads PyMC, which default priors do not need

    texts, _, prior = inspect_prior(parameter)
    if isinstance(prior, DirectPrior) and _fits(parameter, prior):
        return prior, texts
    return None, texts


def _scalars(
    problem: Problem, parameter: ModelParameter, prior: DirectPrior, start: Array | None
) -> list[_ScalarWithPrior]:
    count = len(parameter.varying)
    guess = problem.guesses[parameter.name]
    typical = np.broadcast_to(np.ravel(guess.unit), count)
    squared = parameter.kind is ValueKind.PRIOR and isinstance(parameter.given, Variance)
    starts: list[float | None] = [None] * count
    if start is not None:
        origin, stretch = prior.placement(parameter.domain)
        starts = prior.interior((start - origin) / stretch).tolist()
    return [
        _ScalarWithPrior(element, float(typical[i]), squared, starts[i])
        for i, element in enumerate(prior.elements(count))
    ]


def _split(columns: Array, sizes: list[int]) -> list[Array]:
    return np.split(columns, np.cumsum(sizes)[:-1], axis=2)


@dataclass(frozen=True, eq=False)
class DirectModel:
    """The posterior as tapes, each a function of a point of unconstrained numbers."""

    problem: Problem
    density: Tape  # gives the entries and the log prior
    elements: Tape  # gives every free parameter's value, flattened
    variables: Tape  # gives the scalars that the priors are stated for
    priors: Mapping[ModelParameter, DirectPrior]
    texts: dict[str, list[str]]  # the priors in words
    initial: Array  # (2, coordinates): centres and half-widths
    spread: Array  # the same, had no starts been given

    @classmethod
    def build(cls, problem: Problem, starts: Mapping[str, Array]) -> "DirectModel | None":
        """None if a prior needs PyMC, or a term does what a tape cannot."""
        priors: dict[ModelParameter, DirectPrior] = {}
        texts = {}
        scalars = {}
        for parameter in problem.free:
            prior, texts[parameter.name] = _prior_of(problem, parameter)
            if prior is None:
                return None
            priors[parameter] = prior
            scalars[parameter] = _scalars(problem, parameter, prior, starts.get(parameter.name))
        every_scalar = [scalar for own in scalars.values() for scalar in own]

        def values_and_log_prior(point: Array) -> tuple[dict[str, Array], Any, Array]:
            """And the point with the shocks of any latent parameter in place."""
            values: dict[str, Array] = {}
            total = 0.0
            point = point.copy()
            first = 0
            for parameter, own in scalars.items():
                z = point[first : first + len(own)]
                first += len(own)
                if parameter.is_latent:
                    z[:], log_jacobian = latent_at(parameter, z, values, problem.guesses)
                    total += log_jacobian
                pairs = [scalar.constrain(x) for scalar, x in zip(own, z, strict=True)]
                total += sum(log_density for _, log_density in pairs)
                value = np.array([element for element, _ in pairs], object)
                if parameter.kind is ValueKind.DEFAULT:
                    origin, stretch = priors[parameter].placement(parameter.domain)
                    base = origin + stretch * value
                    value = parameter.domain.from_base(np, base, parameter.shape)
                values[parameter.name] = np.reshape(value, parameter.shape)
            return values, total, point

        def density_at(point: Array) -> list[Any]:
            values, total, _ = values_and_log_prior(point)
            return [*problem.stack.entries(values), total + problem.stack.log_prior(values)]

        def elements_at(point: Array) -> Array:
            values, _, _ = values_and_log_prior(point)
            return np.concatenate([np.ravel(value) for value in values.values()])

        def variables_at(point: Array) -> list[Any]:
            if problem.latent:
                _, _, point = values_and_log_prior(point)
            return [scalar.variable(z) for scalar, z in zip(every_scalar, point, strict=True)]

        density = record(density_at, len(every_scalar))
        elements = record(elements_at, len(every_scalar))
        variables = record(variables_at, len(every_scalar))
        if density is None or elements is None or variables is None:
            return None
        initial = np.transpose([own.prior.initial(own.start, own.typical) for own in every_scalar])
        spread = np.transpose([scalar.prior.initial(None) for scalar in every_scalar])
        return cls(problem, density, elements, variables, priors, texts, initial, spread)

    def log_density(self) -> Callable[[Array], tuple[float, Array]]:
        """A function from a point to the log density and its gradient."""
        likelihood = self.problem.on_tape(self.density, GRADIENT)
        return lambda point: likelihood(point)[::2]

    def log_prior_constant(self) -> float:
        """What ``density`` lacks of the log of a density that integrates to one."""
        point = self.initial[0].copy()
        variables = run_tape(*self.variables, point)
        slopes = pull_back(*self.variables, point, np.ones(len(point)))  # each has one coordinate
        priors = [
            element
            for parameter, prior in self.priors.items()
            for element in prior.elements(len(parameter.varying))
        ]
        stated = sum(prior.log_density(x) for prior, x in zip(priors, variables, strict=True))
        elements = run_tape(*self.elements, point)[None, None]
        parts = _split(elements, [parameter.size for parameter in self.priors])
        values = {p.name: own.reshape(p.shape) for p, own in zip(self.priors, parts, strict=True)}
        stated += self.problem.stack.log_prior(values)
        return float(stated + np.log(np.abs(slopes)).sum() - run_tape(*self.density, point)[-1])

    def for_nutpie(self, frame: Frame | None = None) -> Any:
        """With a ``frame`` the sampler moves in that, and starts near its origin."""
        tapes = {"elements": self.elements, "variables": self.variables}

        def expand(point: Array) -> dict[str, Array]:
            return {name: run_tape(*tape, point) for name, tape in tapes.items()}

        shapes = {name: tape.outputs.shape for name, tape in tapes.items()}
        if frame is None:
            return nutpie_model(self.log_density, expand, shapes, *self.initial)
        return nutpie_model(
            lambda: frame.within(self.log_density()),
            lambda steps: expand(frame.point(steps)),
            shapes,
            *frame.initial,
        )

    def trace(self, elements: Array, variables: Array, statistics: xr.Dataset) -> Trace:
        """From the results of those two tapes, as (chain, draw, result)."""
        parameters = list(self.priors)
        values = _split(elements, [parameter.size for parameter in parameters])
        stated = _split(variables, [len(parameter.varying) for parameter in parameters])
        draws = {}
        log_prior = {}
        for parameter, value, variable in zip(parameters, values, stated, strict=True):
            draws[parameter.name] = value.reshape(value.shape[:2] + parameter.shape)
            prior = self.priors[parameter].flattened(len(parameter.varying))
            log_prior[parameter.name] = ("chain", "draw"), prior.log_density(variable).sum(axis=2)
        return Trace(draws, self.texts, statistics, xr.Dataset(log_prior, statistics.coords))
