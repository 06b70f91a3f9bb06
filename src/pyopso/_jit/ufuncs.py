"""NumPy's elementwise functions, in terms of the tape's operations."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyopso._jit.nodes import Operation
from pyopso._jit.recording import Recording
from pyopso._jit.stand_in import FUNCTIONS, UFUNCS, implements
from pyopso._jit.traced import BOOL, FLOAT, checked_dtype, lift

# Whole powers up to this are multiplied out, as is far quicker, at half a unit of error for each.
_MULTIPLIED_POWER = 16
# Past this, 1 + x * x is x * x.
_HUGE = 2.0**28
_LN2 = math.log(2.0)

where: Callable[..., Any] = np.where


def fail_where(conditions: Any, error: Exception) -> None:
    """Fails the points for which any holds."""
    recording = conditions.recording
    recording.fail_if(recording.any_of(conditions.ids), error)


def _operation(operation: Operation) -> Callable[..., Any]:
    return lambda a, *others: a.on_tape(operation, *others)


def whole_power(x: Any, n: int, times: Callable[[Any, Any], Any] = np.multiply) -> Any:
    """By squaring, for n from 1 on."""
    if n == 1:
        return x
    half = whole_power(x, n // 2, times)
    return times(times(half, half), x) if n % 2 else times(half, half)


def _power(x: Any, y: Any) -> Any:
    known = None if y.ndim else y.recording.values_of(y.ids)
    n = math.nan if known is None else float(known)
    if n == 0.5:  # As NumPy does.
        return np.sqrt(x)
    if n == 1:
        return x.copy()
    if n.is_integer() and 0 < abs(n) <= _MULTIPLIED_POWER:
        return whole_power(x, int(n)) if n > 0 else 1.0 / whole_power(x, -int(n))
    return x.on_tape(Operation.POWER, y)


def _log1p(x: Any) -> Any:
    """Corrects for the rounding of 1 + x."""
    rounded = 1.0 + x
    correction = where((rounded > 0) & (rounded < np.inf), (x - (rounded - 1.0)) / rounded, 0.0)
    return where(x == 0, x, np.log(rounded) + correction)


def _half_exp(x: Any) -> Any:
    """e^x / 2, which may be finite where e^x is not."""
    root = np.exp(0.5 * x)
    return 0.5 * root * root


def _sinh(x: Any) -> Any:
    size = abs(x)
    grown = np.expm1(size)
    near = 0.5 * (grown + grown / (grown + 1.0))
    return np.copysign(where(size < 700.0, near, _half_exp(size)), x)


def _cosh(x: Any) -> Any:
    size = abs(x)
    grown = np.exp(size)
    return where(size < 700.0, 0.5 * (grown + 1.0 / grown), _half_exp(size))


def _tanh(x: Any) -> Any:
    grown = np.expm1(2.0 * np.minimum(abs(x), 20.0))
    return np.copysign(grown / (grown + 2.0), x)


def _arcsinh(x: Any) -> Any:
    size = abs(x)
    near = np.log1p(size + x * x / (1.0 + np.sqrt(1.0 + x * x)))
    return np.copysign(where(size < _HUGE, near, np.log(size) + _LN2), x)


def _arccosh(x: Any) -> Any:
    excess = x - 1.0
    near = np.log1p(excess + np.sqrt(excess) * np.sqrt(x + 1.0))
    return where(x < _HUGE, near, np.log(x) + _LN2)


def _arctanh(x: Any) -> Any:
    size = abs(x)
    return np.copysign(0.5 * np.log1p(2.0 * size / (1.0 - size)), x)


def _cbrt(x: Any) -> Any:
    """One Newton step undoes the rounding of the exponent."""
    size = abs(x)
    rough = size ** (1 / 3)
    refined = rough + (size / (rough * rough) - rough) / 3.0
    return np.copysign(where((size > 0) & (size < np.inf), refined, size), x)


def _hypot(a: Any, b: Any) -> Any:
    """Scales by a power of two where a square would overflow or vanish."""
    larger = np.maximum(abs(a), abs(b))
    scale = where(larger > 2.0**500, 2.0**-600, where(larger < 2.0**-450, 2.0**600, 1.0))
    length = np.sqrt(np.square(a * scale) + np.square(b * scale)) / scale
    return where(np.isinf(a) | np.isinf(b), np.inf, length)


def _remainder(a: Any, b: Any) -> Any:
    rest = np.fmod(a, b)
    return where(rest == 0, np.copysign(0.0, b), where((rest < 0) != (b < 0), rest + b, rest))


def _floor_divide(a: Any, b: Any) -> Any:
    """Agrees with the remainder, as floor(a / b) need not."""
    rest = np.fmod(a, b)
    rough = (a - rest) / b - ((rest != 0) & ((rest < 0) != (b < 0)))
    whole = np.floor(rough)
    whole = where(rough - whole > 0.5, whole + 1.0, whole)
    return where(b == 0, a / b, where(rough == 0, np.copysign(0.0, a / b), whole))


def _logaddexp(a: Any, b: Any) -> Any:
    return where(a == b, 0.5 * a + 0.5 * b + _LN2, np.maximum(a, b) + np.log1p(np.exp(-abs(a - b))))


def _integer_power(x: Any, y: Any) -> Any:
    fail_where(y < 0, ValueError("integers to negative integer powers are not allowed"))
    return _power(x, y)


def _of_integers(a: Any, *_others: Any) -> Any:
    a.recording.refuse("&, |, ^ and ~ can be compiled for booleans, but not for integers")


def _not(a: Any) -> Any:
    return a.on_tape(Operation.EQUAL, 0.0)


UFUNCS |= {operation.name.lower(): _operation(operation) for operation in Operation}
UFUNCS |= {
    "absolute": UFUNCS["abs"],
    "fabs": UFUNCS["abs"],
    "positive": lambda a: a.copy(),
    "conjugate": lambda a: a.copy(),
    "negative": lambda a: a * -1.0,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1.0 / a,
    "power": _power,
    "float_power": _power,
    "exp2": lambda a: 2.0**a,
    "cbrt": _cbrt,
    "log1p": _log1p,
    "logaddexp": _logaddexp,
    "hypot": _hypot,
    "tan": lambda a: np.sin(a) / np.cos(a),
    "arctan": lambda a: np.arctan2(a, 1.0),
    "arcsin": lambda a: np.arctan2(a, np.sqrt((1.0 - a) * (1.0 + a))),
    "arccos": lambda a: np.arctan2(np.sqrt((1.0 - a) * (1.0 + a)), a),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "arcsinh": _arcsinh,
    "arccosh": _arccosh,
    "arctanh": _arctanh,
    "deg2rad": lambda a: a * (math.pi / 180),
    "radians": lambda a: a * (math.pi / 180),
    "rad2deg": lambda a: a * (180 / math.pi),
    "degrees": lambda a: a * (180 / math.pi),
    "ceil": lambda a: -np.floor(-a),
    "trunc": lambda a: np.copysign(np.floor(abs(a)), a),
    "sign": lambda a: where(a > 0, 1.0, where(a < 0, -1.0, a + 0.0)),
    "heaviside": lambda a, middle: where(a == 0, middle, np.maximum(np.sign(a), 0.0)),
    "fmin": lambda a, b: where(np.isnan(b) | (a < b), a, b),
    "fmax": lambda a, b: where(np.isnan(b) | (a > b), a, b),
    "clip": lambda a, low, high: np.minimum(np.maximum(a, low), high),
    "remainder": _remainder,
    "floor_divide": _floor_divide,
    "integer_remainder": lambda a, b: where(b == 0, 0.0, _remainder(a, b)),
    "integer_floor_divide": lambda a, b: where(b == 0, 0.0, _floor_divide(a, b)),
    "integer_fmod": lambda a, b: where(b == 0, 0.0, np.fmod(a, b)),
    "integer_reciprocal": lambda a: np.trunc(1.0 / a),
    "greater": lambda a, b: b.on_tape(Operation.LESS, a),
    "greater_equal": lambda a, b: b.on_tape(Operation.LESS_EQUAL, a),
    "integer_power": _integer_power,
    "signbit": lambda a: np.copysign(1.0, a) < 0,
    "isnan": lambda a: a != a,
    "isinf": lambda a: abs(a) == np.inf,
    "isfinite": lambda a: abs(a) < np.inf,
    "logical_not": _not,
    "logical_and": UFUNCS["and"],
    "logical_or": UFUNCS["or"],
    "logical_xor": lambda a, b: _not(a) != _not(b),
}
UFUNCS |= dict.fromkeys(("bitwise_and", "bitwise_or", "bitwise_xor", "invert"), _of_integers)


@implements(np.outer)
def _outer(recording: Recording, a: Any, b: Any) -> Any:
    return np.multiply.outer(np.ravel(lift(recording, a)), np.ravel(lift(recording, b)))


def _ufunc_outer(recording: Recording, ufunc: np.ufunc, a: Any, b: Any) -> Any:
    a, b = lift(recording, a), lift(recording, b)
    return ufunc(a.reshape(a.shape + (1,) * b.ndim), b)


FUNCTIONS["outer"] = _ufunc_outer


def common_dtype(recording: Recording, *values: Any) -> np.dtype[Any]:
    kinds = [v if type(v) in (float, int) else lift(recording, v).dtype for v in values]
    return checked_dtype(recording, np.result_type(*kinds))


@implements(np.where)
def _where(recording: Recording, condition: Any, *choices: Any) -> Any:
    if not choices:
        return np.nonzero(lift(recording, condition))
    chosen = lift(recording, condition).on_tape(Operation.WHERE, *choices)
    return chosen.like(chosen.ids, common_dtype(recording, *choices))


@implements(np.select)
def _select(_recording: Recording, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


@implements(np.clip)
def _clip(
    recording: Recording,
    a: Any,
    a_min: Any = None,
    a_max: Any = None,
    *,
    min: Any = None,
    max: Any = None,
) -> Any:
    a = lift(recording, a).copy()
    for limit in (a_min, min):
        a = a if limit is None else np.maximum(a, limit)
    for limit in (a_max, max):
        a = a if limit is None else np.minimum(a, limit)
    return a


@implements(np.round, np.around)
def _round(_recording: Recording, a: Any, decimals: int = 0) -> Any:
    if a.dtype != FLOAT and decimals >= 0:
        return a.copy()
    scale = 10.0 ** abs(decimals)
    rounded = np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale
    return rounded.astype(a.dtype)


@implements(np.nan_to_num)
def _nan_to_num(
    _recording: Recording, x: Any, *, nan: Any = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    largest = np.finfo(np.float64).max
    limited = where(x == np.inf, largest if posinf is None else posinf, x)
    limited = where(x == -np.inf, -largest if neginf is None else neginf, limited)
    return where(np.isnan(x), nan, limited) if x.dtype == FLOAT else x.copy()


@implements(np.isclose)
def _isclose(recording: Recording, a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    a, b = (lift(recording, side).astype(FLOAT) for side in (a, b))
    return (((abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b)) | (a == b)).astype(BOOL)


@implements(np.sinc)
def _sinc(_recording: Recording, x: Any) -> Any:
    angle = math.pi * x
    return where(x == 0, 1.0, np.sin(angle) / angle)


@implements(np.allclose)
def _allclose(_recording: Recording, *arguments: Any, **options: Any) -> Any:
    return np.all(np.isclose(*arguments, **options)).in_python()  # type: ignore[attr-defined]


@implements(np.piecewise)
def _piecewise(recording: Recording, x: Any, condlist: Any, funclist: Any, *args: Any) -> Any:
    x = lift(recording, x)
    conditions = condlist if isinstance(condlist, list | tuple) else [condlist]
    pieces = [recording.call(it, x, *args) if callable(it) else it for it in funclist]
    result = pieces[-1] if len(pieces) > len(conditions) else 0
    for condition, piece in zip(conditions, pieces, strict=False):
        result = where(condition, piece, result)
    return (result + np.zeros_like(x)).astype(x.dtype)


@implements(np.unwrap)
def _unwrap(_recording: Recording, p: Any, *, axis: int = -1, period: Any = math.tau) -> Any:
    steps = np.diff(p, axis=axis, prepend=np.take(p, [0], axis))
    turns = np.sign(steps) * np.ceil(abs(steps) / period - 0.5)
    return p - period * np.cumsum(turns, axis)


@implements(np.angle)
def _angle(_recording: Recording, z: Any, deg: bool = False) -> Any:
    angle = np.arctan2(z.imag, z.real)
    return np.degrees(angle) if deg else angle


FUNCTIONS[np.real] = lambda _recording, z: z.real
FUNCTIONS[np.imag] = lambda _recording, z: z.imag
FUNCTIONS[np.iscomplexobj] = lambda _recording, z: z.dtype.kind == "c"
FUNCTIONS[np.isrealobj] = lambda _recording, z: z.dtype.kind != "c"
FUNCTIONS[np.isreal] = lambda _recording, z: z.imag == 0
FUNCTIONS[np.iscomplex] = lambda _recording, z: z.imag != 0
