"""What every kind of pool offers to the code that keeps it busy."""

from __future__ import annotations

import abc

from pyopso._base.types import Floats
from pyopso._core import Engine
from pyopso._evaluate.calling import OnError
from pyopso._pools.failure import Failure
from pyopso._pools.serialization import Outcome
from pyopso._results.record import Record


class Pool(abc.ABC):
    """Workers that evaluate rows. The caller numbers the rows, and each comes back just once."""

    #: Whether its width may change during a run.
    elastic = False
    #: Whether `relay` can serve its objective.
    relays = False

    @abc.abstractmethod
    def width(self) -> int | None:
        """How many tasks run at once, if that is known."""

    @abc.abstractmethod
    def submit(self, first: int, rows: Floats) -> None:
        """Queues one task, whose rows have the numbers from `first` on."""

    @abc.abstractmethod
    def collect(self, patience: float | None = None) -> list[Outcome]:
        """What has finished, in any order. If nothing has, waits for at most so many seconds.

        A task may come back in several parts. The list may be empty, even without a limit.
        """

    @abc.abstractmethod
    def close(self) -> None:
        """Drops the tasks that are left."""

    def relay(self, engine: Engine, most: int) -> int:
        """For a while, passes single trials and results without Python, with up to `most` out.

        The rows' numbers must be the trials' ids. It returns how many more are then outstanding.
        """
        return 0

    def is_empty(self) -> bool:
        """Whether it has no worker at present, so that none of its tasks has begun."""
        return False

    def _lose(
        self, first: int, rows: Floats, error: Exception, on_error: OnError, *, at_once: bool
    ) -> list[Outcome]:
        """Settles the unreported rows of a task whose worker died or ran out of time.

        The first row is at fault. Rows that were evaluated `at_once` are each tried alone.
        """
        if not on_error.skips(error):
            return [Outcome(first, Record.pending(len(rows)), Failure(error))]
        if at_once and len(rows) > 1:
            for row in range(len(rows)):
                self.submit(first + row, rows[row : row + 1])
            return []
        if len(rows) > 1:
            self.submit(first + 1, rows[1:])
        evaluations = Record.pending(1)
        evaluations.skip(0, error)
        return [Outcome(first, evaluations)]
