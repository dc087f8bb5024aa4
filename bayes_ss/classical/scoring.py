"""Fisher scoring: Newton's method with the information in place of the Hessian."""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.information import harvey_information
from bayes_ss.classical.objective import Objective, Peak

_MOST_STEPS = 500


def best_step(score: Array, information: Array, lower: Array, upper: Array) -> tuple[Array, float]:
    """The step within bounds that maximises the quadratic model, and what it promises."""
    from scipy.optimize import lsq_linear

    step = np.zeros(len(score))
    moving = (information.diagonal() > 0) & (lower < upper)
    if moving.any():
        sizes = np.sqrt(information.diagonal()[moving])
        curvatures, directions = np.linalg.eigh(
            information[np.ix_(moving, moving)] / np.outer(sizes, sizes)
        )
        roots = np.sqrt(np.maximum(curvatures, 1e-10))
        bounds = lower[moving] * sizes, upper[moving] * sizes
        target = directions.T @ (score[moving] / sizes) / roots
        step[moving] = lsq_linear((directions * roots).T, target, bounds, method="bvls").x / sizes
    return step, float(score @ step - step @ information @ step / 2)


class Scoring(Objective):
    """Climbs in the linear coordinates, stopping at their bounds, and halves a step that fails."""

    def score_and_information(self, point: Array) -> tuple[Array, Array]:
        return self.linear_gradient(point), harvey_information(self, point)

    def climb(self, point: Array, tolerance: float, inverse: Array | None = None) -> Peak:
        coordinates = self.coordinates
        value, point = self.rescaled(point)
        lower, upper = coordinates.linear_bounds
        history = [value]
        converged = False
        while np.isfinite(value) and len(history) < _MOST_STEPS:
            linear = coordinates.linear(point)
            score, information = self.score_and_information(point)
            step, promised = best_step(score, information, lower - linear, upper - linear)
            converged = promised < 1e-6  # near enough, should the steps run out or fail
            if promised < tolerance:
                converged = True
                break
            for length in 0.5 ** np.arange(30):
                trial = coordinates.from_linear(linear + length * step)
                height = self.value(trial)
                if height > value + 0.3 * length * promised:
                    break
            else:
                break
            value = height
            point = trial
            history.append(value)
        return Peak(value, point, converged, None, history)
