"""A result as a JSON tree and a few flat arrays, and back.

A node is a JSON number, string or list, or an object whose ``type`` says how to build it.
"""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError, listing
from bayes_ss.storage.labels import LABELS, label_state
from bayes_ss.storage.stored import CLASSES, FOREIGN_TYPES, StorableModel, Stored, TheModel

_MOST_INLINE = 16  # numbers
_PLAIN: dict[str, Callable[..., Any]] = {
    "float": lambda text: float(text),
    "tuple": lambda items: tuple(items),
    "range": lambda ends: range(*ends),
    "dict": lambda items: dict(items),
    "objects": lambda items, shape, is_text: (
        np.fromiter(items, object, len(items)).astype(str if is_text else object).reshape(shape)
    ),
    "scalar": lambda array: array[()],
    "variable": xr.Variable,
    "dataset": xr.Dataset,
}


def _digest(array: Array) -> tuple[str, bytes]:
    return array.dtype.str, hashlib.sha256(np.ascontiguousarray(array).data).digest()


def _variables(variables: Mapping[Any, Any]) -> dict[Any, Any]:
    return {name: item.variable for name, item in variables.items()}


def plain_attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Only strings and numbers can be attributes in netCDF."""
    return {
        str(key): value if type(value) in (int, float, str) else str(value)
        for key, value in attributes.items()
    }


class Encoder:
    def __init__(self, groups: Mapping[str, xr.Dataset]) -> None:
        """An array that one of the public ``groups`` holds is not written again."""
        self.model: dict[str, Any] | None = None  # its node, once it has been met
        self._parts: dict[str, list[Array]] = {"reals": [], "integers": []}
        self._sizes = dict.fromkeys(self._parts, 0)
        self._places = {
            _digest(variable.to_numpy()): [f"{group}/{name}", 0]
            for group, dataset in groups.items()
            for name, variable in dataset.data_vars.items()
            if variable.dtype.kind in "biuf" and variable.size > _MOST_INLINE
        }

    def arrays(self) -> dict[str, Array]:
        return {name: np.concatenate(parts) for name, parts in self._parts.items() if parts}

    def _array(self, array: Array) -> dict[str, Any]:
        if array.dtype.kind not in "biufmM":
            state = {"shape": array.shape, "is_text": array.dtype.kind in "UST"}
            return self._node("objects", state | {"items": array.ravel().tolist()})
        node = {"type": "array", "dtype": array.dtype.name, "shape": list(array.shape)}
        name = "reals" if array.dtype.kind == "f" else "integers"
        flat = array.astype(np.float64 if name == "reals" else np.int64).ravel()
        if array.size <= _MOST_INLINE:
            return node | {"values": self.encode(flat.tolist())}
        key = _digest(flat if array.dtype.kind in "mM" else array)
        if key not in self._places:
            self._places[key] = [f"bayes_ss/{name}", self._sizes[name]]
            self._parts[name].append(flat)
            self._sizes[name] += len(flat)
        return node | {"at": self._places[key]}

    def _node(self, kind: str, state: Mapping[str, Any]) -> dict[str, Any]:
        return {"type": kind} | {key: self.encode(value) for key, value in state.items()}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            if value.dtype.kind in "mM":  # a date or a duration
                return self._node("scalar", {"array": np.asarray(value)})
            return self.encode(value.item())
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float):
            return value if np.isfinite(value) else {"type": "float", "text": str(value)}
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, TheModel):
            state = {"components": list(value.components), "transform": value.transform}
            self.model = self.model or self._node("Model", state)
            return {"type": "the model"}
        return self._node(*self._parts_of(value))

    def _parts_of(self, value: Any) -> tuple[str, Mapping[str, Any]]:
        if isinstance(value, Stored):
            if value._stored_as:
                return value._stored_as, value._to_store()
            return "code", {"what": f"the class {type(value).__name__}"}
        if isinstance(value, tuple):
            return "tuple", {"items": list(value)}
        if isinstance(value, range):
            return "range", {"ends": [value.start, value.stop, value.step]}
        if isinstance(value, xr.Variable):
            state = {"dims": value.dims, "data": value.to_numpy()}
            return "variable", state | {"attrs": plain_attributes(value.attrs)}
        if isinstance(value, xr.Dataset):
            state = {"data_vars": _variables(value.data_vars), "coords": _variables(value.coords)}
            return "dataset", state | {"attrs": plain_attributes(value.attrs)}
        if isinstance(value, Mapping):
            return "dict", {"items": [list(item) for item in value.items()]}
        if found := label_state(value):
            return found
        for kind, foreign in FOREIGN_TYPES.items():
            if foreign.recognises(value):
                stored = foreign.to_store(value)
                return self._parts_of(stored) if isinstance(stored, Stored) else (kind, stored)
        if callable(value):
            return "code", {"what": f"the function {getattr(value, '__name__', '')}".strip()}
        raise ModelError(
            f"{value!r} cannot be saved. Use text, numbers or dates as names and labels."
        )


def _code_in(node: Any) -> list[str]:
    """The user's functions and classes under a node, which the file names but does not hold."""
    if isinstance(node, dict):
        return [node["what"]] if node["type"] == "code" else _code_in(list(node.values()))
    if isinstance(node, list):
        return [what for item in node for what in _code_in(item)]
    return []


class Decoder:
    def __init__(
        self, read: Callable[[str], Array], node: dict[str, Any] | None, given: StorableModel | None
    ) -> None:
        """``read`` gives a variable of the file, ``node`` its model and ``given`` the caller's."""
        self._read = read
        self._model = self._build_model(node, given) if node else None

    def _build_model(self, node: dict[str, Any], given: StorableModel | None) -> StorableModel:
        stored = node["components"]
        if given is None and (code := _code_in(stored)):
            raise ModelError(
                f"The saved model uses {listing(dict.fromkeys(code), quote=False)}, and files "
                "hold no code. Build the model again, and pass it as bs.load(path, model=...)."
            )
        if given is not None:
            kinds = [member._stored_as or "code" for member in getattr(given, "components", ())]
            saved = [member["type"] for member in stored]
            if kinds != saved:
                raise ModelError(
                    f"model must have the components that were saved: {listing(saved, 12)}."
                )
        components = [
            given.components[i] if given is not None and _code_in(member) else self.decode(member)
            for i, member in enumerate(stored)
        ]
        return CLASSES["Model"]._restore({"components": components, "transform": node["transform"]})

    def _array(self, dtype: str, shape: list[int], values: Any = None, at: Any = None) -> Array:
        kind = np.dtype(dtype).kind
        if kind not in "biufmM":
            raise TypeError(dtype)
        if at is None:
            flat = np.array(values, float if kind == "f" else np.int64)
        else:
            flat = self._read(at[0])[at[1] : at[1] + int(np.prod(shape))]
        return flat.astype(dtype).reshape(shape)

    def decode(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self.decode(item) for item in node]
        if not isinstance(node, dict):
            return node
        kind = node["type"]
        state = {key: self.decode(value) for key, value in node.items() if key != "type"}
        if kind == "the model":
            return self._model
        if kind == "array":
            return self._array(**state)
        if kind in CLASSES:
            return CLASSES[kind]._restore(state)
        if kind in FOREIGN_TYPES:
            return FOREIGN_TYPES[kind].restore(**state)
        return (_PLAIN | LABELS)[kind](**state)
