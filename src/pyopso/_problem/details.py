"""An evaluation's outputs as JSON, the form in which ranks, checkpoints and logs hold them."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

# Marks an object that stands for a type that JSON lacks.
_TYPE = "$type"


def _plain(value: Any) -> Any:
    if hasattr(value, "detach") and hasattr(value, "cpu"):
        value = value.detach().cpu()
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, tuple):
        return {_TYPE: "tuple", "data": [_plain(item) for item in value]}
    if isinstance(value, complex):
        return {_TYPE: "complex", "data": [value.real, value.imag]}
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and key != _TYPE for key in value):
            return {key: _plain(item) for key, item in value.items()}
        return {_TYPE: "dict", "data": [_plain(pair) for pair in value.items()]}
    if hasattr(value, "__array__") and (array := np.asarray(value)).dtype.kind in "biufcU":
        items = array.ravel().tolist()
        data = _plain(items) if array.dtype.kind == "c" else items
        return {_TYPE: "array", "dtype": array.dtype.str, "shape": array.shape, "data": data}
    return os.fsdecode(value) if isinstance(value, os.PathLike) else _repr(value)


def _repr(value: Any) -> str:
    # The default one holds an address, which would differ from run to run.
    own = any("__repr__" in vars(kind) for kind in type(value).__mro__[:-1])
    return repr(value) if own else f"<{type(value).__name__}>"


def _restored(table: dict[str, Any]) -> Any:
    match table.get(_TYPE):
        case "array":
            return np.array(table["data"], table["dtype"]).reshape(table["shape"])
        case "tuple":
            return tuple(table["data"])
        case "complex":
            return complex(*table["data"])
        case "dict":
            return dict(table["data"])
    return table


def text(value: Any) -> str:
    """One output. The compiled module calls this for any that is not plain numbers."""
    import json

    try:
        return json.dumps(_plain(value), default=repr)
    except RecursionError:
        return json.dumps(_repr(value))


def encode(outputs: Mapping[str, Any]) -> bytes:
    """Numbers, text, arrays, lists, tuples and dicts come back equal; anything else as text."""
    import json

    try:
        return json.dumps(_plain(outputs), default=repr).encode()
    except RecursionError:
        return json.dumps({str(key): _repr(value) for key, value in outputs.items()}).encode()


def decode(details: bytes | str) -> dict[str, Any]:
    import json

    return dict(json.loads(details, object_hook=_restored)) if details else {}
