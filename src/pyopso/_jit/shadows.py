"""Plain arrays that are given traced numbers.

The user's array is never changed. A traced array takes its place, and every use of the array or of
a view of it is led there.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyopso._jit.complex_numbers import Complex
from pyopso._jit.journal import root_of
from pyopso._jit.recording import Recording
from pyopso._jit.traced import TracedArray


@dataclass(frozen=True)
class Lost:
    """What a name holds when its value cannot be told. Using it is refused, for this reason."""

    reason: str


def holder_of(value: Any) -> Any:
    """The object by which the journal knows a value's contents."""
    if isinstance(value, TracedArray):
        return root_of(value._ids)
    if isinstance(value, Complex):
        return holder_of(value.real)
    return root_of(value) if isinstance(value, np.ndarray) else value


def resolved(recording: Recording, value: Any) -> Any:
    """What stands for a value now."""
    journal = recording.journal
    if type(value) is Lost:
        recording.refuse(value.reason)
    if not (journal.stand_ins or journal.lost):
        return value
    holder = holder_of(value)
    if (found := journal.stand_ins.get(id(holder))) is not None:
        value = (
            _view(recording, value, holder, found[1]) if isinstance(value, np.ndarray) else found[1]
        )
    for own in (holder, holder_of(value)):
        if id(own) in journal.lost:
            recording.refuse(journal.lost[id(own)][1])
    return value


def _view(recording: Recording, array: Any, root: Any, parts: list[Any]) -> Any:
    shift = array.__array_interface__["data"][0] - root.__array_interface__["data"][0]
    unit = root.itemsize
    strides = [4 * (stride // unit) for stride in array.strides]
    views = [
        np.ndarray(array.shape, np.int32, ids, 4 * (shift // unit) * bool(array.size), strides)
        for ids in parts
    ]
    if root.dtype.kind != "c":
        return TracedArray(recording, views[0], array.dtype)
    real, imag = (TracedArray(recording, ids, root.real.dtype) for ids in views)
    return Complex(real, imag) if array.dtype.kind == "c" else imag if shift % unit else real


def shadowed(recording: Recording, array: Any) -> Any:
    """The traced array that stands for a plain one from now on."""
    root, journal = root_of(array), recording.journal
    if id(root) not in journal.stand_ins:
        if root.dtype.kind not in "biufc" or not root.flags.forc or type(array) is not np.ndarray:
            recording.refuse(f"it stores a variable in an array of {root.dtype}")
        if not array.flags.writeable:
            raise ValueError("assignment destination is read-only")
        flat = root.ravel("K")
        parts = [flat.real, flat.imag] if root.dtype.kind == "c" else [flat]
        ids = [recording.constants(part.astype(np.float64)).copy() for part in parts]
        for own in ids:
            journal.born(own, journal.birth(root))
            journal.tie_as(own, root)
        journal.stand_ins[id(root)] = root, ids
    return resolved(recording, array)


def writable(recording: Recording, array: Any, traced: bool) -> Any:
    """Where to write: to the array itself only if that needs neither undoing nor merging."""
    if isinstance(array, np.ndarray) and (traced or recording.journal.is_shared(root_of(array))):
        return shadowed(recording, array)
    return array
