"""A first look at data with outliers, so that none sets a default, a start or a floor.

A robust regression takes out the fixed trend, seasons and regressors. A value of the remainder
that is far from its running median is an outlier (Hampel's filter), and the median replaces it.
The likelihood still sees the data as they are.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.families.nongaussian.base import Observed

_WINDOW = 5  # of the running median
_WIDTH = 5.0  # robust sds from it that make an outlier
_SD_PER_MEDIAN = 1.5  # about the ratio of a normal variable's sd to its median size
_MOST_STEPS = 50


class Cleaned(NamedTuple):
    values: Array  # the data, with their outliers replaced
    smooth: Array  # the same, with every value replaced
    least_sigma: float  # a smaller one shows in nothing, and would cost the kernels digits


def _typical(values: Array) -> float:
    """The median size, or the mean size if most values are zero."""
    if not len(values):
        return 0.0
    sizes = np.abs(values)
    return float(np.median(sizes) or sizes.mean())


def _pattern(y: Array, columns: Array, known: int) -> Array:
    """Huber's regression of the first ``known`` values on the fixed trend, seasons and regressors.

    Without it a sharp seasonal peak would pass for an outlier, and a steep trend for noise.
    """
    lengths = np.linalg.norm(columns[:known], axis=0)
    columns = columns[:, lengths > 0] / lengths[lengths > 0]
    if not 0 < columns.shape[1] < known:
        return np.zeros_like(y)
    basis, sizes, directions = np.linalg.svd(columns[:known], full_matrices=False)
    kept = sizes > 1e-10 * sizes[0]
    basis = basis[:, kept]
    y = y[:known]
    effects = np.zeros(kept.sum())
    weights = np.ones(known)
    for _ in range(_MOST_STEPS):
        weighted = basis.T * weights
        move = np.linalg.lstsq(weighted @ basis, weighted @ (y - basis @ effects))[0]
        effects += move
        rest = y - basis @ effects
        scale = _typical(rest)
        if not scale or np.abs(basis @ move).max() < 0.01 * scale:
            break
        weights = scale / np.maximum(np.abs(rest), scale)
    return columns @ (directions[kept].T @ (effects / sizes[kept]))


def replace_outliers(data: Observed, columns: Array, offset: Array) -> Cleaned:
    """``columns`` and ``offset`` are this series' part of the design."""
    seen = ~np.isnan(data.y + offset + columns.sum(axis=1))
    y = (data.y - offset)[seen]
    known = int(seen[: data.known].sum())
    values = data.y.copy()
    smooth = data.y.copy()
    if known < _WINDOW:
        return Cleaned(values, smooth, 1e-4 * _typical(np.diff(y[:known])))
    pattern = _pattern(y, columns[seen], known)
    rest = y - pattern
    middle = pd.Series(rest).rolling(_WINDOW, center=True).median().bfill().ffill().to_numpy()
    rounding = 1e-13 * np.abs(pattern[:known]).max()
    changes = np.diff(rest[:known])
    change = _typical(np.where(np.abs(changes) > rounding, changes, 0.0))
    is_outlier = np.abs(rest - middle) > _WIDTH * _SD_PER_MEDIAN * change
    smooth[seen] = offset[seen] + pattern + middle
    if np.ptp(np.where(is_outlier, middle, rest)) > 1e-6 * change:  # else they are all the noise
        values[seen] = np.where(is_outlier, smooth[seen], values[seen])
    floor = 1e-9 * np.ptp(smooth[seen][:known])
    return Cleaned(values, smooth, max(1e-4 * change, floor))
