"""Reads the forms of `bounds`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyopso._base.notation import readings
from pyopso._base.numbers import limits_of, shown, whole
from pyopso._base.types import Floats
from pyopso._problem.descriptions import element_names
from pyopso._problem.variables import Choice, Kind, Real
from pyopso.errors import InvalidTypeError, InvalidValueError

MAX_DIM = 10_000_000


def checked_dim(dim: Any) -> int:
    return whole("dim", dim, 1, MAX_DIM)


def _ambiguous(name: str, table: Any) -> InvalidValueError:
    (a, b), (c, d) = (np.asarray(part).tolist() for part in table)
    return InvalidValueError(
        f"{name} is ambiguous: two (low, high) pairs, or (lower, upper)? Write "
        f"{[(a, b), (c, d)]} for the pairs, or {[(a, c), (b, d)]} for (lower, upper)",
        option=name,
    )


def _are_corners(bounds: Any, table: Any) -> bool:
    """Read as pairs, a square's two corners fix both variables. A list of tuples means that."""
    if len(table) != 2 or table.dtype.kind not in "iuf":
        return False
    (a, b), (c, d) = table.tolist()
    return a == b < c == d and not (isinstance(bounds, list) and isinstance(bounds[0], tuple))


def _sides(bounds: Any, name: str) -> tuple[Any, Any]:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return bounds.lb, bounds.ub
    if hasattr(bounds, "__next__"):
        bounds = list(bounds)
    if isinstance(bounds, tuple) and len(bounds) == 2:
        if all(not isinstance(part, tuple) and np.shape(part) == (2,) for part in bounds):
            raise _ambiguous(name, bounds)
        if np.shape(bounds[0]) != (2,) or np.shape(bounds[1]) != (2,):
            return bounds
    expected = f"{name} must be (low, high) pairs, a tuple (lower, upper), or have lb and ub"
    try:
        table = np.asarray(bounds)
    except ValueError:
        raise InvalidValueError(f"{expected}; got {shown(bounds)}") from None
    if table.ndim == 2 and table.shape[1] == 2:
        if _are_corners(bounds, table):
            raise _ambiguous(name, table)
        return table[:, 0], table[:, 1]
    if table.shape == (2,):
        return table[0], table[1]
    if table.ndim == 2 and len(table) == 2:
        raise InvalidValueError(
            f"{name} is a table, so each row must be a (low, high) pair; got shape {table.shape}. "
            "For a row of lows and a row of highs, write list(zip(lower, upper))",
            option=name,
        )
    raise (InvalidValueError if table.ndim else InvalidTypeError)(
        f"{expected}; got {shown(bounds)}"
    )


def limits(bounds: Any, name: str) -> tuple[Floats, Floats]:
    """The lows and highs, of one shape: (d,), or () for one pair meant for every variable."""
    low, high = _sides(bounds, name)
    expected = f"{name} must hold real numbers"
    lower, upper = limits_of(low, -np.inf, expected), limits_of(high, np.inf, expected)
    if (lower.shape != upper.shape and lower.ndim and upper.ndim) or max(
        lower.ndim, upper.ndim
    ) > 1:
        raise InvalidValueError(
            f"{name} must have as many lows as highs, in one dimension; got shapes {lower.shape} "
            f"and {upper.shape}",
            option=name,
        )
    if lower.shape != upper.shape:
        lower, upper = np.broadcast_arrays(lower, upper)
    return lower, upper


def spread(lower: Floats, upper: Floats, dim: int, name: str) -> tuple[Floats, Floats]:
    """Limits for exactly `dim` variables."""
    if lower.shape == (dim,):
        return lower, upper
    if lower.size != 1:
        raise InvalidValueError(
            f"{name} describe {lower.size} variables, but dim is {dim}", option=name
        )
    return np.full(dim, lower.item()), np.full(dim, upper.item())


def _is_label(item: Any) -> bool:
    """Text that spells a number is more likely a bound that was never converted."""
    return isinstance(item, str) and not readings(item)


def _kind_of(name: str, spec: Any) -> Kind:
    if isinstance(spec, Kind):
        return spec
    if isinstance(spec, list) and spec and all(map(_is_label, spec)):  # As in a problem file.
        return Choice(spec)
    try:
        low, high = spec
        return Real(-np.inf if low is None else low, np.inf if high is None else high)
    except (TypeError, ValueError):
        raise InvalidValueError(
            f"the bounds of {name!r} must be a (low, high) pair with low <= high, or a Real, "
            f"Integer, Choice, Permutation or Subset; got {shown(spec)}",
            variable=name,
        ) from None


def is_constant(spec: Any) -> bool:
    return isinstance(spec, str | int | float | np.integer | np.floating | np.bool_)


def constants_and_kinds(bounds: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Kind]]:
    """The two sorts of entry in named bounds."""
    constants, kinds = {}, {}
    for name, spec in bounds.items():
        if not isinstance(name, str):
            raise InvalidTypeError(f"the names in bounds must be strings; got {shown(name)}")
        if is_constant(spec):
            if spec != spec:
                raise InvalidValueError(f"the constant {name!r} is NaN", variable=name)
            constants[name] = spec
            continue
        kinds[name] = kind = _kind_of(name, spec)
        for twice in bounds.keys() & element_names(name, kind.shape) if kind.shape else ():
            text = f"{twice!r} is both a name in bounds and an element of {name!r}"
            raise InvalidValueError(text, variable=twice)
    if constants and not kinds:
        raise InvalidValueError(
            f"bounds has only constants, such as {next(iter(bounds))!r}; give a variable a "
            "(low, high) pair"
        )
    return constants, kinds


def listed_kinds(specs: Sequence[Any]) -> dict[str, Kind]:
    """Each under the name of its first coordinate."""
    kinds, size = {}, 0
    for spec in specs:
        name = f"x[{size}]"
        kinds[name] = kind = _kind_of(name, spec)
        size += kind._size
        if isinstance(kind, Choice) and not kind._numeric:
            raise InvalidValueError(
                f"{name} is a Choice of things that are not numbers, which an array cannot "
                "hold; give bounds as a dict of names"
            )
    return kinds
