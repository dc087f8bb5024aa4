"""Earlier values of a series, as columns."""

import numpy as np

from bayes_ss.aliases import Array


def lags_of(y: Array, order: int) -> Array:
    """With a new second axis for the lags 1 to ``order``. They are NaN before the first step."""
    padded = np.concatenate([np.full((order, *y.shape[1:]), np.nan), y])
    return padded[order + np.arange(len(y))[:, None] - np.arange(1, order + 1)]
