"""The days of a calendar of the ``holidays`` package, under names that hold from year to year.

The package's own names do not. It marks a date that is not confirmed, puts the date worked in
exchange into the name of a bridge day, and follows a government that renames a holiday.
"""

import datetime
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from dateutil.easter import easter

from bayes_ss.errors import ModelError

# Renamings are sought in fixed years, so that a longer forecast cannot change what is found.
_YEARS_SEARCHED = range(1980, 2051)
_DATES_COMPARED = 5  # on each side of a renaming
_LONGEST_PAUSE = 3  # years; a market lists no holiday that falls on a weekend


class Holiday(NamedTuple):
    """What stays the same under the names that the package gives to a day."""

    first_name: str  # before any renaming
    is_in_lieu: bool = False


def _filling(label: str, name: str) -> str | None:
    """What stands for ``%s``, if the name has the form of the label."""
    before, _, after = label.partition("%s")
    found = re.fullmatch(f"{re.escape(before)}(.+){re.escape(after)}", name)
    return found[1] if found and (before or after) else None


def _rules(days: list[datetime.date]) -> set[Hashable]:
    """The rules that give most of these dates: a fixed day, a weekday of a month, or Easter."""
    counts: Counter[Hashable] = Counter()
    for day in days:
        counts["day", day.month, day.day] += 1
        counts["weekday", day.month, day.weekday(), (day.day - 1) // 7] += 1
        counts["Easter", day - easter(day.year)] += 1
        if (day + datetime.timedelta(weeks=1)).month != day.month:
            counts["last weekday", day.month, day.weekday()] += 1
    return {rule for rule, count in counts.items() if count > max(len(days) / 2, 1)}


def _succeeds(new: list[datetime.date], old: list[datetime.date]) -> bool:
    """Whether one holiday begins when another ends, and falls by the same rule."""
    if not 0 < new[0].year - old[-1].year <= _LONGEST_PAUSE:
        return False
    return bool(_rules(new[:_DATES_COMPARED]) & _rules(old[-_DATES_COMPARED:]))


class PublicCalendar:
    """That of a country, of a subdivision as in ``"US-CA"``, or of a market."""

    def __init__(self, code: str) -> None:
        self.code = code
        self._languages: tuple[str, ...] = self._table((), None).supported_languages
        # The package would otherwise name holidays in the language of the machine.
        english = [language for language in self._languages if language.startswith("en")]
        self._english = "en_US" if "en_US" in english else next(iter(english), None)
        table = self._table((), self._english)

        def label(attribute: str, default: str) -> str:
            return str(table.tr(getattr(table, attribute, default)))

        self._estimated = label("estimated_label", "%s (estimated)")
        self._in_lieu = label("observed_label", "%s")
        self._in_lieu_estimated = label("observed_estimated_label", "%s")
        self._bridge = label("substituted_label", "%s")

    def _table(self, years: Iterable[int], language: str | None) -> Any:
        import holidays

        country, _, part = self.code.partition("-")
        try:
            return holidays.country_holidays(
                country, subdiv=part or None, years=years, language=language
            )
        except NotImplementedError as error:
            raise ModelError(
                f"The holidays package has no calendar '{self.code}': {error}."
            ) from None

    def days(self, years: range) -> dict[str, list[datetime.date]]:
        """By the package's English names."""
        table = self._table(years, self._english)
        found = defaultdict(list)
        for day in sorted(table):
            for name in table.get_list(day):
                found[name].append(day)
        return dict(found)

    def plain_name(self, name: str) -> str:
        """Without the mark of an estimate, or the date that a bridge day is exchanged for."""
        if _filling(self._bridge, name):
            return self._bridge.partition("%s")[0].partition("(")[0].strip()
        if holiday := _filling(self._in_lieu_estimated, name):
            name = self._in_lieu % holiday
        return name.replace(self._estimated.replace("%s", ""), "")

    def holiday(self, name: str) -> Holiday:
        """The one that a name of the package stands for."""
        name = self.plain_name(name)
        moved = _filling(self._in_lieu, name)
        first_name = moved or name
        while first_name in self._earlier_names:
            first_name = self._earlier_names[first_name]
        return Holiday(first_name, is_in_lieu=moved is not None)

    @cached_property
    def _earlier_names(self) -> dict[str, str]:
        with warnings.catch_warnings(action="ignore"):  # of years that the user did not ask for
            listed = self.days(_YEARS_SEARCHED)
        days: dict[str, list[datetime.date]] = defaultdict(list)
        for name, own in listed.items():
            plain = self.plain_name(name)
            if not _filling(self._in_lieu, plain):
                days[plain] = sorted(days[plain] + own)
        pairs = [(new, old) for new in days for old in days if _succeeds(days[new], days[old])]
        predecessors = Counter(new for new, _ in pairs)
        successors = Counter(old for _, old in pairs)
        return {new: old for new, old in pairs if predecessors[new] == successors[old] == 1}

    def in_english(self, name: str, years: range) -> str | None:
        """For a name in another of the calendar's languages."""
        english = self._table(years, self._english)
        for language in self._languages:
            table = self._table(years, language)
            for day in table:
                if table[day].casefold() == name.casefold() and len(english.get_list(day)) == 1:
                    return str(english[day])
        return None


def is_package_calendar(value: object) -> bool:
    import holidays

    return isinstance(value, holidays.HolidayBase)


@lru_cache(maxsize=64)
def public_calendar(code: str) -> PublicCalendar:
    return PublicCalendar(code)
