"""The kernels as PyTensor Ops. They hold no model: the packed system is an input."""

from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented, grad_undefined
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor.blockwise import Blockwise

from bayes_ss.bayes.compat import PortableOp
from bayes_ss.compiled.jit import integer, source_hash
from bayes_ss.kalman.likelihood import GRADIENT, LOG_LIKELIHOOD, call_likelihood, log_likelihood
from bayes_ss.kalman.packed import Packed
from bayes_ss.kalman.simulate import SIMULATE, call_simulate, simulate

# PyTensor's cache never goes stale by itself.
_SOURCES = [str(Path(__file__).with_name(name)) for name in ("ops.py", "tape_ops.py", "pooled.py")]
CACHE_KEY = source_hash(*_SOURCES)


def _tensors(inputs: tuple[Any, ...]) -> list[Any]:
    tensors = [pt.cast(value, "int64" if i == 3 else "float64") for i, value in enumerate(inputs)]
    if [tensor.ndim for tensor in tensors] != [1, 2, 1, 1, 1][: len(tensors)]:
        raise TypeError(
            "y must be a matrix and the other inputs vectors; use Blockwise for batches."
        )
    return tensors


class KalmanLogLikelihood(PortableOp):
    """``(entries, y, reals, integers)`` to the log-likelihood and its two gradients."""

    __props__ = ()
    gufunc_signature = "(e),(n,p),(r),(i)->(),(e),(n,p)"

    def make_node(self, *inputs: Any) -> Apply:
        tensors = _tensors(inputs)
        return Apply(self, tensors, [pt.dscalar(), tensors[0].type(), tensors[1].type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        entries, y, reals, integers = map(np.ascontiguousarray, inputs)
        value, _, *gradients = log_likelihood(Packed(reals, integers), entries, y, GRADIENT)
        for output, result in zip(outputs, (np.asarray(value), *gradients), strict=True):
            output[0] = result

    def output_shapes(self, shapes: Any) -> Any:
        return [(), shapes[0], shapes[1]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        constant = [
            grad_undefined(self, i, inputs[i], "The packed system is constant.") for i in (2, 3)
        ]
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            reason = "The Kalman likelihood has first derivatives only."
            return [grad_not_implemented(self, i, inputs[i], reason) for i in (0, 1)] + constant
        return [cotangents[0] * outputs[1], cotangents[0] * outputs[2], *constant]


class KalmanSimulation(PortableOp):
    """``(entries, y, reals, integers, noise)`` to new data, for standard normal noise."""

    __props__ = ()
    gufunc_signature = "(e),(n,p),(r),(i),(z)->(n,p)"

    def make_node(self, *inputs: Any) -> Apply:
        tensors = _tensors(inputs)
        return Apply(self, tensors, [tensors[1].type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        entries, y, reals, integers, noise = map(np.ascontiguousarray, inputs)
        outputs[0][0] = simulate(Packed(reals, integers), entries, y, noise)

    def output_shapes(self, shapes: Any) -> Any:
        return [shapes[1]]


@register_funcify_and_cache_key(KalmanLogLikelihood)
def _compile_likelihood(op: Any, node: Any = None, **kwargs: Any) -> tuple[Any, str]:
    LOG_LIKELIHOOD.link()

    @numba_njit
    def kalman_log_likelihood(entries: Any, y: Any, reals: Any, integers: Any) -> Any:
        out = call_likelihood(
            np.ascontiguousarray(entries), np.ascontiguousarray(y), np.ascontiguousarray(reals),
            np.ascontiguousarray(integers), integer(GRADIENT),
        )  # fmt: skip
        split = 2 + len(entries)
        return out[:1].reshape(()), out[2:split], out[split:].reshape(y.shape)

    return kalman_log_likelihood, f"likelihood{CACHE_KEY}"


@register_funcify_and_cache_key(KalmanSimulation)
def _compile_simulation(op: Any, node: Any = None, **kwargs: Any) -> tuple[Any, str]:
    SIMULATE.link()

    @numba_njit
    def kalman_simulation(entries: Any, y: Any, reals: Any, integers: Any, noise: Any) -> Any:
        return call_simulate(
            np.ascontiguousarray(entries), np.ascontiguousarray(y), np.ascontiguousarray(reals),
            np.ascontiguousarray(integers), np.ascontiguousarray(noise),
        )  # fmt: skip

    return kalman_simulation, f"simulation{CACHE_KEY}"


# These broadcast over leading axes.
kalman_log_likelihood = Blockwise(KalmanLogLikelihood())
kalman_simulation = Blockwise(KalmanSimulation())
