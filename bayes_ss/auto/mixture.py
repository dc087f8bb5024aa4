"""The result of ``Auto``: weighted members, whose paths are pooled."""

import html
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.auto.events import Events
from bayes_ss.auto.groups import CHOICES, Group
from bayes_ss.auto.search import MemberSearch
from bayes_ss.components.holidays import Holidays
from bayes_ss.data.sample import Sample
from bayes_ss.data.timeline import label
from bayes_ss.errors import seed_from
from bayes_ss.results import plots
from bayes_ss.results.estimate import Estimate, Forecast
from bayes_ss.results.fit import Fit
from bayes_ss.results.laws import Sampled
from bayes_ss.results.result import Result
from bayes_ss.results.workings import dates_of, law_of, sample_of, with_draws
from bayes_ss.storage.files import Saveable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Paths through the data cost far more than those of a forecast, so long series get fewer.
_STEPS_OF_ALL_PATHS = 400_000
_FEWEST_PATHS = 200
_CEILING = 3  # times the largest observation, or the top of a 95% interval
_ABOUT_THE_MEAN = "rare vast values decide"  # a member's warning, which need not hold for the whole
_TRENDS = {"none": "no trend", "drift": "drift", "damped": "damped slope", "free": "free slope"}


def _name(scale: str, trend: str, seasonal: str, short_run: bool) -> str:
    words = [scale, _TRENDS[trend]]
    if seasonal != "none":
        words.append(f"{seasonal} seasonal")
    if short_run:
        words.append("AR(1)")
    return ", ".join(words)


@contextmanager
def _each_warning_once() -> Iterator[None]:
    """The members see the same data, and so would all say the same of them."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    for text, found in {str(own.message): own for own in caught or ()}.items():
        if _ABOUT_THE_MEAN not in text:
            warnings.warn(found.message, stacklevel=4)


def _paths_of(estimate: Estimate) -> Array:
    """As (draws, dates)."""
    return np.concatenate(law_of(estimate).draws())[..., 0]


class _Members(Mapping[str, Fit]):
    """Each is filtered when it is first asked for."""

    def __init__(self, makers: Mapping[str, Callable[[], Fit]]) -> None:
        self._makers = makers
        self._made: dict[str, Fit] = {}

    def __getitem__(self, name: str) -> Fit:
        if name not in self._made:
            self._made[name] = self._makers[name]()
        return self._made[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __repr__(self) -> str:
        return "\n".join(self)


@dataclass(frozen=True, eq=False, repr=False)
class Mixture(Saveable):
    """Structural models with weights, as ``Auto`` gives them. Everything is in the data's units."""

    _sample: Sample
    _holidays: Holidays | None
    _transform: str | None
    _groups: list[Group]
    _events: Events
    _shape: tuple[int, int]  # chains and draws
    _seed: int

    def __getstate__(self) -> dict[str, Any]:
        return {
            key: value for key, value in vars(self).items() if key not in ("members", "_smoothed")
        }

    def summary(self) -> pd.DataFrame:
        """A table of the members, the weightiest first.

        Returns
        -------
        DataFrame
            Each one's ``weight``, its ``scale`` (levels, logs or counts), the kinds of its
            ``trend`` and ``seasonal``, and whether it has a ``short_run`` autoregression.
        """
        choices = [own for group in self._groups for own in group.choices]
        names = pd.Index([_name(*own) for own in choices], name="member")
        table = pd.DataFrame(choices, names, CHOICES)
        table.insert(0, "weight", np.concatenate([group.weights for group in self._groups]))
        return table.sort_values("weight", ascending=False, kind="stable")

    @property
    def weights(self) -> pd.Series:
        """Of the members by name, the largest first. They add up to one."""
        return self.summary()["weight"]

    @cached_property
    def members(self) -> Mapping[str, Fit]:
        """By name, in the order of ``weights``: a ``Fit`` of each at its posterior mode.

        They have the diagnostics and coefficients. Their own forecasts leave out the uncertainty
        of the parameters, and future outliers and breaks.
        """
        paths = self._shape[0] * self._shape[1]
        makers = {
            _name(*choices): partial(group.fit_of, member, self._sample, paths, self._seed)
            for group in self._groups
            for member, choices in enumerate(group.choices)
        }
        return _Members({name: makers[name] for name in self.weights.index})

    def outliers(self) -> pd.DataFrame:
        """The outliers and the breaks in the level that the members allow for.

        Returns
        -------
        DataFrame
            The ``date`` and ``kind`` of each.
        """
        return self._events.table(self._sample.index)

    def _results(self, paths: int, is_future: bool) -> list[tuple[Group, Result]]:
        """Between them they have so many paths, shared out by systematic resampling."""
        masses = [group.masses for group in self._groups]
        edges = np.cumsum(np.concatenate(masses, axis=None))
        counts = np.diff(np.round(paths * edges / edges[-1]).astype(int), prepend=0)
        by_group = np.split(counts, np.cumsum([own.size for own in masses])[:-1])
        return [
            (group, result)
            for number, (group, own) in enumerate(zip(self._groups, by_group, strict=True))
            for result in group.results(
                own.reshape(group.shares.shape),
                self._sample,
                seed_from([self._seed, number]),
                is_future,
            )
        ]

    def _pooled(self, paths: Array) -> Array:
        """In chains, and shuffled so that any few draws are of the whole mixture."""
        order = np.random.default_rng([self._seed, 1]).permutation(len(paths))
        return paths[order].reshape(self._shape[0], -1, paths.shape[1], 1)

    def _components(
        self,
        parts: Sequence[tuple[Group, Mapping[str, Estimate]]],
        index: pd.Index,
        series: Array,
        shifts: Array | float = 0.0,
    ) -> dict[str, Estimate]:
        """The irregular is what the others leave of the ``series``."""
        converted = [
            group.in_data_units({name: _paths_of(own) for name, own in estimates.items()})
            for group, estimates in parts
        ]
        paths = {name: np.concatenate([own[name] for own in converted]) for name in converted[0]}
        paths["level"] = paths["level"] + shifts
        paths["irregular"] = series - sum(own for name, own in paths.items() if name != "slope")
        return {
            name: Estimate(name, index, None, Sampled(self._pooled(own)))
            for name, own in paths.items()
        }

    @cached_property
    def _smoothed(self) -> dict[str, Estimate]:
        chains, draws = self._shape
        affordable = max(_STEPS_OF_ALL_PATHS // len(self._sample.index), _FEWEST_PATHS)
        paths = chains * min(draws, -(-affordable // chains))
        with _each_warning_once():
            parts = [(group, own.components()) for group, own in self._results(paths, False)]
        return self._components(parts, self._sample.index, self._sample.values[:, 0])

    def components(self) -> dict[str, Estimate]:
        """Estimate each component at every date of the data, over all the members.

        Returns
        -------
        dict of Estimate
            By name. But for the ``slope``, they add up to the data in each draw. In a member that
            takes logs, each is what it adds to those before it.
        """
        return dict(self._smoothed)

    def _bounded(self, paths: Array) -> Array:
        """Uncertainty on a log scale gives a few vast paths, which would decide the mean."""
        values = self._sample.values
        if np.nanmin(values) < 0:
            return paths
        highest = np.nanmax(values)
        if self._groups[0].is_of_counts:
            return np.minimum(paths, _CEILING * (highest + 1))
        return np.clip(paths, 0, _CEILING * np.maximum(np.quantile(paths, 0.975, axis=0), highest))

    def forecast(self, steps: Any, X: Any = None) -> Forecast:
        """Predict future observations, by joint paths from all the members.

        Parameters
        ----------
        steps : int, date or Index
            How many steps past the end of the data, the date to end at, or the dates to predict.
            A count or an end skips the times that the data show to be closed.
        X : DataFrame, Series or array, optional
            The future regressors, unless the first ``X`` had those dates.

        Returns
        -------
        Forecast
            Its ``point`` is the one to quote. A series that was never negative is not forecast to
            be.
        """
        with _each_warning_once():
            results = self._results(self._shape[0] * self._shape[1], True)
            parts = [(group, result.forecast(steps, X)) for group, result in results]
        first = parts[0][1]
        paths = np.concatenate([_paths_of(forecast) for _, forecast in parts])
        rows = self._sample.timeline.future(steps)[1]
        shifts, spikes = self._events.effects_on(paths, rows, self._sample.values, self._seed)
        paths = self._bounded(paths + shifts + spikes)

        def components() -> dict[str, Estimate]:
            estimates = [(group, forecast.components()) for group, forecast in parts]
            return self._components(estimates, dates_of(first), paths, shifts)

        return with_draws(first, self._pooled(paths), components)

    def append(self, y: Any, X: Any = None) -> Self:
        """Take in later observations. It is quick enough to find the members and weights afresh.

        Parameters
        ----------
        y : Series, DataFrame or array
            The later observations. Without dates they are taken as the next steps.
        X : DataFrame, Series or array, optional
            Regressors at their dates, unless the first ``X`` had those.

        Returns
        -------
        Mixture
            A new one, of all the data. This one is unchanged.
        """
        sample = self._sample.with_data(y, X)
        groups, events = MemberSearch(sample, self._holidays, self._transform).run()
        return replace(self, _sample=sample, _groups=groups, _events=events)

    def plot_components(self, *, prob: float = 0.95) -> "Figure":
        """Draw the data, and each component with its band.

        Parameters
        ----------
        prob : float, default 0.95
            The probability within each central interval.

        Returns
        -------
        Figure
            A panel for the data and one for each component.
        """
        sample = self._sample
        frames = {name: estimate.to_frame(prob) for name, estimate in self.components().items()}
        title = f"Smoothed components with {100 * prob:g}% intervals"
        return plots.plot_components(
            sample.to_pandas(sample.values), str(sample.name), frames, title
        )

    def _heading(self) -> str:
        index = self._sample.index
        events = self._events
        return (
            f"Mixture for {self._sample.name}, {label(index[0])} to {label(index[-1])}; "
            f"members: {len(self.weights)}, outliers: {len(events.outliers)}, "
            f"breaks: {len(events.breaks)}"
        )

    def __repr__(self) -> str:
        weights = self.weights.rename_axis(None).to_string(float_format="{:.3f}".format)
        return f"{self._heading()}\n{weights}"

    def _repr_html_(self) -> str:
        table = self.summary().to_html(index=False, border=0, float_format="{:.3f}".format)
        return f"<div><p><b>{html.escape(self._heading())}</b></p>{table}</div>"


def sample_in(result: Result | Mixture) -> Sample:
    """All the data of either kind of result."""
    return result._sample if isinstance(result, Mixture) else sample_of(result)


def options_of(mixture: Mixture) -> tuple[Holidays | None, str | None]:
    """The holidays and the transform that it was asked for."""
    return mixture._holidays, mixture._transform
