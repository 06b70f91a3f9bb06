"""What a fit found, with its error bars in the user's own names and units."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pyopso import _core
from pyopso._base.student import half_width
from pyopso._base.types import Floats
from pyopso._core import Engine
from pyopso._problem.derivatives import Fit
from pyopso._problem.space import Space
from pyopso._results.reader import Reader
from pyopso._results.result import Result, Status

# Numbered as `pyopso_parameter_state` is.
_ON_BOUND, _UNDETERMINED, _FIXED = 1, 2, 3
_BUDGETS = (Status.MAXFEV, Status.MAXITER, Status.MAXTIME)
# Error bars from slopes are in doubt beyond this correlation.
_SUSPECT_CORRELATION = 0.999
# Another minimum fits as well unless the data reject it with this confidence.
_RIVAL_LEVEL = 0.95


class FitResult(Result):
    """The result of `least_squares`. `stderr` and `undetermined` have the form of `x`."""

    residuals: Floats | None
    jac: Floats | None
    cov: Floats
    correlation: Floats
    stderr: Any
    undetermined: Any
    redchi: float
    aic: float
    bic: float
    #: These two are None unless `intervals` was given.
    intervals: Any
    interval_nfev: int | None

    _fit: Fit
    #: The variables, and the best point in their coordinates.
    _space: Space
    _row: Floats
    #: That of one residual, by which `cov` was scaled, and the degrees of freedom behind it.
    _variance = _freedom = math.nan
    #: The confidence of `intervals`.
    _level = math.nan
    #: Where the data were measured: for each set, one number or date for each point.
    _xdata: Any = None
    #: What the message says of error bars that are withheld, and of all.
    _doubts = _remarks = ""
    #: Whether a budget ended the run before a local search had settled.
    _cut_short = False

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_space"}

    def _doubt(self, text: str, *, warns: bool = True) -> None:
        self.message += f" {text}"
        self._remarks += f" {text}"
        self._doubts = f"{self._doubts} {text}".strip() if warns else self._doubts

    def _move_to(self, better: FitResult) -> None:
        """Takes the point of another run, and all that follows from it."""
        kept = ("nfev", "nit", "nfail", "njev", "status", "seed", "method", "history", "message")
        self.update({key: value for key, value in better.items() if key not in kept})
        moved = " The search for intervals then came upon this better fit."
        ending = self.message.removesuffix(self._remarks).removesuffix(moved)
        self.message = ending + moved + better._remarks
        for name in ("_row", "_variance", "_freedom", "_doubts", "_remarks"):
            setattr(self, name, getattr(better, name))

    def _place_at(self, xdata: Any) -> None:
        """Keeps `curve_fit`'s x data if they can place the points in a plot."""
        form = self._fit.form
        if form is not None and (
            form.container or getattr(xdata, "shape", None) == form.sets[0].shape
        ):
            self._xdata = (
                xdata if isinstance(xdata, list | dict) or hasattr(xdata, "shape") else None
            )


def _listed(space: Space, chosen: Any) -> str:
    labels = space.labels()
    found = [labels[j] for j in np.flatnonzero(chosen)]
    return ", ".join(found[:5]) + (f" and {len(found) - 5} more" if found[5:] else "")


def _goodness(result: FitResult, varied: int) -> dict[str, float]:
    """As lmfit defines them, from the plain squares whatever the loss."""
    residuals = result.residuals
    if residuals is None:
        return dict.fromkeys(("redchi", "aic", "bic"), math.nan)
    count = len(residuals)
    squares = result.fun if result._fit.loss == "linear" else _core.cost("linear", 1.0, residuals)
    misfit = count * math.log(max(squares / count, 1e-250))
    return {
        "redchi": squares / (count - varied) if count > varied else math.nan,
        "aic": misfit + 2 * varied,
        "bic": misfit + math.log(count) * varied,
    }


def _note_doubts(result: FitResult, states: Any, errors: Floats) -> None:
    """`errors` are along the coordinates."""
    space, row = result._space, result._row
    if result.jac is None:
        descends = result.method in ("adaptive", "local") and not np.all(space.integral)
        result._cut_short = descends and result.status in _BUDGETS
        result._doubt("The run ended before the fit had settled, so there are no error bars.")
        return
    if result._variance == math.inf:
        result._doubt("There are no more data than parameters, so there are no error bars.")
        return
    if states.any():
        if names := _listed(space, states == _ON_BOUND):
            result._doubt(f"On a bound, and so without an error bar: {names}.")
        if names := _listed(space, states == _UNDETERMINED):
            result._doubt(f"Not determined by the data: {names}.")
    tied = (abs(result.correlation) > _SUSPECT_CORRELATION).sum(axis=0) > 1
    wide = (errors > np.minimum(row - space.lower, space.upper - row)) & (states == 0)
    reasons = [
        f"{reason} ({_listed(space, chosen)})"
        for reason, chosen in (("are correlated almost fully", tied), ("reach past a bound", wide))
        if chosen.any()
    ]
    if reasons:
        text = f"Error bars may mislead where they {' or '.join(reasons)}; intervals do not."
        result._doubt(text, warns=False)


def _add_fit(result: FitResult, engine: Engine, space: Space, fit: Fit, row: Floats) -> None:
    """`row` is the best point in the core's coordinates."""
    found, dim = engine.fit(), space.dim
    states = np.array(found.get("states", [0] * dim))
    cov = found["unscaled_cov"] if "jac" in found else np.full((dim, dim), np.nan)
    jac, slopes = found.get("jac"), space.slopes(row)
    if not space.direct:
        whole = slopes == 0  # A log-scaled integer is held fixed, as any integer is.
        states[whole], slopes[whole], cov[whole], cov[:, whole] = _FIXED, 1.0, 0.0, 0.0
        jac = None if jac is None else jac / slopes
    variance = 1.0 if fit.absolute_sigma else found.get("variance", math.nan)
    with np.errstate(all="ignore"):
        errors = np.sqrt(cov.diagonal())
        correlation = np.clip(cov / errors / errors[:, np.newaxis], -1.0, 1.0)
        # What is known exactly, or not at all, stays so whatever the variance.
        np.multiply(cov, variance, out=cov, where=(cov != 0) & ~np.isinf(cov))
    errors = np.sqrt(cov.diagonal())
    if not space.direct:
        cov *= np.outer(slopes, slopes)
    result._fit, result._space, result._row, result._variance = fit, space, row, variance
    if fit.absolute_sigma:
        result._freedom = math.inf
    elif 0 < variance < math.inf:  # The core has counted what the data determine.
        result._freedom = round(result.fun / variance)
    result.update(
        residuals=found.get("residuals"),
        jac=jac,
        cov=cov,
        correlation=correlation,
        stderr=space.by_variable(np.sqrt(cov.diagonal())),
        undetermined=space.by_variable(states == _UNDETERMINED),
    )
    result.update(_goodness(result, int(np.count_nonzero(space.lower < space.upper))))
    if jac is not None:
        result.active_bounds = space.active_bounds(row, inside=states == 0)
    if math.isfinite(result.fun):
        _note_doubts(result, states, errors)


def _note_rivals(result: FitResult, rows: Floats, values: Floats) -> None:
    """Error bars describe one minimum, but the data may not tell it from another."""
    if len(rows) < 2 or math.isnan(result._freedom) or not math.isfinite(result._variance):
        return
    space, width = result._space, half_width(_RIVAL_LEVEL, result._freedom)
    best, errors = space.table(result._row[np.newaxis])[0], np.sqrt(result.cov.diagonal())
    for point, fun in zip(space.table(rows), values, strict=True):
        apart = (abs(point - best) > 2 * width * errors) & (errors > 0)
        if apart.any() and fun - result.fun <= width**2 * result._variance:
            text = f"Another of its minima fits as well, with other {_listed(space, apart)}."
            return result._doubt(text, warns=False)
    return None


class FitReader(Reader):
    def __init__(self, engine: Engine, space: Space, fit: Fit) -> None:
        super().__init__(engine, space)
        self._fit = fit

    def read(self) -> Result:
        result = self._with_best(FitResult)
        _add_fit(result, self._engine, self._space, self._fit, self.fields["x"])
        if result.method == "adaptive":
            _note_rivals(result, *self._engine.minima())
        return result
