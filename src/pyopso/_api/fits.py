"""`least_squares` and `curve_fit`."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal, cast, overload

import numpy as np

from pyopso._api.keywords import CurveOptions, ResidualOptions
from pyopso._api.minimize import solve
from pyopso._api.signatures import takes
from pyopso._base.numbers import shown
from pyopso._base.optional import is_instance
from pyopso._base.options import flag
from pyopso._base.raising import warn
from pyopso._problem import bounds as _bounds
from pyopso._problem.space import has_kinds
from pyopso.errors import InvalidTypeError, InvalidValueError, StateError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack

    from pyopso._base.types import BoundsLike, Floats, Loss, Path, Points
    from pyopso._results.fit import FitResult


@takes(ResidualOptions)
def least_squares(
    fun: Any,
    bounds: BoundsLike,
    *,
    jac: Any = None,
    loss: Loss = "linear",
    f_scale: float = 1.0,
    data: ArrayLike | Path | None = None,
    column: str | int | None = None,
    sigma: ArrayLike | str | None = None,
    absolute_sigma: bool = False,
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

    The other keywords are those of `minimize`. The result also has `residuals`, `jac`, `cov`,
    `stderr` and `undetermined`.

    >>> t = np.linspace(0, 4, 20)
    >>> result = least_squares(lambda x: x[0] * np.exp(-x[1] * t) - 3 * np.exp(-t), [(0, 10)] * 2)
    >>> result.x.round(6).tolist()
    [3.0, 1.0]
    """
    if not isinstance(loss, str):
        raise InvalidTypeError(f"loss must be a name; got {shown(loss)}", option="loss")
    absolute = flag("absolute_sigma", absolute_sigma)
    is_frame = column is not None and is_instance(data, "pandas", "DataFrame")
    if is_frame or isinstance(data, str | os.PathLike):
        from pyopso._text.data_file import read_data

        data, sigma = read_data(data, column, sigma, options.get("objective"))
    elif column is not None:
        raise InvalidValueError("column needs a file or a DataFrame as data", option="column")
    own = {"jac": jac, "loss": loss, "f_scale": f_scale, "data": data, "sigma": sigma}
    return cast("FitResult", solve(fun, bounds, **own, absolute_sigma=absolute, **options))


class _AtData:
    """A function of the data and then each parameter, as one of a point."""

    def __init__(self, model: Callable[..., Any], xdata: Any) -> None:
        self._model, self._xdata = model, xdata
        self.__module__ = getattr(model, "__module__", __name__)
        self.__qualname__ = getattr(model, "__qualname__", type(model).__qualname__)

    def __call__(self, point: Any) -> Any:
        if isinstance(point, Mapping):
            return self._model(self._xdata, **point)
        return self._model(self._xdata, *point)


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
    ydata: ArrayLike,
    bounds: BoundsLike,
    *,
    p0: Points | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    jac: Callable[..., Any] | None = None,
    full_output: Literal[False] = False,
    **options: Unpack[CurveOptions],
) -> tuple[Any, Floats]: ...
@overload
def curve_fit(
    model: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    bounds: BoundsLike,
    *,
    p0: Points | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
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
    ydata: ArrayLike,
    bounds: BoundsLike,
    *,
    p0: Points | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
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
    if isinstance(xdata, list | tuple) or hasattr(xdata, "to_numpy"):
        xdata = xdata if hasattr(xdata, "columns") else np.asarray(xdata, dtype=float)
    if isinstance(xdata, np.ndarray) and xdata.dtype.kind in "iuf":
        xdata = xdata.astype(float)
        if not np.isfinite(xdata).all():
            text = "xdata must be finite; leave out the points where it is not"
            raise InvalidValueError(text, option="xdata")
    fun: Any = _AtData(model, xdata)
    if is_instance(model, "pyopso._jit.function", "Jit"):
        fun = cast("Any", type(model))(fun)
    result = least_squares(
        fun,
        bounds,
        jac=_AtData(jac, xdata) if callable(jac) else jac,
        data=ydata,
        sigma=sigma,
        absolute_sigma=absolute_sigma,
        x0=p0,
        **options,
    )
    if not result.success or result._cut_short:
        error = StateError(f"curve_fit found no fit. {result.message}")
        error.partial_result = result  # type: ignore[attr-defined]
        raise error
    if np.shape(xdata) == np.shape(ydata):
        result._xdata = xdata
    if result._doubts:
        warn(result._doubts)
    return (result.x, result.cov, result) if full_output else (result.x, result.cov)
