"""Hamilton's filter for one series, and its gradient by a backward pass.

The density of an observation depends on the present regime and, if the mean switches, on those
of its lags. The filter therefore runs over *histories* of regimes, numbered in base ``regimes``
with the present one as the leading digit. Digits for dates before the sample are zero.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import inner, kernel, step
from bayes_ss.compiled.rolled import RolledCompiler
from bayes_ss.compiled.special import LOG_2PI
from bayes_ss.tape.kernels.operations import exponentials

_FEWEST_FOR_VECTORS = 8  # histories; with fewer, exponentials are quicker one at a time

# A loop over two or three regimes is only slowed by being vectorised.
_of_short_loops = partial(step, pipeline_class=RolledCompiler)


class HamiltonPass(NamedTuple):
    value: float
    deviations: Array  # (steps, regimes): the data less each regime's mean
    errors: Array  # (steps, histories), not standardised
    predicted: Array  # (steps, histories)
    ratios: Array  # the filtered probability over the predicted one


@step
def _histories_in(regime: int, each: int) -> range:
    """Unsigned, so that Numba does not test each index for a minus sign."""
    return range(np.uint64(regime * each), np.uint64((regime + 1) * each))


@_of_short_loops
def _fill_errors(errors: Array, deviations: Array, ar: Array, t: int, branches: int) -> None:
    """Each lag splits every history so far into ``branches``, in place and from the end."""
    regimes, order = ar.shape
    each = errors.shape[1] // regimes
    for j in range(regimes):
        first = j * each
        size = 1
        errors[t, first] = deviations[t, j]
        for lag in range(order):
            for parent in range(size - 1, -1, -1):
                error = errors[t, np.uint64(first + parent)]
                for i in range(branches):
                    lagged = ar[j, lag] * deviations[np.uint64(t - 1 - lag), i]
                    errors[t, np.uint64(first + parent * branches + i)] = error - lagged
            size *= branches


@step
def _update(
    errors: Array,
    predicted: Array,
    t: int,
    constants: Array,
    variance: Array,
    logs: Array,
    ratios: Array,
) -> float:
    """Fill the ratios of step ``t``, and give its log density. ``logs`` is work space."""
    histories = len(logs)
    each = histories // len(variance)
    top = -np.inf
    for j in range(len(variance)):
        weight = -0.5 / variance[j]
        for x in _histories_in(j, each):
            logs[x] = constants[j] + weight * errors[t, x] ** 2
            if predicted[t, x] > 0 and logs[x] > top:
                top = logs[x]
    for x in range(histories):
        logs[x] = min(logs[x] - top, 0.0)
    if histories < _FEWEST_FOR_VECTORS:
        for x in range(histories):
            ratios[t, x] = np.exp(logs[x])
    else:
        exponentials(logs, ratios[t], histories)
    total = 0.0
    for x in range(histories):
        total += predicted[t, x] * ratios[t, x]
    inverse = 1 / total
    for x in range(histories):
        ratios[t, x] *= inverse
    return top + np.log(total)


@inner
def _forward(
    y: Array,
    X: Array,
    used: Array,
    histories: int,
    level: Array,
    ar: Array,
    variance: Array,
    transition: Array,
    initial: Array,
) -> HamiltonPass:
    n = len(y)
    regimes = len(initial)
    each = histories // regimes
    deviations = np.zeros((n, regimes))
    errors = np.zeros((n, histories))
    predicted = np.zeros((n, histories))
    ratios = np.zeros((n, histories))
    constants = np.zeros(regimes)
    without_oldest = np.zeros(histories, np.uint64)
    for x in range(histories):
        without_oldest[x] = x // regimes
    for j in range(regimes):
        constants[j] = -0.5 * (LOG_2PI + np.log(variance[j]))
        predicted[0, j * each] = initial[j]
    logs = np.zeros(histories)
    value = 0.0
    for t in range(n):
        for j in range(regimes):
            deviations[t, j] = y[t]
            for column in range(X.shape[1]):
                deviations[t, j] -= X[t, column] * level[j, column]
        if used[t]:
            _fill_errors(errors, deviations, ar, t, regimes if each > 1 else 1)
            value += _update(errors, predicted, t, constants, variance, logs, ratios)
        else:
            for x in range(histories):
                ratios[t, x] = 1.0
        if t == n - 1:
            break
        into = min(t + 1, len(transition) - 1)
        for i in range(regimes):
            for x in _histories_in(i, each):
                filtered = predicted[t, x] * ratios[t, x]
                for j in range(regimes):
                    predicted[t + 1, np.uint64(j * each) + without_oldest[x]] += (
                        filtered * transition[into, i, j]
                    )
    return HamiltonPass(value, deviations, errors, predicted, ratios)


@_of_short_loops
def _fold_errors(
    slopes: Array,
    deviations: Array,
    ar: Array,
    t: int,
    branches: int,
    for_deviations: Array,
    for_ar: Array,
) -> None:
    """The reverse of ``_fill_errors``. It overwrites ``slopes``, which are for the errors."""
    regimes, order = ar.shape
    each = len(slopes) // regimes
    for j in range(regimes):
        first = j * each
        size = each
        for lag in range(order - 1, -1, -1):
            size //= branches
            for i in range(branches):
                total = 0.0
                for parent in range(size):
                    total += slopes[np.uint64(first + parent * branches + i)]
                for_ar[j, lag] -= total * deviations[t - 1 - lag, i]
                for_deviations[t - 1 - lag, i] -= total * ar[j, lag]
            for parent in range(size):
                total = 0.0
                for i in range(branches):
                    total += slopes[np.uint64(first + parent * branches + i)]
                slopes[np.uint64(first + parent)] = total
        for_deviations[t, j] += slopes[first]


@inner
def _split(flat: Array, regimes: int, columns: int, order: int) -> tuple[Array, ...]:
    """Views of the level, the autoregression, the variance, the transition and the start."""
    a = regimes * columns
    b = regimes * (columns + order)
    c = b + regimes
    level = flat[:a].reshape((regimes, columns))
    ar = flat[a:b].reshape((regimes, order))
    transition = flat[c:-regimes].reshape((-1, regimes, regimes))  # one, or one into each step
    return level, ar, flat[b:c], transition, flat[-regimes:]


@kernel
def hamilton_filter(
    entries: Array,
    gradient: Array,
    y: Array,
    X: Array,
    used: Array,
    regimes: int,
    order: int,
    histories: int,
) -> tuple[float, Array, Array, Array]:
    """The log-likelihood, and the errors, predictions and ratios of ``HamiltonPass``.

    The gradient is added to ``gradient``, unless that is empty.
    """
    level, ar, variance, transition, initial = _split(entries, regimes, X.shape[1], order)
    value, deviations, errors, predicted, ratios = _forward(
        y, X, used, histories, level, ar, variance, transition, initial
    )
    if len(gradient) == 0 or not np.isfinite(value):
        return value, errors, predicted, ratios
    for_level, for_ar, for_variance, for_transition, for_initial = _split(
        gradient, regimes, X.shape[1], order
    )
    n = len(y)
    each = histories // regimes
    for_deviations = np.zeros((n, regimes))
    slopes = np.zeros(histories)
    now = np.zeros(histories)  # the derivatives for this step's predicted probabilities
    later = np.zeros(histories)  # and for the next step's
    without_oldest = np.zeros(histories, np.uint64)
    for x in range(histories):
        without_oldest[x] = x // regimes
    for t in range(n - 1, -1, -1):
        into = min(t + 1, len(transition) - 1)
        for i in range(regimes):
            for x in _histories_in(i, each):
                now[x] = 0.0 if t + 1 < n else ratios[t, x]
            if t + 1 < n:
                for j in range(regimes):
                    total = 0.0
                    for x in _histories_in(i, each):
                        onward = ratios[t, x] * later[np.uint64(j * each) + without_oldest[x]]
                        now[x] += transition[into, i, j] * onward
                        total += predicted[t, x] * onward
                    for_transition[into, i, j] += total
            precision = 1 / variance[i]
            total = 0.0
            if used[t]:
                for x in _histories_in(i, each):
                    smoothed = predicted[t, x] * now[x]
                    slopes[x] = -smoothed * errors[t, x] * precision
                    total -= slopes[x] * errors[t, x] + smoothed
            for_variance[i] += 0.5 * precision * total
        if used[t]:
            branches = regimes if each > 1 else 1
            _fold_errors(slopes, deviations, ar, t, branches, for_deviations, for_ar)
        for j in range(regimes):
            for column in range(X.shape[1]):
                for_level[j, column] -= for_deviations[t, j] * X[t, column]
        for x in range(histories):
            later[x] = min(now[x], 1e300)  # it can overflow for a history that cannot occur
    for j in range(regimes):
        for_initial[j] = later[j * each]
    return value, errors, predicted, ratios
