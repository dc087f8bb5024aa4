"""The ARIMA process that a time-invariant model of one series is equivalent to.

With ``c(L) = det(I - T L)``, the series ``c(L) y`` is a finite moving average of the
disturbances. The non-stationary states give the differencing factor of ``c``, and the
stationary ones its autoregressive factor.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError, whole_number
from bayes_ss.kalman.system import STATIONARY
from bayes_ss.system.polynomials import autocovariances, characteristic, state_weights


def constant_system(
    matrices: Mapping[str, Array], purpose: str
) -> tuple[Array, Array, Array, Array]:
    """``Z``, ``T``, ``Q`` and ``H``, if none changes over time."""
    if any((matrices[name] != matrices[name][0]).any() for name in "ZTQH"):
        raise ModelError(f"{purpose} needs a model whose matrices do not change over time.")
    return matrices["Z"][0], matrices["T"][0], matrices["Q"][0], matrices["H"][0]


def _trimmed(values: Array) -> Array:
    return values[
        : 1 + np.flatnonzero(np.abs(values) > 1e-14 * np.abs(values).max()).max(initial=0)
    ]


@dataclass(frozen=True, eq=False)
class ReducedForm:
    """``(1 - ar[0] L - ...) differencing(L) y = (1 + ma[0] L + ...) noise``"""

    differencing: Array  # coefficients from L^0 up
    ar: Array
    _gamma: Array  # autocovariances of the moving average

    @classmethod
    def of(
        cls, matrices: Mapping[str, Array], start: Array, purpose: str = "A reduced form"
    ) -> "ReducedForm":
        Z, T, Q, H = constant_system(matrices, purpose)
        if len(Z) > 1:
            raise ModelError(f"{purpose} needs a model of one series.")
        steady = start == STATIONARY
        differencing, ar = (characteristic(T[np.ix_(mask, mask)]) for mask in (~steady, steady))
        whole = np.convolve(differencing, ar)
        weights = state_weights(Z[0], T, whole)
        gamma = autocovariances(weights @ Q, weights) + H[0, 0] * autocovariances(
            whole[:, None], whole[:, None]
        )
        return cls(_trimmed(differencing), -_trimmed(ar)[1:], _trimmed(gamma))

    @cached_property
    def _factor(self) -> Array:
        """``sigma * (1, ma)``, by Wilson's Newton iteration, which stays invertible."""
        gamma = self._gamma
        if gamma[0] == 0:
            return np.zeros(1)
        size, factor = len(gamma), np.sqrt(gamma[0]) * np.eye(len(gamma))[0]
        lag, position = np.indices((size, size))
        best = np.inf, factor
        for _ in range(200):
            padded = np.append(factor, np.zeros(size))
            jacobian = padded[position + lag] + padded[position - lag]
            error = gamma - jacobian @ factor / 2
            best = min(best, (np.abs(error).max(), factor), key=lambda pair: pair[0])
            if best[0] < 1e-15 * gamma[0]:
                break
            factor = factor + np.linalg.lstsq(jacobian, error)[0]
        return best[1]

    @property
    def ma(self) -> Array:
        return self._factor[1:] / self._factor[0]

    @property
    def sigma(self) -> float:
        """The sd of the noise, which is that of the one-step error in the steady state."""
        return float(self._factor[0])

    def autocovariances(self, lags: int) -> Array:
        """Of the differenced series, from lag 0 to ``lags``."""
        lags, order, width = whole_number(lags, "lags", 0), len(self.ar), len(self._gamma) - 1
        equations = np.eye(order + 1)  # Yule and Walker's, for the autoregression with unit noise
        for j, value in enumerate(self.ar, 1):
            equations[np.arange(order + 1), np.abs(np.arange(order + 1) - j)] -= value
        pure = np.append(np.linalg.solve(equations, np.eye(order + 1)[0]), np.zeros(lags + width))
        for lag in range(order + 1, len(pure)):
            pure[lag] = self.ar @ pure[lag - order : lag][::-1]
        offsets = np.arange(-width, width + 1)
        return pure[np.abs(np.arange(lags + 1)[:, None] + offsets)] @ self._gamma[np.abs(offsets)]

    def spectrum(self, frequencies: Any, *, differenced: bool = True) -> Array:
        """The spectral density at frequencies in radians per step.

        Over (-pi, pi) it integrates to the variance of the differenced series. With
        ``differenced=False`` it is the pseudo-spectrum of the series, infinite at its unit roots.
        """
        lag = np.exp(-1j * np.asarray(frequencies, float))
        density = np.maximum(2 * np.polyval(self._gamma[::-1], lag).real - self._gamma[0], 0)
        density = density / np.abs(np.polyval(np.append(-self.ar[::-1], 1), lag)) ** 2 / (2 * np.pi)
        with np.errstate(divide="ignore", invalid="ignore"):
            return (
                density
                if differenced
                else density / np.abs(np.polyval(self.differencing[::-1], lag)) ** 2
            )

    def __repr__(self) -> str:
        shown = {"differencing": self.differencing, "ar": self.ar, "ma": self.ma}
        listed = ", ".join(
            f"{name}={np.round(values, 4).tolist()}" for name, values in shown.items()
        )
        return f"ReducedForm({listed}, sigma={self.sigma:.5g})"
