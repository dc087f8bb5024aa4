"""The result of ``Auto``: weighted members, whose paths are pooled."""

import html
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.auto.events import Events
from bayes_ss.auto.groups import CHOICES, ComponentPaths, Group, Portion, total
from bayes_ss.auto.search import find_members
from bayes_ss.auto.zeros import Zeros
from bayes_ss.components.holidays import Holidays
from bayes_ss.data.sample import Sample
from bayes_ss.data.timeline import label
from bayes_ss.errors import seed_from
from bayes_ss.results import plots
from bayes_ss.results.estimate import Estimate, Forecast
from bayes_ss.results.fit import Fit
from bayes_ss.results.laws import Sampled
from bayes_ss.results.result import Result
from bayes_ss.results.workings import dates_of, sample_of, with_draws
from bayes_ss.storage.files import Saveable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Paths through the data cost far more than those of a forecast, so long series get fewer.
_STEPS_OF_ALL_PATHS = 400_000
_FEWEST_PATHS = 200
_WELL_ABOVE = 1.5  # times the median
_ABOUT_THE_MEAN = "rare vast values"  # a member's warning, which need not hold for the whole
_MOST_SHOWN = 8  # members
_TRENDS = {
    "none": "no trend",
    "drift": "drift",
    "damped": "damped slope",
    "free": "free slope",
    "cycle": "cycle",
}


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


class _Members(Mapping[str, Fit]):
    """Each is filtered when it is first asked for."""

    def __init__(self, makers: Mapping[str, Callable[[], Fit]]) -> None:
        self._makers = makers
        self._made: dict[str, Fit] = {}

    def __getitem__(self, name: str) -> Fit:
        if name not in self._makers:
            raise KeyError(
                f"Members go by the names in weights.index, such as '{next(iter(self))}'."
            )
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
    _zeros: Zeros = field(default_factory=Zeros)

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
        sample = self._zeros.hidden_in(self._sample)
        makers = {
            _name(*choices): partial(group.fit_of, member, sample, paths, self._seed)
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
        return self._events.table(self._sample.index, self._zeros.outliers(self._sample))

    def _portions(self, paths: int, is_future: bool) -> list[Portion]:
        """Between them they have so many paths, shared out by systematic resampling."""
        masses = [group.masses for group in self._groups]
        edges = np.cumsum(np.concatenate(masses, axis=None))
        counts = np.diff(np.round(paths * edges / edges[-1]).astype(int), prepend=0)
        by_group = np.split(counts, np.cumsum([own.size for own in masses])[:-1])
        return [
            portion
            for number, (group, own) in enumerate(zip(self._groups, by_group, strict=True))
            for portion in group.portions(
                own.reshape(group.shares.shape),
                self._zeros.hidden_in(self._sample),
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
        parts: Sequence[ComponentPaths],
        index: pd.Index,
        series: Array,
        is_zero: Array,
        shifts: Array | float = 0.0,
    ) -> dict[str, Estimate]:
        """The irregular is what the others leave of the ``series``."""
        paths = {name: np.concatenate([own[name] for own in parts]) for name in parts[0]}
        paths["level"] = paths["level"] + shifts
        if self._zeros:
            paths["closed"] = np.where(is_zero, -total(paths), 0)
        paths["irregular"] = series - total(paths)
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
            parts = [
                own.components(own.result.components()) for own in self._portions(paths, False)
            ]
        sample = self._sample
        is_zero = self._zeros.in_past(sample)
        return self._components(parts, sample.index, sample.values[:, 0], is_zero)

    def components(self) -> dict[str, Estimate]:
        """Estimate each component at every date of the data, over all the members.

        Returns
        -------
        dict of Estimate
            By name. But for the ``slope``, they add up to the data in each draw. In a member that
            takes logs, each is what it adds to those before it. If some zeros mean that nothing
            could happen, as on a shop's Sundays, ``closed`` takes the series down to them.
        """
        return dict(self._smoothed)

    def _bounded(self, paths: Array) -> Array:
        """Doubt on a log scale gives vast upper ends and means, for which the data give no ground.

        So what lies beyond their range, and well above the median, is not exponentiated.
        """
        values = self._sample.values
        if np.nanmin(values) < 0 or self._groups[0].is_of_counts:
            return paths
        highest = np.nanmax(values)
        if highest == 0:
            return np.zeros_like(paths)
        knee = np.maximum(highest, _WELL_ABOVE * np.median(paths, axis=0))
        return np.clip(paths, 0, knee) + knee * np.log(np.maximum(paths / knee, 1))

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
            portions = self._portions(self._shape[0] * self._shape[1], True)
            parts = [(portion, portion.result.forecast(steps, X)) for portion in portions]
        first = parts[0][1]
        paths = np.concatenate([portion.observations(forecast) for portion, forecast in parts])
        later, rows = self._sample.timeline.future(steps)
        shifts, spikes = self._events.effects_on(paths, rows, self._sample.values, self._seed)
        is_zero = self._zeros.in_future(self._sample, later, len(paths), self._seed)[:, rows]
        paths = np.where(is_zero, 0, self._bounded(paths + shifts + spikes))

        def components() -> dict[str, Estimate]:
            own = [portion.components(forecast.components()) for portion, forecast in parts]
            return self._components(own, dates_of(first), paths, is_zero, shifts)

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
        groups, events, zeros = find_members(sample, self._holidays, self._transform)
        return replace(self, _sample=sample, _groups=groups, _events=events, _zeros=zeros)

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
        kinds = self.outliers()["kind"]
        return (
            f"Mixture for {self._sample.name}, {label(index[0])} to {label(index[-1])}; "
            f"members: {len(self.weights)}, outliers: {(kinds == 'outlier').sum()}, "
            f"breaks: {(kinds == 'break').sum()}"
        )

    def _of_the_rest(self) -> str:
        rest = self.weights.iloc[_MOST_SHOWN:]
        return (
            f"and {len(rest)} more in summary(), which weigh {rest.sum():.3f}" if len(rest) else ""
        )

    def __repr__(self) -> str:
        weights = self.weights.head(_MOST_SHOWN).rename_axis(None)
        table = weights.to_string(float_format="{:.3f}".format)
        return f"{self._heading()}\n{table}\n{self._of_the_rest()}".rstrip()

    def _repr_html_(self) -> str:
        shown = self.summary().head(_MOST_SHOWN)
        table = shown.to_html(index=False, border=0, float_format="{:.3f}".format)
        heading = html.escape(self._heading())
        return f"<div><p><b>{heading}</b></p>{table}<p>{self._of_the_rest()}</p></div>"


def sample_in(result: Result | Mixture) -> Sample:
    """All the data of either kind of result."""
    return result._sample if isinstance(result, Mixture) else sample_of(result)


def options_of(mixture: Mixture) -> tuple[Holidays | None, str | None]:
    """The holidays and the transform that it was asked for."""
    return mixture._holidays, mixture._transform
