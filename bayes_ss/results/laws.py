"""The two ways that an estimate is known: exactly as a normal law, or through draws.

Arrays are (time, series), and draws are (chain, draw, time, series).
"""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from bayes_ss.aliases import Array


@dataclass(frozen=True, eq=False)
class Normal:
    """Normal, or log-normal if ``logged``."""

    centre: Array
    variance: Array
    simulate: Callable[[], Array]  # draws of the normal, made only when asked for
    logged: bool = False

    def mean(self) -> Array:
        return np.exp(self.centre + self.variance / 2) if self.logged else self.centre

    def sd(self) -> Array:
        return (
            self.mean() * np.sqrt(np.expm1(self.variance))
            if self.logged
            else np.sqrt(self.variance)
        )

    def quantile(self, probability: float) -> Array:
        value = self.centre + NormalDist().inv_cdf(probability) * np.sqrt(self.variance)
        return np.exp(value) if self.logged else value

    def draws(self) -> Array:
        return np.exp(self.simulate()) if self.logged else self.simulate()


@dataclass(frozen=True, eq=False)
class Sampled:
    values: Array
    centre: Array | None = None  # a point estimate to report in place of the mean

    def mean(self) -> Array:
        return self.values.mean(axis=(0, 1)) if self.centre is None else self.centre

    def sd(self) -> Array:
        return self.values.std(axis=(0, 1), ddof=int(self.values.shape[:2] != (1, 1)))

    def quantile(self, probability: float) -> Array:
        return np.quantile(np.concatenate(self.values), probability, axis=0)

    def draws(self) -> Array:
        return self.values


Law = Normal | Sampled
