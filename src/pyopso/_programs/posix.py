"""Starting and ending programs on Linux and macOS. `windows` has the same names."""

from __future__ import annotations

import contextlib
import fcntl
import os
import select
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from typing import Any

assert sys.platform != "win32"

# Seconds between SIGTERM and SIGKILL.
_GRACE = 0.5
# It waits in the background until its input ends, and then reads the list, which is its output.
_WATCHER = """
exec 3<&0
trap '' TERM HUP INT
{
    read -r _ <&3
    while read -r item && [ -n "$item" ]; do
        case $item in
            /*/pyopso-????????) command -p rm -rf -- "$item" ;;
            -[1-9]?*) kill -s KILL -- "$item" ;;
        esac
    done <&1
} &
"""


class _Watcher:
    """A process that is killed cannot tidy up, so a shell does when the pipe between them breaks.

    One shell serves the process for life, since starting one takes as long as a small program.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._items: set[str] = set()
        # The list, and this process's end of the pipe.
        self._descriptors: tuple[int, ...] = ()

    def start(self) -> None:
        with self._lock:
            if self._descriptors:
                return
            theirs, ours = os.pipe()
            with tempfile.TemporaryFile() as listing, open(theirs, "rb") as source:
                self._descriptors = os.dup(listing.fileno()), ours
                apart: Any = {"stderr": subprocess.DEVNULL, "start_new_session": True, "cwd": "/"}
                subprocess.run(["/bin/sh", "-c", _WATCHER], stdin=source, stdout=listing, **apart)

    def _write(self) -> None:
        # Groups come first, so that no program writes to a folder that is being removed.
        lines = "".join(f"{item}\n" for item in sorted(self._items))
        with contextlib.suppress(OSError):  # A full disk is for the program to report.
            os.pwrite(self._descriptors[0], os.fsencode(f"{lines}\n"), 0)

    def add(self, item: str) -> None:
        self.start()
        if "\n" not in item:
            with self._lock:
                self._items.add(item)
                self._write()

    def discard(self, item: str) -> None:
        if item in self._items:
            with self._lock:
                self._items.discard(item)
                self._write()

    def forget(self) -> None:
        """In a forked child, which must not keep its parent's pipe open."""
        for descriptor in self._descriptors:
            os.close(descriptor)
        self._lock, self._items, self._descriptors = threading.Lock(), set(), ()


_watcher = _Watcher()
os.register_at_fork(after_in_child=_watcher.forget)
#: A temporary folder that is tied is removed if this process dies.
tie, untie = _watcher.add, _watcher.discard


def _encoded(word: str) -> bytes:
    """Batch jobs often run under the C locale, which has no accents."""
    try:
        return os.fsencode(word)
    except UnicodeEncodeError:
        return word.encode(errors="surrogateescape")


class Group:
    """A program in a process group of its own, which dies with this process until `release`."""

    def __init__(self, command: list[str], **options: Any) -> None:
        words = [_encoded(word) for word in command]
        _watcher.start()
        # Ctrl-C may come within the constructor, when the program has already started.
        self.process: subprocess.Popen[bytes] = subprocess.Popen.__new__(subprocess.Popen)
        try:
            subprocess.Popen.__init__(self.process, words, start_new_session=True, **options)
            tie(f"-{self.process.pid}")
        except BaseException:
            if getattr(self.process, "pid", None):
                self.release()
            raise

    def wait(self, seconds: float | None) -> bool:
        """Whether the program has ended."""
        if seconds is not None and sys.platform == "linux":
            # `Popen.wait` would poll, and so lag. Old kernels refuse the descriptor.
            with (
                contextlib.suppress(AttributeError, OSError, OverflowError),
                open(os.pidfd_open(self.process.pid), "rb", 0) as ending,
            ):
                (poll := select.poll()).register(ending, select.POLLIN)
                seconds = None if poll.poll(1000 * seconds) else 0.0
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(seconds)
        return self.process.returncode is not None

    def release(self) -> None:
        """Ends the group, unless the program has ended by itself."""
        if self.process.returncode is None:
            # macOS reports a group of zombies as a PermissionError.
            with contextlib.suppress(ProcessLookupError, PermissionError):
                try:
                    os.killpg(self.process.pid, signal.SIGTERM)
                    self.wait(_GRACE)
                finally:
                    os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
        untie(f"-{self.process.pid}")


@contextlib.contextmanager
def claim(folder: str, *, shared: bool = False) -> Iterator[bool]:
    """Whether no other thread or process holds the folder. It never waits, and leaves no file.

    Claims that are both `shared` do not count against each other.
    """
    with contextlib.ExitStack() as stack:
        free = True
        try:
            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
            stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # A forked child has a copy.
        except OSError as error:  # Some cluster file systems cannot lock a folder.
            free = not isinstance(error, BlockingIOError)
        yield free


def link(source: str, path: str) -> None:
    os.symlink(source, path)
