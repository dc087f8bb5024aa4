"""The forward and backward passes of a hidden Markov model, for any densities."""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import kernel


@kernel
def forward(log_densities: Array, transition: Array, initial: Array) -> tuple[float, Array, Array]:
    """The log-likelihood, the predicted probabilities, and the filtered ones over those."""
    n, regimes = log_densities.shape
    predicted = np.zeros((n, regimes))
    ratios = np.zeros((n, regimes))
    for j in range(regimes):
        predicted[0, j] = initial[j]
    value = 0.0
    for t in range(n):
        top = -np.inf
        for j in range(regimes):
            if predicted[t, j] > 0:
                top = max(top, log_densities[t, j])
        total = 0.0
        for j in range(regimes):
            ratios[t, j] = np.exp(min(log_densities[t, j] - top, 0.0))
            total += predicted[t, j] * ratios[t, j]
        for j in range(regimes):
            ratios[t, j] /= total
        value += top + np.log(total)
        if t == n - 1:
            break
        into = min(t + 1, len(transition) - 1)
        for i in range(regimes):
            for j in range(regimes):
                predicted[t + 1, j] += predicted[t, i] * ratios[t, i] * transition[into, i, j]
    return value, predicted, ratios


@kernel
def backward(predicted: Array, ratios: Array, transition: Array) -> tuple[Array, Array]:
    """The derivatives of the log-likelihood for the predicted probabilities and the matrices."""
    n, regimes = predicted.shape
    for_predicted = np.zeros((n, regimes))
    for_transition = np.zeros(transition.shape)
    for i in range(regimes):
        for_predicted[n - 1, i] = ratios[n - 1, i]
    for t in range(n - 2, -1, -1):
        into = min(t + 1, len(transition) - 1)
        for i in range(regimes):
            for j in range(regimes):
                # It can overflow for a regime that cannot occur.
                onward = ratios[t, i] * min(for_predicted[t + 1, j], 1e300)
                for_predicted[t, i] += transition[into, i, j] * onward
                for_transition[into, i, j] += predicted[t, i] * onward
    return for_predicted, for_transition
