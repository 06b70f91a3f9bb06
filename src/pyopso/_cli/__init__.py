"""The `pyopso` command."""

from __future__ import annotations

import argparse
import os
import shlex
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

import pyopso
from pyopso._api.c_flags import cflags, libs
from pyopso._base.json import as_json
from pyopso._cli import drawing, export
from pyopso._cli.comparing import compare
from pyopso._cli.report import as_text
from pyopso._cli.run import BAD_USAGE, SUCCESS, run
from pyopso._cli.settings import UsageError, recognised

_SIGPIPE = 13  # Windows has no name for it.


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see {self.prog} --help")


def _info(arguments: argparse.Namespace) -> None:
    print((as_json if arguments.json else as_text)(pyopso.info()))


def _config(arguments: argparse.Namespace) -> None:
    if not (arguments.cflags or arguments.libs):
        raise UsageError("config needs --cflags, --libs or both")
    print(shlex.join(cflags() * arguments.cflags + libs() * arguments.libs))


def _dispatch(words: list[str]) -> int:
    parser = _Parser(prog="pyopso", description=pyopso.__doc__)
    parser.add_argument("--version", action="version", version=f"pyopso {pyopso.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    commands.add_parser("run", help="minimise a function, a problem file or a program")
    comparing = commands.add_parser("compare", help="rank several settings over several seeds")

    plot = commands.add_parser("plot", help="draw the runs in a log")
    drawing.add_arguments(plot)
    plot.set_defaults(act=drawing.draw)

    table = commands.add_parser("export", help="write the evaluations in a log as CSV")
    export.add_arguments(table)
    table.set_defaults(act=export.export)

    info = commands.add_parser("info", help="show the version and what this machine can run")
    info.add_argument("--json", action="store_true", help="print one JSON object")
    info.set_defaults(act=_info)

    config = commands.add_parser("config", help="print the flags that build a C program on pyopso")
    config.add_argument("--cflags", action="store_true", help="for the compiler")
    config.add_argument("--libs", action="store_true", help="for the linker")
    config.set_defaults(act=_config)

    if words and not words[0].startswith("-"):
        try:
            words[0] = recognised(words[0], commands.choices, "command")
        except ValueError as error:
            raise UsageError(error) from None
        if words[0] == "run":
            return run(words[1:])
        if words[0] == "compare":
            return compare(comparing, words[1:])
    arguments = parser.parse_args(words)
    arguments.act(arguments)
    return SUCCESS


def main(argv: Sequence[str] | None = None) -> int:
    """Runs a command line and returns its exit status."""
    try:
        status = _dispatch(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
    except UsageError as error:
        print(f"pyopso: error: {error}", file=sys.stderr)
        return BAD_USAGE
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # The reader left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 128 + _SIGPIPE
    return status
