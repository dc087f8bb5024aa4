"""Events at known dates, with constant coefficients."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.components.regression import Effects
from bayes_ss.components.shrinkage import CoefficientPrior
from bayes_ss.data.calendar import event_shape, locate
from bayes_ss.data.timeline import label
from bayes_ss.errors import DataError, ModelError
from bayes_ss.model import Model
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context


@dataclass(frozen=True, repr=False)
class _Intervention(Effects):
    """An event of known date and unknown size, in the units of ``y``.

    Parameters
    ----------
    date : label of y, str, or a list of them
        When it happens. A span such as ``"1983-02"`` means its first step. Each date of a list
        has its own effect. A date after the data needs a size or a normal law as ``prior``.
    """

    date: Any
    prior: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.ndim(self.date):
            self._set("date", tuple(self.date))
        dates = self._dates
        if not dates or any(pd.isna(date) for date in dates) or len(set(dates)) < len(dates):
            raise ModelError(
                f"{type(self).__name__} needs one or more dates, each once, not {self.date!r}."
            )

    @property
    def _dates(self) -> tuple[Any, ...]:
        return self.date if isinstance(self.date, tuple) else (self.date,)

    @property
    def _is_learnt(self) -> bool:
        """A prior of the user's own is the way to give the size of a future event."""
        return isinstance(self.prior, CoefficientPrior)

    def _default_names(self) -> list[str]:
        return [self.default_name, f"{self.default_name}_{label(self._dates[0])}".replace("/", "-")]

    def _locate(self, context: Context, date: Any) -> tuple[int, bool]:
        return locate(context.sample.timeline, date, type(self).__name__, isinstance(self, Pulse))

    def check(self, context: Context) -> None:
        for date in self._dates:
            position, hit = self._locate(context, date)
            is_before = position == 0
            is_after = position == len(context.index)
            if not hit and (is_before or (is_after and self.prior is None)):
                raise DataError(
                    f"{type(self).__name__} at {label(date)} lies outside the data, which run "
                    f"from {label(context.index[0])} to {label(context.index[-1])}. For a future "
                    "event, give its size or a normal prior as prior=."
                )

    def block(self, context: Context) -> Block:
        timeline = context.sample.timeline
        stem = self.name or self.default_name
        columns = {
            f"{stem}_{label(date)}": event_shape(
                self.default_name, timeline, *self._locate(context, date)
            )
            for date in self._dates
        }
        table = pd.DataFrame(columns)
        if self.name and not isinstance(self.date, tuple):
            table.columns = [self.name]
        return self._regress(context, table, self.prior)


@dataclass(frozen=True, repr=False)
class Pulse(_Intervention):
    """An effect at one step alone, such as an outlier."""

    default_name = "pulse"


@dataclass(frozen=True, repr=False)
class LevelShift(_Intervention):
    """A lasting step in the level, from ``date`` on.

    Examples
    --------
    >>> model = bs.LocalLevel(0) + bs.LevelShift(1899) + bs.Irregular()
    >>> round(model.fit(bs.datasets.load("nile")).coefficients().iloc[0, 0])
    -248
    """

    default_name = "level_shift"


@dataclass(frozen=True, repr=False)
class SlopeChange(_Intervention):
    """A lasting change in growth: its regressor is 1 at ``date``, then 2, and so on.

    On uneven dates, and in continuous time, it counts days or the index's units instead.
    """

    default_name = "slope_change"


def interventions(table: pd.DataFrame) -> Model | int:
    """The components for the rows of ``outliers()``, to add to a model.

    Parameters
    ----------
    table : DataFrame
        Some or all rows of the table that a result's ``outliers()`` gives.

    Returns
    -------
    Model or int
        The sum of a ``Pulse``, a ``LevelShift`` and a ``SlopeChange``, as far as each occurs.
        With no rows it is 0, which adds nothing.
    """
    kinds = {kind.default_name: kind for kind in (Pulse, LevelShift, SlopeChange)}
    if not (
        isinstance(table, pd.DataFrame)
        and {"date", "kind"} <= set(table)
        and set(table["kind"]) <= set(kinds)
    ):
        raise ModelError("interventions takes rows of the table that outliers() gives.")
    parts = []
    keys = [key for key in ("kind", "series") if key in table]
    for (kind, *series), rows in table.groupby(keys, sort=False):
        name = f"{kind}_{series[0]}".replace("/", "-") if series else None
        parts.append(kinds[kind](list(rows["date"]), series=series or None, name=name))
    return Model(*parts) if parts else 0
