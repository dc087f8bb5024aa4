"""Switching regression and Hamilton's autoregression.

These and the normal hidden Markov model are cases of one equation, in which any of the parameters
may depend on the regime ``s``:

    y[t] = mean[s] + X[t] @ coefficients[s] + z[t]
    z[t] = ar[s, 0] * z[t - 1] + ... + sigma[s] * noise

With ``lags``, those of ``y`` itself are among the regressors, and ``z`` is noise alone.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from bayes_ss.components.base import labels_from
from bayes_ss.errors import DataError, ModelError, listing, suggestion, whole_number
from bayes_ss.families.regimes.base import CHAIN_DOMAINS, RegimeComponent, require_few_histories
from bayes_ss.families.regimes.block import RegimeBlock
from bayes_ss.families.regimes.family import HAMILTON
from bayes_ss.families.regimes.hamilton import HamiltonBlock
from bayes_ss.families.regimes.intercepts import InterceptPrior
from bayes_ss.families.regimes.parameters import by_regime
from bayes_ss.families.regimes.pooled import Pooled
from bayes_ss.messages import Y, snippet
from bayes_ss.system.blocks import Block, require_room
from bayes_ss.system.context import Context
from bayes_ss.system.domains import REAL, SCALE
from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.stationary import Autoregressive
from bayes_ss.system.terms import Term
from bayes_ss.system.values import (
    ValueKind,
    kind_of,
    numbers_in,
    without_variance,
)

_LEVEL = ("mean", "coefficients", "shared_coefficients")
_NOISE = ("ar", "sigma", "correlation", "alpha")
_REGRESSION_SWITCHING = ("mean", "coefficients")
_NEEDS = {
    "coefficients": "they need regressors, passed as X",
    "shared_coefficients": "they need shared_columns",
    "ar": "it has no lags, or its order is 0",
    "correlation": "that needs several series, and covariance='full'",
}


def _side_by_side(
    parameters: list[ModelParameter], shape: tuple[int, ...], xp: Any, *values: Any
) -> Any:
    parts = [by_regime(xp, v, p, shape[0]) for v, p in zip(values, parameters, strict=True)]
    return xp.concatenate(parts, axis=1) if parts else np.zeros(shape)


def _tie_intercepts(block: HamiltonBlock, line: list[ModelParameter]) -> None:
    """``line`` has the intercepts, which switch, and then the slopes."""
    mean, *slopes = line
    if mean.kind is ValueKind.DEFAULT:
        block.intercepts = InterceptPrior(block.pooled, mean, slopes, block.regimes)
        block.log_priors.append(Term(block.intercepts.log_ratio, line))


def _covariances(
    parameters: list[ModelParameter], shape: tuple[int, ...], xp: Any, *values: Any
) -> Any:
    sigma = by_regime(xp, values[0], parameters[0], shape[0])
    correlation = np.eye(shape[1])
    if len(values) > 1:
        correlation = by_regime(xp, values[1], parameters[1], shape[0]).reshape(shape)
    return sigma[:, :, None] * sigma[:, None, :] * correlation


@dataclass(frozen=True, repr=False)
class MarkovModel(RegimeComponent):
    """Each subclass has ``switching``, and those of the model's arguments that it uses."""

    _family = HAMILTON

    def __post_init__(self) -> None:
        super().__post_init__()
        given = vars(self)["switching"]
        options = self._switchable()
        if not (isinstance(given, str | list | tuple) and given):
            raise ModelError(f"switching must list one or more of {listing(options)}.")
        names = labels_from(given, "switching") or ()
        self._set("switching", names)
        for name in names:
            if name == "intercept":
                raise ModelError(
                    "The intercept is called 'mean'. For one that switches beside lags of y, use "
                    + snippet("bs.MarkovRegression(lags=1)")
                    + "."
                )
            if name not in options:
                raise ModelError(
                    f"{type(self).__name__} has no '{name}' that can switch. "
                    f"{suggestion(name, options)}"
                )
        for argument in ("columns", "shared_columns"):
            if argument in vars(self):
                self._set(argument, labels_from(vars(self)[argument], argument))

    def _switchable(self) -> list[str]:
        return [key for key in self._arguments("").values() if key in (*_LEVEL[:2], *_NOISE)]

    def _regressors(self, context: Context) -> tuple[list[Hashable], list[Hashable]]:
        """The columns of ``coefficients`` and of ``shared_coefficients``."""
        return [], []

    def _noise(self, holder: Block, pooled: Pooled) -> None:
        """Declare the parameters of the noise, as one regime has them."""
        if len(holder.context.rows) > 1:
            raise DataError(
                f"{type(self).__name__} describes one series. Pass one column of "
                + Y
                + ", or use HiddenMarkov or MarkovSwitching."
            )
        name = holder.context.name
        holder.parameter(f"{name}_sigma", vars(self)["sigma"], SCALE, pooled.sigma_guess)

    def _mean_equation(self, block: HamiltonBlock, holder: Block) -> dict[str, Sequence[Hashable]]:
        """Give the block its data, and declare one regime's mean. Gives the regressors' labels."""
        own = vars(self)
        context = block.context
        name = context.name
        columns, shared = self._regressors(context)
        X = np.ones((len(context.index), 1))
        if columns or shared:
            sources = dict.fromkeys(context.sources(columns + shared))
            X = np.hstack([X, block.use(context.regressors(list(sources)))])
        order = own.get("order", 0)
        lags = own.get("lags", 0)
        block.set_data(X, columns + shared, order or lags, has_lagged_y=lags > 0)

        axes = {"coefficients": "column", "shared_coefficients": "shared_column", "ar": "ar_lag"}
        labels: dict[str, Sequence[Hashable]]
        labels = {"coefficients": columns, "shared_coefficients": shared, "ar": range(1, lags + 1)}
        labels = {argument: some for argument, some in labels.items() if some}
        counts = {"mean": 1} | {argument: len(some) for argument, some in labels.items()}
        lacks_lags = np.isnan(block.lagged_y).any(axis=1, keepdims=True)
        y = np.where(lacks_lags, np.nan, context.sample.transformed)[: context.steps]
        X = np.hstack([X, np.nan_to_num(block.lagged_y)])[: context.steps]
        pooled = block.pooled = Pooled(y, X, order, own["mean"], own["switching"], counts)

        holder.parameter(f"{name}_mean", own["mean"], REAL, pooled.mean_guess, context.series_axis)
        for argument, some in labels.items():
            guess = partial(pooled.coefficient_guess, pooled.places[argument])
            axis = {f"{name}_{axes[argument]}": some}
            holder.parameter(f"{name}_{argument}", own[argument], REAL, guess, axis)
        if order:
            domain = Autoregressive() if kind_of(own["ar"]) is ValueKind.DEFAULT else REAL
            axis = {f"{name}_ar_lag": range(1, order + 1)}
            holder.parameter(f"{name}_ar", own["ar"], domain, pooled.ar_guess, axis)
        return labels

    def _declare_switching(self, block: RegimeBlock, holder: Block) -> dict[str, ModelParameter]:
        """The block's parameters by argument, from those of one regime in ``holder``."""
        own = vars(self)
        singles = {p.name.removeprefix(f"{block.context.name}_"): p for p in holder.parameters}
        self._check_values(singles)
        switching = {}
        for key in own["switching"]:
            is_fixed = kind_of(own[key]) is ValueKind.FIXED
            switching[singles[key].name] = own[key] if is_fixed else singles[key].given
        found = self._declare(block, holder.parameters, switching)
        return {argument: found[single.name] for argument, single in singles.items()}

    def block(self, context: Context) -> Block:
        regimes = self._regimes
        series = len(context.rows)
        block = HamiltonBlock(context)
        holder = Block(context)
        labels = self._mean_equation(block, holder)
        pooled = block.pooled
        self._noise(holder, pooled)
        found = self._declare_switching(block, holder)
        block.declared_coefficients = [(found[key], labels[key]) for key in labels if key != "ar"]
        for key, function, arguments, shape in (
            ("level", _side_by_side, list(pooled.places), (regimes, series, pooled.X.shape[1])),
            ("ar", _side_by_side, ["ar"] if pooled.order else [], (regimes, pooled.order)),
            ("covariance", _covariances, ["sigma", "correlation"], (regimes, series, series)),
        ):
            inputs = [found[argument] for argument in arguments if argument in found]
            block.feed(key, Term(partial(function, inputs, shape), inputs, shape))
        if pooled.column_switches[0] and labels:
            _tie_intercepts(block, [found[argument] for argument in pooled.places])
        self._feed_chain(block)
        return block

    def _check_values(self, singles: dict[str, ModelParameter]) -> None:
        own = vars(self)
        for argument in self.domains:
            is_wanted = argument in own["switching"] or own[argument] is not None
            if argument not in singles and argument not in CHAIN_DOMAINS and is_wanted:
                raise ModelError(
                    f"{type(self).__name__} is given '{argument}', but has none here: "
                    f"{_NEEDS[argument]}."
                )
        for argument, single in singles.items():
            if single.kind is ValueKind.FIXED and argument not in own["switching"]:
                value = without_variance(single.given)
                is_whole = len(numbers_in(value)) == self._regimes * int(np.prod(single.shape))
                if is_whole and argument in self._switchable():
                    raise ModelError(
                        f"{single.name} has a value for each regime, so name it in switching, as "
                        f"in switching={(*own['switching'], argument)}."
                    )


@dataclass(frozen=True, repr=False)
class _WithRegressors(MarkovModel):
    """A model whose mean may include a regression.

    Parameters
    ----------
    shared_columns : label or sequence of labels, optional
        The columns of ``X`` whose coefficients are the same in every regime.
    shared_coefficients : float, array, prior or PyMC expression, optional
        Their coefficients. Numbers fix them. By default they are estimated.
    """

    shared_columns: Sequence[Hashable] | None = field(default=None, kw_only=True)
    shared_coefficients: Any = field(default=None, kw_only=True)

    domains = dict.fromkeys((*_LEVEL, "ar"), REAL) | {"sigma": SCALE} | CHAIN_DOMAINS

    def _spare_columns(self, context: Context) -> list[Hashable]:
        """Those of ``X`` that the transitions leave."""
        X = context.sample.X
        taken = context.numbers(self.transition_columns) if self.transition_columns else ()
        return [] if X is None else [column for column in X if column not in taken]

    def _regressors(self, context: Context) -> tuple[list[Hashable], list[Hashable]]:
        named = vars(self)["columns"]
        spare = self._spare_columns(context)
        if not (spare or named or self.shared_columns):
            if "coefficients" in vars(self)["switching"]:
                raise DataError(
                    f"{type(self).__name__} needs regressors. Pass them as X, or use HiddenMarkov."
                )
            return [], []
        shared = list(context.regressors(self.shared_columns)) if self.shared_columns else []
        columns = list(context.regressors(named or spare)) if named or spare else []
        if named and (both := [column for column in columns if column in shared]):
            raise ModelError(f"{listing(both)} is in both columns and shared_columns. Keep one.")
        return [column for column in columns if column not in shared], shared


@dataclass(frozen=True, repr=False)
class MarkovRegression(_WithRegressors):
    """A regression on ``X``, and on lags of ``y``, that changes with a hidden Markov chain.

    A parameter that switches has the regime as its first axis. Numbers fix a parameter, and by
    default it is estimated.

    Parameters
    ----------
    regimes : int, default 2
        How many regimes there are.
    columns : label or sequence of labels, optional
        The columns of ``X`` that ``coefficients`` multiply. By default, all that are not shared.
    mean : float, array, prior or PyMC expression, optional
        The intercept, so ``X`` needs no constant.
    coefficients : float, array, prior or PyMC expression, optional
        One for each of ``columns``.
    sigma : float, array, prior or PyMC expression, optional
        The standard deviation of the noise, in the units of ``y``.
    transition : matrix, prior or PyMC expression, optional
        Row ``i`` holds the probabilities of moving from regime ``i``, and sums to one.
    switching : str or sequence of str, default ("mean", "coefficients")
        Which of ``"mean"``, ``"coefficients"``, ``"ar"`` and ``"sigma"`` differ by regime. The
        first that is not fixed orders the regimes.
    lags : int, default 0
        How many lags of ``y`` are regressors too. A switching intercept then moves the series
        gradually. The likelihood is conditional on the first ``lags`` consecutive observations.
    ar : float, array, prior or PyMC expression, optional
        The coefficient of each lag. It need not be stationary.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame({"price": rng.normal(size=100)})
    >>> y = np.repeat([-1, 2], 50) * X["price"] + rng.normal(0, 0.2, 100)
    >>> fit = bs.MarkovRegression(switching="coefficients").fit(y, X)
    >>> fit.coefficients()["mean"].round().tolist()
    [-1.0, 2.0]
    """

    regimes: int = 2
    columns: Sequence[Hashable] | None = None
    mean: Any = None
    coefficients: Any = None
    sigma: Any = None
    transition: Any = None
    switching: Sequence[str] = field(default=_REGRESSION_SWITCHING, kw_only=True)
    lags: int = field(default=0, kw_only=True)
    ar: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._set("lags", whole_number(self.lags, "lags", 0))
        require_room(self.lags, "MarkovRegression")
        super().__post_init__()

    def block(self, context: Context) -> Block:
        # With lags there need be no regressors, whose coefficients switch by default.
        has_regressors = self.columns or self.shared_columns or self._spare_columns(context)
        if self.lags and self.switching == _REGRESSION_SWITCHING and not has_regressors:
            return replace(self, switching="mean").block(context)
        return super().block(context)


@dataclass(frozen=True, repr=False)
class MarkovAutoregression(_WithRegressors):
    """Hamilton's model: an autoregression in the deviations from each date's own mean.

    The likelihood is conditional on the first ``order`` consecutive observations. Later missing
    values are integrated out. A parameter that switches has the regime as its first axis. Numbers
    fix a parameter, and by default it is estimated.

    Parameters
    ----------
    order : int, default 1
        How many lags there are.
    regimes : int, default 2
        How many regimes there are.
    mean : float, array, prior or PyMC expression, optional
        The mean of ``y``, or with regressors the intercept. A change of regime moves it at once.
    ar : float, array, prior or PyMC expression, optional
        The coefficient of each lag. The default keeps each regime stationary.
    sigma : float, array, prior or PyMC expression, optional
        The standard deviation of the noise, in the units of ``y``.
    transition : matrix, prior or PyMC expression, optional
        Row ``i`` holds the probabilities of moving from regime ``i``, and sums to one.
    switching : str or sequence of str, default ("mean",)
        Which of ``"mean"``, ``"sigma"``, ``"ar"`` and ``"coefficients"`` differ by regime. The
        first that is not fixed orders the regimes.
    columns : label or sequence of labels, optional
        The columns of ``X`` that ``coefficients`` multiply. By default, all that are not shared.
    coefficients : float, array, prior or PyMC expression, optional
        One for each of ``columns``.

    Examples
    --------
    >>> fit = bs.MarkovAutoregression(order=4).fit(bs.datasets.load("us_gnp"))
    >>> fit.expected_durations()["mean"].round().tolist()  # quarters of recession and of growth
    [4.0, 10.0]
    """

    order: int = 1
    regimes: int = 2
    mean: Any = None
    ar: Any = None
    sigma: Any = None
    transition: Any = None
    switching: Sequence[str] = field(default=("mean",), kw_only=True)
    columns: Sequence[Hashable] | None = field(default=None, kw_only=True)
    coefficients: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._set("order", whole_number(self.order, "order", 0))
        require_room(self.order, "MarkovAutoregression")
        super().__post_init__()
        if set(self.switching) & set(_LEVEL):
            remedy = "a lower order, or a MarkovRegression on lags of " + Y
            require_few_histories(self.regimes, self.order + 1, remedy)
