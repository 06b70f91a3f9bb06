"""`pyopso run`."""

from __future__ import annotations

import contextlib
import io
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from pyopso._base.json import as_json
from pyopso._cli.arguments import help_text, parse
from pyopso._cli.front import front_summary
from pyopso._cli.problem import prepared, settings_of
from pyopso._cli.references import described, users_line
from pyopso._cli.report import for_people, is_terminal, summary
from pyopso._cli.settings import Settings, UsageError, located, overridden
from pyopso._cli.signals import interrupting
from pyopso._evaluate.kinds import objective_of
from pyopso._mpi.ranks import before_run, launcher_of_many, world
from pyopso._results.front import ParetoResult
from pyopso._results.result import Result

SUCCESS, FAILED, BAD_USAGE, UNSUCCESSFUL = range(4)
_PACKAGE = Path(__file__).parents[1]


class _Job(NamedTuple):
    solve: Callable[..., Result]
    keywords: dict[str, Any]
    settings: Settings
    render: Callable[[Result], str]
    output: TextIO


def run(words: list[str]) -> int:
    own = words[: words.index("--")] if "--" in words else words
    if "-h" in own or "--help" in own:
        print(help_text())
        return SUCCESS
    try:
        comm = world() if "--mpi" in map(str.lower, own) else None
    except RuntimeError as error:
        raise UsageError(error) from None
    if comm is None and launcher_of_many():
        print("pyopso: each process runs alone; add --mpi to share one run", file=sys.stderr)
    speaks = comm is None or comm.Get_rank() == 0
    try:
        with contextlib.ExitStack() as stack:
            stack.enter_context(_plain_warnings())
            with before_run(comm):
                job = _job(words, stack)
            job.keywords["comm"] = comm
            return _carry_out(job, speaks)
    except UsageError:
        if speaks:
            raise
        return BAD_USAGE


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """A place in pyopso's source, or in the script that starts it, tells a user nothing."""
    usual = warnings.formatwarning

    def formatted(message: Any, category: Any, filename: str, *place: Any, **more: Any) -> str:
        if _PACKAGE in Path(filename).parents or filename in (sys.argv[0], "<frozen runpy>"):
            return f"pyopso: warning: {message}\n"
        return usual(message, category, filename, *place, **more)

    warnings.formatwarning = formatted
    try:
        yield
    finally:
        warnings.formatwarning = usual


def claim_stdout() -> TextIO:
    """Keeps standard output for the caller. What anything else prints goes to standard error.

    This is never undone, since compiled code may flush its own buffers only at exit.
    """
    sys.stdout.flush()
    output = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return output


def _text(result: Result) -> str:
    if is_terminal(sys.stdout):
        return for_people(result)
    return front_summary(result) if isinstance(result, ParetoResult) else summary(result)


def _job(words: list[str], stack: contextlib.ExitStack) -> _Job:
    request = parse(words)
    if request.target is None and "command" not in request.settings:
        raise UsageError(
            "run needs a built-in function, file.py:function, a problem file, or a program after "
            "--; see pyopso run --help"
        )
    settings = {} if request.target is None else settings_of(request.target)
    settings = overridden(settings, request.settings)
    if "json" not in request.switches:
        if isinstance(sys.stdout, io.TextIOWrapper):  # A result must print under any locale.
            sys.stdout.reconfigure(errors="backslashreplace")
        return _Job(*prepared(settings), settings, _text, sys.stdout)
    output = stack.enter_context(claim_stdout())
    return _Job(*prepared(settings), settings, as_json, output)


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
        if speaks and result is not None and not _delivered(job.render(result), job.output):
            status = FAILED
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
