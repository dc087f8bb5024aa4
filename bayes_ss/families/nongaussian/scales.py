"""Laws whose scale moves with the signal."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.base import optional_term
from bayes_ss.errors import DataError, ModelError, choice, warn
from bayes_ss.families.distributions import (
    Distribution,
    GammaDistribution,
    Values,
)
from bayes_ss.families.nongaussian.base import LawComponent, Observed
from bayes_ss.families.nongaussian.family import LAW_FAMILY, LEVERAGE
from bayes_ss.families.nongaussian.kernels import densities
from bayes_ss.families.nongaussian.log_squares import log_squares_of, scale_constant, scaled_errors
from bayes_ss.families.nongaussian.varying import FREEDOM, FREEDOM_GUESS, WITH_VARIANCE
from bayes_ss.system.context import Context
from bayes_ss.system.domains import POSITIVE, Domain, InversePower
from bayes_ss.system.parameters import Guess, Prior, Profile
from bayes_ss.system.values import ValueKind, is_zero, kind_of

_MEAN_LOG_SQUARE = -np.euler_gamma - np.log(2)  # of a standard normal
_MANY_ZEROS = 0.1
_CORRELATION = Domain(-1.0, 1.0, open_lower=True, open_upper=True)
_ESTIMATED_CORRELATION = Domain(-0.99, 0.99)  # the grid grows without bound towards one
_LEVERAGE_GUESS = Guess(
    Prior("Beta", {"alpha": 2.0, "beta": 2.0}, "Beta(2, 2) within 0.99 of 0"), [-0.3]
)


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


@dataclass(frozen=True, repr=False)
class StochasticVolatility(LawComponent):
    """Data of mean zero, whose log variance is the signal. Results report their sd.

    The usual model is ``bs.ARIMA((1, 0, 0), mean=True) + bs.StochasticVolatility()``.

    Parameters
    ----------
    law : {"normal", "student_t"}, default "normal"
        Of the errors, whose variance is one under either.
    nu : number, prior or PyMC expression, optional
        The degrees of freedom, above 2, under ``law="student_t"``. By default they are estimated.
    leverage : None, number, prior or PyMC expression, default 0
        The correlation of each error with the next shock to the log variance, which must then be
        an AR(1). None estimates it. For shares it is negative: a fall raises the volatility.
    """

    law: str = "normal"
    _: KW_ONLY
    nu: Any = None
    leverage: Any = 0

    default_name = "volatility"
    _family = LAW_FAMILY
    _is_exponential = True
    _code = densities.GAMMA  # a squared normal is a gamma of shape one half
    _fixed_parameters = (0.5,)
    _has_quasi_likelihood = True

    def __post_init__(self) -> None:
        choice(self.law, "law", ["normal", "student_t"])
        if self.law == "student_t":
            self._set("_code", densities.STUDENT_SCALE)
        elif self.nu is not None:
            raise ModelError("law='normal' has no nu. Drop it, or choose law='student_t'.")
        self._set("leverage", optional_term(self.leverage, "leverage", "StochasticVolatility"))
        if not is_zero(self.leverage):
            self._set("_family", LEVERAGE)
        super().__post_init__()

    @property
    def domains(self) -> dict[str, Domain]:  # type: ignore[override]
        tails = {"nu": WITH_VARIANCE} if self.law == "student_t" else {}
        return tails if is_zero(self.leverage) else tails | {"leverage": _CORRELATION}

    def _domain(self, argument: str) -> Domain:
        if argument == "nu":
            return FREEDOM
        return _CORRELATION if kind_of(self.leverage) is ValueKind.FIXED else _ESTIMATED_CORRELATION

    def _guess(self, argument: str, data: Profile) -> Guess:
        return FREEDOM_GUESS if argument == "nu" else _LEVERAGE_GUESS

    def _nu(self, phi: Array) -> float:
        return phi[0] if self.law == "student_t" else np.inf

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
        return log_squares_of(data) - _MEAN_LOG_SQUARE

    def _for_kernel(self, data: Observed) -> tuple[Values, Values]:
        return -log_squares_of(data), 0.0

    def _constant(self, data: Observed, phi: Array) -> tuple[Any, list[Any]]:
        constant, slope = scale_constant(self._nu(phi))
        if self.law == "student_t":
            return constant - log_squares_of(data) / 2, [slope]
        return constant - (log_squares_of(data) + 1) / 2, []

    def _distribution(self, signal: Array, size: Array, phi: Array) -> Distribution:
        return scaled_errors(signal, self._nu(phi))

    def _reported(self, signal: Array, size: Array, phi: Array) -> Array:
        return np.exp(signal / 2)
