"""A maximum, with what its curvature and its rivals say."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.covariance import coordinate_covariance, to_parameters
from bayes_ss.classical.em import ExpectationMaximization
from bayes_ss.classical.objective import Objective, Peak
from bayes_ss.classical.scoring import Scoring
from bayes_ss.classical.search import Maximum, maximize, rivals
from bayes_ss.classical.whittle import Whittle
from bayes_ss.errors import ConvergenceWarning, listing, warn
from bayes_ss.system.problem import Problem
from bayes_ss.system.stationary import VectorAutoregressive

METHODS: dict[str, type[Objective]] = {
    "exact": Objective,
    "em": ExpectationMaximization,
    "scoring": Scoring,
    "whittle": Whittle,
}
_UNIT_ROOT = 100  # a coordinate this large puts a partial autocorrelation within 1e-4 of one
_NOTHING = Maximum(np.nan, np.zeros(0), True, np.zeros(0, bool))


@dataclass(frozen=True, eq=False)
class Estimation:
    problem: Problem  # whose likelihood was maximised
    method: str
    kind: str  # of covariance, by default
    maximum: Maximum
    _covariances: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def run(cls, problem: Problem, method: str, kind: str | None) -> "Estimation":
        # Whittle's estimates are not at the top of the exact likelihood, where its Hessian serves.
        kind = kind or ("harvey" if method == "whittle" else "hessian")
        if kind in ("expected", "harvey"):
            problem.require_linear(f"covariance={kind!r}", "Use 'hessian', 'opg' or 'sandwich'.")
        maximum = maximize(METHODS.get(method, Objective)(problem)) if problem.free else _NOTHING
        return cls(problem, method, kind, maximum)

    def warn_if_unconverged(self) -> None:
        if self.maximum.converged:
            return
        slices, point = Objective(self.problem).coordinates.slices, np.abs(self.maximum.point)
        if runaway := [
            p.name
            for p, where in slices.items()
            if isinstance(p.domain, VectorAutoregressive) and point[where].max() > _UNIT_ROOT
        ]:
            warn(
                f"The likelihood has no maximum: it keeps rising as {listing(runaway)} nears the "
                "edge of stationarity. Difference the series, use fewer lags or factors, or "
                "sample.",
                ConvergenceWarning,
            )
        else:
            warn(
                "The optimiser stopped before it converged, so the estimates may not be the "
                "best. The model may have more parameters than the data can determine: fix or "
                "drop some.",
                ConvergenceWarning,
            )

    @property
    def values(self) -> dict[str, Array]:
        if not self.problem.free:
            return {}
        return Objective(self.problem).coordinates.values(self.maximum.point)

    def rivals(self) -> list[list[float]]:
        """For each other peak, how much lower it is and then its parameters."""
        if not self.problem.free:
            return []
        objective = METHODS.get(self.method, Objective)(self.problem)
        return [
            [self.maximum.value - peak.value, *objective.coordinates.elements(peak.point)]
            for peak in rivals(objective, self.maximum)
        ]

    def _coordinate_covariance(self, kind: str) -> Array:
        if kind not in self._covariances:
            point, interior = self.maximum.point, ~self.maximum.on_boundary
            self._covariances[kind] = coordinate_covariance(
                Objective(self.problem), point, interior, kind
            )
        return self._covariances[kind]

    def covariance(self, kind: str | None) -> Array:
        if not self.problem.free:
            return np.zeros((0, 0))
        inner, maximum = self._coordinate_covariance(kind or self.kind), self.maximum
        return to_parameters(Objective(self.problem), maximum.point, ~maximum.on_boundary, inner)

    def asymptotic_draws(self, count: int, seed: int) -> dict[str, Array]:
        covariance = np.nan_to_num(self._coordinate_covariance(self.kind))
        points = np.tile(self.maximum.point, (count, 1))
        points[:, ~self.maximum.on_boundary] += np.random.default_rng(seed).multivariate_normal(
            0 * covariance[0], covariance, count, check_valid="ignore"
        )
        return Objective(self.problem).coordinates.values(points)

    def state(self) -> dict[str, Any]:
        """Points are stored as base coordinates, which depend on no default."""
        maximum, bases = self.maximum, np.zeros((1, 0))
        if self.problem.free:
            coordinates = Objective(self.problem).coordinates
            points = [maximum.point, *(peak.point for peak in maximum.peaks)]
            bases = np.array([coordinates.base(coordinates.fold(point))[0] for point in points])
        return {
            "method": self.method,
            "covariance": self.kind,
            "points": bases,
            "heights": np.array([maximum.value, *(peak.value for peak in maximum.peaks)]),
            "converged": maximum.converged,
            "on_boundary": maximum.on_boundary,
            "history": np.array(maximum.history),
        }

    @classmethod
    def restore(cls, problem: Problem, state: dict[str, Any]) -> "Estimation":
        points = state["points"]
        points = Objective(problem).coordinates.from_base(points) if problem.free else points
        top, *peaks = (
            Peak(float(height), point.copy(), True, None, [])
            for height, point in zip(state["heights"], points, strict=True)
        )
        flags, history = (state["converged"], state["on_boundary"]), state["history"].tolist()
        maximum = Maximum(top.value, top.point, *flags, history, peaks)
        return cls(problem, state["method"], state["covariance"], maximum)
