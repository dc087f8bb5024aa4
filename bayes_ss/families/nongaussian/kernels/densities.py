"""Each law's log density as a function of the signal, less the terms that do not involve it.

They are written near their peaks, so that counts in the millions lose no digits.
"""

from typing import Any, NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import step
from bayes_ss.compiled.special import softplus

# The order matters. Laws up to BINOMIAL are discrete, and those before STUDENT are log-concave.
# From NORMAL on the error is additive, and the first parameter is its scale.
POISSON, NEGATIVE_BINOMIAL, BINOMIAL, GAMMA, STUDENT_SCALE, NORMAL, STUDENT, MIXTURE = range(8)
PARAMETER_COUNTS = (0, 1, 0, 1, 1, 1, 2, 3)  # by code
MOST_PARAMETERS = max(PARAMETER_COUNTS)
LARGE_COUNT = 1e4  # from here on a negative binomial is taken less its peak, which costs more
_ROUNDING = 0.02  # of a negative curvature up to zero, as a share of the peak's


class Data(NamedTuple):
    """Arrays of (steps, series), after ``codes``."""

    codes: Array  # of each series' law
    y: Array  # NaN where missing
    shift: Array  # what the law adds to the signal: an exposure, or minus the observation
    size: Array  # the trials; for Poisson, y or 1
    guess: Array  # a signal that is near each observation, and is no outlier


class Terms(NamedTuple):
    """A log density and its derivatives for the signal, real or complex."""

    value: Any
    slope: Any
    curvature: Any  # minus the second derivative
    weight: Any  # the curvature, made positive; the approximation uses this
    weight_slope: Any
    safe: Any  # a curvature whose Newton step cannot go downhill (the EM algorithm's)


@step
def _binomial_peak(y: float, size: float) -> float:
    if y == 0 or y == size:
        return 0.0
    return y * np.log(y / size) + (size - y) * np.log1p(-y / size)


@step
def _negative_binomial_peak(y: float, alpha: Any) -> Any:
    if y < LARGE_COUNT:
        return 0 * alpha
    log_odds = np.log(y) - np.log(alpha)
    return -y * softplus(-log_odds) - alpha * softplus(log_odds)


@step
def _rounded(value: Any, slope: Any, curvature: Any, change: Any, peak: Any, safe: Any) -> Terms:
    """A true determinant would vanish where two modes meet, and the optimiser would go there."""
    x = curvature / (_ROUNDING * peak)
    soft = softplus(x)
    return Terms(value, slope, curvature, _ROUNDING * peak * soft, change * np.exp(x - soft), safe)


@step
def log_density(code: int, y: float, x: float, size: float, phi: Array) -> float:
    """``x`` is the signal plus the shift."""
    if code == POISSON:
        return y * x - size * (np.exp(x) - 1)
    if code == GAMMA:
        return -phi[0] * (x + np.exp(-x) - 1)
    if code == STUDENT_SCALE:
        return -(x + (phi[0] + 1) * softplus(-x - np.log(phi[0] - 2))) / 2
    if code == NORMAL:
        return -0.5 * (x / phi[0]) ** 2
    if code == STUDENT:
        return -(phi[1] + 1) / 2 * np.log1p(x * x / (phi[1] * phi[0] ** 2))
    if code == MIXTURE:
        z = -0.5 * (x / phi[0]) ** 2
        wide = z / phi[2] ** 2
        return wide + np.log(phi[1] / phi[2] + (1 - phi[1]) * np.exp(z - wide))
    if code == NEGATIVE_BINOMIAL:
        x = x - np.log(phi[0])
        size = y + phi[0]
    rest = size - y if code == BINOMIAL else phi[0]
    peak = _binomial_peak(y, size) if code == BINOMIAL else _negative_binomial_peak(y, phi[0])
    return y * min(x, 0.0) - rest * max(x, 0.0) - size * np.log1p(np.exp(-abs(x))) - peak


@step
def terms(code: int, y: float, x: float, size: float, phi: Array) -> Terms:
    """Complex parameters give the derivatives for them."""
    one = phi.dtype.type(1)  # gives every branch the same type
    if code == POISSON:
        mean = one * size * np.exp(x)
        return Terms(y * x - (mean - size), y - mean, mean, mean, mean, mean)
    if code == GAMMA:
        ratio = np.exp(-x)
        w = phi[0] * ratio
        return Terms(-phi[0] * (x + ratio - 1), w - phi[0], w, w, -w, w)
    if code == STUDENT_SCALE:
        log_ratio = -x - np.log(phi[0] - 2)  # of the squared error to nu - 2
        log_kernel = softplus(log_ratio)
        share = np.exp(log_ratio - log_kernel)
        half = (phi[0] + 1) / 2
        w = half * share * np.exp(-log_kernel)
        return Terms(-x / 2 - half * log_kernel, half * share - 0.5, w, w, w * (2 * share - 1), w)
    if code == NORMAL:
        w = 1 / (phi[0] * phi[0])
        return Terms(-w * x * x / 2, -w * x, w, w, 0 * w, w)
    if code == STUDENT:
        spread = phi[1] * phi[0] * phi[0]
        total = spread + x * x
        safe = (phi[1] + 1) / total
        change = 2 * x * safe * (x * x - 3 * spread) / (total * total)
        value = -(phi[1] + 1) / 2 * np.log1p(x * x / spread)
        curvature = safe * (spread - x * x) / total
        return _rounded(value, -x * safe, curvature, change, (phi[1] + 1) / spread, safe)
    if code == MIXTURE:
        narrow = 1 / (phi[0] * phi[0])
        wide = narrow / (phi[2] * phi[2])
        gap = narrow - wide
        usual = (1 - phi[1]) * np.exp(-gap * x * x / 2)
        total = usual + phi[1] / phi[2]
        share = usual / total
        safe = wide + share * gap
        precision_variance = share * (1 - share) * gap * gap
        change = -precision_variance * x * (3 + x * x * gap * (2 * share - 1))
        value = np.log(total) - wide * x * x / 2
        return _rounded(value, -x * safe, safe - precision_variance * x * x, change, narrow, safe)
    odds = one * x
    rest = one * (size - y)
    if code == NEGATIVE_BINOMIAL:
        odds = x - np.log(phi[0])
        rest = phi[0]
    up = softplus(odds)
    down = softplus(-odds)
    chance = np.exp(-down)
    other = np.exp(-up)
    w = (y + rest) * chance * other
    peak = one * _binomial_peak(y, size) if code == BINOMIAL else _negative_binomial_peak(y, rest)
    value = -y * down - rest * up - peak
    return Terms(value, y * other - rest * chance, w, w, w * (other - chance), w)
