"""The Gaussian states under a law or a GARCH error, as the kernels here take them."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.nongaussian.kernels.chain import Unpacked, unpack_chain
from bayes_ss.families.nongaussian.kernels.densities import Data
from bayes_ss.families.nongaussian.kernels.forward import Forward, run_forward
from bayes_ss.kalman.moments import Conditioning, innovations
from bayes_ss.kalman.packed import Link, Packed, pack
from bayes_ss.kalman.system import DIFFUSE
from bayes_ss.system.stack import Readouts
from bayes_ss.system.state_problem import StateProblem


def diffuse_start(problem: StateProblem) -> tuple[Array, Array]:
    """The observations that settle the diffuse unknowns, and a size for each of those."""
    stack = problem.stack
    entries = stack.entries(problem.arbitrary_values())
    errors = innovations(problem.packed, entries, problem.y).errors
    scales = np.zeros(len(stack.start) + len(stack.flat))
    columns = problem.design.columns[problem.usable]
    early = columns[: 2 * len(scales)]  # a trend's columns grow with the length
    sizes = np.linalg.norm(early, axis=0)
    whole_sizes = np.linalg.norm(columns, axis=0)
    is_diffuse = np.append(stack.start == DIFFUSE, stack.flat == 1)
    scales[is_diffuse] = 1 / np.where(sizes > 1e-9 * whole_sizes, sizes, whole_sizes)
    return problem.usable & np.isnan(errors), scales


class LinearPart(StateProblem):
    """Its packed system has a stand-in for ``H``."""

    def _rows_in(self, links: list[Link], *matrices: str) -> Array:
        rows = [link.row for link in links if link.matrix in matrices]
        return np.unique(np.concatenate([[], *rows])).astype(np.int64)

    @cached_property
    def noisy(self) -> Array:
        """The states that can have noise."""
        return self._rows_in(
            [link for links in self.stack.constants + self.stack.links for link in links], "Q"
        )

    @cached_property
    def wanted(self) -> Array:
        """The states whose transition depends on a parameter."""
        return self._rows_in(self.stack.assembled[1], "c", "T", "Q")

    def unpack(self, entries: Array, packed: Packed | None = None) -> Unpacked:
        return unpack_chain(entries, *(packed or self.packed), self.noisy)

    @cached_property
    @abstractmethod
    def data(self) -> Data:
        """The observations, as the kernels take them."""

    @abstractmethod
    def phi(self, entries: Array) -> Array:
        """A row for each series, of the parameters of its errors."""

    @property
    @abstractmethod
    def error_labels(self) -> Mapping[str, Sequence[Hashable] | None]:
        """The names under which results report the errors, with the labels of their columns."""

    @abstractmethod
    def error_paths(
        self,
        signal: Array,
        sds: Array,
        entries: Array,
        kind: Conditioning,
        rng: np.random.Generator,
    ) -> dict[str, Array]:
        """By those names, given paths of the signal and of any GARCH standard deviation."""

    @cached_property
    def _diffuse_start(self) -> tuple[Array, Array]:
        return diffuse_start(self)

    def run_forward(self, entries: Array) -> Forward | None:
        chain = self.unpack(entries).chain
        if not chain.valid:
            return None
        return run_forward(chain, self.data, self.phi(entries), *self._diffuse_start)

    @cached_property
    def _least_steps(self) -> Array:
        """For differences: a small share of each entry's likely size."""
        return 1e-8 * np.abs(self.stack.entries(self.likely_values())) + np.finfo(float).tiny

    def differences(
        self, function: Callable[[Array], Array], entries: Array, here: Array
    ) -> Iterator[tuple[int, Array]]:
        """The derivative of ``function``, whose value is ``here``, for each entry that is free.

        Differences are central, or one-sided beside values that are impossible.
        """
        free = [where for term, where in self.stack.terms.items() if not term.is_fixed]
        for j in (j for where in free for j in range(where.start, where.stop)):
            step = np.zeros(len(entries))
            step[j] = self._least_steps[j] + 1e-6 * abs(entries[j])
            ends = [function(entries + step), function(entries - step)]
            possible = [bool(np.isfinite(end).all()) for end in ends]
            high, low = (end if ok else here for end, ok in zip(ends, possible, strict=True))
            yield j, (high - low) / (max(sum(possible), 1) * step[j])

    def with_noise(self, readouts: Readouts | None = None) -> Packed:
        """The Gaussian system whose entries are followed by each observation's variance."""
        stack = self.stack
        n, p = self.y.shape
        matrices, links = stack.assemble(readouts)
        every = np.arange(n * p)
        steps, series = np.divmod(every, p)
        links = [link for link in links if link.matrix != "H"]
        links.append(Link("H", steps, series, series, stack.size + every, np.ones(n * p)))
        matrices["H"] = np.zeros((n, p, p))
        return pack(
            matrices, links, stack.start, stack.flat, stack.transition_index, stack.size + n * p
        )
