"""The two passes over the data that ``system.collapsed`` makes, before and after the filter.

A whitened value is ``now * x_t + before * x_{t-1}``. Steps that have the same series observed share
a *pattern*, and with it those factors and an orthonormal basis of the whitened loadings.
"""

from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import kernel


class Whitening(NamedTuple):
    pattern: Array  # (steps,)
    factors: Array  # (patterns, 2, series): now and before, zero where a series is missing
    bases: Array  # (patterns, width, series)


class ExpectedSums(NamedTuple):
    """Sums over the steps of each pattern, for the whitened errors ``e`` and the states ``s``."""

    errors: Array  # (patterns, series): E[e]
    with_values: Array  # (patterns, 2, series): E[e] x_t and E[e] x_{t-1}
    with_states: Array  # (patterns, width, series): the part of E[e s] outside the basis


@kernel
def rotate(whitening: Whitening, x: Array, rotated: Array, rest: Array) -> float:
    """Fill in the whitened values' coordinates, and what is left. Gives its sum of squares."""
    steps, series = x.shape
    squares = 0.0
    for t in range(steps):
        factors = whitening.factors[whitening.pattern[t]]
        basis = whitening.bases[whitening.pattern[t]]
        previous = max(t - 1, 0)
        for i in range(series):
            rest[t, i] = factors[0, i] * x[t, i] + factors[1, i] * x[previous, i]
        for j in range(len(basis)):
            total = 0.0
            for i in range(series):
                total += basis[j, i] * rest[t, i]
            rotated[t, j] = total
        for j in range(len(basis)):
            coordinate = rotated[t, j]
            for i in range(series):
                rest[t, i] -= basis[j, i] * coordinate
        for i in range(series):
            squares += rest[t, i] ** 2
    return squares


@kernel
def add_moments(
    whitening: Whitening, x: Array, rest: Array, smoothed: Array, u: Array, moments: ExpectedSums
) -> None:
    """From the smoothed states, and the smoothed errors ``u`` of the rotated values."""
    steps, series = x.shape
    errors = np.zeros(series)
    for t in range(steps):
        pattern = whitening.pattern[t]
        basis = whitening.bases[pattern]
        with_states = moments.with_states[pattern]
        with_values = moments.with_values[pattern]
        previous = max(t - 1, 0)
        for i in range(series):
            errors[i] = rest[t, i]
        for j in range(len(basis)):
            error = u[t, j]
            state = smoothed[t, j]
            for i in range(series):
                errors[i] += basis[j, i] * error
                with_states[j, i] += rest[t, i] * state
        for i in range(series):
            moments.errors[pattern, i] += errors[i]
            with_values[0, i] += errors[i] * x[t, i]
            with_values[1, i] += errors[i] * x[previous, i]
