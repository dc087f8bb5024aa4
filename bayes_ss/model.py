"""The facade: a sum of components, and everything that can be done with one."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from bayes_ss.aliases import Seed
from bayes_ss.classical.covariance import KINDS
from bayes_ss.classical.reduced_form import ReducedForm
from bayes_ss.classical.search import sampler_starts
from bayes_ss.classical.steady_state import SteadyState, steady_state
from bayes_ss.data.sample import Sample
from bayes_ss.errors import (
    DataError,
    ModelError,
    choice,
    listing,
    seed_from,
    shown,
    suggestion,
    whole_number,
)
from bayes_ss.results.estimating import fit_problem, sample_problem
from bayes_ss.results.family import bind, problem_for
from bayes_ss.results.fit import Fit
from bayes_ss.results.posterior import Posterior
from bayes_ss.results.replicates import Replicates, prior_draws
from bayes_ss.storage.stored import Stored
from bayes_ss.system.checks import (
    require_estimable,
    require_identified_without_priors,
    require_standalone,
)
from bayes_ss.system.likelihood import Likelihood
from bayes_ss.system.linear import as_linear
from bayes_ss.system.parts import (
    Member,
    as_sum,
    named_parts,
    needs_grid,
    parameter_names,
    values_by_series,
    with_parameters,
)
from bayes_ss.system.problem import Problem
from bayes_ss.system.settings import Settings
from bayes_ss.system.simulation import draw_data, series_named_by
from bayes_ss.system.values import ValueKind, VaryingScale, freeze, kind_of


class Model(Stored):
    """Components joined by ``+``. A model never changes, and holds no data.

    In every method ``y`` is a Series, a DataFrame of several series or an array, with NaN for
    missing values. ``X`` holds regressors, matched to ``y`` by date. ``transform="log"`` makes
    the components describe ``log(y)``. ``Model(..., transform="log")`` makes that the model's
    default, which ``transform="none"`` overrides.
    """

    _members: tuple[Member, ...]
    transform: str | None = None

    def __init__(self, *components: "Model", transform: str | None = None) -> None:
        if not components or not all(isinstance(component, Model) for component in components):
            raise ModelError(
                "A model needs one or more components, as in bs.LocalLevel() + bs.Irregular()."
            )
        object.__setattr__(
            self, "_members", tuple(m for model in components for m in model.components)
        )
        choice(transform, "transform", [None, "log"])
        object.__setattr__(
            self,
            "transform",
            transform or next(filter(None, (m.transform for m in components)), None),
        )
        named_parts(self)

    def _to_store(self) -> dict[str, Any]:
        return {"components": list(self.components), "transform": self.transform}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Any:
        members, transform = state["components"], state["transform"]
        return Model(*members, transform=transform) if len(members) > 1 or transform else members[0]

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A model cannot be changed. Use + or fix to make a new one.")

    @property
    def components(self) -> tuple[Any, ...]:
        """The components that were added together."""
        return self._members

    def __add__(self, other: "Model | int") -> "Model":
        if isinstance(other, int) and other == 0:  # as `sum` starts
            return self
        if isinstance(other, type) and issubclass(other, Model):
            raise ModelError(f"Add bs.{other.__name__}(), with its brackets, not the class.")
        if isinstance(other, VaryingScale):
            raise ModelError(
                f"{other!r} is a sigma, not a component. Write bs.Irregular(bs.{other!r})."
            )
        return Model(self, other) if isinstance(other, Model) else NotImplemented

    def __radd__(self, other: Any) -> "Model":
        return self.__add__(other)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        return (self.components, self.transform) == (other.components, other.transform)

    def __hash__(self) -> int:
        return hash(self.components if len(self.components) > 1 else self.components[0])

    def __repr__(self) -> str:
        text = as_sum(self)
        return f"Model({text}, transform={self.transform!r})" if self.transform else text

    def _without_data(
        self, index_or_length: Any, X: Any, series: Sequence[Hashable] | None
    ) -> Problem:
        named, members = named_parts(self), self.components
        if series is None:
            series = list(
                dict.fromkeys(label for member in members for label in member.series or ())
            )
            implied = series_named_by(values_by_series(self))
            series = series if series and len(implied) <= len(series) else implied
        elif (
            isinstance(series, str)
            or not isinstance(series, Collection)
            or not len(set(series)) == len(series) > 0
        ):
            raise ModelError(f"series must be a list of distinct names, not {shown(series)}.")
        return bind(named, Sample.blank(index_or_length, X, tuple(series), needs_grid(named)))

    def _fixed_system(self, action: str) -> tuple[Problem, dict[str, Any]]:
        steps = 2 * max(getattr(member, "duration", 1) for member in self.components)
        try:
            problem = self._without_data(steps, None, None)
        except DataError as error:  # as for want of regressors, which cannot be passed here
            raise ModelError(f"For this model {action} needs data. Ask a fit.") from error
        as_linear(problem, action)
        if problem.latent:
            raise ModelError(f"{action} needs constant sigmas. Drop HeavyTailed and Volatile.")
        if problem.free:
            raise ModelError(
                f"{action} needs a value for {listing((p.name for p in problem.free), 12)}. Use "
                "model.fix(...), or ask a fit."
            )
        return problem, problem.stack.matrices(np.zeros(0))

    def reduced_form(self) -> ReducedForm:
        """The equivalent ARIMA process, when every parameter is fixed."""
        problem, matrices = self._fixed_system("reduced_form")
        return ReducedForm(matrices, problem.stack.start)

    def steady_state(self) -> SteadyState:
        """The filter's long-run gain and smoothing constants, when every parameter is fixed."""
        return steady_state(*self._fixed_system("steady_state"))

    def fix(self, **params: Any) -> Self:
        """A new model with these parameters held at the given values."""
        known = parameter_names(self)
        for key, value in params.items():
            if key not in known:
                raise ModelError(f"The model has no parameter '{key}'. {suggestion(key, known)}")
            if kind_of(freeze(value, key)) is not ValueKind.FIXED:
                raise ModelError(
                    f"fix needs numbers for {key}. Give a prior to the component itself."
                )
        members = list(with_parameters(self, params).values())
        model: Self = Model._restore({"components": members, "transform": self.transform})
        return model

    def likelihood(self, y: Any, X: Any = None, *, transform: str | None = None) -> Likelihood:
        """The log-likelihood as a function of the parameters that are not fixed."""
        return Likelihood(problem_for(self, y, X, transform))

    def fit(
        self,
        y: Any,
        X: Any = None,
        *,
        transform: str | None = None,
        method: str = "exact",
        covariance: str | None = None,
        importance_draws: int | None = None,
        random_seed: Seed = 0,
        draws: int = 1000,
    ) -> Fit:
        """Maximum likelihood; with nothing to estimate, just the filter and smoother.

        ``method`` is ``"exact"``, ``"em"``, ``"scoring"`` or ``"whittle"``, and ``covariance`` is
        as for ``Fit.covariance``. With a law such as ``Poisson`` the likelihood is Laplace's
        approximation, or expectation propagation where that is far out, or is simulated from
        ``importance_draws``. Otherwise the estimates involve no chance. ``random_seed`` and
        ``draws`` are for the paths that results simulate, which give the intervals of a forecast
        that is not normal.
        """
        choice(covariance, "covariance", [None, *KINDS])
        draws = whole_number(draws, "draws")
        seed, problem = seed_from(random_seed), problem_for(self, y, X, transform)
        require_standalone(problem, "fit")
        require_identified_without_priors(problem)
        require_estimable(problem, problem.free)
        return fit_problem(
            self,
            problem,
            method=method,
            covariance=covariance,
            importance_draws=importance_draws,
            seed=seed,
            paths=draws,
        )

    def sample(
        self,
        y: Any,
        X: Any = None,
        *,
        transform: str | None = None,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        random_seed: Seed = None,
        progressbar: bool = True,
        cores: int | None = None,
        target_accept: float | None = None,
        nuts_sampler: str = "nutpie",
    ) -> Posterior:
        """Draw the parameters by NUTS, with the states integrated out.

        ``nuts_sampler`` is ``"nutpie"`` or ``"pymc"``. By default ``target_accept`` is 0.85, and
        a run that diverges is redone at 0.98. Divergences that remain, a high R-hat or a low
        effective sample size give a ``ConvergenceWarning``.
        """
        settings = Settings.checked(
            draws, tune, chains, cores, target_accept, nuts_sampler, progressbar, random_seed
        )
        problem = problem_for(self, y, X, transform)
        require_standalone(problem, "sample")
        require_estimable(problem, problem.free)
        return sample_problem(self, problem, settings)

    def prior_predictive(
        self,
        y: Any,
        X: Any = None,
        *,
        transform: str | None = None,
        draws: int = 500,
        random_seed: Seed = None,
    ) -> Replicates:
        """Series simulated from the priors. ``y`` gives the dates, scales and diffuse start."""
        problem = problem_for(self, y, X, transform)
        require_standalone(problem, "prior_predictive")
        require_estimable(problem, [p for p in problem.free if p.kind is ValueKind.DEFAULT])
        return Replicates(
            problem,
            prior_draws(problem, whole_number(draws, "draws"), seed_from(random_seed)),
            "Prior predictive check",
        )

    def observe(self, name: str, y: Any, X: Any = None, *, transform: str | None = None) -> Any:
        """Add the parameters and the observed series to the current ``pm.Model``."""
        if not isinstance(name, str) or not name:
            raise ModelError("observe takes a name first, as in model.observe('sales', y).")
        problem = problem_for(self, y, X, transform)
        require_estimable(problem, [p for p in problem.free if p.kind is ValueKind.DEFAULT])

        from bayes_ss.bayes.observe import observe

        return observe(self, problem, name, sampler_starts(problem))[0]

    def simulate(
        self,
        index_or_length: Any,
        X: Any = None,
        *,
        random_seed: Seed = None,
        initial: Mapping[Hashable, Any] | None = None,
        series: Sequence[Hashable] | None = None,
    ) -> Any:
        """Data drawn from the model, as a Series, or a DataFrame for several ``series``.

        Each parameter must be fixed or have a prior of its own to draw from. Diffuse states
        and coefficients start at zero, or at ``initial``: ``{"level": 100, "price": -2}``.
        """
        if not (initial is None or isinstance(initial, Mapping)):
            raise ModelError(
                f"initial must be a dict, such as {{'level': 100}}, not {shown(initial)}."
            )
        seed, problem = seed_from(random_seed), self._without_data(index_or_length, X, series)
        require_standalone(problem, "simulate")
        if unset := [
            p.name for p in problem.free if p.kind is ValueKind.DEFAULT and not p.is_latent
        ]:
            raise ModelError(
                f"simulate needs a value or a prior for {listing(unset, 12)}: default priors take "
                "their scale from data. Use model.fix(...)."
            )
        values = {}
        if given := [p for p in problem.free if not p.is_latent]:
            from bayes_ss.bayes.priors import draw_from_priors

            values = {
                name: np.asarray(drawn[0])
                for name, drawn in draw_from_priors(given, seed + 1, 1).items()
            }
        data = draw_data(problem, values, initial or {}, seed)
        data = np.exp(data) if self.transform else data
        table = problem.sample.to_pandas(data)
        return (
            table
            if np.ndim(index_or_length) == 0
            else table.iloc[problem.sample.rows_of(index_or_length)]
        )
