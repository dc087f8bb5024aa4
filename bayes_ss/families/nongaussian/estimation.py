"""Maximum likelihood under a law: by Laplace, by expectation propagation, simulated, or quasi."""

from dataclasses import replace

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.estimation import Estimation
from bayes_ss.classical.objective import Objective
from bayes_ss.classical.search import Maximum, maximize
from bayes_ss.components.irregular import Irregular
from bayes_ss.errors import ConvergenceWarning, ModelError, warn
from bayes_ss.families.nongaussian.objectives import SimulatedObjective, SteppedObjective
from bayes_ss.families.nongaussian.problem import LawProblem
from bayes_ss.families.nongaussian.propagated import (
    PropagatedProblem,
    doubtful_points,
    laplace_error,
)
from bayes_ss.system.linear import LinearProblem

_TOLERANCE = 1e-7  # of the simulated log-likelihood
# Errors of the log-likelihood at which Laplace's value is given up. An error of 1.5 moves the
# estimates by about a standard error. Under heavy tails it is measured less well, and also at a
# point far from the maximum.
_FAR_IF_CONCAVE = 0.5
_FAR = 1.5


def estimate(
    problem: LawProblem, method: str, covariance: str | None, particles: int | None, seed: int
) -> Estimation:
    """``"exact"`` is Laplace's approximation, unless that is far out."""
    if method == "quasi":
        return Estimation.run(log_squares(problem), method, covariance or "sandwich")
    if particles and problem.is_concave and method != "propagation":
        return _simulated(problem, _laplace(problem, "importance", covariance), particles, seed)
    laplace = _laplace(problem, "laplace", covariance)
    # Simulation misses some of a heavy tail, so there propagation is the closer of the two.
    if particles or method == "propagation":
        return _propagation(problem, laplace)
    error = _largest_error(problem, laplace.maximum)
    if error <= (_FAR_IF_CONCAVE if problem.is_concave else _FAR):
        return laplace
    if method == "exact":
        return _propagation(problem, laplace)
    warn(
        f"Laplace's approximation is out by {error:.1f} in the log-likelihood, so its estimates "
        "may be far from the maximum. Drop method='laplace'.",
        ConvergenceWarning,
    )
    return laplace


def _laplace(problem: LawProblem, method: str, covariance: str | None) -> Estimation:
    if problem.is_concave or not problem.free or covariance in ("expected", "harvey"):
        return Estimation.run(problem, method, covariance)
    return Estimation(problem, method, covariance or "hessian", maximize(SteppedObjective(problem)))


def _largest_error(problem: LawProblem, maximum: Maximum) -> float:
    """Of Laplace's log-likelihood, among the points where it matters."""
    values: list[dict[str, Array]] = [{}]
    if problem.free:
        coordinates = Objective(problem).coordinates
        values = [coordinates.values(point) for point in doubtful_points(problem, maximum)]
    errors = [laplace_error(problem, problem.stack.entries(own)) for own in values]
    return float(np.nan_to_num(np.abs(errors)).max())


def _propagation(problem: LawProblem, laplace: Estimation) -> Estimation:
    propagated = PropagatedProblem.of(problem)
    propagated.laplace_maximum = laplace.maximum
    maximum = maximize(SteppedObjective(propagated)) if problem.free else laplace.maximum
    return Estimation(propagated, "propagation", laplace.kind, maximum)


def _simulated(problem: LawProblem, laplace: Estimation, particles: int, seed: int) -> Estimation:
    """From Laplace's maximum to the simulated one. Standard errors stay Laplace's."""
    if laplace.maximum.on_boundary.all():
        return laplace
    objective = SimulatedObjective(problem, laplace.maximum, particles, seed)
    peak = objective.climb(laplace.maximum.point, _TOLERANCE)
    maximum = replace(
        laplace.maximum,
        point=objective.coordinates.fold(peak.point),
        converged=peak.converged and not laplace.maximum.is_spike,
        history=[peak.value],
    )
    return Estimation(problem, laplace.method, laplace.kind, maximum)


def log_squares(problem: LawProblem) -> LinearProblem:
    """Harvey, Ruiz and Shephard's linear model, whose error is treated as normal."""
    if not all(own.law._has_quasi_likelihood and not own.places for own in problem.series):
        raise ModelError("method='quasi' is for StochasticVolatility with normal errors. Drop it.")
    noise = {
        own.name: Irregular(np.pi / np.sqrt(2), series=own.law.series) for own in problem.series
    }
    sample = replace(problem.sample, values=problem.working)
    return LinearProblem(problem.parts | noise, sample, scaled_to=problem.scaled_to)
