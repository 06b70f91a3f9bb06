"""Pickles the objective for other processes."""

from __future__ import annotations

import contextlib
import io
import operator
import os
import pickle
import socket
import sys
import zlib
from types import CodeType, FunctionType
from typing import Any, Generic, TypeVar

import cloudpickle

from pyopso._pools.generators import GENERATORS, independent, separate_modules
from pyopso.errors import InvalidTypeError

T = TypeVar("T")


def _is_named_in_main(obj: Any) -> bool:
    """Whether it is a function or a class of the user's script or notebook."""
    if not isinstance(obj, FunctionType | type) or obj.__module__ != "__main__":
        return False
    return getattr(sys.modules["__main__"], obj.__qualname__, None) is obj


def _independent(payload: bytes) -> Any:
    return independent(pickle.loads(payload))


class _ByValue(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, separate: bool) -> None:
        super().__init__(file)
        self._separate = separate
        self.named: list[Any] = []

    def reducer_override(self, obj: Any) -> Any:
        if self._separate and type(obj) in GENERATORS:
            return _independent, (pickle.dumps(obj),)
        if _is_named_in_main(obj):
            self.named.append(obj)
        return super().reducer_override(obj)


def pickled(content: object, option: str = "workers", *, separate: bool = True) -> bytes:
    """With the script's functions by value. With `separate`, each copy draws its own numbers."""
    pickler = _ByValue(file := io.BytesIO(), separate)
    try:
        pickler.dump(content)
        pickler.dump((pickler.named, separate))
    except Exception as error:
        threads = ", or pass a ThreadPoolExecutor as workers" if option == "workers" else ""
        raise InvalidTypeError(
            f"{option} needs a fun and args that can be pickled, but: {error}. Create the "
            f"offending object inside fun{threads}",
            option=option,
        ) from error
    return file.getvalue()


def adopted(payload: bytes) -> Any:
    """Unpickles in one of pyopso's own workers, where the script's functions get their names back.

    A pool that the objective makes for itself sends them by those.
    """
    unpickler, before = pickle.Unpickler(io.BytesIO(payload)), set(sys.modules)
    content, (named, separate) = unpickler.load(), unpickler.load()
    vars(sys.modules["__main__"]).update({one.__qualname__: one for one in named})
    if separate:
        separate_modules(sys.modules.keys() - before)
    return content


def _checksum(code: CodeType) -> int:
    constants = [_checksum(one) if isinstance(one, CodeType) else one for one in code.co_consts]
    stable = [sorted(map(repr, one)) if isinstance(one, frozenset) else one for one in constants]
    return zlib.crc32(repr((code.co_code, code.co_names, stable)).encode())


def _from_main(name: str, checksum: int) -> Any:
    function = operator.attrgetter(name)(sys.modules["__main__"])
    if _checksum(function.__code__) != checksum:
        raise LookupError(f"{name} has been redefined since the pool was started")
    return function


class _ByName(pickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if type(obj) in GENERATORS:
            return _independent, (pickle.dumps(obj),)
        if isinstance(obj, FunctionType) and _is_named_in_main(obj):
            return _from_main, (obj.__qualname__, _checksum(obj.__code__))
        return NotImplemented


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


class Parcel(Generic[T]):
    """Something for a caller's pool. It is pickled only if the pool pickles its tasks, and once.

    Functions go by name at first, since the pool's workers may have set up their globals. If a
    worker cannot find one, as after a fork or in a notebook, they go by value from then on.
    """

    def __init__(self, content: T, by_name: bool) -> None:
        self._content, self._by_name = content, by_name
        self._sealed: tuple[Any, ...] | None = None

    def open(self) -> T | None:
        return self._content

    def send_by_value(self) -> None:
        if self._by_name:
            self._by_name, self._sealed = False, None

    def __reduce__(self) -> tuple[Any, ...]:
        if self._sealed is None:
            payload = b""
            if self._by_name:
                with contextlib.suppress(Exception), io.BytesIO() as file:  # A lambda has no name.
                    _ByName(file, pickle.HIGHEST_PROTOCOL).dump(self._content)
                    payload = file.getvalue()
            self._sealed = payload or pickled(self._content), bool(payload), _process()
        return Sealed, self._sealed


class Sealed:
    """A parcel in a worker. A pool may hang or break if unpickling a task raises, so this waits."""

    # The process whose modules have generators of their own, which its forks then have not.
    _separated = 0

    def __init__(self, payload: bytes, by_name: bool, sender: tuple[str, int]) -> None:
        self._payload, self._by_name, self._sender = payload, by_name, sender

    def open(self) -> Any:
        """None if the content must be sent by value."""
        modules = len(sys.modules)
        try:
            content = pickle.loads(self._payload)
        except Exception:
            if self._by_name:
                return None
            raise
        is_new = Sealed._separated != os.getpid() or len(sys.modules) != modules
        if is_new and self._sender != _process():
            Sealed._separated = os.getpid()
            separate_modules(sys.modules)
        return content
