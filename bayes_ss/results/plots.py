"""Matplotlib drawings. Matplotlib is imported when the first one is made."""

import math
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.reach import period_starts
from bayes_ss.errors import ModelError, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
DATA = "#333333"


def plain(text: Any) -> str:
    """A name that Matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def positions(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.PeriodIndex):
        return period_starts(index)
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds()
    return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index


def panels(count: int, height: float = 1.9) -> tuple["Figure", Array]:
    """A figure with a column of axes that share their time axis."""
    import matplotlib.pyplot as plt

    size = (9, 4 if count == 1 else 0.6 + height * count)
    figure, axes = plt.subplots(
        count, sharex=True, squeeze=False, figsize=size, layout="constrained"
    )
    return figure, axes[:, 0]


def finish(ax: "Axes", index: pd.Index, label: Hashable, last: bool = True) -> None:
    from matplotlib import dates

    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if dated:
        locator = dates.AutoDateLocator()
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    if last:
        elapsed = isinstance(index, pd.TimedeltaIndex)
        ax.set_xlabel("seconds" if elapsed else plain(index.name or ("date" if dated else "time")))
    ax.set_ylabel(plain(label))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)


def band(
    ax: "Axes", frame: pd.DataFrame, colour: str, label: str | None, alpha: float = 0.2
) -> None:
    x = positions(frame.index)
    alone = _is_alone(frame["lower"])
    has_run = alone.sum() < frame["lower"].count()
    if has_run or not alone.any():
        ax.fill_between(
            x, frame["lower"], frame["upper"], color=colour, alpha=alpha, linewidth=0, label=label
        )
    if alone.any():  # as are the values of an aggregate
        ax.vlines(
            x[alone],
            frame["lower"][alone],
            frame["upper"][alone],
            color=colour,
            alpha=1.5 * alpha,
            linewidth=8 if len(frame) == 1 else 3,
            label="" if has_run else label or "",
        )


def _is_alone(values: pd.Series) -> Array:
    """The values between two gaps, which neither a line nor a band would show."""
    seen = np.pad(values.notna().to_numpy(), 1)
    return seen[1:-1] & ~seen[:-2] & ~seen[2:]


def line(ax: "Axes", values: pd.Series, colour: str, label: str | None, width: float = 1.5) -> None:
    alone = list(_is_alone(values))
    marker = "." if any(alone) else None
    ax.plot(
        positions(values.index),
        values,
        color=colour,
        linewidth=width,
        label=label,
        marker=marker,
        markevery=alone,
    )


def by_series(frame: pd.DataFrame) -> dict[Hashable, pd.DataFrame]:
    """Split an estimate's frame by series; one series has the key None."""
    if frame.columns.nlevels == 1:
        return {None: frame}
    return {key: frame.xs(key, axis=1, level=1) for key in frame.columns.unique(1)}


def given_axes(ax: Any, count: int) -> Array:
    from matplotlib.axes import Axes

    axes = np.ravel(ax)
    if not all(isinstance(axis, Axes) for axis in axes):
        raise ModelError(
            f"ax must be Matplotlib Axes, not {shown(ax)}. Give the other arguments by name."
        )
    if len(axes) != count:
        raise ModelError(f"ax must hold {count} Axes, one for each series.")
    return axes


def plot_estimate(
    frame: pd.DataFrame,
    prob: float,
    name: Hashable,
    ax: Any,
    data: pd.Series | pd.DataFrame | None = None,
    inner: pd.DataFrame | None = None,
    what: str = "mean",
) -> "Axes | Array":
    """The line is the frame's first column."""
    parts = by_series(frame)
    axes = panels(len(parts), 2.4)[1] if ax is None else given_axes(ax, len(parts))
    for axis, (key, part) in zip(axes, parts.items(), strict=True):
        if data is not None and len(data):
            line(axis, data if key is None else data[key], DATA, "observed", 1)
        line(axis, part.iloc[:, 0], COLOURS[0], what)
        if inner is not None:
            band(axis, by_series(inner)[key], COLOURS[0], "50% interval", 0.35)
        band(axis, part, COLOURS[0], f"{100 * prob:g}% interval")
        label = name
        if key is not None:
            label = f"{name}: {key}" if data is None else key
        finish(axis, frame.index, label, last=axis is axes[-1])
    axes[0].legend(frameon=False, fontsize="small")
    return axes[0] if frame.columns.nlevels == 1 else axes


def plot_components(
    data: pd.Series | pd.DataFrame, data_label: str, frames: Mapping[str, pd.DataFrame], title: str
) -> "Figure":
    """The data, then a panel for each component; several series share a panel by colour."""
    figure, axes = panels(1 + len(frames))
    columns = {None: data} if data.ndim == 1 else dict(data.items())
    for i, (key, values) in enumerate(columns.items()):
        line(axes[0], values, DATA if key is None else COLOURS[i % len(COLOURS)], plain(key), 1)
    finish(axes[0], data.index, data_label, last=not frames)
    if 1 < len(columns) <= 12:
        axes[0].legend(frameon=False, fontsize="small", ncols=min(len(columns), 6))
    for axis, (name, frame) in zip(axes[1:], frames.items(), strict=True):
        parts = by_series(frame)
        for i, (key, part) in enumerate(parts.items()):
            position = list(columns).index(key) if key in columns else i
            colour = COLOURS[position % len(COLOURS)]
            line(axis, part["mean"], colour, plain(key), 1.2)
            band(axis, part, colour, None)
        if not set(parts) <= {None, *columns}:
            axis.legend(frameon=False, fontsize="small", ncols=min(len(parts), 6))
        finish(axis, frame.index, name, last=axis is axes[-1])
    figure.suptitle(title)
    figure.align_ylabels()
    return figure


def plot_prior_posterior(pairs: Mapping[str, tuple[Array, Array]]) -> "Figure":
    """A panel for each quantity, from its prior and posterior draws."""
    import matplotlib.pyplot as plt

    columns = min(len(pairs), 4 if len(pairs) == 4 else 3)
    rows = math.ceil(len(pairs) / columns)
    figure, grid = plt.subplots(
        rows,
        columns,
        squeeze=False,
        figsize=(3.2 * columns + 0.6, 2.6 * rows),
        layout="constrained",
    )
    for ax, (name, (prior, posterior)) in zip(grid.ravel(), pairs.items(), strict=False):
        # Show much of the prior, unless that would squeeze the posterior out of sight.
        low, high = np.quantile(posterior, [0.001, 0.999])
        reach = np.clip(
            np.nanquantile(prior, [0.01, 0.95]), low - 2 * (high - low), high + 2 * (high - low)
        )
        edges = np.linspace(min(low, reach[0]), max(high, reach[1]), 51)
        for draws, colour, label, filled in (
            (posterior, COLOURS[0], "posterior", True),
            (prior, COLOURS[1], "prior", False),
        ):
            density = np.histogram(draws, edges)[0] / len(draws) / (edges[1] - edges[0])
            ax.stairs(
                density,
                edges,
                color=colour,
                label=label,
                fill=filled,
                alpha=0.5 if filled else 1,
                linewidth=1.5,
            )
        ax.set(xlabel=plain(name), yticks=[])
        ax.locator_params(axis="x", nbins=4)
        ax.spines[["top", "right", "left"]].set_visible(False)
    for ax in grid.ravel()[len(pairs) :]:
        ax.remove()
    grid[0, 0].legend(frameon=False, fontsize="small")
    return figure
