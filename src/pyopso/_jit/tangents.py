"""Exact derivatives along one direction, recorded as further operations, through loops too.

Each number gets a tangent, which is known to be zero wherever it can be. See Griewank and Walther,
"Evaluating derivatives".
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from pyopso._jit.nodes import ZERO, Form, Ids, Loop, Node, Operation, Table, ids_in, reached
from pyopso._jit.recording import Recording
from pyopso._jit.traced import BOOL, FLOAT, traced
from pyopso._jit.ufuncs import where

#: For each operand, from the result and the operands. At a kink it is that of one side. An
#: operation that is not listed is constant wherever it is continuous.
PARTIALS: dict[Operation, Callable[..., list[Any]]] = {
    Operation.COPY: lambda r, a: [1],
    Operation.FOLLOW: lambda r, a, b: [None, 1],
    Operation.ABS: lambda r, a: [np.copysign(1.0, a)],
    Operation.SQRT: lambda r, a: [0.5 / r],
    Operation.SIN: lambda r, a: [np.cos(a)],
    Operation.COS: lambda r, a: [-np.sin(a)],
    Operation.EXP: lambda r, a: [r],
    Operation.EXPM1: lambda r, a: [np.exp(a)],
    Operation.LOG: lambda r, a: [1.0 / a],
    Operation.LOG2: lambda r, a: [1 / math.log(2) / a],
    Operation.LOG10: lambda r, a: [1 / math.log(10) / a],
    Operation.LOG_SCALE: lambda r, a: [r],
    Operation.ADD: lambda r, a, b: [1, 1],
    Operation.SUBTRACT: lambda r, a, b: [1, -1.0],
    Operation.MULTIPLY: lambda r, a, b: [b, a],
    Operation.DIVIDE: lambda r, a, b: [1.0 / b, -r * (1.0 / b)],
    Operation.MINIMUM: lambda r, a, b: [r == a, r != a],
    Operation.MAXIMUM: lambda r, a, b: [r == a, r != a],
    Operation.COPYSIGN: lambda r, a, b: [np.copysign(1.0, a) * np.copysign(1.0, b), None],
    Operation.FMOD: lambda r, a, b: [1, (r - a) / b],
    Operation.POWER: lambda r, a, b: [times(b, a ** (b - 1.0)), times(r, np.log(a))],
    Operation.ARCTAN2: lambda r, a, b: [it / np.hypot(a, b) / np.hypot(a, b) for it in (b, -a)],
    Operation.WHERE: lambda r, a, b, c: [None, a != 0, a == 0],
}
# Their slope may be infinite where the result is not.
_STEEP = (Operation.SQRT, Operation.POWER, Operation.ARCTAN2)


def times(a: Any, b: Any) -> Any:
    """Zero if either is, so that a branch which `where` drops cannot spread its NaN."""
    return where(a, where(b, a * b, 0.0), 0.0)


def fold_weights(operation: Operation, result: Any, a: Any) -> Any:
    if operation == Operation.ADD:
        return 1
    if operation != Operation.MULTIPLY:  # Those that tie for the extreme share it.
        ties = a == np.expand_dims(result, -1)
        return ties / np.sum(ties, -1, keepdims=True)
    ones = np.ones((*a.shape[:-1], 1))
    before = np.cumprod(np.concatenate([ones, a[..., :-1]], -1), -1)
    after = np.cumprod(np.concatenate([ones, a[..., :0:-1]], -1), -1)
    return before * after[..., ::-1]


def tangents(recording: Recording, outputs: Ids, inputs: Ids, directions: Ids) -> Ids:
    """Those of the outputs, if each input moves by its number of `directions`.

    A closed loop that lies between the two is recorded anew, with tangents beside what it carries.
    """
    recording.differentiates = True
    try:
        return _Replay(recording, outputs, inputs, directions).tangent(outputs)
    finally:
        recording.differentiates = False


class _Replay:
    def __init__(self, recording: Recording, outputs: Ids, inputs: Ids, directions: Ids) -> None:
        self._recording = recording
        self._shifts, self._tangents = np.zeros((2, recording.starts[-1]), np.int32)
        self._tangents[inputs] = directions
        seeds = set(recording.owners(inputs))
        needed = recording.cone(outputs, min(seeds))
        self._active = self._reached(needed, seeds)
        replayed = self._users(needed, self._active - seeds)
        self._carries: defaultdict[Loop, list[int]] = defaultdict(list)
        nodes = recording.nodes
        ends = [at for at in range(min(seeds), len(nodes)) if nodes[at].form == Form.END]
        for place in sorted([*replayed, *(at for at in ends if nodes[at].data.head in replayed)]):
            self._replay(place, nodes[place])

    def _reached(self, needed: set[int], seeds: set[int]) -> set[int]:
        """The nodes whose tangents may not be zero."""
        recording, users = self._recording, defaultdict(list)
        for place in needed:
            node = recording.nodes[place]
            if node.form == Form.MAP and node.operation not in PARTIALS:
                continue
            reads = (
                recording.reads(place)
                if node.form in (Form.CARRY, Form.BUFFER)
                else recording.needs[place]
            )
            for read in reads if node.form != Form.LOAD else [recording.node_of(node.data.first)]:
                users[read].append(place)
        return reached(users, seeds)

    def _users(self, needed: set[int], active: set[int]) -> set[int]:
        """Those, and all that is tied to a loop or a buffer which must be recorded anew."""
        recording, tied = self._recording, defaultdict(list)
        for place in needed:
            node, loop = recording.nodes[place], recording.loops[place]
            for read in recording.reads(place):
                tied[read].append(place)
            if loop.closed:
                tied[place].append(loop.head)
                if node.form == Form.LOOP and loop.parent is not None and loop.parent.closed:
                    tied[place].append(loop.parent.head)
            if node.form == Form.STORE:
                tied[place].append(recording.node_of(node.data.first))
        return reached(tied, active) & needed

    def primal(self, ids: Ids) -> Ids:
        return ids + self._shifts[ids]

    def tangent(self, ids: Ids) -> Ids:
        return self._tangents[ids]

    def _replay(self, place: int, node: Node) -> None:
        recording, form = self._recording, node.form
        if form == Form.END:
            self._end(node.data)
            return
        old = [ids_in(it) for it in node.operands]
        given, moves = [self.primal(it) for it in old], [self.tangent(it) for it in old]
        active, tangent = place in self._active, ZERO
        if form == Form.LOOP:
            value = recording.begin_loop(node.data.limit)
        elif form in (Form.CARRY, Form.RESULT, Form.BUFFER):
            make: Any = {Form.CARRY: recording.whole_carry, Form.RESULT: recording.result}.get(
                form, lambda it: recording.buffer(it).ids
            )
            value, tangent = make(given[0]), make(moves[0]) if active else ZERO
            if form == Form.CARRY:
                self._carries[recording.loops[place]].append(place)
        elif form == Form.STORE:
            first, size = node.data
            recording.store(Table(int(self.primal(first)), size), *given)
            if self.tangent(first) != ZERO:
                recording.store(Table(int(self.tangent(first)), size), given[0], moves[1], given[2])
            return
        elif form == Form.LOAD:
            table = node.data.ids
            value = recording.load(recording.table(self.primal(table)), given[0])
            if active:
                tangent = recording.load(recording.table(self.tangent(table)), given[0])
        elif node.operation == Operation.COPY:
            value, tangent = given[0], moves[0]
        else:
            value = recording.record(form, node.operation, *given)
            if active and any(it.any() for it in moves):
                tangent = (self._of_map if form == Form.MAP else self._of_total)(
                    node, value, given, moves
                )
        own = slice(recording.starts[place], recording.starts[place + 1])
        self._shifts[own] = np.ravel(value) - np.arange(own.start, own.stop)
        self._tangents[own] = np.ravel(tangent)

    def _end(self, loop: Loop) -> None:
        recording = self._recording
        for place in self._carries[loop]:
            shape, following = recording.nodes[place].shape, loop.updates[place]
            own = np.arange(recording.starts[place], recording.starts[place + 1]).reshape(shape)
            recording.hand_on(self.primal(own), self.primal(following))
            if place in self._active:
                recording.hand_on(self.tangent(own), self.tangent(following))
        recording.end_loop(int(self.primal(loop.condition)))

    def _of_map(self, node: Node, value: Ids, given: list[Ids], moves: list[Ids]) -> Ids:
        if not node.shape:
            return self._chain(node.operation, value, given, moves)
        moving = np.zeros(node.shape, bool)
        for move in moves:
            moving |= move != ZERO
        tangent = np.zeros(node.shape, np.int32)

        def part(ids: Ids) -> Ids:
            return np.broadcast_to(ids, node.shape)[moving] if np.ndim(ids) else ids

        tangent[moving] = self._chain(
            node.operation, value[moving], list(map(part, given)), list(map(part, moves))
        )
        return tangent

    def _chain(self, operation: Operation, value: Ids, given: list[Ids], moves: list[Ids]) -> Ids:
        result, *operands = (traced(self._recording, it, FLOAT) for it in (value, *given))
        moved = [traced(self._recording, it, FLOAT) for it in moves]
        if operation == Operation.WHERE:
            return where(operands[0], *moved[1:]).ids
        if operation == Operation.SUBTRACT:
            return (moved[0] - moved[1]).ids
        total = None
        for weight, move in zip(PARTIALS[operation](result, *operands), moved, strict=True):
            if (
                weight is None
                or not move.ids.any()
                or (type(weight) is not int and not getattr(weight, "ids", np.True_).any())
            ):
                continue
            if getattr(weight, "dtype", None) == BOOL:
                term = where(weight, move, 0.0)
            else:
                term = move if type(weight) is int else weight * move
            term = where(move, term, 0.0) if operation in _STEEP else term
            total = term if total is None else total + term
        return ZERO if total is None else total.ids

    def _of_total(self, node: Node, value: Ids, given: list[Ids], moves: list[Ids]) -> Ids:
        result, a, *b = (traced(self._recording, it, FLOAT) for it in (value, *given))
        moved = [traced(self._recording, it, FLOAT) for it in moves]
        if node.form == Form.DOT:
            pairs = ((moved[0], b[0]), (moved[1], a))
            return sum(np.sum(move * other, -1) for move, other in pairs if move.ids.any()).ids  # type: ignore[union-attr]
        if node.form == Form.FOLD:
            weights = fold_weights(node.operation, result, a)
            return np.sum(moved[0] if type(weights) is int else times(weights, moved[0]), -1).ids
        if node.operation == Operation.ADD:
            return np.cumsum(moved[0], -1).ids  # type: ignore[attr-defined]
        tangent = moves[0].copy()
        for k in range(1, node.shape[-1]):
            operands, own = (
                [value[..., k - 1], given[0][..., k]],
                [tangent[..., k - 1], moves[0][..., k]],
            )
            tangent[..., k] = self._chain(node.operation, value[..., k], operands, own)
        return tangent
