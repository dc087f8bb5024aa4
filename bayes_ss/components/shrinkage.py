"""Priors for regression coefficients whose own parameters are estimated.

Given those parameters the coefficients are normal, so the filter still integrates them out.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError, is_number
from bayes_ss.storage.stored import Stored
from bayes_ss.system.blocks import Block
from bayes_ss.system.domains import POSITIVE, REAL, SCALE, Domain
from bayes_ss.system.parameters import Guess, ModelParameter, Prior, Profile, scale_guess
from bayes_ss.system.terms import Term
from bayes_ss.system.values import freeze


@dataclass(frozen=True)
class CoefficientPrior(Stored):
    _domains: ClassVar[Mapping[str, Domain]]

    def __post_init__(self) -> None:
        for argument in self._domains:
            object.__setattr__(self, argument, freeze(getattr(self, argument), argument))

    def _declare(self, block: Block, argument: str, guess: Any, axes: Any) -> ModelParameter:
        name = f"{block.context.name}_{argument}"
        return block.parameter(name, getattr(self, argument), self._domains[argument], guess, axes)

    def _apply(self, block: Block, names: list[Hashable], sizes: Array) -> None:
        """Set the block's ``b`` and ``s``. ``sizes`` are the columns' standard deviations."""
        raise NotImplementedError


def _per_coefficient(
    block: Block, sizes: Array, function: Any, inputs: list[ModelParameter]
) -> None:
    """``function`` gives each series' prior sds, for columns of unit size."""
    p = block.sizes["series"]
    term = Term(
        lambda xp, *values: (function(xp, *values) / sizes).ravel(), inputs, (p * len(sizes),)
    )
    block.add("s", 1, term)


@dataclass(frozen=True)
class Ridge(CoefficientPrior):
    """Normal around zero. One sd of each column has an effect of about ``scale``, in y's units."""

    scale: Any = None

    _domains = {"scale": SCALE}

    def _apply(self, block: Block, names: list[Hashable], sizes: Array) -> None:
        scale = self._declare(
            block,
            "scale",
            lambda data: scale_guess(2 * data.spread / len(names) ** 0.5),
            block.context.series_axis,
        )
        _per_coefficient(
            block, sizes, lambda xp, value: value[:, None] if scale.shape else value, [scale]
        )
        block.coefficient_priors = ["ridge"] * len(block.flat)


@dataclass(frozen=True)
class Horseshoe(CoefficientPrior):
    """Piironen and Vehtari's regularised horseshoe, for a few real effects among many columns.

    ``expected`` is a guess at how many are real: by default a tenth, and one at least. The other
    arguments are its parameters: the global scale in y's units, each column's local scale, and
    the variance of a large effect.
    """

    expected: float | None = None
    scale: Any = field(default=None, kw_only=True)
    local: Any = field(default=None, kw_only=True)
    slab: Any = field(default=None, kw_only=True)

    _domains = {"scale": POSITIVE, "local": POSITIVE, "slab": POSITIVE}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.expected is not None and not (is_number(self.expected) and self.expected > 0):
            raise ModelError(
                f"expected must be a positive number of effects, not {self.expected!r}."
            )

    def _apply(self, block: Block, names: list[Hashable], sizes: Array) -> None:
        context, expected = block.context, self.expected or max(len(names) / 10, 1)
        odds = expected / max(len(names) - expected, 1)

        def half_cauchy(size: Any) -> Guess:
            return Guess(Prior("HalfCauchy", {"beta": size}), [size], size)

        def overall(data: Profile) -> Guess:
            return half_cauchy(odds * data.step / np.sqrt((~np.isnan(data.residuals)).sum(axis=0)))

        def width(
            data: Profile,
        ) -> Guess:  # a large effect is Student's t with 4 degrees of freedom
            size = (2 * data.spread) ** 2
            return Guess(Prior("InverseGamma", {"alpha": 2.0, "beta": 2 * size}), [size], size)

        inputs = [
            self._declare(block, "scale", overall, context.series_axis),
            self._declare(
                block,
                "local",
                lambda _: half_cauchy(1.0),
                context.series_axis | {f"{context.name}_column": names},
            ),
            self._declare(block, "slab", width, context.series_axis),
        ]

        def regularised(xp: Any, scale: Any, local: Any, slab: Any) -> Any:
            if context.series_axis:
                scale, slab = scale[:, None], slab[:, None]
            return scale * local / xp.sqrt(1 + (scale * local) ** 2 / slab)

        _per_coefficient(block, sizes, regularised, inputs)
        block.coefficient_priors, block.needs_priors = ["horseshoe"] * len(block.flat), inputs


@dataclass(frozen=True)
class Hierarchical(CoefficientPrior):
    """Normal, with a ``mean`` and an ``sd`` for each column that all the series share."""

    mean: Any = None
    sd: Any = None

    _domains = {"mean": REAL, "sd": SCALE}

    def _apply(self, block: Block, names: list[Hashable], sizes: Array) -> None:
        axes, each = {f"{block.context.name}_column": names}, np.ones(block.sizes["series"])

        def centre(data: Profile) -> Guess:
            unit = np.median(data.spread) / sizes
            return Guess(Prior("Normal", {"mu": 0.0, "sigma": 3 * unit}), [0.0], unit)

        def spread(data: Profile) -> Guess:
            return scale_guess(np.median(data.spread) / sizes)

        for matrix, argument, guess in (("b", "mean", centre), ("s", "sd", spread)):
            block.add(
                matrix,
                each,
                Term(
                    lambda xp, value: value,
                    [self._declare(block, argument, guess, axes)],
                    (len(names),),
                ),
            )
        block.coefficient_priors = ["hierarchical"] * len(block.flat)
