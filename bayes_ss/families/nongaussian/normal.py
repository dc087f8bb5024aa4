"""The normal error of an ``Irregular``, as the law of a series beside those that have others."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.irregular import Irregular
from bayes_ss.errors import ModelError
from bayes_ss.families.distributions import Distribution, NormalDistribution, Values
from bayes_ss.families.nongaussian.base import LawComponent, Observed
from bayes_ss.families.nongaussian.kernels import densities
from bayes_ss.messages import snippet
from bayes_ss.system.blocks import Block
from bayes_ss.system.parts import Part
from bayes_ss.system.terms import itself


@dataclass(frozen=True, repr=False)
class NormalErrors(LawComponent, stored=False):
    """It is in no model: the ``Irregular`` declares its sigma."""

    _code = densities.NORMAL
    _is_additive = True

    def _for_kernel(self, data: Observed) -> tuple[Values, Values]:
        return -data.y, 0.0

    def _constant(self, data: Observed, phi: Array) -> tuple[Any, list[Any]]:
        sigma = phi[0]
        return -np.log(sigma * np.sqrt(2 * np.pi)), [-1 / sigma]

    def _distribution(self, signal: Array, size: Array, phi: Array) -> Distribution:
        return NormalDistribution(signal, phi[0])


def feed_normal_errors(block: Block, part: Part) -> None:
    """Put an irregular's sigma among the entries. The kernels take each error on its own."""
    name = block.context.name
    if not isinstance(part, Irregular):
        raise ModelError(
            f"'{name}' has errors of its own, so it cannot be in a model with a law. Leave those "
            "to " + snippet("bs.Irregular()") + "."
        )
    if block.varying:
        raise ModelError(
            f"Beside a law, the errors of '{name}' cannot vary in size. For outliers use "
            + snippet("bs.StudentT()")
            + "."
        )
    sigma, *others = (parameter for parameter in block.parameters if not parameter.is_twin)
    if others:
        raise ModelError(
            f"Beside a law, the errors of '{name}' cannot be correlated. Correlate the series' "
            "other components, as in " + snippet("bs.LocalLevel(covariance='full')") + "."
        )
    block.feed(sigma.name, itself(sigma))
