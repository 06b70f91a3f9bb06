"""Describes variables in a form that JSON can hold, and that every process agrees on.

A kind is "real", "log", "integer", or the list of a Choice's values. Named bounds are a dict of
kinds, of `{"shape", "kind"}` for arrays and of `{"constant"}`. Kinds without names are a list of
one such array, with the kind of each of its `"elements"`.
"""

from __future__ import annotations

import enum
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyopso._problem.variables import Choice, Kind, Real


def stable_repr(value: Any) -> Any:
    """As much of a value as is the same in every process, which its repr need not be."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, functools.partial):
        value = [value.func, value.args, value.keywords]
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, tuple | list):
        return [stable_repr(item) for item in value]
    name = value.name if isinstance(value, enum.Enum) else getattr(value, "__name__", "")
    return f"<{type(value).__name__} {name}>"


def described(variable: Kind) -> Any:
    kind = ("log" if variable.log else "real") if isinstance(variable, Real) else "integer"
    if isinstance(variable, Choice):
        kind = stable_repr(variable.values)
    return {"shape": list(variable.shape), "kind": kind} if variable.shape else kind


def element_name(name: str, index: tuple[int, ...]) -> str:
    """Such as "gaps[0]", or "grid[0][1]"."""
    return name + "".join(f"[{i}]" for i in index)


def element_names(name: str, shape: Sequence[int]) -> list[str]:
    return [element_name(name, index) for index in np.ndindex(*shape)] if shape else [name]


def element_kinds(description: Any) -> dict[str, Any]:
    """The kind of each coordinate, by its name."""
    if isinstance(description, list):
        return {f"x[{j}]": kind for j, kind in enumerate(description[0]["elements"])}
    kinds = {}
    for name, one in description.items():
        if not isinstance(one, dict):
            kinds[name] = one
        elif "shape" in one:
            kinds |= dict.fromkeys(element_names(name, one["shape"]), one["kind"])
    return kinds


def described_constant(value: Any) -> dict[str, Any]:
    """JSON has no infinity, so that is given by its sign."""
    if value in (-np.inf, np.inf):
        return {"constant": None, "sign": int(np.sign(value))}
    return {"constant": stable_repr(value)}


def constants_of(description: Any) -> dict[str, Any]:
    entries = description.items() if isinstance(description, dict) else ()
    return {
        name: one["sign"] * np.inf if "sign" in one else one["constant"]
        for name, one in entries
        if isinstance(one, dict) and "constant" in one
    }
