"""Complex numbers, as pairs of real ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pyopso._jit.recording import Recording
from pyopso._jit.stand_in import FUNCTIONS, UNKNOWN, StandIn, refusal
from pyopso._jit.traced import FLOAT, LIFTERS, Traced, lift
from pyopso._jit.ufuncs import where, whole_power

COMPLEX = np.dtype(np.complex128)
_MULTIPLIED_POWER = 100


def _on_parts(name: str) -> Callable[..., Any]:
    return lambda self, *arguments, **options: self.each(
        lambda part: getattr(part, name)(*arguments, **options)
    )


class Complex(StandIn):
    """A number or an array. The two parts have one shape."""

    __slots__ = ("imag", "real", "recording")
    rank, dtype = 2, COMPLEX

    def __init__(self, real: Any, imag: Any) -> None:
        self.recording = (real if isinstance(real, Traced) else imag).recording
        parts = [lift(self.recording, it).astype(FLOAT, copy=False) for it in (real, imag)]
        if parts[0].shape != parts[1].shape:
            parts = [it.copy() for it in np.broadcast_arrays(*parts)]
        # Their arithmetic must be NumPy's, which raises nothing.
        self.real, self.imag = (it.like(it.ids) for it in parts)

    def each(self, change: Callable[[Any], Any]) -> Complex:
        return Complex(change(self.real), change(self.imag))

    shape = property(lambda self: self.real.shape)
    size = property(lambda self: self.real.size)
    T = property(lambda self: self.each(np.transpose))
    copy, reshape, flatten = _on_parts("copy"), _on_parts("reshape"), _on_parts("flatten")
    transpose, item = _on_parts("transpose"), _on_parts("item")
    __getitem__, __copy__ = _on_parts("__getitem__"), _on_parts("copy")
    __bool__ = __float__ = __complex__ = __array__ = refusal(
        f"a library turns a complex variable into a plain number. {UNKNOWN}"
    )

    @property
    def ndim(self) -> int:
        return int(self.real.ndim)

    def __len__(self) -> int:
        return len(self.real)

    def __iter__(self) -> Iterator[Complex]:
        return map(Complex, self.real, self.imag)

    def __setitem__(self, index: Any, value: Any) -> None:
        value = as_complex(self.recording, value).copy()
        self.real[index], self.imag[index] = value.real, value.imag

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        if np.dtype(dtype).kind != "c":
            return self != 0 if np.dtype(dtype) == bool else self.real.astype(dtype)
        return self.copy() if copy else self

    def known(self) -> Any:
        real, imag = (self.recording.values_of(it.ids) for it in (self.real, self.imag))
        if real is None or imag is None:
            return None
        values = np.array(real, COMPLEX)
        values.imag = imag
        return values[()]

    def ufunc(self, ufunc: np.ufunc, *inputs: Any) -> Any:
        if ufunc.__name__ not in _UFUNCS:
            self.recording.refuse(f"{ufunc.__name__} of complex numbers cannot be compiled")
        operands = [lift(self.recording, it) for it in inputs]
        return _UFUNCS[ufunc.__name__](
            *(it if isinstance(it, Complex) else it * 1.0 for it in operands)
        )

    def function(self, function: Any, *arguments: Any, **options: Any) -> Any:
        name = function[0].__name__ + "." + function[1] if isinstance(function, tuple) else function
        name = getattr(function, "__name__", name)
        if name in _PRODUCTS:
            a, b = (lift(self.recording, it) for it in arguments)
            return _bilinear(function, np.conj(a) if name == "vdot" else a, b)
        if name in _BY_PARTS:
            return self._by_parts(function, _BY_PARTS[name], arguments, options)
        if name in _FUNCTIONS:
            return _FUNCTIONS[name](lift(self.recording, arguments[0]), *arguments[1:], **options)
        if name not in _GENERIC:
            self.recording.refuse(f"{name} of complex numbers cannot be compiled")
        return super().function(function, *arguments, **options)

    def _by_parts(
        self, function: Any, places: tuple[int, ...], arguments: Any, options: Any
    ) -> Any:
        """For a function that is linear in the arguments at those places."""
        joins = getattr(function, "__name__", "").endswith(("stack", "concatenate"))
        options.pop("dtype", None)

        def part(value: Any, name: str) -> Any:
            return getattr(as_complex(self.recording, value), name)

        found = []
        for name in ("real", "imag"):
            given = list(arguments)
            for place in places:
                own = given[place]
                given[place] = [part(it, name) for it in own] if joins else part(own, name)
            found.append(FUNCTIONS[function](self.recording, *given, **options))
        if isinstance(found[0], list | tuple):
            return type(found[0])(map(Complex, *found))
        return None if found[0] is None else Complex(*found)


def as_complex(recording: Recording, value: Any) -> Complex:
    value = lift(recording, value)
    return value if isinstance(value, Complex) else Complex(value, 0.0)


def _lifted(recording: Recording, value: Any) -> Complex | None:
    if isinstance(value, list | tuple) and any(isinstance(it, complex) for it in value):
        return np.stack([as_complex(recording, it) for it in value])  # type: ignore[return-value]
    if not (
        isinstance(value, complex) or getattr(getattr(value, "dtype", None), "kind", "") == "c"
    ):
        return None
    values = np.asarray(value, COMPLEX)
    return Complex(lift(recording, values.real.copy()), lift(recording, values.imag.copy()))


LIFTERS.append(_lifted)


def _bilinear(product: Callable[..., Any], a: Any, b: Any) -> Complex:
    if not isinstance(a, Complex):
        return Complex(product(a, b.real), product(a, b.imag))
    if not isinstance(b, Complex):
        return Complex(product(a.real, b), product(a.imag, b))
    return Complex(
        product(a.real, b.real) - product(a.imag, b.imag),
        product(a.real, b.imag) + product(a.imag, b.real),
    )


def _add(a: Any, b: Any) -> Complex:
    if isinstance(a, Complex) and isinstance(b, Complex):
        return Complex(a.real + b.real, a.imag + b.imag)
    return Complex(a.real + b.real, (a if isinstance(a, Complex) else b).imag + 0.0)


def _divide(a: Any, b: Any) -> Complex:
    """Smith's method, in which no square can overflow."""
    if not isinstance(b, Complex):
        return Complex(a.real / b, a.imag / b)
    level = abs(b.real) >= abs(b.imag)
    large, small = where(level, b.real, b.imag), where(level, b.imag, b.real)
    ratio = small / large
    scale = 1.0 / (large + small * ratio)
    scaled = ratio * scale
    return _bilinear(
        np.multiply, a, Complex(where(level, scale, scaled), -where(level, scaled, scale))
    )


def _sqrt(z: Complex) -> Complex:
    larger = np.sqrt(0.5 * abs(z) + 0.5 * abs(z.real))
    smaller = where(larger == 0, 0.0, 0.5 * abs(z.imag) / larger)
    right = z.real >= 0
    return Complex(
        where(right, larger, smaller), np.copysign(where(right, smaller, larger), z.imag)
    )


def _exp(z: Complex) -> Complex:
    size = np.exp(z.real)
    return Complex(size * np.cos(z.imag), size * np.sin(z.imag))


def _log(z: Any) -> Any:
    z = as_complex(z.recording, z)
    if (values := z.known()) is not None:
        with np.errstate(all="ignore"):
            return lift(z.recording, np.log(values))
    return Complex(np.log(abs(z)), np.arctan2(z.imag, z.real))


def _power(z: Any, w: Any) -> Any:
    known = None if isinstance(w, Complex) or w.ndim else w.recording.value_of(w.id)
    if known == 0.5:
        return _sqrt(z)
    if known is None or not (known.is_integer() and abs(known) < _MULTIPLIED_POWER):
        return where(w == 0, 1.0, _exp(w * _log(z)))
    count = abs(int(known))
    power = whole_power(z.copy(), count) if count else Complex(np.ones_like(z.real), 0.0)
    return power if known >= 0 else 1.0 / power


def _tanh(z: Complex) -> Complex:
    less = np.expm1(-2.0 * abs(z.real))
    sine, cosine = np.sin(z.imag), np.cos(z.imag)
    weight = 4.0 * (1.0 + less) * cosine
    scale = 1.0 / (less * less + weight * cosine)
    return Complex(np.copysign(less * (2.0 + less) * scale, z.real), weight * sine * scale)


def _sinh(z: Complex) -> Complex:
    return Complex(np.sinh(z.real) * np.cos(z.imag), np.cosh(z.real) * np.sin(z.imag))


def _cosh(z: Complex) -> Complex:
    return Complex(np.cosh(z.real) * np.cos(z.imag), np.sinh(z.real) * np.sin(z.imag))


def _left(z: Any) -> Complex:
    """Times i."""
    return Complex(-z.imag, z.real)


def _right(z: Any) -> Complex:
    return Complex(z.imag, -z.real)


def _arcsin(z: Any) -> Complex:
    """As in Kahan, "Branch cuts for complex elementary functions"."""
    a, b = _sqrt(Complex(1.0 - z.real, -z.imag)), _sqrt(Complex(1.0 + z.real, z.imag))
    real = np.arctan2(z.real, a.real * b.real - a.imag * b.imag)
    return Complex(real, np.arcsinh(a.real * b.imag - a.imag * b.real))


def _arctanh(z: Any) -> Complex:
    square = z.imag * z.imag
    real = 0.25 * np.log1p(4.0 * z.real / (np.square(1.0 - z.real) + square))
    return Complex(real, 0.5 * np.arctan2(2.0 * z.imag, (1.0 - z.real) * (1.0 + z.real) - square))


_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": _add,
    "subtract": lambda a, b: _add(a, -b),
    "multiply": lambda a, b: _bilinear(np.multiply, a, b),
    "matmul": lambda a, b: _bilinear(np.matmul, a, b),
    "divide": _divide,
    "reciprocal": lambda z: 1.0 / z,
    "negative": lambda z: z.each(np.negative),
    "positive": lambda z: z.copy(),
    "conjugate": lambda z: Complex(z.real.copy(), -z.imag),
    "square": lambda z: z * z,
    "absolute": lambda z: np.hypot(z.real, z.imag),
    "sqrt": _sqrt,
    "power": _power,
    "exp": _exp,
    "expm1": lambda z: 2.0 * _exp(0.5 * z) * _sinh(0.5 * z),
    "log": _log,
    "log2": lambda z: _log(z) / math.log(2),
    "log10": lambda z: _log(z) / math.log(10),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "sin": lambda z: _right(_sinh(_left(z))),
    "cos": lambda z: _cosh(_left(z)),
    "tan": lambda z: _right(_tanh(_left(z))),
    "arcsin": _arcsin,
    "arccos": lambda z: -_arcsin(z) + math.pi / 2,
    "arcsinh": lambda z: _right(_arcsin(_left(z))),
    "arctanh": _arctanh,
    "arctan": lambda z: _right(_arctanh(_left(z))),
    "equal": lambda a, b: (a.real == b.real) & (a.imag == b.imag),
    "not_equal": lambda a, b: (a.real != b.real) | (a.imag != b.imag),
    "isnan": lambda z: np.isnan(z.real) | np.isnan(z.imag),
    "isinf": lambda z: np.isinf(z.real) | np.isinf(z.imag),
    "isfinite": lambda z: np.isfinite(z.real) & np.isfinite(z.imag),
}


def _prod(z: Any, axis: int | None = None) -> Any:
    return math.prod(np.ravel(z) if axis is None else np.moveaxis(z, axis, 0))


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "prod": _prod,
    "var": lambda z, *axis, **options: sum(np.var(it, *axis, **options) for it in (z.real, z.imag)),
    "fill_diagonal": lambda z, value: z.__setitem__(np.diag_indices(min(z.shape)), value),
    "full_like": lambda z, value: np.zeros_like(z) + value,
    "ones_like": lambda z: np.zeros_like(z) + 1.0,
}
_PRODUCTS = {"dot", "inner", "vdot", "outer", "cross", "convolve", "kron"}
_LINEAR = (
    "array_split atleast_1d atleast_2d broadcast_to column_stack concatenate copy cumsum delete "
    "diag diagonal diff dstack empty_like expand_dims flip hstack mean moveaxis pad ravel repeat "
    "reshape roll round split squeeze stack sum swapaxes take tile trace transpose trapezoid trapz "
    "tril triu vstack zeros_like"
)
_BY_PARTS: dict[str, tuple[int, ...]] = dict.fromkeys(_LINEAR.split(), (0,))
_BY_PARTS |= {"where": (1, 2), "append": (0, 1), "interp": (2,), "full": (1,), "add.reduce": (1,)}
# Their stand-ins use only what complex numbers have too.
_GENERIC = set(
    "angle array asanyarray asarray ascontiguousarray block complex128 cond det eigh "  # noqa: SIM905
    "eigvals eigvalsh fft fft2 ifft ifft2 imag inv irfft iscomplex iscomplexobj isreal isrealobj "
    "isscalar matrix_power multi_dot ndim norm polyval real roots shape size solve std svd".split()
)
