"""The series that results report, as readouts of the packed system."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.kalman.packed import Link, Packed
from bayes_ss.system.problem import Problem
from bayes_ss.system.stack import Readouts

_READOUT_OF = {"d": "w0", "Z": "W", "X": "Wx"}


class Reported(NamedTuple):
    rows: Array  # among the readouts
    labels: Sequence[Hashable] | None
    unknown: Array  # the steps at which a regressor is missing


def _constant(matrix: str, weights: Array, rows: Array, columns: Array) -> Link:
    i, j = np.nonzero(weights)
    return Link(matrix, np.full(len(i), -1), rows[i], columns[j], 0 * i, weights[i, j])


class Reporter:
    """Collects readouts, then packs them with the system."""

    def __init__(self, problem: Problem) -> None:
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

    def _unknown(self, columns: Sequence[Hashable]) -> Array:
        sample = self.problem.sample
        if sample.X is None or not columns:
            return np.zeros(len(sample.index), bool)
        return sample.X[list(columns)].reindex(sample.index).isna().any(axis=1).to_numpy()

    def signal(self) -> Reported:
        """The mean of ``y`` given the states."""
        series, blocks = self.problem.sample.series, self.problem.blocks
        rows = self._reserve(len(series))
        for block in range(len(blocks)):
            self._add_contribution(block, rows)
        unknown = self._unknown([column for block in blocks for column in block.columns])
        return Reported(rows, series if len(series) > 1 else None, unknown)

    def outputs(self) -> dict[str, Reported]:
        reported = {}
        for number, (block, place) in enumerate(
            zip(self.problem.blocks, self.stack.places, strict=True)
        ):
            for name, weights, labels in block.outputs:
                if weights is None:
                    rows = self._reserve(len(place["series"]))
                    row_of_series = np.zeros(len(self.problem.sample.series), int)
                    row_of_series[place["series"]] = rows
                    self._add_contribution(number, row_of_series)
                else:
                    rows = self._reserve(len(weights))
                    self._constants.append(_constant("W", weights, rows, place["states"]))
                reported[name] = Reported(
                    rows, labels, self._unknown(block.columns if weights is None else ())
                )
        return reported

    def coefficients(self) -> Array:
        count = len(self.stack.flat)
        rows = self._reserve(count)
        self._constants.append(_constant("Wx", np.eye(count), rows, np.arange(count)))
        return rows

    def pack(self) -> Packed:
        """The system with its readouts, which undo the centring of the data."""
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
        return self.stack.pack(Readouts(self.count, constants, links))
