"""Seeded series with no effect, for the default model of ``causal_impact``."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

_AFTER = 30
_BURN_IN = 50


class Case(NamedTuple):
    """AR(1) noise with standard normal innovations, about a level whose steps have sd ``drift``."""

    ar: float = 0.0
    drift: float = 0.0
    controls: int = 0  # random walks, of which only the first matters
    is_seasonal: bool = False
    before: int = 70
    growth: float = 0.0  # of the level at each step

    def draw(self, seed):
        """The series, its controls or None, and the date of a false intervention."""
        rng = np.random.default_rng(seed)
        steps = self.before + _AFTER
        index = pd.date_range("1900", periods=steps, freq="MS" if self.is_seasonal else "YS")
        noise = lfilter([1], [1, -self.ar], rng.normal(size=_BURN_IN + steps))[_BURN_IN:]
        level = 100 + (self.growth + self.drift * rng.normal(size=steps)).cumsum()
        y = pd.Series(level + noise, index, name="sales")
        if self.is_seasonal:
            y += 3 * np.sin(2 * np.pi * np.arange(steps) / 12)
        X = None
        if self.controls:
            walks = rng.normal(size=(steps, self.controls)).cumsum(axis=0)
            X = pd.DataFrame(walks, index).add_prefix("control ")
            y += 1.2 * X["control 0"]
        return y, X, index[self.before]
