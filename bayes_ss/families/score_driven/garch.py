"""The two classical special cases, in their usual parameters."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from bayes_ss.components.base import refuse_orders
from bayes_ss.errors import ModelError
from bayes_ss.families.score_driven import roles
from bayes_ss.families.score_driven.base import (
    DURATION_LAWS,
    LOCATED_LAWS,
    ScoreComponent,
    fixed_number,
)


@dataclass(frozen=True, repr=False)
class _Conditional(ScoreComponent):
    """``omega + alpha * x + beta * size`` is ``omega + (alpha + beta) * size + alpha * score``."""

    omega: Any = None
    alpha: Any = None
    beta: Any = None
    # A backcast needs no long-run value, so a sampler meets no wall at alpha + beta = 1.
    initial: Any = field(default="backcast", kw_only=True)

    _by_moment = True
    _persistence = ("alpha", "beta")

    def __post_init__(self) -> None:
        refuse_orders(self, self.omega, self.alpha)
        super().__post_init__()
        if isinstance(self.initial, str) and self.initial == "long_run":
            persistence = (fixed_number(self.alpha) or 0) + (fixed_number(self.beta) or 0)
            if persistence >= 1 or fixed_number(self.omega) == 0:
                raise ModelError(
                    "initial='long_run' needs omega above 0 and alpha + beta below 1. Use "
                    "initial='backcast', or a number."
                )

    def _size_recursion(self, values: Mapping[str, Any]) -> list[Any]:
        omega = values["omega"]
        persistence = values["alpha"] + values["beta"]
        return [omega, values["alpha"], persistence, omega / (1 - persistence)]


@dataclass(frozen=True, repr=False)
class GARCH(_Conditional):
    """GARCH(1, 1): the next variance is ``omega + alpha * (y - mean)**2 + beta * variance``.

    Parameters
    ----------
    omega : float, prior or PyMC expression, optional
        The constant term, in the squared units of ``y``.
    alpha, beta : float, prior or PyMC expression, optional
        The weights of the last squared error and of the last variance, each from 0 to 1. Their
        sum may reach or pass one.
    mean : float, prior or PyMC expression, optional
        The constant mean of the data.
    law : {"normal", "student_t"}
        Of the errors. It does not change the recursion.
    nu : float, prior or PyMC expression, optional
        The degrees of freedom, above 2, under ``law="student_t"``.
    initial : {"long_run", "backcast"}, float, prior or None
        The standard deviation just before the data: its long-run value, an average of the
        first observations, or a parameter.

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

    default_name = "garch"
    _laws = LOCATED_LAWS
    _size_name = "volatility"
    _roles = {
        "mean": roles.CONSTANT_MEAN,
        "omega": roles.VARIANCE_OMEGA,
        "alpha": roles.ALPHA,
        "beta": roles.BETA,
        "initial": roles.SIGMA,
    }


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
