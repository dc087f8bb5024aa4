"""Everything public has a NumPy-style docstring that is complete, and whose examples run.

``python -m tests.test_docstrings [package]`` lists what is missing, in one package such as
``results`` or in all. An example may use ``bs``, ``np`` and ``pd``, and runs in an empty folder.
"""

import doctest
import inspect
import re
import sys
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pytest

import bayes_ss as bs
from bayes_ss import extend
from bayes_ss.components.docstrings import entries, names_in, sections
from tests.test_interface import MADE_BY_THE_PACKAGE, members, public

USES_PYMC = re.compile(r"sample|causal_impact|pymc|pytensor|arviz")


def routines_of(kind):
    """The public methods and properties of a class, each with the name of its definition."""
    for name in members(kind):
        owner = next((base for base in kind.__mro__ if name in vars(base)), None)
        if owner is None or not owner.__module__.startswith("bayes_ss"):
            continue
        value = getattr(kind, name)
        if inspect.isroutine(value) or isinstance(value, property | cached_property):
            yield f"{owner.__module__}.{owner.__name__}.{name}", value


def documented():
    """Each public class, function, method and property, by the full name of its definition."""
    found = {}
    for _, value, _ in [*public(), ("", extend.Component, ())]:
        if inspect.isclass(value) or inspect.isfunction(value):
            found[f"{value.__module__}.{value.__name__}"] = value
        if inspect.isclass(value):
            found.update(routines_of(value))
    return {name.removeprefix("bayes_ss."): found[name] for name in sorted(found)}


def docstring_of(value):
    """A method may inherit its docstring. A class needs its own, and not a dataclass's default."""
    if not inspect.isclass(value):
        return inspect.getdoc(value) or ""
    is_generated = re.match(rf"{value.__name__}\((\w+: |\*, |\))", value.__doc__ or "")
    return "" if is_generated else inspect.cleandoc(value.__doc__ or "")


def faults(value):
    """What the docstring lacks, or has and should not."""
    if not docstring_of(value):
        return ["no docstring"]
    if isinstance(value, property | cached_property):
        return []
    if inspect.isclass(value) and issubclass(value, MADE_BY_THE_PACKAGE):
        return []  # users do not call it

    parts = sections(docstring_of(value))
    signature = inspect.signature(value)
    arguments = [name for name in signature.parameters if name != "self"]
    listed = entries(parts.get("Parameters", ""))
    named = [name for entry in listed for name in names_in(entry)]
    explained = [name for entry in listed if "\n" in entry for name in names_in(entry)]
    found = [f"{name} is not explained" for name in arguments if name not in explained]
    found += [f"{name} is no argument" for name in named if name not in arguments]
    returns = not inspect.isclass(value) and signature.return_annotation not in (None, "None")
    if returns and not (parts.get("Returns") or parts.get("Yields")):
        found.append("no Returns")
    return found


def missing(package=""):
    return [
        f"{name}: {', '.join(faults(value))}"
        for name, value in documented().items()
        if name.startswith(package) and faults(value)
    ]


def examples():
    """Each ``Examples`` section once, however many overrides inherit it."""
    names = {}
    for name, value in documented().items():
        if text := sections(docstring_of(value)).get("Examples"):
            names.setdefault(text, name)
    return [
        pytest.param(text, id=name, marks=[pytest.mark.pymc] if USES_PYMC.search(text) else [])
        for text, name in names.items()
    ]


def test_every_argument_and_result_is_explained():
    assert missing() == []


@pytest.mark.examples
@pytest.mark.parametrize("text", examples())
def test_example_runs(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {"bs": bs, "np": np, "pd": pd}, "", "", 0)
    runner = doctest.DocTestRunner(
        False, optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    )
    report = []
    failed, attempted = runner.run(example, out=report.append)
    assert attempted, "The section has no line that starts with >>>."
    assert not failed, "".join(report)


def test_the_check_sees_each_fault():
    def scale(x, by, *, around=0, **options) -> float:
        """Scale a number.

        Parameters
        ----------
        x, factor : float
            The number, and what multiplies it.
        around : float
        **options
            Ignored.
        """

    assert faults(scale) == [
        "by is not explained",
        "around is not explained",
        "factor is no argument",
        "no Returns",
    ]
    assert faults(lambda: 0) == ["no docstring"]


def test_a_component_inherits_the_words_for_its_bases_arguments():
    @dataclass(frozen=True)
    class Mine(bs.LocalLevel):
        """A level of my own.

        Parameters
        ----------
        series
            In other words.

        Notes
        -----
        These stay last.
        """

    parts = sections(Mine.__doc__)
    assert list(parts) == ["", "Parameters", "Notes"]
    assert parts["Parameters"].startswith("series\n    In other words.")
    named = [name for entry in entries(parts["Parameters"]) for name in names_in(entry)]
    assert named.count("series") == 1
    assert {"name", "covariance", "initial"} <= set(named)
    assert "transform" not in named  # an argument of Model, which no component takes


if __name__ == "__main__":
    lines = missing("".join(sys.argv[1:2]).removeprefix("bayes_ss.").replace("/", "."))
    print("\n".join(lines) or "Nothing is missing.")
    raise SystemExit(bool(lines))
