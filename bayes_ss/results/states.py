"""Run the kernels over one parameter value or many, and give the laws of what results report."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.kalman.moments import Conditioning, moments
from bayes_ss.kalman.packed import Packed, system_at
from bayes_ss.kalman.paths import draw_paths
from bayes_ss.results.estimate import Estimate
from bayes_ss.results.laws import Law, Normal, Sampled
from bayes_ss.system.blocks import Block
from bayes_ss.system.feedback import feed_back, feedback_start
from bayes_ss.system.problem import Problem
from bayes_ss.system.readouts import Reported, Reporter
from bayes_ss.system.varying import with_latent_draws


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

    def centre(self) -> "Draws":
        """The mean, as one exact value."""
        return replace(
            self,
            values={name: value.mean(axis=0, keepdims=True) for name, value in self.values.items()},
            exact=True,
        )

    def thinned(self, most: int) -> "Draws":
        stride = 1 if self.exact else -(-self.count // most)
        values = {name: value[::stride] for name, value in self.values.items()}
        return replace(self, values=values, shape=(1, -(-self.count // stride)))

    def picked(self, picks: Array) -> "Draws":
        return replace(self, values={name: value[picks] for name, value in self.values.items()})

    def extended(self, problem: Problem) -> "Draws":
        """With the later steps of each latent parameter drawn from its prior."""
        values = with_latent_draws(problem.latent, self.values, self.count, self.seed)
        return replace(self, values=values)

    def entries(self, problem: Problem) -> Array:
        return problem.stack.entries_by_draw(self.values, 1 if self.exact else self.count)


class States:
    """The components, the errors and the observations from step ``first`` on.

    They lie side by side as columns, so that all come from the same run and the same draws.
    The observations leave out what the blocks in ``without`` add.
    """

    def __init__(
        self,
        problem: Problem,
        draws: Draws,
        kind: Conditioning = "smoothed",
        first: int = 0,
        without: Sequence[Block] = (),
    ) -> None:
        self.problem, self.draws, self.kind, self.first = problem, draws, kind, first
        reporter = Reporter(problem)
        self.reported, self.signal = reporter.outputs(), reporter.total()
        self.removed = reporter.total(without) if without else None
        self.packed, self.entries = reporter.pack(), draws.entries(problem)
        p, always = len(problem.sample.series), np.zeros_like(self.signal.unknown)
        for block in problem.blocks:
            if block.error_name:
                labels = block.context.series if p > 1 else None
                self.reported[block.error_name] = Reported(
                    reporter.count + block.context.rows, labels, always
                )
        self.observations = self.signal._replace(rows=reporter.count + p + np.arange(p))
        self.feedback_from = feedback_start(problem) if first else None
        if self.feedback_from is not None:  # simulation supplies the lags
            lagged = [block for block in problem.blocks if block.lags]
            unknown = np.any(
                [always] + [b.unknown for b in problem.blocks if b not in lagged], axis=0
            )
            self.observations = self.observations._replace(unknown=unknown)
            for name in (block.context.name for block in lagged):
                self.reported[name] = self.reported[name]._replace(unknown=always)

    def moments(self, entries: Array) -> tuple[Array, Array]:
        """The mean and variance of every column, for one row of entries."""
        problem, first, rows = self.problem, self.first, self.signal.rows
        H = system_at(entries, *self.packed).H
        H = np.broadcast_to(H, (len(problem.y), *H.shape[1:]))[first:]
        y, seen = (
            problem.sample.transformed[first:],
            problem.usable[first:] & (self.kind != "predicted"),
        )
        partly = np.flatnonzero(seen.any(axis=1) & ~seen.all(axis=1))
        partly = partly[np.tril(H[partly], -1).any(axis=(1, 2))]
        joint = len(partly) > 0 or self.removed is not None
        mean, covariance = moments(
            self.packed, entries, problem.y, self.kind, first=first, joint=joint
        )
        variance = covariance.diagonal(0, 1, 2) if joint else covariance[..., 0]
        noise = H.diagonal(0, 1, 2)
        error, error_variance = (
            np.where(seen, y - mean[:, rows], 0),
            np.where(seen, variance[:, rows], noise),
        )

        # An observation is its kept signal plus its error, which is y less the signal if seen.
        kept, kept_variance, observed_variance = mean[:, rows], variance[:, rows], np.zeros(y.shape)
        if self.removed is not None:
            gone = self.removed.rows
            kept, observed_variance = kept - mean[:, gone], variance[:, gone]
            kept_variance = kept_variance + variance[:, gone] - 2 * covariance[:, rows, gone]
        total_variance = np.where(seen, observed_variance, kept_variance + noise)
        for t in partly:
            known, lost = seen[t], ~seen[t]
            weights = _error_weights(H[t], known)
            cross = covariance[t][:, rows[known]]
            explained = np.einsum(
                "ij,jk,ik->i", weights, H[t][np.ix_(known, known)] - cross[rows[known]], weights
            )
            with_kept = cross[rows[lost]] - (
                0 if self.removed is None else cross[self.removed.rows[lost]]
            )
            error[t, lost] = weights @ error[t, known]
            error_variance[t, lost] -= explained
            with np.errstate(invalid="ignore"):  # a signal may still be diffuse
                total_variance[t, lost] -= explained + 2 * (with_kept * weights).sum(axis=1)
        mean, variance = (
            np.hstack([mean, error, kept + error]),
            np.hstack([variance, error_variance, total_variance]),
        )
        return mean, np.where(np.isnan(mean), np.nan, np.maximum(variance, 0))

    @cached_property
    def _exact(self) -> tuple[Array, Array]:
        return self.moments(self.entries[0])

    def _joint_paths(self) -> Array:
        problem, draws = self.problem, self.draws
        first = self.first if self.feedback_from is None else min(self.first, self.feedback_from)
        readouts, errors = draw_paths(
            self.packed, self.entries, problem.y, draws=draws.count, seed=draws.seed, first=first
        )
        observations = readouts[..., self.signal.rows] + errors
        if self.feedback_from is not None:
            feed_back(problem, self.reported, readouts, observations, first)
        if self.removed is not None:
            observations -= readouts[..., self.removed.rows]
        return np.concatenate([readouts, errors, observations], axis=2)[:, self.first - first :]

    @cached_property
    def _paths(self) -> Array:
        draws = self.draws
        if self.kind == "smoothed":
            values = self._joint_paths()
        else:  # each date is conditioned on other data, so these have no joint law
            rng = np.random.default_rng(draws.seed)
            laws = [self._exact] * draws.count if draws.exact else map(self.moments, self.entries)
            values = np.array(
                [
                    mean + np.sqrt(variance) * rng.standard_normal(mean.shape)
                    for mean, variance in laws
                ]
            )
        return values.reshape(draws.shape + values.shape[1:])

    def _simulate(self, reported: Reported, steps: Array | slice) -> Array:
        return reported.take(self._paths)[..., steps, :]

    def law(
        self, reported: Reported, steps: Array | slice = slice(None), logged: bool = False
    ) -> Law:
        simulate = partial(self._simulate, reported, steps)
        if not self.draws.exact or self.feedback_from is not None:
            return Sampled(np.exp(simulate()) if logged else simulate())
        mean, variance = (reported.take(values)[steps] for values in self._exact)
        return Normal(mean, variance, simulate, logged)

    def estimates(self, index: pd.Index, steps: Any = slice(None)) -> dict[str, Estimate]:
        return {
            name: Estimate(name, index, reported.labels, self.law(reported, steps))
            for name, reported in self.reported.items()
        }

    def observed(self, steps: Any = slice(None)) -> Law:
        """In the data's units."""
        return self.law(self.observations, steps, self.problem.sample.transform == "log")


@lru_cache(maxsize=1)  # a printed summary asks for it several times
def scale_filter(problem: Problem, draws: Draws) -> Any:
    """The draws of varying scales have seen all the data. This integrates them out instead."""
    return problem.latent[0].latent[0].filter(problem, draws)


def central_values(problem: Problem, draws: Draws) -> dict[str, Array]:
    """The parameters' means, with each step's variance as it was expected before that step.

    The variance that a posterior gives a step has already made room for an outlier there.
    """
    values = {name: np.asarray(rows.mean(axis=0)) for name, rows in draws.values.items()}
    if problem.latent:
        return values | scale_filter(problem, draws).expected_shocks(values)
    return values


def states_of(
    problem: Problem, draws: Draws, kind: Conditioning = "smoothed", first: int = 0
) -> Any:
    """Those of the problem's family."""
    if problem.latent and kind != "smoothed":
        return scale_filter(problem, draws).states(kind)
    return (problem.states_type or States)(problem, draws, kind, first)


def _error_weights(H: Array, seen: Array) -> Array:
    """The regression of a row's missing errors on its observed ones."""
    sizes = np.sqrt(np.where(H.diagonal() > 0, H.diagonal(), 1))[seen]
    scale = np.outer(sizes, sizes)
    return H[~seen][:, seen] @ (np.linalg.pinv(H[seen][:, seen] / scale, hermitian=True) / scale)


def coefficient_labels(problem: Problem) -> Sequence[Hashable]:
    return [label for block in problem.blocks for label in block.coefficients]


def coefficient_law(problem: Problem, draws: Draws) -> Law:
    """The constant coefficients, as if they were series at one date."""
    if problem.states_type:
        law: Law = problem.states_type.coefficient_law(problem, draws)
        return law
    reporter = Reporter(problem)
    reporter.coefficients()
    return last_readouts(reporter.pack(), draws.entries(problem), problem.y, draws)


def last_readouts(packed: Packed, entries: Array, y: Array, draws: Draws) -> Law:
    """Their law at the last step of a Gaussian system, given all the data."""
    last = len(y) - 1

    def simulate() -> Array:
        paths = draw_paths(packed, entries, y, draws=draws.count, seed=draws.seed, first=last)
        return paths.readouts.reshape((*draws.shape, 1, -1))

    if not draws.exact:
        return Sampled(simulate())
    mean, covariance = moments(packed, entries[0], y, "smoothed", first=last)
    return Normal(mean, np.maximum(covariance[..., 0], 0), simulate)
