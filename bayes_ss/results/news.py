"""How each release and each revision moved an estimate (Bańbura and Modugno, 2014).

At given parameters an estimate is linear in the data. A revision therefore moves it by the value's
weight times the change, and a release by its weight times its surprise: the value less what the
earlier data expected. The weights are a row of the data's precision matrix, so one difference
between two passes of the smoother gives them all, however many values have changed.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.timeline import label
from bayes_ss.data.vintages import Vintages
from bayes_ss.errors import DataError, choice, whole_number
from bayes_ss.kalman.likelihood import GRADIENT, log_likelihood
from bayes_ss.kalman.packed import Packed, pack
from bayes_ss.results import plots
from bayes_ss.results.draws import Draws
from bayes_ss.results.estimate import Estimate, tails
from bayes_ss.results.laws import Law, Normal, Simulated
from bayes_ss.results.linear_states import LinearStates
from bayes_ss.results.states import OBSERVED
from bayes_ss.storage.files import Saveable
from bayes_ss.system.linear import LinearProblem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = ["release", "revision", "withdrawal", "regressors"]
_NO_ENTRIES = np.zeros(0)
_PATHS = 4000  # for the intervals of the estimates


@dataclass(frozen=True, eq=False, repr=False)
class News(Saveable):
    """The change in an estimate between two vintages, and its parts, as ``news`` gives them.

    All are on the model's scale: logs, under ``transform="log"``.
    """

    before: Estimate  #: from the earlier vintage
    after: Estimate  #: from the later one, at the same parameters
    _items: pd.DataFrame  # the kind, series, date, observed, expected and weight of each change
    _impacts: Array  # (draws, items)

    def to_frame(self, prob: float = 0.95, *, by: str | None = None) -> pd.DataFrame:
        """The impacts, which add up to the change in the estimate's mean.

        Parameters
        ----------
        prob : float, default 0.95
            For a posterior, the probability within each impact's central interval.
        by : {"series", "kind", "date"}, optional
            What to add the impacts up by. By default each value that changed has a row.

        Returns
        -------
        DataFrame
            By ``kind``, ``series`` and ``date``: the ``observed`` value, the one that was
            ``expected`` or that it revises, its ``weight`` and its ``impact``. A posterior gives
            their means, and adds ``lower`` and ``upper`` for the impact.
        """
        choice(by, "by", [None, "series", "kind", "date"])
        probabilities = tails(prob)
        table = self._items.set_index(["kind", "series", "date"])
        impacts = pd.DataFrame(self._impacts.T, table.index)
        if by is not None:
            impacts = impacts.groupby(level=by, sort=by == "date").sum()
            table = impacts[[]]
        table = table.assign(impact=impacts.to_numpy().mean(axis=1))
        if len(self._impacts) == 1:
            return table
        lower, upper = np.quantile(impacts.to_numpy(), probabilities, axis=1)
        return table.assign(lower=lower, upper=upper)

    @property
    def _title(self) -> str:
        before = self.before.mean
        subject = f"{self.before.name} at {label(before.index[0])}"
        return f"{subject}: from {before.iloc[0]:.4g} to {self.after.mean.iloc[0]:.4g}"

    def __repr__(self) -> str:
        return f"News for {self._title}\n{self.to_frame()!r}"

    def _repr_html_(self) -> str:
        return str(self.to_frame().to_html(max_rows=30))

    def plot(self, ax: "Axes | None" = None, *, prob: float = 0.95, most: int = 12) -> "Axes":
        """Draw each series' impact as a bar, split into releases and revisions.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default in a new figure.
        prob : float, default 0.95
            For a posterior, the probability within the interval of each series' impact.
        most : int, default 12
            How many series to name, the largest impacts first. The others share a bar.

        Returns
        -------
        Axes
            The one drawn on.
        """
        import matplotlib.pyplot as plt

        items = self._items
        sizes = self.to_frame()["impact"].abs().groupby(level="series").sum()
        names = list(sizes.nlargest(whole_number(most, "most")).index)
        bars = items["series"].astype(object).where(items["series"].isin(names), "all others")
        grouped = replace(self, _items=items.assign(series=bars))
        totals = grouped.to_frame(prob, by="series")
        totals = totals.reindex([*names, *totals.index.difference(names)])
        parts = grouped.to_frame()["impact"].groupby(level=["kind", "series"], sort=False).sum()
        if ax is None:
            ax = plt.subplots(figsize=(8, 1.6 + 0.3 * len(totals)), layout="constrained")[1]
        (axis,) = plots.given_axes(ax, 1)
        rows = -np.arange(len(totals))
        ends = np.zeros((2, len(totals)))  # of the bars so far, to the left and to the right
        for kind, colour in zip(_KINDS, plots.COLOURS, strict=False):
            if kind in parts:
                widths = parts[kind].reindex(totals.index, fill_value=0.0).to_numpy()
                side = (widths > 0).astype(int), np.arange(len(totals))
                axis.barh(rows, widths, left=ends[side], color=colour, label=kind)
                ends[side] += widths
        if "lower" in totals:
            text = f"{100 * prob:g}% interval of their sum"
            axis.hlines(rows, totals["lower"], totals["upper"], color=plots.DATA, label=text)
        axis.use_sticky_edges = False
        axis.axvline(0, color=plots.DATA, linewidth=0.8)
        axis.set_yticks(rows, list(map(plots.plain, totals.index)))
        axis.set(xlabel="impact", title=plots.plain(self._title))
        axis.spines[["top", "right"]].set_visible(False)
        if len(totals):
            axis.legend(frameon=False, fontsize="small")
        return ax


class _Projection(NamedTuple):
    """Of one value on the data."""

    mean: float
    variance: float
    weights: Array  # (steps, series)


class _Vintage:
    """One state of the data, and what it says of the target."""

    def __init__(self, problem: LinearProblem, target: tuple[int, int], draws: Draws) -> None:
        self.problem = problem
        self.target = target
        self.values = np.where(problem.usable, problem.sample.transformed, np.nan)
        self._draws = draws

    def _packed_at(self, entries: Array) -> Packed:
        """With nothing free, the backward pass does no work for the entries' gradient."""
        stack = self.problem.stack
        return pack(stack.matrices(entries), [], stack.start, stack.flat, stack.transition_index, 0)

    def projection(self, entries: Array) -> _Projection:
        """The gradient for the data is linear in them, with minus the precision as its slope."""
        target = self.target
        y = self.problem.y.copy()
        if not np.isnan(y[target]):
            weights = np.zeros(y.shape)
            weights[target] = 1.0
            return _Projection(self.values[target], 0.0, weights)
        packed = self._packed_at(entries)
        column = y[:, target[1]]
        guess = np.nanmean(column)
        unit = np.nanstd(column) or 1.0
        slopes = []
        for value in (guess, guess + unit):
            y[target] = value
            height, _, _, gradient = log_likelihood(packed, _NO_ENTRIES, y, GRADIENT)
            slopes.append(gradient)
        if not np.isfinite(height):
            raise DataError("The later data are impossible at these parameter values. Fit again.")
        precision = (slopes[0] - slopes[1]) / unit
        variance = 1 / precision[target]
        mean = guess + slopes[0][target] * variance + self.problem.centring.series[target[1]]
        return _Projection(mean, variance, -precision * variance)

    def expected(self, entries: Array, cells: Array) -> Array:
        """The means of the marked values, for each row of entries."""
        if not cells.any():
            return np.zeros((len(entries), 0))
        first = int(cells.any(axis=1).argmax())
        states = LinearStates(self.problem, self._draws, first=first)
        return np.array([states.moments(row)[OBSERVED][0][cells[first:]] for row in entries])


def _simulated(means: Array, variances: Array, seed: int) -> Array:
    noise = np.random.default_rng([seed, 10]).standard_normal(
        (_PATHS // len(means) or 1, len(means))
    )
    return (means + np.sqrt(variances) * noise).reshape(1, -1, 1, 1)


def _law(projections: list[_Projection], seed: int) -> Law:
    """A normal for each draw of the parameters."""
    means = np.array([own.mean for own in projections])
    variances = np.array([own.variance for own in projections])
    kind = Normal if len(means) == 1 else Simulated
    mean = np.full((1, 1), means.mean())
    variance = np.full((1, 1), variances.mean() + means.var())
    return kind(mean, variance, partial(_simulated, means, variances, seed))


def news_between(
    base: LinearProblem, vintages: Vintages, steps: int, target: tuple[int, int], draws: Draws
) -> News:
    """The regressors change first. Values are then withdrawn, revised and released, in turn."""
    old, new = vintages
    unrevised = replace(new, values=old.values)
    is_shared = ~np.isnan(old.values + new.values)

    def vintage(values: Array) -> _Vintage:
        problem = base.rebound(unrevised, steps).seeing(replace(new, values=values))
        return _Vintage(problem, target, draws)

    first = _Vintage(base.rebound(old, steps), target, draws)
    second = vintage(old.values)
    kept = vintage(np.where(is_shared, old.values, np.nan))
    revised = vintage(np.where(is_shared, new.values, np.nan))
    last = vintage(new.values)
    entries = draws.entries(last.problem)
    before = [first.projection(row) for row in entries]
    after = [last.projection(row) for row in entries]
    has_other_regressors = old.X is not None and not old.X.equals(new.X)
    middle = [second.projection(row) for row in entries] if has_other_regressors else before

    tables = []
    impacts = []

    def note(kind: str, cells: Array, observed: Any, expected: Any, on: list[_Projection]) -> None:
        weights = np.array([own.weights[cells] for own in on])
        observed, expected, weights = np.broadcast_arrays(observed, expected, weights)
        steps, columns = np.nonzero(cells)
        labels = {"series": [new.series[j] for j in columns], "date": new.index[steps]}
        numbers = {"observed": observed, "expected": expected, "weight": weights}
        means = {key: value.mean(axis=0) for key, value in numbers.items()}
        tables.append(pd.DataFrame({"kind": kind} | labels | means))
        impacts.append(weights * (observed - expected))

    cells = last.problem.usable & ~is_shared
    note("release", cells, last.values[cells], revised.expected(entries, cells), after)
    cells = is_shared & (old.values != new.values)
    if cells.any():
        on_shared = [revised.projection(row) for row in entries]
        note("revision", cells, revised.values[cells], kept.values[cells], on_shared)
    cells = second.problem.usable & ~is_shared
    if cells.any():  # a withdrawn value is in effect replaced by what the others expect of it
        note("withdrawal", cells, kept.expected(entries, cells), second.values[cells], middle)
    index = new.index[[target[0]]]
    if has_other_regressors:
        tables.append(pd.DataFrame({"kind": "regressors", "series": "X", "date": index}))
        impacts.append(np.array([[b.mean - a.mean] for a, b in zip(before, middle, strict=True)]))

    name: Hashable = new.series[target[1]]
    earlier = Estimate(name, index, None, _law(before, draws.seed))
    later = Estimate(name, index, None, _law(after, draws.seed))
    items = pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)
    items = items.reindex(columns=tables[0].columns)
    return News(earlier, later, items, np.hstack(impacts))
