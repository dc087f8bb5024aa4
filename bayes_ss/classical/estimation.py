"""A maximum, with what its curvature and its rivals say."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.covariance import coordinate_covariance, to_parameters
from bayes_ss.classical.em import ExpectationMaximization
from bayes_ss.classical.informed import has_informed_start
from bayes_ss.classical.objective import Objective, Peak
from bayes_ss.classical.scoring import Scoring
from bayes_ss.classical.search import Maximum, finished, maximize
from bayes_ss.classical.surroundings import Surroundings
from bayes_ss.classical.whittle import Whittle
from bayes_ss.errors import ConvergenceWarning, listing, warn
from bayes_ss.system.linear import as_linear
from bayes_ss.system.problem import Problem

METHODS: dict[str, type[Objective]] = {
    "exact": Objective,
    "em": ExpectationMaximization,
    "scoring": Scoring,
    "whittle": Whittle,
}
_INTEGRATED = 1 - 1e-6  # a persistence
_NOTHING = Maximum(np.nan, np.zeros(0), True, np.zeros(0, bool))


@runtime_checkable
class Persistent(Protocol):
    """A problem whose parameters can pass the edge of stationarity together, as in a GARCH."""

    @property
    def persistence_parameters(self) -> dict[str, float]:
        """The weights of those whose sum must be below one for a long-run value to exist."""


@dataclass(frozen=True, eq=False)
class Estimation:
    problem: Problem  # whose likelihood was maximised
    method: str
    kind: str  # of covariance, by default
    maximum: Maximum
    has_rough_peaks: bool = False  # as in a file that holds the climbs before their finish
    _covariances: dict[str, Array] = field(default_factory=dict, init=False)

    @classmethod
    def run(cls, problem: Problem, method: str, kind: str | None) -> "Estimation":
        # Whittle's estimates are not at the top of the exact likelihood, where its Hessian serves.
        kind = kind or ("harvey" if method == "whittle" else "hessian")
        if kind in ("expected", "harvey"):
            as_linear(problem, f"covariance={kind!r}", "Use 'hessian', 'opg' or 'sandwich'.")
        maximum = maximize(METHODS.get(method, Objective)(problem)) if problem.free else _NOTHING
        return cls(problem, method, kind, maximum)

    @cached_property
    def _surroundings(self) -> Surroundings:
        return Surroundings(Objective(self.problem), self.maximum, self.method != "whittle")

    def __getstate__(self) -> dict[str, Any]:
        """The surroundings hold closures, and are found again when needed."""
        return {key: value for key, value in vars(self).items() if key != "_surroundings"}

    @property
    def converged(self) -> bool:
        """Whether the ascent ended, and at a point that is a maximum."""
        return self.maximum.converged and not (
            self.problem.free and self._surroundings.at_unit_root
        )

    @property
    def on_boundary(self) -> list[str]:
        return self._surroundings.names_on_edge if self.problem.free else []

    @property
    def is_pinned(self) -> bool:
        """Whether no coordinate is free to vary about the estimate."""
        return not (self.problem.free and self._surroundings.interior.any())

    def _lost_stationarity(self) -> str | None:
        problem = self.problem
        if not isinstance(problem, Persistent):
            return None
        weights = problem.persistence_parameters
        values = self.values
        if not values.keys() & weights:
            return None
        terms = [values[n] if n in values else problem.parameters[n].fixed_value for n in weights]
        persistence = float(np.dot(terms, list(weights.values())))
        if persistence < _INTEGRATED:
            return None
        names = [name if weight == 1 else f"{weight:g} {name}" for name, weight in weights.items()]
        return (
            f"{' + '.join(names)} is {persistence:.4f}, at or past the edge of stationarity. There "
            "is no long-run value, and forecasts do not settle. A shift in the size of the data or "
            "an outlier can cause this: look for one."
        )

    def doubts(self) -> list[str]:
        """Why the estimates should not be trusted as they stand."""
        if not self.problem.free:
            return []
        return [doubt for doubt in (self._failure(), self._lost_stationarity()) if doubt]

    def doubts_of_search(self) -> list[str]:
        """Why there may be a higher peak."""
        if not self.maximum.is_misled:
            return []
        return [
            "The likelihood has several peaks, and the most promising start did not lead to the "
            "highest that was found, so there may be a higher one still. Stationary series and "
            "fewer factors or lags make this less likely, as does leaving out a series that is "
            "nearly a copy or a sum of others."
        ]

    def _failure(self) -> str | None:
        """What keeps the estimates from being one clear peak; the first cause explains the rest."""
        around = self._surroundings
        if self.maximum.is_spike:
            return (
                "The likelihood is jagged: it rises and falls again within small changes of the "
                "parameters. These estimates are only the highest spike that the search met, and "
                "have no standard errors. Use sample, with a particle filter if the model is a "
                "Nonlinear, or fix some parameters."
            )
        if around.at_unit_root:
            return (
                "The likelihood has no maximum clear of the edge of stationarity: "
                f"{listing(around.at_unit_root)} has reached a unit root. Difference the series, "
                "use fewer lags or factors, or sample. A VAR of levels takes stationary=False."
            )
        if around.beside_impossible.any():
            names = listing(around.names(around.beside_impossible))
            return (
                f"The estimate of {names} lies against values that "
                "make the data impossible, such as those with no stationary start. It is an edge "
                "and not a peak, and has no standard error. Bound or fix it, or change the start."
            )
        if not self.converged:
            return (
                "The optimiser stopped before it converged, so the estimates may not be the "
                "best. The model may have more parameters than the data can determine: fix or "
                "drop some."
            )
        if around.undetermined.any():
            return (
                f"The data do not determine {listing(around.names(around.undetermined))}: the "
                "likelihood is flat there, so other values fit as well and there is no standard "
                "error. Fix or drop a parameter."
            )
        return None

    @property
    def _defers_curvature(self) -> bool:
        """In a large model it costs several times the search, so it waits for a first use."""
        return self.converged and has_informed_start(self.problem)

    def warn_if_unconverged(self) -> None:
        for doubt in self.doubts_of_search():
            warn(doubt, ConvergenceWarning)
        if not self._defers_curvature:
            self._warn_of_doubts()

    def _warn_of_doubts(self) -> None:
        for doubt in self.doubts():
            warn(doubt, ConvergenceWarning)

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
        maximum = self.maximum
        peaks = maximum.peaks
        if self.has_rough_peaks:
            peaks = finished(objective, peaks, maximum.value)
        return [
            [maximum.value - peak.value, *objective.coordinates.elements(peak.point)]
            for peak in peaks
        ]

    def _coordinate_covariance(self, kind: str) -> Array:
        if not self._covariances and self._defers_curvature:
            self._warn_of_doubts()
        if kind not in self._covariances:
            objective = Objective(self.problem)
            interior = self._surroundings.interior
            found = coordinate_covariance(objective, self.maximum.point, interior, kind)
            # The curvature of a spike measures the spike, and not what the data determine.
            if self.maximum.is_spike:
                found = np.full_like(found, np.nan)
            self._covariances[kind] = found
        return self._covariances[kind]

    def covariance(self, kind: str | None) -> Array:
        if not self.problem.free:
            return np.zeros((0, 0))
        inner = self._coordinate_covariance(kind or self.kind)
        around = self._surroundings
        jacobian = Objective(self.problem).coordinates.jacobian(self.maximum.point)
        return to_parameters(jacobian[:, around.interior], inner, around.rows_on_edge)

    def asymptotic_draws(self, count: int, seed: int) -> dict[str, Array]:
        covariance = np.nan_to_num(self._coordinate_covariance(self.kind))
        points = np.tile(self.maximum.point, (count, 1))
        rng = np.random.default_rng(seed)
        points[:, self._surroundings.interior] += rng.multivariate_normal(
            np.zeros_like(covariance[0]), covariance, count, check_valid="ignore"
        )
        return Objective(self.problem).coordinates.values(points)

    def state(self) -> dict[str, Any]:
        """Points are stored as base coordinates, which depend on no default."""
        maximum = self.maximum
        bases = np.zeros((1, 0))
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
            "has_rough_peaks": self.has_rough_peaks,
            "is_spike": maximum.is_spike,
            "rejected": np.array([maximum.rejected]),
            "is_misled": maximum.is_misled,
        }

    @classmethod
    def restore(cls, problem: Problem, state: dict[str, Any]) -> "Estimation":
        points = state["points"]
        points = Objective(problem).coordinates.from_base(points) if problem.free else points
        top, *peaks = (
            Peak(float(height), point.copy(), True, None, [])
            for height, point in zip(state["heights"], points, strict=True)
        )
        (rejected,) = state.get("rejected", [-np.inf])
        maximum = Maximum(
            top.value,
            top.point,
            converged=state["converged"],
            on_boundary=state["on_boundary"],
            history=state["history"].tolist(),
            peaks=peaks,
            is_spike=state.get("is_spike", False),
            rejected=float(rejected),
            is_misled=state.get("is_misled", False),
        )
        has_rough_peaks = state.get("has_rough_peaks", True)
        return cls(problem, state["method"], state["covariance"], maximum, has_rough_peaks)
