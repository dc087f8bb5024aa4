"""Models whose only hidden state is the regime, bound to data.

One series with no gap among its lags goes through Hamilton's filter. Several series, and an
autoregression with gaps, go through Kim's, with the last deviations from the mean as states.
"""

import itertools
from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import DataError, ModelError
from bayes_ss.families.regimes.block import RegimeBlock
from bayes_ss.families.regimes.chain import Chain, Mixture, log_of, pick
from bayes_ss.families.regimes.filtering import Plan, draw_states
from bayes_ss.families.regimes.kernels.hamilton import hamilton_filter
from bayes_ss.families.regimes.kernels.kim import Switched
from bayes_ss.families.regimes.kernels.start import first_laws
from bayes_ss.families.regimes.pooled import Pooled
from bayes_ss.families.regimes.search import GuidedProblem
from bayes_ss.kalman.system import KNOWN, STATIONARY
from bayes_ss.messages import Y, snippet
from bayes_ss.system.design import Design, profile_of
from bayes_ss.system.parameters import Profile
from bayes_ss.system.stationary import Autoregressive
from bayes_ss.system.values import ValueKind

_NO_GRADIENT = np.zeros(0)
_GAP_HISTORIES = 16
_START_HAS_AR = (False, True, True, False)  # the pattern repeats
_WAYS_TO_SPLIT = 60  # a regime is split by one of this many first guesses


class _FilterArguments(NamedTuple):
    """Those of ``hamilton_filter`` that no parameter affects."""

    y: Array
    X: Array
    used: Array
    regimes: int
    order: int
    histories: int


class HamiltonBlock(RegimeBlock):
    pooled: Pooled

    def set_data(self, X: Array, order: int) -> None:
        """``given`` is the first run of ``order`` observations, which the likelihood is given."""
        self.X = X
        self.order = order
        self.lacks_regressors = self.unknown.copy()
        seen_before = np.r_[0, np.cumsum(~np.isnan(self.context.sample.values[:, 0]))]
        windows = max(len(seen_before) - order, 0)
        seen_in_window = seen_before[order:] - seen_before[:windows]
        runs = np.flatnonzero(seen_in_window == order)
        self.given = range(runs[0], runs[0] + order) if len(runs) else range(len(X), len(X))
        self.unknown[: self.given.stop] = True


class HamiltonProblem(GuidedProblem):
    instead_of_adding = (
        "Pass regressors as X, or put ordinary components inside "
        + snippet("bs.MarkovSwitching")
        + "."
    )

    block: HamiltonBlock

    @cached_property
    def _level_switches(self) -> bool:
        return bool({"mean", "coefficients"} & set(self.block.pooled.switching))

    @cached_property
    def _last_seen(self) -> int:
        return int(np.flatnonzero(~np.isnan(self.sample.values).all(axis=1))[-1])

    @cached_property
    def _mean_lags(self) -> int:
        """How many earlier regimes bear on an observation, through the means of its lags."""
        return self.block.order if self._level_switches else 0

    @cached_property
    def _arguments(self) -> _FilterArguments | None:
        """For Hamilton's filter, or None if it does not serve."""
        block = self.block
        used = np.ascontiguousarray(self.usable[:, 0])
        has_gaps = not used[block.given.stop : self._last_seen].all()
        if len(self.sample.series) > 1 or (block.order and has_gaps):
            return None
        y = np.nan_to_num(self.sample.transformed[:, 0])
        X = np.ascontiguousarray(block.X)
        histories = self.regimes ** (1 + self._mean_lags)
        return _FilterArguments(y, X, used, self.regimes, block.order, histories)

    @cached_property
    def plan(self) -> Plan:
        block = self.block
        y = self.sample.transformed.copy()
        y[: block.given.start] = np.nan
        pivots = np.full(y.shape, -1)
        states = max(block.order, y.shape[1])
        pivots[block.given] = 0
        # Histories as long as the lags are exact away from gaps, and twice that at a lone gap.
        affordable = int(np.log(_GAP_HISTORIES + 0.5) / np.log(self.regimes))
        length = max(self._mean_lags, min(2 * block.order, affordable), 1)
        start = np.full(states, KNOWN)
        flat = np.zeros((states, 0))
        return Plan(y, self.regimes**length, start, pivots, np.eye(1, states), flat)

    def levels(self, entries: Array) -> Array:
        """Each regime's mean, as (regimes, steps, series)."""
        return self.block.X @ self.stack.fed(entries)["level"].swapaxes(1, 2)

    def system(self, entries: Array) -> Switched:
        fed = self.stack.fed(entries)
        series = len(self.sample.series)
        order = self.block.order
        regimes = self.regimes
        states = max(order, series)
        T, Q = np.zeros((2, regimes, 1, states, states))
        T[:, 0, :order, :order] = np.eye(order, k=-1)
        T[:, 0, 0, :order] = fed["ar"]
        Q[:, 0, :series, :series] = fed["covariance"]
        d = self.levels(entries)
        if not self.block.columns:  # the means are then the same at every step
            d = d[:, :1]
        Z = np.tile(np.eye(series, states), (regimes, 1, 1, 1))
        h = np.zeros((regimes, 1, series))
        c = np.zeros((regimes, 1, states))
        return Switched(d, Z, h, c, T, Q, a1=c[:, 0], P1=Q[:, 0])

    def _filter(self, entries: Array, slopes: Array = _NO_GRADIENT) -> tuple[Any, ...]:
        assert self._arguments is not None
        return hamilton_filter(entries, slopes, *self._arguments)

    def log_likelihood(self, entries: Array, gradient: bool) -> tuple[float, Array]:
        if self._arguments is None:
            return super().log_likelihood(entries, gradient)
        slopes = np.zeros(len(entries))
        value = self._filter(entries, slopes if gradient else _NO_GRADIENT)[0]
        return value, slopes

    def chain(self, entries: Array) -> Chain:
        if self._arguments is None:
            return super().chain(entries)
        _, _, predicted, ratios = self._filter(entries)
        transition, initial = self.chain_of(entries)
        filtered = predicted * ratios
        regimes = self.regimes
        each = filtered.shape[1] // self.regimes
        moves = filtered[:-1, None] * np.repeat(transition.T, each, axis=1)
        shares = np.zeros((*filtered.shape, regimes))
        shares[1:] = moves.reshape(shares[1:].shape)
        shares /= np.where(predicted > 0, predicted, 1)[..., None]
        return Chain(filtered, shares, transition, initial)

    def mixture(self, entries: Array) -> Mixture:
        if self._arguments is None:
            return super().mixture(entries)
        _, errors, predicted, _ = self._filter(entries)
        variances = np.repeat(self.stack.fed(entries)["covariance"], len(errors.T) // self.regimes)
        return Mixture(log_of(predicted), errors[..., None], variances[:, None], self.usable)

    def future(self, entries: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Paths of regimes and observations, from the last observation to the end."""
        step = self._last_seen
        regimes = self.regimes
        if self._arguments is None:
            run = self.run(entries)
            histories = pick(np.exp(run.found.log_filtered[step]), rng.random(count))
            states = draw_states(run.found.laws[step, histories], rng)
            return self.walk(entries, run.system, step, run.chain.regime_of[histories], states, rng)
        _, _, predicted, ratios = self._filter(entries)
        histories = pick(predicted[step] * ratios[step], rng.random(count))
        lags = np.arange(max(self.block.order, 1))
        # A history's digits are its regimes, latest first. Without lags the one digit serves all.
        digits = self._mean_lags - lags if self._mean_lags else np.zeros_like(lags)
        past = histories[:, None] // regimes**digits % regimes
        states = (self.sample.transformed - self.levels(entries))[past, step - lags, 0]
        return self.walk(entries, self.system(entries), step, past[:, 0], states, rng)

    def simulate(
        self, entries: Array, rng: np.random.Generator, initial: Mapping[Hashable, Any]
    ) -> Array:
        """An autoregression starts from its first regime's stationary law, or else from zero."""
        if initial:
            raise ModelError("This model has no diffuse state for initial to set. Drop it.")
        system = Switched(*map(np.ascontiguousarray, self.system(entries)))
        regime = pick(self.chain_of(entries)[1], rng.random(1))
        states = system.a1.shape[1]
        own = Switched(*(matrix[regime] for matrix in system))
        law = np.zeros((1, states + 1, states))
        if not first_laws(own, np.full(states, STATIONARY), law):
            first_laws(own, np.full(states, KNOWN), law)
        data = self.walk(entries, system, 0, regime, draw_states(law, rng), rng)[1][0]
        return np.where(self.block.lacks_regressors[:, None], np.nan, data)

    def require_identified(self) -> None:
        block = self.block
        y = self.sample.transformed
        if not self.usable.any():
            raise DataError(
                Y + f" is too short: the likelihood is conditional on {block.order} consecutive "
                "observations, and needs more after them. Use more data, or a lower order."
            )
        chosen = [p for p in self.free if p.name.endswith(("_mean", "_coefficients"))]
        if len(self.sample.series) == 1 and block.columns:
            owners: list[tuple[str, Hashable]] = [("component", f"{self.name}_mean")]
            owners += [("column", column) for column in block.columns]
            estimated = np.zeros(len(owners), bool)
            for parameter in chosen:
                argument = parameter.name.removeprefix(f"{self.name}_")
                estimated[block.pooled.places[argument]] = True
            kept = list(itertools.compress(owners, estimated))
            Design(block.X[:, None, estimated], np.zeros(1), kept).residuals(y)

    @cached_property
    def profile(self) -> Profile:
        pooled = self.block.pooled
        residuals = np.where(pooled.seen, pooled.residuals, np.nan)
        return profile_of(residuals, pooled.y, self.sample.series, np.zeros(len(residuals.T), bool))

    def _regrouped(self, path: Array, rng: np.random.Generator) -> Array:
        """Merge one regime into another, and use its number to split one of those left."""
        pooled = self.block.pooled
        path = path[: len(pooled.y)].copy()
        freed, kept = rng.permutation(self.regimes)[:2]
        path[path == freed] = kept
        to_split = np.flatnonzero(path == rng.choice(np.unique(path)))
        halves = pooled.guess_regimes(2, int(rng.integers(_WAYS_TO_SPLIT)), rng, to_split)
        path[to_split[halves == 1]] = freed
        return path

    def informed_starts(
        self, rng: np.random.Generator, regimes: Array | None
    ) -> Iterator[dict[str, Array]]:
        pooled = self.block.pooled
        for attempt, with_ar in enumerate(itertools.cycle(_START_HAS_AR)):
            if regimes is None:
                path = pooled.guess_regimes(self.regimes, attempt, rng, slice(None))
            else:
                path = self._regrouped(regimes, rng)
            start = pooled.start(path, self.regimes, with_ar)
            ar = self.parameters.get(f"{self.name}_ar")
            if ar and ar.kind is not ValueKind.DEFAULT:
                start["ar"] = Autoregressive().from_base(np, start["ar"], (self.block.order,))
            yield {f"{self.name}_{key}": value for key, value in start.items()}
