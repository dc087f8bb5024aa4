"""Which regime is which, in the draws of a posterior."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ConvergenceWarning, warn
from bayes_ss.families.regimes.domains import Ordered
from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.values import ValueKind, without_variance

# Gaps between regimes, in posterior standard deviations. The size of pure noise has 1.3.
_CLEAR, _REAL = 3.0, 2.0
_FEWEST_DRAWS, _MOST_ROUNDS = 9, 20


def _treats_regimes_alike(parameter: ModelParameter) -> bool:
    if parameter.kind is not ValueKind.PRIOR:
        return True
    given = without_variance(parameter.given)
    if getattr(given, "ndim", None) == 0:
        return True
    from bayes_ss.bayes.priors import inspect_prior

    arguments = inspect_prior(parameter).arguments
    if arguments is None:
        return False
    size, regimes = len(parameter.varying), parameter.shape[0]
    rows = (np.broadcast_to(np.ravel(value), size) for value in arguments)
    return not any(np.ptp(row.reshape(regimes, -1), axis=0).any() for row in rows)


def are_interchangeable(problem: Any) -> bool:
    """Whether the priors, but for the default order, are the same under any numbering.

    So is the posterior then, and each draw may be numbered as we please.
    """
    block = problem.block
    return (
        block.leading is not None
        and block.transition.kind is not ValueKind.PRIOR
        and all(map(_treats_regimes_alike, block.switching))
    )


def _renumbered(problem: Any, draws: Mapping[str, Array], order: Array) -> dict[str, Array]:
    """``order`` is (chain, draw, regime)."""
    block, found, (chain, draw) = problem.block, dict(draws), np.indices(order.shape[:2])[..., None]
    for name in draws.keys() & {p.name for p in (*block.switching, block.transition)}:
        found[name] = draws[name][chain, draw, order]
    if (name := block.transition.name) in draws:
        found[name] = np.take_along_axis(found[name], order[:, :, None], axis=3)
    return found


def _elements(parameter: Any, draws: Mapping[str, Array]) -> Array:
    """(draws, regimes, elements)"""
    values = draws[parameter.name]
    flat = values.reshape(values.shape[0] * values.shape[1], values.shape[2], -1)
    return flat[..., parameter.single.varying]


def in_order(problem: Any, draws: Mapping[str, Array]) -> dict[str, Array]:
    """Each draw sorted by the leading parameter."""
    leading = problem.block.leading
    order = np.argsort(_elements(leading, draws)[..., 0], kind="stable")
    return _renumbered(problem, draws, order.reshape(draws[leading.name].shape[:3]))


def _traits(parameter: Any, draws: Mapping[str, Array]) -> Array:
    """A root takes much of the skew out of a sigma, and unlike a logarithm allows zero."""
    values = _elements(parameter, draws)
    return np.sqrt(np.abs(values)) if parameter.is_scale else values


def better_order(problem: Any, draws: Mapping[str, Array]) -> str | None:
    """A parameter that tells two neighbouring regimes apart, when the leading one hardly does."""
    leading = problem.block.leading
    if len(_elements(leading, draws)) < _FEWEST_DRAWS:
        return None

    def separation(parameter: Any) -> Array:
        gaps = np.abs(np.diff(_traits(parameter, draws), axis=1))
        return np.asarray(gaps.mean(axis=0) / (gaps.std(axis=0) + np.finfo(float).tiny))

    own = separation(leading)[:, 0]
    for parameter in problem.block.switching:
        if parameter.kind is not ValueKind.FIXED and parameter.name in draws:
            other = separation(parameter).max(axis=1)
            if ((own < _CLEAR) & (other > np.maximum(own, _REAL))).any():
                return str(parameter.name)
    return None


def aligned(problem: Any, draws: Mapping[str, Array], pivot: int) -> dict[str, Array]:
    """Each draw numbered to resemble the others in all that switches, starting from one of them.

    The leading parameter then rises with the regime in its posterior mean.
    """
    from scipy.optimize import linear_sum_assignment

    leading, free = problem.block.leading, [p for p in problem.block.switching if p in problem.free]
    traits = np.concatenate([_traits(p, draws) for p in free], axis=2)
    # Sorted values have the spread within a regime, however the draws happen to be numbered.
    centre, spread = traits[pivot], np.sort(traits, axis=1).std(axis=0)
    rows, order = np.arange(len(traits))[:, None], np.zeros(traits.shape[:2], int)
    for _ in range(_MOST_ROUNDS):
        misfit = (traits[:, None] - centre[:, None]) / (spread[:, None] + np.finfo(float).tiny)
        before, costs = order, (misfit**2).sum(axis=3)
        order = np.array([linear_sum_assignment(cost)[1] for cost in costs])
        if (order == before).all():
            break
        centre, spread = traits[rows, order].mean(axis=0), traits[rows, order].std(axis=0)
    order = order[:, np.argsort(_elements(leading, draws)[rows, order, 0].mean(axis=0))]
    return _renumbered(problem, draws, order.reshape(draws[leading.name].shape[:3]))


def warn_of_weak_order(problem: Any, draws: Mapping[str, Array]) -> None:
    """An order cuts into the posterior if it is on something that the regimes hardly differ in."""
    leading = problem.block.leading
    if leading is None or not isinstance(leading.domain, Ordered):
        return
    if better := better_order(problem, draws):
        warn(
            f"The regimes are ordered by {leading.name}, in which they hardly differ, so the order "
            f"cuts off part of the posterior. They differ more clearly in {better}: name that "
            "first in switching.",
            ConvergenceWarning,
        )
