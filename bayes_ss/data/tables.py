"""Turn what the caller passed into a table of floats, or say exactly what is wrong with it."""

import sys
from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.categories import as_categories, holds_categories
from bayes_ss.data.foreign import as_pandas, has_dates, is_foreign
from bayes_ss.data.timeline import as_time_index, dates, label
from bayes_ss.errors import DataError, listing
from bayes_ss.messages import Y, of_table
from bayes_ss.pymc_values import is_symbolic


def _is_xarray(table: object) -> bool:
    xarray = sys.modules.get("xarray")  # whoever has its arrays has imported it
    return xarray is not None and isinstance(table, xarray.DataArray | xarray.Dataset)


def is_labelled(table: object) -> bool:
    """Whether its rows are matched by their labels, and not by position."""
    return isinstance(table, pd.Series | pd.DataFrame) or _is_xarray(table) or has_dates(table)


def has_names(table: object) -> bool:
    """Whether its columns are matched by name, and not by position."""
    return is_foreign(table) or is_labelled(table)


def _as_frame(table: Any, owner: str) -> pd.DataFrame:
    """With its columns as they are, on a checked index."""
    if _is_xarray(table):
        table = table.to_pandas()
    elif is_foreign(table):
        table = as_pandas(table, owner)
    if isinstance(table, pd.Series):
        unnamed = "y" if owner == "y" else "x0"
        table = table.to_frame(unnamed if table.name is None else table.name)
    elif not isinstance(table, pd.DataFrame):
        table = _from_array(table, owner)
    if table.size == 0:
        raise DataError(owner + " is empty.")
    index = as_time_index(table.index, owner)
    if len(set(map(str, table.columns))) < table.shape[1]:
        names = pd.Index(map(str, table.columns), dtype=object)
        raise DataError(
            f"{owner} has several columns named {listing(names[names.duplicated()])}. Rename them."
        )
    return table if index is table.index else table.set_axis(index)


def _is_tidy_series(table: object) -> bool:
    return (
        isinstance(table, pd.Series)
        and isinstance(table.name, str | None)
        and table.dtype == np.float64
        and len(table) > 0
        and not np.isinf(table.to_numpy()).any()
    )


def as_table(table: Any, owner: str) -> pd.DataFrame:
    """A private copy with NaN for missing. An array's columns are ``x0``, ``x1``, ... for ``X``."""
    if owner == Y and _is_tidy_series(table):  # pandas' conversions would be a tenth of a fit
        names = pd.Index(["y" if table.name is None else table.name], dtype=object)
        return pd.DataFrame(
            table.to_numpy()[:, None].copy(), as_time_index(table.index, owner), names, copy=False
        )
    return _as_floats(_as_frame(table, owner), owner)


def as_regressors(X: Any, categorical: Collection[Hashable] | None = None) -> pd.DataFrame:
    """As ``as_table``, but columns of categories stay so.

    ``categorical`` names them for later rows, whose own values must not decide it again.
    """
    frame = _as_frame(X, "X")
    if not categorical and _are_plain_numbers(frame):
        return _as_floats(frame, "X")
    if categorical is None:
        categorical = [name for name, column in frame.items() if holds_categories(column)]
    is_number = ~frame.columns.isin(list(categorical))
    table = _as_floats(frame.loc[:, is_number], "X")
    for place in np.flatnonzero(~is_number).tolist():
        table.insert(place, frame.columns[place], as_categories(frame.iloc[:, place]))
    return table


def require_rows(X: pd.DataFrame, count: int, other: str) -> None:
    if len(X) != count:
        raise DataError(
            f"X has {len(X)} rows but {other} has {count}. Without dates they must be equal."
        )


def on_one_index(
    y: Any, X: Any, categorical: Collection[Hashable] | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both as tables. One without dates takes those of the other, row by row."""
    table = as_table(y, Y)
    regressors = as_regressors(X, categorical)
    if not (is_labelled(y) and is_labelled(X)):
        require_rows(regressors, len(table), "y")
        index = regressors.index if is_labelled(X) else table.index
        return table.set_axis(index), regressors.set_axis(index)
    return table, regressors


def _are_plain_numbers(table: pd.DataFrame) -> bool:
    return all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in table.dtypes)


def _as_floats(table: pd.DataFrame, owner: str) -> pd.DataFrame:
    index = table.index
    names = table.columns
    if _are_plain_numbers(table):
        values = table.to_numpy(float, copy=True)
    else:
        values = np.column_stack([_numbers(column, owner) for _, column in table.items()])
    infinite = np.isinf(values)
    if infinite.any():
        column = int(infinite.any(axis=0).argmax())
        raise DataError(
            f"Column '{names[column]}'" + of_table(owner) + " is infinite at "
            f"{dates(index[infinite[:, column]])}. Use NaN for a missing value."
        )
    return pd.DataFrame(values, index, table.columns)


def _from_array(table: Any, owner: str) -> pd.DataFrame:
    if is_symbolic(table):
        raise DataError(
            f"{owner} is a PyMC variable, which only observe can use. Pass numbers here, such as "
            "the get_value() of a pm.Data."
        )
    if owner == "X" and isinstance(table, pd.Categorical | pd.CategoricalIndex):
        return pd.DataFrame({"x0": pd.Categorical(table)})
    try:
        if np.ma.isMaskedArray(table):
            array = np.ma.filled(table.astype(float), np.nan)
        else:
            array = np.asarray(table)
    except (ValueError, TypeError, NotImplementedError):
        array = np.zeros(())
    if array.ndim not in (1, 2):
        found = f"an array of shape {array.shape}" if array.ndim else f"a {type(table).__name__}"
        raise DataError(
            f"{owner} must be a Series, a DataFrame or an array with time as its first axis, not "
            f"{found}."
        )
    array = array[:, None] if array.ndim == 1 else array
    names = [f"{owner[-1].lower()}{j}" for j in range(array.shape[1])]
    return pd.DataFrame(array, columns=["y"] if names == ["y0"] else names)


def _numbers(column: pd.Series, owner: str) -> Array:
    where = f"Column '{column.name}'" + of_table(owner)
    if column.dtype.kind in "cmM" or isinstance(column.dtype, pd.PeriodDtype):
        is_complex = column.dtype.kind == "c"
        hint = "" if is_complex else f" Make it the index, with set_index({column.name!r})."
        raise DataError(where + f" holds {column.dtype}, not real numbers.{hint}")
    numbers = pd.to_numeric(column.astype(object), errors="coerce")
    wrong = numbers.isna() & column.notna()
    if wrong.any():
        hint = ", or fit with astype('category') if it holds categories" if owner == "X" else ""
        raise DataError(
            where + f" is not a number at {label(wrong.idxmax())}: {column[wrong].iloc[0]!r}. "
            f"Use NaN for a missing value{hint}."
        )
    return numbers.to_numpy(float, na_value=np.nan)


def labelled(
    values: Array, index: pd.Index, labels: Sequence[Hashable] | None, name: Hashable
) -> pd.Series | pd.DataFrame:
    """A Series, or a DataFrame if there are labels; either way a copy."""
    if labels is None:
        return pd.Series(values[:, 0], index, name=name, copy=True)
    return pd.DataFrame(values, index, list(labels), copy=True)
