"""Values that a user gives for each step."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.inputs import DatedValues, Input
from bayes_ss.data.timeline import as_time_index, dates
from bayes_ss.errors import DataError
from bayes_ss.storage.stored import Unstored
from bayes_ss.system.context import Context


@dataclass(frozen=True, eq=False)
class TimeVarying(DatedValues):
    """A matrix of ``LinearGaussian`` whose first axis is time, or a PyMC ``X`` with its dates.

    Rows beyond the data serve forecasts. A transition's row ``t`` leads from ``t`` to ``t + 1``.

    Parameters
    ----------
    values : array-like, Series, DataFrame, function or PyTensor expression
        The matrix at each step.
    index : index-like, optional
        The date of each row. By default it is the index of a Series or a DataFrame, or the coords
        of an expression's ``dims``. Other numbers follow the steps of ``y`` in order, absent dates
        included. Another expression follows the rows of ``y``, as in ``Offset``.
    """

    values: Any
    index: Any = None

    def __post_init__(self) -> None:
        index = self.index
        if isinstance(self.values, pd.Series | pd.DataFrame):
            index = self.values.index if index is None else index
            object.__setattr__(self, "values", self.values.to_numpy())
        if index is not None:
            object.__setattr__(self, "index", as_time_index(index, "TimeVarying"))

    def _rows(
        self, context: Context, length: int, argument: str, found: Input | None = None
    ) -> Array:
        """Which of its ``length`` rows serves each step. ``found`` is its input, if it is one."""
        if found is not None:
            rows = context.sample.rows_in(found.index, length, argument)
            is_absent = (rows < 0) & ~context.observed.any(axis=1)
            is_absent[np.flatnonzero(rows >= 0).max(initial=0) :] = False
            if argument.startswith(("design", "observation")):  # nothing depends on those
                rows[is_absent] = np.maximum.accumulate(np.maximum(rows, 0))[is_absent]
        elif self.index is None:
            steps = np.arange(len(context.index))
            rows = np.where(steps < length, steps, -1)
        else:
            rows = context.sample.rows_in(self.index, length, argument)
        leads_to_next_step = argument.startswith(("transition", "state", "selection"))
        if leads_to_next_step and len(rows) > 1 and rows[-1] < 0:
            rows[-1] = rows[-2]  # nothing follows the last step
        if (rows < 0).any():
            raise DataError(
                f"{argument} varies over time but has no value for "
                f"{dates(context.index[rows < 0])}. Give it more rows."
            )
        return rows


def input_of(
    context: Context,
    name: str,
    values: Any,
    index: pd.Index | None,
    columns: Sequence[Hashable] | None = None,
) -> Input:
    """An expression with its dates. Of a table with labels, only these ``columns`` are taken."""
    sample = context.sample
    if name in sample.inputs:
        return sample.inputs[name]
    if isinstance(values, Unstored):
        return Input(np.asarray(values.example, float), index)
    from bayes_ss.bayes.inputs import read_input, with_columns

    found = read_input(values, index, sample, f"'{name}'")
    return found if columns is None else with_columns(found, columns, f"'{name}'")
