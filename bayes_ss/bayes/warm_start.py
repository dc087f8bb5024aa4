"""NUTS from the posterior's mode, in coordinates in which the curvature there is one.

Warm-up then has little left to learn, and the correlations that a diagonal mass matrix cannot
follow are gone. The change of coordinates is linear, so the posterior is the same.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.kalman.packed import PLAN
from bayes_ss.system.costs import has_costly_gradient
from bayes_ss.system.linear import LinearProblem
from bayes_ss.system.problem import Problem

DensityAndGradient: TypeAlias = Callable[[Array], tuple[float, Array]]

_MOST_PARAMETERS = 16
_CLIMBS = 4
_STEP = 1e-4  # of the central differences of the gradient
_STEP_IN_SDS = 1e-3  # the most that it may be
_SAME_MODE = 0.5  # in standard deviations
_STARTING_SPREAD = 2.0  # of the chains, in standard deviations


class Frame(NamedTuple):
    mode: Array
    root: Array  # of the inverse curvature

    def point(self, steps: Array) -> Array:
        return self.mode + self.root @ steps

    def within(self, log_density: DensityAndGradient) -> DensityAndGradient:
        def framed(steps: Array) -> tuple[float, Array]:
            value, gradient = log_density(self.point(steps))
            return value, gradient @ self.root

        return framed

    @property
    def initial(self) -> tuple[Array, Array]:
        """The centre and the half-width of the chains' first steps."""
        return np.zeros(len(self.mode)), np.full(len(self.mode), _STARTING_SPREAD)


def gains_by_warm_start(problem: Problem) -> bool:
    if not isinstance(problem, LinearProblem) or problem.packed.integers[PLAN] or problem.latent:
        return False
    size = sum(len(parameter.varying) for parameter in problem.free)
    return size <= _MOST_PARAMETERS and has_costly_gradient(problem.stack)


def _curvature(cost: DensityAndGradient, point: Array, step: float) -> Array:
    moves = step * np.eye(len(point))
    slopes = np.array([cost(point + move)[1] - cost(point - move)[1] for move in moves])
    return (slopes + slopes.T) / (4 * step)


def frame_at_mode(
    log_density: DensityAndGradient, centre: Array, half_width: Array, rng: np.random.Generator
) -> Frame | None:
    """None unless climbs from scattered starts agree: chains must then show that they do not."""
    from scipy.optimize import minimize

    def cost(point: Array) -> tuple[float, Array]:
        value, gradient = log_density(np.ascontiguousarray(point))
        return -value, -gradient

    starts = centre + half_width * rng.uniform(-1, 1, (_CLIMBS, len(centre)))
    with np.errstate(all="ignore"):
        climbs = [minimize(cost, start, jac=True, options={"gtol": 1e-2}) for start in starts]
    if not all(np.isfinite(climb.fun) for climb in climbs):
        return None
    mode = min(climbs, key=lambda climb: climb.fun).x
    curvature = _curvature(cost, mode, _STEP)
    stiffest = np.abs(curvature.diagonal()).max()
    if stiffest * _STEP**2 > _STEP_IN_SDS**2:  # errors across a narrow ridge would swamp its length
        curvature = _curvature(cost, mode, _STEP_IN_SDS / np.sqrt(stiffest))
    distances = [(climb.x - mode) @ curvature @ (climb.x - mode) for climb in climbs]
    if not max(distances) < _SAME_MODE**2:
        return None
    try:  # the factor is inverted and not the matrix, which would lose twice the digits
        upper = np.flip(np.linalg.cholesky(np.flip(curvature)))
    except np.linalg.LinAlgError:
        return None
    return Frame(mode, np.linalg.inv(upper).T)
