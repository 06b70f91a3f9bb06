"""What travels to a worker and back: the objective, a share of the rows, and their outcome."""

from __future__ import annotations

import pickle
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import cloudpickle
import numpy as np

from pyopso._evaluate.evaluations import Evaluations, Evaluator
from pyopso._pools.failure import Failure

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._pools.backup import Backup

__all__ = ["SLOW", "Failure", "Outcome", "Task", "message", "raise_failure"]

#: An evaluation of this many seconds is reported at once, so that a kill cannot lose it.
SLOW = 0.01


@dataclass
class Outcome:
    """The evaluations of consecutive rows. If there is a failure, the last ones are pending."""

    #: The number of the first row.
    first: int
    evaluations: Evaluations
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


class _Slow(Exception):
    """Ends a call on many rows, after so many."""


class Task:
    """An evaluator as a task for any pool."""

    def __init__(self, evaluate: Evaluator, vectorized: bool) -> None:
        self._evaluate = evaluate
        self._vectorized = vectorized
        # Set when the run is over. Threads see it and drop the rest of their share.
        self.abandoned = False

    def _until_slow(self, rows: Floats, out: Evaluations, slow: float) -> int:
        """Evaluates rows up to the first slow one, and gives their number.

        One call for all of them is far cheaper than a call for each.
        """

        def stop(finished: slice) -> None:
            end = finished.stop
            if end < len(rows) and (self.abandoned or out.seconds[end - 1] >= slow):
                raise _Slow(end)

        out.on_finished = stop
        try:
            self._evaluate(rows, out)
        except _Slow as ended:
            return int(ended.args[0])
        return len(rows)

    def outcomes(
        self, first: int, rows: Floats, slow: float = SLOW, backup: Backup | None = None
    ) -> Iterator[Outcome]:
        """Evaluates the rows, and yields what is done after each call of `slow` seconds or more.

        If there is a backup, it also yields after any row that this cannot keep.
        """
        count = len(rows)
        evaluations = Evaluations.pending(count)
        # Some pools deliver read-only arrays, and objectives may edit what they are given.
        rows = np.require(rows, requirements="W")
        # An evaluator says nothing of its quick rows, so it cannot serve those who need every one.
        together = not backup and slow > 0 and getattr(self._evaluate, "reports_slow_rows", False)
        row, given, failure = 0, 0, None
        while row < count:
            if self.abandoned:
                return
            part = slice(row, count if together or self._vectorized else row + 1)
            start = time.perf_counter()
            try:
                if together:
                    row += self._until_slow(rows[part], evaluations.part(part), slow)
                else:
                    self._evaluate(rows[part], evaluations.part(part))
                    row = part.stop
            except BaseException as error:
                failure = Failure(error)
                break
            if not together and not self._vectorized:
                # The scheduler needs a point's whole cost, with its set-up.
                evaluations.seconds[row - 1] = time.perf_counter() - start
            if row < count and (
                evaluations.seconds[row - 1] >= slow
                or (backup and not backup.add(evaluations, row - 1))
            ):
                yield Outcome(first + given, evaluations.part(slice(given, row)))
                given = row
        yield Outcome(first + given, evaluations.part(slice(given, count)), failure)
