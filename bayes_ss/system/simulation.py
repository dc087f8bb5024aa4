"""Data drawn from a model that has seen none."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError, suggestion
from bayes_ss.kalman.paths import draw_paths
from bayes_ss.kalman.system import DIFFUSE
from bayes_ss.system.aggregation import at_period_ends_only
from bayes_ss.system.feedback import feed_back
from bayes_ss.system.problem import Problem
from bayes_ss.system.readouts import Reporter
from bayes_ss.system.state_problem import StateProblem
from bayes_ss.system.values import ByName, Numbers, VaryingScale, without_variance
from bayes_ss.system.varying import with_latent_draws


def series_named_by(values: list[Any]) -> tuple[Hashable, ...]:
    """The series that sigmas given by name or as a vector imply."""
    values = [v.sigma if isinstance(v, VaryingScale) else v for v in values]
    for value in map(without_variance, values):
        if isinstance(value, ByName):
            return tuple(key for key, _ in value.items)
        if isinstance(value, Numbers) and value.shape[0] > 1:
            return tuple(f"y{i}" for i in range(value.shape[0]))
    return ("y",)


def settle_unknowns(problem: Problem, initial: Mapping[Hashable, Any]) -> None:
    """Turn diffuse states and flat coefficients into known ones, in a problem used only once."""
    unused = dict(initial)
    choices: list[Hashable] = []
    for block in problem.blocks:
        for matrix, keys, unknown in (
            ("a1", block.state_names, block.start == DIFFUSE),
            ("b", block.coefficients, block.flat),
        ):
            for key in dict.fromkeys(keys[i] for i in np.flatnonzero(unknown)):
                choices.append(key)
                rows = [i for i in np.flatnonzero(unknown) if keys[i] == key]
                value = unused.pop(key, 0.0)
                if np.size(value) not in (1, len(rows)):
                    raise ModelError(
                        f"initial['{key}'] needs {len(rows)} numbers, not {np.size(value)}."
                    )
                block.add(matrix, np.broadcast_to(np.ravel(value), len(rows)), at=(rows, 0))
        block.starts("known", block.start == DIFFUSE)
        block.flat[:] = 0
    for key in unused:
        raise ModelError(
            f"initial names '{key}', which does not start diffuse. {suggestion(key, choices)}"
        )
    problem.restack()


def draw_data(
    problem: Problem, values: Mapping[str, Array], initial: Mapping[Hashable, Any], seed: int
) -> Array:
    """``initial`` gives diffuse components' first states and flat coefficients, by name."""
    rows = with_latent_draws(problem.latent, {k: v[None] for k, v in values.items()}, 1, seed)
    values = {name: row[0, ...] for name, row in rows.items()}
    return problem.simulate(problem.stack.entries(values), np.random.default_rng(seed), initial)


def draw_linear_data(
    problem: StateProblem,
    entries: Array,
    rng: np.random.Generator,
    initial: Mapping[Hashable, Any],
    errors: Array | None = None,
) -> Array:
    """``errors``, as (steps, series), take the place of the normal ones."""
    settle_unknowns(problem, initial)
    reporter = Reporter(problem)
    reported = reporter.outputs()
    signal = reporter.total()
    seed: Any = rng  # NumPy takes a generator for a seed
    # With nothing observed, the simulation smoother draws from the model itself.
    paths = draw_paths(reporter.pack(), entries[None], problem.y, draws=1, seed=seed)
    data = paths.readouts[..., signal.rows] + (paths.errors if errors is None else errors)
    if np.isnan(data).any():
        raise ModelError(
            "Nothing can be simulated at these values: a covariance matrix is not valid, or a "
            "stationary start does not exist."
        )
    components = {name: paths.readouts[..., own.rows] for name, own in reported.items()}
    for block in problem.blocks:
        if block.error_name:
            components[block.error_name] = paths.errors[..., block.context.rows]
    feed_back(problem, components, data, entries[None], 0, rng)
    return at_period_ends_only(problem.sample, data[0])
