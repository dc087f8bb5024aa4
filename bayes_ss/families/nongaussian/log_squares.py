"""What the forms of stochastic volatility share. ``nu`` is infinite for normal errors."""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.distributions import Distribution, NormalDistribution, StudentTDistribution
from bayes_ss.families.nongaussian.base import Observed


def log_squares_of(data: Observed) -> Array:
    """A zero is taken as rounded, or else the likelihood would have no bound.

    It gets the mean square of the values that are nearer to zero than to the smallest one seen.
    """
    sizes = np.abs(data.y)
    positive = sizes[: data.known][sizes[: data.known] > 0]
    smallest = positive.min() if len(positive) else 1.0
    return 2 * np.log(np.where(sizes == 0, smallest / np.sqrt(12), sizes))


def scale_constant(nu: float) -> tuple[float, float]:
    """The log density at zero of errors whose variance is one, and its derivative for ``nu``."""
    from scipy.special import betaln, digamma

    if np.isinf(nu):
        return -np.log(2 * np.pi) / 2, 0.0
    slope = (digamma((nu + 1) / 2) - digamma(nu / 2) - 1 / (nu - 2)) / 2
    return -betaln(nu / 2, 0.5) - np.log(nu - 2) / 2, slope


def scaled_errors(log_variance: Array, nu: float) -> Distribution:
    sd = np.exp(log_variance / 2)
    if np.isinf(nu):
        return NormalDistribution(0.0, sd)
    return StudentTDistribution(0.0, sd * np.sqrt(1 - 2 / nu), nu)
