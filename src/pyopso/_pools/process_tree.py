"""Ends worker processes together with the programs that they started."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Collection
from typing import Any, Protocol
from weakref import WeakKeyDictionary

# Between SIGTERM, on which a worker removes its scratch files, and SIGKILL. It is short because
# Open MPI gives a job only one second in which to save itself.
_GRACE_SECONDS = 0.25


class Process(Protocol):
    @property
    def pid(self) -> int | None: ...
    @property
    def exitcode(self) -> int | None: ...
    def is_alive(self) -> bool: ...
    def join(self, timeout: float | None = None) -> None: ...
    def terminate(self) -> None: ...
    def kill(self) -> None: ...


if sys.platform == "win32":
    from pyopso._base.windows import Job, StopRequest

    _adopted: WeakKeyDictionary[Process, tuple[Job, StopRequest]] = WeakKeyDictionary()

    def adopt(process: Process) -> None:
        """Must come before a new process starts any other. It then dies if this one does."""
        with contextlib.suppress(OSError):  # It has died already.
            _adopted[process] = Job(process.pid or 0), StopRequest(process.pid or 0)

    class _Trees:
        def __init__(self, processes: Collection[Process]) -> None:
            self._adopted = [_adopted[process] for process in processes if process in _adopted]

        def ask_to_end(self) -> None:
            for _, request in self._adopted:
                request.send()

        def kill(self, alive: Collection[Process]) -> None:
            for job, _ in self._adopted:
                job.kill()
            for process in alive:
                process.kill()

else:

    def adopt(process: Process) -> None:
        """Here a process is found by its parent, and sees to its own end."""

    def _descendants(processes: Collection[Process]) -> list[Any]:
        if not processes:
            return []
        import psutil

        # One look at the table of processes serves any number of workers.
        found, ids = [], {process.pid for process in processes}
        for child in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if child.ppid() in ids:  # Parents come before their children.
                    found.append(child)
                    ids.add(child.pid)
        return found

    class _Trees:
        def __init__(self, processes: Collection[Process]) -> None:
            self._processes = processes
            # Once a process has died, nothing shows which were its children.
            self._descendants = _descendants(processes)

        def ask_to_end(self) -> None:
            for process in self._processes:
                process.terminate()

        def kill(self, alive: Collection[Process]) -> None:
            for process in [*alive, *self._descendants, *_descendants(alive)]:
                with contextlib.suppress(Exception):  # It has ended, or is another user's.
                    process.kill()


class Ending:
    """Processes that have been sent SIGTERM. `finish` kills what is left of them."""

    def __init__(self, processes: Collection[Process]) -> None:
        self._processes = [process for process in processes if process.is_alive()]
        self._trees = _Trees(self._processes)
        self.deadline = time.monotonic() + _GRACE_SECONDS
        self._trees.ask_to_end()

    def finish(self) -> None:
        try:
            for process in self._processes:
                process.join(max(0.0, self.deadline - time.monotonic()))
        finally:
            alive = [process for process in self._processes if process.is_alive()]
            self._trees.kill(alive)
            for process in alive:
                process.join()
