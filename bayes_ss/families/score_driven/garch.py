"""The two classical special cases, in their usual parameters."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from bayes_ss.components.base import labels_from, optional_term, refuse_orders
from bayes_ss.errors import ModelError, whole_number
from bayes_ss.families.score_driven import roles
from bayes_ss.families.score_driven.base import (
    DURATION_LAWS,
    LOCATED_LAWS,
    ScoreComponent,
    fixed_number,
)
from bayes_ss.families.score_driven.family import ASYMMETRIC
from bayes_ss.families.score_driven.mean_equation import MeanEquation
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import REAL
from bayes_ss.system.values import is_zero

_SLOPES = ("coefficients", "ar")


@dataclass(frozen=True, repr=False)
class _Conditional(ScoreComponent):
    """``omega + alpha * x + beta * size`` is ``omega + (alpha + beta) * size + alpha * score``."""

    omega: Any = None
    alpha: Any = None
    beta: Any = None
    # A backcast needs no long-run value, so a sampler meets no wall at alpha + beta = 1.
    initial: Any = field(default="backcast", kw_only=True)

    _by_moment = True
    _persistence = {"alpha": 1.0, "gamma": 0.5, "beta": 1.0}

    def __post_init__(self) -> None:
        refuse_orders(self, self.omega, self.alpha)
        super().__post_init__()
        if isinstance(self.initial, str) and self.initial == "long_run":
            fixed = {key: fixed_number(vars(self).get(key)) or 0 for key in self._persistence}
            persistence = self._persistence_at(fixed)
            if persistence >= 1 or fixed_number(self.omega) == 0:
                raise ModelError(
                    "initial='long_run' needs omega above 0 and alpha + beta below 1. Use "
                    "initial='backcast', or a number."
                )

    def _persistence_at(self, values: Mapping[str, Any]) -> Any:
        return sum(weight * values.get(key, 0.0) for key, weight in self._persistence.items())

    def _size_recursion(self, values: Mapping[str, Any]) -> list[Any]:
        omega = values["omega"]
        persistence = self._persistence_at(values)
        return [omega, values["alpha"], persistence, omega / (1 - persistence)]


@dataclass(frozen=True, repr=False)
class GARCH(_Conditional):
    """GARCH(1, 1): the next variance is ``omega + alpha * error**2 + beta * variance``.

    The error is ``y`` less its mean equation: ``mean``, and a regression on ``X`` and on ``lags``.

    Parameters
    ----------
    omega : float, prior or PyMC expression, optional
        The constant term, in the squared units of ``y``.
    alpha, beta : float, prior or PyMC expression, optional
        The weights of the last squared error and of the last variance, each from 0 to 1. Their
        sum may reach or pass one.
    mean : float, prior or PyMC expression, optional
        The mean of the data, or with regressors or lags the intercept.
    law : {"normal", "student_t"}
        Of the errors. It does not change the recursion.
    nu : float, prior or PyMC expression, optional
        The degrees of freedom, above 2, under ``law="student_t"``.
    initial : {"long_run", "backcast"}, float, prior or None
        The standard deviation just before the data: its long-run value, an average of the
        first observations, or a parameter.
    gamma : None, float, prior or PyMC expression, default 0
        What a negative error adds to ``alpha``, as in the GJR-GARCH of Glosten, Jagannathan and
        Runkle. None estimates it. ``alpha + gamma`` cannot be negative.
    lags : int, default 0
        How many lags of ``y`` are in the mean equation. An observation whose lags are not all
        observed is conditioned on.
    ar : float, array, prior or PyMC expression, optional
        The coefficient of each lag.
    columns : label or sequence of labels, optional
        The columns of ``X`` in the mean equation. By default, all.
    coefficients : float, array, prior or PyMC expression, optional
        One for each of ``columns``.

    Examples
    --------
    >>> returns = bs.GARCH(0.05, 0.1, 0.85, mean=0).simulate(2000, random_seed=1)
    >>> fit = bs.GARCH().fit(returns)
    >>> round(fit.params["garch_alpha"], 1)
    0.1
    >>> list(fit.components())
    ['volatility']
    """

    _: KW_ONLY
    mean: Any = None
    law: str = "normal"
    nu: Any = None
    gamma: Any = 0
    lags: int = 0
    ar: Any = None
    columns: Sequence[Hashable] | None = None
    coefficients: Any = None

    default_name = "garch"
    _laws = LOCATED_LAWS
    _size_name = "volatility"
    _roles = {
        "mean": roles.CONSTANT_MEAN,
        "omega": roles.VARIANCE_OMEGA,
        "alpha": roles.ALPHA,
        "gamma": roles.GAMMA,
        "beta": roles.BETA,
        "initial": roles.SIGMA,
    }

    def __post_init__(self) -> None:
        self._set("gamma", optional_term(self.gamma, "gamma", "GARCH"))
        if not is_zero(self.gamma):
            self._set("_family", ASYMMETRIC)
        self._set("lags", whole_number(self.lags, "lags", 0))
        self._set("columns", labels_from(self.columns, "columns"))
        for argument in _SLOPES:
            self._set(argument, self._checked(getattr(self, argument), argument, REAL))
        if self.ar is not None and not self.lags:
            raise ModelError("ar holds the coefficients of lags of y. Say how many, with lags=.")
        super().__post_init__()
        alpha = fixed_number(self.alpha)
        if alpha is not None and alpha + (fixed_number(self.gamma) or 0) < 0:
            raise ModelError("alpha + gamma must be at least 0, or the variance can turn negative.")

    @property
    def _active_roles(self) -> dict[str, roles.Role]:
        active = super()._active_roles
        if is_zero(self.gamma):
            del active["gamma"]
        return active

    def _arguments(self, name: str) -> dict[str, str]:
        return super()._arguments(name) | {f"{name}_{key}": key for key in ("gamma", *_SLOPES)}

    def block(self, context: Context) -> Block:
        has_regressors = (
            context.sample.X is not None or self.columns or self.coefficients is not None
        )
        if not (has_regressors or self.lags):
            return super().block(context)
        columns = list(context.regressors(self.columns)) if has_regressors else []
        block = MeanEquation(context, columns, self.lags, has_constant=fixed_number(self.mean) != 0)
        intercept = roles.Role(REAL, block.least_squares.mean_guess)
        self._declare(block, self._active_roles | {"mean": intercept})
        block.declare_slopes(self.coefficients, self.ar)
        return block


@dataclass(frozen=True, repr=False)
class ACD(_Conditional):
    """The autoregressive conditional duration model, ACD(1, 1).

    The next expected duration is ``omega + alpha * y + beta * expected``, under every law.

    Parameters
    ----------
    omega : float, prior or PyMC expression, optional
        The constant term, in the units of ``y``.
    alpha, beta : float, prior or PyMC expression, optional
        The weights of the last duration and of its expected value, each from 0 to 1.
    law : {"exponential", "gamma", "weibull"}
        Of a duration, given its expected value. Only the first allows zeros.
    shape : float, prior or PyMC expression, optional
        Of the gamma or the Weibull law.
    initial : {"long_run", "backcast"}, float, prior or None
        The expected duration just before the data: its long-run value, an average of the
        first observations, or a parameter.
    """

    _: KW_ONLY
    law: str = "exponential"
    shape: Any = None

    default_name = "acd"
    _laws = DURATION_LAWS
    _size_name = "expected_duration"
    _roles = {
        "omega": roles.DURATION_OMEGA,
        "alpha": roles.ALPHA,
        "beta": roles.BETA,
        "initial": roles.POSITIVE_MEAN,
    }
