"""The values of the parameters that a result holds: one set for a fit, many for a posterior."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from bayes_ss.aliases import Array
from bayes_ss.system.problem import Problem
from bayes_ss.system.varying import with_latent_draws


@dataclass(frozen=True, eq=False)
class Draws:
    """Values of the free parameters, with one leading axis: one row, or one for each draw."""

    values: Mapping[str, Array]
    shape: tuple[int, int]  # chains and draws of the paths to simulate
    exact: bool  # one row, so every law is normal
    seed: int

    @property
    def count(self) -> int:
        return self.shape[0] * self.shape[1]

    def centre(self) -> "Draws":
        """The mean, as one exact value."""
        return replace(
            self,
            values={name: value.mean(axis=0, keepdims=True) for name, value in self.values.items()},
            exact=True,
        )

    def thinned(self, most: int) -> "Draws":
        stride = 1 if self.exact else math.ceil(self.count / most)
        values = {name: value[::stride] for name, value in self.values.items()}
        return replace(self, values=values, shape=(1, math.ceil(self.count / stride)))

    def picked(self, picks: Array) -> "Draws":
        return replace(self, values={name: value[picks] for name, value in self.values.items()})

    def extended(self, problem: Problem) -> "Draws":
        """With the later steps of each latent parameter drawn from its prior."""
        values = with_latent_draws(problem.latent, self.values, self.count, self.seed)
        return replace(self, values=values)

    def entries(self, problem: Problem) -> Array:
        return problem.stack.entries_by_draw(self.values, 1 if self.exact else self.count)
