"""What a run reports to: its logs, its table and its progress bar."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._base.raising import warn
from pyopso._results.result import Status
from pyopso._run.recording import components_of, rows_of

if TYPE_CHECKING:
    from pyopso._evaluate.records import Records
    from pyopso._log.writer import Log
    from pyopso._problem.outputs import Limits
    from pyopso._problem.space import Space
    from pyopso._results.layout import Layout
    from pyopso._run.keeper import Keeper
    from pyopso._run.progress import Bar

_LEFT = {"status": Status.INTERRUPTED, "message": "The run was left unfinished."}


class Outlets:
    """They lead back to no engine, so they can be closed once it is gone."""

    #: Is set once the engine has started.
    layout: Layout

    def __init__(self, space: Space, limits: Sequence[Limits], bounded: int) -> None:
        self.logs: list[Log] = []
        #: Those that take every evaluation.
        self.takers: list[Log | Keeper] = []
        self.bar: Bar | None = None
        self.open = self.asynchronous = False
        self._space, self._limits, self._bounded = space, limits, bounded
        self._sized = not bounded
        self._process = os.getpid()

    def record(self, records: Records) -> None:
        """Is the engine's recorder, which is called with no rows before a save."""
        if not len(records.number):
            for log in self.logs:
                log.flush_evaluations()
            return
        if self.bar:
            self.bar.record(records)
        for log in self.logs if self.asynchronous else ():
            log.record_arrivals(records.order, records.number)
        if not self.takers:
            return
        if not self._sized:
            self._learn_sizes(records)
        rows = rows_of(records, self._space, self.layout)
        for taker in self.takers:
            taker.record(rows)

    def _learn_sizes(self, records: Records) -> None:
        succeeded = np.flatnonzero(~np.isnan(records.fun))
        details = records.details[succeeded[0]] if len(succeeded) else b""
        width = records.constraints.shape[1]
        if len(succeeded) or width > len(self.layout.components or ()):
            components = components_of(self._limits, self._bounded, details, width)
            self.layout = self.layout._replace(components=components)
            for log in self.logs:
                log.name_components(components)
        self._sized = bool(len(succeeded))

    def close(self, ending: dict[str, Any], patience: float | None = None) -> None:
        with contextlib.ExitStack() as stack:  # Each is closed, even if another fails.
            if self.bar:
                stack.callback(self.bar.close, ending)
            for log in self.logs:
                stack.callback(log.close, ending, patience)
        self.open = False

    def abandon(self) -> None:
        if not self.open or os.getpid() != self._process:
            return
        try:
            # The garbage collector may have cut into this very thread's write to the same file.
            self.close(_LEFT, patience=2.0)
        except (OSError, ValueError) as trouble:
            warn(f"the end of a run was not logged: {trouble}")
