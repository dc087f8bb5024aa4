"""Laws for counts, whose log mean or log odds are the signal."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.distributions import (
    BinomialDistribution,
    Distribution,
    NegativeBinomialDistribution,
    PoissonDistribution,
    Values,
    logistic,
)
from bayes_ss.families.nongaussian.base import LawComponent, Observed
from bayes_ss.families.nongaussian.family import LAW_FAMILY
from bayes_ss.families.nongaussian.kernels import densities
from bayes_ss.system.domains import POSITIVE, Domain, InversePower
from bayes_ss.system.parameters import Guess, Prior, Profile


def _not_counts(y: Array) -> dict[str, Array]:
    return {"is negative": y < 0, "is not a whole number": y % 1 != 0}


@dataclass(frozen=True, repr=False)
class _Rate(LawComponent):
    _family = LAW_FAMILY
    _is_exponential = True
    _size_argument = "exposure"

    def _faults(self, data: Observed) -> dict[str, Array]:
        return _not_counts(data.y) | {"has no positive exposure": ~(data.size > 0)}

    def _working(self, data: Observed) -> Array:
        return np.log((data.y + 0.5) / data.size)


@dataclass(frozen=True, repr=False)
class Poisson(_Rate):
    """Counts with mean ``exposure * exp(signal)``.

    Parameters
    ----------
    exposure : float, str, array or Series, default 1
        Multiplies the mean: a number, the name of a column of ``X``, or values that also cover
        the forecast.

    Examples
    --------
    >>> deaths = bs.datasets.load("seatbelts")["drivers"] // 150
    >>> fit = (bs.LocalLevel() + bs.Poisson()).fit(deaths)
    >>> list(fit.components())
    ['level', 'poisson']
    """

    exposure: Any = 1

    default_name = "poisson"
    _code = densities.POISSON

    def _for_kernel(self, data: Observed) -> tuple[Values, Values]:
        size = np.maximum(data.y, 1)
        return np.log(data.size / size), size

    def _constant(self, data: Observed, phi: Array) -> tuple[Any, list[Any]]:
        from scipy.special import gammaln

        size = np.maximum(data.y, 1)
        return data.y * np.log(size) - size - gammaln(data.y + 1), []

    def _distribution(self, signal: Array, size: Array, phi: Array) -> Distribution:
        return PoissonDistribution(size * np.exp(signal))


def _log_probability_at_mean(y: Array, alpha: float) -> Array:
    """Of large negative binomial counts, by Stirling's formula, so that nothing large cancels."""
    if alpha < densities.LARGE_COUNT:
        for_alpha = alpha * math.log(alpha) - alpha - math.lgamma(alpha)
    else:
        for_alpha = math.log(alpha / (2 * math.pi)) / 2 - 1 / (12 * alpha)
    total = y + alpha
    return for_alpha - np.log(y * total) / 2 + (1 / total - 1 / y) / 12


@dataclass(frozen=True, repr=False)
class NegativeBinomial(_Rate):
    """Counts with mean ``exposure * exp(signal)`` and variance ``mean + mean**2 / alpha``.

    Parameters
    ----------
    alpha : number, prior or PyMC expression, optional
        The larger it is, the nearer the counts are to Poisson. By default it is estimated.
    exposure : float, str, array or Series, default 1
        Multiplies the mean: a number, the name of a column of ``X``, or values that also cover
        the forecast.
    """

    alpha: Any = None
    exposure: Any = 1

    default_name = "negative_binomial"
    domains = {"alpha": POSITIVE}
    _code = densities.NEGATIVE_BINOMIAL

    def _domain(self, argument: str) -> Domain:
        return InversePower(1e-4, power=2)

    def _guess(self, argument: str, data: Profile) -> Guess:
        prior = Prior("HalfNormal", {"sigma": 1.0}, "1 / sqrt(alpha) ~ HalfNormal(sigma=1)")
        return Guess(prior, [0.5 * data.step, 0.05 * data.step], data.step)

    def _for_kernel(self, data: Observed) -> tuple[Values, Values]:
        return np.log(data.size), 0.0

    def _constant(self, data: Observed, phi: Array) -> tuple[Any, list[Any]]:
        from scipy.special import betaln, digamma

        alpha = phi[0]
        total = data.y + alpha
        value = -betaln(data.y + 1, alpha) - np.log(total)
        slope = digamma(total) - digamma(alpha)
        is_large = data.y >= densities.LARGE_COUNT
        if is_large.any():
            value[is_large] = _log_probability_at_mean(data.y[is_large], alpha)
            slope[is_large] -= np.log1p(data.y[is_large] / alpha)
        return value, [slope]

    def _distribution(self, signal: Array, size: Array, phi: Array) -> Distribution:
        return NegativeBinomialDistribution(size * np.exp(signal), phi[0])


@dataclass(frozen=True, repr=False)
class Binomial(LawComponent):
    """Successes in ``trials``, whose log odds are the signal. Results report their probability.

    Parameters
    ----------
    trials : int, str, array or Series, default 1
        A number, the name of a column of ``X``, or values that also cover the forecast.
    """

    trials: Any = 1

    default_name = "binomial"
    _family = LAW_FAMILY
    _code = densities.BINOMIAL
    _size_argument = "trials"

    def _faults(self, data: Observed) -> dict[str, Array]:
        return _not_counts(data.y) | {
            "has no positive whole number of trials": ~(data.size > 0) | (data.size % 1 != 0),
            "exceeds its trials": data.y > data.size,
        }

    def _working(self, data: Observed) -> Array:
        return np.log((data.y + 0.5) / (data.size - data.y + 0.5))

    def _for_kernel(self, data: Observed) -> tuple[Values, Values]:
        return 0.0, data.size

    def _constant(self, data: Observed, phi: Array) -> tuple[Any, list[Any]]:
        from scipy.special import betaln, xlog1py, xlogy

        failures = data.size - data.y
        share = data.y / np.maximum(data.size, 1)
        peak = xlogy(data.y, share) + xlog1py(failures, -share)
        return peak - betaln(data.y + 1, failures + 1) - np.log(data.size + 1), []

    def _distribution(self, signal: Array, size: Array, phi: Array) -> Distribution:
        return BinomialDistribution(size, signal)

    def _reported(self, signal: Array, size: Array, phi: Array) -> Array:
        return logistic(signal)
