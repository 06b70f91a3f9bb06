"""Writes a program's steps, passes and loops in LLVM's language."""

from __future__ import annotations

from pyopso._jit.llvm_values import BLOCK, MASK, POINTERS, TAIL, Builder, Value, literal
from pyopso._jit.nodes import Form, Operation
from pyopso._jit.program import Program
from pyopso._jit.steps import TOTALS, Operand, Source, Step


class _Writer(Builder):
    def __init__(self, program: Program) -> None:
        super().__init__()
        self._program = program
        #: The single numbers, and in a pass each node's column.
        self._values: dict[int, Value] = {}
        operands = [it for own in program.passes for step in own for it in step.operands]
        #: The nodes that something looks for in their cells.
        self._stored = {
            node for it in [*operands, program.outputs] if not it.is_single for node in it.nodes
        }
        self._passes = iter(program.passes)
        self._write_until_end()

    def _write_until_end(self) -> dict[int, Value]:
        """Gives what a loop's carries are in its next turn."""
        updates: dict[int, Value] = {}
        carries: dict[int, Value] = {}
        for steps in self._passes:
            step = steps[0]
            if step.form == Form.END:
                break
            if step.form == Form.LOOP:
                self._write_loop(step, carries)
                carries = {}
            elif step.form == Form.SCAN or (step.form in TOTALS and step.rows > 1):
                self._write_rows(step)
            elif step.columns > 1 or step.form in (Form.BUFFER, *TOTALS):
                self._write_pass(steps)
            elif step.form in (Form.CARRY, Form.UPDATE):
                value = self._read(step.operands[0])
                value = self.like(value, step.node not in self._program.varying)
                (carries if step.form == Form.CARRY else updates)[step.node] = value
            elif step.form == Form.STORE:
                self._store(step, "")
            else:
                self._define(step.node, self._element(step, ""))
        return updates

    def _define(self, node: int, value: Value) -> None:
        self._values[node] = value
        if node in self._stored:
            self._put(node, value)

    def _put(self, node: int, value: Value, column: str = "") -> None:
        place = self.plus(self._program.places[node], column, bool(column))
        self.store(self.address(Source.CELLS, place), value)

    def _write_loop(self, step: Step, carries: dict[int, Value]) -> None:
        before, (head, body, after) = self.block, (self.label() for _ in range(3))
        self.lines.append(f"br label %b{head}")
        self.enter(head)
        turn, line = self.phi(True)
        phis = {node: self.phi(first.shared) for node, first in carries.items()}
        for node, (value, _) in phis.items():
            self._define(node, value)
        self._define(
            step.node,
            Value(
                self.emit(f"sitofp i64 {turn.name} to double"),
                True,
                whole=(turn.name, step.columns),
            ),
        )
        wanted = self._read(step.operands[0])
        bits = self.bits(wanted)
        if not wanted.shared:
            bits = self.emit(self.call("i1", "vector.reduce.or.v8i1", (MASK, bits)))
        again = self.emit(
            f"and i1 {bits}, {self.emit(f'icmp ult i64 {turn.name}, {step.columns}')}"
        )
        self.lines.append(f"br i1 {again}, label %b{body}, label %b{after}")
        self.enter(body)
        updates = self._write_until_end()
        following = self.emit(f"add i64 {turn.name}, 1")
        self.link(line, turn.name, "i64", (0, before), (following, self.block))
        for node, (value, own) in phis.items():
            sources = (carries[node].name, before), (updates[node].name, self.block)
            self.link(own, value.name, value.type, *sources)
        self.lines.append(f"br label %b{head}")
        self.enter(after)

    def _write_pass(self, steps: list[Step]) -> None:
        folds = [step for step in steps if step.form in TOTALS]
        totals = [self._read(step.operands[2]) for step in folds]
        with self.counting(steps[0].columns, totals) as column:
            for step in steps:
                if step.form in TOTALS:
                    at = next(k for k, it in enumerate(folds) if it is step)
                    totals[at] = self._total(step, totals[at], column, "")
                elif step.form == Form.STORE:
                    self._store(step, column)
                else:
                    value = self._values[step.node] = self._element(step, column)
                    if step.node not in self._program.local:
                        self._put(step.node, value, column)
        for step in steps:
            self._values.pop(step.node, None)
        for step, total in zip(folds, totals, strict=True):
            self._define(step.node, total)

    def _write_rows(self, step: Step) -> None:
        with self.counting(step.rows, []) as row:
            totals = [self._read(step.operands[2])]
            with self.counting(step.columns, totals) as column:
                totals[0] = self._total(step, totals[0], column, row)
                if step.form == Form.SCAN:
                    self._put(step.node, totals[0], str(self.plus(column, row, step.columns)))
            if step.form != Form.SCAN:
                self._put(step.node, totals[0], row)

    def _total(self, step: Step, total: Value, column: str, row: str) -> Value:
        term = self._read(step.operands[0], column, row)
        if step.form == Form.DOT:
            term = self.operate(
                Operation.MULTIPLY, term, self._read(step.operands[1], column, row), term
            )
        return self.operate(step.operation, total, term, term)

    def _read(self, operand: Operand, column: str = "", row: str = "") -> Value:
        if operand.ids is None and operand.nodes and operand.nodes[0] in self._values:
            return self._values[operand.nodes[0]]
        if operand.source == Source.CONSTANTS and operand.is_single:
            return literal(float(self._program.constants[operand.start]))
        place = self.plus(operand.start, row, operand.row_step * bool(row))
        place = self.plus(place, column, operand.step * bool(column))
        if operand.ids is not None:
            index = self.pure(f"getelementptr i32, ptr %indices, i64 {place}")
            place = self.pure(f"sext i32 {self.pure(f'load i32, ptr {index}')} to i64")
        return self.load(operand.source, place)

    def _element(self, step: Step, column: str) -> Value:
        if step.form != Form.LOAD:
            return self.operate(step.operation, *(self._read(it, column) for it in step.operands))
        table = step.operands[1]
        position = self._read(step.operands[0], column)
        if position.shared:
            entry = self.shared_entry(position, step.rows)
            return self.load(table.source, self.plus(table.start, entry))
        pointers = (
            POINTERS,
            self.pointers(table.source, table.start, self.entry(position, step.rows)),
        )
        rest = ("i32", "8"), (MASK, "splat (i1 true)"), (BLOCK, "poison")
        return Value(
            self.emit(self.call(BLOCK, "masked.gather.v8f64.v8p0", pointers, *rest)), False
        )

    def _store(self, step: Step, column: str) -> None:
        position, value, wanted = (self._read(it, column) for it in step.operands)
        start = self._program.places[step.node]
        if position.shared:
            place = self.plus(start, self.shared_entry(position, step.rows))
            if wanted.constant != 1:
                old = self.load(Source.CELLS, place)
                value = self.operate(Operation.WHERE, wanted, value, old)
            self.store(self.address(Source.CELLS, place), value)
            return
        entries = self.entry(position, step.rows)
        entries = self.operate(Operation.WHERE, wanted, entries, literal(float(step.rows)))
        pointers = POINTERS, self.pointers(Source.CELLS, start, entries)
        values, rest = (BLOCK, self.spread(value).name), (("i32", "8"), (MASK, "splat (i1 true)"))
        self.lines.append(self.call("void", "masked.scatter.v8f64.v8p0", values, pointers, *rest))


def llvm_text(program: Program) -> str:
    writer = _Writer(program)
    return "\n".join([*writer.lines, TAIL, *writer.declared.values()])
