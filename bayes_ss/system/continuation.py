"""The last steps of a problem, started from the filtered law of its states.

The constant coefficients join the states there, since the data have made the two dependent.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.data.sample import Sample
from bayes_ss.kalman.moments import moments
from bayes_ss.kalman.packed import Link
from bayes_ss.kalman.system import KNOWN
from bayes_ss.system.blocks import Block, Contribution
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.stack import Readouts, Stack
from bayes_ss.system.state_problem import Centring

START = "/start"  # among the draws: the mean of the first state, and then its covariance
_AS_STATES = {"X": "Z", "Wx": "W"}


def _identity(matrix: str, rows: Array, columns: Array) -> Link:
    return Link(matrix, 0 * rows - 1, rows, columns, 0 * rows, np.ones(len(rows)))


class _StartedStack(Stack):
    def __init__(self, blocks: Sequence[Block], steps: int, series: int) -> None:
        super().__init__(blocks, steps, series)
        m = len(self.start)
        size = len(self.start) + len(self.flat)

        def moved(links: list[Link]) -> list[Link]:
            return [
                link._replace(matrix=_AS_STATES[link.matrix], column=link.column + m)
                if link.matrix in _AS_STATES
                else link
                for link in links
                if link.matrix not in ("a1", "P1", "b", "s")
            ]

        self.constants = list(map(moved, self.constants))
        self.links = list(map(moved, self.links))
        self.readouts = [Readouts(n, moved(a), moved(b)) for n, a, b in self.readouts]
        self.constants.append([_identity("T", np.arange(m, size), np.arange(m, size))])
        every = np.arange(size)
        pairs = np.arange(size * size)
        self.links.append(
            [
                _identity("a1", every, 0 * every)._replace(source=self.size + every),
                _identity("P1", *np.divmod(pairs, size))._replace(source=self.size + size + pairs),
            ]
        )
        self.start = np.full(size, KNOWN)
        self.flat = self.flat[:0]
        self.sizes |= {"states": size, "coefficients": 0}
        self._own = self.size
        self.size = self.size + size + size * size

    def entries_by_draw(self, draws: Mapping[str, Array], count: int) -> Array:
        entries = super().entries_by_draw(draws, count)
        entries[:, self._own :] = draws[START]
        return entries


def _tail(piece: Contribution, first: int) -> Contribution:
    if piece.times is not None:
        return piece._replace(times=piece.times[first:])
    if (term := piece.term) and term.layout[0] > 1:

        def function(xp: Any, *values: Any) -> Any:
            return term.function(xp, *values)[first:]

        shape = (term.shape[0] - first, *term.shape[1:])
        piece = piece._replace(term=replace(term, function=function, shape=shape))
    return piece._replace(pattern=piece.pattern[first:]) if len(piece.pattern) > 1 else piece


class Continuation(LinearProblem):
    """``sample`` continues that of ``base``. The start is the filtered law at step ``first``."""

    def __init__(self, base: LinearProblem, sample: Sample, first: int) -> None:
        values = sample.values[first:].copy()
        values[0] = np.nan  # the start has seen it
        timeline = replace(sample.timeline, index=sample.index[first:])
        self.parts = base.parts
        self.scaled_to = base.scaled_to
        self.steps = len(values)
        self.sample = replace(sample, timeline=timeline, values=values)
        self.blocks = [self._cut(block, sample, first) for block in base.blocks]
        self.stack = _StartedStack(self.blocks, self.steps, len(sample.series))
        self.free = self.stack.free
        self.parameters = self.stack.parameters
        centre, states, coefficients = base.centring
        self.centring = Centring(centre, np.append(states, coefficients), coefficients[:0])
        self.packed = self.stack.pack()

    def _cut(self, block: Block, sample: Sample, first: int) -> Block:
        part = self.parts[block.context.name]
        dated = len(block.context.index) > 1
        is_constant = all(piece.is_constant for piece in block.pieces)
        if dated and part.spacing != "continuous" and is_constant:
            block = copy.copy(block)
            block.unknown = np.zeros(self.steps, bool)
            return block
        block = part.block(replace(block.context, sample=sample))  # it may count from the start
        block.pieces = [_tail(piece, first) for piece in block.pieces]
        block.unknown = block.unknown[first:]
        return block


def last_state(problem: LinearProblem, entries: Array) -> Array:
    """For each row of entries, the value of ``START`` that continues the problem."""
    states = np.arange(len(problem.stack.start))
    coefficients = np.arange(len(problem.stack.flat))
    size = len(states) + len(coefficients)
    links = [
        _identity("W", states, states),
        _identity("Wx", len(states) + coefficients, coefficients),
    ]
    packed = problem.stack.pack(Readouts(size, links, []))
    last = len(problem.y) - 1
    means = np.zeros((len(entries), size))
    covariances = np.zeros((len(entries), size, size))
    for i, row in enumerate(entries if size else ()):
        (means[i],), (covariances[i],) = moments(
            packed, row, problem.y, "smoothed", first=last, joint=True
        )
    return np.hstack([means, _positive(covariances).reshape(len(entries), -1)])


def _positive(covariances: Array) -> Array:
    """Without the rounding errors that would make the filter refuse a singular one."""
    sizes = np.sqrt(np.maximum(covariances.diagonal(0, 1, 2), 0))
    scale = sizes[:, :, None] * sizes[:, None, :]
    correlations = np.nan_to_num(np.clip(covariances / np.where(scale > 0, scale, np.inf), -1, 1))
    strengths, directions = np.linalg.eigh(correlations)
    roots = directions * np.sqrt(np.maximum(strengths, 1e-13))[:, None, :]
    return roots @ roots.swapaxes(1, 2) * scale
