"""Reads and writes at indices that depend on the variables, or on a loop's turn."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from pyopso._jit.journal import Elements, root_of
from pyopso._jit.nodes import ONE, ZERO, Form, Ids, Operation, Table, ids_in
from pyopso._jit.recording import Recording

_ANYWHERE = (-math.inf, math.inf)
_DEPTH = 12


class Computed(NamedTuple):
    """A part of an index: integers, or if `run` is given the slice of so many from one on."""

    ids: Ids
    run: int | None = None
    #: Whether the integers are known to lie inside, counted from the start.
    inside: bool = False


def span(recording: Recording, ids: Ids, depth: int = _DEPTH) -> tuple[float, float]:
    """Limits that the numbers are known to keep."""
    if (values := recording.values_of(np.asarray(ids))) is not None:
        return (
            (values.min(), values.max()) if values.size and np.isfinite(values).all() else _ANYWHERE
        )
    owners = recording.owners(ids)
    if len(owners) > 1 or not depth:
        return _ANYWHERE
    node = recording.nodes[owners[0]]
    if node.form == Form.FOLD and node.operation in (Operation.MINIMUM, Operation.MAXIMUM):
        return span(recording, ids_in(node.operands[0]), depth - 1)
    if node.form == Form.LOOP:
        return 0, node.data.limit - 1
    if node.form == Form.LOAD and recording.value_of(node.data.first) is not None:
        return span(recording, node.data.ids)
    if node.form != Form.MAP:
        return _ANYWHERE
    if Operation.LESS <= node.operation <= Operation.OR:
        return 0, 1
    if node.operation == Operation.WHERE:
        sides = [span(recording, ids_in(it), depth - 1) for it in node.operands[1:]]
        return min(sides[0][0], sides[1][0]), max(sides[0][1], sides[1][1])
    if node.operation in (Operation.MINIMUM, Operation.MAXIMUM):
        sides = [span(recording, ids_in(it), depth - 1) for it in node.operands]
        pick = min if node.operation == Operation.MINIMUM else max
        return pick(sides[0][0], sides[1][0]), pick(sides[0][1], sides[1][1])
    if not Operation.ADD <= node.operation <= Operation.MULTIPLY:
        return _ANYWHERE
    (a, b), (c, d) = (span(recording, ids_in(it), depth - 1) for it in node.operands)
    if node.operation == Operation.MULTIPLY:
        if not math.isfinite(a + b + c + d):
            return _ANYWHERE
        return min(a * c, a * d, b * c, b * d), max(a * c, a * d, b * c, b * d)
    return (a + c, b + d) if node.operation == Operation.ADD else (a - d, b - c)


def distance(recording: Recording, start: int, stop: int) -> int | None:
    """From one whole number to another, if that is always the same."""
    terms: Counter[int] = Counter()

    def add(number: int, factor: Any, depth: int) -> None:
        node = recording.nodes[recording.node_of(number)]
        plain = depth and node.form == Form.MAP and not node.shape
        if (value := recording.value_of(number)) is not None:
            terms[ONE] += factor * value
        elif plain and node.operation in (Operation.ADD, Operation.SUBTRACT):
            add(node.operands[0], factor, depth - 1)
            add(node.operands[1], factor if node.operation == Operation.ADD else -factor, depth - 1)
        elif plain and node.operation == Operation.MULTIPLY:
            for one, other in (node.operands, node.operands[::-1]):
                if (value := recording.value_of(one)) is not None:
                    return add(other, factor * value, depth - 1)
            terms[number] += factor
        else:
            terms[number] += factor

    add(stop, 1, _DEPTH)
    add(start, -1, _DEPTH)
    constant = terms.pop(ONE, 0)
    return None if any(terms.values()) else int(constant)


def _map(recording: Recording, operation: Operation, *operands: Ids) -> Ids:
    return recording.record(Form.MAP, operation, *operands)


def from_start(recording: Recording, ids: Ids, size: int, fixed: int | None = None) -> Ids:
    """Counts negative indices from the end, and fails the points whose index is outside."""
    low, high = span(recording, ids)
    fits = fixed is not None and -fixed <= low and high < fixed
    if low < 0:
        behind = _map(recording, Operation.ADD, ids, size)
        negative = ONE if high < 0 else _map(recording, Operation.LESS, ids, ZERO)
        ids = behind if high < 0 else _map(recording, Operation.WHERE, negative, behind, ids)
    if not fits:
        outside = _map(recording, Operation.LESS_EQUAL, size, ids)
        if low < -(fixed or 0):
            outside = _map(
                recording, Operation.OR, outside, _map(recording, Operation.LESS, ids, ZERO)
            )
        recording.fail_if(recording.any_of(outside), IndexError("index out of range"))
    return ids


def _axes_taken(part: Any) -> int:
    if part is None or part is ...:
        return 0
    if isinstance(part, Computed | slice | int):
        return 1
    return np.ndim(part) if np.asarray(part).dtype == bool else 1


def _entries(recording: Recording, places: Any, index: tuple[Any, ...]) -> Ids:
    """The ids of `places[index]`, where the places must be evenly spaced along each axis."""
    spare = places.ndim - sum(map(_axes_taken, index))
    if spare < 0:
        raise IndexError("too many indices")
    shape, corner = list(places.shape), [slice(None)] * places.ndim
    plain, terms, axis = [], [], 0
    for part in index:
        if not isinstance(part, Computed):
            plain.append(part)
            axis += spare if part is ... else _axes_taken(part)
            continue
        size, ids = shape[axis], part.ids
        if not size:
            raise IndexError("index into an empty array")
        if part.run is None:
            if not part.inside:
                ids = from_start(recording, ids, recording.constant(size), size)
            plain.append(np.arange(ids.size).reshape(ids.shape) if np.ndim(ids) else 0)
        else:
            plain.append(slice(None))
        step = (
            int(places.take(min(1, size - 1), axis).flat[0] - places.flat[0]) if places.size else 0
        )
        terms.append((axis, _map(recording, Operation.MULTIPLY, ids, recording.constant(step))))
        if part.run is None:
            shape[axis], corner[axis] = np.size(ids), slice(1)
        else:
            shape[axis], corner[axis] = part.run, slice(part.run)
        axis += 1
    offsets = np.broadcast_to(places[tuple(corner)], shape)[tuple(plain)]
    total: Any = None
    for axis, ids in terms:
        if np.ndim(ids):
            along = ids.reshape(-1, *[1] * (len(shape) - axis - 1))
            ids = np.broadcast_to(along, shape)[tuple(plain)]
        total = ids if total is None else _map(recording, Operation.ADD, total, ids)
    if not offsets.any():
        return np.broadcast_to(total, offsets.shape)[()]
    return _map(recording, Operation.ADD, total, recording.constants(offsets.astype(float))[()])


def gather(recording: Recording, ids: Ids, index: tuple[Any, ...]) -> Ids:
    if (table := recording.buffer_of(ids)) is not None:
        return recording.load(table, _entries(recording, ids - table.first, index))
    entries = _entries(recording, np.arange(ids.size).reshape(ids.shape), index)
    return recording.load(recording.table(ids.ravel()), entries) if ids.size else entries


def open_buffer(recording: Recording, root: Ids) -> Table:
    """Moves an array's numbers to a buffer, whose ids it then holds."""
    flat = root.ravel("K")
    buffer = recording.buffer(recording.settled(flat))
    flat[:] = buffer.ids
    return buffer


def scatter(recording: Recording, ids: Ids, index: tuple[Any, ...], values: Ids) -> None:
    root, buffer, guard = root_of(ids), recording.buffer_of(ids), recording.guard
    if not ids.size:
        raise IndexError("index into an empty array")
    if buffer is None:  # A branch's changes are then merged as any others are.
        recording.journal.will_change(Elements(root))
        recording.scattered[id(root)] = root
        buffer, guard = open_buffer(recording, root), ONE
    entries = _entries(recording, ids - buffer.first, index)
    values = np.broadcast_to(
        np.squeeze(values) if not np.ndim(entries) else values, np.shape(entries)
    )
    recording.store(buffer, entries, values, guard)
