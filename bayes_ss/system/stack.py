"""Blocks stacked into one packed system, and the map from parameters to its entries."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.kalman.banded import Banded
from bayes_ss.kalman.packed import Link, Packed, pack
from bayes_ss.system.blocks import AXES, Block, Contribution, require_room
from bayes_ss.system.terms import Term, same, square
from bayes_ss.system.values import ValueKind

# A complex step gives a derivative with no subtraction, so it can be far below rounding error.
COMPLEX_STEP = 1e-100
_TRANSITION, _READOUT = ("c", "T", "Q"), ("w0", "W", "Wx")


class Readouts(NamedTuple):
    """Linear functions of the system: ``w0 + W a + Wx beta``."""

    size: int
    constants: list[Link]  # with no source
    links: list[Link]


def _expand(piece: Contribution) -> Link:
    """One entry per non-zero product of pattern and term, numbered within the term."""
    pattern, term = piece.pattern, piece.term
    if len(pattern) == 1 and (term is None or term.size == 1):  # most pieces
        time, row, column = np.nonzero(pattern)
        rows, columns = piece.rows[row], piece.columns[column]
        return Link(piece.matrix, time - 1, rows, columns, time, pattern[time, row, column])
    shape, source = (term.layout, np.arange(term.size)) if term else ((1, 1, 1), np.arange(1))
    inner = (
        (0 * source, source, source) if term and term.diagonal else np.unravel_index(source, shape)
    )
    outer = np.nonzero(pattern)
    time, row, column = (
        (outer[axis][:, None] * (shape[axis] if axis else 1) + inner[axis]).ravel()
        for axis in range(3)
    )
    weight = np.repeat(pattern[outer], len(source))
    if len(pattern) == shape[0] == 1:
        time = time - 1  # at every step
    return Link(
        piece.matrix,
        time,
        piece.rows[row],
        piece.columns[column],
        np.tile(source, len(outer[0])),
        weight,
    )


def _on_axis(link: Link, length: int) -> Link:
    """Repeat entries that hold at every step along a time axis."""
    if len(link.time) == 0 or link.time[0] >= 0:
        return link
    if length == 1:
        return link._replace(time=link.time + 1)
    times = np.repeat(np.arange(length), len(link.time))
    return Link(link.matrix, times, *(np.tile(field, length) for field in link[2:]))


def select(link: Link, keep: Array) -> Link:
    return Link(link.matrix, *(field[keep] for field in link[1:]))


class Stack:
    def __init__(self, blocks: Sequence[Block], steps: int, series: int) -> None:
        self.blocks, self.steps = blocks, steps
        self.start = np.concatenate([block.start for block in blocks])
        self.flat = np.concatenate([block.flat for block in blocks])
        require_room(len(self.start), "The model")
        require_room(len(self.flat), "The model", "coefficients")
        self.sizes = {
            "series": series,
            "states": len(self.start),
            "coefficients": len(self.flat),
            "outputs": 0,
            None: 1,
        }
        self.parameters = {p.name: p for block in blocks for p in block.parameters}
        self.free = [p for p in self.parameters.values() if p.kind is not ValueKind.FIXED]
        self.fixed = {
            p.name: p.fixed_value for p in self.parameters.values() if p.kind is ValueKind.FIXED
        }
        self.terms: dict[Term, slice] = {}  # where each lies among the entries
        self.feeds: dict[str, tuple[slice, tuple[int, ...]]] = {}
        self.size = 0
        self.places: list[dict[str | None, Array]] = []  # each block's indices on each axis
        self.constants: list[list[Link]] = []  # by block
        self.links: list[list[Link]] = []
        self.readouts: list[Readouts] = []
        states = coefficients = 0
        for block in blocks:
            self._place(block, states, coefficients)
            states += block.sizes["states"]
            coefficients += block.sizes["coefficients"]

    def _enter(self, term: Term) -> slice:
        if term not in self.terms:
            self.terms[term] = slice(self.size, self.size + term.size)
            self.size += term.size
        return self.terms[term]

    def fed(self, entries: Array) -> dict[str, Array]:
        """A view of each term that a block fed, by its key. It serves a gradient too."""
        return {key: entries[where].reshape(shape) for key, (where, shape) in self.feeds.items()}

    def _place(self, block: Block, states: int, coefficients: int) -> None:
        place: dict[str | None, Array] = {
            "series": block.context.rows,
            "states": states + np.arange(block.sizes["states"]),
            "coefficients": coefficients + np.arange(block.sizes["coefficients"]),
            "outputs": np.arange(block.sizes["outputs"]),
            None: np.zeros(1, int),
        }
        constants, links = [], []
        for piece in block.pieces:
            link, term = _expand(piece), piece.term
            rows, columns = AXES[piece.matrix]
            link = link._replace(row=place[rows][link.row], column=place[columns][link.column])
            if term is None:
                constants.append(link)
            elif term.is_fixed:
                weight = link.weight * np.ravel(term.evaluate(np, self.fixed))[link.source]
                constants.append(select(link._replace(weight=weight), weight != 0))
            else:
                links.append(link._replace(source=link.source + self._enter(term).start))
        self.feeds |= {key: (self._enter(term), term.shape) for key, term in block.feeds.items()}
        self.places.append(place)
        self.constants.append([link for link in constants if link.matrix not in _READOUT])
        self.links.append([link for link in links if link.matrix not in _READOUT])
        weights = (
            [link for link in found if link.matrix in _READOUT] for found in (constants, links)
        )
        self.readouts.append(Readouts(block.sizes["outputs"], *weights))

    @cached_property
    def transition_index(self) -> Array:
        """Number the distinct transitions, so that a repeating one is stored once."""
        pieces = [p for block in self.blocks for p in block.pieces if p.matrix in _TRANSITION]
        patterns = [p.pattern.reshape(self.steps, -1) for p in pieces if len(p.pattern) > 1]
        if not patterns or any(
            p.term and len(p.term.shape) == 3 and p.term.shape[0] > 1 for p in pieces
        ):
            return np.arange(self.steps)
        _, first, index = np.unique(
            np.hstack(patterns), axis=0, return_index=True, return_inverse=True
        )
        return np.argsort(np.argsort(first))[index.ravel()]  # the first step must be number 0

    def assemble(self, readouts: Readouts | None = None) -> tuple[dict[str, Array], list[Link]]:
        """The constant part of each matrix, and the links to the entries."""
        count, constants, links = readouts or Readouts(0, [], [])
        constants = [link for group in (*self.constants, constants) for link in group]
        links = [link for group in (*self.links, links) for link in group]
        shapes = {
            name: (self.sizes[rows], self.sizes[columns]) for name, (rows, columns) in AXES.items()
        }
        shapes |= {"w0": (count, 1), "W": (count, len(self.start)), "Wx": (count, len(self.flat))}
        lengths = dict.fromkeys(shapes, 1)
        for link in constants + links:
            if len(link.time) and link.time[0] >= 0:
                lengths[link.matrix] = (
                    self.transition_index.max() + 1 if link.matrix in _TRANSITION else self.steps
                )

        def settle(link: Link) -> Link:
            if link.matrix in _TRANSITION and len(link.time) and link.time[0] >= 0:
                link = select(
                    link, np.isin(link.time, np.unique(self.transition_index, return_index=True)[1])
                )
                link = link._replace(time=self.transition_index[link.time])
            return _on_axis(link, lengths[link.matrix])

        matrices = {name: np.zeros((lengths[name], *shape)) for name, shape in shapes.items()}
        matrices["s"][0, :, 0] = self.flat
        for link in map(settle, constants):
            np.add.at(matrices[link.matrix], link[1:4], link.weight)
        return matrices, [settle(link) for link in links]

    @cached_property
    def assembled(self) -> tuple[dict[str, Array], list[Link]]:
        return self.assemble()

    def pack(self, readouts: Readouts | None = None, plan: Banded | None = None) -> Packed:
        return pack(
            *(self.assemble(readouts) if readouts else self.assembled),
            self.start,
            self.flat,
            self.transition_index,
            self.size,
            plan,
        )

    def matrices(self, entries: Array) -> dict[str, Array]:
        """The system at the given entries, without compiling anything."""
        constants, links = self.assembled
        matrices = {name: matrix.copy() for name, matrix in constants.items()}
        for link in links:
            np.add.at(matrices[link.matrix], link[1:4], link.weight * entries[link.source])
        return matrices

    def entries(self, values: Mapping[str, Any], xp: Any = np) -> Any:
        """The parameter-dependent entries, for values of the free parameters."""
        values = {**self.fixed, **values}
        parts = [
            xp.reshape(term.evaluate(np if term.is_fixed else xp, values), (term.size,))
            for term in self.terms
        ]
        return xp.concatenate(parts) if parts else np.zeros(0)

    def log_prior(self, values: Mapping[str, Any], xp: Any = np) -> Any:
        """What the blocks add to the priors of the parameters."""
        terms = (term for block in self.blocks for term in block.log_priors)
        return sum(term.evaluate(xp, {**self.fixed, **values}) for term in terms)

    def entries_by_draw(self, draws: Mapping[str, Array], count: int) -> Array:
        """A row of entries for each draw; draws lie along the first axis."""
        entries = np.empty((count, self.size))
        for term, where in self.terms.items():
            if term.is_fixed:
                entries[:, where] = np.ravel(term.evaluate(np, self.fixed))
                continue
            if term.function in (same, square):
                entries[:, where] = term.evaluate(np, draws).reshape(count, -1)
                continue
            for i in range(count):
                values = {
                    p.name: draws[p.name][i] if p.name in draws else p.fixed_value
                    for p in term.inputs
                }
                entries[i, where] = np.ravel(term.evaluate(np, values))
        return entries

    def gradient(self, values: Mapping[str, Array], for_entries: Array) -> dict[str, Array]:
        """The gradient for each free parameter, given that for the entries."""
        values = {**self.fixed, **values}
        slopes = {parameter.name: np.zeros(parameter.shape) for parameter in self.free}
        for term, where in self.terms.items():
            outer = for_entries[where]
            for name in {parameter.name for parameter in term.inputs} & set(slopes):
                value = values[name]
                if term.function in (same, square):
                    slopes[name] += outer.reshape(value.shape) * (
                        1 if term.function is same else 2 * value
                    )
                    continue
                for element in np.ndindex(value.shape):
                    stepped = np.array(value, complex)
                    stepped[element] += 1j * COMPLEX_STEP
                    change = np.ravel(term.evaluate(np, values | {name: stepped})).imag
                    slopes[name][element] += change @ outer / COMPLEX_STEP
        return slopes
