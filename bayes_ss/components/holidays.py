"""An effect for each holiday of a public calendar, or of the user's own."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.components.base import labels_from
from bayes_ss.components.calendar import Windowed, count_days, years_around
from bayes_ss.components.holiday_names import Holiday, is_package_calendar, public_calendar
from bayes_ss.data.yearly import DAY
from bayes_ss.errors import DataError, ModelError, listing, suggestion
from bayes_ss.messages import Y
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.unestimated import Unestimated

_ROUNDING = 1e-8
_REMEDY = "Fit on data that show it, or give its size in a Holidays of its own, as prior=."
_AS_ZERO = f"it is taken as zero. {_REMEDY}"
_AS_HOLIDAY = f"the day in lieu is given the effect of the holiday itself. {_REMEDY}"
_CONFOUNDED = f"it is not told apart from the holidays that it fell with. {_REMEDY}"
_UNLISTED = "no holiday is counted: the calendar lists none that year. Give the dates as a dict."


class _Effect(NamedTuple):
    name: str
    offset: int  # days from the holiday

    @property
    def label(self) -> str:
        return f"{self.name} {self.offset:+d}" if self.offset else self.name


_Columns = dict[_Effect, Array]


@dataclass(frozen=True, repr=False)
class Holidays(Windowed):
    """An effect for each named holiday.

    Parameters
    ----------
    calendar : str or dict
        A code of the ``holidays`` package for a country or a market, with a subdivision as in
        ``"US-CA"``, or a dict from your own names to their dates.
    names : str or list of str, optional
        The holidays to use. By default, all that the data can estimate; a forecast then warns
        when it meets another.
    window : (int, int), default (0, 0)
        The first and the last day of an effect, counted from the holiday. In daily or finer
        data each of these days has its own effect. In coarser data each holiday has one, shared
        between the steps that its window touches.

    Examples
    --------
    >>> y = pd.Series(10.0, pd.date_range("2023-01-01", "2024-12-31"))
    >>> y[["2023-07-04", "2024-07-04"]] = 6.0
    >>> model = bs.LocalLevel(0) + bs.Holidays("US", "Independence Day") + bs.Irregular(1)
    >>> model.fit(y).coefficients().iloc[:, 0].round(1).to_dict()
    {'Independence Day': -4.0}
    """

    calendar: Any
    names: Sequence[str] | None = None

    default_name = "holidays"
    # Files of the first release hold estimates for each name that the package gives a holiday.
    _splits_names = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("names", labels_from(self.names, "names"))
        if isinstance(self.calendar, str):
            public_calendar(self.calendar)  # refuses an unknown code
        elif is_package_calendar(self.calendar):
            raise ModelError(
                "Give Holidays a country code such as 'US', so that it can continue into any year."
            )
        elif isinstance(self.calendar, Mapping):
            try:
                own = tuple(
                    (str(key), tuple(pd.to_datetime(np.atleast_1d(days)).strftime("%Y-%m-%d")))
                    for key, days in self.calendar.items()
                )
            except (TypeError, ValueError) as error:
                raise ModelError(f"The calendar must map names to dates: {error}") from None
            self._set("calendar", own)
        elif not isinstance(self.calendar, tuple):
            raise ModelError(
                f"calendar must be a country code or a dict of dates, not {self.calendar!r}."
            )

    def _to_store(self) -> dict[str, Any]:
        return super()._to_store() | {"splits_names": self._splits_names}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Self:
        arguments = dict(state)
        splits_names = arguments.pop("splits_names", True)
        restored = cls(**arguments)
        restored._set("_splits_names", splits_names)
        return restored

    def _with_arguments(self, values: Mapping[str, Any]) -> Self:
        changed = super()._with_arguments(values)
        changed._set("_splits_names", self._splits_names)
        return changed

    def block(self, context: Context) -> Block:
        first, following = self._spans(context)
        years = years_around(first, following)
        listed = self._listed(years)
        stable = self._stable_names(listed, following[context.steps - 1])
        chosen = self._chosen(stable, years)
        days = {
            name: np.concatenate([listed[own] for own in listed if stable[own] == name])
            for name in chosen
        }
        every = self._by_effect(days, first, following)
        if self._splits_names:
            columns = self._as_first_released(context, listed, stable, every)
        else:
            columns = self._kept(context, every)
            self._require_shown(chosen, columns)
        unestimated = self._unlisted_years(context, listed, first)
        if len(context.index) > context.steps:
            unestimated += self._make_up_for_omitted(context, every, columns)
        block = self._block_of(context, {effect.label: own for effect, own in columns.items()})
        block.unestimated += unestimated
        return block

    def _listed(self, years: range) -> dict[str, Array]:
        """The days under the calendar's own names."""
        if isinstance(self.calendar, tuple):
            pairs = list(self.calendar)
        else:
            pairs = sorted(public_calendar(self.calendar).days(years).items())
        return {name: np.array(days, "datetime64[D]") for name, days in pairs}

    def _holiday(self, name: str) -> Holiday:
        is_own = isinstance(self.calendar, tuple)
        return Holiday(name) if is_own else public_calendar(self.calendar).holiday(name)

    def _stable_names(self, listed: Mapping[str, Array], end: np.datetime64) -> dict[str, str]:
        """For each listed name, that of its holiday when the first data end."""
        if isinstance(self.calendar, tuple):
            return {name: name for name in listed}
        calendar = public_calendar(self.calendar)
        current: dict[Holiday, str] = {}
        for name in sorted(listed, key=lambda name: listed[name][0]):
            holiday = calendar.holiday(name)
            if holiday not in current or listed[name][0] < end:
                current[holiday] = calendar.plain_name(name)
        return {name: current[calendar.holiday(name)] for name in listed}

    def _chosen(self, stable: Mapping[str, str], years: range) -> list[str]:
        if self.names:
            return list(dict.fromkeys(self._find(str(name), stable, years) for name in self.names))
        return list(stable) if isinstance(self.calendar, tuple) else sorted(set(stable.values()))

    def _find(self, name: str, stable: Mapping[str, str], years: range) -> str:
        """The stable name for a user's: in any case, of any year and in any language."""
        spelled = {text.casefold(): own for listed, own in stable.items() for text in (listed, own)}
        if name.casefold() in spelled:
            return spelled[name.casefold()]
        if isinstance(self.calendar, str):
            english = public_calendar(self.calendar).in_english(name, years) or name
            for own in stable.values():
                if self._holiday(own) == self._holiday(english):
                    return own
        choices = dict.fromkeys(stable.values())
        raise ModelError(
            f"The calendar has no holiday '{name}' in these years. {suggestion(name, choices)}"
        )

    def _by_effect(self, days: Mapping[str, Array], first: Array, following: Array) -> _Columns:
        if not (following - first == DAY).all():
            return {_Effect(name, 0): self._share(days[name], first, following) for name in days}
        offsets = sorted(self._offsets.tolist(), key=abs)  # a holiday outranks another's window
        return {
            _Effect(name, offset): count_days(days[name] + offset * DAY, first, following)
            for offset in offsets
            for name in days
        }

    def _kept(self, context: Context, every: _Columns) -> _Columns:
        """The columns that get a coefficient. Appended data add none."""
        if self.prior is not None and self.names:
            return dict(every)
        seen = context.estimated_from
        return _estimable(every, seen if seen.any() else ~seen)  # a simulation has no data

    def _require_shown(self, chosen: list[str], columns: _Columns) -> None:
        shown = {effect.name for effect in columns}
        lost = [name for name in chosen if name not in shown]
        if lost and (self.names or not columns):
            raise DataError(
                f"The data cannot show the effect of {listing(lost)}: y is not observed on it, or "
                "only with another holiday. Leave it out."
            )
        if not columns:
            raise DataError("The calendar has no holidays in the years of " + Y + ".")

    def _as_first_released(
        self,
        context: Context,
        listed: Mapping[str, Array],
        stable: Mapping[str, str],
        every: _Columns,
    ) -> _Columns:
        """A column for each listed name, so that the saved estimates keep their meaning.

        After the first data a holiday takes the mean effect of its names, by their days seen.
        """
        spelled = {name.casefold(): name for name in listed}
        asked = [spelled.get(str(name).casefold()) for name in self.names or listed]
        days = {name: listed[name] for name in asked if name}
        columns = self._kept(context, self._by_effect(days, *self._spans(context)))
        self._require_shown(list(days), columns)
        groups = defaultdict(list)
        for effect in columns:
            groups[effect._replace(name=stable[effect.name])].append(effect)
        is_later = np.arange(len(context.index)) >= context.steps
        for whole, parts in groups.items():
            seen = np.array([columns[part][context.estimated_from].sum() for part in parts])
            weights = seen / seen.sum() if seen.any() else np.full(len(parts), 1 / len(parts))
            for part, weight in zip(parts, weights, strict=True):
                columns[part] = np.where(is_later, weight * every[whole], columns[part])
        return columns

    def _make_up_for_omitted(
        self, context: Context, every: _Columns, columns: _Columns
    ) -> list[Unestimated]:
        """The effects that have no coefficient. Days in lieu join their holiday in ``columns``."""
        seen = context.estimated_from
        kept = np.column_stack(list(columns.values()))
        holidays = {effect: self._holiday(effect.name) for effect in [*every, *columns]}
        estimated = {(holidays[effect], effect.offset): effect for effect in columns}
        is_later = np.arange(len(seen)) >= context.steps
        is_free = is_later & ~kept.any(axis=1)
        found = []
        for effect, column in every.items():
            if (holidays[effect], effect.offset) in estimated:
                continue
            if column[seen].any():  # the kept columns stand for it while they keep in step
                implied = kept @ np.linalg.lstsq(kept[seen], column[seen])[0]
                apart = np.abs(column - implied) > _ROUNDING
                found.append(Unestimated(effect.label, context.index[apart], _CONFOUNDED))
                continue
            lost = column != 0
            holiday_itself = Holiday(holidays[effect].first_name)
            lender = estimated.get((holiday_itself, effect.offset))
            if lender:
                lent = lost & is_free
                columns[lender] = columns[lender] + column * lent
                found.append(Unestimated(effect.label, context.index[lent], _AS_HOLIDAY))
                lost = lost & ~lent
                is_free = is_free & ~lent
            found.append(Unestimated(effect.label, context.index[lost], _AS_ZERO))
        return found

    def _unlisted_years(
        self, context: Context, listed: Mapping[str, Array], first: Array
    ) -> list[Unestimated]:
        """A public calendar ends at some year, and is silent after it."""
        if isinstance(self.calendar, tuple):
            return []
        years = np.concatenate(list(listed.values())).astype("datetime64[Y]")
        unlisted = ~np.isin(first.astype(years.dtype), years)
        return [Unestimated(context.name, context.index[unlisted], _UNLISTED)]


def _estimable(columns: _Columns, seen: Array) -> _Columns:
    """Drop the columns that are zero, or combinations of earlier ones, where ``y`` is observed."""
    kept = {}
    basis = np.zeros((seen.sum(), 0))
    for effect, column in columns.items():
        rest = column[seen] - basis @ (basis.T @ column[seen])
        size = np.linalg.norm(rest)
        if size > _ROUNDING:
            kept[effect] = column
            basis = np.column_stack([basis, rest / size])
    return kept
