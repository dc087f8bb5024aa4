"""The result of maximum likelihood under a law."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.estimation import Estimation
from bayes_ss.errors import ConvergenceWarning, choice, warn, whole_number
from bayes_ss.families.nongaussian.base import WIDEST_SIGNAL
from bayes_ss.families.nongaussian.checks import collapses
from bayes_ss.families.nongaussian.estimation import estimate, log_squares
from bayes_ss.families.nongaussian.importance import (
    PARTICLES,
    PROPAGATED,
    Approximation,
    Importance,
)
from bayes_ss.families.nongaussian.problem import LawProblem
from bayes_ss.families.nongaussian.propagated import PropagatedProblem
from bayes_ss.messages import snippet
from bayes_ss.results.fit import Fit
from bayes_ss.results.weights import Weights
from bayes_ss.system.parts import Sum
from bayes_ss.system.problem import Problem


class ImportanceCheck(NamedTuple):
    log_ratio: float  # of the simulated likelihood to the approximate one
    weights: Weights  # where they were least even
    resamplings: int


class LawFit(Fit, stored=False):
    """A model with a law such as ``Poisson``, at the maximum of its likelihood.

    That is Laplace's approximation, or expectation propagation, or is simulated from
    ``importance_draws``. The printed summary says which.
    """

    _problem: LawProblem
    _estimated_on: LawProblem

    def __init__(
        self,
        model: Sum,
        problem: Problem,
        seed: int,
        values: Mapping[str, Array],
        estimation: Estimation,
    ) -> None:
        problem = estimation.problem if PROPAGATED in values else problem
        super().__init__(model, problem, seed, values, estimation)

    @classmethod
    def _estimate(
        cls,
        model: Sum,
        problem: Problem,
        seed: int,
        method: str = "exact",
        covariance: str | None = None,
        importance_draws: int | None = None,
    ) -> Fit:
        assert isinstance(problem, LawProblem)
        choice(method, "method", ["exact", "laplace", "propagation", "quasi"])
        particles = None
        if importance_draws is not None:
            particles = whole_number(importance_draws, "importance_draws", 10)
        estimation = estimate(problem, method, covariance, particles, seed)
        extra = {PARTICLES: np.array(particles)} if particles else {}
        if estimation.method == "propagation":
            extra[PROPAGATED] = np.array(True)
        fit = cls(model, problem, seed, estimation.values | extra, estimation)
        fit._warn_if_unreliable()
        return fit

    @classmethod
    def _maximised(cls, problem: Problem, state: dict[str, Any]) -> Problem:
        assert isinstance(problem, LawProblem)
        if PROPAGATED in state["values"]:
            return PropagatedProblem.of(problem)
        return log_squares(problem) if state["estimation"]["method"] == "quasi" else problem

    @cached_property
    def _approximation(self) -> Approximation:
        return Approximation(self._estimated_on, self._draws.entries(self._estimated_on)[0])

    @cached_property
    def _importance(self) -> ImportanceCheck | None:
        values = self._draws.values
        if PARTICLES not in values:
            return None
        found = Importance(self._approximation, int(values[PARTICLES][0]), self._draws.seed)
        weights = Weights.smoothed(found.run.worst_log_weights)
        return ImportanceCheck(found.log_ratio, weights, len(found.run.steps))

    @property
    def loglike(self) -> float:
        """The log-likelihood: the method's own, or simulated from ``importance_draws``."""
        return super().loglike + (self._importance.log_ratio if self._importance else 0.0)

    @property
    def pareto_k(self) -> float:
        """The Pareto k of the importance weights where they were least even; NaN without them."""
        return self._importance.weights.k if self._importance else np.nan

    @property
    def effective_draws(self) -> float:
        """The effective sample size of the importance weights."""
        return self._importance.weights.ess if self._importance else np.nan

    def _warn_if_unreliable(self) -> None:
        if self._importance and self._importance.weights.fail:
            warn(
                f"Importance sampling has failed: {self._importance.weights}. Raise "
                "importance_draws, or use sample.",
                ConvergenceWarning,
            )
        problem = self._problem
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
            facts["Importance"] = str(weights)
            if resamplings:
                facts["Importance"] += f"; resampled {resamplings} times"
        else:
            is_propagated = self.method == "propagation"
            way = "expectation propagation" if is_propagated else "Laplace approximation"
            facts["Log-likelihood"] += f" ({way})"
        return title, facts, notes
