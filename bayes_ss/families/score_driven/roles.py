"""The range, the default prior and the starting values of each kind of parameter.

With no diffuse part to fit, the residuals of a ``Profile`` are the data themselves.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.system.domains import POSITIVE, REAL, SCALE, Domain, unflatten
from bayes_ss.system.parameters import Guess, Prior, Profile

_SD_PER_MAD = 1.4826  # for a normal law


class Role(NamedTuple):
    domain: Domain
    guess: Callable[[Profile], Guess]


@dataclass(frozen=True)
class TailShape(Domain):
    """A shape above ``least`` that gives a simpler law at infinity.

    Its base coordinate falls from one to zero as it grows, so an optimiser can reach that limit.
    """

    lower: float = 0.0
    upper: float = 1.0
    open_lower: bool = True
    open_upper: bool = True
    least: float = 0.0
    typical: float = 10.0  # how far above `least` it is at a base coordinate of one half

    @property
    def support(self) -> tuple[float, float]:
        return self.least, np.inf

    def allows(self, xp: Any, value: Any) -> Any:
        return xp.all(value > self.least)

    def from_base(self, xp: Any, base: Any, shape: tuple[int, ...]) -> Any:
        return unflatten(self.least + self.typical * (1 - base) / base, shape)


def _seen(data: Profile) -> Array:
    return data.residuals[~np.isnan(data.residuals)]


def _between(upper: float, prior: tuple[float, float], starts: list[float], walk: float) -> Role:
    """``walk`` starts the search at nearly a random walk, together with the other parameters."""
    alpha, beta = prior
    text = None if upper == 1 else f"{upper:g} * Beta(alpha={alpha:g}, beta={beta:g})"
    law = Prior("Beta", {"alpha": alpha, "beta": beta}, text)
    # Far from the data's own values a recursion can overflow or lose track of them for good.
    return Role(Domain(0.0, upper), lambda _: Guess(law, starts, 1.0, True, [walk]))


def _centre(data: Profile, moves: bool) -> Guess:
    y = _seen(data)
    prior = Prior("Normal", {"mu": y.mean(), "sigma": 2.5 * y.std()})
    first = np.median(y[:3])
    if moves:
        return Guess(prior, [np.median(y), first], y.std(), True, [first])
    return Guess(prior, [np.median(y)], y.std(), True)


def _spread(errors: Array) -> Guess:
    """An outlier inflates the standard deviation, so the search also starts from a robust one."""
    size = np.sqrt(np.mean(errors**2))
    robust = _SD_PER_MAD * np.median(np.abs(errors)) or size
    return Guess(Prior("HalfNormal", {"sigma": 2 * size}), [size, robust], robust, False, [robust])


def _positive(size: float) -> Guess:
    return Guess(Prior("LogNormal", {"mu": np.log(size), "sigma": 1.5}), [size], size)


def _intercept(size: float) -> Guess:
    starts = [0.05 * size, 0.5 * size]
    return Guess(Prior("HalfNormal", {"sigma": size}), starts, 0.1 * size, False, [0.005 * size])


def _tail_shape(least: float, typical: float, prior: tuple[float, float]) -> Role:
    alpha, beta = prior
    text = f"{typical:g} * BetaPrime({beta:g}, {alpha:g})"
    if least:
        text = f"{least:g} + {text}"
    guess = Guess(Prior("Beta", {"alpha": alpha, "beta": beta}, text), [0.7, 0.2])
    return Role(TailShape(least=least, typical=typical), lambda _: guess)


CONSTANT_MEAN = Role(REAL, lambda data: _centre(data, moves=False))
LOCATION = Role(REAL, lambda data: _centre(data, moves=True))
POSITIVE_MEAN = Role(POSITIVE, lambda data: _positive(_seen(data).mean()))
SIGMA = Role(SCALE, lambda data: _spread(_seen(data) - _seen(data).mean()))
SIGMA_ABOUT_LOCATION = Role(SCALE, lambda data: _spread(np.diff(_seen(data))))

# A gain of one takes an observation at its word. Up to two the location's recursion is stable.
LOCATION_GAIN = _between(2.0, (1.0, 2.0), [0.4, 0.05, 1.0], 0.9)
GAIN = _between(1.0, (1.0, 3.0), [0.08, 0.01, 0.4], 0.04)
DAMPING = _between(1.0, (3.0, 1.0), [0.9, 0.4, 0.99], 0.999)

VARIANCE_OMEGA = Role(Domain(0.0), lambda data: _intercept(_seen(data).var()))
DURATION_OMEGA = Role(Domain(0.0), lambda data: _intercept(_seen(data).mean()))
ALPHA = _between(1.0, (1.0, 6.0), [0.08, 0.3], 0.03)
BETA = _between(1.0, (2.0, 1.0), [0.87, 0.2], 0.965)
GAMMA_SHAPE = 8.0
_GAMMA_PRIOR = Prior("Beta", {"alpha": GAMMA_SHAPE, "beta": GAMMA_SHAPE}, "2 * Beta(8, 8) - 1")
GAMMA = Role(Domain(-1.0, 1.0), lambda _: Guess(_GAMMA_PRIOR, [0.02], rival_modes=True))

SHAPES = {
    "nu": _tail_shape(2.0, 16.0, (3.0, 2.0)),
    "alpha": _tail_shape(0.0, 10.0, (1.0, 1.0)),
    "shape": Role(POSITIVE, lambda _: _positive(1.0)),
}
