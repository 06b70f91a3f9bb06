"""Finds the table of evaluations of a result or a log. SQLite is imported only when needed."""

from __future__ import annotations

from pyopso._base.numbers import whole
from pyopso._base.types import Path
from pyopso._results.result import Result
from pyopso._results.table import Evaluations
from pyopso.errors import InvalidValueError


def run_ids(run: object) -> list[int] | None:
    """The option `run`, as `logged_runs` takes it."""
    return None if run is None else [whole("run", run, 0)]


def read_log(path: Path, run: int | None = None) -> Evaluations:
    """The evaluations of a run that was made with `log=path` and `log_points=True`.

    `run` is the run's id in the log, counted from 1. The default is the last run.
    """
    from pyopso._log.reader import logged_runs

    return logged_runs(path, run_ids(run))[-1].table()


def table_of(result: Result, purpose: str) -> Evaluations:
    from pyopso._log.reader import run_of

    kept = getattr(result, "evaluations", None)
    if isinstance(kept, Evaluations) and not (kept.missing and result._logs_all_points):
        return kept
    if (run := run_of(result)) is None:
        raise InvalidValueError(
            f"{purpose} needs a run that was made with keep_evaluations=True, or with log=PATH and "
            "log_points=True"
        )
    return run.table()
