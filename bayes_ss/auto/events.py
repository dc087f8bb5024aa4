"""Outliers and breaks in the level: finding past ones, and allowing for future ones.

An event gets extra variance at its date, so it neither drags the states nor widens every interval.
Forecast paths then meet events as often as the past did, and of the same sizes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.cycles import is_within_days
from bayes_ss.kalman.moments import smoothing_errors
from bayes_ss.storage.stored import Stored
from bayes_ss.system.linear import LinearProblem

_THRESHOLD = 4.0  # robust standard errors
_THRESHOLD_AT_THE_END = 8.0  # where a lesser surprise is better followed in part
_GROSS = 15.0  # anything larger is likely a fault in the data, and has distorted the parameters
_FEWEST_GROSS_THAT_RECUR = 3
_FEWEST_OBSERVATIONS = 12
_LARGEST_SHARE = 0.1  # of the observations
_SIGMA = 10.0  # of an event during the search, in typical standard errors
_LEAST_ROBUST_SCALE = 0.02  # of the root mean square, for data with many equal values
_LEAST_SIZE = 3.0  # within days, in mean changes from one step to the next
_LEAST_RATIO = 0.05  # of an expected value to the observed one
_NORMAL_MAD = 0.6745
_SPELL = 21  # observations, over which the size of the noise is judged
_WILD = 1.5  # times its usual size
_ROUNDING = 1e-6  # of the range of the data
_CHANCE_THAT_IT_LASTS = 0.2  # of an outlier at the very end

Sizes = Mapping[int, float]  # of events, by their step


def _recurring(sizes: Sizes, span: int, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Events as frequent as these were in so many steps. One alone shows no rate, and is unique."""
    drawn = np.zeros(shape)
    if len(sizes) > 1:
        happens = rng.random(shape) < (len(sizes) - 1) / span
        drawn[happens] = rng.choice(list(sizes.values()), happens.sum())
    return drawn


@dataclass(frozen=True, eq=False)
class Events(Stored):
    """Sizes are in logs if ``logged``, and otherwise in the data's units."""

    outliers: Sizes = field(default_factory=dict)
    breaks: Sizes = field(default_factory=dict)
    last_surprise: float = 0.0  # the full size of an outlier in the last observation
    logged: bool = False

    def __len__(self) -> int:
        return len(self.outliers) + len(self.breaks)

    def table(self, index: pd.Index, more_outliers: Sequence[int]) -> pd.DataFrame:
        kinds = dict.fromkeys([*self.outliers, *more_outliers], "outlier")
        kinds |= dict.fromkeys(self.breaks, "break")
        steps = sorted(kinds)
        return pd.DataFrame({"date": index[steps], "kind": [kinds[step] for step in steps]})

    def on_scale(self, logged: bool, values: Array) -> "Events":
        """With the sizes converted, by the data at their steps."""
        if logged == self.logged:
            return self

        def converted(step: int, size: float) -> float:
            if logged:
                return -np.log(max(1 - size / values[step], _LEAST_RATIO))
            return -values[step] * np.expm1(-size)

        last = int(np.flatnonzero(~np.isnan(values))[-1])
        return Events(
            {step: converted(step, size) for step, size in self.outliers.items()},
            {step: converted(step, size) for step, size in self.breaks.items()},
            converted(last, self.last_surprise),
            logged,
        )

    def effects_on(self, paths: Array, rows: Array, past: Array, seed: int) -> tuple[Array, Array]:
        """What new breaks, and then new outliers, add to paths at these steps of the future."""
        rng = np.random.default_rng([seed, 2])
        lasts = rng.random((len(paths), 1)) < _CHANCE_THAT_IT_LASTS
        shifts = self.last_surprise * lasts * np.ones(paths.shape)
        if len(self.breaks) > 1:
            jumps = _recurring(self.breaks, len(past), (len(paths), rows.max() + 1), rng)
            jumps *= rng.choice([-1, 1], jumps.shape)
            shifts += jumps.cumsum(axis=1)[:, rows]
        spikes = _recurring(self.outliers, int(np.isfinite(past).sum()), paths.shape, rng)
        if self.logged:
            return paths * np.expm1(shifts), paths * np.exp(shifts) * np.expm1(spikes)
        return shifts, spikes


def _estimates(errors: Array, precisions: Array, usable: Array) -> tuple[Array, Array]:
    """From smoothing errors: the size of an event at each step, and its robust t."""
    is_known = usable & (precisions > 1e-10 * precisions.max())
    roots = np.sqrt(np.where(is_known, precisions, np.inf))
    statistics = np.abs(errors) / roots
    known = statistics[is_known]
    if not known.any():
        return statistics, statistics
    scale = max(np.median(known) / _NORMAL_MAD, _LEAST_ROBUST_SCALE * np.mean(known**2) ** 0.5)
    return errors / roots**2, statistics / scale


def _wildness(errors: Array) -> Array:
    """How much larger than usual the noise is around each observation, if clearly, or else one.

    It goes by changes, so that a run of outliers on one side does not hide itself.
    """
    changes = pd.Series(errors).dropna().diff().abs()
    local = changes.rolling(_SPELL, center=True).median()
    local = local.reindex(range(len(errors))).ffill().bfill()
    ratios = np.nan_to_num(local / changes.median(), nan=1, posinf=1)
    return np.where(ratios > _WILD, ratios, 1)


def _peaks(statistics: Array) -> Array:
    """The largest first. An event makes its neighbours' statistics large too."""
    around = np.lib.stride_tricks.sliding_window_view(np.pad(statistics, 2), 5).max(axis=1)
    peaks = np.flatnonzero((statistics >= around) & (statistics > _THRESHOLD))
    return peaks[np.argsort(-statistics[peaks])]


def more_events(
    problem: LinearProblem, values: Mapping[str, Array], known: Events
) -> tuple[Events, bool]:
    """One round of the search. The problem has the known ones, and the level as its first state.

    If some are gross it adds only those, and says so.
    """
    usable = problem.usable[:, 0]
    seen = np.flatnonzero(usable)
    if len(seen) < _FEWEST_OBSERVATIONS:
        return known, False
    sigma = _SIGMA * np.hypot(values["irregular_sigma"], values["level_sigma"])
    sigma = np.hypot(sigma, _SIGMA * values["short_run_sigma"])
    values = {"irregular_outlier_sigma": sigma, "level_break_sigma": sigma, **values}
    u, D, r, N = smoothing_errors(problem.stack.pack(), problem.stack.entries(values), problem.y)
    spike_sizes, spikes = _estimates(u[:, 0], D[:, 0, 0], usable)
    shift_sizes, shifts = _estimates(np.roll(r[:, 0], 1), np.roll(N[:, 0, 0], 1), usable)
    taken = [*known.outliers, *known.breaks]
    spikes[taken] = 0
    shifts[[*taken, *seen[:2], seen[-1]]] = 0  # at an end it is the same as an outlier
    last = seen[-1]
    if is_within_days(problem.sample.timeline):
        # There, odd days and sharp features that the waves miss would pass for events.
        shifts[:] = 0
        spikes[np.abs(spike_sizes) < _LEAST_SIZE * np.abs(np.diff(problem.y[seen, 0])).mean()] = 0

    largest = np.maximum(spikes, shifts)
    largest[np.abs(spike_sizes) < _ROUNDING * np.ptp(problem.y[seen, 0])] = 0
    standardised = u[seen, 0] / np.sqrt(D[seen, 0, 0])
    standardised[np.isin(seen, taken)] = np.nan
    stands_out = largest[seen] > _THRESHOLD * _wildness(standardised)
    peaks = _peaks(largest[seen])
    found = seen[peaks[stands_out[peaks]]]
    if np.median(np.abs(np.diff(problem.y[seen, 0]))) == 0:
        # A price or a policy rate moves only by steps, so they are the level's own noise.
        found = found[spikes[found] >= shifts[found]]
    found = found[(found != last) | (largest[found] > _THRESHOLD_AT_THE_END)]
    is_gross = largest[found] > _GROSS
    if is_gross.any():
        found = found[largest[found] > max(_GROSS, largest.max() / 3)]
    are_faults = is_gross.any() and len(found) < _FEWEST_GROSS_THAT_RECUR
    share = 0.0 if are_faults else 1.0  # of their sizes, for the future
    outliers = dict(known.outliers)
    breaks = dict(known.breaks)
    last_surprise = known.last_surprise
    for step in found[: max(int(_LARGEST_SHARE * len(seen)) - len(known), 0)].tolist():
        if spikes[step] < shifts[step]:
            breaks[step] = share * shift_sizes[step]
            continue
        outliers[step] = share * spike_sizes[step]
        if step == last:
            last_surprise = spike_sizes[step]
    return Events(outliers, breaks, last_surprise, bool(problem.sample.transform)), is_gross.any()
