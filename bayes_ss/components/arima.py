"""Seasonal ARIMA, as a component.

The differenced series is an ARMA in Harvey's form: the first column of ``T`` holds the AR
coefficients, and the noise enters through the MA ones. Further states hold the last values of
the series and undo the differencing. They start diffuse, so no observation is dropped and gaps
need no special care.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.base import Component
from bayes_ss.components.disturbances import add_means, shock_names
from bayes_ss.errors import ModelError, whole_number
from bayes_ss.system.blocks import Block, require_room
from bayes_ss.system.context import Context
from bayes_ss.system.domains import REAL, SCALE, Domain
from bayes_ss.system.parameters import Guess, ModelParameter, Prior, Profile, scale_guess
from bayes_ss.system.shocks import Shock
from bayes_ss.system.stationary import Autoregressive, MovingAverage
from bayes_ss.system.terms import Term, itself
from bayes_ss.system.values import Numbers, ValueKind, freeze, kind_of

_POLYNOMIALS = ("ar", "ma", "seasonal_ar", "seasonal_ma")
_OTHER_SIDE = {"ar": "ma", "ma": "ar", "seasonal_ar": "seasonal_ma", "seasonal_ma": "seasonal_ar"}


def differencing(d: int, seasonal_d: int, period: int) -> Array:
    """The coefficients of ``(1 - L)^d (1 - L^period)^seasonal_d``, from ``L^0`` up."""
    polynomial = np.ones(1)
    for lag in [1] * d + [period] * seasonal_d:
        polynomial = np.convolve(polynomial, np.r_[1, np.zeros(lag - 1), -1])
    return polynomial


class _Product:
    """A polynomial in ``L`` times one in ``L^period``, at the lags that can be non-zero."""

    def __init__(self, order: int, seasonal_order: int, period: int, sign: int) -> None:
        sums = np.add.outer(np.arange(order + 1), period * np.arange(seasonal_order + 1)).ravel()
        self.lags = np.unique(sums)
        self._collect = (self.lags[:, None] == sums).astype(float)
        self._sign = sign

    def __call__(self, xp: Any, series: int, *factors: Any) -> Any:
        product: Any = np.ones(1)
        for factor in factors:
            own = factor[series] if factor.ndim == 2 else factor
            polynomial = xp.concatenate([np.ones(1), self._sign * own])
            product = (product[:, None] * polynomial[None, :]).ravel()
        return (self._collect * product).sum(axis=1)


def _ar_column(product: _Product, series: int, xp: Any, *factors: Any) -> Any:
    return -product(xp, series, *factors)[1:]


def _loadings(product: _Product, series: int, xp: Any, sigma: Any, *factors: Any) -> Any:
    return (sigma[series] if sigma.ndim else sigma) * product(xp, series, *factors)


def _noise(product: _Product, series: int, xp: Any, sigma: Any, *factors: Any) -> Any:
    loading = _loadings(product, series, xp, sigma, *factors)
    return loading[:, None] * loading[None, :]


def _near_unit_roots(order: int, shared: int, radius: float) -> list[Array]:
    """Partial autocorrelations with roots at each of several frequencies.

    An ARMA likelihood has peaks where such roots of its two sides nearly cancel.
    """
    starts = [[radius], [-radius]] if shared else []
    if shared > 1:
        starts += [
            [2 * radius * np.cos(angle) / (1 + radius**2), -(radius**2)]
            for angle in np.linspace(0.12, 3.02, 10)
        ]
    return [np.append(start, np.zeros(order - len(start))) for start in starts]


def _checked_order(given: Any, argument: str, letters: list[str]) -> tuple[int, ...]:
    if np.shape(given) != (len(letters),):
        raise ModelError(f"{argument} must be ({', '.join(letters)}), not {given!r}.")
    return tuple(whole_number(number, f"Each of {argument}", 0) for number in given)


def _partial_autocorrelations(
    order: int, position: int, together: list[Array], data: Profile
) -> Guess:
    """The default prior and the starts of the polynomial at this position in ``_POLYNOMIALS``."""
    copies = len(data.step)
    first = np.tile(np.arange(order) == 0, copies)
    shape = np.where(first, 1.0, 2.0)
    random_starts = min(2 * (order - 1), 4)
    others = np.random.default_rng(position).uniform(-0.9, 0.9, (random_starts, order * copies))
    prior = Prior("Beta", {"alpha": shape, "beta": shape}, "beta partial autocorrelations")
    # Unequal starts keep the two sides of an ARMA from cancelling exactly.
    return Guess(
        prior,
        [(0.1 - 0.05 * position) * first, 0.8 * first, -0.8 * first, *others],
        rival_modes=True,
        together=[np.tile(start, copies) for start in together],
    )


def _mean_guess(data: Profile) -> Guess:
    centre = np.nanmean(data.residuals, axis=0)
    spread = np.nanstd(data.residuals, axis=0)
    return Guess(Prior("Normal", {"mu": centre, "sigma": 2.5 * spread}), [centre], spread)


@dataclass(frozen=True, repr=False)
class ARIMA(Component):
    """A seasonal ARIMA process. Several series each get their own, independent one.

    After differencing, ``(1 - ar[0] L - ...) x = (1 + ma[0] L + ...) noise``: the signs of R and
    statsmodels.

    Parameters
    ----------
    order : (p, d, q), default (1, 0, 0)
        The numbers of autoregressive lags, differences and moving-average lags.
    seasonal_order : (P, D, Q, period), optional
        The same at multiples of ``period`` steps. By default there is no seasonal part.
    ar, ma : array-like, prior or PyMC expression, optional
        The ``p`` and the ``q`` coefficients, from lag 1 up. Numbers fix them. By default they
        are estimated, within the stationary and the invertible region.
    seasonal_ar, seasonal_ma : array-like, prior or PyMC expression, optional
        Likewise, the ``P`` and the ``Q`` seasonal coefficients.
    sigma : float, prior or PyMC expression, optional
        The standard deviation of the noise, in the units of ``y``. By default it is estimated.
    mean : bool, None, float, prior or PyMC expression, default False
        Only a process with no differences can have one. True integrates it out, as a coefficient.
        The others make it the parameter ``<name>_mean``: None maximises over it, as R and
        statsmodels do, and a number fixes it.

    Examples
    --------
    >>> airline = bs.ARIMA((0, 1, 1), (0, 1, 1, 12))
    >>> fit = airline.fit(bs.datasets.load("air_passengers"), transform="log")
    >>> np.round(np.asarray(fit.params["arima_ma"]), 2)
    array([-0.4])
    """

    order: tuple[int, int, int] = (1, 0, 0)
    seasonal_order: tuple[int, int, int, int] | None = None
    ar: Any = None
    ma: Any = None
    seasonal_ar: Any = None
    seasonal_ma: Any = None
    sigma: Any = None
    mean: Any = field(default=False, kw_only=True)

    default_name = "arima"
    domains = dict.fromkeys(_POLYNOMIALS, REAL) | {"sigma": SCALE}

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("order", _checked_order(self.order, "order", ["p", "d", "q"]))
        if self.seasonal_order is not None:
            letters = ["P", "D", "Q", "period"]
            self._set(
                "seasonal_order", _checked_order(self.seasonal_order, "seasonal_order", letters)
            )
        if any(self._seasonal[:3]):
            whole_number(self._seasonal[3], "The period in seasonal_order", 2)
        is_flag = isinstance(self.mean, bool | np.bool_)
        self._set("mean", bool(self.mean) if is_flag else freeze(self.mean, "mean"))
        if self.mean is not False and self.holds_level:
            raise ModelError(
                "Differencing removes the mean of an ARIMA. For a drift, add a Regression on time."
            )
        for argument, count in self._counts.items():
            value = getattr(self, argument)
            if isinstance(value, float | Numbers):
                numbers = np.atleast_1d(value)
                if numbers.shape[-1] != count:
                    raise ModelError(
                        f"{argument} has {numbers.shape[-1]} coefficients, but the order asks for "
                        f"{count}."
                    )
                domain = self._domain(argument)
                if count and not domain.allows(np, numbers):
                    raise ModelError(f"{argument}={value!r} is not {domain.requirement}.")
            elif value is not None and not count:
                raise ModelError(f"{argument} is given, but its order is 0.")

        p, d, q = self.order
        P, D, Q, s = self._seasonal
        require_room(d + D * s + max(p + P * s, q + Q * s + 1), "ARIMA")

    @property
    def _seasonal(self) -> tuple[int, int, int, int]:
        return self.seasonal_order or (0, 0, 0, 0)

    @property
    def _counts(self) -> dict[str, int]:
        """How many coefficients each polynomial has."""
        p, _, q = self.order
        P, _, Q, _ = self._seasonal
        return dict(zip(_POLYNOMIALS, (p, q, P, Q), strict=True))

    @property
    def holds_level(self) -> bool:
        return self.order[1] + self._seasonal[1] > 0

    def _domain(self, argument: str) -> Domain:
        if argument.endswith("ar"):
            return Autoregressive()
        return REAL if kind_of(getattr(self, argument)) is ValueKind.FIXED else MovingAverage()

    def _arguments(self, name: str) -> dict[str, str]:
        found = {
            key: argument
            for key, argument in super()._arguments(name).items()
            if self._counts.get(argument, 1)
        }
        return found if self.mean is False else found | {f"{name}_mean": "mean"}

    def _values_by_series(self) -> list[Any]:
        return [] if self.series else [self.sigma]

    def _parameters(self, block: Block) -> dict[str, ModelParameter]:
        context = block.context
        parameters = {}
        for position, (argument, count) in enumerate(self._counts.items()):
            if not count:
                continue
            shared = min(count, self._counts[_OTHER_SIDE[argument]])
            radius = 0.85 if argument.endswith("ar") else 0.97
            together = _near_unit_roots(count, shared, radius)
            name = f"{context.name}_{argument}"
            guess = partial(_partial_autocorrelations, count, position, together)
            axes = context.series_axis | {f"{name}_lag": range(1, count + 1)}
            parameters[argument] = block.parameter(
                name, getattr(self, argument), self._domain(argument), guess, axes
            )
        parameters["sigma"] = block.parameter(
            f"{context.name}_sigma",
            self.sigma,
            SCALE,
            lambda data: scale_guess(data.step),
            context.series_axis,
        )
        return parameters

    def block(self, context: Context) -> Block:
        # Each series has the states of Harvey's ARMA form, and then its own last values.
        p, d, q = self.order
        P, D, Q, period = self._seasonal
        copies = len(context.rows)
        ar = _Product(p, P, period, -1)
        ma = _Product(q, Q, period, 1)
        lagged = -differencing(d, D, period)[1:]
        core = max(ar.lags[-1], ma.lags[-1] + 1)
        size = core + len(lagged)
        block = Block(context, copies * size, context.mean_labels(self.mean is True))
        parameters = self._parameters(block)
        observed = np.r_[np.eye(core)[0], lagged]
        transition = np.zeros((size, size))
        transition[:core, :core] = np.eye(core, k=1)
        transition[core:, core:] = np.eye(len(lagged), k=-1)
        transition[core : core + 1] = observed
        block.add("Z", np.kron(np.eye(copies), observed))
        block.add("T", np.kron(np.eye(copies), transition))
        factors = {
            side: [value for key, value in parameters.items() if key in (side, f"seasonal_{side}")]
            for side in ("ar", "ma")
        }
        for series, name in shock_names(context, context.name).items():
            first = series * size
            if factors["ar"]:
                column = Term(partial(_ar_column, ar, series), factors["ar"], (len(ar.lags) - 1,))
                block.add("T", 1, column, at=(first + ar.lags[1:] - 1, first))
            noise = Term(
                partial(_noise, ma, series),
                [parameters["sigma"], *factors["ma"]],
                (len(ma.lags),) * 2,
                is_covariance=True,
            )
            block.add("Q", 1, noise, at=(first + ma.lags, first + ma.lags))
            block.starts("stationary", slice(first, first + core))
            block.shock_names[first] = name
            loadings = Term(partial(_loadings, ma, series), noise.inputs, (len(ma.lags),))
            block.shocks[name] = Shock(context.name, first + ma.lags, loadings, series)
        if len(lagged):
            is_last_value = np.arange(size) >= core
            block.absorbs_constant(states=np.kron(np.eye(copies), is_last_value[:, None]))
        add_means(block)
        if not isinstance(self.mean, bool):
            name = f"{context.name}_mean"
            mean = block.parameter(name, self.mean, REAL, _mean_guess, context.series_axis)
            block.add("d", 1, itself(mean))
        block.report(context.name)
        return block
