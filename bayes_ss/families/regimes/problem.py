"""A regime-switching model bound to data. Any of them is a system for Kim's filter."""

import copy
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.objective import Objective, Peak
from bayes_ss.classical.search import Guide
from bayes_ss.families.regimes.base import RegimeBlock
from bayes_ss.families.regimes.chain import Chain, Mixture
from bayes_ss.families.regimes.filtering import KimRun, Plan, SystemMap, root_of
from bayes_ss.families.regimes.kernels.kim import Switched
from bayes_ss.families.regimes.kernels.paths import walk
from bayes_ss.families.regimes.search import Search
from bayes_ss.families.regimes.spikes import spike_width
from bayes_ss.families.whole import WholeModelProblem


class RegimeProblem(WholeModelProblem, Guide):
    def __init__(self, parts: Mapping[str, Any], *arguments: Any, **options: Any) -> None:
        super().__init__(parts, *arguments, **options)
        ((self.name, self.part),) = parts.items()
        self.regimes: int = self.part.regimes

    @property
    def block(self) -> RegimeBlock:
        assert isinstance(self.blocks[0], RegimeBlock)
        return self.blocks[0]

    @property
    def plan(self) -> Plan:
        raise NotImplementedError

    def system(self, entries: Array) -> Switched:
        """It must be linear in the entries."""
        raise NotImplementedError

    def informed_starts(
        self, rng: np.random.Generator, regimes: Array | None
    ) -> Iterator[dict[str, Array]]:
        """Starts read from the data, or variations on a path of regimes; in base coordinates."""
        return iter(())

    @cached_property
    def search(self) -> Search:
        return Search(self)

    @cached_property
    def unordered(self) -> "RegimeProblem":
        """The same problem, with no order imposed on the regimes."""
        loose, leading = copy.copy(self), self.block.leading
        loose.free = [
            leading.with_order(False) if leading is not None and p is leading else p
            for p in self.free
        ]
        loose.parameters = self.parameters | {p.name: p for p in loose.free}
        loose.guesses = {p.name: p.guess(self.profile) for p in loose.free}
        return loose

    def known_peaks(self, objective: Objective) -> list[Peak]:
        return self.search.peaks(objective)

    def rejects(self, objective: Objective, peak: Peak) -> bool:
        if not np.isfinite(peak.value):
            return True
        entries = self.stack.entries(objective.coordinates.values(peak.point))
        return spike_width(self, entries, peak.converged) > 0

    @cached_property
    def mapping(self) -> SystemMap:
        return SystemMap(self.system, self.stack.size)

    def chain_of(self, entries: Array) -> tuple[Array, Array]:
        """The transition matrix and the law of the first regime, for any leading axes."""
        size = self.regimes
        transition = entries[..., -size * (size + 1) : -size]
        return transition.reshape(*entries.shape[:-1], size, size), entries[..., -size:]

    def run(self, entries: Array) -> KimRun:
        return KimRun(self.plan, self.mapping(entries), *self.chain_of(entries))

    def log_likelihood(self, entries: Array, gradient: bool) -> tuple[float, Array]:
        chain = slice(-self.regimes * (self.regimes + 1), None)
        if entries[chain].min() < 0:
            return -np.inf, np.zeros(len(entries))
        run = self.run(entries)
        if not (gradient and np.isfinite(run.value)):
            return run.value, np.zeros(len(entries))
        slopes, for_transition, for_initial = run.gradient(self.mapping)
        slopes[chain] = np.append(for_transition, for_initial)
        return run.value, slopes

    def chain(self, entries: Array) -> Chain:
        return self.run(entries).chain

    def mixture(self, entries: Array) -> Mixture:
        return self.run(entries).mixture()

    def log_densities(self, entries: Array) -> Array:
        return self.mixture(entries).log_densities()

    def residuals(self, entries: Array) -> Array:
        return self.mixture(entries).residuals()

    def walk(
        self, entries: Array, system: Switched, step: int, regimes: Array, states: Array,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:  # fmt: skip
        """Paths of regimes and of observations to the end, from regimes and states at ``step``."""
        steps, count = np.arange(step, len(self.sample.index)), len(regimes)
        paths = np.repeat(regimes.astype(np.int64)[:, None], len(steps), axis=1)
        moved = rng.standard_normal((count, len(steps), states.shape[1]))
        moved[:, 0] = states
        transition, roots = self.chain_of(entries)[0], np.ascontiguousarray(root_of(system.Q))
        walk(transition, system.c, system.T, roots, step, rng.random(paths.shape), paths, moved)
        d, Z, h = (
            matrix[paths, np.minimum(steps, matrix.shape[1] - 1)]
            for matrix in (system.d, system.Z, system.h)
        )
        noise = np.sqrt(h) * rng.standard_normal(h.shape)
        return paths, d + np.einsum("ntpm,ntm->ntp", Z, moved) + noise
