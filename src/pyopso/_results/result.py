"""What a run found."""

from __future__ import annotations

import enum
import importlib
import sys
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

if TYPE_CHECKING:
    from collections.abc import Mapping

    from numpy.typing import NDArray

    from pyopso import Explanation
    from pyopso._base.types import Path
    from pyopso._results.table import Evaluations

HISTORY = np.dtype([("nit", np.int64), ("nfev", np.int64), ("fun", np.float64)])
# A result has these only where they apply. As attributes they are None otherwise.
_OPTIONAL = (
    "njev",
    "minima",
    "outputs",
    "concurrency",
    "fun_stderr",
    "groups",
    "intervals",
    "interval_nfev",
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
    active_bounds: Any
    njev: int | None
    outputs: dict[str, Any] | None
    concurrency: int | None
    fun_stderr: float | None
    groups: list[list[int]] | None
    #: These two are keys only if they were asked for by their keywords.
    minima: list[Result] | None
    evaluations: Evaluations
    feasible_from: int | None = None
    #: The path of the run's log and its token there, by which a plot finds it.
    _logged: tuple[str, int] | None = None
    #: The name of each limited number, its value at `x`, and its lower and upper limit.
    _limits: tuple[tuple[str, float, float, float], ...] = ()
    _logs_all_points = False

    # Setting one of these, or a private attribute, makes no key.
    _BESIDE: ClassVar[tuple[str, ...]] = ("minima", "evaluations", "feasible_from")

    if not TYPE_CHECKING:  # A type checker would otherwise accept any name.

        def __getattr__(self, name):
            try:
                return self[name]
            except KeyError:
                if name in _OPTIONAL:
                    return None
                raise AttributeError(name) from None

        def __setattr__(self, name, value):
            if (name in type(self)._BESIDE and name not in dict.keys(self)) or name[:1] == "_":
                object.__setattr__(self, name, value)
            else:
                self[name] = value

    def explain(self, tolerances: Mapping[Any, float] | None = None) -> Explanation:
        """What matters at the best point and what holds it back; see `pyopso.explain`."""
        found: Explanation = sys.modules["pyopso"].explain(self, tolerances)
        return found

    def report(self, path: Path, tolerances: Mapping[Any, float] | None = None) -> None:
        """Writes one HTML file about the run, which needs no network."""
        importlib.import_module("pyopso._report.report").report_result(self, path, tolerances)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_fit" in state:  # Release 0.2 had no class for a fit's result.
            object.__setattr__(self, "__class__", sys.modules["pyopso"].FitResult)

    def __dir__(self) -> list[str]:
        own = {*vars(self), *dir(type(self))} - {*dir({})}
        return [*self, *(name for name in own if not name.startswith("_"))]

    def __repr__(self) -> str:
        from pyopso._results.fields import fields_of
        from pyopso._results.render import as_text

        return as_text(fields_of(self, _MOST_IN_TEXT), _WIDTH)

    def _repr_html_(self) -> str:
        from pyopso._results.fields import fields_of
        from pyopso._results.render import as_html

        return as_html(fields_of(self, _MOST_IN_HTML))
