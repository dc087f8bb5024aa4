"""The scaffold of this package's PyTensor Ops.

An Op states its ``gufunc_signature`` and ``compute``, a function of NumPy arrays. Its node, its
checks and its output shapes follow from those, and ``Blockwise`` gives it leading axes. It then
takes one base for how Numba runs it:

- ``CompiledOp`` also gives a function that Numba compiles. It holds no model, so one compiled
  function serves them all.
- ``PythonOp`` is called through Python, and may hold anything.

If it has a gradient it takes a second base: ``LogDensityOp`` if that is among its outputs, or
``DifferentiableOp`` if another Op gives it. JAX calls back to ``compute``, and uses that gradient.
"""

import inspect
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.mode import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented, grad_undefined
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import graph_rewriter
from pytensor.link.numba.dispatch.basic import (
    generate_fallback_impl,
    numba_funcify,
    numba_njit,
    register_funcify_and_cache_key,
)

from bayes_ss.aliases import Array
from bayes_ss.bayes.compat import PortableOp
from bayes_ss.compiled.jit import source_hash


def core_axes(signature: str) -> list[list[str]]:
    """The names of each array's axes, from one side of a signature such as ``(n,p),()``."""
    return [re.findall(r"\w+", group) for group in re.findall(r"\((.*?)\)", signature)]


class ArrayOp(PortableOp):
    """A function of arrays. Its outputs are floats, and each of their axes is one of an input."""

    gufunc_signature: ClassVar[str]
    input_dtypes: ClassVar[Mapping[int, str]] = {}  # by position, of those that are not floats

    def compute(self, *inputs: Any, **_: Any) -> Sequence[Array | float]:
        """Every output, from contiguous arrays."""
        raise NotImplementedError

    def output_shapes(self, shapes: Sequence[Sequence[Any]]) -> list[tuple[Any, ...]]:
        """From the shapes of the inputs, whether numbers or symbols."""
        inputs, outputs = map(core_axes, self.gufunc_signature.split("->"))
        lengths: dict[str, Any] = {}
        for axes, shape in zip(inputs, shapes, strict=True):
            for axis, length in zip(axes, shape, strict=True):
                lengths.setdefault(axis, length)
        return [tuple(lengths[axis] for axis in axes) for axes in outputs]

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [
            pt.cast(value, self.input_dtypes.get(position, "float64"))
            for position, value in enumerate(inputs)
        ]
        expected = self.gufunc_signature.partition("->")[0]
        if [tensor.ndim for tensor in tensors] != [len(axes) for axes in core_axes(expected)]:
            raise TypeError(f"{self} takes the axes {expected}; use Blockwise for batches.")
        shapes = self.output_shapes([tensor.type.shape for tensor in tensors])
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: list[list[Any]]) -> None:
        results = self.compute(*(np.asarray(value, order="C") for value in inputs))
        for output, result in zip(outputs, results, strict=True):
            output[0] = np.array(result, float)  # a copy, which PyTensor may overwrite

    def in_jax(self, inputs: Sequence[Any]) -> Sequence[Any]:
        """Every output, from JAX's arrays."""
        from bayes_ss.bayes.jax_callback import call_back

        dtypes = [self.input_dtypes.get(position, "float64") for position in range(len(inputs))]
        shapes = self.output_shapes([np.shape(value) for value in inputs])
        return call_back(self.compute, inputs, dtypes, shapes)

    def gradient_in_jax(
        self, inputs: Sequence[Any], outputs: Sequence[Any], weights: Any
    ) -> dict[int, Any]:
        """That of the weighted first output, by the position of each input that has one."""
        return {}


def _for_jax(op: ArrayOp, **kwargs: Any) -> Callable[..., Any]:
    from bayes_ss.bayes.jax_callback import with_gradient

    def function(*inputs: Any) -> Any:
        outputs = with_gradient(op.in_jax, op.gradient_in_jax, inputs)
        return outputs[0] if len(outputs) == 1 else tuple(outputs)

    return function


@graph_rewriter
def _register_with_jax(graph: FunctionGraph) -> None:
    """Registering imports JAX. So it waits for this rewrite, which only JAX's modes run."""
    from pytensor.link.jax.dispatch import jax_funcify

    jax_funcify.register(ArrayOp, _for_jax)


if "bayes_ss_jax" not in optdb:  # as after a reload
    optdb.register("bayes_ss_jax", _register_with_jax, "jax", position=0)


class CompiledOp(ArrayOp):
    """An Op that stays within compiled code."""

    __props__ = ()

    def for_numba(self) -> Callable[..., Any]:
        """``compute`` as Numba can compile it: for arrays of any layout, and a lone output bare."""
        raise NotImplementedError

    @classmethod
    def cache_key(cls) -> str:
        """PyTensor's cache never goes stale by itself, so this follows the source."""
        return cls.__name__ + source_hash(inspect.getfile(cls))


@register_funcify_and_cache_key(CompiledOp)
def _compile(op: CompiledOp, node: Apply | None = None, **kwargs: Any) -> tuple[Any, str]:
    return numba_njit(op.for_numba()), op.cache_key()


class PythonOp(ArrayOp):
    """An Op that compiled code calls through Python. It equals only itself."""

    def do_constant_folding(self, *arguments: Any) -> bool:
        return False


@numba_funcify.register(PythonOp)
def _through_python(op: PythonOp, node: Apply | None = None, **kwargs: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):  # of object mode, which is meant
        return generate_fallback_impl(op, node, **kwargs)


class LogDensityOp(ArrayOp):
    """Its outputs are a log density, and then the gradient for each of its first inputs."""

    why_no_gradient: ClassVar[str]  # for the other inputs
    why_first_order: ClassVar[str] = "The Kalman likelihood has first derivatives only."

    def pullback(
        self, inputs: list[Variable], outputs: list[Variable], cotangents: list[Variable]
    ) -> list[Variable]:
        _, *gradients = outputs
        for_density, *for_gradients = cotangents
        if all(isinstance(cotangent.type, DisconnectedType) for cotangent in for_gradients):
            found = [
                pt.shape_padright(for_density, gradient.ndim - for_density.ndim) * gradient
                for gradient in gradients
            ]
        else:
            found = [
                grad_not_implemented(self, i, inputs[i], self.why_first_order)
                for i in range(len(gradients))
            ]
        others = range(len(gradients), len(inputs))
        return found + [grad_undefined(self, i, inputs[i], self.why_no_gradient) for i in others]

    def gradient_in_jax(
        self, inputs: Sequence[Any], outputs: Sequence[Any], weights: Any
    ) -> dict[int, Any]:
        _, *gradients = outputs
        return {
            i: weights.reshape(weights.shape + (1,) * (gradient.ndim - weights.ndim)) * gradient
            for i, gradient in enumerate(gradients)
        }


class DifferentiableOp(ArrayOp):
    """It has one output. ``gradient_op`` takes the same inputs, and then weights on that output."""

    differentiable: ClassVar[tuple[int, ...]]  # the inputs that it gives gradients for, in order
    gradient_op: ClassVar[ArrayOp]

    def pullback(
        self, inputs: list[Variable], outputs: list[Variable], cotangents: list[Variable]
    ) -> list[Variable]:
        gradients = self.gradient_op(*inputs, *cotangents, return_list=True)
        found = dict(zip(self.differentiable, gradients, strict=True))
        return [
            found[i] if i in found else grad_undefined(self, i, value, "This input is constant.")
            for i, value in enumerate(inputs)
        ]

    def gradient_in_jax(
        self, inputs: Sequence[Any], outputs: Sequence[Any], weights: Any
    ) -> dict[int, Any]:
        gradients = self.gradient_op.in_jax([*inputs, weights])
        return dict(zip(self.differentiable, gradients, strict=True))
