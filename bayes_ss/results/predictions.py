"""The draws that PyMC's predictive sampling asks for, one set of parameter values at a time.

Each takes the values as they were fitted, and as the model has them now.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError, suggestion
from bayes_ss.results.draws import Draws
from bayes_ss.results.family import states_of
from bayes_ss.results.states import OBSERVED, Labels, States
from bayes_ss.system.problem import Problem
from bayes_ss.system.scenario import check_changes, warn_of_idle
from bayes_ss.system.state_problem import StateProblem
from bayes_ss.system.what_if import (
    DATA,
    FlatValues,
    changed_names,
    reporting_start,
    start_name,
    with_data,
    with_known_start,
    with_twins,
)

Values = Mapping[str, Array]  # by parameter, with a first axis of one draw
_NO_DRAWS = Draws({}, (1, 1), exact=False, seed=0)


def _one_path(states: States[Any], values: Values, rng: np.random.Generator) -> Values:
    draws = replace(_NO_DRAWS, values=values, seed=int(rng.integers(2**63)))
    paths = states.at(draws.extended(states.problem)).all_paths()
    return {name: path[0] for name, path in paths.items()}


def _entries(problem: Problem, values: Values) -> Array:
    return problem.stack.entries_by_draw(values, 1)[0]


def _in_data_units(problem: Problem, values: Array) -> Array:
    return np.exp(values) if problem.sample.transform == "log" else values


class ReplicateDraw:
    """New data under the current values, from a start that is inferred under the fitted ones.

    It gives NaN where it has nothing to add to the model's plain simulation.
    """

    def __init__(self, problem: Problem, flat: FlatValues) -> None:
        self._problem = problem
        self._flat = flat
        self._prepared: tuple[States[Any], StateProblem] | None = None

    def __reduce__(self) -> Any:
        return type(self), (self._problem, self._flat)

    def _prepare(self, data: Array | None) -> tuple[States[Any], StateProblem]:
        problem = self._problem if data is None else with_data(self._problem, data[0])
        if self._prepared is None or problem is not self._problem:
            assert isinstance(problem, StateProblem)
            states = states_of(reporting_start(problem), _NO_DRAWS)
            self._prepared = states, with_known_start(problem)
            self._problem = problem
        return self._prepared

    def __call__(self, as_fitted: Array, as_now: Array, rng: np.random.Generator) -> Array:
        nothing = np.full(self._problem.sample.values.shape, np.nan)
        if not self._flat.are_known(as_fitted):
            return nothing
        fitted = self._flat.split(as_fitted[None])
        current = self._flat.split(as_now[None])
        data = fitted.pop(DATA, None)
        current.pop(DATA, None)
        changed = changed_names(fitted, current)
        if not isinstance(self._problem, StateProblem):
            check_changes(self._problem.blocks, changed)
            return nothing
        warn_of_idle(self._problem.blocks, changed)
        states, started = self._prepare(data)
        problem = self._problem
        paths = _one_path(states, fitted, rng)
        start = {name: paths[name][:1] for name in started.parameters.keys() - problem.parameters}
        if changed:
            self._move_coefficients(start, fitted, current)
        return _in_data_units(started, started.replicate(_entries(started, current | start), rng))

    def _move_coefficients(self, start: dict[str, Array], fitted: Values, current: Values) -> None:
        problem = self._problem
        change = _entries(problem, current) - _entries(problem, fitted)
        for block, links, place in zip(
            problem.blocks, problem.stack.links, problem.stack.places, strict=True
        ):
            for link in (link for link in links if link.matrix == "b"):
                (coefficients,) = start[start_name("b", block.context.name)]
                rows = link.row - place["coefficients"][0]
                np.add.at(coefficients, rows, link.weight * change[link.source])


class ConditionalDraw:
    """The series, or one component, given the data: at later dates, or at the data's own."""

    def __init__(self, problem: Problem, steps: Any, component: str | None) -> None:
        """``steps`` is as for a forecast, or None for the data's own dates."""
        self._problem = problem
        self._steps = steps
        self._component = component
        self._prepared: dict[tuple[str, ...], States[Any]] = {}
        self._rows: Array | slice = slice(None)
        self.index: pd.Index = problem.sample.index
        if steps is not None:
            future, self._rows = problem.sample.timeline.future(steps)
            self.index = future[self._rows]
        self._needs_errors = component is None and steps is None
        has_plain_errors = isinstance(problem, StateProblem) and problem.has_independent_errors
        if self._needs_errors and not has_plain_errors:
            raise ModelError(
                "In this family of models the errors depend on the past, so the series cannot be "
                "drawn again at the data's dates. Give steps, or a component."
            )
        if self._needs_errors and problem.sample.aggregations:
            raise ModelError(
                "An aggregated series cannot be drawn again at the data's dates. Give steps, or a "
                "component, such as the Aggregate."
            )
        known = self._states(()).labels
        if component is not None and (component not in known or component.startswith("/")):
            shown = [name for name in known if not name.startswith("/")]
            raise ModelError(
                f"The model has no component '{component}'. {suggestion(component, shown)}"
            )
        self.labels: Labels = problem.sample.labels if component is None else known[component]

    def __reduce__(self) -> Any:
        return type(self), (self._problem, self._steps, self._component)

    def _states(self, changed: tuple[str, ...]) -> States[Any]:
        if changed not in self._prepared:
            problem = self._problem
            check_changes(problem.blocks, changed)
            problem = problem.rebound(replace(problem.sample, changed=changed))
            first = 0
            if self._steps is not None:
                problem, _ = problem.extended(self._steps, None)
                first = problem.steps
            for block in problem.blocks if self._needs_errors else ():
                block.report(f"/{block.context.name}")
            self._prepared[changed] = states_of(problem, _NO_DRAWS, first=first)
        return self._prepared[changed]

    def __call__(self, fitted: Values, current: Values, rng: np.random.Generator) -> Array:
        if DATA in fitted:
            problem = with_data(self._problem, fitted[DATA][0])
            if problem is not self._problem:
                self._problem = problem
                self._prepared = {}
        problem = self._problem
        changed = changed_names(fitted, {p.name: current[p.name] for p in problem.free})
        paths = _one_path(self._states(changed), with_twins(fitted, current, changed), rng)
        if self._component is not None:
            return paths[self._component][self._rows]
        if not self._needs_errors:
            return _in_data_units(problem, paths[OBSERVED][self._rows])
        assert isinstance(problem, StateProblem)
        signal = np.zeros(problem.sample.values.shape)
        for block in problem.blocks:
            signal[:, block.context.rows] += paths[f"/{block.context.name}"]
        data = problem.with_errors(np.nan_to_num(signal), _entries(problem, current), rng)
        return _in_data_units(problem, np.where(np.isnan(signal), np.nan, data))
