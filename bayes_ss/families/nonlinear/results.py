"""Fits, posteriors and likelihoods that are approximate, or estimated from particles."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array, Seed
from bayes_ss.classical.estimation import Estimation
from bayes_ss.errors import ConvergenceWarning, ModelError, seed_from, warn
from bayes_ss.families.nonlinear.accuracy import warn_if_far_out
from bayes_ss.families.nonlinear.particle_problem import ParticleProblem
from bayes_ss.families.nonlinear.problem import GaussianProblem
from bayes_ss.results.fit import Fit
from bayes_ss.results.posterior import Posterior
from bayes_ss.system.likelihood import Likelihood
from bayes_ss.system.parts import Sum
from bayes_ss.system.problem import Problem
from bayes_ss.system.settings import Settings

_THIN = 3  # Metropolis steps for each draw; odd, so that both kinds of proposal are recorded
_NOISE_RUNS = 20
_MOST_NOISE = 2.0  # beyond this sd of the log-likelihood a chain sticks

Heading = tuple[str, dict[str, str], list[str]]  # a summary's title, facts and notes


def _with_filter_note(heading: Heading, problem: GaussianProblem | ParticleProblem) -> Heading:
    """The heading of a printed summary, with a note on how the likelihood was found."""
    title, facts, notes = heading
    model = problem.model
    name = f"{problem.filter_name.replace('_', '-')} filter"
    if isinstance(problem, GaussianProblem):
        note = f"The likelihood is approximate: it is that of the {name}."
    else:
        note = f"The likelihood is estimated by a {name} with {model.particles} particles."
    if "Method" in facts:  # "exact" names the optimiser, and would mislead here
        facts["Method"] = facts["Method"].removeprefix("exact, ")
    return title, facts, [note, *notes]


class GaussianFit(Fit, stored=False):
    """At the maximum of an approximate likelihood."""

    _problem: GaussianProblem

    def _heading(self) -> Heading:
        return _with_filter_note(super()._heading(), self._problem)

    @classmethod
    def _estimate(
        cls, model: Sum, problem: Problem, seed: int, *arguments: Any, **options: Any
    ) -> Fit:
        assert isinstance(problem, GaussianProblem)
        fit = super()._estimate(model, problem, seed, *arguments, **options)
        if problem.free and fit.converged:  # any other has warned already
            warn_if_far_out(problem, problem.stack.entries(fit._centre))
        return fit


class GaussianPosterior(Posterior, stored=False):
    """By NUTS, under an approximate likelihood."""

    _problem: GaussianProblem

    def _heading(self) -> Heading:
        return _with_filter_note(super()._heading(), self._problem)

    def _warn_if_unconverged(self) -> None:
        super()._warn_if_unconverged()
        warn_if_far_out(self._problem, self._problem.stack.entries(self._centre))


class ParticleFit(Fit, stored=False):
    """One run of a particle filter, at fixed parameters."""

    _problem: ParticleProblem

    def __init__(
        self,
        model: Sum,
        problem: ParticleProblem,
        seed: int,
        values: Mapping[str, Array],
        estimation: Estimation,
    ) -> None:
        problem.seed = seed
        super().__init__(model, problem, seed, values, estimation)

    def _heading(self) -> Heading:
        return _with_filter_note(super()._heading(), self._problem)

    @classmethod
    def _estimate(
        cls, model: Sum, problem: Problem, seed: int, *arguments: Any, **options: Any
    ) -> Fit:
        assert isinstance(problem, ParticleProblem)
        if problem.free:
            problem.require_gradient("Estimation by fit")
        problem.seed = seed
        effective = problem.run(problem.stack.entries({})).effective
        if not effective.all():
            problem.refuse_impossible("at these parameter values")
        problem.warn_if_degenerate(effective)
        return super()._estimate(model, problem, seed, *arguments, **options)

    def effective_particles(self) -> pd.Series:
        """The effective sample size of the weights at each date, before any resampling.

        Returns
        -------
        Series
            From 1 to the number of particles. Estimates are unreliable where it is under 10.
        """
        effective = self._problem.run(self._problem.stack.entries({})).effective
        return pd.Series(effective, self._sample.index, name="effective particles")

    def append(self, y: Any, X: Any = None) -> Self:
        """Filter later observations too, with a warning if few particles are effective there.

        Parameters
        ----------
        y : Series, DataFrame or array
            The new observations. Without dates they are taken as the next steps.
        X : DataFrame, optional
            The regressors at those dates.

        Returns
        -------
        ParticleFit
            A new result, with the same parameters and seed.
        """
        result = super().append(y, X)
        effective = result.effective_particles().to_numpy()
        result._problem.warn_if_degenerate(effective, len(self._sample.index))
        return result


class ParticlePosterior(Posterior, stored=False):
    """By particle marginal Metropolis-Hastings, which is exact for any number of particles."""

    _problem: ParticleProblem

    def __init__(self, model: Sum, problem: ParticleProblem, *arguments: Any) -> None:
        super().__init__(model, problem, *arguments)
        problem.seed = self._draws.seed

    def _heading(self) -> Heading:
        return _with_filter_note(super()._heading(), self._problem)

    @classmethod
    def _sampled(cls, model: Sum, problem: Problem, settings: Settings) -> Posterior:
        from bayes_ss.bayes.metropolis import Metropolis

        assert isinstance(problem, ParticleProblem)
        if settings.method == "importance":
            raise ModelError(
                "Importance sampling needs an exact likelihood, and a particle filter only "
                "estimates it. Drop method, or use filter='unscented'."
            )
        if settings.target_accept is not None or settings.nuts_sampler != "nutpie":
            raise ModelError(
                "target_accept and nuts_sampler are for NUTS, which a particle filter cannot use. "
                "Drop them."
            )
        return cls._from_sampler(model, problem, Metropolis(problem.estimate, _THIN), {}, settings)

    def likelihood_noise(self) -> float:
        """The sd of the estimated log-likelihood at ``params``.

        Returns
        -------
        float
            Near 1 is the best use of time, and above 2 the chains stick. It is infinite if some
            run of the filter finds the data impossible.
        """
        entries = self._problem.stack.entries(self._centre)
        seeds = np.random.default_rng(self._draws.seed).spawn(_NOISE_RUNS)
        values = np.array([self._problem.estimate(entries, seed) for seed in seeds])
        return float(values.std(ddof=1)) if np.isfinite(values).all() else np.inf

    def _warn_if_unconverged(self) -> None:
        super()._warn_if_unconverged()
        noise = self.likelihood_noise()
        if noise > _MOST_NOISE:
            model = self._problem.model
            other = " or filter='guided'" if model.filter == "bootstrap" else ""
            warn(
                f"The particle filter is degenerate: with {model.particles} particles its "
                f"log-likelihood has a standard deviation of {noise:.1f}, so the chains stick. "
                f"Bring that near 1 with more particles{other}.",
                ConvergenceWarning,
            )


class ParticleLikelihood(Likelihood):
    """A particle filter's estimate of the likelihood. It has no gradient."""

    _problem: ParticleProblem

    def value(self, params: Mapping[str, Any] | None = None, *, random_seed: Seed = 0) -> float:
        """The logarithm of an unbiased estimate of the likelihood.

        Parameters
        ----------
        params : dict, optional
            The value of each free parameter, by name.
        random_seed : int or Generator
            Of the particles. The same seed gives the same estimate.

        Returns
        -------
        float
            It is ``-inf`` at impossible values, or if every particle's weight falls to zero.
        """
        values = self._read(params)
        problem = self._problem
        if not self._are_allowed(values):
            return -np.inf
        run = problem.run(problem.stack.entries(values), seed_from(random_seed))
        if run.effective.all():
            problem.warn_if_degenerate(run.effective)
        return float(run.log_densities.sum() + problem.log_jacobian)
