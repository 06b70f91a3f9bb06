"""`pyopso status`, `explain`, `report` and `export`, which read a log and never write to it."""

from __future__ import annotations

import argparse
import datetime
import sys
from pathlib import Path

import pyopso
from pyopso._base.json import as_json
from pyopso._base.notation import number
from pyopso._cli.settings import UsageError
from pyopso._log.progress import Progress
from pyopso._log.reader import LoggedRun, logged_runs
from pyopso._log.tables import run_ids
from pyopso._results import render
from pyopso._results.fields import Field, fields_of
from pyopso._results.values import brief
from pyopso._text.spreadsheet import write_csv

_MOST_ROWS = 30


def _add_log(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, metavar="LOG", help="a file that --log wrote")
    parser.add_argument("--run", type=int, metavar="ID", help="default: the last run")


def _run_in(arguments: argparse.Namespace) -> LoggedRun:
    return logged_runs(arguments.log, run_ids(arguments.run))[-1]


def status_arguments(parser: argparse.ArgumentParser) -> None:
    _add_log(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _duration(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))


def _state(now: Progress) -> str:
    if now.silent is None:
        return f"{now.status}. {now.message}" if now.status != "killed" else "killed"
    place = f" on {now.host}" if now.host else ""
    if now.is_alive:
        return f"running{place}, as of {now.silent:.0f} s ago"
    return f"was running{place}, but has written nothing for {_duration(now.silent)}"


def _status_fields(run: LoggedRun, now: Progress) -> list[Field]:
    progress = f"{now.nfev:,}" + f" of {now.maxfev or 0:,}" * bool(now.maxfev) + " evaluations"
    progress += f" in {_duration(now.seconds)}"
    if now.is_alive and now.done:
        progress += (
            f"; {now.done:.0%} done, about {_duration(now.seconds * (1 / now.done - 1))} to go"
        )
    failures = f"{now.nfail:,}" + f"; the latest: {brief(now.error)}" * bool(now.error)
    workers = str(now.workers) + ("" if now.busy is None else f", {now.busy:.0%} busy")
    fields = [
        Field(
            "run",
            f"{run.id}: {brief(run.objective) or 'ask and tell'}, by {run.method}, seed {run.seed}",
        ),
        Field("status", _state(now)),
        Field("progress", progress),
        Field("failures", failures),
        Field("workers", workers),
    ]
    if run.layout.places(objectives=True):
        front = run.front()
        size = f"{len(front['fun'])} points" if front else "pyopso report draws it"
        return [*fields, Field("front", size)]
    if now.fun is None:
        return [*fields, Field("fun", "no value yet")]
    best = {"fun": now.fun, "x": now.x} | ({"outputs": now.outputs} if now.outputs else {})
    if not (now.violation or 0) <= run.layout.tolerance:
        best["infeasible"] = f"it breaks a limit by {brief(now.violation)}"
    return fields + fields_of(best, _MOST_ROWS)


def status(arguments: argparse.Namespace) -> None:
    run = _run_in(arguments)
    now = run.progress()
    facts = {"run": run.id} | now._asdict()
    print(as_json(facts) if arguments.json else render.as_text(_status_fields(run, now), 100))


def _tolerance(text: str) -> tuple[str, float]:
    name, _, deviation = text.rpartition("=")
    if not name or (value := number(deviation)) is None:
        raise argparse.ArgumentTypeError(
            f"expected a variable and a number, such as width=0.05; got {text!r}"
        )
    return name.strip(), value


def explain_arguments(parser: argparse.ArgumentParser) -> None:
    _add_log(parser)
    parser.add_argument(
        "--tolerances",
        type=_tolerance,
        action="append",
        metavar="NAME=X",
        help="a variable's standard deviation; repeats",
    )


def explain(arguments: argparse.Namespace) -> None:
    tolerances = arguments.tolerances and dict(arguments.tolerances)
    print(pyopso.explain(arguments.log, tolerances, run=arguments.run))


def report_arguments(parser: argparse.ArgumentParser) -> None:
    explain_arguments(parser)
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="default: LOG-report.html"
    )


def report(arguments: argparse.Namespace) -> None:
    from pyopso._report.report import write_report
    from pyopso._report.subject import Subject

    path = arguments.output or Path(f"{arguments.log.stem}-report.html")
    tolerances = arguments.tolerances and dict(arguments.tolerances)
    write_report(Subject.of_log(_run_in(arguments)), path, tolerances)
    print(path)


def export_arguments(parser: argparse.ArgumentParser) -> None:
    _add_log(parser)
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="default: standard output"
    )


def export(arguments: argparse.Namespace) -> None:
    output: Path | None = None if str(arguments.output) == "-" else arguments.output
    table = _run_in(arguments).table()
    if output is None:
        sys.stdout.flush()
        write_csv(sys.stdout.buffer, table._file_columns(), mark=False)
    elif output.exists() and output.samefile(arguments.log):
        raise UsageError(f"--output must not be the log itself; got {str(output)!r}")
    elif output.suffix.lower() in (".xlsx", ".xls", ".ods", ".json", ".parquet", ".db"):
        raise UsageError(f"export writes CSV, so --output cannot end in {output.suffix}")
    else:
        table.to_csv(output)
