"""Put values that stand for whole periods on a finer timeline, each at its period's last step."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.periods import Aggregation, PeriodGrid, grid_of, period_numbers
from bayes_ss.data.reach import period_starts
from bayes_ss.data.timeline import Timeline, dates, label
from bayes_ss.data.yearly import YearlyStep
from bayes_ss.data.zones import local_times
from bayes_ss.errors import DataError, suggestion, warn
from bayes_ss.messages import Y


def is_finer(timeline: Timeline, over: str | int) -> bool:
    """Whether every period has a step, and most have several."""
    changes = np.diff(grid_of(timeline, over).periods)
    return bool(changes.max() == 1 and changes.mean() < 0.75)


def _holds_only_aggregates(table: pd.DataFrame, aggregations: Sequence[Aggregation]) -> Array:
    is_coarse = table.columns.isin([own.series for own in aggregations])
    seen = table.notna().to_numpy()
    return seen[:, is_coarse].any(axis=1) & ~seen[:, ~is_coarse].any(axis=1)


def _fine_timeline(table: pd.DataFrame, aggregations: Sequence[Aggregation]) -> Timeline:
    """The date of a quarter need not be that of a week, so its row must not decide the step."""
    timeline, _ = Timeline.from_labels(table.index)
    fine_labels = table.index[~_holds_only_aggregates(table, aggregations)]
    is_whole = timeline.even and len(timeline.index) == len(table)
    has_dates = all(isinstance(own.over, str) for own in aggregations)
    if not is_whole and has_dates and len(fine_labels) > 2:
        without, _ = Timeline.from_labels(fine_labels)
        is_another = without.even and without.step != timeline.step
        if is_another and all(is_finer(without, own.over) for own in aggregations):
            timeline = without
    for own in aggregations:
        if not is_finer(timeline, own.over):
            raise DataError(
                f"'{own.series}' is aggregated over '{own.over}', but the dates of " + Y + " are "
                "no finer than that. Give it a row for each fine step, with NaN between the "
                "values, or use bs.disaggregate."
            )
    return timeline


def _periods_of(labels: pd.Index, grid: PeriodGrid, aggregation: Aggregation) -> Array:
    if isinstance(aggregation.over, str):
        return period_numbers(local_times(labels), aggregation.over)
    positions = grid.index.get_indexer(labels)
    if (positions < 0).any():
        raise DataError(f"{dates(labels[positions < 0])} is not a step of " + Y + ".")
    return grid.periods[positions]


def _last_steps(
    labels: pd.Index, rows: pd.Index, timeline: Timeline, aggregation: Aggregation
) -> pd.Index:
    """Of the periods of values with these sorted labels, in a table that has these rows."""
    grid = grid_of(timeline, aggregation.over, labels[[0, -1]])
    periods = _periods_of(labels, grid, aggregation)
    subject = f"'{aggregation.series}' has one value for each period of '{aggregation.over}', but"
    is_doubled = pd.Index(periods).duplicated(keep=False)
    if is_doubled.any():
        doubled = labels[periods == periods[is_doubled][0]]
        raise DataError(f"{subject} {dates(doubled)} are in the same one. Set all but one to NaN.")

    # A period may begin or end with a holiday, for which the table has no row.
    is_open = grid.index.isin(rows) | (grid.index < rows[0]) | (grid.index > rows[-1])
    opened = PeriodGrid(grid.index[is_open], grid.periods[is_open], 0)
    first, last = opened.bounds(periods)
    is_start = labels <= opened.index[first]
    is_end = labels >= opened.index[last]
    if isinstance(labels, pd.DatetimeIndex):  # pandas dates a month of hours by its last day
        last_days = local_times(opened.index[last]).astype("datetime64[D]")
        is_end |= (local_times(labels) == last_days) & ~is_start
    remedy = "Date every value at the start of its period, or every one at the end."
    if not (is_start | is_end).all():
        raise DataError(
            f"{subject} {dates(labels[~(is_start | is_end)])} neither starts nor ends one. "
            f"{remedy} For a fiscal year, name its first month, as in over='YS-APR'."
        )
    if not (is_start.all() or is_end.all()):
        raise DataError(
            f"{subject} {label(labels[~is_end][0])} starts one and {label(labels[~is_start][0])} "
            f"ends one, which is ambiguous. {remedy}"
        )
    return grid.index[grid.bounds(periods)[1]]


def at_period_ends(
    table: pd.DataFrame, timeline: Timeline, aggregations: Sequence[Aggregation]
) -> pd.DataFrame:
    """The table with its coarse values moved, and without the rows that this leaves empty."""
    table = table.sort_index()
    present = [own for own in aggregations if own.series in table and table[own.series].count()]
    moved = {}
    for own in present:
        values = table[own.series].dropna()
        moved[own.series] = values.set_axis(_last_steps(values.index, table.index, timeline, own))
    index = table.index[~_holds_only_aggregates(table, present)]
    for values in moved.values():
        index = index.union(values.index)
    placed = table.reindex(index.rename(table.index.name))
    for name, values in moved.items():
        placed[name] = values
    return placed


def period_starts_like(index: pd.PeriodIndex, over: str) -> pd.DatetimeIndex:
    """Their first days, if they are the periods of ``over``."""
    starts = period_starts(index)
    following = local_times(index + 1)
    first = period_numbers(local_times(starts), over)
    last = period_numbers(following - np.timedelta64(1, "us"), over)
    if (first != last).any() or (period_numbers(following, over) == last).any():
        raise DataError(f"Periods of frequency {index.freqstr} are not those of over='{over}'.")
    return starts


def _lengthened(timeline: Timeline, aggregation: Aggregation, ends: pd.Index) -> Timeline:
    """To every step that values at these labels depend on."""
    grid = grid_of(timeline, aggregation.over, ends[[0, -1]])
    earliest, latest = grid.index.get_indexer(ends[[0, -1]])
    start = grid.lead
    # Periods of so many steps count from the first, and a yearly step's earlier dates are guesses.
    if isinstance(aggregation.over, str) and not isinstance(timeline.step, YearlyStep):
        start = min(
            start, earliest + aggregation.weights_on(grid._replace(lead=earliest), 1).first[0]
        )
    stop = max(grid.lead + len(timeline.index), latest + 1)
    if stop - start == len(timeline.index):
        return timeline
    return replace(timeline, index=grid.index[start:stop])


def on_fine_timeline(
    table: pd.DataFrame, aggregations: Sequence[Aggregation], X: pd.DataFrame | None
) -> tuple[Timeline, Array]:
    """The timeline, lengthened to the whole of every observed period, and the values on it."""
    for own in aggregations:
        if own.series not in table:
            raise DataError(
                Y + f" has no column '{own.series}', which an Aggregate names. "
                f"{suggestion(own.series, table.columns)}"
            )
    given = timeline = _fine_timeline(table, aggregations)
    table = at_period_ends(table, timeline, aggregations)
    for own in aggregations:
        if len(ends := table[own.series].dropna().index):
            timeline = _lengthened(timeline, own, ends)
    if X is not None:
        known = timeline.comparable(X.dropna().index, "X")
        is_earlier = (timeline.index < given.index[0]) & (timeline.index < table.index[0])
        if not timeline.index[is_earlier].isin(known).all():
            timeline = replace(timeline, index=timeline.index[is_earlier.sum() :])
    table = table.reindex(timeline.index)
    for own in aggregations:
        is_too_early = table[own.series].notna() & (own.weights(timeline).first < 0)
        if is_too_early.any():
            warn(
                f"The value of '{own.series}' at {dates(timeline.index[is_too_early])} is left "
                f"out, as it depends on steps before {label(timeline.index[0])}. To use it, begin "
                + Y
                + " and any regressors earlier."
            )
            table[own.series] = table[own.series].mask(is_too_early)
    return timeline, table.to_numpy(float, copy=True)
