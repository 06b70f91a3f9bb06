"""The interpolants of scipy.interpolate, at points or through values that are traced."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import interpolate

from pyopso._jit.algebra import entries, interval_of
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


def _as_pieces(spline: Any, degree: int, edges: Any) -> Any:
    """A spline's coefficients between edges that include its knots."""
    factorials = np.cumprod([1, *range(1, degree + 1)])
    return np.array([spline(edges[:-1], n) / factorials[n] for n in range(degree, -1, -1)])


def _of_spline(tck: Any, x: Any, ext: Any = 0) -> Any:
    knots, coefficients, degree = tck
    edges = np.unique(knots[degree : len(knots) - degree])
    pieces = _as_pieces(interpolate.BSpline(knots, coefficients, degree), degree, edges)
    return _extended(edges, pieces, x, ext)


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
            return _of_spline(interpolate.make_interp_spline(x, values, degree).tck, at)
        basis = interpolate.make_interp_spline(x, np.eye(len(x)), degree)
        edges = np.unique(basis.t)
        return _pieces(edges, _as_pieces(basis, degree, edges) @ values, at)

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

    call.is_interpreted = True  # type: ignore[attr-defined]
    return call


def _cubic_spline(
    recording: Recording, x: Any, y: Any, *, bc_type: str = "not-a-knot", extrapolate: bool = True
) -> Any:
    """It is linear in its values."""
    if stand_in_among(x) is not None or bc_type not in ("not-a-knot", "natural", "clamped"):
        recording.refuse(
            "a CubicSpline can be compiled for traced values, at fixed places and with plain ends"
        )
    basis = interpolate.CubicSpline(x, np.eye(len(x)), bc_type=bc_type)

    def call(at: Any, nu: int = 0) -> Any:
        at = np.asarray(at, float) if stand_in_among(at) is None else at
        return _extended(
            basis.x, basis.derivative(nu).c @ lift(recording, y), at, _ext_of(extrapolate)
        )

    call.is_interpreted = True  # type: ignore[attr-defined]
    return call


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
    spline = spline.derivative(nu) if nu else spline
    if isinstance(spline, interpolate.PPoly):
        return _extended(spline.x, spline.c, x, _ext_of(spline.extrapolate))
    if isinstance(spline, interpolate.BSpline):
        return _of_spline(spline.tck, x, _ext_of(spline.extrapolate))
    return _of_spline(spline._eval_args, x, spline.ext)


def stand_in(function: Any) -> Callable[..., Any] | None:
    splines = (
        interpolate.interp1d,
        interpolate.PPoly,
        interpolate.BSpline,
        interpolate.UnivariateSpline,
    )
    if isinstance(function, splines):
        return partial(_evaluate, function)
    if isinstance(function, interpolate.RegularGridInterpolator):
        return partial(_on_grid, function)
    if function is interpolate.splev:
        return lambda recording, x, tck, ext=0: _of_spline(
            getattr(tck, "tck", tck), lift(recording, x), ext
        )
    return (
        _interp1d
        if function is interpolate.interp1d
        else _cubic_spline
        if function is interpolate.CubicSpline
        else None
    )
