"""Whether a peak is a spike of a jagged likelihood.

A filter that feeds its own errors back, such as the unscented one, can be chaotic in the
parameters. Its likelihood then has teeth at every scale. An ascent ends on one of them with a
gradient of zero, and the curvature there says nothing of what the data determine.

Away from a true peak the likelihood keeps falling. So it is measured at a ladder of distances on
both sides of each coordinate, and each place where it rises again is a tooth.
"""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.objective import Objective, Peak

_REACH = 0.2  # of a coordinate's unit, or of its distance from its only bound
_NEAREST = 1e-9  # as a share of the reach
# Ratios of successive distances.
_COARSE = 2.0
_FINE = 1.25
# Differences in log-likelihood.
_LEVEL = 0.02  # too small to matter
_TOOTH = 0.2  # the least that counts as one
_DECISIVE = 20.0


def _reaches(objective: Objective, point: Array) -> Array:
    """They stop short of a boundary, beyond which a coordinate retraces its values."""
    coordinates = objective.coordinates
    room = np.abs(point - coordinates.nearest_boundary(point))
    reach = np.where(coordinates.is_bounded, np.minimum(_REACH, room / 2), _REACH * room)
    return np.where(coordinates.is_real, _REACH, reach)


def _falls(objective: Objective, peak: Peak, reach: Array, ratio: float) -> Array:
    """How far the likelihood lies below the peak: a row for each side, from the peak outward."""
    rungs = []
    share = 1.0
    while share > _NEAREST:
        heights = [objective.value(peak.point + side * share * reach) for side in (-1, 1)]
        rungs.append(peak.value - np.array(heights))
        if np.abs(rungs[-1]).max() < _LEVEL:
            break
        share /= ratio
    return np.transpose(rungs[::-1])


def _is_parabola(falls: Array, depth: float) -> bool:
    """Roughly, down to ``depth``, for falls at distances that double."""
    falls = np.minimum(falls, 1e100)  # impossible values lie infinitely far down
    inner = falls[:, :-1]
    outer = falls[:, 1:]
    counted = np.maximum.accumulate(inner, axis=1) < depth
    return bool((np.abs(outer - 4 * inner) < 2 * inner + _LEVEL)[counted].all())


def _teeth(falls: Array) -> int:
    """How many times the likelihood turns upward on the way out, not counting ripples."""
    count = 0
    for side in falls:
        is_rising = np.diff(side[np.isfinite(side)]) < -_TOOTH
        count += int(np.sum(np.diff(is_rising.astype(int), prepend=0) == 1))
    return count


def is_spike(objective: Objective, peak: Peak) -> bool:
    """For a peak at a folded point."""
    if objective.problem.is_smooth:
        return False
    reaches = _reaches(objective, peak.point)
    for j in np.flatnonzero(~objective.held & (reaches > 0)):
        reach = np.where(np.arange(len(reaches)) == j, reaches, 0.0)
        is_scale = objective.coordinates.is_scale[j]
        # A frequency has side lobes, and a parameter whose sign is lost has one mirror image.
        # Neither spoils the peak. A sigma has no such excuse.
        depth = np.inf if is_scale else _DECISIVE
        allowed = 0 if is_scale else 1
        if _is_parabola(_falls(objective, peak, reach, _COARSE), depth):
            continue
        if _teeth(_falls(objective, peak, reach, _FINE)) > allowed:
            return True
    return False
