"""Arrays whose length depends on the variables, such as x[x > 0] and x[:k]."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pyopso._jit.algebra import interval_of
from pyopso._jit.indexing import Computed, from_start, gather, scatter, span
from pyopso._jit.recording import Recording
from pyopso._jit.stand_in import FUNCTIONS, StandIn, implements, recording_in, refusal
from pyopso._jit.traced import ASSIGN_SELECTED, BOOL, INT, SELECT, lift
from pyopso._jit.ufuncs import fail_where, where

_OPEN = (
    "the length of an array depends on the variables, and {} cannot be compiled for such an array. "
    "Write np.where(condition, a, b), which keeps the shape"
)


class Selection(StandIn):
    """The rows of `values` for which `mask` holds. If those come first, `count` is given."""

    __slots__ = ("_length", "mask", "recording", "values")
    rank = 3

    def __init__(self, values: Any, mask: Any, count: Any = None) -> None:
        self.recording, self.mask, self._length = mask.recording, mask, count
        self.values = lift(self.recording, values)

    @classmethod
    def leading(cls, values: Any, count: Any) -> Selection:
        return cls(values, np.arange(len(values)) < count, count)

    def with_values(self, values: Any) -> Selection:
        return type(self)(values, self.mask, self._length)

    @property
    def length(self) -> Any:
        return (np.sum(self.mask) if self._length is None else self._length).in_python()

    @property
    def ndim(self) -> int:
        return int(self.values.ndim)

    dtype = property(lambda self: self.values.dtype)
    shape = property(lambda self: (self.length, *self.values.shape[1:]))
    size = property(lambda self: self.length * self.values[0].size)
    real = property(lambda self: self.with_values(self.values.real))
    imag = property(lambda self: self.with_values(self.values.imag))
    __bool__ = __len__ = __iter__ = __array__ = __float__ = refusal(_OPEN.format("this use"))

    def copy(self) -> Selection:
        return self.with_values(self.values.copy())

    def astype(self, dtype: Any, copy: bool = True) -> Selection:
        return self.with_values(self.values.astype(dtype, copy))

    def filled(self, fill: Any) -> Any:
        return where(self.mask.reshape(-1, *[1] * (self.ndim - 1)), self.values, fill)

    def packed(self) -> Selection:
        """The same, with the chosen rows first."""
        if self._length is not None:
            return self
        size = len(self.values)
        places = Computed(where(self.mask, np.cumsum(self.mask) - 1, size).ids, inside=True)

        def moved(part: Any) -> Any:
            room: Any = np.zeros_like(part, shape=(size + 1, *part.shape[1:]))
            scatter(self.recording, room.ids, (places,), part.copy().ids)
            self.recording.journal.freeze(room.ids)
            return room[:-1]

        values = self.values
        return Selection.leading(
            moved(values) if values.rank < 2 else values.each(moved), self.length
        )

    def __getitem__(self, index: Any) -> Any:
        first, *rest = index if isinstance(index, tuple) else (index,)
        if isinstance(first, Selection):
            return _select(self.recording, self, first)
        if isinstance(first, slice) and all(
            it is None for it in (first.start, first.stop, first.step)
        ):
            return self.with_values(self.values[(first, *rest)])
        own = self.packed()
        if isinstance(first, slice):
            ends, least = (
                (0 if first.start is None else first.start, first.stop),
                span(self.recording, own.length.id)[0],
            )
            if all(type(it) is int and 0 <= it <= least for it in ends) and first.step is None:
                return own.values[(first, *rest)]
            return _sliced(own.values[(slice(None), *rest)], first, own.length)
        first = lift(self.recording, first)
        if first.dtype == BOOL:
            return _select(self.recording, self, first)
        places = from_start(self.recording, first.ids, own.length.id)
        return own.values[(first.like(places), *rest)]

    def __setitem__(self, index: Any, value: Any) -> None:
        """A slice shares its `values` with the array that it is of, so that changes too."""
        chosen = self.mask
        if isinstance(index, Selection) and index.dtype == BOOL and self.is_like(index):
            chosen = chosen & index.values
        elif not (index is ... or (isinstance(index, slice) and index == slice(None))):
            self.recording.refuse(_OPEN.format("assigning to a part"))
        _assign(self.recording, self.values, chosen, value)

    def is_like(self, other: Selection) -> bool:
        return np.array_equal(self.mask.ids, other.mask.ids)

    def ufunc(self, ufunc: np.ufunc, *inputs: Any) -> Any:
        if ufunc is np.matmul:
            return self.function(np.dot, *inputs)
        model, values = _aligned(inputs)
        return model.with_values(ufunc(*values))

    def function(self, function: Any, *arguments: Any, **options: Any) -> Any:
        name = getattr(function, "__name__", str(function))
        if name in _ELEMENTWISE:
            model, values = _aligned(arguments)
            return model.with_values(function(*values, **options))
        if name in OF_SELECTIONS:
            return OF_SELECTIONS[name](*arguments, **options)
        if name not in _GENERIC:
            self.recording.refuse(_OPEN.format(name))
        return super().function(function, *arguments, **options)


def _aligned(operands: Any) -> tuple[Selection, list[Any]]:
    """Their values row by row, and a selection that says which rows count."""
    open_ones = [it for it in operands if isinstance(it, Selection)]
    model = max(open_ones, key=lambda it: it.ndim)
    fixed = [
        np.ndim(it) >= model.ndim and len(it) > 1
        for it in operands
        if not isinstance(it, Selection)
    ]
    if not any(fixed) and all(map(model.is_like, open_ones)):
        return model, [it.values if isinstance(it, Selection) else it for it in operands]
    values, rows = [], len(model.values)
    for operand in operands:
        whole = isinstance(operand, Selection) or (
            np.ndim(operand) >= model.ndim and len(operand) > 1
        )
        if whole:
            count = operand.length if isinstance(operand, Selection) else len(operand)
            fail_where(
                model.length != count, ValueError("operands could not be broadcast together")
            )
            own = operand.packed().values if isinstance(operand, Selection) else operand
            rows = min(rows, len(own))
        values.append((own if whole else operand, whole))
    return (
        Selection.leading(model.packed().values[:rows], model.length),
        [own[:rows] if whole else own for own, whole in values],
    )


def _ends(recording: Recording, part: slice, count: Any) -> tuple[Any, Any]:
    if part.step is not None:
        recording.refuse(_OPEN.format("a slice with a step"))

    def end(given: Any, default: Any) -> Any:
        if given is None:
            return default
        given = lift(recording, given)
        if given.dtype.kind == "f":
            raise TypeError("slice indices must be integers")
        return np.clip(where(given < 0, given + count, given), 0, count)

    return end(part.start, 0), end(part.stop, count)


def _sliced(values: Any, part: slice, count: Any) -> Selection:
    start, stop = _ends(values.recording, part, count)
    if part.start is None:
        return Selection.leading(values, stop)
    places = np.arange(len(values))
    if isinstance(part.start, int) and 0 <= part.start < len(values):
        return Selection.leading(values[part.start :], np.maximum(stop - start, 0))
    return Selection(values, (places >= start) & (places < stop))


def _select(recording: Recording, array: Any, index: Any) -> Selection:
    first, *rest = index if isinstance(index, tuple) else (index,)
    if any(isinstance(it, StandIn) and it.ndim for it in rest):
        recording.refuse(_OPEN.format("a selection of columns"))
    if rest:
        array = array[(slice(None), *rest)]
    if isinstance(first, slice):
        return _sliced(array, first, len(array))
    first = lift(recording, first)
    if first.dtype != BOOL:
        return first.with_values(array[first.filled(0)])  # type: ignore[no-any-return]
    if isinstance(array, Selection) or isinstance(first, Selection):
        model, (values, mask) = _aligned([array, first])
        return type(model)(values.copy(), mask & model.mask)
    if array.shape[: first.ndim] != first.shape:
        raise IndexError("boolean index did not match the indexed array")
    return Selection(array.reshape(first.size, *array.shape[first.ndim :]).copy(), first.flatten())


def _assign(recording: Recording, array: Any, index: Any, value: Any) -> None:
    first, *rest = index if isinstance(index, tuple) else (index,)
    if rest:
        if isinstance(first, int):
            return array[first].__setitem__(tuple(rest), value)  # type: ignore[no-any-return]
        array = array[(slice(None), *rest)]
    if isinstance(first, Selection) and first.dtype == INT:  # As np.where(condition) gives.
        hits = first.with_values(first.values % len(array)).filled(-1)
        first = np.any(hits[:, None] == np.arange(len(array)), 0)
    target = _select(recording, array, first)
    value = lift(recording, value)
    if isinstance(value, Selection) and value.is_like(target):
        value = value.values
    elif value.ndim >= target.ndim and (isinstance(value, Selection) or len(value) > 1):
        count = value.length if isinstance(value, Selection) else len(value)
        fail_where(target.length != count, ValueError("the shapes of an assignment do not match"))
        rows = value.packed().values if isinstance(value, Selection) else value
        places = Computed((np.cumsum(target.mask) - 1).ids, inside=True)
        value = rows.like(gather(recording, rows.ids, (places,)))
    array[...] = (
        target.with_values(value + np.zeros_like(target.values))
        .filled(target.values)
        .reshape(array.shape)
    )
    return None


FUNCTIONS[SELECT], FUNCTIONS[ASSIGN_SELECTED] = _select, _assign


@implements(np.flatnonzero)
def _flatnonzero(_recording: Recording, a: Any) -> Selection:
    if isinstance(a, Selection):
        a = a.packed().filled(0)
    return Selection(np.arange(a.size), np.ravel(a).astype(BOOL))


@implements(np.nonzero)
def _nonzero(recording: Recording, a: Any) -> tuple[Selection, ...]:
    if a.ndim == 1:
        return (_flatnonzero(recording, a),)
    return tuple(Selection(it.ravel(), np.ravel(a).astype(BOOL)) for it in np.indices(a.shape))


@implements(np.argwhere)
def _argwhere(_recording: Recording, a: Any) -> Selection:
    return Selection(np.argwhere(np.ones(a.shape)), np.ravel(a).astype(BOOL))


def _reduction(function: Any, neutral: Any) -> Callable[..., Any]:
    def reduce(a: Selection, axis: int | None = None) -> Any:
        if axis is not None and axis % a.ndim:
            return a.with_values(function(a.values, axis))
        if neutral in (np.inf, -np.inf):
            fail_where(a.length == 0, ValueError("a reduction of no numbers"))
            found = function(a.filled(neutral), axis)
            return found.like(found.ids, a.dtype)
        return function(a.filled(neutral), axis)

    return reduce


def _mean(a: Selection, axis: int | None = None) -> Any:
    return np.sum(a, axis) / np.sum(a.with_values(np.ones(a.values.shape)), axis)


def _var(a: Selection, axis: int | None = None, *, ddof: int = 0) -> Any:
    if axis is not None and axis % a.ndim:
        return a.with_values(np.var(a.values, axis, ddof=ddof))
    count = a.size if axis is None else a.length
    return np.sum(np.square(a - _mean(a, axis)), axis) / np.maximum(count - ddof, 0)


def _quantile(a: Selection, q: Any) -> Any:
    return where(np.any(np.isnan(a)), np.nan, np.nanquantile(a.filled(np.nan), q))


def _joined(parts: Any) -> Selection:
    recording = recording_in(parts)
    assert recording is not None
    parts = [lift(recording, it) for it in parts]
    values = [it.values if isinstance(it, Selection) else it for it in parts]
    masks = [it.mask if isinstance(it, Selection) else np.ones(len(it), bool) for it in parts]
    return Selection(np.concatenate(values), np.concatenate(masks))


def _place_of(function: Any, neutral: float) -> Callable[..., Any]:
    def place(a: Selection) -> Any:
        fail_where(a.length == 0, ValueError("a reduction of no numbers"))
        return function(a.packed().filled(neutral))

    return place


def _trapezoid(y: Selection, x: Any = None, dx: Any = 1.0) -> Any:
    return np.sum((dx if x is None else np.diff(x)) * (y[1:] + y[:-1]) / 2.0)


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    if not (isinstance(xp, Selection) and isinstance(fp, Selection)):
        return x.with_values(np.interp(x.values, xp, fp, left, right))
    xp, fp = xp.packed(), fp.packed()
    j = np.clip(interval_of(xp.filled(np.inf), x), 0, np.maximum(xp.length - 2, 0))
    x0, f0 = xp.values[j], fp.values[j]
    inside = f0 + (fp.values[j + 1] - f0) / (xp.values[j + 1] - x0) * (x - x0)
    inside = where(
        x > xp[-1], fp[-1] if right is None else right, where(x == xp[-1], fp[-1], inside)
    )
    return where(x < xp[0], fp[0] if left is None else left, inside)


_ELEMENTWISE = {
    "where",
    "clip",
    "round",
    "around",
    "nan_to_num",
    "isclose",
    "sinc",
    "angle",
    "isreal",
    "iscomplex",
    "zeros_like",
    "ones_like",
}
_GENERIC = set(
    "array asarray shape ndim real imag nonzero flatnonzero count_nonzero nansum nanmean std ptp "  # noqa: SIM905
    "allclose isscalar".split()
)
OF_SELECTIONS: dict[str, Callable[..., Any]] = {
    "sum": _reduction(np.sum, 0),
    "prod": _reduction(np.prod, 1),
    "any": _reduction(np.any, False),
    "all": _reduction(np.all, True),
    "mean": _mean,
    "var": _var,
    "median": lambda a: _quantile(a, 0.5),
    "quantile": _quantile,
    "percentile": lambda a, q: _quantile(a, np.divide(q, 100)),
    "average": lambda a, weights=1.0: np.sum(a * weights) / np.sum(np.ones_like(a) * weights),
    "concatenate": _joined,
    "append": lambda *parts: _joined([it if np.ndim(it) else [it] for it in parts]),
    "argmin": _place_of(np.argmin, np.inf),
    "argmax": _place_of(np.argmax, -np.inf),
    "size": lambda a: a.size,
    "copy": Selection.copy,
    "dot": lambda a, b: np.sum(a * b) if a.ndim == b.ndim == 1 else a.with_values(a.values @ b),
    "norm": lambda a: np.sqrt(np.sum(np.square(abs(a)))),
    "cumsum": lambda a: a.with_values(np.cumsum(a.filled(0), 0)),
    "sort": lambda a: Selection.leading(np.sort(a.filled(np.nan)), a.length),
    "diff": lambda a: a[1:] - a[:-1],
    "interp": _interp,
}
OF_SELECTIONS |= dict.fromkeys(("min", "amin"), _reduction(np.min, np.inf))
OF_SELECTIONS |= dict.fromkeys(("max", "amax"), _reduction(np.max, -np.inf))
OF_SELECTIONS |= dict.fromkeys(("trapezoid", "trapz"), _trapezoid)
