"""An evaluator as a task for any pool."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING

from pyopso._pools.failure import Failure
from pyopso._pools.serialization import SLOW, Outcome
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
        if not rows.flags.writeable:  # Some pools deliver such, and objectives may edit them.
            rows = rows.copy()
        left = most = len(rows)
        while left and not self.abandoned:
            out = Record.pending(count := min(most, left))
            if count > 1 and not self._vectorized:
                out.on_slow = functools.partial(self._pause, slow, backup)
                out.slow = 0.0 if backup else min(slow, out.slow)
            try:
                self._evaluate(rows if count == left else rows[:count], out)
            except _Pause as ended:
                out = out.take(slice(count := ended.args[0]))
            except BaseException as error:
                yield Outcome(first, out, Failure(error))
                return
            yield Outcome(first, out)
            if left := left - count:
                first, rows, most = first + count, rows[count:], max(2 * count, _FEWEST_ROWS)

    def _pause(self, slow: float, backup: Backup | None, out: Record, finished: slice) -> None:
        end = finished.stop
        if end < len(out) and (
            self.abandoned
            or out.seconds[end - 1] >= slow
            or (backup and not backup.add(out, end - 1))
        ):
            raise _Pause(end)
