"""The `pyopso` command."""

from __future__ import annotations

import argparse
import contextlib
import os
import shlex
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import pyopso
from pyopso._api.c_flags import cflags, libs
from pyopso._base.json import as_json
from pyopso._cli import comparing, drawing, export, reporting, run, suggesting
from pyopso._cli.flags import Parser
from pyopso._cli.settings import BAD_USAGE, SUCCESS, UsageError, recognised
from pyopso.errors import Error, PyopsoWarning

_SIGPIPE = 13  # Windows has no name for it.


def _info_arguments(parser: Parser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _info(arguments: argparse.Namespace) -> None:
    facts = pyopso.info()
    lines = (f"{key:>{max(map(len, facts))}}: {value}" for key, value in facts.items())
    print(as_json(facts) if arguments.json else "\n".join(lines))


def _config_arguments(parser: Parser) -> None:
    parser.add_argument("--cflags", action="store_true", help="for the compiler")
    parser.add_argument("--libs", action="store_true", help="for the linker")


def _config(arguments: argparse.Namespace) -> None:
    if not (arguments.cflags or arguments.libs):
        raise UsageError("config needs --cflags, --libs or both")
    print(shlex.join(cflags() * arguments.cflags + libs() * arguments.libs))


# What each does, what gives it its arguments, and the function, which may return an exit status.
_COMMANDS: dict[str, tuple[str, Any, Any]] = {
    "run": ("minimise a function, a problem file or a program", run.add_arguments, run.run),
    "suggest": ("write the next experiments as CSV", suggesting.add_arguments, suggesting.suggest),
    "compare": (
        "rank several settings over several seeds",
        comparing.add_arguments,
        comparing.compare,
    ),
    "status": (
        "show how the job that writes a log stands",
        reporting.status_arguments,
        reporting.status,
    ),
    "report": (
        "write one HTML file about the run in a log",
        reporting.report_arguments,
        reporting.report,
    ),
    "plot": ("draw the runs in a log", drawing.add_arguments, drawing.draw),
    "export": ("write the evaluations in a log as CSV", export.add_arguments, export.export),
    "info": ("show the version and what this machine can run", _info_arguments, _info),
    "config": ("print the flags that build a C program on pyopso", _config_arguments, _config),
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
    _, add_arguments, act = _COMMANDS[name]
    parser = Parser(f"pyopso {name}")
    add_arguments(parser)
    return act(parser.read(words[1:])) or SUCCESS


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
