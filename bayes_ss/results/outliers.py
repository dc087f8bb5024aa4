"""Auxiliary residuals, and the outliers and breaks that they point to.

A standardised smoothed disturbance is the t statistic of an intervention at that date (de Jong
and Penzer). One event makes several of them large, so events are taken one at a time, and each
joins the model before the next is sought.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.calendar import event_shape
from bayes_ss.errors import DataError, ModelError, is_number, warn
from bayes_ss.kalman.moments import smoothing_errors
from bayes_ss.messages import snippet
from bayes_ss.results.draws import Draws
from bayes_ss.results.linear_states import LinearStates
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.linear import LinearProblem

MOST_EVENTS = 30  # each costs passes of the filter with all the earlier ones
Event = tuple[str, int, int]  # kind, step and series


def _standardized(values: Array, variances: Array) -> Array:
    informative = variances > 1e-10 * variances.max(axis=0)
    return np.where(informative, values / np.sqrt(np.where(informative, variances, 1)), np.nan)


def _statistics(problem: LinearProblem, values: Mapping[str, Array]) -> tuple[Array, Array]:
    """For each series and each state. A state's shock is dated by the first step that shows it."""
    u, D, r, N = smoothing_errors(problem.packed, problem.stack.entries(values), problem.y)
    errors = _standardized(u, D.diagonal(0, 1, 2))
    shocks = _standardized(r, N[..., 0])
    return errors, np.roll(shocks, 1, axis=0)


def auxiliary_residuals(problem: LinearProblem, values: Mapping[str, Array]) -> pd.DataFrame:
    errors, shocks = _statistics(problem, values)
    series = problem.sample.series
    names = ["irregular"] if len(series) == 1 else [f"irregular[{name}]" for name in series]
    columns = dict(zip(names, errors.T, strict=True))
    for block, place in zip(problem.blocks, problem.stack.places, strict=True):
        columns |= {block.shock_names[j]: shocks[:, place["states"][j]] for j in block.monitored}
    return pd.DataFrame(columns, problem.sample.index)


@dataclass(frozen=True)
class _Events:
    """The events found so far, as a regression."""

    events: Sequence[Event]
    series: Sequence[Hashable] | None = None
    spacing = "any"
    _own_columns = ()
    holds_level = False
    holds_constant = False

    def check(self, context: Context) -> None:
        pass

    def block(self, context: Context) -> Block:
        block = Block(context, coefficients=self.events)
        for j, (kind, step, row) in enumerate(self.events):
            block.add(
                "X", event_shape(kind, context.sample.timeline, step)[:, None, None], at=(row, j)
            )
        return block


def _candidates(
    problem: LinearProblem, values: Mapping[str, Array], threshold: float
) -> list[Event]:
    """Events whose statistic passes the threshold, the largest first."""
    errors, shocks = _statistics(problem, values)
    sources = [("pulse", row, column) for row, column in enumerate(errors.T)]
    for block, place in zip(problem.blocks, problem.stack.places, strict=True):
        for state, kind in block.breaks.items():
            row = int(block.context.rows[state % len(block.context.rows)])
            delay = 1 if kind == "slope_change" else 0  # a slope moves the level a step later
            sources.append((kind, row, np.roll(shocks[:, place["states"][state]], delay)))
    found = [
        (round(-abs(column[step]), 6), order, (kind, step, row))  # at the ends a pulse wins ties
        for order, (kind, row, column) in enumerate(sources)
        for step in np.flatnonzero((np.abs(column) > threshold) & problem.usable[:, row]).tolist()
    ]
    return [event for _, _, event in sorted(found)]


def find_outliers(
    problem: LinearProblem, values: Mapping[str, Array], threshold: float
) -> pd.DataFrame:
    if not (is_number(threshold) and threshold > 0):
        raise ModelError(
            f"threshold must be a positive number of standard errors, not {threshold!r}."
        )
    events: list[Event] = []
    current = problem
    sizes = np.zeros(0)
    errors = np.zeros(0)
    rows = {name: value[None] for name, value in values.items()}
    draws = Draws(rows, (1, 1), exact=True, seed=0)
    while len(events) < MOST_EVENTS:
        for event in _candidates(current, values, threshold):
            parts = {**problem.parts, "/events": _Events([*events, event])}
            trial = LinearProblem(parts, problem.sample, scaled_to=problem.scaled_to)
            try:
                trial.require_identified()
            except DataError:
                continue
            law = LinearStates.coefficient_law(trial, draws)
            if abs(law.mean()[0, -1]) > threshold * law.sd()[0, -1]:
                current = trial
                events = [*events, event]
                sizes = law.mean()[0, -len(events) :]
                errors = law.sd()[0, -len(events) :]
                break
        else:
            break
    if len(events) == MOST_EVENTS and _candidates(current, values, threshold):
        warn(
            f"The search for outliers stopped at the {MOST_EVENTS} largest, and there are more. "
            "Add these to the model and look again, or use "
            + snippet("bs.StudentT()")
            + " for the noise."
        )
    table = pd.DataFrame(
        {
            "date": problem.sample.index[[step for _, step, _ in events]],
            "kind": [kind for kind, _, _ in events],
            "size": sizes,
            "sd": errors,
            "t": sizes / errors,
        }
    )
    if len(problem.sample.series) > 1:
        table.insert(1, "series", [problem.sample.series[row] for _, _, row in events])
    return table.sort_values("date", ignore_index=True)
