"""The likelihoods of many series of unequal length, as one Op.

Their data and packed systems lie end to end, so no series is padded to the length of another.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.bayes.ops import CompiledOp, LogDensityOp
from bayes_ss.compiled.jit import integer, kernel
from bayes_ss.kalman.likelihood import ENTRIES_ONLY, GRADIENT, LOG_LIKELIHOOD, call_likelihood
from bayes_ss.kalman.packed import Packed


def end_to_end(series: Iterable[tuple[Array, Packed]]) -> list[Array]:
    """The Op's inputs after the entries, from each series' data and system."""
    parts = [(y, *packed) for y, packed in series]
    lengths = [[len(array) for array in part] for part in parts]
    ends = np.cumsum([[0, 0, 0], *lengths], axis=0, dtype=np.int64)
    return [*map(np.concatenate, zip(*parts, strict=True)), ends]


@kernel
def _each_likelihood(
    entries: Array, y: Array, reals: Array, integers: Array, ends: Array
) -> tuple[Array, Array]:
    count, size = entries.shape
    values = np.empty(count)
    gradient = np.empty((count, size))
    for series in range(count):
        start, stop = ends[series], ends[series + 1]
        out = call_likelihood(
            entries[series],
            y[start[0] : stop[0]],
            reals[start[1] : stop[1]],
            integers[start[2] : stop[2]],
            integer(GRADIENT | ENTRIES_ONLY),
        )
        values[series] = out[0]
        for j in range(size):
            gradient[series, j] = out[2 + j]
    return values, gradient


class BatchedLogLikelihood(CompiledOp, LogDensityOp):
    """From a row of entries for each series, each one's log-likelihood and gradient."""

    gufunc_signature = "(g,e),(n,p),(r),(i),(h,k)->(g),(g,e)"
    input_dtypes = {3: "int64", 4: "int64"}
    why_no_gradient = "The data are constant."

    def compute(
        self, entries: Array, y: Array, reals: Array, integers: Array, ends: Array
    ) -> tuple[Array, Array]:
        LOG_LIKELIHOOD.link()
        return _each_likelihood(entries, y, reals, integers, ends)

    def for_numba(self) -> Callable[..., Any]:
        LOG_LIKELIHOOD.link()

        def batched(entries: Array, y: Array, reals: Array, integers: Array, ends: Array) -> Any:
            return _each_likelihood(
                entries.copy(),
                np.ascontiguousarray(y),
                np.ascontiguousarray(reals),
                np.ascontiguousarray(integers),
                np.ascontiguousarray(ends),
            )

        return batched
