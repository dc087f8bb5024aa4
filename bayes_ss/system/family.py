"""The base of models that are not linear and Gaussian.

A component names its family's problem class in ``_family``. Its block declares parameters as any
other does, and passes terms to the family's own kernels with ``Block.feed``. The optimiser, the
samplers, ``observe``, storage and the results then need only what is asked for here.
"""

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar, NoReturn

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError, listing
from bayes_ss.kalman.likelihood import GRADIENT
from bayes_ss.messages import snippet
from bayes_ss.system.parts import Part
from bayes_ss.system.problem import Problem, family_of


class FamilyProblem(Problem):
    """Densities are those of ``sample.transformed``. ``entries`` holds the values of the terms."""

    is_linear = False
    # For a family whose component is a whole model: what to do instead of adding to it.
    instead_of_adding: ClassVar[str | None] = None

    def __init__(self, parts: Mapping[str, Part], *arguments: Any, **options: Any) -> None:
        if self.instead_of_adding and len(parts) > 1:
            own = next(part for part in parts.values() if family_of(part))
            others = [type(part).__name__ for part in parts.values() if part is not own]
            raise ModelError(
                f"{type(own).__name__} is a whole model, so {listing(others, quote=False)} cannot "
                f"be added to it. " + self.instead_of_adding
            )
        super().__init__(parts, *arguments, **options)

    def log_likelihood(self, entries: Array, gradient: bool) -> tuple[float, Array]:
        """The value, and its gradient for the entries if asked. Impossible ones give ``-inf``."""
        raise NotImplementedError

    def log_densities(self, entries: Array) -> Array:
        raise NotImplementedError

    def residuals(self, entries: Array) -> Array:
        raise NotImplementedError

    def simulate(
        self, entries: Array, rng: np.random.Generator, initial: Mapping[Hashable, Any]
    ) -> Array:
        """New data, as (steps, series). The sample is all missing under ``Model.simulate``."""
        raise NotImplementedError

    def replicate(
        self, entries: Array, rng: np.random.Generator, coefficients: Array | None = None
    ) -> Array:
        """A family that integrates out coefficients overrides this."""
        return self.simulate(entries, rng, {})

    def require_identified(self) -> None:
        """A family checks its data here."""

    def evaluate(
        self, entries: Array, options: int = 0, y: Array | None = None
    ) -> tuple[float, float, Array]:
        assert y is None or y is self.y
        if np.isfinite(entries).all():
            value, gradient = self.log_likelihood(entries, bool(options & GRADIENT))
            if np.isfinite(value):
                return float(value), 1.0, gradient
        return -np.inf, 1.0, np.zeros(len(entries))

    def refuse_impossible(self, where: str) -> NoReturn:
        raise ModelError(f"The data are impossible {where}. Free or change the fixed values.")

    def require_linear(self, action: str, instead: str | None = None) -> None:
        names = [type(part).__name__ for part in self.parts.values() if family_of(part)]
        if not instead:
            noise = snippet("bs.Irregular()")
            instead = "Ask it of a sum of ordinary components, with " + noise + " as noise."
        raise ModelError(
            f"{action} is only for linear Gaussian models, not for one with {names[0]}. " + instead
        )
