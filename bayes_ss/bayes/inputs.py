"""Read ``pm.Data`` and expressions as inputs: a value that each may take, and its dates."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayes_ss.bayes.labels import labels_along
from bayes_ss.bayes.variables import random_ancestors
from bayes_ss.data.inputs import DatedValues, Input, regressor_input
from bayes_ss.data.sample import Sample
from bayes_ss.data.tables import as_table, is_labelled
from bayes_ss.data.timeline import as_time_index
from bayes_ss.errors import DataError, ModelError, listing, suggestion
from bayes_ss.pymc_priors import example_of
from bayes_ss.pymc_values import is_distribution, is_symbolic, plain_tensor


def _model() -> pm.Model:
    """Outside any, an empty one. The caller is then about to refuse the expression."""
    return pm.Model.get_context(error_if_none=False) or pm.Model()


def dates_along(dimension: str | None, model: pm.Model) -> pd.Index | None:
    """The coords of a dimension, if they can be dates and do not merely count its rows."""
    labels = model.coords.get(dimension)
    if not labels:
        return None
    index = pd.Index(list(labels))
    if index.equals(pd.RangeIndex(len(index))):
        return None
    is_dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    try:
        return as_time_index(index, f"The dimension '{dimension}'")
    except DataError:
        if is_dated:
            raise
        return None


def _dims_of(variable: TensorVariable, model: pm.Model) -> Sequence[str | None]:
    is_named = model.named_vars.get(variable.name) is variable
    return model.named_vars_to_dims.get(variable.name, ()) if is_named else ()


def _time_dimension(
    expression: TensorVariable, length: int, sample: Sample, owner: str
) -> str | None:
    """Its own first dimension, or else the one of this length among what it is made from."""
    model = _model()
    candidates = _dims_of(expression, model)[:1] or [
        dimension for found in ancestors([expression]) for dimension in _dims_of(found, model)
    ]
    is_numbered = sample.index.dtype.kind in "iuf"
    dated = {}
    for dimension in candidates:
        index = dates_along(dimension, model)
        if index is not None and len(index) == length:
            dated[dimension] = index
    dated = {key: own for key, own in dated.items() if (own.dtype.kind in "iuf") == is_numbered}
    if len({tuple(index) for index in dated.values()}) > 1:
        raise ModelError(
            f"{owner} is made from variables whose dimensions {listing(dated)} have different "
            "dates. Say which are its own, with an index or in a pm.Deterministic with dims."
        )
    return next(iter(dated), None)


def read_input(expression: Any, index: pd.Index | None, sample: Sample, owner: str) -> Input:
    """Its dates are ``index``, or else the coords of its time dimension, if it has one."""
    expression = plain_tensor(expression)
    if is_distribution(expression):
        raise ModelError(f"{owner} cannot be a prior. Make it a named variable of the PyMC model.")
    example = example_of(expression)
    is_random = bool(random_ancestors(expression))
    if not np.isfinite(example).all():
        if not is_random:
            raise DataError(f"{owner} holds NaN or infinite values. Fill them in.")
        example = np.nan_to_num(example, posinf=1.0, neginf=-1.0)  # a wide prior may overflow
    if index is not None and example.shape[:1] != (len(index),):
        raise ModelError(
            f"{owner} has the shape {example.shape}, but its index has {len(index)} dates. Give "
            "it time as its first axis."
        )
    dimension = None
    if index is None and example.ndim:
        dimension = _time_dimension(expression, len(example), sample, owner)
        index = dates_along(dimension, _model())
        if index is None:
            sample.warn_of_undated(len(example), owner)
    return Input(example, index, is_random, dimension, expression=expression)


def with_columns(found: Input, wanted: Sequence[Hashable], owner: str) -> Input:
    """Of a table whose columns have labels, the wanted ones. Anything else stays as it is."""
    if found.example.ndim < 2 or found.example.shape[1] == 1:
        return found
    labels = labels_along(found.expression, 1, _model())
    if labels is None:
        return found
    texts = list(map(str, labels))
    if absent := [name for name in map(str, wanted) if name not in texts]:
        raise DataError(
            f"{owner} has no column for the series '{absent[0]}'. {suggestion(absent[0], texts)}"
        )
    return found.columns([texts.index(str(name)) for name in wanted])


def _is_expression(value: Any) -> bool:
    return is_symbolic(value.values if isinstance(value, DatedValues) else value)


def holds_expression(X: Any) -> bool:
    """Whether regressors are an expression, or a dict with one among its values."""
    return any(map(_is_expression, X.values() if isinstance(X, Mapping) else [X]))


def _regressor(value: Any, sample: Sample, owner: str) -> Input:
    if isinstance(value, DatedValues):
        return read_input(value.values, value.index, sample, owner)
    return read_input(value, None, sample, owner)


def _columns_of(X: Any, sample: Sample) -> tuple[dict[Hashable, Input], bool]:
    """A vector or a table, by column, and whether those lack names."""
    found = _regressor(X, sample, "X")
    if found.example.ndim == 1:
        name = (X.values if isinstance(X, DatedValues) else X).name
        return {name or "x0": found}, name is None
    if found.example.ndim != 2:
        raise DataError(
            f"X has the shape {found.example.shape}, but needs time as its first axis and at most "
            "one other, for its columns."
        )
    labels = labels_along(found.expression, 1, _model())
    names = labels or [f"x{j}" for j in range(found.example.shape[1])]
    return {name: found.columns(j) for j, name in enumerate(names)}, labels is None


def _numbers_among(X: Mapping[Hashable, Any], y: Any) -> pd.DataFrame | None:
    labels = as_table(y, "y").index
    columns = {}
    for name, column in X.items():
        if _is_expression(column):
            continue
        if np.ndim(column) != 1 or not (is_labelled(column) or len(column) == len(labels)):
            raise DataError(
                f"X['{name}'] must be a PyMC variable, a Series, or an array as long as y."
            )
        columns[name] = column if is_labelled(column) else pd.Series(column, labels)
    return pd.DataFrame(columns) if columns else None


def read_sample(read: Callable[[Any], Sample], y: Any, X: Any) -> Sample:
    """``read`` gives ``y`` with plain regressors. ``X`` may be an expression, or a dict of some."""
    if _is_expression(X):
        sample = read(None)
        columns, is_unnamed = _columns_of(X, sample)
        sample = replace(sample, X_is_array=is_unnamed)
        order = list(columns)
    elif isinstance(X, Mapping) and any(map(_is_expression, X.values())):
        sample = read(_numbers_among(X, y))
        columns = {
            name: _regressor(column, sample, f"X['{name}']")
            for name, column in X.items()
            if _is_expression(column)
        }
        order = list(X)
    else:
        return read(X)
    if wide := [name for name, found in columns.items() if found.example.ndim != 1]:
        raise DataError(f"X['{wide[0]}'] must be a vector, with a value for each date.")
    sample = sample.with_inputs(
        {regressor_input(name): replace(found, column=name) for name, found in columns.items()}
    )
    assert sample.X is not None
    return replace(sample, X=sample.X[order])


def labelled_data(y: Any, dims: Sequence[str | None] | None) -> Any:
    """The numbers of ``y``. Without labels of its own it takes those of its dimensions."""
    model = _model()
    if is_symbolic(y):
        if random_ancestors(y):
            raise DataError("y depends on a random variable. Observed data are numbers or pm.Data.")
        dims = dims or _dims_of(y, model)
        y = example_of(plain_tensor(y))
    if not dims or is_labelled(y):
        return y
    table = as_table(y, "y")
    index = dates_along(dims[0], model)
    if index is not None and len(index) == len(table):
        table.index = index
    series = model.coords.get(dims[-1]) if len(dims) > 1 else None
    if series and len(series) == table.shape[1]:
        table.columns = list(series)
    return table
