"""`pyopso suggest`."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from pyopso._api.optimizer import Optimizer
from pyopso._base.options import ROLES, flag
from pyopso._cli.flags import Parser
from pyopso._cli.options import FIT, OPTIONS
from pyopso._cli.problem import keywords_for, settings_of
from pyopso._cli.references import described, users_line
from pyopso._cli.settings import Setting, Settings, UsageError, located, overridden
from pyopso._known.points import sheet_of
from pyopso._known.source import EmptyError, Wanted
from pyopso._results.output_columns import flattened, objects
from pyopso._text.spreadsheet import Sheet, write_csv
from pyopso.errors import Error

if TYPE_CHECKING:
    from pyopso._run.run import Run

_DESCRIPTION = """\
Writes the next experiments as CSV, with an empty column for their results.
They have the columns, separator and decimal mark of the --known file.
PROBLEM is a problem file, which needs no objective. Flags may stand for it.

  pyopso suggest reaction.toml --known experiments.csv -n 8
  pyopso suggest --bounds time=1,60 --bounds solvent=water,ethanol --maximize -n 8"""
# The options that say what is looked for. The others say how one run evaluates, or when it ends.
_ASKED = [
    name
    for name in ("maximize", *OPTIONS)
    if name in ("bounds", "constraints", "output_bounds")
    or (ROLES.get(name) == "search" and name not in (*FIT, "concurrency", "asynchronous"))
]


def _count(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= 10_000):
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 to 10000; got {text!r}")
    return int(text)


def suggest_arguments(parser: Parser) -> None:
    parser.usage = "%(prog)s [PROBLEM] [--known FILE] [-n N] [-o FILE] [--OPTION VALUE ...]"
    parser.description = _DESCRIPTION
    parser.add_argument("-n", type=_count, default=1, help="how many; default: 1")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="a new file; default: standard output"
    )
    parser.add_options("options, as in pyopso run", _ASKED)


def _keywords(settings: Settings) -> dict[str, Any]:
    for name in FIT.keys() & settings.keys():
        raise settings[name].error(f"{name} makes a fit, which suggest cannot plan")
    keywords = keywords_for(None, {name: one for name, one in settings.items() if name in _ASKED})
    del keywords["fun"]
    return keywords | {"maximize": flag("maximize", settings.get("maximize", Setting(False)).value)}


def _points(keywords: dict[str, Any], count: int) -> tuple[list[Any], Sheet | None]:
    try:
        optimizer = Optimizer(**keywords)
    except EmptyError:  # On the first day, the sheet has only its header.
        optimizer = Optimizer(**{name: one for name, one in keywords.items() if name != "known"})
    wanted = Wanted(cast("Run", optimizer._run).space, keywords.get("objective"))
    return [trial.x for trial in optimizer.suggest(count)], sheet_of(keywords.get("known"), wanted)


def _variables(points: list[Any]) -> dict[str, Any]:
    if not isinstance(points[0], Mapping):
        return flattened("x", np.reshape(points, (len(points), -1)))
    columns: dict[str, Any] = {}
    for name, first in points[0].items():
        values = [point[name] for point in points]
        columns |= flattened(
            name, np.array(values) if isinstance(first, np.ndarray) else objects(values)
        )
    return columns


def _results(keywords: dict[str, Any]) -> list[str]:
    """The names of what is to be measured."""
    objectives = keywords.get("objectives") or [keywords.get("objective", "fun")]
    if isinstance(objectives, int | str):
        objectives = [f"fun[{k}]" for k in range(objectives if isinstance(objectives, int) else 2)]
    return [*objectives, *keywords.get("output_bounds", ())]


def suggest(arguments: argparse.Namespace) -> None:
    output: Path | None = arguments.output
    if output is not None and output.exists():
        raise UsageError(f"{output} exists and may hold results; choose another --output")
    if output is not None and output.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise UsageError(f"suggest writes CSV, so --output cannot end in {output.suffix}")
    if "command" in arguments.settings:
        raise UsageError("suggest runs no program; remove -- and what follows")
    settings = overridden(settings_of(*arguments.targets), arguments.settings)
    try:
        keywords = _keywords(settings)
        points, sheet = _points(keywords, arguments.n)
    except UsageError:
        raise
    except Exception as error:
        is_ours = isinstance(error, Error) and not users_line(error)
        raise located(error, settings) if is_ours else UsageError(described(error)) from None
    if not points:
        raise UsageError("there is no experiment left to suggest")
    if len(points) < arguments.n:
        print(f"pyopso: only {len(points)} experiments are left to suggest", file=sys.stderr)
    columns = _variables(points)
    for name in _results(keywords):
        columns.setdefault(name, np.full(len(points), np.nan))
    if output is None:
        return write_csv(sys.stdout.buffer, columns, sheet, mark=False)
    try:
        with output.open("xb") as file:
            return write_csv(file, columns, sheet, mark=True)
    except OSError as error:
        raise UsageError(f"cannot write {output}: {error.strerror}") from None
