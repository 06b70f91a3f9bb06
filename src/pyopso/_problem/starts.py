"""Reads `x0`, `init_bounds` and `init_velocity` as coordinates of a space."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyopso._base.numbers import reals, shown
from pyopso._base.types import Floats
from pyopso._problem.bounds import limits, spread
from pyopso._problem.space import Space, dim_of
from pyopso._problem.variables import Interval, Kind, Real
from pyopso.errors import InvalidTypeError, InvalidValueError


class Rows(NamedTuple):
    """Starts that are coordinates already."""

    rows: Floats


def _checked(kind: Kind, name: str, value: Any, option: str) -> Any:
    try:
        return kind._encode(value)
    except (TypeError, ValueError) as error:
        fault = InvalidTypeError if isinstance(error, TypeError) else InvalidValueError
        raise fault(
            f"{option} has a bad value for {name!r}: {error}", option=option, variable=name
        ) from None


def _range_in(kind: Kind, name: str, pair: Any, option: str) -> Any:
    """The coordinates of a (low, high) pair, whose ends may lie between steps."""
    if np.shape(pair) != (2,):
        raise InvalidValueError(
            f"{option} of {name!r} must be a (low, high) pair; got {shown(pair)}", option=option
        )
    element = kind._element()
    if isinstance(element, Interval) and element.step is not None:
        ends = [_checked(Real(element.low, element.high), name, end, option) for end in pair]
        return np.minimum(element._place(np.array(ends)), element._limits[1])
    return [_checked(element, name, end, option) for end in pair]


def _check_names(space: Space, names: Mapping[str, Any], option: str) -> None:
    for name in names:
        if name in space.constants or name not in space.description():
            what = "is a constant" if name in space.constants else "is not in bounds"
            raise InvalidValueError(f"{option} names {name!r}, which {what}", option=option)


def _named_rows(space: Space, x0: Any) -> Floats:
    points = [x0] if isinstance(x0, Mapping) else x0
    if not isinstance(points, Sequence) or not all(isinstance(p, Mapping) for p in points):
        raise InvalidTypeError(
            f"with named bounds, x0 must be a dict or a list of dicts; got {shown(x0)}"
        )
    rows = np.empty((len(points), space.dim))
    for row, point in zip(rows, points, strict=True):
        _check_names(space, space.without_constants(point, "x0"), "x0")
        for name, kind, span in space.parts:
            if name not in point:
                raise InvalidValueError(f"x0 has no value for {name!r}", option="x0")
            row[span] = np.ravel(_checked(kind, name, point[name], "x0"))
    return rows


def rows_of(space: Space, x0: Any) -> Floats:
    """A row for each of one point or several."""
    if isinstance(x0, Rows):
        return x0.rows
    if space.named:
        return _named_rows(space, x0)
    unordered = isinstance(x0, set) and not space.plain
    array = reals(sorted(x0) if unordered else x0, "x0 must hold real numbers")
    if len(space.shape) > 1:
        if space.shape not in (array.shape, array.shape[1:]):
            text = f"x0 must have shape {space.shape}, or be a list of such; got {array.shape}"
            raise InvalidValueError(text, option="x0")
    elif array.ndim > 2 or array.size == 0 or dim_of(array) != space.dim:
        raise InvalidValueError(
            f"x0 must have shape ({space.dim},) or (points, {space.dim}); got {array.shape}",
            option="x0",
        )
    rows = array.reshape(-1, space.dim).copy()
    for name, kind, span in space.parts:
        for row in rows:
            value = row[span].reshape(kind.shape) if kind.shape else row[span.start].item()
            row[span] = np.ravel(_checked(kind, name, value, "x0"))
    return rows


def pairs_of(space: Space, bounds: Any, option: str) -> Floats:
    """A (low, high) pair for each coordinate, from any form of bounds."""
    in_coordinates = space.plain or option == "init_velocity"
    if in_coordinates or not space.named:
        pairs = np.column_stack(spread(*limits(bounds, option), space.dim, option))
        if in_coordinates:
            return pairs
        given = zip(space.variables.items(), pairs.tolist(), strict=True)
        return np.array([_range_in(kind, name, pair, option) for (name, kind), pair in given])
    if not isinstance(bounds, Mapping):
        raise InvalidTypeError(
            f"with named bounds, {option} must be a dict of pairs; got {shown(bounds)}"
        )
    _check_names(space, bounds, option)
    ends = np.column_stack([space.lower, space.upper])
    for name, kind, span in space.parts:
        if name in bounds:
            ends[span] = _range_in(kind, name, bounds[name], option)
    return ends
