"""Gaussian noise on the observations."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.disturbances import CORRELATION, Disturbed, shock_names
from bayes_ss.errors import ModelError
from bayes_ss.messages import keyword
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import SCALE
from bayes_ss.system.terms import Term


def _divide(block: Block, noise: Term, is_state: Array) -> None:
    """Between the signals of the series that have a law, and the errors of the others."""
    context = block.context
    if not noise.diagonal:
        raise ModelError(
            f"'{context.name}' cannot correlate a normal series' error with the signal of a series "
            "that has a law. Correlate their other components, and give it "
            + keyword("covariance", "diagonal")
            + "."
        )

    def variances(chosen: Array) -> Term:
        return replace(noise, function=lambda xp, sigma: sigma[chosen] ** 2, shape=chosen.shape)

    states = np.flatnonzero(is_state)
    errors = np.flatnonzero(~is_state)
    block.add("Q", 1, variances(states))
    block.add("H", 1, variances(errors), at=(errors, errors))
    block.error_name = context.name
    labels = [context.series[i] for i in states]
    block.report(f"{context.name}_signal", np.eye(len(states)), labels=labels)


@dataclass(frozen=True, repr=False)
class Irregular(Disturbed):
    """Independent normal noise on each observation.

    For a series with a law such as ``Poisson`` it is noise in the signal: overdispersion.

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
        name = context.name
        is_state = np.array([label in context.noise_in_signal for label in context.series])
        block = Block(context, int(is_state.sum()))
        noise = self._disturbance(
            block, name, self.sigma, self.correlation, lambda data: data.unexplained
        )
        if not is_state.any():
            block.add("H", 1, noise)
            block.error_name = name
            return block

        block.add("Z", np.eye(len(is_state))[:, is_state])
        block.starts("stationary")
        if is_state.all():
            block.add("Q", 1, noise)
            block.shock_names = shock_names(context, name)
            block.report(name)
        else:
            _divide(block, noise, is_state)
        return block
