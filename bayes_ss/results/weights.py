"""Importance weights on a posterior's draws."""

from dataclasses import dataclass

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.storage.stored import Stored

_LARGEST_K = 0.7
_LEAST_SHARE = 0.1
_FEWEST_FOR_A_TAIL = 25


def log_mean_exp(log_ratios: Array) -> float:
    """The log of the mean ratio, in which NaN counts as zero."""
    return float(np.logaddexp.reduce(np.fmax(log_ratios, -np.inf)) - np.log(len(log_ratios)))


@dataclass(frozen=True, eq=False)
class Weights(Stored):
    shares: Array
    k: float  # the Pareto shape of their tail

    @classmethod
    def smoothed(cls, log_ratios: Array) -> "Weights":
        """By Vehtari and others' Pareto smoothing."""
        from bayes_ss.bayes.containers import pareto_smooth

        ratios = np.fmax(log_ratios - np.nanmax(log_ratios), -700)
        shares = np.exp(ratios) / np.exp(ratios).sum()
        if len(ratios) < _FEWEST_FOR_A_TAIL or np.ptp(ratios) < 1e-6:
            return cls(shares, 0.0)
        log_shares, k = pareto_smooth(ratios)
        return cls(np.exp(log_shares), k) if np.isfinite(k) else cls(shares, np.inf)

    @property
    def ess(self) -> float:
        return float(1 / (self.shares**2).sum())

    @property
    def fail(self) -> bool:
        """A heavy tail does no harm if even the largest weight is ordinary."""
        count = len(self.shares)
        heavy = self.k > _LARGEST_K and self.shares.max() > 5 / count
        return bool(heavy or self.ess < _LEAST_SHARE * count)

    def resample(self, rng: np.random.Generator, count: int | None = None) -> Array:
        """Systematically. Copies lie side by side, so effective sample sizes see them."""
        edges = np.cumsum(self.shares)
        count = count or len(self.shares)
        return np.searchsorted(edges, edges[-1] * (np.arange(count) + rng.random()) / count)

    def __str__(self) -> str:
        return (
            f"the weights have an effective sample size of {self.ess:.0f} in {len(self.shares)} "
            f"and a Pareto k of {self.k:.2f}"
        )
