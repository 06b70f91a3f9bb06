"""Checks the options that a `Program` is given."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import Any

from pyopso._base.numbers import reals, shown
from pyopso._base.options import path_bytes
from pyopso._base.raising import about
from pyopso._programs.words import split
from pyopso.errors import InvalidTypeError, InvalidValueError


def path_of(name: str, value: Any) -> str:
    return os.fsdecode(path_bytes(name, value))


def failures_folder(given: Any) -> str | bool:
    if isinstance(given, bool):
        return given
    folder = nearest = os.path.normpath(path_of("keep_failures", given))
    while not os.path.exists(nearest) and os.path.dirname(nearest) != nearest:
        nearest = os.path.dirname(nearest)
    if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK)):
        raise InvalidValueError(
            f"keep_failures must be a folder that can be written, or False; got {folder!r}",
            option="keep_failures",
        )
    return folder


def word_of(name: str, value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | os.PathLike | int | float):
        raise InvalidTypeError(f"{name} must hold text; got {shown(value)}", option=name)
    text = os.fsdecode(value) if isinstance(value, os.PathLike) else str(value)
    if "\0" in text:
        raise InvalidValueError(
            f"{name} cannot hold a NUL character; got {shown(value)}", option=name
        )
    return text


def words_of(command: Any) -> list[str]:
    if isinstance(command, str):
        try:
            command = split(command)
        except ValueError as error:
            raise InvalidValueError(
                f"command cannot be split into words ({error}): {command!r}", option="command"
            ) from None
        if operators := {"|", "<", ">", ">>", "2>&1", "&&", "||", ";"}.intersection(command):
            raise InvalidValueError(
                f"command holds {min(operators)!r}, but no shell runs it. Put that in a script, or "
                "give a list of words if it is meant as an argument",
                option="command",
            )
    if not isinstance(command, Sequence) or isinstance(command, bytes):
        raise InvalidTypeError(
            f"command must be a list of words or one string; got {shown(command)}", option="command"
        )
    if not command:
        raise InvalidValueError("command is empty; it must name a program", option="command")
    return [word_of("command", word) for word in command]


def seconds_of(timeout: Any) -> float | None:
    expected = "timeout must be a number of seconds above 0 and up to 1e9"
    with about("timeout"):
        seconds = reals(timeout, expected)
    if isinstance(timeout, bool) or seconds.ndim or not (0 < seconds <= 1e9 or seconds == math.inf):
        raise InvalidValueError(f"{expected}; got {shown(timeout)}", option="timeout")
    return None if seconds == math.inf else float(seconds)
