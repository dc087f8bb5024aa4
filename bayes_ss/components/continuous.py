"""Trends in continuous time, for observations at any spacing."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.components.disturbances import CORRELATION, Evolving, apply_initial, mark_trend
from bayes_ss.data.calendar import elapsed
from bayes_ss.errors import ModelError, is_number
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import SCALE


def _checked_unit(given: Any) -> float | pd.Timedelta:
    if is_number(given):
        if given > 0:
            return float(given)
    else:
        is_bare = isinstance(given, str) and given.isalpha()  # "h" means "1h"
        with suppress(TypeError, ValueError):
            duration = pd.Timedelta(f"1{given}" if is_bare else given)
            if duration > pd.Timedelta(0):
                return duration
    raise ModelError(
        f"unit must be a duration such as '1h' or '365.25D', or a positive number, not {given!r}."
    )


@dataclass(frozen=True, repr=False)
class _Continuous(Evolving):
    """A trend whose noise grows with the time between observations.

    Parameters
    ----------
    unit : str, Timedelta or float, optional
        The unit of time: a duration such as ``"1h"`` for dates, or a number for a numeric
        index. By default it is a day, or 1.
    """

    sigma: Any = None
    unit: Any = field(default=None, kw_only=True)
    correlation: Any = field(default=None, kw_only=True)

    domains = {"sigma": SCALE, "correlation": CORRELATION}
    spacing = "continuous"
    holds_level = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.unit is not None:
            self._set("unit", _checked_unit(self.unit))

    def _gaps(self, context: Context) -> tuple[Array, float]:
        """The time from each step to the next, and its mean in the data."""
        gaps = np.diff(elapsed(context.sample.timeline, self.unit))
        usual = float(gaps[: context.steps - 1].mean()) if context.steps > 1 else 1.0
        return np.append(gaps, usual)[:, None, None], usual


@dataclass(frozen=True, repr=False)
class ContinuousLevel(_Continuous):
    """Brownian motion: over a time ``t`` the level changes with variance ``sigma**2 * t``.

    Parameters
    ----------
    sigma : float, prior or PyMC expression, optional
        The standard deviation of the change over one ``unit`` of time, in the units of ``y``.
        A number fixes it. By default it is estimated.

    Examples
    --------
    >>> y = pd.Series([1.0, 3.0, np.nan, 4.0], index=[0.0, 0.5, 1.0, 2.5])
    >>> fit = bs.ContinuousLevel(sigma=1).fit(y)
    >>> fit.components()["level"].mean.round(2).tolist()
    [1.0, 3.0, 3.25, 4.0]
    """

    default_name = "level"

    def block(self, context: Context) -> Block:
        block = self._states(context, [1.0], [[1.0]])
        gaps, usual = self._gaps(context)
        noise = self._disturbance(
            block, context.name, self.sigma, self.correlation, lambda data: data.step / usual**0.5
        )
        block.add("Q", gaps, noise)
        mark_trend(block, context.name)
        apply_initial(block, self.initial)
        return block


@dataclass(frozen=True, repr=False)
class SplineTrend(_Continuous):
    """A trend whose slope, reported as ``<name>_slope``, is Brownian motion.

    Beside ``Irregular`` its smoothed mean is the cubic smoothing spline with the penalty
    ``(irregular_sigma / sigma)**2``.

    Parameters
    ----------
    sigma : float, prior or PyMC expression, optional
        The standard deviation of the slope's change over one ``unit`` of time, in the units of
        ``y`` per ``unit``. A number fixes it, and 0 gives a line. By default it is estimated.
    """

    default_name = "spline"

    def block(self, context: Context) -> Block:
        gaps, usual = self._gaps(context)
        name = context.name
        block = self._states(context, [1.0, 0.0], np.eye(2) + gaps * np.eye(2, k=1))
        noise = self._disturbance(
            block, name, self.sigma, self.correlation, lambda data: 0.3 * data.step / usual**1.5
        )
        powers = np.array([[3, 2], [2, 1]])
        block.add("Q", gaps**powers / powers, noise)
        mark_trend(block, name, f"{name}_slope")
        apply_initial(block, self.initial)
        return block
