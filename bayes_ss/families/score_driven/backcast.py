"""The size just before the data, as their first values suggest it.

The likelihood starts from one backcast, as the arch package does. That has seen the first 75
observations, so a prediction of one of them starts from a backcast of only those before it.
"""

from typing import Any, NamedTuple

import numpy as np

from bayes_ss.aliases import Array

_LENGTH = 75  # how many observations it uses
_RATIO = 0.94  # of successive weights
_FEWEST = 10  # that a prediction's backcast rests on: fewer would make outliers of ordinary values


class Backcast(NamedTuple):
    centre: float
    spread: float | None  # the variance about the centre, for a law with a location
    steps: Array  # of the observations that it used
    weights: Array  # theirs, which sum to one

    @classmethod
    def of(cls, y: Array, is_located: bool) -> "Backcast | None":
        """None if the data suggest no size, being all zero or all equal."""
        seen = np.flatnonzero(~np.isnan(y))
        for steps, ratio in ((seen[:_LENGTH], _RATIO), (seen, 1.0)):
            used = y[steps]
            if not len(used):
                continue
            extent = np.ptp(used) if is_located else used.max()
            if extent > 0:
                weights = ratio ** np.arange(len(used))
                weights /= weights.sum()
                centre = float(weights @ used)
                spread = float(weights @ (used - centre) ** 2)
                return cls(centre, spread if is_located else None, steps, weights)
        return None

    def size(self, mean: Any) -> Any:
        return self.centre if self.spread is None else self.spread + (mean - self.centre) ** 2


def running_backcasts(y: Array, is_located: bool) -> list[Backcast | None]:
    """From the data before each step, for the steps that the backcast of all ``y`` has seen."""
    whole = Backcast.of(y, is_located)
    pasts = (y[:step] for step in range(whole.steps[-1] + 1 if whole else len(y)))
    return [
        Backcast.of(past, is_located) if np.isfinite(past).sum() >= _FEWEST else None
        for past in pasts
    ]
