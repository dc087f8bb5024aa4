"""The picture of the regimes."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import pandas as pd

from bayes_ss.results.plots import COLOURS, DATA, finish, line, panels, plain, positions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_regimes(
    data: pd.Series | pd.DataFrame, name: Hashable, chances: pd.DataFrame, title: str
) -> "Figure":
    """The data, shaded by the regimes other than the commonest, then a panel for each regime."""
    figure, axes = panels(1 + chances.shape[1], 1.6)
    dates = positions(chances.index)
    commonest = chances.mean().idxmax()
    columns = {name: data} if data.ndim == 1 else dict(data.items())
    for i, (key, values) in enumerate(columns.items()):
        colour = DATA if data.ndim == 1 else COLOURS[-1 - i % len(COLOURS)]
        line(axes[0], values, colour, plain(key), 1)
    if 1 < len(columns) <= 12:
        axes[0].legend(frameon=False, fontsize="small", ncols=min(len(columns), 6))
    finish(axes[0], chances.index, name, last=False)
    for axis, (regime, values) in zip(axes[1:], chances.items(), strict=True):
        style = {"color": COLOURS[regime % len(COLOURS)], "linewidth": 0, "step": "mid"}
        axis.fill_between(dates, values, alpha=0.7, **style)
        axis.set_ylim(0, 1)
        finish(axis, chances.index, f"regime {regime}", axis is axes[-1])
        if regime != commonest:
            whole_height = axes[0].get_xaxis_transform()
            likely = (values > 0.5).astype(float)
            axes[0].fill_between(dates, likely, alpha=0.2, transform=whole_height, **style)
    figure.suptitle(title)
    figure.align_ylabels()
    return figure
