"""Starting and ending programs on Windows. `posix` has the same names."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

from pyopso._base import windows as _windows
from pyopso._programs import windows_commands
from pyopso._programs.locks import lock_for

assert sys.platform == "win32"


class Group:
    """A program in a job object of its own, which dies with this process while it is held."""

    def __init__(
        self, command: list[str], *, cwd: str, env: dict[str, str] | None, **options: Any
    ) -> None:
        env = {name.upper(): text for name, text in (env or os.environ).items()}
        # Windows itself would look in the caller's folder and on the caller's PATH.
        path = windows_commands.program_path(command[0], cwd, env.get("PATH"))
        if path is None:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), command[0])
        # It starts nothing before it is in the job, and Ctrl-C reaches only the caller.
        flags = _windows.CREATE_SUSPENDED | subprocess.CREATE_NEW_PROCESS_GROUP
        if not _windows.has_console():  # Or a window would open for each evaluation.
            flags |= subprocess.CREATE_NO_WINDOW
        line = windows_commands.command_line([path, *command[1:]])
        self.process = subprocess.Popen(line, cwd=cwd, env=env, creationflags=flags, **options)
        try:
            self._job = _windows.Job(self.process.pid)
            self._job.resume()
        except BaseException:
            self.process.kill()
            self.process.wait()
            raise

    def wait(self, seconds: float | None) -> bool:
        """Whether the program has ended."""
        if self._job.wait(seconds):
            self.process.wait()
        return self.process.returncode is not None

    def release(self) -> None:
        """Ends the job, unless the program has ended by itself."""
        if self.process.returncode is None:
            self._job.kill()
            self.process.wait()


def tie(folder: str) -> None:
    """Nothing outlives a process here that could remove its folders."""


untie = tie


@contextlib.contextmanager
def claim(folder: str, *, shared: bool = False) -> Iterator[bool]:
    """Whether no other thread or process holds the folder. `shared` claims are brief, and queue."""
    with contextlib.ExitStack() as stack:
        free = True
        try:
            stack.enter_context(lock_for(folder).acquire(timeout=1 if shared else 0))
        except TimeoutError:
            free = False
        yield free


def link(source: str, path: str) -> None:
    """Symbolic links need a privilege here, and junctions do not."""
    if os.path.isdir(source):
        import _winapi

        _winapi.CreateJunction(source, path)
    else:
        try:
            os.symlink(source, path)
        except OSError:
            shutil.copy2(source, path)
