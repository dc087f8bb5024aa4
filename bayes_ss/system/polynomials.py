"""Lag polynomials of a time-invariant system. Coefficients run from ``L^0`` up."""

from functools import lru_cache

import numpy as np

from bayes_ss.aliases import Array


def characteristic(T: Array) -> Array:
    """``det(I - T L)``, from its values on the unit circle: multiplying out roots loses digits."""
    return _characteristic(np.asarray(T, float).tobytes(), len(T)).copy()


@lru_cache(maxsize=8)  # a model's fits to many series share their transition
def _characteristic(elements: bytes, states: int) -> Array:
    T = np.frombuffer(elements).reshape(states, states)
    size = len(T) + 1
    points = np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
    coefficients = np.fft.irfft(np.linalg.det(np.eye(len(T)) - points[:, None, None] * T), size)
    whole = np.round(coefficients)
    is_whole = np.abs(coefficients - whole) < 1e-13 * size
    return np.where(is_whole, whole, coefficients) + 0.0  # adding zero turns -0.0 into 0.0


def state_weights(z: Array, T: Array, polynomial: Array) -> Array:
    """Row ``j`` weighs the state noise of ``j`` steps ago in ``polynomial(L) z a``."""
    weights = np.zeros((len(polynomial), len(T)))
    for j in range(1, len(polynomial)):
        weights[j] = weights[j - 1] @ T + polynomial[j - 1] * z
    return weights


def autocovariances(left: Array, right: Array) -> Array:
    """For each lag ``k``, the sum over ``j`` of ``left[j] @ right[j + k]``."""
    positions = np.arange(len(left))
    lags = positions - positions[:, None]
    is_ahead = lags >= 0
    return np.bincount(lags[is_ahead], (left @ right.T)[is_ahead])
