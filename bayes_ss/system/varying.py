"""How a disturbance whose size changes from step to step enters the system.

Each step's factor is a *latent* parameter, which NUTS samples with the others. Given the factors
the model is linear and Gaussian, so the states are still integrated out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError
from bayes_ss.system.blocks import Block, Contribution
from bayes_ss.system.domains import REAL, SCALE
from bayes_ss.system.parameters import Guess, ModelParameter, Prior
from bayes_ss.system.terms import Term
from bayes_ss.system.values import ValueKind, VaryingScale, freeze, kind_of, numbers_in

_STANDARD = Guess(Prior("Normal", {"mu": 0.0, "sigma": 1.0}), [0.0])


@dataclass(frozen=True)
class Varying(VaryingScale, stored=False):
    def __post_init__(self) -> None:
        for argument, domain in {"sigma": SCALE, **self._domains}.items():
            where = f"{argument} of {type(self).__name__}"
            object.__setattr__(self, argument, value := freeze(getattr(self, argument), where))
            if isinstance(value, VaryingScale):
                raise ModelError(f"{where} cannot vary in its turn. Give a number or a prior.")
            if (
                argument != "sigma"
                and kind_of(value) is ValueKind.FIXED
                and not domain.allows(np, numbers_in(value))
            ):
                raise ModelError(f"{where} must be {domain.requirement}, not {value!r}.")

    def _declare(self, block: Block, stem: str) -> list[ModelParameter]:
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

    def _shocks_at(self, coordinates: Array, log_variance: Any, *values: Any) -> tuple[Array, Any]:
        """``z`` from the numbers that a sampler moves, and the log of the Jacobian."""
        return coordinates, 0.0


def _scaled(piece: Contribution, log_factors: Term) -> Contribution:
    """A piece of ``Q`` or ``H`` with a factor for each step."""
    term = piece.term
    steps = log_factors.size
    assert term is not None
    # A state's noise is dated by the step that it leads into. Nothing follows the last.
    dated = np.minimum(np.arange(steps) + (piece.matrix == "Q"), steps - 1)
    timed = len(piece.pattern) > 1
    pattern = piece.pattern if timed else np.ones((1, 1, 1))
    _, rows, columns = term.layout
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
        assert isinstance(varying, Varying)
        stem = sigma.name.removesuffix("sigma")
        steps = len(block.context.index)
        own = varying._declare(block, stem)
        latent = ModelParameter(
            f"{stem}shocks",
            None,
            REAL,
            lambda _: _STANDARD,
            {"step": range(steps)},
            (varying, own, sigma),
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
        if type(varying)._log_prior is not Varying._log_prior:
            block.log_priors.append(replace(log_factors, function=varying._log_prior, shape=()))

        def sd(xp: Any, size: Any, *values: Any, own: Varying = varying) -> Any:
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


def latent_at(
    latent: ModelParameter,
    coordinates: Array,
    values: Mapping[str, Array],
    guesses: Mapping[str, Guess],
) -> tuple[Array, Any]:
    """As ``Varying._shocks_at``, given the values of the free parameters that come before it."""
    varying, inputs, sigma = latent.latent
    log_variance = 0.0
    if sigma.name in values:
        ratios = np.ravel(values[sigma.name]) / np.ravel(guesses[sigma.name].unit)
        log_variance = 2 * np.log(ratios).sum() / len(ratios)
    known = {p.name: p.fixed_value for p in inputs if p.kind is ValueKind.FIXED} | dict(values)
    given = [np.ravel(known[p.name])[0] for p in inputs]
    return varying._shocks_at(coordinates, log_variance, *given)


def with_latent_draws(
    latent: list[ModelParameter], values: Mapping[str, Array], count: int, seed: int
) -> dict[str, Array]:
    """The draws, with each latent parameter continued from its prior to its full length."""
    values = dict(values)
    for number, parameter in enumerate(latent):
        varying, inputs, _ = parameter.latent
        known = values.get(parameter.name, np.zeros((count, 0)))
        given = [
            values[p.name] if p.name in values else np.full(count, p.fixed_value) for p in inputs
        ]
        rng = np.random.default_rng([seed, 6, number, known.shape[1]])
        values[parameter.name] = np.hstack(
            [known, varying._draw(rng, parameter.shape[0] - known.shape[1], *given)]
        )
    return values
