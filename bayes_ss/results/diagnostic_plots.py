"""The figure of residual checks."""

import math
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_ss.classical.residual_tests import correlogram, default_lags
from bayes_ss.results.plots import COLOURS, DATA, finish, line, plain, positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CUSUM = 0.948  # Brown, Durbin and Evans's constant for a 5% test


def _limits(ax: "Axes", size: float) -> None:
    ax.axhline(0, color=DATA, linewidth=0.6)
    for sign in (1, -1):
        ax.axhline(sign * size, color=COLOURS[1], linestyle="--", linewidth=1)


def _style(ax: "Axes", title: str, x: str, y: str) -> None:
    ax.set(title=title, xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)


def _over_time(ax: "Axes", values: pd.Series, title: str, limit: float) -> None:
    line(ax, values, COLOURS[0], None, 1)
    _limits(ax, limit)
    finish(ax, values.index, "standard deviations")
    ax.set_title(plain(title))


def plot_diagnostics(residuals: pd.Series, auxiliary: pd.DataFrame, title: str) -> "Figure":
    import matplotlib.pyplot as plt

    panels = 4 + auxiliary.shape[1]
    rows = math.ceil(panels / 2)
    figure, grid = plt.subplots(rows, 2, figsize=(11, 2.7 * rows), layout="constrained")
    axes = grid.ravel()
    values = residuals.dropna()
    count = len(values)
    _over_time(axes[0], residuals, "One-step residuals", 2)

    correlations, _ = correlogram(residuals.to_numpy(), default_lags(count))
    axes[1].bar(1 + np.arange(len(correlations)), correlations, width=0.5, color=COLOURS[0])
    axes[1].xaxis.get_major_locator().set_params(integer=True)
    _limits(axes[1], 1.96 / np.sqrt(count))
    _style(axes[1], "Correlogram, with 95% limits", "lag", "autocorrelation")

    expected = [NormalDist().inv_cdf((i + 0.5) / count) for i in range(count)]
    axes[2].plot(expected, np.sort(values), ".", color=COLOURS[0])
    axes[2].axline((0, 0), slope=1, color=COLOURS[1], linestyle="--", linewidth=1)
    _style(axes[2], "Normal Q-Q", "normal quantile", "residual")

    line(axes[3], values.cumsum() / values.std(), COLOURS[0], None)
    bound = _CUSUM * (np.sqrt(count) + 2 * np.arange(1, count + 1) / np.sqrt(count))
    axes[3].plot(
        positions(values.index), np.outer(bound, [1, -1]), "--", color=COLOURS[1], linewidth=1
    )
    finish(axes[3], values.index, "sum of residuals")
    axes[3].set_title("CUSUM, with 5% limits")

    for ax, name in zip(axes[4:], auxiliary, strict=False):
        _over_time(ax, auxiliary[name], f"Auxiliary residuals: {name}", 3)
    for ax in axes[panels:]:
        ax.remove()
    figure.suptitle(plain(title))
    return figure
