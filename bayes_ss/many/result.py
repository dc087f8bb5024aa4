"""The result of ``fit_many``."""

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from bayes_ss.storage.files import Saveable
from bayes_ss.system.settings import METHOD_NAMES

if TYPE_CHECKING:
    from bayes_ss.many.records import PartTables
    from bayes_ss.many.stores import Finished, MemoryStore

_ERRORS_SHOWN = 5


class ManyFits(Saveable):
    """Forecasts, estimates and errors by key. Made by ``fit_many``.

    Each series is either in ``parameters`` or in ``errors``. The tables are built when first asked
    for.

    Attributes
    ----------
    method : str
        ``"mle"``, ``"nuts"`` or ``"importance"``; ``"gibbs"`` for a spike-and-slab model.
    errors : dict
        From the key of each series that failed to its message.
    reused : int
        The number of series whose results an earlier run had left in the output folder.
    """

    def __init__(
        self,
        method: str,
        keys: list[Hashable],
        errors: dict[Hashable, str],
        reused: int,
        unconverged: int,
        store: "MemoryStore | Finished | None",
        is_auto: bool = False,
    ) -> None:
        self._is_auto = is_auto
        self.method = method
        self.errors = errors
        self.reused = reused
        self._keys = keys
        self._unconverged = unconverged
        self._store = store

    def _parts_with(self, table: str) -> "list[PartTables]":
        assert self._store is not None  # a loaded result has no store, but has its tables
        return self._store.parts([table])

    @cached_property
    def _forecast_table(self) -> pd.DataFrame:
        from bayes_ss.many.records import forecast_table

        return forecast_table(self._parts_with("forecasts"), self._keys)

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """``mean``, ``sd``, ``lower`` and ``upper`` in the data's units, by key and date."""
        return self._forecast_table.drop(columns=["median", "point"])

    @cached_property
    def medians(self) -> pd.Series:
        """The forecasts' medians, by key and date."""
        return self._forecast_table["median"]

    @cached_property
    def points(self) -> pd.Series:
        """The numbers to quote, by key and date: each forecast's ``point``, a mean or a median."""
        return self._forecast_table["point"]

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """A row for each series: its estimates, convergence, model, seed and warnings."""
        from bayes_ss.many.records import parameter_table

        return parameter_table(self._parts_with("parameters"), self._keys, self.method)

    def _to_store(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "errors": {key: str(message) for key, message in self.errors.items()},
            "reused": self.reused,
            "forecasts": self.forecasts,
            "medians": self.medians.to_numpy(),
            "points": self.points.to_numpy(),
            "parameters": self.parameters,
        }

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Self:
        table = state["parameters"]
        unconverged = len(table) - int(table["converged"].sum())
        found = cls(
            state["method"], list(table.index), state["errors"], state["reused"], unconverged, None
        )
        found._is_auto = bool(len(table) and table["model"].str.startswith("Auto(").all())
        forecasts = state["forecasts"]
        medians = pd.Series(state.get("medians"), forecasts.index, float, "median")
        points = pd.Series(state.get("points"), forecasts.index, float, "point")
        vars(found).update(forecasts=forecasts, medians=medians, points=points, parameters=table)
        return found

    def __reduce__(self) -> Any:
        return self._restore, (self._to_store(),)  # the folder may not be where the pickle goes

    def __repr__(self) -> str:
        way = "Auto" if self._is_auto else METHOD_NAMES[self.method]
        facts = {
            "taken from an earlier run": self.reused,
            "not converged": self._unconverged,
        }
        among = ", ".join(f"{count:,} {words}" for words, count in facts.items() if count)
        lines = [f"{len(self._keys):,} series fitted by {way}"]
        if among:
            lines[0] += f" ({among})"
        if self.errors:
            lines.append(f"{len(self.errors):,} failed:")
            lines += [f"  {key!r}: {text}" for key, text in self.errors.items()][:_ERRORS_SHOWN]
        if len(self.errors) > _ERRORS_SHOWN:
            lines.append("  ...")
        return "\n".join(lines)


def fitted_count(result: ManyFits) -> int:
    """The length of ``parameters``, without the cost of building it."""
    return len(result._keys)


def unconverged_count(result: ManyFits) -> int:
    return result._unconverged
