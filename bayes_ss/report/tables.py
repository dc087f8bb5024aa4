"""Results as flat tables, for CSV and JSON."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.auto.mixture import Mixture
from bayes_ss.data.timeline import label
from bayes_ss.results.estimate import Forecast
from bayes_ss.results.result import Result
from bayes_ss.workflows.impact import CausalImpact

# A spreadsheet set to another separator also starts a cell after a semicolon or a tab.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])")


def _flat(frame: pd.DataFrame, prefix: str = "") -> pd.DataFrame:
    """Columns such as ``level``, ``level_sd`` and, for several series, ``level_sd[sales]``."""

    def name(key: Any) -> str:
        statistic, series = key if isinstance(key, tuple) else (key, None)
        if not prefix:
            stem = statistic
        elif statistic == "mean":
            stem = prefix
        else:
            stem = f"{prefix}_{statistic}"
        return stem if series is None else f"{stem}[{series}]"

    return frame.set_axis([name(key) for key in frame.columns], axis=1)


def forecast_table(forecast: Forecast) -> pd.DataFrame:
    """The columns never move, since programs read them. The last repeats the one to quote."""
    more = pd.concat({"median": forecast.median, "point": forecast.point}, axis=1)
    return _flat(pd.concat([forecast.to_frame(), more], axis=1))


def printed_forecast(forecast: Forecast) -> pd.DataFrame:
    """For people, and so led by the point forecast."""
    return _flat(forecast.summary())


def components_table(result: Result | Mixture) -> pd.DataFrame:
    estimates = result.components().items()
    return pd.concat([_flat(estimate.to_frame(), name) for name, estimate in estimates], axis=1)


def impact_table(impact: CausalImpact, y: pd.Series) -> pd.DataFrame:
    estimates = {
        "counterfactual": impact.counterfactual,
        "effect": impact.pointwise,
        "cumulative_effect": impact.cumulative,
    }
    table = pd.concat([_flat(part.to_frame(), name) for name, part in estimates.items()], axis=1)
    table.insert(0, "observed", y.reindex(table.index))
    return table


def _axis_name(index: pd.Index) -> str:
    return "date" if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) else "step"


def as_csv(table: pd.DataFrame) -> bytes:
    """Names that a spreadsheet would run as formulas get a leading apostrophe."""
    names = [_FORMULA.sub(r"\1'", str(name)) for name in table.columns]
    text = table.to_csv(header=names, index_label=_axis_name(table.index), lineterminator="\n")
    # Excel takes text without a byte-order mark to be in the local code page.
    return str(text).encode("utf-8" if text.isascii() else "utf-8-sig")


def dated_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    key = _axis_name(table.index)
    dates = table.index.tolist() if table.index.dtype.kind in "iuf" else table.index.astype(str)
    return [{key: date} | row for date, row in zip(dates, table.to_dict("records"), strict=True)]


def by_name(table: pd.DataFrame) -> dict[str, Any]:
    """A record for each row; for several series, these under each series."""
    if table.index.nlevels > 1:
        return {str(key): by_name(table.loc[key]) for key in table.index.unique(0)}
    return dict(zip(map(str, table.index), table.to_dict("records"), strict=True))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else label(value)


def as_json(document: dict[str, Any]) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(_plain(document), indent=2, allow_nan=False)
