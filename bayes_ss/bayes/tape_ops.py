"""A tape as one PyTensor Op. Written out in a graph, a VAR's map takes minutes to compile.

The tape's arrays are inputs of the Op, so one compiled function serves every tape.
"""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph.basic import Apply, Variable
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayes_ss.aliases import Array
from bayes_ss.bayes.compat import PortableOp
from bayes_ss.bayes.ops import CACHE_KEY
from bayes_ss.tape.kernels.interpreter import pull_back, run_tape
from bayes_ss.tape.recording import record

_LARGEST_INPUT = 2000  # beyond this the map is vectorised work, which PyTensor does well


class RunTape(PortableOp):
    """``(code, constants, outputs, inputs)`` to the tape's results."""

    __props__ = ()
    gufunc_signature = "(l,t),(c),(o),(i)->(o)"

    def make_node(self, *arguments: Variable | Array) -> Apply:
        code, constants, outputs, inputs = map(pt.as_tensor, arguments)
        results = pt.dvector(shape=outputs.type.shape)
        return Apply(self, [code, constants, outputs, inputs], [results])

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: list[list[Any]]) -> None:
        outputs[0][0] = run_tape(*map(np.ascontiguousarray, inputs))

    def output_shapes(self, shapes: Sequence[Any]) -> list[Any]:
        _, _, outputs, _ = shapes
        return [outputs]

    def pullback(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        for_tape = [grad_undefined(self, i, inputs[i], "A tape is constant.") for i in range(3)]
        return [*for_tape, PullBackTape()(*inputs, cotangents[0])]


class PullBackTape(PortableOp):
    """``(code, constants, outputs, inputs, weights)`` to the gradient of the weighted results."""

    __props__ = ()
    gufunc_signature = "(l,t),(c),(o),(i),(o)->(i)"

    def make_node(self, *arguments: Variable | Array) -> Apply:
        code, constants, outputs, inputs, weights = map(pt.as_tensor, arguments)
        return Apply(self, [code, constants, outputs, inputs, weights], [inputs.type()])

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: list[list[Any]]) -> None:
        outputs[0][0] = pull_back(*map(np.ascontiguousarray, inputs)).copy()

    def output_shapes(self, shapes: Sequence[Any]) -> list[Any]:
        _, _, _, inputs, _ = shapes
        return [inputs]


# The copies are contiguous and writable. Any other layout would compile the kernels again.
@register_funcify_and_cache_key(RunTape)
def _compile_run(op: RunTape, node: Apply | None = None, **kwargs: Any) -> tuple[Callable, str]:
    @numba_njit
    def run(code: Array, constants: Array, outputs: Array, inputs: Array) -> Array:
        return run_tape(code.copy(), constants.copy(), outputs.copy(), inputs.copy())

    return run, f"tape{CACHE_KEY}"


@register_funcify_and_cache_key(PullBackTape)
def _compile_pull_back(
    op: PullBackTape, node: Apply | None = None, **kwargs: Any
) -> tuple[Callable, str]:
    @numba_njit
    def gradient(
        code: Array, constants: Array, outputs: Array, inputs: Array, weights: Array
    ) -> Array:
        return pull_back(
            code.copy(), constants.copy(), outputs.copy(), inputs.copy(), weights.copy()
        )

    return gradient, f"pullback{CACHE_KEY}"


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
    return RunTape()(tape.code, wrap(tape.constants), tape.outputs, pt.cast(vector, "float64"))
