"""The Gaussian states under a law or a GARCH error, as the kernels here take them."""

from functools import cached_property

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.kalman.moments import innovations
from bayes_ss.kalman.packed import Link, Packed, pack
from bayes_ss.kalman.system import DIFFUSE
from bayes_ss.nongaussian.kernels.chain import Unpacked, unpack_chain
from bayes_ss.nongaussian.kernels.densities import Data
from bayes_ss.nongaussian.kernels.forward import Forward, run_forward
from bayes_ss.system.family import FamilyProblem
from bayes_ss.system.stack import Readouts


class LinearPart(FamilyProblem):
    """Its packed system has a stand-in for ``H``."""

    @cached_property
    def packed(self) -> Packed:
        return self.stack.pack()

    def _rows_in(self, links: list[Link], *matrices: str) -> Array:
        rows = [link.row for link in links if link.matrix in matrices]
        return np.unique(np.concatenate([[], *rows])).astype(np.int64)

    @cached_property
    def noisy(self) -> Array:
        """The states that can have noise."""
        return self._rows_in(
            [a for links in self.stack.constants + self.stack.links for a in links], "Q"
        )

    @cached_property
    def wanted(self) -> Array:
        """The states whose transition depends on a parameter."""
        return self._rows_in(self.stack.assembled[1], "c", "T", "Q")

    def unpack(self, entries: Array, packed: Packed | None = None) -> Unpacked:
        return unpack_chain(entries, *(packed or self.packed), self.noisy)

    @cached_property
    def _diffuse_start(self) -> tuple[Array, Array]:
        """The observations that settle the diffuse unknowns, and a size for each of those."""
        stack = self.stack
        errors = innovations(self.packed, stack.entries(self.arbitrary_values()), self.y).errors
        scales = np.zeros(len(stack.start) + len(stack.flat))
        columns = self.design.columns[self.usable]
        early = columns[: 2 * len(scales)]  # a trend's columns grow with the length
        sizes = np.linalg.norm(early, axis=0)
        scales[np.append(stack.start == DIFFUSE, stack.flat == 1)] = 1 / np.where(
            sizes > 1e-9 * (whole := np.linalg.norm(columns, axis=0)), sizes, whole
        )
        return self.usable & np.isnan(errors), scales

    def run_forward(self, entries: Array, data: Data, phi: Array) -> Forward | None:
        chain = self.unpack(entries).chain
        return run_forward(chain, data, phi, *self._diffuse_start) if chain.valid else None

    def with_noise(self, readouts: Readouts | None = None) -> Packed:
        """The Gaussian system whose entries are followed by each observation's variance."""
        stack, (n, p) = self.stack, self.y.shape
        matrices, links = stack.assemble(readouts)
        steps, series = np.divmod(every := np.arange(n * p), p)
        links = [link for link in links if link.matrix != "H"]
        links.append(Link("H", steps, series, series, stack.size + every, np.ones(n * p)))
        matrices["H"] = np.zeros((n, p, p))
        return pack(matrices, links, stack.start, stack.flat, stack.turn, stack.size + n * p)
