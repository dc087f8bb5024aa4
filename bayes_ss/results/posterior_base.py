"""What a posterior holds: its draws, its priors, and the weights that later data give."""

from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ConvergenceWarning, ModelError, warn
from bayes_ss.messages import advice
from bayes_ss.results.appending import Appended
from bayes_ss.results.draws import Draws
from bayes_ss.results.family import coefficient_law
from bayes_ss.results.replicates import prior_draws
from bayes_ss.results.result import Result
from bayes_ss.results.weights import Weights, log_mean_exp
from bayes_ss.storage.detaching import detached
from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.parts import Sum
from bayes_ss.system.problem import Problem

if TYPE_CHECKING:
    import xarray as xr


PRIOR_DRAWS = 4000


class PosteriorBase(Result, stored=False):
    def __init__(
        self,
        model: Sum,
        problem: Problem,
        values: Mapping[str, Array],
        shape: tuple[int, int],
        priors: Mapping[str, list[str]],
        groups: Mapping[str, "xr.Dataset"],
        seed: int,
        observed: str = "y",
        prior: Mapping[str, Any] | None = MappingProxyType({}),
    ) -> None:
        """``groups`` are ArviZ groups to keep. The posterior is built unless it is among them.

        ``prior`` has the PyMC variables to draw the prior from: none if the problem states it.
        """
        flat = {name: value.reshape(-1, *value.shape[2:]) for name, value in values.items()}
        super().__init__(model, problem, Draws(flat, shape, exact=False, seed=seed))
        self._prior = None if prior is None else dict(prior)
        self._priors = priors
        self._first_groups = groups
        self._observed = observed
        self._weights: Weights | None = None

    def append(self, y: Any, X: Any = None) -> Self:
        """Take in later observations by reweighting the draws, with no new sampling.

        Parameters
        ----------
        y : Series, DataFrame or array
            The later observations. Without dates they are taken as the next steps.
        X : DataFrame, Series or array, optional
            Regressors at their dates, unless the first ``X`` had those.

        Returns
        -------
        Posterior
            A new one, of all the data. This one is unchanged.

        Warns
        -----
        ConvergenceWarning
            If the weights are too uneven to trust. ``refit_due`` is then True.
        """
        result = super().append(y, X)
        if result.refit_due:
            warn(
                f"A refit is due: {result._weights}. "
                + advice("refit", "Call sample on")
                + " all the data.",
                ConvergenceWarning,
            )
        return result

    def _with(self, appended: Appended, weights: Weights | None = None) -> Self:
        """``weights`` come from a file, since versions of ArviZ smooth them differently."""
        result = super()._with(appended)
        result._weights = weights or Weights.smoothed(appended.gain)
        result._picks = result._weights.resample(np.random.default_rng([self._draws.seed, 4]))
        draws = appended.draws
        if result._estimated_on.latent:
            draws = draws.extended(result._problem)
        result._draws = draws.picked(result._picks)
        return result

    @property
    def _facts(self) -> dict[str, Any]:
        """What the sampler reported of its run."""
        statistics = self._first_groups.get("sample_stats")
        return {} if statistics is None else dict(statistics.attrs)

    @property
    def pareto_k(self) -> float:
        """Of the weights of importance sampling, or of ``append``. Above 0.7 they are unsound."""
        return self._weights.k if self._weights else float(self._facts.get("pareto_k", 0))

    @property
    def log_marginal_likelihood(self) -> float:
        """The log of the likelihood's mean under the prior, after ``method="importance"``.

        Like a fit's ``loglike`` it integrates the diffuse states and flat coefficients over a flat
        prior, so it compares only models that share those.
        """
        if "log_marginal_likelihood" not in self._facts:
            raise ModelError(
                "Only importance sampling gives the marginal likelihood, and these draws are not "
                "from it. Call sample with method='importance'."
            )
        value = float(self._facts["log_marginal_likelihood"])
        return value + log_mean_exp(self._appended.gain) if self._appended else value

    @property
    def effective_draws(self) -> float:
        """How many equal draws the weighted ones are worth, as after ``append``."""
        return self._weights.ess if self._weights else float(self._draws.count)

    @property
    def refit_due(self) -> bool:
        """Whether appended data have moved the posterior too far for the weights to follow."""
        return bool(self._weights and self._weights.fail)

    @cached_property
    def _groups(self) -> Mapping[str, "xr.Dataset"]:
        if not self._appended:
            return self._first_groups
        from bayes_ss.results.groups import picked

        return picked(self._first_groups, self._picks, self._observed)

    def _prior_draws(self) -> dict[str, Array]:
        if not self._prior:
            return dict(prior_draws(self._estimated_on, PRIOR_DRAWS, self._draws.seed).values)
        if all(isinstance(value, np.ndarray) for value in self._prior.values()):  # as loaded
            return self._prior
        from bayes_ss.bayes.priors import draw_variables

        shown = {p.name: self._prior[p.name] for p in self._shown}
        try:
            return draw_variables(shown, PRIOR_DRAWS, self._draws.seed)
        except NotImplementedError:  # a flat prior has no draws
            return {name: np.zeros(0) for name in shown}

    def _prior_without_graph(self) -> dict[str, Array] | None:
        """PyMC variables cannot be stored or pickled, so their draws stand in for them."""
        return self._prior_draws() if self._prior else self._prior

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {
            "_prior": self._prior_without_graph(),
            "model": detached(self.model),
        }

    @property
    def _shown(self) -> list[ModelParameter]:
        return [p for p in self._estimated_on.free if p.is_reported]

    @property
    def priors(self) -> dict[str, str]:
        """The prior of each estimated parameter, in the units of the (transformed) data."""
        return {
            row: text
            for parameter in self._shown
            for row, text in zip(parameter.row_names(), self._priors[parameter.name], strict=True)
        }

    @cached_property
    def _coefficients(self) -> Array:
        """As (chain, draw, coefficient), in the order of the problem's labels."""
        if not self._problem.selections or len(self._problem.stack.flat):
            integrated = coefficient_law(self._problem, self._draws).draws()[:, :, 0]
            return np.concatenate([integrated, self._selected], axis=2)
        return self._selected

    @cached_property
    def _selected(self) -> Array:
        """The last of those: the ones with a spike-and-slab prior."""
        draws = self._draws
        selected = [own.coefficients(draws.values) for own in self._estimated_on.selections]
        return np.hstack([np.zeros((draws.count, 0)), *selected]).reshape(*draws.shape, -1)

    def _uncertain_draws(self) -> Draws:
        return self._draws

    def _elements(self, name: str) -> Array:
        """The draws of a parameter's varying elements, as (chain, draw, element)."""
        values = self._draws.values[name].reshape(*self._draws.shape, -1)
        return values[..., self._problem.parameters[name].varying]
