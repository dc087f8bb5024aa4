"""Hidden Markov models for counts, which are independent given their regimes."""

from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.data.sample import subject
from bayes_ss.data.timeline import dates
from bayes_ss.errors import DataError, ModelError
from bayes_ss.families.distributions import (
    RESIDUAL_SEED,
    NegativeBinomialDistribution,
    PoissonDistribution,
    quantile_residuals,
    randomise,
)
from bayes_ss.families.regimes.block import RegimeBlock
from bayes_ss.families.regimes.chain import Chain, log_of, log_sum, pick
from bayes_ss.families.regimes.kernels.counts import backward, forward
from bayes_ss.families.regimes.pooled import Pooled
from bayes_ss.families.regimes.search import GuidedProblem
from bayes_ss.families.regimes.states import mixed
from bayes_ss.messages import keyword
from bayes_ss.results.states import OBSERVED, Labels, States
from bayes_ss.system.context import Context
from bayes_ss.system.domains import Domain, InversePower
from bayes_ss.system.parameters import Guess, Prior, Profile

RATE = Domain(0.0)
ALPHA = InversePower(1e-3, power=2)  # an estimate stops at a million, where the law is Poisson
ALPHA_GUESS = Guess(
    Prior("HalfNormal", {"sigma": 1.0}, "1 / sqrt(alpha) ~ HalfNormal(sigma=1)"), [0.3, 1.0]
)
_LEAST_RATE = 1e-100  # stands for zero in the derivatives


def rate_guess(pooled: Pooled, data: Profile) -> Guess:
    means = pooled.level[:, 0]
    size = 2 * (means + pooled.spread)
    return Guess(Prior("HalfNormal", {"sigma": size}), [means], pooled.spread, rival_modes=True)


def require_counts(context: Context, law: str) -> None:
    sample = context.sample
    if sample.transform:
        raise ModelError(
            f"law={law!r} describes the data as they are. Drop " + keyword("transform", "log") + "."
        )
    for name, y in zip(sample.series, sample.values.T, strict=True):
        if (wrong := (y < 0) | (y % 1 > 0)).any():
            raise DataError(
                subject(name, sample.series) + " is not a whole number from 0 up at "
                f"{dates(sample.index[wrong])}, as law={law!r} needs. Correct these values, or "
                "set them to NaN."
            )


class CountBlock(RegimeBlock):
    pooled: Pooled


class CountProblem(GuidedProblem):
    """Arrays of each regime's values are (steps, regimes, series)."""

    instead_of_adding = "For counts with a trend or seasons, add Poisson() to those components."

    block: CountBlock

    @property
    def is_discrete(self) -> bool:
        return True

    def distribution(self, entries: Array, regimes: Any = slice(None)) -> PoissonDistribution:
        """That of each series in these regimes."""
        fed = self.stack.fed(entries)
        if "alpha" in fed:
            return NegativeBinomialDistribution(fed["mean"][regimes], fed["alpha"][regimes])
        return PoissonDistribution(fed["mean"][regimes])

    @cached_property
    def _distinct(self) -> tuple[Array, Array]:
        """The rows of counts that occur, with -1 for a missing one, and each step's row.

        Counts repeat, so this saves most evaluations of their density.
        """
        rows, of_step = np.unique(np.nan_to_num(self.y, nan=-1), axis=0, return_inverse=True)
        return rows[:, None], of_step.ravel()

    def _log_densities(self, entries: Array) -> Array:
        """Zero for a missing value."""
        rows, of_step = self._distinct
        found = self.distribution(entries).log_probability(np.maximum(rows, 0))
        return np.where(rows < 0, 0.0, found)[of_step]

    def _filter(self, entries: Array) -> tuple[float, Array, Array]:
        return forward(self._log_densities(entries).sum(axis=2), *self.chain_of(entries))

    def _add_density_slopes(self, entries: Array, smoothed: Array, slopes: Array) -> None:
        from scipy.special import digamma

        rows, of_step = self._distinct
        weights = np.column_stack([np.bincount(of_step, own) for own in smoothed.T])
        weights = weights[..., None] * (rows >= 0)
        y = np.maximum(rows, 0)
        fed = self.stack.fed(entries)
        for_fed = self.stack.fed(slopes)
        mean = np.maximum(fed["mean"], _LEAST_RATE)
        variance = mean
        if "alpha" in fed:
            alpha = fed["alpha"]
            variance = mean + mean**2 / alpha
            own = digamma(alpha + y) - digamma(alpha) - np.log1p(mean / alpha)
            for_fed["alpha"] += (weights * (own + (mean - y) / (alpha + mean))).sum(axis=0)
        for_fed["mean"] += (weights * (y - mean) / variance).sum(axis=0)

    def log_likelihood(self, entries: Array, gradient: bool) -> tuple[float, Array]:
        slopes = np.zeros(len(entries))
        transition, initial = self.chain_of(entries)
        if transition.min() < 0:
            return -np.inf, slopes
        log_densities = self._log_densities(entries).sum(axis=2)
        value, predicted, ratios = forward(log_densities, transition, initial)
        if gradient and np.isfinite(value):
            for_predicted, for_transition = backward(predicted, ratios, transition)
            self._add_density_slopes(entries, predicted * for_predicted, slopes)
            self.set_chain_slopes(slopes, transition, for_transition, for_predicted[0])
        return value, slopes

    def chain(self, entries: Array) -> Chain:
        _, predicted, ratios = self._filter(entries)
        return Chain.after_filter(predicted, ratios, *self.chain_of(entries))

    def _log_joint(self, entries: Array) -> Array:
        """Of the regime and the values, given the past: before the first series, and after each."""
        predicted = log_of(self._filter(entries)[1])[..., None]
        return np.cumsum(np.concatenate([predicted, self._log_densities(entries)], axis=2), axis=2)

    def log_densities(self, entries: Array) -> Array:
        return np.where(self.usable, np.diff(log_sum(self._log_joint(entries)), axis=1), np.nan)

    def residuals(self, entries: Array) -> Array:
        """A count's own probability is split at random, the same way at every call."""
        joint = self._log_joint(entries)[..., :-1]
        weights = np.exp(joint - log_sum(joint)[:, None])
        law = self.distribution(entries)
        y = self.y[:, None]
        uniforms = np.random.default_rng(RESIDUAL_SEED).random(y.shape)
        below = randomise(*law.cdf_limits(y), uniforms)
        above = randomise(law.survival(y - 1), law.survival(y), uniforms)
        return quantile_residuals((weights * below).sum(axis=1), (weights * above).sum(axis=1))

    def draw_onward(
        self, entries: Array, step: int, chances: Array, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Paths of regimes and of counts from ``step`` on, where the regime has these chances."""
        transition = self.chain_of(entries)[0]
        uniforms = rng.random((len(self.y) - step, count))
        paths = [pick(chances, uniforms[0])]
        for t, own in enumerate(uniforms[1:], step + 1):
            paths.append(pick(transition[min(t, len(transition) - 1), paths[-1]], own))
        regimes = np.transpose(paths)
        size = (*regimes.shape, self.y.shape[1])
        return regimes, self.distribution(entries, regimes).draw(rng, size)

    def simulate(
        self, entries: Array, rng: np.random.Generator, initial: Mapping[Hashable, Any]
    ) -> Array:
        if initial:
            raise ModelError("This model has no diffuse state for initial to set. Drop it.")
        return self.draw_onward(entries, 0, self.chain_of(entries)[1], 1, rng)[1][0]

    def informed_starts(
        self, rng: np.random.Generator, regimes: Array | None
    ) -> Iterator[dict[str, Array]]:
        pooled = self.block.pooled
        for path in pooled.guessed_paths(self.regimes, rng, regimes):
            start = pooled.start(path, self.regimes, with_ar=False)
            least = 0.02 * pooled.level  # an ascent cannot leave a rate of zero
            yield {f"{self.name}_mean": np.maximum(start["mean"], least)} | self.chain_start(path)


class CountStates(States[CountProblem]):
    @property
    def _name(self) -> str:
        return f"{self.problem.name}_mean"

    @property
    def labels(self) -> Mapping[str, Labels]:
        return {self._name: self.problem.sample.labels}

    def moments(self, entries: Array) -> Mapping[str, tuple[Array, Array]]:
        chances = self.problem.chain(entries).probabilities(self.kind)[self.first :]
        means, variances = np.array(self.problem.distribution(entries).moments())[:, :, None]
        return {self._name: mixed(chances, means), OBSERVED: mixed(chances, means, variances)}

    def paths(self, entries: Array, count: int, rng: np.random.Generator) -> Mapping[str, Array]:
        problem = self.problem
        chain = problem.chain(entries)
        means = problem.stack.fed(entries)["mean"]
        if not self.first:
            return {self._name: means[chain.draw(self.kind, count, rng)]}
        chances = chain.filtered[self.first]
        regimes, counts = problem.draw_onward(entries, self.first, chances, count, rng)
        return {self._name: means[regimes], OBSERVED: counts}
