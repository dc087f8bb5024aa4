"""Hidden Markov models, switching regression and Hamilton's autoregression.

All are cases of one model, in which any of the parameters may depend on the regime ``s``:

    y[t] = mean[s] + X[t] @ coefficients[s] + z[t]
    z[t] = ar[s, 0] * z[t - 1] + ... + sigma[s] * noise
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from bayes_ss.components.base import labels_from
from bayes_ss.components.disturbances import CORRELATION, Disturbed
from bayes_ss.errors import DataError, ModelError, listing, suggestion, whole_number
from bayes_ss.families.regimes.base import RegimeComponent, require_few_histories
from bayes_ss.families.regimes.domains import TRANSITION
from bayes_ss.families.regimes.family import HAMILTON
from bayes_ss.families.regimes.hamilton import HamiltonBlock
from bayes_ss.families.regimes.pooled import Pooled
from bayes_ss.messages import Y
from bayes_ss.system.blocks import Block, require_room
from bayes_ss.system.context import Context
from bayes_ss.system.domains import REAL, SCALE
from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.stationary import Autoregressive
from bayes_ss.system.terms import Term
from bayes_ss.system.values import (
    ByName,
    Numbers,
    ValueKind,
    kind_of,
    numbers_in,
    without_variance,
)

_LEVEL = ("mean", "coefficients", "shared_coefficients")
_NOISE = ("ar", "sigma", "correlation")
_NEEDS = {
    "coefficients": "they need regressors, passed as X",
    "shared_coefficients": "they need shared_columns",
    "ar": "its order is 0",
    "correlation": "that needs several series, and covariance='full'",
}


def _by_regime(xp: Any, value: Any, parameter: ModelParameter, regimes: int) -> Any:
    """As a row for each regime, whether or not it switches."""
    rows = regimes if "regime" in parameter.axes else 1
    return xp.reshape(value, (rows, int(np.prod(parameter.shape)) // rows)) + np.zeros((regimes, 1))


def _side_by_side(
    parameters: list[ModelParameter], shape: tuple[int, ...], xp: Any, *values: Any
) -> Any:
    parts = [_by_regime(xp, v, p, shape[0]) for v, p in zip(values, parameters, strict=True)]
    return xp.concatenate(parts, axis=1) if parts else np.zeros(shape)


def _covariances(
    parameters: list[ModelParameter], shape: tuple[int, ...], xp: Any, *values: Any
) -> Any:
    sigma = _by_regime(xp, values[0], parameters[0], shape[0])
    correlation = np.eye(shape[1])
    if len(values) > 1:
        correlation = _by_regime(xp, values[1], parameters[1], shape[0]).reshape(shape)
    return sigma[:, :, None] * sigma[:, None, :] * correlation


@dataclass(frozen=True, repr=False)
class _Markov(RegimeComponent):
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

    def block(self, context: Context) -> Block:
        own = vars(self)
        name = context.name
        regimes = self._regimes
        block = HamiltonBlock(context)
        holder = Block(context)
        series = len(context.rows)
        columns, shared = self._regressors(context)
        X = np.ones((len(context.index), 1))
        if columns or shared:
            sources = dict.fromkeys(context.sources(columns + shared))
            X = np.hstack([X, block.use(context.regressors(list(sources)))])
        block.set_data(X, own.get("order", 0))
        pooled = Pooled(context, X, block.order, own["mean"], own["switching"], len(columns))
        block.pooled = pooled
        holder.parameter(f"{name}_mean", own["mean"], REAL, pooled.mean_guess, context.series_axis)
        for argument, labels in zip(_LEVEL[1:], (columns, shared), strict=True):
            if labels:
                axis = f"{name}_{argument.replace('coefficients', 'column')}"
                guess = partial(pooled.coefficient_guess, argument)
                holder.parameter(f"{name}_{argument}", own[argument], REAL, guess, {axis: labels})
        if block.order:
            domain = Autoregressive() if kind_of(own["ar"]) is ValueKind.DEFAULT else REAL
            lags = {f"{name}_ar_lag": range(1, block.order + 1)}
            holder.parameter(f"{name}_ar", own["ar"], domain, pooled.ar_guess, lags)
        self._noise(holder, pooled)
        singles = {p.name.removeprefix(f"{name}_"): p for p in holder.parameters}
        self._check_values(singles)
        switching = {}
        for key in own["switching"]:
            is_fixed = kind_of(own[key]) is ValueKind.FIXED
            switching[singles[key].name] = own[key] if is_fixed else singles[key].given
        found = self._declare(block, holder.parameters, switching)
        block.declared_coefficients = [
            (found[singles[argument].name], labels)
            for argument, labels in zip(_LEVEL[1:], (columns, shared), strict=True)
            if labels
        ]

        for key, function, arguments, shape in (
            ("level", _side_by_side, _LEVEL, (regimes, series, X.shape[1])),
            ("ar", _side_by_side, ["ar"], (regimes, block.order)),
            ("covariance", _covariances, ["sigma", "correlation"], (regimes, series, series)),
        ):
            inputs = [found[singles[item].name] for item in arguments if item in singles]
            block.feed(key, Term(partial(function, inputs, shape), inputs, shape))
        self._feed_chain(block)
        return block

    def _check_values(self, singles: dict[str, ModelParameter]) -> None:
        own = vars(self)
        for argument in self.domains:
            is_wanted = argument in own["switching"] or own[argument] is not None
            if argument not in singles and argument != "transition" and is_wanted:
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
class HiddenMarkov(_Markov, Disturbed):
    """Independent normal observations, whose mean and sigma follow a hidden Markov chain.

    Several series share the chain, and ``covariance="full"`` lets them be correlated.

    Parameters
    ----------
    regimes : int, default 2
        How many regimes there are.
    mean, sigma : float, array, prior or PyMC expression, optional
        The mean and the standard deviation, in the units of ``y``. Numbers fix them, with the
        regime as the first axis of one that switches. By default they are estimated.
    transition : matrix, prior or PyMC expression, optional
        Row ``i`` holds the probabilities of moving from regime ``i``, and sums to one. By
        default it is estimated.
    switching : str or sequence of str, default ("mean", "sigma")
        Which of ``"mean"``, ``"sigma"`` and ``"correlation"`` differ by regime. The first that
        is not fixed orders the regimes.

    Examples
    --------
    >>> fit = bs.HiddenMarkov(switching="mean").fit(bs.datasets.load("nile"))
    >>> fit.most_likely_regimes().idxmin().year  # the first year of low flow
    1899
    """

    regimes: int = 2
    mean: Any = None
    sigma: Any = None
    transition: Any = None
    switching: Sequence[str] = field(default=("mean", "sigma"), kw_only=True)
    correlation: Any = field(default=None, kw_only=True)

    domains = {"mean": REAL, "sigma": SCALE, "correlation": CORRELATION, "transition": TRANSITION}

    def _values_by_series(self) -> list[Any]:
        if self.series:
            return []
        found = []
        for argument in ("mean", "sigma"):
            value = without_variance(getattr(self, argument))
            if argument not in self.switching:
                found.append(value)
            elif isinstance(value, ByName):
                found.append(value.items[0][1])
            elif isinstance(value, Numbers) and len(value.shape) == 2:
                found.append(Numbers(b"", value.shape[1:]))
        return found

    def _noise(self, holder: Block, pooled: Pooled) -> None:
        context = holder.context
        if len(context.rows) == 1:
            return super()._noise(holder, pooled)
        # Values by regime do not fit one regime's parameter, so it is declared without them.
        sigma, correlation = (
            None if key in self.switching and kind_of(value) is ValueKind.FIXED else value
            for key, value in (("sigma", self.sigma), ("correlation", self.correlation))
        )
        full = replace(self, covariance="full") if "correlation" in self.switching else self
        full._disturbance(holder, context.name, sigma, correlation, pooled.noise_size)
        return None


@dataclass(frozen=True, repr=False)
class _WithRegressors(_Markov):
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

    def _regressors(self, context: Context) -> tuple[list[Hashable], list[Hashable]]:
        named = vars(self)["columns"]
        if context.sample.X is None and not (named or self.shared_columns):
            if "coefficients" in vars(self)["switching"]:
                raise DataError(
                    f"{type(self).__name__} needs regressors. Pass them as X, or use HiddenMarkov."
                )
            return [], []
        shared = list(context.regressors(self.shared_columns)) if self.shared_columns else []
        columns = list(context.regressors(named))
        if named and (both := [column for column in columns if column in shared]):
            raise ModelError(f"{listing(both)} is in both columns and shared_columns. Keep one.")
        return [column for column in columns if column not in shared], shared


@dataclass(frozen=True, repr=False)
class MarkovRegression(_WithRegressors):
    """A regression on ``X`` that changes with a hidden Markov chain.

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
        Which of ``"mean"``, ``"coefficients"`` and ``"sigma"`` differ by regime. The first that
        is not fixed orders the regimes.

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
    switching: Sequence[str] = field(default=("mean", "coefficients"), kw_only=True)

    domains = dict.fromkeys(_LEVEL, REAL) | {"sigma": SCALE, "transition": TRANSITION}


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

    domains = dict.fromkeys((*_LEVEL, "ar"), REAL) | {"sigma": SCALE, "transition": TRANSITION}

    def __post_init__(self) -> None:
        self._set("order", whole_number(self.order, "order", 0))
        require_room(self.order, "MarkovAutoregression")
        super().__post_init__()
        if set(self.switching) & set(_LEVEL):
            remedy = "a lower order, or a MarkovRegression on lags of " + Y
            require_few_histories(self.regimes, self.order + 1, remedy)
