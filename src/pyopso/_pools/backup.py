"""Keeps a worker's unreported results where its parent can read them if it dies.

That tells the parent which point crashed, without the cost of a message for every point.
"""

from __future__ import annotations

import mmap
import os
import struct
import sys
import tempfile
from multiprocessing.reduction import recv_handle, send_handle

import numpy as np

from pyopso._pools.listener import Connection
from pyopso._results.record import Record

_CAPACITY = 1024
_PLAIN_COLUMNS = len(Record.pending(0).columns())
_COUNT = struct.Struct("q")
# The value, the seconds and the start.
_ROW = struct.Struct("3d")
_SIZE = _COUNT.size + _CAPACITY * _ROW.size


class Backup:
    """Memory that both processes share."""

    def __init__(self, memory: mmap.mmap) -> None:
        self._memory = memory
        self._count = 0

    if sys.platform == "win32":

        @classmethod
        def send(cls, connection: Connection, process: int) -> Backup:
            name = f"pyopso-{os.urandom(16).hex()}"
            backup = cls(mmap.mmap(-1, _SIZE, name))
            connection.send(name)
            return backup

        @classmethod
        def receive(cls, connection: Connection) -> Backup:
            return cls(mmap.mmap(-1, _SIZE, connection.recv()))

    else:

        @classmethod
        def send(cls, connection: Connection, process: int) -> Backup:
            with tempfile.TemporaryFile() as file:
                file.write(bytes(_SIZE))
                file.flush()
                send_handle(connection, file.fileno(), process)
                # After `setdefaulttimeout`, that has made the connection non-blocking.
                os.set_blocking(connection.fileno(), True)
                return cls(mmap.mmap(file.fileno(), _SIZE))

        @classmethod
        def receive(cls, connection: Connection) -> Backup:
            descriptor = recv_handle(connection)
            os.set_blocking(connection.fileno(), True)
            try:
                return cls(mmap.mmap(descriptor, _SIZE))
            finally:
                os.close(descriptor)

    def add(self, evaluations: Record, row: int) -> bool:
        """Whether the row could be kept. One with outputs or an error cannot."""
        if self._count == _CAPACITY or len(evaluations.columns()) > _PLAIN_COLUMNS:
            return False
        numbers = evaluations.fun[row], evaluations.seconds[row], evaluations.started[row]
        _ROW.pack_into(self._memory, _COUNT.size + self._count * _ROW.size, *numbers)
        self._count += 1
        _COUNT.pack_into(self._memory, 0, self._count)
        return True

    def clear(self) -> None:
        self._count = 0
        _COUNT.pack_into(self._memory, 0, 0)

    def read(self) -> Record:
        (count,) = _COUNT.unpack_from(self._memory)
        rows = np.frombuffer(self._memory[_COUNT.size :], count=3 * count).reshape(count, 3)
        evaluations = Record.pending(count)
        values, evaluations.seconds[:], evaluations.started[:] = rows.T
        evaluations.finish(slice(None), values)
        return evaluations
