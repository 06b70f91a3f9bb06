"""Python's own arithmetic, its built-in functions, and those of math and cmath."""

from __future__ import annotations

import bisect
import cmath
import heapq
import math
import operator
import statistics
from collections.abc import Callable
from typing import Any

import numpy as np

from pyopso._jit.complex_numbers import Complex, as_complex
from pyopso._jit.flow import as_bool, condition_of, spread
from pyopso._jit.indexing import span
from pyopso._jit.layouts import Ragged, merge
from pyopso._jit.lists import Rows, as_array
from pyopso._jit.nodes import ONE, ZERO
from pyopso._jit.recording import Recording
from pyopso._jit.selection import Selection
from pyopso._jit.stand_in import FUNCTIONS, UFUNCS, StandIn, stand_in_among
from pyopso._jit.traced import BOOL, FLOAT, INT, PYTHON_OPERATOR, Traced, TracedArray, lift
from pyopso._jit.ufuncs import fail_where, where

#: Stand-ins that take their arguments as they come, whatever is among them.
BUILT_IN: dict[Any, Callable[..., Any]] = {}

_ON_BOOLEANS = (np.bitwise_and, np.bitwise_or, np.bitwise_xor)
_DIVISIONS = (np.divide, np.floor_divide, np.remainder)
_DOMAIN, _RANGE = ValueError("math domain error"), OverflowError("math range error")
_FACTORIALS = np.array([float(math.factorial(n)) for n in range(171)])
_MOST_SORTED = 200
_OF_COMPLEX = "sqrt exp log log10 sin cos tan sinh cosh tanh asin acos atan asinh atanh isnan"


def _built_in(*functions: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(stand_in: Callable[..., Any]) -> Callable[..., Any]:
        BUILT_IN.update(dict.fromkeys(functions, stand_in))
        return stand_in

    return register


def _python_operator(recording: Recording, ufunc: np.ufunc, python: int, *given: Any) -> Any:
    """Where the condition `python` holds, the operands are Python's numbers and not NumPy's."""
    operands = [lift(recording, it) for it in given]
    operands = [it.like(it.id) for it in operands]
    is_python = Traced(recording, python, BOOL)
    booleans = all(it.dtype == BOOL for it in operands) and ufunc not in _ON_BOOLEANS
    if booleans and ufunc is np.invert:
        result = ~operands[0] if python != ONE else -1 - operands[0].astype(INT)
        result = where(is_python, -1 - operands[0].astype(INT), result)
    elif booleans:
        result = ufunc(*(it.astype(INT) for it in operands))
        result = where(is_python, result, operands[0] | operands[1]) if ufunc is np.add else result
    elif ufunc is np.power:
        result = _python_power(is_python, *operands)
    else:
        if ufunc in _DIVISIONS:
            fail_where(is_python & (operands[1] == 0), ZeroDivisionError("division by zero"))
        result = ufunc(*operands)
    return Traced(recording, result.id, result.dtype, python)


def _python_power(is_python: Traced, a: Traced, b: Traced) -> Any:
    low, high = span(a.recording, b.id)
    whole = a.dtype != FLOAT and b.dtype != FLOAT and low >= 0
    result = a**b if whole else a.astype(FLOAT) ** b
    if low < 0:
        fail_where(is_python & (a == 0) & (b < 0), ZeroDivisionError("0 to a negative power"))
    if b.dtype == FLOAT and not (low == high and float(low).is_integer()):
        # Python gives a complex number, which real arithmetic cannot follow.
        fail_where(is_python & (a < 0) & np.isnan(result) & (b == b), TypeError("a complex power"))
    if not whole and not 0 <= low <= high <= 1:
        fail_where(
            is_python & np.isinf(result) & np.isfinite(a) & np.isfinite(b) & (a != 0), _RANGE
        )
    return result


FUNCTIONS[PYTHON_OPERATOR] = _python_operator


def _real(recording: Recording, value: Any) -> Any:
    value = lift(recording, value)
    if not isinstance(value, Traced) or value.size != 1:
        raise TypeError("must be one real number")
    return value.like(value.ids.item(), FLOAT)


@_built_in(float)
def _float(recording: Recording, value: Any) -> Any:
    return _real(recording, value).in_python()


def _whole(rounding: Callable[..., Any]) -> Callable[..., Any]:
    def whole(recording: Recording, value: Any) -> Any:
        number = _real(recording, value)
        if value.dtype == FLOAT:
            fail_where(np.isnan(number), ValueError("cannot convert NaN to an integer"))
            fail_where(np.isinf(number), OverflowError("cannot convert infinity to an integer"))
            number = rounding(number) + 0.0
        return number.in_python(INT)

    return whole


BUILT_IN |= {int: _whole(np.trunc), math.trunc: _whole(np.trunc)}
BUILT_IN |= {math.floor: _whole(np.floor), math.ceil: _whole(np.ceil)}
BUILT_IN[bool] = lambda recording, value: as_bool(recording, condition_of(recording, value))
BUILT_IN[abs] = lambda _recording, value: abs(value)
BUILT_IN[pow] = lambda _recording, a, b: a**b
BUILT_IN[divmod] = lambda _recording, a, b: (a // b, a % b)
BUILT_IN[complex] = lambda recording, a, b=0.0: as_complex(recording, a + 1j * b)


@_built_in(round)
def _round(recording: Recording, number: Any, ndigits: int | None = None) -> Any:
    if ndigits is None:
        return _whole(np.rint)(recording, number)
    rounded = np.round(number.like(number.id), ndigits)
    return Traced(recording, rounded.id, rounded.dtype, number.python)


@_built_in(len)
def _len(_recording: Recording, value: Any) -> Any:
    return value.length if isinstance(value, Ragged | Selection) else len(value)


def _example(recording: Recording, value: Any, test: Callable[[Any], Any]) -> Any:
    """The test of a plain value of the same type."""
    if hasattr(type(value), "boxed"):
        return test(value.boxed())
    if type(value) is Ragged or not isinstance(value, StandIn) or value.ndim:
        return test(
            [] if type(value) is Ragged else np.zeros(1) if isinstance(value, StandIn) else value
        )
    example = value.dtype.type(0)
    return merge(recording, getattr(value, "python", ZERO), test(example.item()), test(example))


BUILT_IN[isinstance] = lambda recording, value, kinds: _example(
    recording, value, lambda it: isinstance(it, kinds)
)
BUILT_IN[type] = lambda recording, value: _example(recording, value, type)
BUILT_IN[np.iterable] = lambda recording, value: _example(recording, value, np.iterable)


@_built_in(sum)
def _sum(recording: Recording, items: Any, start: Any = 0) -> Any:
    if isinstance(items, StandIn):
        return start + np.sum(
            items if isinstance(items, TracedArray | Complex) else as_array(recording, items), 0
        )
    if len(items) > _MOST_SORTED and all(type(it) is Traced and it.dtype == FLOAT for it in items):
        return np.sum(lift(recording, [start, *items]))
    return sum(items, start)


def _truths(function: Callable[..., Any]) -> Callable[..., Any]:
    def truth(recording: Recording, items: Any) -> Any:
        if not isinstance(items, StandIn):
            items = [as_bool(recording, condition_of(recording, it)) for it in items]
        return function(as_array(recording, items)).in_python()

    return truth


BUILT_IN |= {any: _truths(np.any), all: _truths(np.all)}


def _less(recording: Recording, a: Any, b: Any) -> int:
    """Tuples and lists go by their first items that differ."""
    if not isinstance(a, tuple | list):
        return condition_of(recording, spread(recording, operator.lt, a, b))
    if not (a and b):
        return int(len(a) < len(b))
    rest = recording.both(
        condition_of(recording, spread(recording, operator.eq, a[0], b[0])),
        _less(recording, a[1:], b[1:]),
    )
    return recording.either(_less(recording, a[0], b[0]), rest)


def _extreme(largest: bool) -> Callable[..., Any]:
    """The first that no later one beats. So a NaN wins only if it comes first."""

    def extreme(recording: Recording, *given: Any, key: Any = None, **default: Any) -> Any:
        items = given[0] if len(given) == 1 else given
        if key is None and (isinstance(items, StandIn) or len(items) > _MOST_SORTED):
            array = as_array(recording, items)
            if default and isinstance(array, Selection):
                return where(
                    array.length > 0,
                    (np.max if largest else np.min)(array.filled(-np.inf if largest else np.inf)),
                    default["default"],
                )
            first = (
                array.values[np.argmax(array.mask)] if isinstance(array, Selection) else array[0]
            )
            others = where(np.isnan(array), first, array) if array.dtype == FLOAT else array
            return np.max(others) if largest else np.min(others)
        if not len(items):
            return (max if largest else min)([], **default)
        pairs = [(it if key is None else recording.call(key, it), it) for it in items]
        best = pairs[0]
        for pair in pairs[1:]:
            beats = _less(recording, *((best[0], pair[0]) if largest else (pair[0], best[0])))
            least = merge(recording, beats, pair[0], best[0])
            best = least, least if key is None else merge(recording, beats, pair[1], best[1])
        return best[1]

    return extreme


BUILT_IN |= {min: _extreme(False), max: _extreme(True)}


@_built_in(sorted)
def _sorted(recording: Recording, items: Any, *, key: Any = None, reverse: bool = False) -> Any:
    if isinstance(items, Selection) and key is None:
        return -np.sort(-items) if reverse else np.sort(items)
    items = list(items)
    keys = items if key is None else [recording.call(key, it) for it in items]
    if stand_in_among(keys) is None:
        return [
            items[at] for at in sorted(range(len(items)), key=keys.__getitem__, reverse=reverse)
        ]
    if key is None and not isinstance(items[0], tuple | list):
        return list(np.sort(lift(recording, items)))[:: -1 if reverse else 1]
    if len(items) > _MOST_SORTED:
        recording.refuse(f"at most {_MOST_SORTED} items can be sorted by a key. Use np.argsort")
    ranks: list[Any] = [0] * len(items)
    for later in range(len(items)):
        for earlier in range(later):
            pair = (keys[earlier], keys[later]) if reverse else (keys[later], keys[earlier])
            swaps = as_bool(recording, _less(recording, *pair))
            ranks[earlier], ranks[later] = ranks[earlier] + swaps, ranks[later] + (1 - swaps)
    rows = Rows(recording, items)
    return [rows.get(place.id) for place in np.argsort(lift(recording, ranks))]


def _checked(name: str, outside: Callable[..., Any] | None = None, overflows: bool = False) -> Any:
    def function(recording: Recording, *given: Any) -> Any:
        arguments = [_real(recording, it) for it in given]
        result = UFUNCS[name](*arguments)
        if outside is not None:
            fail_where(outside(*arguments), _DOMAIN)
        if overflows:
            fail_where(
                np.isinf(result) & np.isfinite(arguments[0]) & np.isfinite(arguments[-1]), _RANGE
            )
        return result.in_python()

    return function


def _at_pole(x: Any) -> Any:
    return (x <= 0) & (x == np.floor(x))


_MATH = {
    "sqrt": _checked("sqrt", lambda x: x < 0),
    "log2": _checked("log2", lambda x: x <= 0),
    "log10": _checked("log10", lambda x: x <= 0),
    "log1p": _checked("log1p", lambda x: x <= -1),
    "asin": _checked("arcsin", lambda x: abs(x) > 1),
    "acos": _checked("arccos", lambda x: abs(x) > 1),
    "acosh": _checked("arccosh", lambda x: x < 1),
    "atanh": _checked("arctanh", lambda x: abs(x) >= 1),
    "atan": _checked("arctan"),
    "atan2": _checked("arctan2"),
    "asinh": _checked("arcsinh"),
    "fmod": _checked("fmod", lambda a, b: ((b == 0) | np.isinf(a)) & (a == a) & (b == b)),
    "gamma": _checked("gamma", _at_pole, overflows=True),
    "lgamma": _checked("gammaln", _at_pole, overflows=True),
    "pow": _checked(
        "power",
        lambda a, b: (
            np.isfinite(b) & (((a == 0) & (b < 0)) | ((a < 0) & (a > -np.inf) & (b != np.floor(b))))
        ),
        overflows=True,
    ),
}
_MATH |= {name: _checked(name, np.isinf) for name in ("sin", "cos", "tan")}
_MATH |= {name: _checked(name, overflows=True) for name in ("exp", "exp2", "expm1", "sinh", "cosh")}
_MATH |= {
    name: _checked(name)
    for name in "tanh fabs cbrt copysign degrees radians erf erfc isnan isinf isfinite".split()  # noqa: SIM905
}
BUILT_IN |= {getattr(math, name): it for name, it in _MATH.items() if hasattr(math, name)}


@_built_in(math.log)
def _log(recording: Recording, x: Any, *base: Any) -> Any:
    if not isinstance(x, StandIn):
        return math.log(x) / _log(recording, *base) if base else math.log(x)
    natural = _checked("log", lambda x: x <= 0)(recording, x)
    return natural / _log(recording, *base) if base else natural


@_built_in(math.hypot)
def _hypot(recording: Recording, *sides: Any) -> Any:
    length = abs(_real(recording, sides[0]))
    for side in sides[1:]:
        length = np.hypot(length, side)
    return length.in_python()


@_built_in(math.isclose)
def _isclose(
    recording: Recording, a: Any, b: Any, *, rel_tol: Any = 1e-9, abs_tol: Any = 0.0
) -> Any:
    a, b = _real(recording, a), _real(recording, b)
    near = abs(a - b) <= np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)
    return ((near & np.isfinite(a) & np.isfinite(b)) | (a == b)).in_python()


@_built_in(math.factorial)
def _factorial(recording: Recording, n: Any) -> Any:
    fail_where(n < 0, ValueError("factorial of a negative number"))
    fail_where(n >= len(_FACTORIALS), _RANGE)
    return lift(recording, _FACTORIALS)[np.clip(n, 0, len(_FACTORIALS) - 1)].in_python()


@_built_in(math.comb)
def _comb(recording: Recording, n: Any, k: Any) -> Any:
    n, k = _real(recording, n), _real(recording, k)
    fail_where((n < 0) | (k < 0), ValueError("comb of a negative number"))
    return where(k > n, 0.0, UFUNCS["binom"](n, k)).in_python(INT)


BUILT_IN[math.dist] = lambda recording, p, q: _hypot(
    recording, *(a - b for a, b in zip(p, q, strict=True))
)
BUILT_IN[math.fsum] = lambda recording, items: _float(recording, _sum(recording, items))
BUILT_IN[math.prod] = lambda _recording, items, start=1: math.prod(items, start=start)
BUILT_IN[statistics.mean] = BUILT_IN[statistics.fmean] = lambda recording, items: np.mean(
    as_array(recording, items)
)
BUILT_IN[statistics.median] = lambda recording, items: np.median(as_array(recording, items))
BUILT_IN[statistics.stdev] = lambda recording, items: np.std(as_array(recording, items), ddof=1)


BUILT_IN[statistics.pstdev] = lambda recording, items: np.std(as_array(recording, items))
BUILT_IN[statistics.variance] = lambda recording, items: np.var(as_array(recording, items), ddof=1)
BUILT_IN[bisect.bisect_left] = lambda recording, a, x: FUNCTIONS[np.searchsorted](
    recording, a, x
).in_python()
BUILT_IN[bisect.bisect] = lambda recording, a, x: FUNCTIONS[np.searchsorted](
    recording, a, x, "right"
).in_python()
BUILT_IN[heapq.nsmallest] = lambda recording, n, items, key=None: _sorted(
    recording, items, key=key
)[:n]
BUILT_IN[heapq.nlargest] = lambda recording, n, items, key=None: _sorted(
    recording, items, key=key, reverse=True
)[:n]


def _of_complex(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda recording, z: function(as_complex(recording, z))


BUILT_IN |= {
    getattr(cmath, name): _of_complex(getattr(np, name.replace("a", "arc", name.startswith("a"))))
    for name in _OF_COMPLEX.split()
}
BUILT_IN[cmath.phase] = _of_complex(np.angle)
BUILT_IN[cmath.polar] = _of_complex(lambda z: (abs(z), np.angle(z)))
BUILT_IN[cmath.rect] = lambda _recording, size, angle: size * np.exp(1j * angle)

#: Those whose first argument is any iterable. They are given a list, or a stand-in.
TAKE_ITEMS = frozenset(
    {sum, any, all, min, max, sorted, math.fsum, math.prod, statistics.mean, statistics.fmean}
)
