"""The forecast in a few figures: the next step and the horizon's total, beside earlier ones."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.report import markup
from bayes_ss.report.earlier import EarlierValues
from bayes_ss.report.markup import Reading, rounded
from bayes_ss.results.aggregation import Totals
from bayes_ss.results.estimate import Forecast, tails
from bayes_ss.results.workings import dates_of, law_for_interval

_LEAST_SHARE_KNOWN = 0.9  # of the earlier values, for a total to be compared


class Figure(NamedTuple):
    """A forecast of one step or of a total, and what was observed over the same time before."""

    span: str
    steps: int
    point: float
    lower: float
    upper: float
    earlier: float  # NaN if nothing can be compared
    when: str

    @property
    def change(self) -> float:
        return self.point / self.earlier - 1 if min(self.earlier, self.lower) > 0 else np.nan


def _earlier_total(history: EarlierValues, dates: pd.Index) -> tuple[float, str]:
    """Over the same dates of the latest year that has them, or else of a week or a day."""
    for cycle in history.cycles():
        for count in history.counts_to_try(dates, cycle):
            values = history.before(dates, cycle, count)
            missing = int(np.isnan(values).sum())
            if missing <= (1 - _LEAST_SHARE_KNOWN) * len(values):
                filled = f", with their mean for {missing} missing" if missing else ""
                return float(np.nanmean(values)) * len(values), cycle.ago(count) + filled
    return np.nan, ""


def _lengths(history: EarlierValues, dates: pd.Index) -> list[int]:
    """One step, the first year if the horizon is longer, and the horizon."""
    lengths = {1, len(dates)}
    if (cycle := history.cycles()[0]).name == "year":
        times = history.times(dates)
        gap = np.median(np.diff(times)) if len(times) > 1 else 0
        lengths.add(int((times - times[0] < cycle.length - max(gap / 2, 2)).sum()) or 1)
    return sorted(lengths)


def figures_of(forecast: Forecast, history: EarlierValues, column: int) -> list[Figure]:
    """For one of the forecast's series."""
    dates = dates_of(forecast)
    labels = markup.row_labels(dates)
    if dates.dtype.kind in "iu":
        labels = [f"{dates.name or 'step'} {label}" for label in labels]
    steps = law_for_interval(forecast, 0.95)
    found = []
    for length in _lengths(history, dates):
        law = steps
        if length > 1:
            law = Totals(dates[:1], [np.arange(length)], np.zeros(1), np.ones(1)).law(steps)
        point: Array = law.mean() if forecast.point_name == "mean" else law.quantile(0.5)
        numbers = [float(row[0, column]) for row in (point, *map(law.quantile, tails(0.95)))]
        span = labels[0] if length == 1 else f"{labels[0]} to {labels[length - 1]}"
        earlier, when = _earlier_total(history, dates[:length])
        found.append(Figure(span, length, numbers[0], numbers[1], numbers[2], earlier, when))
    return found


def _in_words(figure: Figure, digits: int) -> str:
    point, lower, upper, earlier = (
        rounded(value, digits)
        for value in (figure.point, figure.lower, figure.upper, figure.earlier)
    )
    words = f"{point}, with a 95% interval of {lower} to {upper}."
    if np.isnan(figure.earlier):
        return words
    if np.isnan(figure.change):
        return f"{words} That compares with the {earlier} of {figure.when}."
    side = "above" if figure.change >= 0 else "below"
    return f"{words} That is {abs(figure.change):.1%} {side} the {earlier} of {figure.when}."


def outlook_readings(
    name: Hashable, figures: list[Figure], point_name: str, digits: int
) -> list[Reading]:
    first = figures[0]
    words = f"For {first.span}, the {point_name} forecast of {name} is {_in_words(first, digits)}"
    found = [Reading("Next period", None, words)]
    if (last := figures[-1]) is not first:
        words = f"Over the {last.steps} steps from {last.span}, it is {_in_words(last, digits)}"
        words += f" The average is {rounded(last.point / last.steps, digits)}."
        found.append(Reading("Total", None, words))
    return found


def sign_readings(data: pd.Series, forecast: pd.DataFrame) -> list[Reading]:
    """Sales and counts cannot be negative, which a normal law in levels does not know."""
    below = forecast.index[forecast["lower"] < 0]
    if data.min() < 0 or below.empty:
        return []
    words = (
        f"{data.name} was never negative, but its 95% interval takes in negative values at "
        f"{len(below)} of the {len(forecast)} dates, first at {markup.row_labels(below)[0]}."
    )
    options = "--model auto or --log" if data.min() > 0 else "--model auto"
    step = f"If it cannot be negative, use {options}."
    return [Reading("The interval goes below zero", False, words, step)]


def outlook_table(figures: list[Figure], point_name: str) -> pd.DataFrame:
    """With the average of the horizon too, since a total means little for a price or a rate."""
    rows = {}
    for figure in figures:
        values = np.array([figure.point, figure.lower, figure.upper, figure.earlier])
        title = figure.span if figure.steps == 1 else f"total of the next {figure.steps}"
        rows[title] = [*values, figure.when, figure.change]
        if figure is figures[-1] and figure.steps > 1:
            rows[f"average of the next {figure.steps}"] = [*values / figure.steps, *rows[title][4:]]
    columns = [point_name, "lower", "upper", "observed", "when", "change"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns)
