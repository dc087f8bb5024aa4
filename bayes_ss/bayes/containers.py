"""The differences between ArviZ 0.23 and ArviZ 1. Unlike ``compat``, this loads no PyTensor."""

from collections.abc import Mapping
from typing import Any

import arviz as az
import xarray as xr

_HAS_DATATREE = int(az.__version__.split(".")[0]) >= 1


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
