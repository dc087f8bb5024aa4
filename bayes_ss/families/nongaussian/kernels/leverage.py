"""Stochastic volatility with leverage, by numerical integration (Fridman and Harris, 1998).

    y[t]     = exp((offset[t] + a[t]) / 2) * error[t]
    a[t + 1] = persistence * a[t] + sigma * (leverage * error[t] + sqrt(1 - leverage**2) * noise)

Given ``y[t]`` and ``a[t]`` the error is known, so the next state is normal. The filter holds a
probability at each of some evenly spaced nodes. For integrands this smooth the trapezium rule
converges geometrically, and a spacing of about one sd of a move gives eight digits.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import kernel, step
from bayes_ss.compiled.special import HALF_LOG_2PI

_REACH = 7.5  # of a move, in its standard deviations
_NEGLIGIBLE = 1e-18  # a filtered probability that is not carried on


class Volatility(NamedTuple):
    y: Array  # NaN where missing
    offset: Array
    persistence: float
    sigma: float
    leverage: float
    nu: float  # infinite for normal errors
    nodes: Array


class GridPass(NamedTuple):
    """The densities leave out the constant of the errors' law."""

    log_densities: Array  # (steps,)
    predicted: Array  # (steps, nodes)
    filtered: Array
    ends: Array  # (steps, 2): the first node that the prediction reaches, and one past the last


@step
def _error(model: Volatility, t: int) -> float:
    """At a state of zero. One that is missing is taken as its mean."""
    return 0.0 if np.isnan(model.y[t]) else model.y[t] * math.exp(-model.offset[t] / 2)


@step
def _move_sd(model: Volatility, t: int) -> float:
    return model.sigma if np.isnan(model.y[t]) else model.sigma * math.sqrt(1 - model.leverage**2)


@step
def _log_kernel(error: float, nu: float) -> float:
    if nu == np.inf:
        return -error * error / 2
    return -(nu + 1) / 2 * math.log1p(error * error / (nu - 2))


@step
def _arrivals(nodes: Array, mean: float, sd: float) -> tuple[int, int, float, float]:
    """The nodes that a move reaches, its chance at the first, and the next chance over that.

    Later ratios fall by a constant factor, so a normal density needs only two exponentials.
    """
    spacing = nodes[1] - nodes[0]
    first = int(min(max((mean - _REACH * sd - nodes[0]) / spacing + 1, 0), len(nodes)))
    end = int(min(max((mean + _REACH * sd - nodes[0]) / spacing + 1, 0), len(nodes)))
    z = (nodes[0] + first * spacing - mean) / sd
    gap = spacing / sd
    return first, end, gap * math.exp(-z * z / 2 - HALF_LOG_2PI), math.exp(-gap * (z + gap / 2))


@kernel
def filter_grid(model: Volatility) -> GridPass:
    """After an impossible observation the log densities are ``-inf``."""
    n = len(model.y)
    nodes = model.nodes
    spacing = nodes[1] - nodes[0]
    shrinks = np.exp(-nodes / 2)
    shape = (n, len(nodes))
    out = GridPass(
        np.full(n, -np.inf), np.zeros(shape), np.zeros(shape), np.zeros((n, 2), np.int64)
    )
    sd = model.sigma / math.sqrt(1 - model.persistence**2)
    for k in range(len(nodes)):
        out.predicted[0, k] = spacing / sd * math.exp(-((nodes[k] / sd) ** 2) / 2 - HALF_LOG_2PI)
    low, high = 0, len(nodes)
    for t in range(n):
        out.ends[t, 0] = low
        out.ends[t, 1] = high
        is_seen = not np.isnan(model.y[t])
        error = _error(model, t)
        filtered = out.filtered[t]
        total = 0.0
        for k in range(low, high):
            filtered[k] = out.predicted[t, k]
            if is_seen:
                filtered[k] *= shrinks[k] * math.exp(_log_kernel(error * shrinks[k], model.nu))
            total += filtered[k]
        if not 0 < total < np.inf:
            break
        out.log_densities[t] = math.log(total) - model.offset[t] / 2 if is_seen else 0.0

        sd = _move_sd(model, t)
        fall = math.exp(-((spacing / sd) ** 2))
        push = model.sigma * model.leverage * error
        low, high = len(nodes), 0
        for k in range(out.ends[t, 0], out.ends[t, 1]):
            filtered[k] /= total
            if filtered[k] < _NEGLIGIBLE:
                filtered[k] = 0.0
            elif t + 1 < n:
                mean = model.persistence * nodes[k] + push * shrinks[k]
                first, end, chance, ratio = _arrivals(nodes, mean, sd)
                chance *= filtered[k]
                for j in range(np.uint64(first), np.uint64(end)):
                    out.predicted[t + 1, j] += chance
                    chance *= ratio
                    ratio *= fall
                low = min(low, first)
                high = max(high, end)
    return out


@kernel
def smooth_grid(model: Volatility, run: GridPass) -> tuple[Array, Array]:
    """Turn ``run.filtered`` into the smoothed probabilities, and give the gradient.

    That is for the offsets, and for the persistence, sigma, leverage and nu. By Fisher's identity
    it is the smoothed mean of the gradient of the joint density.
    """
    n = len(model.y)
    nodes = model.nodes
    nu = model.nu
    spacing = nodes[1] - nodes[0]
    shrinks = np.exp(-nodes / 2)
    for_offset = np.zeros(n)
    for_persistence = for_sigma = for_leverage = for_nu = 0.0
    later = np.zeros(len(nodes))  # the next step's smoothed probabilities over its predicted ones
    for t in range(n - 1, -1, -1):
        is_seen = not np.isnan(model.y[t])
        error_at_zero = _error(model, t)
        sd = _move_sd(model, t)
        fall = math.exp(-((spacing / sd) ** 2))
        for k in range(run.ends[t, 0], run.ends[t, 1]):
            if run.filtered[t, k] == 0:
                continue
            error = error_at_zero * shrinks[k]
            if t + 1 < n:
                mean = model.persistence * nodes[k] + model.sigma * model.leverage * error
                first, end, chance, ratio = _arrivals(nodes, mean, sd)
                chance *= run.filtered[t, k]
                smoothed = moves = squares = 0.0
                for j in range(np.uint64(first), np.uint64(end)):
                    move = nodes[j] - mean
                    weight = chance * later[j]
                    smoothed += weight
                    moves += weight * move
                    squares += weight * move * move
                    chance *= ratio
                    ratio *= fall
                run.filtered[t, k] = smoothed
                for_mean = moves / sd**2
                for_log_sd = squares / sd**2 - smoothed
                for_persistence += for_mean * nodes[k]
                for_sigma += for_mean * model.leverage * error + for_log_sd / model.sigma
                for_offset[t] -= for_mean * model.sigma * model.leverage * error / 2
                if is_seen:
                    for_leverage += for_mean * model.sigma * error
                    for_leverage -= for_log_sd * model.leverage / (1 - model.leverage**2)
            if is_seen:
                square = error * error
                if nu < np.inf:
                    square = (nu + 1) * square / (nu - 2 + square)
                    slope = square / (2 * (nu - 2)) + _log_kernel(error, nu) / (nu + 1)
                    for_nu += run.filtered[t, k] * slope
                for_offset[t] += run.filtered[t, k] * (square - 1) / 2
        later.fill(0.0)
        for k in range(run.ends[t, 0], run.ends[t, 1]):
            if run.filtered[t, k] > 0:
                later[k] = run.filtered[t, k] / run.predicted[t, k]

    rest = 1 - model.persistence**2
    for k in range(len(nodes)):  # the stationary law of the first state
        for_log_sd = run.filtered[0, k] * (rest * (nodes[k] / model.sigma) ** 2 - 1)
        for_sigma += for_log_sd / model.sigma
        for_persistence += for_log_sd * model.persistence / rest
    return for_offset, np.array([for_persistence, for_sigma, for_leverage, for_nu])


@kernel
def draw_grid_paths(model: Volatility, run: GridPass, uniforms: Array) -> Array:
    """Paths of the state given all the data, by backward sampling: one for each row."""
    n = len(model.y)
    nodes = model.nodes
    shrinks = np.exp(-nodes / 2)
    paths = np.zeros(uniforms.shape)
    totals = np.zeros(len(nodes))
    for t in range(n - 1, -1, -1):
        low, high = run.ends[t, 0], run.ends[t, 1]
        push = model.sigma * model.leverage * _error(model, t)
        sd = _move_sd(model, t)
        for row in range(len(paths)):
            total = 0.0
            for k in range(low, high):
                z = 0.0
                if t + 1 < n:
                    z = (paths[row, t + 1] - model.persistence * nodes[k] - push * shrinks[k]) / sd
                if abs(z) < _REACH + 1:
                    total += run.filtered[t, k] * math.exp(-z * z / 2)
                totals[k] = total
            chosen = low
            while chosen + 1 < high and totals[chosen] <= uniforms[row, t] * total:
                chosen += 1
            paths[row, t] = nodes[chosen]
    return paths
