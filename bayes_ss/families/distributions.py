"""The distributions of observations, which all families share: CDFs, draws and residuals.

A family's law says how its signal or state sets the parameters of one of these. Parameters may be
arrays, and broadcast against the values. Each tail has its own formula, since one less the other
would lose a small probability. SciPy is imported on demand, as it is slow to load.

A *quantile residual* (Dunn and Smyth, 1996) is the standard normal quantile of an observation's
place in its distribution. A count covers a range of places, of which one is picked at random.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from bayes_ss.aliases import Array

Values = Array | float
Size = tuple[int, ...]

_LARGEST_MEAN = 1e15  # NumPy draws no larger count; its relative noise is nothing by then
_SMALLEST_TAIL = float(np.finfo(float).tiny)
# Fixed, so that residuals repeat; unusual, so that it is not the seed of simulated data.
RESIDUAL_SEED = (1996, 5, 236)


def randomise(before: Array, after: Array, uniforms: Array) -> Array:
    """A probability between those just before and just after the jump of a CDF at a count."""
    return before + uniforms * (after - before)


def quantile_residuals(below: Array, above: Array, least: float = _SMALLEST_TAIL) -> Array:
    """From the nearer tail, so that an outlier keeps its digits. No tail counts under ``least``."""
    from scipy.special import ndtri

    return np.where(below < above, 1, -1) * ndtri(np.maximum(np.minimum(below, above), least))


class Distribution(ABC):
    @abstractmethod
    def cdf(self, y: Array) -> Array:
        """The probability of at most ``y``."""

    @abstractmethod
    def survival(self, y: Array) -> Array:
        """The probability of more than ``y``."""

    @abstractmethod
    def moments(self) -> tuple[Values, Values]:
        """The mean and the variance."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: Size) -> Array:
        """Independent values. The parameters must broadcast to ``size``."""

    def cdf_limits(self, y: Array) -> tuple[Array, Array]:
        """The probabilities of less than ``y``, and of at most ``y``."""
        at_most = self.cdf(y)
        return at_most, at_most

    def quantile(self, probability: float) -> Array:
        """The inverse of the CDF. Only the score-driven family asks for it."""
        raise NotImplementedError


@dataclass
class NormalDistribution(Distribution):
    mean: Values
    sd: Values

    def cdf(self, y: Array) -> Array:
        from scipy.special import ndtr

        return ndtr((y - self.mean) / self.sd)

    def survival(self, y: Array) -> Array:
        from scipy.special import ndtr

        return ndtr((self.mean - y) / self.sd)

    def moments(self) -> tuple[Values, Values]:
        return self.mean, self.sd**2

    def draw(self, rng: np.random.Generator, size: Size) -> Array:
        return self.mean + self.sd * rng.standard_normal(size)

    def quantile(self, probability: float) -> Array:
        from scipy import stats

        return stats.norm.ppf(probability, self.mean, self.sd)


@dataclass
class NormalMixtureDistribution(Distribution):
    """A normal law, whose sd is ``ratio`` times as large with this ``probability``."""

    mean: Values
    sd: float
    probability: float
    ratio: float

    def _standard_cdf(self, z: Array) -> Array:
        from scipy.special import ndtr

        return (1 - self.probability) * ndtr(z) + self.probability * ndtr(z / self.ratio)

    def cdf(self, y: Array) -> Array:
        return self._standard_cdf((y - self.mean) / self.sd)

    def survival(self, y: Array) -> Array:
        return self._standard_cdf((self.mean - y) / self.sd)

    def moments(self) -> tuple[Values, Values]:
        return self.mean, self.sd**2 * (1 - self.probability + self.probability * self.ratio**2)

    def draw(self, rng: np.random.Generator, size: Size) -> Array:
        is_wide = rng.random(size) < self.probability
        sds = self.sd * np.where(is_wide, self.ratio, 1)
        return self.mean + sds * rng.standard_normal(size)


@dataclass
class StudentTDistribution(Distribution):
    location: Values
    scale: Values
    nu: float

    def cdf(self, y: Array) -> Array:
        from scipy.special import stdtr

        return stdtr(self.nu, (y - self.location) / self.scale)

    def survival(self, y: Array) -> Array:
        from scipy.special import stdtr

        return stdtr(self.nu, (self.location - y) / self.scale)

    def moments(self) -> tuple[Values, Values]:
        variance = self.scale**2 * self.nu / (self.nu - 2) if self.nu > 2 else np.inf
        return self.location, variance

    def draw(self, rng: np.random.Generator, size: Size) -> Array:
        return self.location + self.scale * rng.standard_t(self.nu, size)

    def quantile(self, probability: float) -> Array:
        from scipy import stats

        return stats.t.ppf(probability, self.nu, self.location, self.scale)


@dataclass
class GammaDistribution(Distribution):
    mean: Values
    shape: Values

    def cdf(self, y: Array) -> Array:
        from scipy.special import gammainc

        return gammainc(self.shape, self.shape * y / self.mean)

    def survival(self, y: Array) -> Array:
        from scipy.special import gammaincc

        return gammaincc(self.shape, self.shape * y / self.mean)

    def moments(self) -> tuple[Values, Values]:
        return self.mean, self.mean**2 / self.shape

    def draw(self, rng: np.random.Generator, size: Size) -> Array:
        return self.mean * rng.gamma(self.shape, 1 / self.shape, size)

    def quantile(self, probability: float) -> Array:
        from scipy import stats

        return stats.gamma.ppf(probability, self.shape, 0, self.mean / self.shape)


@dataclass
class WeibullDistribution(Distribution):
    mean: Values
    shape: float

    @property
    def _standard_mean(self) -> float:
        """That of a Weibull variable whose scale is one."""
        return math.gamma(1 + 1 / self.shape)

    @property
    def _scale(self) -> Values:
        return self.mean / self._standard_mean

    def cdf(self, y: Array) -> Array:
        return -np.expm1(-((y / self._scale) ** self.shape))

    def survival(self, y: Array) -> Array:
        return np.exp(-((y / self._scale) ** self.shape))

    def moments(self) -> tuple[Values, Values]:
        relative_variance = math.gamma(1 + 2 / self.shape) / self._standard_mean**2 - 1
        return self.mean, self.mean**2 * relative_variance

    def draw(self, rng: np.random.Generator, size: Size) -> Array:
        return self.mean * rng.weibull(self.shape, size) / self._standard_mean

    def quantile(self, probability: float) -> Array:
        from scipy import stats

        return stats.weibull_min.ppf(probability, self.shape, 0, self._scale)


class CountDistribution(Distribution):
    """Of whole numbers. Its tails are also defined at -1, the step before the least count."""

    def cdf_limits(self, y: Array) -> tuple[Array, Array]:
        return self.cdf(y - 1), self.cdf(y)


@dataclass
class PoissonDistribution(CountDistribution):
    mean: Values

    def cdf(self, y: Array) -> Array:
        from scipy.special import gammaincc

        return np.where(y < 0, 0, gammaincc(y + 1, self.mean))

    def survival(self, y: Array) -> Array:
        from scipy.special import gammainc

        return np.where(y < 0, 1, gammainc(y + 1, self.mean))

    def moments(self) -> tuple[Values, Values]:
        return self.mean, self.mean

    def log_probability(self, y: Array) -> Array:
        from scipy.special import gammaln, xlogy

        return xlogy(y, self.mean) - self.mean - gammaln(y + 1)

    def draw_rates(self, rng: np.random.Generator, size: Size) -> Array:
        """The rates, given which the counts are Poisson."""
        return np.full(size, self.mean)

    def draw(self, rng: np.random.Generator, size: Size) -> Array:
        rates = self.draw_rates(rng, size)
        is_small = rates < _LARGEST_MEAN
        counts = rng.poisson(np.where(is_small, rates, 0))
        return np.where(is_small, counts, np.round(rates))

    def quantile(self, probability: float) -> Array:
        from scipy import stats

        return stats.poisson.ppf(probability, self.mean)


@dataclass
class NegativeBinomialDistribution(PoissonDistribution):
    """A Poisson count whose rate is gamma with shape ``alpha``."""

    alpha: Values

    @property
    def _success(self) -> Values:
        return self.alpha / (self.alpha + self.mean)

    def cdf(self, y: Array) -> Array:
        from scipy.special import betainc

        return np.where(y < 0, 0, betainc(self.alpha, y + 1, self._success))

    def survival(self, y: Array) -> Array:
        from scipy.special import betaincc

        return np.where(y < 0, 1, betaincc(self.alpha, y + 1, self._success))

    def moments(self) -> tuple[Values, Values]:
        return self.mean, self.mean + self.mean**2 / self.alpha

    def log_probability(self, y: Array) -> Array:
        from scipy.special import betaln, xlogy

        ways = -betaln(self.alpha, y + 1) - np.log(self.alpha + y)
        failures = xlogy(y, self.mean / (self.alpha + self.mean))
        return ways + failures - self.alpha * np.log1p(self.mean / self.alpha)

    def draw_rates(self, rng: np.random.Generator, size: Size) -> Array:
        return GammaDistribution(self.mean, self.alpha).draw(rng, size)

    def quantile(self, probability: float) -> Array:
        from scipy import stats

        return stats.nbinom.ppf(probability, self.alpha, self._success)


def logistic(log_odds: Array) -> Array:
    return np.exp(-np.logaddexp(0, -log_odds))


@dataclass
class BinomialDistribution(CountDistribution):
    trials: Array  # NaN where they are not known
    log_odds: Array

    def cdf(self, y: Array) -> Array:
        from scipy.special import betainc

        inside = betainc(self.trials - y, y + 1, logistic(-self.log_odds))
        return np.select([y < 0, y >= self.trials], [0, 1], inside)

    def survival(self, y: Array) -> Array:
        from scipy.special import betainc

        inside = betainc(y + 1, self.trials - y, logistic(self.log_odds))
        return np.select([y < 0, y >= self.trials], [1, 0], inside)

    def moments(self) -> tuple[Values, Values]:
        mean = self.trials * logistic(self.log_odds)
        return mean, mean * logistic(-self.log_odds)

    def draw(self, rng: np.random.Generator, size: Size) -> Array:
        is_known = ~np.isnan(self.log_odds + self.trials)
        trials = np.where(is_known, self.trials, 0).astype(int)
        successes = rng.binomial(trials, logistic(np.nan_to_num(self.log_odds)), size)
        return np.where(is_known, successes, np.nan)
