"""Maximum likelihood with some parameters or coefficients held at given values."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.classical.objective import Objective
from bayes_ss.classical.search import Maximum, maximize
from bayes_ss.errors import ModelError, is_number, suggestion
from bayes_ss.kalman.likelihood import GRADIENT
from bayes_ss.system.domains import REAL, Period
from bayes_ss.system.parameters import Guess, Prior, Profile
from bayes_ss.system.problem import Problem
from bayes_ss.system.terms import itself
from bayes_ss.system.values import ValueKind, freeze, kind_of


def _around(estimate: float, error: float, data: Profile) -> Guess:
    return Guess(Prior("Normal", {}), [estimate], 10 * error)


def with_coefficients_as_parameters(
    problem: Problem, chosen: Mapping[str, tuple[float, float]]
) -> Problem:
    """For coefficients by row name, with an estimate and its error.

    Diffuse likelihoods with and without a coefficient cannot be compared. Ordinary ones can.
    """
    freed = problem.rebound(problem.sample)
    names = iter(problem.coefficient_names)
    for block in freed.blocks:
        for j, name in zip(range(len(block.flat)), names, strict=False):
            if name in chosen:
                if not block.flat[j]:
                    raise ModelError(
                        f"The coefficient '{name}' has a prior or a fixed value, so it cannot be "
                        "tested."
                    )
                guess = partial(_around, *chosen[name])
                parameter = block.parameter(name, None, REAL, guess)
                block.add("b", 1, itself(parameter), at=(j, 0))
                block.flat[j] = 0
                if block.constant and block.constant[1][j].any():
                    block.constant = None
    freed.restack()
    return freed


class Restriction:
    """Values for some rows of the summary, each of which has one coordinate."""

    def __init__(self, problem: Problem, null: Mapping[str, Any]) -> None:
        self.problem = problem
        self.coordinates = Objective(problem).coordinates
        self.values: dict[int, float] = {}
        owners = [parameter for parameter in problem.free for _ in parameter.varying]
        rows = [name for parameter in problem.free for name in parameter.row_names()]
        for name, given in null.items():
            parameter = problem.parameters.get(name)
            if parameter is not None and parameter.kind is ValueKind.FIXED:
                raise ModelError(f"{name} is held fixed in the model, so it cannot be tested.")
            frozen = None if parameter is None else freeze(given, name)
            if parameter is not None and kind_of(frozen) is ValueKind.FIXED:
                numbers = np.ravel(parameter.read(frozen))[parameter.varying]
                first = int(self.coordinates.slices[parameter].start)
                self.values |= dict(enumerate(numbers, first))
            elif name in rows and is_number(given):
                self.values[rows.index(name)] = float(given)
            elif name in rows or parameter is not None:
                raise ModelError(f"The null value of {name} must be a number, not {given!r}.")
            else:
                raise ModelError(
                    f"The model estimates nothing called '{name}'. "
                    f"{suggestion(name, rows + problem.coefficient_names)}"
                )

        self.held: dict[int, float] = {}  # where a value fixes its coordinate
        self.on_boundary = False
        for j, value in self.values.items():
            domain = owners[j].domain
            direct = domain.is_elementwise or isinstance(domain, Period)
            if direct:
                is_allowed = domain.allows(np, np.array(value))
            else:
                is_allowed = domain.support[0] <= value <= domain.support[1]
            if not is_allowed:
                raise ModelError(
                    f"{rows[j]} must be {domain.requirement}, so it cannot be {value:g}."
                )
            self.on_boundary |= value in domain.support
            if direct:
                base = value if domain.is_elementwise else np.log(value)
                self.held[j] = self.coordinates.from_base(np.full(self.coordinates.size, base))[j]

    def gaps(self, point: Array) -> Array:
        """How far the restricted rows are from their values."""
        return self.coordinates.elements(point)[list(self.values)] - list(self.values.values())

    def maximize(self, y: Array | None = None) -> Maximum:
        objective = Objective(self.problem, y, self.held)
        found = maximize(objective)
        if len(self.held) == len(self.values):
            return found
        return self._constrain(objective, found)

    def _constrain(self, objective: Objective, start: Maximum) -> Maximum:
        """A coefficient of a polynomial is a function of several coordinates."""
        from scipy.optimize import minimize

        rows = [i for i, j in enumerate(self.values) if j not in self.held]
        chosen = np.array(list(self.values))[rows]
        count = objective.observations

        def loss(point: Array) -> tuple[float, Array]:
            value, _, gradient = objective.evaluate(point, GRADIENT)
            return min((start.value - value) / count, 1e6), -gradient / count

        def jacobian(point: Array) -> Array:
            return self.coordinates.jacobian(point)[chosen]

        sizes = np.linalg.norm(jacobian(0.5 * start.point + 0.1), axis=1)
        constraint = {
            "type": "eq",
            "fun": lambda x: self.gaps(x)[rows] / sizes,
            "jac": lambda x: jacobian(x) / sizes[:, None],
        }
        best = Maximum(-np.inf, start.point, False, np.zeros_like(start.on_boundary))
        is_scale = self.coordinates.is_scale
        off_the_edges = np.where(is_scale, np.maximum(start.point, 0.05), 0.8 * start.point)
        near_the_middle = np.where(is_scale, off_the_edges, 0.1 * off_the_edges + 0.01)
        for point in (start.point, off_the_edges, near_the_middle):
            result = minimize(
                loss,
                point,
                jac=True,
                method="SLSQP",
                constraints=constraint,
                options={"ftol": 1e-13, "maxiter": 300},
            )
            top = objective.pinned(self.coordinates.fold(result.x))
            is_feasible = np.abs(self.gaps(top)[rows] / sizes).max() < 1e-6
            value = objective.value(top) if is_feasible else -np.inf
            if value > best.value:
                on_boundary = np.abs(top - self.coordinates.nearest_boundary(top)) < 1e-5
                best = Maximum(value, top, True, on_boundary)
        return best
