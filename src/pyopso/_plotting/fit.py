"""The data of a fit, its model and its residuals."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyopso._base.numbers import reals, shown
from pyopso._base.student import half_width
from pyopso._plotting.canvas import BEST, new_figure, plain
from pyopso._problem.data import DataSet, Form, sets_in
from pyopso._problem.units import in_unit, unit_of
from pyopso.errors import InvalidTypeError, InvalidValueError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pyopso._base.types import Floats

# Beyond so many points, markers are drawn as an image, and error bars are left out.
_MANY = 2000
# A legend of more curves would hide them.
_MOST_LABELS = 12


class _Curve(NamedTuple):
    """One set of data, a column of one, or one part of those if they are complex."""

    label: str
    #: Its places among the residuals.
    places: Any
    x: Any


def _abscissa(x: Any, count: int) -> Any:
    """Numbers or dates."""
    if x is None:
        return np.arange(float(count))
    x = in_unit(x, unit_of(x), "x", "x")
    array = np.asarray(x).ravel()
    is_dated = array.dtype.kind == "M" or (array.size and hasattr(array[0], "toordinal"))
    if array.dtype.kind == "m":
        array = array / np.timedelta64(1, "D")
    elif not is_dated:
        array = reals(x, "x must be real numbers or dates").ravel()
    if array.size != count:
        raise InvalidValueError(f"x has {array.size} numbers, but the fit has {count} points")
    return array


def _series(one: DataSet, x: Any) -> list[Any]:
    """The flat indices of each curve's points. A table has a curve for each column or row."""
    points = np.arange(one.points).reshape(one.shape)
    count = one.points if x is None else np.size(in_unit(x, unit_of(x), "x", "x"))
    if count == one.points or count not in one.shape:
        return [points.ravel()]
    return list(np.moveaxis(points, one.shape.index(count), -1).reshape(-1, count))


def _curves(form: Form | None, x: Any, count: int) -> Iterator[_Curve]:
    if form is None:
        yield _Curve("", np.arange(count), _abscissa(x, count))
        return
    own = form.container is not None and (sets_in(x)[0] is not None or np.ndim(x) > 1)
    first = 0
    for one, part in zip(form.sets, form.parts(x, "x") if own else repeat(x), strict=False):
        places = np.full(one.points, -1)
        fitted = slice(None) if one.kept is None else one.kept
        places[fitted] = np.arange(first, first + one.size, 1 + one.complex)
        first, series = first + one.size, _series(one, part)
        for k, points in enumerate(series):
            kept = places[points] >= 0
            at, abscissa = places[points][kept], _abscissa(part, len(points))[kept]
            name = ("" if one.key is None else f" {plain(one.key)}") + f" {k}" * (len(series) > 1)
            if one.complex:
                yield _Curve(f"{name}, real", at, abscissa)
                yield _Curve(f"{name}, imaginary", at + 1, abscissa)
            else:
                yield _Curve(name, at, abscissa)


def _unweighted(rows: Floats, sigma: Floats | None) -> Any:
    if sigma is None:
        return rows
    return np.linalg.solve(sigma, rows) if sigma.ndim == 2 else (rows.T * sigma).T


def _band(result: Any, sigma: Floats | None, level: float) -> Floats | None:
    """Half the width of the confidence band of the model, at each point."""
    variance, freedom = getattr(result, "_variance", np.nan), getattr(result, "_freedom", np.nan)
    if result.jac is None or not np.isfinite(variance) or np.isnan(freedom):
        return None
    varied = ~np.isnan(result.cov.diagonal()) & (result.cov.diagonal() > 0)
    jac, cov = result.jac[:, varied], result.cov[np.ix_(varied, varied)]
    if not np.isfinite(cov).all():  # The curve is determined even where the parameters are not.
        jac = jac / np.maximum(np.linalg.norm(jac, axis=0), 1e-150)
        cov = variance * np.linalg.pinv(jac.T @ jac, 1e-12, hermitian=True)
    slopes = _unweighted(jac, sigma)
    spread: Floats = np.sqrt(np.maximum((slopes @ cov * slopes).sum(axis=1), 0.0))
    return half_width(level, freedom) * spread


def _row_of(data: Any, form: Form | None, count: int) -> Floats:
    row = (
        reals(data, "data must be real numbers").ravel() if form is None else form.prediction(data)
    )
    if row.size != count:
        raise InvalidValueError(f"data has {row.size} numbers, but the fit has {count} residuals")
    return row


def _panels(axes: Sequence[Axes] | None, count: int) -> list[Axes]:
    if axes is None:
        ratios = {"height_ratios": [3, 1][-count:]}
        axes = new_figure().subplots(count, sharex=True, squeeze=False, gridspec_kw=ratios)[:, 0]
    if len(axes) != count:
        raise InvalidValueError(f"axes must hold {count} for this fit; got {len(axes)}")
    return list(axes)


def draw_fit(
    result: Any, x: Any, data: Any, axes: Sequence[Axes] | None, band: float | None
) -> list[Axes]:
    if "residuals" not in getattr(result, "keys", tuple)():
        raise InvalidTypeError(f"fit needs a result of least_squares; got {shown(result)}")
    if result.residuals is None:
        raise InvalidValueError("this run ended before it had the residuals at its best point")
    if band is not None and not (isinstance(band, float) and 0 < band < 1):
        raise InvalidValueError(f"band must be between 0 and 1, or None; got {shown(band)}")
    residuals, fit = result.residuals, getattr(result, "_fit", None)
    count, sigma, form = len(residuals), getattr(fit, "sigma", None), getattr(fit, "form", None)
    placed = x is not None
    x = x if placed else getattr(result, "_xdata", None)
    try:
        curves = list(_curves(form, x, count))
    except (InvalidValueError, InvalidTypeError):
        if placed:
            raise
        x, curves = None, list(_curves(form, None, count))  # The model took other things as x.
    data = getattr(fit, "data", None) if data is None else _row_of(data, form, count)
    axes = _panels(axes, 1 if data is None else 2)
    many = count > _MANY
    dots: Any = {"ls": "", "marker": ".", "rasterized": many, "ms": 2 if many else 6}
    colors = [(f"C{k}", f"C{k}" if len(curves) > 1 else BEST) for k in range(len(curves))]
    if data is not None:
        data = data.ravel()
        model = data + _unweighted(residuals, sigma)
        half = None if band is None else _band(result, sigma, band)
        bars = None if sigma is None or sigma.ndim == 2 or many else np.broadcast_to(sigma, count)
        for (label, places, at), (dot, line) in zip(curves, colors, strict=True):
            own = None if bars is None else bars[places]
            axes[0].errorbar(
                at, data[places], own, elinewidth=0.6, label=f"data{label}", color=dot, **dots
            )
            order = np.argsort(at, kind="stable")
            along, curve = at[order], model[places[order]]
            alone = len(curves) == 1
            axes[0].plot(along, curve, color=line, label="fit" if alone else None, zorder=3)
            if half is not None and band is not None:
                edges = curve - half[places[order]], curve + half[places[order]]
                title = f"{100 * band:g}% confidence" if alone else None
                axes[0].fill_between(
                    along, *edges, color=line, alpha=0.3, lw=0, label=title, rasterized=many
                )
        if len(curves) <= _MOST_LABELS:
            axes[0].legend(fontsize="small")
    axes[-1].axhline(0, color=BEST, linewidth=1)
    for curve_of, (dot, _) in zip(curves, colors, strict=True):
        axes[-1].plot(curve_of.x, residuals[curve_of.places], color=dot, **dots)
    name = "residual" if data is None else "fit - data"
    axes[-1].set_ylabel(name if sigma is None else f"{name},\nin sigmas")
    axes[-1].set_xlabel("index" if x is None else "x")
    return axes
