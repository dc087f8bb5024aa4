"""A Rao-Blackwellised particle filter for variances that change from step to step.

A particle holds the log of each varying scale's factor, and a Kalman filter given the factors so
far (Chen and Liu's mixture Kalman filter, 2000). The factors' standardised shocks are proposed from
a law with a Cauchy's tails, one from each of as many strata as there are particles, so that some
particle is ready for a jump of any size. A share of the resampling ignores the weights, since a
jump of a slope shows only a step later.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.algebra import square
from bayes_ss.compiled.jit import inner, kernel, step
from bayes_ss.compiled.resampling import resample_systematic
from bayes_ss.compiled.rows import add_row, padded, set_row
from bayes_ss.families.nongaussian.kernels.chain import StateChain, row_at
from bayes_ss.families.nongaussian.kernels.densities import Data
from bayes_ss.families.nongaussian.kernels.forward import (
    GARCH,
    NODES,
    next_garch_variance,
    pseudo_observation,
)
from bayes_ss.families.nongaussian.kernels.updates import (
    Shared,
    add_shocks,
    begin_step,
    condition,
    move_states,
    project,
    start_shared,
    update_diffuse,
)

_WIDTH = 1.5  # of the proposal, in standard deviations
_LARGEST_LOG_FACTOR = 60.0
_DEFENSIVE_SHARE = 0.1  # of the resampling
_NEGLIGIBLE = 1e-200  # a weight that even that share leaves out


class Scales(NamedTuple):
    """``log_factor[t] = decay[t] * log_factor[t - 1] + spread[t] * shock``, for each scale."""

    roots: Array  # (scales, ...) the chain's, with that scale's factor at one and the others zero
    decay: Array  # (n, scales)
    spread: Array  # (n, scales)
    half_nu: Array  # for a factor that is inverse gamma; infinite for a log-normal one
    before: Array  # (particles, scales) the log factors before the first step
    of_readout: Array  # the scale whose sd a readout is, or -1


class FilteredScales(NamedTuple):
    """The readouts, and then the sd of each series' GARCH error."""

    mean: Array  # (n, columns)
    variance: Array
    draws: Array  # (draws, n, columns)
    log_factors: Array  # (n, scales) their means, given the past
    signal: Array  # (2, n, p) its mean and variance, given the past
    tails: Array  # (2, n, p) with normal errors, the chances of a lower and of a higher value


class Particles(NamedTuple):
    weights: Array
    log_factors: Array
    noises: Array  # (particles, p) the variances of GARCH errors
    next_noises: Array
    means: Array
    covariances: Array


@inner
def _empty_particles(count: int, scales: int, p: int, size: int) -> Particles:
    side = len(square(size))
    return Particles(
        np.full(count, 1 / count),
        np.zeros((count, scales)),
        np.zeros((count, p)),
        np.zeros((count, p)),
        padded(count, size),
        padded(count * side, size).reshape((count, side, side)),
    )


@step
def _normalise(weights: Array) -> None:
    total = 0.0
    for k in range(len(weights)):
        if not weights[k] < np.inf:
            weights[k] = 0.0
        total += weights[k]
    for k in range(len(weights)):
        weights[k] /= total


@step
def _reweigh(weights: Array, log_densities: Array) -> None:
    top = -np.inf
    for k in range(len(weights)):
        if weights[k] > 0 and log_densities[k] > top:
            top = log_densities[k]
    for k in range(len(weights)):
        weights[k] *= np.exp(log_densities[k] - top)
    _normalise(weights)


@inner
def _propose(
    scales: Scales, t: int, j: int, rng: np.random.Generator, particles: Particles
) -> None:
    count = len(particles.weights)
    half_nu = scales.half_nu[j]
    spread = scales.spread[t, j]
    strata = np.arange(count)
    shift = rng.random()
    for k in range(count):
        other = k + int(rng.random() * (count - k))
        strata[k], strata[other] = strata[other], strata[k]
        place = 2 * (strata[k] + shift) / count - 1
        rest = 1 - place * place
        shock = _WIDTH * place / rest
        log_prior = -shock * shock / 2
        if half_nu < np.inf:
            log_factor = shock / np.sqrt(half_nu)
            log_prior = -half_nu * (log_factor + np.expm1(-log_factor))
        particles.weights[k] *= np.exp(log_prior) * (2 - rest) / (rest * rest)
        log_factor = scales.decay[t, j] * particles.log_factors[k, j] + spread * shock
        particles.log_factors[k, j] = min(log_factor, _LARGEST_LOG_FACTOR)
    _normalise(particles.weights)


@inner
def _resample(old: Particles, new: Particles, size: int, shift: float) -> None:
    is_alive = old.weights > _NEGLIGIBLE
    chances = (1 - _DEFENSIVE_SHARE) * old.weights + _DEFENSIVE_SHARE * is_alive / is_alive.sum()
    chosen = np.zeros(len(chances), np.int64)
    resample_systematic(chances, 1.0, shift, chosen)
    for i, k in enumerate(chosen):
        new.weights[i] = old.weights[k] / chances[k]
        for j in range(old.log_factors.shape[1]):
            new.log_factors[i, j] = old.log_factors[k, j]
        for j in range(old.noises.shape[1]):
            new.next_noises[i, j] = old.next_noises[k, j]
        set_row(new.means, i, 1.0, old.means, k)
        for j in range(size):
            set_row(new.covariances[i], j, 1.0, old.covariances[k], j)
    _normalise(new.weights)


@step
def _mixture_moments(weights: Array, means: Array, variances: Array) -> tuple[float, float]:
    mean = variance = 0.0
    for k in range(len(weights)):
        if weights[k] > 0:
            mean += weights[k] * means[k]
    for k in range(len(weights)):
        if weights[k] > 0:
            variance += weights[k] * (variances[k] + (means[k] - mean) ** 2)
    return mean, variance


@inner
def _report(
    t: int,
    rows: Array,
    offset: Array,
    size: int,
    scales: Scales,
    shared: Shared,
    particles: Particles,
    rng: np.random.Generator,
    out: FilteredScales,
) -> None:
    count = len(particles.weights)
    readouts = offset.shape[1]
    means = np.zeros(count)
    variances = np.zeros(count)
    chosen = np.zeros(len(out.draws), np.int64)
    resample_systematic(particles.weights, 1.0, rng.random(), chosen)
    for column in range(out.mean.shape[1]):
        j = scales.of_readout[column] if column < readouts else -1
        for k in range(count):
            mean = variance = 0.0
            if column >= readouts:
                mean = np.sqrt(particles.noises[k, column - readouts])
            elif j >= 0:
                mean = offset[t, column] * np.exp(particles.log_factors[k, j] / 2)
            else:
                row = row_at(rows, readouts, t, column)
                P = particles.covariances[k]
                mean, variance = project(rows, row, size, shared, particles.means, k, P)
                mean += offset[t, column]
            means[k] = mean
            variances[k] = max(variance, 0.0)
        out.mean[t, column], out.variance[t, column] = _mixture_moments(
            particles.weights, means, variances
        )
        for i in range(len(chosen)):
            sd = np.sqrt(variances[chosen[i]])
            out.draws[i, t, column] = means[chosen[i]] + sd * rng.standard_normal()


@inner
def _observe(
    chain: StateChain,
    data: Data,
    phi: Array,
    t: int,
    i: int,
    is_diffuse: bool,
    shared: Shared,
    particles: Particles,
    out: FilteredScales,
) -> None:
    size = chain.mean.shape[1]
    weights = particles.weights
    row = row_at(chain.Z, data.y.shape[1], t, i)
    y = data.y[t, i]
    diffuse_variance = update_diffuse(chain.Z, row, size, shared) if is_diffuse else 0.0
    means, variances, log_densities = np.zeros((3, len(weights)))
    grid = np.zeros((2, NODES))
    for k in range(len(weights)):
        if not weights[k] > 0:
            continue
        P = particles.covariances[k]
        mean, variance = project(chain.Z, row, size, shared, particles.means, k, P)
        mean += chain.offset[t, i]
        means[k] = mean
        variances[k] = variance
        if data.codes[i] == GARCH:
            value = y
            noise = particles.noises[k, i]
            standardised = (y - mean) / np.sqrt(variance + noise)
            log_densities[k] = -(np.log(variance + noise) + standardised**2) / 2
            if np.isfinite(standardised):
                out.tails[0, t, i] += weights[k] * math.erfc(-standardised / np.sqrt(2)) / 2
                out.tails[1, t, i] += weights[k] * math.erfc(standardised / np.sqrt(2)) / 2
        else:
            known = np.inf if is_diffuse else variance
            value, noise, log_densities[k] = pseudo_observation(data, phi, t, i, mean, known, grid)
        total = variance + noise
        condition(value - mean, total, diffuse_variance, size, shared, particles.means, k, P)
    out.signal[0, t, i], out.signal[1, t, i] = _mixture_moments(weights, means, variances)
    if not is_diffuse:
        _reweigh(weights, log_densities)
    if data.codes[i] == GARCH:
        for k in range(len(weights)):
            error = np.nan if is_diffuse else y - means[k]
            noise = particles.noises[k, i]
            particles.next_noises[k, i] = next_garch_variance(phi, noise, error, variances[k])


@kernel
def filter_scales(
    chain: StateChain,
    data: Data,
    phi: Array,
    is_diffuse: Array,
    diffuse_sizes: Array,
    scales: Scales,
    rows: Array,
    offset: Array,
    is_predicted: bool,
    draws: int,
    rng: np.random.Generator,
) -> FilteredScales:
    """``chain`` has every factor at zero, and ``is_diffuse`` marks the diffuse observations.

    With no ``draws`` the readouts are not reported.
    """
    n, p = data.y.shape
    size = chain.mean.shape[1]
    count, varying = scales.before.shape
    columns = offset.shape[1] + p
    out = FilteredScales(
        np.zeros((n, columns)),
        np.zeros((n, columns)),
        np.zeros((draws, n, columns)),
        np.zeros((n, varying)),
        np.zeros((2, n, p)),
        np.zeros((2, n, p)),
    )
    shared = start_shared(chain, diffuse_sizes)
    diffuse_left = is_diffuse.sum()
    particles = _empty_particles(count, varying, p, size)
    spare = _empty_particles(count, varying, p, size)
    shocks = _empty_particles(varying + 1, varying, p, size).covariances
    for k in range(count):
        for j in range(varying):
            particles.log_factors[k, j] = scales.before[k, j]
        for i in range(p):
            particles.next_noises[k, i] = phi[i, -1]
    for t in range(n):
        begin_step(chain, t, shared, diffuse_left > 0)
        shocks.fill(0.0)
        add_shocks(chain, chain.roots, t, shocks[varying])
        for j in range(varying):
            add_shocks(chain, scales.roots[j], t, shocks[j])
            for row in range(size):
                add_row(shocks[j], row, -1.0, shocks[varying], row)
            _propose(scales, t, j, rng, particles)
        for k in range(count):
            P = particles.covariances[k]
            move_states(chain, t, shared, particles.means, k, P)
            for j in range(varying + 1):
                factor = np.exp(particles.log_factors[k, j]) if j < varying else 1.0
                for row in range(size):
                    add_row(P, row, factor, shocks[j], row)
            for j in range(varying):
                if particles.weights[k] > 0:
                    out.log_factors[t, j] += particles.weights[k] * particles.log_factors[k, j]
            for i in range(p):
                noise = particles.next_noises[k, i]
                particles.noises[k, i] = noise
                if data.codes[i] == GARCH:  # as it stays if the observation is missing
                    particles.next_noises[k, i] = next_garch_variance(phi[i], noise, np.nan, 0.0)
        if draws and is_predicted:
            _report(t, rows, offset, size, scales, shared, particles, rng, out)
        for i in range(p):
            if not np.isnan(data.y[t, i]):
                _observe(chain, data, phi[i], t, i, is_diffuse[t, i], shared, particles, out)
                diffuse_left -= is_diffuse[t, i]
        if draws and not is_predicted:
            _report(t, rows, offset, size, scales, shared, particles, rng, out)
        shift = rng.random()
        if (particles.weights**2).sum() * count > 2:  # under half of them are effective
            _resample(particles, spare, size, shift)
            particles, spare = spare, particles
    return out
