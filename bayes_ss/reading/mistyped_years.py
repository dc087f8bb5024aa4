"""Rows whose year is mistyped, which sorting would move and hide.

The dates are cut into runs wherever they step back or leap by about a year. The longest runs that
agree on an order are trusted. Another run is mistyped if a change of year puts it where it stands.
Times are in days.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.timeline import label

_YEAR = 365.25
_LEAP = 0.85 * _YEAR  # beyond the usual step
_FEWEST_ROWS = 5
_MOST_RUNS = 200
_MOST_NAMED = 5


class Misdated(NamedTuple):
    """Neighbouring rows that seem to be wrongly dated."""

    rows: range
    reason: str
    is_certain: bool = False  # the order of the file shows it
    is_remote: bool = False  # it would add more empty steps than there are data


def _few(count: int) -> int:
    return max(2, count // 10)


def _trusted(runs: list[range], times: Array) -> list[range]:
    """Of short runs that conflict, the one nearer the middle of the dates."""
    middle = np.median(times)

    def preference(run: range) -> tuple[int, float]:
        return -max(len(run), _few(len(times))), abs(times[run[0]] - middle)

    trusted: list[range] = []
    for run in sorted(runs, key=preference):
        pairs = ((run, other) if run.start < other.start else (other, run) for other in trusted)
        if all(times[before[-1]] < times[after[0]] for before, after in pairs):
            trusted.append(run)
    return sorted(trusted, key=lambda run: run.start)


class _Runs:
    def __init__(self, index: pd.DatetimeIndex, times: Array) -> None:
        """``times`` rise, also in a file that has the newest first."""
        self.index = index
        self.times = times
        steps = np.diff(times)
        self.usual = float(np.median(steps))
        self.is_yearly = self.usual > _LEAP
        is_break = (steps < 0) | (steps > self.usual + _LEAP)
        edges = [0, *(np.flatnonzero(is_break) + 1).tolist(), len(times)]
        self.runs = [range(start, stop) for start, stop in itertools.pairwise(edges)]
        normal = np.append(steps[~is_break & (steps > 0)], self.usual)
        # The bounds of a normal step, with a day to spare for leap years.
        self.least = 0.75 * normal.min()
        self.most = 1.25 * float(np.quantile(normal, 0.9)) + 1

    def _fits(self, run: range, before: int | None, after: int | None) -> bool:
        """Whether in another year it fills the place between these rows, or beside one."""
        times = self.times
        ends = times[[run[0], run[-1]]]
        if before is not None:
            years = round((times[before] + self.usual - ends[0]) / _YEAR)
        else:
            years = round((times[after] - self.usual - ends[1]) / _YEAR)
        first, last = ends + years * _YEAR
        gaps = [] if before is None else [first - times[before]]
        gaps += [] if after is None else [times[after] - last]
        is_taken = self.usual > 5 and np.abs(times - first).min() < 2
        return years != 0 and self.least - 1 <= min(gaps) <= self.most and not is_taken

    def _distance(self, run: range) -> float:
        """From its date as written to the nearest of the others."""
        others = np.delete(self.times, run)
        return float(min(np.abs(others - self.times[row]).min() for row in (run[0], run[-1])))

    def _out_of_order(self, run: range, trusted: list[range], span: float) -> Misdated | None:
        before = max((other[-1] for other in trusted if other.start < run.start), default=None)
        after = min((other[0] for other in trusted if other.start > run.start), default=None)
        beside = [label(self.index[row]) for row in (before, after) if row is not None]
        is_inside = len(beside) == 2
        reason = f"out of order {'between' if is_inside else 'next to'} {' and '.join(beside)}"
        distance = self._distance(run)
        fills_a_gap = self.least <= distance <= self.most  # so it may only be misplaced
        fits = self._fits(run, before, after)
        if fits and (is_inside or not fills_a_gap):
            return Misdated(run, reason, is_certain=True)
        if len(run) <= 2 and (fits or distance > self.most):
            return Misdated(run, reason, is_remote=distance > span)
        return None

    def _at_an_end(self, run: range, other: range, span: float) -> Misdated | None:
        """A run that is in order, but a leap away from the ``other`` beside it."""
        is_first = run.start < other.start
        neighbour = other[0] if is_first else other[-1]
        edge = run[-1] if is_first else run[0]
        gap = abs(self.times[edge] - self.times[neighbour])
        if self.is_yearly:  # such tables often lack a year, or open with a lone early one
            is_odd = gap > 5 * self.usual and self.index[edge] > self.index[neighbour]
        else:
            is_odd = self.most < _YEAR / 3
        fits = self._fits(run, None, neighbour) if is_first else self._fits(run, neighbour, None)
        if not (is_odd and fits and abs(edge - neighbour) == 1):
            return None
        is_remote = gap > span and (not self.is_yearly or _is_to_come(self.index[edge]))
        return Misdated(
            run, f"a leap of whole years from {label(self.index[neighbour])}", is_remote=is_remote
        )

    def slips(self) -> list[Misdated]:
        count = len(self.times)
        if self.usual <= 0 or len(self.runs) > min(_MOST_RUNS, max(5, count / 3)):
            return []  # the file is in no order
        trusted = _trusted(self.runs, self.times)
        long = [run for run in trusted if len(run) > _few(count)] or [max(trusted, key=len)]
        if sum(map(len, trusted)) < 0.6 * count:
            return []
        span = self.times[long[-1][-1]] - self.times[long[0][0]]
        found = [self._out_of_order(run, trusted, span) for run in self.runs if run not in trusted]
        for before, after in itertools.pairwise(trusted):
            if before.start < long[0].start:
                found.append(self._at_an_end(before, after, span))
            elif after.start > long[-1].start:
                found.append(self._at_an_end(after, before, span))
        return list(filter(None, found))


def _is_to_come(date: object) -> bool:
    return isinstance(date, pd.Timestamp) and date.year > pd.Timestamp.now().year


def _far_off(index: pd.Index, times: Array) -> list[Misdated]:
    """The few rows, in any order, that lie beyond a gap longer than all the others cover."""
    ordered = np.unique(times)
    if len(ordered) <= 10:
        return []
    few = _few(len(ordered))
    slips = []
    for side, sign in ((ordered, 1), (-ordered[::-1], -1)):
        gaps = np.diff(side[-few - 1 :])
        last = len(side) - few - 1 + int(gaps.argmax())  # of the others
        rest = min(side[last] - side[0], 2 * (side[last] - side[few]))  # both ends may have strays
        if gaps.max() > (rest if last == len(side) - 2 else 3 * rest):
            is_remote = isinstance(index, pd.DatetimeIndex) and gaps.max() > max(10 * rest, _LEAP)
            for row in np.flatnonzero(sign * times > side[last]).tolist():
                remote = is_remote or _is_to_come(index[row])
                slips.append(
                    Misdated(range(row, row + 1), "far from all the others", False, remote)
                )
    return slips


def find_slips(index: pd.Index) -> list[Misdated]:
    """Among the dates or steps of one series, in the order of the file."""
    if len(index) < _FEWEST_ROWS:
        return []
    is_dated = isinstance(index, pd.DatetimeIndex)
    if is_dated:
        times = index.asi8 / (np.timedelta64(1, "D") / np.timedelta64(1, index.unit))
    else:
        times = index.to_numpy(float)
    steps = np.diff(times)
    direction = -1 if np.count_nonzero(steps < 0) > len(steps) / 2 else 1
    steps *= direction
    if steps.min() > 0 and steps.max() < min(_LEAP, abs(times[-1] - times[0]) / 3):
        return []
    slips = _Runs(index, direction * times).slips() if is_dated else []
    far = _far_off(index, times)
    if not any(slip.is_certain for slip in slips) and len(far) >= sum(len(s.rows) for s in slips):
        is_remote = any(slip.is_remote for slip in slips + far)
        slips = [slip._replace(is_remote=is_remote) for slip in far]
    return sorted(slips, key=lambda slip: slip.rows.start)


def slips_in_words(slips: Sequence[Misdated], index: pd.Index, lines: Sequence[int]) -> str:
    sentences = []
    for slip in slips[:_MOST_NAMED]:
        first = slip.rows[0]
        last = slip.rows[-1]
        dated = f"Row {lines[first]} is dated {label(index[first])}"
        if last > first:
            link = "and" if last == first + 1 else "to"
            dates = f"{label(index[first])} {link} {label(index[last])}"
            dated = f"Rows {lines[first]} {link} {lines[last]} are dated {dates}"
        sentences.append(f"{dated}, {slip.reason}.")
    if len(slips) > _MOST_NAMED:
        sentences.append(f"There are {len(slips) - _MOST_NAMED} more like these.")
    return " ".join(sentences)
