"""Makes the signals that ask a process to end act like Ctrl-C, on which a run saves itself."""

from __future__ import annotations

import contextlib
import math
import signal
import time
from collections.abc import Iterator

from pyopso._pools.termination import ECHO_SECONDS, ENDING_SIGNALS


@contextlib.contextmanager
def interrupting() -> Iterator[list[int]]:
    """Yields the list of signals received so far."""
    received: list[int] = []
    last = -math.inf

    def interrupt(number: int, _frame: object) -> None:
        nonlocal last
        received.append(number)
        if time.monotonic() - last > ECHO_SECONDS:
            last = time.monotonic()
            raise KeyboardInterrupt

    # One that is ignored, as under nohup, stays so.
    before = {
        number: signal.signal(number, interrupt)
        for number in ENDING_SIGNALS
        if signal.getsignal(number) not in (signal.SIG_IGN, None)
    }
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_IGN if received else handler)
