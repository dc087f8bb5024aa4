"""Run the kernels over one parameter value or many, and give the laws of what results report."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.kalman.moments import Kind, Moments, moments
from bayes_ss.kalman.packed import system_at
from bayes_ss.kalman.paths import draw_paths
from bayes_ss.results.laws import Law, Normal, Sampled
from bayes_ss.system.problem import Problem
from bayes_ss.system.readouts import Reported, Reporter


@dataclass(frozen=True, eq=False)
class Draws:
    """Values of the free parameters, with one leading axis: one row, or one for each draw."""

    values: Mapping[str, Array]
    shape: tuple[int, int]  # chains and draws of the paths to simulate
    exact: bool  # one row, so every law is normal
    seed: int

    @property
    def count(self) -> int:
        return self.shape[0] * self.shape[1]

    def entries(self, problem: Problem) -> Array:
        return problem.stack.entries_by_draw(self.values, 1 if self.exact else self.count)


class States:
    """The components, the signal, the errors and the observations from step ``first`` on.

    They lie side by side as columns, so that all come from the same run and the same draws.
    """

    def __init__(
        self, problem: Problem, draws: Draws, kind: Kind = "smoothed", first: int = 0
    ) -> None:
        self.problem, self.draws, self.kind, self.first = problem, draws, kind, first
        reporter = Reporter(problem)
        self.reported, self.signal = reporter.outputs(), reporter.signal()
        self.packed, self.entries = reporter.pack(), draws.entries(problem)
        p = len(problem.sample.series)
        self.observations = self.signal._replace(rows=self.signal.rows + 2 * p)
        for block in problem.blocks:
            if block.error_name:
                labels = block.context.series if p > 1 else None
                rows = reporter.count + block.context.rows
                self.reported[block.error_name] = Reported(
                    rows, labels, np.zeros_like(self.signal.unknown)
                )

    def _moments(self, entries: Array) -> tuple[Array, Array]:
        problem, first, rows = self.problem, self.first, self.signal.rows
        H = system_at(entries, *self.packed).H
        H = np.broadcast_to(H, (len(problem.y), *H.shape[1:]))[first:]
        y = problem.sample.transformed[first:]
        y = np.full_like(y, np.nan) if self.kind == "predicted" else y
        counts = np.isnan(y).sum(axis=1)
        partial_steps = np.flatnonzero((counts > 0) & (counts < len(rows)))
        partial_steps = partial_steps[np.tril(H[partial_steps], -1).any(axis=(1, 2))]
        joint = len(partial_steps) > 0
        found = moments(self.packed, entries, problem.y, self.kind, first=first, joint=joint)
        variance = found.covariance.diagonal(0, 1, 2) if joint else found.covariance[..., 0]
        noise = H.diagonal(0, 1, 2)
        error = np.where(np.isnan(y), 0, y - found.mean[:, rows])
        error_variance = np.where(np.isnan(y), noise, variance[:, rows])
        for t in partial_steps.tolist():
            _borrow_errors(np.isnan(y[t]), H[t], found, t, rows, error[t], error_variance[t])
        mean = np.hstack([found.mean, error, found.mean[:, rows]])
        variance = np.hstack([variance, error_variance, variance[:, rows] + noise])
        return mean, np.where(np.isnan(mean), np.nan, np.maximum(variance, 0))

    @cached_property
    def _exact(self) -> tuple[Array, Array]:
        return self._moments(self.entries[0])

    @cached_property
    def _paths(self) -> Array:
        draws = self.draws
        if self.kind == "smoothed":
            paths = draw_paths(
                self.packed,
                self.entries,
                self.problem.y,
                draws=draws.count,
                seed=draws.seed,
                first=self.first,
            )
            values = np.concatenate(
                [*paths, paths.readouts[..., self.signal.rows] + paths.errors], axis=2
            )
        else:  # each date is conditioned on other data, so these have no joint law
            rng = np.random.default_rng(draws.seed)
            laws = [self._exact] * draws.count if draws.exact else map(self._moments, self.entries)
            values = np.array(
                [
                    mean + np.sqrt(variance) * rng.standard_normal(mean.shape)
                    for mean, variance in laws
                ]
            )
        return values.reshape(draws.shape + values.shape[1:])

    def _select(self, values: Array, reported: Reported, steps: Array | slice) -> Array:
        unknown = reported.unknown[self.first :, None]
        return np.where(unknown, np.nan, values[..., reported.rows])[..., steps, :]

    def _simulate(self, reported: Reported, steps: Array | slice) -> Array:
        return self._select(self._paths, reported, steps)

    def law(
        self, reported: Reported, steps: Array | slice = slice(None), logged: bool = False
    ) -> Law:
        simulate = partial(self._simulate, reported, steps)
        if not self.draws.exact:
            return Sampled(np.exp(simulate()) if logged else simulate())
        mean, variance = (self._select(values, reported, steps) for values in self._exact)
        return Normal(mean, variance, simulate, logged)


def _borrow_errors(
    missing: Array, H: Array, found: Moments, t: int, rows: Array, mean: Array, variance: Array
) -> None:
    """A missing series' error is partly known if it is correlated with observed ones."""
    seen = ~missing
    sizes = np.sqrt(np.where(H.diagonal() > 0, H.diagonal(), 1))[seen]
    inverse = np.linalg.pinv(H[seen][:, seen] / np.outer(sizes, sizes), hermitian=True) / np.outer(
        sizes, sizes
    )
    weights = H[missing][:, seen] @ inverse
    mean[missing] = weights @ mean[seen]
    explained = H[seen][:, seen] - found.covariance[t][np.ix_(rows[seen], rows[seen])]
    variance[missing] -= np.einsum("ij,jk,ik->i", weights, explained, weights)


def coefficient_labels(problem: Problem) -> Sequence[Hashable]:
    return [label for block in problem.blocks for label in block.coefficients]


def coefficient_law(problem: Problem, draws: Draws) -> Law:
    """The constant coefficients, as if they were series at one date."""
    reporter, last = Reporter(problem), len(problem.y) - 1
    reporter.coefficients()
    packed, entries = reporter.pack(), draws.entries(problem)

    def simulate() -> Array:
        paths = draw_paths(
            packed, entries, problem.y, draws=draws.count, seed=draws.seed, first=last
        )
        return paths.readouts.reshape((*draws.shape, 1, -1))

    if not draws.exact:
        return Sampled(simulate())
    mean, covariance = moments(packed, entries[0], problem.y, "smoothed", first=last)
    return Normal(mean, np.maximum(covariance[..., 0], 0), simulate)
