"""How a particle moves, and the weight that corrects for it.

The bootstrap filter moves it as the model does. The guided filter looks at the new observation
first. It works on the standard normal shocks, so the state's covariance may be singular. Under
any other law it draws several moves and keeps one by its fit, as in nested importance sampling
(Naesseth, Lindsten and Schön, 2015).
"""

from functools import reduce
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
_CANDIDATES = 8  # for a guided move that is not normal
_NEWTON_STEPS = 3
_STEP_SHARES = (1.0, 0.25, 0.05)  # of a Newton step, which a line search tries


def normal_information(
    covariance: Array, mean_slopes: Array, covariance_slopes: Array, seen: Array
) -> Array:
    """Fisher's, from the slopes of a normal law's mean and covariance along some directions."""
    root = Errors.of(0 * seen, covariance, seen).root
    both_seen = np.outer(seen, seen)
    means = root.solve(each(switch, seen, mean_slopes, 0.0).T).T
    whitened = []
    for slope in covariance_slopes:
        half_whitened = root.solve(each(switch, both_seen, slope, 0.0))
        whitened.append(root.solve(half_whitened.T).ravel())
    return gram(means) + 0.5 * gram(np.array(whitened))


class ParticleProposal:
    def __init__(self, equations: Equations, is_guided: bool, is_angle: tuple[bool, ...]) -> None:
        if is_guided:
            equations.require_small("guided")
        self.equations = equations
        self.is_guided = is_guided
        self.log_density = Function(equations.state, flat(equations.log_density(is_angle)))

    def move(self, mean: Array, loadings: Array) -> tuple[Array, Array, Any]:
        """Standard normal inputs, the new particle and its log weight."""
        noise = shocks = inputs(loadings.shape[1])
        correction = 0.0
        if self.is_guided and len(noise):
            centre, root = self._laplace(mean, loadings)
            selector = inputs(1)[0]
            is_unguided = less(selector, NormalDist().inv_cdf(_DEFENSIVE))
            shocks = each(switch, is_unguided, noise, centre + root.solve_transposed(noise))
            noise = flat(noise, selector)
            # The weight divides by the mixture's density, here relative to the model's own.
            standardized = root.factor.T @ (shocks - centre)
            log_determinant = each(log, root.factor.diagonal()).sum()
            log_ratio = log_determinant + 0.5 * (shocks @ shocks - standardized @ standardized)
            unguided = float(np.log(_DEFENSIVE))
            guided = log_ratio + float(np.log1p(-_DEFENSIVE))
            correction = -maximum(unguided, guided) - log(1 + exp(-absolute(guided - unguided)))
        state = mean + loadings @ shocks
        return noise, state, self._weight(state, correction)

    def _weight(self, state: Array, correction: Any = 0.0) -> Any:
        weight = self.log_density(state)[0] + correction
        is_valid = is_finite(state.sum()) * less(weight, np.inf)
        return switch(is_valid, weight, -np.inf)

    def drawn_move(self, seed: Array, state: Array) -> tuple[Array, Array, Any]:
        """As ``move``, for a next state that is drawn from a seed."""
        if not self.is_guided:
            return seed, state, self._weight(state)
        noise = inputs(_CANDIDATES, 3)
        candidates = [Function(seed, state)(own[:1]) for own in noise]
        weights = [self._weight(candidate) for candidate in candidates]
        # The greatest weight over an exponential variable picks each in proportion to its weight.
        chosen = candidates[0]
        best = -np.inf
        for candidate, weight, (_, *pair) in zip(candidates, weights, noise, strict=True):
            key = weight - log(pair[0] * pair[0] + pair[1] * pair[1])
            chosen = each(switch, less(best, key), candidate, chosen)
            best = maximum(best, key)
        top = reduce(maximum, weights)
        mean_weight = top + log(sum(exp(weight - top) for weight in weights) / _CANDIDATES)
        return flat(noise), chosen, switch(is_finite(top), mean_weight, -np.inf)

    def _derivatives(self) -> tuple[Function, Function]:
        """The log density's gradient, and its negative curvature, which normal noise averages."""
        state = self.equations.state
        law = self.equations.observation
        gradient = pull_back(self.log_density.value, state, flat(1.0))
        if isinstance(law, Equation):
            covariance = law.covariance.value
            mean_slopes = law.slopes.value.T
            covariance_slopes = jacobian(covariance, state)
            seen = self.equations.seen
            curvature = normal_information(covariance, mean_slopes, covariance_slopes, seen)
        else:
            curvature = -jacobian(gradient, state)
        return Function(state, gradient), Function(state, curvature)

    def _laplace(self, mean: Array, loadings: Array) -> tuple[Array, Root]:
        """The shocks' mode given the observation, and the root of their precision there.

        Any law would leave the filter unbiased, so a few guarded Newton steps are enough.
        """
        gradient, curvature = self._derivatives()
        identity = np.eye(loadings.shape[1])

        def precision(shocks: Array) -> Root:
            matrix = identity + gram(loadings.T, curvature(mean + loadings @ shocks))
            root = Root.of(matrix)  # where the density is convex, keep the model's own spread
            is_concave = is_finite(matrix.sum()) * each(less, 0.999, root.factor.diagonal()).prod()
            return Root(
                each(switch, is_concave, root.factor, identity),
                each(switch, is_concave, root.reciprocals, 1.0),
            )

        def log_posterior(shocks: Array) -> Any:
            return self.log_density(mean + loadings @ shocks)[0] - 0.5 * (shocks @ shocks)

        centre = np.zeros(len(identity), object)
        best = log_posterior(centre)
        is_quadratic = not depends(curvature.value, self.equations.state)
        for _ in range(1 if is_quadratic else _NEWTON_STEPS):
            slopes = loadings.T @ gradient(mean + loadings @ centre) - centre
            origin = centre
            step = precision(centre).divide(slopes)
            for share in _STEP_SHARES:
                trial = origin + share * step
                value = log_posterior(trial)
                is_better = less(best, value)
                centre = each(switch, is_better, trial, centre)
                best = switch(is_better, value, best)
        return centre, precision(centre)
