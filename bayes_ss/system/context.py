"""The data as one component sees them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.sample import Sample
from bayes_ss.errors import DataError, suggestion


@dataclass(frozen=True, eq=False)
class Context:
    """What a component may know when it builds its block."""

    name: str  #: of the component, with which its parameters begin
    sample: Sample  # continued by missing values when forecasting
    rows: Array  # which of the sample's series the component describes
    steps: int  #: how many steps there were to estimate from; later ones are forecast or appended
    has_level: bool  # another component already sets the level of one of these series
    reserved: Sequence[Hashable] = ()  # columns of X that are no regressors, such as an exposure

    @property
    def index(self) -> pd.Index:
        """The dates, forecast ones included."""
        return self.sample.index

    @property
    def series(self) -> list[Hashable]:
        """The names of the series that the component describes."""
        return [self.sample.series[row] for row in self.rows]

    @property
    def observed(self) -> Array:
        """Whether each of its series is observed, as (steps, series)."""
        return ~np.isnan(self.sample.values[:, self.rows])

    @property
    def estimated_from(self) -> Array:
        """Whether each step is an observed one of the first data, and not of appended ones."""
        return self.observed.any(axis=1) & (np.arange(len(self.index)) < self.steps)

    @property
    def series_axis(self) -> dict[str, Sequence[Hashable]]:
        """The axes of a parameter that has one value for each series."""
        return {"series": self.series} if len(self.rows) > 1 else {}

    def coefficient_labels(self, names: Sequence[Hashable]) -> list[Hashable]:
        """For coefficients that each series has its own copy of."""
        if len(self.sample.series) == 1:
            return list(names)
        return [(series, name) for series in self.series for name in names]

    def mean_labels(self, wanted: bool | None) -> list[Hashable]:
        """For a mean of each series; None wants one unless another component gives a level."""
        wanted = not self.has_level if wanted is None else wanted
        return self.coefficient_labels([f"{self.name}_mean"] if wanted else [])

    def regressors(self, columns: Sequence[Hashable] | None) -> pd.DataFrame:
        """Columns of ``X`` on the timeline; NaN only where nothing is observed."""
        X = self.sample.X
        if X is None:
            raise DataError(f"The component '{self.name}' needs regressors. Pass them as X.")
        chosen = []
        for column in (
            X.columns.difference(self.reserved, sort=False) if columns is None else columns
        ):
            if self.sample.X_is_array and isinstance(column, int):
                column = f"x{column}"
            if column not in X.columns:
                raise DataError(
                    f"X has no column '{column}', which '{self.name}' uses. "
                    f"{suggestion(column, X.columns)}"
                )
            chosen.append(column)
        if not chosen:
            raise DataError(f"X has no column left for the component '{self.name}'.")
        return X[chosen].reindex(self.index)
