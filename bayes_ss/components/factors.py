"""A few unobserved series that drive many observed ones."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.base import Component
from bayes_ss.components.disturbances import add_means
from bayes_ss.components.var import add_autoregression
from bayes_ss.errors import ModelError, flag, whole_number
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import REAL, SCALE, Loadings
from bayes_ss.system.parameters import Guess, Prior, Profile, scale_guess
from bayes_ss.system.terms import itself, squared
from bayes_ss.system.values import ByName, Numbers


def _principal_loadings(values: Array, count: int) -> Array:
    """Loadings of the leading principal components, rotated to be lower triangular."""
    values = values - np.nanmean(values, axis=0)
    sizes = np.sqrt(np.nanmean(values**2, axis=0))
    sizes = np.where(sizes > 0, sizes, 1)
    standard = np.nan_to_num(values) / sizes
    correlation = standard.T @ standard / len(values) + 1e-3 * np.eye(len(sizes))
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    loadings = (eigenvectors * np.sqrt(eigenvalues))[:, ::-1][:, :count]
    lower = np.linalg.qr(loadings.T)[1].T
    return sizes[:, None] * lower * np.where(lower.diagonal() < 0, -1, 1)


def _changes(residuals: Array) -> Array:
    """Between consecutive observations, so that a sparse series has some too."""
    changes = np.full(residuals.shape, np.nan)
    for j, column in enumerate(residuals.T):
        seen = np.flatnonzero(~np.isnan(column))
        changes[seen[1:], j] = np.diff(column[seen])
    return changes


@dataclass(frozen=True, repr=False)
class _Common(Component):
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
class DynamicFactor(_Common):
    """``loadings @ factors``, where the factors are a stationary VAR.

    The factors' noise is independent with unit variance. They are reported as ``<name>_1`` and
    so on. Add ``Irregular`` for each series' own noise.

    Parameters
    ----------
    factors : int, default 1
        The number of factors, at most that of the series.
    order : int, default 1
        The number of lags in their VAR.
    loadings : array-like, prior or PyMC expression, optional
        Of shape (series, factors), in the units of each series. Numbers fix them. By default
        they are estimated, lower triangular with a positive diagonal, so put first the series
        that should define each factor.
    ar : array-like, prior or PyMC expression, optional
        The VAR's coefficients, of shape (order, factors, factors). By default they are estimated.
    mean : bool, optional
        Whether each series has a mean. By default it has, unless another component gives a level.

    Examples
    --------
    >>> growth = 100 * bs.datasets.load("us_macro")[["gdp", "invest"]].pct_change().dropna()
    >>> fit = (bs.DynamicFactor() + bs.Irregular()).fit(growth)
    >>> fit.params["factor_loadings"].shape
    (2, 1)
    """

    factors: int = 1
    order: int = 1
    loadings: Any = None
    ar: Any = None
    mean: bool | None = field(default=None, kw_only=True)

    default_name = "factor"
    domains = {"loadings": REAL, "ar": REAL}

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("factors", whole_number(self.factors, "factors"))
        self._set("order", whole_number(self.order, "order"))
        self._set("mean", None if self.mean is None else flag(self.mean, "mean"))

    def block(self, context: Context) -> Block:
        k = self.factors
        name = context.name
        domain = Loadings()
        labels = self._labels(context, k)
        block = Block(context, self.order * k, context.mean_labels(self.mean))

        def guess(data: Profile) -> Guess:
            free = domain.varying((len(context.rows), k))
            starts = [
                0.7 * _principal_loadings(values, k).ravel()[free]
                for values in (_changes(data.residuals), 0.7 * data.residuals)
            ]
            unit = np.repeat(data.step, k)[free]
            return Guess(
                Prior("Normal", {"mu": 0.0, "sigma": unit}), starts, unit, rival_modes=True
            )

        self._load(block, labels, domain, guess)
        add_autoregression(block, self.ar, self.order, labels, name)
        block.add("Q", np.eye(k))
        add_means(block)
        self._report(block, labels)
        return block


@dataclass(frozen=True, repr=False)
class CommonTrend(_Common):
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
                _principal_loadings(values, k)
                for values in (data.residuals, _changes(data.residuals))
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
