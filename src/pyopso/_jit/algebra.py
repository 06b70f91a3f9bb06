"""NumPy's products, norms, polynomials and look-ups."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pyopso._jit.nodes import Form, Operation
from pyopso._jit.recording import Recording
from pyopso._jit.stand_in import FUNCTIONS, UFUNCS, implements, recording_in
from pyopso._jit.traced import BOOL, FLOAT, INT, Traced, lift
from pyopso._jit.ufuncs import common_dtype, where

# So few entries are quicker to compare with one by one than to search.
_FEW_ENTRIES = 8


def _sum_of_products(a: Any, b: Any) -> Any:
    """Along the last axis, with the others broadcast."""
    if a.shape[-1] != b.shape[-1]:
        raise ValueError(f"cannot multiply {a.shape[-1]} numbers with {b.shape[-1]}")
    dtype = common_dtype(a.recording, a, b)
    if not a.shape[-1]:
        return np.sum(a * b, -1, dtype)
    total = a.like(a.recording.record(Form.DOT, Operation.ADD, a.ids, b.ids), dtype)
    return total != 0 if dtype == BOOL else total


def _matmul(a: Any, b: Any) -> Any:
    if b.ndim == 1:
        return _sum_of_products(a, b)
    columns = np.swapaxes(b, -1, -2)
    if a.ndim == 1:
        return _sum_of_products(columns, a)
    return _sum_of_products(a[..., None, :], columns[..., None, :, :])


def times_matrix(matrix: Any, x: Any) -> Any:
    """`matrix @ x`, for a matrix of data. Where most of that is 0, the rest is picked out."""
    width = max(int(np.count_nonzero(matrix, 1).max()), 1)
    if 2 * width > len(x) or x.ndim > 1:
        return matrix @ x
    places = np.argsort(matrix == 0, axis=1, kind="stable")[:, :width]
    weights = np.take_along_axis(matrix, places, 1)
    return np.sum(weights * np.append(x, 0.0)[np.where(weights == 0, -1, places)], 1)


UFUNCS["matmul"] = _matmul
UFUNCS["boolean_matmul"] = lambda a, b: _matmul(a, b) != 0


@implements(np.inner)
def _inner(recording: Recording, a: Any, b: Any) -> Any:
    a, b = lift(recording, a), lift(recording, b)
    if not (a.ndim and b.ndim):
        return a * b
    return _sum_of_products(a.reshape(*a.shape[:-1], *[1] * (b.ndim - 1), a.shape[-1]), b)


@implements(np.dot)
def _dot(recording: Recording, a: Any, b: Any) -> Any:
    b = lift(recording, b)
    return np.inner(a, np.swapaxes(b, -1, -2) if b.ndim > 1 and np.ndim(a) else b)


@implements(np.vdot)
def _vdot(recording: Recording, a: Any, b: Any) -> Any:
    return np.inner(lift(recording, a).flatten(), lift(recording, b).flatten())


@implements(np.einsum)
def _einsum(recording: Recording, subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    if not isinstance(subscripts, str) or "." in subscripts:
        recording.refuse("np.einsum can be compiled only with a letter for each axis")
    given, arrow, kept = subscripts.replace(" ", "").partition("->")
    letters = sorted(set(given) - {","})
    kept = kept if arrow else "".join(letter for letter in letters if given.count(letter) == 1)
    order = kept + "".join(letter for letter in letters if letter not in kept)
    if len(operands) == 1 and len(order) == len(kept):  # Nothing is summed, so this is a view.
        only = lift(recording, operands[0])
        return only.like(np.einsum(subscripts, only.ids))
    product = None
    for own, operand in zip(given.split(","), operands, strict=True):
        array = lift(recording, operand)
        ids = np.einsum(f"{own}->{''.join(it for it in order if it in own)}", array.ids)
        absent = [axis for axis, letter in enumerate(order) if letter not in own]
        factor = array.like(np.expand_dims(ids, absent))
        product = factor if product is None else product * factor
    assert product is not None
    return np.sum(product, tuple(range(len(kept), len(order))), product.dtype)


@implements(np.cross)
def _cross(recording: Recording, a: Any, b: Any) -> Any:
    a, b = lift(recording, a), lift(recording, b)
    if a.shape[-1] != 3 or b.shape[-1] != 3:
        recording.refuse("np.cross can be compiled only for vectors of three numbers")
    after, before = [1, 2, 0], [2, 0, 1]
    return a[..., after] * b[..., before] - a[..., before] * b[..., after]


@implements(np.linalg.norm)
def _norm(
    recording: Recording, x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False
) -> Any:
    given = lift(recording, x)
    x = abs(given) if given.dtype.kind == "c" else given.astype(FLOAT)
    axes = tuple(range(x.ndim) if axis is None else np.atleast_1d(axis))
    if ord in (None, "fro") or (ord == 2 and len(axes) == 1):
        return np.sqrt(np.sum(x * x, axes, keepdims=keepdims))
    extreme = np.max if ord != "nuc" and ord > 0 else np.min
    if len(axes) == 2 and ord in (1, -1, np.inf, -np.inf):
        sums = np.sum(abs(x), axes[0] if ord in (1, -1) else axes[1], keepdims=True)
        return extreme(sums, axes, keepdims=keepdims)
    if x.ndim == len(axes) == 2 and ord in (2, -2, "nuc") and not keepdims:
        values = np.linalg.svd(given, compute_uv=False)
        return np.sum(values) if ord == "nuc" else extreme(values)
    if len(axes) != 1:
        recording.refuse(f"the norm of a matrix with ord={ord!r} cannot be compiled")
    if ord in (np.inf, -np.inf):
        return extreme(abs(x), axes, keepdims=keepdims)
    if ord == 0:
        return np.sum(x != 0, axes, FLOAT, keepdims=keepdims)
    return np.sum(abs(x) ** ord, axes, keepdims=keepdims) ** (1 / ord)


@implements(np.polyval)
def _polyval(recording: Recording, p: Any, x: Any) -> Any:
    x = lift(recording, x)
    total = np.zeros_like(x)
    for coefficient in lift(recording, getattr(p, "coeffs", p)):
        total = total * x + coefficient
    return total


@implements(np.linspace)
def _linspace(
    recording: Recording,
    start: Any,
    stop: Any,
    num: int = 50,
    endpoint: bool = True,
    retstep: bool = False,
) -> Any:
    span = lift(recording, stop).astype(FLOAT) - start
    steps = max(num - endpoint, 1)
    points = np.multiply.outer(np.arange(num), span / steps) + start
    if endpoint and num > 1:
        points[-1] = stop
    return (points, span / steps) if retstep else points


@implements(np.logspace)
def _logspace(recording: Recording, *ends: Any, base: Any = 10.0, **options: Any) -> Any:
    return base ** _linspace(recording, *ends, **options)


@implements(np.geomspace)
def _geomspace(recording: Recording, start: Any, stop: Any, *more: Any, **options: Any) -> Any:
    return start * (stop / start) ** np.linspace(0, 1, *more, **options)


@implements(np.arange)
def _arange(recording: Recording, *ends: Any) -> Any:
    given = [it.known() if isinstance(it, Traced) else it for it in ends]
    if any(it is None for it in given):
        recording.refuse(
            "the length that np.arange gives depends on the variables. Use np.linspace, or a loop"
        )
    return np.arange(*given)


@implements(np.kron)
def _kron(recording: Recording, a: Any, b: Any) -> Any:
    a, b = lift(recording, a), lift(recording, b)
    first, second = (np.arange(it.size).reshape(it.shape) for it in (a, b))
    places = np.kron(first, np.ones_like(second)), np.kron(np.ones_like(first), second)
    return a.flatten()[places[0]] * b.flatten()[places[1]]


class _Polynomial:
    """With the highest power first."""

    def __init__(self, coefficients: Any) -> None:
        self.coeffs = self.c = coefficients

    def __call__(self, x: Any) -> Any:
        return np.polyval(self.coeffs, x)


def _polyadd(recording: Recording, *terms: Any) -> Any:
    a, b = (np.atleast_1d(lift(recording, it)) for it in terms)
    return np.pad(a, (max(len(b) - len(a), 0), 0)) + np.pad(b, (max(len(a) - len(b), 0), 0))


FUNCTIONS[np.poly1d] = lambda _recording, coefficients: _Polynomial(coefficients)
FUNCTIONS[np.polynomial.Polynomial] = lambda _recording, coefficients: _Polynomial(
    coefficients[::-1]
)
FUNCTIONS[np.polyadd] = _polyadd
FUNCTIONS[np.polymul] = lambda recording, a, b: _convolve(recording, a, b)
FUNCTIONS[np.choose] = lambda recording, a, choices: np.select(
    [a == k for k in range(len(choices))], list(choices)
)


@implements(np.correlate)
def _correlate(recording: Recording, a: Any, v: Any, mode: str = "valid") -> Any:
    if len(v) > len(a):
        return _correlate(recording, v, a, mode)[::-1]
    return _convolve(recording, a, v[::-1], mode)


@implements(np.unravel_index)
def _unravel_index(_recording: Recording, indices: Any, shape: Any) -> Any:
    return tuple(indices // math.prod(shape[k + 1 :]) % size for k, size in enumerate(shape))


@implements(np.convolve)
def _convolve(recording: Recording, a: Any, v: Any, mode: str = "full") -> Any:
    a, v = sorted((np.ravel(lift(recording, it)) for it in (a, v)), key=len, reverse=True)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(a, len(v) - 1), len(v))
    skipped = {"full": 0, "same": (len(v) - 1) // 2, "valid": len(v) - 1}[mode]
    count = len(a) if mode == "same" else len(windows) - 2 * skipped
    return windows[skipped : skipped + count] @ v[::-1]


@implements(np.take)
def take(recording: Recording, a: Any, indices: Any, axis: int | None = None) -> Any:
    a = lift(recording, a)
    indices = lift(recording, indices) if recording_in(indices) else np.asarray(indices)
    if indices.dtype.kind == "f":
        raise TypeError("indices must be integers")
    a, axis = (a.flatten(), 0) if axis is None else (a, axis % a.ndim)
    return a[(slice(None),) * axis + (indices.astype(int),)].copy()


def entries(table: Any, places: Any) -> Any:
    """Those of a vector, at places that are known to lie in it."""
    if not recording_in(places):
        return table[places]
    recording = places.recording
    table = lift(recording, table)
    return table.like(recording.load(recording.table(recording.settled(table.ids)), places.ids))


def _evenly_spaced(table: Any) -> bool:
    if recording_in(table) or not (np.isfinite(table).all() and table[-1] > table[0]):
        return False
    even, step = np.linspace(table[0], table[-1], len(table), retstep=True)
    return bool(abs(table - even).max() < 0.25 * step)


def interval_of(table: Any, x: Any) -> Any:
    """The last j for which table[j] <= x, but from 0 to the last but one. The table must rise."""
    last = len(table) - 2
    if not recording_in([table, x]):
        return np.clip(np.searchsorted(table, x, "right") - 1, 0, last)
    recording = recording_in([table, x])
    assert recording is not None
    x = lift(recording, x)
    if len(table) <= _FEW_ENTRIES:
        place: Any = np.zeros_like(x, FLOAT)
        for edge in table[1:-1]:
            place = place + (edge <= x)
    elif _evenly_spaced(table):  # The nearest entry is then one end of the interval.
        nearest = np.rint((x - table[0]) * ((last + 1) / (table[-1] - table[0])))
        nearest = np.clip(nearest, 1.0, float(last))
        place = nearest - (x < entries(table, nearest))
    else:
        place, left = np.zeros_like(x, FLOAT), last
        while left:
            following = place + (left + 1) // 2
            place, left = where(x < entries(table, following), place, following), left // 2
    return place.like(place.ids, INT)


@implements(np.searchsorted)
def _searchsorted(recording: Recording, a: Any, v: Any, side: str = "left") -> Any:
    v = lift(recording, v)
    if recording_in(a) or np.isnan(a).any() or len(a) < 2:
        a, v = lift(recording, a), np.expand_dims(v, -1)
        last = np.isnan(v)  # NaN sorts last, and equals itself.
        return np.sum((a < v) | (last & ~np.isnan(a)) if side == "left" else (a <= v) | last, -1)
    table = np.asarray(a, np.float64)
    table, key = (table, v) if side == "right" else (-table[::-1], -1.0 * v)
    rank = where(key >= table[-1], len(a), where(key < table[0], 0, interval_of(table, key) + 1))
    return where(np.isnan(v), len(a), rank if side == "right" else len(a) - rank)


@implements(np.digitize)
def _digitize(recording: Recording, x: Any, bins: Any, right: bool = False) -> Any:
    if not recording_in(bins) and (np.diff(bins) < 0).any():
        return len(bins) - _digitize(recording, x, bins[::-1], right)
    return _searchsorted(recording, bins, x, "left" if right else "right")


@implements(np.interp)
def _interp(
    recording: Recording, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None
) -> Any:
    x, xp, fp = (
        lift(recording, it).astype(FLOAT) if recording_in(it) else np.asarray(it, np.float64)
        for it in (x, xp, fp)
    )
    if xp.ndim != 1 or xp.shape != fp.shape or not len(xp):
        raise ValueError("xp and fp must be vectors of one length")
    if isinstance(xp, np.ndarray) and not (np.diff(xp) >= 0).all():
        recording.refuse("the xp of np.interp must be in rising order")

    inside = fp[0]
    if len(xp) > 1:
        j = interval_of(xp, x)
        with np.errstate(all="ignore"):
            slopes = np.diff(fp) / np.diff(xp)
        slope, x0, f0 = entries(slopes, j), entries(xp, j), entries(fp, j)
        inside = slope * (x - x0) + f0
        if not (isinstance(slopes, np.ndarray) and np.isfinite([slopes, np.diff(xp)]).all()):
            f1 = entries(fp, j + 1)  # NumPy tries from the other end where infinities give NaN.
            other = slope * (x - entries(xp, j + 1)) + f1
            inside = where(np.isnan(inside), where(np.isnan(other) & (f0 == f1), f0, other), inside)
            inside = where(np.isnan(x), np.nan, where(x == x0, f0, inside))
    inside = where(x == xp[-1], fp[-1], inside)
    inside = where(x > xp[-1], fp[-1] if right is None else right, inside)
    return where(x < xp[0], fp[0] if left is None else left, inside)
