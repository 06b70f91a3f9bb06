"""What travels to a worker and back: a share of the rows, and their outcome."""

from __future__ import annotations

import pickle
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import cloudpickle

from pyopso import _core
from pyopso._pools.failure import Failure
from pyopso._results.record import Record

#: An evaluation of this many seconds is reported at once, so that a kill cannot lose it.
SLOW = 0.01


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
    numbers = outcome.failure is None and _core.pack_evaluations(outcome.first, outcome.evaluations)
    return numbers or message(outcome)


def unpacked(received: bytes | bytearray) -> Any:
    """The content of any message. A task is the number of its first row, and the rows."""
    if received.startswith(pickle.PROTO):
        return pickle.loads(received)
    first, content = task = _core.unpack(received)
    return Outcome(first, Record(**content)) if type(content) is dict else task
