"""Vector autoregression, as a component."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.disturbances import CORRELATION, Disturbed, add_means, shock_names
from bayes_ss.components.var_in_levels import block_in_levels, check_start
from bayes_ss.errors import flag, whole_number
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import REAL, SCALE
from bayes_ss.system.parameters import Guess, Prior, Profile, QuickEstimate
from bayes_ss.system.stationary import VectorAutoregressive
from bayes_ss.system.terms import Term


def add_autoregression(
    block: Block,
    ar: Any,
    order: int,
    labels: Sequence[Hashable],
    dimension: str,
    units: Sequence[float] = (),
    informed: Callable[[Profile], Callable[[], Sequence[QuickEstimate]] | None] = lambda _: None,
) -> None:
    """Make the block's states, the current values and then their lags, a stationary VAR.

    ``informed`` gives that field of the coefficients' ``Guess``.
    """
    size = len(labels)
    name = f"{block.context.name}_ar"
    own_first_lag = np.kron(np.eye(order)[0], np.eye(size).ravel())
    spread = np.where(own_first_lag, 3.0, 0.5) / np.repeat(np.arange(1, order + 1), size * size)
    prior = Prior("Normal", {"mu": 0.0, "sigma": spread}, "normal partial autocorrelations")

    def guess(data: Profile) -> Guess:
        starts = [0.7 * own_first_lag, 3 * own_first_lag]
        return Guess(prior, starts, rival_modes=True, informed=informed(data))

    axes = {f"{name}_lag": range(1, order + 1), dimension: labels, f"other_{dimension}": labels}
    parameter = block.parameter(name, ar, VectorAutoregressive(units=tuple(units)), guess, axes)
    block.add("T", 1, Term(lambda xp, a: a.transpose(1, 0, 2), [parameter], (size, order * size)))
    block.add("T", np.eye(order * size, k=-size))
    block.starts("stationary")


def _typical_change(column: Array) -> float:
    """The sd of the changes between a series' observations, or 1 if they show none."""
    observed = column[~np.isnan(column)]
    if len(observed) <= 2:
        return 1.0
    return float(np.diff(observed).std()) or 1.0


@dataclass(frozen=True, repr=False)
class VAR(Disturbed):
    """A vector autoregression: ``x[t] = ar[0] @ x[t - 1] + ... + noise``.

    Parameters
    ----------
    order : int, default 1
        The number of lags.
    ar : array-like, prior or PyMC expression, optional
        The coefficients, of shape (order, series, series). Numbers fix them. By default they
        are estimated, within the stationary region unless ``stationary`` is False.
    sigma : float, array-like, dict, prior or PyMC expression, optional
        The standard deviation of each series' noise, in its units. By default it is estimated.
    covariance : {"full", "diagonal"}, default "full"
        Whether the noise is correlated between the series.
    mean : bool, optional
        Whether each series has a mean. By default it has, unless another component gives a level.
    stationary : bool, default True
        False allows any roots, as for data in levels. The likelihood is then conditional on the
        first ``order`` values, so ``fit`` gives the coefficients of least squares. In place of a
        mean each equation has an intercept, which is among the components as ``var_intercept``.

    Examples
    --------
    >>> growth = 100 * bs.datasets.load("us_macro")[["gdp", "invest"]].pct_change().dropna()
    >>> bs.VAR(2).fit(growth).params["var_ar"].shape
    (2, 2, 2)
    """

    order: int = 1
    ar: Any = None
    sigma: Any = None
    correlation: Any = field(default=None, kw_only=True)
    covariance: str = field(default="full", kw_only=True)
    mean: bool | None = field(default=None, kw_only=True)
    stationary: bool = field(default=True, kw_only=True)

    default_name = "var"
    domains = {"ar": REAL, "sigma": SCALE, "correlation": CORRELATION}

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("order", whole_number(self.order, "order"))
        self._set("mean", None if self.mean is None else flag(self.mean, "mean"))
        self._set("stationary", flag(self.stationary, "stationary"))

    @property
    def holds_level(self) -> bool:
        return not self.stationary

    def check(self, context: Context) -> None:
        super().check(context)
        if not self.stationary:
            check_start(context, self.order)

    def _stationary_block(self, context: Context) -> Block:
        block = Block(context, self.order * len(context.rows), context.mean_labels(self.mean))
        units = [_typical_change(column) for column in context.sample.transformed.T[context.rows]]
        add_autoregression(block, self.ar, self.order, context.series, "series", units)
        add_means(block)
        block.report(context.name)
        return block

    def block(self, context: Context) -> Block:
        p = len(context.rows)
        name = context.name
        if self.stationary:
            block = self._stationary_block(context)
        else:
            block = block_in_levels(context, self.ar, self.order, self.mean is not False)
        block.add("Z", np.eye(p))
        noise = self._disturbance(block, name, self.sigma, self.correlation, lambda data: data.step)
        block.add("Q", 1, noise)
        block.shock_names = shock_names(context, name)
        block.monitored = range(p)
        return block
