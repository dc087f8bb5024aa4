"""Values that a user gives for each step."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.timeline import as_time_index, dates
from bayes_ss.errors import DataError, ModelError
from bayes_ss.storage.stored import Stored
from bayes_ss.system.context import Context


@dataclass(frozen=True, eq=False)
class TimeVarying(Stored):
    """A matrix of ``LinearGaussian`` whose first axis is time.

    Rows beyond the data serve forecasts. A transition's row ``t`` leads from ``t`` to ``t + 1``.

    Parameters
    ----------
    values : array-like, Series, DataFrame, function or PyTensor expression
        The matrix at each step.
    index : index-like, optional
        The date of each row. By default it is the index of a Series or a DataFrame; other rows
        are the steps of ``y`` in order, absent dates included.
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

    def _rows(self, context: Context, length: int, argument: str) -> Array:
        """Which of its ``length`` rows serves each step."""
        if self.index is None:
            steps = np.arange(len(context.index))
            rows = np.where(steps < length, steps, -1)
        elif len(self.index) != length:
            raise ModelError(f"{argument} has {length} steps, but its index has {len(self.index)}.")
        else:
            index = context.sample.timeline.comparable(self.index, argument)
            rows = index.get_indexer(context.index)
        leads_to_next_step = argument.startswith(("transition", "state", "selection"))
        if leads_to_next_step and len(rows) > 1 and rows[-1] < 0:
            rows[-1] = rows[-2]  # nothing follows the last step
        if (rows < 0).any():
            raise DataError(
                f"{argument} varies over time but has no value for "
                f"{dates(context.index[rows < 0])}. Give it more rows."
            )
        return rows
