"""Messages with fields: the words that only make sense to a caller in Python.

An error or a warning names ``y``, a keyword argument or a method. Someone at the command line has
a file and options in their place. So those words are *fields* of the message, which is otherwise
an ordinary string, and a front end puts its own words in them::

    raise DataError(Y + " is too short. Add " + snippet("bs.Irregular()") + ".")

Join the pieces with ``+`` or ``as_lines``. An f-string keeps the text, but not the fields.
"""

from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple, TypeAlias

Remedy: TypeAlias = Literal[
    "avoid_divergences",
    "blank_the_series",
    "drop_the_log",
    "give_future_regressors",
    "keep_one_series",
    "raise_draws",
    "refit",
    "sample_instead",
    "use_auto",
]
FieldKind: TypeAlias = Literal["argument", "keyword", "series", "snippet", "table"] | Remedy


class Field(NamedTuple):
    """Some words of a message, and what they stand for."""

    kind: FieldKind
    text: str  # as a caller in Python reads it
    name: str = ""  # of the argument or column
    value: str | None = None  # of a keyword argument


class Message(str):
    """Text that remembers which of its words are fields."""

    pieces: tuple[str | Field, ...]

    def __new__(cls, *pieces: str | Field) -> "Message":
        flat: list[str | Field] = []
        for piece in pieces:
            flat += piece.pieces if isinstance(piece, Message) else [piece]
        texts = (piece.text if isinstance(piece, Field) else piece for piece in flat)
        message = super().__new__(cls, "".join(texts))
        message.pieces = tuple(flat)
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    def __reduce__(self) -> tuple[type["Message"], tuple[str | Field, ...]]:
        return Message, self.pieces

    def filled(self, words_for: Callable[[Field], str]) -> str:
        """The text, with other words in its fields."""
        return "".join(
            words_for(piece) if isinstance(piece, Field) else piece for piece in self.pieces
        )


Y = Message(Field("series", "y"))


def argument_named(name: str) -> Message:
    """An argument as the subject of a sentence."""
    return Message(Field("argument", name, name))


def keyword(name: str, value: object = None) -> Message:
    """``name='value'``, or only ``name=``."""
    if value is None:
        return Message(Field("keyword", f"{name}=", name))
    written = value if isinstance(value, int) else f"'{value}'"
    return Message(Field("keyword", f"{name}={written}", name, str(value)))


def snippet(code: str) -> Message:
    """Python that builds a model, as ``bs.Irregular()``."""
    return Message(Field("snippet", code))


def of_table(table: str) -> Message:
    """`` of X`` or `` of y``, after the name of a column."""
    return Message(Field("table", f" of {table}"))


def advice(remedy: Remedy, text: str, name: str = "") -> Message:
    """A remedy that is carried out in another way outside Python."""
    return Message(Field(remedy, text, name))


def as_lines(lines: Iterable[str]) -> Message:
    """One on each line, with their fields."""
    pieces = [piece for line in lines for piece in ("\n", line)]
    return Message(*pieces[1:])


def message_of(error: BaseException) -> str:
    """What an error or a warning says. Unlike ``str``, this keeps the fields."""
    if len(error.args) == 1 and isinstance(error.args[0], Message):
        return error.args[0]
    return str(error)
