"""Seasonals whose phase is read from each date, so that ``Z`` varies and ``T`` is the identity.

On even dates with no closed slot these are the same models as those with a period in steps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.data.calendar import elapsed, is_dated, step_in_days, usual_days, with_opening
from bayes_ss.data.clock import CYCLES
from bayes_ss.errors import DataError
from bayes_ss.messages import Y
from bayes_ss.system.context import Context
from bayes_ss.system.unestimated import Unestimated

_NEGLIGIBLE = 1e-9  # of a combination of waves, as a share of the largest
_NO_VALUE = (
    "there is no value, and any observation is left out. y was never observed at such a time. "
    "Choose other dates, or fit on data that have such times."
)


class Seasons(NamedTuple):
    loadings: Array  # (steps, states)
    shocks: Array  # (states, seasons): how the states move as each season begins
    entries: Array  # (steps, seasons): how often each season begins before the next step
    is_known: Array  # for each step
    first_effects: Array  # from the states, those of the first season and the ones before it

    def as_first_effects(self) -> "Seasons":
        """With those as the states, which is what ``initial`` describes."""
        loadings = self.loadings[:, :-1] @ np.linalg.inv(self.first_effects[:, :-1])
        return self._replace(loadings=loadings, shocks=self.first_effects)


class CalendarCycle:
    """A day, a week or a year, over the dates of one component."""

    def __init__(self, name: str, context: Context, owner: str) -> None:
        if not is_dated(context.sample.timeline):
            raise DataError(
                f"{owner} needs "
                + Y
                + " to have dates. Give it a DatetimeIndex or a PeriodIndex, or give the period as "
                "a number of steps."
            )
        self.name = name
        self.context = context
        self.timeline = with_opening(context.sample.timeline, context.estimated_from)
        assert self.timeline.opening is not None
        self.opening = self.timeline.opening
        self.slots = self.opening.clock.slots(context.index, name)
        self.is_open = self.opening.is_open(context.index)
        self.is_seen = context.estimated_from if context.estimated_from.any() else self.is_open
        self.is_season = np.isin(np.arange(self.slots.size), self.slots.within_cycle[self.is_seen])
        if self.is_season.sum() < 2:
            raise DataError(
                f"{owner} needs dates in different parts of the {name}, but all those of "
                + Y
                + " are in one. Drop it, or choose a longer period."
            )

    @property
    def steps(self) -> float:
        """How many steps of the usual length make the cycle."""
        clock = self.opening.clock
        if self.name == "year" and clock.counts_year:
            return clock.year
        days = usual_days(self.context.sample.head(self.context.steps).timeline)
        return round(CYCLES[self.name] / days, 6)

    def gaps(self) -> Array:
        """From each step to the next, in usual steps. One number serves for even dates."""
        if self.timeline.even:
            return np.ones(1)
        gaps = np.diff(elapsed(self.timeline)) * self.steps / CYCLES[self.name]
        if step_in_days(self.timeline) and self.opening.clock.counts_year:
            gaps = np.round(gaps)  # months differ in length
        return np.append(gaps, 1)

    def unestimated(self, is_known: Array) -> Unestimated:
        return Unestimated(self.context.name, self.context.index[~is_known], _NO_VALUE)

    def seasons(self) -> Seasons:
        """An effect for each slot that was observed.

        State j is the total of the effects of seasons 0 to j, so an effect is the difference of
        two states and those of a cycle sum to zero. Noise enters state j as season j begins, which
        raises that effect and lowers the next: any cycle of effects in a row then sums to noise.
        """
        cycles, slots = np.divmod(self.slots.numbers, self.slots.size)
        is_season = self.is_season
        count = int(is_season.sum())
        seasons = np.cumsum(is_season)[slots] - 1  # a closed slot counts with the season before

        effects = np.eye(count) - np.roll(np.eye(count), -1, axis=1)
        first_effects = effects[(seasons[0] - np.arange(count - 1)) % count]
        weights = self.opening.weights(self.name)[is_season]
        if np.ptp(weights):
            effects -= np.average(effects, axis=0, weights=weights)
        is_known = self.is_open & is_season[slots]
        loadings = effects[seasons] * is_known[:, None]

        numbers = np.maximum.accumulate(cycles * count + seasons)  # the clock can go back
        begun = (numbers[:, None] - np.arange(count)) // count
        entries = np.diff(begun, axis=0, append=begun[-1:])
        return Seasons(loadings, np.eye(count), entries, is_known, first_effects)

    def waves(self, harmonics: Sequence[int]) -> Array:
        """Their cosines and sines at each step, as (steps, states)."""
        phases = self.opening.clock.phases(self.context.index, self.name)
        waves = waves_at(phases, harmonics, self.steps)
        if self.opening.closes_within(self.name):
            waves = self._over_open_slots(waves)
        return waves * self.is_open[:, None]

    def centred_waves(self, harmonics: Sequence[int]) -> Array:
        """The same, with each column still one wave. Closed slots may leave them collinear."""
        phases = self.opening.clock.phases(self.context.index, self.name)
        waves = waves_at(phases, harmonics, self.steps)
        if self.opening.closes_within(self.name):
            waves = self._centred(waves)
        return waves * self.is_open[:, None]

    def _shares(self) -> Array:
        """Of each observed step in its slot, so that absent dates do not count against a slot."""
        slots = self.slots.within_cycle[self.is_seen]
        return 1 / np.bincount(slots)[slots]

    def _centred(self, waves: Array) -> Array:
        usual = self.opening.weights(self.name)[self.slots.within_cycle[self.is_seen]]
        return waves - np.average(waves[self.is_seen], axis=0, weights=usual * self._shares())

    def _over_open_slots(self, waves: Array) -> Array:
        """Combinations that are to the open slots what waves are to a whole cycle.

        They have mean zero there, are orthogonal, and have the mean square of a sine. Plain waves
        would be nearly collinear with the level, and cancel it with vast coefficients.
        """
        centred = self._centred(waves)
        shares = self._shares()
        seen = centred[self.is_seen] * np.sqrt(2 * shares / shares.sum())[:, None]
        _, sizes, directions = np.linalg.svd(seen, full_matrices=False)
        is_kept = sizes > _NEGLIGIBLE * sizes[0]
        return centred @ (directions[is_kept].T / sizes[is_kept])


def waves_at(phases: Array, harmonics: Sequence[int], steps: float) -> Array:
    """The cosine and sine of each harmonic. One that lasts two steps has no sine."""
    columns = []
    for number in harmonics:
        angles = 2 * np.pi * number * (phases % 1)
        columns.append(np.cos(angles))
        if 2 * number != steps:
            columns.append(np.sin(angles))
    return np.column_stack(columns)
