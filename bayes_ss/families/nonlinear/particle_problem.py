"""A nonlinear model bound to data, under a particle filter."""

from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.sample import Sample
from bayes_ss.data.timeline import dates
from bayes_ss.errors import ConvergenceWarning, ModelError, warn
from bayes_ss.families.nonlinear.particles import Clouds, ParticleFilter
from bayes_ss.families.nonlinear.problem import NonlinearProblem

FEW_PARTICLES = 10  # effective ones; an average over fewer cannot be trusted

_RANKED_DRAWS = 1000  # of each observation, for its residual


class ParticleProblem(NonlinearProblem):
    """Whatever is given no generator uses ``seed``, so that a result answers the same each time."""

    seed = 0

    @cached_property
    def filter(self) -> ParticleFilter:
        found: ParticleFilter = self.equations.build(
            ParticleFilter, self.model.filter, self.is_angle
        )
        return found

    def rebound(self, sample: Sample, steps: int | None = None) -> Self:
        problem = super().rebound(sample, steps)
        problem.seed = self.seed
        return problem

    def __reduce__(self) -> Any:
        return *super().__reduce__(), {"seed": self.seed}

    def run(self, entries: Array, seed: Any = None, keep: int = 0, steps: Any = None) -> Clouds:
        """Filter the first ``steps``, and keep the particles of the last ``keep`` of those."""
        rng, model = np.random.default_rng(self.seed if seed is None else seed), self.model
        return self.filter.run(
            entries, self.rows[:steps], model.particles, model.resample_below, rng, keep
        )

    def estimate(self, entries: Array, seed: Any = None) -> float:
        """The logarithm of an unbiased estimate of the likelihood."""
        return float(self.run(entries, seed).log_densities.sum())

    def require_gradient(self, action: str) -> NoReturn:
        others = (
            ", or approximate it with model.with_filter('unscented')"
            if self.model.observation
            else ""
        )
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
        return np.where(
            self.usable, np.where(is_first, self.step_densities(entries)[:, None], 0), np.nan
        )

    def predicted(self, entries: Array, clouds: Clouds, count: int, rng: Any) -> Array:
        """Draws of each state, given the data before it."""
        first, filtered = (
            self.simulator.first(entries, self.rows, count, rng),
            clouds.draws(count, rng),
        )
        return np.concatenate(
            [first, self.simulator.next(entries, self.rows[:-1], filtered[:-1], rng)]
        )

    def clouds(self, entries: Array, seed: Any = None, steps: int | None = None) -> Clouds:
        """With every step's particles, or with only those at the end of ``steps``."""
        clouds = self.run(entries, seed, 1 if steps else len(self.rows), steps)
        if not clouds.effective.all():
            raise ModelError(
                "Every particle has a weight of zero at "
                f"{dates(self.sample.index[:steps][clouds.effective == 0][:1])}. Use more "
                "particles."
            )
        return clouds

    def residuals(self, entries: Array) -> Array:
        """The normal score of each value's rank among one-step draws. Ties are broken by chance."""
        from scipy.special import ndtri

        rng = np.random.default_rng([self.seed, 1])
        chance = rng.random(self.y.shape)
        states = self.predicted(entries, self.clouds(entries), _RANKED_DRAWS, rng)
        try:
            draws = self.simulator.observed(entries, self.rows, states, rng)
        except ModelError:  # the law has a density only
            return np.full(self.y.shape, np.nan)
        gaps = draws - self.y[:, self.order, None]
        angles = np.flatnonzero(self.is_angle)
        gaps[:, angles] = (gaps[:, angles] + np.pi) % (2 * np.pi) - np.pi
        below, tied, count = (part.sum(axis=2) for part in (gaps < 0, gaps == 0, ~np.isnan(gaps)))
        return self.where_used(ndtri((below + chance * (tied + 1)) / (count + 1)))

    def warn_if_degenerate(self, effective: Array, first: int = 0) -> None:
        dated = pd.Series(effective, self.sample.index).iloc[first:]
        if len(few := dated[dated < FEW_PARTICLES]):
            other = " or filter='guided'" * (self.model.filter == "bootstrap")
            warn(
                f"The particle filter is degenerate at {dates(few.index)}: as few as "
                f"{few.min():.1f} of its {self.model.particles} particles are effective, so its "
                f"estimates are unreliable. Use more particles{other}, or look for outliers there.",
                ConvergenceWarning,
            )
