"""A regime-switching model bound to data. Any normal one is a system for Kim's filter."""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.regimes.block import RegimeBlock
from bayes_ss.families.regimes.chain import Chain, PredictiveMixture
from bayes_ss.families.regimes.filtering import KimRun, Plan, SystemMap, root_of
from bayes_ss.families.regimes.kernels.kim import Switched
from bayes_ss.families.regimes.kernels.paths import walk
from bayes_ss.families.regimes.transitions import LogisticTransitions
from bayes_ss.families.whole import WholeModelProblem


class RegimeProblem(WholeModelProblem):
    @property
    def block(self) -> RegimeBlock:
        assert isinstance(self.blocks[0], RegimeBlock)
        return self.blocks[0]

    @property
    def name(self) -> str:
        return self.block.context.name

    @cached_property
    def regimes(self) -> int:
        return self.block.regimes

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
    def unordered(self) -> Self:
        """The same problem, with no order imposed on the regimes."""
        leading = self.block.leading
        unordered = copy.copy(self)
        unordered.free = [
            leading.with_order(False) if leading is not None and p is leading else p
            for p in self.free
        ]
        unordered.parameters = self.parameters | {p.name: p for p in unordered.free}
        unordered.guesses = {p.name: p.guess(self.profile) for p in unordered.free}
        return unordered

    @cached_property
    def mapping(self) -> SystemMap:
        return SystemMap(self.system, self.stack.size)

    @cached_property
    def chain_places(self) -> slice:
        """Where the transitions lie among the entries. The law of the first regime follows."""
        return self.stack.feeds["transition"][0]

    def chain_of(self, entries: Array) -> tuple[Array, Array]:
        """The transition matrices and the law of the first regime."""
        matrices = self.block.transitions.matrices(entries[self.chain_places])
        return matrices, entries[-self.regimes :]

    def set_chain_slopes(
        self, slopes: Array, transition: Array, for_transition: Array, for_initial: Array
    ) -> None:
        slopes[self.chain_places] = self.block.transitions.pull_back(transition, for_transition)
        slopes[-self.regimes :] = for_initial

    def chain_start(self, path: Array) -> dict[str, Array]:
        """The transitions that a path of regimes suggests, in base coordinates."""
        members = np.eye(self.regimes)[path]
        moves = members[:-1].T @ members[1:] + 0.5 + np.eye(self.regimes)  # none is zero
        transitions = self.block.transitions
        return {transitions.parameter.name: transitions.base_of(moves)}

    def require_identified(self) -> None:
        transitions = self.block.transitions
        if isinstance(transitions, LogisticTransitions) and transitions.parameter in self.free:
            transitions.require_distinct_columns()

    def run(self, entries: Array) -> KimRun:
        return KimRun(self.plan, self.mapping(entries), *self.chain_of(entries))

    def log_likelihood(self, entries: Array, gradient: bool) -> tuple[float, Array]:
        transition, initial = self.chain_of(entries)
        if min(transition.min(), initial.min()) < 0:
            return -np.inf, np.zeros(len(entries))
        run = KimRun(self.plan, self.mapping(entries), transition, initial)
        if not (gradient and np.isfinite(run.value)):
            return run.value, np.zeros(len(entries))
        slopes, for_transition, for_initial = run.gradient(self.mapping)
        self.set_chain_slopes(slopes, transition, for_transition, for_initial)
        return run.value, slopes

    def chain(self, entries: Array) -> Chain:
        return self.run(entries).chain

    def mixture(self, entries: Array) -> PredictiveMixture:
        return self.run(entries).mixture()

    def log_densities(self, entries: Array) -> Array:
        return self.mixture(entries).log_densities()

    def residuals(self, entries: Array) -> Array:
        return self.mixture(entries).residuals()

    def walk(
        self,
        entries: Array,
        system: Switched,
        step: int,
        regimes: Array,
        states: Array,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Paths of regimes and of observations to the end, from regimes and states at ``step``."""
        steps = np.arange(step, len(self.sample.index))
        count = len(regimes)
        paths = np.repeat(regimes.astype(np.int64)[:, None], len(steps), axis=1)
        moved = rng.standard_normal((count, len(steps), states.shape[1]))
        moved[:, 0] = states
        transition = self.chain_of(entries)[0]
        roots = np.ascontiguousarray(root_of(system.Q))
        walk(transition, system.c, system.T, roots, step, rng.random(paths.shape), paths, moved)
        d, Z, h = (
            matrix[paths, np.minimum(steps, matrix.shape[1] - 1)]
            for matrix in (system.d, system.Z, system.h)
        )
        noise = np.sqrt(h) * rng.standard_normal(h.shape)
        return paths, d + np.einsum("ntpm,ntm->ntp", Z, moved) + noise
