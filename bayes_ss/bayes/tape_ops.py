"""A tape as one PyTensor Op. Written out in a graph, a VAR's map takes minutes to compile."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayes_ss.bayes.compat import PortableOp
from bayes_ss.bayes.ops import CACHE_KEY
from bayes_ss.kalman.tape import pull_back, run_tape
from bayes_ss.system.tracing import record

_LARGEST_INPUT = 2000  # beyond this the map is vectorised work, which PyTensor does well


class RunTape(PortableOp):
    """``(code, constants, outputs, inputs)`` to the tape's results."""

    __props__ = ()
    gufunc_signature = "(l,t),(c),(o),(i)->(o)"

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value) for value in inputs]
        return Apply(self, tensors, [pt.dvector(shape=tensors[2].type.shape)])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = run_tape(*map(np.ascontiguousarray, inputs))

    def output_shapes(self, shapes: Any) -> Any:
        return [shapes[2]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        constant = [grad_undefined(self, i, inputs[i], "A tape is constant.") for i in range(3)]
        return [*constant, PullBackTape()(*inputs, cotangents[0])]


class PullBackTape(PortableOp):
    __props__ = ()
    gufunc_signature = "(l,t),(c),(o),(i),(o)->(i)"

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value) for value in inputs]
        return Apply(self, tensors, [tensors[3].type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = pull_back(*map(np.ascontiguousarray, inputs)).copy()

    def output_shapes(self, shapes: Any) -> Any:
        return [shapes[3]]


@register_funcify_and_cache_key(RunTape)
def _compile_run(op: Any, node: Any = None, **kwargs: Any) -> tuple[Any, str]:
    @numba_njit
    def run(code: Any, constants: Any, outputs: Any, inputs: Any) -> Any:
        return run_tape(code.copy(), constants.copy(), outputs.copy(), inputs.copy())

    return run, f"tape{CACHE_KEY}"


@register_funcify_and_cache_key(PullBackTape)
def _compile_pull_back(op: Any, node: Any = None, **kwargs: Any) -> tuple[Any, str]:
    @numba_njit
    def pull(code: Any, constants: Any, outputs: Any, inputs: Any, for_outputs: Any) -> Any:
        return pull_back(
            code.copy(), constants.copy(), outputs.copy(), inputs.copy(), for_outputs.copy()
        )

    return pull, f"pullback{CACHE_KEY}"


def taped(
    function: Callable[[Any, Any], Any], vector: Any, size: int, wrap: Callable[[Any], Any]
) -> Any:
    """``function(xp, vector)``, flattened: as one Op if it can be recorded, or else as a graph.

    ``wrap`` turns the tape's constants, which may depend on the data, into a variable.
    """
    tape = record(lambda symbols: function(np, symbols), size) if size <= _LARGEST_INPUT else None
    if tape is None:
        return function(pt, vector).ravel()
    return RunTape()(tape.code, wrap(tape.constants), tape.outputs, pt.cast(vector, "float64"))
