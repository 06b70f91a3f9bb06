"""Linear filters, and Fourier transforms."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pyopso._jit.algebra import entries, times_matrix
from pyopso._jit.matrices import expm
from pyopso._jit.nodes import ONE
from pyopso._jit.recording import Recording
from pyopso._jit.selection import OF_SELECTIONS, Selection
from pyopso._jit.stand_in import FUNCTIONS, stand_in_among
from pyopso._jit.traced import FLOAT, lift
from pyopso._jit.turns import repeat
from pyopso._jit.ufuncs import fail_where, where

#: The most numbers that a library's linear function may take, and a transform's largest prime.
MAX_LINEAR, MAX_PRIME = 4096, 1024
# For each linear function, the places of the arguments of which one may be traced.
_LINEAR: dict[str, tuple[int, ...]] = dict.fromkeys(
    "savgol_filter detrend resample decimate hilbert freqz dct idct dst idst gaussian_filter "  # noqa: SIM905
    "gaussian_filter1d uniform_filter uniform_filter1d laplace shift".split(),
    (0,),
)
_LINEAR |= dict.fromkeys("convolve fftconvolve correlate convolve1d convolve2d".split(), (0, 1))  # noqa: SIM905
_LINEAR |= {"filtfilt": (2,), "sosfilt": (1,), "sosfiltfilt": (1,)}


def linear(recording: Recording, function: Callable[[Any], Any], x: Any) -> Any:
    """A function that is linear in x. Its matrix is what it gives for each unit vector."""
    x = lift(recording, x)
    if x.size > MAX_LINEAR or x.dtype.kind == "c":
        recording.refuse(f"this function can be compiled for at most {MAX_LINEAR} real numbers")
    offset = function(np.zeros(x.shape))
    units = (np.eye(1, x.size, k).reshape(x.shape) for k in range(x.size))
    matrix = np.stack([np.ravel(function(it) - offset) for it in units], 1)
    value = times_matrix(matrix, x.flatten()).reshape(offset.shape)
    return value + offset if offset.any() else value


def _linear_call(function: Any, recording: Recording, *args: Any, **options: Any) -> Any:
    name = function.__name__
    at, *others = [k for k, it in enumerate([*args, options]) if stand_in_among(it) is not None]
    if others or at not in _LINEAR[name] or at == len(args):
        joins = name in ("convolve", "fftconvolve") and "signal" in function.__module__
        if joins and np.ndim(args[0]) == 1 and len(args[0]) >= len(args[1]):
            return np.convolve(*args, **options)
        recording.refuse(f"{name} can be compiled only if nothing but its signal is traced")

    def call(x: Any) -> Any:
        return function(*args[:at], x, *args[at + 1 :], **options)

    if name == "freqz":
        return call(np.ones(len(args[0])))[0], linear(recording, lambda it: call(it)[1], args[0])
    return linear(recording, call, args[at])


def _fourier(recording: Recording, a: Any, sign: int) -> Any:
    """Along the last axis, by Cooley and Tukey's splitting into the least factor and the rest."""
    n = a.shape[-1]
    p = next((it for it in (4, *range(2, n)) if n % it == 0), n)
    if p > MAX_PRIME:
        recording.refuse(f"a Fourier transform of {n} points cannot be compiled. Pad it")
    roots = np.array([cmath.rect(1.0, sign * math.tau * k / n) for k in range(n)])
    rest = n // p
    parts = np.swapaxes(a.reshape(*a.shape[:-1], rest, p), -1, -2)
    if rest > 1:
        parts = _fourier(recording, parts, sign) * roots[np.outer(range(p), range(rest))]
    if p == 4:
        first, second, third, fourth = np.moveaxis(parts + 0j, -2, 0)
        even, odd, gap = first + third, second + fourth, second - fourth
        turned = type(gap)(-sign * gap.imag, sign * gap.real)
        rows = [even + odd, first - third + turned, even - odd, first - third - turned]
        return np.stack(rows, -2).reshape(a.shape)
    return (roots[np.outer(range(p), range(p)) % p * rest] @ parts).reshape(a.shape)


def _transform(
    name: str, recording: Recording, a: Any, n: Any = None, axis: int = -1, norm: Any = None
) -> Any:
    a = np.moveaxis(lift(recording, a), axis, -1)
    n = n or (2 * (a.shape[-1] - 1) if name == "irfft" else a.shape[-1])
    half, is_inverse = n // 2 + 1, name.startswith("i")
    a = a[..., : half if name == "irfft" else n]
    if name == "irfft":  # Each term but the first and the middle one stands for two.
        a = a * np.where(2 * np.arange(a.shape[-1]) % n, 2.0, 1.0)
    a = np.pad(a, [(0, 0)] * (a.ndim - 1) + [(0, n - a.shape[-1])])
    a = _fourier(recording, a, 1 if is_inverse else -1)
    a = a.real if name == "irfft" else a[..., :half] if name == "rfft" else a
    divisor = math.sqrt(n) if norm == "ortho" else n if is_inverse != (norm == "forward") else 1
    return np.moveaxis(a if divisor == 1 else a / divisor, -1, axis)


def _on_two_axes(name: str, recording: Recording, a: Any, *, norm: Any = None) -> Any:
    return _transform(name, recording, _transform(name, recording, a, norm=norm), None, -2, norm)


_TRANSFORMS = {name: partial(_transform, name) for name in ("fft", "ifft", "rfft", "irfft")}
_TRANSFORMS |= {f"{name}2": partial(_on_two_axes, name) for name in ("fft", "ifft")}
FUNCTIONS.update({getattr(np.fft, name): it for name, it in _TRANSFORMS.items()})


def _convolve(a: Any, v: Any) -> Selection:
    """It takes a turn for each number of the selection, and not for all its room."""
    a, v = (a, v.packed()) if isinstance(v, Selection) else (v, a.packed())
    size, room, recording = np.shape(a)[0], len(v.values), v.recording
    fail_where(size * v.length == 0, ValueError("a convolution of no numbers"))
    a = a.packed().filled(0) if isinstance(a, Selection) else lift(recording, a)
    shifted, places = np.append(a, 0.0), np.arange(len(a) + room - 1)

    def add(going: Any, k: Any, total: Any) -> Any:
        terms = entries(shifted, where(places < k, len(a), places - k)) * entries(v.values, k)
        return [k + 1.0, where(going, total + terms, total)], k + 1.0 < v.length

    (_, total), _ = repeat(add, [0.0, np.zeros(len(places))], v.length > 0, room)
    return Selection.leading(total, np.clip(size, 1, len(a)) + np.clip(v.length, 1, room) - 1)


OF_SELECTIONS["convolve"] = _convolve


def recurrence(recording: Recording, step: Callable[..., Any], order: int, *signals: Any) -> Any:
    """The outputs of `state, output = step(state, *inputs)`, from a state of zeros."""
    x = signals[0]
    tables = [recording.table(recording.settled(it.ids)) for it in signals]
    outputs = recording.buffer(x.ids)
    turn = recording.begin_loop(len(x))
    state = [x.like(recording.carry(0)) for _ in range(order)]
    following, value = step(state, *(x.like(recording.load(it, turn)) for it in tables))
    for old, new in zip(state, following, strict=True):
        recording.hand_on(old.id, new.id)
    recording.store(outputs, turn, value.id, ONE)
    recording.end_loop()
    return x.like(outputs.ids)


def _vectors(recording: Recording, *given: Any) -> list[Any]:
    vectors = [np.atleast_1d(lift(recording, it) * 1.0) for it in given]
    if any(it.ndim > 1 or it.dtype != FLOAT for it in vectors):
        recording.refuse("a filter or a system can be compiled only for one real signal at a time")
    return vectors


def _lfilter(recording: Recording, b: Any, a: Any, x: Any) -> Any:
    """In the transposed direct form II, as SciPy's."""
    b, a, x = _vectors(recording, b, a, x)
    order = max(len(a), len(b))
    b, a = (list(np.pad(it / a[0], (0, order - len(it)))) for it in (b, a))

    def step(delays: list[Any], given: Any) -> Any:
        value = sum(delays[:1], b[0] * given)
        return [sum(delays[k : k + 1], b[k] * given) - a[k] * value for k in range(1, order)], value

    return recurrence(recording, step, order - 1, x)


def _find_peaks(recording: Recording, x: Any, height: Any = -np.inf) -> Any:
    """A flat top counts once, at its middle."""
    (x,), places = _vectors(recording, x), np.arange(len(x))
    differs = x[1:] != x[:-1]
    left = np.maximum.accumulate(where(np.append(True, differs), places, 0))
    right = np.minimum.accumulate(where(np.append(differs, True), places, len(x))[::-1])[::-1]
    fenced = np.pad(x, 1, constant_values=np.inf)
    tops = (fenced[left] < x) & (fenced[right + 2] < x) & (places == (left + right) // 2)
    tops &= x >= lift(recording, height).item()
    return np.flatnonzero(tops), {"peak_heights": x[tops]}


class _Transfer(NamedTuple):
    num: Any
    den: Any


def _lsim(recording: Recording, system: Any, U: Any, T: Any) -> Any:
    """A transfer function in companion form, stepped exactly for an input that is linear between
    the times."""
    parts = (system.num, system.den) if hasattr(system, "den") else system
    if len(parts) != 2 or T is None or stand_in_among(T) is not None or T[0] != 0:
        recording.refuse(
            "a response can be compiled for a transfer function, at fixed times from 0"
        )
    num, den, u = _vectors(recording, *parts, U)
    n, dt = len(den) - 1, T[1]
    if len(num) > len(den) or not np.allclose(np.diff(T), dt):
        raise ValueError("the system must be proper, and the times evenly spaced")
    num, den = np.pad(num, (len(den) - len(num), 0)) / den[0], den / den[0]
    rates = lift(recording, np.eye(n + 2, k=-1) * (np.arange(n + 2) < n)[:, None] * dt)
    rates[0, :n], rates[0, n], rates[n, n + 1] = -dt * den[1:], dt, 1.0
    moves, weights = expm(recording, rates)[:n], num[1:] - num[0] * den[1:]

    def step(state: list[Any], now: Any, rise: Any) -> Any:
        return moves @ np.stack([*state, now, rise]), weights @ np.stack(state) + num[0] * now

    states = u.like(recording.unknown("the states of lsim cannot be compiled", (len(u), n)))
    return T, recurrence(recording, step, n, u, np.append(np.diff(u), 0.0)), states


def _step(recording: Recording, system: Any, *, T: Any = None) -> Any:
    return _lsim(recording, system, np.ones(np.shape(T)), T)[:2]


_CALLS: dict[str, Any] = _TRANSFORMS | {"lfilter": _lfilter, "lsim": _lsim, "step": _step}
_CALLS["find_peaks"] = _find_peaks
_CALLS |= dict.fromkeys(
    ("lti", "TransferFunction"), lambda _recording, num, den: _Transfer(num, den)
)


def stand_in(function: Any) -> Callable[..., Any] | None:
    name = getattr(function, "__name__", "")
    return partial(_linear_call, function) if name in _LINEAR else _CALLS.get(name)
