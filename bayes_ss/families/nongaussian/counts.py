"""Laws for counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.nongaussian.base import LawComponent, Observed
from bayes_ss.families.nongaussian.family import LAW_FAMILY
from bayes_ss.families.nongaussian.kernels import densities
from bayes_ss.system.domains import POSITIVE, Domain, InversePower
from bayes_ss.system.parameters import Guess, Prior, Profile

_LARGEST_MEAN = 1e15  # NumPy draws no larger count; its relative noise is nothing by then


def _not_counts(y: Array) -> dict[str, Array]:
    return {"is negative": y < 0, "is not a whole number": y % 1 != 0}


def _draw_counts(rng: np.random.Generator, mean: Array) -> Array:
    small = mean < _LARGEST_MEAN
    return np.where(small, rng.poisson(np.where(small, mean, 0)), np.round(mean))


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

    ``exposure`` is a number, the name of a column of ``X``, or a Series that covers the forecast.
    """

    exposure: Any = 1

    default_name = "poisson"
    _code = densities.POISSON

    def _for_kernel(self, data: Observed) -> tuple[Any, Any]:
        size = np.maximum(data.y, 1)
        return np.log(data.size / size), size

    def _constant(self, data: Observed, phi: Array) -> tuple[Any, list[Any]]:
        from scipy.special import gammaln

        size = np.maximum(data.y, 1)
        return data.y * np.log(size) - size - gammaln(data.y + 1), []

    def _draw(self, rng: np.random.Generator, signal: Array, size: Array, phi: Array) -> Array:
        return _draw_counts(rng, size * np.exp(signal))

    def _cdf(self, y: Array, signal: Array, size: Array, phi: Array) -> tuple[Array, Array]:
        from scipy.special import gammaincc

        mean = size * np.exp(signal)
        return np.where(y > 0, gammaincc(y, mean), 0), gammaincc(y + 1, mean)

    def _moments(self, signal: Array, size: Array, phi: Array) -> tuple[Any, Any]:
        return size * np.exp(signal), size * np.exp(signal)


@dataclass(frozen=True, repr=False)
class NegativeBinomial(_Rate):
    """As ``Poisson``, with variance ``mean + mean**2 / alpha``."""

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

    def _for_kernel(self, data: Observed) -> tuple[Any, Any]:
        return np.log(data.size), 0.0

    def _constant(self, data: Observed, phi: Array) -> tuple[Any, list[Any]]:
        from scipy.special import betaln, digamma

        total = data.y + phi[0]
        return -betaln(data.y + 1, phi[0]) - np.log(total), [digamma(total) - digamma(phi[0])]

    def _draw(self, rng: np.random.Generator, signal: Array, size: Array, phi: Array) -> Array:
        return _draw_counts(
            rng, size * np.exp(signal) * rng.gamma(phi[0], 1 / phi[0], signal.shape)
        )

    def _cdf(self, y: Array, signal: Array, size: Array, phi: Array) -> tuple[Array, Array]:
        from scipy.special import betainc

        chance = phi[0] / (phi[0] + size * np.exp(signal))
        return np.where(y > 0, betainc(phi[0], y, chance), 0), betainc(phi[0], y + 1, chance)

    def _moments(self, signal: Array, size: Array, phi: Array) -> tuple[Any, Any]:
        mean = size * np.exp(signal)
        return mean, mean + mean**2 / phi[0]


def _chance(signal: Array) -> Array:
    return np.exp(-np.logaddexp(0, -signal))


@dataclass(frozen=True, repr=False)
class Binomial(LawComponent):
    """Successes in ``trials``, whose log odds are the signal. Results report their probability.

    ``trials`` is a number, the name of a column of ``X``, or a Series that covers the forecast.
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

    def _for_kernel(self, data: Observed) -> tuple[Any, Any]:
        return 0.0, data.size

    def _constant(self, data: Observed, phi: Array) -> tuple[Any, list[Any]]:
        from scipy.special import betaln, xlog1py, xlogy

        failures, share = data.size - data.y, data.y / np.maximum(data.size, 1)
        peak = xlogy(data.y, share) + xlog1py(failures, -share)
        return peak - betaln(data.y + 1, failures + 1) - np.log(data.size + 1), []

    def _draw(self, rng: np.random.Generator, signal: Array, size: Array, phi: Array) -> Array:
        known = ~np.isnan(signal + size)
        trials, chance = np.where(known, size, 0).astype(int), _chance(np.nan_to_num(signal))
        return np.where(known, rng.binomial(trials, chance), np.nan)

    def _cdf(self, y: Array, signal: Array, size: Array, phi: Array) -> tuple[Array, Array]:
        from scipy.special import betainc

        failure = _chance(-signal)
        below, at_most = betainc(size - y + 1, y, failure), betainc(size - y, y + 1, failure)
        return np.where(y > 0, below, 0), np.where(y < size, at_most, 1)

    def _moments(self, signal: Array, size: Array, phi: Array) -> tuple[Any, Any]:
        return size * _chance(signal), size * _chance(signal) * _chance(-signal)

    def _reported(self, signal: Array, size: Array, phi: Array) -> Array:
        return _chance(signal)
