"""Gaussian noise on the observations."""

from dataclasses import dataclass, field
from typing import Any

from bayes_ss.components.disturbances import CORRELATION, Disturbed
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import SCALE


@dataclass(frozen=True, repr=False)
class Irregular(Disturbed):
    """Independent normal noise on each observation.

    Parameters
    ----------
    sigma : float, prior or PyMC expression, optional
        Its standard deviation, in the units of ``y``. A number fixes it. By default it is
        estimated.

    Examples
    --------
    >>> fit = (bs.LocalLevel() + bs.Irregular()).fit(bs.datasets.load("nile"))
    >>> round(fit.params["irregular_sigma"])
    123
    """

    sigma: Any = None
    correlation: Any = field(default=None, kw_only=True)

    default_name = "irregular"
    domains = {"sigma": SCALE, "correlation": CORRELATION}
    spacing = "any"

    def block(self, context: Context) -> Block:
        block = Block(context)
        noise = self._disturbance(
            block, context.name, self.sigma, self.correlation, lambda data: data.unexplained
        )
        block.add("H", 1, noise)
        block.error_name = context.name
        return block
