"""What runs inside one of pyopso's own worker processes.

The worker says that it has started, and is sent its terms and the objective. It says which
libraries that has made it import, or why it is not ready. Then it answers each task with one or
more outcomes, until the parent closes the connection.
"""

from __future__ import annotations

import contextlib
import ctypes
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from pyopso._core import unpack
from pyopso._pools.backup import Backup
from pyopso._pools.failure import Failure
from pyopso._pools.listener import Connection, receive, send
from pyopso._pools.overlap import OVERLAPPING
from pyopso._pools.sending import adopted
from pyopso._pools.serialization import Outcome, message, packed, unpacked
from pyopso._pools.spinning import Spinning
from pyopso._pools.starting import Surroundings, libraries_among
from pyopso._pools.termination import ENDING_SIGNALS, Termination, unwinding_on_sigterm
from pyopso._results.record import Record

STARTED = "started"
_PR_SET_PDEATHSIG = 1


class Terms(NamedTuple):
    surroundings: Surroundings
    #: A call of this many seconds is reported at once.
    slow: float
    backs_up: bool


def serve(connection: Connection, parent: int) -> None:
    # Ctrl-C reaches the whole process group, and the parent deals with it. Unlike SIG_IGN, a
    # handler is not inherited by programs that the objective starts.
    signal.signal(signal.SIGINT, lambda *_: None)
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, lambda *_: None)
        threading.Thread(target=_pass_on_stop_request, daemon=True).start()
    else:
        _end_with(parent)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, ENDING_SIGNALS)
        os.set_inheritable(connection.fileno(), False)
    OVERLAPPING.set(True)
    with unwinding_on_sigterm() as termination, contextlib.suppress(EOFError, ConnectionError):
        _answer(connection, termination)


def _tasks(connection: Connection) -> Iterator[Any]:
    spinning = Spinning()
    if sys.platform == "linux":
        (news := select.poll()).register(connection, select.POLLIN)
    while True:
        if sys.platform == "linux":
            while spinning.goes_on() and not news.poll(0):
                os.sched_yield()  # To the parent, which may need this core to answer.
            spinning.end()
        yield unpack(receive(connection))


def _answer(connection: Connection, termination: Termination) -> None:
    send(connection, message(STARTED))
    modules = set(sys.modules)
    terms, number = unpacked(receive(connection))
    payload = receive(connection)
    backup = Backup.receive(connection) if terms.backs_up else None
    try:
        terms.surroundings.enter(number)
        task = adopted(payload)
    except Exception as error:
        send(connection, message(Failure(error)))
        return
    del payload
    send(connection, message(libraries_among(sys.modules.keys() - modules)))
    for first, rows in _tasks(connection):
        for outcome in task.outcomes(first, rows, terms.slow, backup):
            if termination.received:
                return
            outcome.evaluations.worker.fill(number)
            try:
                reply = packed(outcome)
            except Exception as error:
                blank = Record.pending(len(outcome))
                reply = packed(Outcome(outcome.first, blank, Failure(error)))
            if backup:
                backup.clear()
            send(connection, reply)


if sys.platform == "win32":
    from pyopso._base.windows import StopRequest

    def _pass_on_stop_request() -> None:
        """No process can send SIGTERM to another here, so the worker raises it itself."""
        StopRequest(os.getpid()).wait()
        signal.raise_signal(signal.SIGTERM)

else:

    def _end_with(parent: int) -> None:
        """A parent that is killed cannot end its workers, so the kernel does, or else a thread."""
        # The thread cannot run while the objective holds the GIL.
        death = ctypes.c_ulong(signal.SIGKILL)
        if sys.platform != "linux" or ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, death) != 0:
            threading.Thread(target=_watch, args=(parent,), daemon=True).start()
        if os.getppid() != parent:
            os._exit(1)

    def _watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(0.25)
        os._exit(1)
