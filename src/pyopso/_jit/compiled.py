"""A tape together with the shape of what its function returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._jit.tape import Tape

if TYPE_CHECKING:
    from pyopso._base.types import Floats


def leaves(value: Any) -> Iterator[Any]:
    """What dicts, lists and tuples hold, however they nest."""
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from leaves(item)
    else:
        yield value


def rebuilt(value: Any, change: Callable[[Any], Any]) -> Any:
    """The same nesting, with each leaf changed."""
    if isinstance(value, Mapping):
        return {name: rebuilt(item, change) for name, item in value.items()}
    if isinstance(value, list | tuple):
        kind = list if isinstance(value, list) else type(value)
        return getattr(value, "_make", kind)([rebuilt(item, change) for item in value])
    return change(value)


@dataclass(frozen=True)
class Slot:
    """An array among a tape's outputs."""

    start: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def of(self, numbers: Floats) -> Any:
        if self.dtype.kind == "c":
            pairs = numbers[self.start : self.start + 2 * math.prod(self.shape)]
            return pairs.copy().view(self.dtype).reshape(self.shape)[()]
        own = numbers[self.start : self.start + math.prod(self.shape)].reshape(self.shape)
        convertible = self.dtype != float and np.isfinite(own).all()
        return (own.astype(self.dtype) if convertible else own)[()]


@dataclass(frozen=True)
class Compiled:
    """`returned` has a slot for whatever depends on the variables. It pickles without user code."""

    tape: Tape | None
    returned: Any

    def __call__(self, rows: Floats) -> list[Any]:
        """What the function returns for each row of coordinates."""
        table = self.tape(rows) if self.tape else np.empty((len(rows), 0))
        only = self.returned
        if type(only) is Slot and len(only.shape) == 1 and only.dtype == float:
            return list(table[:, only.start : only.start + only.shape[0]])
        return [self._filled(numbers) for numbers in table]

    def _filled(self, numbers: Floats) -> Any:
        return rebuilt(self.returned, lambda it: it.of(numbers) if isinstance(it, Slot) else it)


@dataclass(frozen=True)
class Jacobians:
    """Unless the tape works `backwards`, it takes a point and a direction, and each variable's
    direction is one more point of a block."""

    tape: Tape
    backwards: bool

    def __call__(self, rows: Floats) -> Floats:
        """For each row, the derivative of each output by each coordinate."""
        count, dim = rows.shape
        if self.backwards:
            return self.tape(rows).reshape(count, -1, dim)
        directed = np.zeros((count, dim, 2 * dim))
        directed[:, :, :dim] = rows[:, np.newaxis]
        directed.reshape(count, -1)[:, dim :: 2 * dim + 1] = 1.0
        found = self.tape(directed.reshape(-1, 2 * dim))
        return np.ascontiguousarray(found.reshape(count, dim, -1).swapaxes(1, 2))
