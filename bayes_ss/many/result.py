"""The result of ``fit_many``."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import pandas as pd

from bayes_ss.storage.files import Saveable

_ERRORS_SHOWN = 5


class ManyFits(Saveable):
    """Forecasts, estimates and errors by key. Made by ``fit_many``.

    Each series is either in ``parameters`` or in ``errors``, a dict from key to message.
    ``reused`` counts the series whose results an earlier run had left in the output folder. The
    tables are built when first asked for.
    """

    def __init__(
        self, method: str, keys: list[Hashable], errors: dict[Hashable, str], reused: int,
        unconverged: int, store: Any,
    ) -> None:  # fmt: skip
        self.method, self.errors, self.reused = method, errors, reused
        self._keys, self._unconverged, self._store = keys, unconverged, store

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """``mean``, ``sd``, ``lower`` and ``upper`` in the data's units, by key and date."""
        from bayes_ss.many.records import forecast_table

        return forecast_table(self._store.parts(["forecasts"]), self._keys)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """A row for each series: its estimates, convergence, model, seed and warnings."""
        from bayes_ss.many.records import parameter_table

        return parameter_table(self._store.parts(["parameters"]), self._keys, self.method)

    def _to_store(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "errors": {key: str(message) for key, message in self.errors.items()},
            "reused": self.reused,
            "forecasts": self.forecasts,
            "parameters": self.parameters,
        }

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Any:
        table = state["parameters"]
        unconverged = len(table) - int(table["converged"].sum())
        found = cls(
            state["method"], list(table.index), state["errors"], state["reused"], unconverged, None
        )
        vars(found).update(forecasts=state["forecasts"], parameters=table)
        return found

    def __reduce__(self) -> Any:
        return self._restore, (self._to_store(),)  # the folder may not be where the pickle goes

    def __repr__(self) -> str:
        way = "maximum likelihood" if self.method == "mle" else "NUTS"
        facts = {
            "taken from an earlier run": self.reused,
            "not converged": self._unconverged,
        }
        among = ", ".join(f"{count:,} {words}" for words, count in facts.items() if count)
        lines = [f"{len(self._keys):,} series fitted by {way}" + f" ({among})" * bool(among)]
        if self.errors:
            lines.append(f"{len(self.errors):,} failed:")
            lines += [f"  {key!r}: {text}" for key, text in self.errors.items()][:_ERRORS_SHOWN]
            lines += ["  ..."] * (len(self.errors) > _ERRORS_SHOWN)
        return "\n".join(lines)
