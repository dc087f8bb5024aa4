"""Inputs: values with a row for each date, which the user's PyMC model supplies.

An offset, a regressor or a time-varying matrix may be ``pm.Data`` or an expression. Each is a
parameter to the system, though not to the user, and its rows are matched to the steps by date.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.storage.stored import Stored


@dataclass(frozen=True, eq=False)
class DatedValues(Stored, stored=False):
    """Values whose first axis is time, and the date of each row if the user gave them."""

    values: Any
    index: Any = None


@dataclass(frozen=True, eq=False)
class Input(Stored):
    example: Array  # its value if it is data, and otherwise one that it may take
    index: pd.Index | None  # the date of each row; None if the rows follow those of y
    is_random: bool = True
    dimension: str | None = None  # whose coords gave the dates, which pm.set_data may change
    column: Hashable | None = None  # of X, if it is one
    replaced: pd.Index | None = None  # later dates for which the caller has given numbers instead
    expression: Any = None  # a result has draws in its place

    def _to_store(self) -> dict[str, Any]:
        return super()._to_store() | {"expression": None}

    def columns(self, positions: int | list[int]) -> Self:
        """Of an input that is a table."""
        example = self.example[:, positions]
        return replace(self, example=example, expression=self.expression[:, positions])

    def replaced_at(self, dates: pd.Index) -> Self:
        earlier = dates[:0] if self.replaced is None else self.replaced
        return replace(self, replaced=earlier.union(dates))


def regressor_input(column: Hashable) -> str:
    """The name of the input that is a column of ``X``."""
    return f"X[{column}]"
