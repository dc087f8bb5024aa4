"""The peaks that the general search starts from, found among many others and some spikes.

It climbs with the regimes in any order, so that no ascent stops where two of them would cross,
and sorts them afterwards. It goes on for longer the more different peaks it meets.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.objective import Objective, Peak
from bayes_ss.classical.search import escape, polish
from bayes_ss.errors import ModelError
from bayes_ss.families.regimes.domains import TRANSITION, Ordered
from bayes_ss.families.regimes.parameters import sticky
from bayes_ss.families.regimes.spikes import spike_width
from bayes_ss.system.values import ValueKind

Bases = dict[str, Array]  # base coordinates by parameter

_ROUGH, _SAME = 1e-4, 5e-3  # log-likelihood left to gain; peaks this close count as one
_LEAST, _MOST = 8, 40  # fresh starts, for two regimes
_RIVALS = 6


@dataclass(frozen=True, eq=False)
class Summit:
    peak: Peak
    narrow: float  # how many observations a spike rests on; zero for a proper maximum


class Search:
    def __init__(self, problem: Any) -> None:
        self.problem, self.block, self.regimes = problem, problem.block, problem.regimes
        self.switching = {p.name: p for p in self.block.switching if p in problem.free}
        self.objective, self.rng = Objective(problem.unordered), np.random.default_rng(0)
        self.coordinates = self.objective.coordinates
        self.summits: list[Summit] = []

    def _point(self, bases: Bases) -> Array:
        base = np.zeros(self.coordinates.size)
        for parameter, where in self.coordinates.slices.items():
            default = self.objective.problem.guesses[parameter.name].starts[0]
            base[where] = np.ravel(bases.get(parameter.name, default))
        return self.coordinates.from_base(base)

    def _bases(self, point: Array) -> Bases:
        base = self.coordinates.base(self.coordinates.fold(point))[0]
        return {p.name: base[where] for p, where in self.coordinates.slices.items()}

    def _entries(self, point: Array) -> Array:
        entries: Array = self.problem.stack.entries(self.coordinates.values(point))
        return entries

    def _relabelled(self, bases: Bases, order: Array) -> Bases:
        bases, name = dict(bases), self.block.transition.name
        for key in bases.keys() & self.switching.keys():
            bases[key] = np.reshape(bases[key], (self.regimes, -1))[order]
        if name in bases:
            matrix = TRANSITION.from_base(np, bases[name], (self.regimes,) * 2)
            bases[name] = TRANSITION.to_base(matrix[np.ix_(order, order)])
        return bases

    def _sorted(self, point: Array) -> Bases:
        """In the problem's own base coordinates."""
        bases, leading = self._bases(point), self.block.leading
        if leading is not None:
            first = bases[leading.name].reshape(self.regimes, -1)[:, 0]
            bases = self._relabelled(bases, np.argsort(first, kind="stable"))
            if isinstance(leading.domain, Ordered):
                bases[leading.name] = leading.domain.to_base(bases[leading.name])
        return {name: np.ravel(base) for name, base in bases.items()}

    def random_start(self, parameter: Any) -> Array:
        rng, regimes = self.rng, self.regimes
        if parameter is self.block.transition:
            staying = 1 - 10 ** rng.uniform(-1.8, -0.05, regimes)
            return TRANSITION.to_base(sticky(staying))
        single = getattr(parameter, "single", parameter)
        guess, (lower, upper) = single.guess(self.problem.profile), single.domain.box
        shape = regimes if parameter.name in self.switching else 1, len(single.varying)
        start = np.ravel(guess.starts[rng.integers(len(guess.starts))]) + np.zeros(shape)
        if np.isfinite(upper - lower):
            pull = rng.random() * (shape[0] > 1)
            return start + pull * (rng.uniform(lower, upper, shape) - start)
        if np.isinf(lower) and np.isinf(upper):
            return start + np.ravel(guess.unit) * rng.normal(0, 1 if shape[0] > 1 else 0.2, shape)
        bound = lower if np.isfinite(lower) else upper
        return bound + (start - bound) * np.exp(rng.uniform(-2, 1 + (shape[0] > 1), shape))

    def _fresh_starts(self) -> Iterator[Bases]:
        informed, free = self.problem.informed_starts(self.rng, None), self.objective.problem.free
        for turn in itertools.count():
            start = next(informed, None) if turn % 5 < 4 else None
            if start is None:
                start = {p.name: self.random_start(p) for p in free} if turn else {}
            yield self._relabelled(start, self.rng.permutation(self.regimes))

    def _variations(self, peak: Peak) -> Iterator[Bases]:
        """Of the best peak so far: its regimes regrouped, or one parameter drawn again."""
        path = self.problem.chain(self._entries(peak.point)).likeliest()
        informed, free = self.problem.informed_starts(self.rng, path), self.objective.problem.free
        # An ascent cannot leave a boundary, so these start a little inside.
        point, scales = self.coordinates.fold(peak.point), self.coordinates.is_scale
        point = np.where(self.coordinates.is_bounded, np.clip(point, -1.3, 1.3), point)
        point[scales] = np.maximum(point[scales], 0.02)
        bases, drawn = self._bases(point), itertools.cycle(free[::-1])
        for turn in itertools.count():
            start = next(informed, None) if turn % 3 < 2 else None
            if start is None:
                start = bases | {(parameter := next(drawn)).name: self.random_start(parameter)}
            yield self._relabelled(start, self.rng.permutation(self.regimes))

    def _narrow(self, peak: Peak) -> float:
        return spike_width(self.problem, self._entries(peak.point), peak.converged)

    def climb(self, start: Bases) -> None:
        peak = self.objective.climb(self._point(start), _ROUGH)
        if not np.isfinite(peak.value):
            return
        if (best := self.highest()) is None or peak.value > best.value + _SAME:
            peak = polish(self.objective, escape(self.objective, peak))[0]
            self.summits.append(Summit(peak, self._narrow(peak)))
        else:
            self.summits.append(Summit(peak, np.nan))  # no winner, so it need not be judged yet

    def highest(self) -> Peak | None:
        peaks = [summit.peak for summit in self.summits if summit.narrow == 0]
        return max(peaks, key=lambda peak: peak.value, default=None)

    def _is_settled(self) -> bool:
        """Whether the best peak keeps recurring, and new ones have become rare."""
        if (best := self.highest()) is None:
            return False
        heights = np.sort([summit.peak.value for summit in self.summits])
        distinct = 1 + np.sum(np.diff(heights) > _SAME)
        hits = np.sum(abs(heights - best.value) < _SAME)
        return bool(hits >= 3 and len(heights) >= 3 * distinct)

    @cached_property
    def ranked(self) -> list[Summit]:
        """The highest proper maximum, or a spike if there is none; then other proper ones."""
        effort = self.regimes - 1
        for turn, start in zip(range(_MOST * effort), self._fresh_starts(), strict=False):
            self.climb(start)
            if turn + 1 >= _LEAST * effort and self._is_settled():
                break
        if not self.summits:
            raise ModelError(
                "The likelihood is zero at every starting point: the model allows no noise in "
                "some observation, or a fixed value is impossible. Free a sigma."
            )
        varied = None
        while (best := self.highest()) is not varied and best is not None:
            varied, count = best, max(3 * effort**2, len(self.summits) // 3)
            for start in itertools.islice(self._variations(best), min(count, _MOST)):
                self.climb(start)
                if self.highest() is not best:
                    break
        ordered = sorted(self.summits, key=lambda summit: -summit.peak.value)
        found = [ordered[0] if best is None else Summit(best, 0.0)]
        for summit in ordered if best else ():
            if len(found) <= _RIVALS and summit.peak.value < found[-1].peak.value - _SAME:
                found += [summit] if not self._narrow(summit.peak) else []
        return found

    @property
    def widest_spike(self) -> float:
        """The most observations under any spike that rose above the best maximum."""
        return max([s.narrow for s in self.summits if s.narrow > 0], default=0.0)

    @property
    def unordered_starts(self) -> Bases:
        """The best peak, for a sampler of the problem without an order."""
        bases = self._bases(self.ranked[0].peak.point)
        return {p.name: bases[p.name] for p in self.problem.free if p.kind is ValueKind.DEFAULT}

    def peaks(self, objective: Objective) -> list[Peak]:
        """In the coordinates of the problem's own objective, where the regimes are in order.

        The highest spike comes last, so that the general search knows what was passed over.
        """
        ranked = self.ranked  # which runs the search
        spikes = [s for s in self.summits if s.narrow > 0 and not ranked[0].narrow]
        spikes.sort(key=lambda summit: -summit.peak.value)
        found = []
        for summit in ranked + spikes[:1]:
            base = np.concatenate(list(self._sorted(summit.peak.point).values()))
            point = objective.coordinates.from_base(base)
            found.append(summit.peak._replace(point=point, inverse=None))
        return found
