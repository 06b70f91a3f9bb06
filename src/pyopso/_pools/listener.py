"""Messages on the workers' connections, and waiting for any of those to have one."""

from __future__ import annotations

import selectors
import sys
import time
from multiprocessing.connection import wait
from typing import Any, Generic, TypeVar

if sys.platform == "win32":
    from multiprocessing.connection import PipeConnection as Connection

    send, receive = Connection.send_bytes, Connection.recv_bytes
else:
    from multiprocessing.connection import Connection

    from pyopso._core import receive_message, send_message

    def send(connection: Connection, message: bytes) -> None:
        send_message(connection.fileno(), message)

    def receive(connection: Connection) -> bytes:
        return receive_message(connection.fileno())


__all__ = ["Connection", "Listener", "can_be_read", "receive", "send", "wait_for_any"]

T = TypeVar("T")

# Windows waits for at most 64 things at once, and Python adds one for Ctrl-C.
_MOST_AT_ONCE = 60
_POLL_SECONDS = 0.001


class Listener(Generic[T]):
    """Each connection is known by its owner. The selectors of Windows take only sockets."""

    def __init__(self) -> None:
        self._owners: dict[Any, T] = {}
        self._selector = None if sys.platform == "win32" else selectors.DefaultSelector()

    def add(self, connection: Connection, owner: T) -> None:
        self._owners[connection] = owner
        if self._selector is not None:
            self._selector.register(connection, selectors.EVENT_READ)

    def remove(self, connection: Connection) -> None:
        del self._owners[connection]
        if self._selector is not None:
            self._selector.unregister(connection)

    def ready(self, seconds: float) -> list[T]:
        if self._selector is None:
            return [self._owners[one] for one in wait_for_any([*self._owners], seconds)]
        return [self._owners[key.fileobj] for key, _ in self._selector.select(seconds)]

    def close(self) -> None:
        if self._selector is not None:
            self._selector.close()


def can_be_read(connection: Connection) -> bool:
    """Its end counts as something to read. On Windows, `poll` would raise for that."""
    return bool(wait([connection], 0))


def wait_for_any(connections: list[Any], seconds: float) -> list[Any]:
    """Those that can be read, as soon as any can. Too many for one wait are polled."""
    if len(connections) <= _MOST_AT_ONCE:
        return wait(connections, max(seconds, 0.0))
    deadline = time.monotonic() + seconds
    starts = range(0, len(connections), _MOST_AT_ONCE)
    while True:
        found = [one for k in starts for one in wait(connections[k : k + _MOST_AT_ONCE], 0)]
        if found or time.monotonic() >= deadline:
            return found
        time.sleep(_POLL_SECONDS)
