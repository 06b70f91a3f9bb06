"""Linear filters, and short Fourier transforms."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pyopso._jit.nodes import ONE
from pyopso._jit.recording import Recording
from pyopso._jit.stand_in import FUNCTIONS
from pyopso._jit.traced import FLOAT, lift

#: A transform is a product with its matrix, so it may have only so many points.
MAX_TRANSFORM = 1024


def _transform(name: str, recording: Recording, a: Any, n: int | None = None) -> Any:
    """Along the last axis."""
    a = lift(recording, a)
    n = n or (2 * (a.shape[-1] - 1) if name == "irfft" else a.shape[-1])
    if n > MAX_TRANSFORM:
        recording.refuse(f"np.fft.{name} can be compiled for at most {MAX_TRANSFORM} points")
    half, sign = n // 2 + 1, 1 if name.startswith("i") else -1
    a = a[..., : half if name == "irfft" else n]
    roots = np.array([cmath.rect(1.0, sign * math.tau * k / n) for k in range(n)])
    given = np.arange(a.shape[-1])
    matrix = roots[np.outer(given, np.arange(half if name == "rfft" else n)) % n]
    if name == "irfft":  # Each term but the first and the middle one stands for two.
        return (a @ (matrix * np.where(2 * given % n, 2.0, 1.0)[:, None])).real / n
    return a @ matrix / n if sign > 0 else a @ matrix


for _name in ("fft", "ifft", "rfft", "irfft"):
    FUNCTIONS[getattr(np.fft, _name)] = partial(_transform, _name)


def _lfilter(recording: Recording, b: Any, a: Any, x: Any) -> Any:
    """In the transposed direct form II, as SciPy's."""
    b, a, x = (np.atleast_1d(lift(recording, it).astype(FLOAT)) for it in (b, a, x))
    if x.ndim > 1:
        recording.refuse("lfilter can be compiled only for one signal at a time")
    order = max(len(a), len(b))
    b, a = (list(np.pad(it / a[0], (0, order - len(it)))) for it in (b, a))
    signal, filtered = recording.table(recording.settled(x.ids)), recording.buffer(x.ids)
    turn = recording.begin_loop(len(x))
    delays = [x.like(recording.carry(0)) for _ in range(order - 1)]
    given = x.like(recording.load(signal, turn))
    value = sum(delays[:1], b[0] * given)
    for k, delay in enumerate(delays, 1):
        recording.hand_on(delay.id, (sum(delays[k : k + 1], b[k] * given) - a[k] * value).id)
    recording.store(filtered, turn, value.id, ONE)
    recording.end_loop()
    return x.like(filtered.ids)


def stand_in(function: Any) -> Callable[..., Any] | None:
    return _lfilter if getattr(function, "__name__", "") == "lfilter" else None
