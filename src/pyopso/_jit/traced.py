"""The stand-ins for real numbers and arrays that depend on the variables."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pyopso._base.numbers import shown
from pyopso._jit.indexing import Computed, distance, gather, scatter, span
from pyopso._jit.journal import Elements, root_of
from pyopso._jit.nodes import ONE, ZERO, Form, Ids, Operation
from pyopso._jit.recording import Recording
from pyopso._jit.stand_in import FUNCTIONS, UFUNCS, UNKNOWN, StandIn, recording_in

FLOAT, INT, BOOL = np.dtype(np.float64), np.dtype(np.int64), np.dtype(bool)

#: Each makes a stand-in of data that are not plain real numbers, or gives None.
LIFTERS: list[Callable[[Recording, Any], StandIn | None]] = []
#: Keys of FUNCTIONS: Python's own arithmetic, and indices that leave the shape open.
PYTHON_OPERATOR, SELECT, ASSIGN_SELECTED = "python operator", "select", "assign selected"

_ARITHMETIC = {
    np.add: Operation.ADD,
    np.subtract: Operation.SUBTRACT,
    np.multiply: Operation.MULTIPLY,
    np.divide: Operation.DIVIDE,
}


class Traced(StandIn):
    """One number. The core holds integers and booleans as doubles too."""

    __slots__ = ("_ids", "dtype", "python", "recording")

    def __init__(
        self, recording: Recording, ids: Ids, dtype: np.dtype[Any], python: int = ZERO
    ) -> None:
        self.recording, self._ids, self.dtype = recording, ids, dtype
        #: The condition that it is one of Python's numbers, and not NumPy's.
        self.python = python

    def __repr__(self) -> str:
        return f"<traced {self.dtype} of shape {self.shape}>"

    @property
    def id(self) -> int:
        return int(self._ids)

    @property
    def ids(self) -> Ids:
        return np.int32(self._ids)

    def like(self, ids: Ids, dtype: np.dtype[Any] | None = None) -> Any:
        """Other numbers of the same recording."""
        return traced(self.recording, ids, self.dtype if dtype is None else dtype)

    def in_python(self, dtype: np.dtype[Any] | None = None) -> Traced:
        return Traced(self.recording, self.id, self.dtype if dtype is None else dtype, ONE)

    def on_tape(self, operation: Operation, *others: Any) -> Any:
        """An operation of the tape, element by element, with a result of floats."""
        ids = [lift(self.recording, other).ids for other in others]
        return self.like(self.recording.record(Form.MAP, operation, self.ids, *ids), FLOAT)

    def ufunc(self, ufunc: np.ufunc, *inputs: Any) -> Any:
        return _call_ufunc(self.recording, ufunc, inputs)

    def function(self, function: Any, *arguments: Any, **options: Any) -> Any:
        leader = self.leader([_special(self.recording, it) for it in arguments])
        if leader is self:
            return super().function(function, *arguments, **options)
        return leader.function(function, *arguments, **options)

    def operator(self, ufunc: np.ufunc, *operands: Any) -> Any:
        python = ONE
        for operand in operands:
            python = self.recording.both(python, python_flag(operand))
        if python != ZERO:
            return FUNCTIONS[PYTHON_OPERATOR](self.recording, ufunc, python, *operands)
        if not self.ndim and any(isinstance(it, list | tuple) for it in operands) and self.python:
            self.recording.refuse("a list cannot be repeated as often as a variable says")
        return self.leader(operands).ufunc(ufunc, *operands)

    shape = property(lambda self: self.ids.shape)
    size = property(lambda self: self.ids.size)
    T = property(lambda self: self.like(self.ids.T))
    real = property(lambda self: self)
    imag = property(lambda self: self.like(np.zeros_like(self.ids)))
    flat = property(lambda self: Flat(self))

    @property
    def ndim(self) -> int:
        return 0

    def copy(self, order: str = "C") -> Any:
        return self.like(self.ids.copy(order))

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return self.like(self.ids.reshape(*shape, **options))

    def transpose(self, *axes: Any) -> Any:
        return self.like(self.ids.transpose(*axes))

    def flatten(self, order: str = "C") -> Any:
        return self.like(self.ids.flatten(order))

    def tolist(self) -> Any:
        return [self[row].tolist() for row in range(self.shape[0])] if self.ndim else self.item()

    def item(self, *index: Any) -> Any:
        return self.like(self.ids.item(*index)).in_python()

    def is_integer(self) -> Any:
        return ((np.floor(self) == self) & np.isfinite(self)).in_python()

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        dtype = np.dtype(dtype)
        if dtype.kind == "c":
            return self + 0j
        if checked_dtype(self.recording, dtype) == self.dtype and not copy:
            return self
        if dtype == BOOL:
            return np.not_equal(self, 0)
        if dtype.kind == "i" and self.dtype == FLOAT:
            return self.like((UFUNCS["trunc"](self) + 0.0).ids, dtype)
        return self.like(self.ids.copy("K"), dtype)

    def known(self) -> Any:
        """Its plain numbers if nothing can change them, and else None."""
        values = self.recording.known(self.ids)
        return None if values is None else np.asarray(values).astype(self.dtype)[()]

    def __copy__(self) -> Any:
        return self.copy("K") if self.ndim else self

    def __deepcopy__(self, _memo: Any) -> Any:
        return self.__copy__()

    def __getitem__(self, index: Any) -> Any:
        return self.like(self.ids[index])

    # NumPy would take what has __getitem__ for a sequence.
    __iter__: Any = None

    def __bool__(self) -> bool:
        if self.size != 1:
            raise ValueError("the truth value of an array with more than one element is ambiguous")
        if (value := self.known()) is not None:
            return bool(value)
        if self.recording.decide is None:
            self.recording.refuse(f"a library branches on a variable. {UNKNOWN}")
        return self.recording.decide(self.astype(bool, False).ids.item())

    def __index__(self) -> int:
        if self.dtype == FLOAT or self.ndim:
            raise TypeError(f"{self.dtype} cannot be interpreted as an integer")
        if (value := self.known()) is None:
            self.recording.refuse(
                "a size, a shape or a count that must be fixed depends on the variables. Use the "
                "largest, and leave out the rest with np.where"
            )
        return int(value)

    def __float__(self) -> float:
        if (value := self.known()) is None:
            self.recording.refuse(f"a library turns a variable into a plain number. {UNKNOWN}")
        return float(value)

    def __int__(self) -> int:
        return int(float(self))


class TracedArray(Traced):
    """An array. Views share their ids, so that changes in place work as in NumPy."""

    __slots__ = ()

    def __init__(self, recording: Recording, ids: Ids, dtype: np.dtype[Any]) -> None:
        super().__init__(recording, ids, dtype)
        recording.journal.born(root_of(ids))

    @property
    def ids(self) -> Ids:
        return self._ids

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return int(self.shape[0])

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        """For code that NumPy does not hand over. Arithmetic on objects still reaches the tape."""
        if (values := self.recording.values_of(self.ids)) is not None:
            return values.astype(dtype or self.dtype)
        if self.dtype == BOOL or (dtype is not None and np.dtype(dtype) != object):
            self.recording.refuse(f"a library turns variables into plain numbers. {UNKNOWN}")
        objects = np.fromiter(map(self.like, self.ids.flat), object, self.size).reshape(self.shape)
        objects.flags.writeable = bool(copy)  # A change would not reach this array.
        return objects

    def __getitem__(self, index: Any) -> Any:
        if type(index) is int:
            return self.like(self.ids[index])
        parts = _parts(self, index)
        if parts is None:
            return FUNCTIONS[SELECT](self.recording, self, index)
        if not any(isinstance(part, Computed) for part in parts):
            return self.like(self.ids[parts])
        ids = gather(self.recording, self.ids, parts)
        views = all(_is_basic(part) for part in parts) and np.ndim(ids)
        return Window(self, parts, ids) if views else self.like(ids)

    def __setitem__(self, index: Any, value: Any) -> None:
        parts = _parts(self, index)
        if parts is None:
            FUNCTIONS[ASSIGN_SELECTED](self.recording, self, index, value)
        elif any(isinstance(part, Computed) for part in parts):
            scatter(self.recording, self._ids, parts, self.storable(value))
        else:
            ids = self.storable(value)
            self.edit(lambda own: own.__setitem__(parts, ids))

    def storable(self, value: Any) -> Ids:
        value = lift(self.recording, value)
        if not isinstance(value, Traced):
            self.recording.refuse(
                "it stores complex numbers in a real array, or a selection in a fixed place"
            )
        return self.recording.settled(value.astype(self.dtype, copy=False).ids)

    def edit(self, change: Callable[[Ids], None]) -> None:
        """Changes its numbers by changing their ids."""
        recording = self.recording
        if (buffer := recording.buffer_of(self._ids)) is None:
            recording.journal.will_change(Elements(root_of(self._ids)))
            change(self._ids)
            return
        change(ids := self._ids.copy("K"))
        changed = ids != self._ids
        entries = recording.constants(self._ids[changed] - float(buffer.first))
        recording.store(buffer, entries, ids[changed], recording.guard)

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1) -> None:
        self[...] = np.sort(self, axis)


class Window(TracedArray):
    """A view whose place is computed, such as row i. It is read anew each time that it is used."""

    __slots__ = ("_index", "_whole")

    def __init__(self, whole: TracedArray, index: tuple[Any, ...], ids: Ids) -> None:
        super().__init__(whole.recording, ids, whole.dtype)
        self._whole, self._index = whole, index

    shape = property(lambda self: self._ids.shape)

    @property
    def ids(self) -> Ids:
        ids = gather(self.recording, self._whole.ids, self._index)
        ids.flags.writeable = False  # A change to a view of this would be lost.
        return ids

    def _within(self, index: Any) -> tuple[Any, ...] | None:
        """The same index of the whole, if this is one of its rows."""
        own = [
            Traced(self.recording, it.ids, INT) if type(it) is Computed and it.run is None else it
            for it in self._index
        ]
        parts = index if isinstance(index, tuple) else (index,)
        simple = all(isinstance(it, int | slice) or type(it) is Traced for it in parts)
        return (
            (*own, *parts) if simple and all(isinstance(it, int | Traced) for it in own) else None
        )

    def __getitem__(self, index: Any) -> Any:
        within = self._within(index)
        return super().__getitem__(index) if within is None else self._whole[within]

    def __setitem__(self, index: Any, value: Any) -> None:
        if (within := self._within(index)) is not None:
            self._whole[within] = value
            return
        changed = self.copy()
        changed[index] = value
        self.edit(lambda ids: ids.__setitem__(..., changed.ids))

    def edit(self, change: Callable[[Ids], None]) -> None:
        change(ids := self.ids.copy())
        scatter(self.recording, self._whole._ids, self._index, ids)


class Flat:
    """An array's `flat`, through which it can be changed whatever its strides."""

    def __init__(self, array: Any) -> None:
        self._array = array

    def __iter__(self) -> Iterator[Any]:
        return iter(self._array.flatten())  # type: ignore[no-any-return]

    def __getitem__(self, index: Any) -> Any:
        return self._array.flatten()[index]

    def __setitem__(self, index: Any, value: Any) -> None:
        ids = self._array.storable(value)
        self._array.edit(lambda own: own.flat.__setitem__(index, ids))


def _is_basic(part: Any) -> bool:
    if isinstance(part, Computed):
        return not np.ndim(part.ids)
    return part is None or part is ... or isinstance(part, int | np.integer | slice)


def _parts(array: TracedArray, index: Any) -> tuple[Any, ...] | None:
    """An index in plain and computed parts, or None if it does not fix the result's shape."""
    recording = array.recording
    parts: list[Any] = []
    for axis, part in enumerate(index if isinstance(index, tuple) else (index,)):
        if isinstance(part, slice):
            if recording_in([part.start, part.stop, part.step]):
                regular = not any(it is None or it is ... for it in parts)
                part = _run(recording, part, array.shape[axis]) if regular else None
                if part is None:
                    return None
        elif recording_in(part):
            given = lift(recording, part)
            if not isinstance(given, Traced):
                return None
            if given.dtype == FLOAT:
                raise IndexError("only integers and booleans are valid indices")
            if (values := recording.values_of(given.ids)) is not None:
                part = np.asarray(values).astype(given.dtype)[()]
            elif given.dtype == BOOL:
                return None
            else:
                part = Computed(recording.settled(given.ids))
        parts.append(part)
    return tuple(parts)


def _run(recording: Recording, part: slice, size: int) -> Any:
    """A slice with traced ends, if its length is fixed."""
    ends = [
        it.known() if isinstance(it, Traced) else it for it in (part.start, part.stop, part.step)
    ]
    if [it is None for it in ends] == [it is None for it in (part.start, part.stop, part.step)]:
        return slice(*ends)
    if part.step is not None or part.start is None or part.stop is None:
        return None
    start, stop = lift(recording, part.start).id, lift(recording, part.stop).id
    length, (low, high) = distance(recording, start, stop), span(recording, start)
    return (
        Computed(start, length)
        if length and 0 <= low <= high + length <= size and length > 0
        else None
    )


def traced(recording: Recording, ids: Ids, dtype: np.dtype[Any]) -> Any:
    is_array = isinstance(ids, np.ndarray) and ids.ndim
    if recording.buffers and not (is_array and recording.buffer_of(ids)):
        ids = recording.settled(ids)
    return TracedArray(recording, ids, dtype) if is_array else Traced(recording, int(ids), dtype)


def python_flag(value: Any) -> int:
    if isinstance(value, Traced):
        return value.python
    return ONE if type(value) in (float, int, bool) else ZERO


def laid_out(ids: Ids, *models: Any) -> Ids:
    """In the memory order that NumPy gives a result, which decides whether `ravel` is a view."""
    if np.ndim(ids) < 2 or all(model.flags.c_contiguous for model in models):
        return ids
    flags: Any = [["readonly"]] * len(models) + [["writeonly", "allocate"]]
    kinds = [None] * len(models) + [np.int32]
    ordered = np.nditer([*models, None], ["zerosize_ok"], flags, kinds).operands[-1]
    ordered[...] = ids
    return ordered


def checked_dtype(recording: Recording, dtype: np.dtype[Any]) -> np.dtype[Any]:
    if dtype not in (FLOAT, BOOL, INT, np.int32):
        recording.refuse(
            f"it computes in {dtype}, but only float64, complex128, int64 and bool can be "
            "compiled. Convert with astype(float)"
        )
    return dtype


def _special(recording: Recording, value: Any) -> StandIn | None:
    """The stand-in for complex numbers or a column of pandas."""
    if type(value) in (float, int, bool) or isinstance(value, StandIn):
        return None
    return next((it for lifter in LIFTERS if (it := lifter(recording, value)) is not None), None)


def lift(recording: Recording, value: Any) -> Any:
    """Any numbers as a stand-in. Data become constants."""
    if isinstance(value, StandIn):
        if value.recording is not recording:
            recording.refuse("it uses a number that an earlier call kept. Keep no state in it")
        return value
    if type(value) in (float, int, bool):
        dtype = FLOAT if type(value) is float else INT if type(value) is int else BOOL
        return Traced(recording, recording.constant(value), dtype, ONE)
    if (special := _special(recording, value)) is not None:
        return special
    if recording_in(value):
        if isinstance(value, np.ndarray) and not value.ndim:
            return lift(recording, value.item())
        if all(type(it) is Traced and it.recording is recording for it in value):
            dtype = np.result_type(*{it.dtype for it in value})
            return traced(recording, np.array([it._ids for it in value], np.int32), dtype)
        parts = [lift(recording, part) for part in value]
        if any(part.rank for part in parts):
            return np.stack(parts)
        dtype = np.result_type(*{part.dtype for part in parts})
        return traced(recording, np.array([part.ids for part in parts], np.int32), dtype)
    array: Any = np.asarray(value)
    # Masked arrays and matrices have arithmetic of their own.
    odd = isinstance(value, np.matrix) or hasattr(value, "mask") or hasattr(value, "units")
    if array.dtype.kind not in "biuf" or array.dtype.itemsize > 8 or odd:
        recording.refuse(
            f"it computes with {type(value).__name__ if odd else shown(value)}, but only numbers "
            "and plain arrays of them can be compiled" + ". Convert it with np.asarray" * odd
        )
    ids = recording.constants(array.astype(np.float64, copy=False))
    return traced(recording, laid_out(ids, array), array.dtype)


@functools.lru_cache(maxsize=1024)
def _result_dtype(ufunc: np.ufunc, *kinds: Any) -> np.dtype[Any]:
    dtype: np.dtype[Any] = ufunc.resolve_dtypes((*kinds, None))[-1]
    return dtype


def _float_id(recording: Recording, value: Any) -> int | None:
    if type(value) is Traced:
        return value._ids if value.recording is recording else None
    return recording.constant(value) if type(value) in (float, int, np.float64) else None


def _call_ufunc(recording: Recording, ufunc: np.ufunc, inputs: tuple[Any, ...]) -> Any:
    """A stand-in gets floats and gives floats. NumPy says what type its result has."""
    if ufunc in _ARITHMETIC:  # Most of a long function is this.
        a, b = _float_id(recording, inputs[0]), _float_id(recording, inputs[1])
        floats = any(isinstance(it, float) or getattr(it, "dtype", None) is FLOAT for it in inputs)
        if floats and a is not None and b is not None:
            return Traced(recording, recording.operate(_ARITHMETIC[ufunc], a, b), FLOAT)
    operands = [lift(recording, value) for value in inputs]
    if (leader := operands[0].leader(operands)).rank:
        return leader.ufunc(ufunc, *operands)
    return real_ufunc(recording, ufunc, inputs, operands)


def real_ufunc(recording: Recording, ufunc: np.ufunc, inputs: Any, operands: list[Any]) -> Any:
    name = ufunc.__name__
    if name not in UFUNCS:
        recording.refuse(f"{name} cannot be compiled. {UNKNOWN}")
    kinds: list[Any] = [
        type(value) if type(value) in (float, int) else operand.dtype
        for value, operand in zip(inputs, operands, strict=True)
    ]
    dtype = _result_dtype(ufunc, *kinds)
    if dtype is not FLOAT:
        checked_dtype(recording, dtype)
        name = _FOR_KIND.get((name, dtype.kind), name)
    result = UFUNCS[name](*[it.like(it.ids, FLOAT) for it in operands])
    if dtype.kind == "i" and ufunc not in (np.add, np.subtract):
        result = result + 0.0  # There is no integer -0.
    models = [] if ufunc.signature or not result.ndim else [it.ids for it in operands]
    return result.like(laid_out(result.ids, *models), dtype)


# The stand-ins that differ for a result of booleans or integers.
_FOR_KIND = {
    ("add", "b"): "logical_or",
    ("matmul", "b"): "boolean_matmul",
    ("bitwise_and", "b"): "logical_and",
    ("bitwise_or", "b"): "logical_or",
    ("bitwise_xor", "b"): "logical_xor",
    ("invert", "b"): "logical_not",
    ("floor_divide", "i"): "integer_floor_divide",
    ("remainder", "i"): "integer_remainder",
    ("fmod", "i"): "integer_fmod",
    ("reciprocal", "i"): "integer_reciprocal",
    ("power", "i"): "integer_power",
}
