"""pyopso as a custom method of `scipy.optimize.minimize`."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from pyopso._api.minimize import minimize
from pyopso._base.numbers import reals, shown
from pyopso._base.optional import is_instance
from pyopso._base.raising import about, warn
from pyopso._base.types import Floats
from pyopso._problem.bounds import limits
from pyopso._results.result import Result, Status
from pyopso.errors import InvalidTypeError, InvalidValueError

# The iterations over which `tol` measures the gain. Many of the default method's are tiny.
_PATIENCE = 300
# What SciPy's own methods report after a callback's StopIteration.
_STOPPED = 99
# The evaluations for each variable without a gain, after which the best value has settled.
_SETTLED = 100
_BUDGETS = (Status.MAXFEV, Status.MAXITER, Status.MAXTIME)


def _limits(bounds: Any, dim: int) -> tuple[Floats, Floats]:
    """To SciPy a sequence is always pairs, however else pyopso could read it."""
    if bounds is None:
        bounds = [(None, None)]
    elif not hasattr(bounds, "lb"):
        pairs: list[Any] = list(bounds) if np.iterable(bounds) else [bounds]
        if not pairs or any(not hasattr(pair, "__len__") or len(pair) != 2 for pair in pairs):
            raise InvalidValueError(
                f"bounds must be a Bounds, or a (low, high) pair for each variable; got "
                f"{shown(bounds)}"
            )
        bounds = [tuple(pair) for pair in pairs]
    lower, upper = limits(bounds, "bounds")
    if lower.size not in (1, dim):
        raise InvalidValueError(f"bounds describe {lower.size} variables, but x0 has {dim}")
    return np.resize(lower, dim), np.resize(upper, dim)


def _around(x0: Floats, lower: Floats, upper: Floats) -> Floats:
    """The `init_bounds`. These span the angle that lmfit makes of a bounded parameter, too."""
    reach = np.where(np.isinf(lower) | np.isinf(upper), 2 * (1 + np.abs(x0)), np.inf)
    return np.column_stack([np.maximum(lower, x0 - reach), np.minimum(upper, x0 + reach)])


def _converted(result: Result) -> Any:
    from scipy.optimize import OptimizeResult

    return OptimizeResult(result, maxcv=result.constr_violation)


def _has_settled(result: Result, dim: int) -> bool:
    """To SciPy, success means convergence. A global search spends its budget even after that."""
    history = result.history
    earlier = history["fun"][history["nfev"] <= result.nfev - _SETTLED * (dim + 1)]
    return bool(np.isclose(earlier[-1:], result.fun, rtol=1e-8, atol=1e-8).any())


def _adapted(callback: Any) -> Any:
    """SciPy tells its two forms apart by the parameter's name, and ignores what they return."""
    if not callable(callback):
        return callback
    try:
        takes_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):
        takes_result = False

    def call(result: Result) -> None:
        if takes_result:
            callback(intermediate_result=_converted(result))
        else:
            callback(result.x)

    return call


def _keep_within_lmfit(fun: Any, options: dict[str, Any]) -> None:
    """Past `max_nfev`, lmfit aborts and reports the last point that was tried, not the best."""
    fitter: Any = getattr(fun, "__self__", None)
    if not is_instance(fitter, "lmfit.minimizer", "Minimizer"):
        return
    if callable(getattr(fitter.result, "method", None)):  # Not inside another of its methods.
        most = max(int(fitter.max_nfev) - 1, 1)  # It evaluates the answer once more.
        options["maxfev"] = min(options.get("maxfev", most), most)


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    **options: Any,
) -> Any:
    """A global search, for `scipy.optimize.minimize(fun, x0, method=pyopso.scipy_method)`.

    SciPy's `options` are the keywords of `pyopso.minimize`, and `disp` shows a progress bar. A
    variable that lacks a bound is first looked for within 2 (1 + abs(x0)) of `x0`, unless `options`
    has `init_bounds`. `tol` also ends the search once 300 iterations have together gained no more
    than `tol * (1 + abs(fun))`.

    Returns an `OptimizeResult` with the keys of a `Result`, and `maxcv`. If a budget ends the run,
    `success` is true only if the best value had long stopped improving.
    """
    options = {name: value for name, value in options.items() if value is not None}
    if hess is not None or hessp is not None:
        warn("pyopso.scipy_method does not use hess or hessp")
    if is_instance(fun, "scipy.optimize._optimize", "MemoizeJac"):
        # What SciPy makes of jac=True. Its one cached point is not safe between threads.
        fun, jac = fun.fun, True  # type: ignore[attr-defined]
    with about("x0"):
        start = np.atleast_1d(reals(x0, "x0 must hold real numbers"))
        if start.ndim != 1 or not start.size or not np.isfinite(start).all():
            raise InvalidValueError(f"x0 must be a vector of finite numbers; got {shown(x0)}")
    with about("bounds"):
        lower, upper = _limits(bounds, len(start))
    # SciPy's methods do the same, and basinhopping relies on it.
    start = np.clip(start, lower, upper)
    if np.isinf([lower, upper]).any():
        options.setdefault("init_bounds", _around(start, lower, upper))
    if tol is not None:
        expected = f"tol must be a number, 0 or more; got {shown(tol)}"
        if not isinstance(tol, int | float | np.number):
            raise InvalidTypeError(expected, option="tol")
        if not tol >= 0:
            raise InvalidValueError(expected, option="tol")
        options = {"patience": _PATIENCE, "rtol": tol, "atol": tol} | options
    _keep_within_lmfit(fun, options)
    result = minimize(
        fun,
        list(zip(lower.tolist(), upper.tolist(), strict=True)),
        x0=start,
        args=args,
        jac=jac,
        constraints=constraints,
        callback=_adapted(callback),
        **{"progress": bool(disp), **options},
    )
    converted = _converted(result)
    if result.status == Status.CALLBACK:
        converted.update(success=False, status=_STOPPED)
    elif result.status in _BUDGETS and not _has_settled(result, len(start)):
        converted.update(success=False, message=f"{result.message} The best value had not settled.")
    return converted
