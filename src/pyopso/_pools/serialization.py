"""What travels to a worker and back: a share of the rows, and their outcome."""

from __future__ import annotations

import pickle
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np

from pyopso._pools.failure import Failure
from pyopso._results.record import Record

if TYPE_CHECKING:
    from pyopso._base.types import Floats

__all__ = ["SLOW", "Failure", "Outcome", "message", "raise_failure"]

#: An evaluation of this many seconds is reported at once, so that a kill cannot lose it.
SLOW = 0.01
_PLAIN = {"status", "fun", "seconds", "started", "worker", "on_slow", "slow"}


@dataclass
class Outcome:
    """The evaluations of consecutive rows. If there is a failure, the last ones are pending."""

    #: The number of the first row.
    first: int
    evaluations: Record
    failure: Failure | None = None

    def __len__(self) -> int:
        return len(self.evaluations.fun)

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + len(self))

    @property
    def seconds(self) -> float:
        """The time spent on its rows, as far as that is known."""
        return sum(each for each in self.evaluations.seconds.tolist() if each > 0)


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


# Pickling an array or an object by name takes as long as a quick evaluation. So what travels for
# each task is put in tuples of numbers and bytes.


def packed_rows(first: int, rows: Floats) -> tuple[Any, ...]:
    return first, rows.shape, rows.dtype.str, bytearray(rows.tobytes())


def unpacked_rows(packed: tuple[Any, ...]) -> tuple[int, Floats]:
    first, shape, dtype, content = packed
    return first, np.ndarray(shape, dtype, content)


def packed_outcome(outcome: Outcome) -> Outcome | tuple[Any, ...]:
    """One with more than numbers stays as it is."""
    record = outcome.evaluations
    if outcome.failure is not None or not vars(record).keys() <= _PLAIN:
        return outcome
    columns = record.fun, record.seconds, record.started, record.worker, record.status
    return outcome.first, len(record.fun), bytearray().join([one.tobytes() for one in columns])


def unpacked_outcome(packed: Outcome | tuple[Any, ...]) -> Outcome:
    if isinstance(packed, Outcome):
        return packed
    first, count, content = packed
    reals = np.ndarray((3, count), np.float64, content)
    worker = np.ndarray(count, np.int64, content, 24 * count)
    status = np.ndarray(count, np.uint8, content, 32 * count)
    return Outcome(
        first,
        Record(status=status, fun=reals[0], seconds=reals[1], started=reals[2], worker=worker),
    )
