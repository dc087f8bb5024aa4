"""The series that results report, as readouts of the packed system.

A readout is a linear function of the states and the coefficients. The smoother gives its moments
and draws directly, so the states themselves, which may be many, are never stored.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.kalman.packed import Link, Packed
from bayes_ss.system.aggregation import CumulatorBlock, without_values
from bayes_ss.system.blocks import Block
from bayes_ss.system.stack import EVERY_STEP, Readouts, select
from bayes_ss.system.state_problem import Centring, StateProblem

_READOUT_OF = {"d": "w0", "Z": "W", "X": "Wx"}


class Reported(NamedTuple):
    rows: Array  # among the readouts
    labels: Sequence[Hashable] | None
    unknown: Array  # the steps that have no value, as for want of a regressor; or (steps, rows)

    def take(self, readouts: Array) -> Array:
        """From an array whose last two axes are the latest steps and all the readouts."""
        return np.where(self._unknown_in(readouts), np.nan, readouts[..., self.rows])

    def view(self, readouts: Array) -> Array:
        """As ``take``, with no copy where none is needed. Paths can fill gigabytes."""
        if self._unknown_in(readouts).any() or (np.diff(self.rows) != 1).any():
            return self.take(readouts)
        return readouts[..., self.rows[0] : self.rows[-1] + 1]

    def _unknown_in(self, readouts: Array) -> Array:
        steps = len(self.unknown)
        return self.unknown.reshape(steps, -1)[steps - readouts.shape[-2] :]


def by_name(reported: Mapping[str, Reported], readouts: Array) -> dict[str, Array]:
    return {name: own.take(readouts) for name, own in reported.items()}


def _as_readouts(links: Sequence[Link], row_of_series: Array) -> list[Link]:
    """Those of the observation equation, as weights in these rows. A row of -1 is left out."""
    readouts = [
        link._replace(matrix=_READOUT_OF[link.matrix], row=row_of_series[link.row])
        for link in links
        if link.matrix in _READOUT_OF
    ]
    return [select(link, link.row >= 0) if (link.row < 0).any() else link for link in readouts]


def _uncentred(links: Sequence[Link], centring: Centring) -> list[Link]:
    """With offsets that put back what centring took from the states and the coefficients."""
    shifts = {"W": centring.states, "Wx": centring.coefficients}
    offsets = []
    for link in links:
        if link.matrix not in shifts:
            continue
        shift = shifts[link.matrix][link.column]
        if shift.any():
            column = np.zeros_like(link.column)
            offsets.append(link._replace(matrix="w0", column=column, weight=link.weight * shift))
    return [*links, *offsets]


class Reporter:
    """Collects readouts, then packs them with the system."""

    def __init__(self, problem: StateProblem) -> None:
        self.problem = problem
        self.stack = problem.stack
        self.count = 0
        self._constants: list[Link] = []
        self._links: list[Link] = []

    def _reserve(self, count: int) -> Array:
        self.count += count
        return np.arange(self.count - count, self.count)

    def _add_contribution(self, share: tuple[list[Link], list[Link]], row_of_series: Array) -> None:
        constants, links = share
        self._constants += _as_readouts(constants, row_of_series)
        self._links += _as_readouts(links, row_of_series)

    def _unknown(self, block: Block) -> Array:
        """In a forecast, simulation supplies the lags."""
        is_forecast = self.problem.steps < len(block.unknown)
        return np.zeros_like(block.unknown) if block.lags and is_forecast else block.unknown

    def total(self, chosen: Sequence[Block] | None = None) -> Reported:
        """What these blocks add to ``y``; by default all of them, which is the signal."""
        sample = self.problem.sample
        rows = self._reserve(len(sample.series))
        unknown = np.zeros(len(sample.index), bool)
        for number, block in enumerate(self.problem.blocks):
            if chosen is None or block in chosen:
                self._add_contribution(self.stack.observed(number), rows)
                unknown |= self._unknown(block)
        if sample.aggregations:
            unknown = without_values(sample, unknown)
        return Reported(rows, sample.labels, unknown)

    def _rows_for(self, block: Block) -> tuple[Array, Array]:
        """New readouts for its series, and the one of each series of ``y``, or -1."""
        rows = self._reserve(len(block.context.rows))
        row_of_series = np.full(len(self.problem.sample.series), -1)
        row_of_series[block.context.rows] = rows
        return rows, row_of_series

    def _single_steps(self, block: CumulatorBlock, labels: Sequence[Hashable] | None) -> Reported:
        """Aggregated series as all the components describe them, with their errors."""
        rows, row_of_series = self._rows_for(block)
        unknown = np.zeros_like(block.unknown)
        for number, other in enumerate(self.problem.blocks):
            if np.isin(other.context.rows, block.context.rows).any():
                self._add_contribution(self.stack.shown(number), row_of_series)
                unknown |= other.unknown
        self._add_contribution((self.stack.error_loadings, []), row_of_series)
        return Reported(rows, labels, unknown)

    def error_states(self) -> dict[int, int]:
        """By series, the readout of each error that is a state."""
        series = sorted({int(row) for link in self.stack.error_loadings for row in link.row})
        row_of_series = np.full(len(self.problem.sample.series), -1)
        row_of_series[series] = self._reserve(len(series))
        self._add_contribution((self.stack.error_loadings, []), row_of_series)
        return {row: int(row_of_series[row]) for row in series}

    def outputs(self) -> dict[str, Reported]:
        """What each block reports, by name."""
        reported = {}
        for number, block in enumerate(self.problem.blocks):
            count, constants, links = self.stack.readouts[number]
            own = self._reserve(count)
            self._constants += [link._replace(row=own[link.row]) for link in constants]
            self._links += [link._replace(row=own[link.row]) for link in links]
            for name, rows, labels in block.outputs:
                if rows is not None:
                    reported[name] = Reported(own[rows], labels, np.zeros_like(block.unknown))
                elif isinstance(block, CumulatorBlock):
                    reported[name] = self._single_steps(block, labels)
                else:
                    rows, row_of_series = self._rows_for(block)
                    self._add_contribution(self.stack.shown(number), row_of_series)
                    reported[name] = Reported(rows, labels, self._unknown(block))
        return reported

    def coefficients(self) -> Array:
        """The rows of readouts that are the coefficients themselves."""
        count = len(self.stack.flat)
        rows = self._reserve(count)
        time = np.full(count, EVERY_STEP)
        source = np.zeros(count, int)
        self._constants.append(Link("Wx", time, rows, np.arange(count), source, np.ones(count)))
        return rows

    def pack(self) -> Packed:
        return self.stack.pack(self.readouts())

    def readouts(self) -> Readouts:
        """They undo the centring of the data."""
        centring = self.problem.centring
        constants = _uncentred(self._constants, centring)
        return Readouts(self.count, constants, _uncentred(self._links, centring))
