"""The one recursion: forward for the likelihood, in reverse for its gradient, and simulated.

The state is an offset ``d`` of the location from its mean, and ``f``, the size or its logarithm:

    d' = decay d + gain * (score of the location)
    f' = omega + persistence f + response * (score of log size) * (the size, unless logged)

Both start at step zero, which has no observation.

An asymmetric GARCH adds ``asymmetry * (min(error, 0)**2 - f / 2)`` to ``f'``, which has mean zero.
Other models pass None for it, so that Numba compiles their loops without that branch.
"""

import math

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import kernel, step
from bayes_ss.families.score_driven.kernels.densities import COUNTS, LOCATED, observe, prepare

# Positions among the coefficients.
MEAN, GAIN, DECAY, FIRST_OFFSET, OMEGA, RESPONSE, PERSISTENCE, FIRST_STATE, SHAPE = range(9)
ASYMMETRY = 9
SLOPES = slice(10, None)  # of a mean equation, which the kernels never read
Form = tuple[int, bool, bool]  # the law, whether the size is logged, and `observe`'s by_moment
_WHOLE = 2.0**53  # above it every float is a whole number, and Poisson noise hardly shows


@step
def _advance(
    c: Array, logged: bool, d: float, f: float, shift: float, score: float
) -> tuple[float, float]:
    innovation = c[RESPONSE] * score * (1.0 if logged else f)
    return c[DECAY] * d + c[GAIN] * shift, c[OMEGA] + c[PERSISTENCE] * f + innovation


@step
def _downside(error: float, variance: float) -> float:
    return 0.0 if math.isnan(error) else min(error, 0.0) ** 2 - variance / 2


@kernel
def forward(form: Form, c: Array, asymmetry: float | None, y: Array, record: Array) -> float:
    """The log-likelihood. ``record`` gets ``d``, ``f`` and the log density at each step.

    It has one more row than ``y``, for the next state. Rows after an impossible one are not set.
    """
    law, logged, by_moment = form
    shape = prepare(law, c[SHAPE])
    total = 0.0
    d, f = _advance(c, logged, c[FIRST_OFFSET], c[FIRST_STATE], 0.0, 0.0)
    for t in range(len(y)):
        size = math.exp(f) if logged else f
        if not 0 < size < math.inf:
            return -math.inf
        error = y[t] - c[MEAN] - d
        density, shift, score = observe(law, by_moment, error, size, shape)
        record[t, 0] = d
        record[t, 1] = f
        record[t, 2] = density[0]
        total += density[0]
        d, f = _advance(c, logged, d, f, shift[0], score[0])
        if asymmetry is not None:
            f += asymmetry * _downside(error, size)
    record[len(y), 0] = d
    record[len(y), 1] = f
    return total


@kernel
def backward(
    form: Form, c: Array, asymmetry: float | None, y: Array, record: Array, gradient: Array
) -> None:
    """Add the gradient for the coefficients, given what ``forward`` recorded.

    Each step's log density is replaced by the derivative for its location.
    """
    law, logged, by_moment = form
    shape = prepare(law, c[SHAPE])
    for_d = for_f = 0.0  # derivatives of the later densities for the next state
    for t in range(len(y) - 1, -1, -1):
        d = record[t, 0]
        f = record[t, 1]
        size = math.exp(f) if logged else f
        unit = 1.0 if logged else f
        error = y[t] - c[MEAN] - d
        density, shift, score = observe(law, by_moment, error, size, shape)
        for_shift = for_d * c[GAIN]
        for_score = for_f * c[RESPONSE] * unit
        for_location = density[1] + for_shift * shift[1] + for_score * score[1]
        for_log_size = density[2] + for_shift * shift[2] + for_score * score[2]
        if asymmetry is not None and not math.isnan(error):
            gradient[ASYMMETRY] += for_f * _downside(error, size)
            for_location -= for_f * asymmetry * 2 * min(error, 0.0)
            for_log_size -= for_f * asymmetry * size / 2
        record[t, 2] = for_location
        gradient[SHAPE] += density[3] + for_shift * shift[3] + for_score * score[3]
        gradient[MEAN] += for_location
        gradient[GAIN] += for_d * shift[0]
        gradient[DECAY] += for_d * d
        gradient[OMEGA] += for_f
        gradient[RESPONSE] += for_f * unit * score[0]
        gradient[PERSISTENCE] += for_f * f
        for_d = for_d * c[DECAY] + for_location
        for_f *= c[PERSISTENCE]
        for_f += for_log_size if logged else (for_log_size + for_score * score[0]) / f
    gradient[DECAY] += for_d * c[FIRST_OFFSET]
    gradient[FIRST_OFFSET] += for_d * c[DECAY]
    gradient[OMEGA] += for_f
    gradient[PERSISTENCE] += for_f * c[FIRST_STATE]
    gradient[FIRST_STATE] += for_f * c[PERSISTENCE]


@kernel
def simulate(
    form: Form,
    c: Array,
    asymmetry: float | None,
    state: Array,
    noise: Array,
    rng: np.random.Generator,
    paths: Array,
) -> None:
    """Fill ``paths`` with the location, the size and the observation, each shaped as ``noise``.

    The noise, (paths, steps), is standardised. For counts it multiplies a Poisson rate.
    """
    law, logged, by_moment = form
    shape = prepare(law, c[SHAPE])
    for i in range(noise.shape[0]):
        d = state[0]
        f = state[1]
        for t in range(noise.shape[1]):
            size = math.exp(f) if logged else f
            y = noise[i, t] * (math.sqrt(size) if law in LOCATED else size)
            if law in COUNTS and 0 <= y < _WHOLE:
                y = float(rng.poisson(y))
            paths[0, i, t] = c[MEAN] + d
            paths[1, i, t] = size
            paths[2, i, t] = c[MEAN] + d + y
            _, shift, score = observe(law, by_moment, y, size, shape)
            d, f = _advance(c, logged, d, f, shift[0], score[0])
            if asymmetry is not None:
                f += asymmetry * _downside(y, size)
