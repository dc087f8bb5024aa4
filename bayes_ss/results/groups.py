"""A posterior's draws as the xarray datasets that ArviZ reads."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_ss.aliases import Array
from bayes_ss.data.timeline import label, time_coordinate
from bayes_ss.results.pointwise import LeaveOneOut
from bayes_ss.system.problem import Problem

_SAMPLE = ("chain", "draw")


def _with(dataset: xr.Dataset, name: str, values: Array, dimension: str, labels: Any) -> xr.Dataset:
    """Add a variable whose last axis has these labels, leaving the dataset's others alone."""
    if dimension in dataset.dims and not np.array_equal(dataset[dimension], labels):
        dimension = f"{name}_{dimension}"
    dims = (*_SAMPLE[: values.ndim - 1], dimension)
    return dataset.assign({name: xr.DataArray(values.copy(), {dimension: labels}, dims)})


def empty(shape: tuple[int, int]) -> xr.Dataset:
    return xr.Dataset(coords={"chain": range(shape[0]), "draw": range(shape[1])})


def by_parameter(
    problem: Problem, shape: tuple[int, int], elements: Mapping[str, Array]
) -> xr.Dataset:
    """Only what varies: constant entries, as on a correlation's diagonal, upset ArviZ."""
    dataset = empty(shape)
    for name, values in elements.items():
        parameter = problem.parameters[name]
        if axes := list(parameter.axes):
            dimension = axes[0] if len(axes) == 1 else f"{name}_element"
            dataset = _with(dataset, name, values, dimension, parameter.element_labels())
        else:
            dataset[name] = _SAMPLE, values[..., 0].copy()
    return dataset


def with_coefficients(
    posterior: xr.Dataset, problem: Problem, values: Array, observed: str
) -> xr.Dataset:
    owned: list[tuple[str, list[Any], Array]] = []
    for outer, place in zip(problem.blocks, problem.stack.places, strict=True):
        rest = values[..., place["coefficients"]]
        for block in outer.coefficient_owners:
            own, rest = np.split(rest, [len(block.coefficients)], axis=-1)
            owned.append((block.context.name, block.coefficients, own))
    rest = values[..., len(problem.stack.flat) :]
    for selection in problem.selections:
        own, rest = np.split(rest, [len(selection.labels)], axis=-1)
        owned.append((selection.name, selection.labels, own))
    several = len(problem.sample.series) > 1
    for owner, keys, own in owned:
        name = f"{owner}_coefficients"
        labels = [", ".join(map(str, key)) if several else str(key) for key in keys]
        name = f"{observed}_{name}" if name in posterior else name
        posterior = _with(posterior, name, own, f"{owner}_column", labels)
    return posterior


def pointwise_groups(
    groups: Mapping[str, xr.Dataset], problem: Problem, name: str, found: LeaveOneOut | None
) -> dict[str, xr.Dataset]:
    """The data, and if ``found``, their leave-one-out densities and replicates; none missing."""
    sample = problem.sample
    kept = found.kept if found else problem.usable
    steps, columns = np.nonzero(kept)
    if len(sample.series) == 1:
        dimension = "time"
        labels = time_coordinate(sample.index[steps])
    else:
        dimension = "observation"
        labels = [
            f"{label(date)}, {sample.series[j]}"
            for date, j in zip(sample.index[steps], columns, strict=True)
        ]
    arrays = {"observed_data": sample.values[kept]}
    if found:
        arrays |= {"log_likelihood": found.log_density, "posterior_predictive": found.replicates}
    return _added(groups, name, arrays, dimension, labels)


def pooled_pointwise_groups(
    groups: Mapping[str, xr.Dataset],
    problems: Mapping[Hashable, Problem],
    name: str,
    found: Mapping[Hashable, LeaveOneOut] | None,
) -> dict[str, xr.Dataset]:
    """As ``pointwise_groups``, for single series that lie end to end."""
    labels = []
    data = []
    for key, problem in problems.items():
        kept = found[key].kept if found else problem.usable
        labels += [f"{key}, {label(date)}" for date in problem.sample.index[kept[:, 0]]]
        data.append(problem.sample.values[kept])
    arrays = {"observed_data": np.concatenate(data)}
    if found:
        arrays["log_likelihood"] = np.dstack([own.log_density for own in found.values()])
        arrays["posterior_predictive"] = np.dstack([own.replicates for own in found.values()])
    return _added(groups, name, arrays, "observation", labels)


def _added(
    groups: Mapping[str, xr.Dataset],
    name: str,
    arrays: Mapping[str, Array],
    dimension: str,
    labels: Any,
) -> dict[str, xr.Dataset]:
    """The groups that ``arrays`` names, each with its array as the variable ``name``."""
    others = {}
    for group, values in arrays.items():
        start = groups["posterior"][list(_SAMPLE)] if values.ndim > 1 else xr.Dataset()
        old = groups.get(group, start).drop_vars(name, errors="ignore")
        others[group] = old if old.data_vars else start
    if any(
        dimension in dataset.dims and not np.array_equal(dataset[dimension], labels)
        for dataset in others.values()
    ):
        dimension = f"{name}_observed"
    return {
        group: _with(others[group], name, values, dimension, labels)
        for group, values in arrays.items()
    }


def picked(groups: Mapping[str, xr.Dataset], picks: Array, observed: str) -> dict[str, xr.Dataset]:
    """The groups after resampling, without what they said of the observed series."""
    found = dict(groups)
    for name in {"observed_data", "log_likelihood", "posterior_predictive"} & set(groups):
        rest = groups[name].drop_vars(observed, errors="ignore")
        used = {dim for variable in rest.values() for dim in variable.dims}
        found[name] = rest.drop_dims(set(rest.dims) - used)
    for name, dataset in found.items():
        if "draw" in dataset.dims and not name.startswith(("prior", "warmup")):
            shape = tuple(dataset.sizes[dim] for dim in _SAMPLE)
            labels = dataset[list(_SAMPLE)]
            if np.prod(shape) == len(picks):
                places = np.unravel_index(picks.reshape(shape), shape)
                chosen = {d: xr.Variable(_SAMPLE, i) for d, i in zip(_SAMPLE, places, strict=True)}
                found[name] = dataset.drop_vars(_SAMPLE).isel(chosen).assign_coords(labels.coords)
    return {name: dataset for name, dataset in found.items() if dataset.data_vars}
