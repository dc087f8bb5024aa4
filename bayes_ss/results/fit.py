"""The result of maximum likelihood."""

from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.classical.covariance import invert, observed_information, to_parameters
from bayes_ss.classical.objective import Objective
from bayes_ss.classical.search import Maximum, maximize
from bayes_ss.errors import ConvergenceWarning, ModelError, warn
from bayes_ss.kalman.likelihood import log_likelihood
from bayes_ss.results.estimate import tails
from bayes_ss.results.result import Result, law_table
from bayes_ss.results.states import Draws, coefficient_labels, coefficient_law
from bayes_ss.system.problem import Problem

_PATHS = 1000


class Fit(Result):
    """A model at its maximum-likelihood estimates. Made by ``Model.fit``.

    Components, coefficients and forecasts are exact given those estimates, and leave out the
    uncertainty of the estimates themselves.
    """

    def __init__(self, model: Any, problem: Problem, seed: int) -> None:
        self._maximum: Maximum | None = None
        values: dict[str, Array] = {}
        if problem.free:
            objective = Objective(problem)
            self._maximum = maximize(objective)
            values = objective.coordinates.values(self._maximum.point)
        super().__init__(
            model, problem, Draws({k: v[None] for k, v in values.items()}, (1, _PATHS), True, seed)
        )
        self.loglike: float = (
            log_likelihood(problem.packed, problem.stack.entries(values), problem.y)[0]
            + problem.log_jacobian
        )
        self.converged: bool = self._maximum is None or self._maximum.converged
        if not np.isfinite(self.loglike):
            raise ModelError(
                "The data are impossible at these parameter values: some observation has no "
                "variance, or a stationary start does not exist. Add bs.Irregular(), or change "
                "the fixed values."
            )
        if not self.converged:
            warn(
                "The optimiser stopped before it converged, so the estimates may not be the "
                "best. The model may have more parameters than the data can determine: fix or "
                "drop some.",
                ConvergenceWarning,
            )

    @property
    def _row_names(self) -> list[str]:
        return [name for parameter in self._problem.free for name in parameter.row_names()]

    @property
    def on_boundary(self) -> list[str]:
        """The estimates that lie on the edge of their range, such as a sigma of exactly zero."""
        flags = self._maximum.on_boundary if self._maximum else ()
        return [name for name, flag in zip(self._row_names, flags, strict=True) if flag]

    @cached_property
    def _coordinate_covariance(self) -> Array:
        """Of the optimiser's coordinates that are not on the boundary."""
        assert self._maximum is not None
        objective, maximum = Objective(self._problem), self._maximum
        return invert(observed_information(objective, maximum.point, ~maximum.on_boundary))

    @cached_property
    def _covariance(self) -> Array:
        if (maximum := self._maximum) is None:
            return np.zeros((0, 0))
        return to_parameters(
            Objective(self._problem),
            maximum.point,
            ~maximum.on_boundary,
            self._coordinate_covariance,
        )

    def _uncertain_draws(self) -> Draws:
        """From the asymptotic normal law of the estimates."""
        if (maximum := self._maximum) is None:
            return Draws({}, (1, 1), False, self._draws.seed)
        rng, coordinates = (
            np.random.default_rng(self._draws.seed),
            Objective(self._problem).coordinates,
        )
        points, covariance = (
            np.tile(maximum.point, (_PATHS, 1)),
            np.nan_to_num(self._coordinate_covariance),
        )
        if covariance.size:
            points[:, ~maximum.on_boundary] += rng.multivariate_normal(
                0 * covariance[0], covariance, _PATHS, check_valid="ignore"
            )
        return Draws(coordinates.values(points), (1, _PATHS), False, self._draws.seed)

    def _parameter_table(self, prob: float) -> pd.DataFrame:
        z, errors, rows = (
            NormalDist().inv_cdf(tails(prob)[1]),
            iter(np.sqrt(self._covariance.diagonal())),
            [],
        )
        for parameter in self._problem.free:
            for value in np.ravel(self._draws.values[parameter.name])[parameter.varying]:
                error = next(errors)
                if parameter.is_scale and value > 0:  # nearer normal as a logarithm
                    ends = value * np.exp(np.clip(np.array([-z, z]) * error / value, -700, 700))
                else:
                    ends = np.clip(value + np.array([-z, z]) * error, *parameter.domain.support)
                rows.append([value, error, *ends])
        return pd.DataFrame(rows, self._row_names, ["mean", "sd", "lower", "upper"], float)

    def _coefficient_table(self, prob: float) -> pd.DataFrame:
        problem = self._problem
        table = law_table(
            coefficient_law(problem, self._draws),
            list(range(len(coefficient_labels(problem)))),
            prob,
        )
        for block, place in zip(problem.blocks, problem.stack.places, strict=True):
            if block.coefficient_parameter in problem.free:
                rows = self._parameter_table(prob).loc[block.coefficient_parameter.row_names()]
                table.iloc[place["coefficients"]] = rows.to_numpy()
        return table

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """A row for each parameter and coefficient.

        ``mean`` is the estimate and ``sd`` its standard error, from the observed information.
        An estimate that is ``on_boundary`` has none.
        """
        table = super().summary(prob)
        return table.assign(on_boundary=table.index.isin(self.on_boundary))

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        return (
            f"Fit of {self.model!r}\nlog-likelihood {self.loglike:.4f}{state}\n{self.summary()!r}"
        )
