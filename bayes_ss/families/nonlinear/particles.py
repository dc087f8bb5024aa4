"""Particle filters, and smoothing by backward sampling."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError
from bayes_ss.families.nonlinear.equations import Equation, Equations, Move, log_match
from bayes_ss.families.nonlinear.kernels.particles import (
    filter_particles,
    pick_particles,
    sample_backward,
)
from bayes_ss.families.nonlinear.proposals import ParticleProposal
from bayes_ss.tape.program import Program
from bayes_ss.tape.symbols import (
    Function,
    each,
    equal,
    flat,
    inputs,
    log,
    may_be_nonzero,
    switch,
)

PARTICLE_FILTERS = ("bootstrap", "guided")
_FEWEST_TRIES = 10  # Metropolis steps for each predecessor of a path
_MOST_TRIES = 200
_MOST_BYTES = 4e9


class ParticleRun(NamedTuple):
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
    def __init__(self, equations: Equations, kind: str, is_angle: tuple[bool, ...]) -> None:
        self.equations = equations
        self.size = len(equations.state)
        proposal = ParticleProposal(equations, kind == "guided", is_angle)
        known_before = inputs(len(equations.known))  # a move depends on the step that it leaves

        def before(value: Array) -> Array:
            return Function(equations.known, value)(known_before)

        def program(law: Equation | Move) -> Program:
            if isinstance(law, Move):
                seed, drawn = law.drawn
                noise, state, weight = proposal.drawn_move(seed, before(drawn))
            else:
                noise, state, weight = proposal.move(before(law.mean.value), before(law.loadings))
            own = flat(equations.state, noise)
            return equations.program(flat(state, weight), known_before, own=own)

        self._first = program(equations.initial)
        self._later = program(equations.transition)

    def run(
        self,
        entries: Array,
        rows: Array,
        count: int,
        share: float,
        rng: np.random.Generator,
        keep: int = 0,
    ) -> ParticleRun:
        """The particles are resampled when fewer than ``share`` of them are effective."""
        steps = len(rows)
        size = self.size
        needed = keep * count * (8 * size + 12)
        if needed > _MOST_BYTES:
            raise ModelError(
                f"The states need {needed / 1e9:.0f} GB, to keep {count} particles at each of "
                f"{keep} steps. Use fewer particles."
            )
        run = ParticleRun(
            log_densities=np.full(steps, -np.inf),
            effective=np.zeros(steps),
            particles=np.zeros((keep, size, count)),
            weights=np.zeros((keep, count)),
            parents=np.zeros((keep, count), np.int32),
        )
        particles = np.zeros((size, count))
        log_weights = np.full(count, -np.log(count))
        current = particles, log_weights, np.empty(count)
        previous = np.maximum(np.arange(steps) - 1, 0)
        known_before = rows[previous, : len(self.equations.known)]
        rows = np.ascontiguousarray(np.hstack([rows, known_before]))
        threshold = float(share * count)
        for program, start, stop in ((self._first, 0, 1), (self._later, 1, steps)):
            shocks = program.own_size - size
            arguments = shocks, rows[:stop], start, threshold, rng, current, tuple(run)
            program.run(filter_particles, entries, count, *arguments)
        return run

    @cached_property
    def _move_density(self) -> Program:
        """Up to a constant. Where a state has no noise, only an exact match can lead to it."""
        law = self.equations.transition
        if isinstance(law, Move):  # without a density no other predecessor is ever accepted
            total = -np.inf if law.log_density is None else law.log_density
            return self.equations.program(total, own=flat(self.equations.state, law.later))
        later = inputs(self.size)
        root = law.root
        mean = law.mean.value
        shocks = root.solve(later - mean)
        is_noiseless = each(equal, root.reciprocals, 0.0)
        log_determinant = each(switch, is_noiseless, 0.0, each(log, root.reciprocals)).sum()
        total = log_determinant - 0.5 * (shocks @ shocks)
        for j in np.flatnonzero(may_be_nonzero(is_noiseless)):
            match = log_match(later[j], mean[j], root.factor[j] @ shocks)
            total += switch(is_noiseless[j], match, 0.0)
        return self.equations.program(total, own=flat(self.equations.state, later))

    def smooth(
        self, entries: Array, rows: Array, run: ParticleRun, count: int, rng: np.random.Generator
    ) -> Array:
        """Which particle each of ``count`` paths passes through, as (step, path)."""
        picks = np.empty((len(rows), count), np.int32)
        picks[-1] = pick_particles(run.weights[-1:], rng.random((1, count)))[0]
        tries = int(np.clip(run.weights.shape[1] // 100, _FEWEST_TRIES, _MOST_TRIES))
        rows = np.array(rows, order="C")
        arguments = rows, run.particles, run.weights, run.parents, tries, rng, picks
        self._move_density.run(sample_backward, entries, count, *arguments)
        return picks
