"""The exceptions that pyopso raises by itself. One that a user's function raises is passed on.

Each is also the built-in exception that one would expect, so `except ValueError` catches a bad
option.
"""

from __future__ import annotations

import enum
from typing import Any

__all__ = [
    "CheckpointError",
    "Code",
    "DeviceError",
    "Error",
    "FileError",
    "InvalidTypeError",
    "InvalidValueError",
    "OutOfMemoryError",
    "PeerError",
    "PyopsoWarning",
    "StateError",
    "TraceError",
]


class Code(enum.IntEnum):
    """What kind of error it is. The numbers are those of `pyopso_error` in C."""

    VALUE = 1
    TYPE = 2
    STATE = 3
    MEMORY = 4
    CALLBACK = 5
    INTERRUPTED = 6
    PEER = 7
    FILE = 8
    CHECKPOINT = 9
    DEVICE = 10
    INTERNAL = 11


class Error(Exception):
    """The base of them all."""

    code = Code.INTERNAL
    #: The keyword at fault, if there is one.
    option: str | None = None
    #: The variable at fault, if there is one: its name, or else its index.
    variable: str | int | None = None

    def __init__(
        self, *args: Any, option: str | None = None, variable: str | int | None = None
    ) -> None:
        super().__init__(*args)
        self.option, self.variable = option, variable


class InvalidValueError(Error, ValueError):
    """An argument, or what a function returned, has a value that cannot be used."""

    code = Code.VALUE


class InvalidTypeError(Error, TypeError):
    """An argument, or what a function returned, has the wrong type."""

    code = Code.TYPE


class TraceError(InvalidTypeError):
    """`pyopso.jit` cannot compile a function."""

    #: Where the line at fault is, if that is known.
    filename: str | None = None
    lineno: int | None = None


class StateError(Error, RuntimeError):
    """A call came out of order, or the run cannot go on."""

    code = Code.STATE


class OutOfMemoryError(MemoryError, Error):
    """The run needs more memory than the process can have."""

    code = Code.MEMORY
    # MemoryError must come first: Dask unpickles by its `__new__`, which would refuse the class.
    __init__ = Error.__init__


class PeerError(Error, RuntimeError):
    """Another rank failed, or MPI did."""

    code = Code.PEER


class FileError(Error, OSError):
    """A checkpoint or a log cannot be read or written.

    It is also the subclass of OSError that its errno stands for, such as FileNotFoundError.
    """

    code = Code.FILE


class CheckpointError(Error, ValueError):
    """A checkpoint is damaged, belongs to another problem or is in the way."""

    code = Code.CHECKPOINT


class DeviceError(Error, RuntimeError):
    """The GPU is missing or failed."""

    code = Code.DEVICE


class PyopsoWarning(RuntimeWarning, UserWarning):
    """The class of every warning that pyopso gives."""
