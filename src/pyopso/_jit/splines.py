"""The interpolants of scipy.interpolate, at points or through values that are traced."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import interpolate

from pyopso._jit.algebra import entries, interval_of
from pyopso._jit.filters import linear
from pyopso._jit.recording import Recording
from pyopso._jit.special import horner
from pyopso._jit.stand_in import stand_in_among
from pyopso._jit.traced import FLOAT, lift
from pyopso._jit.ufuncs import fail_where, where

_OUTSIDE = ValueError("a value is outside the range of the interpolation")
_DEGREES = {"slinear": 1, "quadratic": 2, "cubic": 3}


def _pieces(edges: Any, coefficients: Any, x: Any) -> Any:
    """Polynomials from each edge on, with a row for each power and the highest first."""
    place = interval_of(edges, x)
    return horner([entries(row, place) for row in coefficients], x - entries(edges, place))


def _extended(edges: Any, pieces: Any, x: Any, ext: Any) -> Any:
    """`ext` is as in splev, or "periodic", or NaN."""
    if pieces.ndim > 2:
        return np.stack(
            [_extended(edges, pieces[:, :, k], x, ext) for k in range(pieces.shape[2])], -1
        )
    outside = (x < edges[0]) | (x > edges[-1])
    if ext == "periodic":
        x = edges[0] + (x - edges[0]) % (edges[-1] - edges[0])
    elif ext == 2:
        fail_where(outside, _OUTSIDE)
    value = _pieces(edges, pieces, np.clip(x, edges[0], edges[-1]) if ext == 3 else x)
    return where(outside, 0.0 if ext == 1 else ext, value) if ext == 1 or ext != ext else value


def _ext_of(extrapolate: Any) -> Any:
    return extrapolate if extrapolate == "periodic" else 0 if extrapolate else np.nan


def _interp1d(
    recording: Recording,
    x: Any,
    y: Any,
    kind: Any = "linear",
    axis: int = -1,
    *,
    bounds_error: Any = None,
    fill_value: Any = np.nan,
    **_hints: Any,
) -> Any:
    extrapolates = isinstance(fill_value, str)
    x, y = (
        np.asarray(it, float) if stand_in_among(it) is None else lift(recording, it).astype(FLOAT)
        for it in (x, y)
    )
    x, y = (it.values if hasattr(it, "to_numpy") else it for it in (x, y))
    if isinstance(x, np.ndarray):
        order = np.argsort(x, kind="stable")
        x, y = x[order], np.take(y, order, axis)
    else:
        fail_where(np.diff(x) < 0, ValueError("traced places of an interpolation must rise"))

    def along(values: Any, at: Any) -> Any:
        place = interval_of(x, at)
        if kind == "linear":
            return _pieces(x, [np.diff(values) / np.diff(x), values[:-1]], at)
        if kind in ("previous", "zero", "next", "nearest"):
            left, right = entries(x, place), entries(x, place + 1)
            later = (
                at > left
                if kind == "next"
                else at > 0.5 * left + 0.5 * right
                if kind == "nearest"
                else at >= right
            )
            return entries(values, place + later)
        degree = _DEGREES.get(kind, kind)
        if not (isinstance(x, np.ndarray) and isinstance(degree, int)):
            recording.refuse(f"interp1d of kind {kind!r} cannot be compiled with traced places")
        if isinstance(values, np.ndarray):
            return _pieces(*_in_pieces(interpolate.make_interp_spline(x, values, degree))[:2], at)
        return _through(interpolate.make_interp_spline, recording, x, values, degree)(at)

    def call(at: Any) -> Any:
        at = np.asarray(at, float) if stand_in_among(at) is None else lift(recording, at) * 1.0
        value = (
            along(y, at)
            if y.ndim == 1
            else np.stack(
                [along(row, at) for row in np.moveaxis(y, axis, -1)], 0 if axis % 2 else -1
            )
        )
        if extrapolates:
            return value
        if bounds_error is None or bounds_error:
            fail_where(lift(recording, (at < x[0]) | (at > x[-1])), _OUTSIDE)
            return value
        low, high = fill_value if isinstance(fill_value, tuple) else (fill_value, fill_value)
        return where(at < x[0], low, where(at > x[-1], high, value))

    return call


class _Curve:
    """Polynomials with traced coefficients, between fixed edges."""

    def __init__(self, edges: Any, pieces: Any, ext: Any = 0) -> None:
        self._edges, self._pieces, self._ext = edges, pieces, ext

    def __call__(self, x: Any, nu: int = 0) -> Any:
        x = np.asarray(x, float) if stand_in_among(x) is None else lift(self._pieces.recording, x)
        return _extended(self._edges, self.derivative(nu)._pieces, x, self._ext)

    def derivative(self, nu: int = 1) -> _Curve:
        pieces = self._pieces
        for _ in range(nu):
            pieces = (pieces[:-1].T * np.arange(len(pieces) - 1, 0, -1)).T
        return _Curve(self._edges, pieces, self._ext)


def _in_pieces(spline: Any) -> tuple[Any, Any, Any]:
    """The edges, the coefficients and the `ext` of any spline of data."""
    if isinstance(spline, interpolate.PPoly):
        return spline.x, spline.c, _ext_of(spline.extrapolate)
    if isinstance(spline, interpolate.UnivariateSpline):
        return *_in_pieces(spline._eval_args)[:2], spline.ext
    spline = interpolate.BSpline(*spline) if isinstance(spline, tuple) else spline
    edges = np.unique(spline.t[spline.k : len(spline.t) - spline.k])
    pieces = [spline(edges[:-1], n) / math.factorial(n) for n in range(spline.k, -1, -1)]
    return edges, np.array(pieces), _ext_of(spline.extrapolate)


def _through(kind: Any, recording: Recording, x: Any, y: Any, *more: Any, **options: Any) -> _Curve:
    """A spline that is linear in y, which is its values or its coefficients."""
    is_weighted = "w" in options or (
        more and kind.__name__.endswith(("splrep", "UnivariateSpline"))
    )
    smooths = is_weighted or options.get("s", kind is interpolate.UnivariateSpline) != 0
    if (
        smooths
        or stand_in_among([x, more, options]) is not None
        or options.get("bc_type") == "periodic"
    ):
        recording.refuse(
            "a spline of traced values must go through them, at fixed places and with plain ends"
        )

    def parts(values: Any) -> Any:
        return _in_pieces(kind(x, values, *more, **options))

    edges, _, ext = parts(np.zeros(np.shape(y)))
    return _Curve(edges, linear(recording, lambda it: parts(it)[1], y), ext)


def _pchip(recording: Recording, x: Any, y: Any, *, extrapolate: bool = True) -> _Curve:
    """Fritsch and Butland's slopes, with those of Moler's pchiptx at the ends."""
    if stand_in_among(x) is not None or np.ndim(y) != 1 or len(x) < 3:
        recording.refuse("PchipInterpolator needs one row of values, at 3 or more fixed places")
    x, y = np.asarray(x, float), np.ravel(lift(recording, y))
    h = np.diff(x)
    rises = np.diff(y) / h

    def end(h: Any, rises: Any) -> Any:
        slope = ((2 * h[0] + h[1]) * rises[0] - h[0] * rises[1]) / (h[0] + h[1])
        steep = (np.sign(rises[0]) != np.sign(rises[1])) & (abs(slope) > 3 * abs(rises[0]))
        return [where(np.sign(slope) != np.sign(rises[0]), 0.0, where(steep, 3 * rises[0], slope))]

    left, right = 2 * h[1:] + h[:-1], h[1:] + 2 * h[:-1]
    means = (left + right) / (left / rises[:-1] + right / rises[1:])
    inner = where(np.sign(rises[:-1]) * np.sign(rises[1:]) > 0, means, 0.0)
    slopes = np.concatenate([end(h, rises), inner, end(h[::-1], rises[::-1])])
    bend = (slopes[:-1] + slopes[1:] - 2 * rises) / h
    pieces = np.stack([bend / h, (rises - slopes[:-1]) / h - bend, slopes[:-1], y[:-1]])
    return _Curve(x, pieces, _ext_of(extrapolate))


def _on_grid(table: Any, recording: Recording, points: Any) -> Any:
    if table.method != "linear" or table.values.ndim != len(table.grid):
        recording.refuse(
            "a RegularGridInterpolator can be compiled only if it is linear and gives one number"
        )
    axes = (
        np.broadcast_arrays(*(lift(recording, it) for it in points))
        if isinstance(points, tuple)
        else np.moveaxis(np.atleast_2d(lift(recording, points)), -1, 0)
    )
    corners, outside = [(0, 1.0)], False
    for edges, x in zip(table.grid, axes, strict=True):
        place = interval_of(edges, x)
        share = (x - entries(edges, place)) / entries(np.diff(edges), place)
        corners = [
            (at * len(edges) + place + side, weight * (share if side else 1.0 - share))
            for at, weight in corners
            for side in (0, 1)
        ]
        outside = (x < edges[0]) | (x > edges[-1]) | outside
    value = sum(weight * entries(np.ravel(table.values), at) for at, weight in corners)
    if table.bounds_error:
        fail_where(outside, _OUTSIDE)
    return (
        value
        if table.bounds_error or table.fill_value is None
        else where(outside, table.fill_value, value)
    )


def _evaluate(spline: Any, recording: Recording, x: Any, nu: int = 0) -> Any:
    x = lift(recording, x) * 1.0
    if isinstance(spline, interpolate.interp1d):
        kind = (
            spline._spline.k
            if spline._kind == "spline" or spline._kind in _DEGREES
            else spline._kind
        )
        fill = spline._fill_value_orig
        return _interp1d(
            recording,
            spline.x,
            spline.y,
            kind,
            spline.axis,
            bounds_error=spline.bounds_error,
            fill_value=fill,
        )(x)
    edges, pieces, ext = _in_pieces(spline.derivative(nu) if nu else spline)
    return _extended(edges, pieces, x, ext)


def _splev(recording: Recording, x: Any, tck: Any, der: int = 0, ext: int = 0) -> Any:
    if not isinstance(tck, _Curve):
        edges, pieces, _ = _in_pieces(tuple(getattr(tck, "tck", tck)))
        tck = _Curve(edges, lift(recording, pieces))
    return _Curve(tck._edges, tck._pieces, ext)(x, der)


def _interpn(recording: Recording, points: Any, values: Any, xi: Any, **options: Any) -> Any:
    return _on_grid(interpolate.RegularGridInterpolator(points, values, **options), recording, xi)


_MAKERS = (
    "CubicSpline BSpline make_interp_spline splrep UnivariateSpline InterpolatedUnivariateSpline"
)
_SPLINES = (
    interpolate.interp1d,
    interpolate.PPoly,
    interpolate.BSpline,
    interpolate.UnivariateSpline,
)


def stand_in(function: Any) -> Callable[..., Any] | None:
    if isinstance(function, _SPLINES):
        return partial(_evaluate, function)
    if isinstance(function, interpolate.RegularGridInterpolator):
        return partial(_on_grid, function)
    name = getattr(function, "__name__", "")
    if name in _MAKERS.split():
        return partial(_through, function)
    others: dict[str, Any] = {
        "interp1d": _interp1d,
        "PchipInterpolator": _pchip,
        "splev": _splev,
        "interpn": _interpn,
    }
    return others.get(name)
