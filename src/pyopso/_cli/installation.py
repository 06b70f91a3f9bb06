"""`pyopso info` and `pyopso config`."""

import argparse
import shlex

import pyopso
from pyopso._api.c_flags import cflags, libs
from pyopso._base.json import as_json
from pyopso._cli.flags import Parser
from pyopso._cli.settings import UsageError


def info_arguments(parser: Parser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def info(arguments: argparse.Namespace) -> None:
    facts = pyopso.info()
    lines = (f"{key:>{max(map(len, facts))}}: {value}" for key, value in facts.items())
    print(as_json(facts) if arguments.json else "\n".join(lines))


def config_arguments(parser: Parser) -> None:
    parser.add_argument("--cflags", action="store_true", help="for the compiler")
    parser.add_argument("--libs", action="store_true", help="for the linker")


def config(arguments: argparse.Namespace) -> None:
    if not (arguments.cflags or arguments.libs):
        raise UsageError("config needs --cflags, --libs or both")
    print(shlex.join(cflags() * arguments.cflags + libs() * arguments.libs))
