"""`pyopso compare`."""

from __future__ import annotations

import argparse
import contextlib
import signal
import sys
from pathlib import Path
from typing import Any

from pyopso._api.minimize import maximize
from pyopso._base.json import as_json
from pyopso._base.optional import needed
from pyopso._cli.flags import Parser
from pyopso._cli.options import ANNOTATIONS
from pyopso._cli.problem import prepared, settings_of
from pyopso._cli.references import described
from pyopso._cli.run import claim_stdout, refuse_copies
from pyopso._cli.settings import FAILED, SUCCESS, Settings, UsageError, overridden
from pyopso._cli.signals import interrupting
from pyopso._comparing.compare import named
from pyopso._comparing.comparison import Comparison
from pyopso._comparing.runs import Plan, carry_out
from pyopso._programs.words import split

_DESCRIPTION = """\
A TARGET, and every other option, is as in `pyopso run` and applies to all runs.

  pyopso compare rastrigin ackley --dim 10 --maxfev 20000 --methods pso,fips,clpso
  pyopso compare model.py:cost --bounds -5,5 --dim 4 --maxfev 2000 --plot curves.png \\
      --setting "topology=ring" --setting "topology=global inertia=0.9,0.4"
"""


def _seeds(text: str) -> int | list[int]:
    try:
        return [int(item) for item in text.split(",") if item] if "," in text else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a count or a list; got {text!r}") from None


def compare_arguments(parser: Parser) -> None:
    parser.usage = "%(prog)s TARGET ... [--OPTION VALUE ...] [-- PROGRAM [ARGUMENT ...]]"
    parser.description = _DESCRIPTION
    add = parser.add_argument
    add("--methods", action="append", default=[], metavar="NAMES", help="such as pso,fips")
    add("--setting", action="append", default=[], metavar="TEXT", help="'NAME=VALUE ...'; repeats")
    add("--seeds", type=_seeds, default=11, metavar="N", help="a count, or 3,5,8; default: 11")
    add("--workers", type=int, default=-1, metavar="N", help="default: one for each core")
    add("--plot", type=Path, metavar="FILE", help="draw the convergence on each target")
    add("--json", action="store_true", help="print one JSON object")
    add("--no-mpi", action="store_true", help="run alone, although a launcher started several")
    parser.add_options(
        "options, as in pyopso run", (one for one in ANNOTATIONS if one != "workers")
    )


def _setting(text: str) -> Settings:
    """A bare word is a method, and the others are options without their dashes."""
    try:
        words = split(text)
    except ValueError as error:
        raise UsageError(f"--setting {text!r}: {error}") from None
    parser = Parser("pyopso compare")
    parser.add_options("options", ANNOTATIONS)
    flags = [f"--{word}" if "=" in word else f"--method={word}" for word in words]
    return dict(parser.read(flags).settings)


def _plan(targets: list[str], common: Settings, texts: list[str]) -> Plan:
    if not targets and "command" not in common:
        raise UsageError("compare needs a target, or a program after --; see pyopso compare --help")
    if not texts:
        raise UsageError("compare needs --methods or --setting; see pyopso compare --help")
    settings = named("--setting", ((text or "default", _setting(text)) for text in texts))
    files = [(target, settings_of(target)) for target in targets] or [("program", {})]
    plan: Plan = {}
    for target, own in named("TARGET", files).items():
        for name in ("seed", "workers"):  # A file's are for running it once.
            own.pop(name, None)
        plan[target] = {}
        for label, setting in settings.items():
            solve, keywords = prepared(overridden(overridden(own, common), setting))
            plan[target][label] = keywords | {"maximize": solve is maximize}
    return plan


def _figure(path: Path, panels: int) -> Any:
    """Made before the runs, so that a plot that cannot be written is refused at once."""
    columns = min(panels, 3)
    rows = -(-panels // columns)
    size = 6.4 * columns, 4.8 * rows
    figure = needed("matplotlib.figure", "--plot").Figure(size, layout="constrained")
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise UsageError(f"--plot must end in .png, .svg, .pdf or the like; got {str(path)!r}")
    if not path.parent.is_dir():
        raise UsageError(f"--plot is in {str(path.parent)!r}, which is no folder")
    for panel in range(panels):
        figure.add_subplot(rows, columns, panel + 1)
    return figure


def _facts(comparison: Comparison) -> dict[str, Any]:
    names = ("problems", "settings", "seeds", "values", "mean_ranks", "pvalues")
    tests = None
    with contextlib.suppress(ImportError):
        tests = {name: test._asdict() for name, test in comparison.tests.items()}
    facts = {name: getattr(comparison, name) for name in names}
    return facts | {"tests": tests, "rows": comparison.rows()}


def _explained(error: BaseException, text: str) -> str:
    return "\n".join([text, *getattr(error, "__notes__", [])])


def compare(own: argparse.Namespace) -> int:
    if not own.no_mpi:
        refuse_copies("use --workers to share the runs")
    methods = [name for names in own.methods for name in names.split(",") if name]
    with contextlib.ExitStack() as stack, interrupting() as signals:
        output = stack.enter_context(claim_stdout()) if own.json else sys.stdout
        try:
            plan = _plan(own.targets, own.settings, methods + own.setting)
            figure = own.plot and _figure(own.plot, len(plan))
            comparison = carry_out(plan, own.seeds, own.workers)
        except KeyboardInterrupt:
            return 128 + (signals[0] if signals else signal.SIGINT)
        except Exception as error:
            if not hasattr(error, "partial_results"):
                raise UsageError(_explained(error, str(error))) from None
            print(f"pyopso: error: {_explained(error, described(error))}", file=sys.stderr)
            return FAILED
        print(as_json(_facts(comparison)) if own.json else comparison, file=output, flush=True)
    if figure:
        for problem, axes in zip(plan, figure.axes, strict=True):
            comparison.plot(problem, ax=axes)
        try:
            figure.savefig(own.plot, dpi=150)
        except OSError as error:
            raise UsageError(f"--plot: {error}") from None
    return SUCCESS
