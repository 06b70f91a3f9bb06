"""What is known of a run, whether from its result or from its log."""

from __future__ import annotations

import contextlib
from typing import Any, NamedTuple

import numpy as np

from pyopso._log.reader import LoggedRun, run_of
from pyopso._log.tables import table_of
from pyopso._results.front import ParetoResult
from pyopso._results.layout import Layout
from pyopso._results.result import Result
from pyopso._results.table import Evaluations
from pyopso.errors import InvalidValueError


class Subject(NamedTuple):
    #: From a log, it has only what that holds, and its status is a word.
    result: Result
    table: Evaluations | None
    logged: LoggedRun | None

    @property
    def layout(self) -> Layout | None:
        if self.table is not None:
            return self.table._layout
        return self.logged.layout if self.logged else None

    @classmethod
    def of_result(cls, result: Result) -> Subject:
        table = logged = None
        with contextlib.suppress(InvalidValueError, OSError):  # It kept none, or its log has gone.
            table = table_of(result, "report")
        with contextlib.suppress(InvalidValueError, OSError):
            logged = run_of(result)
        return cls(result, table if table is not None and len(table) else None, logged)

    @classmethod
    def of_log(cls, run: LoggedRun) -> Subject:
        table = None
        with contextlib.suppress(InvalidValueError):  # It has no points, or none yet.
            table = run.table()
        result = result_of(run)
        if table is not None and "objectives" not in result:
            result.evaluations = table
            for values in table._rows.constraints[table._rows.fun == result.fun][:1].tolist():
                pairs = zip(run.layout.components or (), values, strict=True)
                result._limits = tuple(
                    (one.name, value, one.lower, one.upper) for one, value in pairs
                )
        return cls(result, table, run)


def result_of(run: LoggedRun) -> Result:
    """The best so far, also of a job that is running."""
    now = run.progress()
    facts: dict[str, Any] = {
        "x": np.array(now.x, float) if isinstance(now.x, list) else now.x,
        "fun": np.nan if now.fun is None else now.fun,
        "constr_violation": np.nan if now.violation is None else now.violation,
        "method": run.method,
        "seed": run.seed,
    }
    facts |= {key: getattr(now, key) for key in ("status", "message", "nfev", "nit", "nfail")}
    facts |= {"success": bool(run._row["success"])} | (
        {"outputs": now.outputs} if now.outputs else {}
    )
    if (front := run.front()) is None:
        return Result(facts)
    facts.pop("outputs", None)
    return ParetoResult(facts | front, fun=np.array(front["fun"], float))
