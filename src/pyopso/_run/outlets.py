"""The log and the progress bar of a run, which follow it iteration by iteration."""

from __future__ import annotations

import contextlib
import os
from typing import TYPE_CHECKING, Any

from pyopso._base.raising import warn
from pyopso._results.result import Status

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._log.writer import Log
    from pyopso._run.companion import Companion
    from pyopso._run.progress import Bar
    from pyopso._run.tabulator import Tabulator

_LEFT = {"status": Status.INTERRUPTED, "message": "The run was left unfinished."}


class Outlets:
    """They lead back to no engine, so they can be closed once it is gone."""

    log: Log | None = None
    bar: Bar | None = None
    companion: Companion | None = None
    #: How many more bytes of evaluations the log takes.
    room = 0.0
    open = asynchronous = False

    def __init__(self, tabulator: Tabulator) -> None:
        self.tabulator = tabulator
        self._components = tabulator.layout.components
        self._process = os.getpid()

    def record(self, rows: Floats, details: list[str | None] | None) -> None:
        """Is the engine's recorder, which is called with no rows before a save."""
        log = self.log
        if not len(rows):
            if log:
                log.flush_evaluations()
            return
        record = self.tabulator.record(rows, details)
        if self.bar:
            self.bar.record(record)
        if log:
            if self.tabulator.layout.components is not self._components:
                self._components = self.tabulator.layout.components
                log.name_components(self._components or ())
            log.record(record, points=self.room > 0, arrivals=self.asynchronous)
            self.room -= record.nbytes

    def flush(self) -> None:
        """Comes before each save."""
        if self.companion:
            self.companion.write()

    def close(self, ending: dict[str, Any], patience: float | None = None) -> None:
        with contextlib.ExitStack() as stack:  # Each is closed, even if another fails.
            if self.bar:
                stack.callback(self.bar.close, ending)
            if self.log:
                stack.callback(self.log.close, ending, patience)
            if self.companion:
                stack.callback(self.companion.close, ending, patience)
        self.open = False

    def abandon(self) -> None:
        if not self.open or os.getpid() != self._process:
            return
        try:
            # The garbage collector may have cut into this very thread's write to the same file.
            self.close(_LEFT, patience=2.0)
        except (OSError, ValueError) as trouble:
            warn(f"the end of a run was not logged: {trouble}")
