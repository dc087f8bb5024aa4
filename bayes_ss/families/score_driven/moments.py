"""Exact moments of forecasts.

A score has mean zero given the past, so a state's mean follows the recursion without it. Under
the log link the scores of a scale or a duration are also independent and alike, so each moment
of the size is a product of values of their moment generating function.
"""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.score_driven.kernels.recursion import (
    DECAY,
    GAIN,
    MEAN,
    OMEGA,
    PERSISTENCE,
    RESPONSE,
    Form,
)
from bayes_ss.families.score_driven.laws import ObservationLaw


def _moments_under_log(
    law: ObservationLaw, coefficients: Array, states: Array
) -> tuple[Array, Array]:
    weights = coefficients[RESPONSE] * coefficients[PERSISTENCE] ** np.arange(len(states) - 1)
    first = np.append(0, law.score_cumulants(weights).cumsum())
    second = np.append(0, law.score_cumulants(2 * weights).cumsum())
    means = np.exp(states + first)
    variances = means**2 * np.expm1(np.abs(second - 2 * first))
    return means, np.where(np.isinf(first), np.inf, variances)


def forecast_moments(
    law: ObservationLaw, form: Form, coefficients: Array, state: Array, steps: int
) -> dict[str, tuple[Array, Array]]:
    """Means and variances of what is ``"observed"``, and of the ``"location"`` or the ``"size"``.

    They are infinite where they do not exist, and NaN where no formula gives them.
    """
    _, logged, by_moment = form
    means = np.full(steps, state[1])
    variances = np.zeros(steps)
    totals = np.zeros(steps)
    for t in range(1, steps):
        means[t] = coefficients[OMEGA] + coefficients[PERSISTENCE] * means[t - 1]
    with np.errstate(over="ignore", invalid="ignore"):
        if logged:
            means, variances = _moments_under_log(law, coefficients, means)
        # The mean of an observation is the location if there is one, and otherwise the size.
        if law.is_located:
            decay, gain = coefficients[[DECAY, GAIN]]
        else:
            decay, gain = coefficients[[PERSISTENCE, RESPONSE]]
        is_linear = law.is_located or not logged
        variances = np.zeros(steps) if is_linear else variances
        score_variance = law.variance if by_moment else law.score_variance
        for t in range(steps):
            size = means[t], means[t] ** 2 + variances[t]
            totals[t] = variances[t] + law.variance(*size)
            if is_linear and gain and t + 1 < steps:
                variances[t + 1] = decay**2 * variances[t] + gain**2 * score_variance(*size)
    if law.is_located:
        means = coefficients[MEAN] + state[0] * decay ** np.arange(steps)
    return {
        "location" if law.is_located else "size": (means, variances),
        "observed": (means, totals),
    }
