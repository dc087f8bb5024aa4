"""Brown, Durbin and Evans's tests that a regression stays the same over time.

If it does, and its errors are independent and normal, so are its ``m`` recursive residuals.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_ss.errors import ModelError, is_number
from bayes_ss.results import plots
from bayes_ss.storage.files import Saveable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class StabilityTest(Saveable):
    """A path that leaves its bounds exactly when ``p_value`` is below ``alpha``."""

    name: str  #: of the test
    statistic: float  #: the half-width, in the test's own scale, of bounds that the path touches
    p_value: float  #: approximate, and best in the tail
    alpha: float  #: the significance level of the bounds
    _frame: pd.DataFrame = field(repr=False)

    def to_frame(self) -> pd.DataFrame:
        """The path and its bounds.

        Returns
        -------
        DataFrame
            The columns ``path``, ``lower`` and ``upper``, at the dates that have a residual.
        """
        return self._frame.copy()

    @property
    def first_crossing(self) -> Hashable | None:
        """The first date outside the bounds, or None. A break comes before it is noticed."""
        frame = self._frame
        outside = ~frame["path"].between(frame["lower"], frame["upper"])
        return outside.idxmax() if outside.any() else None

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the path between its bounds.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn on.
        """
        if ax is None:
            _, (ax,) = plots.panels(1)
        else:
            (ax,) = plots.given_axes(ax, 1)
        plots.line(ax, self._frame["path"], plots.DATA, f"p = {self.p_value:.2g}")
        plots.band(ax, self._frame, plots.COLOURS[0], f"{100 * self.alpha:g}% bounds")
        plots.finish(ax, self._frame.index, self.name)
        ax.legend(frameon=False, fontsize="small", loc="upper left")
        return ax


def cusum_pvalue(a: float) -> float:
    """Twice the chance that Brownian motion on [0, 1] meets the line ``a (1 + 2 t)``."""
    from scipy.special import ndtr

    return min(1.0, 2 * float(ndtr(-3 * a) + np.exp(-4 * a * a) * ndtr(a)))


def squares_pvalue(c: float, m: int) -> float:
    """Durbin's approximation to the chance that the CUSUM of squares strays by more than ``c``.

    Squares summed in pairs are exponential, so every second point of the path is an order
    statistic of ``m / 2 - 1`` uniforms. An odd ``m`` takes the mean of its neighbours.
    """
    return min(1.0, _falls_below(c, m // 2 - 1) + _falls_below(c, (m + 1) // 2 - 1))


def _falls_below(c: float, n: int) -> float:
    """The chance that the j-th of ``n`` ordered uniforms is below ``j / (n + 1) - c`` for some j.

    Sum over the last such j: exactly j lie below that edge, and by the ballot theorem the rest
    stay above theirs with probability ``(c + 1 / (n + 1)) / (1 - edge)``.
    """
    from scipy.special import gammaln

    j = np.arange(1, n + 1)
    j = j[j / (n + 1) > c]
    edge = j / (n + 1) - c
    ways = gammaln(n + 1) - gammaln(j + 1) - gammaln(n - j + 1)
    terms = np.exp(ways + j * np.log(edge) + (n - j - 1) * np.log1p(-edge))
    return float((c + 1 / (n + 1)) * terms.sum())


def _critical(p_value: Callable[[float], float], alpha: float, most: float) -> float:
    from scipy.optimize import brentq

    if not (is_number(alpha) and 0 < alpha < 0.5):
        raise ModelError(f"alpha must lie between 0 and 0.5, as 0.05 does, not {alpha!r}.")
    return float(brentq(lambda value: p_value(value) - alpha, 0, most))


def cusum(residuals: pd.Series, alpha: float) -> StabilityTest:
    m = len(residuals)
    w = residuals / residuals.abs().max()
    path = w.cumsum() / w.std(ddof=1)
    shape = np.sqrt(m) * (1 + 2 * np.arange(1, m + 1) / m)
    bound = _critical(cusum_pvalue, alpha, 20) * shape
    statistic = float((path.abs() / shape).max())
    frame = pd.DataFrame({"path": path, "lower": -bound, "upper": bound})
    return StabilityTest("CUSUM", statistic, cusum_pvalue(statistic), alpha, frame)


def cusum_of_squares(residuals: pd.Series, alpha: float) -> StabilityTest:
    m = len(residuals)
    sums = ((residuals / residuals.abs().max()) ** 2).cumsum()
    path = sums / sums.iloc[-1]
    expected = np.arange(1, m + 1) / m
    bound = _critical(lambda c: squares_pvalue(c, m), alpha, 1)
    statistic = float((path - expected).abs().max())
    frame = pd.DataFrame({"path": path, "lower": expected - bound, "upper": expected + bound})
    return StabilityTest("CUSUM of squares", statistic, squares_pvalue(statistic, m), alpha, frame)
