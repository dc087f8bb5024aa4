"""Observations that are weighted sums of finer steps, by Harvey's (1989, section 6.3) cumulator.

The components describe a series at every step: ``f_t = d_t + Z_t a_t + X_t beta + e_t``. What is
observed at the end of a period is ``sum(w_s f_s)``. One state cumulates ``w_s (Z_s a_s + e_s)`` and
starts afresh with each period, so a year of days needs no more states than a quarter of months.
Growth rates need a second, for what a period carries into the next. ``d`` and ``X`` are known, and
are summed directly. The errors become states, since they outlive their own step.

The result is an ordinary system, so every filter, smoother and sampler takes it as it is.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.data.periods import StepWeights
from bayes_ss.data.sample import Sample
from bayes_ss.kalman.packed import Link
from bayes_ss.kalman.system import KNOWN, STATIONARY
from bayes_ss.system.blocks import OBSERVATION, Block
from bayes_ss.system.context import Context
from bayes_ss.system.stack import EVERY_STEP, Stack, at_each_step, expand, select


class _Cumulator(NamedTuple):
    weights: StepWeights
    total: int | None  # its state, unless only the last step counts
    carry: int | None


class CumulatorBlock(Block):
    """The cumulators of some series. It reports each at every step, as the components describe it.

    With ``is_hidden`` the sums only inform the states, and results show the steps as the series.
    """

    def __init__(
        self, context: Context, weights: Sequence[StepWeights], is_hidden: bool = False
    ) -> None:
        self.is_hidden = is_hidden
        self.cumulators = []
        count = 0
        for own in weights:
            has_total = bool((own.first < own.end).any())
            has_carry = bool(own.carried.any())
            total = count if has_total else None
            self.cumulators.append(_Cumulator(own, total, count + 1 if has_carry else None))
            count += has_total + has_carry
        super().__init__(context, count)
        self.starts("known")
        for i, (own, total, carry) in enumerate(self.cumulators):
            closes = own.closes[:, None, None]
            if total is not None:
                self.add("Z", 1 if closes[own.is_end].all() else closes, at=(i, total))
                self.add("T", ~closes, at=(total, total))
            if carry is not None:
                self.add("T", closes, at=(total, carry))
                self.add("T", ~closes, at=(carry, carry))
        if not is_hidden:
            self.report(context.name)


def _cumulated_rows(blocks: Sequence[Block]) -> list[int]:
    cumulating = (block for block in blocks if isinstance(block, CumulatorBlock))
    return [row for block in cumulating for row in block.context.rows]


def add_error_states(blocks: Sequence[Block]) -> None:
    """Give a state to the error of each aggregated series, and to those correlated with it."""
    rows = _cumulated_rows(blocks)
    for block in blocks if rows else ():
        pieces = [piece for piece in block.pieces if piece.matrix == "H"]
        is_moved = np.isin(block.context.rows, rows)
        if not (pieces and is_moved.any()):
            continue
        is_moved |= any((link.row != link.column).any() for link in map(expand, pieces))
        count = int(is_moved.sum())
        states = block.sizes["states"] + np.arange(count)
        block.error_states = dict(zip(block.context.rows[is_moved], states, strict=True))
        start = STATIONARY if all(piece.is_constant for piece in pieces) else KNOWN
        block.start = np.append(block.start, np.full(count, start))
        block.state_names += [block.context.name] * count
        block.sizes["states"] += count
        if block.constant:
            by_states, by_coefficients = block.constant
            block.constant = np.pad(by_states, ((0, count), (0, 0))), by_coefficients


def _weighted(link: Link, weights: Array) -> Link:
    """With a factor for each step, and only where that is not zero."""
    if (weights == weights[0]).all():
        return link._replace(weight=link.weight * weights[0])
    link = at_each_step(link, len(weights))
    return select(link._replace(weight=link.weight * weights[link.time]), weights[link.time] != 0)


def _summed_at(link: Link, weights: Array, ends: Array) -> Link:
    link = at_each_step(_weighted(link, weights), len(ends))
    is_needed = (ends[link.time] < len(ends)) & (link.weight != 0)
    return select(link._replace(time=ends[link.time]), is_needed)


def _into_state(link: Link, weights: Array, state: int) -> Link:
    return _weighted(link._replace(matrix="T", row=np.full(len(link.row), state)), weights)


def _aggregated(link: Link, cumulator: _Cumulator) -> list[Link]:
    """From a link of one series' fine value."""
    weights, total, carry = cumulator
    if link.matrix != "Z":
        return [
            _summed_at(link, weights.now, weights.end),
            _summed_at(link, weights.carried, weights.next_end),
        ]
    is_end = weights.is_end
    last_weights = np.unique(weights.now[is_end])
    is_constant = len(last_weights) == 1  # the other steps are never observed
    links = [_weighted(link, last_weights if is_constant else weights.now * is_end)]
    if total is not None:
        links.append(_into_state(link, np.where(is_end, weights.carried, weights.now), total))
    if carry is not None:
        links.append(_into_state(link, weights.carried * ~is_end, carry))
    return links


class AggregatedStack(Stack):
    """Its constants and links are those of the sums. ``shown`` keeps to single steps."""

    def __init__(self, blocks: Sequence[Block], steps: int, series: int) -> None:
        super().__init__(blocks, steps, series)
        self._cumulators: dict[int, _Cumulator] = {}  # by series
        self.cumulated = _cumulated_rows(blocks)
        self._transitions_vary = False
        for block, place in zip(blocks, self.places, strict=True):
            if isinstance(block, CumulatorBlock):
                self._note_cumulators(block, place["states"])
        self.error_loadings = [self._error_loadings(number) for number in range(len(blocks))]
        for number, block in enumerate(blocks):
            if isinstance(block, CumulatorBlock):
                self._shown[number] = [], []
                continue
            self._shown[number] = self.shown(number)
            constants = self._with_errors_moved(self.constants[number], number)
            links = self._with_errors_moved(self.links[number], number)
            self.constants[number] = self._summed([*constants, self.error_loadings[number]])
            self.links[number] = self._summed(links)

    def _note_cumulators(self, block: CumulatorBlock, states: Array) -> None:
        for row, (weights, *own) in zip(block.context.rows, block.cumulators, strict=True):
            total, carry = (None if state is None else int(states[state]) for state in own)
            self._cumulators[row] = _Cumulator(weights, total, carry)
            if block.is_hidden:
                self.hidden_sums.append(row)

    def _error_loadings(self, number: int) -> Link:
        error_states = self.blocks[number].error_states
        rows = np.array(list(error_states), int)
        states = self.places[number]["states"][list(error_states.values())]
        return Link("Z", np.full(len(rows), EVERY_STEP), rows, states, 0 * rows, np.ones(len(rows)))

    def _with_errors_moved(self, links: Sequence[Link], number: int) -> list[Link]:
        """From ``H`` to ``Q``, which gives each step the error of the next."""
        loadings = self.error_loadings[number]
        state_of = np.full(self.sizes["series"], -1)
        state_of[loadings.row] = loadings.column
        is_start_given = any(piece.matrix == "a1" for piece in self.blocks[number].pieces)
        found = [link for link in links if link.matrix != "H"]
        for link in (link for link in links if link.matrix == "H"):
            is_moved = state_of[link.row] >= 0
            found.append(select(link, ~is_moved))
            link = select(link, is_moved)
            link = link._replace(matrix="Q", row=state_of[link.row], column=state_of[link.column])
            if not is_start_given or self.blocks[number].error_name is None:
                first = select(link, (link.time <= 0) & (self.start[link.row] == KNOWN))
                found.append(first._replace(matrix="P1", time=np.full(len(first.row), EVERY_STEP)))
            if (link.time != EVERY_STEP).any():
                self._transitions_vary = True
                link = select(link._replace(time=link.time - 1), link.time > 0)
            found.append(link)
        return found

    def _summed(self, links: Sequence[Link], fine: Sequence[int] = ()) -> list[Link]:
        """With the series aggregated, but for those in ``fine``."""
        rows = [row for row in self._cumulators if row not in fine]
        found = [link for link in links if link.matrix not in OBSERVATION]
        for link in (link for link in links if link.matrix in OBSERVATION):
            is_summed = np.isin(link.row, rows)
            found.append(select(link, ~is_summed))
            for row in np.unique(link.row[is_summed]):
                found += _aggregated(select(link, link.row == row), self._cumulators[row])
            if link.matrix == "Z" and (link.time[is_summed] != EVERY_STEP).any():
                self._transitions_vary = True
        return [link for link in found if len(link.row)]

    def observed(self, block: int) -> tuple[list[Link], list[Link]]:
        own = self.blocks[block]
        if isinstance(own, CumulatorBlock):
            return [] if own.is_hidden else self.constants[block], []
        constants, links = self.shown(block)
        constants = [*constants, self.error_loadings[block]]
        return self._summed(constants, self.hidden_sums), self._summed(links, self.hidden_sums)

    @cached_property
    def transition_index(self) -> Array:
        if self._transitions_vary:
            return np.arange(self.steps)
        columns = [super().transition_index]
        for weights, _, _ in self._cumulators.values():
            columns += [weights.now, weights.carried, weights.is_end]
        _, first, index = np.unique(
            np.column_stack(columns), axis=0, return_index=True, return_inverse=True
        )
        return np.argsort(np.argsort(first))[index.ravel()]  # the first step must be number 0


def without_values(sample: Sample, is_unknown: Array) -> Array:
    """As (steps, series): the steps that lack a regressor, and those that end no period."""
    lacking = np.repeat(is_unknown[:, None], len(sample.series), axis=1)
    for row, weights in sample.weights.items():
        lacking[:, row] = weights.without_value(is_unknown)
    return lacking


def at_period_ends_only(sample: Sample, simulated: Array) -> Array:
    """The kernels simulate a number at every step, even where an aggregate has none."""
    return np.where(without_values(sample, np.zeros(len(simulated), bool)), np.nan, simulated)


def stacked(blocks: Sequence[Block], steps: int, series: int) -> Stack:
    kind = AggregatedStack if _cumulated_rows(blocks) else Stack
    return kind(blocks, steps, series)
