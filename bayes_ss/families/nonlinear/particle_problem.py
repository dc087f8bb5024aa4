"""A nonlinear model bound to data, under a particle filter."""

from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array, Seed
from bayes_ss.data.sample import Sample
from bayes_ss.data.timeline import dates
from bayes_ss.errors import ConvergenceWarning, ModelError, warn
from bayes_ss.families.nonlinear.particles import ParticleFilter, ParticleRun
from bayes_ss.families.nonlinear.problem import NonlinearProblem

FEW_PARTICLES = 10  # effective ones; an average over fewer cannot be trusted

_RANKED_DRAWS = 1000  # of each observation, for its residual


class ParticleProblem(NonlinearProblem):
    """Whatever is given no generator uses ``seed``, so that a result answers the same each time."""

    seed = 0

    @cached_property
    def filter(self) -> ParticleFilter:
        return self.equations.build(ParticleFilter, self.filter_name, self.is_angle)

    def rebound(self, sample: Sample, steps: int | None = None) -> Self:
        problem = super().rebound(sample, steps)
        problem.seed = self.seed
        return problem

    def __reduce__(self) -> Any:
        return *super().__reduce__(), {"seed": self.seed}

    def run(
        self, entries: Array, seed: Seed = None, keep: int = 0, steps: int | None = None
    ) -> ParticleRun:
        """Filter the first ``steps``, and keep the particles of the last ``keep`` of those."""
        rng = np.random.default_rng(self.seed if seed is None else seed)
        model = self.model
        return self.filter.run(
            entries, self.rows[:steps], model.particles, model.resample_below, rng, keep
        )

    def estimate(self, entries: Array, seed: Seed = None) -> float:
        """The logarithm of an unbiased estimate of the likelihood."""
        return float(self.run(entries, seed).log_densities.sum())

    def require_gradient(self, action: str) -> NoReturn:
        others = ""
        if self.model.observation and self.model.transition:
            others = ", or approximate it with model.with_filter('unscented')"
        raise ModelError(
            f"{action} needs a smooth likelihood, and a particle filter gives only a noisy "
            f"estimate. Use sample, or hold every parameter with fix and then fit{others}."
        )

    def log_likelihood(self, entries: Array, gradient: bool) -> tuple[float, Array]:
        if gradient:
            self.require_gradient("A gradient")
        return self.estimate(entries), np.zeros(len(entries))

    def step_densities(self, entries: Array) -> Array:
        return self.run(entries).log_densities

    def log_densities(self, entries: Array) -> Array:
        """Only the joint density of a step is estimated. Its first observed series carries it."""
        is_first = self.usable.cumsum(axis=1) == 1
        densities = np.where(is_first, self.step_densities(entries)[:, None], 0)
        return np.where(self.usable, densities, np.nan)

    def predicted(
        self, entries: Array, run: ParticleRun, count: int, rng: np.random.Generator
    ) -> Array:
        """Draws of each state, given the data before it."""
        first = self.simulator.first(entries, self.rows, count, rng)
        filtered = run.draws(count, rng)
        later = self.simulator.next(entries, self.rows[:-1], filtered[:-1], rng)
        return np.concatenate([first, later])

    def particles(self, entries: Array, seed: Seed = None, steps: int | None = None) -> ParticleRun:
        """A run that keeps every step's particles, or only those at the end of ``steps``."""
        keep = 1 if steps else len(self.rows)
        run = self.run(entries, seed, keep, steps)
        if not run.effective.all():
            raise ModelError(
                "Every particle has a weight of zero at "
                f"{dates(self.sample.index[:steps][run.effective == 0][:1])}. Use more "
                "particles."
            )
        return run

    def residuals(self, entries: Array) -> Array:
        """The normal score of each value's rank among one-step draws. Ties are broken by chance."""
        from scipy.special import ndtri

        rng = np.random.default_rng([self.seed, 1])
        uniforms = rng.random(self.y.shape)
        states = self.predicted(entries, self.particles(entries), _RANKED_DRAWS, rng)
        try:
            draws = self.simulator.observed(entries, self.rows, states, rng)
        except ModelError:  # the law has a density only
            return np.full(self.y.shape, np.nan)
        gaps = draws - self.y[:, self.order, None]
        angles = np.flatnonzero(self.is_angle)
        gaps[:, angles] = (gaps[:, angles] + np.pi) % (2 * np.pi) - np.pi
        below = (gaps < 0).sum(axis=2)
        tied = (gaps == 0).sum(axis=2)
        count = (~np.isnan(gaps)).sum(axis=2)
        return self.where_used(ndtri((below + uniforms * (tied + 1)) / (count + 1)))

    def warn_if_degenerate(self, effective: Array, first: int = 0) -> None:
        dated = pd.Series(effective, self.sample.index).iloc[first:]
        few = dated[dated < FEW_PARTICLES]
        if len(few):
            other = " or filter='guided'" if self.model.filter == "bootstrap" else ""
            warn(
                f"The particle filter is degenerate at {dates(few.index)}: as few as "
                f"{few.min():.1f} of its {self.model.particles} particles are effective, so its "
                f"estimates are unreliable. Use more particles{other}, or look for outliers there.",
                ConvergenceWarning,
            )
