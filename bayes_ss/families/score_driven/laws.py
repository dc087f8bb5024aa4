"""What is known of each observation law outside the kernels. SciPy is imported on demand."""

import math
from typing import Any, ClassVar

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.score_driven.kernels import densities

# Fixed, so that residuals repeat; unusual, so that it is not the seed of simulated data.
_RESIDUAL_SEED = (1996, 5, 236)


class ObservationLaw:
    """A law at one value of its shape. Its size is its variance if located, or else its mean."""

    code: ClassVar[int]
    shape_argument: ClassVar[str | None] = None
    is_located: ClassVar[bool] = False
    support: ClassVar[str] = "finite numbers"

    def __init__(self, shape: float) -> None:
        self.shape = shape

    @staticmethod
    def refuses(y: Array) -> Array:
        return np.zeros(y.shape, bool)

    def noise(self, rng: np.random.Generator, size: tuple[int, int]) -> Array:
        """With variance one if the law is located, and otherwise with mean one."""
        raise NotImplementedError

    def distribution(self, size: Any) -> Any:
        """SciPy's, of an observation less its location."""
        raise NotImplementedError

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
        law = self.distribution(size)
        return law.cdf(y), law.sf(y)

    def residuals(self, y: Array, size: Array) -> Array:
        """Normal quantiles, from the nearer tail so that an outlier keeps its digits."""
        from scipy.special import ndtri

        below, above = np.maximum(self.tails(y, size), np.finfo(float).tiny)
        return np.where(below < above, ndtri(below), -ndtri(above))


def _gamma_cumulants(weights: Array, shape: float) -> Array:
    """Of a gamma variable of mean one, less that mean."""
    exists = weights < shape
    return np.where(exists, -shape * np.log1p(-weights * exists / shape) - weights, np.inf)


class NormalLaw(ObservationLaw):
    code, is_located = densities.NORMAL, True

    def noise(self, rng: np.random.Generator, size: tuple[int, int]) -> Array:
        return rng.standard_normal(size)

    def distribution(self, size: Any) -> Any:
        from scipy import stats

        return stats.norm(0, np.sqrt(size))

    def score_cumulants(self, weights: Array) -> Array:
        return _gamma_cumulants(weights, 0.5)

    def residuals(self, y: Array, size: Array) -> Array:
        return y / np.sqrt(size)


class StudentTLaw(ObservationLaw):
    """Its scores are functions of ``z^2 / (nu - 2 + z^2)``, which is Beta(1/2, nu/2)."""

    code, shape_argument, is_located = densities.STUDENT_T, "nu", True

    def noise(self, rng: np.random.Generator, size: tuple[int, int]) -> Array:
        return rng.standard_t(self.shape, size) * np.sqrt(1 - 2 / self.shape)

    def distribution(self, size: Any) -> Any:
        from scipy import stats

        return stats.t(self.shape, 0, np.sqrt(size * (1 - 2 / self.shape)))

    def score_variance(self, size: float, size_squared: float) -> float:
        nu = self.shape
        return size * (nu - 2) / (nu + 1) * nu / (nu + 3)

    def score_cumulants(self, weights: Array) -> Array:
        from scipy.special import hyp1f1

        return np.log(hyp1f1(0.5, (self.shape + 1) / 2, weights * (self.shape + 1))) - weights


class PoissonLaw(ObservationLaw):
    code, support = densities.POISSON, "whole numbers from 0 up"

    @staticmethod
    def refuses(y: Array) -> Array:
        return (y < 0) | (y % 1 > 0)

    def noise(self, rng: np.random.Generator, size: tuple[int, int]) -> Array:
        return np.ones(size)

    def distribution(self, size: Any) -> Any:
        from scipy import stats

        return stats.poisson(size)

    def tails(self, y: Array, size: Array) -> tuple[Array, Array]:
        """A count's own probability is split at random, which makes the tails uniform."""
        law = self.distribution(size)
        share, own = np.random.default_rng(_RESIDUAL_SEED).random(len(y)), law.pmf(y)
        return law.cdf(y - 1) + share * own, law.sf(y) + (1 - share) * own


class NegativeBinomialLaw(PoissonLaw):
    code, shape_argument = densities.NEGATIVE_BINOMIAL, "alpha"

    def noise(self, rng: np.random.Generator, size: tuple[int, int]) -> Array:
        return rng.gamma(self.shape, 1 / self.shape, size)

    def distribution(self, size: Any) -> Any:
        from scipy import stats

        return stats.nbinom(self.shape, self.shape / (self.shape + size))

    def variance(self, size: float, size_squared: float) -> float:
        return size + size_squared / self.shape


class GammaLaw(ObservationLaw):
    code = densities.GAMMA
    shape_argument: ClassVar[str | None] = "shape"
    support = "numbers above 0 (law='exponential' allows 0)"

    @staticmethod
    def refuses(y: Array) -> Array:
        return y <= 0

    def noise(self, rng: np.random.Generator, size: tuple[int, int]) -> Array:
        return rng.gamma(self.shape, 1 / self.shape, size)

    def distribution(self, size: Any) -> Any:
        from scipy import stats

        return stats.gamma(self.shape, 0, size / self.shape)

    def variance(self, size: float, size_squared: float) -> float:
        return size_squared / self.shape

    def score_cumulants(self, weights: Array) -> Array:
        return _gamma_cumulants(weights, self.shape)


class ExponentialLaw(GammaLaw):
    """The gamma law at the shape of one that a law without a shape is given."""

    code, shape_argument, support = densities.EXPONENTIAL, None, "numbers from 0 up"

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

    @property
    def _mean(self) -> float:
        return math.gamma(1 + 1 / self.shape)

    def noise(self, rng: np.random.Generator, size: tuple[int, int]) -> Array:
        return rng.weibull(self.shape, size) / self._mean

    def distribution(self, size: Any) -> Any:
        from scipy import stats

        return stats.weibull_min(self.shape, 0, size / self._mean)

    def variance(self, size: float, size_squared: float) -> float:
        return size_squared * (math.gamma(1 + 2 / self.shape) / self._mean**2 - 1)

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
