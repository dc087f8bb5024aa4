"""NumPy-style docstrings that inherit: a shared argument is explained once, on its base class."""

import inspect
import re
from collections.abc import Collection, Iterable

_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}$\n?", re.MULTILINE)
_ENTRY = re.compile(r"^\S.*(?:\n+ .*)*", re.MULTILINE)  # a line, and the indented ones below it


def sections(docstring: str) -> dict[str, str]:
    """The text under each heading. What comes before the first is under ``""``."""
    opening, *rest = _HEADING.split(inspect.cleandoc(docstring))
    headings = ["", *rest[::2]]
    texts = [opening, *rest[1::2]]
    return {heading: text.strip("\n") for heading, text in zip(headings, texts, strict=True)}


def entries(section: str) -> list[str]:
    """The entries of a section such as ``Parameters``, each with its explanation."""
    return _ENTRY.findall(section)


def names_in(entry: str) -> list[str]:
    """The arguments that an entry explains, from a first line like ``lower, upper : float``."""
    names = entry.splitlines()[0].partition(":")[0]
    return [name.strip(" *\\") for name in names.split(",")]


def with_parameters_of(docstring: str, others: Iterable[str], arguments: Collection[str]) -> str:
    """A docstring, with the others' entries for the ``arguments`` that it does not explain."""
    own = sections(docstring)
    parameters = entries(own.pop("Parameters", ""))
    unexplained = set(arguments) - {name for entry in parameters for name in names_in(entry)}
    for other in others:
        for entry in entries(sections(other).get("Parameters", "")):
            if unexplained.issuperset(names_in(entry)):
                parameters.append(entry)
                unexplained.difference_update(names_in(entry))
    opening = own.pop("")
    titled = {"Parameters": "\n".join(parameters), **own}
    blocks = [f"{heading}\n{'-' * len(heading)}\n{text}" for heading, text in titled.items()]
    return "\n\n".join([opening, *blocks])
