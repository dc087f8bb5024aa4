"""The default prior of switching intercepts, which depends on the slopes.

An intercept is the line's height where the regressors are zero, which may be far from the data. A
prior that is wide enough for that, and independent of the slopes, lets a regime's line miss the
data by any amount. The posterior then depends on the regressors' origin, favours an empty regime,
and is a funnel. So the prior is put on each line's height at the centre of the regressors.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.least_squares import WIDTH, LeastSquares
from bayes_ss.families.regimes.parameters import by_regime
from bayes_ss.system.parameters import ModelParameter


@dataclass(frozen=True, eq=False)
class InterceptPrior:
    pooled: LeastSquares
    mean: ModelParameter
    slopes: Sequence[ModelParameter]
    regimes: int

    @property
    def _sd(self) -> float:
        return WIDTH * self.pooled.spread.item()

    def _expected(self, xp: Any, values: Sequence[Any]) -> Any:
        """The intercepts at which lines with these slopes meet the pooled one at the centre."""
        pairs = zip(values, self.slopes, strict=True)
        slopes = xp.concatenate([by_regime(xp, *pair, self.regimes) for pair in pairs], axis=1)
        centre = self.pooled.centre
        return self.pooled.level[0] @ centre - (slopes * centre[1:]).sum(axis=1)

    def log_ratio(self, xp: Any, mean: Any, *slopes: Any) -> Any:
        """Of the density given the slopes, to that of the independent prior which it replaces."""
        distance = self.pooled.distance
        mean = xp.reshape(mean, (self.regimes,))
        given = (mean - self._expected(xp, slopes)) / self._sd
        alone = (mean - self.pooled.level[0, 0]) / (distance * self._sd)
        return (alone * alone - given * given).sum() / 2 + self.regimes * np.log(distance)

    def draw(self, draws: Mapping[str, Array], rng: np.random.Generator) -> dict[str, Array]:
        """Intercepts for these draws of the slopes, which lie along the first axis."""
        shape = draws[self.mean.name].shape
        rows = (
            [draws[p.name][row] if p.name in draws else p.fixed_value for p in self.slopes]
            for row in range(shape[0])
        )
        expected = np.reshape([self._expected(np, slopes) for slopes in rows], shape)
        return {self.mean.name: rng.normal(expected, self._sd)}
