"""Sequential importance sampling with resampling, and backward sampling of whole paths."""

from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import kernel, step, summing
from bayes_ss.tape.kernels.interpreter import begin_step, run_shared, run_wide
from bayes_ss.tape.kernels.operations import exponentials


@step
def _resample(weights: Array, offset: float, parents: Array) -> None:
    """Systematic: evenly spaced points on the cumulative weights, which sum to one."""
    count = len(weights)
    i = 0
    reached = weights[0] * len(weights)
    for j in range(count):
        while reached <= j + offset and i < count - 1:
            i += 1
            reached += weights[i] * count
        parents[j] = i


@summing
def _sums(values: Array) -> tuple[float, float]:
    total = 0.0
    squares = 0.0
    for j in range(len(values)):
        total += values[j]
        squares += values[j] * values[j]
    return total, squares


@step
def _normalize(log_weights: Array, weights: Array, spare: Array) -> tuple[float, float]:
    """Make both sum to one. Gives the log of their former sum, and their effective number."""
    top = -np.inf
    for j in range(len(weights)):
        top = log_weights[j] if log_weights[j] > top else top
    if not np.isfinite(top):
        return -np.inf, 0.0
    for j in range(len(weights)):
        spare[j] = log_weights[j] - top
    exponentials(spare, weights, len(weights))
    total, squares = _sums(weights)
    log_total = top + np.log(total)
    share = 1 / total
    for j in range(len(weights)):
        log_weights[j] -= log_total
        weights[j] *= share
    return log_total, total * total / squares


@kernel
def filter_particles(
    tape: Any,
    shared: Array,
    wide: Array,
    shocks: int,
    rows: Array,
    start: int,
    threshold: float,
    rng: np.random.Generator,
    current: Any,
    record: Any,
) -> None:
    """Carry the ``current`` particles from step ``start`` to the end of ``rows``.

    The tape takes a particle and standard normal shocks, and gives its successor and a log
    weight. ``record`` gets each step's log density and effective number of particles, and the
    particles of as many of the last steps as it has room for. They are resampled when fewer than
    ``threshold`` are effective, and the run ends early if every weight is zero.
    """
    once, each_step, each_lane, spread, outputs = tape
    particles, log_weights, weights = current
    log_densities, effective, kept, kept_weights, kept_parents = record
    size, count = particles.shape
    parents = np.empty(count, np.int32)
    spare = np.empty(count)
    run_shared(once, shared)
    for t in range(start, len(rows)):
        if t > 0 and effective[t - 1] == 0:
            return
        for j in range(count):
            parents[j] = j
        if t > 0 and effective[t - 1] < threshold:
            _resample(weights, rng.random(), parents)
            log_weights.fill(-np.log(count))
            for i in range(size):
                for j in range(count):
                    spare[j] = particles[i, np.uint32(parents[j])]
                for j in range(count):
                    particles[i, j] = spare[j]
        begin_step(each_step, spread, shared, wide, rows[t])
        for first in range(0, count, wide.shape[1]):
            lanes = min(wide.shape[1], count - first)
            for i in range(size):
                source = particles[i, first:]
                for j in range(lanes):
                    wide[i, j] = source[j]
            for i in range(size, size + shocks):
                for j in range(lanes):
                    wide[i, j] = rng.standard_normal()
            run_wide(each_lane, wide, lanes)
            for i in range(size):
                target = particles[i, first:]
                for j in range(lanes):
                    target[j] = wide[outputs[i], j]
            target = log_weights[first:]
            for j in range(lanes):
                target[j] += wide[outputs[size], j]
        log_densities[t], effective[t] = _normalize(log_weights, weights, spare)
        row = t - (len(effective) - len(kept))
        if row >= 0:
            for j in range(count):
                kept_weights[row, j] = weights[j]
                kept_parents[row, j] = parents[j]
                for i in range(size):
                    kept[row, i, j] = particles[i, j]


@step
def _tabulate(weights: Array, cumulative: Array, guide: Array) -> None:
    """With the guide, a draw takes constant time."""
    total = 0.0
    for j in range(len(weights)):
        total += weights[j]
        cumulative[j] = total
    for j in range(len(weights)):
        cumulative[j] /= total
    _resample(weights, 0.0, guide)


@step
def _pick(cumulative: Array, guide: Array, uniform: float) -> int:
    j = guide[int(uniform * len(guide))]
    while cumulative[j] <= uniform:
        j += 1
    return j


@kernel
def pick_particles(weights: Array, uniforms: Array) -> Array:
    """For each step, the particles that these uniform numbers draw by weight."""
    picks = np.empty(uniforms.shape, np.int32)
    cumulative = np.empty(weights.shape[1])
    guide = np.empty(weights.shape[1], np.int32)
    for t in range(len(weights)):
        _tabulate(weights[t], cumulative, guide)
        for j in range(uniforms.shape[1]):
            picks[t, j] = _pick(cumulative, guide, uniforms[t, j])
    return picks


@kernel
def sample_backward(
    tape: Any,
    shared: Array,
    wide: Array,
    rows: Array,
    particles: Array,
    weights: Array,
    parents: Array,
    tries: int,
    rng: np.random.Generator,
    picks: Array,
) -> None:
    """Given the last row of ``picks``, fill the others with each path's particle.

    The tape gives the log density of a move between two particles. A predecessor is drawn in
    proportion to that density times its weight, by Metropolis steps that start at the true parent
    and propose by weight. The cost is then linear in the particles, and not quadratic.
    """
    once, each_step, each_lane, spread, outputs = tape
    steps, size, count = particles.shape
    cumulative = np.empty(count)
    guide = np.empty(count, np.int32)
    proposed = np.empty(wide.shape[1], np.int32)
    held_density = np.empty(wide.shape[1])
    run_shared(once, shared)
    for t in range(steps - 2, -1, -1):
        _tabulate(weights[t], cumulative, guide)
        begin_step(each_step, spread, shared, wide, rows[t])
        for first in range(0, picks.shape[1], wide.shape[1]):
            lanes = min(wide.shape[1], picks.shape[1] - first)
            for attempt in range(tries + 1):
                for j in range(lanes):
                    later = picks[t + 1, first + j]
                    if attempt == 0:
                        proposed[j] = parents[t + 1, later]
                    else:
                        proposed[j] = _pick(cumulative, guide, rng.random())
                    for i in range(size):
                        wide[i, j] = particles[t, i, proposed[j]]
                        wide[size + i, j] = particles[t + 1, i, later]
                run_wide(each_lane, wide, lanes)
                for j in range(lanes):
                    density = wide[outputs[0], j]
                    if attempt == 0 or np.log(rng.random()) < density - held_density[j]:
                        picks[t, first + j] = proposed[j]
                        held_density[j] = density
