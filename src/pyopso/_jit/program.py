"""The compiler's second half: passes, cells and the tape's words.

Steps on arrays of one length form a pass, in which a column needs only the same column of the steps
before. Machine code takes a pass column by column. The tape takes a long one tile by tile, so that
what only the pass uses needs one tile of cells, and stays in the first cache.
"""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._jit.fusion import fuse
from pyopso._jit.graph import TOO_LARGE, Graph
from pyopso._jit.nodes import SCALED, Form, Ids, Operation
from pyopso._jit.steps import Operand, Source, Step, Steps

if TYPE_CHECKING:
    from numpy.typing import NDArray

_VERSION = 2
_TILE = 128
#: The most numbers that a point may need at once. Each takes 64 bytes on each thread.
MAX_CELLS = 2**22

_CACHED = 1024
# The interpreter overlaps the sines and exponentials of an array, which machine code calls one by
# one. Measured on AVX2, that is worth so many plain operations for each.
_BUNDLED = 5
_COSTLY = (*SCALED, Operation.LOG, Operation.EXPM1, Operation.POWER, Operation.ARCTAN2)
_COPIES = (Form.CARRY, Form.UPDATE, Form.RESULT, Form.BUFFER)
# No step may move past these.
_FIXED = (*_COPIES, Form.STORE, Form.LOOP, Form.END)


def _goes_by_column(step: Step) -> bool:
    flat = step.form == Form.LOAD or (
        step.rows == 1 and step.form in (Form.MAP, Form.FOLD, Form.DOT)
    )
    return flat and step.columns > 1


def _stands_alone(step: Step, last: Step) -> bool:
    """A processor overlaps the turns of a short loop, but not those of a long chain of calls."""
    return step.columns <= _CACHED and (step.operation in _COSTLY or last.operation in _COSTLY)


def _passes(steps: list[Step], starts: list[int]) -> list[list[Step]]:
    """The steps in an order that works. Any other step is a pass of its own."""
    passes: list[list[Step]] = []
    current: dict[int, Step] = {}

    def keeps_pace(step: Step, operand: Operand) -> bool:
        if current.keys().isdisjoint(operand.nodes):
            return True
        node = operand.nodes[0]
        whole = operand.ids is None and (operand.start, operand.step) == (starts[node], 1)
        table = step.form == Form.LOAD and operand is step.operands[1]
        return whole and not table and current[node].size > 1

    for step in steps:
        joins = _goes_by_column(step)
        if not (joins or step.form in _FIXED) and current.keys().isdisjoint(step.needs):
            passes.append([step])
            continue
        last = next(reversed(current.values()), step)
        fits = joins and step.columns == last.columns and not _stands_alone(step, last)
        if current and not (fits and all(keeps_pace(step, it) for it in step.operands)):
            passes.append(list(current.values()))
            current.clear()
        if joins:
            current[step.node] = step
        else:
            passes.append([step])
    return [*passes, list(current.values())] if current else passes


def _last_uses(passes: list[list[Step]]) -> dict[int, int]:
    """The pass after which each node is dead. What enters a loop lives until that ends."""
    last: dict[int, int] = {}
    depth_of: dict[int, int] = {}
    entering: list[set[int]] = []
    for at, steps in enumerate(passes):
        for step in steps:
            depth_of.setdefault(step.node, len(entering))
            for node in step.needs:
                last[node] = at
                if depth_of[node] < len(entering):
                    entering[depth_of[node]].add(node)
            if step.form == Form.LOOP:
                entering.append(set())
            elif step.form == Form.END:
                last.update(dict.fromkeys(entering.pop(), at))
    return last


class _Cells:
    """Hands out ranges of cells, the last freed first. Few sizes exist, so most are used again."""

    def __init__(self) -> None:
        self.count = 0
        self.places: dict[int, int] = {}
        self._sizes: dict[int, int] = {}
        self._free: defaultdict[int, list[int]] = defaultdict(list)

    def take(self, node: int, size: int) -> None:
        unit = 1 << max(size.bit_length() - 3, 0)
        size = self._sizes[node] = -(-size // unit) * unit
        if self._free[size]:
            self.places[node] = self._free[size].pop()
        else:
            self.places[node], self.count = self.count, self.count + size

    def free(self, node: int) -> None:
        self._free[self._sizes[node]].append(self.places[node])


class Program:
    """The steps that give some numbers, with every operand at its place."""

    def __init__(self, graph: Graph, outputs: Ids) -> None:
        if outputs.size > MAX_CELLS:
            graph.refuse(f"it returns over {MAX_CELLS:,} numbers. {TOO_LARGE}")
        steps = Steps(graph, outputs)
        self.dim, self.constants, self.varying = steps.dim, steps.constants, steps.varying
        self.passes = _passes(fuse(steps), steps.starts)
        #: The nodes that only their own pass reads.
        self.local: set[int] = set()
        ending: list[set[int]] = [set() for _ in self.passes]
        for node, at in _last_uses(self.passes).items():
            ending[at].add(node)
        cells, kept = _Cells(), set(steps.outputs.nodes)
        for own, nodes in zip(self.passes, ending, strict=True):
            self._give_cells(cells, own, nodes - kept)
        if cells.count > MAX_CELLS:
            graph.refuse(f"it holds over {MAX_CELLS:,} numbers at once. {TOO_LARGE}")
        self.cells, self.places = cells.count, cells.places

        self._indices: list[Ids] = []
        self._index_count = 0
        for own in self.passes:
            for step in own:
                step.operands = [self._placed(it, steps.starts) for it in step.operands]
        self.outputs = self._placed(steps.outputs, steps.starts)

    def _give_cells(self, cells: _Cells, steps: list[Step], ending: set[int]) -> None:
        """`ending` has the nodes that nothing after this pass uses."""
        local = ending & {step.node for step in steps} if len(steps) > 1 else set()
        self.local |= local
        last_user = {node: step.node for step in steps for node in step.needs & local}
        for step in steps:
            if step.node not in local and step.node not in cells.places:
                cells.take(step.node, step.size)
        for step in steps if local else ():
            if step.node in local:
                cells.take(step.node, _tile(step.columns))
            for node in sorted(step.needs & local):
                if last_user[node] == step.node:
                    cells.free(node)
        for node in sorted(ending - local):
            cells.free(node)

    def _placed(self, operand: Operand, starts: list[int]) -> Operand:
        """If it is indexed, its `ids` are then True and its start is among the indices."""
        nodes = operand.nodes
        if operand.ids is None:
            if not nodes:
                return operand
            return Operand(
                operand.source,
                operand.start + self.places[nodes[0]] - starts[nodes[0]],
                *operand[2:],
            )
        places = operand.ids.reshape(-1)
        if nodes:
            firsts = np.array([starts[node] for node in sorted(nodes)])
            shifts = np.array([self.places[node] for node in sorted(nodes)]) - firsts
            places = places + shifts[np.searchsorted(firsts, places, "right") - 1]
        self._indices.append(places)
        self._index_count += places.size
        return operand._replace(start=self._index_count - places.size, ids=True)

    def words(self) -> NDArray[np.int32]:
        """The tape, as rules/tape.hpp describes it."""
        instructions: list[list[int]] = []
        heads: list[int] = []
        for steps in self.passes:
            first = steps[0]
            if first.form == Form.END:
                head = heads.pop()
                instructions[head][2] = len(instructions) - head - 1
                continue
            if first.form == Form.LOOP:
                heads.append(len(instructions))
            if not _goes_by_column(first):
                instructions.append(self._instruction(first, 0, first.columns))
                continue
            tile = _tile(first.columns)
            for offset in range(0, first.columns, tile):
                columns = min(tile, first.columns - offset)
                instructions += [self._instruction(step, offset, columns) for step in steps]
        *indices, outputs = self._indices
        header = [_VERSION, self.dim, self.cells, len(instructions), outputs.size]
        parts: list[Any] = [header, np.ravel(instructions), outputs, *indices]
        return np.concatenate(parts, dtype=np.int32)

    def _instruction(self, step: Step, offset: int, columns: int) -> list[int]:
        """For the columns from `offset` on."""
        form, result = Form.MAP if step.form in _COPIES else step.form, self.places[step.node]
        total = form in (Form.FOLD, Form.DOT)
        shift = 0 if total or step.node in self.local else offset
        words = [form, step.operation, step.rows, columns, result + shift]
        for side, it in enumerate(step.operands):
            stays = not offset or (form == Form.LOAD and side) or self.local.intersection(it.nodes)
            start = it.start if stays else it.start + offset * it.step
            words += [it.source, it.ids is not None, start, it.step, it.row_step]
        if total and offset:  # It goes on from that of the tile before.
            words[-5:] = [Source.CELLS, False, result, 0, 0]
        return list(map(int, words))

    def work(self) -> tuple[float, float, int]:
        """Roughly, for one block: the instructions that are decoded, the plain operations on
        single numbers less what the interpreter gains, and the steps of the machine code."""
        turns, decoded, plain = [1.0], 0.0, 0.0
        for steps in self.passes:
            for step in steps:
                decoded += turns[-1]
                if step.form == Form.LOOP:
                    counted = step.operands[0].source == Source.CONSTANTS
                    turns.append(turns[-1] * (step.columns if counted else min(step.columns, 50)))
                elif step.form == Form.END:
                    turns.pop()
                elif step.operation < Operation.SIN:
                    plain += turns[-1] * step.columns
                elif step.columns > 1:
                    plain -= turns[-1] * step.columns * _BUNDLED
        return decoded, plain, sum(map(len, self.passes))


def _tile(columns: int) -> int:
    tiles = -(-columns // _TILE)
    return -(-columns // tiles)
