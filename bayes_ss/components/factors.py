"""A few unobserved series that drive many observed ones."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_ss.components.base import Component
from bayes_ss.components.factor_starts import changes, principal_loadings
from bayes_ss.errors import ModelError, flag, whole_number
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import REAL, SCALE, Loadings
from bayes_ss.system.parameters import Guess, Prior, Profile, scale_guess
from bayes_ss.system.terms import itself, squared
from bayes_ss.system.values import ByName, Numbers


@dataclass(frozen=True, repr=False)
class SharedStates(Component):
    """A component whose few states enter every series through loadings."""

    @property
    def _loadings(self) -> Any:
        """Each subclass has a field ``loadings``, placed after its own counts."""
        return vars(self)["loadings"]

    def _values_by_series(self) -> list[Any]:
        is_fixed = isinstance(self._loadings, ByName | Numbers)
        return [self._loadings] if is_fixed and not self.series else []

    def _labels(self, context: Context, count: int) -> list[str]:
        if count > len(context.rows):
            raise ModelError(
                f"'{context.name}' has {count} factors for {len(context.rows)} series. Use fewer."
            )
        return [f"{context.name}_{j + 1}" for j in range(count)]

    def _load(
        self, block: Block, labels: list[str], domain: Loadings, guess: Callable[[Profile], Guess]
    ) -> None:
        name = block.context.name
        axes: dict[str, Sequence[Hashable]] = {"series": block.context.series, name: labels}
        loadings = block.parameter(f"{name}_loadings", self._loadings, domain, guess, axes)
        block.add("Z", 1, itself(loadings))

    def _report(self, block: Block, labels: list[str]) -> None:
        block.report(block.context.name)
        for j, label in enumerate(labels):
            block.report(label, np.eye(block.sizes["states"])[j], labels=())
        block.shock_names = dict(enumerate(labels))
        block.monitored = range(len(labels))
        block.state_names[: len(labels)] = labels


@dataclass(frozen=True, repr=False)
class CommonTrend(SharedStates):
    """Random walks that several series share, which makes the series cointegrated.

    The series after the first ``trends`` each have an intercept. The trends are reported as
    ``<name>_1`` and so on.

    Parameters
    ----------
    trends : int, default 1
        The number of random walks, at most that of the series.
    loadings : array-like, prior or PyMC expression, optional
        Of shape (series, trends). Numbers fix them. By default they are estimated, and series
        ``j`` has loading one on trend ``j`` and none on later trends.
    sigma : float, array-like, prior or PyMC expression, optional
        The standard deviation of each trend's noise, in the units of the series that defines
        it. By default it is estimated.
    drift : bool, default False
        Whether each trend has a constant drift, reported as ``<name>_1_drift`` and so on.
    """

    trends: int = 1
    loadings: Any = None
    sigma: Any = None
    drift: bool = field(default=False, kw_only=True)

    default_name = "trend"
    domains = {"loadings": REAL, "sigma": SCALE}
    holds_level = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("trends", whole_number(self.trends, "trends"))
        self._set("drift", flag(self.drift, "drift"))

    def block(self, context: Context) -> Block:
        k = self.trends
        p = len(context.rows)
        name = context.name
        domain = Loadings(unit_diagonal=True)
        labels = self._labels(context, k)
        if p == 1:
            raise ModelError("CommonTrend needs several series. For one, use LocalLevel.")
        intercepts = context.coefficient_labels([f"{name}_intercept"])[k:]
        block = Block(context, 2 * k if self.drift else k, intercepts)

        def guess(data: Profile) -> Guess:
            free = domain.varying((p, k))
            found = [
                principal_loadings(values, k)
                for values in (data.residuals, changes(data.residuals))
            ]
            unit = np.outer(data.spread, 1 / data.spread[:k]).ravel()[free]
            starts = [(loadings / loadings.diagonal()).ravel()[free] for loadings in found]
            return Guess(
                Prior("Normal", {"mu": 0.0, "sigma": 2 * unit}), starts, unit, rival_modes=True
            )

        self._load(block, labels, domain, guess)
        sigma = block.parameter(
            f"{name}_sigma",
            self.sigma,
            SCALE,
            lambda data: scale_guess(data.step[:k]),
            {name: labels},
        )
        block.add("X", np.eye(p)[:, k:])
        block.add("T", np.kron([[1, 1], [0, 1]] if self.drift else 1, np.eye(k)))
        block.add("Q", 1, squared(sigma))
        self._report(block, labels)
        if self.drift:
            for j, label in enumerate(labels):
                block.state_names[k + j] = f"{label}_drift"
                block.report(f"{label}_drift", np.eye(2 * k)[k + j], labels=())
        return block
