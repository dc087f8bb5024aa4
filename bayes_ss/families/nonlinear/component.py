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
from bayes_ss.families.nonlinear.particle_problem import ParticleProblem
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
    "transition_law": _GIVEN,
    "state_covariance": _GIVEN,
    "observation": _GIVEN,
    "observation_covariance": _GIVEN,
    "observation_law": _GIVEN,
    "observation_log_density": ("y", *_GIVEN),
    "initial_mean": ("X",),
    "initial_covariance": ("X",),
}
_OBSERVATIONS = ("observation", "observation_law", "observation_log_density")
_EQUATIONS = ("transition", "transition_law", *_OBSERVATIONS)


@dataclass(frozen=True, repr=False)
class Nonlinear(Component):
    """A state-space model whose equations are PyTensor functions::

        y[t]         = observation(state[t]) + noise
        state[t + 1] = transition(state[t]) + noise

    A function takes, by name, any of ``state``, ``step``, ``X`` (the step's ``columns``) and the
    ``parameters``. The covariances and ``initial_mean`` are numbers or such functions.

    Parameters
    ----------
    transition : function
        The mean of the next state, whose noise is then normal. Give this or ``transition_law``.
    observation : function, optional
        The mean of ``y``, whose noise is then normal. Give exactly one of this,
        ``observation_law`` and ``observation_log_density``.
    state_covariance : numbers or function
        Of the state's noise: a matrix, a vector of variances or one variance for all. It may be
        singular.
    observation_covariance : numbers or function, optional
        The same for the noise about ``observation``.
    observation_law : function, optional
        Gives a PyMC distribution from ``.dist``, or a list with one for each series. It needs a
        particle filter.
    observation_log_density : function, optional
        Gives the log density of its argument ``y``: one number, or one for each series. It needs
        a particle filter, and cannot simulate or forecast.
    initial_mean, initial_covariance : numbers or function
        The normal law of the first state. A function may take ``X`` and the parameters.
    parameters : dict, optional
        By name, each a ``Parameter``, a ``Sigma``, a number, a prior or a PyMC expression. Results
        call them ``<name>_<key>``.
    states : list of str, optional
        The names of the states. By default they are numbered.
    columns : list of labels, optional
        The columns of ``X`` that the functions are given, in this order. By default, all.
    angles : list of labels, optional
        The series that are in radians, and may wrap round.
    filter : str, optional
        ``"extended"``, ``"unscented"`` and ``"central_difference"`` approximate the likelihood,
        and ``"bootstrap"`` and ``"guided"`` estimate it from particles. The default is
        ``"unscented"`` if all the noise is normal, and otherwise ``"bootstrap"``.
    particles : int
        How many a particle filter uses.
    resample_below : float
        The particles are resampled when their effective share falls under this.
    scaling : (alpha, beta, kappa), optional
        Places the unscented filter's points. For ``m`` states the default is
        ``(1, 0, max(3 - m, 0))``.
    transition_law : function, optional
        In place of ``transition`` and ``state_covariance``, for noise that is not normal. Gives the
        next state as a PyMC distribution from ``.dist``, or a list in which a state without noise
        is a plain expression. It needs a particle filter.

    Examples
    --------
    >>> import pytensor.tensor as pt
    >>> growth = bs.Nonlinear(
    ...     lambda state, rate: state + rate * (1 - pt.exp(state)),
    ...     lambda state: pt.exp(state),
    ...     state_covariance=0.02**2,
    ...     observation_covariance=0.01**2,
    ...     initial_mean=-2,
    ...     initial_covariance=0.1**2,
    ...     parameters={"rate": bs.Parameter(lower=0, upper=1)},
    ... )
    >>> y = growth.fix(nonlinear_rate=0.2).simulate(60, random_seed=0)
    >>> round(growth.fit(y).params["nonlinear_rate"], 1)
    0.2
    """

    transition: Any = None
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
    transition_law: Any = None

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
        needed = ["initial_mean", "initial_covariance"]
        if self.transition_law is None:
            needed = ["transition", "state_covariance", *needed]
        elif self.transition is not None or self.state_covariance is not None:
            raise ModelError(
                "transition_law is the whole law of the next state. Put its mean and its spread "
                "there, drop transition and state_covariance, and pass observation by name."
            )
        if self.observation is not None:
            needed.append("observation_covariance")
        elif self.observation_covariance is not None or self.angles:
            raise ModelError("observation_covariance and angles go only with observation.")
        if absent := [argument for argument in needed if getattr(self, argument) is None]:
            raise ModelError(f"Nonlinear needs {listing(absent, quote=False)}.")
        for argument in _FUNCTIONS:
            given = getattr(self, argument)
            if given is None or inspect.isroutine(given):
                continue
            if callable(given) and kind_of(given) is ValueKind.FIXED:
                continue
            if argument in _EQUATIONS:
                raise ModelError(f"{argument} must be a function, such as lambda state: state.")
            frozen = freeze_matrix(given, argument, {})[0]
            self._set(argument, frozen)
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
            self._set("filter", "bootstrap" if has_density or self.transition_law else "unscented")
        choice(self.filter, "filter", [*GAUSSIAN_FILTERS, *PARTICLE_FILTERS])
        if has_density and self.filter in GAUSSIAN_FILTERS:
            raise ModelError(
                f"The {self.filter} filter needs observation and observation_covariance. Give the "
                "mean and the variance as those, or use filter='bootstrap' or 'guided'."
            )
        if self.transition_law and self.filter in GAUSSIAN_FILTERS:
            raise ModelError(
                f"The {self.filter} filter needs transition and state_covariance. Give the mean "
                "and the variance as those, or use filter='bootstrap' or 'guided'."
            )
        self._set("particles", whole_number(self.particles, "particles", 2))
        if not (is_number(self.resample_below) and 0 <= self.resample_below <= 1):
            raise ModelError(f"resample_below must be from 0 to 1, not {self.resample_below!r}.")
        scaling = self.scaling
        if scaling is not None:
            if np.shape(scaling) != (3,) or not all(map(is_number, scaling)):
                raise ModelError(f"scaling must be (alpha, beta, kappa), not {scaling!r}.")
            self._set("scaling", tuple(map(float, scaling)))

    @cached_property
    def _takes(self) -> dict[str, list[str]]:
        """The names to pass to each argument that is a function."""
        found: dict[str, list[str]] = {}
        for argument, others in _FUNCTIONS.items():
            function = getattr(self, argument)
            if not callable(function):
                continue
            known = [*others, *dict(self.parameters)]
            found[argument] = []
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
    def _traced(self) -> dict[tuple[int, int], Equations]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def _equations(self, regressors: int, series: int) -> Equations:
        """The functions are called once for each shape of the data."""
        from bayes_ss.families.nonlinear.tracing import trace

        if not self.observation_log_density:
            series = 0  # the functions themselves say how many there are
        key = regressors, series
        if key not in self._traced:
            self._traced[key] = trace(self, *key)
        return self._traced[key]

    def _with_same_functions(self, **changes: Any) -> Self:
        model = replace(self, **changes)
        model._set("_traced", self._traced)
        return model

    def with_filter(self, filter: str, particles: int | None = None) -> Self:
        """The same model under another filter.

        Parameters
        ----------
        filter : {"extended", "unscented", "central_difference", "bootstrap", "guided"}
            The last two are particle filters.
        particles : int, optional
            How many those use. By default, as many as now.

        Returns
        -------
        Nonlinear
            A new model, whose functions need not be traced again.
        """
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
        dynamics = ("transition", "transition_law", "state_covariance")
        names = [name for argument in dynamics for name in self._takes.get(argument, [])]
        return "any" if {"step", "X"} & set(names) else "even"

    @property
    def _uses_X(self) -> bool:
        return any("X" in names for names in self._takes.values())

    def _values_by_series(self) -> list[Any]:
        if self.observation_log_density or (self._uses_X and not self.columns):
            return []  # the functions cannot be called without data
        count = len(self._equations(len(self.columns or ()), 0).y)
        return [Numbers(np.zeros(count).tobytes(), (count,))]

    def block(self, context: Context) -> Block:
        block = Block(context)
        for key, value in self.parameters:
            parameter = declare(value, block, f"{context.name}_{key}")[0]
            block.feed(key, itself(parameter))
        if self._uses_X:
            block.use(context.numbers(self.columns))
        return block

    def likelihood(
        self, y: Any, X: Any = None, *, transform: str | None = None
    ) -> ParticleLikelihood:
        """The log-likelihood as a function of the parameters that are not fixed.

        Parameters
        ----------
        y : Series, DataFrame or array
            The data, with a column for each series. NaN marks a missing value.
        X : DataFrame, optional
            The regressors, for functions that take ``X``. They are matched to ``y`` by date.
        transform : {"log"}, optional
            With ``"log"`` the model describes the logarithm of ``y``.

        Returns
        -------
        Likelihood
            With a particle filter it has no gradient, and its ``value`` is an estimate that takes
            a ``random_seed``.
        """
        kind = ParticleLikelihood if self.filter in PARTICLE_FILTERS else Likelihood
        return cast(ParticleLikelihood, kind(problem_for(self, y, X, transform)))

    def observe(
        self,
        name: str,
        y: Any,
        X: Any = None,
        *,
        transform: str | None = None,
        dims: str | Sequence[str] | None = None,
    ) -> Any:
        """Add the parameters and the observed series to the current ``pm.Model``.

        A particle filter is refused, since its likelihood has no gradient.

        Parameters
        ----------
        name : str
            Of the observed variable.
        y : Series, DataFrame or array
            The data, with a column for each series. NaN marks a missing value.
        X : DataFrame, optional
            The regressors, for functions that take ``X``. They are matched to ``y`` by date.
        transform : {"log"}, optional
            With ``"log"`` the model describes the logarithm of ``y``.
        dims : str or tuple of str, optional
            As for ``Model.observe``.

        Returns
        -------
        TensorVariable
            The observed variable, whose density is the filter's approximate likelihood.
        """
        if self.filter in PARTICLE_FILTERS:
            problem = problem_for(self, y, X, transform)
            assert isinstance(problem, ParticleProblem)
            problem.require_gradient("observe")
        return super().observe(name, y, X, transform=transform, dims=dims)

    def __repr__(self) -> str:
        """A function is shown by its name, and not by its address."""
        shown = [
            f"{argument}={getattr(function, '__name__', type(function).__name__)}"
            for argument in _EQUATIONS
            if (function := getattr(self, argument))
        ]
        shown.append(f"filter={self.filter!r}")
        if self.filter in PARTICLE_FILTERS:
            shown.append(f"particles={self.particles}")
        if self.name:
            shown.append(f"name={self.name!r}")
        return f"Nonlinear({', '.join(shown)})"
