"""The report's drawings, as SVG. Text stays text, so the browser's fonts show any script."""

import io
import math
import warnings
from collections.abc import Callable, Hashable
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.classical.residual_tests import correlogram, default_lags
from bayes_ss.report import markup
from bayes_ss.results import plots
from bayes_ss.results.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Drawing = Callable[["Axes"], None]

# Sizes in inches.
_WIDE = 9.0
_NARROW = 3.9
_PANEL = (3.3, 2.5)
_MOST_TRACE_POINTS = 250
_MOST_POINTS = 3000  # of a line that is drawn whole
_SPANS = 700  # about one for each pixel
_BLUE, _ORANGE = plots.COLOURS[:2]


def svg(figure: "Figure") -> bytes:
    import matplotlib

    file = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "bayes-ss", "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return file.getvalue()


def _figure(size: tuple[float, float]) -> tuple["Figure", "Axes"]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=size)
    figure.set_layout_engine("none")  # whatever the user's settings say
    ax = figure.subplots()
    ax.set_axisbelow(True)
    return figure, ax


def _set_margins(figure: "Figure", legend_rows: int = 0) -> None:
    """From counts of characters and lines. Matplotlib's layout would cost more than the drawing."""
    import matplotlib

    [ax] = figure.axes
    width, height = figure.get_size_inches()
    line = 1.4 * matplotlib.rcParams["font.size"] / 72
    character = 0.46 * line
    bottom = 3 * line
    top = (0.5 + 1.15 * legend_rows) * line
    figure.subplots_adjust(bottom=bottom / height, top=1 - top / height)
    formatter = ax.yaxis.get_major_formatter()
    labels = formatter.format_ticks(list(ax.yaxis.get_majorticklocs()))
    if formatter.get_offset():  # such as 1e6, above the axis
        top += line
    left = 2.2 * line + character * max(map(len, labels), default=0)
    right = 3 * character  # the last label of the other axis may overhang
    figure.subplots_adjust(left=left / width, right=1 - right / width, top=1 - top / height)


def _limit_ticks(ax: "Axes", ticks: int) -> None:
    from matplotlib.dates import AutoDateLocator

    locator: Any = ax.xaxis.get_major_locator()
    if isinstance(locator, AutoDateLocator):
        locator.minticks = 3
        locator.maxticks = dict.fromkeys(locator.maxticks, ticks + 1)
    else:
        locator.set_params(nbins=ticks)


def _short(name: Hashable) -> str:
    return str(name) if len(str(name)) <= 24 else f"{str(name)[:23]}…"


def _extremes(values: pd.Series) -> Array:
    """Where a long series is least and greatest in each of many short spans: (2, spans)."""
    length = math.ceil(len(values) / _SPANS)
    spans = np.append(values, np.full(-len(values) % length, np.nan)).reshape(-1, length)
    least = np.where(np.isnan(spans), np.inf, spans).argmin(axis=1)
    greatest = np.where(np.isnan(spans), -np.inf, spans).argmax(axis=1)
    return length * np.arange(len(spans)) + np.array([least, greatest])


def _line(ax: "Axes", values: pd.Series, colour: str, label: str | None, width: float) -> None:
    """A long one goes through its extremes alone, which looks the same."""
    if len(values) > _MOST_POINTS:
        values = values.iloc[np.union1d(_extremes(values), [0, len(values) - 1])]
    plots.line(ax, values, colour, label, width)


def _band(ax: "Axes", frame: pd.DataFrame, label: str | None) -> None:
    """A long one is drawn as its envelope."""
    if len(frame) > _MOST_POINTS:
        least, _ = _extremes(frame["lower"])
        _, greatest = _extremes(frame["upper"])
        ends = {"lower": frame["lower"].array[least], "upper": frame["upper"].array[greatest]}
        middles = np.concatenate([[0], (least + greatest)[1:-1] // 2, [len(frame) - 1]])
        frame = pd.DataFrame(ends, frame.index[middles])
    plots.band(ax, frame, _BLUE, label)


def over_time(
    caption: str, name: Hashable, index: pd.Index, draw: Drawing, height: float = 2.3
) -> str:
    """A drawing against time, laid out for a wide screen and again for a narrow one."""
    figure, ax = _figure((_WIDE, height))
    draw(ax)
    plots.finish(ax, index, _short(name), last=index.dtype.kind in "iufm")
    layouts = []
    for width, ticks in ((_WIDE, 10), (_NARROW, 5)):
        figure.set_figwidth(width)
        _limit_ticks(ax, ticks)
        handles, _ = ax.get_legend_handles_labels()
        columns = 4 if width == _WIDE else 2
        _set_margins(figure, legend_rows=math.ceil(len(handles) / columns))
        if handles:
            ax.legend(
                loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, frameon=False, fontsize=9
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "AutoDateLocator")
            layouts.append(svg(figure))
    return markup.picture(caption, *layouts)


def _panel(caption: str, x: str, y: str, figure: "Figure") -> str:
    [ax] = figure.axes
    ax.set(xlabel=x, ylabel=plots.plain(_short(y)))
    ax.spines[["top", "right"]].set_visible(False)
    _set_margins(figure)
    return markup.picture(caption, svg(figure))


def _guides(ax: "Axes", *levels: float) -> None:
    """Horizontal lines: solid at zero, and dashed elsewhere."""
    for level in levels:
        colour, style = (_ORANGE, "--") if level else (plots.DATA, "-")
        ax.axhline(level, color=colour, linestyle=style, linewidth=0.8)


def estimate(
    caption: str,
    name: Hashable,
    frame: pd.DataFrame | None,
    data: pd.Series | None = None,
    what: str | None = None,
    zero: bool = False,
) -> str:
    """The frame's first column with its band, beside the data if there are any."""

    def draw(ax: "Axes") -> None:
        if data is not None:
            _line(ax, data, plots.DATA, "observed", 1)
        if frame is not None:
            _line(ax, frame.iloc[:, 0], _BLUE, what, 1.3)
            _band(ax, frame, "95% interval" if what else None)
        if zero:
            _guides(ax, 0)

    longest = max((part.index for part in (frame, data) if part is not None), key=len)
    return over_time(caption, name, longest, draw, 2.3 if data is None else 3.4)


def held_back(name: Hashable, data: pd.Series, windows: list[pd.DataFrame], rule: str) -> str:
    """Forecasts from several origins, and those of a naive rule, over what happened."""

    def draw(ax: "Axes") -> None:
        _line(ax, data, plots.DATA, "observed", 1)
        for i, window in enumerate(windows):
            _line(ax, window["naive"], _ORANGE, None if i else rule, 0.8)
            _line(ax, window["point"], _BLUE, None if i else "forecast", 1.3)
            _band(ax, window, None if i else "95% interval")

    return over_time("Forecasts of data that the model had not seen.", name, data.index, draw, 3.0)


def events(name: Hashable, data: pd.Series, found: pd.DataFrame) -> str:
    """The data, marked with the rows of ``outliers()``."""

    def draw(ax: "Axes") -> None:
        _line(ax, data, plots.DATA, "observed", 1)
        outliers = data.loc[found.loc[found["kind"] == "pulse", "date"]]
        if len(outliers):
            x = plots.positions(outliers.index)
            ax.plot(x, outliers, "o", color=_ORANGE, fillstyle="none", label="outlier")
        breaks = data.loc[found.loc[found["kind"] != "pulse", "date"]]
        for i, x in enumerate(plots.positions(breaks.index)):
            ax.axvline(x, color=_BLUE, linestyle="--", linewidth=1, label=None if i else "break")

    return over_time("Where the outliers and breaks lie.", name, data.index, draw, 2.8)


def _correlogram(residuals: pd.Series) -> str:
    figure, ax = _figure(_PANEL)
    count = int(residuals.count())
    heights = correlogram(residuals.to_numpy(), min(default_lags(count), 60))[0]
    ax.vlines(1 + np.arange(len(heights)), 0, heights, color=_BLUE, linewidth=2.5)
    ax.locator_params(axis="x", integer=True, nbins=6)
    bound = 1.96 / np.sqrt(count)
    _guides(ax, 0, -bound, bound)
    return _panel("Correlogram. Few bars should cross the lines.", "lag", "correlation", figure)


def _qq_plot(residuals: pd.Series) -> str:
    figure, ax = _figure(_PANEL)
    values = np.sort(residuals.dropna())
    normal = [NormalDist().inv_cdf((rank + 0.5) / len(values)) for rank in range(len(values))]
    ax.plot(normal, values, ".", color=_BLUE, rasterized=len(values) > 500)
    ax.axline((0, 0), slope=1, color=_ORANGE, linestyle="--", linewidth=0.8)
    caption = "Normal Q-Q plot. Points should follow the line."
    return _panel(caption, "normal quantile", "error", figure)


def residual_pictures(residuals: pd.Series) -> list[str]:
    """The residuals over time, then their correlogram and Q-Q plot side by side."""

    def draw(ax: "Axes") -> None:
        _line(ax, residuals, _BLUE, None, 1)
        _guides(ax, 0, 2, -2)

    caption = "Standardised one-step errors. About 19 in 20 should lie between the dashed lines."
    small = [_correlogram(residuals), _qq_plot(residuals)]
    return [over_time(caption, "error", residuals.index, draw), markup.panels(small)]


def trace(name: str, chains: Array) -> str:
    """The draws of one quantity, which are (chain, draw), in order."""
    figure, ax = _figure(_PANEL)
    stride = math.ceil(chains.shape[1] / _MOST_TRACE_POINTS)
    for i, chain in enumerate(chains):
        colour = plots.COLOURS[i % len(plots.COLOURS)]
        ax.plot(
            np.arange(len(chain))[::stride], chain[::stride], color=colour, linewidth=0.5, alpha=0.8
        )
    return _panel(f"Chains of {name}.", "draw", name, figure)


def prior_and_posterior(posterior: Posterior, name: str) -> str:
    import matplotlib.pyplot as plt

    figure = posterior.plot_prior_posterior([name])
    try:
        if len(figure.axes) == 1:
            figure.set_size_inches(_PANEL)
        return markup.picture(f"Prior and posterior of {name}.", svg(figure))
    finally:
        plt.close(figure)
