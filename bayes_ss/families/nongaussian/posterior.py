"""The posterior under a law.

NUTS runs on Laplace's likelihood, and each draw is then weighted by a better one. If those weights
fail, Metropolis-Hastings runs on the better one itself. That is an unbiased estimate from simulated
paths, except under heavy tails. Paths seldom reach far into those, which would favour light ones,
so there it is expectation propagation.
"""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.search import sampler_starts
from bayes_ss.compiled.jit import most_threads
from bayes_ss.errors import ConvergenceWarning, warn
from bayes_ss.families.nongaussian.importance import PARTICLES, PROPAGATED, SEED, log_ratio
from bayes_ss.families.nongaussian.problem import LawProblem
from bayes_ss.families.nongaussian.propagated import PropagatedProblem, laplace_error
from bayes_ss.results.posterior import Posterior
from bayes_ss.results.weights import Weights, log_mean_exp
from bayes_ss.system.parts import Sum
from bayes_ss.system.problem import Problem
from bayes_ss.system.settings import Settings

_FEWEST_PARTICLES = 4  # for each draw
_MOST_PARTICLES = 1024
_PROPAGATED_PARTICLES = 32  # from which a draw's path is chosen, when they do not weigh it
_LEAST_SHARE = 0.3  # of the draws, as the weights' effective size; below it the other sampler wins
_LARGEST_LAPLACE_ERROR = 2.0  # at the starting values; beyond it the weights fail
_MOST_FOR_METROPOLIS = 6  # parameters, for it to be tried first


def _enough_particles(problem: LawProblem, entries: Array, variance: float) -> int:
    """So that a typical draw's estimated log-likelihood has about this variance."""
    rows = entries[:: max(1, len(entries) // 12)]
    particles = _FEWEST_PARTICLES
    while particles < _MOST_PARTICLES:
        found = [
            [log_ratio(problem, row, particles, 4 * i + j) for j in range(4)]
            for i, row in enumerate(rows)
        ]
        with np.errstate(invalid="ignore"):
            variances = np.nan_to_num(np.var(found, axis=1, ddof=1), nan=1e3)
        excess = np.quantile(variances, 0.75) / variance
        if excess <= 1:
            break
        particles = min(_MOST_PARTICLES, particles * int(np.clip(excess, 2, 4)))
    return particles


def _size(problem: Problem) -> int:
    return sum(len(parameter.varying) for parameter in problem.free)


def _is_laplace_too_far_out(problem: LawProblem) -> bool:
    """Whether NUTS on Laplace's likelihood would only waste time."""
    if problem.is_concave or _size(problem) > _MOST_FOR_METROPOLIS:
        return False
    entries = problem.stack.entries(problem.likely_values())
    return bool(laplace_error(problem, entries) > _LARGEST_LAPLACE_ERROR)


def _path_settings(problem: LawProblem, seeds: Array, particles: int) -> dict[str, Array]:
    """What each draw needs, beside its parameters, to make its path of the states."""
    settings = {SEED: seeds, PARTICLES: np.full(seeds.shape, particles)}
    return settings if problem.is_concave else settings | {PROPAGATED: np.ones(seeds.shape, bool)}


class LawPosterior(Posterior, stored=False):
    """Draws for a model with a law such as ``Poisson``, corrected for Laplace's approximation.

    ``pareto_k`` and ``effective_draws`` say how well the correction worked.
    """

    _problem: LawProblem

    def __init__(
        self,
        model: Sum,
        problem: LawProblem,
        values: Mapping[str, Array],
        *rest: Any,
        **options: Any,
    ) -> None:
        problem = PropagatedProblem.of(problem) if PROPAGATED in values else problem
        super().__init__(model, problem, values, *rest, **options)

    @classmethod
    def _sampled(cls, model: Sum, problem: Problem, settings: Settings) -> Posterior:
        from bayes_ss.bayes.methods import draw_parameters
        from bayes_ss.bayes.metropolis import Metropolis

        assert isinstance(problem, LawProblem)
        starts = sampler_starts(problem)
        if not _is_laplace_too_far_out(problem):
            trace = draw_parameters(problem.roughly(), starts, settings)
            approximate = cls._from_trace(model, problem, trace, settings.seed)
            corrected, weights = approximate._corrected()
            diverged = np.mean(trace.statistics.get("diverging", 0)) > 0.01
            if not (weights.fail or weights.ess < _LEAST_SHARE * len(weights.shares) or diverged):
                return corrected

        if problem.is_concave:
            particles = _enough_particles(problem, corrected._draws.entries(problem), 0.5)

            def estimate(entries: Array, seed: int) -> float:
                return problem.evaluate(entries)[0] + log_ratio(problem, entries, particles, seed)

            trace = Metropolis(estimate, thin=3)(problem, starts, settings)
            trace.statistics.attrs |= {"particles": particles}
        else:
            propagated = PropagatedProblem.of(problem)
            particles = _PROPAGATED_PARTICLES
            thin = min(_size(problem), 3)
            sampler = Metropolis(lambda entries, _: propagated.evaluate(entries)[0], thin)
            trace = sampler(problem, starts, settings)
            trace.statistics.attrs |= {"sampler": "Metropolis-Hastings"}
        trace.draws.update(_path_settings(problem, trace.statistics["seed"].to_numpy(), particles))
        return cls._from_trace(model, problem, trace, settings.seed)

    def _corrected(self) -> tuple["LawPosterior", Weights]:
        from bayes_ss.results.groups import empty, picked

        problem = self._problem
        draws = self._draws
        entries = draws.entries(problem)
        rng = np.random.default_rng([draws.seed, 5])
        seeds = rng.integers(2**31, size=draws.count)
        particles = _PROPAGATED_PARTICLES
        if problem.is_concave:
            particles = _enough_particles(problem, entries, 0.15)

        def weigh(rows: Array) -> list[float]:
            if problem.is_concave:
                return [log_ratio(problem, entries[i], particles, int(seeds[i])) for i in rows]
            return [laplace_error(problem, entries[i]) for i in rows]

        workers = min(most_threads(), 4) if particles * problem.y.size > 5_000 else 1
        with ThreadPoolExecutor(workers) as pool:
            parts = pool.map(weigh, np.array_split(np.arange(draws.count), workers))
            log_ratios = np.concatenate(list(parts))
        weights = Weights.smoothed(log_ratios)
        picks = weights.resample(rng)
        values = {
            name: rows[picks].reshape(draws.shape + rows.shape[1:])
            for name, rows in {**draws.values, **_path_settings(problem, seeds, particles)}.items()
        }
        groups = picked(self._groups, picks, self._observed)
        groups["sample_stats"] = groups.get("sample_stats", empty(draws.shape)).assign_attrs(
            importance_ess=weights.ess, pareto_k=weights.k, particles=particles
        )
        if "log_marginal_likelihood" in self._facts:
            exact = self.log_marginal_likelihood + log_mean_exp(log_ratios)
            groups["sample_stats"].attrs["log_marginal_likelihood"] = exact
        rest = self._priors, groups, draws.seed, self._observed, self._prior
        return type(self)(self.model, problem, values, draws.shape, *rest), weights

    def _after_pymc(self) -> Posterior:
        if not self._problem.free:
            return self
        corrected, weights = self._corrected()
        if weights.fail:
            warn(
                f"The draws could not be corrected for the Laplace approximation: {weights}. Use "
                "the model's own sample, which then turns to another sampler.",
                ConvergenceWarning,
            )
        return corrected

    @property
    def _is_from_metropolis(self) -> bool:
        return "Metropolis" in self._facts.get("sampler", "")

    @property
    def pareto_k(self) -> float:
        """Of the weights that corrected the draws, or of those of appended data.

        It is NaN after Metropolis-Hastings, which has no weights: read ``summary()`` instead.
        """
        return np.nan if self._is_from_metropolis and not self._weights else super().pareto_k

    @property
    def effective_draws(self) -> float:
        """The effective sample size of those weights, or else of the chain's worst parameter."""
        if self._weights:
            return super().effective_draws
        if self._is_from_metropolis:
            return float(self._parameter_table(0.95)["ess_bulk"].min())
        return float(self._facts.get("importance_ess", self._draws.count))

    def _heading(self) -> tuple[str, dict[str, str], list[str]]:
        title, facts, notes = super()._heading()
        own = self._facts
        better = "expectation propagation"
        if PROPAGATED not in self._draws.values:
            better = f"{own.get('particles')} paths a draw"
        if "pareto_k" in own:
            facts["Correction"] = (
                f"drawn from the Laplace approximation, weighted by {better}: effective size "
                f"{own['importance_ess']:.0f}, Pareto k {own['pareto_k']:.2f}"
            )
        elif self._is_from_metropolis:
            facts["Correction"] = (
                f"the Laplace approximation is too far out, so {own['sampler']} with {better}"
            )
        return title, facts, notes
