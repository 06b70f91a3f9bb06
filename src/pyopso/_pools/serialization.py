"""What travels to a worker and back: a share of the rows, and their outcome."""

from __future__ import annotations

import pickle
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from pyopso import _core
from pyopso._base.types import Array
from pyopso._pools.failure import Failure
from pyopso._results.output_columns import objects
from pyopso._results.record import Record

#: An evaluation of this many seconds is reported at once, so that a kill cannot lose it.
SLOW = 0.01
_USUAL = {*Record.pending(0).columns(), "on_slow", "slow"}


@dataclass
class Outcome:
    """The evaluations of consecutive rows. If there is a failure, the last ones are pending."""

    #: The number of the first row.
    first: int
    evaluations: Record
    failure: Failure | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return unpacked, (packed(self),)

    def __len__(self) -> int:
        return len(self.evaluations.fun)

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + len(self))

    @property
    def seconds(self) -> float:
        """The time spent on its rows, as far as that is known."""
        total: float = sum(each := self.evaluations.seconds.tolist())
        return total if total >= 0 else sum(one for one in each if one > 0)


def raise_failure(outcomes: Iterable[Outcome]) -> None:
    for outcome in outcomes:
        if outcome.failure is not None:
            raise outcome.failure.error


def message(content: object) -> bytes:
    """Pickles by value only what has no name, since that is slower."""
    try:
        return pickle.dumps(content, pickle.HIGHEST_PROTOCOL)
    except Exception:
        return bytes(cloudpickle.dumps(content))


def packed(outcome: Outcome) -> bytes:
    """Its message. That of a task is `_core.pack_points(first, rows)`."""
    numbers = _core.pack_evaluations(outcome.first, outcome.evaluations)
    columns = vars(outcome.evaluations)
    if outcome.failure is None and columns.keys() <= _USUAL:
        return numbers
    others = {name: _plain(columns[name]) for name in columns.keys() - _USUAL}
    return numbers + message((others, outcome.failure))


def unpacked(received: bytes | bytearray) -> Any:
    """The content of any message. A task is the number of its first row, and the rows."""
    if received.startswith(pickle.PROTO):
        return pickle.loads(received)
    if len(content := _core.unpack(received)) == 2:
        return content
    first, columns, rest = content
    others, failure = pickle.loads(rest) if rest else ({}, None)
    for name, one in others.items():
        columns[name] = one if name == "sizes" else _column(one)
    return Outcome(first, Record(**columns), failure)


# Pickling one of NumPy's objects takes as long as a quick evaluation.


def _plain(column: Any) -> Any:
    if type(column) is not np.ndarray:
        return column
    if column.dtype.hasobject:
        return [_with_floats(one) if type(one) is dict else one for one in column.tolist()]
    return column.shape, column.dtype.str, bytearray(column.tobytes())


def _with_floats(outputs: dict[Any, Any]) -> dict[Any, Any]:
    return {name: float(one) if type(one) is np.float64 else one for name, one in outputs.items()}


def _column(plain: Any) -> Array:
    return objects(plain) if type(plain) is list else np.ndarray(*plain)
