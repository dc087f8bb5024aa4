"""Laws whose scale moves with the signal."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import DataError, warn
from bayes_ss.families.distributions import (
    Distribution,
    GammaDistribution,
    NormalDistribution,
    Values,
)
from bayes_ss.families.nongaussian.base import LawComponent, Observed
from bayes_ss.families.nongaussian.family import LAW_FAMILY
from bayes_ss.families.nongaussian.kernels import densities
from bayes_ss.system.context import Context
from bayes_ss.system.domains import POSITIVE, Domain, InversePower
from bayes_ss.system.parameters import Guess, Prior, Profile

_MEAN_LOG_SQUARE = -np.euler_gamma - np.log(2)  # of a standard normal
_MANY_ZEROS = 0.1


@dataclass(frozen=True, repr=False)
class Gamma(LawComponent):
    """Positive data with mean ``exp(signal)`` and variance ``mean**2 / shape``.

    Parameters
    ----------
    shape : number, prior or PyMC expression, optional
        The gamma law's shape; at 1 the data are exponential. By default it is estimated.
    """

    shape: Any = None

    default_name = "gamma"
    domains = {"shape": POSITIVE}
    _family = LAW_FAMILY
    _is_exponential = True
    _code = densities.GAMMA

    def _domain(self, argument: str) -> Domain:
        return InversePower(1e-5, power=2)

    def _guess(self, argument: str, data: Profile) -> Guess:
        text = f"1 / sqrt(shape) ~ HalfNormal(sigma={np.median(data.step):.3g})"
        prior = Prior("HalfNormal", {"sigma": data.step}, text)
        return Guess(prior, [0.6 * data.step, 0.1 * data.step], data.step)

    def _faults(self, data: Observed) -> dict[str, Array]:
        return {"is zero or negative": data.y <= 0}

    def _working(self, data: Observed) -> Array:
        return np.log(data.y)

    def _for_kernel(self, data: Observed) -> tuple[Values, Values]:
        return -np.log(data.y), 0.0

    def _constant(self, data: Observed, phi: Array) -> tuple[Any, list[Any]]:
        from scipy.special import digamma, gammaln

        a = phi[0]
        if a > 1000:  # Stirling's series, since the exact terms cancel
            value = np.log(a / (2 * np.pi)) / 2 - 1 / (12 * a)
            slope = (0.5 + 1 / (12 * a)) / a
        else:
            value = a * np.log(a) - a - gammaln(a)
            slope = np.log(a) - digamma(a)
        return value - np.log(data.y), [slope]

    def _distribution(self, signal: Array, size: Array, phi: Array) -> Distribution:
        return GammaDistribution(np.exp(signal), phi[0])


def _log_squares(data: Observed) -> Array:
    """A zero is taken as rounded, or else the likelihood would have no bound.

    It gets the mean square of the values that are nearer to zero than to the smallest one seen.
    """
    sizes = np.abs(data.y)
    positive = sizes[: data.known][sizes[: data.known] > 0]
    smallest = positive.min() if len(positive) else 1.0
    return 2 * np.log(np.where(sizes == 0, smallest / np.sqrt(12), sizes))


@dataclass(frozen=True, repr=False)
class StochasticVolatility(LawComponent):
    """Normal data of mean zero, whose log variance is the signal. Results report their sd.

    The usual model is ``bs.ARIMA((1, 0, 0), mean=True) + bs.StochasticVolatility()``.
    """

    default_name = "volatility"
    _family = LAW_FAMILY
    _is_exponential = True
    _code = densities.GAMMA  # a squared normal is a gamma of shape one half
    _fixed_parameters = (0.5,)
    _has_quasi_likelihood = True

    def check(self, context: Context) -> None:
        for name, (y, _, _) in zip(context.series, self._observed(context), strict=True):
            seen = y[~np.isnan(y)]
            if not len(seen):
                continue
            zeros = np.mean(seen == 0)
            if zeros >= 0.5:
                raise DataError(
                    f"{zeros:.0%} of '{name}' is exactly zero, which a normal law cannot give. "
                    "Set the dates without trading to NaN, or use longer steps."
                )
            if zeros > _MANY_ZEROS:
                warn(
                    f"{zeros:.0%} of '{name}' is exactly zero, which will pass for swings in "
                    "volatility. Set the dates without trading to NaN."
                )
            if abs(np.mean(seen)) > 0.5 * np.std(seen) and len(seen) > 50:
                warn(
                    f"StochasticVolatility takes the mean of '{name}' to be zero, but it is "
                    f"{np.mean(seen):.3g}. Pass returns, less their mean."
                )

    def _working(self, data: Observed) -> Array:
        return _log_squares(data) - _MEAN_LOG_SQUARE

    def _for_kernel(self, data: Observed) -> tuple[Values, Values]:
        return -_log_squares(data), 0.0

    def _constant(self, data: Observed, phi: Array) -> tuple[Any, list[Any]]:
        return -(_log_squares(data) + 1 + np.log(2 * np.pi)) / 2, []

    def _distribution(self, signal: Array, size: Array, phi: Array) -> Distribution:
        return NormalDistribution(0.0, np.exp(signal / 2))

    def _reported(self, signal: Array, size: Array, phi: Array) -> Array:
        return np.exp(signal / 2)
