"""The operations that a function performs on its variables, and the loops around them.

Every number that it computes has an id, and a traced array is an array of ids. So NumPy itself does
all slicing, reshaping and broadcasting, and only arithmetic is recorded. A node lies in the
innermost loop that any of its operands does, so what a loop does not change is computed before it.
"""

from __future__ import annotations

import copy
import math
import operator
import struct
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from pyopso._jit.nodes import ONE, ZERO, Form, Ids, Loop, Node, Operation, Table, id_range
from pyopso.errors import TraceError

if TYPE_CHECKING:
    from pyopso._base.types import Floats


#: The limits for one point: operations with each loop counted once, and the numbers that they and
#: the data come to.
MAX_OPERATIONS, MAX_NUMBERS = 200_000, 2**25
#: As in rules/tape.hpp.
MAX_LOOP_DEPTH = 16
TOO_LARGE = "Use less data, or call it without pyopso.jit"

# In a loop, or if gathered from all over, so few numbers are quicker one by one, in registers.
_FEW, _FEW_TERMS, _FEW_SPARSE_TERMS = 16, 64, 2048
_USUAL_TURNS = 50


_ON_CONSTANTS: dict[Operation, Callable[..., Any]] = {
    Operation.HOLD: float,
    Operation.ABS: abs,
    Operation.ADD: operator.add,
    Operation.SUBTRACT: operator.sub,
    Operation.MULTIPLY: operator.mul,
    Operation.DIVIDE: lambda a, b: a / b if b else None,
    Operation.LESS: operator.lt,
    Operation.LESS_EQUAL: operator.le,
    Operation.EQUAL: operator.eq,
    Operation.NOT_EQUAL: operator.ne,
}


def _operand(ids: Ids) -> Any:
    return (ids.shape, ids.tobytes()) if np.ndim(ids) else int(ids)


class Graph:
    def __init__(self, dim: int) -> None:
        self.nodes: list[Node] = []
        #: Node i has the ids from starts[i] up to starts[i + 1].
        self.starts = [0]
        #: For each node, the nodes that it reads and the loop that it lies in.
        self.needs: list[tuple[int, ...]] = []
        self.loops: list[Loop] = []
        self.loop = self.body = Loop()
        #: The first refusal, which counts even if the function catches it.
        self.refusal: TraceError | None = None
        #: How often an operation was asked for, and how many were new.
        self.requests = self.operations = 0
        #: While set, all numbers may be taken for finite, so that a product with 0 is left out.
        self.finite = False
        #: While set, a number also reads what it takes its derivative from.
        self.differentiates = False
        self._numbers = 0
        self._known: dict[Any, int] = {}
        self._values: dict[int, float] = {}
        self._stores: defaultdict[int, list[int]] = defaultdict(list)
        self.constant(0.0)
        self.constant(1.0)
        self.variables = self.inputs(dim)

    def inputs(self, count: int) -> Ids:
        """More variables, which follow the others in a point."""
        return self._new(Node(Form.VARIABLES, Operation.COPY, (count,)), (), self.body)

    def unknown(self, reason: Any, shape: tuple[int, ...] = ()) -> Ids:
        """Numbers on which no output may depend."""
        return self._new(Node(Form.UNKNOWN, Operation.COPY, shape, (), reason), (), self.body)

    def continued(self) -> Any:
        """A copy to which more can be added."""
        other = copy.copy(self)
        for name in ("nodes", "starts", "needs", "loops", "_known", "_values", "_stores"):
            setattr(other, name, getattr(self, name).copy())
        return other

    def refuse(self, message: str) -> NoReturn:
        error = TraceError(message)
        self.refusal = self.refusal or error
        raise error

    def require_room(self, numbers: int) -> None:
        if self._numbers + numbers > MAX_NUMBERS:
            self.refuse(f"it computes more than {MAX_NUMBERS:,} numbers for a point. {TOO_LARGE}")

    def node_of(self, number: int) -> int:
        return bisect_right(self.starts, number) - 1

    def owners(self, ids: Ids) -> tuple[int, ...]:
        """The nodes that compute these numbers."""
        if not np.ndim(ids):
            return (self.node_of(ids),)
        if ids.size <= 8:
            return tuple(sorted(set(map(self.node_of, ids.ravel().tolist()))))
        first, last = self.node_of(int(ids.min())), self.node_of(int(ids.max()))
        if first == last:
            return (first,)
        places = np.searchsorted(self.starts[first : last + 1], ids.ravel(), "right")
        return tuple((np.flatnonzero(np.bincount(places)) + (first - 1)).tolist())

    def constant(self, value: float) -> int:
        key = struct.pack("d", value)
        found = self._known.get(key)
        if found is None:
            node = Node(Form.CONSTANTS, Operation.COPY, (), (), key)
            found = self._known[key] = self._append(node, 1, (), self.body)
            self._values[found] = float(value)
        return found

    def constants(self, values: Floats) -> Ids:
        self.require_room(values.size)
        if values.size <= _FEW:
            ids = list(map(self.constant, values.ravel().tolist()))
            return np.array(ids, np.int32).reshape(values.shape)
        node = Node(Form.CONSTANTS, Operation.COPY, values.shape, (), values.tobytes())
        ids = self._pure(node, ())
        ids[(values == 0) & ~np.signbit(values) & self.finite] = ZERO
        return ids

    def value_of(self, number: int) -> float | None:
        """The number with this id, if it is a constant."""
        value = self._values.get(number)
        if value is None and self.nodes[place := self.node_of(number)].form == Form.CONSTANTS:
            offset = 8 * (number - self.starts[place])
            (value,) = struct.unpack_from("d", self.nodes[place].data, offset)
        return value

    def values_of(self, ids: Ids) -> Floats | None:
        """The numbers with these ids, if they are all constants."""
        if not np.size(ids):
            return np.empty(np.shape(ids))
        owners = self.owners(ids)
        if any(self.nodes[place].form != Form.CONSTANTS for place in owners):
            return None
        starts = np.array([self.starts[place] for place in owners])
        sizes = np.array([self.starts[place + 1] for place in owners]) - starts
        shifts = np.cumsum(sizes) - sizes - starts
        table = np.frombuffer(b"".join(self.nodes[place].data for place in owners))
        values: Floats = table[ids + shifts[np.searchsorted(starts, ids, "right") - 1]]
        return values

    def operate(self, operation: Operation, *operands: int) -> int:
        """One operation on single numbers."""
        self.requests += 1
        key = (operation, *operands)
        found = self._known.get(key)
        if found is None:
            found = self._simplified(operation, operands)
            if found is None:
                needs = tuple(map(self.node_of, operands))
                node = Node(Form.MAP, operation, (), operands)
                found = self._append(node, 1, needs, self._innermost(needs))
                self._known[key] = found
        return found

    def _simplified(self, operation: Operation, operands: tuple[int, ...]) -> int | None:
        """A number that is known to have the same bits."""
        a, b = operands[0], operands[-1]
        first = self.value_of(a)
        if operation == Operation.WHERE:
            return operands[1] if operands[1] == b or first else None if first is None else b
        if first is not None and operation in _ON_CONSTANTS:
            values = list(map(self.value_of, operands))
            if None not in values and (value := _ON_CONSTANTS[operation](*values)) is not None:
                return self.constant(value)
        if operation == Operation.MULTIPLY:
            if ONE in operands:
                return a + b - ONE
            return ZERO if self.finite and ZERO in operands else None
        if operation == Operation.DIVIDE:
            return a if b == ONE or (self.finite and a == ZERO) else None
        if operation == Operation.SUBTRACT:
            return a if b == ZERO else None
        return a + b if operation == Operation.ADD and self.finite and ZERO in operands else None

    # These take conditions, which are 0 or 1.

    def both(self, a: int, b: int) -> int:
        if a <= ONE or b <= ONE or a == b:
            return ZERO if ZERO in (a, b) else max(a, b)
        return self.operate(Operation.AND, a, b)

    def either(self, a: int, b: int) -> int:
        if a <= ONE or b <= ONE or a == b:
            return ONE if ONE in (a, b) else max(a, b)
        return self.operate(Operation.OR, a, b)

    def negation(self, a: int) -> int:
        node = self.nodes[self.node_of(a)]
        if node.operation == Operation.EQUAL and not node.shape and node.operands[1] == ZERO:
            inner = self.nodes[self.node_of(node.operands[0])]
            if Operation.LESS <= inner.operation <= Operation.OR:
                return int(node.operands[0])
        return self.operate(Operation.EQUAL, a, ZERO)

    def choose(self, condition: int, a: Ids, b: Ids) -> Ids:
        """Element by element, and only where the two differ."""
        if not np.ndim(a):
            if a + b == ONE:
                return condition if a == ONE else self.negation(condition)
            return self.operate(Operation.WHERE, condition, int(a), int(b))
        chosen, differs = a.copy(), a != b
        if differs.any():
            chosen[differs] = self.record(
                Form.MAP, Operation.WHERE, condition, a[differs], b[differs]
            )
        return chosen

    def record(self, form: Form, operation: Operation, *operands: Ids) -> Ids:
        """The ids of the result. A fold, a dot or a scan must have something to run along."""
        shapes = {np.shape(operand) for operand in operands} - {()}
        if not shapes:
            return np.int32(self.operate(operation, *map(int, operands)))
        self.requests += 1
        shape = np.broadcast_shapes(*shapes) if len(shapes) > 1 else shapes.pop()
        size = math.prod(shape)
        if not size:
            return np.zeros(shape[:-1] if form in (Form.FOLD, Form.DOT) else shape, np.int32)
        self.require_room(size)
        owners = [self.owners(operand) for operand in operands]
        few = _FEW if form == Form.MAP else _FEW_SPARSE_TERMS if self.finite else _FEW_TERMS
        if size <= few and (self.loop.depth or size == 1 or any(map(self._is_gathered, owners))):
            return self._one_by_one(form, operation, shape, operands)
        node = Node(form, operation, shape, tuple(map(_operand, operands)))
        return self._pure(node, tuple({place for own in owners for place in own}))

    def _is_gathered(self, owners: tuple[int, ...]) -> bool:
        return len(owners) > 1 and any(self.nodes[it].form != Form.CONSTANTS for it in owners)

    def _one_by_one(
        self, form: Form, operation: Operation, shape: tuple[int, ...], operands: Iterable[Ids]
    ) -> Ids:
        columns = [np.broadcast_to(operand, shape).ravel().tolist() for operand in operands]
        step = partial(self.operate, operation)
        if form == Form.MAP:
            return np.array(list(map(step, *columns)), np.int32).reshape(shape)
        if form == Form.DOT:
            columns = [list(map(partial(self.operate, Operation.MULTIPLY), *columns))]
        rows = np.reshape(columns[0], (-1, shape[-1])).tolist()
        if form != Form.SCAN:
            return np.array([reduce(step, row) for row in rows], np.int32).reshape(shape[:-1])[()]
        for row in rows:
            for column in range(1, len(row)):
                row[column] = step(row[column - 1], row[column])
        return np.array(rows, np.int32).reshape(shape)

    def table(self, ids: Ids) -> Table:
        """Puts a vector's numbers in a row, unless they are."""
        owners = self.owners(ids)
        if len(owners) > 1 or (np.diff(ids) != 1).any():
            node = Node(Form.MAP, Operation.COPY, ids.shape, (_operand(ids),))
            if (values := self.values_of(ids)) is not None:
                node = Node(Form.CONSTANTS, Operation.COPY, ids.shape, (), values.tobytes())
            ids = self._pure(node, owners if values is None else ())
        return Table(int(ids[0]), len(ids))

    def load(self, table: Table, entries: Ids) -> Ids:
        """Those of a table's numbers, or the nearest that it has."""
        self.requests += 1
        if np.ndim(entries) and entries.size <= (_FEW if self.loop.depth else 0):
            ids = [self.load(table, entry) for entry in entries.ravel().tolist()]
            return np.array(ids, np.int32).reshape(entries.shape)
        owner = self.node_of(table.first)
        node = Node(Form.LOAD, Operation.COPY, np.shape(entries), (_operand(entries),), table)
        needs = (owner, *self.owners(entries))
        if self.nodes[owner].form != Form.BUFFER:
            return self._pure(node, needs)
        return self._pure(node, needs, self.loop, len(self._stores[owner]))

    def buffer(self, first: Ids) -> Table:
        """Cells that start with a vector's numbers. While stores may follow, `load` reads them."""
        node = Node(Form.BUFFER, Operation.COPY, first.shape, (_operand(first),))
        return Table(self._append(node, len(first), self.owners(first), self.loop), len(first))

    def store(self, buffer: Table, entries: Ids, values: Ids, conditions: Ids) -> None:
        self.requests += 1
        operands = (entries, values, conditions)
        shape = np.broadcast_shapes(*map(np.shape, operands))
        if shape and math.prod(shape) <= (_FEW if self.loop.depth else 0):
            for one in np.broadcast(*operands):
                self.store(buffer, *one)
            return
        owner = self.node_of(buffer.first)
        self._stores[owner].append(len(self.nodes))
        needs = (owner, *(node for operand in operands for node in self.owners(operand)))
        node = Node(Form.STORE, Operation.COPY, shape, tuple(map(_operand, operands)), buffer)
        self._append(node, 0, needs, self.loop)

    def begin_loop(self, limit: int) -> int:
        """Gives the id of the turn's number."""
        if self.loop.depth == MAX_LOOP_DEPTH:
            self.refuse(f"its loops nest more than {MAX_LOOP_DEPTH} deep")
        self.loop = Loop(self.loop, self.loop.depth + 1, len(self.nodes), limit)
        return self._append(Node(Form.LOOP, Operation.COPY, (), (), self.loop), 1, (), self.loop)

    def carry(self, first: Ids) -> Ids:
        """Numbers that have these values in the first turn."""
        if not np.size(first):
            return first
        if np.ndim(first) and first.size <= _FEW:
            ids = list(map(self.carry, first.ravel().tolist()))
            return np.array(ids, np.int32).reshape(first.shape)
        return self.whole_carry(first)

    def whole_carry(self, first: Ids) -> Ids:
        node = Node(Form.CARRY, Operation.COPY, np.shape(first), (_operand(first),))
        return self._new(node, self.owners(first), self.loop)

    def hand_on(self, carried: Ids, following: Ids) -> None:
        """Says what a carry is in the next turn."""
        if not np.size(carried):
            return
        if len(owners := self.owners(carried)) > 1:
            for pair in zip(carried.ravel().tolist(), following.ravel().tolist(), strict=True):
                self.hand_on(*pair)
            return
        needs = self.owners(following)
        if any(self.nodes[it].form == Form.CARRY and self.loops[it] is self.loop for it in needs):
            # All carries change at once, so none may be read from while they do.
            node = Node(Form.MAP, Operation.COPY, np.shape(following), (_operand(following),))
            following = self._new(node, needs, self.loop)
        self.loop.updates[owners[0]] = np.array(following).reshape(self.nodes[owners[0]].shape)

    def end_loop(self, condition: int = ONE) -> None:
        """The loop goes on while the condition holds, which is a carry or does not change."""
        loop, parent = self.loop, self.loop.parent
        assert parent is not None
        loop.condition, loop.closed, self.loop = condition, True, parent
        parent.weight += loop.weight * (loop.limit if condition == ONE else 1)
        parent.cost += loop.cost * (loop.limit if condition == ONE else _USUAL_TURNS)
        self._append(Node(Form.END, Operation.COPY, (), (), loop), 0, (), parent)

    def abandon_loop(self) -> None:
        """Forgets the innermost loop. Nothing will need its nodes."""
        assert self.loop.parent is not None
        self.loop.abandoned, self.loop = True, self.loop.parent

    def result(self, carried: Ids) -> Ids:
        """What a carry of the loop that has just ended was left at."""
        if not np.size(carried):
            return carried
        if len(owners := self.owners(carried)) > 1:
            ids = list(map(self.result, carried.ravel().tolist()))
            return np.array(ids, np.int32).reshape(carried.shape)
        node = Node(Form.RESULT, Operation.COPY, np.shape(carried), (_operand(carried),))
        return self._new(node, owners, self.loop)

    def reads(self, place: int) -> Iterable[int]:
        """All the nodes that must run if this one does."""
        form, loop, needs = self.nodes[place].form, self.loops[place], self.needs[place]
        if self.nodes[place].operation == Operation.FOLLOW and not self.differentiates:
            needs = needs[:1]
        if form == Form.CARRY and place in loop.updates:
            return (*needs, loop.head, *self.owners(loop.updates[place]))
        if form == Form.LOOP:
            assert loop.parent is not None
            return (self.node_of(loop.condition), max(loop.parent.head, 0))
        if form == Form.BUFFER:
            return (*needs, *filter(self._may_run, self._stores.get(place, ())))
        return (*needs, loop.head) if loop.depth else needs

    def _may_run(self, place: int) -> bool:
        loop: Loop | None = self.loops[place]
        while loop is not None and not loop.abandoned:
            loop = loop.parent
        return loop is None

    def cone(self, ids: Ids, first: int = 0) -> set[int]:
        """The nodes from `first` on that these numbers depend on."""
        found: set[int] = set()
        waiting = list(self.owners(ids)) if np.size(ids) else []
        while waiting:
            place = waiting.pop()
            if place not in found and place >= first:
                found.add(place)
                waiting += self.reads(place)
        return found

    def _innermost(self, needs: Iterable[int]) -> Loop:
        loop = self.body
        for place in needs:
            if self.loops[place].depth > loop.depth:
                loop = self.loops[place]
        if loop.closed or loop.abandoned:
            self.refuse("a number escaped from a loop through code that pyopso cannot follow")
        return loop

    def _pure(
        self, node: Node, needs: tuple[int, ...], loop: Loop | None = None, version: int = 0
    ) -> Ids:
        start = self._known.get(key := (node, loop, version))
        if start is None:
            start = self._known[key] = self.starts[-1]
            return self._new(node, needs, loop or self._innermost(needs))
        return id_range(start, node.result_shape)

    def _new(self, node: Node, needs: tuple[int, ...], loop: Loop) -> Ids:
        shape = node.result_shape
        return id_range(self._append(node, math.prod(shape), needs, loop), shape)

    def _append(self, node: Node, size: int, needs: tuple[int, ...], loop: Loop) -> int:
        start = self.starts[-1]
        self.nodes.append(node)
        self.needs.append(needs)
        self.loops.append(loop)
        self.starts.append(start + size)
        work = math.prod(node.shape)
        self._numbers += work
        if node.operands:
            loop.weight += work
            loop.cost += work
            self.operations += 1
            if self.operations > MAX_OPERATIONS:
                self.refuse(
                    f"it takes more than {MAX_OPERATIONS:,} operations. Write its loops as "
                    "operations on arrays, or call it without pyopso.jit"
                )
        return start
