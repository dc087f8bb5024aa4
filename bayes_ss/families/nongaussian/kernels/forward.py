"""A filter that takes each observation's variance from its own prediction.

Under a law it matches the mean and variance of each update, by quadrature. Under GARCH it runs the
variance's recursion. Either way it gives Gaussian observations that depend on the past alone.
"""

from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.algebra import square
from bayes_ss.compiled.jit import inner, integer, kernel, step
from bayes_ss.compiled.rows import padded
from bayes_ss.families.nongaussian.kernels.chain import StateChain, row_at
from bayes_ss.families.nongaussian.kernels.densities import (
    NORMAL,
    STUDENT,
    Data,
    log_density,
    terms,
)
from bayes_ss.families.nongaussian.kernels.updates import (
    add_shocks,
    begin_step,
    condition,
    move_states,
    project,
    start_shared,
    update_diffuse,
)

GARCH = -1  # a code whose parameters are omega, alpha, beta and the first variance
NODES = 64


class Forward(NamedTuple):
    mean: Array  # of the signal, given the past
    variance: Array  # infinite while it is diffuse
    pseudo_observation: Array  # the Gaussian observation
    noise: Array  # and its variance


@step
def _lay_grid(
    data: Data, phi: Array, t: int, i: int, mean: float, variance: float, grid: Array
) -> None:
    """Nodes, and the logs of their normal weights. They are dense where the integrand peaks."""
    code = data.codes[i]
    y = data.y[t, i]
    size = data.size[t, i]
    sd = np.sqrt(variance)
    centre = mean
    width = sd
    if code == NORMAL:
        gain = variance / (variance + phi[0] ** 2)
        centre = mean - gain * (mean + data.shift[t, i])
        width = phi[0] * np.sqrt(gain)
    elif code < STUDENT:
        # After a run of zeros the prediction may be hundreds of the short steps from the peak.
        guess = data.guess[t, i]
        shift = data.shift[t, i]
        height = log_density(code, y, guess + shift, size, phi) - ((guess - mean) / sd) ** 2 / 2
        if not height < log_density(code, y, mean + shift, size, phi):
            centre = guess
        for _ in range(1000):
            found = terms(code, y, centre + shift, size, phi)
            precision = found.curvature + 1 / variance
            move = (found.slope - (centre - mean) / variance) / precision
            centre = centre + max(-2.0, min(move, 2.0))
            width = precision**-0.5
            if abs(move) < 0.1 * width:
                break
    elif phi[0] < sd and abs(mean + data.shift[t, i]) < 7 * sd:
        centre = -data.shift[t, i]
        width = phi[0]
    low = np.arcsinh(min(mean - 7 * sd - centre, -8 * width) / (2 * width))
    high = np.arcsinh(max(mean + 7 * sd - centre, 8 * width) / (2 * width))
    gap = (high - low) / (NODES - 1)
    growth = np.exp(gap)
    power = np.exp(low)
    scale = gap * width / sd / np.sqrt(2 * np.pi)
    for k in range(NODES):
        grid[0, k] = centre + width * (power - 1 / power)
        grid[1, k] = np.log(scale * (power + 1 / power)) - (grid[0, k] - mean) ** 2 / (2 * variance)
        power *= growth


@step
def integrate(
    data: Data, phi: Array, t: int, i: int, mean: float, variance: float, grid: Array
) -> tuple[float, float, float]:
    """An observation's log density for a normal signal, and the signal's moments given it."""
    code = data.codes[i]
    y = data.y[t, i]
    size = data.size[t, i]
    top = -np.inf
    if not variance > 1e-28 * (mean * mean):
        return log_density(code, y, mean + data.shift[t, i], size, phi), mean, 0.0
    _lay_grid(data, phi, t, i, mean, variance, grid)
    for k in range(NODES):
        grid[1, k] += log_density(code, y, grid[0, k] + data.shift[t, i], size, phi)
        top = max(top, grid[1, k])
    total = first = second = 0.0
    for k in range(NODES):
        grid[1, k] = np.exp(grid[1, k] - top)
        total += grid[1, k]
        first += grid[1, k] * grid[0, k]
    for k in range(NODES):
        second += grid[1, k] * (grid[0, k] - first / total) ** 2
    return top + np.log(total), first / total, second / total


@kernel
def predictive_densities(data: Data, phi: Array, mean: Array, variance: Array) -> Array:
    out = np.full(mean.shape, np.nan)
    grid = np.zeros((2, NODES))
    for t in range(len(mean)):
        for i in range(mean.shape[1]):
            if not np.isnan(data.y[t, i]) and variance[t, i] < np.inf:
                out[t, i] = integrate(data, phi[i], t, i, mean[t, i], variance[t, i], grid)[0]
    return out


@kernel
def grids(data: Data, phi: Array, mean: Array, variance: Array) -> Array:
    """(n, p, 2, nodes), for integrals against the signal's prediction."""
    out = np.zeros((len(mean), mean.shape[1], 2, NODES))
    for t in range(len(mean)):
        for i in range(mean.shape[1]):
            if not np.isnan(data.y[t, i]) and 1e-28 * mean[t, i] ** 2 < variance[t, i] < np.inf:
                _lay_grid(data, phi[i], t, i, mean[t, i], variance[t, i], out[t, i])
            else:
                out[t, i, 0].fill(mean[t, i])
    return out


@inner
def pseudo_observation(
    data: Data, phi: Array, t: int, i: int, mean: float, variance: float, grid: Array
) -> tuple[float, float, float]:
    """The Gaussian observation and its variance, and the log density of the true one."""
    guess = data.guess[t, i]
    density = 0.0
    if variance < np.inf:
        density, after, rest = integrate(data, phi, t, i, mean, variance, grid)
        if rest > 0:
            noise = rest / max(1 - rest / variance, 1e-6)  # an outlier may even widen the law
            return mean + (after - mean) * (1 + noise / variance), noise, density
    weight = terms(data.codes[i], data.y[t, i], guess + data.shift[t, i], data.size[t, i], phi).safe
    return guess, 1 / max(weight, 1e-6 if data.codes[i] < NORMAL else 0.0), density


@step
def next_garch_variance(phi: Array, noise: float, error: float, variance: float) -> float:
    """From a prediction's error, which is NaN if there is none, and its signal's variance."""
    square_error = noise  # its expectation, given the data so far
    if not np.isnan(error):
        share = noise / (noise + variance)
        square_error = (share * error) ** 2 + share * variance
    return phi[0] + phi[1] * square_error + phi[2] * noise


@kernel
def run_forward(
    chain: StateChain, data: Data, phi: Array, is_diffuse: Array, diffuse_sizes: Array
) -> Forward:
    """``is_diffuse`` marks the observations that determine a diffuse state."""
    n, p = data.y.shape
    size = chain.mean.shape[1]
    out = Forward(np.zeros((n, p)), np.zeros((n, p)), np.zeros((n, p)), np.ones((n, p)))
    shared = start_shared(chain, diffuse_sizes)
    diffuse_left = is_diffuse.sum()
    a = padded(integer(1), size)
    P = square(size)
    only = integer(0)  # the row of `a`, as there is one filter
    noises = phi[:, -1].copy()
    grid = np.zeros((2, NODES))
    for t in range(n):
        begin_step(chain, t, shared, diffuse_left > 0)
        move_states(chain, t, shared, a, only, P)
        add_shocks(chain, chain.roots, t, P)
        for i in range(p):
            z = row_at(chain.Z, p, t, i)
            seen = not np.isnan(data.y[t, i])
            mean, variance = project(chain.Z, z, size, shared, a, only, P)
            mean += chain.offset[t, i]
            out.mean[t, i] = mean
            out.variance[t, i] = np.inf if is_diffuse[t, i] else variance
            if data.codes[i] == GARCH:
                y = data.y[t, i]
                noise = noises[i]
                error = np.nan if is_diffuse[t, i] else y - mean
                noises[i] = next_garch_variance(phi[i], noise, error, variance)
            elif seen:
                y, noise, _ = pseudo_observation(data, phi[i], t, i, mean, out.variance[t, i], grid)
            else:
                y = np.nan
                noise = 1.0
            out.pseudo_observation[t, i] = y
            out.noise[t, i] = noise
            if seen:
                diffuse_variance = 0.0
                if is_diffuse[t, i]:
                    diffuse_variance = update_diffuse(chain.Z, z, size, shared)
                    diffuse_left -= 1
                condition(y - mean, variance + noise, diffuse_variance, size, shared, a, only, P)
    return out


@kernel
def garch_errors(phi: Array, normals: Array) -> tuple[Array, Array]:
    """Errors and their variances, with a row for each path."""
    errors = np.zeros(normals.shape)
    variances = np.zeros(normals.shape)
    for k in range(len(normals)):
        variance = phi[3]
        for t in range(normals.shape[1]):
            errors[k, t] = np.sqrt(variance) * normals[k, t]
            variances[k, t] = variance
            variance = phi[0] + phi[1] * errors[k, t] ** 2 + phi[2] * variance
    return errors, variances
