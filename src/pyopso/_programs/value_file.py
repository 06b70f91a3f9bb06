"""The file in which a program leaves its value, which must be this evaluation's own."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Iterable, Iterator

from pyopso._base.raising import warn
from pyopso._programs.locks import lock_for

# The coarsest file systems keep times to two seconds.
_TICK_NS = 2 * 10**9
_warned: set[str] = set()


def _version(path: str) -> tuple[int, ...] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_ctime_ns, status.st_ino, status.st_size


@contextlib.contextmanager
def _turn(path: str) -> Iterator[None]:
    """A run refuses to share a file, but cannot see a Program inside a function or another job."""
    lock = lock_for(path)
    try:
        lock.acquire(blocking=False)
    except TimeoutError:
        if not _warned:
            _warned.add(path)
            warn(
                f"evaluations share the value_file {path}, so they take turns; to run them at "
                "once, put it in {scratch}"
            )
        lock.acquire(poll_interval=0.005)
    try:
        yield
    finally:
        lock.release()


@contextlib.contextmanager
def awaited(path: str, private: Iterable[str]) -> Iterator[Callable[[], bool]]:
    """Gives a test of whether the file has been written since. `private` folders need no lock."""
    shared = not os.path.normpath(path).startswith(tuple(folder + os.sep for folder in private))
    with _turn(path) if shared else contextlib.nullcontext():
        earlier = _version(path)
        if earlier and time.time_ns() - earlier[0] < _TICK_NS:
            # A quick program could write it again within the same tick of the clock.
            with contextlib.suppress(OSError):
                os.utime(path, ns=(earlier[0] - _TICK_NS,) * 2)
            earlier = _version(path)
        yield lambda: _version(path) not in (None, earlier)
