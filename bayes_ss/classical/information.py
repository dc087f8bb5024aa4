"""Information matrices from the one-step errors and their variances.

Derivatives are central differences in the *linear* coordinates, in which a variance is a
coordinate itself. They therefore stay meaningful at a variance of zero.
"""

from collections.abc import Callable

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.coordinates import Coordinates, with_coordinate
from bayes_ss.classical.objective import Objective
from bayes_ss.kalman.moments import Innovations, innovations
from bayes_ss.kalman.packed import Packed
from bayes_ss.kalman.simulate import noise_size, simulate
from bayes_ss.system.linear import LinearProblem, as_linear

_MOST_EXACT = 400  # observations
_SIMULATED = 250  # series


def differences(
    function: Callable[[Array], Array], coordinates: Coordinates, point: Array
) -> Array:
    """The derivative of ``function(point)`` along each linear coordinate, stacked first."""
    linear = coordinates.linear(point)
    lower, upper = coordinates.linear_bounds
    rows = []
    for j, value in enumerate(linear):
        step = 1e-5 * abs(value) + 1e-11 if lower[j] == 0 else 1e-6
        ends = np.clip(value + np.array([-step, step]), lower[j], upper[j])
        down, up = (
            function(coordinates.from_linear(with_coordinate(linear, j, end))) for end in ends
        )
        rows.append((up - down) / (ends[1] - ends[0]))
    return np.array(rows)


def _system(objective: Objective) -> Packed:
    return as_linear(objective.problem, "The information matrix").packed


def _innovations(objective: Objective, point: Array, y: Array) -> Innovations:
    entries = objective.stack.entries(objective.coordinates.values(point))
    return innovations(_system(objective), entries, y)


def _slopes(objective: Objective, point: Array, y: Array) -> tuple[Array, Array]:
    """Of each error's log sd, and of each error in units of its sd."""
    errors = _innovations(objective, point, y).errors.ravel()
    used = ~np.isnan(errors)
    slopes = differences(
        lambda x: np.reshape(_innovations(objective, x, y), (2, -1))[:, used],
        objective.coordinates,
        point,
    )
    slopes = np.nan_to_num(slopes)
    return slopes[:, 1], slopes[:, 0] + errors[used] * slopes[:, 1]


def harvey_information(objective: Objective, point: Array, y: Array | None = None) -> Array:
    """Harvey's (1989, 3.4.69) estimate: the information in each observation given its past."""
    for_sd, for_error = _slopes(objective, point, objective.y if y is None else y)
    return 2 * for_sd @ for_sd.T + for_error @ for_error.T


def expected_information(objective: Objective, point: Array) -> Array:
    """The expectation of Harvey's estimate over the data, which is Fisher's information.

    It is quadratic in the data, so summing it over a square root of their covariance is exact.
    That costs the square of the length, so a long series averages seeded simulations instead.
    """
    y = objective.y
    stack = objective.stack
    seen = ~np.isnan(y)
    if seen.sum() > _MOST_EXACT:
        entries = stack.entries(objective.coordinates.values(point))
        noises = np.random.default_rng(0).standard_normal(
            (_SIMULATED, noise_size(y.shape, len(stack.start), len(stack.flat)))
        )
        draws = (
            np.where(seen, simulate(_system(objective), entries, y, noise), np.nan)
            for noise in noises
        )
        return np.mean([harvey_information(objective, point, draw) for draw in draws], axis=0)

    def shifted(change: Array) -> Array:
        moved = y.copy()
        moved[seen] += change
        return moved

    errors = _innovations(objective, point, y).errors
    used = ~np.isnan(errors)
    units = np.broadcast_to(objective.problem.profile.step, y.shape)[seen]
    whitening = np.array(
        [
            (_innovations(objective, point, shifted(change)).errors - errors)[used]
            for change in np.diag(units)
        ]
    )
    root = np.linalg.pinv(whitening) * units  # each row adds one to one standardised error
    mean = -errors[used] @ root
    for_sd, at_mean = _slopes(objective, point, shifted(mean))
    total = 2 * for_sd @ for_sd.T + at_mean @ at_mean.T
    for row in root:
        change = _slopes(objective, point, shifted(mean + row))[1] - at_mean
        total += change @ change.T
    return total


def outer_product(objective: Objective, point: Array) -> Array:
    """Of the scores of each date."""

    def by_date(x: Array) -> Array:
        if isinstance(objective.problem, LinearProblem):
            return np.nansum(_innovations(objective, x, objective.y).log_densities(), axis=1)
        entries = objective.stack.entries(objective.coordinates.values(x))
        return np.nansum(objective.problem.log_densities(entries), axis=1)

    scores = differences(by_date, objective.coordinates, point)
    return scores @ scores.T
