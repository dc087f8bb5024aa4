"""The covariance of maximum-likelihood estimates."""

from weakref import WeakKeyDictionary

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.information import expected_information, harvey_information, outer_product
from bayes_ss.classical.objective import Objective
from bayes_ss.kalman.likelihood import GRADIENT
from bayes_ss.system.linear import as_linear
from bayes_ss.system.problem import Problem

KINDS = ["hessian", "expected", "harvey", "opg", "sandwich"]
# The search, the checks of its result and the standard errors all ask at the same point.
_latest: WeakKeyDictionary[Problem, tuple[bytes, Array]] = WeakKeyDictionary()


def observed_information(objective: Objective, point: Array, interior: Array) -> Array:
    """The negative Hessian in the interior coordinates, from differences of the gradient.

    It is NaN for a coordinate whose least change makes the data impossible.
    """
    if not objective.is_plain:
        return _differences_of_gradient(objective, point, interior)
    place = point.tobytes() + interior.tobytes()
    latest = _latest.get(objective.problem)
    if latest is None or latest[0] != place:
        latest = place, _differences_of_gradient(objective, point, interior)
        _latest[objective.problem] = latest
    return latest[1].copy()


def _differences_of_gradient(objective: Objective, point: Array, interior: Array) -> Array:
    rows = []
    for j in np.flatnonzero(interior):
        step = np.zeros(len(point))
        step[j] = 1e-4 * (abs(point[j]) if objective.coordinates.is_scale[j] else 0.1)
        below, _, slopes_below = objective.evaluate(point - step, GRADIENT)
        above, _, slopes_above = objective.evaluate(point + step, GRADIENT)
        row = (slopes_below - slopes_above)[interior] / (2 * step[j])
        rows.append(row if np.isfinite(below + above) else np.full(len(row), np.nan))
    information = np.reshape(rows, (len(rows), len(rows)))
    return (information + information.T) / 2


def invert(information: Array) -> Array:
    """The inverse, with NaN for coordinates along which the likelihood is flat or convex."""
    size = np.sqrt(np.abs(information.diagonal()))
    size = np.where(size > 0, size, 1)
    scaling = np.outer(size, size)
    curvatures, directions = np.linalg.eigh(np.nan_to_num(information / scaling))
    curved = curvatures > 1e-7
    inverse = (directions[:, curved] / curvatures[curved]) @ directions[:, curved].T / scaling
    undetermined = (np.abs(directions[:, ~curved]) > 1e-3).any(axis=1)
    inverse[undetermined] = np.nan
    inverse[:, undetermined] = np.nan
    return inverse


def coordinate_covariance(objective: Objective, point: Array, interior: Array, kind: str) -> Array:
    """The covariance of the coordinates that are not on a boundary."""
    slope = objective.coordinates.linear_slope(point)

    def in_coordinates(information: Array) -> Array:
        return (information * np.outer(slope, slope))[np.ix_(interior, interior)]

    if kind in ("hessian", "sandwich"):
        inverse = invert(observed_information(objective, point, interior))
        if kind == "hessian":
            return inverse
        bread = np.nan_to_num(inverse)
        sandwich = bread @ in_coordinates(outer_product(objective, point)) @ bread
        return np.where(np.isnan(inverse), np.nan, sandwich)
    if kind == "opg":
        return invert(in_coordinates(outer_product(objective, point)))
    as_linear(objective.problem, f"covariance={kind!r}", "Use 'hessian', 'opg' or 'sandwich'.")
    information = harvey_information if kind == "harvey" else expected_information
    return invert(in_coordinates(information(objective, point)))


def to_parameters(jacobian: Array, covariance: Array, on_edge: Array) -> Array:
    """By the delta method. An estimate on the boundary has no normal law, and gets NaN."""
    result = jacobian @ np.nan_to_num(covariance) @ jacobian.T
    undetermined = jacobian[:, np.isnan(covariance.diagonal())].any(axis=1)
    undefined = on_edge | undetermined | ~jacobian.any(axis=1)
    result[undefined] = np.nan
    result[:, undefined] = np.nan
    return result
