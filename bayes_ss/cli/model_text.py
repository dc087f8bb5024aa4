"""A model from text such as ``trend + seasonal(12) + irregular``.

The text is parsed into a tree, and only sums of known components with literal arguments are
accepted. Nothing in it is evaluated.
"""

import ast
import inspect
import re
from typing import Any

import bayes_ss
from bayes_ss.auto.automatic import Auto
from bayes_ss.components.base import Component
from bayes_ss.errors import DataError, ModelError, listing, suggestion
from bayes_ss.messages import message_of
from bayes_ss.model import Model

Kind = type[Component] | type[Auto]

MOST_CHARACTERS = 2000
MOST_COMPONENTS = 50
MOST_DEPTH = 4
_EXAMPLE = '"trend + seasonal(12) + irregular"'
_ALIASES: dict[str, tuple[str, dict[str, Any]]] = {
    "level": ("local_level", {}),
    "trend": ("local_linear_trend", {}),
    "damped_trend": ("local_linear_trend", {"damping": None}),
    "smooth_trend": ("local_linear_trend", {"level_sigma": 0}),
    "trig": ("trig_seasonal", {}),
    "dynamic": ("dynamic_regression", {}),
    "noise": ("irregular", {}),
}
_WORDS = {"none": None, "true": True, "false": False}


def _snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name).lower()


def components() -> dict[str, tuple[Kind, dict[str, Any]]]:
    """Auto and every public component by its name in the text, with the arguments it implies."""
    public = {_snake_case(name): getattr(bayes_ss, name) for name in bayes_ss.__all__}
    classes: dict[str, Kind] = {
        name: value
        for name, value in public.items()
        if isinstance(value, type) and issubclass(value, Component) and value is not Component
    }
    classes["auto"] = Auto
    aliases = {alias: (classes[name], implied) for alias, (name, implied) in _ALIASES.items()}
    return aliases | {name: (value, {}) for name, value in classes.items()}


def _literal(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=str() | int() | float() | None):
            return node.value
        case ast.UnaryOp(ast.USub() | ast.UAdd(), ast.Constant(value=int() | float()) as number):
            return -_literal(number) if isinstance(node.op, ast.USub) else _literal(number)
        case ast.List(items) | ast.Tuple(items):
            return tuple(map(_literal, items))
        case ast.Name(word) if word.lower() in _WORDS:
            return _WORDS[word.lower()]
        case ast.Name(word):
            raise ModelError(f"--model: text needs quotes, as in '{word}'.")
    raise ModelError(
        f"--model: {ast.unparse(node)} is not a number, quoted text or a list of them. Nothing in "
        "the model is calculated."
    )


def _gathered(kind: Kind, values: list[Any]) -> list[Any]:
    """Lets ``arima(1, 0, 1)`` stand for ``arima((1, 0, 1))``, and so for the seasonal order."""
    if kind is not bayes_ss.ARIMA or not values or not isinstance(values[0], int):
        return values
    if len(values) not in (3, 7):
        raise ModelError("--model: write arima(p, d, q), or arima(p, d, q, P, D, Q, period).")
    return [tuple(part) for part in (values[:3], values[3:]) if part]


def _component_named(word: str) -> tuple[Kind, dict[str, Any]]:
    """In any case, and with or without underscores."""
    known = components()
    spellings = {name.replace("_", ""): entry for name, entry in known.items()}
    entry = spellings.get(word.lower().replace("_", ""))
    if entry is None:
        common = dict.fromkeys(["level", "trend", "seasonal", "cycle", "regression", "irregular"])
        raise ModelError(f"--model has no component '{word}'. {suggestion(word, common | known)}")
    return entry


def _component(node: ast.expr) -> Component | Auto:
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    if not isinstance(call.func, ast.Name):
        raise ModelError(
            f"--model: {ast.unparse(node)} is not a component. Join components with +, as in "
            f"{_EXAMPLE}."
        )
    word = call.func.id
    kind, implied = _component_named(word)
    values = _gathered(kind, list(map(_literal, call.args)))
    signature = inspect.signature(kind)
    named = {str(keyword.arg or "**"): _literal(keyword.value) for keyword in call.keywords}
    if len(named) < len(call.keywords):
        raise ModelError(f"--model: {word} is given one argument twice.")
    if unknown := [name for name in named if name not in signature.parameters]:
        hint = suggestion(unknown[0], signature.parameters)
        raise ModelError(f"--model: {word} has no argument '{unknown[0]}'. {hint}")
    try:
        given = signature.bind(*values, **named).arguments
    except TypeError as error:
        order = [p.name for p in signature.parameters.values() if p.kind is not p.KEYWORD_ONLY]
        raise ModelError(
            f"--model: {word} takes {listing(order, 9, quote=False)} in brackets ({error})."
        ) from None
    try:
        return kind(**implied | given)
    except (ModelError, DataError) as error:
        raise ModelError("--model: " + message_of(error)) from None
    except (TypeError, ValueError, OverflowError, AttributeError):
        raise ModelError(f"--model: the arguments of {ast.unparse(node)} do not suit it.") from None


def _terms(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return _terms(node.left) + _terms(node.right)
    return [node]


def _tree(text: str) -> ast.expr:
    if len(text) > MOST_CHARACTERS:
        raise ModelError(f"--model is over the limit of {MOST_CHARACTERS} characters.")
    outside_quotes = re.sub(r"'[^']*'|\"[^\"]*\"", "", text)
    depth = 0
    for character in outside_quotes:
        if character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1
        if depth > MOST_DEPTH:
            raise ModelError(f"--model has brackets nested more than {MOST_DEPTH} deep.")
    if outside_quotes.count("+") >= MOST_COMPONENTS:
        raise ModelError(f"--model has more than {MOST_COMPONENTS} components.")
    try:
        if "#" not in outside_quotes:  # Python would drop the rest as a comment
            return ast.parse(" ".join(text.splitlines()).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        pass
    raise ModelError(
        f"--model cannot be read. Join components with +, and give them plain numbers or quoted "
        f"text, as in {_EXAMPLE}."
    )


def parse_model(text: str) -> Model | Auto:
    """The model that the text of ``--model`` describes."""
    # Word processors and chat programs curl quotation marks.
    text = text.translate(str.maketrans("\u2018\u2019\u201c\u201d", "''\"\""))
    try:
        terms = list(map(_component, _terms(_tree(text))))
    except RecursionError:
        raise ModelError(f"--model is nested too deeply. Write it like {_EXAMPLE}.") from None
    parts = [term for term in terms if isinstance(term, Component)]
    if len(parts) == len(terms):
        return Model(*parts)
    if len(terms) > 1:
        raise ModelError(
            "--model auto chooses its own components, so nothing can be added to it. Give holidays "
            "as in auto('US'), and columns with --regressors."
        )
    return terms[0]
