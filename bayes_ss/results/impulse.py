"""Impulse responses: how the series move after one shock to the states."""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.data.reach import require_few_steps, require_memory
from bayes_ss.errors import ModelError
from bayes_ss.system.blocks import Block
from bayes_ss.system.problem import Problem


def _root(covariance: Array) -> Array:
    """The Cholesky factor, with a zero column for each state that brings no noise of its own."""
    rest = covariance.copy()
    root = np.zeros_like(covariance)
    for j in range(len(rest)):
        negligible = 1e-10 * covariance[j, j]
        if negligible > 0 and rest[j, j] > negligible:
            root[j:, j] = rest[j:, j] / np.sqrt(rest[j, j])
            rest -= np.outer(root[:, j], root[:, j])
    return root


def _is_constant(block: Block) -> bool:
    pieces = [piece for piece in block.pieces if piece.matrix in ("Z", "T", "Q")]
    return all(piece.is_constant for piece in pieces)


def responses(
    problem: Problem, entries: Array, steps: int, orthogonalized: bool
) -> dict[str, Array]:
    """For each shock, an array of (row of entries, steps + 1, series)."""
    if problem.sample.aggregations:
        raise ModelError(
            "An Aggregate has no value at most steps. For the responses of the steps, fix the "
            "other components at these params, and fit them to the Aggregate's component."
        )
    stack = problem.stack
    root = _root(stack.matrices(stack.entries(problem.arbitrary_values()))["Q"][0])
    shocks = {}
    for block, place in zip(problem.blocks, stack.places, strict=True):
        name = block.context.name
        for j, state in enumerate(place["states"]):
            if _is_constant(block) and root[state, state] > 0:
                shocks[int(state)] = block.shock_names.get(j, f"{name}_{j}" if j else name)
    if not shocks or any(block.lags for block in problem.blocks):
        raise ModelError(
            "Impulse responses need a component with noise whose matrices do not change over "
            "time, and no lags of y, as in TimeVaryingAR."
        )
    require_few_steps(steps, "steps")
    require_memory(steps, len(entries) * len(problem.sample.series) * len(shocks), "A response")
    chosen = list(shocks)
    out = np.zeros((len(entries), steps + 1, len(problem.sample.series), len(shocks)))
    for row, values in enumerate(entries):
        matrices = stack.matrices(values)
        state = _root(matrices["Q"][0])[:, chosen]
        if not orthogonalized:  # one unit in this shock's state, and none in the others'
            silent = np.flatnonzero(state[chosen].diagonal() == 0)
            state[np.array(chosen)[silent], silent] = 1
            state = state @ np.linalg.inv(state[chosen])
        for step in range(steps + 1):
            out[row, step] = matrices["Z"][0] @ state
            state = matrices["T"][0] @ state
    return {name: out[..., j] for j, name in enumerate(shocks.values())}
