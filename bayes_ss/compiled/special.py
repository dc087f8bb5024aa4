"""Special functions for log densities.

At huge counts or degrees of freedom the terms of a log density nearly cancel. Written with the
remainder of Stirling's formula and logarithms of ratios, the large parts cancel on paper instead.
"""

import math
from typing import Any

import numpy as np

from bayes_ss.compiled.jit import step

LOG_2PI = math.log(2 * math.pi)
HALF_LOG_2PI = 0.5 * LOG_2PI
_LARGE = 15.0  # from here on the series below are exact to rounding


@step
def stirling(z: float) -> float:
    """``lgamma(z)`` less Stirling's approximation to it."""
    if z < _LARGE:
        return math.lgamma(z) - (z - 0.5) * math.log(z) + z - HALF_LOG_2PI
    r = 1 / (z * z)
    return (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / z


@step
def stirling_slope(z: float) -> float:
    """The derivative of ``stirling``, which is ``digamma(z) - log(z) + 1 / (2 z)``."""
    shifted = z
    total = 0.0
    if 0 < z < _LARGE:
        while shifted < _LARGE:
            total -= 1 / shifted
            shifted += 1
        total += math.log(shifted / z) + 0.5 / z - 0.5 / shifted
    r = 1 / (shifted * shifted)
    return total - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))


@step
def log_ratio(ratio: float, excess: float) -> float:
    """``log(ratio)``, given also ``ratio - 1`` worked out without that subtraction."""
    return math.log1p(excess) if ratio > 0.5 else math.log(ratio)


@step
def softplus(x: Any) -> Any:
    """``log(1 + exp(x))`` without overflow. A complex ``x`` carries a derivative along."""
    return x + np.log1p(np.exp(-x)) if x.real > 0 else np.log1p(np.exp(x))
