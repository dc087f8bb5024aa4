"""Each parameter and input of an observed series has a fitted value and a current one.

They differ after ``pm.set_data`` or ``pm.do``. The trace tells the first, and the model the second.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from bayes_ss.aliases import Array
from bayes_ss.bayes.evaluation import at_draws, draws_of, lacking
from bayes_ss.bayes.inputs import dates_along
from bayes_ss.data.inputs import Input
from bayes_ss.data.timeline import time_coordinate
from bayes_ss.errors import DataError, ModelError

Values = dict[str, Array]  # by parameter, with the draws along the first axis


class Realigned(NamedTuple):
    """An input on all the dates that it had when it was observed, or has now."""

    input: Input
    fitted_rows: Array  # for each of those dates; -1 where there is none
    current_rows: Array

    def join(self, fitted: Array, current: Array) -> tuple[Array, Array]:
        """Draws of both, each of which takes the other's values at the dates that it lacks."""
        if fitted.ndim == 1:
            return fitted, current
        before = fitted[:, self.fitted_rows]
        after = current[:, self.current_rows]
        before[:, self.fitted_rows < 0] = after[:, self.fitted_rows < 0]
        after[:, self.current_rows < 0] = before[:, self.current_rows < 0]
        return before, after


def realigned(name: str, found: Input, example: Array, model: pm.Model) -> Realigned:
    """``example`` is a current value, whose rows may not be those that were observed."""
    old = found.example
    if old.ndim == 0:
        return Realigned(replace(found, expression=None), np.zeros(0), np.zeros(0))
    before = found.index
    after = before if found.dimension is None else dates_along(found.dimension, model)
    if before is None or after is None:
        before = pd.RangeIndex(len(old))
        after = pd.RangeIndex(max(len(example), len(old)))
    if example.shape != (len(after), *old.shape[1:]):
        raise DataError(
            f"'{name}' had the shape {old.shape} when the series was observed, and now has "
            f"{example.shape}. Keep a row for each of its first dates. To add later ones, append "
            "rows to an input without an index, or give pm.Data dims and pm.set_data new coords."
        )
    dates = before if before.equals(after) else before.union(after)
    rows = Realigned(found, before.get_indexer(dates), after.get_indexer(dates))
    (example,), _ = rows.join(old[None], example[None])
    index = None if found.index is None else dates
    return rows._replace(input=replace(found, example=example, index=index, expression=None))


def require_fitted_dates(name: str, found: Input, groups: Mapping[str, xr.Dataset]) -> None:
    """The likelihood takes an input's first rows, whatever dates ``pm.set_data`` gave them."""
    data = groups.get("constant_data")
    if found.index is None or data is None or found.dimension not in data.coords:
        return
    sampled = pd.Index(list(data[found.dimension].to_numpy()))[: len(found.index)]
    is_comparable = sampled.dtype.kind == found.index.dtype.kind
    if is_comparable and not time_coordinate(sampled).equals(time_coordinate(found.index)):
        raise DataError(
            f"When the model was sampled, '{name}' did not begin with the dates that it was "
            "observed with, so its rows met the wrong steps. Call observe again for new dates."
        )


def _refuse_lacking(names: list[str]) -> ModelError:
    return ModelError(
        f"The posterior lacks '{names[0]}'. Sample the model that this series was observed in, "
        "and keep that variable in var_names."
    )


def _count(posterior: xr.Dataset) -> int:
    return int(posterior.sizes["chain"] * posterior.sizes["draw"])


def traced_values(
    variables: Mapping[str, TensorVariable], groups: Mapping[str, xr.Dataset], model: pm.Model
) -> Values:
    """As they were fitted: with every named variable at the value that the trace has for it."""
    posterior = groups["posterior"]
    data = groups.get("constant_data", xr.Dataset())
    known = {}
    for name, variable in model.named_vars.items():
        # pm.do gives this name to an intervention that uses the variable which it replaces.
        traced = name if name in posterior else name.removeprefix("do_")
        if traced in posterior:
            known[variable] = draws_of(posterior, traced)
        elif name in data.data_vars:
            value = data[name].to_numpy()
            known[variable] = value[None] if variable.ndim else value.reshape(1)
    values = {name: known[own] for name, own in variables.items() if own in known}
    others = {name: own for name, own in variables.items() if name not in values}
    for variable in others.values():
        if absent := lacking(variable, list(known), model):
            raise _refuse_lacking([variable.name] if variable.name else absent)
    if others:
        found = at_draws(list(others.values()), model, known, _count(posterior))
        values |= zip(others, found, strict=True)
    shape = (_count(posterior),)
    return {name: np.broadcast_to(own, shape + own.shape[1:]) for name, own in values.items()}


def current_values(
    variables: Mapping[str, TensorVariable],
    inputs: Mapping[str, Input],
    posterior: xr.Dataset,
    model: pm.Model,
) -> Values:
    """As the model computes them now from the draws of its free variables.

    A free variable itself is left out, as is a parameter whose ingredients were not kept.
    """
    known = {rv: draws_of(posterior, rv.name) for rv in model.free_RVs if rv.name in posterior}
    chosen = {}
    for name, variable in variables.items():
        absent = lacking(variable, list(known), model)
        if absent and name in inputs:
            raise _refuse_lacking(absent)
        if name in inputs or not (absent or variable in known):
            chosen[name] = variable
    if not chosen:
        return {}
    found = at_draws(list(chosen.values()), model, known, _count(posterior))
    return dict(zip(chosen, found, strict=True))


def joined_values(
    fitted: Values, current: Values, rows: Mapping[str, Realigned]
) -> tuple[Values, Values]:
    """Both for every parameter, in the same shapes."""
    before = dict(fitted)
    after = dict(fitted)
    for name, values in current.items():
        if name in rows:
            before[name], after[name] = rows[name].join(fitted[name], values)
        else:
            after[name] = values.reshape(fitted[name].shape)
    return before, after
