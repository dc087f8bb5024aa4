"""A test on the end of the data: the model is fitted without it, and then forecasts it.

The end is cut into windows as long as the horizon. After each window its data are appended, so
one fit serves several origins, and no forecast has seen what it predicts.
"""

import warnings
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.auto.automatic import Auto
from bayes_ss.errors import ConvergenceWarning, DataError, ModelWarning
from bayes_ss.report import figures, markup
from bayes_ss.report.earlier import ComparisonCycle, EarlierValues
from bayes_ss.report.markup import Reading, paragraph, rounded
from bayes_ss.results import plots
from bayes_ss.workflows.splits import Splits

_MOST_SHARE = 0.2  # of the data
_MOST_WINDOWS = 8
_MOST_REFITS = 3  # Auto is fitted afresh after each window
_FEWEST_VALUES = 3
_WORST_RATIO = 1.1  # of the errors to the naive ones; nearer to 1 is a draw
_LEAST_COVERAGE = 0.8  # misses come in runs, so a binomial test would fail good models
_NAIVE_WORDS = {"step": "the last value"} | {
    cycle: f"the same time of the last {cycle}" for cycle in ("year", "week", "day")
}


@dataclass(frozen=True)
class HeldBack:
    """The test of one series."""

    data: pd.Series
    windows: list[pd.DataFrame]  # each with point, lower, upper, naive and actual
    season: str  # the cycle that the naive forecast repeats
    is_auto: bool
    by_squares: bool  # the point is the mean of a skewed law, which absolute errors would wrong

    @property
    def rows(self) -> pd.DataFrame:
        return pd.concat(self.windows).dropna()

    @property
    def rule(self) -> str:
        return "naive" if self.season == "step" else "seasonal naive"

    def error(self, column: str) -> float:
        """The one that the forecasts are judged by, in which rounding does not count."""
        errors = (self.rows[column] - self.rows["actual"]).abs()
        errors = errors.where(errors > 1e-12 * self.rows["actual"].abs(), 0)
        return float((errors**2).mean() ** 0.5 if self.by_squares else errors.mean())

    @property
    def is_inside(self) -> pd.Series:
        return self.rows["actual"].between(self.rows["lower"], self.rows["upper"])

    def _accuracy(self) -> Reading:
        own = self.error("point")
        naive = self.error("naive")
        measure = "root mean squared" if self.by_squares else "mean absolute"
        words = (
            f"On the last {len(self.rows)} values of {self.data.name}, held back from the fit, the "
            f"{measure} error was {rounded(own, 3)}, against {rounded(naive, 3)} for repeating "
            f"{_NAIVE_WORDS[self.season]}."
        )
        if own < naive / _WORST_RATIO:
            return Reading(f"Better than the {self.rule} forecast", True, words)
        if own <= naive * _WORST_RATIO:
            return Reading(f"About as good as the {self.rule} forecast", None, words)
        step = "Look in the held-back test for a break or an event, and give it as a regressor."
        if not self.is_auto:
            step = f"Try --model auto. {step}"
        return Reading(f"Worse than the {self.rule} forecast", False, words, step)

    def _coverage(self) -> Reading:
        count = int(self.is_inside.sum())
        words = f"{count} of those {len(self.rows)} values lay inside their 95% intervals."
        if count >= _LEAST_COVERAGE * len(self.rows):
            return Reading("The intervals held", True, words)
        if count + 1 > _LEAST_COVERAGE * len(self.rows):
            return Reading("The intervals may be too narrow", None, words)
        step = (
            "Plan for more than the intervals show. If the misses follow one date, give what "
            "changed then as a regressor."
        )
        return Reading("The intervals were too narrow", False, words, step)

    def readings(self) -> list[Reading]:
        return [self._accuracy(), self._coverage()]

    def _scores(self) -> pd.DataFrame:
        rows = self.rows
        errors = rows[["point", "naive"]].sub(rows["actual"], axis=0)
        scores = {
            "mean absolute error": errors.abs().mean(),
            "root mean squared error": (errors**2).mean() ** 0.5,
            "bias": errors.mean(),
            "inside 95% interval": pd.Series({"point": self.is_inside.mean()}),
        }
        return (
            pd.DataFrame(scores)
            .rename({"point": "this model", "naive": self.rule})
            .loc[["this model", self.rule]]
        )

    def section(self) -> list[str]:
        first = self.windows[0].index
        words = (
            f"The model was fitted again to the data before {markup.row_labels(first)[0]}, and "
            f"forecast the next {len(first)}."
        )
        if len(self.windows) > 1:
            how = "fitting afresh" if self.is_auto else "without refitting"
            words += (
                f" It then took those in, {how}, and went on: {len(self.windows)} times in all."
            )
        words += (
            f" The test fails at errors {_WORST_RATIO - 1:.0%} above the naive ones, or with under "
            f"{_LEAST_COVERAGE:.0%} inside the intervals, by more than one value. So few values "
            "give only a rough guide."
        )
        steps = self.data.loc[first[0] :].index
        shown = self.data.tail(max(3 * len(steps) // 2, len(steps) + 12))
        windows = [
            window.reindex(self.data.loc[window.index[0] : window.index[-1]].index)
            for window in self.windows
        ]
        return [
            paragraph(words),
            markup.readings(self.readings()),
            markup.table(self._scores(), digits=3),
            figures.held_back(self.data.name, shown, windows, self.rule),
        ]


def _windows(splits: Splits, horizon: int) -> list[Array]:
    """The observed steps of each."""
    seen = np.flatnonzero(~np.isnan(splits.sample.values).all(axis=1))
    room = int(_MOST_SHARE * len(seen))
    length = max(1, min(horizon, room))
    most = _MOST_REFITS if isinstance(splits.model, Auto) else _MOST_WINDOWS
    count = min(room // length, most)
    if count * length < _FEWEST_VALUES:
        raise DataError("Too few values can be held back.")
    return list(seen[-count * length :].reshape(count, length))


def _forecasts(splits: Splits, windows: list[Array]) -> Iterator[pd.DataFrame]:
    """For each window, the summary of its forecast."""
    result = splits.fit(int(windows[0][0]), seed=0)
    for steps in windows:
        dates = splits.index[steps]
        X = splits.regressors(0, len(splits.index))
        X = None if X is None else X.loc[dates]
        yield result.forecast(dates, X).summary()
        if steps is not windows[-1]:
            result = result.append(splits.y.iloc[steps], X)


def _season(history: EarlierValues) -> ComparisonCycle:
    """A week in daily or finer data, and a year in coarser."""
    *cycles, step = history.cycles()
    shorter = [cycle for cycle in cycles if cycle.name != "year"]
    return next(iter(shorter or cycles), ComparisonCycle("step", step.length))


def _is_led_by_a_skewed_mean(summary: pd.DataFrame) -> bool:
    """As for counts. Where most are zero, a forecast of zero has the least absolute error."""
    return summary.columns[0] == "mean" and not np.allclose(
        summary["mean"], summary["median"], atol=0, equal_nan=True
    )


def held_back_tests(splits: Splits, horizon: int) -> dict[Hashable, HeldBack]:
    """By series. Raises a ``DataError`` or a ``ModelError`` if the earlier data do not suffice."""
    windows = _windows(splits, horizon)
    if np.nanmin(splits.sample.values) == np.nanmax(splits.sample.values):
        raise DataError("The series is constant.")
    with warnings.catch_warnings():
        for category in (ModelWarning, ConvergenceWarning):  # the user's own fit has given its own
            warnings.simplefilter("ignore", category)
        summaries = [list(plots.by_series(table).values()) for table in _forecasts(splits, windows)]
    timeline = splits.sample.timeline
    tests = {}
    for column, name in enumerate(splits.sample.series):
        data = pd.Series(splits.sample.values[:, column], splits.index, name=name)
        season = _season(EarlierValues(data.iloc[: windows[0][0]], timeline))
        frames = []
        for steps, tables in zip(windows, summaries, strict=True):
            table = tables[column]
            naive = EarlierValues(data.iloc[: steps[0]], timeline).naive(table.index, season)
            columns = {"point": table.iloc[:, 0], "naive": naive, "actual": data.array[steps]}
            frames.append(table[["lower", "upper"]].assign(**columns))
        by_squares = any(_is_led_by_a_skewed_mean(tables[column]) for tables in summaries)
        test = HeldBack(data, frames, season.name, isinstance(splits.model, Auto), by_squares)
        if len(test.rows):
            tests[name] = test
    return tests
