"""The matrices of a ``LinearGaussian`` that are functions of the past observations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.components.matrices import PAST, STEP, Matrix
from bayes_ss.data.timeline import dates
from bayes_ss.errors import DataError
from bayes_ss.system.blocks import TRANSITION, Block
from bayes_ss.system.context import Context
from bayes_ss.system.lags import DrawnPaths, lags_of
from bayes_ss.system.terms import itself


@dataclass(frozen=True, eq=False)
class Past:
    """The latest observations before each step."""

    values: Array  # (steps, lags, series); where some are lacking, a stand-in
    is_lacking: Array

    @classmethod
    def of(cls, context: Context, order: int) -> "Past":
        lags = lags_of(context.sample.transformed[:, context.rows], order)
        is_lacking = np.isnan(lags).any(axis=(1, 2))
        lags[is_lacking] = np.nan_to_num(lags[is_lacking.argmin()])
        return cls(lags, is_lacking)

    @property
    def onward(self) -> Array:
        """For the move out of each step, which has seen that step's observation."""
        return np.concatenate([self.values[1:], self.values[-1:]])

    def held_until_known(self, matrix: Matrix, still: Array) -> Matrix:
        """The states stand still until the first step that has all its lags."""
        is_early = (np.arange(len(self.values)) < self.is_lacking.argmin())[:, None, None]
        return Matrix(
            lambda xp, values: matrix.function(xp, values) * ~is_early + still * is_early,
            matrix.inputs,
        )


def require_no_gaps(context: Context, steps: int) -> None:
    """Among the first ``steps``, once the series have begun."""
    seen = context.observed.all(axis=1)[:steps]
    if (gaps := np.maximum.accumulate(seen) & ~seen).any():
        raise DataError(
            f"The states of '{context.name}' move by the past of y, which is missing at "
            f"{dates(context.index[:steps][gaps])}. Fill these in, or let only the observation "
            "matrices take past."
        )


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _noise(covariances: Array, count: int, rng: np.random.Generator) -> Array:
    """The covariances may be singular, and may mix units."""
    covariances = np.nan_to_num(covariances)  # of a path that has exploded
    sizes = np.sqrt(np.abs(covariances.diagonal(0, 1, 2)))
    divisors = np.where(sizes > 0, sizes, 1)
    strengths, directions = np.linalg.eigh(covariances / divisors[:, None] / divisors[..., None])
    normals = rng.standard_normal((count, sizes.shape[1]))
    return sizes * _times(directions, np.sqrt(np.maximum(strengths, 0)) * normals)


class MatrixFeedback:
    """Simulates the block by calling the user's functions on each path's own past."""

    def __init__(
        self, block: Block, order: int, matrices: Mapping[str, Matrix], moves_states: bool
    ) -> None:
        self.order = order
        self._block = block
        self._matrices = matrices
        self._moves_states = moves_states
        for matrix in matrices.values():
            for parameter in matrix.inputs:
                block.feed(parameter.name, itself(parameter))

    def _at(
        self, letters: Sequence[str], paths: DrawnPaths, step: int, past: Array
    ) -> dict[str, Array]:
        """Those of the matrices that the block has, with one for each path."""
        shares = list(zip(paths.fed, np.split(past, len(paths.fed)), strict=True))
        found = {}
        for letter in self._matrices.keys() & letters:
            matrix = self._matrices[letter]
            parts = []
            for fed, own in shares:
                value = matrix.function(np, {**fed, PAST: own, STEP: step})
                parts.append(np.broadcast_to(value, (len(own), *matrix.shape)))
            found[letter] = np.concatenate(parts).astype(float)
        return found

    def redo(self, paths: DrawnPaths, step: int, past: Array) -> Array:
        block = self._block
        column = step - paths.first
        count = len(past)
        by_state = [paths.components[name][..., 0] for name in block.state_names]
        if self._moves_states and column > 0:
            move = self._at(TRANSITION, paths, step - 1, past)
            before = np.column_stack([own[:, column - 1] for own in by_state])
            moved = _times(move["T"], before) + _noise(move["Q"], count, paths.rng)
            moved += move["c"][..., 0] if "c" in move else 0
            for own, values in zip(by_state, moved.T, strict=True):
                own[:, column] = values

        now = self._at(("d", "Z", "H"), paths, step, past)
        effect = _times(now["Z"], np.column_stack([own[:, column] for own in by_state]))
        redone = {block.context.name: effect + (now["d"][..., 0] if "d" in now else 0)}
        if block.error_name:
            redone[block.error_name] = _noise(now["H"], count, paths.rng)
        change = np.zeros(effect.shape)
        for name, values in redone.items():
            change += values - paths.components[name][:, column]
            paths.components[name][:, column] = values
        return change


def with_feedback(
    block: Block, matrices: Mapping[str, Matrix], past: Past, moves_states: bool
) -> dict[str, Matrix]:
    """Tell the block how to simulate itself, and give the matrices that the filter is to use."""
    context = block.context
    block.unknown = past.is_lacking
    block.lags = MatrixFeedback(block, past.values.shape[1], matrices, moves_states)
    if not moves_states:
        return dict(matrices)
    last_seen = np.flatnonzero(context.observed.any(axis=1)).max(initial=0)
    require_no_gaps(context, int(last_seen))
    still = {"T": np.eye(block.sizes["states"]), "Q": np.zeros(()), "c": np.zeros(())}
    return {
        letter: past.held_until_known(matrix, still[letter]) if letter in still else matrix
        for letter, matrix in matrices.items()
    }
