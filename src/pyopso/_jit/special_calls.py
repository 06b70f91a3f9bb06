"""The functions of scipy.special that are not plain ufuncs of real numbers."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pyopso._jit import special
from pyopso._jit.complex_numbers import as_complex
from pyopso._jit.recording import Recording
from pyopso._jit.stand_in import UFUNCS, stand_in_among
from pyopso._jit.traced import lift
from pyopso._jit.ufuncs import fail_where, where


def _logsumexp(
    recording: Recording, a: Any, axis: Any = None, b: Any = 1.0, keepdims: bool = False
) -> Any:
    a = lift(recording, a)
    top = special.held(np.max(a, axis, keepdims=True))
    top = where(np.isfinite(top), top, 0.0)
    total = np.log(np.sum(b * np.exp(a - top), axis, keepdims=True)) + top
    return total if keepdims else np.squeeze(total, axis)


def _log_softmax(recording: Recording, x: Any, axis: Any = None) -> Any:
    return lift(recording, x) - _logsumexp(recording, x, axis, keepdims=True)


def _wofz(recording: Recording, z: Any) -> Any:
    z = as_complex(recording, z)
    below = z.imag < 0
    upper = special.faddeeva(where(below, -z, z))
    return where(below, 2.0 * np.exp(-z * z) - upper, upper)


def _lambertw(recording: Recording, z: Any) -> Any:
    if z.dtype.kind == "c":
        recording.refuse("lambertw can be compiled only for real numbers")
    fail_where(z < -1 / np.e, ValueError("lambertw is complex there"))
    return special.lambertw(z * 1.0) + 0j


def _bessel(shift: float, recording: Recording, order: Any, x: Any) -> Any:
    """J, or with a shift of 1/2 the spherical j. Up to x the recurrence is stable upwards. Past
    that it gives the ratios of neighbours, downwards."""
    if stand_in_among(order) is not None or np.ndim(order) or order < 0 or order % 1:
        recording.refuse("a Bessel function can be compiled for one fixed order: 0, 1, 2 and so on")
    x, order = lift(recording, x) * 1.0, int(order)
    zeroth = np.sinc(x / np.pi) if shift else UFUNCS["j0"](x)
    rising = [zeroth, (zeroth - np.cos(x)) / x if shift else UFUNCS["j1"](x)]
    for k in range(1, order):
        rising.append(2.0 * (k + shift) / x * rising[k] - rising[k - 1])
    ratio, product = 0.0, 1.0
    for k in range(order + 12 + int(6 * order**0.5), 1, -1):
        ratio = x / (2.0 * (k + shift) - x * ratio)
        product = product * ratio if k <= order else product
    first = zeroth * x / (2.0 * (1 + shift) - x * ratio)
    falling = where(abs(zeroth) < abs(rising[1]), rising[1], first) * product
    return where(abs(x) < order, falling, rising[order])


_CALLS: dict[str, Callable[..., Any]] = {
    "logsumexp": _logsumexp,
    "log_softmax": _log_softmax,
    "softmax": lambda recording, x, axis=None: np.exp(_log_softmax(recording, x, axis)),
    "factorial": lambda _recording, n: where(n < 0, 0.0, UFUNCS["gamma"](n + 1.0)),
    "comb": lambda recording, n, k: where(
        (k <= n) & (k >= 0),
        UFUNCS["binom"](lift(recording, n) * 1.0, lift(recording, k) * 1.0),
        0.0,
    ),
    "jv": partial(_bessel, 0.0),
    "spherical_jn": partial(_bessel, 0.5),
    "wofz": _wofz,
    "lambertw": _lambertw,
}


def stand_in(function: Any) -> Callable[..., Any] | None:
    return _CALLS.get(getattr(function, "__name__", ""))
