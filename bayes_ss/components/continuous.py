"""Trends in continuous time, for observations at any spacing."""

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


@dataclass(frozen=True, repr=False)
class _Continuous(Evolving):
    sigma: Any = None
    unit: Any = field(default=None, kw_only=True)
    correlation: Any = field(default=None, kw_only=True)

    domains = {"sigma": SCALE, "correlation": CORRELATION}
    spacing = "continuous"
    holds_level = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.unit is not None:
            try:
                text = (
                    f"1{self.unit}"
                    if isinstance(self.unit, str) and self.unit.isalpha()
                    else self.unit
                )
                unit = float(self.unit) if is_number(self.unit) else pd.Timedelta(text)
            except (TypeError, ValueError):
                unit = 0.0
            if not unit > 0 * unit:
                raise ModelError(
                    "unit must be a duration such as '1h' or '365.25D', or a positive number, "
                    f"not {self.unit!r}."
                )
            self._set("unit", unit)

    def _gaps(self, context: Context) -> tuple[Array, float]:
        """The time from each step to the next, and its mean in the data."""
        gaps = np.diff(elapsed(context.sample.timeline, self.unit))
        usual = float(gaps[: context.steps - 1].mean()) if context.steps > 1 else 1.0
        return np.append(gaps, usual)[:, None, None], usual


@dataclass(frozen=True, repr=False)
class ContinuousLevel(_Continuous):
    """Brownian motion: over a time ``t`` the level changes with variance ``sigma**2 * t``.

    Time is in days for dates, or in ``unit``, such as ``"1h"``; for a numeric index, in its units.
    """

    default_name = "level"

    def block(self, context: Context) -> Block:
        block, (gaps, usual) = self._states(context, [1.0], [[1.0]]), self._gaps(context)
        noise = self._disturbance(
            block, context.name, self.sigma, self.correlation, lambda data: data.step / usual**0.5
        )
        block.add("Q", gaps, noise)
        mark_trend(block, context.name)
        apply_initial(block, self.initial)
        return block


@dataclass(frozen=True, repr=False)
class SplineTrend(_Continuous):
    """A trend whose slope, reported as ``<name>_slope``, is Brownian motion with scale ``sigma``.

    Beside ``Irregular`` its smoothed mean is the cubic smoothing spline with the penalty
    ``(irregular_sigma / sigma)**2``. Time is measured as for ``ContinuousLevel``.
    """

    default_name = "spline"

    def block(self, context: Context) -> Block:
        (gaps, usual), name = self._gaps(context), context.name
        block = self._states(context, [1.0, 0.0], np.eye(2) + gaps * np.eye(2, k=1))
        noise = self._disturbance(
            block, name, self.sigma, self.correlation, lambda data: 0.3 * data.step / usual**1.5
        )
        powers = np.array([[3, 2], [2, 1]])
        block.add("Q", gaps**powers / powers, noise)
        mark_trend(block, name, f"{name}_slope")
        apply_initial(block, self.initial)
        return block
