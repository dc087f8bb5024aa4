"""Split weighted points into the groups that lie apart, by cuts across one direction at a time."""

import numpy as np

from bayes_ss.aliases import Array

_MOST_MODES = 6
# The distance between two sides' means over the sum of their sds. Halves of a normal law give 1.3,
# and those of a uniform one 1.7.
_LEAST_SEPARATION = 1.9
_LEAST_SHARE = 0.01  # of either side


def _best_cuts(places: Array, shares: Array) -> tuple[Array, Array]:
    """For each row of places, the cut that leaves the least variance, and the separation there."""
    order = places.argsort(axis=1)
    places = np.take_along_axis(places, order, axis=1)
    running = [(shares[order] * places**power).cumsum(axis=1) for power in range(3)]
    below = [sums[:, :-1] for sums in running]
    above = [sums[:, -1:] - sums[:, :-1] for sums in running]
    means = []
    spreads = []
    for mass, total, squares in (below, above):
        mass = np.maximum(mass, 1e-300)
        means.append(total / mass)
        spreads.append(np.sqrt(np.maximum(squares / mass - means[-1] ** 2, 1e-12)))
    distances = means[1] - means[0]
    is_allowed = np.minimum(below[0], above[0]) > _LEAST_SHARE
    explained = np.where(is_allowed, below[0] * above[0] * distances**2, -1)
    best = np.arange(len(places)), explained.argmax(axis=1)
    separations = np.where(is_allowed, distances / (spreads[0] + spreads[1]), 0)
    middles = (means[0] * spreads[1] + means[1] * spreads[0]) / (spreads[0] + spreads[1])
    return middles[best], separations[best]


def _far_side(points: Array, shares: Array) -> Array | None:
    """Which points lie beyond the widest gap, along a coordinate or the main axis; None if none."""
    matters = shares > 1e-2 / len(shares)
    shares = shares[matters] / shares[matters].sum()
    centred = points - shares @ points[matters]
    standardised = centred / np.sqrt(shares @ centred[matters] ** 2)
    correlations = (standardised[matters].T * shares) @ standardised[matters]
    main_axis = np.linalg.eigh(correlations)[1][:, -1]
    places = np.vstack([standardised.T, standardised @ main_axis])
    with np.errstate(over="ignore", invalid="ignore"):  # at cuts that leave a side empty
        cuts, separations = _best_cuts(places[:, matters], shares)
    widest = separations.argmax()
    return places[widest] > cuts[widest] if separations[widest] > _LEAST_SEPARATION else None


def separate_modes(points: Array, shares: Array, fewest: int) -> list[Array]:
    """The rows of each group, none with fewer points than ``fewest``."""
    found: list[Array] = []
    waiting = [np.arange(len(points))]
    while waiting:
        rows = waiting.pop(0)
        own = shares[rows] / shares[rows].sum()
        may_split = len(found) + len(waiting) + 2 <= _MOST_MODES and 1 / (own @ own) > fewest / 2
        is_far = _far_side(points[rows], own) if may_split else None
        if is_far is None or min(is_far.sum(), (~is_far).sum()) < fewest:
            found.append(rows)
        else:
            waiting += [rows[is_far], rows[~is_far]]
    return found
