"""The exact posterior under a law.

NUTS runs on Laplace's likelihood, and each draw is then weighted by an unbiased estimate of the
true one. If those weights fail, Metropolis-Hastings runs on the estimate itself.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.search import sampler_starts
from bayes_ss.errors import ConvergenceWarning, warn
from bayes_ss.kalman.jit import most_threads
from bayes_ss.nongaussian.importance import PARTICLES, SEED, log_ratio
from bayes_ss.results.posterior import Posterior
from bayes_ss.results.weights import Weights
from bayes_ss.system.problem import Problem
from bayes_ss.system.settings import Settings

_FEWEST, _MOST = 4, 1024  # particles for each draw
_LEAST_SHARE = 0.3  # of the draws, as the weights' effective size; below it the other sampler wins
_THIN = 3


def _enough_particles(problem: Problem, entries: Array, variance: float) -> int:
    """So that a typical draw's estimated log-likelihood has about this variance."""
    rows, particles = entries[:: max(1, len(entries) // 12)], _FEWEST
    while particles < _MOST:
        found = [
            [log_ratio(problem, row, particles, 4 * i + j) for j in range(4)]
            for i, row in enumerate(rows)
        ]
        with np.errstate(invalid="ignore"):
            excess = (
                np.quantile(np.nan_to_num(np.var(found, axis=1, ddof=1), nan=1e3), 0.75) / variance
            )
        if excess <= 1:
            break
        particles = min(_MOST, particles * int(np.clip(excess, 2, 4)))
    return particles


class LawPosterior(Posterior, stored=False):
    @classmethod
    def _sampled(cls, model: Any, problem: Any, settings: Settings) -> Posterior:
        from bayes_ss.bayes.metropolis import run_metropolis
        from bayes_ss.bayes.sampling import run_nuts

        starts = sampler_starts(problem)
        trace = run_nuts(model, problem.roughly(), starts, settings)
        approximate = cls._from_trace(model, problem, trace, settings.seed)
        corrected, weights = approximate._corrected()
        diverged = trace.statistics["diverging"].mean() > 0.01
        if not (weights.fail or weights.ess < _LEAST_SHARE * len(weights.shares) or diverged):
            return corrected
        particles = _enough_particles(problem, corrected._draws.entries(problem), 0.5)

        def estimate(entries: Array, seed: int) -> float:
            return problem.evaluate(entries)[0] + log_ratio(problem, entries, particles, seed)

        trace = run_metropolis(problem, starts, estimate, settings, _THIN)
        seeds = trace.statistics["seed"].to_numpy()
        trace.draws.update({SEED: seeds, PARTICLES: np.full(seeds.shape, particles)})
        trace.statistics.attrs |= {"particles": particles}
        return cls._from_trace(model, problem, trace, settings.seed)

    def _corrected(self) -> tuple["LawPosterior", Weights]:
        from bayes_ss.results.groups import empty, picked

        problem, draws = self._problem, self._draws
        entries, rng = draws.entries(problem), np.random.default_rng([draws.seed, 5])
        particles, seeds = (
            _enough_particles(problem, entries, 0.15),
            rng.integers(2**31, size=draws.count),
        )

        def weigh(rows: Array) -> list[float]:
            return [log_ratio(problem, entries[i], particles, int(seeds[i])) for i in rows]

        workers = min(most_threads(), 4) if particles * problem.y.size > 20_000 else 1
        with ThreadPoolExecutor(workers) as pool:
            weights = Weights.smoothed(
                np.concatenate(
                    list(pool.map(weigh, np.array_split(np.arange(draws.count), workers)))
                )
            )
        picks, values = (
            weights.resample(rng),
            {**draws.values, SEED: seeds, PARTICLES: 0 * seeds + particles},
        )
        values = {
            name: rows[picks].reshape(draws.shape + rows.shape[1:]) for name, rows in values.items()
        }
        groups = picked(self._groups, picks, self._observed)
        groups["sample_stats"] = groups.get("sample_stats", empty(draws.shape)).assign_attrs(
            importance_ess=weights.ess, pareto_k=weights.k, particles=particles
        )
        rest = self._priors, groups, draws.seed, self._observed, self._prior
        return type(self)(self.model, problem, values, draws.shape, *rest), weights

    def _after_pymc(self) -> Posterior:
        if not self._problem.free:
            return self
        corrected, weights = self._corrected()
        if weights.fail:
            warn(
                f"The draws could not be corrected for the Laplace approximation: {weights}. Use "
                "the model's own sample, which then turns to a particle sampler.",
                ConvergenceWarning,
            )
        return corrected

    @property
    def _facts(self) -> dict[str, Any]:
        return dict(getattr(self._first_groups.get("sample_stats"), "attrs", {}))

    @property
    def pareto_k(self) -> float:
        """Of the weights that corrected the draws, or of those of appended data."""
        return super().pareto_k if self._weights else float(self._facts.get("pareto_k", 0))

    @property
    def effective_draws(self) -> float:
        """The effective sample size of those weights."""
        own = super().effective_draws
        return own if self._weights else float(self._facts.get("importance_ess", own))

    def _heading(self) -> tuple[str, dict[str, str], list[str]]:
        (title, facts, notes), own = super()._heading(), self._facts
        if "pareto_k" in own:
            facts["Correction"] = (
                "NUTS on the Laplace approximation, weighted by {particles} paths a draw: "
                "effective size {importance_ess:.0f}, Pareto k {pareto_k:.2f}".format(**own)
            )
        elif "particles" in own:
            facts["Correction"] = (
                f"importance weights failed, so {own['sampler']} with {own['particles']} particles"
            )
        return title, facts, notes
