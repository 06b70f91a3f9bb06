"""NumPy's functions that run along an axis. Sums take their terms in order."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyopso._jit.indexing import span
from pyopso._jit.nodes import Form, Operation
from pyopso._jit.recording import Recording
from pyopso._jit.stand_in import FUNCTIONS, implements
from pyopso._jit.traced import BOOL, FLOAT, INT, lift
from pyopso._jit.ufuncs import where

# For each ufunc, the operation and what it gives for no numbers.
_FOLDS: dict[np.ufunc, tuple[Operation, Any]] = {
    np.add: (Operation.ADD, 0),
    np.multiply: (Operation.MULTIPLY, 1),
    np.minimum: (Operation.MINIMUM, None),
    np.maximum: (Operation.MAXIMUM, None),
    np.logical_and: (Operation.MINIMUM, True),
    np.logical_or: (Operation.MAXIMUM, False),
}


def _axes(a: Any, axis: Any) -> list[int]:
    every = np.arange(a.ndim)
    return sorted(every if axis is None else np.atleast_1d(every[np.asarray(axis, np.intp)]))


def _typed(a: Any, ufunc: np.ufunc, dtype: Any) -> Any:
    """The numbers in the type that their total has."""
    if dtype is None and ufunc in (np.logical_and, np.logical_or):
        dtype = BOOL
    if dtype is None and ufunc in (np.add, np.multiply) and a.dtype != FLOAT:
        dtype = INT
    return a if dtype is None or dtype == a.dtype else a.astype(dtype)


def _reduce(
    recording: Recording,
    ufunc: np.ufunc,
    a: Any,
    axis: Any = 0,
    dtype: Any = None,
    *,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    operation, identity = _FOLDS[ufunc]
    a = _typed(lift(recording, a), ufunc, dtype)
    if where is not True:
        a = np.where(where, a, initial if identity is None else identity)
    if a.ndim == 1 and axis in (None, 0, -1):
        axes, rows = [0], a.ids
    else:
        axes = _axes(a, axis)
        rows = np.moveaxis(a.ids, axes, range(-len(axes), 0))
        kept = rows.shape[: a.ndim - len(axes)]
        rows = rows.reshape(*kept, math.prod(rows.shape[len(kept) :]))
    if rows.shape[-1]:
        total = a.like(recording.record(Form.FOLD, operation, rows))
        total = total if initial is None else ufunc(total, initial).astype(a.dtype)
    elif identity is None and initial is None:
        raise ValueError(f"{ufunc.__name__} of no numbers")
    else:
        empty = np.full(rows.shape[:-1], identity if initial is None else initial, a.dtype)
        total = lift(recording, empty)
    if total.dtype == BOOL and ufunc is np.add:
        total = total != 0
    return np.expand_dims(total, axes) if keepdims else total


def _accumulate(
    recording: Recording, ufunc: np.ufunc, a: Any, axis: Any = 0, dtype: Any = None
) -> Any:
    a = _typed(lift(recording, a), ufunc, dtype)
    rows = a.ids.reshape(-1) if axis is None else np.moveaxis(a.ids, axis, -1)
    totals = recording.record(Form.SCAN, _FOLDS[ufunc][0], rows)
    totals = a.like(np.moveaxis(totals, -1, axis or 0).copy())
    return totals != 0 if a.dtype == BOOL and ufunc is np.add else totals


def _with_ufunc(method: Callable[..., Any], ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda recording, a, axis=None, *more, **options: method(
        recording, ufunc, a, axis, *more, **options
    )


for _ufunc in _FOLDS:
    FUNCTIONS[_ufunc, "reduce"], FUNCTIONS[_ufunc, "accumulate"] = _reduce, _accumulate


def _one_after_another(keeps: bool) -> Callable[..., Any]:
    """For a ufunc that the tape cannot fold."""

    def run(recording: Recording, ufunc: np.ufunc, a: Any, axis: int | None = 0) -> Any:
        a = lift(recording, a)
        rows = np.ravel(a) if axis is None else np.moveaxis(a, axis, 0)
        totals = list(itertools.accumulate(rows, ufunc))
        return np.stack(totals, axis or 0) if keeps else totals[-1]

    return run


FUNCTIONS["reduce"], FUNCTIONS["accumulate"] = _one_after_another(False), _one_after_another(True)
implements(np.sum)(_with_ufunc(_reduce, np.add))
implements(np.prod)(_with_ufunc(_reduce, np.multiply))
implements(np.min, np.amin)(_with_ufunc(_reduce, np.minimum))
implements(np.max, np.amax)(_with_ufunc(_reduce, np.maximum))
implements(np.all)(_with_ufunc(_reduce, np.logical_and))
implements(np.any)(_with_ufunc(_reduce, np.logical_or))
implements(np.cumsum)(_with_ufunc(_accumulate, np.add))
implements(np.cumprod)(_with_ufunc(_accumulate, np.multiply))


def _count(a: Any, axis: Any) -> int:
    return math.prod(a.shape[k] for k in _axes(a, axis))


@implements(np.mean)
def _mean(
    _recording: Recording, a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False
) -> Any:
    return np.sum(a, axis, dtype, keepdims=keepdims) / _count(a, axis)


@implements(np.average)
def _average(recording: Recording, a: Any, axis: Any = None, weights: Any = None) -> Any:
    a = lift(recording, a).astype(FLOAT)
    if weights is None:
        return np.mean(a, axis)
    weights = lift(recording, weights)
    if weights.shape != a.shape:
        along = weights.reshape(-1, *[1] * (a.ndim - 1))
        weights = np.broadcast_to(np.moveaxis(along, 0, axis), a.shape)
    return np.sum(a * weights, axis) / np.sum(weights, axis)


@implements(np.var)
def _var(
    _recording: Recording, a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False
) -> Any:
    squares = np.square(a - np.mean(a, axis, keepdims=True))
    return np.sum(squares, axis, keepdims=keepdims) / max(_count(a, axis) - ddof, 0)


@implements(np.std)
def _std(_recording: Recording, a: Any, axis: Any = None, **options: Any) -> Any:
    return np.sqrt(np.var(a, axis, **options))


@implements(np.ptp)
def _ptp(_recording: Recording, a: Any, axis: Any = None, **options: Any) -> Any:
    return np.max(a, axis, **options) - np.min(a, axis, **options)


@implements(np.count_nonzero)
def _count_nonzero(_recording: Recording, a: Any, axis: Any = None, **options: Any) -> Any:
    return np.sum(a != 0, axis, **options)


@implements(np.nanmean)
def _nanmean(_recording: Recording, a: Any, axis: Any = None, **options: Any) -> Any:
    return np.nansum(a, axis, **options) / np.sum(a == a, axis, **options)


def _without_nan(ufunc: np.ufunc, neutral: float) -> Callable[..., Any]:
    def extreme(_recording: Recording, a: Any, axis: Any = None, **options: Any) -> Any:
        found = ufunc.reduce(where(np.isnan(a), neutral, a), axis, **options)
        return where(np.all(np.isnan(a), axis, **options), np.nan, found)

    return extreme


implements(np.nanmin)(_without_nan(np.minimum, np.inf))
implements(np.nanmax)(_without_nan(np.maximum, -np.inf))


@implements(np.nanvar)
def _nanvar(_recording: Recording, a: Any, axis: Any = None, *, ddof: float = 0) -> Any:
    squares = np.square(a - np.nanmean(a, axis, keepdims=True))
    return np.sum(where(np.isnan(a), 0, squares), axis) / np.maximum(np.sum(a == a, axis) - ddof, 0)


@implements(np.nanstd)
def _nanstd(_recording: Recording, a: Any, axis: Any = None, **options: Any) -> Any:
    return np.sqrt(np.nanvar(a, axis, **options))


@implements(np.cov)
def _cov(recording: Recording, m: Any, y: Any = None, *, rowvar: bool = True, ddof: int = 1) -> Any:
    parts = [lift(recording, it) for it in (m, y) if it is not None]
    rows = np.vstack([it if rowvar or it.ndim < 2 else it.T for it in parts])
    centred = rows - np.mean(rows, 1, keepdims=True)
    return np.squeeze(centred @ centred.T / (rows.shape[1] - ddof))


@implements(np.corrcoef)
def _corrcoef(recording: Recording, x: Any, y: Any = None, *, rowvar: bool = True) -> Any:
    covariance = _cov(recording, x, y, rowvar=rowvar)
    spread = np.sqrt(np.diag(covariance))
    return np.clip(covariance / spread[:, None] / spread, -1, 1)


@implements(np.trace)
def _trace(_recording: Recording, a: Any, *place: int, **options: int) -> Any:
    return np.sum(np.diagonal(a, *place, **options), -1)


def _along_last(a: Any, axis: int | None) -> Any:
    return np.ravel(a) if axis is None else np.moveaxis(a, axis, -1)


def _place_of(extreme: Callable[..., Any]) -> Callable[..., Any]:
    def first(_recording: Recording, a: Any, axis: int | None = None) -> Any:
        rows = _along_last(a, axis)
        found = (rows == extreme(rows, -1, keepdims=True)) | np.isnan(rows)
        return np.min(where(found, np.arange(rows.shape[-1]), rows.shape[-1] - 1), -1)

    return first


implements(np.argmin)(_place_of(np.min))
implements(np.argmax)(_place_of(np.max))


def _skipping(function: Callable[..., Any], neutral: float) -> Callable[..., Any]:
    return lambda _recording, a, *axis, **options: function(
        where(np.isnan(a), neutral, a), *axis, **options
    )


_NEUTRAL = {"sum": 0, "cumsum": 0, "prod": 1, "cumprod": 1, "argmin": np.inf, "argmax": -np.inf}
for _name, _neutral in _NEUTRAL.items():
    implements(f"nan{_name}")(_skipping(getattr(np, _name), _neutral))


@implements(np.sort)
def _sort(_recording: Recording, a: Any, axis: int | None = -1) -> Any:
    """Batcher's merge exchange, whose comparisons do not depend on the numbers. NaN comes last."""
    rows = _along_last(a, axis).copy()
    count = rows.shape[-1]
    top = 1 << max(count - 1, 1).bit_length() - 1
    part = top
    while part:
        merged, residue, distance = top, 0, part
        while distance:
            low = np.flatnonzero(np.arange(count - distance) & part == residue)
            first, second = rows[..., low], rows[..., low + distance]
            rows[..., low] = np.fmin(first, second)
            rows[..., low + distance] = np.maximum(first, second)
            merged, residue, distance = merged // 2, part, merged - part
        part //= 2
    return np.moveaxis(rows, -1, axis or 0)


@implements(np.argsort)
def _argsort(_recording: Recording, a: Any, axis: int | None = -1, kind: Any = None) -> Any:
    """Counts the numbers that come before each. Equal ones keep their order."""
    rows = _along_last(a, axis)
    places = np.arange(rows.shape[-1])
    own, other = rows[..., :, None], rows[..., None, :]
    earlier = places < places[:, None]
    before = where(
        earlier, (other <= own) | np.isnan(own), (other < own) | (np.isnan(own) & (other == other))
    )
    ranks = np.sum(before, -1)
    return np.moveaxis(np.sum((ranks[..., None, :] == places[:, None]) * places, -1), -1, axis or 0)


def _quantile(skips: bool, whole: float) -> Callable[..., Any]:
    def quantile(recording: Recording, a: Any, q: Any, axis: int | None = None) -> Any:
        rows = np.moveaxis(np.sort(_along_last(lift(recording, a), axis)), -1, 0)
        if skips and rows.ndim > 1:
            parts = [quantile(recording, it, q) for it in rows.reshape(len(rows), -1).T]
            return np.stack(parts, -1).reshape(*np.shape(q), *rows.shape[1:])
        last = np.maximum(np.sum(rows == rows) - 1, 0) if skips else len(rows) - 1
        places = np.divide(q, whole) * last
        below = np.floor(places).astype(int)
        low, high = rows[below], rows[np.minimum(below + 1, last)]
        shares = np.reshape(places - below, places.shape + (1,) * (rows.ndim - 1))
        return where(np.isnan(rows[last]), np.nan, low + (high - low) * shares)

    return quantile


FUNCTIONS[np.quantile], FUNCTIONS[np.percentile] = _quantile(False, 1), _quantile(False, 100)
FUNCTIONS[np.nanquantile], FUNCTIONS[np.nanpercentile] = _quantile(True, 1), _quantile(True, 100)
FUNCTIONS[np.nanmedian] = lambda _recording, a, axis=None: np.nanquantile(a, 0.5, axis)
# Any order will do on either side of the place that is asked for.
FUNCTIONS[np.partition] = lambda _recording, a, kth, axis=-1: np.sort(a, axis)
FUNCTIONS[np.argpartition] = lambda _recording, a, kth, axis=-1: np.argsort(a, axis)


@implements(np.histogram)
def _histogram(
    recording: Recording,
    a: Any,
    bins: Any = 10,
    range: Any = None,
    density: bool = False,
    weights: Any = 1,
) -> Any:
    a = np.ravel(lift(recording, a))
    if not np.ndim(bins):
        low, high = (a.min(), a.max()) if range is None else range
        bins = np.linspace(low, high, bins + 1)
    edges = lift(recording, bins)
    beyond = np.vstack([a >= edges[:-1, None], a > edges[-1]])
    counts = np.sum(where(beyond[:-1] & ~beyond[1:], np.ravel(weights), 0), -1)
    return counts / np.diff(edges) / np.sum(counts) if density else counts, bins


@implements(np.bincount)
def _bincount(recording: Recording, x: Any, weights: Any = 1, minlength: int = 0) -> Any:
    x = lift(recording, x)
    least, most = span(recording, x.ids)
    if least < 0 or (most >= minlength and recording.values_of(x.ids) is None):
        recording.refuse("np.bincount needs a minlength that no number can reach. Clip them")
    return np.sum(where(x == np.arange(max(most + 1, minlength))[:, None], weights, 0), -1)


@implements(np.median)
def _median(_recording: Recording, a: Any, axis: int | None = None) -> Any:
    rows = np.sort(_along_last(a, axis))
    count = rows.shape[-1]
    middle = np.mean(rows[..., (count - 1) // 2 : count // 2 + 1], -1)
    return where(np.isnan(rows[..., -1]), np.nan, middle)


@implements(np.diff)
def _diff(
    recording: Recording,
    a: Any,
    n: int = 1,
    axis: int = -1,
    prepend: Any = None,
    append: Any = None,
) -> Any:
    rows = np.moveaxis(lift(recording, a), axis, -1)

    def end(values: Any) -> Any:
        values = lift(recording, values)
        if values.ndim:
            return np.moveaxis(values, axis, -1)
        return np.broadcast_to(values, (*rows.shape[:-1], 1))

    before, after = ([] if it is None or n == 0 else [end(it)] for it in (prepend, append))
    rows = np.concatenate([*before, rows, *after], -1)
    for _ in range(n):
        rows = (np.not_equal if rows.dtype == BOOL else np.subtract)(rows[..., 1:], rows[..., :-1])
    return np.moveaxis(rows, -1, axis)


@implements("trapezoid", "trapz")
def _trapezoid(recording: Recording, y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    y = lift(recording, y)
    along = (slice(None),) * (axis % y.ndim)
    if x is not None and np.ndim(x) == 1:
        dx = np.diff(lift(recording, x)).reshape(-1, *[1] * (y.ndim - len(along) - 1))
    elif x is not None:
        dx = np.diff(lift(recording, x), axis=axis)
    return np.sum(dx * (y[(*along, slice(1, None))] + y[(*along, slice(-1))]) / 2.0, axis)
