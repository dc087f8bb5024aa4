"""The table of prior families. To add one, add a class here.

Any PyMC distribution may be a prior. One that is in this table can also be saved and spelled by
its arguments. One that is a ``DirectPrior`` needs no PyMC at all: it has a SciPy law, and a map
from an unconstrained number ``z`` that a tape can record, so NUTS starts with nothing to compile.

A class's fields are the arguments of PyTensor's random variable, in their order. They are also
PyMC's keywords unless the class says otherwise. Each is a number or an array.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from types import ModuleType
from typing import Any, ClassVar, Self

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.system.domains import Domain

# A sampler sees a sigma on a log scale below this share of its prior's scale, and linearly above.
SOFTPLUS_SHARE = 0.15
# How far chains start from a given start, in log-odds or in prior standard deviations.
FINE_UNIT = 0.05

FAMILIES: dict[str, type["PriorFamily"]] = {}  # by the name of PyMC's class


@dataclass
class PriorFamily:
    """A distribution with constant arguments. A subclass enters the table by giving its name."""

    name: ClassVar[str]  # of PyMC's class, which is also its name in saved files
    operation: ClassVar[str]  # of PyTensor's random variable, without "RV"
    # Names in `bayes.transforms`, for a default prior in a PyMC model: one to replace PyMC's own
    # transform, and one for chains that must begin at a given point.
    transform: ClassVar[str | None] = None
    started_transform: ClassVar[str | None] = None

    def __init_subclass__(cls, name: str | None = None, operation: str | None = None) -> None:
        if name is not None:
            cls.name = name
            cls.operation = operation or name
            FAMILIES[name] = cls

    @classmethod
    def from_operation(cls, arguments: Sequence[Array]) -> Self | None:
        """From the arguments of PyTensor's random variable; None if they do not fit."""
        return cls(*arguments) if len(arguments) == len(fields(cls)) else None

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self | None:
        """From PyMC's keywords; None for another parametrisation than this class's."""
        return cls(**keywords) if set(keywords) == {item.name for item in fields(cls)} else None

    def keywords(self) -> dict[str, Any]:
        """The arguments of PyMC's ``dist``."""
        return dict(vars(self))

    @staticmethod
    def placement(domain: Domain) -> tuple[float, float]:
        """As a default, it is the law of ``(base - origin) / stretch``. Gives those two."""
        return 0, 1

    @staticmethod
    def interior(variable: Array) -> Array:
        """The nearest values at which a chain can start."""
        return variable

    def flattened(self, count: int) -> Self:
        """With each argument as a vector of ``count`` elements."""
        return type(self)(*(np.broadcast_to(np.ravel(own), count) for own in vars(self).values()))

    def elements(self, count: int) -> list[Self]:
        """The prior of each of ``count`` elements."""
        rows = np.column_stack(list(vars(self.flattened(count)).values()))
        return [type(self)(*row) for row in rows.tolist()]


def _stats() -> ModuleType:
    from scipy import stats  # slow to import, and not needed for maximum likelihood

    return stats


class DirectPrior(PriorFamily):
    """A family that is sampled without PyMC."""

    @property
    def support(self) -> tuple[Any, Any]:
        raise NotImplementedError

    def scipy_law(self) -> Any:
        raise NotImplementedError

    def constrain(self, z: Any, typical: float, squared: bool) -> tuple[Any, Any]:
        """The scalar for the symbol ``z``, and the log density of ``z`` up to a constant.

        A positive scalar is of about the size ``typical``, and with ``squared`` the prior is
        that of its square.
        """
        raise NotImplementedError

    def initial(self, start: float | None, typical: float = np.inf) -> tuple[float, float]:
        """The centre and half-width of the first ``z``, near the scalar ``start`` if possible."""
        return 0.0, 1.0

    def log_density(self, variable: Array) -> Array:
        return self.scipy_law().logpdf(variable)

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        return self.scipy_law().rvs(shape, random_state=rng)


@dataclass
class NormalPrior(DirectPrior, name="Normal"):
    mu: Any
    sigma: Any

    support = (-np.inf, np.inf)
    started_transform = "fine"

    def scipy_law(self) -> Any:
        return _stats().norm(self.mu, self.sigma)

    def constrain(self, z: Any, typical: float, squared: bool) -> tuple[Any, Any]:
        return self.mu + self.sigma * z, -0.5 * z * z

    def initial(self, start: float | None, typical: float = np.inf) -> tuple[float, float]:
        if start is None:
            return 0.0, 1.0
        return (start - self.mu) / self.sigma, FINE_UNIT


def _log_shares(log_odds: Any) -> tuple[Any, Any]:
    """``log(p)`` and ``log(1 - p)``."""
    return -(-log_odds).softplus(), -log_odds.softplus()


@dataclass
class BetaPrior(DirectPrior, name="Beta"):
    alpha: Any
    beta: Any

    support = (0.0, 1.0)
    started_transform = "finelogodds"

    @staticmethod
    def placement(domain: Domain) -> tuple[float, float]:
        return domain.lower, domain.upper - domain.lower

    @staticmethod
    def interior(variable: Array) -> Array:
        return np.clip(variable, 0.01, 0.99)

    def scipy_law(self) -> Any:
        return _stats().beta(self.alpha, self.beta)

    def constrain(self, z: Any, typical: float, squared: bool) -> tuple[Any, Any]:
        log_share, log_rest = _log_shares(z)
        return np.exp(log_share), self.alpha * log_share + self.beta * log_rest

    def initial(self, start: float | None, typical: float = np.inf) -> tuple[float, float]:
        if start is not None:
            return np.log(start / (1 - start)), FINE_UNIT
        mean = self.alpha / (self.alpha + self.beta)
        return np.log(mean / (1 - mean)), 1.0


@dataclass
class UniformPrior(DirectPrior, name="Uniform"):
    lower: Any
    upper: Any

    @property
    def support(self) -> tuple[Any, Any]:
        return self.lower, self.upper

    def scipy_law(self) -> Any:
        return _stats().uniform(self.lower, self.upper - self.lower)

    def constrain(self, z: Any, typical: float, squared: bool) -> tuple[Any, Any]:
        log_share, log_rest = _log_shares(z)
        return self.lower + (self.upper - self.lower) * np.exp(log_share), log_share + log_rest


class PositivePrior(DirectPrior):
    """A family on the positive numbers, which is sampled on a log scale."""

    support = (0.0, np.inf)

    def log_kernel(self, x: Any) -> Any:
        """The log density up to a constant, in operations that a tape records."""
        raise NotImplementedError

    def positive(self, z: Any, typical: float, squared: bool) -> tuple[Any, Any]:
        """The scalar, and the log of its derivative up to a constant."""
        return 0.3 * typical * np.exp(z), z

    def constrain(self, z: Any, typical: float, squared: bool) -> tuple[Any, Any]:
        value, log_jacobian = self.positive(z, typical, squared)
        if squared:
            return value, self.log_kernel(value * value) + np.log(value) + log_jacobian
        return value, self.log_kernel(value) + log_jacobian


class PeakedAtZeroPrior(PositivePrior):
    """A positive family with its mode at zero, which is sampled through a softplus.

    On a log scale it would have a long flat tail on one side and a wall on the other.
    """

    @property
    def width(self) -> float:
        raise NotImplementedError

    def positive(self, z: Any, typical: float, squared: bool) -> tuple[Any, Any]:
        size = min(typical, self.width**0.5 if squared else self.width)
        return SOFTPLUS_SHARE * size * z.softplus(), -(-z).softplus()

    def initial(self, start: float | None, typical: float = np.inf) -> tuple[float, float]:
        if start is None:
            return 2.0, 3.0
        share = max(start / (SOFTPLUS_SHARE * min(typical, self.width)), FINE_UNIT)  # never zero
        return share + np.log(-np.expm1(-share)), FINE_UNIT


@dataclass
class HalfNormalPrior(PeakedAtZeroPrior, name="HalfNormal"):
    sigma: Any

    transform = "softplus"

    @classmethod
    def from_operation(cls, arguments: Sequence[Array]) -> Self | None:
        location, *rest = arguments  # PyTensor's has one, and PyMC's has not
        return None if location.any() else super().from_operation(rest)

    @staticmethod
    def placement(domain: Domain) -> tuple[float, float]:
        return (domain.lower, 1) if np.isfinite(domain.lower) else (domain.upper, -1)

    @property
    def width(self) -> float:
        return self.sigma

    def scipy_law(self) -> Any:
        return _stats().halfnorm(scale=self.sigma)

    def log_kernel(self, x: Any) -> Any:
        return -0.5 * (x / self.sigma) ** 2


@dataclass
class ExponentialPrior(PeakedAtZeroPrior, name="Exponential"):
    scale: Any

    @property
    def width(self) -> float:
        return self.scale

    def scipy_law(self) -> Any:
        return _stats().expon(scale=self.scale)

    def log_kernel(self, x: Any) -> Any:
        return -x / self.scale


@dataclass
class HalfStudentTPrior(PeakedAtZeroPrior, name="HalfStudentT"):
    nu: Any
    sigma: Any

    @property
    def width(self) -> float:
        return self.sigma

    def scipy_law(self) -> Any:
        """The whole t, which the methods below fold: SciPy has no half of one."""
        return _stats().t(self.nu, scale=self.sigma)

    def log_density(self, variable: Array) -> Array:
        return super().log_density(variable) + np.log(2)

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        return np.abs(super().draw(shape, rng))

    def log_kernel(self, x: Any) -> Any:
        return -(self.nu + 1) / 2 * np.log(1 + (x / self.sigma) ** 2 / self.nu)


@dataclass
class HalfCauchyPrior(PositivePrior, name="HalfCauchy"):
    beta: Any

    def scipy_law(self) -> Any:
        return _stats().halfcauchy(scale=self.beta)

    def log_kernel(self, x: Any) -> Any:
        return -np.log(1 + (x / self.beta) ** 2)


@dataclass
class GammaPrior(PositivePrior, name="Gamma"):
    """PyMC's ``beta`` is the rate, and PyTensor takes the scale."""

    alpha: Any
    scale: Any

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self | None:
        if set(keywords) != {"alpha", "beta"}:
            return None
        return cls(keywords["alpha"], 1 / np.asarray(keywords["beta"]))

    def keywords(self) -> dict[str, Any]:
        return {"alpha": self.alpha, "beta": 1 / self.scale}

    def scipy_law(self) -> Any:
        return _stats().gamma(self.alpha, scale=self.scale)

    def log_kernel(self, x: Any) -> Any:
        return (self.alpha - 1) * np.log(x) - x / self.scale


@dataclass
class InverseGammaPrior(PositivePrior, name="InverseGamma", operation="InvGamma"):
    alpha: Any
    beta: Any

    def scipy_law(self) -> Any:
        return _stats().invgamma(self.alpha, scale=self.beta)

    def log_kernel(self, x: Any) -> Any:
        return -(self.alpha + 1) * np.log(x) - self.beta / x


@dataclass
class LogNormalPrior(PositivePrior, name="LogNormal"):
    mu: Any
    sigma: Any

    def scipy_law(self) -> Any:
        return _stats().lognorm(self.sigma, scale=np.exp(self.mu))

    def log_kernel(self, x: Any) -> Any:
        return -0.5 * ((np.log(x) - self.mu) / self.sigma) ** 2 - np.log(x)


# The rest are saved and spelled, and are sampled through PyMC.


@dataclass
class CauchyPrior(PriorFamily, name="Cauchy"):
    alpha: Any
    beta: Any


@dataclass
class LaplacePrior(PriorFamily, name="Laplace"):
    mu: Any
    b: Any


@dataclass
class LogisticPrior(PriorFamily, name="Logistic"):
    mu: Any
    s: Any


@dataclass
class StudentTPrior(PriorFamily, name="StudentT"):
    nu: Any
    mu: Any
    sigma: Any


@dataclass
class TruncatedNormalPrior(PriorFamily, name="TruncatedNormal"):
    mu: Any
    sigma: Any
    lower: Any
    upper: Any


@dataclass
class LKJCorrPrior(PriorFamily, name="LKJCorr"):
    n: Any
    eta: Any

    def keywords(self) -> dict[str, Any]:
        return {"n": int(self.n.item()), "eta": self.eta.item()}
