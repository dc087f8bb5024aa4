"""The observation laws of score-driven models, apart from their densities and scores.

A law ties the recursion's *size* to one of the shared distributions, and knows the moments of its
own score, which forecasts need. To add one, write its class and its line of ``LAWS`` here, and its
code, density and score in ``kernels/densities.py``.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.distributions import (
    RESIDUAL_SEED,
    Distribution,
    GammaDistribution,
    NegativeBinomialDistribution,
    NormalDistribution,
    PoissonDistribution,
    StudentTDistribution,
    Values,
    WeibullDistribution,
    quantile_residuals,
    randomise,
)
from bayes_ss.families.score_driven.kernels import densities


class ObservationLaw(ABC):
    """A law at one value of its shape. Its size is its variance if located, or else its mean."""

    code: ClassVar[int]
    shape_argument: ClassVar[str | None] = None
    is_located: ClassVar[bool] = False
    support: ClassVar[str] = "finite numbers"

    def __init__(self, shape: float) -> None:
        self.shape = shape

    @staticmethod
    def refuses(y: Array) -> Array:
        """Where the data are outside the support."""
        return np.zeros(y.shape, bool)

    @abstractmethod
    def distribution(self, size: Values) -> Distribution:
        """That of an observation less its location."""

    def noise(self, rng: np.random.Generator, dimensions: tuple[int, int]) -> Array:
        """With variance one if the law is located, and otherwise with mean one."""
        return self.distribution(1.0).draw(rng, dimensions)

    def variance(self, size: float, size_squared: float) -> float:
        """The expected variance of an observation, given the first two moments of the size."""
        return size

    def score_variance(self, size: float, size_squared: float) -> float:
        """The same for the score that moves the location, or the mean under the identity link."""
        return self.variance(size, size_squared)

    def score_cumulants(self, weights: Array) -> Array:
        """``log E exp(weight * score)`` for the size's score; NaN if it depends on the size."""
        return np.where(weights == 0, 0.0, np.nan)

    def tails(self, y: Array, size: Array) -> tuple[Array, Array]:
        """The probabilities below and above each observation."""
        distribution = self.distribution(size)
        return distribution.cdf(y), distribution.survival(y)

    def residuals(self, y: Array, size: Array) -> Array:
        return quantile_residuals(*self.tails(y, size))


def _gamma_cumulants(weights: Array, shape: float) -> Array:
    """Of a gamma variable of mean one, less that mean."""
    exists = weights < shape
    usable = np.where(exists, weights, 0.0)
    return np.where(exists, -shape * np.log1p(-usable / shape) - weights, np.inf)


class NormalLaw(ObservationLaw):
    code = densities.NORMAL
    is_located = True

    def distribution(self, size: Values) -> Distribution:
        return NormalDistribution(0.0, np.sqrt(size))

    def score_cumulants(self, weights: Array) -> Array:
        return _gamma_cumulants(weights, 0.5)

    def residuals(self, y: Array, size: Array) -> Array:
        return y / np.sqrt(size)


class StudentTLaw(ObservationLaw):
    """Its scores are functions of ``z^2 / (nu - 2 + z^2)``, which is Beta(1/2, nu/2)."""

    code = densities.STUDENT_T
    shape_argument = "nu"
    is_located = True

    def distribution(self, size: Values) -> Distribution:
        return StudentTDistribution(0.0, np.sqrt(size * (1 - 2 / self.shape)), self.shape)

    def score_variance(self, size: float, size_squared: float) -> float:
        nu = self.shape
        return size * (nu - 2) / (nu + 1) * nu / (nu + 3)

    def score_cumulants(self, weights: Array) -> Array:
        from scipy.special import hyp1f1

        return np.log(hyp1f1(0.5, (self.shape + 1) / 2, weights * (self.shape + 1))) - weights


class PoissonLaw(ObservationLaw):
    code = densities.POISSON
    support = "whole numbers from 0 up"

    @staticmethod
    def refuses(y: Array) -> Array:
        return (y < 0) | (y % 1 > 0)

    def distribution(self, size: Values) -> PoissonDistribution:
        return PoissonDistribution(size)

    def noise(self, rng: np.random.Generator, dimensions: tuple[int, int]) -> Array:
        """Factors of the rate. The kernel draws each count, since the rate depends on the last."""
        return self.distribution(1.0).draw_rates(rng, dimensions)

    def tails(self, y: Array, size: Array) -> tuple[Array, Array]:
        """A count's own probability is split at random, which makes the tails uniform."""
        distribution = self.distribution(size)
        uniforms = np.random.default_rng(RESIDUAL_SEED).random(len(y))
        below = randomise(*distribution.cdf_limits(y), uniforms)
        above = randomise(distribution.survival(y - 1), distribution.survival(y), uniforms)
        return below, above


class NegativeBinomialLaw(PoissonLaw):
    code = densities.NEGATIVE_BINOMIAL
    shape_argument = "alpha"

    def distribution(self, size: Values) -> PoissonDistribution:
        return NegativeBinomialDistribution(size, self.shape)

    def variance(self, size: float, size_squared: float) -> float:
        return size + size_squared / self.shape


class GammaLaw(ObservationLaw):
    code = densities.GAMMA
    shape_argument: ClassVar[str | None] = "shape"
    support = "numbers above 0 (law='exponential' allows 0)"

    @staticmethod
    def refuses(y: Array) -> Array:
        return y <= 0

    def distribution(self, size: Values) -> Distribution:
        return GammaDistribution(size, self.shape)

    def variance(self, size: float, size_squared: float) -> float:
        return size_squared / self.shape

    def score_cumulants(self, weights: Array) -> Array:
        return _gamma_cumulants(weights, self.shape)


class ExponentialLaw(GammaLaw):
    """The gamma law at the shape of one that a law without a shape is given."""

    code = densities.EXPONENTIAL
    shape_argument = None
    support = "numbers from 0 up"

    @staticmethod
    def refuses(y: Array) -> Array:
        return y < 0

    def tails(self, y: Array, size: Array) -> tuple[Array, Array]:
        """A zero is below the clock's resolution, and would have an infinite residual."""
        least_so_far = np.minimum.accumulate(np.where(y > 0, y, np.inf))
        resolution = np.where(np.isfinite(least_so_far), least_so_far, size)
        return super().tails(np.where(y == 0, resolution / 2, y), size)


class WeibullLaw(GammaLaw):
    """Its score is a standard exponential variable, less one."""

    code = densities.WEIBULL

    def distribution(self, size: Values) -> Distribution:
        return WeibullDistribution(size, self.shape)

    def variance(self, size: float, size_squared: float) -> float:
        _, relative_variance = self.distribution(1.0).moments()
        return size_squared * float(relative_variance)

    def score_variance(self, size: float, size_squared: float) -> float:
        return size_squared

    def score_cumulants(self, weights: Array) -> Array:
        return _gamma_cumulants(weights, 1.0)


LAWS: dict[str, type[ObservationLaw]] = {
    "normal": NormalLaw,
    "student_t": StudentTLaw,
    "poisson": PoissonLaw,
    "negative_binomial": NegativeBinomialLaw,
    "exponential": ExponentialLaw,
    "gamma": GammaLaw,
    "weibull": WeibullLaw,
}
