"""The differences between ArviZ 0.23 and ArviZ 1. Unlike ``compat``, this loads no PyTensor."""

from collections.abc import Mapping
from typing import Any

import arviz as az
import numpy as np
import xarray as xr

from bayes_ss.aliases import Array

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


def pareto_smooth(log_ratios: Array) -> tuple[Array, float]:
    """Normalised log importance weights, and their Pareto k."""
    if np.ptp(log_ratios) == 0:
        return np.full(len(log_ratios), -np.log(len(log_ratios))), 0.0
    if _HAS_DATATREE:
        from arviz_stats.base import array_stats

        try:
            weights, k = array_stats.psislw(-log_ratios)  # it takes log-likelihoods to leave out
        except ValueError:  # too few distinct values to fit a tail to
            weights = log_ratios
            k = np.inf
    else:
        weights, k = az.psislw(log_ratios)
    if weights[np.argmax(log_ratios)] < weights[np.argmin(log_ratios)]:
        raise RuntimeError(
            f"ArviZ {az.__version__} has reversed the importance weights: the sign that its psislw "
            "takes has changed. Upgrade bayes_ss, or install an earlier ArviZ."
        )
    return weights - np.logaddexp.reduce(weights), float(k)
