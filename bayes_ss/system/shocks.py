"""The disturbances of a block, one by one, so that those of several can be correlated."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.system.terms import Term, covariance, square
from bayes_ss.system.values import ValueKind

if TYPE_CHECKING:  # whose context holds the shocks of other blocks
    from bayes_ss.system.blocks import Block


class Shock(NamedTuple):
    """A standard normal number at each step, which moves some states of one block."""

    component: str
    states: Array  # among that block's
    loadings: Term  # on those states; its first input is the sigma
    element: int  # of that sigma, flattened
    is_correlated: bool = False  # with others of its own block

    @property
    def is_silent(self) -> bool:
        sigma = self.loadings.inputs[0]
        return sigma.kind is ValueKind.FIXED and np.ravel(sigma.fixed_value)[self.element] == 0


def _one_sigma(element: int, xp: Any, sigma: Any) -> Any:
    return xp.reshape(sigma, (-1,))[element : element + 1]


def shocks_of(block: "Block") -> dict[str, Shock]:
    """By name: those that the block declares, and those that are plain sigmas in ``Q``.

    A cycle has a pair of disturbances, of which this is the one on the state that is seen. A sum of
    waves has no such one, and noise that varies over time has no constant correlation.
    """
    name = block.context.name
    found = dict(block.shocks)
    for piece in block.pieces:
        term = piece.term
        if piece.matrix != "Q" or term is None or term.function not in (square, covariance):
            continue
        if not any(np.array_equal(piece.pattern, np.eye(size)[None]) for size in (1, 2)):
            continue
        if not piece.is_constant:
            continue
        sigma = term.inputs[0]
        for element, state in enumerate(piece.rows[: sigma.size]):
            label = block.shock_names.get(state, f"{name}_{state}" if state else name)
            loading = Term(partial(_one_sigma, element), [sigma], (1,))
            is_correlated = term.function is covariance
            found[label] = Shock(name, np.array([state]), loading, element, is_correlated)
    return {key: own for key, own in found.items() if own.loadings.inputs[0] not in block.varying}
