"""The components and forecasts of stochastic volatility with leverage."""

import math
from collections.abc import Mapping

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.nongaussian.kernels.leverage import (
    GridPass,
    Volatility,
    draw_grid_paths,
    smooth_grid,
)
from bayes_ss.families.nongaussian.leverage import LeverageProblem, draw_onward
from bayes_ss.kalman.moments import Conditioning
from bayes_ss.kalman.packed import system_at
from bayes_ss.results.draws import Draws
from bayes_ss.results.laws import Law
from bayes_ss.results.states import OBSERVED, Labels, States, parameter_coefficients
from bayes_ss.system.readouts import Reporter, by_name

_PATHS_FOR_EACH_GRID = 25  # each is shifted at random, so that draws are not tied to its nodes


def _pick(chances: Array, uniforms: Array) -> Array:
    """A node for each of the uniforms, which have a column for each row of ``chances``."""
    totals = np.cumsum(chances, axis=1)
    steps = np.arange(len(chances))
    rising = totals / totals[:, -1:] + steps[:, None]
    return np.searchsorted(rising.ravel(), uniforms + steps, "right") - steps * chances.shape[1]


class LeverageStates(States[LeverageProblem]):
    def __init__(
        self,
        problem: LeverageProblem,
        draws: Draws,
        kind: Conditioning = "smoothed",
        first: int = 0,
    ) -> None:
        super().__init__(problem, draws, kind, first)
        reporter = Reporter(problem)
        self._reported = reporter.outputs()
        self._packed = reporter.pack()

    @property
    def labels(self) -> Mapping[str, Labels]:
        return {name: own.labels for name, own in self._reported.items()} | {
            self.problem.name: None
        }

    def _readouts(self, entries: Array) -> tuple[Array, Array]:
        """Each one's value at a state of zero and its weight on the state, as (steps, readouts)."""
        system = system_at(entries, *self._packed)
        zeros = np.zeros((len(self.problem.y), 1))
        offsets = system.w0 + system.Wx @ system.b + zeros
        return offsets[self.first :], (system.W[..., 0] + zeros)[self.first :]

    def _chances(self, model: Volatility, run: GridPass) -> Array:
        if self.kind == "smoothed" and not self.first:
            smooth_grid(model, run)
        return (run.predicted if self.kind == "predicted" else run.filtered)[self.first :]

    def moments(self, entries: Array) -> Mapping[str, tuple[Array, Array]]:
        model, run = self.problem.run(entries)
        chances = self._chances(model, run)
        nodes = model.nodes[:, None]
        mean = chances @ nodes
        variance = np.maximum(chances @ nodes**2 - mean**2, 0)
        offsets, weights = self._readouts(entries)
        means = by_name(self._reported, offsets + weights * mean)
        variances = by_name(self._reported, weights**2 * variance)
        scale = np.exp(model.offset[self.first :, None] / 2)
        sd = scale * (chances @ np.exp(nodes / 2))
        square = scale**2 * (chances @ np.exp(nodes))
        own = {self.problem.name: (sd, np.maximum(square - sd**2, 0)), OBSERVED: (0 * sd, square)}
        return {name: (means[name], variances[name]) for name in means} | own

    def _draw(self, entries: Array, count: int, rng: np.random.Generator) -> dict[str, Array]:
        model, run = self.problem.run(entries, shift=rng.random())
        found = {}
        if self.first:
            picks = _pick(run.predicted[[self.first]], rng.random((count, 1)))
            states, returns = draw_onward(model, self.first, model.nodes[picks[:, 0]], rng)
            found[OBSERVED] = returns[..., None]
        elif self.kind == "smoothed":
            states = draw_grid_paths(model, run, rng.random((count, len(model.y))))
        else:  # each date is conditioned on other data, so there is no joint law
            states = model.nodes[
                _pick(self._chances(model, run), rng.random((count, len(model.y))))
            ]
        offsets, weights = self._readouts(entries)
        found[self.problem.name] = np.exp((model.offset[self.first :] + states) / 2)[..., None]
        return found | by_name(self._reported, offsets + weights * states[..., None])

    def paths(self, entries: Array, count: int, rng: np.random.Generator) -> Mapping[str, Array]:
        batches = np.array_split(np.arange(count), math.ceil(count / _PATHS_FOR_EACH_GRID))
        found = [self._draw(entries, len(batch), rng) for batch in batches]
        return {name: np.concatenate([own[name] for own in found]) for name in found[0]}

    @classmethod
    def coefficient_law(cls, problem: LeverageProblem, draws: Draws) -> Law:
        return parameter_coefficients(problem, draws)
