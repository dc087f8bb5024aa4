"""The facade: a sum of components, and everything that can be done with one."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayes_ss.aliases import Seed
from bayes_ss.classical.covariance import KINDS
from bayes_ss.classical.reduced_form import ReducedForm
from bayes_ss.classical.steady_state import SteadyState, steady_state
from bayes_ss.errors import ModelError, choice, seed_from, shown, suggestion, whole_number
from bayes_ss.pymc_values import is_symbolic
from bayes_ss.results.estimating import fit_problem, sample_problem
from bayes_ss.results.family import problem_for
from bayes_ss.results.fit import Fit
from bayes_ss.results.observing import add_latent_path, observe_model
from bayes_ss.results.posterior import Posterior
from bayes_ss.results.replicates import Replicates, prior_draws
from bayes_ss.results.without_data import (
    fixed_system,
    problem_without_data,
    simulate_problem,
)
from bayes_ss.storage.stored import Stored
from bayes_ss.system.checks import (
    require_estimable,
    require_identified_without_priors,
    require_standalone,
)
from bayes_ss.system.likelihood import Likelihood
from bayes_ss.system.parts import Member, as_sum, named_parts, parameter_names, with_parameters
from bayes_ss.system.settings import Settings
from bayes_ss.system.values import ValueKind, VaryingScale, freeze, kind_of

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


class Model(Stored):
    """Components joined by ``+``. A model never changes, and holds no data.

    Parameters
    ----------
    *components : Model
        The components, or sums of them. ``Model(a, b)`` is ``a + b``.
    transform : {"log"}, optional
        Makes the components describe ``log(y)``, unless a method is given ``transform="none"``.
    """

    _members: tuple[Member, ...]
    transform: str | None = None

    def __init__(self, *components: "Model", transform: str | None = None) -> None:
        if not components or not all(isinstance(component, Model) for component in components):
            raise ModelError(
                "A model needs one or more components, as in bs.LocalLevel() + bs.Irregular()."
            )
        choice(transform, "transform", [None, "log"])
        members = tuple(member for model in components for member in model.components)
        inherited = next((model.transform for model in components if model.transform), None)
        object.__setattr__(self, "_members", members)
        object.__setattr__(self, "transform", transform or inherited)
        named_parts(self)  # refuses names that clash

    def _to_store(self) -> dict[str, Any]:
        return {"components": list(self.components), "transform": self.transform}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Any:
        members = state["components"]
        transform = state["transform"]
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
        if is_symbolic(other):
            raise ModelError("A PyMC expression is not a component. Add it as bs.Offset(values).")
        return Model(self, other) if isinstance(other, Model) else NotImplemented

    def __radd__(self, other: "Model | int") -> "Model":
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

    def reduced_form(self) -> ReducedForm:
        """The equivalent ARIMA process, when every parameter is fixed.

        Returns
        -------
        ReducedForm
            Its polynomials, autocovariances and spectrum.
        """
        problem, matrices = fixed_system(self, "reduced_form")
        return ReducedForm(matrices, problem.stack.start)

    def steady_state(self) -> SteadyState:
        """What the Kalman filter settles to, when every parameter is fixed.

        Returns
        -------
        SteadyState
            The long-run gain, and the smoothing constants that it implies.
        """
        return steady_state(*fixed_system(self, "steady_state"))

    def fix(self, **params: Any) -> Self:
        """Hold some parameters at given values.

        Parameters
        ----------
        **params : float or array
            Values by the parameter's full name, as in ``level_sigma=0.5``.

        Returns
        -------
        Model
            A new model. This one is unchanged.
        """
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
        """The log-likelihood as a function of the parameters that are not fixed.

        Parameters
        ----------
        y : Series, DataFrame or array
            The observations, with a column for each series and NaN for missing values.
        X : DataFrame, Series or array, optional
            Regressors, matched to ``y`` by date. Rows past the end of ``y`` serve forecasts.
        transform : {"log", "none"}, optional
            With ``"log"`` the components describe ``log(y)``. By default, the model's own.

        Returns
        -------
        Likelihood
            Gives the value and the gradient at any parameters.
        """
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
        """Estimate by maximum likelihood; with nothing to estimate, just filter and smooth.

        Parameters
        ----------
        y : Series, DataFrame or array
            The observations, with a column for each series and NaN for missing values.
        X : DataFrame, Series or array, optional
            Regressors, matched to ``y`` by date. Rows past the end of ``y`` serve forecasts.
        transform : {"log", "none"}, optional
            With ``"log"`` the components describe ``log(y)``. By default, the model's own.
        method : str, default "exact"
            A linear Gaussian model also takes ``"em"``, ``"scoring"`` and ``"whittle"``. With a
            law such as ``Poisson`` the default is Laplace's approximation, or expectation
            propagation where that is far out. ``"laplace"`` and ``"propagation"`` choose one,
            and ``"quasi"`` fits stochastic volatility to the log squares.
        covariance : {"hessian", "expected", "harvey", "opg", "sandwich"}, optional
            The source of the standard errors, as in ``Fit.covariance``. By default ``"hessian"``,
            or ``"harvey"`` for Whittle's method.
        importance_draws : int, optional
            With a law such as ``Poisson``, simulate the likelihood from this many draws.
            At least 10.
        random_seed : int, Generator or None, default 0
            For simulated paths and importance draws. Without the latter it changes no estimate.
        draws : int, default 1000
            How many paths the fit simulates for ``Estimate.draws``, and for the intervals of a
            forecast that is not normal.

        Returns
        -------
        Fit
            The estimates, with their components, forecasts and diagnostics.

        Examples
        --------
        >>> fit = (bs.LocalLevel() + bs.Irregular()).fit(bs.datasets.load("nile"))
        >>> round(fit.params["level_sigma"]), round(fit.params["irregular_sigma"])
        (38, 123)
        """
        choice(covariance, "covariance", [None, *KINDS])
        draws = whole_number(draws, "draws")
        seed = seed_from(random_seed)
        problem = problem_for(self, y, X, transform)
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
        method: str = "nuts",
    ) -> Posterior:
        """Draw the parameters from their posterior, with the states integrated out.

        Parameters
        ----------
        y : Series, DataFrame or array
            The observations, with a column for each series and NaN for missing values.
        X : DataFrame, Series or array, optional
            Regressors, matched to ``y`` by date. Rows past the end of ``y`` serve forecasts.
        transform : {"log", "none"}, optional
            With ``"log"`` the components describe ``log(y)``. By default, the model's own.
        draws : int, default 1000
            How many draws each chain keeps.
        tune : int, default 1000
            How many steps each chain first takes to adapt. They are discarded.
        chains : int, default 4
            How many independent chains to run.
        random_seed : int or Generator, optional
            Makes the draws repeatable.
        progressbar : bool, default True
            Whether to show the sampler's progress.
        cores : int, optional
            How many cores to use. By default the sampler chooses. The draws do not depend on it.
        target_accept : float, optional
            The acceptance rate that tuning aims at; a higher one gives smaller steps. By default
            0.85, and a run that diverges is redone at 0.98.
        nuts_sampler : {"nutpie", "pymc"}, default "nutpie"
            Whose implementation of NUTS to use.
        method : {"nuts", "importance"}, default "nuts"
            Adaptive importance sampling gives the same posterior far sooner, for up to ten or so
            parameters, and its marginal likelihood. Where it does badly it hands over to NUTS, with
            a warning. ``tune``, ``target_accept`` and ``nuts_sampler`` apply only to NUTS.

        Returns
        -------
        Posterior
            The draws, with their components, forecasts and diagnostics.

        Warns
        -----
        ConvergenceWarning
            For divergences that remain, a high R-hat or a low effective sample size.

        Examples
        --------
        >>> model = bs.LocalLevel() + bs.Irregular()
        >>> posterior = model.sample(bs.datasets.load("nile"), random_seed=1, progressbar=False)
        >>> posterior.forecast(5).draws.shape
        (4, 1000, 5)
        """
        settings = Settings.checked(
            draws,
            tune,
            chains,
            cores,
            target_accept,
            nuts_sampler,
            progressbar,
            random_seed,
            method,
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
        """Simulate series from the priors. ``y`` gives the dates, scales and diffuse start.

        Parameters
        ----------
        y : Series, DataFrame or array
            The observations, with a column for each series and NaN for missing values.
        X : DataFrame, Series or array, optional
            Regressors, matched to ``y`` by date. Rows past the end of ``y`` serve forecasts.
        transform : {"log", "none"}, optional
            With ``"log"`` the components describe ``log(y)``. By default, the model's own.
        draws : int, default 500
            How many series to simulate, each at its own draw of the parameters.
        random_seed : int or Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        Replicates
            The series, which ``check`` and ``plot_check`` compare with ``y``.
        """
        problem = problem_for(self, y, X, transform)
        require_standalone(problem, "prior_predictive")
        require_estimable(problem, [p for p in problem.free if p.kind is ValueKind.DEFAULT])
        drawn = prior_draws(problem, whole_number(draws, "draws"), seed_from(random_seed))
        return Replicates(problem, drawn, "Prior predictive check")

    def observe(
        self,
        name: str,
        y: Any,
        X: Any = None,
        *,
        transform: str | None = None,
        dims: str | Sequence[str] | None = None,
    ) -> "TensorVariable":
        """Add the parameters and the observed series to the current ``pm.Model``.

        Parameters
        ----------
        name : str
            The observed variable's name, by which ``Posterior.from_pymc`` finds it.
        y : Series, DataFrame, array or pm.Data
            The observations, with a column for each series and NaN for missing values. NaN at
            the end give no forecasts: ``bs.conditional`` does.
        X : DataFrame, Series, array, PyMC expression or dict, optional
            Regressors, matched to ``y`` by date. Rows past the end of ``y`` serve forecasts. An
            expression or ``pm.Data`` takes dates and names from the coords of its ``dims``, or
            dates from ``bs.TimeVarying``; without any, its rows follow those of ``y``. A dict by
            column may mix those with Series.
        transform : {"log", "none"}, optional
            With ``"log"`` the components describe ``log(y)``. By default, the model's own.
        dims : str or tuple of str, optional
            The variable's dimension for time, and for several series one for those. If the PyMC
            model has them, their coords must be the labels of ``y``, or become those of an array.

        Returns
        -------
        TensorVariable
            The observed variable, whose density has the states integrated out.

        Examples
        --------
        >>> import pymc as pm
        >>> with pm.Model():
        ...     sigma = pm.HalfNormal("sigma", 50)
        ...     model = bs.LocalLevel(sigma) + bs.Irregular()
        ...     model.observe("flow", bs.datasets.load("nile")).name
        'flow'
        """
        return observe_model(self, name, y, X, transform, dims)

    def latent(
        self,
        name: str,
        index_or_length: Any,
        X: Any = None,
        *,
        scale: Any = 2.0,
        series: Sequence[Hashable] | None = None,
        components: bool = False,
    ) -> "TensorVariable":
        """Add the sum of the components to the current ``pm.Model``, for a likelihood of your own.

        The states are sampled, as standard normal noise. Where ``observe`` serves, it is quicker.

        Parameters
        ----------
        name : str
            The name of the variable.
        index_or_length : Index or int
            The dates of the path, or their number.
        X : DataFrame, Series, array, PyMC variable or dict, optional
            Regressors at every one of those dates, as for ``observe``.
        scale : float or dict, default 2
            For default priors: how far each disturbance may have moved the path by its last date.
            The default suits a log, logit or probit scale. Set it for a path in the data's units.
        series : list, optional
            Names for several series. By default, those that the components name or imply.
        components : bool, default False
            Whether to add each component too, as ``<name>_level`` and so on.

        Returns
        -------
        TensorVariable
            A row for each date in the order given, and a column for each of several series.

        Examples
        --------
        >>> import pymc as pm
        >>> with pm.Model():
        ...     rate = pm.math.exp(bs.LocalLevel().latent("log_rate", 5))
        ...     counts = pm.ZeroInflatedPoisson("counts", 0.8, rate, observed=[3, 0, 4, 6, 0])
        """
        return add_latent_path(self, name, index_or_length, X, scale, series, components)

    def simulate(
        self,
        index_or_length: Any,
        X: Any = None,
        *,
        random_seed: Seed = None,
        initial: Mapping[Hashable, Any] | None = None,
        series: Sequence[Hashable] | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Draw data from the model. Each parameter must be fixed, or have a prior of its own.

        Parameters
        ----------
        index_or_length : Index or int
            The dates to simulate, or their number.
        X : DataFrame, Series or array, optional
            Regressors at every one of those dates.
        random_seed : int or Generator, optional
            Makes the draws repeatable.
        initial : dict, optional
            Where diffuse states and coefficients start, as in ``{"level": 100, "price": -2}``.
            By default at zero.
        series : list, optional
            Names for several series. By default, those that the components name or imply.

        Returns
        -------
        Series or DataFrame
            In the data's units; a DataFrame for several series.

        Examples
        --------
        >>> model = bs.LocalLevel(0.5) + bs.Irregular(1.0)
        >>> model.simulate(24, initial={"level": 100}, random_seed=1).shape
        (24,)
        """
        if not (initial is None or isinstance(initial, Mapping)):
            raise ModelError(
                f"initial must be a dict, such as {{'level': 100}}, not {shown(initial)}."
            )
        seed = seed_from(random_seed)
        problem = problem_without_data(self, index_or_length, X, series)
        require_standalone(problem, "simulate")
        data = simulate_problem(problem, initial or {}, seed)
        table = problem.sample.to_pandas(np.exp(data) if self.transform else data)
        if np.ndim(index_or_length) == 0:
            return table
        return table.iloc[problem.sample.rows_of(index_or_length)]
