"""The peaks that the general search starts from, found among many others and some spikes.

It climbs with the regimes in any order, so that no ascent stops where two of them would cross,
and sorts them afterwards. Fresh starts come first, and go on for longer the more different peaks
they meet. Then come variations of the best peak, until none improves on it.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.climbs import escape
from bayes_ss.classical.objective import Objective, Peak
from bayes_ss.classical.search import Guide, polish
from bayes_ss.errors import ModelError
from bayes_ss.families.regimes.domains import Ordered
from bayes_ss.families.regimes.parameters import SwitchingParameter, sticky
from bayes_ss.families.regimes.problem import RegimeProblem
from bayes_ss.families.regimes.spikes import spike_width
from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.values import ValueKind

Bases = dict[str, Array]  # base coordinates by parameter

_ROUGH_TOLERANCE = 1e-4  # the log-likelihood left to gain when an ascent stops
_SAME_HEIGHT = 5e-3  # peaks this close count as one
_FEWEST_STARTS = 8  # fresh starts, for two regimes
_MOST_STARTS = 40
_MOST_VARIATIONS = 40  # of one peak
_MOST_RIVALS = 6
# Whether each start is read from the data or drawn at random. The patterns repeat.
_FRESH_IS_INFORMED = (True, True, True, True, False)
_VARIATION_IS_INFORMED = (True, True, False)


@dataclass(frozen=True, eq=False)
class Candidate:
    """Where the climb from one start ended."""

    peak: Peak
    spike_width: float  # in observations; zero for a proper maximum, and NaN if not yet judged

    @property
    def height(self) -> float:
        return self.peak.value

    @property
    def is_spike(self) -> bool:
        return self.spike_width > 0


class Search:
    def __init__(self, problem: RegimeProblem) -> None:
        self.problem = problem
        self.block = problem.block
        self.regimes = problem.regimes
        self.switching = {p.name: p for p in self.block.switching if p in problem.free}
        self.objective = Objective(problem.unordered)
        self.coordinates = self.objective.coordinates
        self.rng = np.random.default_rng(0)
        self.candidates: list[Candidate] = []

    def _point(self, bases: Bases) -> Array:
        """Parameters that ``bases`` leaves out take their default start."""
        base = np.zeros(self.coordinates.size)
        for parameter, where in self.coordinates.slices.items():
            default = self.objective.problem.guesses[parameter.name].starts[0]
            base[where] = np.ravel(bases.get(parameter.name, default))
        return self.coordinates.from_base(base)

    def _bases(self, point: Array) -> Bases:
        base = self.coordinates.base(self.coordinates.fold(point))[0]
        return {p.name: base[where] for p, where in self.coordinates.slices.items()}

    def _entries(self, point: Array) -> Array:
        return self.problem.stack.entries(self.coordinates.values(point))

    def _relabelled(self, bases: Bases, order: Array) -> Bases:
        bases = dict(bases)
        for key in bases.keys() & self.switching.keys():
            bases[key] = np.reshape(bases[key], (self.regimes, -1))[order]
        transitions = self.block.transitions
        if (name := transitions.parameter.name) in bases:
            bases[name] = transitions.renumbered_base(bases[name], order)
        return bases

    def _shuffled(self, bases: Bases) -> Bases:
        return self._relabelled(bases, self.rng.permutation(self.regimes))

    def _sorted(self, point: Array) -> Bases:
        """In the problem's own base coordinates."""
        bases = self._bases(point)
        leading = self.block.leading
        if leading is not None:
            first = bases[leading.name].reshape(self.regimes, -1)[:, 0]
            bases = self._relabelled(bases, np.argsort(first, kind="stable"))
            if isinstance(leading.domain, Ordered):
                bases[leading.name] = leading.domain.to_base(bases[leading.name])
        return {name: np.ravel(base) for name, base in bases.items()}

    def random_start(self, parameter: ModelParameter) -> Array:
        """Near one of the parameter's usual starts, and further from it if it switches."""
        rng = self.rng
        if parameter is self.block.transitions.parameter:
            leaving = 10 ** rng.uniform(-1.8, -0.05, self.regimes)
            return self.block.transitions.base_of(sticky(1 - leaving))
        single = parameter.single if isinstance(parameter, SwitchingParameter) else parameter
        switches = parameter.name in self.switching
        shape = (self.regimes if switches else 1, len(single.varying))
        guess = single.guess(self.problem.profile)
        usual = np.ravel(guess.starts[int(rng.integers(len(guess.starts)))]) + np.zeros(shape)

        lower, upper = single.domain.box
        if np.isfinite(upper - lower):  # part of the way to a uniform draw, if it switches
            weight = rng.random() * switches
            return usual + weight * (rng.uniform(lower, upper, shape) - usual)
        if np.isinf(lower) and np.isinf(upper):
            return usual + np.ravel(guess.unit) * rng.normal(0, 1 if switches else 0.2, shape)
        bound = lower if np.isfinite(lower) else upper
        factor = np.exp(rng.uniform(-2, 2 if switches else 1, shape))
        return bound + (usual - bound) * factor

    def _fresh_starts(self) -> Iterator[Bases]:
        """A model that has no informed starts takes the default one, and then random ones."""
        informed = self.problem.informed_starts(self.rng, None)
        free = self.objective.problem.free
        for number, is_informed in enumerate(itertools.cycle(_FRESH_IS_INFORMED)):
            start = next(informed, None) if is_informed else None
            if start is None:
                start = {p.name: self.random_start(p) for p in free} if number else {}
            yield self._shuffled(start)

    def _off_the_bounds(self, point: Array) -> Array:
        """An ascent cannot leave a boundary, so it must start a little inside."""
        point = self.coordinates.fold(point)
        point = np.where(self.coordinates.is_bounded, np.clip(point, -1.3, 1.3), point)
        return np.where(self.coordinates.is_scale, np.maximum(point, 0.02), point)

    def _variations(self, peak: Peak) -> Iterator[Bases]:
        """Of the best peak so far: its regimes regrouped, or one parameter drawn again."""
        path = self.problem.chain(self._entries(peak.point)).likeliest()
        regrouped = self.problem.informed_starts(self.rng, path)
        bases = self._bases(self._off_the_bounds(peak.point))
        to_redraw = itertools.cycle(reversed(self.objective.problem.free))
        for is_informed in itertools.cycle(_VARIATION_IS_INFORMED):
            start = next(regrouped, None) if is_informed else None
            if start is None:
                parameter = next(to_redraw)
                start = bases | {parameter.name: self.random_start(parameter)}
            yield self._shuffled(start)

    def _spike_width(self, peak: Peak) -> float:
        return spike_width(self.problem, self._entries(peak.point), peak.converged)

    def climb(self, start: Bases) -> None:
        peak = self.objective.climb(self._point(start), _ROUGH_TOLERANCE)
        if not np.isfinite(peak.value):
            return
        best = self.highest()
        if best is None or peak.value > best.value + _SAME_HEIGHT:
            peak = polish(self.objective, escape(self.objective, peak))[0]
            self.candidates.append(Candidate(peak, self._spike_width(peak)))
        else:
            self.candidates.append(
                Candidate(peak, np.nan)
            )  # no winner, so it need not be judged yet

    def highest(self) -> Peak | None:
        """Of the proper maxima so far."""
        peaks = [candidate.peak for candidate in self.candidates if candidate.spike_width == 0]
        return max(peaks, key=lambda peak: peak.value, default=None)

    def _is_settled(self) -> bool:
        """Whether the best peak keeps recurring, and new ones have become rare."""
        if (best := self.highest()) is None:
            return False
        heights = np.sort([candidate.height for candidate in self.candidates])
        distinct = 1 + np.sum(np.diff(heights) > _SAME_HEIGHT)
        hits = np.sum(abs(heights - best.value) < _SAME_HEIGHT)
        return bool(hits >= 3 and len(heights) >= 3 * distinct)

    def _climb_from_fresh_starts(self) -> None:
        effort = self.regimes - 1
        starts = itertools.islice(self._fresh_starts(), _MOST_STARTS * effort)
        for count, start in enumerate(starts, 1):
            self.climb(start)
            if count >= _FEWEST_STARTS * effort and self._is_settled():
                return

    def _improve_on(self, best: Peak) -> bool:
        """Climb from its variations until one leads higher, and say whether any did."""
        count = max(3 * (self.regimes - 1) ** 2, len(self.candidates) // 3)
        for start in itertools.islice(self._variations(best), min(count, _MOST_VARIATIONS)):
            self.climb(start)
            if self.highest() is not best:
                return True
        return False

    @cached_property
    def ranked(self) -> list[Candidate]:
        """The highest proper maximum, or a spike if there is none; then other proper ones."""
        self._climb_from_fresh_starts()
        if not self.candidates:
            raise ModelError(
                "The likelihood is zero at every starting point: the model allows no noise in "
                "some observation, or a fixed value is impossible. Free a sigma."
            )
        best = self.highest()
        while best is not None and self._improve_on(best):
            best = self.highest()

        by_height = sorted(self.candidates, key=lambda candidate: -candidate.height)
        if best is None:
            return by_height[:1]
        found = [Candidate(best, 0.0)]
        for candidate in by_height:
            if len(found) > _MOST_RIVALS:
                break
            is_lower = candidate.height < found[-1].height - _SAME_HEIGHT
            if is_lower and not self._spike_width(candidate.peak):
                found.append(candidate)
        return found

    @property
    def _spikes(self) -> list[Candidate]:
        """Those that rose above the best maximum. Lower ones are not judged."""
        return [candidate for candidate in self.candidates if candidate.is_spike]

    @property
    def widest_spike(self) -> float:
        """The most observations under any spike that rose above the best maximum."""
        return max((spike.spike_width for spike in self._spikes), default=0.0)

    @property
    def unordered_starts(self) -> Bases:
        """The best peak, for a sampler of the problem without an order."""
        bases = self._bases(self.ranked[0].peak.point)
        return {p.name: bases[p.name] for p in self.problem.free if p.kind is ValueKind.DEFAULT}

    def peaks(self, objective: Objective) -> list[Peak]:
        """In the coordinates of the problem's own objective, where the regimes are in order.

        The highest spike comes last, so that the general search knows what was passed over.
        """
        candidates = list(self.ranked)  # which runs the search
        if self._spikes and not candidates[0].is_spike:
            candidates.append(max(self._spikes, key=lambda spike: spike.height))
        found = []
        for candidate in candidates:
            base = np.concatenate(list(self._sorted(candidate.peak.point).values()))
            point = objective.coordinates.from_base(base)
            found.append(candidate.peak._replace(point=point, inverse=None))
        return found


class GuidedProblem(RegimeProblem, Guide):
    """A problem that hands the general search its peaks, and keeps it off the spikes."""

    @cached_property
    def search(self) -> Search:
        return Search(self)

    def known_peaks(self, objective: Objective) -> list[Peak]:
        return self.search.peaks(objective)

    def rejects(self, objective: Objective, peak: Peak) -> bool:
        if not np.isfinite(peak.value):
            return True
        entries = self.stack.entries(objective.coordinates.values(peak.point))
        return spike_width(self, entries, peak.converged) > 0
