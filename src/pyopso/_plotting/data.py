"""Reads runs back, from results and logs, for plotting."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pyopso._base.numbers import shown
from pyopso._base.options import ROLES
from pyopso._base.types import Floats
from pyopso._log.reader import LoggedRun, logged_runs, run_of
from pyopso._log.tables import run_ids, table_of
from pyopso._plotting.curves import Curve
from pyopso._problem.details import decode
from pyopso._results.result import Result
from pyopso._results.table import Evaluations
from pyopso.errors import InvalidTypeError, InvalidValueError

# Runs that differ only in these are repeats of one experiment.
_INCIDENTAL = {"seed", *(name for name, role in ROLES.items() if role in ("placement", "files"))}


def value_name(source: Any, logged: LoggedRun | None = None) -> str | None:
    """What the objective's value is called in a result, a table or a log, if it has a name."""
    result = source if isinstance(source, Result) else Result()
    table = getattr(source, "evaluations", None) if isinstance(source, Result) else source
    if "residuals" in result or (logged and "loss" in logged.options):
        return "sum of squares"
    if table is None or table._refusal:
        outputs = (result.outputs or {}).items()
        names = (name for name, one in outputs if isinstance(one, float) and one == result.fun)
        return logged.layout.objective if logged else next(names, None)
    # The output that a fit's objective names is its prediction.
    name, first = table._layout.objective, next(filter(None, table._rows.outputs), "")
    return "sum of squares" if np.size(decode(first).get(name, 0)) > 1 else name


class Series:
    """One run to draw, from a result or from a log."""

    def __init__(self, source: Result | LoggedRun) -> None:
        self._source = source
        self.name = f"{source.method}, seed {source.seed}"
        #: What it has in common with its repeats under other seeds.
        self.kind: dict[str, Any] = {"method": source.method}
        if isinstance(source, LoggedRun):
            self.name = f"run {source.id}: {self.name}"
            options = {k: v for k, v in source.options.items() if k not in _INCIDENTAL}
            problem = {"objective": source.objective.rpartition("functions.")[2]}
            self.kind = problem | {"dim": source.layout.dim} | options | self.kind

    @property
    def value_name(self) -> str | None:
        source = self._source
        return value_name(None, source) if isinstance(source, LoggedRun) else value_name(source)

    def _feasible_from(self) -> float:
        source = self._source
        if isinstance(source, LoggedRun):
            start = source.feasible_from()
        else:  # A result of an earlier release tells only of its end.
            met = source.success or not source.constr_violation > 0
            start = source.feasible_from or (0 if met else None)
        return math.inf if start is None else start

    def history(self, against: str) -> Curve:
        source = self._source
        own = isinstance(source, Result) and against != "seconds"
        table: Any = source.history if own else self.logged(f"against={against!r}").history()
        x: Floats = table[against].astype(np.float64)
        infeasible = table["nfev"] < self._feasible_from()
        timed = ~np.isnan(x)
        return Curve(x[timed], table["fun"][timed], infeasible[timed])

    def logged(self, purpose: str) -> LoggedRun:
        run = self._source if isinstance(self._source, LoggedRun) else run_of(self._source)
        if run is None:
            points = "" if purpose.startswith("against") else " and log_points=True"
            raise InvalidValueError(f"{purpose} needs a run that was made with log=PATH{points}")
        return run


def _ids(runs: Any) -> list[int] | None:
    if runs is None:
        return None
    ids = list(runs) if isinstance(runs, Iterable) else [runs]
    if not ids or not all(isinstance(one, int | np.integer) for one in ids):
        raise InvalidTypeError(f"runs must be the id of a run or a list of them; got {shown(runs)}")
    return [int(one) for one in ids]


def series_of(source: Any, runs: Any) -> list[Series]:
    """The runs of a result, a log, or a list of either."""
    if isinstance(source, Result):
        if runs is not None:
            raise InvalidValueError("runs picks from a log, and does not apply to a result")
        return [Series(source)]
    if isinstance(source, str | bytes | os.PathLike):
        return [Series(run) for run in logged_runs(source, _ids(runs), "source")]
    if isinstance(source, list | tuple) and source:
        return [series for item in source for series in series_of(item, runs)]
    raise InvalidTypeError(
        f"source must be a Result, the path of a log, or a list of them; got {shown(source)}"
    )


def evaluations_of(source: Any, run: Any, purpose: str) -> Evaluations:
    """The table of one run: a table itself, that of a result, or one in a log."""
    if isinstance(source, str | bytes | os.PathLike):
        return logged_runs(source, run_ids(run), "source")[-1].table()
    if not isinstance(source, Result | Evaluations):
        raise InvalidTypeError(
            f"source must be a Result, a table of evaluations or the path of a log; got "
            f"{shown(source)}"
        )
    if run is not None:
        raise InvalidValueError("run picks from a log, and does not apply to a result or a table")
    table = table_of(source, purpose) if isinstance(source, Result) else source
    if not len(table):
        raise InvalidValueError(f"{purpose} needs evaluations, and the table is empty")
    return table


def _by_kind(found: list[Series]) -> list[tuple[str, list[Series]]]:
    groups: dict[str, list[Series]] = {}
    for series in found:
        groups.setdefault(json.dumps(series.kind, sort_keys=True), []).append(series)
    kinds = [group[0].kind for group in groups.values()]

    def name(kind: dict[str, Any]) -> str:
        telling = [key for key in kind if any(other.get(key) != kind[key] for other in kinds)]
        words = [
            str(kind[key]) if key in ("method", "objective") else f"{key}={kind[key]!s:.30}"
            for key in telling
        ]
        return ", ".join(filter(None, words)) or str(kind["method"])

    return [(name(group[0].kind), group) for group in groups.values()]


def labelled(source: Any, runs: Any, most: int) -> list[tuple[str, list[Series]]]:
    """Groups of runs, each to be drawn as one line. More than `most` are grouped by their kind."""
    if isinstance(source, Mapping) and not isinstance(source, Result) and source:
        return [(str(label), series_of(item, runs)) for label, item in source.items()]
    found = series_of(source, runs)
    return _by_kind(found) if len(found) > most else [(series.name, [series]) for series in found]
