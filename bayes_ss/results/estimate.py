"""A quantity over time with its uncertainty."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.tables import labelled
from bayes_ss.data.timeline import time_coordinate
from bayes_ss.errors import ModelError, is_number, shown, whole_number
from bayes_ss.results import plots
from bayes_ss.results.laws import Law
from bayes_ss.storage.stored import Saveable


def tails(prob: float) -> tuple[float, float]:
    """The probabilities at the ends of a central interval."""
    if not (is_number(prob) and 0 < prob < 1):
        raise ModelError(f"prob must lie between 0 and 1, as 0.95 does, not {shown(prob)}.")
    return (1 - prob) / 2, (1 + prob) / 2


def draws_on(
    index: pd.Index, values: Array, labels: Sequence[Hashable] | None, name: Hashable
) -> Any:
    """A DataArray from (chain, draw, time, series). Without labels it has no axis of series."""
    import xarray as xr

    coords = {
        "chain": range(values.shape[0]),
        "draw": range(values.shape[1]),
        "time": time_coordinate(index),
    }
    if labels is None:
        return xr.DataArray(values[..., 0], coords, name=name)
    return xr.DataArray(values, coords | {"series": list(labels)}, name=name)


class Estimate(Saveable):
    """Means, standard deviations, intervals and draws on the data's dates.

    For one series these are pandas Series, and for several, DataFrames with a column each.
    """

    def __init__(
        self, name: Hashable, index: pd.Index, labels: Sequence[Hashable] | None, law: Law
    ) -> None:
        self.name = name
        self._index, self._labels, self._law = index, labels, law

    def _to_store(self) -> dict[str, Any]:
        return {"name": self.name, "index": self._index, "labels": self._labels, "law": self._law}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Any:
        return cls(**state)

    def _renamed(self, name: Hashable) -> "Estimate":
        return Estimate(name, self._index, self._labels, self._law)

    def _pandas(self, values: Array) -> Any:
        return labelled(values, self._index, self._labels, self.name)

    @property
    def mean(self) -> Any:
        """The mean at each date."""
        return self._pandas(self._law.mean())

    @property
    def sd(self) -> Any:
        """The standard deviation at each date."""
        return self._pandas(self._law.sd())

    @property
    def median(self) -> Any:
        """The median at each date."""
        return self._pandas(self._law.quantile(0.5))

    @property
    def mode(self) -> Any:
        """The likeliest value at each date."""
        return self._pandas(self._law.mode())

    def interval(self, prob: float = 0.95) -> pd.DataFrame:
        """The central interval, in the columns ``lower`` and ``upper``."""
        lower, upper = (self._pandas(self._law.quantile(tail)) for tail in tails(prob))
        return pd.concat({"lower": lower, "upper": upper}, axis=1)

    @property
    def draws(self) -> Any:
        """A DataArray over ``chain``, ``draw``, ``time``, and ``series`` if there are several."""
        return draws_on(self._index, self._law.draws().copy(), self._labels, self.name)

    def to_frame(self, prob: float = 0.95) -> pd.DataFrame:
        """The columns ``mean``, ``sd``, ``lower`` and ``upper``."""
        moments = pd.concat({"mean": self.mean, "sd": self.sd}, axis=1)
        return pd.concat([moments, self.interval(prob)], axis=1)

    def plot(self, ax: Any = None, *, prob: float = 0.95) -> Any:
        """Draw the mean and its band. Returns the Axes, or one for each series."""
        return plots.plot_estimate(self.to_frame(prob), prob, self.name, ax)

    def __repr__(self) -> str:
        return f"{type(self).__name__} of {self.name}\n{self.to_frame()!r}"

    def _repr_html_(self) -> str:
        return str(self.to_frame().to_html(max_rows=12))


class Forecast(Estimate):
    """An estimate of future observations, in the data's units."""

    def __init__(
        self, name: Hashable, index: pd.Index, labels: Sequence[Hashable] | None, law: Law,
        history: Any, components: Callable[[], dict[str, Estimate]],
    ) -> None:  # fmt: skip
        super().__init__(name, index, labels, law)
        self._history, self._components = history, components

    def _to_store(self) -> dict[str, Any]:
        return super()._to_store() | {"history": self._history, "components": self.components()}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Any:
        return super()._restore(state | {"components": state["components"].copy})

    def components(self) -> dict[str, Estimate]:
        """The components at the same dates and from the same draws, on the model's scale."""
        return self._components()

    def plot(self, ax: Any = None, *, prob: float = 0.95, history: int | None = None) -> Any:
        """Draw the forecast and its bands after the last ``history`` observations."""
        count = (
            max(5 * len(self._index), 60)
            if history is None
            else whole_number(history, "history", 0)
        )
        frame, past = self.to_frame(prob), self._history.iloc[max(0, len(self._history) - count) :]
        inner = self.interval(0.5) if prob > 0.5 else None
        return plots.plot_estimate(frame, prob, self.name, ax, past, inner, "forecast")
