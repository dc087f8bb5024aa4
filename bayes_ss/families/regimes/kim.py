"""A switching state-space model bound to data."""

from collections.abc import Collection, Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError, listing
from bayes_ss.families.regimes.block import RegimeBlock
from bayes_ss.families.regimes.chain import pick
from bayes_ss.families.regimes.diffuse import moves_design
from bayes_ss.families.regimes.filtering import KimRun, Plan, draw_states
from bayes_ss.families.regimes.kernels.kim import Switched
from bayes_ss.families.regimes.layout import Layout
from bayes_ss.families.regimes.search import GuidedProblem
from bayes_ss.kalman.system import DIFFUSE
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.design import Design
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.parameters import Profile
from bayes_ss.system.simulation import settle_unknowns

_MOST_ERROR = 1e-3  # in the log-likelihood


class KimBlock(RegimeBlock):
    """``plain`` is the model as it was given. In ``inner`` what switches is a free parameter."""

    def __init__(
        self, context: Context, plain: LinearProblem, inner: LinearProblem, memory: int
    ) -> None:
        owners: list[Block] = [own for own in inner.blocks if own.coefficient_parameter is None]
        super().__init__(context, 0, [label for own in owners for label in own.coefficients])
        self.plain = plain
        self.inner = inner
        self.memory = memory
        self.flat = np.array([flat for own in owners for flat in own.flat], int)
        self.coefficient_priors = [text for own in owners for text in own.coefficient_priors]
        self.columns = [column for own in inner.blocks for column in own.columns]
        self.unestimated = [effect for own in plain.blocks for effect in own.unestimated]
        adjustments = (own.adjustment for own in inner.blocks if own.adjustment)
        self.adjustment = max(adjustments, default=None)
        self.period = min((own.period for own in inner.blocks if own.period), default=None)

    @property
    def coefficient_owners(self) -> list[Block]:
        return [own for block in self.inner.blocks for own in block.coefficient_owners]


class KimProblem(GuidedProblem):
    instead_of_adding = "Put it in the model that MarkovSwitching takes."

    block: KimBlock

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.block.inner, self.regimes, self.block.memory, errors=False)

    @cached_property
    def detailed(self) -> Layout:
        """For results, which report the observation errors as they do any state."""
        return Layout(self.block.inner, self.regimes, self.block.memory, errors=True)

    @property
    def plan(self) -> Plan:
        return self.layout.plan

    def system(self, entries: Array) -> Switched:
        return self.layout.for_filter(self.layout.system(entries))

    def detailed_run(self, entries: Array) -> KimRun:
        layout = self.detailed
        return KimRun(
            layout.plan, layout.for_filter(layout.system(entries)), *self.chain_of(entries)
        )

    @cached_property
    def design(self) -> Design:
        return self.block.inner.design

    @cached_property
    def profile(self) -> Profile:
        return self.block.plain.profile

    def require_distinct_coefficients(self, estimated: Collection[str]) -> None:
        super().require_distinct_coefficients(estimated)
        self.block.inner.require_distinct_coefficients(estimated)

    def require_identified(self) -> None:
        super().require_identified()
        inner = self.block.inner
        inner.require_identified()
        moving = [p.name for p in self.block.switching if moves_design(inner, [p.single])]
        if moving:
            raise ModelError(
                f"{listing(moving)} cannot switch: it changes how a diffuse state reaches the "
                "data, so the regimes' likelihoods could not be compared. Give that state a proper "
                "start, with initial=."
            )
        if self.layout.elimination.is_ill_conditioned:
            self._require_accurate_start()

    def _require_accurate_start(self) -> None:
        """With identical regimes the likelihood must be the Kalman filter's, which is robust."""
        inner = self.block.inner
        size = self.regimes
        entries = inner.stack.entries(inner.likely_values(self.profile))
        uniform_chain = np.full(self.stack.size - size * len(entries), 1 / size)
        ours = self.evaluate(np.r_[np.tile(entries, size), uniform_chain])[0]
        if abs(ours - inner.evaluate(entries)[0]) > _MOST_ERROR:
            raise ModelError(
                "The first observations tell the diffuse states apart too poorly for Kim's filter, "
                "as with many harmonics of a long period. Use fewer, or give them a proper start "
                "with initial=(mean, sd)."
            )

    def replicate(
        self, entries: Array, rng: np.random.Generator, coefficients: Array | None = None
    ) -> Array:
        return self.simulate(entries, rng, {}, coefficients is not None)

    def simulate(
        self,
        entries: Array,
        rng: np.random.Generator,
        initial: Mapping[Hashable, Any],
        fitted: bool = False,
    ) -> Array:
        """Diffuse states start at ``initial``, or at a draw given the data if there are any.

        If ``fitted``, so do the coefficients that have a proper prior.
        """
        inner = self.block.inner
        layout = self.detailed
        has_data = bool(self.usable.any())
        if not has_data:
            inner = inner.rebound(inner.sample)
            settle_unknowns(inner, initial)
            layout = Layout(inner, self.regimes, 1, errors=True)
        system = layout.system(entries)
        laws = layout.first_laws(system)
        if laws is None and not has_data:
            raise ModelError(
                "Nothing can be simulated at these values: a covariance matrix is not valid, or a "
                "stationary start does not exist."
            )
        if laws is None or (has_data and not np.isfinite(self.evaluate(entries)[0])):
            return np.full(self.y.shape, np.nan)
        regime = pick(self.chain_of(entries)[1], rng.random(1))
        state = draw_states(laws[regime], rng)
        diffuse = layout.start == DIFFUSE
        if fitted:
            coefficients = len(inner.stack.start) + np.arange(len(layout.carried))
            diffuse[coefficients] = True
        if diffuse.any():
            path = self.chain(entries).draw("smoothed", 1, rng)
            state[:, diffuse] = layout.draw_given(system, path, 0, rng)[:, 0, diffuse]
        data = self.walk(entries, system, 0, regime, state, rng)[1][0] + inner.centring.series
        lacking = np.any([block.unknown for block in inner.blocks], axis=0)
        return np.where(lacking[:, None], np.nan, data)
