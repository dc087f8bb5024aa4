"""Models whose only hidden state is the regime, bound to data.

One series with no gap among its lags goes through Hamilton's filter. Several series, and an
autoregression with gaps, go through Kim's, with the last deviations from the mean as states.
Lags of ``y`` itself are regressors to the first filter, and states to the second.
"""

import itertools
from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import DataError, ModelError
from bayes_ss.families.least_squares import require_regressors
from bayes_ss.families.regimes.block import RegimeBlock
from bayes_ss.families.regimes.chain import Chain, PredictiveMixture, log_of, pick
from bayes_ss.families.regimes.filtering import Plan, draw_states
from bayes_ss.families.regimes.intercepts import InterceptPrior
from bayes_ss.families.regimes.kernels.hamilton import hamilton_filter
from bayes_ss.families.regimes.kernels.kim import Switched
from bayes_ss.families.regimes.kernels.start import first_laws
from bayes_ss.families.regimes.pooled import Pooled
from bayes_ss.families.regimes.search import GuidedProblem
from bayes_ss.kalman.system import KNOWN, STATIONARY
from bayes_ss.messages import Y, snippet
from bayes_ss.system.design import profile_of
from bayes_ss.system.lags import lags_of
from bayes_ss.system.parameters import Profile
from bayes_ss.system.stationary import Autoregressive
from bayes_ss.system.values import ValueKind

_NO_GRADIENT = np.zeros(0)
_GAP_HISTORIES = 16
_START_HAS_AR = (False, True, True, False)  # the pattern repeats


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
    intercepts: InterceptPrior | None = None  # if their default prior depends on the slopes

    def set_data(
        self, X: Array, regressors: list[Hashable], order: int, has_lagged_y: bool
    ) -> None:
        """``given`` is the first run of ``order`` observations, which the likelihood is given.

        ``X`` has a constant and then the ``regressors``. The lags are those of ``y`` itself if
        ``has_lagged_y``, and otherwise those of its deviations from the mean.
        """
        self.X = X
        self.regressors = regressors
        self.order = order
        self.has_lagged_y = has_lagged_y
        self.lagged_y = lags_of(self.context.sample.transformed[:, 0], order if has_lagged_y else 0)
        self.lacks_regressors = self.unknown.copy()
        seen_before = np.r_[0, np.cumsum(~np.isnan(self.context.sample.values[:, 0]))]
        windows = max(len(seen_before) - order, 0)
        seen_in_window = seen_before[order:] - seen_before[:windows]
        runs = np.flatnonzero(seen_in_window == order)
        self.given = range(runs[0], runs[0] + order) if len(runs) else range(len(X), len(X))
        self.unknown[: self.given.stop] = True
        if has_lagged_y:
            lacking = self.lacks_regressors & (np.arange(len(X)) >= self.given.stop)
            why = "With lags of y it bears on all later values"
            require_regressors(self.context, regressors, lacking, why)


class HamiltonProblem(GuidedProblem):
    instead_of_adding = (
        "Pass regressors as X, or put ordinary components inside "
        + snippet("bs.MarkovSwitching")
        + "."
    )

    block: HamiltonBlock

    @property
    def is_smooth(self) -> bool:
        """Hamilton's filter is exact."""
        return self._arguments is not None

    @property
    def has_ridge(self) -> bool:
        """Far from zero, a regressor or a lag of ``y`` is nearly a multiple of the constant."""
        return self.block.has_lagged_y or self.block.pooled.is_far_from_zero

    def with_joint_prior(
        self, draws: dict[str, Array], rng: np.random.Generator
    ) -> dict[str, Array]:
        intercepts = self.block.intercepts
        return draws if intercepts is None else draws | intercepts.draw(draws, rng)

    @cached_property
    def _level_switches(self) -> bool:
        return bool({"mean", "coefficients"} & set(self.block.pooled.switching))

    @cached_property
    def _last_seen(self) -> int:
        return int(np.flatnonzero(~np.isnan(self.sample.values).all(axis=1))[-1])

    @cached_property
    def _mean_lags(self) -> int:
        """How many earlier regimes bear on an observation, through the means of its lags."""
        return self.block.order if self._level_switches and not self.block.has_lagged_y else 0

    @cached_property
    def _arguments(self) -> _FilterArguments | None:
        """For Hamilton's filter, or None if it does not serve."""
        block = self.block
        used = np.ascontiguousarray(self.usable[:, 0])
        has_gaps = not used[block.given.stop : self._last_seen].all()
        if len(self.sample.series) > 1 or (block.order and has_gaps):
            return None
        y = np.nan_to_num(self.sample.transformed[:, 0])
        X = np.hstack([block.X, np.nan_to_num(block.lagged_y)])
        order = 0 if block.has_lagged_y else block.order
        histories = self.regimes ** (1 + self._mean_lags)
        return _FilterArguments(y, X, used, self.regimes, order, histories)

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
        """Each regime's mean or intercept, with the regressors, as (regimes, steps, series)."""
        X = self.block.X
        return X @ self.stack.fed(entries)["level"][..., : X.shape[1]].swapaxes(1, 2)

    def system(self, entries: Array) -> Switched:
        fed = self.stack.fed(entries)
        series = len(self.sample.series)
        order = self.block.order
        regimes = self.regimes
        states = max(order, series)
        T, Q = np.zeros((2, regimes, 1, states, states))
        T[:, 0, :order, :order] = np.eye(order, k=-1)
        T[:, 0, 0, :order] = fed["level"][:, 0, -order:] if self.block.has_lagged_y else fed["ar"]
        Q[:, 0, :series, :series] = fed["covariance"]
        d = self.levels(entries)
        if not self.block.regressors:  # the means are then the same at every step
            d = d[:, :1]
        Z = np.tile(np.eye(series, states), (regimes, 1, 1, 1))
        h = np.zeros((regimes, 1, series))
        c = np.zeros((regimes, 1, states))
        if self.block.has_lagged_y:  # the state is y itself, which the intercept moves
            c = d * np.eye(1, states)
            d = np.zeros(h.shape)
        return Switched(d, Z, h, c, T, Q, a1=c[:, 0], P1=Q[:, 0])

    def _filter(self, entries: Array, slopes: Array = _NO_GRADIENT) -> tuple[Any, ...]:
        assert self._arguments is not None
        if self.block.transitions.is_constant:
            return hamilton_filter(entries, slopes, *self._arguments)
        # The kernel takes each step's matrix in place of the coefficients.
        first = self.chain_places.start
        transition, initial = self.chain_of(entries)
        whole = np.concatenate([entries[:first], transition.ravel(), initial])
        for_whole = np.zeros(len(whole) if len(slopes) else 0)
        found = hamilton_filter(whole, for_whole, *self._arguments)
        if len(slopes):
            slopes[:first] = for_whole[:first]
            for_transition = for_whole[first : -self.regimes].reshape(transition.shape)
            self.set_chain_slopes(slopes, transition, for_transition, for_whole[-self.regimes :])
        return found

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
        return Chain.after_filter(predicted, ratios, *self.chain_of(entries))

    def mixture(self, entries: Array) -> PredictiveMixture:
        if self._arguments is None:
            return super().mixture(entries)
        _, errors, predicted, _ = self._filter(entries)
        variances = np.repeat(self.stack.fed(entries)["covariance"], len(errors.T) // self.regimes)
        return PredictiveMixture(
            log_of(predicted), errors[..., None], variances[:, None], self.usable
        )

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
        system = self.system(entries)
        states = (self.sample.transformed - system.d)[past, step - lags, 0]
        return self.walk(entries, system, step, past[:, 0], states, rng)

    def simulate(
        self, entries: Array, rng: np.random.Generator, initial: Mapping[Hashable, Any]
    ) -> Array:
        """An autoregression starts from its first regime's stationary law, or else from zero."""
        if initial:
            raise ModelError("This model has no diffuse state for initial to set. Drop it.")
        system = Switched(*map(np.ascontiguousarray, self.system(entries)))
        if self.block.has_lagged_y and self.block.given:
            return self._continued(entries, system, rng)
        regime = pick(self.chain_of(entries)[1], rng.random(1))
        states = system.a1.shape[1]
        own = Switched(*(matrix[regime] for matrix in system))
        law = np.zeros((1, states + 1, states))
        if not first_laws(own, np.full(states, STATIONARY), law):
            first_laws(own, np.full(states, KNOWN), law)
        data = self.walk(entries, system, 0, regime, draw_states(law, rng), rng)[1][0]
        return np.where(self.block.lacks_regressors[:, None], np.nan, data)

    def _continued(self, entries: Array, system: Switched, rng: np.random.Generator) -> Array:
        """New data after the first values, since lags of ``y`` need have no stationary law."""
        given = self.block.given
        data = self.sample.transformed.copy()
        regime = pick(self.chain(entries).probabilities("predicted")[given[-1]], rng.random(1))
        states = data[given][::-1].T
        data[given[-1] :] = self.walk(entries, system, given[-1], regime, states, rng)[1][0]
        return data

    def require_identified(self) -> None:
        super().require_identified()
        block = self.block
        if not self.usable.any():
            raise DataError(
                Y + f" is too short: the likelihood is conditional on {block.order} consecutive "
                "observations, and needs more after them. Use more data, or a lower order."
            )
        if len(self.sample.series) == 1 and (block.X.shape[1] > 1 or block.has_lagged_y):
            owners: list[tuple[str, Hashable]] = [("component", f"{self.name}_mean")]
            owners += [("column", column) for column in block.regressors]
            owners += [("component", f"{self.name}_ar")] * block.lagged_y.shape[1]
            estimated = np.zeros(len(owners), bool)
            for argument, place in block.pooled.places.items():
                estimated[place] = self.parameters.get(f"{self.name}_{argument}") in self.free
            block.pooled.require_distinct(owners, estimated)

    @cached_property
    def profile(self) -> Profile:
        pooled = self.block.pooled
        residuals = np.where(pooled.seen, pooled.residuals, np.nan)
        return profile_of(residuals, pooled.y, self.sample.series, np.zeros(len(residuals.T), bool))

    def informed_starts(
        self, rng: np.random.Generator, regimes: Array | None
    ) -> Iterator[dict[str, Array]]:
        pooled = self.block.pooled
        paths = pooled.guessed_paths(self.regimes, rng, regimes)
        for path, with_ar in zip(paths, itertools.cycle(_START_HAS_AR), strict=False):
            start = pooled.start(path, self.regimes, with_ar)
            if pooled.order and self.parameters[f"{self.name}_ar"].kind is not ValueKind.DEFAULT:
                start["ar"] = Autoregressive().from_base(np, start["ar"], (pooled.order,))
            named = {f"{self.name}_{key}": value for key, value in start.items()}
            yield named | self.chain_start(path)
