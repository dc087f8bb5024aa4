"""A quantity over time with its uncertainty."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.data.tables import labelled
from bayes_ss.data.timeline import Timeline, dates, time_coordinate
from bayes_ss.errors import DataError, ModelError, choice, is_number, shown, warn, whole_number
from bayes_ss.messages import Y, advice, snippet
from bayes_ss.results import plots
from bayes_ss.results.aggregation import totals_for
from bayes_ss.results.laws import Law, Normal, Sampled, Simulated
from bayes_ss.storage.files import Saveable

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_FEW_IN_A_TAIL = 24  # draws beyond a quantile
_ENOUGH_IN_A_TAIL = 400
_MOST_BATCHES = 200  # of further draws
_MOST_NUMBERS = 50_000_000
# A forecast's mean, as a multiple of its median and of the data's mean or largest value.
_SKEWED = 3.0
_VERY_SKEWED = 10.0
_HIGH = 2.0


def tails(prob: float) -> tuple[float, float]:
    """The probabilities at the ends of a central interval."""
    if not (is_number(prob) and 0 < prob < 1):
        raise ModelError(f"prob must lie between 0 and 1, as 0.95 does, not {shown(prob)}.")
    return (1 - prob) / 2, (1 + prob) / 2


def draws_on(
    index: pd.Index, values: Array, labels: Sequence[Hashable] | None, name: Hashable
) -> "xr.DataArray":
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
        self,
        name: Hashable,
        index: pd.Index,
        labels: Sequence[Hashable] | None,
        law: Law,
        point_name: str = "mean",
    ) -> None:
        self.name = name
        self._index = index
        self._labels = labels
        self._law = law
        self._point_name = point_name

    def _to_store(self) -> dict[str, Any]:
        state = {"name": self.name, "index": self._index, "labels": self._labels, "law": self._law}
        return state if self._point_name == "mean" else state | {"point_name": self._point_name}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Any:
        return cls(**state)

    def __reduce__(self) -> Any:
        return self._restore, (self._to_store(),)  # as in a file: its numbers, not its model

    def _pandas(self, values: Array) -> pd.Series | pd.DataFrame:
        return labelled(values, self._index, self._labels, self.name)

    @property
    def mean(self) -> pd.Series | pd.DataFrame:
        """The mean at each date."""
        return self._pandas(self._law.mean())

    @property
    def sd(self) -> pd.Series | pd.DataFrame:
        """The standard deviation at each date."""
        return self._pandas(self._law.sd())

    @property
    def median(self) -> pd.Series | pd.DataFrame:
        """The median at each date."""
        return self._pandas(self._law.quantile(0.5))

    @property
    def mode(self) -> pd.Series | pd.DataFrame:
        """The likeliest value at each date."""
        return self._pandas(self._law.mode())

    @property
    def point_name(self) -> str:
        """``"mean"`` or ``"median"``: the one that ``point`` is, and that tables and plots show."""
        return self._point_name

    @property
    def point(self) -> pd.Series | pd.DataFrame:
        """The one number to quote for each date. ``point_name`` says which it is."""
        return self.median if self.point_name == "median" else self.mean

    def interval(self, prob: float = 0.95) -> pd.DataFrame:
        """The central interval at each date.

        Parameters
        ----------
        prob : float, default 0.95
            The probability within each central interval.

        Returns
        -------
        DataFrame
            The columns ``lower`` and ``upper``. Several series are a second level of columns.
        """
        lower, upper = tails(prob)
        law = self._law_for_tail(lower)
        ends = {"lower": law.quantile(lower), "upper": law.quantile(upper)}
        return pd.concat({name: self._pandas(end) for name, end in ends.items()}, axis=1)

    def _law_for_tail(self, probability: float) -> Law:
        return self._law

    @property
    def draws(self) -> "xr.DataArray":
        """A DataArray over ``chain``, ``draw``, ``time``, and ``series`` if there are several."""
        return draws_on(self._index, self._law.draws().copy(), self._labels, self.name)

    def to_frame(self, prob: float = 0.95) -> pd.DataFrame:
        """The moments and the central interval at each date.

        Parameters
        ----------
        prob : float, default 0.95
            The probability within each central interval.

        Returns
        -------
        DataFrame
            The columns ``mean``, ``sd``, ``lower`` and ``upper``. Several series are a second
            level of columns.
        """
        moments = pd.concat({"mean": self.mean, "sd": self.sd}, axis=1)
        return pd.concat([moments, self.interval(prob)], axis=1)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The table to read: that of ``to_frame``, with the median, and led by ``point``.

        Parameters
        ----------
        prob : float, default 0.95
            The probability within each central interval.

        Returns
        -------
        DataFrame
            The column that ``point_name`` names, then ``sd``, ``lower`` and ``upper``, and last
            the other of ``mean`` and ``median``. Several series are a second level of columns.
        """
        median = pd.concat({"median": self.median}, axis=1)
        table = pd.concat([self.to_frame(prob), median], axis=1)
        if self.point_name == "mean":
            return table
        return table[["median", "sd", "lower", "upper", "mean"]]

    def _shown(self, prob: float = 0.95) -> pd.DataFrame:
        """Led by the point. A median that is not the point may be costly, and is left out."""
        return self.to_frame(prob) if self.point_name == "mean" else self.summary(prob)

    def plot(
        self, ax: "Axes | Sequence[Axes] | Array | None" = None, *, prob: float = 0.95
    ) -> "Axes | Array":
        """Draw ``point`` and its band.

        Parameters
        ----------
        ax : Axes or array of Axes, optional
            Where to draw, with one for each series. By default in a new figure.
        prob : float, default 0.95
            The probability within each central interval.

        Returns
        -------
        Axes or array of Axes
            An array for several series.
        """
        return plots.plot_estimate(self._shown(prob), prob, self.name, ax, what=self.point_name)

    def __repr__(self) -> str:
        return f"{type(self).__name__} of {self.name}\n{self._shown()!r}"

    def _repr_html_(self) -> str:
        return str(self._shown().to_html(max_rows=pd.get_option("display.max_rows")))


class Forecast(Estimate):
    """An estimate of future observations, in the data's units."""

    _more_draws: Callable[[int], Array] | None = None  # a numbered batch, for a simulated fit

    def __init__(
        self,
        name: Hashable,
        index: pd.Index,
        labels: Sequence[Hashable] | None,
        law: Law,
        history: pd.Series | pd.DataFrame,
        components: Callable[[], dict[str, Estimate]],
        timeline: Timeline | None = None,
    ) -> None:
        super().__init__(name, index, labels, law)
        self._history = history
        self._components = components
        self._timeline = timeline  # of the history; the first release did not save it

    def _to_store(self) -> dict[str, Any]:
        own = {"history": self._history, "components": self.components()}
        return super()._to_store() | own | {"timeline": self._timeline}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Any:
        return super()._restore(state | {"components": state["components"].copy})

    @cached_property
    def point_name(self) -> str:
        """``"mean"`` or ``"median"``: the one that ``point`` is, and that tables and plots show.

        It is the median, as a long upper tail pulls up the mean of a forecast made in logs. It is
        the mean if the two are the same, as for a normal law, and for counts, whose median is
        coarse and often zero, unless their tail has made that mean unsound too.
        """
        law = self._law
        if isinstance(law, Normal):
            return "median" if law.logged else "mean"
        past = pd.DataFrame(self._history).to_numpy(float)
        if (past % 1 > 0).any() or (law.draws()[:, :10] % 1 > 0).any():
            return "median"
        sound = _HIGH * np.fmax(law.quantile(0.5) + 1, np.nanmean(past, axis=0))
        return "median" if (law.mean() > sound).any() else "mean"

    def _law_for_tail(self, probability: float) -> Law:
        """A quantile with few draws beyond it is mostly noise, so a fit then makes more."""
        if self._more_draws is None:
            return self._law
        draws = np.concatenate(self._law.draws())
        if len(draws) * probability > _FEW_IN_A_TAIL:
            return self._law
        count = min(_ENOUGH_IN_A_TAIL / probability, _MOST_NUMBERS / draws[0].size)
        batches = min(int(count / len(draws)), _MOST_BATCHES)
        draws = np.concatenate([draws, *map(self._more_draws, range(1, batches))])
        if len(draws) * probability <= _FEW_IN_A_TAIL:
            warn(
                f"Of {len(draws)} simulated paths only about {len(draws) * probability:.0f} lie "
                "beyond each end of this interval, so the ends depend on the seed. "
                + advice("raise_draws", "Raise draws")
                + " in fit."
            )
        if isinstance(self._law, Simulated):  # which may know some of its quantiles exactly
            return replace(self._law, simulate=lambda: draws[None])
        return Sampled(draws[None])

    def _warn_if_the_mean_misleads(self) -> None:
        """Uncertainty on a log scale can put the mean far above both the median and the data."""
        if isinstance(self._law, Normal) and not self._law.logged:
            return
        past = pd.DataFrame(self._history).to_numpy(float)
        mean = self._law.mean()
        is_high = (np.nanmin(past, axis=0) >= 0) & (mean > _HIGH * np.nanmean(past, axis=0))
        if not is_high.any():
            return
        median = self._law.quantile(0.5)
        is_count = ~(past % 1 > 0).any(axis=0)  # whose median may be zero at any mean below one
        most = np.where(mean > _SKEWED * np.nanmax(past, axis=0), _SKEWED, _VERY_SKEWED)
        is_usual = median >= np.nanmin(past, axis=0)
        is_skewed = is_high & is_usual & (mean > most * (median + is_count))
        if is_skewed.any():
            worst = np.unravel_index(np.where(is_skewed, mean, 0).argmax(), mean.shape)
            warn(
                f"At {dates(self._index[is_skewed.any(axis=1)])} rare vast values decide the "
                f"forecast's mean, which reaches {mean[worst]:.3g} for a median of "
                f"{median[worst]:.3g}. Use its median and interval. If counts come in lumps, use "
                + snippet("bs.NegativeBinomial()")
                + "; otherwise a damped or stationary signal helps."
            )

    def components(self) -> dict[str, Estimate]:
        """The components at the same dates, and from the same draws.

        Returns
        -------
        dict of Estimate
            By name, on the model's scale: logs, under ``transform="log"``.
        """
        return self._components()

    def aggregate(self, freq: Any, how: str = "sum") -> Estimate:
        """Totals or means over months, quarters, years or other periods.

        A period that has begun counts its observations so far. One that the forecast does not
        finish is left out, with a warning.

        Parameters
        ----------
        freq : str or DateOffset
            A pandas frequency such as ``"MS"``, ``"QS"``, ``"YS"`` or ``"YS-APR"``. Each step
            counts wholly in the period of its date.
        how : {"sum", "mean"}, default "sum"
            Whether to add a period's values or to average them.

        Returns
        -------
        Estimate
            With a row for each period. Its spread comes from the joint draws, so it allows for the
            correlation between dates.

        Examples
        --------
        >>> y = bs.datasets.load("air_passengers")[:"1960-06"]
        >>> fit = (bs.LocalLinearTrend() + bs.Seasonal(12) + bs.Irregular()).fit(y, transform="log")
        >>> totals = fit.forecast("1961-12").aggregate("YS")
        >>> totals.mean.index.year.tolist()
        [1960, 1961]
        """
        choice(how, "how", ["sum", "mean"])
        if not isinstance(self._index, pd.DatetimeIndex | pd.PeriodIndex):
            raise DataError(
                "aggregate needs " + Y + " to have dates. Give it a DatetimeIndex or a PeriodIndex."
            )
        timeline = self._timeline or Timeline.from_labels(self._history.index, fill=False)[0]
        history = pd.DataFrame(self._history).to_numpy(float)
        totals = totals_for(timeline, history, self._index, self._law.mean(), freq, how)
        law = totals.law(self._law)
        return Estimate(self.name, totals.index, self._labels, law, self.point_name)

    def _steps_with_closed_ones(self) -> pd.Index:
        """So that a line breaks at them, as the data's does."""
        if self._timeline is None or self._timeline.opening is None:
            return self._index
        later, rows = self._timeline.future(self._index)
        is_kept = ~self._timeline.continued(later).is_usual()[-len(later) :]
        is_kept[rows] = True
        return later[is_kept][is_kept[: rows[0]].sum() :]

    def plot(
        self,
        ax: "Axes | Sequence[Axes] | Array | None" = None,
        *,
        prob: float = 0.95,
        history: int | None = None,
    ) -> "Axes | Array":
        """Draw the last observations, then ``point`` and its bands.

        Parameters
        ----------
        ax : Axes or array of Axes, optional
            Where to draw, with one for each series. By default in a new figure.
        prob : float, default 0.95
            The probability within the band. Above 0.5, a 50% band is drawn inside it.
        history : int, optional
            How many steps of the data to show. By default five times the forecast's, or 60 if
            that is more.

        Returns
        -------
        Axes or array of Axes
            An array for several series.
        """
        steps = self._steps_with_closed_ones()
        if history is None:
            history = max(5 * len(steps), 60)
        past = self._history.tail(whole_number(history, "history", 0))
        frame = self._shown(prob).reindex(steps)
        inner = self.interval(0.5).reindex(steps) if prob > 0.5 else None
        what = f"forecast ({self.point_name})"
        return plots.plot_estimate(frame, prob, self.name, ax, past, inner, what)
