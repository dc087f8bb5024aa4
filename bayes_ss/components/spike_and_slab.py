"""The spike-and-slab prior, under which most regression coefficients are exactly zero."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.shrinkage import CoefficientPrior, check_expected
from bayes_ss.errors import ModelError, suggestion
from bayes_ss.system.blocks import Block
from bayes_ss.system.domains import POSITIVE, REAL
from bayes_ss.system.parameters import Guess, ModelParameter, Prior, Profile
from bayes_ss.system.selection import Selection
from bayes_ss.system.terms import Term
from bayes_ss.system.values import ByName, ValueKind, as_array, freeze, kind_of, numbers_in

_EXPECTED = 3  # however many columns there are, so that more of them bring no more false finds
_NO_EFFECT = Guess(Prior("Normal", {"mu": 0.0, "sigma": 1.0}), [0.0])


def _scale_guess(data: Profile) -> Guess:
    """It keeps away from zero, where the data could not tell the slab from the spike."""
    prior = Prior("LogNormal", {"mu": np.log(data.spread), "sigma": 1.0})
    return Guess(prior, [data.spread], 3 * data.spread)


@dataclass(frozen=True)
class SpikeAndSlab(CoefficientPrior):
    """A prior that selects regressors: each coefficient is either zero, or normal around zero.

    It is for ``sample``. The posterior's ``coefficients()`` gains the column ``inclusion``, and
    its forecasts average over the subsets.

    Parameters
    ----------
    expected
        The expected model size: how many coefficients are not zero, before the data are seen. By
        default 3, or half the columns if that is fewer.
    inclusion
        The prior probability that a coefficient is not zero: one number, one for each column, or
        a dict for some columns. 1 forces a column in, and 0 keeps it out. Columns that a dict
        leaves out share ``expected`` equally.
    scale
        About how large an effect one standard deviation of an included column has, in the units
        of ``y``: None to estimate it, a number or a prior.

    Examples
    --------
    >>> bs.Regression(prior=bs.SpikeAndSlab(expected=3, inclusion={"price": 1}))
    Regression(prior=SpikeAndSlab(expected=3, inclusion={'price': 1.0}))
    """

    expected: float | None = None
    inclusion: Any = field(default=None, kw_only=True)
    scale: Any = field(default=None, kw_only=True)

    _domains = {"scale": POSITIVE}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_expected(self.expected)
        inclusion = freeze(self.inclusion, "inclusion")
        object.__setattr__(self, "inclusion", inclusion)
        if inclusion is None:
            return
        is_fixed = kind_of(inclusion) is ValueKind.FIXED
        if not is_fixed or (np.abs(numbers_in(inclusion) - 0.5) > 0.5).any():
            raise ModelError(f"inclusion must be probabilities from 0 to 1, not {inclusion!r}.")
        if self.expected is not None and not isinstance(inclusion, ByName):
            raise ModelError("inclusion already sets the expected model size. Drop expected.")

    def _chances(self, names: list[Hashable]) -> Array:
        if not (self.inclusion is None or isinstance(self.inclusion, ByName)):
            return as_array(self.inclusion, [names], "inclusion")
        given = dict(self.inclusion.items) if self.inclusion else {}
        for name in given:
            if name not in names:
                raise ModelError(
                    f"inclusion names '{name}', which is no regressor. {suggestion(name, names)}"
                )
        others = max(len(names) - len(given), 1)
        expected = self.expected or min(_EXPECTED, others / 2)
        if expected > others:
            raise ModelError(
                f"expected is {expected:g}, but there are only {others} columns to choose from. "
                "Lower it."
            )
        return np.array([given.get(name, expected / others) for name in names], float)

    def _select(self, block: Block, names: list[Hashable], columns: Array, sizes: Array) -> None:
        """In place of ``_apply``, for a block that integrates out no coefficients."""
        context = block.context
        scale = self._declare(block, "scale", _scale_guess, context.series_axis)
        axes = {"series": context.series, f"{context.name}_column": names}
        effects = ModelParameter(
            f"{context.name}_effects", None, REAL, lambda _: _NO_EFFECT, axes, is_selected=True
        )
        block.parameters.append(effects)
        block.needs_priors = [effects, scale]
        standardised = columns / sizes

        def total(xp: Any, effects: Any, scale: Any) -> Any:
            return (standardised @ effects.T * scale)[:, :, None]

        block.add("d", 1, Term(total, [effects, scale], (len(columns), len(context.rows), 1)))
        labels = context.coefficient_labels(names)
        chances = np.tile(self._chances(names), len(context.rows))
        block.selection = Selection(
            context.name, effects, scale, labels, context.rows, columns, sizes, chances
        )
