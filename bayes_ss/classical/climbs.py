"""How far the searches take a climb, and how they free one that a sigma at zero has stopped."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.coordinates import with_coordinate
from bayes_ss.classical.objective import Objective, Peak

BRIEF = 1e-2  # log-likelihood left to gain, in a first look
ROUGH = 1e-5  # while exploring
CLOSE = 1e-7  # while telling a new top from a known one
FINE = 1e-11  # and at the end
SAME = 1e-3  # peaks this close in height count as one
SMALL = 0.05  # of a coordinate
_NEARLY_ZERO = 1e-7  # where the slope of a sigma shows whether more of it is better


class Climbs(NamedTuple):
    """Where a search's rough climbs ended."""

    peaks: Sequence[Peak]  # the best first
    is_misled: bool = False  # they were few, and the most promising start ended far below another


def _raised(objective: Objective, point: Array, value: float, j: int) -> tuple[float, Array]:
    """With a small sigma at the largest of a ladder of sizes that beats the next and ``value``."""
    least = 2 * max(abs(point[j]), _NEARLY_ZERO)
    enough = value + FINE * objective.observations
    size = 4 * SMALL
    while size > least:
        trial = with_coordinate(point, j, size)
        height = objective.value(trial)
        if height > max(value, enough):
            value = height
            point = trial
        elif value > enough:
            break
        size /= 5
    return value, point


def escape(objective: Objective, peak: Peak) -> Peak:
    """Climb on from a sigma at or near zero if more of it is better: zero is always level."""
    for _ in range(objective.coordinates.size):
        value = peak.value
        point = peak.point
        small = objective.coordinates.is_scale & ~objective.held & (np.abs(point) < SMALL)
        if not small.any():
            break
        probe = np.where(small, np.maximum(np.abs(point), _NEARLY_ZERO), point)
        for j in np.flatnonzero(small & (objective.gradient(probe) > 0)).tolist():
            value, point = _raised(objective, point, value, j)
        if point is peak.point:
            break
        peak = objective.climb(point, ROUGH)
    return peak
