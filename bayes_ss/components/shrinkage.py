"""Priors for regression coefficients whose own parameters are estimated.

Given those parameters the coefficients are normal, so the filter still integrates them out.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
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
    """The base. ``_domains`` lists the arguments that are parameters."""

    _domains: ClassVar[Mapping[str, Domain]]

    def __post_init__(self) -> None:
        for argument in self._domains:
            object.__setattr__(self, argument, freeze(getattr(self, argument), argument))

    def _declare(
        self,
        block: Block,
        argument: str,
        guess: Callable[[Profile], Guess],
        axes: Mapping[str, Sequence[Hashable]],
    ) -> ModelParameter:
        name = f"{block.context.name}_{argument}"
        return block.parameter(name, getattr(self, argument), self._domains[argument], guess, axes)

    def _apply(self, block: Block, names: list[Hashable], sizes: Array) -> None:
        """Set the block's ``b`` and ``s``. ``sizes`` are the columns' standard deviations."""
        raise NotImplementedError


def check_expected(expected: Any) -> None:
    if expected is not None and not (is_number(expected) and expected > 0):
        raise ModelError(f"expected must be a positive number of effects, not {expected!r}.")


def _per_coefficient(
    block: Block, sizes: Array, function: Callable[..., Any], inputs: list[ModelParameter]
) -> None:
    """``function`` gives each series' prior sds, for columns of unit size."""

    def deviations(xp: Any, *values: Any) -> Any:
        return (function(xp, *values) / sizes).ravel()

    block.add("s", 1, Term(deviations, inputs, (block.sizes["series"] * len(sizes),)))


@dataclass(frozen=True)
class Ridge(CoefficientPrior):
    """A prior for regression coefficients: normal around zero, with an estimated width.

    Parameters
    ----------
    scale
        About how large an effect one standard deviation of each column has, in the units of
        ``y``: None to estimate it, a number, a prior or a PyMC expression.

    Examples
    --------
    >>> bs.Regression(prior=bs.Ridge(0.5))
    Regression(prior=Ridge(scale=0.5))
    """

    scale: Any = None

    _domains = {"scale": SCALE}

    def _apply(self, block: Block, names: list[Hashable], sizes: Array) -> None:
        def guess(data: Profile) -> Guess:
            return scale_guess(2 * data.spread / len(names) ** 0.5)

        scale = self._declare(block, "scale", guess, block.context.series_axis)

        def by_series(xp: Any, value: Any) -> Any:
            return value[:, None] if scale.shape else value

        _per_coefficient(block, sizes, by_series, [scale])
        block.coefficient_priors = ["ridge"] * len(block.flat)


@dataclass(frozen=True)
class Horseshoe(CoefficientPrior):
    """Piironen and Vehtari's regularised horseshoe, for a few real effects among many columns.

    Each of ``scale``, ``local`` and ``slab`` is a parameter: None to estimate it, a number, a
    prior or a PyMC expression.

    Parameters
    ----------
    expected
        A guess at how many effects are real: by default a tenth of the columns, and one at least.
    scale
        The global scale, in the units of ``y``.
    local
        Each column's local scale.
    slab
        The variance of a large effect.

    Examples
    --------
    >>> bs.Regression(prior=bs.Horseshoe(expected=3))
    Regression(prior=Horseshoe(expected=3))
    """

    expected: float | None = None
    scale: Any = field(default=None, kw_only=True)
    local: Any = field(default=None, kw_only=True)
    slab: Any = field(default=None, kw_only=True)

    _domains = {"scale": POSITIVE, "local": POSITIVE, "slab": POSITIVE}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_expected(self.expected)

    def _apply(self, block: Block, names: list[Hashable], sizes: Array) -> None:
        context = block.context
        expected = self.expected or max(len(names) / 10, 1)
        odds = expected / max(len(names) - expected, 1)

        def half_cauchy(size: Any) -> Guess:
            return Guess(Prior("HalfCauchy", {"beta": size}), [size], size)

        def overall(data: Profile) -> Guess:
            observations = (~np.isnan(data.residuals)).sum(axis=0)
            return half_cauchy(odds * data.step / np.sqrt(observations))

        def width(data: Profile) -> Guess:
            """A large effect is Student's t with 4 degrees of freedom."""
            size = (2 * data.spread) ** 2
            return Guess(Prior("InverseGamma", {"alpha": 2.0, "beta": 2 * size}), [size], size)

        by_column = context.series_axis | {f"{context.name}_column": names}
        inputs = [
            self._declare(block, "scale", overall, context.series_axis),
            self._declare(block, "local", lambda _: half_cauchy(1.0), by_column),
            self._declare(block, "slab", width, context.series_axis),
        ]

        def regularised(xp: Any, scale: Any, local: Any, slab: Any) -> Any:
            if context.series_axis:
                scale = scale[:, None]
                slab = slab[:, None]
            return scale * local / xp.sqrt(1 + (scale * local) ** 2 / slab)

        _per_coefficient(block, sizes, regularised, inputs)
        block.coefficient_priors = ["horseshoe"] * len(block.flat)
        block.needs_priors = inputs


@dataclass(frozen=True)
class Hierarchical(CoefficientPrior):
    """A prior for regression coefficients: normal, with moments that all the series share.

    Parameters
    ----------
    mean, sd
        Of each column's coefficient across the series: None to estimate it, numbers, a prior or a
        PyMC expression.

    Examples
    --------
    >>> bs.Regression(prior=bs.Hierarchical(mean=0))
    Regression(prior=Hierarchical(mean=0.0))
    """

    mean: Any = None
    sd: Any = None

    _domains = {"mean": REAL, "sd": SCALE}

    def _apply(self, block: Block, names: list[Hashable], sizes: Array) -> None:
        axes = {f"{block.context.name}_column": names}
        each_series = np.ones(block.sizes["series"])

        def centre(data: Profile) -> Guess:
            unit = np.median(data.spread) / sizes
            return Guess(Prior("Normal", {"mu": 0.0, "sigma": 3 * unit}), [0.0], unit)

        def spread(data: Profile) -> Guess:
            return scale_guess(np.median(data.spread) / sizes)

        for matrix, argument, guess in (("b", "mean", centre), ("s", "sd", spread)):
            parameter = self._declare(block, argument, guess, axes)
            block.add(
                matrix, each_series, Term(lambda xp, value: value, [parameter], (len(names),))
            )
        block.coefficient_priors = ["hierarchical"] * len(block.flat)
