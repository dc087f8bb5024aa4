"""One observation's log density and scaled scores, with their derivatives.

A law has a location (zero for counts and durations), a positive ``size`` (its variance if it has
a location, and otherwise its mean) and perhaps a shape. Each result is a ``Jet``: a value, then
its derivatives for the location, the logarithm of the size, and the shape.

The scores are for the location and for the logarithm of the size. Each is divided by its Fisher
information, up to a factor that depends only on the shape and that the gain absorbs. The factor
makes -1 the least score of the size, so that a gain up to one keeps the size positive.
"""

import math

from bayes_ss.compiled.jit import step
from bayes_ss.compiled.special import (
    HALF_LOG_2PI,
    log_ratio,
    stirling,
    stirling_slope,
)

NORMAL, STUDENT_T, POISSON, NEGATIVE_BINOMIAL, EXPONENTIAL, GAMMA, WEIBULL = range(7)
LOCATED = (NORMAL, STUDENT_T)
COUNTS = (POISSON, NEGATIVE_BINOMIAL)

Jet = tuple[float, float, float, float]
Shape = tuple[float, float, float]  # the shape, a function of it alone, and that one's derivative
_NONE = (0.0, 0.0, 0.0, 0.0)


@step
def prepare(law: int, shape: float) -> Shape:
    """Do once what would be the same at every step."""
    if law == STUDENT_T:
        half = shape / 2
        near = math.log1p(1 / shape)
        value = half * near - 0.5 + stirling(half + 0.5) - stirling(half)
        slope = near - 1 / (shape + 1) + stirling_slope(half + 0.5) - stirling_slope(half)
        value -= HALF_LOG_2PI + 0.5 * math.log1p(-2 / shape)
        return shape, value, slope / 2 - 1 / (shape * (shape - 2))
    if law == NEGATIVE_BINOMIAL:
        return shape, stirling(shape), stirling_slope(shape)
    if law == GAMMA:
        value = 0.5 * math.log(shape) - HALF_LOG_2PI - stirling(shape)
        return shape, value, 0.5 / shape - stirling_slope(shape)
    if law == WEIBULL:
        z = 1 + 1 / shape
        digamma = stirling_slope(z) + math.log(z) - 0.5 / z
        return shape, math.lgamma(z), -digamma / (shape * shape)
    return shape, 0.0, 0.0


@step
def _student_t(error: float, variance: float, shape: Shape) -> tuple[Jet, Jet, Jet]:
    nu, constant, constant_slope = shape
    scaled_error = error / ((nu - 2) * variance)
    log_kernel = math.log1p(scaled_error * error)
    weight = 1 / (1 + scaled_error * error)
    share = scaled_error * error * weight
    score = (nu + 1) * share - 1
    share_slope = share * weight
    density = (
        constant - 0.5 * (math.log(variance) + (nu + 1) * log_kernel),
        (nu + 1) * scaled_error * weight,
        score / 2,
        constant_slope + 0.5 * ((nu + 1) * share / (nu - 2) - log_kernel),
    )
    location_score = (
        error * weight,
        weight * (2 * share - 1),
        error * share_slope,
        error * share_slope / (nu - 2),
    )
    size_score = (
        score,
        -2 * (nu + 1) * scaled_error * weight * weight,
        -(nu + 1) * share_slope,
        share - (nu + 1) * share_slope / (nu - 2),
    )
    return density, location_score, size_score


@step
def _poisson(y: float, mean: float) -> Jet:
    value = y - mean
    if y > 0:
        value += y * log_ratio(mean / y, (mean - y) / y)
        value -= HALF_LOG_2PI + 0.5 * math.log(y) + stirling(y)
    return value, 0.0, y - mean, 0.0


@step
def _negative_binomial(y: float, mean: float, shape: Shape) -> Jet:
    alpha, remainder, remainder_slope = shape
    ratio = (alpha + y) / (alpha + mean)
    excess = (y - mean) / (alpha + mean)
    logarithm = log_ratio(ratio, excess)
    value = alpha * logarithm
    slope = logarithm - excess
    if y > 0:
        value += y * log_ratio(ratio * mean / y, -alpha * excess / y)
        value -= HALF_LOG_2PI + 0.5 * math.log(y * (1 + y / alpha))
        value += stirling(alpha + y) - remainder - stirling(y)
        slope += stirling_slope(alpha + y) - remainder_slope + y / (2 * alpha * (alpha + y))
    return value, 0.0, alpha * excess, slope


@step
def observe(law: int, by_moment: bool, y: float, size: float, shape: Shape) -> tuple[Jet, Jet, Jet]:
    """The log density and the two scores, for ``y`` less its location. A missing one has none.

    ``by_moment`` moves the size by the squared error or the observation itself, whatever the law.
    """
    if math.isnan(y):
        return _NONE, _NONE, _NONE
    if law in LOCATED:
        ratio = y * y / size
        moment_score = (ratio - 1, -2 * y / size, -ratio, 0.0)
        if law == NORMAL:
            value = -HALF_LOG_2PI - 0.5 * (math.log(size) + ratio)
            return (value, y / size, (ratio - 1) / 2, 0.0), (y, -1.0, 0.0, 0.0), moment_score
        density, shift, score = _student_t(y, size, shape)
        return density, shift, moment_score if by_moment else score

    ratio = y / size
    moment_score = (ratio - 1, 0.0, -ratio, 0.0)
    if law == POISSON:
        return _poisson(y, size), _NONE, moment_score
    if law == NEGATIVE_BINOMIAL:
        return _negative_binomial(y, size, shape), _NONE, moment_score
    if law == EXPONENTIAL:
        return (-math.log(size) - ratio, 0.0, ratio - 1, 0.0), _NONE, moment_score
    k, constant, constant_slope = shape
    if law == GAMMA:
        gap = math.log(ratio) - (ratio - 1)
        value = constant + k * gap - math.log(y)
        return (value, 0.0, k * (ratio - 1), constant_slope + gap), _NONE, moment_score
    logarithm = math.log(ratio) + constant
    power = math.exp(k * logarithm)
    slope = logarithm + k * constant_slope
    value = math.log(k / y) + k * logarithm - power
    density = (value, 0.0, k * (power - 1), 1 / k + (1 - power) * slope)
    return (
        density,
        _NONE,
        moment_score if by_moment else (power - 1, 0.0, -k * power, power * slope),
    )
