"""Writes a program in LLVM's language, for one block of eight points.

Only operations that IEEE 754 defines exactly are written out. Every other is a call of the core's
own, so rules/operations.hpp stays their one definition. Single numbers stay in registers, and one
that is the same for all points is computed once.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from pyopso._jit.graph import SCALED, Form, Operation
from pyopso._jit.program import Program
from pyopso._jit.steps import TOTALS, Operand, Source, Step

ENTRY = "tape"
_BLOCK, _MASK, _PLACES, _POINTERS = "<8 x double>", "<8 x i1>", "<8 x i32>", "<8 x ptr>"
_LANES = "<" + ", ".join(f"i32 {lane}" for lane in range(8)) + ">"
_BASES = {Source.CONSTANTS: "%constants", Source.VARIABLES: "%x", Source.CELLS: "%cells"}
_ARITHMETIC = {
    Operation.ADD: "fadd",
    Operation.SUBTRACT: "fsub",
    Operation.MULTIPLY: "fmul",
    Operation.DIVIDE: "fdiv",
}
_COMPARISONS = {
    Operation.LESS: "olt",
    Operation.LESS_EQUAL: "ole",
    Operation.EQUAL: "oeq",
    Operation.NOT_EQUAL: "une",
}
_INTRINSICS = {
    Operation.ABS: "fabs",
    Operation.SQRT: "sqrt",
    Operation.RINT: "rint",
    Operation.FLOOR: "floor",
}
_HEAD = f"""\
define void @{ENTRY}(ptr noalias readonly %constants, ptr noalias readonly %indices,
    ptr noalias readonly %x, ptr noalias %cells, ptr noalias readonly %operations) #0 {{
b0:
%a = alloca {_BLOCK}
%b = alloca {_BLOCK}
%r = alloca {_BLOCK}"""
_TAIL = 'ret void\n}\nattributes #0 = { nounwind "min-legal-vector-width"="512" }'


class _Value(NamedTuple):
    name: str
    #: Whether it is one double for the whole block.
    shared: bool
    constant: float | None = None
    #: For a condition: its name as bits, and the basic block in which that is at hand.
    mask: tuple[str, int] | None = None

    @property
    def type(self) -> str:
        return "double" if self.shared else _BLOCK


def _constant(value: float) -> _Value:
    return _Value("0x" + struct.pack(">d", value).hex(), True, value)


_ZERO, _ONE = _constant(0.0), _constant(1.0)


class _Builder:
    """Instructions on values, whatever the program."""

    def __init__(self) -> None:
        self.lines = [_HEAD]
        self.declared: dict[str, str] = {}
        self.block = self._names = 0
        self._repeats: dict[str, str] = {}

    def name(self) -> str:
        self._names += 1
        return f"%v{self._names}"

    def emit(self, text: str) -> str:
        name = self.name()
        self.lines.append(f"{name} = {text}")
        return name

    def pure(self, text: str) -> str:
        if text not in self._repeats:
            self._repeats[text] = self.emit(text)
        return self._repeats[text]

    def label(self) -> int:
        self._names += 1
        return self._names

    def enter(self, block: int) -> None:
        self.lines.append(f"b{block}:")
        self.block = block
        self._repeats.clear()

    def call(self, returned: str, function: str, *arguments: tuple[str, str]) -> str:
        kinds = ", ".join(kind for kind, _ in arguments)
        self.declared[function] = f"declare {returned} @llvm.{function}({kinds})"
        return f"call {returned} @llvm.{function}({', '.join(map(' '.join, arguments))})"

    def spread(self, value: _Value) -> _Value:
        if not value.shared:
            return value
        if value.constant is not None:
            return _Value(f"splat (double {value.name})", False, value.constant)
        first = self.pure(f"insertelement {_BLOCK} poison, double {value.name}, i32 0")
        text = f"shufflevector {_BLOCK} {first}, {_BLOCK} poison, {_PLACES} zeroinitializer"
        return _Value(self.pure(text), False)

    def like(self, value: _Value, shared: bool) -> _Value:
        if shared and not value.shared:
            return _Value(self.pure(f"extractelement {_BLOCK} {value.name}, i32 0"), True)
        return value if shared else self.spread(value)

    def alike(self, *values: _Value) -> tuple[_Value, ...]:
        return values if all(it.shared for it in values) else tuple(map(self.spread, values))

    def compare(self, predicate: str, a: _Value, b: _Value) -> str:
        return self.pure(f"fcmp {predicate} {a.type} {a.name}, {self.like(b, a.shared).name}")

    def bits(self, condition: _Value) -> str:
        if condition.mask is not None and condition.mask[1] == self.block:
            return condition.mask[0]
        return self.compare("une", condition, _ZERO)

    def select(self, bits: str, a: _Value, b: _Value) -> _Value:
        kind = "i1" if a.shared else _MASK
        text = f"select {kind} {bits}, {a.type} {a.name}, {a.type} {self.like(b, a.shared).name}"
        return _Value(self.pure(text), a.shared)

    def condition(self, bits: str, shared: bool) -> _Value:
        return self.select(bits, self.like(_ONE, shared), _ZERO)._replace(mask=(bits, self.block))

    def operate(self, operation: Operation, a: _Value, b: _Value, c: _Value) -> _Value:
        """As `operate` in rules/operations.hpp."""
        op = Operation
        if operation == op.COPY:
            return a
        if operation in SCALED:
            return self._times(c, self._in_core(operation, self._times(a, b), _ZERO))
        if operation > op.WHERE:
            product = self._times(a, b)
            terms = (c, product) if operation == op.MINUS_PRODUCT else (product, c)
            return self.operate(op.ADD if operation == op.PRODUCT_PLUS else op.SUBTRACT, *terms, c)
        if operation == op.WHERE:
            a, b, c = self.alike(a, b, c)
            return self.select(self.bits(a), b, c)
        if operation in _INTRINSICS:
            return self._intrinsic(_INTRINSICS[operation], a)
        if not op.ADD <= operation <= op.COPYSIGN:
            return self._in_core(operation, a, b)
        mantissa, exponent = math.frexp(b.constant or 0.0)
        if operation == op.DIVIDE and b.constant and mantissa == 0.5 and abs(exponent) < 1000:
            return self._times(a, _constant(1 / b.constant))
        a, b = self.alike(a, b)
        kind = "i1" if a.shared else _MASK
        if operation in _ARITHMETIC:
            return _Value(
                self.pure(f"{_ARITHMETIC[operation]} {a.type} {a.name}, {b.name}"), a.shared
            )
        if operation == op.EQUAL and b.constant == 0 and a.mask and a.mask[1] == self.block:
            true = "true" if a.shared else "splat (i1 true)"
            return self.condition(self.pure(f"xor {kind} {a.mask[0]}, {true}"), a.shared)
        if operation in _COMPARISONS:
            return self.condition(self.compare(_COMPARISONS[operation], a, b), a.shared)
        if operation in (op.AND, op.OR):
            text = f"{operation.name.lower()} {kind} {self.bits(a)}, {self.bits(b)}"
            return self.condition(self.pure(text), a.shared)
        if operation == op.COPYSIGN:
            return self._intrinsic("copysign", a, self.select(self.compare("ord", b, b), b, _ONE))
        extreme = self.select(self.compare("olt" if operation == op.MINIMUM else "ogt", a, b), a, b)
        return self.select(self.compare("uno", a, a), a, extreme)

    def _times(self, a: _Value, b: _Value) -> _Value:
        if 1 in (a.constant, b.constant):
            return a if b.constant == 1 else b
        return self.operate(Operation.MULTIPLY, a, b, b)

    def _intrinsic(self, name: str, *values: _Value) -> _Value:
        first = values[0]
        function = f"{name}.{'f64' if first.shared else 'v8f64'}"
        text = self.call(first.type, function, *((it.type, it.name) for it in values))
        return _Value(self.pure(text), first.shared)

    def _in_core(self, operation: Operation, a: _Value, b: _Value) -> _Value:
        self.store("%a", a)
        if Operation.ADD <= operation < Operation.WHERE:
            self.store("%b", b)
        entry = self.pure(f"getelementptr ptr, ptr %operations, i64 {operation:d}")
        self.lines.append(
            f"call void {self.emit(f'load ptr, ptr {entry}')}(ptr %a, ptr %b, ptr %r)"
        )
        return _Value(self.emit(f"load {_BLOCK}, ptr %r"), False)

    def address(self, source: Source, place: int | str) -> str:
        kind = "double" if source == Source.CONSTANTS else _BLOCK
        return self.pure(f"getelementptr {kind}, ptr {_BASES[source]}, i64 {place}")

    def load(self, source: Source, place: int | str) -> _Value:
        shared = source == Source.CONSTANTS
        text = f"load {'double' if shared else _BLOCK}, ptr {self.address(source, place)}, align 8"
        return _Value(self.emit(text), shared)

    def store(self, address: str, value: _Value) -> None:
        self.lines.append(f"store {_BLOCK} {self.spread(value).name}, ptr {address}, align 8")

    def plus(self, start: int | str, count: str, step: int = 1) -> int | str:
        if not step:
            return start
        steps = count if step == 1 else self.pure(f"mul i64 {count}, {step}")
        return self.pure(f"add i64 {start}, {steps}") if start else steps

    def entry(self, position: _Value, count: int) -> _Value:
        """As `entry_at` in rules/tape.hpp, but still a double."""
        low = self.select(self.compare("ogt", position, _ZERO), position, _ZERO)
        last = _constant(count - 1.0)
        return self.select(self.compare("olt", low, last), low, last)

    def pointers(self, source: Source, start: int, entries: _Value) -> str:
        """To each point's own entry."""
        places = self.pure(f"fptosi {_BLOCK} {entries.name} to {_PLACES}")
        if source != Source.CONSTANTS:
            places = self.pure(f"shl {_PLACES} {places}, splat (i32 3)")
            places = self.pure(f"or {_PLACES} {places}, {_LANES}")
        first = self.address(source, start)
        return self.pure(f"getelementptr double, ptr {first}, {_PLACES} {places}")

    def phi(self, shared: bool) -> tuple[_Value, int]:
        """A value, and the line that `link` will write."""
        self.lines.append("")
        return _Value(self.name(), shared), len(self.lines) - 1

    def link(self, line: int, name: str, kind: str, *sources: tuple[int | str, int]) -> None:
        listed = ", ".join(f"[{value}, %b{block}]" for value, block in sources)
        self.lines[line] = f"{name} = phi {kind} {listed}"

    @contextmanager
    def counting(self, count: int, totals: list[_Value]) -> Iterator[str]:
        """Repeats what is written inside, at least once. That replaces the totals in their list."""
        firsts, before, head = [self.spread(it) for it in totals], self.block, self.label()
        self.lines.append(f"br label %b{head}")
        self.enter(head)
        (counter, line), *phis = (self.phi(False) for _ in range(len(totals) + 1))
        totals[:] = [value for value, _ in phis]
        yield counter.name
        following, after = self.emit(f"add i64 {counter.name}, 1"), self.label()
        self.link(line, counter.name, "i64", (0, before), (following, self.block))
        for (value, own), first, total in zip(phis, firsts, totals, strict=True):
            self.link(own, value.name, _BLOCK, (first.name, before), (total.name, self.block))
        again = self.emit(f"icmp ult i64 {following}, {count}")
        self.lines.append(f"br i1 {again}, label %b{head}, label %b{after}")
        self.enter(after)


class _Writer(_Builder):
    def __init__(self, program: Program) -> None:
        super().__init__()
        self._program = program
        #: The single numbers, and in a pass each node's column.
        self._values: dict[int, _Value] = {}
        operands = [it for own in program.passes for step in own for it in step.operands]
        #: The nodes that something looks for in their cells.
        self._stored = {
            node for it in [*operands, program.outputs] if not it.is_single for node in it.nodes
        }
        self._passes = iter(program.passes)
        self._write_until_end()

    def _write_until_end(self) -> dict[int, _Value]:
        """Gives what a loop's carries are in its next turn."""
        updates: dict[int, _Value] = {}
        carries: dict[int, _Value] = {}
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

    def _define(self, node: int, value: _Value) -> None:
        self._values[node] = value
        if node in self._stored:
            self._put(node, value)

    def _put(self, node: int, value: _Value, column: str = "") -> None:
        place = self.plus(self._program.places[node], column, bool(column))
        self.store(self.address(Source.CELLS, place), value)

    def _write_loop(self, step: Step, carries: dict[int, _Value]) -> None:
        before, (head, body, after) = self.block, (self.label() for _ in range(3))
        self.lines.append(f"br label %b{head}")
        self.enter(head)
        turn, line = self.phi(True)
        phis = {node: self.phi(first.shared) for node, first in carries.items()}
        for node, (value, _) in phis.items():
            self._define(node, value)
        self._define(step.node, _Value(self.emit(f"sitofp i64 {turn.name} to double"), True))
        wanted = self._read(step.operands[0])
        bits = self.bits(wanted)
        if not wanted.shared:
            bits = self.emit(self.call("i1", "vector.reduce.or.v8i1", (_MASK, bits)))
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

    def _total(self, step: Step, total: _Value, column: str, row: str) -> _Value:
        term = self._read(step.operands[0], column, row)
        if step.form == Form.DOT:
            term = self.operate(
                Operation.MULTIPLY, term, self._read(step.operands[1], column, row), term
            )
        return self.operate(step.operation, total, term, term)

    def _read(self, operand: Operand, column: str = "", row: str = "") -> _Value:
        if operand.ids is None and operand.nodes and operand.nodes[0] in self._values:
            return self._values[operand.nodes[0]]
        if operand.source == Source.CONSTANTS and operand.is_single:
            return _constant(float(self._program.constants[operand.start]))
        place = self.plus(operand.start, row, operand.row_step * bool(row))
        place = self.plus(place, column, operand.step * bool(column))
        if operand.ids is not None:
            index = self.pure(f"getelementptr i32, ptr %indices, i64 {place}")
            place = self.pure(f"sext i32 {self.pure(f'load i32, ptr {index}')} to i64")
        return self.load(operand.source, place)

    def _element(self, step: Step, column: str) -> _Value:
        if step.form != Form.LOAD:
            return self.operate(step.operation, *(self._read(it, column) for it in step.operands))
        table = step.operands[1]
        entries = self.entry(self._read(step.operands[0], column), step.rows)
        if entries.shared:
            entry = self.pure(f"fptosi double {entries.name} to i64")
            return self.load(table.source, self.plus(table.start, entry))
        pointers = _POINTERS, self.pointers(table.source, table.start, entries)
        rest = ("i32", "8"), (_MASK, "splat (i1 true)"), (_BLOCK, "poison")
        return _Value(
            self.emit(self.call(_BLOCK, "masked.gather.v8f64.v8p0", pointers, *rest)), False
        )

    def _store(self, step: Step, column: str) -> None:
        position, value, wanted = (self._read(it, column) for it in step.operands)
        entries, start = self.entry(position, step.rows), self._program.places[step.node]
        if entries.shared:
            place = self.plus(start, self.pure(f"fptosi double {entries.name} to i64"))
            if wanted.constant != 1:
                old = self.load(Source.CELLS, place)
                value = self.operate(Operation.WHERE, wanted, value, old)
            self.store(self.address(Source.CELLS, place), value)
            return
        entries = self.operate(Operation.WHERE, wanted, entries, _constant(float(step.rows)))
        pointers = _POINTERS, self.pointers(Source.CELLS, start, entries)
        values, rest = (_BLOCK, self.spread(value).name), (("i32", "8"), (_MASK, "splat (i1 true)"))
        self.lines.append(self.call("void", "masked.scatter.v8f64.v8p0", values, pointers, *rest))


def llvm_text(program: Program) -> str:
    writer = _Writer(program)
    return "\n".join([*writer.lines, _TAIL, *writer.declared.values()])
