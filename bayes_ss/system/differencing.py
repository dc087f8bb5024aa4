"""Decide whether the fast path of ``kalman.banded`` applies, and make its plan."""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.kalman.banded import Banded
from bayes_ss.kalman.system import DIFFUSE, STATIONARY
from bayes_ss.system.design import Design
from bayes_ss.system.polynomials import autocovariances, characteristic, state_weights
from bayes_ss.system.stack import Stack

# Beyond these, as with slow waves, differencing or the Jacobian would lose too many digits.
_LARGEST_POLYNOMIAL, _MOST_CONDITION = 100, 1e5


def loses_digits(differencing: Array, design: Design, stack: Stack) -> bool:
    d = min(int((stack.start == DIFFUSE).sum()), stack.steps)
    first = design.columns[:d, 0, :d]
    return bool(
        np.abs(differencing).sum() > _LARGEST_POLYNOMIAL
        or (d and np.linalg.cond(first) > _MOST_CONDITION)
    )


def banded_plan(stack: Stack, design: Design, y: Array) -> Banded | None:
    if y.shape[1] > 1 or np.isnan(y).any() or not all(term.is_covariance for term in stack.terms):
        return None
    matrices, links = stack.assembled
    diffuse, steady = stack.start == DIFFUSE, stack.start == STATIONARY
    if (
        any(len(matrices[name]) > 1 for name in "ZTQH")
        or any(link.matrix not in ("Q", "H") for link in links)
        or not (diffuse | steady).all()
        or matrices["c"].any()
        or matrices["s"][0, stack.flat == 0].any()
        or len(y) <= design.unknowns + 1
    ):
        return None
    z, T, Q, H = matrices["Z"][0, 0], matrices["T"][0], matrices["Q"][0], matrices["H"][0, 0]
    if np.tril(T[np.ix_(steady, steady)]).any():  # an autoregression has no finite band
        return None
    differencing, d = characteristic(T[np.ix_(diffuse, diffuse)]), int(diffuse.sum())
    if loses_digits(differencing, design, stack):
        return None

    whole = np.append(differencing, np.zeros(steady.sum()))
    weights, white = state_weights(z, T, whole), autocovariances(whole[:, None], whole[:, None])
    basis = np.zeros((stack.size + 1, len(whole)))
    basis[-1] = autocovariances(weights @ Q, weights) + H * white
    for link in links:
        for row, column, source, weight in zip(*link[2:], strict=True):
            pair = (
                np.correlate(weights[:, column], weights[:, row], "full")[len(whole) - 1 :]
                if link.matrix == "Q"
                else white
            )
            basis[source] += weight * pair
    columns = np.vstack([design.columns[:, 0, d:].T, np.broadcast_to(design.offset, y.shape).T])
    columns = np.array([np.convolve(column, differencing, "valid") for column in columns])
    band = 1 + np.flatnonzero(basis.any(axis=0)).max(initial=0)
    return Banded(
        -float(np.linalg.slogdet(design.columns[:d, 0, :d])[1]),
        differencing,
        basis[:, :band],
        columns,
    )
