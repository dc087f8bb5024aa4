"""A model from the user's own transition and observation functions."""

import inspect
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from bayes_ss.aliases import returning
from bayes_ss.components.base import Component, labels_from
from bayes_ss.components.declared import declare, read_declared, with_values
from bayes_ss.components.matrices import freeze_matrix
from bayes_ss.components.time_varying import TimeVarying
from bayes_ss.errors import ModelError, choice, is_number, listing, suggestion, whole_number
from bayes_ss.families.nonlinear.equations import Equations
from bayes_ss.families.nonlinear.family import GAUSSIAN, PARTICLE
from bayes_ss.families.nonlinear.gaussian import GAUSSIAN_FILTERS
from bayes_ss.families.nonlinear.particles import PARTICLE_FILTERS
from bayes_ss.families.nonlinear.results import ParticleFit, ParticleLikelihood, ParticlePosterior
from bayes_ss.results.family import Family, problem_for
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.likelihood import Likelihood
from bayes_ss.system.terms import itself
from bayes_ss.system.values import Numbers, ValueKind, kind_of

_GIVEN = ("state", "step", "X")
# What each function may take, besides the parameters.
_FUNCTIONS = {
    "transition": _GIVEN,
    "state_covariance": _GIVEN,
    "observation": _GIVEN,
    "observation_covariance": _GIVEN,
    "observation_law": _GIVEN,
    "observation_log_density": ("y", *_GIVEN),
    "initial_mean": ("X",),
    "initial_covariance": ("X",),
}
_OBSERVATIONS = ("observation", "observation_law", "observation_log_density")


@dataclass(frozen=True, repr=False)
class Nonlinear(Component):
    """A state-space model whose equations are PyTensor functions::

        y[t]         = observation(state[t]) + noise
        state[t + 1] = transition(state[t]) + noise

    A function takes, by name, any of ``state``, ``step``, ``X`` (the step's ``columns``) and the
    ``parameters``. The covariances and ``initial_mean`` are numbers or such functions.

    The ``"extended"``, ``"unscented"`` and ``"central_difference"`` filters approximate the
    likelihood, and ``"bootstrap"`` and ``"guided"`` estimate it from ``particles``. These two also
    take, in place of ``observation``, an ``observation_law`` that returns a PyMC distribution or an
    ``observation_log_density`` of ``y``. They resample when the effective share of the particles
    falls under ``resample_below``. ``scaling`` is the unscented filter's alpha, beta and kappa.
    ``angles`` lists the series that are in radians and may wrap round.
    """

    transition: Any
    observation: Any = None
    _: KW_ONLY
    state_covariance: Any = None
    observation_covariance: Any = None
    observation_law: Any = None
    observation_log_density: Any = None
    initial_mean: Any = None
    initial_covariance: Any = None
    parameters: Any = ()
    states: Sequence[str] | None = None
    columns: Sequence[Hashable] | None = None
    angles: Sequence[Hashable] | None = None
    filter: str | None = None
    particles: int = 1000
    resample_below: float = 0.5
    scaling: Sequence[float] | None = None

    default_name = "nonlinear"

    if TYPE_CHECKING:  # the filter is known only at run time, so these are the fullest results
        fit = returning(ParticleFit, Component.fit)
        sample = returning(ParticlePosterior, Component.sample)

    def __post_init__(self) -> None:
        super().__post_init__()
        for argument in ("states", "columns", "angles"):
            self._set(argument, labels_from(getattr(self, argument), argument))
        self._read_parameters()
        self._read_functions()
        self._read_filter()

    def _read_parameters(self) -> None:
        self._set("parameters", read_declared(self.parameters))
        if taken := [key for key, _ in self.parameters if key in ("y", *_GIVEN)]:
            raise ModelError(f"A parameter cannot be called {listing(taken)}. Rename it.")

    def _read_functions(self) -> None:
        if sum(getattr(self, argument) is not None for argument in _OBSERVATIONS) != 1:
            raise ModelError(f"Nonlinear needs exactly one of {listing(_OBSERVATIONS)}.")
        needed = ["transition", "state_covariance", "initial_mean", "initial_covariance"]
        if self.observation is not None:
            needed.append("observation_covariance")
        elif self.observation_covariance is not None or self.angles:
            raise ModelError("observation_covariance and angles go only with observation.")
        if absent := [argument for argument in needed if getattr(self, argument) is None]:
            raise ModelError(f"Nonlinear needs {listing(absent, quote=False)}.")
        for argument in _FUNCTIONS:
            if (given := getattr(self, argument)) is None or inspect.isroutine(given):
                continue
            if callable(given) and kind_of(given) is ValueKind.FIXED:
                continue
            if argument in ("transition", *_OBSERVATIONS):
                raise ModelError(f"{argument} must be a function, such as lambda state: state.")
            self._set(argument, frozen := freeze_matrix(given, argument, {})[0])
            if isinstance(frozen, TimeVarying) or not isinstance(frozen, float | Numbers):
                raise ModelError(
                    f"{argument} must be numbers or a function. Put a prior or a PyMC variable in "
                    "parameters, and take what varies over time from step or X."
                )
        used = {name for names in self._takes.values() for name in names}
        if unused := [key for key, _ in self.parameters if key not in used]:
            raise ModelError(f"No function takes the parameter {listing(unused)}.")
        if self.columns and "X" not in used:
            raise ModelError("columns is given, but no function has an argument X.")
        if "y" not in self._takes.get("observation_log_density", ["y"]):
            raise ModelError("observation_log_density must have an argument y.")

    def _read_filter(self) -> None:
        has_density = self.observation is None
        if self.filter is None:
            self._set("filter", "bootstrap" if has_density else "unscented")
        choice(self.filter, "filter", [*GAUSSIAN_FILTERS, *PARTICLE_FILTERS])
        if has_density and self.filter in GAUSSIAN_FILTERS:
            raise ModelError(
                f"The {self.filter} filter needs observation and observation_covariance. Give the "
                "mean and the variance as those, or use filter='bootstrap' or 'guided'."
            )
        self._set("particles", whole_number(self.particles, "particles", 2))
        if not (is_number(self.resample_below) and 0 <= self.resample_below <= 1):
            raise ModelError(f"resample_below must be from 0 to 1, not {self.resample_below!r}.")
        if (scaling := self.scaling) is not None:
            if np.shape(scaling) != (3,) or not all(map(is_number, scaling)):
                raise ModelError(f"scaling must be (alpha, beta, kappa), not {scaling!r}.")
            self._set("scaling", tuple(map(float, scaling)))

    @cached_property
    def _takes(self) -> dict[str, list[str]]:
        """The names to pass to each argument that is a function."""
        found: dict[str, list[str]] = {}
        for argument, others in _FUNCTIONS.items():
            if not callable(function := getattr(self, argument)):
                continue
            known, found[argument] = [*others, *dict(self.parameters)], []
            for name, item in inspect.signature(function).parameters.items():
                if name in known and item.kind is not item.POSITIONAL_ONLY:
                    found[argument].append(name)
                elif item.default is item.empty:
                    raise ModelError(
                        f"The function for {argument} takes '{name}', which is neither "
                        f"{', '.join(others)} nor in parameters. {suggestion(name, known)}"
                    )
        return found

    @cached_property
    def _traced(self) -> dict[Any, Equations]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def _equations(self, regressors: int, series: int) -> Equations:
        """The functions are called once for each shape of the data."""
        from bayes_ss.families.nonlinear.tracing import trace

        key = regressors, series if self.observation_log_density else 0
        if key not in self._traced:
            self._traced[key] = trace(self, *key)
        return self._traced[key]

    def _with_same_functions(self, **changes: Any) -> Self:
        model = replace(self, **changes)
        model._set("_traced", self._traced)
        return model

    def with_filter(self, filter: str, particles: int | None = None) -> Self:
        """The same model under another filter."""
        particles = self.particles if particles is None else particles
        return self._with_same_functions(filter=filter, particles=particles)

    def _with_arguments(self, values: Mapping[str, Any]) -> Self:
        return self._with_same_functions(parameters=with_values(self.parameters, values))

    def _arguments(self, name: str) -> dict[str, str]:
        return {f"{name}_{key}": key for key, _ in self.parameters}

    @property
    def _family(self) -> Family:  # type: ignore[override]
        return PARTICLE if self.filter in PARTICLE_FILTERS else GAUSSIAN

    @property
    def spacing(self) -> str:  # type: ignore[override]
        """Dynamics that vary over time may be the user's own account of uneven steps."""
        names = self._takes["transition"] + self._takes.get("state_covariance", [])
        return "any" if {"step", "X"} & set(names) else "even"

    @property
    def _uses_X(self) -> bool:
        return any("X" in names for names in self._takes.values())

    def _values_by_series(self) -> list[Any]:
        if self.observation_log_density or (self._uses_X and not self.columns):
            return []  # the functions cannot be called without data
        count = len(self._equations(len(self.columns or ()), 0).y)
        return [Numbers(bytes(8 * count), (count,))]

    def block(self, context: Context) -> Block:
        block = Block(context)
        for key, value in self.parameters:
            block.feed(key, itself(declare(value, block, f"{context.name}_{key}")[0]))
        if self._uses_X:
            block.use(context.numbers(self.columns))
        return block

    def likelihood(
        self, y: Any, X: Any = None, *, transform: str | None = None
    ) -> ParticleLikelihood:
        """With a particle filter, ``value`` is an estimate and takes a ``random_seed``."""
        kind = ParticleLikelihood if self.filter in PARTICLE_FILTERS else Likelihood
        return cast(ParticleLikelihood, kind(problem_for(self, y, X, transform)))

    def observe(self, name: str, y: Any, X: Any = None, *, transform: str | None = None) -> Any:
        """Add the parameters and the observed series to the current ``pm.Model``."""
        if self.filter in PARTICLE_FILTERS:
            problem_for(self, y, X, transform).require_gradient("observe")  # type: ignore[attr-defined]
        return super().observe(name, y, X, transform=transform)

    def __repr__(self) -> str:
        """A function is shown by its name, and not by its address."""
        shown = [
            f"{argument}={getattr(function, '__name__', type(function).__name__)}"
            for argument in ("transition", *_OBSERVATIONS)
            if (function := getattr(self, argument))
        ]
        shown.append(f"filter={self.filter!r}")
        shown += [f"particles={self.particles}"] * (self.filter in PARTICLE_FILTERS)
        return f"Nonlinear({', '.join(shown + [f'name={self.name!r}'] * bool(self.name))})"
