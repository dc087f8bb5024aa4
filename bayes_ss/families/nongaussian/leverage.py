"""Stochastic volatility whose shocks are correlated with the last return.

A return then depends on two states, where Laplace's method here needs a law of one signal. But the
usual log variance is a single AR(1), which a grid integrates out exactly.
"""

from collections.abc import Hashable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.arima import ARIMA
from bayes_ss.data.sample import Sample
from bayes_ss.errors import ModelError
from bayes_ss.families.distributions import Distribution, quantile_residuals
from bayes_ss.families.nongaussian.base import LawComponent
from bayes_ss.families.nongaussian.kernels.leverage import (
    GridPass,
    Volatility,
    filter_grid,
    smooth_grid,
)
from bayes_ss.families.nongaussian.log_squares import log_squares_of, scale_constant, scaled_errors
from bayes_ss.kalman.system import STATIONARY
from bayes_ss.messages import snippet
from bayes_ss.system.parameters import Profile
from bayes_ss.system.parts import Part, family_part
from bayes_ss.system.state_problem import StateProblem

# Of the nodes: the gap, in sds of a move and at most; the range, in stationary sds and at most.
_SPACING = 0.9
_WIDEST_SPACING = 0.5
_RANGE = 8.0
_WIDEST_RANGE = 25.0
_MOST_NODES = 5000  # needed only within about 1e-5 of a unit root
_LEAST_SIGMA = 1e-6
_NEGLIGIBLE = 1e-14  # a predicted probability that residuals leave out


class _Signal(NamedTuple):
    offset: Array
    persistence: float
    variance: float


class LeverageProblem(StateProblem):
    def __init__(
        self,
        parts: Mapping[str, Part],
        sample: Sample,
        steps: int | None = None,
        scaled_to: int | None = None,
    ) -> None:
        """A mean would be a second dimension to integrate over, so it becomes a parameter."""
        parts = {
            name: replace(part, mean=None)
            if isinstance(part, ARIMA) and part.mean is True
            else part
            for name, part in parts.items()
        }
        super().__init__(parts, sample, steps, scaled_to)
        law = family_part(parts)
        assert isinstance(law, LawComponent)
        (self.name,) = (name for name, part in parts.items() if part is law)
        self.law = law
        self._require_one_autoregression()
        (context,) = (block.context for block in self.blocks if block.context.name == self.name)
        (self.data,) = law._observed(context)
        law._require_support(context)

    def _require_one_autoregression(self) -> None:
        constants, links = self.stack.assembled
        is_plain = (
            len(self.sample.series) == 1
            and self.stack.start.tolist() == [STATIONARY]
            and constants["Z"].tolist() == [[[1.0]]]
            and len(constants["T"]) == len(constants["Q"]) == 1
            and not (constants["c"].any() or constants["s"].any())
            and all(link.matrix in ("d", "b", "T", "Q") for link in links)
        )
        if not is_plain or any(block.lags for block in self.blocks):
            raise ModelError(
                "With leverage the log variance must be an AR(1), of one series: "
                + snippet("bs.ARIMA((1, 0, 0), mean=True) + bs.StochasticVolatility(leverage=None)")
                + ". For other components drop leverage, or use "
                + snippet("bs.GARCH(gamma=None)")
                + "."
            )

    @cached_property
    def working(self) -> Array:
        return self.law._working(self.data)[:, None]

    @cached_property
    def profile(self) -> Profile:
        """Log squares are so rough that their steps would make the default priors far too wide."""
        profile = super().profile
        return replace(profile, step=np.minimum(profile.step, 1.0))

    @property
    def has_ridge(self) -> bool:
        """A more persistent log variance needs smaller shocks."""
        return True

    @cached_property
    def _returns(self) -> Array:
        return np.copysign(np.exp(log_squares_of(self.data) / 2), self.data.y)

    def _signal(self, entries: Array) -> _Signal:
        matrices = self.stack.matrices(entries)
        offset = matrices["d"][:, 0, 0] + matrices["X"][:, 0] @ matrices["b"][0, :, 0]
        return _Signal(offset + np.zeros(len(self.y)), matrices["T"].item(), matrices["Q"].item())

    def volatility(self, entries: Array, shift: float = 0.0) -> Volatility | None:
        """None if the values are impossible. ``shift`` moves the nodes by that share of a gap."""
        offset, persistence, variance = self._signal(entries)
        fed = self.stack.fed(entries)
        leverage = float(fed[f"{self.name}_leverage"])
        nu = float(fed.get(f"{self.name}_nu", np.inf))
        if not (abs(persistence) < 1 and abs(leverage) < 1 and variance >= 0 and nu > 2):
            return None
        sigma = max(float(np.sqrt(variance)), _LEAST_SIGMA)
        spacing = min(_SPACING * sigma * np.sqrt(1 - leverage**2), _WIDEST_SPACING)
        half = int(min(_RANGE * sigma / np.sqrt(1 - persistence**2), _WIDEST_RANGE) / spacing) + 1
        if 2 * half > _MOST_NODES:
            return None
        nodes = spacing * (np.arange(-half, half + 1) + shift)
        return Volatility(self._returns, offset, persistence, sigma, leverage, nu, nodes)

    def run(self, entries: Array, shift: float = 0.0) -> tuple[Volatility, GridPass]:
        model = self.volatility(entries, shift)
        if model is None:
            self.refuse_impossible("at these values")
        return model, filter_grid(model)

    def log_likelihood(self, entries: Array, gradient: bool) -> tuple[float, Array]:
        slopes = np.zeros(len(entries))
        model = self.volatility(entries)
        if model is None:
            return -np.inf, slopes
        run = filter_grid(model)
        count = self.usable.sum()
        constant, constant_slope = scale_constant(model.nu)
        value = run.log_densities.sum() + count * constant
        if not (gradient and np.isfinite(value)):
            return value, slopes

        for_offset, (for_persistence, for_sigma, for_leverage, for_nu) = smooth_grid(model, run)
        constants, links = self.stack.assembled
        regressors = np.broadcast_to(constants["X"][:, 0], (len(self.y), len(self.stack.flat)))
        for_matrices = {
            "d": for_offset if len(constants["d"]) > 1 else for_offset.sum(),
            "b": for_offset @ regressors,
            "T": for_persistence,
            "Q": for_sigma / (2 * model.sigma),
        }
        for link in links:
            own = np.reshape(for_matrices[link.matrix], constants[link.matrix].shape)
            np.add.at(slopes, link.source, link.weight * own[link.time, link.row, link.column])
        for_fed = self.stack.fed(slopes)
        for_fed[f"{self.name}_leverage"] += for_leverage
        if np.isfinite(model.nu):
            for_fed[f"{self.name}_nu"] += for_nu + count * constant_slope
        return value, slopes

    def log_likelihoods(self, entries: Array, threads: int = 1) -> Array:
        """A pass over the grid is long, and holds no lock, so threads pay."""
        with ThreadPoolExecutor(threads) as pool:
            return np.array([value for value, _, _ in pool.map(self.evaluate, entries)])

    def log_densities(self, entries: Array) -> Array:
        model, run = self.run(entries)
        densities = run.log_densities + scale_constant(model.nu)[0]
        return np.where(self.usable, densities[:, None], np.nan)

    def residuals(self, entries: Array) -> Array:
        model, run = self.run(entries)
        steps, nodes = np.nonzero((run.predicted > _NEGLIGIBLE) & self.usable)
        law: Distribution = scaled_errors(model.offset[steps] + model.nodes[nodes], model.nu)
        y = self.data.y
        chances = run.predicted[steps, nodes] * law.survival(np.abs(y[steps]))
        tail = np.bincount(steps, chances, len(y))  # the law is symmetric
        below = np.where(y < 0, tail, 1 - tail)
        above = np.where(y < 0, 1 - tail, tail)
        return np.where(self.usable, quantile_residuals(below, above)[:, None], np.nan)

    def simulate(
        self, entries: Array, rng: np.random.Generator, initial: Mapping[Hashable, Any]
    ) -> Array:
        if initial:
            raise ModelError("This model has no diffuse state for initial to set. Drop it.")
        model = self.volatility(entries)
        if model is None and not self.usable.any():
            self.refuse_impossible("at these values")
        if model is None:
            return np.full(self.y.shape, np.nan)
        first = model.sigma / np.sqrt(1 - model.persistence**2) * rng.standard_normal(1)
        return draw_onward(model, 0, first, rng)[1].T


def draw_onward(
    model: Volatility, step: int, states: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Paths of the state and of the returns, as (paths, steps), from these states at ``step``."""
    from scipy.signal import lfilter

    size = len(states), len(model.y) - step
    errors = scaled_errors(np.zeros(()), model.nu).draw(rng, size)
    shocks = model.leverage * errors + np.sqrt(1 - model.leverage**2) * rng.standard_normal(size)
    moves = np.column_stack([states, model.sigma * shocks[:, :-1]])
    paths = lfilter([1.0], [1.0, -model.persistence], moves)
    return paths, np.exp((model.offset[step:] + paths) / 2) * errors
