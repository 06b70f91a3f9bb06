"""Runs one command in a process group of its own, which never outlives its time or its caller."""

from __future__ import annotations

import errno
import os
import subprocess
import sys
import time
from collections.abc import Mapping
from typing import IO, Any

from pyopso._pools.launcher import rank_variables
from pyopso._pools.overlap import OVERLAPPING
from pyopso._pools.termination import await_own_signal, fate, was_asked_to_end

if sys.platform == "win32":
    from pyopso._programs import windows as system
else:
    from pyopso._programs import posix as system

__all__ = ["Failed", "Late", "Signalled", "may_overlap", "run_to_end", "system", "tail"]

MAX_OUTPUT = 16 * 2**20


class Failed(Exception):
    """Its text follows the command in a sentence."""


class Late(Failed):
    """The program ran out of time."""


class Signalled(Exception):
    """Somebody else has ended the program, so the point is not at fault."""


def tail(file: IO[bytes], size: int = MAX_OUTPUT) -> str:
    """The whole lines among a file's last `size` bytes."""
    end = file.seek(0, os.SEEK_END)
    start = file.seek(max(0, end - size))
    text = file.read(end - start).decode("utf-8-sig", "replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.partition("\n")[2] if start else text


def may_overlap() -> bool:
    """Whether a pool or an MPI job may be running other evaluations, perhaps on other hosts."""
    if OVERLAPPING.get():
        return True
    mpi: Any = sys.modules.get("mpi4py.MPI")
    return bool(mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1)


def _start(command: list[str], **options: Any) -> system.Group:
    # A script that has just been copied stays busy until other threads' children have started.
    for pause in (0.01, 0.1, 1.0, None):
        try:
            return system.Group(command, **options)
        except OSError as error:
            if error.errno != errno.ETXTBSY or pause is None:
                raise Failed(f"could not start: {error}") from None
            time.sleep(pause)
    raise AssertionError


def run_to_end(
    command: list[str],
    stdin: str | None,
    streams: tuple[IO[bytes], IO[bytes]],
    cwd: str,
    env: Mapping[str, str],
    timeout: float | None,
    may_repeat: bool,
) -> None:
    """Raises unless the command exits with status 0 in time.

    Its output and errors go to files, since a pipe stays open for as long as any child that the
    program leaves behind.
    """
    out, err = streams
    options: dict[str, Any] = {"stdout": out, "stderr": err, "cwd": cwd, "env": None}
    # A program that uses MPI, or calls mpirun, must start a job of its own.
    if (rank := rank_variables(os.environ)) or env:
        options["env"] = {name: os.environ[name] for name in os.environ if name not in rank}
        options["env"] |= env
    if stdin is None:
        group = _start(command, stdin=subprocess.DEVNULL, **options)
    else:
        with open(stdin, "rb", 0) as source:
            group = _start(command, stdin=source, **options)
    try:
        in_time = group.wait(timeout)
    finally:
        group.release()
    code = group.process.returncode
    if in_time and code == 0:
        return
    if in_time and may_repeat and was_asked_to_end(code):
        await_own_signal()
        raise Signalled
    lines = (tail(err, 4096).strip() or tail(out, 4096).strip()).splitlines()[-10:]
    said = "".join(f"\n  {line}" for line in lines)
    if not in_time:
        raise Late(f"ran past its timeout of {timeout:g} s{said}")
    raise Failed(f"{fate(code)}{said}")
