"""The numeric forms of `bounds`."""

from __future__ import annotations

import operator
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._base.numbers import reals, shown
from pyopso._base.raising import warn
from pyopso.errors import InvalidTypeError, InvalidValueError

if TYPE_CHECKING:
    from pyopso._base.types import Floats

MAX_DIM = 10_000_000


def checked_dim(dim: Any) -> int:
    if isinstance(dim, bool) or not hasattr(dim, "__index__"):
        raise InvalidTypeError(f"dim must be a whole number; got {shown(dim)}", option="dim")
    if not 1 <= dim <= MAX_DIM:
        raise InvalidValueError(f"dim must be from 1 to {MAX_DIM}; got {dim}", option="dim")
    return operator.index(dim)


def _side(value: Any, missing: float, name: str) -> Floats:
    """All the lows or all the highs. None means no bound, as in SciPy."""
    array = np.asarray(value)
    if array.dtype.kind == "O":
        value = np.where(np.equal(array, np.array(None)), missing, array)
    return reals(value, f"{name} must hold real numbers")


def _warn_of_corners(bounds: Any, table: Any, name: str) -> None:
    """Read as pairs, a square's two corners fix both variables. A list of tuples means that."""
    explicit = isinstance(bounds, list) and isinstance(bounds[0], tuple)
    if len(table) == 2 and table.dtype.kind in "iuf" and not explicit:
        (a, b), (c, d) = table.tolist()
        if a == b < c == d:
            warn(
                f"{name} are read as (low, high) pairs, which fixes both variables. For (lower, "
                f"upper), write {[(a, c), (b, d)]}",
            )


def _sides(bounds: Any, name: str) -> tuple[Any, Any]:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return bounds.lb, bounds.ub
    if isinstance(bounds, zip | map) or hasattr(bounds, "__next__"):
        bounds = list(bounds)
    if isinstance(bounds, tuple) and len(bounds) == 2:
        if all(not isinstance(part, tuple) and np.shape(part) == (2,) for part in bounds):
            (a, b), (c, d) = (np.asarray(part).tolist() for part in bounds)
            raise InvalidValueError(
                f"{name} is ambiguous: two (low, high) pairs, or (lower, upper)? Write "
                f"{[(a, b), (c, d)]} for the pairs, or {[(a, c), (b, d)]} for (lower, upper)",
                option=name,
            )
        if np.shape(bounds[0]) != (2,) or np.shape(bounds[1]) != (2,):
            return bounds
    expected = f"{name} must be (low, high) pairs, (lower, upper) arrays or have lb and ub"
    try:
        table = np.asarray(bounds)
    except ValueError:
        raise InvalidValueError(f"{expected}; got {shown(bounds)}") from None
    if table.ndim == 2 and table.shape[1] == 2:
        _warn_of_corners(bounds, table, name)
        return table[:, 0], table[:, 1]
    if table.ndim in (1, 2) and table.shape[0] == 2:
        return table[0], table[1]
    raise (InvalidValueError if table.ndim else InvalidTypeError)(
        f"{expected}; got {shown(bounds)}"
    )


def limits(bounds: Any, name: str) -> tuple[Floats, Floats]:
    """The lows and highs, of one shape: (d,), or () for one pair meant for every variable."""
    low, high = _sides(bounds, name)
    lower, upper = _side(low, -np.inf, name), _side(high, np.inf, name)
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
