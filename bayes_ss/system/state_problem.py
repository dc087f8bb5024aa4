"""The base of problems whose states are linear and Gaussian, whatever their errors."""

from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError
from bayes_ss.kalman.packed import Packed, system_at
from bayes_ss.kalman.simulate import noise_size
from bayes_ss.messages import snippet
from bayes_ss.system.problem import Problem


class Centring(NamedTuple):
    """A number to subtract from each series, and the shift that makes in what absorbs it."""

    series: Array
    states: Array
    coefficients: Array


class StateProblem(Problem):
    has_independent_errors: ClassVar[bool] = False  # given the signal; it then has `with_errors`

    def with_errors(self, signal: Array, entries: Array, rng: np.random.Generator) -> Array:
        """New observations for a path of the signal."""
        raise NotImplementedError

    @cached_property
    def centring(self) -> Centring:
        """A diffuse level absorbs it exactly. The filter then loses no digits to a large mean."""
        centre = np.zeros(len(self.sample.series))
        states = np.zeros(len(self.stack.start))
        coefficients = np.zeros(len(self.stack.flat))
        for block, place in zip(self.blocks, self.stack.places, strict=True):
            if not block.constant:
                continue
            by_states, by_coefficients = block.constant
            for i, row in enumerate(block.context.rows):
                values = self.working[:, row]
                seen = values[~np.isnan(values)]
                if centre[row] == 0 and len(seen) and row not in self.stack.cumulated:
                    centre[row] = np.median(seen)
                    states[place["states"]] += centre[row] * by_states[:, i]
                    coefficients[place["coefficients"]] += centre[row] * by_coefficients[:, i]
        return Centring(centre, states, coefficients)

    @cached_property
    def y(self) -> Array:
        centred = self.working - self.centring.series
        return np.ascontiguousarray(np.where(self.usable, centred, np.nan))

    @cached_property
    def packed(self) -> Packed:
        return self.stack.pack()

    def noise_for(
        self, packed: Packed, entries: Array, rng: np.random.Generator, coefficients: Array | None
    ) -> Array:
        """The standard normals of one simulation, of which the first set the coefficients."""
        size = noise_size(self.y.shape, len(self.stack.start), len(self.stack.flat))
        noise = rng.standard_normal(size)
        if coefficients is not None:
            system = system_at(entries, *packed)
            departures = coefficients - self.centring.coefficients - system.b
            noise[: len(system.b)] = departures / np.where(system.s > 0, system.s, np.inf)
        return noise

    def require_identified(self) -> None:
        stack = self.stack
        links = [link for own in stack.constants + stack.links for link in own]
        if not any(link.matrix in ("H", "Q") and len(link.weight) for link in links):
            raise ModelError(
                "The model has no noise, so it cannot explain data. Add "
                + snippet("bs.Irregular()")
                + ", or a sigma above 0."
            )
        _ = self.design_residuals  # which refuse unknowns that the data do not determine
