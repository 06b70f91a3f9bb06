"""An evaluator as a task for any pool."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from pyopso._pools.serialization import SLOW, Failure, Outcome
from pyopso._results.record import Evaluator, Record

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._pools.backup import Backup

# After a pause, a call takes at least this many rows.
_FEWEST_ROWS = 8


class _Pause(Exception):
    """Ends a call on many rows, after so many."""


class Task:
    def __init__(self, evaluate: Evaluator, vectorized: bool) -> None:
        self._evaluate = evaluate
        self._vectorized = vectorized
        # Set when the run is over. Threads see it and drop the rest of their share.
        self.abandoned = False

    def outcomes(
        self, first: int, rows: Floats, slow: float = SLOW, backup: Backup | None = None
    ) -> Iterator[Outcome]:
        """Evaluates the rows, and yields what is done after each call of `slow` seconds or more.

        If there is a backup, it also yields after any row that this cannot keep.
        """

        def pause(out: Record, finished: slice) -> None:
            end = finished.stop
            if end < len(out) and (
                self.abandoned
                or out.seconds[end - 1] >= slow
                or (backup and not backup.add(out, end - 1))
            ):
                raise _Pause(end)

        # Some pools deliver read-only arrays, and objectives may edit what they are given.
        rows, most = np.require(rows, requirements="W"), len(rows)
        while len(rows) and not self.abandoned:
            out = Record.pending(min(most, len(rows)))
            if not self._vectorized:
                out.on_slow, out.slow = pause, 0.0 if backup else min(slow, out.slow)
            try:
                self._evaluate(rows[: len(out)], out)
            except _Pause as ended:
                out = out.take(slice(ended.args[0]))
            except BaseException as error:
                yield Outcome(first, out, Failure(error))
                return
            yield Outcome(first, out)
            first, rows, most = first + len(out), rows[len(out) :], max(2 * len(out), _FEWEST_ROWS)
