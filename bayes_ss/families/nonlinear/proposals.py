"""How a particle moves, and the weight that corrects for it.

The bootstrap filter moves it as the model does. The guided filter looks at the new observation
first. It works on the standard normal shocks, so the state's covariance may be singular.
"""

from statistics import NormalDist
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.nonlinear.equations import Equation, Equations, Errors
from bayes_ss.tape.algebra import Root, gram
from bayes_ss.tape.derivatives import jacobian, pull_back
from bayes_ss.tape.symbols import (
    Function,
    absolute,
    depends,
    each,
    exp,
    flat,
    inputs,
    is_finite,
    less,
    log,
    maximum,
    switch,
)

# The share of guided particles that move as the model does. It bounds the weights, which would
# have no variance if the proposal's tails were too light.
_DEFENSIVE = 0.05
_NEWTON_STEPS, _STEP_SHARES = 3, (1.0, 0.25, 0.05)


def normal_information(covariance: Array, slopes: Array, spreads: Array, seen: Array) -> Array:
    """Fisher's, from the slopes of a normal law's mean and covariance along some directions."""
    root, both = Errors.of(0 * seen, covariance, seen).root, np.outer(seen, seen)
    means = root.solve(each(switch, seen, slopes, 0.0).T).T
    whitened = [root.solve(root.solve(each(switch, both, s, 0.0)).T).ravel() for s in spreads]
    return gram(means) + 0.5 * gram(np.array(whitened))


class Proposal:
    def __init__(self, equations: Equations, is_guided: bool, is_angle: Any) -> None:
        if is_guided:
            equations.require_small("guided")
        self.equations, self.is_guided = equations, is_guided
        self.log_density = Function(equations.state, flat(equations.log_density(is_angle)))

    def move(self, mean: Array, loadings: Array) -> tuple[Array, Array, Any]:
        """Standard normal inputs, the new particle and its log weight."""
        noise = shocks = inputs(loadings.shape[1])
        correction = 0.0
        if self.is_guided and len(noise):
            centre, root = self._laplace(mean, loadings)
            is_plain = less(choice := inputs(1)[0], NormalDist().inv_cdf(_DEFENSIVE))
            shocks = each(switch, is_plain, noise, centre + root.solve_transposed(noise))
            noise, away = flat(noise, choice), root.factor.T @ (shocks - centre)
            ratio = each(log, root.factor.diagonal()).sum() + 0.5 * (shocks @ shocks - away @ away)
            plain, guided = float(np.log(_DEFENSIVE)), ratio + float(np.log1p(-_DEFENSIVE))
            correction = -maximum(plain, guided) - log(1 + exp(-absolute(guided - plain)))
        state = mean + loadings @ shocks
        weight = self.log_density(state)[0] + correction
        is_alive = is_finite(state.sum()) * less(weight, np.inf)
        return noise, state, switch(is_alive, weight, -np.inf)

    def _derivatives(self) -> tuple[Function, Function]:
        """The log density's gradient, and its negative curvature, which normal noise averages."""
        state, law = self.equations.state, self.equations.observation
        gradient = pull_back(self.log_density.value, state, flat(1.0))
        if isinstance(law, Equation):
            covariance = law.covariance.value
            slopes = law.slopes.value.T, jacobian(covariance, state)
            curvature = normal_information(covariance, *slopes, self.equations.seen)
        else:
            curvature = -jacobian(gradient, state)
        return Function(state, gradient), Function(state, curvature)

    def _laplace(self, mean: Array, loadings: Array) -> tuple[Array, Root]:
        """The shocks' mode given the observation, and the root of their precision there.

        Any law would leave the filter unbiased, so a few guarded Newton steps are enough.
        """
        (gradient, curvature), identity = self._derivatives(), np.eye(loadings.shape[1])

        def precision(shocks: Array) -> Root:
            matrix = identity + gram(loadings.T, curvature(mean + loadings @ shocks))
            root = Root.of(matrix)  # where the density is convex, keep the model's own spread
            is_firm = is_finite(matrix.sum()) * each(less, 0.999, root.factor.diagonal()).prod()
            return Root(
                each(switch, is_firm, root.factor, identity),
                each(switch, is_firm, root.reciprocals, 1.0),
            )

        def height(shocks: Array) -> Any:
            return self.log_density(mean + loadings @ shocks)[0] - 0.5 * (shocks @ shocks)

        centre = np.zeros(len(identity), object)
        best, is_quadratic = height(centre), not depends(curvature.value, self.equations.state)
        for _ in range(1 if is_quadratic else _NEWTON_STEPS):
            slopes = loadings.T @ gradient(mean + loadings @ centre) - centre
            origin, step = centre, precision(centre).divide(slopes)
            for share in _STEP_SHARES:
                is_better = less(best, value := height(trial := origin + share * step))
                centre, best = (
                    each(switch, is_better, trial, centre),
                    switch(is_better, value, best),
                )
        return centre, precision(centre)
