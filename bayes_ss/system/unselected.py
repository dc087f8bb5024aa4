"""A model without its spike-and-slab regressions, which a Gibbs sampler adds as it goes."""

from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.kalman.filter import run_filter
from bayes_ss.kalman.packed import system_at
from bayes_ss.system.blocks import Block
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.terms import itself


class NormalEquations(NamedTuple):
    """The posterior of standard normal coefficients has the mean ``inv(precision) @ score``."""

    precision: Array
    score: Array


def _scale_alone(block: Block) -> Block:
    """In place of a selection: only the slab's scale, which it puts among the entries."""
    assert block.selection is not None
    scale = block.selection.scale
    alone = Block(block.context)
    alone.parameters.append(scale)
    alone.feed(scale.name, itself(scale))
    alone.unknown = block.unknown
    return alone


class Unselected(LinearProblem):
    """The candidates of all the selections are numbered in turn."""

    def __init__(self, whole: LinearProblem) -> None:
        self.parts = whole.parts
        self.sample = whole.sample
        self.steps = whole.steps
        self.scaled_to = whole.scaled_to
        self.blocks = [_scale_alone(block) if block.selection else block for block in whole.blocks]
        self.restack()
        self.guesses = whole.guesses
        self._selections = selections = whole.selections
        self.chances = np.concatenate([own.chances for own in selections])
        self._columns = np.hstack([np.tile(own.columns, len(own.rows)) for own in selections])
        self._series = np.concatenate([np.repeat(own.rows, len(own.sizes)) for own in selections])

    def slab_sds(self, entries: Array) -> Array:
        """For each row of entries and each candidate."""
        feeds = self.stack.feeds
        sds = [own.slab_sds(entries[:, feeds[own.scale.name][0]]) for own in self._selections]
        return np.hstack(sds)

    def regressors(self, chosen: Array) -> Array:
        """Of the candidates with these numbers, as (steps, series, candidates)."""
        is_own_series = self._series[chosen] == np.arange(self.y.shape[1])[:, None]
        return self._columns[:, None, chosen] * is_own_series

    def normal_equations(self, entries: Array, regressors: Array) -> NormalEquations:
        """With the states and the other coefficients integrated out, by one run of the filter."""
        system = system_at(entries, *self.batch.packed)
        steps, series, count = regressors.shape
        own = np.broadcast_to(system.X, (steps, series, len(system.flat)))
        widened = system._replace(
            X=np.ascontiguousarray(np.concatenate([own, regressors], axis=2)),
            Wx=np.zeros((1, 0, len(system.flat) + count)),
            b=np.append(system.b, np.zeros(count)),
            s=np.append(system.s, np.ones(count)),
            flat=np.append(system.flat, np.zeros(count, np.int64)),
        )
        C = run_filter(widened, self.y, steps, False).C
        last = len(C) - 1
        added = slice(last - count, last)
        triangle = np.linalg.inv(C[added, added])
        return NormalEquations(triangle.T @ triangle, triangle.T @ (triangle @ C[added, last]))
