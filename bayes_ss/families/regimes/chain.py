"""What a filter leaves: the law of the regimes given the data, and each prediction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.regimes.kernels.paths import (
    draw_histories,
    likeliest_histories,
    smooth_histories,
)


def long_run(transition: Array) -> Array:
    """From each regime, the share of all later time that the chain is in each."""
    limit = transition + np.eye(transition.shape[-1])  # which a periodic chain has too
    for _ in range(64):
        limit = limit @ limit
        limit /= limit.sum(axis=-1, keepdims=True)
    return limit


def log_of(probabilities: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(probabilities)


def log_sum(logs: Array) -> Array:
    """Over the second axis."""
    top = logs.max(axis=1, keepdims=True)
    return (top + np.log(np.exp(logs - top).sum(axis=1, keepdims=True)))[:, 0]


@dataclass(frozen=True, eq=False)
class Chain:
    """Over histories of regimes, as the kernels number them."""

    filtered: Array  # (steps, histories)
    shares: Array  # (steps, histories, regimes): the chance of each step back in time
    transition: Array  # (steps or 1, regimes, regimes), into each step
    initial: Array

    @classmethod
    def after_filter(
        cls, predicted: Array, ratios: Array, transition: Array, initial: Array
    ) -> "Chain":
        """From each history's predicted probability, and its filtered one over that."""
        filtered = predicted * ratios
        steps, histories = filtered.shape
        regimes = len(initial)
        arrivals = np.repeat(transition[1 - steps :].swapaxes(1, 2), histories // regimes, axis=2)
        shares = np.zeros((steps, histories, regimes))
        shares[1:] = (filtered[:-1, None] * arrivals).reshape(shares[1:].shape)
        shares /= np.where(predicted > 0, predicted, 1)[..., None]
        return cls(filtered, shares, transition, initial)

    @property
    def onward(self) -> Array:
        """The matrix out of each step but the last, or the one matrix."""
        return self.transition[1 - len(self.filtered) :]

    @cached_property
    def regime_of(self) -> Array:
        """The present regime of each history."""
        histories, regimes = self.shares.shape[1:]
        return np.arange(histories) // (histories // regimes)

    @cached_property
    def smoothed(self) -> Array:
        return smooth_histories(self.filtered[-1], self.shares)

    def probabilities(self, kind: str) -> Array:
        """(steps, regimes)"""
        histories = self.smoothed if kind == "smoothed" else self.filtered
        found = histories.reshape(len(histories), len(self.initial), -1).sum(axis=2)
        if kind == "predicted":
            found = np.vstack([self.initial, (found[:-1, None] @ self.onward)[:, 0]])
        return np.minimum(found, 1.0)

    def draw(self, kind: str, count: int, rng: np.random.Generator) -> Array:
        """(count, steps). Only smoothed ones are paths: other dates know different data."""
        uniforms = rng.random((count, len(self.filtered)))
        if kind == "smoothed":
            return self.regime_of[draw_histories(self.filtered[-1], self.shares, uniforms)]
        return pick(self.probabilities(kind), uniforms)

    def likeliest(self) -> Array:
        return self.regime_of[likeliest_histories(self.filtered[-1], self.shares)]

    def log_probability(self, paths: Array) -> Array:
        """Of each row of regimes, given all the data."""
        steps, histories, regimes = self.shares.shape
        numbers = paths * (histories // regimes)
        digit = histories // regimes**2
        for lag in range(1, steps):
            if not digit:
                break
            numbers[:, lag:] += digit * paths[:, :-lag]
            digit //= regimes
        chances = self.shares[np.arange(1, steps), numbers[:, 1:], numbers[:, :-1] % regimes]
        return log_of(chances).sum(axis=1) + log_of(self.filtered[-1, numbers[:, -1]])


def pick(chances: Array, uniforms: Array) -> Array:
    """Positions on the last axis of ``chances``."""
    totals = np.cumsum(chances, axis=-1)
    return (uniforms[..., None] * totals[..., -1:] >= totals[..., :-1]).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class PredictiveMixture:
    """Each value's law given the earlier ones, and given the earlier series at its date."""

    log_predicted: Array  # (steps, branches)
    errors: Array  # (steps, branches, series)
    variances: Array
    used: Array  # (steps, series)

    @cached_property
    def sigmas(self) -> Array:
        """One where a value is not used, or a branch is impossible."""
        return np.sqrt(np.where(self.used[:, None] & (self.variances > 0), self.variances, 1))

    @cached_property
    def _scores(self) -> Array:
        return np.where(self.used[:, None], self.errors, 0) / self.sigmas

    @cached_property
    def _log_joint(self) -> Array:
        """Of the branch and the values: before the first series, and after each."""
        own = -0.5 * (np.log(2 * np.pi) + self._scores**2) - np.log(self.sigmas)
        own = np.where(self.used[:, None], np.where(self.variances > 0, own, -np.inf), 0)
        return np.cumsum(np.concatenate([self.log_predicted[..., None], own], axis=2), axis=2)

    @cached_property
    def _log_weights(self) -> Array:
        return self._log_joint - log_sum(self._log_joint)[:, None]

    @property
    def filtered(self) -> Array:
        return np.exp(self._log_weights[..., -1])

    def log_densities(self) -> Array:
        return np.where(self.used, np.diff(log_sum(self._log_joint), axis=1), np.nan)

    def residuals(self) -> Array:
        """The normal quantile of each value's rank in its law, from the nearer tail."""
        from scipy.special import log_ndtr, ndtri_exp

        below, above = (
            log_sum(self._log_weights[..., :-1] + log_ndtr(sign * self._scores)) for sign in (1, -1)
        )
        scores = ndtri_exp(np.minimum(below, above)) * np.where(below < above, 1, -1)
        return np.where(self.used, scores, np.nan)
