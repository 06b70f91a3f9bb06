"""How a run stands between its iterations, which may be hours apart: the table `progress`."""

from __future__ import annotations

import json
import math
import os
import socket
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyopso._base.json import as_json
from pyopso._problem.details import decode

if TYPE_CHECKING:
    from pyopso._results.layout import Layout
    from pyopso._results.record import Record

#: A running job writes its row at least this often, unless its objective keeps the GIL.
PULSE_SECONDS = 5.0
# A job on another host that has been silent for longer than this is no longer known to be alive.
_SILENT_SECONDS = 60.0


class Tally:
    """Counts evaluations as they finish. `fields` are those of the engine's result."""

    def __init__(
        self, fields: Mapping[str, Any], layout: Layout, options: Mapping[str, Any]
    ) -> None:
        self._layout, self._options = layout, options
        self._nfev, self._nfail = fields["nfev"], fields["nfail"]
        self._began, self._resumed = time.time(), fields["nfev"] > 0
        # By number. A result that waits for an earlier one comes again once it has been used.
        self._counted = np.zeros(0, bool)
        self._best: Record | None = None
        self._error: str | None = None
        self._seconds, self._longest, self._first = 0.0, 0.0, math.inf
        #: When each worker last finished an evaluation.
        self._finished: dict[int, float] = {}

    def add(self, record: Record) -> None:
        numbers, rows = np.unique(record.number, return_index=True)
        if numbers[-1] >= len(self._counted):
            self._counted = np.pad(self._counted, (0, 2 * numbers[-1] + 1 - len(self._counted)))
        # Those that a checkpoint or a journal has kept are from before this start.
        earlier = record.started[rows] + record.seconds[rows] < self._began
        rows = rows[~(self._counted[numbers] | (earlier & self._resumed))]
        self._counted[numbers] = True
        if not len(rows):
            return
        fun, seconds = record.fun[rows], record.seconds[rows]
        self._nfev, self._nfail = self._nfev + len(rows), self._nfail + int(np.isnan(fun).sum())
        self._error = next(filter(None, record.error[rows[::-1]]), self._error)
        best = record.take(rows[self._layout.ranked(fun, record.violation[rows])[:1]])
        if self._best is None or self._is_better(best, self._best.fun[0], self._best.violation[0]):
            self._best = best
        ends = np.minimum(record.started[rows] + seconds, time.time())
        if (timed := ends > self._began).any():
            self._seconds += float(seconds[timed].sum())
            self._longest = max(self._longest, float(seconds[timed].max()))
            self._first = min(self._first, float(record.started[rows][timed].min()))
            order = np.flatnonzero(timed)[np.argsort(ends[timed])]
            workers = np.maximum(record.worker[rows[order]], 0)
            self._finished.update(zip(workers.tolist(), ends[order].tolist(), strict=True))

    def _is_better(self, one: Record, fun: Any, violation: Any) -> bool:
        ranks = self._layout.ranks
        return ranks(one.fun[0], one.violation[0]) < ranks(fun, violation)

    @property
    def workers(self) -> int:
        return max(self._layout.workers, len(self._finished))

    def busy(self, running: bool) -> float | None:
        """The share of the workers' time that went into evaluations, since the first began.

        A worker's latest stretch counts only once it is longer than any evaluation has been.
        """
        if not (ends := list(self._finished.values())):
            return None
        idle_since = time.time() - self._longest if running else max(ends)
        ends += [self._first] * (self.workers - len(ends))
        offered = sum(max(end, idle_since) - self._first for end in ends)
        return min(self._seconds / offered, 1.0) if self._seconds and offered > 0 else None

    def row(self, fields: Mapping[str, Any], running: bool) -> dict[str, Any]:
        noisy = self._options.get("noise")  # The lowest reading is then not the best point.
        now, best = time.time(), None
        self._nfev, self._nfail = max(self._nfev, fields["nfev"]), max(self._nfail, fields["nfail"])
        one = self._best if running and not noisy else None
        if one and self._is_better(one, fields["fun"], fields["constr_violation"]):
            best = {"x": self._layout.points(one.x)[0], "fun": one.fun[0]}
            best |= {"violation": one.violation[0], "outputs": decode(one.outputs[0] or "") or None}
        return {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "began": self._began,
            "seen": now,
            "maxfev": fields["maxfev"] if 0 < fields["maxfev"] < 2**62 else None,
            "maxiter": fields["maxiter"] if 0 < fields["maxiter"] < 2**62 else None,
            "maxtime": self._options.get("maxtime"),
            "nfev": self._nfev if running else fields["nfev"],
            "nfail": self._nfail if running else fields["nfail"],
            "error": self._error,
            "workers": self.workers,
            "busy": self.busy(running),
            "best": best and as_json(best),
        }


class Progress(NamedTuple):
    """How a run stands. What its log is too old to say is None."""

    #: A `Status` by name, in lower case, or "killed" if its process is known to have gone.
    status: str
    message: str
    #: The seconds since the job last wrote, if its status is "running".
    silent: float | None
    #: The running time, summed over resumes.
    seconds: float
    nit: int
    nfev: int
    nfail: int
    #: The text of the latest exception that was skipped.
    error: str | None
    #: The best point, as a list or a dict, with its value, its violation and its outputs.
    x: Any
    fun: float | None
    violation: float | None
    outputs: dict[str, Any] | None
    #: The part that is done of the budget that is nearest its end.
    done: float | None
    maxfev: int | None
    workers: int
    #: The share of the workers' time since the latest start that went into evaluations.
    busy: float | None
    host: str | None

    @property
    def is_alive(self) -> bool:
        return self.silent is not None and self.silent < _SILENT_SECONDS


def _has_gone(live: Mapping[str, Any]) -> bool:
    """Only the job's own host can tell. Its process may be a zombie, or its id another's by now."""
    if live.get("host") != socket.gethostname() or time.time() - live["seen"] < 2 * PULSE_SECONDS:
        return False
    import psutil

    try:
        process = psutil.Process(live["pid"])
        return bool(process.status() == "zombie" or process.create_time() > live["seen"] + 2)
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def progress_of(run: Mapping[str, Any], live: Mapping[str, Any], updated: float) -> Progress:
    """From a run's rows in `runs` and `progress`. `updated` is the Unix time of the former."""
    if live and live["seen"] < updated - PULSE_SECONDS:  # An earlier release has gone on with it.
        live = {}
    status = "killed" if run["status"] == "running" and _has_gone(live) else run["status"]
    best = json.loads(live.get("best") or "null") or {
        "x": json.loads(run["x"] or "null"),
        "fun": run["fun"],
        "violation": run["constr_violation"],
        "outputs": json.loads(run.get("outputs") or "null"),
    }
    budgets = live or json.loads(run["options"])
    nfev, spent = live.get("nfev", run["nfev"]), live.get("seen", 0) - live.get("began", 0)
    reached = {"maxfev": nfev, "maxiter": run["nit"], "maxtime": spent}
    shares = [count / budgets[name] for name, count in reached.items() if budgets.get(name)]
    return Progress(
        status=status,
        message=run["message"] or "",
        silent=max(time.time() - live.get("seen", updated), 0.0) if status == "running" else None,
        seconds=run["seconds"] or 0.0,
        nit=run["nit"],
        nfev=nfev,
        nfail=live.get("nfail", run["nfail"]),
        error=live.get("error"),
        done=min(max(shares), 1.0) if shares else None,
        maxfev=budgets.get("maxfev"),
        workers=live.get("workers") or run.get("workers") or 1,
        busy=live.get("busy"),
        host=live.get("host"),
        **best,
    )
