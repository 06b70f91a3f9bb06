"""`pyopso run`."""

from __future__ import annotations

import argparse
import contextlib
import io
import os
import signal
import sys
import textwrap
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from pyopso import functions
from pyopso._base.json import as_json
from pyopso._cli.flags import Parser
from pyopso._cli.options import OPTIONS, PROBLEM, PROGRAM
from pyopso._cli.problem import prepared, settings_of
from pyopso._cli.references import described, users_line
from pyopso._cli.settings import (
    FAILED,
    SUCCESS,
    UNSUCCESSFUL,
    Settings,
    UsageError,
    located,
    overridden,
)
from pyopso._cli.signals import interrupting
from pyopso._cli.summary import summary
from pyopso._evaluate.kinds import objective_of
from pyopso._mpi.ranks import before_run, launcher_of_many, world
from pyopso._results.result import Result

_PACKAGE = Path(__file__).parents[1]
_DESCRIPTION = """\
TARGET is a built-in function, file.py:function, a TOML problem file, or an INI
file in Bortolotti and Izzo's format. Options given here override the file's.

  pyopso run rastrigin --dim 30 --seed 1
  pyopso run model.py:cost --bounds -5,5 --dim 4 --workers 4 --progress
  pyopso run beam.toml --objective mass --output-bounds stress=none,250
  pyopso run beam.toml --objectives mass,stiffness=max --points 20
  pyopso run problem.toml --checkpoint run.ckpt --resume
  pyopso run --bounds k=0.1,10,log --bounds n=1,9,integer -- ./simulate {k} {n}

A list is 0.9,0.4 or [[0,1],[2,5]]; a Python object is file.py:name; none unsets
an option."""
_EPILOG = f"""\
built-in functions:
{textwrap.indent(textwrap.fill(", ".join(functions.__all__), 78), "  ")}

Exit status: 0 success; 1 the run failed; 2 bad usage; 3 no feasible point, or the
target was missed; 130 Ctrl-C; 143 SIGTERM."""


class _Job(NamedTuple):
    solve: Callable[..., Result]
    keywords: dict[str, Any]
    settings: Settings
    json: bool
    output: TextIO


def run_arguments(parser: Parser) -> None:
    parser.usage = "%(prog)s [TARGET] [--OPTION VALUE ...] [-- PROGRAM [ARGUMENT ...]]"
    parser.description, parser.epilog = _DESCRIPTION, _EPILOG
    add = parser.add_argument
    add("--json", action="store_true", help="print the result as one JSON object")
    add(
        "--mpi",
        action=argparse.BooleanOptionalAction,
        help="whether a launcher's ranks share one run",
    )
    parser.add_options("options, as in pyopso.minimize", PROBLEM | OPTIONS)
    parser.add_options("for a program, in whose arguments {name} or {0} is a variable", PROGRAM)


def speaks(words: list[str]) -> bool:
    """Whether this process reports bad usage. Of several ranks, one does."""
    with contextlib.suppress(RuntimeError):
        own = words[: words.index("--")] if "--" in words else words
        return own[:1] != ["run"] or "--mpi" not in own or world().Get_rank() == 0
    return True


def refuse_copies(advice: str) -> None:
    if variable := launcher_of_many():
        raise UsageError(
            f"a launcher started {os.environ[variable]} processes, and each would do the whole "
            f"job; {advice}, or add --no-mpi if they are meant to run alone"
        )


def run(arguments: argparse.Namespace) -> int:
    if arguments.mpi is None:
        refuse_copies("add --mpi to share one run")
    comm = world() if arguments.mpi else None
    with contextlib.ExitStack() as stack:
        with before_run(comm):
            job = _job(arguments, stack)
        job.keywords["comm"] = comm
        return _carry_out(job, comm is None or comm.Get_rank() == 0)


def claim_stdout() -> TextIO:
    """Keeps standard output for the caller. What anything else prints goes to standard error.

    This is never undone, since compiled code may flush its own buffers only at exit.
    """
    sys.stdout.flush()
    output = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return output


def _job(arguments: argparse.Namespace, stack: contextlib.ExitStack) -> _Job:
    if not arguments.targets and "command" not in arguments.settings:
        raise UsageError(
            "run needs a built-in function, file.py:function, a problem file, or a program after "
            "--; see pyopso run --help"
        )
    settings = overridden(settings_of(*arguments.targets), arguments.settings)
    output = stack.enter_context(claim_stdout()) if arguments.json else sys.stdout
    if isinstance(output, io.TextIOWrapper):  # A result must print under any locale.
        output.reconfigure(errors="backslashreplace")
    return _Job(*prepared(settings), settings, arguments.json, output)


def _carry_out(job: _Job, speaks: bool) -> int:
    result: Result | None
    with interrupting() as signals:
        try:
            result = job.solve(**job.keywords)
            status, remark = (SUCCESS if result.success else UNSUCCESSFUL), ""
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            result = getattr(error, "partial_result", None)
            if signals or isinstance(error, KeyboardInterrupt):
                number = signal.Signals(signals[0] if signals else signal.SIGINT)
                status, remark = 128 + number, f"stopped by {number.name}"
            elif result is None:
                raise _refusal(error, job.settings) from None
            else:
                status, remark = FAILED, f"error: {_failure(error, job, speaks)}"
            remark += _aftermath(error, job, result)
        is_blank = status == FAILED and result is not None and not (result.nfev or job.json)
        if speaks and result is not None and not is_blank:
            text = as_json(result) if job.json else summary(result, job.keywords.get("bounds"))
            status = status if _delivered(text, job.output) else FAILED
        if speaks and remark:
            print(f"pyopso: {remark}", file=sys.stderr)
    return status


def _delivered(text: str, output: TextIO) -> bool:
    """A full disk must not lose the result, so it then goes to standard error."""
    try:
        print(text, file=output, flush=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), output.fileno())  # For the flush at exit.
        print(f"{text}\npyopso: error: cannot write the result: {error.strerror}", file=sys.stderr)
        return False
    return True


def _refusal(error: BaseException, settings: Settings) -> UsageError:
    """What kept a run from starting."""
    if users_line(error):
        return UsageError(described(error))
    return located(error, settings) if str(error) else UsageError(described(error))


def _failure(error: BaseException, job: _Job, speaks: bool) -> str:
    """Says what ended a run, after the traceback if that leads into the user's code."""
    if objective_of(job.keywords["fun"]).explains_failures and not users_line(error):
        return str(error)
    trace = error.__traceback__
    while trace is not None and _PACKAGE in Path(trace.tb_frame.f_code.co_filename).parents:
        trace = trace.tb_next
    if speaks and (trace is not None or error.__cause__ is not None):
        traceback.print_exception(type(error), error, trace)
    return described(error)


def _aftermath(error: BaseException, job: _Job, result: Result | None) -> str:
    notes = getattr(error, "__notes__", [])
    path = job.keywords.get("checkpoint")
    if result is not None and path is not None and os.path.exists(path):
        notes = [*notes, f"Run again with --resume to continue from {path}"]
    return "".join(f"\n{note}" for note in notes)
