"""The sigmas that change from step to step: heavy tails and stochastic volatility."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.nongaussian.varying_filter import ParticleScale, Recursion
from bayes_ss.families.nongaussian.wavelets import steps_of_walk
from bayes_ss.system.blocks import Block
from bayes_ss.system.domains import SCALE, Domain, InversePower
from bayes_ss.system.parameters import Guess, ModelParameter, Prior, scale_guess
from bayes_ss.system.values import is_symbolic

WITH_VARIANCE = Domain(2.0, open_lower=True)  # degrees of freedom at which a t has one
FREEDOM = InversePower(1e-3, 0.5, open_upper=True)
FREEDOM_GUESS = Guess(
    Prior("Beta", {"alpha": 1.5, "beta": 2.5}, "2 / nu ~ Beta(1.5, 2.5)"), [0.2, 0.03]
)
_PERSISTENT = Guess(Prior("Beta", {"alpha": 20.0, "beta": 1.5}), [0.95])


def _log_gamma(xp: Any, x: Any) -> Any:
    """By Stirling's series, shifted to where it has 13 digits. A tape can record this."""
    w = x + 10
    series = 1 / 12 - (1 / 360 - (1 / 1260 - (1 / 1680 - 1 / (1188 * w**2)) / w**2) / w**2) / w**2
    below = sum(xp.log(x + i) for i in range(10))
    return (w - 0.5) * xp.log(w) - w + np.log(2 * np.pi) / 2 + series / w - below


@dataclass(frozen=True)
class HeavyTailed(ParticleScale):
    """For a ``sigma``: the disturbance is a Student's t with that sd, so the state can jump.

    Parameters
    ----------
    sigma : float, prior or PyMC expression, optional
        The standard deviation of the disturbance.
    nu : float, prior or PyMC expression, optional
        Its degrees of freedom, above 2. The nearer to 2, the larger and rarer the jumps.
    """

    nu: Any = None

    _domains = {"nu": WITH_VARIANCE}

    def _declare(self, block: Block, stem: str) -> list[ModelParameter]:
        return [block.parameter(f"{stem}nu", self.nu, FREEDOM, lambda _: FREEDOM_GUESS)]

    def _log_factors(self, xp: Any, z: Any, *values: Any) -> Any:
        return self._log_mixing(xp, z, values[0]) + xp.log(1 - 2 / values[0])

    @staticmethod
    def _log_mixing(xp: Any, z: Any, nu: Any) -> Any:
        """Of the inverse gamma that makes a normal a t. ``z`` is nearly standard at any ``nu``."""
        return z * xp.sqrt(2 / nu)

    def _draw(self, rng: np.random.Generator, steps: int, *values: Array) -> Array:
        half = values[0] / 2
        return (-np.log(rng.gamma(half, 1 / half, (steps, len(half)))) * np.sqrt(half)).T

    def _log_prior(self, xp: Any, z: Any, *values: Any) -> Any:
        half = values[0] / 2
        w = self._log_mixing(xp, z, values[0])
        constant = (half - 0.5) * xp.log(half) - _log_gamma(xp, half) + np.log(2 * np.pi) / 2
        return (z * z / 2 - half * (w + xp.exp(-w)) + constant).sum()

    def _recursion(self, *values: float) -> Recursion:
        half_nu = values[0] / 2
        return Recursion(decay=0.0, spread=half_nu**-0.5, half_nu=half_nu)

    def _expected_shocks(self, log_factors: Array, *values: float) -> Array:
        """The past says nothing of the next factor, whose mean is one."""
        nu = values[0]
        return np.full(len(log_factors), -np.log(1 - 2 / nu) / np.sqrt(2 / nu))


@dataclass(frozen=True)
class Volatile(ParticleScale):
    """For a ``sigma``: the disturbance has variance ``sigma**2 * exp(h[t])``, where::

        h[t] = persistence * h[t - 1] + volatility * noise

    Parameters
    ----------
    sigma : float, prior or PyMC expression, optional
        The standard deviation of the disturbance where ``h`` is zero.
    volatility : float, prior or PyMC expression, optional
        The standard deviation of the noise in ``h``.
    persistence : float, prior, PyMC expression or None
        At 1, the default, ``h`` is a random walk from zero. A value below one, or None to
        estimate it, makes it stationary. (The component itself may have a ``damping``.)
    """

    volatility: Any = None
    persistence: Any = 1

    _domains = {"volatility": SCALE, "persistence": Domain(0.0, 1.0)}

    def _declare(self, block: Block, stem: str) -> list[ModelParameter]:
        own = [
            block.parameter(f"{stem}volatility", self.volatility, SCALE, lambda _: scale_guess(0.3))
        ]
        domain = Domain(0.0, 1.0, open_upper=self.persistence != 1)
        return [
            *own,
            block.parameter(f"{stem}persistence", self.persistence, domain, lambda _: _PERSISTENT),
        ]

    def _log_factors(self, xp: Any, z: Any, *values: Any) -> Any:
        volatility, power = values
        if self.persistence == 1:
            return volatility * xp.cumsum(z)
        h = xp.concatenate([z[:1] / xp.sqrt(1 - power * power), z[1:]])
        steps = z.type.shape[0] if is_symbolic(z) else len(z)
        lag = 1
        while lag < steps:  # the recursion by doubling, which needs no loop over time
            h = xp.concatenate([h[:lag], h[lag:] + power * h[:-lag]])
            power = power * power
            lag = 2 * lag
        return volatility * h

    def _shocks_at(self, coordinates: Array, log_variance: Any, *values: Any) -> tuple[Array, Any]:
        if self.persistence != 1:
            return super()._shocks_at(coordinates, log_variance, *values)
        return steps_of_walk(coordinates, values[0], log_variance)

    def _recursion(self, *values: float) -> Recursion:
        volatility, persistence = values
        if persistence == 1:
            return Recursion(persistence, volatility)
        return Recursion(persistence, volatility, volatility / np.sqrt(1 - persistence**2))

    def _expected_shocks(self, log_factors: Array, *values: float) -> Array:
        volatility, persistence = values
        changes = log_factors - persistence * np.append(0.0, log_factors[:-1])
        return changes / volatility if volatility else np.zeros(len(changes))
