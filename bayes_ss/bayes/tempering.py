"""Adapt an importance sampler's proposal to a density that can be evaluated in batches.

The target is reached through the densities ``start^(1 - power) * target^power``. Each round draws
from the last proposal, raises the power as far as the weights allow, and fits the next proposal to
the weighted points. At full power the rounds are pooled, so each proposal is better than the last.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.bayes.proposal import Proposal, effective_size, log_sum_exp

LogDensity = Callable[[Array], Array]  # of each row; -inf where it is impossible

_LEAST_SHARE = 0.15  # of a round's points that the next power must leave effective
_MOST_TEMPERED_ROUNDS = 60
_BISECTIONS = 12
_LEAST_RISE = 1e-12


class Weighted(NamedTuple):
    """Independent draws from one proposal."""

    points: Array
    log_target: Array
    log_ratios: Array  # of the target's density to the proposal's

    @property
    def efficiency(self) -> float:
        """The share of them that is effective."""
        return effective_size(shares_of(self.log_ratios)) / len(self.points)

    @property
    def log_integral(self) -> float:
        """Of the target."""
        return float(log_sum_exp(self.log_ratios) - np.log(len(self.points)))


def joined(rounds: Sequence[Weighted]) -> Weighted:
    return Weighted(*map(np.concatenate, zip(*rounds, strict=True)))


def shares_of(log_ratios: Array) -> Array:
    ratios = np.exp(log_ratios - log_ratios.max())
    return ratios / ratios.sum()


def _capped(log_ratios: Array, least_size: float) -> Array:
    """Shares to fit to. The largest are cut to one level, so that this many are effective."""
    shares = shares_of(log_ratios)
    if effective_size(shares) >= least_size:
        return shares
    possible = np.sort(log_ratios[np.isfinite(log_ratios)])
    return shares_of(np.minimum(log_ratios, possible[-min(int(least_size), len(possible))]))


def _next_power(base: Array, gain: Array, power: float) -> float:
    """The highest at which the log ratios ``base + power * gain`` keep enough points effective."""

    def size_at(trial: float) -> float:
        return effective_size(shares_of(base + trial * gain))

    wanted = min(_LEAST_SHARE * len(base), 0.7 * size_at(power))
    if size_at(1.0) >= wanted:
        return 1.0
    low = np.log(_LEAST_RISE)
    high = np.log(1 - power)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if size_at(power + np.exp(middle)) >= wanted:
            low = middle
        else:
            high = middle
    return power + float(np.exp(low))


class AdaptationError(Exception):
    """No usable proposal was found. The message says why."""


class Adaptation:
    """``proposal`` is the best so far, and ``evaluations`` counts the points that it has cost."""

    proposal: Proposal

    def __init__(self, target: LogDensity, coordinates: int, rng: np.random.Generator) -> None:
        self.target = target
        self.rng = rng
        self.evaluations = 0
        self._least_size = 5 * coordinates + 10
        self._rounds: list[Weighted] = []  # at full power

    def draw(self, count: int) -> Weighted:
        points, log_proposal = self.proposal.draw(count, self.rng)
        log_target = self.target(points)
        self.evaluations += count
        if np.isfinite(log_target).sum() < min(self._least_size, count / 10):
            raise AdaptationError("nearly all the values that it tried are impossible")
        return Weighted(points, log_target, log_target - log_proposal)

    def temper(self, start: Proposal, count: int) -> None:
        """Reach the target from ``start``, in rounds of this many points."""
        self.proposal = start
        power = 0.0
        for _ in range(_MOST_TEMPERED_ROUNDS):
            drawn = self.draw(count)
            is_possible = np.isfinite(drawn.log_target)
            points, log_target, log_ratios = (own[is_possible] for own in drawn)
            gain = log_target - start.log_density(points)
            base = log_ratios - gain
            power = _next_power(base, gain, power)
            if power == 1:
                self.learn(drawn)
                return
            shares = _capped(base + power * gain, self._least_size)
            self.proposal = Proposal.fitted(points, shares, self.rng)
        raise AdaptationError("it did not reach the posterior")

    def learn(self, drawn: Weighted) -> None:
        """Fit the proposal to these and the earlier draws at full power, each by their worth."""
        self._rounds.append(drawn)
        shares = [_capped(own.log_ratios, self._least_size) for own in self._rounds]
        pooled = np.concatenate([own * effective_size(own) for own in shares])
        points = np.concatenate([own.points for own in self._rounds])
        self.proposal = Proposal.fitted(points, pooled / pooled.sum(), self.rng)
