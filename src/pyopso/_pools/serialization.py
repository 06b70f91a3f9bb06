"""What travels to a worker and back: the objective, a share of the rows, and their outcome."""

from __future__ import annotations

import pickle
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import cloudpickle

from pyopso._pools.failure import Failure
from pyopso._results.record import Record

if TYPE_CHECKING:
    pass

__all__ = ["SLOW", "Failure", "Outcome", "message", "raise_failure"]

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
        return len(self.evaluations)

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
