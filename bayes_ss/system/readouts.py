"""The series that results report, as readouts of the packed system."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.kalman.packed import Link, Packed
from bayes_ss.system.blocks import Block
from bayes_ss.system.stack import Readouts
from bayes_ss.system.state_problem import StateProblem

_READOUT_OF = {"d": "w0", "Z": "W", "X": "Wx"}


class Reported(NamedTuple):
    rows: Array  # among the readouts
    labels: Sequence[Hashable] | None
    unknown: Array  # the steps at which a regressor is missing

    def take(self, readouts: Array) -> Array:
        """From an array whose last two axes are the latest steps and all the readouts."""
        unknown = self.unknown[len(self.unknown) - readouts.shape[-2] :, None]
        return np.where(unknown, np.nan, readouts[..., self.rows])


def by_name(reported: Mapping[str, Reported], readouts: Array) -> dict[str, Array]:
    return {name: own.take(readouts) for name, own in reported.items()}


class Reporter:
    """Collects readouts, then packs them with the system."""

    def __init__(self, problem: StateProblem) -> None:
        self.problem, self.stack = problem, problem.stack
        self.count = 0
        self._constants: list[Link] = []
        self._links: list[Link] = []

    def _reserve(self, count: int) -> Array:
        self.count += count
        return np.arange(self.count - count, self.count)

    def _add_contribution(self, block: int, row_of_series: Array) -> None:
        for source, target in (
            (self.stack.constants, self._constants),
            (self.stack.links, self._links),
        ):
            for link in source[block]:
                if link.matrix in _READOUT_OF:
                    target.append(
                        link._replace(matrix=_READOUT_OF[link.matrix], row=row_of_series[link.row])
                    )

    def total(self, chosen: Sequence[Block] | None = None) -> Reported:
        """What these blocks add to ``y``; by default all of them, which is the signal."""
        sample, blocks = self.problem.sample, self.problem.blocks
        rows, unknown = self._reserve(len(sample.series)), np.zeros(len(sample.index), bool)
        for number, block in enumerate(blocks):
            if chosen is None or block in chosen:
                self._add_contribution(number, rows)
                unknown |= block.unknown
        return Reported(rows, sample.labels, unknown)

    def outputs(self) -> dict[str, Reported]:
        reported = {}
        for number, block in enumerate(self.problem.blocks):
            count, constants, links = self.stack.readouts[number]
            own = self._reserve(count)
            self._constants += [link._replace(row=own[link.row]) for link in constants]
            self._links += [link._replace(row=own[link.row]) for link in links]
            for name, rows, labels in block.outputs:
                if rows is not None:
                    reported[name] = Reported(own[rows], labels, np.zeros_like(block.unknown))
                    continue
                row_of_series = np.zeros(len(self.problem.sample.series), int)
                row_of_series[block.context.rows] = rows = self._reserve(len(block.context.rows))
                self._add_contribution(number, row_of_series)
                reported[name] = Reported(rows, labels, block.unknown)
        return reported

    def coefficients(self) -> Array:
        count = len(self.stack.flat)
        rows = self._reserve(count)
        every = np.arange(count)
        self._constants.append(Link("Wx", 0 * every - 1, rows, every, 0 * every, np.ones(count)))
        return rows

    def pack(self) -> Packed:
        return self.stack.pack(self.readouts())

    def readouts(self) -> Readouts:
        """They undo the centring of the data."""
        _, states, coefficients = self.problem.centring
        constants, links = list(self._constants), list(self._links)
        for source, target in ((self._constants, constants), (self._links, links)):
            for link in source:
                if link.matrix != "w0":
                    shift = (states if link.matrix == "W" else coefficients)[link.column]
                    if shift.any():
                        target.append(
                            link._replace(
                                matrix="w0", column=0 * link.column, weight=link.weight * shift
                            )
                        )
        return Readouts(self.count, constants, links)
