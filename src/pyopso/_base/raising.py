"""Makes and labels the exceptions of `pyopso.errors`."""

from __future__ import annotations

import contextlib
import functools
import sys
import warnings
from collections.abc import Iterator
from typing import Any, BinaryIO

from pyopso import errors
from pyopso.errors import Code, Error, FileError, PyopsoWarning, StateError

_BY_CODE: dict[int, type[Error]] = {
    kind.code: kind for kind in Error.__subclasses__() if kind.__module__ == errors.__name__
}


@functools.cache
def _file_error_type(number: int) -> type[FileError]:
    def reduce(error: FileError) -> tuple[Any, ...]:
        return file_error, error.args, vars(error)

    builtin = type(OSError(number, ""))
    if builtin is OSError:
        return FileError
    members = {"__module__": errors.__name__, "__reduce__": reduce}
    return type(builtin.__name__, (FileError, builtin), members)


def file_error(number: int, message: str, option: str | None = None) -> FileError:
    """A FileError that is also what `OSError(number, message)` would be."""
    return _file_error_type(number)(number, message, option=option)


@contextlib.contextmanager
def writing(path: str) -> Iterator[BinaryIO]:
    """A file that the user named as `path`."""
    try:
        with open(path, "wb") as file:
            yield file
    except OSError as error:
        text = f"cannot write {path!r}: {error.strerror}"
        raise file_error(error.errno or 0, text, "path") from None


def from_core(
    code: int, message: str, option: str | None, variable: str | int | None, number: int
) -> BaseException:
    """The exception for a call of the C interface that failed. The compiled module calls this."""
    if code == Code.INTERRUPTED:
        return KeyboardInterrupt(message)
    if code == Code.FILE:
        return file_error(number, message, option)
    error = _BY_CODE.get(code, StateError)(message, option=option, variable=variable)
    error.code = Code(code)
    return error


def described(error: BaseException) -> str:
    """The type and the message. pyopso's own types go by the built-in ones that they extend."""
    # A program's failure has a second message for files, which leaves out its command line.
    text = vars(error).get("public_message") or str(error)
    kind = next(kind for kind in type(error).__mro__ if not issubclass(kind, Error))
    if isinstance(error, Error) and kind is Exception:
        return text
    return f"{kind.__name__}: {text}".removesuffix(": ")


def reason(error: BaseException) -> bytes:
    """What other ranks and the log are told of an exception. The compiled module calls this too."""
    return described(error).encode(errors="replace")


def warn(message: str) -> None:
    """Warns at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "pyopso":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PyopsoWarning, stacklevel=level)


class about:
    """Within it, an error of pyopso's that names no option or variable is about these."""

    def __init__(self, option: str, variable: str | None = None) -> None:
        self._option, self._variable = option, variable

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, Error):
            error.option = error.option or self._option
            error.variable = self._variable if error.variable is None else error.variable
