"""The stand-ins for numbers and arrays that depend on the variables."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

from pyopso._base.numbers import shown
from pyopso._jit.recording import Form, Ids, Operation, Recording

FLOAT, INT, BOOL = np.dtype(np.float64), np.dtype(np.int64), np.dtype(bool)

#: What stands in for each ufunc, by name, and for each other function of NumPy. The modules
#: ufuncs, reductions, algebra and shapes fill these.
UFUNCS: dict[str, Callable[..., Traced]] = {}
FUNCTIONS: dict[Any, Callable[..., Any]] = {}

_UNKNOWN = "Write it with the operations that docs/jit.md lists, or call it without pyopso.jit"
_METHODS = frozenset(
    "all any argmax argmin clip cumprod cumsum diagonal dot max mean min prod ravel repeat "  # noqa: SIM905
    "round squeeze std sum swapaxes take trace var".split()
)


def implements(*functions: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Registers a stand-in for functions of NumPy. A name is one that some versions lack."""

    def register(stand_in: Callable[..., Any]) -> Callable[..., Any]:
        for function in functions:
            found = vars(np).get(function) if isinstance(function, str) else function
            if found is not None:
                FUNCTIONS[found] = stand_in
        return stand_in

    return register


def _operator(ufunc: np.ufunc, *, reflected: bool = False) -> Callable[..., Any]:
    def apply(self: Traced, *others: Any) -> Any:
        return self.__array_ufunc__(
            ufunc, "__call__", *((*others, self) if reflected else (self, *others))
        )

    return apply


def _operators(ufunc: np.ufunc) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return _operator(ufunc), _operator(ufunc, reflected=True)


def _in_place(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda self, other: ufunc(self, other, out=(self,))


def _refusal(message: str) -> Callable[..., NoReturn]:
    def refuse(self: Traced, *_arguments: Any) -> NoReturn:
        self.recording.refuse(message)

    return refuse


class Traced:
    """One number. The core holds integers and booleans as doubles too."""

    __slots__ = ("dtype", "ids", "recording")

    def __init__(self, recording: Recording, ids: Ids, dtype: np.dtype[Any]) -> None:
        self.recording, self.ids, self.dtype = recording, ids, dtype

    def __repr__(self) -> str:
        return f"<traced {self.dtype} of shape {self.shape}>"

    def like(self, ids: Ids, dtype: np.dtype[Any] | None = None) -> Any:
        """Other numbers of the same recording."""
        dtype = self.dtype if dtype is None else dtype
        if ids.ndim:
            return TracedArray(self.recording, ids, dtype)
        return Traced(self.recording, ids[()], dtype)

    def apply(self, operation: Operation, *others: Any) -> Any:
        """An operation of the tape, element by element, with a result of floats."""
        ids = [lift(self.recording, other).ids for other in others]
        return self.like(self.recording.record(Form.MAP, operation, self.ids, *ids), FLOAT)

    shape = property(lambda self: self.ids.shape)
    ndim = property(lambda self: self.ids.ndim)
    size = property(lambda self: self.ids.size)
    T = property(lambda self: self.like(self.ids.T))
    real = property(lambda self: self)
    flat = property(lambda self: Flat(self))

    def copy(self, order: str = "C") -> Any:
        return self.like(self.ids.copy(order))

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return self.like(self.ids.reshape(*shape, **options))

    def transpose(self, *axes: Any) -> Any:
        return self.like(self.ids.transpose(*axes))

    def flatten(self, order: str = "C") -> Any:
        return self.like(self.ids.flatten(order))

    def tolist(self) -> Any:
        return [part.tolist() for part in self._rows()] if self.ndim else self

    def _rows(self) -> Iterator[Any]:
        return map(self.like, self.ids)

    def item(self, *index: Any) -> Any:
        return self.like(np.int32(self.ids.item(*index)))

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        dtype = checked_dtype(self.recording, np.dtype(dtype))
        if dtype == self.dtype and not copy:
            return self
        if dtype == BOOL:
            return self != 0
        if dtype.kind == "i" and self.dtype == FLOAT:
            return self.like((UFUNCS["trunc"](self) + 0.0).ids, dtype)
        return self.like(self.ids.copy("K"), dtype)

    def __copy__(self) -> Any:
        return self.copy("K")

    def __deepcopy__(self, _memo: Any) -> Any:
        return self.__copy__()

    def __getattr__(self, name: str) -> Any:
        # NumPy applies a ufunc to an array of objects by calling their method of that name.
        if name in _METHODS or (name in UFUNCS and hasattr(np, name)):
            return functools.partial(getattr(np, name), self)
        raise AttributeError(f"an array that depends on the variables has no {name!r}")

    def __array_function__(self, function: Any, _types: Any, args: Any, kwargs: Any) -> Any:
        if function not in FUNCTIONS:
            name = f"{function.__module__}.{function.__name__}"
            self.recording.refuse(f"{name} cannot be compiled. {_UNKNOWN}")
        return FUNCTIONS[function](self.recording, *args, **kwargs)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        recording = self.recording
        (out,) = options.pop("out", (None,))
        if method != "__call__" or options or ufunc.__name__ not in UFUNCS:
            stand_in = FUNCTIONS.get((ufunc, method)) or FUNCTIONS.get(method)
            if stand_in is None:
                name = ufunc.__name__ + ("" if method == "__call__" else f".{method}")
                given = "".join(f" with {option}=" for option in options)
                recording.refuse(f"{name}{given} cannot be compiled. {_UNKNOWN}")
            result = stand_in(recording, ufunc, *inputs, **options)
        else:
            result = _call_ufunc(recording, ufunc, inputs)
        if out is None:
            return result
        if not isinstance(out, TracedArray):
            recording.wrote_to_data = True
            recording.refuse(
                "an array of data cannot be changed in place by what depends on the variables. "
                "Write a = a + b for a += b"
            )
        if not np.can_cast(result.dtype, out.dtype, "same_kind"):
            raise TypeError(f"cannot store {result.dtype} in an array of {out.dtype}")
        out[...] = result
        return out

    def _unlike_python(self, other: Any) -> None:
        flags = self.dtype == BOOL and (type(other) is bool or getattr(other, "dtype", 0) is BOOL)
        if flags and self.recording.python_numbers and not (self.ndim or np.ndim(other)):
            self.recording.refuse(
                "+ and ~ do different things to Python's booleans and to NumPy's. Write "
                "np.where(condition, 1, 0), np.logical_or or np.logical_not"
            )

    def __add__(self, other: Any) -> Any:
        self._unlike_python(other)
        return self.__array_ufunc__(np.add, "__call__", self, other)

    def __radd__(self, other: Any) -> Any:
        self._unlike_python(other)
        return self.__array_ufunc__(np.add, "__call__", other, self)

    def __invert__(self) -> Any:
        self._unlike_python(self)
        return self.__array_ufunc__(np.invert, "__call__", self)

    def __float__(self) -> NoReturn:
        self.recording.wrote_to_data = True
        self.recording.refuse(
            "a variable was turned into a plain number, as by math.sin or float, or by storing it "
            "in an array of data. Write np.sin for math.sin, leave float out, and build arrays "
            "with np.array or np.zeros inside the function"
        )

    __sub__, __rsub__ = _operators(np.subtract)
    __mul__, __rmul__ = _operators(np.multiply)
    __truediv__, __rtruediv__ = _operators(np.divide)
    __floordiv__, __rfloordiv__ = _operators(np.floor_divide)
    __mod__, __rmod__ = _operators(np.remainder)
    __pow__, __rpow__ = _operators(np.power)
    __matmul__, __rmatmul__ = _operators(np.matmul)
    __and__, __rand__ = _operators(np.bitwise_and)
    __or__, __ror__ = _operators(np.bitwise_or)
    __xor__, __rxor__ = _operators(np.bitwise_xor)
    __lt__, __gt__ = _operators(np.less)
    __le__, __ge__ = _operators(np.less_equal)
    __eq__, __ne__ = _operator(np.equal), _operator(np.not_equal)
    __neg__, __pos__, __abs__ = _operator(np.negative), _operator(np.positive), _operator(np.abs)

    __bool__ = _refusal(
        "it branches on a variable, as if, while, and, or, not, min and max do. Write "
        "np.where(condition, a, b), & and | between conditions, np.minimum or np.maximum"
    )
    __int__ = __index__ = __round__ = __floor__ = __ceil__ = __trunc__ = __hash__ = _refusal(
        "a variable was used as a plain integer, an index or a key. Write np.round, np.floor, "
        "x.astype(int) or np.take(data, index). The length of a loop cannot depend on a variable"
    )
    __str__ = __format__ = __reduce_ex__ = _refusal(
        "a variable has no value yet that could be printed or saved. Use callback or log to see "
        "the points"
    )


class TracedArray(Traced):
    """An array. Views share their ids, so that changes in place work as in NumPy."""

    __slots__ = ()

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[Any]:
        return self._rows()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        """For code that NumPy does not hand over. Arithmetic on objects still reaches the tape."""
        if dtype is not None and np.dtype(dtype) != object:
            self.__float__()
        objects = np.fromiter(map(self.like, self.ids.flat), object, self.size).reshape(self.shape)
        objects.flags.writeable = bool(copy)  # A change would not reach this array.
        return objects

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, Traced) and index.dtype.kind == "i":
            return FUNCTIONS[np.take](self.recording, self, index, 0)
        return self.like(self.ids[self._fixed(index)])

    def __setitem__(self, index: Any, value: Any) -> None:
        value = lift(self.recording, value).astype(self.dtype, copy=False)
        masks = isinstance(index, Traced) and index.dtype == BOOL and index.shape == self.shape
        if masks and not value.ndim:
            index, value = ..., index.apply(Operation.WHERE, value, self)
        self.ids[self._fixed(index)] = value.ids

    def _fixed(self, index: Any) -> Any:
        if type(index) not in (int, slice) and recording_in(index):
            self.recording.refuse(
                "which elements an index picks depends on the variables. Write "
                "np.where(condition, a, b), which keeps the shape"
            )
        return index

    __iadd__, __isub__ = _in_place(np.add), _in_place(np.subtract)
    __imul__, __itruediv__ = _in_place(np.multiply), _in_place(np.divide)
    __ifloordiv__, __imod__ = _in_place(np.floor_divide), _in_place(np.remainder)
    __ipow__, __imatmul__ = _in_place(np.power), _in_place(np.matmul)
    __iand__, __ior__ = _in_place(np.bitwise_and), _in_place(np.bitwise_or)
    __ixor__ = _in_place(np.bitwise_xor)


class Flat:
    """An array's `flat`, through which it can be changed whatever its strides."""

    def __init__(self, array: Traced) -> None:
        self._array = array

    def __iter__(self) -> Iterator[Any]:
        return map(self._array.like, self._array.ids.flat)

    def __getitem__(self, index: Any) -> Any:
        return self._array.like(self._array.ids.flat[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        array = self._array
        array.ids.flat[index] = lift(array.recording, value).astype(array.dtype).ids


def laid_out(ids: Ids, *models: Any) -> Ids:
    """In the memory order that NumPy gives a result, which decides whether `ravel` is a view."""
    if ids.ndim < 2 or all(model.flags.c_contiguous for model in models):
        return ids
    flags: Any = [["readonly"]] * len(models) + [["writeonly", "allocate"]]
    kinds = [None] * len(models) + [np.int32]
    ordered = np.nditer([*models, None], ["zerosize_ok"], flags, kinds).operands[-1]
    ordered[...] = ids
    return ordered


def checked_dtype(recording: Recording, dtype: np.dtype[Any]) -> np.dtype[Any]:
    if dtype not in (FLOAT, BOOL, INT, np.int32):
        recording.refuse(
            f"it computes in {dtype}, but only float64, int64 and bool can be compiled. Convert "
            "with astype(float)"
        )
    return dtype


def recording_in(value: Any) -> Recording | None:
    """That of the first traced number in a value, which may be nested lists."""
    if isinstance(value, Traced):
        return value.recording
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, list | tuple):
        return next(filter(None, map(recording_in, value)), None)
    return None


def lift(recording: Recording, value: Any) -> Any:
    """Any numbers as traced ones. Data become constants."""
    if isinstance(value, Traced):
        if value.recording is not recording:
            recording.refuse("it uses a number that an earlier call kept. Keep no state in it")
        return value
    if type(value) in (float, int):
        ids = recording.constants(np.float64(value))
        return Traced(recording, ids, FLOAT if type(value) is float else INT)
    if recording_in(value):
        if isinstance(value, np.ndarray) and not value.ndim:
            return lift(recording, value.item())
        parts = [lift(recording, part) for part in value]
        dtype = np.result_type(*{part.dtype for part in parts})
        return TracedArray(recording, np.array([part.ids for part in parts], np.int32), dtype)
    array = np.asarray(value)
    # Masked arrays, matrices and pandas' tables have arithmetic of their own.
    special = isinstance(value, np.matrix) or hasattr(value, "mask")
    if array.dtype.kind not in "biuf" or array.dtype.itemsize > 8 or special:
        recording.refuse(
            f"it computes with {shown(value) if not special else type(value).__name__}, but only "
            "real numbers and plain arrays of them can be compiled"
            + ". Convert it with np.asarray"
            * special
        )
    recording.require_room(array.size)
    ids = recording.constants(array.astype(np.float64, copy=False))
    return (TracedArray if array.ndim else Traced)(recording, laid_out(ids, array), array.dtype)


@functools.lru_cache(maxsize=1024)
def _result_dtype(ufunc: np.ufunc, *kinds: Any) -> np.dtype[Any]:
    dtype: np.dtype[Any] = ufunc.resolve_dtypes((*kinds, None))[-1]
    return dtype


def _call_ufunc(recording: Recording, ufunc: np.ufunc, inputs: tuple[Any, ...]) -> Any:
    """A stand-in gets floats and gives floats. NumPy says what type its result has."""
    operands = [lift(recording, value) for value in inputs]
    kinds: list[Any] = [
        type(value) if type(value) in (float, int) else operand.dtype
        for value, operand in zip(inputs, operands, strict=True)
    ]
    dtype = _result_dtype(ufunc, *kinds)
    name = ufunc.__name__
    if dtype is not FLOAT:
        checked_dtype(recording, dtype)
        name = _FOR_KIND.get((name, dtype.kind), name)
        if name.startswith(("bitwise", "invert")):
            recording.refuse("&, |, ^ and ~ can be compiled for booleans, but not for integers")
    result = UFUNCS[name](*[it if it.dtype is FLOAT else it.like(it.ids, FLOAT) for it in operands])
    if name == "power" and dtype.kind == "i":
        if recording.python_numbers and not result.ndim:  # In Python, 2 ** -1 is 0.5.
            known = recording.values_of(operands[1].ids)
            dtype = dtype if known is not None and known >= 0 else FLOAT
        else:  # NumPy raises.
            result = np.where(operands[1] < 0, np.nan, result)
    if dtype.kind == "i":
        result = result + 0.0  # There is no integer -0.
    models = [] if ufunc.signature else [it.ids for it in operands]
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
}
