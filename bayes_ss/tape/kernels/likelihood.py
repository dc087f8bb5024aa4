"""A tape joined to the Kalman filter, so that an optimiser or a sampler never returns to Python."""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import kernel
from bayes_ss.kalman.likelihood import ENTRIES_ONLY, GRADIENT, call_likelihood
from bayes_ss.tape.kernels.interpreter import forward_sweep, reverse_sweep


@kernel
def taped_likelihood(
    code: Array,
    constants: Array,
    outputs: Array,
    y: Array,
    reals: Array,
    integers: Array,
    options: int,
    inputs: Array,
) -> tuple[float, float, Array]:
    """The value, the common factor and the gradient, for a tape that gives the entries.

    The tape's last output, such as a log prior, is added to the value.
    """
    slots, results = forward_sweep(code, constants, outputs, inputs)
    entry_count = len(outputs) - 1
    out = call_likelihood(results[:entry_count], y, reals, integers, options | ENTRIES_ONLY)
    value = out[0] + results[entry_count]
    scale = out[1]
    if not (options & GRADIENT and np.isfinite(value)):
        return value if np.isfinite(value) else -np.inf, scale, np.zeros(len(inputs))
    weights = out[2:]  # the gradient for the entries, and room after it
    weights[entry_count] = 1.0
    return value, scale, reverse_sweep(code, outputs, slots, weights)[: len(inputs)]
