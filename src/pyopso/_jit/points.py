"""How a row of coordinates reaches the function as its first argument."""

from __future__ import annotations

import abc
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._base.numbers import reals
from pyopso.errors import InvalidValueError

if TYPE_CHECKING:
    from pyopso._base.types import Floats

#: The number of points at which a tape is compared with its function.
PROBES = 3


class Points(abc.ABC):
    dim: int
    #: Whether the function takes a batch.
    vectorized = False

    @abc.abstractmethod
    def traced(self, row: Any) -> Any:
        """The argument for a traced row."""

    @abc.abstractmethod
    def plain(self, rows: Floats) -> Any:
        """The argument for one row, or if vectorized for any number of them."""

    @abc.abstractmethod
    def probes(self) -> Floats:
        """Rows at which the function may be called."""


class GivenPoint(Points):
    """The point of a direct call: an array of any shape, or a dict of numbers and arrays."""

    def __init__(self, x: Any) -> None:
        self._x, self._named = x, isinstance(x, Mapping)
        if isinstance(x, Mapping):
            arrays = {name: np.asarray(it) for name, it in x.items() if _is_numeric(it)}
        else:
            arrays = {None: reals(x, "a compiled function takes real numbers, or a dict of them")}
        self._arrays = arrays
        self.row = np.concatenate([[], *[array.ravel() for array in arrays.values()]])
        self.dim = self.row.size
        if not self.dim:
            raise InvalidValueError("a compiled function needs at least one variable")

    def split(self, numbers: Any) -> Any:
        """Gives the last axis, which has a number for each coordinate, the form of the point."""
        parts, start = {}, 0
        for name, array in self._arrays.items():
            own = numbers[..., start : start + array.size]
            parts[name], start = own.reshape(own.shape[:-1] + array.shape)[()], start + array.size
        return parts if self._named else parts[None]

    def traced(self, row: Any) -> Any:
        ids = self.split(row.ids)
        if not self._named:
            return row.like(ids)
        typed = {name: row.like(ids[name], _widest(it)) for name, it in self._arrays.items()}
        return {
            **self._x,
            **{name: it if it.ndim else it.in_python() for name, it in typed.items()},
        }

    def plain(self, rows: Floats) -> Any:
        if not self._named:
            return self.split(rows[0].copy())
        typed = {name: it.astype(_widest(it)) for name, it in self._arrays.items()}
        return {**self._x, **{name: it if it.ndim else it.item() for name, it in typed.items()}}

    def probes(self) -> Floats:
        return self.row[np.newaxis]


def _widest(array: Any) -> np.dtype[Any]:
    return np.dtype({"b": bool, "f": np.float64}.get(array.dtype.kind, np.int64))


def _is_numeric(value: Any) -> bool:
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biuf"
    return isinstance(value, int | float)
