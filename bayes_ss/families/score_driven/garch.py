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
        omega, persistence = values["omega"], values["alpha"] + values["beta"]
        return [omega, values["alpha"], persistence, omega / (1 - persistence)]


@dataclass(frozen=True, repr=False)
class GARCH(_Conditional):
    """GARCH(1, 1): the next variance is ``omega + alpha * (y - mean)**2 + beta * variance``.

    ``law="student_t"`` changes the errors, which then have ``nu`` degrees of freedom, and not the
    recursion. ``initial`` is the standard deviation just before the data: ``"backcast"``,
    ``"long_run"``, or any parameter value. ``alpha + beta`` may reach or pass one.
    """

    _: KW_ONLY
    mean: Any = None
    law: str = "normal"
    nu: Any = None

    default_name, _laws, _size_name = "garch", LOCATED_LAWS, "volatility"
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

    The next expected duration is ``omega + alpha * y + beta * expected``, whether ``law`` is
    ``"exponential"``, or ``"gamma"`` or ``"weibull"`` with a ``shape``. ``initial`` is its value
    just before the data: ``"backcast"``, ``"long_run"``, or any parameter value.
    """

    _: KW_ONLY
    law: str = "exponential"
    shape: Any = None

    default_name, _laws, _size_name = "acd", DURATION_LAWS, "expected_duration"
    _roles = {
        "omega": roles.DURATION_OMEGA,
        "alpha": roles.ALPHA,
        "beta": roles.BETA,
        "initial": roles.POSITIVE_MEAN,
    }
