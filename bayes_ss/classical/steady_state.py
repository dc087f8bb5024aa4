"""The filter that a time-invariant model settles into."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError
from bayes_ss.storage.files import Saveable
from bayes_ss.system.likelihood import plain
from bayes_ss.system.problem import Problem


@dataclass(frozen=True, eq=False)
class SteadyState(Saveable):
    """The filter that a time-invariant model settles into.

    In the long run, ``filtered state = predicted state + gain @ one-step error``.
    """

    gain: Array  #: with a row for each state and a column for each series
    covariance: Array  #: of the predicted state
    prediction_variance: float | Array  #: of the one-step error
    #: the share of each one-step error that goes to each component: the constants of exponential
    #: smoothing, in its error-correction form
    smoothing_constants: dict[str, float | Array]


def constant_system(
    matrices: Mapping[str, Array], purpose: str
) -> tuple[Array, Array, Array, Array]:
    """``Z``, ``T``, ``Q`` and ``H``, if none changes over time."""
    if any((matrices[name] != matrices[name][0]).any() for name in "ZTQH"):
        raise ModelError(f"{purpose} needs a model whose matrices do not change over time.")
    return matrices["Z"][0], matrices["T"][0], matrices["Q"][0], matrices["H"][0]


def _noisy_subspace(T: Array, Q: Array) -> Array:
    """A basis of what noise can reach. The rest is learnt exactly in the end."""
    basis = np.zeros((len(T), 0))
    queue = [column for column in Q.T if column.any()]
    while queue:
        vector = queue.pop(0)
        rest = vector - basis @ (basis.T @ vector)
        rest -= basis @ (basis.T @ rest)
        if np.linalg.norm(rest) > 1e-10 * np.linalg.norm(vector):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            queue.append(T @ basis[:, -1])
    return basis


def _iterate(Z: Array, T: Array, Q: Array, H: Array) -> Array:
    """For a moving average with a root on the unit circle, which the direct solver refuses."""
    P = Q
    for _ in range(10_000):
        following = T @ (P - P @ Z.T @ np.linalg.pinv(Z @ P @ Z.T + H) @ Z @ P) @ T.T + Q
        if np.abs(following - P).max() <= 1e-12 * np.abs(P).max():
            return following
        P = (following + following.T) / 2
    raise ModelError("The filter reaches no steady state at these values.")


def riccati(Z: Array, T: Array, Q: Array, H: Array) -> Array:
    """The covariance of the predicted state that solves the algebraic Riccati equation."""
    from scipy.linalg import solve_discrete_are

    basis = _noisy_subspace(T, Q)
    if basis.size == 0:
        return np.zeros_like(Q)
    size = np.abs(Q).max()
    sizes = np.sqrt(np.maximum(H.diagonal() / size, (Z**2).sum(axis=1)))
    noise = basis.T @ Q @ basis / size
    try:
        P = solve_discrete_are(
            (basis.T @ T @ basis).T,
            (Z @ basis).T / sizes,
            (noise + noise.T) / 2,
            H / size / np.outer(sizes, sizes),
        )
    except (np.linalg.LinAlgError, ValueError):
        return _iterate(Z, T, Q, H)
    return size * basis @ P @ basis.T


def steady_state(problem: Problem, matrices: Mapping[str, Array]) -> SteadyState:
    Z, T, Q, H = constant_system(matrices, "A steady state")
    P = riccati(Z, T, Q, H)
    F = Z @ P @ Z.T + H
    if np.linalg.slogdet(F)[0] <= 0:
        raise ModelError("The filter has no steady state: some series has no noise.")
    gain = np.linalg.solve(F, Z @ P).T
    constants = {}
    for block, place, readouts in zip(
        problem.blocks, problem.stack.places, problem.stack.readouts, strict=True
    ):
        if len(place["states"]) == 0:
            continue
        weights = np.zeros((readouts.size, len(T)))
        for link in readouts.constants:
            if link.matrix == "W":
                weights[link.row, link.column] = link.weight
        own = Z[place["series"]] * np.isin(np.arange(len(T)), place["states"])
        for name, rows, _ in block.outputs:
            loadings = own if rows is None else weights[rows]
            constants[name] = plain((loadings @ gain).squeeze())
    return SteadyState(gain, P, plain(F.squeeze()), constants)
