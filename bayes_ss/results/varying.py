"""What results need of a model whose sigmas vary from step to step.

The draws of those variances have seen all the data, so nothing filtered may use them.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.kalman.moments import Conditioning
from bayes_ss.results.draws import Draws
from bayes_ss.results.states import States
from bayes_ss.system.problem import Problem


class ScaleFilter(Protocol):
    """Integrates out all of a problem's varying scales, given the past alone."""

    def states(self, kind: Conditioning) -> States[Any]: ...

    def residuals(self) -> Array: ...

    def expected_shocks(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """For these parameters, the shocks that give each step the variance expected before it."""


class FilteredScale(Protocol):
    """A ``HeavyTailed`` or a ``Volatile``."""

    def _filter(self, problem: Problem, draws: Draws) -> ScaleFilter: ...


@lru_cache(maxsize=1)  # a printed summary asks for it several times
def scale_filter(problem: Problem, draws: Draws) -> ScaleFilter:
    scale: FilteredScale = problem.latent[0].latent[0]
    return scale._filter(problem, draws)


def central_values(problem: Problem, draws: Draws) -> dict[str, Array]:
    """The parameters' means, with each step's variance as it was expected before that step.

    The variance that a posterior gives a step has already made room for an outlier there.
    """
    values = {name: np.asarray(rows.mean(axis=0)) for name, rows in draws.values.items()}
    if problem.latent:
        return values | scale_filter(problem, draws).expected_shocks(values)
    return values
