"""Keeps a run's evaluations in memory, and finds those from before it was resumed."""

from __future__ import annotations

import os
from collections.abc import Iterable

import numpy as np

from pyopso._results.layout import Layout
from pyopso._results.rows import Rows, in_order
from pyopso._results.table import Evaluations
from pyopso.errors import CheckpointError

# A piece may be one row, so every so many are joined.
_MOST_LOOSE = 128
#: What the other ranks' results have in place of the table.
ELSEWHERE = Evaluations(
    Layout(np.empty((0, 2)), {}, False, None, None, 0.0, {}, 1),
    (),
    "keep_evaluations keeps the table on rank 0 alone; read it there",
)


def companion_of(checkpoint: str) -> str:
    """A checkpoint holds no table, so this log lies beside it."""
    return checkpoint + ".evaluations"


class Keeper:
    """Ctrl-C may come between any two statements, so the pieces change in one."""

    def __init__(self) -> None:
        self._pieces: list[Rows] = []
        self._settled = 0

    def record(self, rows: Rows) -> None:
        self._pieces.append(rows)
        if len(self._pieces) - self._settled >= _MOST_LOOSE:
            self._pieces[self._settled :] = [in_order(self._pieces[self._settled :])]
            self._settled = len(self._pieces)

    def table(self, layout: Layout) -> Evaluations:
        return Evaluations(layout, tuple(self._pieces) or (Rows.none(layout),))


def earlier_table(logs: Iterable[str], token: int, nfev: int) -> tuple[Evaluations, str]:
    """The first `nfev` evaluations of a run, and the first of the logs that has them all."""
    from pyopso._log.reader import all_runs

    paths = list(logs)
    for path in filter(os.path.exists, paths):
        for run in all_runs(path):
            if run.token != token:
                continue
            rows = run.rows()
            if rows.size > nfev:  # The log got further than the checkpoint.
                used = [number for position, number in run.arrivals() if position < nfev]
                rows = rows.take(np.isin(rows.number, used) if used else slice(nfev))
            if rows.size == nfev:
                return Evaluations(run.layout, (rows,)), path
    where = f"are not in {' or '.join(map(repr, paths))}" if paths else "were not kept"
    raise CheckpointError(
        f"keep_evaluations needs the {nfev} evaluations that this run has made, and they {where}. "
        "Resume without it, or give the log that has them",
        option="keep_evaluations",
    )
