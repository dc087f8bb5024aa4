"""Values that a user gives for each step."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.data.timeline import as_time_index, dates
from bayes_ss.errors import DataError, ModelError
from bayes_ss.storage.stored import Stored
from bayes_ss.system.context import Context


@dataclass(frozen=True, eq=False)
class TimeVarying(Stored):
    """A matrix whose first axis is time.

    Its rows are the steps of ``y`` in order, absent dates included, unless ``index`` dates them.
    Rows beyond the data serve forecasts. A transition's row ``t`` leads from ``t`` to ``t + 1``.
    """

    values: Any
    index: Any = None

    def __post_init__(self) -> None:
        index = self.index
        if hasattr(self.values, "to_numpy") and hasattr(self.values, "index"):
            index = self.values.index if index is None else index
            object.__setattr__(self, "values", self.values.to_numpy())
        object.__setattr__(
            self, "index", None if index is None else as_time_index(index, "TimeVarying")
        )

    def _rows(self, context: Context, length: int, argument: str) -> Array:
        if self.index is None:
            rows = np.where(
                np.arange(len(context.index)) < length, np.arange(len(context.index)), -1
            )
        elif len(self.index) != length:
            raise ModelError(f"{argument} has {length} steps, but its index has {len(self.index)}.")
        else:
            rows = context.sample.timeline.comparable(self.index, argument).get_indexer(
                context.index
            )
        if rows[-1] < 0 < len(rows) - 1 and argument.startswith(
            ("transition", "state", "selection")
        ):
            rows[-1] = rows[-2]  # nothing follows the last step
        if (rows < 0).any():
            raise DataError(
                f"{argument} varies over time but has no value for "
                f"{dates(context.index[rows < 0])}. Give it more rows."
            )
        return rows
