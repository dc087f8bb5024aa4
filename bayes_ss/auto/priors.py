"""The priors of many members at once, as maps from standard normal coordinates."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array


class Size(NamedTuple):
    """A log-normal prior. ``spread`` is the sd of the logarithm."""

    median: float
    spread: float


class Share(NamedTuple):
    """A prior between zero and one, whose log odds are normal."""

    median_odds: float
    spread: float


Priors = Mapping[str, Size | Share | float]  # by parameter; a number fixes one

_LARGEST_LOG_ODDS = 12.0  # so that an autoregression stays stationary in floating point


class PriorTable:
    """A row for each member and a column for each parameter. One that is not named is zero."""

    def __init__(self, members: Sequence[Priors], names: Sequence[str]) -> None:
        self.names = list(names)
        shape = len(members), len(names)
        self.centres = np.zeros(shape)
        self.spreads = np.zeros(shape)
        self._fixed = np.zeros(shape)
        self._is_share = np.zeros(shape, bool)
        for row, priors in enumerate(members):
            for column, name in enumerate(names):
                prior = priors.get(name, 0.0)
                if isinstance(prior, Size | Share):
                    self.centres[row, column] = np.log(prior[0])
                    self.spreads[row, column] = prior.spread
                    self._is_share[row, column] = isinstance(prior, Share)
                else:
                    self._fixed[row, column] = prior
        self.is_free = self.spreads > 0

    def values(self, members: Array, points: Array) -> dict[str, Array]:
        """The parameters at each point, which is of the member in the same row."""
        logs = self.centres[members] + self.spreads[members] * points
        odds = np.exp(np.minimum(logs, _LARGEST_LOG_ODDS))
        free = np.where(self._is_share[members], odds / (1 + odds), np.exp(logs))
        values = np.where(self.is_free[members], free, self._fixed[members])
        return dict(zip(self.names, values.T, strict=True))

    def points_near(self, logs: Mapping[str, float]) -> Array:
        """For each member, where its free parameters have these logs or log odds, if given."""
        wanted = np.array([logs.get(name, np.nan) for name in self.names])
        return np.nan_to_num((wanted - self.centres) / np.where(self.is_free, self.spreads, np.inf))

    def logs(self, member: int, point: Array) -> dict[str, float]:
        """The inverse, for one member."""
        found = self.centres[member] + self.spreads[member] * point
        return {self.names[j]: found[j] for j in np.flatnonzero(self.is_free[member])}
