"""Data drawn from a model that has seen none."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError, suggestion
from bayes_ss.kalman.packed import pack
from bayes_ss.kalman.simulate import noise_size, simulate
from bayes_ss.kalman.system import DIFFUSE
from bayes_ss.system.problem import Problem
from bayes_ss.system.values import ByName, Numbers, Variance


def series_named_by(values: list[Any]) -> tuple[Hashable, ...]:
    """The series that sigmas given by name or as a vector imply."""
    for value in (v.value if isinstance(v, Variance) else v for v in values):
        if isinstance(value, ByName):
            return tuple(key for key, _ in value.items)
        if isinstance(value, Numbers) and value.shape[0] > 1:
            return tuple(f"y{i}" for i in range(value.shape[0]))
    return ("y",)


def draw_data(
    problem: Problem,
    values: Mapping[str, Array],
    initial: Mapping[Hashable, Any],
    rng: np.random.Generator,
) -> Array:
    """``initial`` gives diffuse components' first states and flat coefficients, by name."""
    stack = problem.stack
    matrices, links = stack.assemble()
    names = [name for block in problem.blocks for name in block.state_names]
    labels = [label for block in problem.blocks for label in block.coefficients]
    places: dict[Hashable, tuple[str, list[int]]] = {}
    for matrix, keys, unknown in (("a1", names, stack.start == DIFFUSE), ("b", labels, stack.flat)):
        for position in np.flatnonzero(unknown):
            places.setdefault(keys[position], (matrix, []))[1].append(int(position))
    for key, value in initial.items():
        if key not in places:
            raise ModelError(
                f"initial names '{key}', which does not start diffuse. {suggestion(key, places)}"
            )
        matrix, positions = places[key]
        if np.size(value) not in (1, len(positions)):
            raise ModelError(
                f"initial['{key}'] needs {len(positions)} numbers, not {np.size(value)}."
            )
        matrices[matrix][0, positions, 0] = np.ravel(value)

    packed = pack(matrices, links, stack.start, stack.flat, stack.turn, stack.size)
    noise = rng.standard_normal(noise_size(problem.y.shape, len(stack.start), len(stack.flat)))
    data = simulate(packed, stack.entries(values), problem.y, noise)
    if np.isnan(data).any():
        raise ModelError(
            "Nothing can be simulated at these values: a variance is negative or a start is not "
            "stationary."
        )
    return data
