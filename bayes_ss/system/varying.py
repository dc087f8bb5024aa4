"""Disturbances whose size changes from step to step: heavy tails and stochastic volatility.

Each step's factor is a *latent* parameter, which NUTS samples with the others. Given the factors
the model is linear and Gaussian, so the states are still integrated out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError
from bayes_ss.system.blocks import Block, Piece
from bayes_ss.system.domains import REAL, SCALE, Domain, InversePower
from bayes_ss.system.parameters import Guess, Parameter, Prior, scale_guess
from bayes_ss.system.terms import Term
from bayes_ss.system.values import Kind, VaryingScale, freeze, kind_of, numbers_in

WITH_VARIANCE = Domain(2.0, open_lower=True)  # degrees of freedom at which a t has one
FREEDOM = InversePower(1e-3, 0.5, open_upper=True)
FREEDOM_GUESS = Guess(
    Prior("Beta", {"alpha": 1.5, "beta": 2.5}, "2 / nu ~ Beta(1.5, 2.5)"), [0.2, 0.03]
)
_STANDARD = Guess(Prior("Normal", {"mu": 0.0, "sigma": 1.0}), [0.0])
_PERSISTENT = Guess(Prior("Beta", {"alpha": 20.0, "beta": 1.5}), [0.95])


@dataclass(frozen=True)
class _Varying(VaryingScale):
    def __post_init__(self) -> None:
        for argument, domain in {"sigma": SCALE, **self._domains}.items():
            where = f"{argument} of {type(self).__name__}"
            object.__setattr__(self, argument, value := freeze(getattr(self, argument), where))
            if isinstance(value, VaryingScale):
                raise ModelError(f"{where} cannot vary in its turn. Give a number or a prior.")
            if (
                argument != "sigma"
                and kind_of(value) is Kind.FIXED
                and not domain.allows(np, numbers_in(value))
            ):
                raise ModelError(f"{where} must be {domain.requirement}, not {value!r}.")

    def _declare(self, block: Block, stem: str) -> list[Parameter]:
        """Its own parameters."""
        raise NotImplementedError

    def _log_factors(self, xp: Any, z: Any, *values: Any) -> Any:
        """Of the variance at each step."""
        raise NotImplementedError

    def _draw(self, rng: np.random.Generator, steps: int, *values: Array) -> Array:
        """``z`` from its prior, with a row for each draw of the values."""
        return rng.standard_normal((steps, len(values[0]))).T

    def _log_prior(self, xp: Any, z: Any, *values: Any) -> Any:
        """What turns a standard normal prior on ``z`` into its own; None if nothing."""


def _log_gamma(xp: Any, x: Any) -> Any:
    """By Stirling's series, shifted to where it has 13 digits. A tape can record this."""
    w = x + 10
    series = 1 / 12 - (1 / 360 - (1 / 1260 - (1 / 1680 - 1 / (1188 * w**2)) / w**2) / w**2) / w**2
    below = sum(xp.log(x + i) for i in range(10))
    return (w - 0.5) * xp.log(w) - w + np.log(2 * np.pi) / 2 + series / w - below


@dataclass(frozen=True)
class HeavyTailed(_Varying):
    """For a ``sigma``: the disturbance is a Student's t with that sd, so the state can jump.

    ``nu``, its degrees of freedom, is above 2. The nearer it is, the larger and rarer the jumps.
    """

    nu: Any = None

    _domains = {"nu": WITH_VARIANCE}

    def _declare(self, block: Block, stem: str) -> list[Parameter]:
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
        half, w = values[0] / 2, self._log_mixing(xp, z, values[0])
        constant = (half - 0.5) * xp.log(half) - _log_gamma(xp, half) + np.log(2 * np.pi) / 2
        return (z * z / 2 - half * (w + xp.exp(-w)) + constant).sum()


@dataclass(frozen=True)
class Volatile(_Varying):
    """For a ``sigma``: the disturbance has variance ``sigma**2 * exp(h[t])``, where::

        h[t] = persistence * h[t - 1] + volatility * noise

    By default ``h`` is a random walk from zero. A ``persistence`` below one, or None to estimate
    it, makes it stationary. (The component itself may have a ``damping``.)
    """

    volatility: Any = None
    persistence: Any = 1

    _domains = {"volatility": SCALE, "persistence": Domain(0.0, 1.0)}

    def _declare(self, block: Block, stem: str) -> list[Parameter]:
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
        steps, lag = z.type.shape[0] if hasattr(z, "type") else len(z), 1
        while lag < steps:  # the recursion by doubling, which needs no loop over time
            h = xp.concatenate([h[:lag], h[lag:] + power * h[:-lag]])
            power, lag = power * power, 2 * lag
        return volatility * h


def _scaled(piece: Piece, log_factors: Term) -> Piece:
    """A piece of ``Q`` or ``H`` with a factor for each step."""
    term, steps = piece.term, log_factors.size
    assert term is not None
    # A state's noise is dated by the step that it leads into. Nothing follows the last.
    dated = np.minimum(np.arange(steps) + (piece.matrix == "Q"), steps - 1)
    timed = len(piece.pattern) > 1
    pattern, (_, rows, columns) = piece.pattern if timed else np.ones((1, 1, 1)), term.layout
    shape = steps, pattern.shape[1] * rows, pattern.shape[2] * columns

    def function(xp: Any, *values: Any) -> Any:
        own = term.function(xp, *values[: len(term.inputs)])
        own = xp.reshape(own, (rows, 1)) * np.eye(rows) if term.diagonal else own
        factors = xp.exp(log_factors.function(xp, *values[len(term.inputs) :]))[dated]
        own = xp.reshape(own, term.layout) * factors[:, None, None]
        return (pattern[:, :, None, :, None] * own[:, None, :, None, :]).reshape(shape)

    scaled = Term(function, [*term.inputs, *log_factors.inputs], shape)
    return piece._replace(pattern=np.ones((1, 1, 1)) if timed else piece.pattern, term=scaled)


def apply_varying_scales(block: Block) -> None:
    for sigma, varying in list(block.varying.items()):
        assert isinstance(varying, _Varying)
        stem, steps = sigma.name.removesuffix("sigma"), len(block.context.index)
        own = varying._declare(block, stem)
        latent = Parameter(
            f"{stem}shocks", None, REAL, lambda _: _STANDARD, {"step": range(steps)}, (varying, own)
        )
        block.parameters.append(latent)
        log_factors = Term(varying._log_factors, [latent, *own], (steps,))
        used = [
            i for i, piece in enumerate(block.pieces) if piece.term and sigma in piece.term.inputs
        ]
        if not used or any(block.pieces[i].matrix not in ("Q", "H") for i in used):
            raise ModelError(f"{sigma.name} is not the sd of a disturbance, so it cannot vary.")
        for i in used:
            block.pieces[i] = _scaled(block.pieces[i], log_factors)
        if type(varying)._log_prior is not _Varying._log_prior:
            block.log_priors.append(replace(log_factors, function=varying._log_prior, shape=()))

        def sd(xp: Any, size: Any, *values: Any, own: _Varying = varying) -> Any:
            return xp.exp(own._log_factors(xp, *values) / 2)[:, None, None] * xp.reshape(
                size, (-1, 1)
            )

        shape = steps, len(sigma.varying), 1
        labels = (
            list(next(iter(sigma.axes.values())))
            if len(sigma.axes) == 1
            else sigma.element_labels()
        )
        block.report(
            f"{stem}sd",
            offset=Term(sd, [sigma, latent, *own], shape),
            labels=labels if sigma.shape else (),
        )


def with_latent_draws(
    latent: list[Parameter], values: Mapping[str, Array], count: int, seed: int
) -> dict[str, Array]:
    """The draws, with each latent parameter continued from its prior to its full length."""
    values = dict(values)
    for number, parameter in enumerate(latent):
        (varying, inputs), known = (
            parameter.latent,
            values.get(parameter.name, np.zeros((count, 0))),
        )
        given = [
            values[p.name] if p.name in values else np.full(count, p.fixed_value) for p in inputs
        ]
        rng = np.random.default_rng([seed, 6, number, known.shape[1]])
        values[parameter.name] = np.hstack(
            [known, varying._draw(rng, parameter.shape[0] - known.shape[1], *given)]
        )
    return values
