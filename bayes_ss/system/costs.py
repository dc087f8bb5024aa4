"""Rough times for one gradient, by which a filter is chosen. Only their ratio matters much.

They are fixed formulas, fitted on one machine, so that the choice and its rounding never vary.
"""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.rows import LANES
from bayes_ss.system.stack import Stack

_MOST_PASSES = 4
_LEAST_WORTH_A_PLAN = 1e-4  # seconds: a plan takes as long to make as twenty such gradients
_LEAST_WORTH_NUMPY = 1e-3  # seconds: a few times the overhead of `system.observed_var`
_LEAST_WORTH_PATHS = 0.3  # seconds, for all the draws
_LEAST_WORTH_COMPILING = 1.0  # the same, where the kernels would be compiled for this alone
_LEAST_RUN = 2.5  # of equal rows, on average: more than a sampler's rejections leave


def _passes(stack: Stack) -> int:
    """Each gives the derivatives for one entry fewer than there are lanes."""
    return -(-stack.size // (LANES - 1))


def general_seconds(stack: Stack) -> float:
    size = len(stack.start) + len(stack.flat) / 2
    return 1e-9 * stack.steps * stack.sizes["series"] * (100 + 50 * size + 1.5 * size**2)


def lane_seconds(stack: Stack, states: int, moving: int, transitions: int, terms: int) -> float:
    update = stack.sizes["series"] * (30 + 0.7 * states**2)
    transition = transitions * (states + moving + 8) + moving**2
    return 1e-9 * _passes(stack) * (stack.steps * (update + transition) + terms)


def gains_by_regression(stack: Stack) -> bool:
    return general_seconds(stack) > _LEAST_WORTH_NUMPY


def firsts_of_runs(entries: Array) -> Array:
    """Where each run of equal rows begins, as resampling leaves them, and then the end."""
    differs = (entries[1:] != entries[:-1]).any(axis=1)
    return np.flatnonzero(np.r_[True, differs, True])


def paths_gain_by_lanes(stack: Stack, entries: Array) -> bool:
    """For a path at each row of entries. A path costs about what a gradient does.

    The vector filter also runs only once for a run of equal rows.
    """
    rows = len(entries)
    if rows < LANES:
        return False
    has_long_runs = entries.size > 0 and rows >= _LEAST_RUN * len(firsts_of_runs(entries))
    # A model with only variances free seldom needs the vector filter for anything else.
    is_plain = all(term.is_covariance for term in stack.terms)
    least = _LEAST_WORTH_COMPILING if is_plain else _LEAST_WORTH_PATHS
    return has_long_runs or rows * general_seconds(stack) > least


def has_costly_gradient(stack: Stack) -> bool:
    return general_seconds(stack) > _LEAST_WORTH_A_PLAN


def may_gain_by_lanes(stack: Stack) -> bool:
    return 0 < _passes(stack) <= _MOST_PASSES and has_costly_gradient(stack)
