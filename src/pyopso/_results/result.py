"""What a run found."""

from __future__ import annotations

import enum
import itertools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from pyopso._problem.details import decode
from pyopso._results.fields import fields_of
from pyopso._results.render import as_html, as_text

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from pyopso._core import Engine
    from pyopso._problem.space import Space
    from pyopso._results.table import Evaluations

HISTORY = np.dtype([("nit", np.int64), ("nfev", np.int64), ("fun", np.float64)])
# A result has these keys only where they apply. As attributes they are None otherwise.
_OPTIONAL = ("njev", "minima", "outputs", "concurrency", "feasible_from", "fun_stderr", "groups")
_FIELDS = (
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
# The variables, or rows of another table, that a printed result shows. A notebook folds them away.
_MOST_IN_TEXT, _MOST_IN_HTML = 30, 1000
_WIDTH = 100


class Status(enum.IntEnum):
    """Why a run stopped. The numbers are those of `pyopso_status` in C."""

    RUNNING = 0
    CONVERGED = 1
    TARGET = 2
    MAXITER = 3
    MAXFEV = 4
    MAXTIME = 5
    PATIENCE = 6
    CALLBACK = 7
    INTERRUPTED = 8
    FAILED = 9


class Result(dict[str, Any]):
    """The best point of a run and how it went, by attribute or by key."""

    if TYPE_CHECKING:
        x: Any
        fun: float
        nfev: int
        nit: int
        success: bool
        status: Status
        message: str
        seed: int
        method: str
        nfail: int
        constr_violation: float
        history: NDArray[np.void]
        evaluations: Evaluations
        active_bounds: Any
        njev: int | None
        minima: list[Result] | None
        residuals: NDArray[np.float64] | None
        jac: NDArray[np.float64] | None
        cov: NDArray[np.float64]
        stderr: Any
        undetermined: Any
        outputs: dict[str, Any] | None
        concurrency: int | None
        feasible_from: int | None
        fun_stderr: float | None
        groups: list[list[int]] | None
    else:

        def __getattr__(self, name: str) -> Any:
            try:
                return self[name]
            except KeyError:
                if name in _OPTIONAL:
                    return None
                raise AttributeError(name) from None

        __setattr__ = dict.__setitem__

    def __dir__(self) -> list[str]:
        return list(self)

    def __repr__(self) -> str:
        return as_text(fields_of(self, _MOST_IN_TEXT), _WIDTH)

    def _repr_html_(self) -> str:
        return as_html(fields_of(self, _MOST_IN_HTML))


Callback: TypeAlias = Callable[[Result], object]


class ResultReader:
    """Makes results from an engine, at a cost that does not grow with the history.

    Each result's history is a read-only view of one array, whose shown part never changes.
    """

    def __init__(self, engine: Engine, space: Space) -> None:
        self._engine = engine
        self._space = space
        self._rows = np.empty(0, HISTORY)
        self._size = 0
        #: Whether the objective returns a dict.
        self.has_outputs = False
        self.outputs_at: Callable[[Any], dict[str, Any] | None] = lambda _row: None

    def add_minima(self, result: Result, asked: int | None) -> None:
        """They are a key only if they were asked for."""
        rows, values = self._engine.minima()
        pairs = zip(self._space.points(rows), values.tolist(), strict=True)
        found = [Result(x=x, fun=fun) for x, fun in pairs]
        (vars(result) if asked is None else result)["minima"] = found
        if asked is not None and len(found) < asked and result.status != Status.RUNNING:
            result.message += f" It found {len(found)} of the {asked} minima asked for."

    def read(self) -> Result:
        known = max(self._size - 1, 0)  # Only the last row is ever revised.
        fields = self._engine.result(known)
        fresh = fields["history"]
        size = known + len(fresh) // HISTORY.itemsize
        if size > len(self._rows) or not fresh.startswith(self._rows[known : self._size].tobytes()):
            rows = np.empty(size + known, HISTORY)
            rows[:known] = self._rows[:known]
            self._rows = rows
        self._rows[known:size] = np.frombuffer(fresh, HISTORY)
        self._size = size
        history = self._rows[:size]
        history.flags.writeable = False
        result = Result({name: fields[name] for name in _FIELDS})
        result.update(
            x=self._space.point(fields["x"]), status=Status(fields["status"]), history=history
        )
        result["active_bounds"] = self._space.active_bounds(fields["x"])
        if self.has_outputs:
            result["outputs"] = self.outputs_at(fields["x"]) or decode(fields["details"])
        if fields["concurrency"]:
            result["concurrency"] = fields["concurrency"]
        if not math.isnan(fields["fun_stderr"]):
            result["fun_stderr"] = fields["fun_stderr"]
        grouped = fields["method"] == "cooperative"
        for numbers in self._engine.array("groups").astype(int) if grouped else ():
            members = np.argsort(numbers, kind="stable").tolist()
            ends = np.cumsum(np.bincount(numbers)).tolist()
            result["groups"] = [members[a:b] for a, b in itertools.pairwise([0, *ends])]
        if fields["feasible_from"] >= 0:
            vars(result)["feasible_from"] = fields["feasible_from"]
        return result
