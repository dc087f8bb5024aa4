"""Auxiliary residuals, and the outliers and breaks that they point to.

A standardised smoothed disturbance is the t statistic of an intervention at that date (de Jong
and Penzer). One event makes several of them large, so events are taken one at a time, and each
joins the model before the next is sought.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.calendar import event_shape
from bayes_ss.errors import ModelError, is_number, warn
from bayes_ss.kalman.moments import smoothing_errors, smoothing_means
from bayes_ss.messages import snippet
from bayes_ss.system.design import COLLINEAR
from bayes_ss.system.linear import LinearProblem

MOST_EVENTS = 30  # each costs a pass of the smoother
Event = tuple[str, int, int]  # kind, step and series


def _standardized(values: Array, variances: Array) -> Array:
    informative = variances > 1e-10 * variances.max(axis=0)
    return np.where(informative, values / np.sqrt(np.where(informative, variances, 1)), np.nan)


def _smoothed(problem: LinearProblem, entries: Array, y: Array) -> tuple[Array, Array]:
    """The smoothing errors and their variances. The columns are the series, then the states."""
    u, D, r, N = smoothing_errors(problem.stack.pack(), entries, y)
    return np.hstack([u, r]), np.hstack([D.diagonal(0, 1, 2), N[..., 0]])


def _statistics(errors: Array, variances: Array, series: int) -> tuple[Array, Array]:
    """For each series and each state. A state's shock is dated by the first step that shows it."""
    standardized = _standardized(errors, variances)
    return standardized[:, :series], np.roll(standardized[:, series:], 1, axis=0)


def auxiliary_residuals(problem: LinearProblem, values: Mapping[str, Array]) -> pd.DataFrame:
    series = problem.sample.series
    smoothed = _smoothed(problem, problem.stack.entries(values), problem.y)
    errors, shocks = _statistics(*smoothed, len(series))
    names = ["irregular"] if len(series) == 1 else [f"irregular[{name}]" for name in series]
    columns = dict(zip(names, errors.T, strict=True))
    for block, place in zip(problem.blocks, problem.stack.places, strict=True):
        columns |= {block.shock_names[j]: shocks[:, place["states"][j]] for j in block.monitored}
    return pd.DataFrame(columns, problem.sample.index)


class _Search:
    """The smoothing errors of the model with the events found so far as regressors.

    The errors are linear in the data. So an event joins the model by one pass of the smoother over
    its own shape, and a step of Gram and Schmidt, however many came before it.
    """

    def __init__(self, problem: LinearProblem, values: Mapping[str, Array]) -> None:
        self.problem = problem
        self.entries = problem.stack.entries(values)
        self.series = problem.y.shape[1]
        self.events: list[Event] = []
        # Only the series, and the states that can break, are followed.
        self.sources = [("pulse", row) for row in range(self.series)]
        self.columns = list(range(self.series))
        for block, place in zip(problem.blocks, problem.stack.places, strict=True):
            for state, kind in block.breaks.items():
                rows = block.context.rows
                self.sources.append((kind, int(rows[state % len(rows)])))
                self.columns.append(self.series + place["states"][state])
        errors, variances = _smoothed(problem, self.entries, problem.y)
        self.errors = errors[:, self.columns]
        self.variances = variances[:, self.columns]
        self._packed = problem.stack.pack()
        self._at_zero = self._errors_of(0 * problem.y)  # not zero if the model has known means
        precisions = self.variances[:, : self.series].max(axis=0)
        self._units = 1 / np.sqrt(np.where(precisions > 0, precisions, 1))
        seen = problem.design.columns[problem.usable]
        self._design = np.linalg.qr(seen / np.linalg.norm(seen, axis=0))[0].T
        # For each event: the errors of its part that earlier ones do not explain, scaled to unit
        # information; its column of the Cholesky factor of the information; its t statistic.
        self._responses = np.zeros((MOST_EVENTS, *self.errors.shape))
        self._root = np.zeros((MOST_EVENTS, MOST_EVENTS))
        self._scores = np.zeros(MOST_EVENTS)

    def _errors_of(self, y: Array) -> Array:
        return np.hstack(smoothing_means(self._packed, self.entries, y))[:, self.columns]

    def candidates(self, threshold: float) -> list[Event]:
        """Events whose statistic passes the threshold, the largest first."""
        statistics = np.abs(np.hstack(_statistics(self.errors, self.variances, self.series)))
        found = []
        for order, (kind, row) in enumerate(self.sources):
            delay = 1 if kind == "slope_change" else 0  # a slope moves the level a step later
            column = np.roll(statistics[:, order], delay)
            steps = np.flatnonzero((column > threshold) & self.problem.usable[:, row]).tolist()
            # At the ends a pulse wins ties.
            found += [(round(-column[step], 6), order, (kind, step, row)) for step in steps]
        return [event for _, _, event in sorted(found)]

    def add_if_beyond(self, event: Event, threshold: float) -> bool:
        """Add the event if the data determine it, and its own t statistic passes."""
        problem = self.problem
        kind, step, row = event
        shape = np.zeros(problem.y.shape)
        shape[:, row] = event_shape(kind, problem.sample.timeline, step)
        shape *= problem.usable
        rest = shape[problem.usable]
        for _ in range(2):  # the second removes the rounding of the first
            rest = rest - (self._design @ rest) @ self._design
        if np.linalg.norm(rest) <= COLLINEAR * np.linalg.norm(shape):
            return False

        count = len(self.events)
        earlier = self._responses[:count]
        unit = self._units[row]
        response = (self._errors_of(0 * problem.y + unit * shape) - self._at_zero) / unit
        overlaps = earlier[:, :, row] @ shape[:, row]
        response -= np.tensordot(overlaps, earlier, 1)
        information = response[:, row] @ shape[:, row]
        score = self.errors[:, row] @ shape[:, row]
        if not (information > 0 and score**2 > threshold**2 * information):
            return False

        root = np.sqrt(information)
        self.events.append(event)
        self._design = np.vstack([self._design, rest / np.linalg.norm(rest)])
        self._responses[count] = response / root
        self._root[: count + 1, count] = [*overlaps, root]
        self._scores[count] = score / root
        self.errors = self.errors - response * score / information
        self.variances = self.variances - response**2 / information
        return True

    def sizes(self) -> tuple[Array, Array]:
        """Of the events, estimated together, with their standard errors."""
        count = len(self.events)
        inverse = np.linalg.inv(self._root[:count, :count])
        return inverse @ self._scores[:count], np.linalg.norm(inverse, axis=1)


def find_outliers(
    problem: LinearProblem, values: Mapping[str, Array], threshold: float
) -> pd.DataFrame:
    if not (is_number(threshold) and threshold > 0):
        raise ModelError(
            f"threshold must be a positive number of standard errors, not {threshold!r}."
        )
    if problem.sample.aggregations:
        raise ModelError(
            "outliers cannot place an event within a period of an Aggregate. Look for large "
            "auxiliary_residuals()."
        )
    search = _Search(problem, values)
    events = search.events
    while len(events) < MOST_EVENTS:
        if not any(
            search.add_if_beyond(event, threshold) for event in search.candidates(threshold)
        ):
            break
    sizes, errors = search.sizes()
    if len(events) == MOST_EVENTS and search.candidates(threshold):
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
