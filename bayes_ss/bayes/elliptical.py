"""Elliptical slice sampling around a Student-t (Nishihara, Murray and Adams, 2014).

It needs no gradient and no step size, and always moves. The angles that it tries after each
rejection do not depend on the densities, so a batch of them takes one pass of the vector filter.
"""

from collections.abc import Callable

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.rows import LANES

_FREEDOM = 2  # with more, chains linger in the long tail of a sigma that may be zero
_MOST_BATCHES = 12  # by then the angles have shrunk to rounding


def slice_step(
    log_density: Callable[[Array], Array],
    point: Array,
    centre: Array,
    root: Array,
    rng: np.random.Generator,
) -> Array:
    """The next point. It moves furthest if the target has about this mean and Cholesky factor."""
    size = len(point)
    here = np.linalg.solve(root, point - centre)
    width = np.sqrt((_FREEDOM + here @ here) / rng.chisquare(_FREEDOM + size))
    axis = width * rng.standard_normal(size)
    depth = rng.exponential()
    angle = rng.uniform(0, 2 * np.pi)
    lower, upper = angle - 2 * np.pi, angle
    for _ in range(_MOST_BATCHES):
        angles = [0.0]  # the current point, whose density sets the height of the slice
        for share in rng.random(LANES - 1):
            angles.append(angle)
            lower, upper = (angle, upper) if angle < 0 else (lower, angle)
            angle = lower + share * (upper - lower)
        steps = np.outer(np.cos(angles), here) + np.outer(np.sin(angles), axis)
        points = centre + steps @ root.T
        log_t = -(_FREEDOM + size) / 2 * np.log1p((steps**2).sum(axis=1) / _FREEDOM)
        heights = log_density(points) - log_t
        is_inside = heights[1:] > heights[0] - depth
        if is_inside.any():
            return points[1 + is_inside.argmax()]
    return point
