"""The values of a PyMC model's expressions at each draw of a trace."""

import time
from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.graph.basic import Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayes_ss.aliases import Array
from bayes_ss.bayes.containers import groups_of, is_container
from bayes_ss.bayes.variables import random_ancestors
from bayes_ss.errors import ModelError

_SAMPLE = ("chain", "draw")
_WORTH_COMPILING = 5.0  # seconds that Python would take


def groups_in(idata: object, model: pm.Model) -> dict[str, xr.Dataset]:
    """Those of a trace, with chains and draws. A point, as from ``pm.find_MAP``, is one draw."""
    groups = {}
    if is_container(idata):
        groups = groups_of(idata)
    elif isinstance(idata, Mapping) and any(name in model.named_vars for name in idata):
        groups["posterior"] = _as_dataset(idata, model)
    if "posterior" not in groups:
        raise ModelError("idata has no posterior group. Pass what pm.sample or find_MAP returned.")
    posterior = groups["posterior"]
    absent = {dim: [0] for dim in _SAMPLE if dim not in posterior.dims}
    return groups | {"posterior": posterior.expand_dims(absent)}


def _as_dataset(point: Mapping[str, Array], model: pm.Model) -> xr.Dataset:
    variables = {}
    for name in (name for name in point if name in model.named_vars):
        value = np.asarray(point[name])
        given = model.named_vars_to_dims.get(name) or [None] * value.ndim
        variables[name] = [dim or f"{name}_dim_{i}" for i, dim in enumerate(given)], value
    dataset = xr.Dataset(variables)
    coords = {dim: model.coords.get(dim) or () for dim in dataset.dims}
    return dataset.assign_coords(
        {dim: list(labels) for dim, labels in coords.items() if len(labels) == dataset.sizes[dim]}
    )


def draws_of(posterior: xr.Dataset, name: str) -> Array:
    """With the chains end to end along the first axis."""
    values = posterior[name].transpose(*_SAMPLE, ...).to_numpy()
    return values.reshape(-1, *values.shape[2:])


def lacking(expression: TensorVariable, known: Sequence[Variable], model: pm.Model) -> list[str]:
    """The names of the random variables that it depends on, other than through the known ones."""
    blockers = [*known, *model.observed_RVs]
    reached = set(ancestors([expression], blockers)) - set(blockers)
    return [found.name for found in random_ancestors(expression) if found in reached]


def at_draws(
    expressions: Sequence[TensorVariable],
    model: pm.Model,
    known: Mapping[Variable, Array],
    count: int,
) -> list[Array]:
    """Each along a first axis. ``known`` has ``count`` values, or one, of some variables."""
    reached = set(ancestors(expressions, [*known, *model.observed_RVs]))
    stand_ins = {variable: variable.type() for variable in known if variable in reached}
    data = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs if rv in reached}
    # A new node on top, since an expression may itself be one of those that are replaced.
    outputs = [np.float64(1) * expression for expression in expressions]
    outputs = graph_replace(outputs, stand_ins | data, strict=False)
    inputs = list(stand_ins.values())
    columns = [known[variable].astype(variable.dtype) for variable in stand_ins]
    points = [
        [column[row % len(column)] for column in columns]
        for row in range(max(map(len, columns), default=1))
    ]
    function = pytensor.function(inputs, outputs, "FAST_COMPILE", on_unused_input="ignore")
    function(*points[0])  # the first call may load kernels
    started = time.perf_counter()
    function(*points[0])
    if (time.perf_counter() - started) * len(points) > _WORTH_COMPILING:
        function = pytensor.function(inputs, outputs, on_unused_input="ignore")
    values = map(np.array, zip(*(function(*point) for point in points), strict=True))
    return [np.broadcast_to(own, (count, *own.shape[1:])) for own in values]
