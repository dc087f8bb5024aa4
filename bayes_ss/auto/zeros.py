"""Zeros that mean "closed", and so say nothing of the level.

A shop records none on Sundays, or on the day of a flood. The members take such steps for missing,
which also lets them use logs, and the zeros are put back into the forecast's paths.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.clock import LocalClock, Slots
from bayes_ss.data.cycles import steps_in_cycles
from bayes_ss.data.sample import Sample
from bayes_ss.data.timeline import Timeline
from bayes_ss.storage.stored import Stored

_CHANCE_OF_A_FALSE_CLOSURE = 0.01
_FAR = 3.0  # from a stray zero to the values around it, in their usual changes
_NEIGHBOURS = 15
_FEWEST_POSITIVE = 5
_RARE = 0.1  # of the observations


def _slots(clock: LocalClock, index: pd.Index, cycle: str) -> Slots:
    if cycle == "day":
        return clock.slots(index, cycle)
    return clock.week_slots(index) if cycle == "week" else clock.year_slots(index)


def _always_zero(values: Array, slots: Slots, kinds: Array) -> list[int]:
    """The slots with more zeros than chance would give, to judge by other steps of their kind."""
    table = pd.DataFrame({"zero": values == 0, "slot": slots.within_cycle, "kind": kinds})
    table = table[~np.isnan(values)]
    by_slot = table.groupby("slot").agg(
        zeros=("zero", "sum"), seen=("zero", "size"), kind=("kind", "first")
    )
    is_candidate = by_slot["zeros"] == by_slot["seen"]
    others = by_slot[~is_candidate].groupby("kind").sum()
    shares = (others["zeros"] + 0.5) / (others["seen"] + 1)
    chances = by_slot["kind"].map(shares) ** by_slot["seen"]
    is_unlikely = chances * len(by_slot) < _CHANCE_OF_A_FALSE_CLOSURE
    return list(by_slot.index[is_candidate & is_unlikely & (by_slot["seen"] > 1)])


def _stand_apart(seen: Array) -> bool:
    """Whether the zeros lie far below the values around them, and are not just their low end."""
    positive = pd.Series(seen)[seen > 0]
    if seen.min() < 0 or len(positive) < _FEWEST_POSITIVE:
        return False
    levels = positive.rolling(_NEIGHBOURS // 2, 1, center=True).median()
    changes = positive.diff().abs().rolling(_NEIGHBOURS, 1, center=True).median()
    margins = np.interp(np.flatnonzero(seen == 0), positive.index, levels - _FAR * changes)
    return bool(np.median(margins) > 0)


def _chances_of_a_zero(seen: Array) -> tuple[float, float] | None:
    """After a positive value, and after a zero.

    Zeros before the first value do not recur, and the longest run is taken to be unique. It is None
    if the series ends in a longer run than usual, as it may then have ended for good.
    """
    positive = np.flatnonzero(seen)
    runs = np.sort(np.diff(positive) - 1)[:-1]
    last_run = len(seen) - 1 - positive[-1]
    if last_run > runs.max():
        return None
    count = np.count_nonzero(runs)
    return count / len(runs), 1 - count / runs.sum() if count else 0.0


@dataclass(frozen=True, eq=False)
class Zeros(Stored, stored_as="ClosedSteps"):
    """The slots of each cycle that are always zero, and the stray zeros at other steps."""

    closed: Mapping[str, list[int]] = field(default_factory=dict)
    stray: list[int] = field(default_factory=list)
    chances: tuple[float, float] = (0.0, 0.0)  # of a stray one, after a value and after a zero

    @classmethod
    def of_calendar(cls, sample: Sample) -> Self:
        timeline = sample.timeline
        found = cls()
        if timeline.opening is None or not (sample.values == 0).any():
            return found
        clock = timeline.opening.clock
        times = clock.slots(timeline.index, "day").within_cycle
        for cycle in steps_in_cycles(timeline, timeline.opening):
            kinds = times if cycle == "week" else np.zeros_like(times)  # nights are often zero
            values = found.hidden_in(sample).values[:, 0]
            if slots := _always_zero(values, _slots(clock, timeline.index, cycle), kinds):
                found = cls({**found.closed, cycle: slots})
        return found

    def with_strays(self, sample: Sample) -> Self:
        values = self.hidden_in(sample).values[:, 0]
        seen = values[~np.isnan(values)]
        if seen.all() or not _stand_apart(seen):
            return self
        chances = _chances_of_a_zero(seen)
        if chances is None:
            return self
        return replace(self, stray=np.flatnonzero(values == 0).tolist(), chances=chances)

    def __bool__(self) -> bool:
        return bool(self.closed or self.stray)

    def _is_closed(self, timeline: Timeline) -> Array:
        is_closed = np.zeros(len(timeline.index), bool)
        for cycle, slots in self.closed.items():
            assert timeline.opening is not None
            own = _slots(timeline.opening.clock, timeline.index, cycle)
            is_closed |= np.isin(own.within_cycle, slots)
        return is_closed

    def in_past(self, sample: Sample) -> Array:
        """Whether each step is one of them."""
        is_zero = self._is_closed(sample.timeline)
        is_zero[self.stray] = True
        return is_zero

    def hidden_in(self, sample: Sample) -> Sample:
        """The data as the members see them."""
        values = np.where(self.in_past(sample)[:, None], np.nan, sample.values)
        return replace(sample, values=values)

    def in_future(self, sample: Sample, later: pd.Index, paths: int, seed: int) -> Array:
        """Whether each of the later steps is one, as (paths, steps). Strays are a Markov chain."""
        is_closed = self._is_closed(sample.timeline.continued(later))[len(sample.index) :]
        is_zero = np.tile(is_closed, (paths, 1))
        if not self.chances[0]:
            return is_zero
        rng = np.random.default_rng([seed, 3])
        last_value = np.flatnonzero(sample.values[:, 0] > 0)[-1]
        is_stray = np.full(paths, self.stray[-1] > last_value)
        for step in np.flatnonzero(~is_closed):
            is_stray = rng.random(paths) < np.take(self.chances, is_stray)
            is_zero[:, step] = is_stray
        return is_zero

    def outliers(self, sample: Sample) -> list[int]:
        """The steps of the stray ones, if they are rare."""
        is_rare = len(self.stray) <= _RARE * np.isfinite(sample.values).sum()
        return self.stray if is_rare else []
