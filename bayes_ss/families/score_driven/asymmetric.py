"""An asymmetric GARCH, whose parameters are tied by ``alpha + gamma >= 0``.

An ascent stalls at such an edge, and NUTS diverges there. Both therefore move the weight of a
negative error, ``alpha + gamma``, in place of ``gamma``. The edge is then an ordinary bound.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.objective import Objective, Peak
from bayes_ss.classical.search import Guide, maximize, sampler_starts
from bayes_ss.families.score_driven.problem import ScoreProblem
from bayes_ss.families.score_driven.roles import GAMMA_SHAPE
from bayes_ss.results.posterior import Posterior
from bayes_ss.system.domains import Domain
from bayes_ss.system.parameters import Guess, ModelParameter, Prior
from bayes_ss.system.parts import Sum
from bayes_ss.system.problem import Problem
from bayes_ss.system.settings import Settings
from bayes_ss.system.terms import Term, itself
from bayes_ss.system.values import ValueKind

_INSIDE = 1e-12  # so that rounding cannot carry an estimate over the edge
_UNIFORM = Guess(Prior("Beta", {"alpha": 1.0, "beta": 1.0}), [0.1, 0.3], rival_modes=True)


def _log_prior(xp: Any, weight: Any, alpha: Any) -> Any:
    """The default prior of gamma: a beta, stretched from -1 to 1."""
    shape = GAMMA_SHAPE
    constant = math.lgamma(2 * shape) - 2 * math.lgamma(shape) - (2 * shape - 1) * math.log(2)
    return constant + (shape - 1) * xp.log(1 - (weight - alpha) ** 2)


class _ByWeights(ScoreProblem):
    """Its parameter ``<name>_gamma`` holds ``alpha + gamma``, under the same prior."""

    def restack(self) -> None:
        (block,) = self.blocks
        (alpha,) = block.feeds["alpha"].inputs
        (gamma,) = block.feeds["gamma"].inputs
        weight = replace(gamma, given=None, domain=Domain(0.0, 1.0), guess=lambda _: _UNIFORM)
        block.parameters[block.parameters.index(gamma)] = weight
        block.feed("gamma", itself(weight))
        block.log_priors.append(Term(_log_prior, [weight, alpha]))
        super().restack()

    def _by_argument(self, entries: Array) -> dict[str, Any]:
        values = super()._by_argument(entries)
        return values | {"gamma": values["gamma"] - values["alpha"]}


class AsymmetricProblem(ScoreProblem, Guide):
    @property
    def alpha_and_gamma(self) -> list[ModelParameter]:
        (name,) = self.parts
        return [self.parameters[f"{name}_{key}"] for key in ("alpha", "gamma")]

    @cached_property
    def by_weights(self) -> ScoreProblem:
        return _ByWeights(self.parts, self.sample, self.steps, self.scaled_to)

    def known_peaks(self, objective: Objective) -> list[Peak]:
        alpha, gamma = self.alpha_and_gamma
        if objective.held.any() or gamma not in self.free:
            return []
        other = Objective(self.by_weights)
        found = maximize(other)
        peaks = [Peak(found.value, found.point, found.converged, None, list(found.history))]
        converted = []
        for peak in [*peaks, *found.peaks]:
            values = self.stack.fixed | other.coordinates.values(peak.point)
            base = other.coordinates.base(peak.point)[0]
            base[objective.coordinates.slices[gamma]] += _INSIDE - values[alpha.name]
            converted.append(
                peak._replace(point=objective.coordinates.from_base(base), inverse=None)
            )
        return converted

    def rejects(self, objective: Objective, peak: Peak) -> bool:
        return False


class AsymmetricPosterior(Posterior, stored=False):
    """A ``Posterior`` of a ``GARCH`` with ``gamma``."""

    @classmethod
    def _sampled(cls, model: Sum, problem: Problem, settings: Settings) -> Posterior:
        from bayes_ss.bayes.methods import draw_parameters

        assert isinstance(problem, AsymmetricProblem)
        alpha, gamma = problem.alpha_and_gamma
        if gamma.kind is not ValueKind.DEFAULT:
            return super()._sampled(model, problem, settings)
        trace = draw_parameters(problem.by_weights, sampler_starts(problem.by_weights), settings)
        values = problem.stack.fixed | trace.draws
        trace.log_prior[gamma.name] += _log_prior(np, values[gamma.name], values[alpha.name])
        trace.draws[gamma.name] = values[gamma.name] - values[alpha.name]
        trace.priors[gamma.name] = problem.guesses[gamma.name].prior.describe(1)
        return cls._from_trace(model, problem, trace, settings.seed)
