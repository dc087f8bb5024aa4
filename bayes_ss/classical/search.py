"""The search for the best of several maxima.

Likelihoods of these models often have rival peaks, in which another component takes the blame
for the same movements. The search climbs from the most promising of many cheap trial points.
It then switches each variance off or on in turn and climbs again, until nothing improves.
A problem that is a `Guide` brings its own starts, and says which peaks do not count.

Every family and every method ends in `maximize`. It takes each different climb to its top, and
goes on from any point on the way that was higher still, so nothing it has seen beats its answer.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.climbs import CLOSE, FINE, ROUGH, SAME, SMALL, Climbs, escape
from bayes_ss.classical.covariance import observed_information
from bayes_ss.classical.informed import has_informed_start, informed_climbs
from bayes_ss.classical.objective import Objective, Peak
from bayes_ss.classical.roughness import is_spike
from bayes_ss.classical.starts import joint_starts, mirrors, switches, trial_points
from bayes_ss.system.problem import Problem
from bayes_ss.system.values import ValueKind

_ALONG_A_SLOPE = (0.03, 0.25, 0.6)  # shares of the way to a top
_MOST_RESTARTS = 4
_MOST_RETRIES = 6  # of a final ascent that stalls


@dataclass(frozen=True, eq=False)
class Maximum:
    value: float
    point: Array
    converged: bool
    on_boundary: Array  # by coordinate
    history: Sequence[float] = ()
    peaks: Sequence[Peak] = ()  # the other local maxima, the highest first
    is_spike: bool = False  # of a jagged likelihood
    rejected: float = -np.inf  # the height of the highest point that was refused as degenerate
    is_misled: bool = False  # as in `Climbs`


class Guide(ABC):
    """A problem that knows the shape of its likelihood better than the general search does."""

    knows_restricted_peaks = False  # whether `known_peaks` also serves with coordinates held

    @abstractmethod
    def known_peaks(self, objective: Objective) -> list[Peak]:
        """Those of the likelihood with nothing held, the best first."""

    @abstractmethod
    def rejects(self, objective: Objective, peak: Peak) -> bool:
        """Whether the peak is no estimate, however high: as where the likelihood has no bound."""


def _is_rejected(objective: Objective, peak: Peak) -> bool:
    problem = objective.problem
    return isinstance(problem, Guide) and problem.rejects(objective, peak)


def _ranked(objective: Objective, peaks: Sequence[Peak]) -> list[Peak]:
    """The best that counts and those below it, and then any rejected ones above it."""
    ordered = sorted(peaks, key=lambda peak: -peak.value)
    above = list(itertools.takewhile(lambda peak: _is_rejected(objective, peak), ordered))
    return ordered[len(above) :] + above


def _knows_restricted_peaks(objective: Objective) -> bool:
    return isinstance(objective.problem, Guide) and objective.problem.knows_restricted_peaks


def _explore(objective: Objective) -> Climbs:
    """Rough climbs from many starts."""
    known = objective.problem.known_peaks(objective) if isinstance(objective.problem, Guide) else []
    if known and (not objective.held.any() or _knows_restricted_peaks(objective)):
        return Climbs(known)
    if has_informed_start(objective.problem) and (informed := informed_climbs(objective)):
        return informed._replace(peaks=_ranked(objective, informed.peaks))
    trials = [objective.rescaled(point) for point in trial_points(objective)]
    default = trials[0][1]
    ranked = sorted(trials[1:], key=lambda trial: -trial[0])
    count = 1 if objective.coordinates.is_scale.all() else 4
    starts = [point for value, point in [trials[0], *ranked[:count]] if np.isfinite(value)]
    if not starts:
        objective.problem.refuse_impossible("at every starting point")
    peaks = [objective.climb(point, ROUGH) for point in starts]
    peaks += [objective.climb(point, ROUGH) for point in joint_starts(objective, default)]
    peaks += [objective.climb(peak.point, ROUGH) for peak in known]
    reached = -np.inf
    for _ in range(5):
        peaks = _ranked(objective, peaks)
        peaks.append(escape(objective, peaks[0]))
        best = peaks[0] if _is_rejected(objective, peaks[-1]) else peaks[-1]
        if best.value < reached + SAME:
            break
        reached = best.value
        moves = [*switches(objective, best, default), *mirrors(objective, best)]
        peaks += [objective.climb(point, ROUGH) for point in moves]
    return Climbs(_ranked(objective, peaks))


def _inverse_curvature(objective: Objective, point: Array) -> Array:
    """Measured afresh, for a ridge too narrow for BFGS to learn. It is made positive."""
    free = ~objective.held & ~(objective.coordinates.is_scale & (point == 0))
    information = np.nan_to_num(observed_information(objective, point, free))
    sizes = np.sqrt(np.abs(information.diagonal()) + 1e-6)
    sizes = np.outer(sizes, sizes)
    curvatures, directions = np.linalg.eigh(information / sizes)
    inverse = np.zeros((len(point), len(point)))
    inverse[np.ix_(free, free)] = directions / (np.abs(curvatures) + 1e-4) @ directions.T / sizes
    return inverse


def polish(objective: Objective, peak: Peak) -> tuple[Peak, Array]:
    """Finish an ascent, and put exactly on the boundary whatever ended beside it."""
    coordinates = objective.coordinates
    tolerance = FINE * max(1, objective.observations / 100)
    history = peak.history
    peak = objective.climb(peak.point, tolerance, peak.inverse)
    history = history + peak.history
    for attempt in range(_MOST_RETRIES):
        if peak.converged:
            break
        # A stalled ascent is often freed by a fresh curvature: the default, then a measured one.
        inverse = _inverse_curvature(objective, peak.point) if attempt % 2 else None
        peak = objective.climb(peak.point, tolerance, inverse)
        history = history + peak.history
    value = peak.value
    point = coordinates.fold(peak.point)
    edges = coordinates.nearest_boundary(point)
    on_boundary = np.zeros(len(point), bool)
    for j in np.flatnonzero((np.abs(point - edges) < SMALL) & ~objective.held):
        moved = point.copy()
        moved[j] = edges[j]
        height = objective.value(moved)
        if height >= value - 1e3 * tolerance:
            value = height
            point = moved
            on_boundary[j] = True
    return peak._replace(value=value, point=point, history=history), on_boundary


def _look_past_saddle(objective: Objective, point: Array, on_boundary: Array) -> None:
    """Visit points along each direction in which the likelihood curves upward."""
    if objective.coordinates.is_scale.all():  # their saddles are at zero, which `escape` leaves
        return
    free = ~objective.held & ~on_boundary & ~(objective.coordinates.is_scale & (point == 0))
    information = np.nan_to_num(observed_information(objective, point, free))
    curvatures, directions = np.linalg.eigh(information)
    for direction in directions.T[curvatures < -SAME]:
        for length in (-0.3, -0.03, 0.03, 0.3):
            moved = point.copy()
            moved[free] += length * direction
            objective.value(moved)


class _Finish:
    """Takes climbs to their ends, and keeps the tops that count."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.tops: list[tuple[Peak, Array]] = []  # with the coordinates that are on a boundary
        self.rejected = -np.inf

    @property
    def best(self) -> tuple[Peak, Array]:
        """The first that is as high as any."""
        height = max(top.value for top, _ in self.tops)
        return next(found for found in self.tops if found[0].value >= height - SAME)

    def _counts(self, peak: Peak) -> bool:
        is_rejected = _is_rejected(self.objective, peak)
        if is_rejected:
            self.rejected = max(self.rejected, peak.value)
        return not is_rejected

    def climb_on(self, peak: Peak) -> None:
        """A rough climb may have stopped on a saddle or a plateau, well below its top."""
        if not self._counts(peak):
            return
        known = [top.value for top, _ in self.tops if top.converged]
        if known:  # the last digits cost the most, and a top that is known needs none
            closer = self.objective.climb(peak.point, CLOSE, peak.inverse)
            closer = escape(self.objective, closer)
            if not _is_new(closer.value, known):
                return
            peak = closer._replace(history=peak.history + closer.history)
        top, on_boundary = polish(self.objective, peak)
        freed = escape(self.objective, top)
        if freed is not top:
            top, on_boundary = polish(self.objective, freed)
        if self._counts(top):
            self.tops.append((top, on_boundary))

    def _is_on_slope_of_best(self, peak: Peak) -> bool:
        """Whether a climb was only held back by a sigma at zero, on the side of the best top.

        It was if the likelihood rises all the way along a straight line from there to that top.
        """
        coordinates = self.objective.coordinates
        top, _ = self.best
        start = coordinates.fold(peak.point)
        if not (coordinates.is_scale & (start == 0) & (top.point > 0)).any():
            return False
        height = peak.value
        for share in _ALONG_A_SLOPE:
            below = height
            height = self.objective.value(start + share * (top.point - start))
            if not below < height < top.value:
                return False
        return True

    def climb_each(self, peaks: Iterable[Peak], tried: Sequence[float] = ()) -> None:
        """One of each height."""
        heights = list(tried)
        for peak in peaks:
            if not (np.isfinite(peak.value) and _is_new(peak.value, heights)):
                continue
            if self.tops and self._is_on_slope_of_best(peak):
                heights.append(peak.value)
                continue
            # Among sigmas alone most lower climbs sit at a zero, one escape from a known top.
            is_rival = bool(heights) and self.objective.coordinates.is_scale.all()
            start = escape(self.objective, peak) if is_rival else peak
            if _is_new(start.value, heights):
                self.climb_on(start)
            heights += [peak.value, *(top.value for top, _ in self.tops[-1:])]

    def climb_from_highest_seen(self) -> bool:
        """Climb from a point that was seen in passing, if it is above the best top."""
        seen = self.objective.take_highest()
        if seen.value < self.best[0].value + SAME or not self._counts(seen):
            return False
        count = len(self.tops)
        self.climb_on(seen)
        if len(self.tops) == count:  # it was on the way to a degenerate point
            return False
        if self.best[0].value < seen.value - SAME:  # it has no gradient to climb by
            self._keep_unfinished(seen)
        return True

    def _keep_unfinished(self, seen: Peak) -> None:
        self.tops.append((seen, np.zeros(len(seen.point), bool)))

    def settle(self) -> bool:
        """Go on until nothing seen is higher, and say whether the best top is a spike."""
        for _ in range(_MOST_RESTARTS):
            self.climb_from_highest_seen()
            top, on_boundary = self.best
            on_spike = is_spike(self.objective, top)
            if top.converged and not (on_spike or has_informed_start(self.objective.problem)):
                _look_past_saddle(self.objective, top.point, on_boundary)
            if not self.climb_from_highest_seen():
                return on_spike
        # Each look around finds something higher. The highest is the answer, though it is no top.
        on_spike = is_spike(self.objective, self.best[0])
        seen = self.objective.take_highest()
        if seen.value > self.best[0].value + SAME and self._counts(seen):
            self._keep_unfinished(seen)
        return on_spike

    def rivals(self, height: float) -> list[Peak]:
        """The proper tops of other heights than this, the highest first."""
        found: list[Peak] = []
        for top, _ in self.tops:
            if top.converged and _is_new(top.value, [height, *(peak.value for peak in found)]):
                found.append(top)
        return sorted(found, key=lambda peak: -peak.value)


def _is_new(height: float, others: Iterable[float]) -> bool:
    return all(abs(height - other) > SAME for other in others)


def maximize(objective: Objective) -> Maximum:
    """If every peak is rejected, the highest, as not converged."""
    peaks, is_misled = _explore(objective)
    finish = _Finish(objective)
    finish.climb_each(peaks)
    if not finish.tops:
        point = objective.coordinates.fold(peaks[0].point)
        nowhere = np.zeros(len(point), bool)
        return Maximum(objective.value(point), point, False, nowhere, peaks[0].history)
    on_spike = finish.settle()
    best, on_boundary = finish.best
    return Maximum(
        best.value,
        best.point,
        best.converged and not on_spike,
        on_boundary,
        best.history,
        finish.rivals(best.value),
        on_spike,
        finish.rejected,
        is_misled,
    )


def finished(objective: Objective, peaks: Sequence[Peak], height: float) -> list[Peak]:
    """The local maxima that rough climbs lead to, other than the one of this height."""
    finish = _Finish(objective)
    finish.climb_each(peaks, [height])
    return finish.rivals(height)


def rough_maximum(problem: Problem) -> dict[str, Array]:
    """The parameters at the best of the rough climbs: close enough to choose between models."""
    objective = Objective(problem)
    return objective.coordinates.values(_explore(objective).peaks[0].point)


def sampler_starts(problem: Problem) -> dict[str, Array]:
    """Base coordinates at the maximum, for default priors whose likelihood has rival modes."""
    chosen = [
        p
        for p in problem.free
        if p.kind is ValueKind.DEFAULT and problem.guesses[p.name].rival_modes
    ]
    if not chosen:
        return {}
    is_held = np.repeat(
        [not p.is_reported for p in problem.free], [len(p.varying) for p in problem.free]
    )
    objective = Objective(problem, held=dict.fromkeys(np.flatnonzero(is_held).tolist(), 0.0))
    best = _explore(objective).peaks[0]
    base, _ = objective.coordinates.base(objective.coordinates.fold(best.point))
    return {p.name: base[objective.coordinates.slices[p]] for p in chosen}
