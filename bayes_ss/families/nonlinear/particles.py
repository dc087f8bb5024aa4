"""Particle filters, and smoothing by backward sampling."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError
from bayes_ss.families.nonlinear.equations import Equations
from bayes_ss.families.nonlinear.kernels.particles import (
    filter_particles,
    pick_particles,
    sample_backward,
)
from bayes_ss.families.nonlinear.proposals import Proposal
from bayes_ss.tape.program import Program
from bayes_ss.tape.symbols import (
    Function,
    absolute,
    at_most,
    each,
    equal,
    flat,
    inputs,
    log,
    may_be_nonzero,
    switch,
)

PARTICLE_FILTERS = ("bootstrap", "guided")
_TRIES = 10, 200  # the range of Metropolis steps for each predecessor of a path
_MOST_BYTES = 4e9


class Clouds(NamedTuple):
    """The particles are kept only for as many of the last steps as were asked for."""

    log_densities: Array  # of each step's observations, given the earlier ones
    effective: Array  # number of particles
    particles: Array  # (step, state, particle)
    weights: Array
    parents: Array

    def at(self, picks: Array) -> Array:
        return np.take_along_axis(self.particles, picks[:, None], axis=2)

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """From each step's filtered law on its own, as (step, state, lane)."""
        return self.at(pick_particles(self.weights, rng.random((len(self.weights), count))))

    def moments(self) -> tuple[Array, Array]:
        values = np.where(self.weights[:, None] > 0, self.particles, 0)
        mean = np.einsum("tip,tp->ti", values, self.weights)
        return mean, np.einsum("tip,tp->ti", (values - mean[..., None]) ** 2, self.weights)


class ParticleFilter:
    def __init__(self, equations: Equations, kind: str, is_angle: Any) -> None:
        self.equations, self.size = equations, len(equations.state)
        proposal, before = (
            Proposal(equations, kind == "guided", is_angle),
            inputs(len(equations.known)),
        )

        def program(mean: Array, loadings: Array) -> Program:
            earlier = (Function(equations.known, part)(before) for part in (mean, loadings))
            noise, state, weight = proposal.move(*earlier)
            return equations.program(flat(state, weight), before, own=flat(equations.state, noise))

        self._first, self._later = (
            program(law.mean.value, law.loadings)
            for law in (equations.initial, equations.transition)
        )

    def run(
        self, entries: Array, rows: Array, count: int, share: float, rng: Any, keep: int = 0
    ) -> Clouds:
        """The particles are resampled when fewer than ``share`` of them are effective."""
        steps, size = len(rows), self.size
        if (needed := keep * count * (8 * size + 12)) > _MOST_BYTES:
            raise ModelError(
                f"The states need {needed / 1e9:.0f} GB, to keep {count} particles at each of "
                f"{keep} steps. Use fewer particles."
            )
        kept = np.zeros((keep, size, count)), np.zeros((keep, count))
        clouds = Clouds(
            np.full(steps, -np.inf), np.zeros(steps), *kept, np.zeros((keep, count), np.int32)
        )
        cloud = np.zeros((size, count)), np.full(count, -np.log(count)), np.empty(count)
        rows = np.hstack(
            [rows, rows[np.maximum(np.arange(steps) - 1, 0), : len(self.equations.known)]]
        )
        rows = np.ascontiguousarray(rows)
        for program, start, stop in ((self._first, 0, 1), (self._later, 1, steps)):
            arguments = rows[:stop], start, float(share * count), rng, cloud, tuple(clouds)
            program.run(filter_particles, entries, count, program.own_size - size, *arguments)
        return clouds

    @cached_property
    def _move_density(self) -> Program:
        """Up to a constant. Where a state has no noise, only an exact match can lead to it."""
        law, later = self.equations.transition, inputs(self.size)
        root, mean = law.root, law.mean.value
        shocks, is_flat = root.solve(later - mean), each(equal, root.reciprocals, 0.0)
        total = each(switch, is_flat, 0.0, each(log, root.reciprocals)).sum() - 0.5 * (
            shocks @ shocks
        )
        for j in np.flatnonzero(may_be_nonzero(is_flat)):
            miss = absolute(later[j] - mean[j] - root.factor[j] @ shocks)
            rounding = 1e-13 * (absolute(later[j]) + absolute(mean[j]))
            total += switch(is_flat[j], switch(at_most(miss, rounding), 0.0, -np.inf), 0.0)
        return self.equations.program(total, own=flat(self.equations.state, later))

    def smooth(self, entries: Array, rows: Array, clouds: Clouds, count: int, rng: Any) -> Array:
        """Which particle each of ``count`` paths passes through, as (step, path)."""
        picks = np.empty((len(rows), count), np.int32)
        picks[-1] = pick_particles(clouds.weights[-1:], rng.random((1, count)))[0]
        tries = int(np.clip(clouds.weights.shape[1] // 100, *_TRIES))
        arguments = np.array(rows, order="C"), *clouds[2:], tries, rng, picks
        self._move_density.run(sample_backward, entries, count, *arguments)
        return picks
