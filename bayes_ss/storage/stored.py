"""The classes that a file may hold. Loading builds these, and nothing else."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

from bayes_ss.errors import ModelError

CLASSES: dict[str, type["Stored"]] = {}


class Stored:
    """A class of this package that is written as its name and a dict of plain values.

    The name and the keys are part of the file format, and ``tests/storage/format_names.json``
    pins them. By default they are the class's name and a dataclass's fields, so a class that is
    renamed gives its old name as ``stored_as=``. A subclass with ``stored=False`` is written as
    its base.
    """

    _stored_as: ClassVar[str | None] = None

    def __init_subclass__(cls, stored: bool = True, stored_as: str | None = None) -> None:
        if not stored:
            return
        if not cls.__module__.startswith("bayes_ss."):
            cls._stored_as = None
            return
        cls._stored_as = stored_as or cls.__name__
        if CLASSES.setdefault(cls._stored_as, cls).__module__ != cls.__module__:
            raise TypeError(f"Two classes are stored as {cls._stored_as}.")

    def _to_store(self) -> dict[str, Any]:
        assert is_dataclass(self)
        return {f.name.lstrip("_"): getattr(self, f.name) for f in fields(self) if f.init}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Any:
        assert is_dataclass(cls)
        names = {f.name.lstrip("_"): f.name for f in fields(cls)}
        return cls(**{names[key]: value for key, value in state.items()})


def is_storable(value: Stored) -> bool:
    """Whether its class is one of this package's, and not a user's."""
    return value._stored_as is not None


class ForeignType(NamedTuple):
    """How to write and read the values of another package."""

    recognises: Callable[[Any], bool]
    to_store: Callable[[Any], dict[str, Any] | Stored]  # the keywords of `restore`, or a stand-in
    restore: Callable[..., Any]


# By their names in a file. The layer that accepts such values from users enters them here.
FOREIGN_TYPES: dict[str, ForeignType] = {}


class StorableModel(Protocol):
    """A model, as far as storage needs to know one."""

    @property
    def components(self) -> Sequence[Stored]: ...


@dataclass(frozen=True)
class TheModel:
    """Marks a result's model, which is written apart and may be given again to ``load``."""

    components: Sequence[Any]
    transform: str | None = None


@dataclass(frozen=True, eq=False)
class Unstored(Stored):
    """In a loaded model, stands for a part of a PyMC model or for an unusual prior.

    Results need only its draws.
    """

    is_prior: bool
    example: Any = None  # a value that it can take

    def create_variable(self, name: str) -> Any:
        raise ModelError(
            f"The file does not hold the PyMC definition of {name}. Build the model again to "
            "draw from its prior or to sample."
        )

    def __repr__(self) -> str:
        return "<a PyMC prior>" if self.is_prior else "<a PyMC variable>"
