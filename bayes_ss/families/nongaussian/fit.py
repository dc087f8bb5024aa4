"""Maximum likelihood under a law: by Laplace, by expectation propagation, simulated, or quasi."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.estimation import Estimation
from bayes_ss.classical.objective import Objective, Peak
from bayes_ss.classical.search import maximize
from bayes_ss.components.irregular import Irregular
from bayes_ss.errors import ConvergenceWarning, ModelError, choice, warn, whole_number
from bayes_ss.families.nongaussian.base import WIDEST_SIGNAL
from bayes_ss.families.nongaussian.checks import collapses
from bayes_ss.families.nongaussian.importance import (
    PARTICLES,
    PROPAGATED,
    Approximation,
    Importance,
)
from bayes_ss.kalman.likelihood import GRADIENT
from bayes_ss.messages import snippet
from bayes_ss.results.fit import Fit
from bayes_ss.results.weights import Weights
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.problem import Problem

_STEP, _TOLERANCE = 1e-4, 1e-7  # of a coordinate; of the simulated log-likelihood
_DROP, _NEAR = 0.02, 1e-3  # a step is such a fall within this share of each coordinate
_FAR = 1.5  # an error of a log-likelihood at which estimates move by about a standard error


class _Simulated(Objective):
    """The same random numbers and resamplings serve every point, so the surface is smooth."""

    def __init__(self, estimation: Estimation, particles: int, seed: int) -> None:
        point, edge = estimation.maximum.point, estimation.maximum.on_boundary
        super().__init__(estimation.problem, held={int(j): point[j] for j in np.flatnonzero(edge)})
        self._settings = particles, seed
        self._like = Importance(self._approximation(point), particles, seed).run

    def _approximation(self, point: Array) -> Approximation:
        return Approximation(self.problem, self.stack.entries(self.coordinates.values(point)))

    def _log_ratio(self, point: Array) -> float:
        return Importance(self._approximation(point), *self._settings, self._like).log_ratio

    def evaluate(self, point: Array, options: int) -> tuple[float, float, Array]:
        (value, scale, gradient), point = super().evaluate(point, options), self.pinned(point)
        for j in np.flatnonzero(~self.held) if options & GRADIENT and np.isfinite(value) else ():
            step = _STEP * np.eye(len(point))[j]
            gradient[j] += (self._log_ratio(point + step) - self._log_ratio(point - step)) / (
                2 * _STEP
            )
        return value + self._log_ratio(point) if np.isfinite(value) else value, scale, gradient


class _Stepped(Objective):
    """With heavy tails Laplace's likelihood has steps, where the states change to another mode.

    An ascent stops at one, since it would otherwise creep along the edge for hundreds of trials.
    """

    _top: tuple[float, Array] | None = None  # of the ascent under way

    def ascend(
        self, point: Array, tolerance: float, inverse: Array | None, held: Array, options: int
    ) -> Peak:
        self._top = -np.inf, point
        try:
            return super().ascend(point, tolerance, inverse, held, options)
        except _AtStep:
            height, top = self._top
            return Peak(height, top, False, None, [height])
        finally:
            self._top = None

    def evaluate(self, point: Array, options: int) -> tuple[float, float, Array]:
        found = super().evaluate(point, options)
        if self._top:
            height, top = self._top
            if found[0] > height:
                self._top = found[0], point.copy()
            elif found[0] < height - _DROP and np.allclose(point, top, _NEAR, _NEAR**2):
                raise _AtStep
        return found


class _AtStep(Exception):
    pass


def _laplace(problem: Any, method: str, covariance: str | None) -> Estimation:
    if problem.is_concave or not problem.free or covariance in ("expected", "harvey"):
        return Estimation.run(problem, method, covariance)
    return Estimation(problem, method, covariance or "hessian", maximize(_Stepped(problem)))


def _tried_points(estimation: Estimation) -> list[Array]:
    """Laplace's maximum, and a second point if its error could be what put the maximum there.

    The error vanishes where a variance is zero or the tails are normal, and grows from there.
    """
    problem: Any = estimation.problem
    coordinates, maximum = Objective(problem).coordinates, estimation.maximum
    doubtful = maximum.on_boundary.copy()
    laws = {own.name for own in problem.series if own.law._is_additive}
    for block in problem.blocks:
        for parameter in set(block.parameters) & set(problem.free):
            shapes_the_tails = block.context.name in laws and not parameter.is_scale
            doubtful[coordinates.slices[parameter]] |= shapes_the_tails
    if not doubtful.any():
        return [maximum.point]
    starts = [np.ravel(problem.guesses[p.name].starts[0]) + 0.0 * p.varying for p in problem.free]
    start = coordinates.from_base(np.concatenate(starts))
    return [maximum.point, np.where(doubtful, start, maximum.point)]


def _laplace_error(estimation: Estimation) -> float:
    """The largest among the points tried."""
    problem: Any = estimation.problem
    values: list[dict[str, Array]] = [{}]
    if problem.free:
        values = list(map(Objective(problem).coordinates.values, _tried_points(estimation)))
    errors = [problem.laplace_error(problem.stack.entries(own)) for own in values]
    return float(np.nan_to_num(np.abs(errors)).max())


def _propagation(laplace: Estimation) -> Estimation:
    problem: Any = laplace.problem
    problem, maximum = problem.propagated(), laplace.maximum
    if problem.free:
        problem.search_starts = _tried_points(laplace)
        maximum = maximize(_Stepped(problem))
    return Estimation(problem, "propagation", laplace.kind, maximum)


def _refined(estimation: Estimation, particles: int, seed: int) -> Estimation:
    """From Laplace's maximum to the simulated one. Standard errors stay Laplace's."""
    if estimation.maximum.on_boundary.all():
        return estimation
    objective = _Simulated(estimation, particles, seed)
    peak = objective.climb(estimation.maximum.point, _TOLERANCE)
    point = objective.coordinates.fold(peak.point)
    maximum = replace(
        estimation.maximum,
        point=point,
        converged=peak.converged and not estimation.maximum.is_spike,
        history=[peak.value],
    )
    return Estimation(estimation.problem, estimation.method, estimation.kind, maximum)


def _estimation(
    problem: Any, method: str, covariance: str | None, particles: int | None, seed: int
) -> Estimation:
    if particles and problem.is_concave and method != "propagation":
        return _refined(_laplace(problem, "importance", covariance), particles, seed)
    laplace = _laplace(problem, "laplace", covariance)
    # Simulation misses some of a heavy tail, so there propagation is the closer of the two.
    if particles or method == "propagation":
        return _propagation(laplace)
    if (error := _laplace_error(laplace)) <= _FAR:
        return laplace
    if method == "exact":
        return _propagation(laplace)
    warn(
        f"Laplace's approximation is out by {error:.1f} in the log-likelihood, so its estimates "
        "may be far from the maximum. Drop method='laplace'.",
        ConvergenceWarning,
    )
    return laplace


def _log_squares(problem: Any) -> Problem:
    """Harvey, Ruiz and Shephard's linear model, whose error is treated as normal."""
    if not all(own.law._has_quasi_likelihood for own in problem.series):
        raise ModelError("method='quasi' is for StochasticVolatility. Drop it.")
    noise = {
        own.name: Irregular(np.pi / np.sqrt(2), series=own.law.series) for own in problem.series
    }
    sample = replace(problem.sample, values=problem.working)
    return LinearProblem(problem.parts | noise, sample, scaled_to=problem.scaled_to)


class LawFit(Fit, stored=False):
    def __init__(
        self,
        model: Any,
        problem: Any,
        seed: int,
        values: Mapping[str, Array],
        estimation: Estimation,
    ) -> None:
        problem = estimation.problem if PROPAGATED in values else problem
        super().__init__(model, problem, seed, values, estimation)

    @classmethod
    def _estimate(
        cls, model: Any, problem: Problem, seed: int, method: str = "exact",
        covariance: str | None = None, importance_draws: int | None = None,
    ) -> Fit:  # fmt: skip
        choice(method, "method", ["exact", "laplace", "propagation", "quasi"])
        particles = (
            None
            if importance_draws is None
            else whole_number(importance_draws, "importance_draws", 10)
        )
        if method == "quasi":
            estimation = Estimation.run(_log_squares(problem), method, covariance or "sandwich")
        else:
            estimation = _estimation(problem, method, covariance, particles, seed)
        extra = {PARTICLES: np.array(particles)} if particles else {}
        if estimation.method == "propagation":
            extra[PROPAGATED] = np.array(True)
        fit = cls(model, problem, seed, estimation.values | extra, estimation)
        fit._warn_if_unreliable()
        return fit

    @classmethod
    def _maximised(cls, problem: Any, state: dict[str, Any]) -> Any:
        if PROPAGATED in state["values"]:
            return problem.propagated()
        return _log_squares(problem) if state["estimation"]["method"] == "quasi" else problem

    @cached_property
    def _approximation(self) -> Approximation:
        return Approximation(self._estimated_on, self._draws.entries(self._estimated_on)[0])

    @cached_property
    def _importance(self) -> tuple[float, Weights, int] | None:
        if PARTICLES not in (values := self._draws.values):
            return None
        found = Importance(self._approximation, int(values[PARTICLES][0]), self._draws.seed)
        return found.log_ratio, Weights.smoothed(found.run.worst_log_weights), len(found.run.steps)

    @property
    def loglike(self) -> float:
        """The log-likelihood: the method's own, or simulated from ``importance_draws``."""
        return super().loglike + (self._importance[0] if self._importance else 0.0)

    @property
    def pareto_k(self) -> float:
        """The Pareto k of the importance weights where they were least even; NaN without them."""
        return self._importance[1].k if self._importance else np.nan

    @property
    def effective_draws(self) -> float:
        """The effective sample size of the importance weights."""
        return self._importance[1].ess if self._importance else np.nan

    def _warn_if_unreliable(self) -> None:
        if self._importance and (weights := self._importance[1]).fail:
            warn(
                f"Importance sampling has failed: {weights}. Raise importance_draws, or use "
                "sample.",
                ConvergenceWarning,
            )
        problem: Any = self._problem
        if not (problem.is_concave or self.converged):
            warn(
                "With heavy tails the states can have rival modes, as at a shift of the level, "
                "and the likelihood then has steps at which the search stops. Give a shift a "
                "regressor, or sample with "
                + snippet("bs.Irregular(bs.HeavyTailed())")
                + ", which needs no mode.",
                ConvergenceWarning,
            )
        if problem.free and collapses(problem, self._draws.entries(problem)[0]):
            warn(
                "The likelihood has no maximum: so many values are tied that it keeps rising as "
                "the errors shrink. Fix their size at that of the rounding, or use a law for "
                "counts.",
                ConvergenceWarning,
            )
        linked = problem.usable & [not own.law._is_additive for own in problem.series]
        sd = np.sqrt(self._approximation.signal_variances()[linked].max(initial=0))
        if problem.free and sd > WIDEST_SIGNAL:
            warn(
                f"The data say too little about the signal (its sd reaches {sd:.3g}), so these "
                "estimates cannot be trusted. Use sample, whose priors keep it in bounds.",
                ConvergenceWarning,
            )

    def _heading(self) -> tuple[str, dict[str, str], list[str]]:
        title, facts, notes = super()._heading()
        if self._importance:
            _, weights, resamplings = self._importance
            facts["Importance"] = f"{weights}" + f"; resampled {resamplings} times" * bool(
                resamplings
            )
        else:
            is_propagated = self.method == "propagation"
            way = "expectation propagation" if is_propagated else "Laplace approximation"
            facts["Log-likelihood"] += f" ({way})"
        return title, facts, notes
