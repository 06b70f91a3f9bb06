"""Runs one command in a process group of its own, which never outlives its time or its caller."""

from __future__ import annotations

import os
import shlex
import sys
import threading
from collections.abc import Mapping
from typing import IO

from pyopso._pools.launcher import rank_variables
from pyopso._pools.termination import fate

if sys.platform == "win32":
    from pyopso._programs.windows import Group
else:
    from pyopso._programs.posix import Group

MAX_OUTPUT = 16 * 2**20


def tail(file: IO[bytes], size: int = MAX_OUTPUT) -> str:
    """The whole lines among a file's last `size` bytes."""
    start = file.seek(max(0, file.seek(0, os.SEEK_END) - size))
    data = file.read(size)
    encoding = "utf-16" if not start and data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    text = data.decode(encoding, "replace").replace("\r\n", "\n").replace("\r", "\n")
    return text.partition("\n")[2] if start else text


def run_to_end(
    command: list[str],
    stdin: str,
    streams: tuple[IO[bytes], IO[bytes]],
    cwd: str,
    env: Mapping[str, str],
    timeout: float | None,
) -> None:
    """Raises unless the command exits with status 0 in time.

    Its output and errors go to files, since a pipe stays open for as long as any child that the
    program leaves behind.
    """
    out, err = streams
    with open(stdin, "rb") as source:
        try:
            environment = {**_inherited(), **env}
            group = Group(command, stdin=source, stdout=out, stderr=err, cwd=cwd, env=environment)
        except OSError as error:
            raise RuntimeError(f"{shlex.join(command)} could not start: {error}") from None
    in_time = _wait(group, timeout)
    if in_time and group.process.returncode == 0:
        return
    lines = (tail(err, 4096).strip() or tail(out, 4096).strip()).splitlines()[-10:]
    said = "".join(f"\n  {line}" for line in lines)
    if not in_time:
        raise TimeoutError(f"{shlex.join(command)} ran past its timeout of {timeout:g} s{said}")
    raise RuntimeError(f"{shlex.join(command)} {fate(group.process.returncode)}{said}")


def _inherited() -> dict[str, str]:
    """A program that uses MPI, or calls mpirun, must start a job of its own."""
    rank = rank_variables(os.environ)
    return {name: text for name, text in os.environ.items() if name not in rank}


def _wait(group: Group, timeout: float | None) -> bool:
    """Whether the process ended by itself. A timer, because `wait(timeout)` polls and lags."""
    expired = threading.Event()

    def expire() -> None:
        expired.set()
        group.end()

    timer = threading.Timer(timeout or 0.0, expire)
    try:
        with group.tied_to_caller():
            if timeout is not None:
                timer.start()
            try:
                group.wait()
            except BaseException:
                group.end()
                raise
    finally:
        timer.cancel()
        if timer.is_alive():
            timer.join()
        if group.process.returncode is None:
            group.end()
    return not expired.is_set()
