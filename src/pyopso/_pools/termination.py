"""Lets a process save and tidy up on SIGTERM, before it ends as the signal would have ended it."""

from __future__ import annotations

import contextlib
import ctypes
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import NoReturn

# A launcher passes on a signal that its ranks also get directly. The echo must not cut the saving
# short, but a later signal must still get through to an objective that swallowed the first.
ECHO_SECONDS = 3.0
# A launcher kills all ranks once one has died, so the others leave rank 0 this long to write.
_RANK_0_SECONDS = 2.0
#: The signals that ask a process to end. Windows has Ctrl-Break in place of SIGHUP.
ENDING_SIGNALS: tuple[int, ...] = tuple(
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
)


def fate(code: int) -> str:
    """How a process ended, given its return code."""
    if code < 0:
        return f"was ended by signal {-code} ({signal.strsignal(-code)})"
    # The status of a crash on Windows is known by its hexadecimal form.
    return f"exited with status {code if code < 2**31 else f'0x{code:08X}'}"


def was_asked_to_end(code: int | None) -> bool:
    """Whether a process, or the command of a shell, ended as one does when a scheduler stops it."""
    return sys.platform != "win32" and code in (
        *(-signal.SIGTERM, 128 + signal.SIGTERM),
        *(-signal.SIGHUP, 128 + signal.SIGHUP),
    )


def await_own_signal() -> None:
    """A scheduler signals a job's processes in turn, so this one's turn may be about to come."""
    time.sleep(0.25)


class Terminated(KeyboardInterrupt):
    """SIGTERM has come. A run treats it as it treats Ctrl-C."""


class Termination:
    """The handler. It raises `Terminated`."""

    def __init__(self) -> None:
        self._process = os.getpid()
        self._raised_at = -math.inf
        self.may_raise = True
        self.received = False

    def __call__(self, _number: int, _frame: object) -> None:
        if os.getpid() != self._process:  # A child that compiled code forked.
            _die()
        self.received = True
        if self.may_raise and time.monotonic() - self._raised_at > ECHO_SECONDS:
            self._raised_at = time.monotonic()
            raise Terminated("SIGTERM")


if sys.platform != "win32":
    # Python forgets a signal that a child with a handler gets just after the fork, and
    # `Pool.terminate` would then wait for ever. So it is held until the child has no handler.
    _forking = threading.local()

    def _hold() -> None:
        if isinstance(signal.getsignal(signal.SIGTERM), Termination):
            _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])

    def _release(*, in_child: bool) -> None:
        if (mask := vars(_forking).pop("mask", None)) is not None:
            if in_child:
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    os.register_at_fork(
        before=_hold,
        after_in_parent=lambda: _release(in_child=False),
        after_in_child=lambda: _release(in_child=True),
    )


def _is_unhandled() -> bool:
    """The signal module does not know of a handler that compiled code has set."""
    handler_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
    return handler_of(signal.SIGTERM) is None


def _die() -> NoReturn:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.raise_signal(signal.SIGTERM)
    os._exit(128 + signal.SIGTERM)  # The first process of a container survives the signal.


@contextlib.contextmanager
def unwinding_on_sigterm(wanted: bool = True, rank: int = 0) -> Iterator[Termination]:
    """Within it SIGTERM raises, and the process then ends with the block.

    Does nothing off the main thread, or if the signal is ignored or has a handler.
    """
    handler = Termination()
    if not (wanted and threading.current_thread() is threading.main_thread() and _is_unhandled()):
        yield handler
        return
    try:
        signal.signal(signal.SIGTERM, handler)
        yield handler
    finally:
        handler.may_raise = False
        if not handler.received and signal.getsignal(signal.SIGTERM) is handler:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if handler.received:
            try:
                sys.stdout.flush()
                sys.stderr.flush()
                time.sleep(_RANK_0_SECONDS if rank else 0.0)
            finally:
                _die()


class HeldSignals:
    """Within it, the handlers of the signals that end a run wait, except inside `released`."""

    def __init__(self) -> None:
        self._handlers: dict[int, Callable[[int, FrameType | None], object]] = {}
        self._waiting: list[int] = []

    def __enter__(self) -> HeldSignals:
        if threading.current_thread() is threading.main_thread():
            for number in ENDING_SIGNALS:
                if number not in self._handlers and callable(handler := signal.getsignal(number)):
                    signal.signal(number, lambda number, _: self._waiting.append(number))
                    self._handlers[number] = handler
        return self

    def __exit__(self, *_: object) -> None:
        handlers = dict(self._handlers)
        for number, handler in handlers.items():
            del self._handlers[number]
            signal.signal(number, handler)
        waiting, self._waiting = self._waiting, []
        for number in waiting:
            handlers[number](number, None)

    @contextlib.contextmanager
    def released(self) -> Iterator[None]:
        try:
            self.__exit__()
            yield
        finally:
            self.__enter__()
