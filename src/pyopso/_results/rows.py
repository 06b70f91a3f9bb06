"""Evaluations as the log and the table keep them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from pyopso._base.types import Floats
    from pyopso._results.layout import Layout


class Rows(NamedTuple):
    """A column for each field. Where a field does not apply, it is NaN, -1 or None."""

    number: NDArray[np.int64]
    nit: NDArray[np.int64]
    particle: NDArray[np.int64]
    worker: NDArray[np.int64]
    fun: Floats
    violation: Floats
    seconds: Floats
    started: Floats
    #: In the user's units, with a Choice as its index.
    x: Floats
    #: The search's own coordinates of the variables on a logarithmic scale, which `x` has rounded.
    logarithms: Floats
    constraints: Floats
    #: The JSON of each dict of outputs.
    outputs: NDArray[np.object_]
    error: NDArray[np.object_]

    @classmethod
    def none(cls, layout: Layout) -> Rows:
        whole, real, text = np.empty(0, np.int64), np.empty(0), np.empty(0, object)
        widths = layout.dim, len(layout.logarithmic), len(layout.components or ())
        x, logarithms, constraints = (np.empty((0, width)) for width in widths)
        return cls(
            whole,
            whole,
            whole,
            whole,
            real,
            real,
            real,
            real,
            x,
            logarithms,
            constraints,
            text,
            text,
        )

    @property
    def size(self) -> int:
        return len(self.number)

    @property
    def nbytes(self) -> int:
        texts = (sum(map(len, filter(None, column))) for column in (self.outputs, self.error))
        return sum(column.nbytes for column in self) + sum(texts)

    def take(self, which: Any) -> Rows:
        return Rows._make(column[which] for column in self)


def widened(table: Floats, width: int) -> Floats:
    """Evaluations that failed before the outputs' sizes were known have too few components."""
    missing = width - table.shape[1]
    return np.pad(table, [(0, 0), (0, missing)], constant_values=np.nan) if missing > 0 else table


def joined(pieces: Sequence[Rows]) -> Rows:
    if len(pieces) == 1:
        return pieces[0]
    columns = dict(zip(Rows._fields, zip(*pieces, strict=True), strict=True))
    width = max(table.shape[1] for table in columns["constraints"])
    columns["constraints"] = tuple(widened(table, width) for table in columns["constraints"])
    return Rows._make(map(np.concatenate, columns.values()))


def in_order(pieces: Sequence[Rows]) -> Rows:
    """Each evaluation once, by its number. One that came twice is kept as it last came."""
    rows = joined(pieces)
    if (rows.number[1:] > rows.number[:-1]).all():
        return rows
    return rows.take(-1 - np.unique(rows.number[::-1], return_index=True)[1])
