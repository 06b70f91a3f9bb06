"""Makes results from an engine."""

from __future__ import annotations

import itertools
import math
import operator
from _thread import RLock
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from pyopso._core import Engine
from pyopso._problem.details import decode
from pyopso._problem.space import Space
from pyopso._results.result import HISTORY, Result, Status

R = TypeVar("R", bound=Result)
_STATUSES = tuple(Status)
_COPIED = (
    "x",
    "fun",
    "nfev",
    "nit",
    "success",
    "status",
    "message",
    "seed",
    "method",
    "nfail",
    "constr_violation",
    "history",
)
_copied = operator.itemgetter(*_COPIED)


class Reader:
    """A result costs no more as the history grows.

    Each one's history is a read-only view of one array, whose shown part never changes.
    """

    #: Whether the objective returns a dict.
    has_outputs = False
    #: Gives the outputs at a row, for an objective that tells the engine nothing but numbers.
    outputs_at: Callable[[Any], dict[str, Any] | None] | None = None

    def __init__(self, engine: Engine, space: Space) -> None:
        self._engine, self._space = engine, space
        self._rows: Any = None
        self._size = 0
        #: What the engine gave for the last result.
        self.fields: dict[str, Any] = {}
        #: Whoever reads holds this, for as long as they use `fields`.
        self.lock = RLock()

    def _history(self, known: int, fresh: bytes) -> Any:
        size = known + len(fresh) // HISTORY.itemsize
        if not self._size:
            self._rows, self._size = np.frombuffer(fresh, HISTORY), size
            return self._rows[:]
        room = len(self._rows) if self._rows.flags.writeable else -1
        if size > room or not fresh.startswith(self._rows[known : self._size].tobytes()):
            rows = np.empty(size + known, HISTORY)
            if known:
                rows[:known] = self._rows[:known]
            self._rows = rows
        self._rows.data.cast("B")[known * HISTORY.itemsize : size * HISTORY.itemsize] = fresh
        self._size = size
        history = self._rows[:size]
        history.flags.writeable = False
        return history

    def _progress(self, kind: type[R]) -> R:
        """How the run is going, with the best point as the engine has it."""
        known = max(self._size - 1, 0)  # Only the last row is ever revised.
        self.fields = fields = self._engine.result(known)
        result = kind(zip(_COPIED, _copied(fields), strict=True))
        result["status"] = _STATUSES[fields["status"]]
        result["history"] = self._history(known, fields["history"])
        if fields["feasible_from"] >= 0:
            result.feasible_from = fields["feasible_from"]
        return result

    def _outputs(self, row: Any, details: bytes) -> dict[str, Any]:
        return (self.outputs_at(row) if self.outputs_at else None) or decode(details)

    def _with_best(self, kind: type[R]) -> R:
        result, fields = self._progress(kind), self.fields
        result["x"] = self._space.point(fields["x"])
        result["active_bounds"] = self._space.active_bounds(fields["x"])
        if self.has_outputs:
            result["outputs"] = self._outputs(fields["x"], fields["details"])
        if fields["concurrency"]:
            result["concurrency"] = fields["concurrency"]
        if not math.isnan(fields["fun_stderr"]):
            result["fun_stderr"] = fields["fun_stderr"]
        grouped = fields["method"] == "cooperative"
        for numbers in self._engine.array("groups").astype(int) if grouped else ():
            members = np.argsort(numbers, kind="stable").tolist()
            ends = np.cumsum(np.bincount(numbers)).tolist()
            result["groups"] = [members[a:b] for a, b in itertools.pairwise([0, *ends])]
        return result

    def read(self) -> Result:
        return self._with_best(Result)

    def lend(self, callback: Callable[[Result], Any], sign: Callable[[Result], Result]) -> object:
        """Calls back with the result so far, less what is dear to work out."""
        with self.lock:
            result = self._with_best(Result)
        return callback(sign(result))

    def add_minima(self, result: Result, asked: int | None) -> None:
        rows, values = self._engine.minima()
        pairs = zip(self._space.points(rows), values.tolist(), strict=True)
        found = [Result(x=x, fun=fun) for x, fun in pairs]
        if asked is None:
            result.minima = found
            return
        result["minima"] = found
        if len(found) < asked and result.status != Status.RUNNING:
            result.message += f" It found {len(found)} of the {asked} minima asked for."
