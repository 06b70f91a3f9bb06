"""NumPy's functions that only make, move or join numbers. NumPy does that to their ids."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pyopso._jit.recording import Recording
from pyopso._jit.stand_in import FUNCTIONS, implements, recording_in
from pyopso._jit.traced import lift
from pyopso._jit.ufuncs import common_dtype

_MOVING = (
    "array_split broadcast_to copy delete diag diagonal expand_dims flip fliplr flipud hsplit "
    "matrix_transpose moveaxis permute_dims ravel repeat reshape resize rot90 split "
    "squeeze swapaxes take_along_axis tile transpose tril triu unstack vsplit"
)
_JOINING = "column_stack concatenate dstack hstack stack vstack"
_SPREADING = "atleast_1d atleast_2d atleast_3d broadcast_arrays meshgrid"


def _moving(function: Callable[..., Any]) -> Callable[..., Any]:
    def move(recording: Recording, a: Any, *arguments: Any, **options: Any) -> Any:
        if recording_in([*arguments, *options.values()]):
            recording.refuse(
                f"the shape or order that np.{function.__name__} gives cannot depend on the "
                "variables. Write np.where(condition, a, b) or data[index]"
            )
        moved = function(a.ids, *arguments, **options)
        return type(moved)(map(a.like, moved)) if isinstance(moved, list | tuple) else a.like(moved)

    return move


def _joining(function: Callable[..., Any]) -> Callable[..., Any]:
    def join(recording: Recording, arrays: Any, *axis: Any, **options: Any) -> Any:
        parts = [lift(recording, part) for part in arrays]
        dtype = options.pop("dtype", None) or common_dtype(recording, *parts)
        joined = function([part.ids for part in parts], *axis, **options)
        return parts[0].like(joined, common_dtype(recording, *parts)).astype(dtype, copy=False)

    return join


def _spreading(function: Callable[..., Any]) -> Callable[..., Any]:
    def spread(recording: Recording, *arrays: Any, **options: Any) -> Any:
        parts = [lift(recording, part) for part in arrays]
        ids = function(*[part.ids for part in parts], **options)
        if isinstance(ids, np.ndarray):
            return parts[0].like(ids)
        return type(ids)(part.like(own) for part, own in zip(parts, ids, strict=True))

    return spread


for _names, _kind in ((_MOVING, _moving), (_JOINING, _joining), (_SPREADING, _spreading)):
    for _function in filter(None, map(vars(np).get, _names.split())):
        FUNCTIONS[_function] = _kind(_function)
FUNCTIONS[np.lib.stride_tricks.sliding_window_view] = _moving(
    np.lib.stride_tricks.sliding_window_view
)
FUNCTIONS[np.shape] = lambda _recording, a: a.shape
FUNCTIONS[np.ndim] = lambda _recording, a: a.ndim
FUNCTIONS[np.size] = lambda _recording, a, axis=None: np.size(a.ids, axis)


@implements(np.roll)
def _roll(recording: Recording, a: Any, shift: Any, axis: Any = None) -> Any:
    a = lift(recording, a)
    if not recording_in(shift):
        return a.like(np.roll(a.ids, shift, axis))
    size = a.size if axis is None else a.shape[axis]
    return np.take(a, (np.arange(size) - shift) % size, axis).reshape(a.shape)


@implements(np.append)
def _append(recording: Recording, arr: Any, values: Any, axis: int | None = None) -> Any:
    return np.concatenate([lift(recording, arr), lift(recording, values)], axis)


@implements(np.insert)
def _insert(recording: Recording, arr: Any, obj: Any, values: Any, axis: int | None = None) -> Any:
    arr = lift(recording, arr)
    return arr.like(np.insert(arr.ids, obj, lift(recording, values).astype(arr.dtype).ids, axis))


@implements(np.pad)
def _pad(
    recording: Recording,
    array: Any,
    pad_width: Any,
    mode: str = "constant",
    *,
    constant_values: Any = 0,
) -> Any:
    if mode in ("edge", "wrap", "reflect", "symmetric"):
        return array.like(np.pad(array.ids, pad_width, mode))  # type: ignore[call-overload]
    if mode != "constant":
        recording.refuse(f"np.pad with mode {mode!r} cannot be compiled")
    fill = lift(recording, constant_values).astype(array.dtype).ids
    return array.like(np.pad(array.ids, pad_width, constant_values=fill))


def full(recording: Recording, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    fill = lift(recording, fill_value)
    fill = fill if dtype is None else fill.astype(dtype)
    shape = tuple(map(operator.index, shape if isinstance(shape, list | tuple) else [shape]))
    recording.require_room(math.prod(shape))
    return np.broadcast_to(fill, shape).copy()


@implements(np.full_like)
def full_like(
    recording: Recording, a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None
) -> Any:
    a = a if hasattr(a, "dtype") else lift(recording, a)
    dtype = a.dtype if dtype is None else dtype
    return full(recording, a.shape if shape is None else shape, fill_value, dtype)


@implements(np.zeros_like, np.empty_like)
def zeros_like(recording: Recording, a: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    return full_like(recording, a, 0.0, dtype, shape=shape)


@implements(np.ones_like)
def ones_like(recording: Recording, a: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    return full_like(recording, a, 1.0, dtype, shape=shape)


@implements(np.fill_diagonal)
def _fill_diagonal(recording: Recording, a: Any, val: Any) -> None:
    ids = a.storable(val)
    a.edit(lambda own: np.fill_diagonal(own, ids))


@implements(np.copyto)
def _copyto(_recording: Recording, dst: Any, src: Any, *, where: Any = True) -> None:
    dst[...] = src if where is True else np.where(where, src, dst)


def _at(recording: Recording, ufunc: np.ufunc, a: Any, indices: Any, b: Any) -> None:
    """As np.add.at, which takes an element as often as it is named."""
    axes = indices if isinstance(indices, tuple) else (indices,)
    *places, terms = np.broadcast_arrays(*(lift(recording, it) for it in (*axes, b)))
    for *place, term in zip(*(it.flatten() for it in (*places, terms)), strict=True):
        a[tuple(place)] = ufunc(a[tuple(place)], term)


FUNCTIONS["at"] = _at


def _converter(copies: bool) -> Callable[..., Any]:
    def convert(recording: Recording, value: Any, dtype: Any = None, **options: Any) -> Any:
        array = lift(recording, value)
        array = array.astype(dtype or array.dtype, copy=bool(options.get("copy", copies)))
        if not array.ndim:  # It is no longer one of Python's numbers.
            array = array.copy()
        missing = options.get("ndmin", 0) - array.ndim
        return array.reshape((1,) * missing + array.shape) if missing > 0 else array

    return convert


implements(np.array)(_converter(True))
implements(np.asarray, np.asanyarray, np.ascontiguousarray)(_converter(False))
implements(np.full)(full)
FUNCTIONS[np.fromiter] = lambda recording, items, dtype, count=-1: lift(
    recording, list(items)
).astype(dtype)
FUNCTIONS[np.isscalar] = lambda _recording, a: not getattr(a, "ndim", 1)
FUNCTIONS[np.block] = lambda recording, rows: np.vstack(
    [np.hstack([lift(recording, it) for it in row]) for row in rows]
)
for _type in (np.float64, np.int64, np.int32, np.bool_, np.complex128):
    FUNCTIONS[_type] = partial(_converter(True), dtype=_type)
