"""The compiler's first half: which nodes the outputs need, and where each finds its operands."""

from __future__ import annotations

import enum
import math
import struct
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyopso._jit.graph import Graph
from pyopso._jit.nodes import SCALED, Form, Ids, Loop, Node, Operation, ids_in, reached

if TYPE_CHECKING:
    from pyopso._base.types import Floats

# What each total starts from.
_IDENTITIES = {
    Operation.ADD: 0.0,
    Operation.MULTIPLY: 1.0,
    Operation.MINIMUM: math.inf,
    Operation.MAXIMUM: -math.inf,
}
TOTALS = (Form.FOLD, Form.DOT, Form.SCAN)


class Source(enum.IntEnum):
    """As in rules/tape.hpp."""

    CONSTANTS, VARIABLES, CELLS = range(3)


class Operand(NamedTuple):
    """Element (row, column) is at start + row * row_step + column * step, unless `ids` lists them.

    Cells are known by their ids, until they are given places.
    """

    source: Source
    start: int = 0
    step: int = 0
    row_step: int = 0
    ids: Ids = None
    #: The nodes that compute it.
    nodes: tuple[int, ...] = ()

    @property
    def is_single(self) -> bool:
        return self.ids is None and not (self.step or self.row_step)


_UNUSED = Operand(Source.CONSTANTS)


@dataclass
class Step:
    """An instruction whose cells have not been chosen yet."""

    #: The node whose cells it writes.
    node: int
    form: Form
    operation: Operation
    rows: int
    columns: int
    operands: list[Operand]
    #: The head of the loop that it lies in.
    loop: int = -1

    @property
    def size(self) -> int:
        if self.form in (Form.FOLD, Form.DOT, Form.SCAN):
            return self.rows * (self.columns if self.form == Form.SCAN else 1)
        return 1 if self.form == Form.LOOP else self.columns + (self.form == Form.BUFFER)

    @property
    def needs(self) -> set[int]:
        found = {node for operand in self.operands for node in operand.nodes}
        return found | {self.node} if self.form in (Form.STORE, Form.UPDATE, Form.END) else found


def _strides(ids: Ids) -> tuple[int, int, int] | None:
    """The start, step and row step of a matrix of ids, if it has them."""
    rows, columns = ids.shape
    start = int(ids[0, 0])
    step = int(ids[0, 1]) - start if columns > 1 else 0
    row_step = int(ids[1, 0]) - start if rows > 1 else 0
    if (ids[:, 1:] - ids[:, :-1] != step).any():
        return None
    return None if rows > 2 and (np.diff(ids[:, 0]) != row_step).any() else (start, step, row_step)


class Steps:
    """The steps in order, their constants, and the operand that is the outputs."""

    def __init__(self, graph: Graph, outputs: Ids) -> None:
        self._graph, self._nodes = graph, graph.nodes
        #: Those of the graph, and then those of the copies that are added here.
        self.starts = list(graph.starts)
        self.steps: list[Step] = []
        self._constants: dict[bytes, int] = {}
        self._constant_count = 0
        self._singles: dict[int, Operand] = {}
        self._place(struct.pack("d", 0.0))  # Where unused operands point.
        self.one = self._number(1.0)
        self.dim = 0
        self._shifts: dict[int, int] = {}
        for place, node in enumerate(self._nodes):
            if node.form == Form.VARIABLES:
                self._shifts[place] = self.dim - self.starts[place]
                self.dim += node.shape[0]

        needed = sorted(graph.cone(outputs))
        uses = Counter(it for place in needed for it in graph.reads(place))
        uses.update(graph.owners(outputs))
        self._products = {
            place: factor
            for place in needed
            if (factor := self._summed_product(place, uses)) is not None
        }
        #: The nodes that differ from point to point.
        self.varying = _downstream(graph, needed, set(self._shifts))
        self._members: defaultdict[Loop, list[int]] = defaultdict(list)
        absorbed, heads = set(self._products.values()), set(needed)
        ends = [at for at, it in enumerate(self._nodes) if it.form == Form.END]
        for place in sorted([*needed, *(at for at in ends if self._nodes[at].data.head in heads)]):
            node = self._nodes[place]
            if (node.operands or node.form == Form.END) and place not in absorbed:
                self._members[graph.loops[place]].append(place)
        self._loop = -1
        self._add_all(graph.body)
        self.outputs = self._in_cells(outputs.reshape(1, -1))

    @property
    def constants(self) -> Floats:
        return np.frombuffer(b"".join(self._constants))

    def _summed_product(self, place: int, uses: Counter[int]) -> int | None:
        """The product that this node sums and nothing else uses. The two become one dot."""
        node, needs = self._nodes[place], self._graph.needs[place]
        if node.form != Form.FOLD or node.operation != Operation.ADD or len(needs) > 1:
            return None
        product = (self._nodes[needs[0]].form, self._nodes[needs[0]].operation)
        return (
            needs[0] if uses[needs[0]] == 1 and product == (Form.MAP, Operation.MULTIPLY) else None
        )

    def _add_all(self, loop: Loop) -> None:
        for place in self._members[loop]:
            node = self._nodes[place]
            if node.form == Form.END:
                self._add_loop(node.data)
            elif node.form != Form.CARRY:
                self._add(place)

    def _add_loop(self, loop: Loop) -> None:
        carries = [it for it in self._members[loop] if self._nodes[it].form == Form.CARRY]
        for place in carries:
            self._add(place)
        outer, condition = self._loop, [self._single(loop.condition)]
        self._append(loop.head, Form.LOOP, Operation.COPY, 1, loop.limit, condition)
        self._loop = loop.head
        self._add_all(loop)
        following = [self._operand(np.reshape(loop.updates[it], (1, -1))) for it in carries]
        for place, operand in zip(carries, following, strict=True):
            size = loop.updates[place].size
            self._append(place, Form.UPDATE, Operation.COPY, 1, size, [operand])
        self._append(loop.head, Form.END, Operation.COPY, 1, 1, condition)
        self._loop = outer

    def _append(
        self, node: int, form: Form, operation: Operation, rows: int, columns: int, given: list[Any]
    ) -> None:
        operands = given + [self.one if operation in SCALED else _UNUSED] * (3 - len(given))
        operation = max(operation, Operation.COPY)
        self.steps.append(Step(node, form, operation, rows, columns, operands, self._loop))

    def _operand_ids(self, node: Node) -> list[Ids]:
        """Each as a vector as long as the node's shape is large, or as one id for all of it."""
        arrays = map(ids_in, node.operands)
        return [
            (ids if ids.size == 1 else np.broadcast_to(ids, node.shape)).reshape(-1)
            for ids in arrays
        ]

    def _add(self, place: int) -> None:
        node = self._nodes[place]
        form, size = node.form, math.prod(node.shape)
        columns = node.shape[-1] if form in TOTALS else size
        if not node.shape:
            operands = list(map(self._single, node.operands[: 1 if node.operation < 0 else 3]))
        else:
            ids = self._operand_ids(node)
            if (product := self._products.get(place)) is not None:
                summed, factors = ids[0] - self.starts[product], self._nodes[product]
                form = Form.DOT
                ids = [it if it.size == 1 else it[summed] for it in self._operand_ids(factors)]
            operands = [self._operand(it.reshape(-1, min(columns, it.size))) for it in ids]
        rows = size // columns
        if form in TOTALS:
            if form == Form.DOT and operands[0].source == Source.CONSTANTS:
                operands.reverse()
            # The first total of a scan is its first number, even if that is -0.
            identity = _IDENTITIES[node.operation] or (-0.0 if form == Form.SCAN else 0.0)
            operands = [*[*operands, _UNUSED][:2], self._number(identity)]
        elif form == Form.LOAD:
            table, rows = node.data.ids[np.newaxis], node.data.size
            values = self._graph.values_of(table)
            if values is None:
                operands.append(self._operand(table)._replace(step=1))
            else:
                operands.append(Operand(Source.CONSTANTS, self._place(values.tobytes()), 1))
        elif form == Form.STORE:
            place, rows = self._graph.node_of(node.data.first), node.data.size
        self._append(place, form, node.operation, rows, columns, operands)

    def _place(self, data: bytes) -> int:
        """Where these numbers are in the table of constants."""
        start = self._constants.setdefault(data, self._constant_count)
        if start == self._constant_count:
            self._constant_count += len(data) // 8
        return start

    def _number(self, value: float) -> Operand:
        return Operand(Source.CONSTANTS, self._place(struct.pack("d", value)))

    def _source(self, place: int) -> Source:
        if self._nodes[place].form == Form.CONSTANTS:
            return Source.CONSTANTS
        return Source.VARIABLES if place in self._shifts else Source.CELLS

    def _single(self, number: int) -> Operand:
        if number not in self._singles:
            place = self._graph.node_of(number)
            if (value := self._graph.value_of(number)) is not None:
                self._singles[number] = self._number(value)
            elif place in self._shifts:
                self._singles[number] = Operand(Source.VARIABLES, number + self._shifts[place])
            else:
                self._singles[number] = Operand(Source.CELLS, number, nodes=(place,))
        return self._singles[number]

    def _operand(self, ids: Ids) -> Operand:
        if ids.size == 1:
            return self._single(ids.item())
        owners = self._graph.owners(ids)
        source, *others = {self._source(place) for place in owners}
        if others or (source == Source.VARIABLES and len(owners) > 1):
            return self._in_cells(ids)
        if source == Source.CONSTANTS:
            return self._constant_operand(ids)
        nodes = owners if source == Source.CELLS else ()
        ids = ids + self._shifts.get(owners[0], 0)
        if len(owners) == 1 and (strides := _strides(ids)):
            return Operand(source, *strides, nodes=nodes)
        return Operand(source, 0, 1, ids.shape[1], ids, nodes)

    def _constant_operand(self, ids: Ids) -> Operand:
        values = self._graph.values_of(ids)
        assert values is not None
        bits = values.view(np.int64)
        bits = bits[:1] if (bits == bits[:1]).all() else bits
        bits = bits[:, :1] if (bits == bits[:, :1]).all() else bits
        rows, columns = bits.shape
        start = self._place(bits.tobytes())
        return Operand(Source.CONSTANTS, start, int(columns > 1), columns * (rows > 1))

    def _in_cells(self, ids: Ids) -> Operand:
        """An operand has one source, so any variables and constants among these are copied."""
        ids, owners = ids.copy(), np.array(self._graph.owners(ids))
        # Below 0 for cells and for constants, and else the node of the variables.
        kinds = [[-1, it, -2][self._source(it)] for it in owners.tolist()]
        starts = [self.starts[it] for it in owners.tolist()]
        kind_of = np.array(kinds)[np.searchsorted(starts, ids, "right") - 1]
        nodes = owners[np.equal(kinds, -2)].tolist()
        for kind in sorted(set(kinds) - {-2}):
            copied, places = np.unique(ids[kind_of == kind], return_inverse=True)
            ids[kind_of == kind] = self.starts[-1] + places
            nodes.append(len(self.starts) - 1)
            self.starts.append(self.starts[-1] + len(copied))
            operand = self._operand(copied[np.newaxis])
            self._append(nodes[-1], Form.MAP, Operation.COPY, 1, len(copied), [operand])
        return Operand(Source.CELLS, 0, 1, ids.shape[1], ids, tuple(nodes))


def _downstream(graph: Graph, needed: list[int], found: set[int]) -> set[int]:
    """Adds the nodes that those reach. A loop's turns are the same for the points of a block."""
    users = defaultdict(list)
    for place in needed:
        for read in graph.reads(place) if graph.nodes[place].form != Form.LOOP else ():
            users[read].append(place)
    return reached(users, found)
