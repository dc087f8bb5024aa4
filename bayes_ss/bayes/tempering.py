"""Adapt an importance sampler's proposal to a density that can be evaluated in batches.

The target is reached through the densities ``start^(1 - power) * target^power``. Each round draws
from the last proposal, raises the power as far as the weights allow, and fits the next proposal to
the weighted points.

The points of all the rounds are weighted as one sample from the mixture of their proposals
(Cornuet, Marin, Mira and Robert, 2012). So no evaluation is wasted, and if one proposal neglects a
mode, the earlier points in that mode gain weight and draw the next one back.

Until the power is one, every mode gets as many draws, and the power rises no faster than the
worst-fitted of them allows. A lesser mode would otherwise lag, seem ever lighter, and be forgotten.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.bayes.proposal import Proposal, effective_size, log_sum_exp, shares_of

LogDensity = Callable[[Array], Array]  # of each row; -inf where it is impossible

_NEGLIGIBLE = 25  # a point is forgotten once its log weight is this far below the great ones
_MOST_TEMPERED_ROUNDS = 80
_LEAST_MASS = 0.01  # of a mode that the power waits for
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


def _next_power(base: Array, gain: Array, power: float, wanted: float) -> float:
    """The highest at which the log ratios ``base + power * gain`` leave ``wanted`` effective."""

    def is_enough(trial: float) -> bool:
        return effective_size(shares_of(base + trial * gain)) >= wanted

    if is_enough(1.0):
        return 1.0
    if not is_enough(power):
        return power
    low = np.log(_LEAST_RISE)
    high = np.log(1 - power)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if is_enough(power + np.exp(middle)):
            low = middle
        else:
            high = middle
    return power + float(np.exp(low))


class AdaptationError(Exception):
    """No usable proposal was found. The message says why."""


class _Pool(NamedTuple):
    """The points so far that still matter."""

    points: Array
    log_target: Array
    log_start: Array
    log_mixture: Array  # of all the proposals, each times the number of its draws


class Adaptation:
    """``proposal`` is the best so far, and ``evaluations`` counts the points that it has cost."""

    def __init__(self, target: LogDensity, start: Proposal, rng: np.random.Generator) -> None:
        self.target = target
        self.proposal = self._start = start
        self.rng = rng
        self.evaluations = 0
        self.power = 0.0
        coordinates = start.coordinates
        self._wanted_size = 100 + 3 * coordinates**2  # effective points, at each power
        self._rounds: list[tuple[Proposal, int]] = []
        self._pool = _Pool(np.zeros((0, coordinates)), *np.zeros((3, 0)))

    def draw(self, count: int) -> Weighted:
        points = self.proposal.draw(count, self.rng)
        log_target = self.target(points)
        self.evaluations += count
        return Weighted(points, log_target, log_target - self.proposal.log_density(points))

    def remember(self, drawn: Weighted) -> None:
        """Pool these draws of the present proposal with the earlier ones."""
        count = len(drawn.points)
        points, log_target, log_ratios = (own[np.isfinite(drawn.log_target)] for own in drawn)
        terms = [np.log(size) + earlier.log_density(points) for earlier, size in self._rounds]
        log_mixture = log_sum_exp(np.array([*terms, np.log(count) + log_target - log_ratios]))
        new = _Pool(points, log_target, self._start.log_density(points), log_mixture)
        present = np.log(count) + self.proposal.log_density(self._pool.points)
        old = self._pool._replace(log_mixture=np.logaddexp(self._pool.log_mixture, present))
        self._pool = _Pool(*map(np.concatenate, zip(old, new, strict=True)))
        self._rounds.append((self.proposal, count))

    def _rows_by_mode(self, log_ratios: Array) -> list[Array]:
        """Of the pool, for each mode of the proposal that has some of this weight."""
        owners = self.proposal.likeliest_modes(self._pool.points)
        masses = np.bincount(owners, shares_of(log_ratios))
        return [np.flatnonzero(owners == mode) for mode in np.flatnonzero(masses > _LEAST_MASS)]

    def learn(self, drawn: Weighted) -> None:
        """Remember these draws, raise the power if the weights allow, and fit a new proposal."""
        self.remember(drawn)
        pool = self._pool
        if len(pool.points) < self._wanted_size / 2:
            raise AdaptationError("nearly all the values that it tried are impossible")
        base = pool.log_start - pool.log_mixture
        gain = pool.log_target - pool.log_start
        if self.power < 1:
            modes = self._rows_by_mode(base + self.power * gain)
            wanted = self._wanted_size / len(modes)
            self.power = min(
                _next_power(base[rows], gain[rows], self.power, wanted) for rows in modes
            )
        log_ratios = base + self.power * gain
        self.proposal = Proposal.fitted(pool.points, log_ratios, self.rng)
        if self.power < 1:
            self.proposal = self.proposal.with_equal_shares()
        matters = log_ratios > np.sort(log_ratios)[-(self._wanted_size // 2)] - _NEGLIGIBLE
        self._pool = _Pool(*(own[matters] for own in pool))

    def temper(self, count: int) -> None:
        """Reach the target, in rounds of this many points."""
        for _ in range(_MOST_TEMPERED_ROUNDS):
            self.learn(self.draw(count))
            if self.power == 1:
                return
        raise AdaptationError("it did not reach the posterior")
