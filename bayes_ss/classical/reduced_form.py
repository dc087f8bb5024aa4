"""The ARIMA process that a time-invariant model of one series is equivalent to.

With ``c(L) = det(I - T L)``, the series ``c(L) y`` is a finite moving average of the
disturbances. The non-stationary states give the differencing factor of ``c``, and the
stationary ones its autoregressive factor.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.steady_state import constant_system, riccati
from bayes_ss.data.reach import require_few_steps
from bayes_ss.errors import ModelError, whole_number
from bayes_ss.kalman.system import STATIONARY
from bayes_ss.storage.files import Saveable
from bayes_ss.system.polynomials import autocovariances, characteristic, state_weights


def _trimmed(values: Array) -> Array:
    """Without the zeros at the end, though with one value at least."""
    is_nonzero = np.abs(values) > 1e-13 * np.abs(values).max()
    return values[: 1 + np.flatnonzero(is_nonzero).max(initial=0)]


class ReducedForm(Saveable):
    """The ARIMA process that a model is equivalent to.

    It is ``(1 - ar[0] L - ...) differencing(L) y = (1 + ma[0] L + ...) noise``.

    Attributes
    ----------
    differencing : ndarray
        The coefficients of the differencing polynomial, from ``L^0`` up.
    ar : ndarray
        The autoregressive coefficients, from lag one up.
    """

    def __init__(
        self, matrices: Mapping[str, Array], start: Array, purpose: str = "A reduced form"
    ) -> None:
        self._system = constant_system(matrices, purpose)
        Z, T, _, _ = self._system
        if len(Z) > 1:
            raise ModelError(f"{purpose} needs a model of one series.")
        self._start = start
        self._blocks = [
            T[np.ix_(mask, mask)] for mask in (start != STATIONARY, start == STATIONARY)
        ]
        self._factors = [characteristic(block) for block in self._blocks]
        self.differencing = _trimmed(self._factors[0])
        self.ar = -_trimmed(self._factors[1])[1:]

    def _to_store(self) -> dict[str, Any]:
        matrices = {name: matrix[None] for name, matrix in zip("ZTQH", self._system, strict=True)}
        return {"matrices": matrices, "start": self._start}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Self:
        return cls(**state)

    @cached_property
    def _gamma(self) -> Array:
        """The autocovariances of the moving average."""
        Z, T, Q, H = self._system
        whole = np.convolve(self._factors[0], self._factors[1])
        weights = state_weights(Z[0], T, whole)
        white = autocovariances(whole[:, None], whole[:, None])
        return _trimmed(autocovariances(weights @ Q, weights) + H[0, 0] * white)

    @cached_property
    def _innovations_form(self) -> tuple[Array, float]:
        """The steady filter turns the series into its noise, so its transition has the MA roots."""
        Z, T, _, H = self._system
        P = riccati(*self._system)
        F = (Z @ P @ Z.T + H)[0, 0]
        if F <= 0:
            return np.zeros(0), 0.0
        return _trimmed(characteristic(T - T @ P @ Z.T @ Z / F))[1:], float(np.sqrt(F))

    @property
    def ma(self) -> Array:
        """The coefficients of the moving average, from lag one up."""
        return self._innovations_form[0].copy()

    @property
    def sigma(self) -> float:
        """The sd of the noise, which is that of the one-step error in the steady state."""
        return self._innovations_form[1]

    def autocovariances(self, lags: int) -> Array:
        """The autocovariances of the differenced series.

        Parameters
        ----------
        lags : int
            The longest lag.

        Returns
        -------
        ndarray
            From lag 0 to ``lags``.
        """
        lags = whole_number(lags, "lags", 0)
        order = len(self.ar)
        width = len(self._gamma) - 1
        require_few_steps(lags, "lags")
        equations = np.eye(order + 1)  # Yule and Walker's, for the autoregression with unit noise
        for j, value in enumerate(self.ar, 1):
            equations[np.arange(order + 1), np.abs(np.arange(order + 1) - j)] -= value
        pure = np.append(np.linalg.solve(equations, np.eye(order + 1)[0]), np.zeros(lags + width))
        for lag in range(order + 1, len(pure)):
            pure[lag] = self.ar @ pure[lag - order : lag][::-1]
        offsets = np.arange(-width, width + 1)
        return pure[np.abs(np.arange(lags + 1)[:, None] + offsets)] @ self._gamma[np.abs(offsets)]

    def spectrum(self, frequencies: Any, *, differenced: bool = True) -> Array:
        """The spectral density. Over (-pi, pi) it integrates to the differenced series' variance.

        Parameters
        ----------
        frequencies : float or array-like
            In radians per step.
        differenced : bool, default True
            False gives the pseudo-spectrum of the series itself, which is vast at its unit roots.

        Returns
        -------
        float or ndarray
            The density, in the shape of ``frequencies``.
        """
        from scipy.linalg import schur

        # Through the states: polynomials with clustered roots would lose every digit.
        Z, T, Q, H = self._system
        angles = np.asarray(frequencies, float)
        triangle, basis = schur(T, "complex") if len(T) else (T, T)
        roots = np.linalg.eigvals(self._blocks[0])
        points = np.exp(1j * angles.ravel())
        on_root = (np.abs(points[:, None] - triangle.diagonal()) < 1e-9).any(axis=1)
        points = np.where(on_root, points * np.exp(1e-7j), points)
        response = np.zeros((len(points), len(T)), complex)
        loading = Z[0] @ basis
        for j in range(len(T)):
            numerator = loading[j] + response[:, :j] @ triangle[:j, j]
            response[:, j] = numerator / (points - triangle[j, j])
        response = response @ basis.conj().T
        density = (((response @ Q) * response.conj()).sum(axis=1).real + H[0, 0]) / (2 * np.pi)
        if differenced:
            density *= np.prod(np.abs(points[:, None] - roots) ** 2, axis=1)
        return density.reshape(angles.shape)[()]

    def __repr__(self) -> str:
        shown = {"differencing": self.differencing, "ar": self.ar, "ma": self.ma}
        listed = ", ".join(
            f"{name}={np.round(values, 4).tolist()}" for name, values in shown.items()
        )
        return f"ReducedForm({listed}, sigma={self.sigma:.5g})"
