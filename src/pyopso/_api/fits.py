"""`least_squares` and `curve_fit`."""

from __future__ import annotations

import functools
import inspect
import os
import time
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, cast, overload

import numpy as np

from pyopso._api.keywords import CurveOptions, ResidualOptions
from pyopso._api.minimize import solve
from pyopso._api.signatures import takes
from pyopso._base.numbers import shown
from pyopso._base.optional import is_instance
from pyopso._base.options import flag, seconds
from pyopso._base.raising import warn
from pyopso._problem import bounds as _bounds
from pyopso._problem.curve import AtData, curve_data
from pyopso._problem.space import has_kinds
from pyopso._problem.units import refuse_units
from pyopso.errors import InvalidTypeError, InvalidValueError, StateError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack

    from pyopso._base.types import BoundsLike, Floats, Loss, Path, Points
    from pyopso._results.fit import FitResult

    Measured = ArrayLike | Sequence[ArrayLike] | Mapping[Any, ArrayLike]


def _omits(nan_policy: Any) -> bool:
    if not isinstance(nan_policy, str) or nan_policy not in ("raise", "omit"):
        text = f"nan_policy must be 'raise' or 'omit'; got {shown(nan_policy)}"
        raise InvalidValueError(text, option="nan_policy")
    return nan_policy == "omit"


def _check_level(intervals: Any) -> None:
    if not isinstance(intervals, float | np.floating) or not 0 < intervals < 1:
        raise InvalidValueError(
            f"intervals must lie between 0 and 1, such as 0.95; got {shown(intervals)}",
            option="intervals",
        )


def _with_intervals(fun: Any, bounds: Any, level: float, options: dict[str, Any]) -> FitResult:
    """They have half of any time limit, and what the search leaves of the other."""
    from pyopso._api.intervals import add_intervals

    deadline = None
    if (limit := seconds("maxtime", options.get("maxtime"))) is not None:
        deadline, options["maxtime"] = time.monotonic() + limit, limit / 2
    result = cast("FitResult", solve(fun, bounds, **options))
    try:
        add_intervals(result, level, functools.partial(solve, fun), options, deadline)
    except BaseException as error:
        error.partial_result = result  # type: ignore[attr-defined]
        raise
    return result


@takes(ResidualOptions)
def least_squares(
    fun: Any,
    bounds: BoundsLike,
    *,
    jac: Any = None,
    loss: Loss = "linear",
    f_scale: float = 1.0,
    data: Measured | Path | None = None,
    column: str | int | None = None,
    sigma: Measured | str | None = None,
    absolute_sigma: bool = False,
    nan_policy: Literal["raise", "omit"] = "raise",
    intervals: float | None = None,
    **options: Unpack[ResidualOptions],
) -> FitResult:
    """Finds the least sum of squares of the residuals that `fun` returns, with no first guess.

    `jac(x, *args)` gives their Jacobian, a row for each. Without it, a `pyopso.jit` function is
    differentiated exactly, and any other by differences. `loss` and `f_scale` are SciPy's: beyond
    `f_scale`, a residual counts for less than its square.

    With `data`, `fun` returns a prediction of those, and the residuals are the differences. Each
    is divided by its `sigma`. The error bars follow from how large the residuals turn out, unless
    `absolute_sigma` says that `sigma` is their true standard deviation. `data` may be the path of a
    CSV file; `column` and `sigma` then name its columns.

    `data` may be complex, masked, a quantity with a unit, or a list or dict of such sets, and `fun`
    then returns the same form. With `nan_policy="omit"`, data that are NaN are left out.
    `intervals=0.95` adds profile-likelihood limits of that confidence.

    The other keywords are those of `minimize`. The result also has `residuals`, `jac`, `cov`,
    `stderr`, `correlation`, `undetermined`, `redchi`, `aic` and `bic`.

    >>> t = np.linspace(0, 4, 20)
    >>> result = least_squares(lambda x: x[0] * np.exp(-x[1] * t) - 3 * np.exp(-t), [(0, 10)] * 2)
    >>> result.x.round(6).tolist()
    [3.0, 1.0]
    """
    if not isinstance(loss, str):
        raise InvalidTypeError(f"loss must be a name; got {shown(loss)}", option="loss")
    absolute = flag("absolute_sigma", absolute_sigma)
    omit = _omits(nan_policy)
    if omit and data is None:
        raise InvalidValueError(
            "nan_policy='omit' needs the measurements as data, since a residual that is NaN may as "
            "well be a failure of the model",
            option="nan_policy",
        )
    if intervals is not None:
        _check_level(intervals)
    refuse_units(bounds, "bounds")
    refuse_units(options.get("x0"), "x0")
    is_frame = column is not None and is_instance(data, "pandas", "DataFrame")
    if is_frame or isinstance(data, str | os.PathLike):
        from pyopso._text.data_file import read_data

        data, sigma = read_data(data, column, sigma, options.get("objective"), omit=omit)
    elif column is not None:
        raise InvalidValueError("column needs a file or a DataFrame as data", option="column")
    given: dict[str, Any] = {"jac": jac, "loss": loss, "f_scale": f_scale, "data": data}
    given.update(options, sigma=sigma, absolute_sigma=absolute, nan_policy=nan_policy)
    if intervals is None:
        return cast("FitResult", solve(fun, bounds, **given))
    return _with_intervals(fun, bounds, float(intervals), given)


def _parameter_count(model: Callable[..., Any]) -> int | None:
    try:
        parameters = inspect.signature(model).parameters.values()
    except (TypeError, ValueError):
        return None
    if any(one.kind == one.VAR_POSITIONAL for one in parameters):
        return None
    return sum(one.kind <= one.POSITIONAL_OR_KEYWORD for one in parameters) - 1


def _check_curve(model: Any, bounds: Any, p0: Any, options: CurveOptions) -> None:
    """Also gives `options` the number of parameters, if only the model knows it."""
    if not callable(model):
        raise InvalidTypeError(f"model must be callable; got {shown(model)}", option="model")
    refuse_units(bounds, "bounds")
    by_kind = isinstance(bounds, Mapping) or has_kinds(bounds)
    flat = isinstance(bounds, list | tuple | np.ndarray) and all(map(np.isscalar, bounds))
    if flat and p0 is None and not (isinstance(bounds, tuple) and len(bounds) == 2):
        raise InvalidValueError(
            f"the fourth argument of curve_fit is bounds, not p0; got {shown(bounds)}. Give a "
            "(low, high) pair for each parameter or one tuple for all, and any first guess as p0=",
            option="bounds",
        )
    one_pair = not by_kind and _bounds.limits(bounds, "bounds")[0].ndim == 0
    if one_pair and p0 is None and options.get("dim") is None:
        options["dim"] = _parameter_count(model)


@overload
def curve_fit(
    model: Callable[..., Any],
    xdata: Any,
    ydata: Measured,
    bounds: BoundsLike,
    *,
    p0: Points | None = None,
    sigma: Measured | None = None,
    absolute_sigma: bool = False,
    nan_policy: Literal["raise", "omit"] = "raise",
    jac: Callable[..., Any] | None = None,
    full_output: Literal[False] = False,
    **options: Unpack[CurveOptions],
) -> tuple[Any, Floats]: ...
@overload
def curve_fit(
    model: Callable[..., Any],
    xdata: Any,
    ydata: Measured,
    bounds: BoundsLike,
    *,
    p0: Points | None = None,
    sigma: Measured | None = None,
    absolute_sigma: bool = False,
    nan_policy: Literal["raise", "omit"] = "raise",
    jac: Callable[..., Any] | None = None,
    full_output: Literal[True],
    **options: Unpack[CurveOptions],
) -> tuple[Any, Floats, FitResult]: ...
@takes(
    CurveOptions,
    args="use xdata",
    x0="use p0",
    data="use ydata",
    vectorized="the model is given one set of parameters",
)
def curve_fit(
    model: Callable[..., Any],
    xdata: Any,
    ydata: Measured,
    bounds: BoundsLike,
    *,
    p0: Points | None = None,
    sigma: Measured | None = None,
    absolute_sigma: bool = False,
    nan_policy: Literal["raise", "omit"] = "raise",
    jac: Callable[..., Any] | None = None,
    full_output: bool = False,
    **options: Unpack[CurveOptions],
) -> tuple[Any, ...]:
    """Fits `model(xdata, *parameters)` to `ydata`, and returns the parameters and their covariance.

    `bounds` has a (low, high) pair for each parameter. If it is a dict, the model gets them as
    keywords, and they are returned as a dict. `p0` is a first guess, which is not needed. With
    `full_output`, the result of `least_squares` comes third; the other keywords are its own.

    >>> t = np.linspace(0, 4, 20)
    >>> popt, pcov = curve_fit(lambda t, a, k: a * np.exp(-k * t), t, 3 * np.exp(-t), (0, 10))
    >>> popt.round(6).tolist()
    [3.0, 1.0]
    """
    _check_curve(model, bounds, p0, options)
    if ydata is None:
        raise InvalidValueError("ydata must be given", option="ydata")
    if options.get("intervals") is not None and not full_output:
        text = "intervals needs full_output=True, since they are a part of the result"
        raise InvalidValueError(text, option="intervals")
    if options.get("column") is None and not isinstance(ydata, str | os.PathLike):
        xdata, ydata, sigma = curve_data(xdata, ydata, sigma, _omits(nan_policy))
    else:
        xdata = curve_data(xdata, None, None, False)[0]
    fun: Any = AtData(model, xdata)
    if is_instance(model, "pyopso._jit.function", "Jit"):
        fun = cast("Any", type(model))(fun)
    result = least_squares(
        fun,
        bounds,
        jac=AtData(jac, xdata) if callable(jac) else jac,
        data=ydata,
        sigma=sigma,
        absolute_sigma=absolute_sigma,
        nan_policy=nan_policy,
        x0=p0,
        **options,
    )
    if not result.success or result._cut_short:
        error = StateError(f"curve_fit found no fit. {result.message}")
        error.partial_result = result  # type: ignore[attr-defined]
        raise error
    result._place_at(xdata)
    if result._doubts:
        warn(result._doubts)
    return (result.x, result.cov, result) if full_output else (result.x, result.cov)
