"""A model with a law under expectation propagation, which is closer than Laplace's and slower."""

from functools import cached_property, partial

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.climbs import escape
from bayes_ss.classical.objective import Objective, Peak
from bayes_ss.classical.search import Guide, Maximum, maximize
from bayes_ss.families.nongaussian.kernels.chain import StateChain
from bayes_ss.families.nongaussian.kernels.laplace import Mode
from bayes_ss.families.nongaussian.kernels.propagation import propagate
from bayes_ss.families.nongaussian.objectives import SteppedObjective
from bayes_ss.families.nongaussian.problem import LawProblem
from bayes_ss.kalman.likelihood import GRADIENT
from bayes_ss.system.problem import Evaluated
from bayes_ss.tape.recording import Tape

_STEP = 1e-4  # of a coordinate, for differences
_ROUGH = 1e-4  # log-likelihood left to gain, before the last climb


def laplace_error(problem: LawProblem, entries: Array) -> float:
    """What expectation propagation adds to Laplace's log-likelihood; NaN if either fails."""
    chain = problem.unpack(entries).chain
    mode = problem.laplace_mode(chain, entries)
    if not np.isfinite(mode.value):
        return np.nan
    error = propagate(chain, problem.data, problem.phi(entries), mode).value - mode.value
    return error if np.isfinite(error) else np.nan


def doubtful_points(problem: LawProblem, maximum: Maximum) -> list[Array]:
    """Laplace's maximum, and a second point if its error could be what put the maximum there.

    The error vanishes where a variance is zero or the tails are normal, and grows from there.
    """
    coordinates = Objective(problem).coordinates
    is_doubtful = maximum.on_boundary.copy()
    heavy_tailed = {series.name for series in problem.series if series.law._is_additive}
    for block in problem.blocks:
        for parameter in set(block.parameters) & set(problem.free):
            if block.context.name in heavy_tailed and not parameter.is_scale:
                is_doubtful[coordinates.slices[parameter]] = True
    if not is_doubtful.any():
        return [maximum.point]
    starts = [
        np.broadcast_to(np.ravel(problem.guesses[parameter.name].starts[0]), len(parameter.varying))
        for parameter in problem.free
    ]
    start = coordinates.from_base(np.concatenate(starts))
    return [maximum.point, np.where(is_doubtful, start, maximum.point)]


class PropagatedProblem(LawProblem, Guide):
    """Gradients are differences, so a whole search would be slow. Climbs start from Laplace's."""

    is_propagated = True
    knows_restricted_peaks = True

    @classmethod
    def of(cls, problem: LawProblem) -> "PropagatedProblem":
        return cls(problem.parts, problem.sample, problem.steps, problem.scaled_to)

    @cached_property
    def laplace_maximum(self) -> Maximum:
        laplace = LawProblem(self.parts, self.sample, self.steps, self.scaled_to)
        return maximize(SteppedObjective(laplace))

    def known_peaks(self, objective: Objective) -> list[Peak]:
        starts = doubtful_points(self, self.laplace_maximum)
        peaks = [escape(objective, objective.climb(point, _ROUGH)) for point in starts]
        return sorted(peaks, key=lambda peak: -peak.value)

    def rejects(self, objective: Objective, peak: Peak) -> bool:
        return False

    def mode(self, chain: StateChain, entries: Array) -> Mode:
        mode = self.laplace_mode(chain, entries)
        if not np.isfinite(mode.value):
            return mode
        return propagate(chain, self.data, self.phi(entries), mode)

    def _value(self, entries: Array) -> Array:
        value = self.mode(self.unpack(entries).chain, entries).value
        if not np.isfinite(value):
            return np.array(-np.inf)
        return np.array(value + self.constants(self.phi(entries))[self.usable].sum())

    def log_likelihood(self, entries: Array, gradient: bool) -> tuple[float, Array]:
        value = self._value(entries)
        slopes = np.zeros(len(entries))
        if gradient and np.isfinite(value):
            for j, slope in self.differences(self._value, entries, value):
                slopes[j] = slope
        return float(value), slopes

    def through(self, tape: Tape, options: int, point: Array) -> Evaluated:
        """There are fewer coordinates than entries to take differences in."""
        value_at = partial(super().through, tape, 0)
        value, scale, gradient = value_at(point)
        if options & GRADIENT and np.isfinite(value):
            for j, step in enumerate(_STEP * np.eye(len(point))):
                change = value_at(point + step)[0] - value_at(point - step)[0]
                gradient[j] = change / (2 * _STEP) if np.isfinite(change) else 0.0
        return value, scale, gradient
