"""Effects that the data could not show, and the warning when later dates depend on one."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

import pandas as pd

from bayes_ss.data.timeline import dates
from bayes_ss.errors import listing, warn

_OPENING = "The data could not show the effect of"
_MOST_NAMED = 30


class Unestimated(NamedTuple):
    name: Hashable
    dates: pd.Index  # at which it acts
    consequence: str  # ends the warning's sentence, and gives the remedy


def warn_of_unestimated(effects: Iterable[Unestimated], wanted: pd.Index) -> None:
    """Name those that act at the ``wanted`` dates, in one warning for each consequence."""
    met: dict[str, dict[Hashable, pd.Index]] = defaultdict(dict)
    for effect in effects:
        if len(acting := effect.dates[effect.dates.isin(wanted)]):
            met[effect.consequence][effect.name] = acting
    for consequence, by_name in met.items():
        first, *others = by_name.values()
        when = dates(first.append(others).unique().sort_values())
        warn(f"{_OPENING} {listing(by_name, _MOST_NAMED)}, so at {when} {consequence}")


def among_warnings(messages: Iterable[str]) -> list[str]:
    """Those that ``warn_of_unestimated`` gave."""
    return [message for message in messages if message.startswith(_OPENING)]


def warn_of_many(by_series: Mapping[Hashable, list[str]]) -> None:
    """One warning for those of many series, which their workers could not show."""
    if by_series:
        key, messages = next(iter(by_series.items()))
        warn(
            f"{len(by_series):,} series met an effect that has no estimate; the column 'warnings' "
            f"of the results has each. In {key!r}: {' '.join(messages)}"
        )
