"""Makes the space of a problem, which maps the user's points to the core's rows and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyopso._base.raising import about, warn
from pyopso._problem import bounds as _bounds
from pyopso._problem.kind_spaces import KindSpace, ListedSpace, NamedSpace
from pyopso._problem.plain_space import Space, dim_of
from pyopso._problem.variables import Kind
from pyopso.errors import InvalidValueError

__all__ = ["KindSpace", "ListedSpace", "NamedSpace", "Space", "dim_of", "has_kinds", "make_space"]


def has_kinds(bounds: Any) -> bool:
    """Whether bounds without names are a kind of variable, or a list that holds one."""
    specs = bounds if isinstance(bounds, list | tuple) else [bounds]
    return any(issubclass(sort, Kind) for sort in set(map(type, specs)))


def _space_of_kinds(bounds: Any, dim: int | None, x0: Any) -> Space:
    if isinstance(bounds, Mapping):
        return NamedSpace(bounds)
    if not isinstance(bounds, Kind):
        return ListedSpace(bounds, alone=False)
    if bounds.shape:
        return ListedSpace([bounds], alone=True)
    if dim is None and x0 is None:
        raise InvalidValueError(
            f"bounds is one {type(bounds).__name__}, so dim must say how many variables there are. "
            f"For one variable, write [{bounds!r}]"
        )
    return ListedSpace([bounds] * (dim or dim_of(x0)), alone=False)


def make_space(bounds: Any, dim: Any, x0: Any = None) -> Space:
    """The space of any form of bounds. One pair takes its dimension from `dim` or `x0`."""
    if dim is not None:
        with about("dim"):
            dim = _bounds.checked_dim(dim)
    if isinstance(bounds, Mapping) or has_kinds(bounds):
        space = _space_of_kinds(bounds, dim, x0)
        if dim not in (None, space.dim):
            raise InvalidValueError(
                f"bounds describe {space.dim} variables, but dim is {dim}", option="bounds"
            )
        return space
    lower, upper = _bounds.limits(bounds, "bounds")
    if dim is None and lower.ndim == 0 and x0 is None:
        raise InvalidValueError(
            f"bounds is one pair, so dim must say how many variables there are. For one variable, "
            f"write [({lower}, {upper})]",
            option="bounds",
        )
    if dim is None:
        # SciPy's Bounds keeps a scalar as an array of one.
        spreads = lower.ndim == 0 or (lower.size == 1 and hasattr(bounds, "lb"))
        dim = dim_of(x0) if spreads else len(lower)
        if spreads and np.ndim(x0) == 2 and len(x0) > 1:
            warn(
                f"x0 of shape {np.shape(x0)} is read as {len(x0)} starting points, so fun gets "
                f"{dim} variables. For one point with {np.size(x0)}, flatten x0 and reshape inside "
                f"fun; to keep this reading, give dim={dim}",
            )
    return Space(*_bounds.spread(lower, upper, dim, "bounds"))
