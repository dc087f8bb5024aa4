"""A linear model with no data, whose path is sampled and not integrated out.

It is a function of *unknowns*, the diffuse states and flat coefficients, and of standard normal
noise. This module finds which of those a model has, and gives its default priors a scale.
"""

from collections import Counter
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import DataError, ModelError, shown
from bayes_ss.kalman.noncentred import StandardNoise
from bayes_ss.kalman.system import DIFFUSE, STATIONARY
from bayes_ss.system.checks import require_no_selection
from bayes_ss.system.linear import LinearProblem, as_linear
from bayes_ss.system.parameters import Guess, ModelParameter, Profile, scale_guess
from bayes_ss.system.problem import Problem
from bayes_ss.system.values import ByName, Numbers, ValueKind, as_array, freeze, numbers_in

_DEPENDENT = 1e-10  # the share of a variance below which earlier shocks explain all of it


class ExplicitPath:
    """A problem with nothing observed, and ``scale`` as for ``Model.latent``."""

    def __init__(self, problem: Problem, scale: Any) -> None:
        instead = "Leave that out, and give the path to a likelihood of PyMC's."
        self.problem: LinearProblem = as_linear(problem, "latent", instead)
        require_no_selection(problem, "latent")
        if any(block.lags for block in problem.blocks):
            raise ModelError(
                "TimeVaryingAR and past use the observed series, which a latent path does "
                "not have. Use ARIMA, or observe."
            )
        if problem.sample.aggregations:
            raise ModelError("A latent path has every step. Drop the Aggregate, and sum the path.")
        self.stack = problem.stack
        given = problem.sample.given
        self.rows = np.arange(self.stack.steps) if given is None else given  # that were asked for
        self.scale = _read_scale(scale, problem)
        self._require_identified()
        problem.guesses = self._guesses()

    def _require_identified(self) -> None:
        y = np.full(self.problem.sample.values.shape, np.nan)
        y[self.rows] = 0
        try:
            self.problem.design.residuals(y)
        except DataError as error:
            raise DataError(f"Even if the path itself were observed as y: {error}") from None

    # The unknowns and the noise.

    def unknown_labels(self) -> list[str]:
        """Diffuse states, numbered where a component has several, and then flat coefficients."""
        names = [name for block in self.problem.blocks for name in block.state_names]
        names = [names[j] for j in np.flatnonzero(self.stack.start == DIFFUSE)]
        names += [str(self.problem.coefficient_names[j]) for j in np.flatnonzero(self.stack.flat)]
        totals = Counter(names)
        seen: Counter[str] = Counter()
        labels = []
        for name in names:
            labels.append(f"{name}[{seen[name]}]" if totals[name] > 1 else name)
            seen[name] += 1
        return labels

    def unknown_places(self) -> Array:
        """Where they lie in ``StandardNoise``."""
        states = len(self.stack.flat) + np.flatnonzero(self.stack.start == DIFFUSE)
        return np.concatenate([states, np.flatnonzero(self.stack.flat)])

    def unknowns_to_units(self) -> Array:
        """To coordinates that move the path in orthogonal ways, each by ``scale`` for one unit."""
        columns = np.concatenate(self.problem.design.columns[self.rows] / self.scale[:, None])
        return np.linalg.qr(columns / np.sqrt(len(columns)), mode="r")

    def noise_places(self) -> Array:
        """Those in ``StandardNoise`` that act on the path, so that no sampler moves an idle one."""
        stack = self.stack
        constants, links = stack.assembled
        may_vary = {name: constants[name] != 0 for name in ("s", "P1", "H", "Q")}
        for link in links:
            if link.matrix in may_vary:
                may_vary[link.matrix][link.time, link.row, link.column] = True
        start, errors, shocks = (may_vary[name].diagonal(0, 1, 2) for name in ("P1", "H", "Q"))
        shocks = (shocks & ~self._dependent_shocks())[stack.transition_index % len(shocks)]
        shocks[-1] = False  # nothing follows the last step
        is_asked = np.isin(np.arange(stack.steps), self.rows)
        acts = StandardNoise(
            coefficients=may_vary["s"][:, :, 0] & (stack.flat == 0),
            start=start | (stack.start == STATIONARY),
            errors=errors & is_asked[:, None],
            shocks=shocks,
        )
        return np.flatnonzero(np.concatenate([part.ravel() for part in acts]))

    def _dependent_shocks(self) -> Array:
        """The states whose shocks follow from those of earlier ones, as in a moving average."""
        stack = self.stack
        Q = stack.matrices(stack.entries(self.problem.arbitrary_values()))["Q"]
        is_dependent = np.zeros(Q.shape[:2], bool)
        for block, place in zip(self.problem.blocks, stack.places, strict=True):
            terms = (piece.term for piece in block.pieces if piece.matrix == "Q")
            # A user's own function may have another rank at other values.
            if all(term is None or term.is_fixed or term.is_covariance for term in terms):
                states = place["states"]
                is_dependent[:, states] = _zero_pivots(Q[:, states[:, None], states])
        return is_dependent

    # Default priors.

    def _guesses(self) -> dict[str, Guess]:
        """As for data that change by ``scale`` at each step, but with narrower sigmas.

        Shocks to a level build up, and those to a slope much faster. So each sigma is scaled to
        what its shocks do by the last date, as Sørbye and Rue scale intrinsic random fields.
        """
        problem = self.problem
        # Components read the residuals only for their number, and for an optimiser's starts.
        residuals = self.scale * np.random.default_rng(0).standard_normal(problem.y.shape)
        profile = Profile(residuals, self.scale, self.scale, self.scale)
        defaults = [p for p in problem.free if p.kind is ValueKind.DEFAULT]
        guesses = {p.name: p.guess(profile) for p in defaults}
        sigmas = [
            p for p in defaults if p.is_scale and guesses[p.name].prior.family == "HalfNormal"
        ]
        values = problem.likely_values(profile) if sigmas else {}
        for sigma in sigmas:
            size = guesses[sigma.name].prior.arguments["sigma"]
            growth = (self._final_sd(sigma, size, values) / self.scale).max()
            if 0 < growth < np.inf:
                guesses[sigma.name] = scale_guess(size / growth)
        return guesses

    def _final_sd(self, sigma: ModelParameter, size: Any, values: dict[str, Array]) -> Array:
        """What state shocks of this size add to each series by the last step."""
        stack = self.stack
        size = np.broadcast_to(np.ravel(size), sigma.size).reshape(sigma.shape)
        system = stack.matrices(stack.entries(values | {sigma.name: size}))
        without = stack.matrices(stack.entries(values | {sigma.name: 0 * size}))
        Q = system["Q"] - without["Q"]
        T = system["T"]
        Z = system["Z"]
        effect = Z[0] if len(Z) == 1 else np.sqrt(np.mean(Z[self.rows] ** 2, axis=0))
        variance = np.zeros(len(effect))
        for index in stack.transition_index[-2::-1]:
            variance += (effect @ Q[index % len(Q)] * effect).sum(axis=1)
            effect = effect @ T[index % len(T)]
        return np.sqrt(variance)


def _read_scale(scale: Any, problem: Problem) -> Array:
    """One positive number for each series."""
    try:
        frozen = freeze(scale, "scale")
    except ModelError:
        frozen = None
    if not (isinstance(frozen, float | Numbers | ByName) and (numbers_in(frozen) > 0).all()):
        raise ModelError(
            f"scale must be a positive number, or one for each series, not {shown(scale)}."
        )
    return as_array(frozen, [problem.sample.series], "scale")


def _zero_pivots(covariances: Array) -> Array:
    """Of the Cholesky factors of a stack of matrices."""
    rest = covariances.copy()
    is_zero = np.ones(rest.shape[:2], bool)
    for j in np.flatnonzero(covariances.diagonal(0, 1, 2).any(axis=0)):
        is_zero[:, j] = rest[:, j, j] <= _DEPENDENT * covariances[:, j, j]
        pivot = np.where(is_zero[:, j], np.inf, rest[:, j, j])
        rest -= rest[:, :, j, None] * rest[:, None, j, :] / pivot[:, None, None]
    return is_zero
