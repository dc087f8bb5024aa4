"""The Laplace approximation: the mode of the states, the likelihood there, and its gradient.

The gradient has three parts: that of the joint density at the mode, that of the determinant, and
the determinant's change as the mode moves. The last costs one more run of the smoother.
"""

from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.algebra import at
from bayes_ss.compiled.jit import flag, inner, kernel, step
from bayes_ss.compiled.rows import dot_rows
from bayes_ss.families.nongaussian.kernels.chain import StateChain, chain_of, row_at
from bayes_ss.families.nongaussian.kernels.densities import (
    NORMAL,
    PARAMETER_COUNTS,
    STUDENT,
    Data,
    terms,
)
from bayes_ss.families.nongaussian.kernels.smoother import (
    Factor,
    SmoothedCovariances,
    Solution,
    empty_factor,
    empty_solution,
    filter_back,
    smooth_covariances,
    solve,
)
from bayes_ss.kalman.packed import SIZE, START, gather, read_lists, unpack, view
from bayes_ss.kalman.start import add_stationary_score
from bayes_ss.kalman.system import System

VALUE, SLOPE, CURVATURE, WEIGHT, WEIGHT_SLOPE, SAFE = range(6)
_MOST_STEPS = 300
_LONGEST_MOVE = 10.0  # of a signal that is a log or log odds
_SAFE_STEPS = 3
_COMPLEX_STEP = 1e-30j  # relative to the parameter
_NOISY = 1e-5  # a step of the signal, in its own unit, below which rounding may show


class Mode(NamedTuple):
    value: float  # -inf if there is no mode
    signal: Array
    terms: Array  # (6, n, p)
    exact: Factor  # of the true curvatures
    factor: Factor  # of the weights
    solution: Solution
    before: Array  # the signal one step earlier, at which `exact` was made


@step
def _evaluate(data: Data, phi: Array, signal: Array, out: Array) -> float:
    total = 0.0
    for i in range(signal.shape[1]):
        own = phi[i]
        for t in range(len(signal)):
            if not np.isnan(data.y[t, i]):
                x = signal[t, i] + data.shift[t, i]
                found = terms(data.codes[i], data.y[t, i], x, data.size[t, i], own)
                for k in range(6):
                    out[k, t, i] = found[k]
                total += found.value
    return total


@step
def log_volume(chain: StateChain, factor: Factor) -> float:
    """Half the log determinant of the shocks' covariance, relative to their prior."""
    total = 0.0
    product = 1.0
    for j in range(len(chain.root)):
        product *= factor.variance[j] * (1.0 if chain.precision[j] else 2 * np.pi)
        if not 1e-100 < product < 1e100:
            total += np.log(product) / 2
            product = 1.0
    return total + np.log(product) / 2


@inner
def find_mode(
    chain: StateChain, data: Data, phi: Array, start: Array, tolerance: float, wanted: Array
) -> Mode:
    """By Newton's method, with EM steps where it is not concave and halving where it overshoots."""
    n, p = start.shape
    concave = data.codes.max() < STUDENT
    factor = empty_factor(chain, wanted)
    solution = empty_solution(chain, wanted)
    signal = start.copy()
    found = np.zeros((6, n, p))
    linear = np.zeros((n, p))
    shocks = np.zeros(len(chain.root))
    last_total = -np.inf
    last_move = np.inf
    total = _evaluate(data, phi, signal, found)
    converged = False
    before = start
    for count in range(_MOST_STEPS):
        if not chain.valid:
            break
        kind = CURVATURE if concave or count >= _SAFE_STEPS else SAFE
        if not filter_back(chain, found[kind], wanted, factor):
            kind = SAFE
            if concave or not filter_back(chain, found[kind], wanted, factor):
                break
        for t in range(n):
            for i in range(p):
                departure = signal[t, i] - chain.offset[t, i]
                linear[t, i] = found[SLOPE, t, i] + found[kind, t, i] * departure
        solve(chain, factor, linear, wanted, solution)
        move = 0.0
        for t in range(n):
            for i in range(p):
                if not np.isnan(data.y[t, i]):
                    change = abs(solution.signal[t, i] + chain.offset[t, i] - signal[t, i])
                    move = max(move, change / phi[i, 0] if data.codes[i] >= NORMAL else change)
        converged = kind == CURVATURE and (move < tolerance or last_move / 4 < move < _NOISY)
        last_move = move
        # Far from its mode a law can be so nearly flat that no halving would tame Newton's step.
        is_wild = count > 0 and move > _LONGEST_MOVE and data.codes.max() < NORMAL
        share = _LONGEST_MOVE / move if is_wild else 1.0
        before = signal.copy()
        shocks_before = shocks.copy()
        for _ in range(40):
            energy = 0.0
            for j in range(len(shocks)):
                shocks[j] = shocks_before[j] + share * (solution.shocks[j] - shocks_before[j])
                energy += chain.precision[j] * shocks[j] ** 2 / 2
            for t in range(n):
                for i in range(p):
                    target = solution.signal[t, i] + chain.offset[t, i]
                    signal[t, i] = before[t, i] + share * (target - before[t, i])
            total = _evaluate(data, phi, signal, found) - energy
            if count == 0 or move < _NOISY or total >= last_total - 1e-9 * (1 + abs(last_total)):
                break
            share /= 2
        last_total = total
        if converged or not np.isfinite(total):
            break
    exact = factor
    if converged and not concave:
        factor = empty_factor(chain, wanted)
        converged = filter_back(chain, found[WEIGHT], wanted, factor)
    total += log_volume(chain, factor)
    return Mode(total if converged else -np.inf, signal, found, exact, factor, solution, before)


@inner
def _add_transition_score(
    chain: StateChain,
    at_mode: Solution,
    moved: Solution,
    covariances: SmoothedCovariances,
    wanted: Array,
    free_columns: Array,
    score: System,
) -> None:
    w = len(wanted)
    m = len(score.start)
    r = at_mode.r
    dr = moved.r
    for t in range(1, len(r)):
        index = score.transition_index[t - 1]
        for a in range(w):
            i = wanted[a]
            total = r[t, a] + dr[t, a]
            score.c[at(score.c, index), i] += total
            for b in range(w):
                product = total * r[t, b] + r[t, a] * dr[t, b]
                score.Q[at(score.Q, index), i, wanted[b]] += (product - covariances.N[t, a, b]) / 2
            for j in free_columns:
                state = chain.mean[t - 1, j] + at_mode.states[t - 1, j]
                product = total * state + r[t, a] * moved.states[t - 1, j]
                score.T[at(score.T, index), i, j] += product - covariances.cross[t * w + a, j]
    for i in range(m):
        score.a1[i] = at_mode.first[0, i] + moved.first[0, i]


@inner
def _add_observation_score(
    system: System,
    chain: StateChain,
    mode: Mode,
    linear: Array,
    moved: Solution,
    covariances: SmoothedCovariances,
    free_columns: Array,
    score: System,
) -> None:
    n, p = linear.shape
    m = len(system.start)
    k = len(system.flat)
    states = mode.solution.states
    for t in range(n):
        for i in range(p):
            slope = mode.terms[SLOPE, t, i]
            weight = mode.terms[WEIGHT, t, i]
            row = t * p + i
            total = slope + linear[t, i] - mode.terms[CURVATURE, t, i] * moved.signal[t, i]
            score.d[at(score.d, t), i] += total
            for slot in range(len(free_columns) + k):
                j = free_columns[slot] if slot < len(free_columns) else m + slot - len(free_columns)
                own = total * (chain.mean[t, j] + states[t, j]) + slope * moved.states[t, j]
                own -= weight * covariances.with_states[row, j]
                if j < m:
                    score.Z[at(score.Z, t), i, j] += own
                else:
                    x = system.X[at(system.X, t), i, j - m]
                    score.X[at(score.X, t), i, j - m] += (
                        system.s[j - m] * own + system.b[j - m] * total
                    )
                    score.b[j - m] += x * total
                    score.s[j - m] += x * own


@inner
def _law_score(data: Data, phi: Array, signal: Array, moved: Array, variances: Array) -> Array:
    """The gradient for the laws' parameters, by complex-step differentiation."""
    slopes = np.zeros(phi.shape)
    stepped = np.zeros(phi.shape[1], np.complex128)
    for i in range(len(phi)):
        code = data.codes[i]
        for k in range(PARAMETER_COUNTS[code]):
            for j in range(len(stepped)):
                stepped[j] = phi[i, j]
            stepped[k] += _COMPLEX_STEP * (phi[i, k] if phi[i, k] != 0 else 1.0)
            for t in range(len(signal)):
                if not np.isnan(data.y[t, i]):
                    x = signal[t, i] + data.shift[t, i]
                    found = terms(code, data.y[t, i], x, data.size[t, i], stepped)
                    at_mode = found.value + found.slope * moved[t, i]
                    total = at_mode - found.weight * variances[t, i] / 2
                    slopes[i, k] += total.imag / stepped[k].imag
    return slopes


@kernel
def laplace(
    entries: Array,
    reals: Array,
    integers: Array,
    noisy: Array,
    wanted: Array,
    data: Data,
    phi: Array,
    start: Array,
    tolerance: float,
    gradient: bool,
) -> tuple[float, Array, Array]:
    """The value, and its gradients for the entries and for the laws' parameters.

    ``wanted`` lists the states whose rows of ``c``, ``T`` or ``Q`` depend on the entries.
    """
    system = unpack(entries, reals, integers)
    lists = read_lists(integers)
    chain = chain_of(system, noisy)
    if not gradient:
        wanted = wanted[:0]
    mode = find_mode(chain, data, phi, start, tolerance, wanted)
    slopes = np.zeros(len(entries))
    if not (gradient and np.isfinite(mode.value)):
        return mode.value, slopes, np.zeros(phi.shape)
    n, p = start.shape
    m = len(system.start)
    covariances = smooth_covariances(
        chain, mode.factor, chain.Z, p, wanted, len(lists.free_columns) > 0
    )
    linear = np.zeros((n, p))
    moved = empty_solution(chain, wanted)
    value = mode.value
    for t in range(n):
        for i in range(p):
            linear[t, i] = -mode.terms[WEIGHT_SLOPE, t, i] * covariances.variances[t, i] / 2
            if data.codes.max() < STUDENT:  # the determinant was taken one step short of the mode
                value += linear[t, i] * (mode.signal[t, i] - mode.before[t, i])
    solve(chain, mode.exact, linear, wanted, moved)
    memory = np.zeros(integers[SIZE])
    score = view(memory, integers)
    _add_transition_score(
        chain, mode.solution, moved, covariances, wanted, lists.free_columns, score
    )
    _add_observation_score(
        system, chain, mode, linear, moved, covariances, lists.free_columns, score
    )
    if integers[START]:
        r = mode.solution.first[0]
        dr = moved.first[0]
        for i in range(m):
            for j in range(m):
                score.P1[i, j] = (score.a1[i] * r[j] + r[i] * dr[j] - mode.factor.first[i, j]) / 2
        add_stationary_score(system, score)
    gather(memory, reals, lists, slopes)
    return value, slopes, _law_score(data, phi, mode.signal, moved.signal, covariances.variances)


@kernel
def mode_of(chain: StateChain, data: Data, phi: Array, start: Array, tolerance: float) -> Mode:
    return find_mode(chain, data, phi, start, tolerance, np.zeros(0, np.int64))


@kernel
def means_of(states: Array, rows: Array, offset: Array) -> Array:
    """Of linear functions of the states."""
    n, count = offset.shape
    mean = offset.copy()
    for t in range(n):
        for i in range(count):
            mean[t, i] += dot_rows(rows, row_at(rows, count, t, i), states, t)
    return mean


@kernel
def variances_of(chain: StateChain, factor: Factor, rows: Array, count: int) -> Array:
    none = np.zeros(0, np.int64)
    return smooth_covariances(chain, factor, rows, count, none, flag(False)).variances
