"""The tape's operations in LLVM's language, on a block of eight points.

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

from pyopso._jit.nodes import SCALED, Operation
from pyopso._jit.steps import Source

ENTRY = "tape"
BLOCK, MASK, _PLACES, POINTERS = "<8 x double>", "<8 x i1>", "<8 x i32>", "<8 x ptr>"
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
%a = alloca {BLOCK}
%b = alloca {BLOCK}
%r = alloca {BLOCK}"""
TAIL = 'ret void\n}\nattributes #0 = { nounwind "min-legal-vector-width"="512" }'


class Value(NamedTuple):
    name: str
    #: Whether it is one double for the whole block.
    shared: bool
    constant: float | None = None
    #: For a condition: its name as bits, and the basic block in which that is at hand.
    mask: tuple[str, int] | None = None
    #: For a whole number made from a loop's turn: its name as an integer, and a bound on its size.
    whole: tuple[str, float] | None = None

    @property
    def type(self) -> str:
        return "double" if self.shared else BLOCK


def literal(value: float) -> Value:
    return Value("0x" + struct.pack(">d", value).hex(), True, value)


_ZERO, _ONE = literal(0.0), literal(1.0)


class Builder:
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

    def spread(self, value: Value) -> Value:
        if not value.shared:
            return value
        if value.constant is not None:
            return Value(f"splat (double {value.name})", False, value.constant)
        first = self.pure(f"insertelement {BLOCK} poison, double {value.name}, i32 0")
        text = f"shufflevector {BLOCK} {first}, {BLOCK} poison, {_PLACES} zeroinitializer"
        return Value(self.pure(text), False)

    def like(self, value: Value, shared: bool) -> Value:
        if shared and not value.shared:
            return Value(self.pure(f"extractelement {BLOCK} {value.name}, i32 0"), True)
        return value if shared else self.spread(value)

    def alike(self, *values: Value) -> tuple[Value, ...]:
        return values if all(it.shared for it in values) else tuple(map(self.spread, values))

    def compare(self, predicate: str, a: Value, b: Value) -> str:
        return self.pure(f"fcmp {predicate} {a.type} {a.name}, {self.like(b, a.shared).name}")

    def bits(self, condition: Value) -> str:
        if condition.mask is not None and condition.mask[1] == self.block:
            return condition.mask[0]
        return self.compare("une", condition, _ZERO)

    def select(self, bits: str, a: Value, b: Value) -> Value:
        kind = "i1" if a.shared else MASK
        text = f"select {kind} {bits}, {a.type} {a.name}, {a.type} {self.like(b, a.shared).name}"
        return Value(self.pure(text), a.shared)

    def condition(self, bits: str, shared: bool) -> Value:
        return self.select(bits, self.like(_ONE, shared), _ZERO)._replace(mask=(bits, self.block))

    def operate(self, operation: Operation, a: Value, b: Value, c: Value) -> Value:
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
            return self._times(a, literal(1 / b.constant))
        a, b = self.alike(a, b)
        kind = "i1" if a.shared else MASK
        if operation in _ARITHMETIC:
            text = f"{_ARITHMETIC[operation]} {a.type} {a.name}, {b.name}"
            return Value(self.pure(text), a.shared, whole=self._as_integer(operation, a, b))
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

    def _as_integer(self, operation: Operation, *values: Value) -> tuple[str, float] | None:
        """An index is then never a double, unless something else needs that."""
        wholes = [
            (str(int(it.constant)), abs(it.constant))
            if it.shared and it.constant is not None and it.constant.is_integer()
            else it.whole
            for it in values
        ]
        if wholes[0] is None or wholes[1] is None or operation == Operation.DIVIDE:
            return None
        (a, first), (b, second) = wholes[0], wholes[1]
        bound = (
            max(first * second, first, second)
            if operation == Operation.MULTIPLY
            else first + second
        )
        exact = bound < 2**53
        return (self.pure(f"{_ARITHMETIC[operation][1:]} i64 {a}, {b}"), bound) if exact else None

    def shared_entry(self, position: Value, count: int) -> str:
        if position.whole is None:
            return self.pure(f"fptosi double {self.entry(position, count).name} to i64")
        low = self.pure(self.call("i64", "smax.i64", ("i64", position.whole[0]), ("i64", "0")))
        return self.pure(self.call("i64", "smin.i64", ("i64", low), ("i64", str(count - 1))))

    def _times(self, a: Value, b: Value) -> Value:
        if 1 in (a.constant, b.constant):
            return a if b.constant == 1 else b
        return self.operate(Operation.MULTIPLY, a, b, b)

    def _intrinsic(self, name: str, *values: Value) -> Value:
        first = values[0]
        function = f"{name}.{'f64' if first.shared else 'v8f64'}"
        text = self.call(first.type, function, *((it.type, it.name) for it in values))
        return Value(self.pure(text), first.shared)

    def _in_core(self, operation: Operation, a: Value, b: Value) -> Value:
        self.store("%a", a)
        if Operation.ADD <= operation < Operation.WHERE:
            self.store("%b", b)
        entry = self.pure(f"getelementptr ptr, ptr %operations, i64 {operation:d}")
        self.lines.append(
            f"call void {self.emit(f'load ptr, ptr {entry}')}(ptr %a, ptr %b, ptr %r)"
        )
        return Value(self.emit(f"load {BLOCK}, ptr %r"), False)

    def address(self, source: Source, place: int | str) -> str:
        kind = "double" if source == Source.CONSTANTS else BLOCK
        return self.pure(f"getelementptr {kind}, ptr {_BASES[source]}, i64 {place}")

    def load(self, source: Source, place: int | str) -> Value:
        shared = source == Source.CONSTANTS
        text = f"load {'double' if shared else BLOCK}, ptr {self.address(source, place)}, align 8"
        return Value(self.emit(text), shared)

    def store(self, address: str, value: Value) -> None:
        self.lines.append(f"store {BLOCK} {self.spread(value).name}, ptr {address}, align 8")

    def plus(self, start: int | str, count: str, step: int = 1) -> int | str:
        if not step:
            return start
        steps = count if step == 1 else self.pure(f"mul i64 {count}, {step}")
        return self.pure(f"add i64 {start}, {steps}") if start else steps

    def entry(self, position: Value, count: int) -> Value:
        """As `entry_at` in rules/tape.hpp, but still a double."""
        low = self.select(self.compare("ogt", position, _ZERO), position, _ZERO)
        last = literal(count - 1.0)
        return self.select(self.compare("olt", low, last), low, last)

    def pointers(self, source: Source, start: int, entries: Value) -> str:
        """To each point's own entry."""
        places = self.pure(f"fptosi {BLOCK} {entries.name} to {_PLACES}")
        if source != Source.CONSTANTS:
            places = self.pure(f"shl {_PLACES} {places}, splat (i32 3)")
            places = self.pure(f"or {_PLACES} {places}, {_LANES}")
        first = self.address(source, start)
        return self.pure(f"getelementptr double, ptr {first}, {_PLACES} {places}")

    def phi(self, shared: bool) -> tuple[Value, int]:
        """A value, and the line that `link` will write."""
        self.lines.append("")
        return Value(self.name(), shared), len(self.lines) - 1

    def link(self, line: int, name: str, kind: str, *sources: tuple[int | str, int]) -> None:
        listed = ", ".join(f"[{value}, %b{block}]" for value, block in sources)
        self.lines[line] = f"{name} = phi {kind} {listed}"

    @contextmanager
    def counting(self, count: int, totals: list[Value]) -> Iterator[str]:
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
            self.link(own, value.name, BLOCK, (first.name, before), (total.name, self.block))
        again = self.emit(f"icmp ult i64 {following}, {count}")
        self.lines.append(f"br i1 {again}, label %b{head}, label %b{after}")
        self.enter(after)
