"""A distribution that is fitted to weighted points, and is quick to draw from and to evaluate.

Each coordinate is first *warped*, by a piecewise linear map that takes its quantiles to the normal
ones. That straightens a sigma which piles up against zero, on whatever scale its prior is sampled.
The warped points then get a mixture of Student-t's, by the EM algorithm. Modes that lie apart each
get their own warp and mixture.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.bayes.modes import separate_modes

_FREEDOM = 8  # of the fitted parts
_WIDE_FREEDOM = 4  # of the part that is added for safety, whose tails cover the target's
_WIDE_SHARE = 0.06
_WIDE_SCALE = 1.3
_EM_STEPS = 8
_MOST_PARTS = 6
_POINTS_FOR_A_NUMBER = 5  # effective points, for each number that a part adds
_BEYOND_A_KNOT = 8  # effective points that must lie beyond the outermost one
_TAIL_STRETCH = 1.5  # beyond the outermost knots, where few points have shown the shape
_LEAST_SHARE_OF_A_MODE = 0.1  # of the draws, so that a small one is still explored
_FAR = 1e6  # in warped units: knots out here make `np.interp` extrapolate


def effective_size(shares: Array) -> float:
    """Kish's, for weights that add up to one."""
    return float(1 / (shares @ shares))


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


def log_sum_exp(values: Array) -> Array:
    """Over the first axis."""
    top = values.max(axis=0)
    return top + np.log(np.exp(values - top).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Warp:
    knots: Array  # (coordinates, count), increasing
    scores: Array  # (count,) where it takes them

    @classmethod
    def through(cls, knots: Array, scores: Array, stretch: float = 1.0) -> "Warp":
        slopes = stretch * np.diff(knots) / np.diff(scores)
        first = knots[:, :1] - _FAR * slopes[:, :1]
        last = knots[:, -1:] + _FAR * slopes[:, -1:]
        return cls(
            np.hstack([first, knots, last]), np.r_[scores[0] - _FAR, scores, scores[-1] + _FAR]
        )

    @classmethod
    def fitted(cls, points: Array, shares: Array) -> "Warp":
        size = effective_size(shares)
        outermost = -NormalDist().inv_cdf(min(0.16, _BEYOND_A_KNOT / size))
        scores = np.linspace(-outermost, outermost, int(np.clip(size**0.5 / 4, 3, 11)))
        levels = [NormalDist().cdf(score) for score in scores]
        knots = []
        for own in points.T:
            order = own.argsort()
            middles = shares[order].cumsum() - shares[order] / 2
            knots.append(np.interp(levels, middles, own[order]))
        return cls.through(np.array(knots), scores, _TAIL_STRETCH)

    def forward(self, points: Array) -> Array:
        return np.column_stack(
            [
                np.interp(own, knots, self.scores)
                for own, knots in zip(points.T, self.knots, strict=True)
            ]
        )

    def back(self, warped: Array) -> tuple[Array, Array]:
        """The points, and the log of the factor by which the map back stretches volumes there."""
        slopes = np.diff(self.knots) / np.diff(self.scores)
        pieces = np.searchsorted(self.scores[1:-1], warped)
        anchors = np.maximum(pieces, 1)  # the far knots would cost digits
        coordinates = np.arange(warped.shape[1])
        beyond = warped - self.scores[anchors]
        points = self.knots[coordinates, anchors] + slopes[coordinates, pieces] * beyond
        return points, np.log(slopes)[coordinates, pieces].sum(axis=1)


@dataclass(frozen=True, eq=False)
class StudentMixture:
    shares: Array  # (parts,)
    means: Array  # (parts, coordinates)
    roots: Array  # (parts, coordinates, coordinates) Cholesky factors of the scale matrices
    freedoms: Array  # (parts,)

    def _distances(self, points: Array) -> Array:
        """Squared, from each part's mean in its own metric: (parts, points)."""
        standardised = np.linalg.inv(self.roots) @ (points.T - self.means[:, :, None])
        return np.einsum("kdn,kdn->kn", standardised, standardised)

    def _log_terms(self, distances: Array) -> Array:
        size = self.means.shape[1]
        constants = [
            math.lgamma((nu + size) / 2) - math.lgamma(nu / 2) - size / 2 * math.log(nu * math.pi)
            for nu in self.freedoms
        ]
        heights = np.log(self.shares) + constants - np.log(self.roots.diagonal(0, 1, 2)).sum(axis=1)
        freedoms = self.freedoms[:, None]
        return heights[:, None] - (freedoms + size) / 2 * np.log1p(distances / freedoms)

    def log_density(self, points: Array) -> Array:
        return log_sum_exp(self._log_terms(self._distances(points)))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        parts = rng.choice(len(self.shares), count, p=self.shares)
        freedoms = self.freedoms[parts]
        points = rng.standard_normal((count, self.means.shape[1]))
        points *= np.sqrt(freedoms / rng.chisquare(freedoms))[:, None]
        for part, (mean, root) in enumerate(zip(self.means, self.roots, strict=True)):
            is_own = parts == part
            points[is_own] = mean + points[is_own] @ root.T
        return points

    @classmethod
    def _of_members(
        cls, points: Array, members: Array, weights: Array, size: float
    ) -> "StudentMixture":
        """``members`` has each part's share of each point. ``size`` is their effective number.

        A part with few points is drawn towards round, so that it cannot collapse on them.
        """
        coordinates = points.shape[1]
        shares = members.sum(axis=1) + 1e-12
        weighted = members * weights
        means = weighted @ points / (weighted.sum(axis=1) + 1e-12)[:, None]
        centred = points.T - means[:, :, None]
        scatter = (centred * weighted[:, None, :]) @ centred.transpose(0, 2, 1)
        prior_share = (coordinates + 2) / size
        round_scatter = prior_share * np.eye(coordinates) / len(shares) ** (2 / coordinates)
        scales = (scatter + round_scatter) / (shares + prior_share)[:, None, None]
        freedoms = np.full(len(shares), _FREEDOM)
        return cls(shares / shares.sum(), means, np.linalg.cholesky(scales), freedoms)

    @classmethod
    def fitted(cls, points: Array, shares: Array, rng: np.random.Generator) -> "StudentMixture":
        """To points whose coordinates are each about standard normal."""
        size = effective_size(shares)
        coordinates = points.shape[1]
        numbers = (coordinates + 1) * (coordinates + 2) / 2
        parts = int(np.clip(size / numbers / _POINTS_FOR_A_NUMBER, 1, _MOST_PARTS))
        whole = mixture = cls._of_members(points, shares[None], np.ones(1), size)
        if parts > 1:
            seeds = points[rng.choice(len(points), parts, replace=False, p=shares)]
            nearest = ((points - seeds[:, None]) ** 2).sum(axis=2).argmin(axis=0)
            members = shares * (nearest == np.arange(parts)[:, None])
            mixture = cls._of_members(points, members, np.ones(1), size)
            for _ in range(_EM_STEPS):
                distances = mixture._distances(points)
                terms = mixture._log_terms(distances)
                members = shares * np.exp(terms - log_sum_exp(terms))
                weights = (_FREEDOM + coordinates) / (_FREEDOM + distances)
                mixture = cls._of_members(points, members, weights, size)
        return cls(
            np.append((1 - _WIDE_SHARE) * mixture.shares, _WIDE_SHARE),
            np.vstack([mixture.means, whole.means]),
            np.concatenate([mixture.roots, _WIDE_SCALE * whole.roots]),
            np.append(mixture.freedoms, _WIDE_FREEDOM),
        )


@dataclass(frozen=True, eq=False)
class WarpedMixture:
    warp: Warp
    mixture: StudentMixture

    @classmethod
    def fitted(cls, points: Array, shares: Array, rng: np.random.Generator) -> "WarpedMixture":
        warp = Warp.fitted(points, shares)
        return cls(warp, StudentMixture.fitted(warp.forward(points), shares, rng))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.warp.back(self.mixture.draw(count, rng))[0]

    def log_density(self, points: Array) -> Array:
        warped = self.warp.forward(points)
        return self.mixture.log_density(warped) - self.warp.back(warped)[1]


@dataclass(frozen=True, eq=False)
class Proposal:
    """A warped mixture for each mode."""

    modes: list[WarpedMixture]
    shares: Array

    @classmethod
    def around(cls, centre: Array, width: Array) -> "Proposal":
        """With heavy tails, and no correlation."""
        knots = np.column_stack([centre - width, centre + width])
        mean = np.zeros((1, len(centre)))
        root = np.eye(len(centre))[None]
        mixture = StudentMixture(np.ones(1), mean, root, np.array([_WIDE_FREEDOM]))
        return cls([WarpedMixture(Warp.through(knots, np.array([-1.0, 1.0])), mixture)], np.ones(1))

    @classmethod
    def fitted(cls, points: Array, log_weights: Array, rng: np.random.Generator) -> "Proposal":
        least_size = 5 * points.shape[1] + 10
        overall = _capped(log_weights, least_size)
        modes = []
        masses = []
        for rows in separate_modes(points, overall, least_size):
            shares = _capped(log_weights[rows], least_size)
            matters = shares > 1e-3 / len(shares)
            shares = shares[matters] / shares[matters].sum()
            modes.append(WarpedMixture.fitted(points[rows[matters]], shares, rng))
            masses.append(max(overall[rows].sum(), _LEAST_SHARE_OF_A_MODE))
        return cls(modes, np.array(masses) / sum(masses))

    @property
    def coordinates(self) -> int:
        return len(self.modes[0].warp.knots)

    def with_equal_shares(self) -> "Proposal":
        return Proposal(self.modes, np.full(len(self.modes), 1 / len(self.modes)))

    def likeliest_modes(self, points: Array) -> Array:
        """For each point, the number of the mode whose own density is highest there."""
        if len(self.modes) == 1:
            return np.zeros(len(points), int)
        return np.array([mode.log_density(points) for mode in self.modes]).argmax(axis=0)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        chosen = rng.choice(len(self.modes), count, p=self.shares)
        points = np.empty((count, self.coordinates))
        for number, mode in enumerate(self.modes):
            points[chosen == number] = mode.draw(int((chosen == number).sum()), rng)
        return points

    def log_density(self, points: Array) -> Array:
        terms = np.array([mode.log_density(points) for mode in self.modes])
        return log_sum_exp(terms + np.log(self.shares)[:, None])
