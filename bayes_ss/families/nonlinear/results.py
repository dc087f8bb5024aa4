"""Fits, posteriors and likelihoods that are approximate, or estimated from particles."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_ss.aliases import Seed
from bayes_ss.errors import ConvergenceWarning, ModelError, seed_from, warn
from bayes_ss.results.fit import Fit
from bayes_ss.results.posterior import Posterior
from bayes_ss.system.likelihood import Likelihood
from bayes_ss.system.settings import Settings

_THIN = 3  # Metropolis steps for each draw; odd, so that both kinds of proposal are recorded
_NOISE_RUNS, _MOST_NOISE = 20, 2.0  # beyond this sd of the log-likelihood a chain sticks


class _Noted:
    """Says in the printed summary how the likelihood was found."""

    _problem: Any

    def _heading(self) -> tuple[str, dict[str, str], list[str]]:
        title, facts, notes = super()._heading()  # type: ignore[misc]
        model = self._problem.model
        name = f"{model.filter.replace('_', '-')} filter"
        note = (
            f"The likelihood is approximate: it is that of the {name}."
            if isinstance(self, GaussianFit | GaussianPosterior)
            else f"The likelihood is estimated by a {name} with {model.particles} particles."
        )
        if "Method" in facts:  # "exact" names the optimiser, and would mislead here
            facts["Method"] = facts["Method"].removeprefix("exact, ")
        return title, facts, [note, *notes]


class GaussianFit(_Noted, Fit, stored=False):
    """At the maximum of an approximate likelihood."""


class GaussianPosterior(_Noted, Posterior, stored=False):
    """By NUTS, under an approximate likelihood."""


class ParticleFit(_Noted, Fit, stored=False):
    """One run of a particle filter, at fixed parameters."""

    def __init__(self, model: Any, problem: Any, seed: int, *arguments: Any) -> None:
        problem.seed = seed
        super().__init__(model, problem, seed, *arguments)

    @classmethod
    def _estimate(cls, model: Any, problem: Any, seed: int, *arguments: Any, **options: Any) -> Fit:
        if problem.free:
            problem.require_gradient("Estimation by fit")
        problem.seed = seed
        if not (effective := problem.run(problem.stack.entries({})).effective).all():
            problem.refuse_impossible("at these parameter values")
        problem.warn_if_degenerate(effective)
        return super()._estimate(model, problem, seed, *arguments, **options)

    def effective_particles(self) -> pd.Series:
        """The effective sample size of the weights at each date, before any resampling."""
        effective = self._problem.run(self._problem.stack.entries({})).effective
        return pd.Series(effective, self._sample.index, name="effective particles")

    def append(self, y: Any, X: Any = None) -> Self:
        result = super().append(y, X)
        effective = result.effective_particles().to_numpy()
        result._problem.warn_if_degenerate(effective, len(self._sample.index))
        return result


class ParticlePosterior(_Noted, Posterior, stored=False):
    """By particle marginal Metropolis-Hastings, which is exact for any number of particles."""

    def __init__(self, model: Any, problem: Any, *arguments: Any) -> None:
        super().__init__(model, problem, *arguments)
        problem.seed = self._draws.seed

    @classmethod
    def _sampled(cls, model: Any, problem: Any, settings: Settings) -> Posterior:
        from bayes_ss.bayes.metropolis import Metropolis

        if settings.target_accept is not None or settings.nuts_sampler != "nutpie":
            raise ModelError(
                "target_accept and nuts_sampler are for NUTS, which a particle filter cannot use. "
                "Drop them."
            )
        return cls._from_sampler(model, problem, Metropolis(problem.estimate, _THIN), {}, settings)

    def likelihood_noise(self) -> float:
        """The sd of the estimated log-likelihood at ``params``. Near 1 is the best use of time."""
        entries = self._problem.stack.entries(self._centre)
        seeds = np.random.default_rng(self._draws.seed).spawn(_NOISE_RUNS)
        values = np.array([self._problem.estimate(entries, seed) for seed in seeds])
        return float(values.std(ddof=1)) if np.isfinite(values).all() else np.inf

    def _warn_if_unconverged(self) -> None:
        super()._warn_if_unconverged()
        if (noise := self.likelihood_noise()) > _MOST_NOISE:
            model = self._problem.model
            other = " or filter='guided'" * (model.filter == "bootstrap")
            warn(
                f"The particle filter is degenerate: with {model.particles} particles its "
                f"log-likelihood has a standard deviation of {noise:.1f}, so the chains stick. "
                f"Bring that near 1 with more particles{other}.",
                ConvergenceWarning,
            )


class ParticleLikelihood(Likelihood):
    """A particle filter's estimate of the likelihood. It has no gradient."""

    _problem: Any

    def value(self, params: Mapping[str, Any] | None = None, *, random_seed: Seed = 0) -> float:
        """The logarithm of an unbiased estimate."""
        values, problem = self._read(params), self._problem
        if not self._are_allowed(values):
            return -np.inf
        clouds = problem.run(problem.stack.entries(values), seed_from(random_seed))
        if clouds.effective.all():
            problem.warn_if_degenerate(clouds.effective)
        return float(clouds.log_densities.sum() + problem.log_jacobian)
