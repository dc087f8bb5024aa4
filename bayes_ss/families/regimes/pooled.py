"""Least squares with the regimes ignored, and then within guessed ones.

The first scales the default priors. The second turns a guessed path of regimes into a start.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.least_squares import WIDTH, LeastSquares
from bayes_ss.system.parameters import Guess, Prior, Profile
from bayes_ss.system.values import ValueKind, kind_of

# Guesses at the path of regimes come in rounds, each of which tries every indicator once.
_PLAIN_WIDTHS = (1, 5)  # of the moving average in the first rounds, whose bands are equal
_CUT_BY_VALUE_EVERY = 3  # rounds; the others cut by rank
_RANDOM_WALK_EVERY = 6  # rounds
_WAYS_TO_SPLIT = 60  # a regime is split by one of this many first guesses


def _partial_autocorrelations(values: Array, weights: Array, order: int) -> Array:
    """By Burg's method, which keeps them within one."""
    forward = backward = values
    found = np.zeros(order)
    for lag in range(order):
        forward, backward = forward[1:], backward[:-1]
        weights = weights[1:]
        total = weights @ (forward**2 + backward**2)
        share = 2 * weights @ (forward * backward) / total if total > 0 else 0
        found[lag] = share
        forward, backward = forward - share * backward, backward - share * forward
    return 0.98 * found


def _moving_average(values: Array, width: int) -> Array:
    totals = np.r_[0, np.cumsum(values)]
    steps = np.arange(len(values)) - width // 2
    starts, stops = np.clip([steps, steps + width], 0, len(values))
    return (totals[stops] - totals[starts]) / (stops - starts)


class Pooled(LeastSquares):
    def __init__(
        self,
        y: Array,
        X: Array,
        order: int,
        mean: Any,
        switching: Sequence[str],
        counts: Mapping[str, int],
    ) -> None:
        """``counts`` has the number of columns of ``X`` that each argument multiplies, in turn."""
        super().__init__(y, X, has_constant=not (kind_of(mean) is ValueKind.FIXED and mean == 0))
        self.order = order
        self.switching = switching
        ends = itertools.pairwise(itertools.accumulate(counts.values(), initial=0))
        self.places = {key: slice(*own) for key, own in zip(counts, ends, strict=True)}
        self.column_switches = np.zeros(self.X.shape[1], bool)
        for argument in set(switching) & set(self.places):
            self.column_switches[self.places[argument]] = True
        self.column_switches[0] &= self.has_constant

    def ar_guess(self, data: Profile) -> Guess:
        """Under a user's prior the base coordinates are the coefficients, so the start is zero."""
        shape = np.where(np.arange(self.order) == 0, 1.0, 2.0)
        prior = Prior("Beta", {"alpha": shape, "beta": shape}, "beta partial autocorrelations")
        return Guess(prior, [np.zeros(self.order)], rival_modes=True)

    def noise_size(self, data: Profile) -> Array:
        return self.spread * (WIDTH if "sigma" in self.switching else 1)

    def sigma_guess(self, data: Profile) -> Guess:
        size = self.noise_size(data)
        return Guess(Prior("HalfNormal", {"sigma": size}), [0.7 * self.spread], self.spread)

    def _indicator(self, argument: str) -> Array:
        """Columns that are high in one regime and low in another, if that argument switches."""
        scores = self.residuals / self.spread
        lagged = np.roll(scores, 1, axis=0)
        if argument in self.places and argument != "mean":
            X = self.X[:, self.places[argument]]
            centred = X - X.mean(axis=0) if self.has_constant else X
            return scores * centred
        if argument == "sigma":
            return np.abs(scores - lagged if self.order else scores)
        if argument == "ar":
            return scores * lagged
        if argument == "correlation":
            return scores * np.roll(scores, 1, axis=1)
        return scores

    @cached_property
    def _indicators(self) -> list[Array]:
        return [self._indicator(argument) for argument in self.switching]

    def _guess_regimes(
        self, regimes: int, attempt: int, rng: np.random.Generator, among: Array | slice
    ) -> Array:
        """A regime for each of the steps ``among``, by cutting a smoothed indicator into bands.

        The first attempts are plain. Later ones smooth and cut at random.
        """
        rounds_done, which = divmod(attempt, len(self._indicators))
        indicator = self._indicators[which]
        values = indicator[:, rng.integers(indicator.shape[1])]
        if (rounds_done + 1) % _RANDOM_WALK_EVERY == 0:  # for long spells that no indicator shows
            values = np.cumsum(rng.standard_normal(len(values)))

        if rounds_done < len(_PLAIN_WIDTHS):
            width = _PLAIN_WIDTHS[rounds_done]
            cuts = np.arange(1, regimes) / regimes
        else:
            widest = len(values) / 5
            width = max(int(widest ** (rng.random() ** 2)), 1)  # mostly short
            cuts = np.sort(rng.random(regimes - 1))
        values = _moving_average(values, width)[among]

        if (rounds_done + 1) % _CUT_BY_VALUE_EVERY == 0:  # can give a regime to a few outliers
            thresholds = values.min() + np.ptp(values) * cuts
        else:
            thresholds = np.sort(values)[(cuts * len(values)).astype(int)]
        return np.searchsorted(thresholds, values)

    def _regrouped(self, path: Array, regimes: int, rng: np.random.Generator) -> Array:
        """Merge one regime into another, and use its number to split one of those left."""
        path = path[: len(self.y)].copy()
        freed, kept = rng.permutation(regimes)[:2]
        path[path == freed] = kept
        to_split = np.flatnonzero(path == rng.choice(np.unique(path)))
        halves = self._guess_regimes(2, int(rng.integers(_WAYS_TO_SPLIT)), rng, to_split)
        path[to_split[halves == 1]] = freed
        return path

    def guessed_paths(
        self, regimes: int, rng: np.random.Generator, like: Array | None
    ) -> Iterator[Array]:
        """Paths of regimes without end: fresh ones, or variations on a given one."""
        for attempt in itertools.count():
            if like is None:
                yield self._guess_regimes(regimes, attempt, rng, slice(None))
            else:
                yield self._regrouped(like, regimes, rng)

    def _fit_within(self, members: Array) -> tuple[Array, Array]:
        """Each regime's coefficients, and the residuals. ``members`` is (regimes, steps)."""
        level = np.tile(self.level, (len(members), 1, 1))
        residuals = self.residuals.copy()
        if not self.column_switches.any():
            return level, residuals
        for regime, series in np.ndindex(level.shape[:2]):
            rows = members[regime] & self.seen[:, series]
            change = self.solve(rows, residuals[:, series], self.column_switches)
            level[regime, series] += change
            residuals[rows, series] -= self.X[rows] @ change
        return level, residuals

    def _weights(self, argument: str, members: Array) -> Array:
        """Of the steps, in each estimate of an argument. A regime with no steps borrows all."""
        steps = members.shape[1]
        return members + 1 / steps if argument in self.switching else np.ones((1, steps))

    def start(self, path: Array, regimes: int, with_ar: bool) -> dict[str, Array]:
        """Base coordinates by argument, with a row for each regime if it switches."""
        members = path == np.arange(regimes)[:, None]
        level, residuals = self._fit_within(members)
        found = {}
        for argument, place in self.places.items():
            rows = regimes if argument in self.switching else 1
            found[argument] = level[:rows, :, place]

        weights = self._weights("ar", members)
        ar = np.zeros((len(weights), self.order))
        if with_ar:
            ar[:] = [_partial_autocorrelations(residuals[:, 0], row, self.order) for row in weights]
        found.setdefault("ar", ar)  # unless the lags are among the columns

        weights = self._weights("sigma", members)
        variance = (weights @ residuals**2) / (weights @ self.seen)
        unexplained = np.prod(1 - ar**2, axis=1).mean()
        found["sigma"] = np.sqrt(variance * unexplained) + 0.02 * self.spread
        return found
