"""Ends worker processes together with the programs that they started."""

from __future__ import annotations

import collections
import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Collection, Iterator
from multiprocessing.process import BaseProcess
from weakref import WeakKeyDictionary

# Between SIGTERM, on which a worker removes its scratch files, and SIGKILL. It is short because
# Open MPI gives a job only one second in which to save itself.
_GRACE_SECONDS = 0.25


def _parents() -> Iterator[tuple[int, int]]:
    """Every process, with its parent."""
    if os.path.exists("/proc/self/stat"):
        for name in filter(str.isdecimal, os.listdir("/proc")):
            with contextlib.suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb") as file:
                yield int(name), int(file.read().rpartition(b")")[2].split()[1])
        return
    with contextlib.suppress(OSError):
        listing = subprocess.run(["ps", "-A", "-o", "pid=", "-o", "ppid="], capture_output=True)
        for process, parent in map(bytes.split, listing.stdout.splitlines()):
            yield int(process), int(parent)


def _descendants(processes: Collection[BaseProcess]) -> list[int]:
    if not processes:
        return []
    children = collections.defaultdict(list)
    for child, parent in _parents():
        children[parent].append(child)
    found = [child for process in processes for child in children.pop(process.pid or -1, [])]
    for child in found:
        found += children.pop(child, [])
    return found


if sys.platform == "win32":
    from pyopso._base.windows import Job, StopRequest

    _adopted: WeakKeyDictionary[BaseProcess, tuple[Job, StopRequest]] = WeakKeyDictionary()

    def adopt(process: BaseProcess) -> None:
        """Must come before a new process starts any other. It then dies if this one does."""
        with contextlib.suppress(OSError):  # It has died already.
            _adopted[process] = Job(process.pid or 0), StopRequest(process.pid or 0)

    class _Trees:
        def __init__(self, processes: Collection[BaseProcess]) -> None:
            self._adopted = [_adopted[process] for process in processes if process in _adopted]

        def ask_to_end(self) -> None:
            for _, request in self._adopted:
                request.send()

        def kill(self, alive: Collection[BaseProcess]) -> None:
            for job, _ in self._adopted:
                job.kill()
            for process in alive:
                process.kill()

else:

    def adopt(process: BaseProcess) -> None:
        """Here a process is found by its parent, and sees to its own end."""

    class _Trees:
        def __init__(self, processes: Collection[BaseProcess]) -> None:
            self._processes = processes
            # Once a process has died, nothing shows which were its children.
            self._descendants = _descendants(processes)

        def ask_to_end(self) -> None:
            for process in self._processes:
                process.terminate()

        def kill(self, alive: Collection[BaseProcess]) -> None:
            doomed = {*self._descendants, *_descendants(alive)}
            for number in [process.pid for process in alive if process.pid] + [*doomed]:
                with contextlib.suppress(ProcessLookupError, PermissionError):
                    os.kill(number, signal.SIGKILL)


class Ending:
    """Processes that have been sent SIGTERM. `finish` kills what is left of them."""

    def __init__(self, processes: Collection[BaseProcess]) -> None:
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
