"""A tape as one PyTensor Op. Written out in a graph, a VAR's map takes minutes to compile.

The tape's arrays are inputs of the Op, so one compiled function serves every tape.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from bayes_ss.aliases import Array
from bayes_ss.bayes.ops import CompiledOp, DifferentiableOp
from bayes_ss.tape.kernels.interpreter import pull_back, run_tape
from bayes_ss.tape.recording import record

_LARGEST_INPUT = 2000  # beyond this the map is vectorised work, which PyTensor does well
_TAPE_DTYPES = {0: "uint32", 2: "uint32"}  # of the code and the outputs


class PullBackTape(CompiledOp):
    """``(code, constants, outputs, inputs, weights)`` to the gradient of the weighted results."""

    gufunc_signature = "(l,t),(c),(o),(i),(o)->(i)"
    input_dtypes = _TAPE_DTYPES

    def compute(
        self, code: Array, constants: Array, outputs: Array, inputs: Array, weights: Array
    ) -> list[Array]:
        return [pull_back(code, constants, outputs, inputs, weights)]

    def for_numba(self) -> Callable[..., Array]:
        def gradient(
            code: Array, constants: Array, outputs: Array, inputs: Array, weights: Array
        ) -> Array:
            return pull_back(
                code.copy(), constants.copy(), outputs.copy(), inputs.copy(), weights.copy()
            )

        return gradient


class RunTape(CompiledOp, DifferentiableOp):
    """``(code, constants, outputs, inputs)`` to the tape's results."""

    gufunc_signature = "(l,t),(c),(o),(i)->(o)"
    input_dtypes = _TAPE_DTYPES
    differentiable = (3,)
    gradient_op = PullBackTape()

    def compute(self, code: Array, constants: Array, outputs: Array, inputs: Array) -> list[Array]:
        return [run_tape(code, constants, outputs, inputs)]

    def for_numba(self) -> Callable[..., Array]:
        # The copies are contiguous and writable. Any other layout would compile the kernels again.
        def run(code: Array, constants: Array, outputs: Array, inputs: Array) -> Array:
            return run_tape(code.copy(), constants.copy(), outputs.copy(), inputs.copy())

        return run


def taped(
    function: Callable[[ModuleType, Any], Any],
    vector: Variable,
    size: int,
    wrap: Callable[[Array], Variable],
) -> Variable:
    """``function(xp, vector)``, flattened: as one Op if it can be recorded, or else as a graph.

    ``wrap`` turns the tape's constants, which may depend on the data, into a variable.
    """
    tape = record(lambda symbols: function(np, symbols), size) if size <= _LARGEST_INPUT else None
    if tape is None:
        return function(pt, vector).ravel()
    return RunTape()(tape.code, wrap(tape.constants), tape.outputs, vector)
