"""The sampler for a spike-and-slab prior, whose point mass NUTS cannot follow.

It alternates two steps, and the states are integrated out of both. Given the other parameters, one
run of the filter reduces the model to a regression, in which subsets are cheap to compare. Given
the coefficients, the other parameters take slice steps. Scott and Varian (2014) draw the states
instead, which mixes slowly wherever a trend and a regressor can explain the same movement.
"""

import math
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from bayes_ss.aliases import Array
from bayes_ss.bayes.elliptical import slice_step
from bayes_ss.bayes.metropolis import ProposalShape, rounds
from bayes_ss.bayes.subsets import draw_effects
from bayes_ss.bayes.trace import Trace
from bayes_ss.bayes.unconstrained import Unconstrained
from bayes_ss.compiled.jit import most_threads
from bayes_ss.progress import Progress
from bayes_ss.system.costs import has_costly_gradient
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.settings import Settings
from bayes_ss.system.unselected import Unselected

# The filter's time grows with its columns. So of many candidates, a sweep takes about this number
# at random, and those that tuning often found included.
_CANDIDATES = 30
_LEAST_VISITS = 0.1
_VISITS_PER_INCLUSION = 10
_PARAMETERS_PER_STEP = 3
_STARTS_TRIED = 24
_TUNING_STRIDE = 4  # steps from one sweep to the next, while it is the parameters that need them


@dataclass(frozen=True, eq=False)
class _Target:
    rest: Unselected
    space: Unconstrained | None  # None if only the coefficients are free

    def entries_and_log_priors(self, points: Array) -> tuple[Array, Array]:
        if self.space is None:
            return self.rest.stack.entries({})[None], np.zeros(1)
        values = self.space.densities(points)
        return values[:, :-1], values[:, -1]

    def given(self, coefficients: Array, y: Array, points: Array) -> Array:
        """The log density of each point. ``y`` is the data less the coefficients' effect."""
        entries, log_priors = self.entries_and_log_priors(points)
        inside = np.flatnonzero(coefficients)
        with np.errstate(all="ignore"):
            sds = self.rest.slab_sds(entries)[:, inside]
            log_slabs = -(np.log(sds) + (coefficients[inside] / sds) ** 2 / 2).sum(axis=1)
            total = log_priors + log_slabs + self.rest.batch.log_likelihoods(entries, y)
        return np.where(np.isfinite(total), total, -np.inf)


class _GibbsChain:
    def __init__(self, target: _Target, rng: np.random.Generator) -> None:
        self.target = target
        self.rng = rng
        chances = target.rest.chances
        with np.errstate(divide="ignore"):
            self.log_odds = np.log(chances) - np.log1p(-chances)
        self.included = chances == 1
        self.point = self._start()

    def _start(self) -> Array:
        """The first possible one of some scattered points."""
        space = self.target.space
        rest = self.target.rest
        points = np.zeros((1, 0))
        if space is not None:
            shares = self.rng.uniform(-1, 1, (_STARTS_TRIED, len(space.centre)))
            points = space.centre + space.width * shares
        is_possible = np.isfinite(self.target.given(np.zeros(0), rest.y, points))
        if not is_possible.any():
            rest.refuse_impossible("at every starting point tried")
        return points[is_possible.argmax()]

    def _draw_coefficients(self, visits: Array) -> Array:
        rest = self.target.rest
        is_visited = self.rng.random(len(visits)) < visits
        chosen = np.flatnonzero(is_visited | self.included)
        entries, _ = self.target.entries_and_log_priors(self.point[None])
        sds = rest.slab_sds(entries)[0, chosen]
        equations = rest.normal_equations(entries[0], rest.regressors(chosen) * sds)
        log_odds = np.where(is_visited, self.log_odds, np.inf)[chosen]
        effects = draw_effects(equations, log_odds, self.included[chosen], self.rng)
        coefficients = np.zeros(len(visits))
        coefficients[chosen] = effects * sds
        return coefficients

    def _move_parameters(self, coefficients: Array, shape: ProposalShape) -> None:
        rest = self.target.rest
        inside = np.flatnonzero(coefficients)
        y = rest.y - rest.regressors(inside) @ coefficients[inside]
        log_density = partial(self.target.given, coefficients, y)
        for _ in range(math.ceil(len(self.point) / _PARAMETERS_PER_STEP)):
            self.point = slice_step(log_density, self.point, shape.centre, shape.root, self.rng)

    def run(self, count: int, shape: ProposalShape, visits: Array, stride: int) -> Array:
        """A row for each draw: the point, and then the coefficients."""
        draws = []
        for step in range(count):
            if step % stride == 0:
                coefficients = self._draw_coefficients(visits)
                self.included = coefficients != 0
            self._move_parameters(coefficients, shape)
            draws.append(np.append(self.point, coefficients))
        return np.array(draws)


def _run_chains(target: _Target, settings: Settings) -> list[Array]:
    """The points and the coefficients after tuning, each as (chain, draw, element)."""
    space = target.space
    streams = np.random.default_rng(settings.seed).spawn(settings.chains)
    chains = [_GibbsChain(target, rng) for rng in streams]
    size = len(chains[0].point)
    shape = ProposalShape(np.zeros(0), np.zeros((0, 0)))
    if space is not None:
        shape = ProposalShape(space.centre, np.diag(space.width))
    count = len(target.rest.chances)
    at_random = np.full(count, max(_CANDIDATES / count, _LEAST_VISITS))
    visits = at_random
    gains_by_threads = has_costly_gradient(target.rest.stack)  # else they wait for Python's lock
    workers = settings.cores or (most_threads() if gains_by_threads else 1)
    progress = Progress(settings.tune + settings.draws, "draws of each chain", settings.progressbar)
    runs = []
    done = 0
    with ThreadPoolExecutor(workers if space is None or space.is_threadsafe else 1) as pool:
        for length in rounds(settings.tune) + rounds(settings.draws):
            progress.show(done)
            stride = _TUNING_STRIDE if done < settings.tune else 1
            run = partial(_GibbsChain.run, count=length, shape=shape, visits=visits, stride=stride)
            runs.append(np.array(list(pool.map(run, chains))))
            done += length
            if done > settings.tune:
                continue
            later_half = np.concatenate(np.hstack(runs)[:, done // 2 :])
            points, coefficients = np.split(later_half, [size], axis=1)
            visits = at_random + _VISITS_PER_INCLUSION * (coefficients != 0).mean(axis=0)
            if size and len(points) > 1:
                shape.learn(points)
    progress.show(done, last=True)
    return np.split(np.hstack(runs)[:, settings.tune :], [size], axis=2)


def run_gibbs(
    problem: LinearProblem, rest: Unselected, starts: Mapping[str, Array], settings: Settings
) -> Trace:
    """``rest`` is the problem without its selections, and ``starts`` are as for a ``Sampler``."""
    began = time.perf_counter()
    space = Unconstrained.of(rest, starts) if rest.free else None
    target = _Target(rest, space)
    points, coefficients = _run_chains(target, settings)
    statistics = xr.Dataset(
        {"model_size": (("chain", "draw"), np.count_nonzero(coefficients, axis=2))},
        {"chain": range(settings.chains), "draw": range(settings.draws)},
        {
            "sampler": "gibbs",
            "sampling_time": time.perf_counter() - began,
            "tuning_steps": settings.tune,
        },
    )
    trace = Trace({}, {}, statistics, xr.Dataset(coords=statistics.coords))
    if space is not None:
        trace = space.trace(points, statistics)
    entries, _ = target.entries_and_log_priors(np.concatenate(points))
    effects = np.concatenate(coefficients) / rest.slab_sds(entries)
    for selection in problem.selections:
        own, effects = np.split(effects, [len(selection.labels)], axis=1)
        parameter = selection.effects
        trace.draws[parameter.name] = own.reshape(points.shape[:2] + parameter.shape)
    return trace
