"""The differences between PyMC 5 and PyMC 6."""

from typing import Any

from pytensor.graph.op import Op

_HAS_PULLBACK = hasattr(Op, "pullback")


class PortableOp(Op):
    """An Op that defines ``pullback`` and ``output_shapes`` under either PyTensor."""

    def output_shapes(self, shapes: Any) -> Any:
        raise NotImplementedError

    def infer_shape(self, *arguments: Any) -> Any:
        return self.output_shapes(arguments[-1])

    if not _HAS_PULLBACK:

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            return self.pullback(inputs, outputs, cotangents)


def draw(law: Any, *arguments: Any, size: Any, rng: Any) -> tuple[Any, Any]:
    """The next generator and the draws, from one of PyTensor's random variables."""
    if _HAS_PULLBACK:
        return law(*arguments, size=size, rng=rng, return_next_rng=True)
    next_rng, draws = law(*arguments, size=size, rng=rng).owner.outputs
    return next_rng, draws
