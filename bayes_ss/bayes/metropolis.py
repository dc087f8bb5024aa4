"""Metropolis-Hastings over the parameters, for a likelihood that can only be estimated.

If the estimate is unbiased, the draws are from the exact posterior (Andrieu, Doucet and
Holenstein, 2010). While tuning, the chains share what they learn of its shape. Proposals then
alternate between a random walk and independent draws from a Student-t of that shape.
"""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_ss.aliases import Array
from bayes_ss.bayes.trace import Trace
from bayes_ss.bayes.unconstrained import Unconstrained
from bayes_ss.compiled.jit import most_threads
from bayes_ss.errors import ModelError
from bayes_ss.progress import Progress
from bayes_ss.system.problem import Problem
from bayes_ss.system.settings import Settings

Estimator = Callable[[Array, int], float]  # of the log-likelihood, from entries and a seed
# Of the independent proposal: its degrees of freedom, and its scale over that of the draws.
_FREEDOM = 5
_WIDENING = 1.2
_ROUNDS = 8  # of tuning, and again of drawing
_STARTS_TRIED = 20


@dataclass
class ProposalShape:
    """The posterior's mean and the Cholesky factor of its covariance, as far as they are known."""

    centre: Array
    root: Array
    is_learnt: bool = False

    def log_density(self, point: Array) -> float:
        """Of the independent proposal, up to a constant."""
        z = np.linalg.solve(_WIDENING * self.root, point - self.centre)
        return -(_FREEDOM + len(z)) / 2 * float(np.log1p(z @ z / _FREEDOM))

    def learn(self, points: Array) -> None:
        """Few distinct points mean that the steps were too long, so they shrink the old shape."""
        size = points.shape[1]
        distinct = len(np.unique(points[:, 0]))
        trust = distinct / (distinct + 3 * size)
        observed = np.atleast_2d(np.cov(points.T))
        covariance = trust * observed + (1 - trust) * self.root @ self.root.T / 2
        self.centre = points.mean(axis=0)
        self.root = np.linalg.cholesky(covariance)
        self.is_learnt = distinct > 10 * size


class _ChainDraw(NamedTuple):
    point: Array
    log_density: float
    seed: int
    accepted: bool


@dataclass
class _MetropolisChain:
    space: Unconstrained
    estimator: Estimator
    rng: np.random.Generator
    point: Array
    log_density: float = -np.inf  # the estimate that the point was accepted with
    seed: int = 0  # which gave that estimate

    def consider(self, point: Array, log_proposal_ratio: float = 0.0) -> bool:
        """Move to the point by the Metropolis-Hastings rule, and say whether it did."""
        entries, log_prior = self.space.entries_and_log_prior(point)
        seed = int(self.rng.integers(2**31))
        if not (np.isfinite(log_prior) and np.isfinite(entries).all()):
            return False
        log_density = log_prior + self.estimator(entries, seed)
        if not np.isfinite(log_density):
            return False
        # An exponential is minus the logarithm of a uniform.
        if log_density + log_proposal_ratio + self.rng.exponential() <= self.log_density:
            return False
        self.point = point
        self.log_density = log_density
        self.seed = seed
        return True

    def start(self) -> None:
        space = self.space
        for _ in range(_STARTS_TRIED):
            self.consider(space.centre + space.width * self.rng.uniform(-1, 1, len(space.centre)))
        if not np.isfinite(self.log_density):
            raise ModelError("The estimated likelihood is zero at every starting point tried.")

    def _step(self, shape: ProposalShape, independent: bool) -> bool:
        size = len(self.point)
        move = shape.root @ self.rng.standard_normal(size)
        if not independent:
            return self.consider(self.point + 2.2 / np.sqrt(size) * move)
        divisor = np.sqrt(self.rng.chisquare(_FREEDOM) / _FREEDOM)
        point = shape.centre + _WIDENING * move / divisor
        return self.consider(point, shape.log_density(self.point) - shape.log_density(point))

    def run(self, count: int, shape: ProposalShape, thin: int) -> list[_ChainDraw]:
        draws = []
        for step in range(count * thin):
            accepted = self._step(shape, independent=shape.is_learnt and step % 2 == 1)
            if step % thin == thin - 1:
                draws.append(_ChainDraw(self.point, self.log_density, self.seed, accepted))
        return draws


def rounds(total: int) -> list[int]:
    """The number of draws in each."""
    return [len(part) for part in np.array_split(range(total), _ROUNDS) if len(part)]


def _statistics(kept: list[list[_ChainDraw]], settings: Settings, seconds: float) -> xr.Dataset:
    axes = ("chain", "draw")
    return xr.Dataset(
        {
            "lp": (axes, [[draw.log_density for draw in chain] for chain in kept]),
            "seed": (axes, [[draw.seed for draw in chain] for chain in kept]),
            "accepted": (axes, [[draw.accepted for draw in chain] for chain in kept]),
        },
        {"chain": range(settings.chains), "draw": range(settings.draws)},
        {
            "sampler": "particle marginal Metropolis-Hastings",
            "sampling_time": seconds,
            "tuning_steps": settings.tune,
        },
    )


@dataclass(frozen=True)
class Metropolis:
    """A ``Sampler``. In its trace, the statistic ``seed`` gave each draw its estimate."""

    estimator: Estimator
    thin: int = 1  # steps from one draw to the next

    def __call__(self, problem: Problem, starts: Mapping[str, Array], settings: Settings) -> Trace:
        began = time.perf_counter()
        space = Unconstrained.of(problem, starts)
        streams = np.random.default_rng(settings.seed).spawn(settings.chains)
        chains = [_MetropolisChain(space, self.estimator, rng, space.centre) for rng in streams]
        for chain in chains:
            chain.start()
        kept = self._run(chains, space, settings)
        points = np.array([[draw.point for draw in chain] for chain in kept])
        return space.trace(points, _statistics(kept, settings, time.perf_counter() - began))

    def _run(
        self, chains: list[_MetropolisChain], space: Unconstrained, settings: Settings
    ) -> list[list[_ChainDraw]]:
        """Tune, and give each chain's draws after that."""
        shape = ProposalShape(space.centre, np.diag(0.3 * space.width))
        workers = settings.cores or min(most_threads(), settings.chains)
        total = settings.tune + settings.draws
        progress = Progress(total, "draws of each chain", settings.progressbar)
        tuning_points = []  # by round
        kept: list[list[_ChainDraw]] = [[] for _ in chains]
        done = 0
        with ThreadPoolExecutor(workers if space.is_threadsafe else 1) as pool:
            for count in rounds(settings.tune) + rounds(settings.draws):
                progress.show(done)
                run = partial(_MetropolisChain.run, count=count, shape=shape, thin=self.thin)
                runs = list(pool.map(run, chains))
                if done < settings.tune:
                    tuning_points.append([draw.point for draws in runs for draw in draws])
                    later_half: Array = np.concatenate(tuning_points[len(tuning_points) // 2 :])
                    if len(later_half) > 1:
                        shape.learn(later_half)
                else:
                    for earlier, draws in zip(kept, runs, strict=True):
                        earlier.extend(draws)
                done += count
        progress.show(done, last=True)
        return kept
