"""Parameters and inputs that were changed after the model was fitted.

The states are inferred from the data under the fitted values, or a diffuse level would absorb the
change. The changed values act on top: in what results report, and in every step after the data.
So each changed parameter gets a twin for its current value, and the terms that use it are doubled.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError, listing, warn
from bayes_ss.system.blocks import (
    OBSERVATION,
    READOUT,
    START,
    TRANSITION,
    Block,
    Contribution,
)
from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.stack import EVERY_STEP, expand
from bayes_ss.system.terms import Term

_MEAN = (*OBSERVATION, "b", "c", "a1")


def current_name(name: str) -> str:
    """That of the twin which holds a parameter's current value."""
    return f"{name}/current"


def _parameters_in(blocks: Sequence[Block], matrices: Collection[str]) -> set[str]:
    pieces = [piece for block in blocks for piece in block.pieces if piece.matrix in matrices]
    return {parameter.name for piece in pieces if piece.term for parameter in piece.term.inputs}


def _fed_parameters(blocks: Sequence[Block]) -> set[str]:
    """Those that a family's own kernels take, with one value for all steps."""
    terms = [term for block in blocks for term in block.feeds.values()]
    return {parameter.name for term in terms for parameter in term.inputs}


def parameters_of_the_mean(blocks: Sequence[Block]) -> set[str]:
    """Those whose change the states would absorb, if they were inferred again."""
    return _parameters_in(blocks, _MEAN)


def check_changes(blocks: Sequence[Block], changed: Collection[str]) -> None:
    """Refuse what cannot act on top of the fitted states, and warn of what has no effect."""
    fed = _fed_parameters(blocks)
    if refused := [name for name in changed if name in fed]:
        raise ModelError(
            f"{listing(refused)} has changed since the model was sampled, but in this family of "
            "models it cannot differ between the data and a scenario. Sample the changed model."
        )
    warn_of_idle(blocks, changed)


def warn_of_idle(blocks: Sequence[Block], changed: Collection[str]) -> None:
    """Name the changed parameters that act only before the first step."""
    acting = _fed_parameters(blocks) | _parameters_in(blocks, (*OBSERVATION, *TRANSITION, "H", "b"))
    if idle := [name for name in changed if name not in acting]:
        warn(
            f"{listing(idle)} has changed since the model was sampled. It is only a prior for "
            "states or coefficients, which stay as they were fitted, so the change has no effect."
        )


def _with_twins(piece: Contribution, twins: Mapping[str, ModelParameter]) -> Contribution:
    """The piece itself, unless it depends on a changed parameter."""
    term = piece.term
    if term is None or not any(parameter.name in twins for parameter in term.inputs):
        return piece
    inputs = [twins.get(parameter.name, parameter) for parameter in term.inputs]
    return piece._replace(term=replace(term, inputs=inputs))


def _only_at(piece: Contribution, chosen: Array) -> Contribution:
    """The piece at the chosen steps, and nothing at the others."""
    times = piece.times
    if times is None:
        times = np.zeros(len(chosen), int) if piece.is_constant else np.arange(len(chosen))
    return piece._replace(times=np.where(chosen, times, -1))


class _DenseSum:
    """Some pieces of one matrix, added up for given values of the parameters."""

    def __init__(self, pieces: Sequence[Contribution], shape: tuple[int, int, int]) -> None:
        self._shape = shape
        self._parts = [(piece.term, expand(piece)) for piece in pieces]
        self.inputs = {p.name: p for piece in pieces if piece.term for p in piece.term.inputs}

    def at(self, values: Mapping[str, Array]) -> Array:
        always = np.zeros(self._shape[1:])
        by_step = np.zeros(self._shape)
        for term, link in self._parts:
            weight = link.weight
            if term is not None:
                weight = weight * np.ravel(term.evaluate(np, values))[link.source]
            if (link.time == EVERY_STEP).all():
                np.add.at(always, (link.row, link.column), weight)
            else:
                np.add.at(by_step, (link.time, link.row, link.column), weight)
        return by_step + always


def _effect_of_coefficients(
    block: Block, twins: Mapping[str, ModelParameter]
) -> list[Contribution]:
    """What changed coefficients add to the signal, as a piece of ``d``. The filter has the old."""
    old = [piece for piece in block.pieces if piece.matrix == "b"]
    new = [_with_twins(piece, twins) for piece in old]
    if all(before is after for before, after in zip(old, new, strict=True)):
        return []
    steps = len(block.context.index)
    series = block.sizes["series"]
    count = block.sizes["coefficients"]
    columns = [_with_twins(piece, twins) for piece in block.pieces if piece.matrix == "X"]
    regressors = _DenseSum(columns, (steps, series, count))
    fitted = _DenseSum(old, (1, count, 1))
    current = _DenseSum(new, (1, count, 1))
    inputs = regressors.inputs | fitted.inputs | current.inputs

    def effect(xp: Any, *arguments: Array) -> Array:
        values = dict(zip(inputs, arguments, strict=True))
        return regressors.at(values) @ (current.at(values) - fitted.at(values))

    term = Term(effect, list(inputs.values()), (steps, series, 1))
    return [Contribution("d", np.ones((1, 1, 1)), term, np.arange(series), np.zeros(1, int))]


def apply_scenario(block: Block) -> None:
    """Double the terms of a block that depend on the sample's changed parameters."""
    context = block.context
    borrowed = [own for shock in block.correlated.values() for own in shock.loadings.inputs]
    twins = {
        parameter.name: replace(parameter, name=current_name(parameter.name), is_twin=True)
        for parameter in block.parameters + borrowed
        if parameter.name in context.sample.changed
    }
    if not twins:
        return
    block.parameters += [twins[own.name] for own in block.parameters if own.name in twins]
    is_later = np.arange(len(context.index)) >= context.steps
    leads_to_later = np.append(is_later[1:], is_later[-1])
    effects = _effect_of_coefficients(block, twins)
    pieces = [_only_at(effect, is_later) for effect in effects]
    shown = list(effects)
    for fitted in block.pieces:
        current = _with_twins(fitted, twins)
        if fitted.matrix in OBSERVATION:
            shown.append(current)
        if fitted.matrix in READOUT:
            pieces.append(current)
        elif current is fitted or fitted.matrix in START or not is_later.any():
            pieces.append(fitted)
        else:
            later = leads_to_later if fitted.matrix in TRANSITION else is_later
            pieces += [_only_at(fitted, ~later), _only_at(current, later)]
    block.pieces = pieces
    block.shown = shown
