"""What a fit found, with its error bars in the user's own names and units."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._results.reader import Reader
from pyopso._results.result import Result, Status

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._core import Engine
    from pyopso._problem.derivatives import Fit
    from pyopso._problem.space import Space

# Numbered as `pyopso_parameter_state` is.
_ON_BOUND, _UNDETERMINED, _FIXED = 1, 2, 3
_BUDGETS = (Status.MAXFEV, Status.MAXITER, Status.MAXTIME)


class FitResult(Result):
    """The result of `least_squares`. `stderr` and `undetermined` have the form of `x`."""

    residuals: Floats | None
    jac: Floats | None
    cov: Floats
    stderr: Any
    undetermined: Any

    _fit: Fit
    #: Where the data were measured, if `curve_fit` was given one number for each.
    _xdata: Any = None
    #: What the message says of the error bars.
    _doubts = ""
    #: Whether a budget ended the run before a local search had settled.
    _cut_short = False


def _listed(names: list[str], chosen: Any) -> str:
    found = [name for name, flag in zip(names, chosen, strict=True) if flag]
    return ", ".join(found[:5]) + (f" and {len(found) - 5} more" if found[5:] else "")


def _add_fit(result: FitResult, engine: Engine, space: Space, fit: Fit, row: Floats) -> None:
    """`row` is the best point in the core's coordinates."""
    found, dim = engine.fit(), space.dim
    states = np.array(found.get("states", [0] * dim))
    slopes = space.slopes(row)
    unscaled = found.get("unscaled_cov", np.full((dim, dim), np.nan))
    if (whole := slopes == 0).any():  # A log-scaled integer is held fixed, as any integer is.
        states[whole], slopes[whole], unscaled[whole], unscaled[:, whole] = _FIXED, 1.0, 0.0, 0.0
    variance = 1.0 if fit.absolute_sigma else found.get("variance", np.nan)
    # What is known exactly, or not at all, stays so whatever the variance.
    scalable = (unscaled != 0) & ~np.isinf(unscaled)
    cov = np.multiply(unscaled, variance, out=unscaled, where=scalable) * np.outer(slopes, slopes)
    result.update(
        residuals=found.get("residuals"),
        jac=found["jac"] / slopes if "jac" in found else None,
        cov=cov,
        stderr=space.by_variable(np.sqrt(np.diag(cov))),
        undetermined=space.by_variable(states == _UNDETERMINED),
    )
    result._fit = fit
    doubts = []
    if "jac" not in found:
        descends = result.method in ("adaptive", "local") and not np.all(space.integral)
        result._cut_short = descends and result.status in _BUDGETS
        doubts.append("The run ended before the fit had settled, so there are no error bars.")
    elif variance == np.inf:
        doubts.append("There are no more data than parameters, so there are no error bars.")
    if names := _listed(space.labels(), states == _ON_BOUND):
        doubts.append(f"On a bound, and so without an error bar: {names}.")
    if names := _listed(space.labels(), states == _UNDETERMINED):
        doubts.append(f"Not determined by the data: {names}.")
    if np.isfinite(result.fun):
        result._doubts = " ".join(doubts)
        result.message = " ".join([result.message, *doubts])


class FitReader(Reader):
    def __init__(self, engine: Engine, space: Space, fit: Fit) -> None:
        super().__init__(engine, space)
        self._fit = fit

    def read(self) -> Result:
        result = self._with_best(FitResult)
        _add_fit(result, self._engine, self._space, self._fit, self.fields["x"])
        return result
