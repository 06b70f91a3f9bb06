"""The `pyopso` command."""

from __future__ import annotations

import contextlib
import importlib
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import pyopso
from pyopso._cli import run
from pyopso._cli.flags import Parser
from pyopso._cli.settings import BAD_USAGE, SUCCESS, UsageError, recognised
from pyopso.errors import Error, PyopsoWarning

_SIGPIPE = 13  # Windows has no name for it.


# What each does, and its module. That has `NAME_arguments`, which gives a parser its arguments, and
# the function `NAME`, which may return an exit status.
_COMMANDS = {
    "run": ("minimise a function, a problem file or a program", "run"),
    "suggest": ("write the next experiments as CSV", "suggesting"),
    "compare": ("rank several settings over several seeds", "comparing"),
    "status": ("show how the job that writes a log stands", "reporting"),
    "explain": ("say what matters at a log's best point, and what holds it back", "reporting"),
    "report": ("write one HTML file about the run in a log", "reporting"),
    "plot": ("draw the runs in a log", "drawing"),
    "export": ("write the evaluations in a log as CSV", "reporting"),
    "info": ("show the version and what this machine can run", "installation"),
    "config": ("print the flags that build a C program on pyopso", "installation"),
}


def _dispatch(words: list[str]) -> int:
    parser = Parser("pyopso", pyopso.__doc__)
    parser.add_argument("--version", action="version", version=f"pyopso {pyopso.__version__}")
    parser.add_argument("command", metavar="COMMAND", help="each has its own --help")
    parser.epilog = "\n".join(
        ["commands:", *(f"  {name:<9}{row[0]}" for name, row in _COMMANDS.items())]
    )
    try:
        name = recognised(parser.parse_args(words[:1]).command, _COMMANDS, "command")
    except ValueError as error:
        raise UsageError(error) from None
    command = vars(importlib.import_module(f"pyopso._cli.{_COMMANDS[name][1]}"))
    parser = Parser(f"pyopso {name}")
    command[f"{name}_arguments"](parser)
    return command[name](parser.read(words[1:])) or SUCCESS


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """A place in pyopso's source, or in the script that starts it, tells a user nothing."""
    usual = warnings.formatwarning

    def formatted(message: Any, category: Any, *place: Any, **more: Any) -> str:
        if issubclass(category, PyopsoWarning):
            return f"pyopso: warning: {message}\n"
        return usual(message, category, *place, **more)

    warnings.formatwarning = formatted
    try:
        yield
    finally:
        warnings.formatwarning = usual


def main(argv: Sequence[str] | None = None) -> int:
    """Runs a command line and returns its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with _plain_warnings():
            status = _dispatch(words)
        sys.stdout.flush()
    except Error as error:
        if run.speaks(words):
            print(f"pyopso: error: {error}", file=sys.stderr)
        return BAD_USAGE
    except SystemExit as stop:  # After --help or --version.
        return int(stop.code or SUCCESS)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # The reader left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 128 + _SIGPIPE
    return status
