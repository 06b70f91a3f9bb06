"""Checks the options that a `Program` is given."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from pyopso._base.numbers import shown
from pyopso._base.options import path_of, seconds
from pyopso._programs.words import split
from pyopso.errors import InvalidTypeError, InvalidValueError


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
    """No system waits for longer than 30 years."""
    given = seconds("timeout", timeout)
    return given if given and given <= 1e9 else None
