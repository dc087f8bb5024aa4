"""Parameters that differ by regime, with their default priors."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.regimes.domains import TRANSITION, ByRegime, Ordered
from bayes_ss.system.parameters import Guess, ModelParameter, Prior, Profile
from bayes_ss.system.values import ValueKind

_STAYING = 8.0  # the Dirichlet weight of staying in a regime; leaving has about 2


def transition_guess(regimes: int) -> Guess:
    """Each row is Dirichlet, as independent betas on its shares."""
    leaving = max(1.0, 2 / (regimes - 1))
    alpha = np.r_[_STAYING, np.full(regimes - 2, leaving)]
    beta = leaving * np.arange(regimes - 1, 0, -1)
    text = f"Dirichlet({_STAYING:g} to stay, {leaving:g} to move)"
    prior = Prior("Beta", {"alpha": np.tile(alpha, regimes), "beta": np.tile(beta, regimes)}, text)
    return Guess(prior, [TRANSITION.to_base(sticky(np.full(regimes, 0.9)))], rival_modes=True)


def sticky(staying: Array) -> Array:
    """The transition matrix with this diagonal that spreads the rest evenly."""
    size = len(staying)
    return np.where(np.eye(size), staying, (1 - staying[:, None]) / (size - 1))


def by_regime(xp: Any, value: Any, parameter: ModelParameter, regimes: int) -> Any:
    """As a row for each regime, whether or not it switches."""
    rows = regimes if "regime" in parameter.axes else 1
    return xp.reshape(value, (rows, int(np.prod(parameter.shape)) // rows)) + np.zeros((regimes, 1))


def _tiled(value: Any, size: int, regimes: int) -> Array:
    return np.tile(np.broadcast_to(np.ravel(value), size).astype(float), (regimes, 1))


def _ordered_prior(prior: Prior, arguments: dict[str, Array]) -> Prior:
    """Near the law of the sorted draws from ``prior``; for two normals, exactly that."""
    regimes, size = next(iter(arguments.values())).shape
    if prior.family == "Normal":
        arguments["mu"][1:, 0] = 0
        arguments["sigma"][:, 0] *= np.r_[regimes**-0.5, np.full(regimes - 1, 8**0.5 / regimes)]
    elif prior.family == "Beta":
        arguments["alpha"][1:, 0] = 1
        arguments["beta"][:, 0] *= np.arange(regimes, 0, -1)
        arguments["beta"][1:, 0] = np.arange(regimes - 1, 0, -1)
    text = prior.describe(size)[0] if size == 1 or prior.text else prior.family
    return Prior(prior.family, arguments, f"ordered {text}")


def _guess_by_regime(single: ModelParameter, regimes: int, ordered: bool, data: Profile) -> Guess:
    guess = single.guess(data)
    size = len(single.varying)
    unit = _tiled(guess.unit, size, regimes)
    lower, upper = single.domain.box
    arguments = {key: _tiled(value, size, regimes) for key, value in guess.prior.arguments.items()}
    # Equal regimes are a saddle of the likelihood, so the start sets them apart.
    start = _tiled(guess.starts[0], size, regimes)
    apart = np.linspace(-0.5, 0.5, regimes)[:, None]
    room = np.minimum(start - lower, upper - start)
    start = start + apart * np.where(np.isfinite(room), room, unit)
    if not ordered:
        return Guess(replace(guess.prior, arguments=arguments), [start], unit, rival_modes=True)
    start = Ordered.of(single.domain).to_base(start)  # type: ignore[attr-defined]
    return Guess(_ordered_prior(guess.prior, arguments), [start], unit, rival_modes=True)


@dataclass(frozen=True, eq=False)
class SwitchingParameter(ModelParameter):
    """``single`` is the parameter as one regime has it."""

    single: ModelParameter = field(kw_only=True)

    @classmethod
    def of(
        cls, single: ModelParameter, given: Any, regimes: int, ordered: bool = False
    ) -> "SwitchingParameter":
        domain = single.domain
        if ordered or not domain.is_elementwise:
            domain = (Ordered if ordered else ByRegime).of(domain)
        guess = partial(_guess_by_regime, single, regimes, ordered)
        axes = {"regime": range(regimes), **single.axes}
        return cls(single.name, given, domain, guess, axes, single=single)

    @property
    def is_scale(self) -> bool:
        return self.single.is_scale

    @property
    def tells_regimes_apart(self) -> bool:
        return self.kind is ValueKind.FIXED and bool(np.ptp(self.fixed_value, axis=0).any())

    def with_order(self, ordered: bool) -> "SwitchingParameter":
        return self.of(self.single, self.given, self.shape[0], ordered)
