"""Additive errors with heavy tails, which let an outlier pass."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError
from bayes_ss.families.distributions import (
    Distribution,
    NormalMixtureDistribution,
    StudentTDistribution,
    Values,
)
from bayes_ss.families.nongaussian.base import LawComponent, Observed
from bayes_ss.families.nongaussian.family import LAW_FAMILY
from bayes_ss.families.nongaussian.kernels import densities
from bayes_ss.families.nongaussian.varying import FREEDOM, FREEDOM_GUESS, WITH_VARIANCE
from bayes_ss.system.domains import POSITIVE, SCALE, Domain
from bayes_ss.system.parameters import Guess, ModelParameter, Prior, Profile, scale_guess
from bayes_ss.system.terms import Term
from bayes_ss.system.values import ValueKind, kind_of, numbers_in, without_variance


@dataclass(frozen=True, repr=False)
class _Robust(LawComponent):
    sigma: Any = None

    _family = LAW_FAMILY
    _is_additive = True

    def __post_init__(self) -> None:
        super().__post_init__()
        argument = next(iter(self.domains))  # the sigma or the scale
        value = without_variance(getattr(self, argument))
        if kind_of(value) is ValueKind.FIXED and not numbers_in(value).all():
            raise ModelError(f"{argument} of {type(self).__name__} must be above 0.")

    def _for_kernel(self, data: Observed) -> tuple[Values, Values]:
        return -data.y, 0.0


@dataclass(frozen=True, repr=False)
class StudentT(_Robust):
    """Errors that are ``scale`` times a Student's t with ``nu`` degrees of freedom.

    Parameters
    ----------
    sigma : number, prior or PyMC expression, optional
        The errors' standard deviation, ``scale * sqrt(nu / (nu - 2))``. Give it in place of
        ``scale`` to fix it or to put a prior on it. That needs ``nu`` above 2, and one gross
        outlier can make its estimate infinite.
    nu : number, prior or PyMC expression, optional
        The degrees of freedom. By default they are estimated, between 2 and 1000.
    scale : number, prior or PyMC expression, optional
        Multiplies the Student's t. By default it is estimated.

    Examples
    --------
    >>> fit = (bs.LocalLevel() + bs.StudentT(nu=5)).fit(bs.datasets.load("nile"))
    >>> list(fit.components())
    ['level', 'student_t']
    """

    nu: Any = None
    scale: Any = field(default=None, kw_only=True)

    default_name = "student_t"
    _code = densities.STUDENT

    def __post_init__(self) -> None:
        if self.sigma is not None and self.scale is not None:
            raise ModelError("StudentT has both a sigma and a scale. Give one of them.")
        super().__post_init__()

    @property
    def domains(self) -> dict[str, Domain]:  # type: ignore[override]
        if self.sigma is None:
            return {"scale": SCALE, "nu": POSITIVE}
        return {"sigma": SCALE, "nu": WITH_VARIANCE}

    def _arguments(self, name: str) -> dict[str, str]:
        return {f"{name}_{argument}": argument for argument in ("sigma", "scale", "nu")}

    def _for_phi(self, parameters: list[ModelParameter]) -> list[Term]:
        terms = super()._for_phi(parameters)
        if self.sigma is None:
            return terms
        sigma, nu = terms
        scale = Term(lambda xp, sd, nu: sd * xp.sqrt(1 - 2 / nu), parameters, sigma.shape)
        return [scale, nu]

    def _domain(self, argument: str) -> Domain:
        return FREEDOM if argument == "nu" else SCALE

    def _guess(self, argument: str, data: Profile) -> Guess:
        return FREEDOM_GUESS if argument == "nu" else scale_guess(data.unexplained)

    def _constant(self, data: Observed, phi: Array) -> tuple[Any, list[Any]]:
        from scipy.special import betaln, digamma

        scale, nu = phi[:2]
        for_nu = (digamma((nu + 1) / 2) - digamma(nu / 2) - 1 / nu) / 2
        return -betaln(nu / 2, 0.5) - np.log(scale * np.sqrt(nu)), [-1 / scale, for_nu]

    def _distribution(self, signal: Array, size: Array, phi: Array) -> Distribution:
        scale, nu = phi[:2]
        return StudentTDistribution(signal, scale, nu)


@dataclass(frozen=True, repr=False)
class NormalMixture(_Robust):
    """Normal errors of sd ``sigma``, or with this ``probability`` of ``ratio`` times that.

    Parameters
    ----------
    sigma : number, prior or PyMC expression, optional
        The standard deviation of the usual errors. By default it is estimated, as are the others.
    probability : number, prior or PyMC expression, optional
        That of an outlier: above 0, and at most 0.5.
    ratio : number, prior or PyMC expression, optional
        How many times wider an outlier's law is: at least 1.
    """

    probability: Any = None
    ratio: Any = None

    default_name = "mixture"
    domains = {
        "sigma": SCALE,
        "probability": Domain(0.0, 0.5, open_lower=True),
        "ratio": Domain(1.0),
    }
    _code = densities.MIXTURE

    def _guess(self, argument: str, data: Profile) -> Guess:
        if argument == "probability":
            return Guess(
                Prior("Beta", {"alpha": 1.5, "beta": 12.0}, "0.5 Beta(1.5, 12)"), [0.05, 0.01]
            )
        if argument == "ratio":
            prior = Prior("HalfNormal", {"sigma": 20.0}, "1 + HalfNormal(sigma=20)")
            return Guess(prior, [8.0, 3.0, 300.0], 20.0)
        return scale_guess(data.unexplained)

    def _constant(self, data: Observed, phi: Array) -> tuple[Any, list[Any]]:
        return -np.log(phi[0] * np.sqrt(2 * np.pi)), [-1 / phi[0]]

    def _distribution(self, signal: Array, size: Array, phi: Array) -> Distribution:
        sigma, probability, ratio = phi[:3]
        return NormalMixtureDistribution(signal, sigma, probability, ratio)
