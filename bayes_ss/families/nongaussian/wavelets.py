"""Coordinates in which the posterior of a random walk in a log variance is nearly round.

The prior of the walk's steps is round, but the data fix its slow movements far more tightly than
its quick ones, so NUTS would need hundreds of steps for each draw. Linear spline wavelets (Cohen,
Daubechies and Feauveau's 2, 2) are nearly uncorrelated under both the prior and the data. Each is
scaled by its rough posterior sd, which also removes most of the funnel with the volatility.

This is only a change of variables. A poor guess here costs time, and leaves the posterior exact.
"""

from typing import Any

import numpy as np

from bayes_ss.aliases import Array

# About a log variance, for each step. A disturbance that is seen exactly would give one half.
_INFORMATION = 0.2


def _refined(coarse: Array, details: Array) -> Array:
    """One level of the inverse transform, by lifting. Its determinant is one."""
    positions = np.arange(len(coarse))
    before = details[np.maximum(positions - 1, 0)]
    after = details[np.minimum(positions, len(details) - 1)]
    even = coarse - (before + after) / 4
    following = even[np.minimum(positions + 1, len(even) - 1)]
    fine = np.empty(len(coarse) + len(details), coarse.dtype)
    fine[::2] = even
    fine[1::2] = details + ((even + following) / 2)[: len(details)]
    return fine


def steps_of_walk(coordinates: Array, volatility: Any, log_variance: Any) -> tuple[Array, Any]:
    """The standardised steps, and the log of the Jacobian.

    ``log_variance`` is that of the sigma which the walk multiplies, less a typical one. The walk
    is lowered by as much, since the data fix only their sum.
    """
    counts = [len(coordinates)]
    while counts[-1] > 1:
        counts.append((counts[-1] + 1) // 2)
    information = _INFORMATION * volatility**2
    precision = 1 + information * len(coordinates)
    offset = log_variance * _INFORMATION * len(coordinates) * volatility / precision
    walk = coordinates[:1] / np.sqrt(precision) - offset
    log_jacobian = -np.log(precision) / 2
    for level in reversed(range(len(counts) - 1)):
        spacing = 2.0**level
        precision = 2 / spacing + information * spacing / 2
        details = coordinates[len(walk) : counts[level]]
        walk = _refined(walk, details / np.sqrt(precision))
        log_jacobian = log_jacobian - len(details) * np.log(precision) / 2
    return np.concatenate([walk[:1], walk[1:] - walk[:-1]]), log_jacobian
