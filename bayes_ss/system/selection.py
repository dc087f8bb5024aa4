"""Regression coefficients with a spike-and-slab prior, as the sampler and the results see them.

Most are zero at any one draw. So they are not integrated out, which would make every later run of
the filter carry them all. Each draw has their values, and their effect is a known term of ``d``.
"""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.values import ValueKind


class Selection(NamedTuple):
    """One component's candidates. Each series has its own coefficient on each column."""

    name: str  # of the component
    effects: ModelParameter  # (series, columns): zero, or the coefficient over the sd of its slab
    scale: ModelParameter  # for each series, the slab's sd for a column of unit size
    labels: list[Hashable]  # of the coefficients, series by series
    rows: Array  # its series, among the sample's
    columns: Array  # (steps, columns)
    sizes: Array  # of the columns
    chances: Array  # for each coefficient, the prior probability that it is not zero

    def slab_sds(self, scales: Array) -> Array:
        """From (draws, series) to (draws, coefficients)."""
        return (scales[:, :, None] / self.sizes).reshape(len(scales), -1)

    def coefficients(self, draws: Mapping[str, Array]) -> Array:
        """As (draws, coefficients), from the draws of the free parameters."""
        effects = draws[self.effects.name].reshape(-1, len(self.labels))
        scales = (
            self.scale.fixed_value if self.scale.kind is ValueKind.FIXED else draws[self.scale.name]
        )
        return effects * self.slab_sds(np.reshape(scales, (-1, len(self.rows))))

    def draw_effects(self, count: int, rng: np.random.Generator) -> Array:
        """From their prior."""
        shape = count, len(self.labels)
        effects = rng.standard_normal(shape) * (rng.random(shape) < self.chances)
        return effects.reshape(count, *self.effects.shape)
