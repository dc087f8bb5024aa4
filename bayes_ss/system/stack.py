"""Blocks stacked into one packed system, and the map from parameters to its entries.

The *entries* are the values of all the terms that depend on free parameters, end to end. Each
system matrix is a constant plus *links*, which add a multiple of one entry to one element. So the
filter's gradient is for a short vector, however large the matrices are.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.kalman.banded import Banded
from bayes_ss.kalman.packed import Link, Packed, pack
from bayes_ss.system.blocks import AXES, READOUT, TRANSITION, Block, Contribution, require_room
from bayes_ss.system.terms import Term, same, square
from bayes_ss.system.values import ValueKind

# A complex step gives a derivative with no subtraction, so it can be far below rounding error.
COMPLEX_STEP = 1e-100
EVERY_STEP = -1  # the time of a link that does not vary
_FRACTIONS = np.random.default_rng(0).random(2048)


class Readouts(NamedTuple):
    """Linear functions of the system: ``w0 + W a + Wx beta``."""

    size: int
    constants: list[Link]  # with no source
    links: list[Link]


def expand(piece: Contribution) -> Link:
    """One entry per non-zero product of pattern and term, numbered within the term."""
    link = _product(piece)
    return link if piece.times is None else _at_steps(link, piece.times)


def _at_steps(link: Link, times: Array) -> Link:
    """For each step, the elements that the link has at that step's entry in ``times``."""
    own = np.maximum(link.time, 0)
    order = np.argsort(own, kind="stable")
    first = np.searchsorted(own[order], times, "left")
    counts = np.searchsorted(own[order], times, "right") - first
    steps = np.repeat(np.arange(len(times)), counts)
    within = np.arange(len(steps)) - (np.cumsum(counts) - counts)[steps]
    return select(link, order[first[steps] + within])._replace(time=steps)


def _product(piece: Contribution) -> Link:
    pattern = piece.pattern
    term = piece.term
    if len(pattern) == 1 and (term is None or term.size == 1):  # most pieces
        _, row, column = np.nonzero(pattern)
        time = np.full(len(row), EVERY_STEP)
        source = np.zeros(len(row), int)
        weight = pattern[0, row, column]
        return Link(piece.matrix, time, piece.rows[row], piece.columns[column], source, weight)

    layout = term.layout if term else (1, 1, 1)
    source = np.arange(term.size if term else 1)
    if term and term.diagonal:
        term_time = np.zeros_like(source)
        term_row = source
        term_column = source
    else:
        term_time, term_row, term_column = np.unravel_index(source, layout)
    term_steps, term_rows, term_columns = layout
    nonzero = np.nonzero(pattern)
    pattern_time, pattern_row, pattern_column = (positions[:, None] for positions in nonzero)
    row = (pattern_row * term_rows + term_row).ravel()
    column = (pattern_column * term_columns + term_column).ravel()
    if len(pattern) == term_steps == 1:
        time = np.full(len(row), EVERY_STEP)
    else:
        time = (pattern_time + term_time).ravel()
    return Link(
        piece.matrix,
        time,
        piece.rows[row],
        piece.columns[column],
        np.tile(source, len(pattern_time)),
        np.repeat(pattern[nonzero], len(source)),
    )


def _varies_in_time(link: Link) -> bool:
    return len(link.time) > 0 and link.time[0] != EVERY_STEP


def _elements(link: Link) -> tuple[Array, Array, Array]:
    return link.time, link.row, link.column


def _on_axis(link: Link, length: int) -> Link:
    """Repeat entries that hold at every step along a time axis."""
    if len(link.time) == 0 or _varies_in_time(link):
        return link
    if length == 1:
        return link._replace(time=np.zeros_like(link.time))
    times = np.repeat(np.arange(length), len(link.time))
    repeated = (np.tile(own, length) for own in (link.row, link.column, link.source, link.weight))
    return Link(link.matrix, times, *repeated)


def arbitrary_fractions(count: int) -> Array:
    """Numbers between 0 and 1 with no relation between them, and always the same ones."""
    if count <= len(_FRACTIONS):  # making a generator takes longer than most of their uses
        return _FRACTIONS[:count].copy()
    return np.random.default_rng(0).random(count)


def select(link: Link, keep: Array) -> Link:
    """The chosen elements of a link."""
    matrix, time, row, column, source, weight = link
    return Link(matrix, time[keep], row[keep], column[keep], source[keep], weight[keep])


def at_each_step(link: Link, steps: int) -> Link:
    """With a copy for each step of the elements that do not vary."""
    constant = np.flatnonzero(link.time == EVERY_STEP)
    own = np.flatnonzero(link.time != EVERY_STEP)
    times = np.append(link.time[own], np.repeat(np.arange(steps), len(constant)))
    return select(link, np.append(own, np.tile(constant, steps)))._replace(time=times)


class Stack:
    """All the blocks of a model, with their states and coefficients numbered in turn."""

    def __init__(self, blocks: Sequence[Block], steps: int, series: int) -> None:
        self.blocks = blocks
        self.steps = steps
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
        self.cumulated: list[int] = []  # the series whose values are sums over steps
        self.hidden_sums: list[int] = []  # those of them that results show as single steps
        self.error_loadings: list[Link] = []  # in Z, of the errors that are states
        self._shown: dict[int, tuple[list[Link], list[Link]]] = {}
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

    def shown(self, block: int) -> tuple[list[Link], list[Link]]:
        """The constants and links of a block, as results report its effect."""
        return self._shown.get(block, (self.constants[block], self.links[block]))

    def observed(self, block: int) -> tuple[list[Link], list[Link]]:
        """As ``shown``, for its share of the observations. They differ if those are aggregates."""
        return self.shown(block)

    def _linked(
        self, pieces: Sequence[Contribution], place: Mapping[str | None, Array]
    ) -> tuple[list[Link], list[Link]]:
        constants = []
        links = []
        for piece in pieces:
            link = expand(piece)
            term = piece.term
            rows, columns = AXES[piece.matrix]
            link = link._replace(row=place[rows][link.row], column=place[columns][link.column])
            if term is None:
                constants.append(link)
            elif term.is_fixed:
                weight = link.weight * np.ravel(term.evaluate(np, self.fixed))[link.source]
                constants.append(select(link._replace(weight=weight), weight != 0))
            else:
                links.append(link._replace(source=link.source + self._enter(term).start))
        return constants, links

    def _correlated_states(self, block: Block) -> list[Array]:
        """Of earlier blocks, for each shock that this one correlates."""
        names = [other.context.name for other in self.blocks]
        shocks = block.correlated.values()
        return [self.places[names.index(own.component)]["states"][own.states] for own in shocks]

    def _place(self, block: Block, states: int, coefficients: int) -> None:
        place: dict[str | None, Array] = {
            "series": block.context.rows,
            "states": states + np.arange(block.sizes["states"]),
            "coefficients": coefficients + np.arange(block.sizes["coefficients"]),
            "outputs": np.arange(block.sizes["outputs"]),
            None: np.zeros(1, int),
        }
        states_reached = np.concatenate([place["states"], *self._correlated_states(block)])
        constants, links = self._linked(block.pieces, place | {"states": states_reached})
        if block.shown is not None:
            self._shown[len(self.places)] = self._linked(block.shown, place)
        self.feeds |= {key: (self._enter(term), term.shape) for key, term in block.feeds.items()}
        self.places.append(place)
        self.constants.append([link for link in constants if link.matrix not in READOUT])
        self.links.append([link for link in links if link.matrix not in READOUT])
        self.readouts.append(
            Readouts(
                block.sizes["outputs"],
                [link for link in constants if link.matrix in READOUT],
                [link for link in links if link.matrix in READOUT],
            )
        )

    @cached_property
    def transition_index(self) -> Array:
        """Number the distinct transitions, so that a repeating one is stored once."""
        pieces = [p for block in self.blocks for p in block.pieces if p.matrix in TRANSITION]
        patterns = [p.pattern.reshape(self.steps, -1) for p in pieces if len(p.pattern) > 1]
        patterns += [p.times[:, None] for p in pieces if p.times is not None]
        has_varying_term = any(p.term and p.term.layout[0] > 1 for p in pieces)
        if has_varying_term or not patterns:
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
            if _varies_in_time(link) and link.matrix in TRANSITION:
                lengths[link.matrix] = self.transition_index.max() + 1
            elif _varies_in_time(link):
                lengths[link.matrix] = self.steps

        def settle(link: Link) -> Link:
            if link.matrix in TRANSITION and _varies_in_time(link):
                _, first_steps = np.unique(self.transition_index, return_index=True)
                link = select(link, np.isin(link.time, first_steps))
                link = link._replace(time=self.transition_index[link.time])
            return _on_axis(link, lengths[link.matrix])

        matrices = {name: np.zeros((lengths[name], *shape)) for name, shape in shapes.items()}
        matrices["s"][0, :, 0] = self.flat
        for link in map(settle, constants):
            np.add.at(matrices[link.matrix], _elements(link), link.weight)
        return matrices, [settle(link) for link in links]

    @cached_property
    def assembled(self) -> tuple[dict[str, Array], list[Link]]:
        return self.assemble()

    def pack(self, readouts: Readouts | None = None, plan: Banded | None = None) -> Packed:
        """The system as the kernels take it."""
        matrices, links = self.assemble(readouts) if readouts else self.assembled
        return pack(matrices, links, self.start, self.flat, self.transition_index, self.size, plan)

    def matrices(self, entries: Array) -> dict[str, Array]:
        """The system at the given entries, without compiling anything."""
        constants, links = self.assembled
        matrices = {name: matrix.copy() for name, matrix in constants.items()}
        for link in links:
            np.add.at(matrices[link.matrix], _elements(link), link.weight * entries[link.source])
        return matrices

    def known_part(self, entries: Array) -> Array:
        """The entries that are ``pm.Data``, with zero in place of the others."""
        known = np.zeros(self.size)
        for term, where in self.terms.items():
            if all(p.input is not None and not p.input.is_random for p in term.inputs):
                known[where] = entries[where]
        return known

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
                    derivative = 1 if term.function is same else 2 * value
                    slopes[name] += outer.reshape(value.shape) * derivative
                    continue
                for element in np.ndindex(value.shape):
                    stepped = np.array(value, complex)
                    stepped[element] += 1j * COMPLEX_STEP
                    change = np.ravel(term.evaluate(np, values | {name: stepped})).imag
                    slopes[name][element] += change @ outer / COMPLEX_STEP
        return slopes
