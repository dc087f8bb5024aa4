"""Whittle's likelihood: the Fourier coefficients of the differenced series as independent normals.

Frequencies that the differencing removes are left out. They carry the drift and the fixed
seasonal, and would rule out a variance of zero. With such a variance the spectrum has zeros, and
the ends of the sample leak into the frequencies beside them. That leak is exactly a regression on
the first few dates, so those join the regressors, and all are integrated out.
"""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.information import differences
from bayes_ss.classical.reduced_form import ReducedForm
from bayes_ss.classical.scoring import Scoring
from bayes_ss.data.timeline import dates
from bayes_ss.errors import DataError, ModelError
from bayes_ss.kalman.likelihood import GRADIENT
from bayes_ss.kalman.system import DIFFUSE, STATIONARY
from bayes_ss.system.differencing import loses_digits
from bayes_ss.system.problem import Problem

_METHOD = "method='whittle'"


class Whittle(Scoring):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        stack = self.stack
        self.concentration = 0
        matrices = stack.matrices(stack.entries(problem.arbitrary_values()))
        differencing = ReducedForm(matrices, stack.start, _METHOD).differencing
        self._require_suitable(matrices)
        if loses_digits(differencing, problem.design, stack):
            raise ModelError(
                f"{_METHOD} cannot difference away waves as slow as these accurately. Use "
                "method='exact'."
            )
        seen = np.flatnonzero(problem.usable[:, 0])
        span = slice(seen[0], seen[-1] + 1)
        gaps = np.setdiff1d(np.arange(seen[0], seen[-1]), seen)
        if len(gaps):
            raise DataError(
                f"{_METHOD} needs a series without gaps, but y is missing at "
                f"{dates(problem.sample.index[gaps])}. Use method='exact'."
            )
        regressors = problem.design.columns[span, 0, (stack.start == DIFFUSE).sum() :]
        columns = np.column_stack([regressors, (self.y - problem.design.offset)[span]])
        columns = np.column_stack(
            [np.convolve(column, differencing, "valid") for column in columns.T]
        )
        count = len(columns)
        columns = np.column_stack([np.eye(count, len(differencing) - 1), columns])
        frequencies = 2 * np.pi * np.arange(count // 2 + 1) / count
        gain = np.abs(np.polyval(differencing, np.exp(1j * frequencies)))
        kept = gain > 1e-12 * np.abs(differencing).sum()
        self._frequencies = frequencies[kept]
        self._fourier = np.fft.rfft(columns, axis=0)[kept] / np.sqrt(count)
        # A pulse or a step in the first dates repeats those columns, and must go.
        rows = np.vstack([self._fourier.real, self._fourier.imag])
        pivots = np.abs(np.linalg.qr(rows, mode="r").diagonal())
        is_independent = pivots > 1e-10 * np.linalg.norm(rows, axis=0)[: len(rows)]
        independent = np.flatnonzero(is_independent[: rows.shape[1] - 1])
        self._fourier = self._fourier[:, [*independent, -1]]  # the last column is y
        # Each frequency but 0 and pi stands for its mirror image too.
        self._weights = np.where(np.abs(np.sin(self._frequencies)) < 1e-12, 1.0, 2.0)
        if self._weights.sum() < self.coordinates.size + columns.shape[1]:
            raise DataError(f"y is too short for {_METHOD}. Use method='exact'.")

    def _require_suitable(self, matrices: dict[str, Array]) -> None:
        stack = self.stack
        links = [link for links in stack.links for link in links]
        if (
            not np.isin(stack.start, (DIFFUSE, STATIONARY)).all()
            or matrices["c"].any()
            or matrices["s"][0, stack.flat == 0].any()
            or any(link.matrix in ("d", "c", "X", "b", "s") for link in links)
        ):
            raise ModelError(
                f"{_METHOD} cannot use proper priors or estimated intercepts. Use method='exact'."
            )
        diffuse = stack.start == DIFFUSE
        if any(
            link.matrix == "T" and (diffuse[link.row] & diffuse[link.column]).any()
            for link in links
        ):
            raise ModelError(
                f"{_METHOD} needs a fixed differencing, so an undamped cycle needs a fixed period."
            )

    def _variances(self, point: Array) -> Array:
        matrices = self.stack.matrices(self.stack.entries(self.coordinates.values(point)))
        return 2 * np.pi * ReducedForm(matrices, self.stack.start).spectrum(self._frequencies)

    def _regress(self, variances: Array) -> tuple[Array, Array, float]:
        """By frequency, the weighted squared residuals and leverages; and the log determinant."""
        weighted = self._fourier * np.sqrt(self._weights / variances)[:, None]
        rows = np.vstack([weighted.real, weighted.imag])
        basis, triangle = np.linalg.qr(rows[:, :-1])
        rest = rows[:, -1] - basis @ (basis.T @ rows[:, -1])
        squares, leverages = (
            values.reshape(2, -1).sum(axis=0) for values in (rest**2, (basis**2).sum(axis=1))
        )
        return squares, leverages, 2 * np.log(np.abs(triangle.diagonal())).sum()

    def evaluate(self, point: Array, options: int) -> tuple[float, float, Array]:
        variances = self._variances(point)
        gradient = np.zeros(len(point))
        if not (np.isfinite(variances) & (variances > 0)).all():
            return -np.inf, 1.0, gradient
        if options & GRADIENT:
            gradient = self.score_and_information(point)[0] * self.coordinates.linear_slope(point)
        squares, _, log_determinant = self._regress(variances)
        deviance = self._weights @ np.log(2 * np.pi * variances) + squares.sum() + log_determinant
        return -0.5 * deviance, 1.0, gradient

    def score_and_information(self, point: Array) -> tuple[Array, Array]:
        variances = self._variances(point)
        squares, leverages, _ = self._regress(variances)
        slopes = differences(self._variances, self.coordinates, point) / variances
        weights = self._weights - leverages
        return slopes @ (squares - weights) / 2, (slopes * weights) @ slopes.T / 2
