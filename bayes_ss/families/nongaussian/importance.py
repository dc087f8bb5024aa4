"""Weighted paths of the states, which correct the Laplace approximation."""

from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.nongaussian.kernels.laplace import means_of, variances_of
from bayes_ss.families.nongaussian.kernels.particles import ParticleRun, follow, run_particles
from bayes_ss.kalman.packed import Packed
from bayes_ss.results.weights import Weights

# Among a result's draws: how many paths weigh each draw of the parameters, and their seed.
PARTICLES, SEED = "/particles", "/seed"
PROPAGATED = "/propagated"  # and a mark that they came from expectation propagation
_NO_RESAMPLING = np.zeros(0, np.int64), np.zeros((0, 0), np.int32), np.zeros((0, 0))


class Approximation:
    """The Gaussian law of the states at one value of the parameters."""

    def __init__(self, problem: Any, entries: Array, packed: Packed | None = None) -> None:
        self.problem, self.phi = problem, problem.phi(entries)
        self.chain, self._rows, self._offset = problem.unpack(entries, packed)
        self.mode = problem.mode(self.chain, entries)
        self.exists = bool(np.isfinite(self.mode.value))

    def means(self) -> Array:
        """Of the readouts."""
        return means_of(self.mode.solution.states, self._rows, self._offset)

    def variances(self) -> Array:
        return variances_of(self.chain, self.mode.factor, self._rows, self._offset.shape[1])

    def signal_variances(self) -> Array:
        return variances_of(self.chain, self.mode.factor, self.chain.Z, len(self.phi))

    def paths(self, normals: Array, centre: Array) -> Array:
        """Of the readouts, for a column of standard normal shocks each."""
        factor, normals = self.mode.factor, np.ascontiguousarray(normals)
        return follow(self.chain, factor.gains, factor.variance, normals, self._rows, centre)


class Importance:
    """With one seed, more steps at the end leave the earlier part of each path as it was."""

    def __init__(
        self,
        approximation: Approximation,
        particles: int,
        seed: int,
        like: ParticleRun | None = None,
    ) -> None:
        """``like`` is a run at nearby parameters, whose resamplings are used again."""
        self._chain = chain = approximation.chain
        shape = len(chain.root), -(-particles // 2)
        self._normals = np.random.default_rng(seed).standard_normal(shape)
        uniforms = np.random.default_rng([seed, 1]).random(0 if like else len(chain.mean))
        self.run = run_particles(
            chain, approximation.mode, approximation.problem.data, approximation.phi,
            self._normals, uniforms, *(like[3:] if like else _NO_RESAMPLING),
        )  # fmt: skip
        finite = approximation.exists and np.isfinite(self.run.log_ratio)
        self.log_ratio = self.run.log_ratio if finite else -np.inf

    @property
    def weights(self) -> Weights:
        shares = np.exp(self.run.log_weights - self.run.log_weights.max())
        return Weights(shares / shares.sum(), np.nan)

    def normals_of(self, chosen: Array) -> Array:
        """The shocks of these final particles, traced back through their parents."""
        run, chain, pairs = self.run, self._chain, self._normals.shape[1]
        ends = [0, *(chain.mean.shape[1] + run.steps * chain.noisy), len(chain.root)]
        normals = np.empty((len(chain.root), len(chosen)))
        for part in range(len(run.steps), -1, -1):
            rows = slice(ends[part], ends[part + 1])
            normals[rows] = self._normals[rows, chosen % pairs] * np.where(chosen < pairs, 1, -1)
            chosen = run.parents[part - 1, chosen] if part else chosen
        return normals


def log_ratio(problem: Any, entries: Array, particles: int, seed: int) -> float:
    """Of an unbiased estimate of the likelihood to Laplace's value."""
    approximation = Approximation(problem, entries)
    return Importance(approximation, particles, seed).log_ratio if approximation.exists else -np.inf
