"""A result's printed summary, as text and as HTML."""

import html
import textwrap
from dataclasses import dataclass

import pandas as pd

_CHECKS = {
    "ljung_box": "Ljung-Box, no autocorrelation",
    "equal_variance": "H, equal variance",
    "normality": "Bowman-Shenton, normality",
    "mean": "t, zero mean",
    "prediction_error_variance": "prediction error variance",
    "r_squared_drift": "R² against a random walk with drift",
    "r_squared_seasonal": "R² against one with seasonal means",
}
_FORMATS = {
    "p_value": "{:.3f}",
    "r_hat": "{:.3f}",
    "inclusion": "{:.3f}",
    "df": "{:.0f}",
    "ess_bulk": "{:.0f}",
    "ess_tail": "{:.0f}",
}
_WIDTH = 100


def _cell(value: float | str, form: str) -> str:
    if isinstance(value, str):
        return value
    return "" if pd.isna(value) else form.format(value)


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    def text(column: pd.Series) -> pd.Series:
        form = _FORMATS.get(str(column.name), "{:.5g}")
        return column.map(lambda value: _cell(value, form))

    return table.apply(text) if len(table) else table


@dataclass(frozen=True, eq=False)
class Printout:
    title: str
    facts: dict[str, str]
    summary: pd.DataFrame
    checks: pd.DataFrame | None
    notes: list[str]

    def _tables(self) -> dict[str, pd.DataFrame]:
        table = self.summary.copy()
        fixed = table.pop("fixed").astype(bool)
        table.loc[fixed, ["sd", "lower", "upper"]] = float("nan")
        note = pd.Series("", table.index)
        if "prior" in table:  # it holds no text if every parameter is fixed
            note = table.pop("prior").map(lambda text: text if isinstance(text, str) else "")
        if "on_boundary" in table:
            note = note.mask(table.pop("on_boundary").astype(bool).to_numpy(), "on boundary")
        table[""] = note.mask(fixed.to_numpy(), "fixed").to_numpy()
        tables = {"Parameters, with 95% intervals": table}
        if self.checks is not None:
            tables["Checks on the one-step errors"] = self.checks.rename(
                index=_CHECKS, level=self.checks.index.nlevels - 1
            )
        return {heading: _cells(table) for heading, table in tables.items()}

    def text(self) -> str:
        indent = max(map(len, self.facts)) + 2
        facts = [
            textwrap.fill(
                value, _WIDTH, initial_indent=key.ljust(indent), subsequent_indent=" " * indent
            )
            for key, value in self.facts.items()
        ]
        parts = ["\n".join(facts)]
        for heading, table in self._tables().items():
            parts.append(f"{heading}\n{table.to_string(col_space=9)}")
        if self.notes:
            parts.append("\n".join(textwrap.fill(note, _WIDTH) for note in self.notes))
        width = max(len(line.rstrip()) for part in parts for line in part.splitlines())
        body = f"\n{'-' * width}\n".join(parts)
        return "\n".join([self.title, "=" * width, *(line.rstrip() for line in body.splitlines())])

    def html(self) -> str:
        left = ' style="text-align: left"'
        facts = "".join(
            f"<tr><th{left}>{html.escape(key)}</th><td{left}>{html.escape(value)}</td></tr>"
            for key, value in self.facts.items()
        )
        tables = "".join(
            f"<p><b>{heading}</b></p>{table.to_html(border=0)}"
            for heading, table in self._tables().items()
        )
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f"<div><p><b>{self.title}</b></p><table>{facts}</table>{tables}{notes}</div>"
