"""What all stand-ins for traced values share: Python's operators, and NumPy's dispatch."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, ClassVar, NoReturn

import numpy as np

from pyopso._jit.recording import Recording

#: What stands in for each ufunc, by name, and for each other function of a library.
UFUNCS: dict[str, Callable[..., Any]] = {}
FUNCTIONS: dict[Any, Callable[..., Any]] = {}

UNKNOWN = "Write it with the operations that docs/jit.md lists, or call it without pyopso.jit"
NO_TEXT = (
    "a variable has no value yet that could be turned into text or saved. Use callback or log to "
    "see the points"
)
_METHODS = frozenset(
    "all any argmax argmin argsort clip conj conjugate cumprod cumsum diagonal dot max mean min "  # noqa: SIM905
    "nonzero prod ravel repeat round squeeze std sum swapaxes take trace var".split()
)
_PLAIN = frozenset({float, int, bool, str, complex, type(None), np.float64, np.int64, np.bool_})


def implements(*functions: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Registers a stand-in for functions. A name is one of NumPy's that some versions lack."""

    def register(stand_in: Callable[..., Any]) -> Callable[..., Any]:
        for function in functions:
            found = vars(np).get(function) if isinstance(function, str) else function
            if found is not None:
                FUNCTIONS[found] = stand_in
        return stand_in

    return register


def _operator(ufunc: np.ufunc, *, reflected: bool = False) -> Callable[..., Any]:
    if reflected:
        return lambda self, other: self.operator(ufunc, other, self)
    return lambda self, *others: self.operator(ufunc, self, *others)


def _operators(ufunc: np.ufunc) -> tuple[Callable[..., Any], ...]:
    def in_place(self: StandIn, other: Any) -> Any:
        return ufunc(self, other, out=(self,)) if self.ndim else self.operator(ufunc, self, other)

    return _operator(ufunc), _operator(ufunc, reflected=True), in_place


def refusal(message: str) -> Callable[..., NoReturn]:
    def refuse(self: StandIn, *_arguments: Any, **_options: Any) -> NoReturn:
        self.recording.refuse(message)

    return refuse


class StandIn:
    """Numbers that depend on the variables. Among operands, the highest `rank` does the work."""

    __slots__ = ()
    __pandas_priority__ = 5000
    rank: ClassVar[int] = 0
    recording: Recording

    @property
    def ndim(self) -> int:
        raise NotImplementedError

    def ufunc(self, ufunc: np.ufunc, *inputs: Any) -> Any:
        raise NotImplementedError

    def function(self, function: Any, *arguments: Any, **options: Any) -> Any:
        return FUNCTIONS[function](self.recording, *arguments, **options)

    def operator(self, ufunc: np.ufunc, *operands: Any) -> Any:
        return self.__array_ufunc__(ufunc, "__call__", *operands)

    def leader(self, values: Any) -> StandIn:
        """The one of highest rank among itself and the values."""
        for value in values:
            if isinstance(value, list | tuple):
                self = self.leader(value)
            elif isinstance(value, StandIn) and value.rank > self.rank:
                self = value
        return self

    def __array_function__(self, function: Any, _types: Any, args: Any, kwargs: Any) -> Any:
        if function not in FUNCTIONS:
            return self.recording.call(function, *args, **kwargs)
        return self.leader([args, tuple(kwargs.values())]).function(function, *args, **kwargs)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        (out,) = options.pop("out", (None,))
        wanted = options.pop("where", True) if method == "__call__" and out is not None else True
        if method == "__call__" and not options:
            result = self.leader(inputs).ufunc(ufunc, *inputs)
        else:
            key = (ufunc, method) if (ufunc, method) in FUNCTIONS else method
            if key not in FUNCTIONS:
                name = ufunc.__name__ + ("" if method == "__call__" else f".{method}")
                given = "".join(f" with {option}=" for option in options)
                self.recording.refuse(f"{name}{given} cannot be compiled. {UNKNOWN}")
            result = self.leader(inputs).function(key, ufunc, *inputs, **options)
        if out is None:
            return result
        if not np.can_cast(result.dtype, out.dtype, "same_kind"):
            raise TypeError(f"cannot store {result.dtype} in an array of {out.dtype}")
        if not isinstance(out, StandIn):
            self.recording.refuse(
                "an array of data cannot be changed in place here by what depends on the "
                "variables. Write a = a + b for a += b"
            )
        out[...] = result if wanted is True else np.where(wanted, result, out)
        return out

    def __getattr__(self, name: str) -> Any:
        # NumPy applies a ufunc to an array of objects by calling their method of that name.
        if name in _METHODS or (name in UFUNCS and hasattr(np, name)):
            return functools.partial(getattr(np, name), self)
        raise AttributeError(f"an array that depends on the variables has no {name!r}")

    __add__, __radd__, __iadd__ = _operators(np.add)
    __sub__, __rsub__, __isub__ = _operators(np.subtract)
    __mul__, __rmul__, __imul__ = _operators(np.multiply)
    __truediv__, __rtruediv__, __itruediv__ = _operators(np.divide)
    __floordiv__, __rfloordiv__, __ifloordiv__ = _operators(np.floor_divide)
    __mod__, __rmod__, __imod__ = _operators(np.remainder)
    __pow__, __rpow__, __ipow__ = _operators(np.power)
    __matmul__, __rmatmul__, __imatmul__ = _operators(np.matmul)
    __and__, __rand__, __iand__ = _operators(np.bitwise_and)
    __or__, __ror__, __ior__ = _operators(np.bitwise_or)
    __xor__, __rxor__, __ixor__ = _operators(np.bitwise_xor)
    __lt__, __gt__ = _operators(np.less)[:2]
    __le__, __ge__ = _operators(np.less_equal)[:2]
    __eq__, __ne__ = _operator(np.equal), _operator(np.not_equal)
    __neg__, __pos__, __abs__ = _operator(np.negative), _operator(np.positive), _operator(np.abs)
    __invert__ = _operator(np.invert)

    __hash__ = refusal(
        "a variable was used as a key, or put in a set. Look it up in a list or an array, by "
        "index. A cache of results is not needed"
    )
    __str__ = __format__ = __reduce_ex__ = refusal(NO_TEXT)


def stand_in_among(value: Any) -> StandIn | None:
    """The first in a value, which may be nested lists or dicts."""
    if isinstance(value, StandIn):
        return value
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist() if value.dtype == object else ()
    elif isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple) and not _PLAIN.issuperset(map(type, value)):
        for item in value:
            if (found := stand_in_among(item)) is not None:
                return found
    return None


def recording_in(value: Any) -> Recording | None:
    found = stand_in_among(value)
    return None if found is None else found.recording
