"""SciPy's Rotation, held as a matrix."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from pyopso._jit.recording import Recording
from pyopso._jit.traced import lift


class _Rotation:
    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix

    def as_matrix(self) -> Any:
        return self._matrix.copy()

    def inv(self) -> _Rotation:
        return _Rotation(self._matrix.T)

    def apply(self, vectors: Any, inverse: bool = False) -> Any:
        return lift(self._matrix.recording, vectors) @ (self._matrix if inverse else self._matrix.T)

    def __mul__(self, other: Any) -> _Rotation:
        return _Rotation(self._matrix @ other.as_matrix())

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        self._matrix.recording.refuse(f"{name} of a Rotation cannot be compiled. Use as_matrix")


def _numbers(recording: Recording, values: Any, count: int) -> Any:
    values = lift(recording, values)
    if values.size != count or values.ndim > (count > 1):
        recording.refuse("a Rotation can be compiled only one at a time")
    return np.ravel(values) * 1.0


def _of_quaternion(vector: Any, w: Any) -> Any:
    cross = np.cross(np.eye(3), vector)
    return np.eye(3) + (w * cross + cross @ cross) * (2.0 / (vector @ vector + w * w))


def _from_quat(recording: Recording, quat: Any, *, scalar_first: bool = False) -> _Rotation:
    quat = np.roll(_numbers(recording, quat, 4), -scalar_first)
    return _Rotation(_of_quaternion(quat[:3], quat[3]))


def _from_rotvec(recording: Recording, rotvec: Any, degrees: bool = False) -> _Rotation:
    half = _numbers(recording, rotvec, 3) * (np.pi / 360 if degrees else 0.5)
    angle = np.linalg.norm(half)
    return _Rotation(_of_quaternion(half * np.sinc(angle / np.pi), np.cos(angle)))


def _from_euler(recording: Recording, seq: str, angles: Any, degrees: bool = False) -> _Rotation:
    angles = _numbers(recording, angles, len(seq)) * (np.pi / 180 if degrees else 1.0)
    turns = []
    for name, angle in zip(seq.lower(), angles, strict=True):
        i, j = np.roll(range(3), -"xyz".index(name))[1:]
        turns.append(turn := lift(recording, np.eye(3)))
        turn[i, i] = turn[j, j] = np.cos(angle)
        turn[i, j], turn[j, i] = -np.sin(angle), np.sin(angle)
    return _Rotation(reduce(np.matmul, turns if seq.isupper() else turns[::-1]))


def stand_in(function: Any) -> Callable[..., Any] | None:
    makers: dict[str, Any] = {
        "from_quat": _from_quat,
        "from_rotvec": _from_rotvec,
        "from_euler": _from_euler,
    }
    name, owner = getattr(function, "__name__", ""), getattr(function, "__self__", None)
    if name == "apply" and getattr(owner, "single", False):
        matrix = owner.as_matrix()  # type: ignore[union-attr]
        return lambda recording, *args, **options: _Rotation(lift(recording, matrix)).apply(
            *args, **options
        )
    return makers.get(name)
