"""The data as one component sees them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.categories import coded, dummy_names, with_dummies
from bayes_ss.data.inputs import Input
from bayes_ss.data.sample import Sample
from bayes_ss.errors import DataError, suggestion
from bayes_ss.messages import of_table
from bayes_ss.system.shocks import Shock


@dataclass(frozen=True, eq=False)
class Context:
    """What a component may know when it builds its block."""

    name: str  #: of the component, with which its parameters begin
    sample: Sample  # continued by missing values when forecasting
    rows: Array  # which of the sample's series the component describes
    steps: int  #: how many steps there were to estimate from; later ones are forecast or appended
    has_level: bool  # another component already sets the level of one of these series
    reserved: Sequence[Hashable] = ()  # columns of X that are no regressors, such as an exposure
    has_constant: bool = True  # some component gives these series a level or a mean
    noise_in_signal: Sequence[Hashable] = ()  # series whose irregular must be one of the states
    shocks: Mapping[str, Shock] = field(default_factory=dict)  # of the blocks built before it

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
        return self.sample.is_observed[:, self.rows]

    @property
    def estimated_from(self) -> Array:
        """Whether each step is an observed one of the first data, and not of appended ones."""
        return self.observed.any(axis=1) & (np.arange(len(self.index)) < self.steps)

    @property
    def series_axis(self) -> dict[str, Sequence[Hashable]]:
        """The axes of a parameter that has one value for each series."""
        return {"series": self.series} if len(self.rows) > 1 else {}

    def coefficient_labels(self, names: Sequence[Hashable]) -> list[Hashable]:
        """Label coefficients that each series has its own copy of.

        Parameters
        ----------
        names
            Those of one series' coefficients.

        Returns
        -------
        list
            The names themselves if the data are one series, and otherwise a pair of series and
            name for each coefficient, series by series.
        """
        if len(self.sample.series) == 1:
            return list(names)
        return [(series, name) for series in self.series for name in names]

    def mean_labels(self, wanted: bool | None) -> list[Hashable]:
        """For a mean of each series; None wants one unless another component gives a level."""
        if wanted is None:
            wanted = not self.has_level
        return self.coefficient_labels([f"{self.name}_mean"] if wanted else [])

    def regressors(self, columns: Sequence[Hashable] | None) -> pd.DataFrame:
        """Columns of ``X`` on the timeline, with categories as dummies.

        Parameters
        ----------
        columns
            Their names, or None for all that no other component reserves.

        Returns
        -------
        DataFrame
            With a row for each date of ``index``. It is NaN only where nothing is observed.
        """
        X = self._chosen(columns)
        levels = self.sample.levels
        if not levels:
            return X
        self._refuse_categories([column for column in X if column in self.reserved])
        assert self.sample.X is not None
        first = self.sample.X.reindex(self.index[: self.steps])
        return with_dummies(X, levels)[coded(X.columns, first, levels, self.has_constant)]

    def numbers(self, columns: Sequence[Hashable] | None) -> pd.DataFrame:
        """As ``regressors``, for a component that cannot take dummies in a column's place."""
        X = self._chosen(columns)
        self._refuse_categories(list(X))
        return X

    def inputs_among(self, regressors: pd.DataFrame) -> dict[int, Input]:
        """By position, the columns that a PyMC model supplies. The table has examples of them."""
        by_column = {found.column: found for found in self.sample.inputs.values()}
        return {j: by_column[name] for j, name in enumerate(regressors) if name in by_column}

    def sources(self, regressors: Sequence[Hashable]) -> list[Hashable]:
        """The column of ``X`` that each regressor is, or is a dummy of."""
        levels = self.sample.levels
        owners = {dummy: column for column in levels for dummy in dummy_names(column, levels)}
        return [owners.get(name, name) for name in regressors]

    def _refuse_categories(self, columns: Sequence[Hashable]) -> None:
        if categorical := [column for column in columns if column in self.sample.levels]:
            raise DataError(
                f"Column '{categorical[0]}'"
                + of_table("X")
                + f" holds categories, but '{self.name}' needs numbers there. Convert it, with "
                "astype(float) or pd.get_dummies."
            )

    def _chosen(self, columns: Sequence[Hashable] | None) -> pd.DataFrame:
        X = self.sample.X
        if X is None:
            raise DataError(f"The component '{self.name}' needs regressors. Pass them as X.")
        if columns is None:
            columns = X.columns.difference(self.reserved, sort=False)
        chosen = []
        for column in columns:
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
