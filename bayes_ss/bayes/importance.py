"""Adaptive importance sampling over a few parameters, with the states integrated out.

NUTS spends dozens of gradients on an effective draw. With up to ten or so parameters, a proposal
can be fitted so closely that two or three values of the likelihood do, and those come in batches.

The proposal is adapted by tempering, and is then held fixed. Fresh draws from it are the proposals
of independence Metropolis chains. Those are independent chains of the exact posterior, in which a
repeated draw follows its original, so R-hat and effective sample sizes mean what they do for NUTS.
"""

import time
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_ss.aliases import Array
from bayes_ss.bayes.containers import pareto_smooth
from bayes_ss.bayes.proposal import Proposal
from bayes_ss.bayes.tempering import Adaptation, AdaptationError, LogDensity, Weighted, joined
from bayes_ss.bayes.trace import Trace
from bayes_ss.bayes.unconstrained import Unconstrained
from bayes_ss.compiled.jit import most_threads
from bayes_ss.progress import Progress
from bayes_ss.system.problem import Problem
from bayes_ss.system.settings import Settings

MOST_PARAMETERS = 16
_REFINEMENTS = (1, 2, 4, 4, 4)  # the sizes of the rounds at full power, relative to the first
_GOOD_EFFICIENCY = 0.6  # at which refining stops
_ATTEMPTS = 4
_LARGEST_K = 0.7
_FEWEST_PROPOSALS = 2000  # from which Pareto's k can be told
_MOST_THINNING = 16
_EFFECTIVE_SHARE = 0.6  # of the draws that are kept
_LONGEST_STAY = 0.015  # at one point, as a share of a chain
_WARM_UP = 20  # proposals of each chain that are dropped


class _Chains(NamedTuple):
    """Independence Metropolis over proposals, which the chains take in turn."""

    proposals: Weighted
    states: Array  # (chains, steps) the proposal at which each chain stands

    @classmethod
    def over(cls, proposals: Weighted, chains: int, rng: np.random.Generator) -> "_Chains":
        log_ratios = proposals.log_ratios.tolist()
        hurdles = (proposals.log_ratios + rng.standard_exponential(len(log_ratios))).tolist()
        states = list(range(len(log_ratios)))
        for i in range(chains, len(states)):
            current = states[i - chains]
            if hurdles[i] < log_ratios[current]:
                states[i] = current
        return cls(proposals, np.reshape(states, (-1, chains)).T[:, _WARM_UP:])

    def thinned(self, draws: int) -> Array:
        return self.states[:, np.arange(draws) * self.states.shape[1] // draws]

    def shortfall(self, draws: int) -> float:
        """By what factor they must grow for this many draws of each to be nearly independent."""
        stays = np.bincount(self.states.ravel())
        effective = self.states.size**2 / (stays @ stays)
        wanted = _EFFECTIVE_SHARE * draws * len(self.states)
        longest = stays.max() / max(_LONGEST_STAY * self.states.shape[1], 10)
        return float(max(wanted / effective, longest))


def _run_chains(adaptation: Adaptation, settings: Settings) -> tuple[Weighted, _Chains | None]:
    """Lengthen the chains until they mix well enough; None if that would take too long."""
    steps = max(settings.draws, _FEWEST_PROPOSALS // settings.chains)
    most = _MOST_THINNING * steps
    rounds = [adaptation.draw((steps + _WARM_UP) * settings.chains)]
    while True:
        proposals = joined(rounds)
        chains = _Chains.over(proposals, settings.chains, adaptation.rng)
        shortfall = chains.shortfall(settings.draws)
        if shortfall <= 1:
            return proposals, chains
        more = int(steps * (1.1 * min(shortfall, 3) - 1)) + 1
        if steps * shortfall > most:
            return proposals, None
        rounds.append(adaptation.draw(more * settings.chains))
        steps += more


def _pareto_k(drawn: Weighted) -> float:
    return pareto_smooth(np.fmax(drawn.log_ratios - drawn.log_ratios.max(), -700))[1]


def adapted(
    target: LogDensity, spread: Proposal, started: Proposal, rng: np.random.Generator
) -> Adaptation:
    """Temper from ``spread``, and then refine. Some first points come from ``started``."""
    size = spread.coordinates
    count = 400 + 12 * size**2
    adaptation = Adaptation(target, spread, rng)
    adaptation.remember(adaptation.draw(count))
    adaptation.proposal = started
    adaptation.temper(count)
    for factor in _REFINEMENTS:
        drawn = adaptation.draw(factor * max(1000, 160 * size))
        adaptation.learn(drawn)
        if drawn.efficiency >= _GOOD_EFFICIENCY:
            break
    return adaptation


def log_posterior(problem: Problem, space: Unconstrained, threads: int, points: Array) -> Array:
    """For each row, up to a constant."""
    values = space.densities(points)
    total = problem.log_likelihoods(values[:, :-1], threads) + values[:, -1]
    return np.where(np.isfinite(total), total, -np.inf)


def run_importance(problem: Problem, starts: Mapping[str, Array], settings: Settings) -> Trace:
    """A ``Sampler``, but one that raises ``AdaptationError`` where it cannot serve."""
    began = time.perf_counter()
    size = sum(len(parameter.varying) for parameter in problem.free)
    if size > MOST_PARAMETERS or problem.latent:
        raise AdaptationError(f"the model has {size} parameters, and it suits ten or so")
    progress = Progress(2, "stages of importance sampling", settings.progressbar)
    progress.show(0)
    space = Unconstrained.of(problem, starts)
    rng = np.random.default_rng([settings.seed, 6])
    target = partial(log_posterior, problem, space, settings.cores or most_threads())
    started = Proposal.around(space.centre, space.width)  # in the highest of any rival modes
    adaptation = adapted(target, Proposal.around(*space.spread), started, rng)
    progress.show(1)

    for _ in range(_ATTEMPTS):
        proposals, chains = _run_chains(adaptation, settings)
        k = _pareto_k(proposals)
        if chains is not None and k <= _LARGEST_K:
            break
        adaptation.learn(proposals)
    else:
        raise AdaptationError(
            f"its weights stayed uneven, with a Pareto k of {k:.2f} and "
            f"{proposals.efficiency:.1%} of its points effective"
        )
    progress.show(2, last=True)

    kept = chains.thinned(settings.draws)
    count = len(proposals.points)
    log_constant = space.log_prior_constant() + problem.log_jacobian
    statistics = xr.Dataset(
        {"lp": (("chain", "draw"), proposals.log_target[kept])},
        {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)},
        {
            "sampler": "importance",
            "sampling_time": time.perf_counter() - began,
            "evaluations": adaptation.evaluations,
            "pareto_k": k,
            "importance_ess": proposals.efficiency * count,
            "log_marginal_likelihood": proposals.log_integral + log_constant,
            "log_marginal_likelihood_error": np.sqrt((1 / proposals.efficiency - 1) / count),
        },
    )
    return space.trace(proposals.points[kept], statistics)
