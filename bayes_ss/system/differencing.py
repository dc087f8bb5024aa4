"""Decide whether the fast path of ``kalman.banded`` applies, and make its plan.

Differencing by ``det(I - T L)`` removes the diffuse states and leaves a moving average, whose
covariance matrix is banded. Its autocovariances are linear in the variances, and the plan holds
that linear map.
"""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.kalman.banded import Banded
from bayes_ss.kalman.system import DIFFUSE, STATIONARY
from bayes_ss.system.design import Design
from bayes_ss.system.polynomials import autocovariances, characteristic, state_weights
from bayes_ss.system.stack import Stack

# Beyond these, as with slow waves, differencing or the Jacobian would lose too many digits.
_LARGEST_POLYNOMIAL = 100
_MOST_CONDITION = 1e5


def loses_digits(differencing: Array, design: Design, stack: Stack) -> bool:
    """Whether the likelihood of the differenced data would be too imprecise."""
    if np.abs(differencing).sum() > _LARGEST_POLYNOMIAL:
        return True
    d = min(int((stack.start == DIFFUSE).sum()), stack.steps)
    return d > 0 and bool(np.linalg.cond(design.columns[:d, 0, :d]) > _MOST_CONDITION)


def _autocovariance_basis(stack: Stack, polynomial: Array) -> Array:
    """The differenced data's autocovariances: a row for each entry, and then a constant row."""
    matrices, links = stack.assembled
    weights = state_weights(matrices["Z"][0, 0], matrices["T"][0], polynomial)
    white = autocovariances(polynomial[:, None], polynomial[:, None])
    basis = np.zeros((stack.size + 1, len(polynomial)))
    basis[-1] = autocovariances(weights @ matrices["Q"][0], weights) + matrices["H"][0, 0] * white
    for link in links:
        elements = zip(link.row, link.column, link.source, link.weight, strict=True)
        for row, column, source, weight in elements:
            if link.matrix == "Q":
                both_ways = np.correlate(weights[:, column], weights[:, row], "full")
                basis[source] += weight * both_ways[len(polynomial) - 1 :]
            else:
                basis[source] += weight * white
    band = 1 + np.flatnonzero(basis.any(axis=0)).max(initial=0)
    return basis[:, :band]


def banded_plan(stack: Stack, design: Design, y: Array) -> Banded | None:
    """None unless ``y`` is one whole series, and only variances depend on parameters."""
    if y.shape[1] > 1 or np.isnan(y).any() or not all(term.is_covariance for term in stack.terms):
        return None
    matrices, links = stack.assembled
    diffuse = stack.start == DIFFUSE
    steady = stack.start == STATIONARY
    if (
        any(len(matrices[name]) > 1 for name in "ZTQH")
        or any(link.matrix not in ("Q", "H") for link in links)
        or not (diffuse | steady).all()
        or matrices["c"].any()
        or matrices["s"][0, stack.flat == 0].any()
        or len(y) <= design.unknowns + 1
    ):
        return None
    T = matrices["T"][0]
    if np.tril(T[np.ix_(steady, steady)]).any():  # an autoregression has no finite band
        return None
    differencing = characteristic(T[np.ix_(diffuse, diffuse)])
    if loses_digits(differencing, design, stack):
        return None

    d = int(diffuse.sum())
    basis = _autocovariance_basis(stack, np.append(differencing, np.zeros(steady.sum())))
    columns = np.vstack([design.columns[:, 0, d:].T, np.broadcast_to(design.offset, y.shape).T])
    columns = np.array([np.convolve(column, differencing, "valid") for column in columns])
    _, log_determinant = np.linalg.slogdet(design.columns[:d, 0, :d])
    return Banded(-float(log_determinant), differencing, basis, columns)
