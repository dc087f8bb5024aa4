"""Least squares with the regimes ignored, and then within guessed ones.

The first scales the default priors. The second turns a guessed path of regimes into a start.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.regression import typical_sizes
from bayes_ss.families.regimes.domains import TRANSITION
from bayes_ss.system.parameters import Guess, Prior, Profile
from bayes_ss.system.values import ValueKind, kind_of

_WIDTH = 2.0  # of a default prior, in standard deviations of the data


def _partial_autocorrelations(values: Array, weights: Array, order: int) -> Array:
    """By Burg's method, which keeps them within one."""
    forward, backward, found = values, values, np.zeros(order)
    for lag in range(order):
        forward, backward, weights = forward[1:], backward[:-1], weights[1:]
        total = weights @ (forward**2 + backward**2)
        found[lag] = share = 2 * weights @ (forward * backward) / total if total > 0 else 0
        forward, backward = forward - share * backward, backward - share * forward
    return 0.98 * found


def _smooth(values: Array, width: int) -> Array:
    totals = np.r_[0, np.cumsum(values)]
    steps = np.arange(len(values)) - width // 2
    ends = np.clip([steps, steps + width], 0, len(values))
    return (totals[ends[1]] - totals[ends[0]]) / (ends[1] - ends[0])


class Pooled:
    def __init__(self, block: Any, mean: Any, switching: Sequence[str], columns: int) -> None:
        """The block's ``X`` has a constant, then ``columns`` that may switch, then shared ones."""
        context = block.context
        self.y, self.X = context.sample.transformed[: context.steps], block.X[: context.steps]
        self.order, self.switching, self.seen = block.order, switching, ~np.isnan(self.y)
        self.places = {
            "mean": slice(0, 1),
            "coefficients": slice(1, 1 + columns),
            "shared_coefficients": slice(1 + columns, None),
        }
        self.has_constant = not (kind_of(mean) is ValueKind.FIXED and mean == 0)
        self.moving = np.zeros(self.X.shape[1], bool)
        for argument in set(switching) & set(self.places):
            self.moving[self.places[argument]] = True
        self.moving[0] &= self.has_constant

    @cached_property
    def _sizes(self) -> Array:
        """How much each column moves."""
        X = self.X[self.seen.any(axis=1)]
        varies = (np.ptp(X, axis=0) > 0) & self.has_constant
        return np.where(varies, X.std(axis=0), typical_sizes(X))

    def _solve(self, rows: Array, values: Array, chosen: Array) -> Array:
        sizes, found = self._sizes[chosen], np.zeros(len(chosen))
        found[chosen] = np.linalg.lstsq(self.X[rows][:, chosen] / sizes, values[rows])[0] / sizes
        return found

    @cached_property
    def level(self) -> Array:
        """(series, columns)"""
        chosen = (np.arange(self.X.shape[1]) > 0) | self.has_constant
        return np.array([self._solve(~np.isnan(y), y, chosen) for y in self.y.T])

    @cached_property
    def residuals(self) -> Array:
        return np.nan_to_num(self.y - self.X @ self.level.T)

    @cached_property
    def spread(self) -> Array:
        return np.sqrt((self.residuals**2).sum(axis=0) / self.seen.sum(axis=0))

    def _normal(self, place: slice, unit: Array) -> Guess:
        centre = self.level[:, place].ravel()
        return Guess(Prior("Normal", {"mu": centre, "sigma": _WIDTH * unit}), [centre], unit, True)

    def mean_guess(self, data: Profile) -> Guess:
        """An intercept is as uncertain as the line is at zero."""
        reach = np.sqrt(np.sum((self.X[self.seen.any(axis=1)].mean(axis=0) / self._sizes) ** 2))
        return self._normal(self.places["mean"], reach * self.spread)

    def coefficient_guess(self, argument: str, data: Profile) -> Guess:
        place = self.places[argument]
        return self._normal(place, self.spread / self._sizes[place])

    def ar_guess(self, data: Profile) -> Guess:
        """Under a user's prior the base coordinates are the coefficients, so the start is zero."""
        shape = np.where(np.arange(self.order) == 0, 1.0, 2.0)
        prior = Prior("Beta", {"alpha": shape, "beta": shape}, "beta partial autocorrelations")
        return Guess(prior, [np.zeros(self.order)], rival_modes=True)

    def noise_size(self, data: Profile) -> Array:
        return self.spread * (_WIDTH if "sigma" in self.switching else 1)

    def sigma_guess(self, data: Profile) -> Guess:
        size = self.noise_size(data)
        return Guess(Prior("HalfNormal", {"sigma": size}), [0.7 * self.spread], self.spread)

    def _signs(self) -> Iterator[Array]:
        """Series that are high in one regime and low in another, if that parameter switches."""
        r = self.residuals / self.spread
        lagged = np.roll(r, 1, axis=0)
        for argument in self.switching:
            if argument == "coefficients":
                X = self.X[:, self.places[argument]]
                yield r * (X - X.mean(axis=0) * self.has_constant)
            elif argument == "sigma":
                yield np.abs(r - lagged if self.order else r)
            else:
                yield {"mean": r, "ar": r * lagged, "correlation": r * np.roll(r, 1, 1)}[argument]

    @cached_property
    def _all_signs(self) -> list[Array]:
        return list(self._signs())

    def guess_regimes(self, regimes: int, turn: int, rng: np.random.Generator, among: Any) -> Array:
        """Cut a smoothed sign into bands. The first turns are plain, and later ones random."""
        signs, steps = self._all_signs, len(self.y)
        sign, turn = signs[turn % len(signs)], turn // len(signs)
        values = sign[:, rng.integers(sign.shape[1])]
        if turn % 6 == 5:  # long spells that no sign shows
            values = np.cumsum(rng.standard_normal(steps))
        width = (1, 5)[turn] if turn < 2 else int((steps / 5) ** rng.random() ** 2)
        values = _smooth(values, max(width, 1))[among]
        cuts = np.arange(1, regimes) / regimes if turn < 2 else np.sort(rng.random(regimes - 1))
        if turn % 3 == 2:  # by value, which can give a regime to a few outliers
            return np.searchsorted(values.min() + np.ptp(values) * cuts, values)
        return np.searchsorted(np.sort(values)[(cuts * len(values)).astype(int)], values)

    def start(self, path: Array, regimes: int, with_ar: bool) -> dict[str, Array]:
        """Base coordinates by argument, with a row for each regime if it switches."""
        members, rest = path == np.arange(regimes)[:, None], self.residuals.copy()
        level = np.tile(self.level, (regimes, 1, 1))
        for j, s in np.ndindex(level.shape[:2] if self.moving.any() else (0, 0)):
            rows = members[j] & self.seen[:, s]
            change = self._solve(rows, rest[:, s], self.moving)
            level[j, s] += change
            rest[rows, s] -= self.X[rows] @ change

        def groups(argument: str) -> Array:
            return (
                members + 1 / len(path) if argument in self.switching else np.ones((1, len(path)))
            )

        ar = with_ar * np.array(
            [_partial_autocorrelations(rest[:, 0], row, self.order) for row in groups("ar")]
        )
        variance = (groups("sigma") @ rest**2) / (groups("sigma") @ self.seen)
        counts = members[:, :-1] @ members[:, 1:].T.astype(float) + 0.5 + np.eye(regimes)
        found = {
            argument: level[: regimes if argument in self.switching else 1, :, place]
            for argument, place in self.places.items()
        }
        return found | {
            "ar": ar,
            "sigma": np.sqrt(variance * np.prod(1 - ar**2, axis=1).mean()) + 0.02 * self.spread,
            "transition": TRANSITION.to_base(counts),
        }
