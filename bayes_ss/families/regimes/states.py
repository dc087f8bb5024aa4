"""The components and forecasts of a model whose only hidden state is the regime."""

from collections.abc import Mapping

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.regimes.filtering import at_steps
from bayes_ss.families.regimes.hamilton import HamiltonProblem
from bayes_ss.results.states import OBSERVED, Labels, States


def mixed(chances: Array, means: Array, variances: Array | float = 0.0) -> tuple[Array, Array]:
    """The moments of a mixture. Chances are (steps, parts), and the others (parts, steps, ...)."""
    weights = chances.T[..., None]
    mean = (weights * means).sum(axis=0)
    return mean, np.maximum((weights * (variances + (means - mean) ** 2)).sum(axis=0), 0)


class HamiltonStates(States[HamiltonProblem]):
    """``<name>_mean`` includes the regressors' effect. ``<name>_sigma`` is there if it switches."""

    @property
    def labels(self) -> Mapping[str, Labels]:
        problem = self.problem
        keys = ["mean", "sigma"] if "sigma" in problem.block.pooled.switching else ["mean"]
        return {f"{problem.name}_{key}": problem.sample.labels for key in keys}

    def _by_regime(self, entries: Array) -> dict[str, Array]:
        problem = self.problem
        lacking = problem.block.lacks_regressors[:, None]
        means = np.where(lacking, np.nan, problem.levels(entries))[:, self.first :]
        sigmas = np.sqrt(problem.stack.fed(entries)["covariance"].diagonal(0, 1, 2))
        found = means, np.broadcast_to(sigmas[:, None], means.shape)
        return dict(zip(self.labels, found, strict=False))

    def moments(self, entries: Array) -> Mapping[str, tuple[Array, Array]]:
        problem = self.problem
        first = self.first
        chances = problem.chain(entries).probabilities(self.kind)[first:]
        found = {name: mixed(chances, values) for name, values in self._by_regime(entries).items()}
        if first:  # with no data to come, merging laws loses neither mean nor variance
            run = problem.run(entries)
            series = len(problem.sample.series)
            laws = run.found.laws[first:].swapaxes(0, 1)
            steps = first + np.arange(len(chances))
            means = at_steps(run.system.d, steps)[run.chain.regime_of] + laws[:, :, -1, :series]
            variances = laws.diagonal(0, 2, 3)[..., :series]
            found[OBSERVED] = mixed(run.chain.filtered[first:], means, variances)
        return found

    def paths(self, entries: Array, count: int, rng: np.random.Generator) -> Mapping[str, Array]:
        problem = self.problem
        found = {}
        steps = np.arange(len(problem.sample.index) - self.first)
        if self.first:
            regimes, observed = problem.future(entries, count, rng)
            regimes = regimes[:, -len(steps) :]
            found[OBSERVED] = observed[:, -len(steps) :]
        else:
            regimes = problem.chain(entries).draw(self.kind, count, rng)
        return found | {
            name: values[regimes, steps] for name, values in self._by_regime(entries).items()
        }
