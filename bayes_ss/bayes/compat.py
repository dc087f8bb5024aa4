"""Every difference between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

from collections.abc import Mapping
from typing import Any

import arviz as az
import xarray as xr
from pytensor.graph.op import Op

_HAS_DATATREE = int(az.__version__.split(".")[0]) >= 1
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
    following, draws = law(*arguments, size=size, rng=rng).owner.outputs
    return following, draws


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    """The groups of either container."""
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def is_container(idata: Any) -> bool:
    return isinstance(idata, xr.DataTree) or type(idata).__name__ == "InferenceData"


def container(groups: Mapping[str, xr.Dataset]) -> Any:
    """The installed ArviZ's own container."""
    return xr.DataTree.from_dict(groups) if _HAS_DATATREE else az.InferenceData(**groups)
