"""Earlier values of a series, and the blocks whose matrices depend on them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from bayes_ss.aliases import Array


def lags_of(y: Array, order: int) -> Array:
    """With a new second axis for the lags 1 to ``order``. They are NaN before the first step."""
    padded = np.concatenate([np.full((order, *y.shape[1:]), np.nan), y])
    return padded[order + np.arange(len(y))[:, None] - np.arange(1, order + 1)]


class DrawnPaths(NamedTuple):
    components: Mapping[str, Array]  # by name, as (paths, steps, columns)
    fed: Sequence[Mapping[str, Array]]  # the terms that blocks fed, for equal shares of the paths
    first: int  # the step that they begin at
    rng: np.random.Generator


class Feedback(Protocol):
    """How a block depends on the last ``order`` values of its own series."""

    @property
    def order(self) -> int: ...

    def redo(self, paths: DrawnPaths, step: int, past: Array) -> Array:
        """Put right the block's components at a step, and give the change in its series.

        ``past`` is (paths, lags, series), with the latest values first.
        """
