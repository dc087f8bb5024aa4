"""Programs written against a release must keep working.

``interface.json`` records the public names and signatures. ``python -m tests.test_interface`` adds
new ones to it, and refuses to record a change that would break a caller.
"""

import argparse
import inspect
import json
import re
from functools import cached_property
from pathlib import Path

import pytest

import bayes_ss as bs
from bayes_ss import extend
from bayes_ss.cli import arguments, model_text
from bayes_ss.families.nonlinear.family import PARTICLE
from bayes_ss.families.nonlinear.results import ParticleLikelihood
from bayes_ss.storage.files import Saveable

RECORD = Path(__file__).with_name("interface.json")
MADE_BY_THE_PACKAGE = (Saveable, bs.Likelihood, Exception, extend.Context, extend.Profile)
OPERATORS = ("__add__", "__radd__", "__getitem__", "__iter__", "__len__")


def signature(function):
    """``name``, ``name=default``, ``*`` before keyword-only ones, ``*rest`` and ``**options``."""
    words = []
    for item in inspect.signature(function).parameters.values():
        if item.kind is item.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        if item.name != "self":
            words.append(str(item.replace(annotation=item.empty)))
    return words


def members(kind):
    if kind in extend._MEMBERS:
        return [
            name for name in extend._MEMBERS[kind] if name in {*dir(kind), *kind.__annotations__}
        ]
    bases = [base for base in kind.__mro__ if base.__module__.startswith("bayes_ss")]
    names = {name for base in bases for name in (*vars(base), *inspect.get_annotations(base))}
    for init in (vars(base).get("__init__") for base in bases if issubclass(kind, Saveable)):
        if init and init.__code__.co_filename.endswith(".py"):  # what only an instance has
            names |= set(re.findall(r"self\.(\w+)", inspect.getsource(init)))
    return sorted(name for name in names if not name.startswith("_"))


def describe(name, value, found, inherited=()):
    if not inspect.isclass(value):
        found[name] = signature(value) if inspect.isfunction(value) else None
        return
    found[name] = None if issubclass(value, MADE_BY_THE_PACKAGE) else signature(value)
    for base in value.__mro__[1:-1]:
        if base.__module__ == "builtins" or getattr(bs, base.__name__, None) is base:
            found[f"{name} is a {base.__name__}"] = None
    if not issubclass(value, bs.Component):
        found |= {f"{name}.{word}": None for word in OPERATORS if hasattr(value, word)}
    elif value is not bs.Component:
        if isinstance(getattr(value, "default_name", None), str):
            found[f"{name} is named {value.default_name}"] = None
        inherited = [*members(bs.Component), *value.__dataclass_fields__]
    for member in (member for member in members(value) if member not in inherited):
        plain = isinstance(inspect.getattr_static(value, member, None), property | cached_property)
        own = None if plain else getattr(value, member, None)
        found[f"{name}.{member}"] = signature(own) if inspect.isroutine(own) else None


def describe_command(name, command, found):
    """As a signature: the arguments, then each option with its default."""
    positional, options = [], []
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, inner in action.choices.items():
                describe_command(f"{name} {word}", inner, found)
        elif not action.option_strings:
            positional.append(action.metavar)
        for flag in action.option_strings:
            options.append(flag if action.required else f"{flag}={action.default}")
            found |= {f"{name} {flag} {choice}": None for choice in action.choices or ()}
    found[name] = [*positional, "*", *options]


def public():
    """Each public name, its value, and the members that are listed under a base of it."""
    for prefix, module in (("", bs), ("datasets.", bs.datasets), ("extend.", extend)):
        for name in set(module.__all__) - set(bs.__all__ if prefix == "extend." else ()):
            yield prefix + name, getattr(module, name), ()
    families = {name: getattr(getattr(bs, name), "_family", None) for name in bs.__all__}
    for name, family in (families | {"Nonlinear": PARTICLE}).items():  # what its results add
        for method, base, key in (
            ("fit", bs.Fit, "fit"),
            ("sample", bs.Posterior, "posterior"),
        ):
            if (kind := getattr(family, key, base)) is not base:
                yield f"{name}.{method}()", kind, members(base)
    yield "Nonlinear.likelihood()", ParticleLikelihood, ()


def current():
    found = {}
    for name, value, inherited in public():
        describe(name, value, found, inherited)
    found |= {f"datasets.load({name})": None for name in bs.datasets.names()}
    found["extend.Component"] = signature(extend.Component)
    describe_command("bayes-ss", arguments.parser(), found)
    found |= {f"bayes-ss --model {word}": None for word in model_text.components()}
    return found


def keeps_working(old, new):
    """Whether every call that suited the old signature means the same under the new."""

    def split(words):
        end = next((i for i, word in enumerate(words) if word.startswith("*")), len(words))
        return words[:end], set(words[end:]) - {"*"}

    def kept(word, words):
        return word in words or ("=" not in word and any(w.startswith(f"{word}=") for w in words))

    (before, named), (after, _) = split(old), split(new)
    in_order = len(after) >= len(before) and all(
        kept(a, [b]) for a, b in zip(before, after, strict=False)
    )
    required = {word for word in new if "=" not in word and not word.startswith("*")}
    return in_order and all(kept(word, new) for word in named) and required <= set(old)


def broken(recorded, found):
    return [
        name
        for name, old in recorded.items()
        if name not in found
        or (old is None) != (found[name] is None)  # only one of them is called
        or (old is not None and not keeps_working(old, found[name]))
    ]


def test_nothing_public_has_gone_or_changed():
    assert broken(json.loads(RECORD.read_text()), current()) == []


def test_everything_public_is_recorded():
    assert current() == json.loads(RECORD.read_text()), "Run python -m tests.test_interface"


@pytest.mark.parametrize(
    ("new", "fine"),
    [
        ("y X=None steps=1 * seed=0", True),
        ("y=None X=None seed=0", True),
        ("y X=None * seed=0 more=1", True),
        ("X=None y * seed=0", False),
        ("y X=1 * seed=0", False),
        ("y * X=None seed=0", False),
        ("y X=None", False),
        ("y X=None * seed=0 more", False),
        ("data X=None * seed=0", False),
    ],
)
def test_the_check_knows_a_break(new, fine):
    assert keeps_working(["y", "X=None", "*", "seed=0"], new.split()) == fine


@pytest.mark.parametrize(
    ("owner", "member", "value", "names"),
    [
        (bs.Estimate, "median", lambda self: 0, {"Estimate.median", "Forecast.median"}),
        (bs.Fit, "rivals", property(print), {"Fit.rivals"}),
        (bs.Cycle, "default_name", "wave", {"Cycle is named cycle"}),
        (arguments, "_add_sampling", print, {"bayes-ss demo", "bayes-ss fit"}),
    ],
)
def test_the_check_sees_a_change_to_the_package(monkeypatch, owner, member, value, names):
    monkeypatch.setattr(owner, member, value)
    assert names <= set(broken(json.loads(RECORD.read_text()), current()))


def test_every_public_name_is_documented():
    values = {name: getattr(bs, name) for name in bs.__all__ if name != "__version__"}
    assert [
        name
        for name, value in values.items()
        if not value.__doc__ or re.match(rf"{name}\((\w+: |\*, )", value.__doc__)
    ] == []


if __name__ == "__main__":
    found = current()
    if RECORD.exists() and (names := broken(json.loads(RECORD.read_text()), found)):
        raise SystemExit(f"These would break programs: {names}")
    lines = [f"{json.dumps(name)}: {json.dumps(words)}" for name, words in sorted(found.items())]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
