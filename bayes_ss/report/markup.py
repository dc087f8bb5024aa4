"""The pieces of a page. Every function here escapes the text that it is given."""

import base64
import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib import resources
from typing import Any, NamedTuple

import pandas as pd

from bayes_ss.data.timeline import label
from bayes_ss.version import __version__

GENERATOR = '<meta name="generator" content="bayes-ss'
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_FORMS = {"R-hat": "{:.3f}", "ESS bulk": "{:.0f}", "ESS tail": "{:.0f}", "t": "{:.1f}"}
_FORMS |= {"change": "{:+.1%}", "inside 95% interval": "{:.0%}", "weight": "{:.1%}"}


class Reading(NamedTuple):
    """A finding in plain words. ``good`` is None for one that passes no judgement."""

    heading: str
    good: bool | None
    text: str
    next_step: str = ""  # what to do about a failed check


def number(value: float, digits: int = 4) -> str:
    """To a few significant digits, with no exponent at everyday sizes."""
    if not math.isfinite(value):
        return ""
    if value == 0 or not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits - 1}g}"
    if value % 1 == 0:
        return f"{value:,.0f}"
    exponent = math.floor(math.log10(abs(value)))
    decimals = max(0, digits - 1 - exponent)
    return f"{value:,.{decimals}f}"


def rounded(value: float, digits: int) -> str:
    """For a sentence, in which millions to the last unit would claim too much."""
    return number(float(f"{value:.{digits}g}") if abs(value) >= 1e6 else value, digits)


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def subheading(text: Any) -> str:
    return f"<h3>{escape(str(text))}</h3>"


def bullets(items: Sequence[str]) -> str:
    rows = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f"<ul>{rows}</ul>"


def facts(items: Mapping[str, str]) -> str:
    rows = (f"<dt>{escape(key)}</dt><dd>{escape(value)}</dd>" for key, value in items.items())
    return f"<dl>{''.join(rows)}</dl>"


def _reading(item: Reading) -> str:
    kind = {True: "good", False: "bad", None: "plain"}[item.good]
    words = f"<b>{escape(item.heading)}.</b> {escape(item.text)}"
    if item.next_step:
        words += f' <span class="next"><b>Next step:</b> {escape(item.next_step)}</span>'
    return f'<li class="{kind}">{words}</li>'


def readings(items: Iterable[Reading]) -> str:
    return f'<ul class="readings">{"".join(map(_reading, items))}</ul>'


def _cell(value: Any, column: str, digits: int) -> str:
    if isinstance(value, str):
        return f'<td class="words">{escape(value)}</td>'
    text = _FORMS[column].format(value) if column in _FORMS else number(value, digits)
    return f"<td>{'' if pd.isna(value) else text}</td>"


def row_labels(index: pd.Index) -> list[str]:
    if isinstance(index, pd.DatetimeIndex) and (index != index.normalize()).any():
        clock = "%H:%M:%S" if index.second.any() else "%H:%M"
        return list(index.strftime(f"%Y-%m-%d {clock}"))
    return list(map(label, index))


def table(frame: pd.DataFrame, corner: str = "", digits: int = 4) -> str:
    words = {
        name: ' class="words"' if column.dtype.kind == "O" else "" for name, column in frame.items()
    }
    head = "".join(f'<th scope="col"{words[name]}>{escape(str(name))}</th>' for name in frame)
    rows = "".join(
        f'<tr><th scope="row"><span>{escape(key)}</span></th>'
        + "".join(_cell(value, name, digits) for name, value in zip(frame, row, strict=True))
        + "</tr>"
        for key, *row in frame.set_axis(row_labels(frame.index)).itertuples()
    )
    return (
        f'<div class="scroll" tabindex="0"><table><thead><tr><th scope="col">{escape(corner)}</th>'
        f"{head}</tr></thead><tbody>{rows}</tbody></table></div>"
    )


def _address(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"


def picture(caption: str, svg: bytes, narrow: bytes | None = None) -> str:
    """``narrow`` is the same drawing laid out for a phone, so that its text is legible."""
    source = f'<source media="(max-width: 600px)" srcset="{_address(narrow)}">' if narrow else ""
    image = f'<img alt="{escape(caption)}" src="{_address(svg)}">'
    return (
        f"<figure><picture>{source}{image}</picture><figcaption>{escape(caption)}</figcaption>"
        "</figure>"
    )


def panels(pictures: Iterable[str]) -> str:
    return f'<div class="panels">{"".join(pictures)}</div>'


def page(title: str, opening: Iterable[str], sections: Mapping[str, Iterable[str]]) -> str:
    """One document that needs no other file, no network and no script."""
    style = resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    anchors = {heading: heading.lower().replace(" ", "-") for heading in sections}
    links = "".join(f'<a href="#{anchors[key]}">{escape(key)}</a>' for key in sections)
    body = (
        f'<section id="{anchors[heading]}"><h2>{escape(heading)}</h2>\n'
        + "\n".join(parts)
        + "</section>"
        for heading, parts in sections.items()
    )
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            f'{GENERATOR} {__version__}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{escape(title)}</title><style>{style}</style></head><body><main>",
            f"<h1>{escape(title)}</h1>",
            *opening,
            f"<nav>{links}</nav>",
            *body,
            f"</main><footer>Made by bayes-ss {__version__}.</footer></body></html>\n",
        ]
    )
