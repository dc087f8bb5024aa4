"""Expectation propagation (Minka, 2001), as a few sweeps that start from Laplace's approximation.

Laplace's method puts in place of each observation the Gaussian term, or *site*, that has its
curvature at the mode. A Student's t is far sharper there than anywhere else, and a binary
observation far from Gaussian. A sweep takes each site out of the approximation, which leaves the
*cavity*, multiplies that by the true density, and chooses the site that gives the same mean and
variance. The number of sweeps is fixed, so the result is a smooth function of the parameters.
"""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import flag, kernel, step
from bayes_ss.compiled.special import softplus
from bayes_ss.families.nongaussian.kernels.chain import StateChain
from bayes_ss.families.nongaussian.kernels.densities import STUDENT, Data
from bayes_ss.families.nongaussian.kernels.forward import NODES, integrate
from bayes_ss.families.nongaussian.kernels.laplace import SLOPE, VALUE, WEIGHT, Mode, log_volume
from bayes_ss.families.nongaussian.kernels.smoother import (
    empty_factor,
    empty_solution,
    filter_back,
    smooth_covariances,
    solve,
)

_SWEEPS = 2  # more change a log-likelihood by a few hundredths
_LEAST_SHARE = 1e-6  # of a signal's precision that is left when its own site is taken out
_ROUNDING = 0.05  # of a negative precision up to zero, as a share of a typical one


@step
def _site_precision(code: int, phi: Array, cavity_variance: float, variance: float) -> float:
    """An outlier can widen the cavity. Its site then says nothing, rather than less than that."""
    precision = 1 / variance - 1 / cavity_variance
    if code < STUDENT:
        return max(precision, 0.0)
    rounding = _ROUNDING / (cavity_variance + phi[0] ** 2)
    return rounding * softplus(precision / rounding)


@kernel
def propagate(chain: StateChain, data: Data, phi: Array, mode: Mode) -> Mode:
    """The improved approximation. Its ``signal`` is a mean, and its ``terms`` are the sites."""
    n, p = data.y.shape
    none = np.zeros(0, np.int64)
    terms = mode.terms.copy()
    signal = mode.signal.copy()
    factor = mode.factor
    solution = mode.solution
    weights = np.zeros((n, p))
    linear = np.zeros((n, p))
    grid = np.zeros((2, NODES))
    value = -np.inf
    for sweep in range(_SWEEPS + 1):
        variances = smooth_covariances(chain, factor, chain.Z, p, none, flag(False)).variances
        for t in range(n):
            for i in range(p):
                if np.isnan(data.y[t, i]):
                    continue
                slope = terms[SLOPE, t, i]
                weight = terms[WEIGHT, t, i]
                share = max(1 - variances[t, i] * weight, _LEAST_SHARE)
                cavity_variance = variances[t, i] / share
                cavity_mean = signal[t, i] - cavity_variance * slope
                log_density, mean, variance = integrate(
                    data, phi[i], t, i, cavity_mean, cavity_variance, grid
                )
                # The site's height at the signal, at which it has the density's own integral.
                terms[VALUE, t, i] = log_density + (cavity_variance * slope**2 - np.log(share)) / 2
                if variance > 0:
                    weight = _site_precision(data.codes[i], phi[i], cavity_variance, variance)
                    slope = (mean - cavity_mean) / cavity_variance + weight * (mean - signal[t, i])
                weights[t, i] = weight
                linear[t, i] = slope + weight * (signal[t, i] - chain.offset[t, i])
        if sweep == _SWEEPS:
            energy = (chain.precision * solution.shocks**2).sum() / 2
            value = terms[VALUE].sum() - energy + log_volume(chain, factor)
            break
        factor = empty_factor(chain, none)
        solution = empty_solution(chain, none)
        if not filter_back(chain, weights, none, factor):
            break
        solve(chain, factor, linear, none, solution)
        for t in range(n):
            for i in range(p):
                signal[t, i] = chain.offset[t, i] + solution.signal[t, i]
                terms[WEIGHT, t, i] = weights[t, i]
                terms[SLOPE, t, i] = linear[t, i] - weights[t, i] * solution.signal[t, i]
    return Mode(value, signal, terms, factor, factor, solution, signal)
