"""Traces a `pyopso.jit` function on the variables of a run."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._base.numbers import shown
from pyopso._jit.function import Jit
from pyopso._jit.points import PROBES, Points
from pyopso._problem.space import Space
from pyopso._problem.variables import Choice
from pyopso.errors import InvalidTypeError

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._jit.tape import Tape


class SpacePoints(Points):
    def __init__(self, space: Space, vectorized: bool) -> None:
        self._space, self.dim, self.vectorized = space, space.dim, vectorized

    def traced(self, row: Any) -> Any:
        space = self._space
        if space.plain:
            return self._given(row, row.shape)
        values = [
            _chosen(name, kind, row[span]) if isinstance(kind, Choice) else kind._decode(row[span])
            for name, kind, span in space.parts
        ]
        if not space.named:
            return self._given(np.concatenate(values).astype(space.dtype), space.shape)
        pairs = zip(space.parts, values, strict=True)
        return space.whole({part.name: self._given(one, part.kind.shape) for part, one in pairs})

    def _given(self, values: Any, shape: tuple[int, ...]) -> Any:
        batch = values.reshape(1, *shape)
        if self.vectorized or shape or not hasattr(batch, "in_python"):
            return batch if self.vectorized else batch[0]
        return batch[0].in_python()

    def plain(self, rows: Floats) -> Any:
        return self._space.batch(rows) if self.vectorized else self._space.point(rows[0])

    def probes(self) -> Floats:
        lower, upper = self._space.lower, self._space.upper
        middle = np.clip(0.0, lower, upper)
        low = np.where(np.isfinite(lower), lower, middle - 1.0)
        high = np.where(np.isfinite(upper), upper, middle + 1.0)
        shares = np.random.default_rng(0).random((PROBES, self.dim))
        rows: Floats = np.clip(low + shares * (high - low), low, high)
        return rows if self._space.plain else self._space.settled(rows)


def _chosen(name: str, choice: Choice, column: Any) -> Any:
    from pyopso._jit.algebra import take

    if all(isinstance(value, Real | np.bool_) for value in choice.values):
        table = np.array(choice.values)
        table = table.astype({"b": bool, "i": int}.get(table.dtype.kind, float))
        return take(column.recording, table, column.astype(int))
    if len(choice.values) > 1:
        column.recording.refuse(
            f"the variable {name!r} is a Choice of things that are not numbers. Use an Integer and "
            "a list, or call it without pyopso.jit"
        )
    return choice._table.repeat(choice._size)


def constraint_tape(
    space: Space, fun: Jit, args: tuple[Any, ...], vectorized: bool
) -> tuple[Tape, bool]:
    """A tape with an output for each component, and whether those are all True or False."""
    trace = fun.trace(SpacePoints(space, vectorized), args)
    if not (trace.ids.size and trace.is_array):
        raise InvalidTypeError(f"constraints must return real numbers; got {shown(trace.returned)}")
    return trace.tape(trace.ids), all(output.dtype == bool for output in trace.outputs)
