"""Which regime is which, in the draws of a posterior."""

from collections.abc import Mapping

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ConvergenceWarning, warn
from bayes_ss.families.regimes.domains import Ordered
from bayes_ss.families.regimes.parameters import SwitchingParameter
from bayes_ss.families.regimes.problem import RegimeProblem
from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.values import ValueKind, without_variance

# Gaps between regimes, in posterior standard deviations. The size of pure noise has 1.3.
_CLEAR = 3.0
_REAL = 2.0
_FEWEST_DRAWS = 9
_MOST_ROUNDS = 20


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
    size = len(parameter.varying)
    regimes = parameter.shape[0]
    rows = (np.broadcast_to(np.ravel(value), size) for value in arguments)
    return not any(np.ptp(row.reshape(regimes, -1), axis=0).any() for row in rows)


def are_interchangeable(problem: RegimeProblem) -> bool:
    """Whether the priors, but for the default order, are the same under any numbering.

    So is the posterior then, and each draw may be numbered as we please.
    """
    block = problem.block
    return (
        block.leading is not None
        and block.transitions.parameter.kind is not ValueKind.PRIOR
        and all(map(_treats_regimes_alike, block.switching))
    )


def has_ordered_prior(problem: RegimeProblem) -> bool:
    leading = problem.block.leading
    return leading is not None and isinstance(leading.domain, Ordered)


def _leading(problem: RegimeProblem) -> SwitchingParameter:
    """The parameter that orders the regimes, of a problem that is known to have one."""
    assert problem.block.leading is not None
    return problem.block.leading


def _renumbered(
    problem: RegimeProblem, draws: Mapping[str, Array], order: Array
) -> dict[str, Array]:
    """``order`` is (chain, draw, regime)."""
    block = problem.block
    found = dict(draws)
    chain, draw = np.indices(order.shape[:2])[..., None]
    for name in draws.keys() & {p.name for p in block.switching}:
        found[name] = draws[name][chain, draw, order]
    if (name := block.transitions.parameter.name) in draws:
        found[name] = block.transitions.renumbered(draws[name], order)
    return found


def _elements(parameter: SwitchingParameter, draws: Mapping[str, Array]) -> Array:
    """(draws, regimes, elements)"""
    values = draws[parameter.name]
    flat = values.reshape(values.shape[0] * values.shape[1], values.shape[2], -1)
    return flat[..., parameter.single.varying]


def in_order(problem: RegimeProblem, draws: Mapping[str, Array]) -> dict[str, Array]:
    """Each draw sorted by the leading parameter."""
    leading = _leading(problem)
    order = np.argsort(_elements(leading, draws)[..., 0], kind="stable")
    return _renumbered(problem, draws, order.reshape(draws[leading.name].shape[:3]))


def _features(parameter: SwitchingParameter, draws: Mapping[str, Array]) -> Array:
    """A root takes much of the skew out of a sigma, and unlike a logarithm allows zero."""
    values = _elements(parameter, draws)
    return np.sqrt(np.abs(values)) if parameter.is_scale else values


def better_order(problem: RegimeProblem, draws: Mapping[str, Array]) -> str | None:
    """A parameter that tells two neighbouring regimes apart, when the leading one hardly does."""
    leading = _leading(problem)
    if len(_elements(leading, draws)) < _FEWEST_DRAWS:
        return None

    def separation(parameter: SwitchingParameter) -> Array:
        gaps = np.abs(np.diff(_features(parameter, draws), axis=1))
        return np.asarray(gaps.mean(axis=0) / (gaps.std(axis=0) + np.finfo(float).tiny))

    own = separation(leading)[:, 0]
    for parameter in problem.block.switching:
        if parameter.kind is not ValueKind.FIXED and parameter.name in draws:
            other = separation(parameter).max(axis=1)
            if ((own < _CLEAR) & (other > np.maximum(own, _REAL))).any():
                return parameter.name
    return None


def aligned(problem: RegimeProblem, draws: Mapping[str, Array], pivot: int) -> dict[str, Array]:
    """Each draw numbered to resemble the others in all that switches, starting from one of them.

    The leading parameter then rises with the regime in its posterior mean.
    """
    from scipy.optimize import linear_sum_assignment

    leading = _leading(problem)
    free = [p for p in problem.block.switching if p in problem.free]
    features = np.concatenate([_features(p, draws) for p in free], axis=2)
    centre = features[pivot]
    # Sorted values have the spread within a regime, however the draws happen to be numbered.
    spread = np.sort(features, axis=1).std(axis=0)
    rows = np.arange(len(features))[:, None]
    order = np.zeros(features.shape[:2], int)
    for _ in range(_MOST_ROUNDS):
        misfit = (features[:, None] - centre[:, None]) / (spread[:, None] + np.finfo(float).tiny)
        before = order
        costs = (misfit**2).sum(axis=3)
        order = np.array([linear_sum_assignment(cost)[1] for cost in costs])
        if (order == before).all():
            break
        centre = features[rows, order].mean(axis=0)
        spread = features[rows, order].std(axis=0)
    order = order[:, np.argsort(_elements(leading, draws)[rows, order, 0].mean(axis=0))]
    return _renumbered(problem, draws, order.reshape(draws[leading.name].shape[:3]))


def warn_of_weak_order(problem: RegimeProblem, draws: Mapping[str, Array]) -> None:
    """An order cuts into the posterior if it is on something that the regimes hardly differ in."""
    if not has_ordered_prior(problem):
        return
    leading = _leading(problem)
    if better := better_order(problem, draws):
        warn(
            f"The regimes are ordered by {leading.name}, in which they hardly differ, so the order "
            f"cuts off part of the posterior. They differ more clearly in {better}: name that "
            "first in switching.",
            ConvergenceWarning,
        )
