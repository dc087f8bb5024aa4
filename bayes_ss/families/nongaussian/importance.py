"""Weighted paths of the states, which correct the Laplace approximation.

Paths are drawn from the Gaussian approximation, and weighted by the ratio of the true density of
the data to the approximating one (Durbin and Koopman, 1997). The mean weight is the ratio of the
likelihood to Laplace's value. Only the shocks are kept; a path is rebuilt from them when needed.
"""

from typing import TYPE_CHECKING

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.nongaussian.kernels.laplace import means_of, variances_of
from bayes_ss.families.nongaussian.kernels.particles import WeightedPaths, follow, run_particles
from bayes_ss.kalman.packed import Packed
from bayes_ss.results.weights import Weights

if TYPE_CHECKING:
    from bayes_ss.families.nongaussian.problem import LawProblem

# Among a result's draws: how many paths weigh each draw of the parameters, and their seed.
PARTICLES = "/particles"
SEED = "/seed"
PROPAGATED = "/propagated"  # and a mark that they came from expectation propagation
_NO_RESAMPLING: tuple[Array, Array, Array] = (
    np.zeros(0, np.int64),
    np.zeros((0, 0), np.int32),
    np.zeros((0, 0)),
)


class Approximation:
    """The Gaussian law of the states at one value of the parameters."""

    def __init__(self, problem: "LawProblem", entries: Array, packed: Packed | None = None) -> None:
        self.problem = problem
        self.phi = problem.phi(entries)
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
        factor = self.mode.factor
        normals = np.ascontiguousarray(normals)
        return follow(self.chain, factor.gains, factor.variance, normals, self._rows, centre)


class Importance:
    """With one seed, more steps at the end leave the earlier part of each path as it was."""

    def __init__(
        self,
        approximation: Approximation,
        particles: int,
        seed: int,
        like: WeightedPaths | None = None,
    ) -> None:
        """``like`` is a run at nearby parameters, whose resamplings are used again."""
        chain = approximation.chain
        self._chain = chain
        pairs = (particles + 1) // 2
        self._normals = np.random.default_rng(seed).standard_normal((len(chain.root), pairs))
        if like is None:
            uniforms = np.random.default_rng([seed, 1]).random(len(chain.mean))
            resamplings = _NO_RESAMPLING
        else:
            uniforms = np.zeros(0)
            resamplings = like.steps, like.parents, like.log_chances
        self.run = run_particles(
            chain,
            approximation.mode,
            approximation.problem.data,
            approximation.phi,
            self._normals,
            uniforms,
            *resamplings,
        )
        finite = approximation.exists and np.isfinite(self.run.log_ratio)
        self.log_ratio = self.run.log_ratio if finite else -np.inf

    @property
    def weights(self) -> Weights:
        shares = np.exp(self.run.log_weights - self.run.log_weights.max())
        return Weights(shares / shares.sum(), np.nan)

    def normals_of(self, chosen: Array) -> Array:
        """The shocks of these final particles, traced back through their parents."""
        run = self.run
        chain = self._chain
        pairs = self._normals.shape[1]
        ends = [0, *(chain.mean.shape[1] + run.steps * chain.noisy), len(chain.root)]
        normals = np.empty((len(chain.root), len(chosen)))
        for part in range(len(run.steps), -1, -1):
            rows = slice(ends[part], ends[part + 1])
            signs = np.where(chosen < pairs, 1, -1)  # the second half are antithetic
            normals[rows] = self._normals[rows, chosen % pairs] * signs
            if part > 0:
                chosen = run.parents[part - 1, chosen]
        return normals


def log_ratio(problem: "LawProblem", entries: Array, particles: int, seed: int) -> float:
    """Of an unbiased estimate of the likelihood to Laplace's value."""
    approximation = Approximation(problem, entries)
    if not approximation.exists:
        return -np.inf
    return Importance(approximation, particles, seed).log_ratio
