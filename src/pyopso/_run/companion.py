"""A checkpoint holds no table, so a log with the run's evaluations lies beside it."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._results.table import Evaluations
from pyopso.errors import CheckpointError, InvalidValueError

if TYPE_CHECKING:
    from pyopso._log.writer import Log
    from pyopso._problem.space import Space
    from pyopso._run.keeper import Keeper


def path_beside(checkpoint: str, log: str | None = None) -> str:
    beside = checkpoint + ".evaluations"
    if log and os.path.realpath(log) == os.path.realpath(beside):
        raise InvalidValueError(
            f"log cannot be {beside!r}, where keep_evaluations keeps the checkpoint's table",
            option="log",
        )
    return beside


class Companion:
    """Is written just before each save, with the rows that it does not have yet.

    `beginning` has the engine's result, its options and the number of ranks.
    """

    def __init__(self, path: str, keeper: Keeper, space: Space, *beginning: Any) -> None:
        self.path, self._keeper, self._space, self._beginning = path, keeper, space, beginning
        #: Whether the file has the evaluations from before the run was resumed.
        self.has_earlier = False
        self._log: Log | None = None
        self._written = 0
        self._left_as: tuple[int, ...] | None = None

    def open(self) -> Log:
        """Comes early, since a launcher may leave the last save only a quarter of a second."""
        from pyopso._log.writer import Log

        if self._log is None:
            fields, options, ranks = self._beginning
            log = Log(self.path, self._space, alone=True)
            log.start(fields, self._keeper.tabulator.layout, options, ranks)
            self._log = log
        return self._log

    def write(self) -> None:
        keeper = self._keeper
        end = keeper.store.size()
        records = ([] if self.has_earlier else keeper.earlier) + keeper.records(self._written, end)
        if self._log is None and not records:
            return
        log = self.open()
        log.name_components(keeper.tabulator.layout.components or ())
        for record in records:
            ordered = len(record.order) > 0 and bool(self._beginning[1].get("asynchronous"))
            log.record(record, arrivals=ordered)
        self.has_earlier, self._written = True, end
        log.flush_evaluations()

    def _stamp(self) -> tuple[int, ...] | None:
        found = os.stat(self.path) if os.path.exists(self.path) else None
        return found and (found.st_ino, found.st_size, found.st_mtime_ns)

    def close(self, ending: dict[str, Any], patience: float | None = None) -> None:
        if self._log is not None:
            self._log.close(ending, patience)
        self._left_as = self._stamp()

    def is_as_left(self) -> bool:
        return self._left_as == self._stamp()


def restore(keeper: Keeper, logs: Iterable[str], token: int, nfev: int) -> str | None:
    """Gives a keeper the first `nfev` evaluations of a run, and says which log had them.

    One that was not asked for makes do with as many as it can find.
    """
    paths, best, found_in = list(logs), None, None
    for path in filter(os.path.exists, paths):
        from pyopso._log.reader import all_runs

        for run in (run for run in all_runs(path) if run.token == token):
            rows = run.rows()
            if len(rows) > nfev:  # The log got further than the checkpoint.
                used = [number for position, number in run.arrivals() if position < nfev]
                rows = rows.take(np.isin(rows.number, used) if used else slice(nfev))
            if len(rows) > (0 if best is None else len(best)):
                best, found_in = Evaluations(run.layout, (rows,)), path
        if best is not None and len(best) == nfev:
            break
    keeper.lacks_earlier = best is None or len(best) < nfev
    if keeper.lacks_earlier and keeper.asked:
        where = f"are not in {' or '.join(map(repr, paths))}" if paths else "were not kept"
        raise CheckpointError(
            f"keep_evaluations needs the {nfev} evaluations that this run has made, and they "
            f"{where}. Resume without it, or give the log that has them",
            option="keep_evaluations",
        )
    if best is not None:
        keeper.restore(best)
    return found_in
