"""Forecasts that take some future values, or totals of them, as known."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.calendar import is_dated
from bayes_ss.data.coarse import is_finer
from bayes_ss.data.periods import Aggregation, StepWeights, grid_of
from bayes_ss.data.sample import Sample
from bayes_ss.data.timeline import dates, label
from bayes_ss.data.vintages import has_other_periods, laid_on, on_steps, read_series
from bayes_ss.data.zones import local_times
from bayes_ss.errors import DataError, ModelError, listing, shown, warn
from bayes_ss.kalman.filter import run_filter
from bayes_ss.kalman.packed import system_at
from bayes_ss.results.draws import Draws
from bayes_ss.results.linear_states import LinearStates
from bayes_ss.results.log_totals import LogTotalStates, Total
from bayes_ss.system.aggregation import CumulatorBlock
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.linear import LinearProblem, as_linear
from bayes_ss.system.parts import aggregations_in
from bayes_ss.system.problem import Problem

_GIVEN = "/given"  # among the parts; no component's name has a slash
_SPAN = re.compile(r"\d{4}(-?Q[1-4]|-\d\d)?")  # a year, a quarter or a month
_MOST_SURPRISE = 8  # in sd of the forecast


def require_normal_given_parameters(problem: Problem, action: str) -> LinearProblem:
    """The problem, if its estimates are linear in the data."""
    linear = as_linear(problem, action)
    if problem.latent or any(block.lags for block in problem.blocks):
        raise ModelError(
            f"{action} needs estimates that are linear in the data, which they are not with lags "
            "of y, or a HeavyTailed or Volatile sigma. Use append, or another model."
        )
    return linear


@dataclass(frozen=True, eq=False)
class _Totals:
    """The part that sums the steps of some series, whose totals are given."""

    series: Sequence[Hashable]
    weights: Sequence[StepWeights]

    spacing = "even"
    holds_level = False
    holds_constant = False
    _has_link = False
    _own_columns: Sequence[Hashable] = ()

    def block(self, context: Context) -> Block:
        return CumulatorBlock(context, self.weights, is_hidden=True)

    def check(self, context: Context) -> None:
        pass


def _has_a_step_in_each(sample: Sample, periods: pd.PeriodIndex) -> bool:
    if not (is_dated(sample.timeline) and sample.timeline.even):
        return False
    return bool(np.diff(grid_of(sample.timeline, periods.freqstr).periods).max() == 1)


def _with_spans_as_periods(given: Any, sample: Sample) -> Any:
    """Among months, the label ``"2027"`` names the year, and not its January."""
    if not isinstance(given, pd.Series | pd.DataFrame) or given.empty:
        return given
    if not all(isinstance(text, str) and _SPAN.fullmatch(text) for text in given.index):
        return given
    try:
        periods = pd.PeriodIndex([pd.Period(text) for text in given.index])
    except (TypeError, ValueError):  # which of them depends on the version of pandas
        raise DataError(
            "The labels of given must be all years, all quarters or all months, or else dates."
        ) from None
    if not _has_a_step_in_each(sample, periods):
        return given
    if is_finer(sample.timeline, periods.freqstr) or not sample.aggregations:
        return given.set_axis(periods)
    return given


def _totals_by_periods(
    table: pd.DataFrame, sample: Sample, declared: Sequence[Aggregation]
) -> list[Aggregation]:
    """A value for a period of several steps is their total, unless it is declared otherwise."""
    if not (has_other_periods(table.index, sample) and _has_a_step_in_each(sample, table.index)):
        return []
    over = table.index.freqstr
    how = "sum" if is_finer(sample.timeline, over) else "last"
    coarse = [own.series for own in (*sample.aggregations, *declared)]
    return [Aggregation(name, over, how) for name in table if name not in coarse]


def _checked_totals(given_as: Any, table: pd.DataFrame, sample: Sample) -> list[Aggregation]:
    found = [] if given_as is None else aggregations_in(given_as)
    if found is None:
        raise ModelError(
            f"given_as must be like bs.Aggregate('sales', 'year'), not {shown(given_as)}."
        )
    found += _totals_by_periods(table, sample, found)
    for own in found:
        if sample.column_of(own.series) in sample.weights:
            raise ModelError(f"'{own.series}' is an aggregate already. Give its own values.")
        if own.how == "growth":
            raise ModelError("given_as takes a 'sum', a 'mean' or a 'last' value, not 'growth'.")
    return found


def _remainders(sample: Sample, aggregation: Aggregation, totals: Array) -> list[Total]:
    """What is left of each total after the observed steps."""
    periods = aggregation.weights(sample.timeline)
    row = sample.column_of(aggregation.series)
    values = sample.values[:, row]
    counts = sample.timeline.is_usual() | ~np.isnan(values)  # a closed time has no value
    found = []
    for step in np.flatnonzero(~np.isnan(totals)):
        subject = f"The given period that ends at {label(sample.index[step])}"
        members = np.flatnonzero((periods.end == step) & counts)
        unknown = members[np.isnan(values[members])]
        if periods.first[step] < 0 or len(unknown) == 0:
            cause = "is observed already" if len(unknown) == 0 else "begins before the data"
            raise DataError(f"{subject} {cause}.")
        total = totals[step] * (len(members) if aggregation.how == "mean" else 1)
        so_far = np.nansum(values[members])
        if sample.transform == "log" and total <= so_far:
            raise DataError(
                f"{subject} has a total of {total:g}, and {so_far:g} so far. A model in logs has "
                "only positive values, so give a larger one."
            )
        found.append(Total(row, unknown, total - so_far))
    return found


def _step_weights(count: int, groups: Sequence[tuple[Array, Array]]) -> StepWeights:
    """Each group has steps and their weights, and its value at the last of them."""
    now = np.ones(count)
    end = np.arange(count)
    first = np.arange(count)
    closes = np.zeros(count, bool)
    for steps, weights in groups:
        now[steps] = weights
        end[steps] = steps[-1]
        first[steps] = steps[0]
        closes[steps[-1]] = True
    return StepWeights(now, np.zeros(count), end, end, first, closes)


def _given_sums(
    base: LinearProblem,
    longer: Sample,
    steps: int,
    known: Array,
    totals: Sequence[Total],
    weights: Sequence[Array],
    sums: Array,
) -> LinearProblem:
    """Given the ``known`` values, and a weighted sum of each total's steps on the model's scale."""
    known = known.copy()
    groups: dict[Hashable, list[tuple[Array, Array]]] = {}
    for total, own, value in zip(totals, weights, sums, strict=True):
        known[total.steps[-1], total.row] = np.exp(value) if longer.transform == "log" else value
        groups.setdefault(longer.series[total.row], []).append((total.steps, own))
    parts = dict(base.parts)
    if groups:
        by_series = [_step_weights(len(known), own) for own in groups.values()]
        parts[_GIVEN] = _Totals(list(groups), by_series)
    problem = LinearProblem(parts, longer, steps, base.scaled_to).seeing(longer.with_values(known))
    is_lacking = np.any([block.unknown for block in problem.blocks], axis=0)
    for total in totals:
        if len(lacking := total.steps[is_lacking[total.steps]]):
            raise DataError(
                f"A given total needs the regressors at {dates(longer.index[lacking])}. Pass them "
                "as X."
            )
    return problem


def _refuse_contradictions(sample: Sample, values: Array) -> None:
    is_both = ~np.isnan(values + sample.values)
    differs = is_both & ~np.isclose(values, sample.values, rtol=1e-9, atol=0)
    if differs.any():
        column = int(differs.any(axis=0).argmax())
        raise DataError(
            f"'{sample.series[column]}' is given at {dates(sample.index[differs[:, column]])}, "
            "where it was observed at another value. Drop that, or see its effect with news."
        )


def _warn_if_like_totals(
    given: Any, table: pd.DataFrame, sample: Sample, totals: Sequence[Aggregation]
) -> None:
    """Years dated by their first day would pass for the values of Januaries."""
    index = given.index if isinstance(given, pd.Series | pd.DataFrame) else None
    if not isinstance(index, pd.DatetimeIndex) or index.freq is None or not sample.timeline.even:
        return
    coarse = [own.series for own in (*sample.aggregations, *totals)]
    fine = [name for name in table if name not in coarse]
    longest_step = np.diff(local_times(sample.index)).max()
    if fine and index[0] + index.freq - index[0] > 1.5 * pd.Timedelta(longest_step):
        warn(
            f"given has the frequency '{index.freqstr}', but its values of {listing(fine)} are "
            "taken as those of single steps. For totals, index it by periods: given.to_period()."
        )


def _warn_if_far_fetched(problem: LinearProblem, is_given: Array, draws: Draws) -> None:
    """A total taken for one step's value, or a mean for a total, is far from any forecast."""
    system = system_at(draws.thinned(1).entries(problem)[0], *problem.stack.pack())
    steps = len(problem.y)
    with_given = run_filter(system, problem.y, steps, False)
    without = run_filter(system, np.where(is_given, np.nan, problem.y), steps, False)
    count = with_given.freedom - without.freedom
    squares = with_given.squares - without.squares
    if count > 0 and squares > count * _MOST_SURPRISE**2:
        warn(
            f"The given values lie about {np.sqrt(squares / count):.0f} standard deviations from "
            "their forecasts. Check their units and labels: a date stands for one step, a period "
            "such as '2027' for a total, and a mean needs given_as."
        )


def states_given(
    base: Problem, longer: Sample, steps: int, given: Any, given_as: Any, draws: Draws
) -> LinearStates:
    """``longer`` has that many steps of data, and then the steps to forecast."""
    base = require_normal_given_parameters(base, "given")
    table = read_series(longer, _with_spans_as_periods(given, longer), "given")
    totals = _checked_totals(given_as, table, longer)
    table = on_steps(longer, table, "given", totals)
    if absent := [own.series for own in totals if own.series not in table]:
        raise DataError(f"given has no column '{absent[0]}', which given_as names.")
    _warn_if_like_totals(given, table, longer, totals)
    longer, values = laid_on(longer, table, "given")
    is_closed = ~longer.timeline.is_usual() & ~np.isnan(values).all(axis=1)
    summed = {own.series: own for own in totals if own.how != "last"}
    if is_closed.any() and not summed:
        raise DataError(f"given has a value at {dates(longer.index[is_closed])}, a closed time.")

    is_summed = pd.Index(longer.series).isin(list(summed))
    single = np.where(is_summed, np.nan, values)
    _refuse_contradictions(longer, single)
    known = np.where(np.isnan(longer.values), single, longer.values)
    remainders = [
        total
        for name, aggregation in summed.items()
        for total in _remainders(longer, aggregation, values[:, longer.column_of(name)])
    ]
    given_sums = partial(_given_sums, base, longer, steps, known, remainders)
    states: LinearStates
    if remainders and longer.transform == "log":
        states = LogTotalStates(given_sums, remainders, draws, steps)
    else:
        ones = [np.ones(len(own.steps)) for own in remainders]
        problem = given_sums(ones, np.array([own.amount for own in remainders]))
        states = LinearStates(problem, draws, first=steps)
    _warn_if_far_fetched(states.problem, np.isnan(longer.values), draws)
    return states
