"""Outliers and breaks in the level: finding past ones, and allowing for future ones.

An event gets extra variance at its date, so it neither drags the states nor widens every interval.
Forecast paths then meet events as often as the past did, and of the same sizes.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.cycles import is_within_days
from bayes_ss.kalman.moments import smoothing_errors
from bayes_ss.storage.stored import Stored
from bayes_ss.system.linear import LinearProblem

_THRESHOLD = 4.0  # robust standard errors
_FEWEST_OBSERVATIONS = 12
_ROUNDS = 3  # one event can hide another
_LARGEST_SHARE = 0.1  # of the observations
_SIGMA = 10.0  # of an event during the search, in typical one-step errors
_LARGEST_REPEATED = 15.0  # standard errors: anything larger is likely a fault in the data
_LEAST_ROBUST_SCALE = 0.25  # of the root mean square, for data with many equal values
_LEAST_SIZE = 3.0  # mean changes from one step to the next
_NORMAL_MAD = 0.6745


def _none() -> Array:
    return np.zeros(0)


def _recurring(sizes: Array, span: int, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Events as frequent as these were in so many steps. One alone shows no rate, and is unique."""
    drawn = np.zeros(shape)
    if len(sizes) > 1:
        happens = rng.random(shape) < (len(sizes) - 1) / span
        drawn[happens] = rng.choice(sizes, happens.sum())
    return drawn


@dataclass(frozen=True, eq=False)
class Events(Stored):
    """Sizes are in logs if ``logged``, and otherwise in the data's units."""

    outliers: tuple[Hashable, ...] = ()  # their dates
    breaks: tuple[Hashable, ...] = ()
    outlier_sizes: Array = field(default_factory=_none)
    break_sizes: Array = field(default_factory=_none)
    observations: int = 1
    steps: int = 1
    logged: bool = False

    def table(self) -> pd.DataFrame:
        kinds = ["outlier"] * len(self.outliers) + ["break"] * len(self.breaks)
        table = pd.DataFrame({"date": [*self.outliers, *self.breaks], "kind": kinds})
        return table.sort_values("date", ignore_index=True)

    def effects_on(self, paths: Array, rows: Array, seed: int) -> tuple[Array, Array]:
        """What new breaks, and then new outliers, add to paths at these steps of the future."""
        rng = np.random.default_rng([seed, 2])
        shifts = np.zeros(paths.shape)
        if len(self.breaks) > 1:
            jumps = _recurring(self.break_sizes, self.steps, (len(paths), rows.max() + 1), rng)
            jumps *= rng.choice([-1, 1], jumps.shape)
            shifts = jumps.cumsum(axis=1)[:, rows]
        spikes = _recurring(self.outlier_sizes, self.observations, paths.shape, rng)
        if self.logged:
            return paths * np.expm1(shifts), paths * np.exp(shifts) * np.expm1(spikes)
        return shifts, spikes


def _estimates(errors: Array, precisions: Array, usable: Array) -> tuple[Array, Array]:
    """From smoothing errors: each step's event, cut to a size that may recur, and its robust t."""
    is_known = usable & (precisions > 1e-10 * precisions.max())
    roots = np.sqrt(np.where(is_known, precisions, np.inf))
    statistics = errors / roots
    known = np.abs(statistics[is_known])
    if not known.any():
        return statistics, statistics
    scale = max(np.median(known) / _NORMAL_MAD, _LEAST_ROBUST_SCALE * np.mean(known**2) ** 0.5)
    most = _LARGEST_REPEATED * scale
    return np.clip(statistics, -most, most) / roots, np.abs(statistics) / scale


def find_events(
    problem: LinearProblem,
    values: Mapping[str, Array],
    with_events: Callable[[Events], LinearProblem],
) -> Events:
    """At these parameters of a problem that has none, and whose first state is the level."""
    usable = problem.usable[:, 0]
    seen = np.flatnonzero(usable)
    index = problem.sample.index
    events = Events()
    if len(seen) < _FEWEST_OBSERVATIONS:
        return events
    outliers: dict[int, float] = {}  # the size at each step
    breaks: dict[int, float] = {}
    values = dict(values)
    # Within a day, sharp features that the waves miss would pass for outliers.
    least_size = 0.0
    if is_within_days(problem.sample.timeline):
        least_size = _LEAST_SIZE * np.abs(np.diff(problem.y[seen, 0])).mean()
    for search in range(_ROUNDS):
        problem = with_events(events) if search else problem
        u, D, r, N = smoothing_errors(
            problem.stack.pack(), problem.stack.entries(values), problem.y
        )
        if not search:
            sigma = _SIGMA / np.sqrt(np.median(D[seen, 0, 0]))
            values |= {"irregular_outlier_sigma": sigma, "level_break_sigma": sigma}
        spike_sizes, spikes = _estimates(u[:, 0], D[:, 0, 0], usable)
        shift_sizes, shifts = _estimates(np.roll(r[:, 0], 1), np.roll(N[:, 0, 0], 1), usable)
        spikes[np.abs(spike_sizes) < least_size] = 0
        shifts[np.abs(shift_sizes) < least_size] = 0
        spikes[list(outliers)] = 0
        shifts[[*breaks, *seen[:2], seen[-1]]] = 0  # at an end it is the same as an outlier

        # An event makes its neighbours' statistics large too, so only peaks are taken.
        largest = np.pad(np.maximum(spikes, shifts)[seen], 2)
        around = np.lib.stride_tricks.sliding_window_view(largest, 5).max(axis=1)
        largest = largest[2:-2]
        peaks = np.flatnonzero((largest >= around) & (largest > _THRESHOLD))
        room = max(int(_LARGEST_SHARE * len(seen)) - len(outliers) - len(breaks), 0)
        found = seen[peaks[np.argsort(-largest[peaks])][:room]]
        if not len(found):
            break
        for step in found:
            if spikes[step] >= shifts[step]:
                outliers[step] = spike_sizes[step]
            if spikes[step] < shifts[step] or step == seen[-1]:  # the last may be either
                breaks[step] = shift_sizes[step]
        events = Events(
            tuple(index[list(outliers)]),
            tuple(index[list(breaks)]),
            np.array(list(outliers.values())),
            np.array(list(breaks.values())),
            len(seen),
            len(index),
            problem.sample.transform == "log",
        )
    return events
