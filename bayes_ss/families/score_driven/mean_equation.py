"""The regression of a GARCH's mean on columns of ``X`` and on lags of ``y``.

The recursion sees the data less that regression. *Slopes* are its coefficients, with those of the
lags last.
"""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import DataError
from bayes_ss.families.least_squares import LeastSquares, require_regressors
from bayes_ss.messages import Y
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import REAL
from bayes_ss.system.lags import lags_of
from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.terms import itself
from bayes_ss.system.values import ValueKind


class MeanEquation(Block):
    def __init__(
        self, context: Context, columns: list[Hashable], lags: int, has_constant: bool
    ) -> None:
        super().__init__(context, coefficients=columns)
        self.flat[:] = 0
        self.order = lags
        self.y = context.sample.transformed[:, 0]
        self.X = np.zeros((len(self.y), 0))
        if columns:
            sources = dict.fromkeys(context.sources(columns))
            self.X = self.use(context.regressors(list(sources)))
        self._lacks_regressors = self.unknown.copy()
        lagged = lags_of(self.y, lags)
        self.unknown |= np.isnan(lagged).any(axis=1)
        self.regressors = np.hstack([self.X, np.nan_to_num(lagged)])
        self.least_squares = LeastSquares(
            np.where(self.unknown, np.nan, self.y)[: context.steps, None],
            np.column_stack([np.ones(len(self.y)), self.regressors])[: context.steps],
            has_constant,
        )
        self._places: dict[ModelParameter, slice] = {}  # among the columns of `least_squares`

    def _declare(
        self, argument: str, given: Any, axis: str, labels: Any, first: int
    ) -> ModelParameter:
        name = self.context.name
        place = slice(first, first + len(labels))
        guess = partial(self.least_squares.coefficient_guess, place)
        parameter = self.parameter(
            f"{name}_{argument}", given, REAL, guess, {f"{name}_{axis}": labels}
        )
        self._places[parameter] = place
        self.feed(argument, itself(parameter))
        return parameter

    def declare_slopes(self, coefficients: Any, ar: Any) -> None:
        if self.coefficients:
            parameter = self._declare("coefficients", coefficients, "column", self.coefficients, 1)
            self.coefficient_parameter = parameter
            self.add("X", self.X[:, None])
            self.add("b", 1, self.feeds["coefficients"])
            if parameter.kind is ValueKind.FIXED:
                self.coefficient_priors = ["fixed"] * len(self.coefficients)
        if self.order:
            self._declare("ar", ar, "ar_lag", range(1, self.order + 1), 1 + self.X.shape[1])

    def require_identified(self, is_mean_free: bool) -> None:
        if not self.least_squares.seen.any():
            raise DataError(
                Y + f" is too short: the likelihood is conditional on {self.order} consecutive "
                "observations, and needs more after them. Use more data, or fewer lags."
            )
        name = self.context.name
        owners: list[tuple[str, Hashable]] = [("component", f"{name}_mean")]
        owners += [("column", column) for column in self.coefficients]
        owners += [("component", f"{name}_ar")] * self.order
        estimated = np.full(len(owners), is_mean_free)
        for parameter, place in self._places.items():
            estimated[place] = parameter.kind is not ValueKind.FIXED
        self.least_squares.require_distinct(owners, estimated)

    def require_regressors_from(self, step: int) -> None:
        lacking = self._lacks_regressors & (np.arange(len(self.y)) >= step) & (self.order > 0)
        why = "With lags of y it bears on the forecast"
        require_regressors(self.context, self.columns, lacking, why)

    def continued(self, slopes: Array, first: int, rest: Array, observed: Array) -> Array:
        """Paths of ``y`` from the step ``first`` on, given those of the intercept plus the errors.

        The lags are ``observed`` values where there are any, and zero before the sample.
        """
        from scipy.signal import lfilter

        coefficients, ar = np.split(slopes, [self.X.shape[1]])
        paths = rest + np.where(self._lacks_regressors, np.nan, self.X @ coefficients)[first:]
        if not self.order:
            return paths
        past = np.tile(np.nan_to_num(lags_of(observed, self.order)[first]), (len(paths), 1))
        mixed_steps = int(np.flatnonzero(~np.isnan(observed[first:])).max(initial=-1)) + 1
        for t, value in enumerate(observed[first : first + mixed_steps]):
            paths[:, t] += past @ ar
            past = np.roll(past, 1, axis=1)
            past[:, 0] = paths[:, t] if np.isnan(value) else value
        # What the past adds to each of the next steps is the filter's starting state.
        owed = np.column_stack([past[:, : self.order - i] @ ar[i:] for i in range(self.order)])
        paths[:, mixed_steps:] = lfilter([1.0], np.r_[1, -ar], paths[:, mixed_steps:], zi=owed)[0]
        return paths

    def forecast_variances(self, slopes: Array, first: int, of_errors: Array) -> Array:
        """The errors are uncorrelated, whatever their variances, so theirs add through the lags."""
        if not self.order:
            return of_errors
        companion = np.vstack([slopes[-self.order :], np.eye(self.order)[:-1]])
        covariance = np.zeros(companion.shape)
        variances = np.empty(len(of_errors))
        for t, variance in enumerate(of_errors):
            covariance = companion @ covariance @ companion.T
            covariance[0, 0] += variance
            variances[t] = covariance[0, 0]
            if not np.isnan(self.y[first + t]):
                covariance[0] = covariance[:, 0] = 0
        return variances
