"""Metropolis-Hastings over the parameters, for a likelihood that can only be estimated.

If the estimate is unbiased, the draws are from the exact posterior (Andrieu, Doucet and
Holenstein, 2010). While tuning, the chains share what they learn of its shape. Proposals then
alternate between a random walk and independent draws from a Student-t of that shape.
"""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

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
_FREEDOM, _WIDENING = 5, 1.2  # of the independent proposal
_ROUNDS = 8  # of tuning


@dataclass
class _Shape:
    centre: Array
    root: Array
    is_learnt: bool = False

    def log_density(self, point: Array) -> float:
        z = np.linalg.solve(_WIDENING * self.root, point - self.centre)
        return -(_FREEDOM + len(z)) / 2 * float(np.log1p(z @ z / _FREEDOM))

    def learn(self, points: Array) -> None:
        size, distinct = points.shape[1], len(np.unique(points[:, 0]))
        trust = distinct / (distinct + 3 * size)
        covariance = (
            trust * np.atleast_2d(np.cov(points.T)) + (1 - trust) * self.root @ self.root.T / 2
        )
        self.centre, self.root = points.mean(axis=0), np.linalg.cholesky(covariance)
        self.is_learnt = distinct > 10 * size


@dataclass
class _MetropolisChain:
    space: Unconstrained
    estimator: Estimator
    rng: np.random.Generator
    point: Array
    value: float = -np.inf
    seed: int = 0
    rows: list[tuple[Array, float, int, bool]] = field(default_factory=list)

    def consider(self, point: Array, correction: float) -> bool:
        entries, value = self.space.entries_and_log_prior(point)
        seed = int(self.rng.integers(2**31))
        if np.isfinite(value) and np.isfinite(entries).all():
            value += self.estimator(entries, seed)
            if np.isfinite(value) and value + correction + self.rng.exponential() > self.value:
                self.point, self.value, self.seed = point, value, seed
                return True
        return False

    def run(self, count: int, shape: _Shape, thin: int) -> None:
        size, self.rows = len(self.point), []
        for step in range(count * thin):
            move = shape.root @ self.rng.standard_normal(size)
            if shape.is_learnt and step % 2:
                point = shape.centre + _WIDENING * move / np.sqrt(
                    self.rng.chisquare(_FREEDOM) / _FREEDOM
                )
                moved = self.consider(
                    point, shape.log_density(self.point) - shape.log_density(point)
                )
            else:
                moved = self.consider(self.point + 2.2 / np.sqrt(size) * move, 0.0)
            if step % thin == thin - 1:
                self.rows.append((self.point, self.value, self.seed, moved))


def run_metropolis(
    problem: Problem, starts: Mapping[str, Array], estimator: Estimator, settings: Settings,
    thin: int = 1,
) -> Trace:  # fmt: skip
    """``thin`` steps lie between draws. The statistic ``seed`` gave each draw its estimate."""
    began, space = time.perf_counter(), Unconstrained.of(problem, starts)
    streams = np.random.default_rng(settings.seed).spawn(settings.chains)
    chains = [_MetropolisChain(space, estimator, rng, space.centre) for rng in streams]
    for chain in chains:
        for _ in range(20):
            spread = space.width * chain.rng.uniform(-1, 1, len(space.centre))
            chain.consider(space.centre + spread, 0.0)
        if not np.isfinite(chain.value):
            raise ModelError("The estimated likelihood is zero at every starting point tried.")
    shape, kept = _Shape(space.centre, np.diag(0.3 * space.width)), []
    seen: list[Any] = []
    plan = [(len(part), True) for part in np.array_split(range(settings.tune), _ROUNDS)]
    plan += [(len(part), False) for part in np.array_split(range(settings.draws), _ROUNDS)]
    workers = settings.cores or min(most_threads(), settings.chains)
    progress = Progress(settings.tune + settings.draws, "draws of each chain", settings.progressbar)
    done = 0
    with ThreadPoolExecutor(workers if space.is_threadsafe else 1) as pool:
        for count, tuning in [step for step in plan if step[0]]:
            progress.show(done)
            list(pool.map(lambda chain, count=count: chain.run(count, shape, thin), chains))
            if tuning:
                seen.append([row[0] for chain in chains for row in chain.rows])
                if len(points := np.concatenate(seen[len(seen) // 2 :])) > 1:
                    shape.learn(points)
            else:
                kept.append([chain.rows for chain in chains])
            done += count
    progress.show(done, last=True)

    def column(position: int) -> Any:
        return np.hstack([[[row[position] for row in rows] for rows in part] for part in kept])

    statistics = xr.Dataset(
        {
            name: (("chain", "draw"), column(i))
            for i, name in enumerate(["lp", "seed", "accepted"], 1)
        },
        {"chain": range(settings.chains), "draw": range(settings.draws)},
        {
            "sampler": "particle marginal Metropolis-Hastings",
            "sampling_time": time.perf_counter() - began,
            "tuning_steps": settings.tune,
        },
    )
    return space.trace(column(0), statistics)
