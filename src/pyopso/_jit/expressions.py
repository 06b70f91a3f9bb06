"""Evaluates Python's expressions. On plain data it does just what Python does."""

from __future__ import annotations

import abc
import ast
import builtins
import functools
import os
from collections.abc import Callable
from dataclasses import dataclass, field, is_dataclass
from types import CellType, ModuleType
from typing import Any

import numpy as np

from pyopso._jit import objects
from pyopso._jit.calls import Calls, is_silent
from pyopso._jit.columns import Column, Masked, is_series
from pyopso._jit.flow import Exit, bound, branch, condition_of, spread, throw
from pyopso._jit.frames import INDEXERS, Indexer, Sheet, is_frame
from pyopso._jit.journal import MISSING, Attribute, Item, Place
from pyopso._jit.layouts import Either
from pyopso._jit.libraries import is_users
from pyopso._jit.nodes import ONE
from pyopso._jit.objects import EQUAL, TEXT, Operator, born, negated, users_method
from pyopso._jit.shadows import resolved
from pyopso._jit.source import Names
from pyopso._jit.stand_in import StandIn, stand_in_among

OPERATORS: dict[type, Operator] = {
    ast.Add: Operator("add", np.add),
    ast.Sub: Operator("sub", np.subtract),
    ast.Mult: Operator("mul", np.multiply),
    ast.Div: Operator("truediv", np.divide),
    ast.FloorDiv: Operator("floordiv", np.floor_divide),
    ast.Mod: Operator("mod", np.remainder),
    ast.Pow: Operator("pow", np.power),
    ast.MatMult: Operator("matmul", np.matmul),
    ast.BitAnd: Operator("and", np.bitwise_and),
    ast.BitOr: Operator("or", np.bitwise_or),
    ast.BitXor: Operator("xor", np.bitwise_xor),
    ast.LShift: Operator("lshift", np.left_shift),
    ast.RShift: Operator("rshift", np.right_shift),
}
_UNARY: dict[type, Callable[..., Any]] = {
    ast.USub: Operator("neg", np.negative),
    ast.UAdd: Operator("pos", np.positive),
    ast.Invert: Operator("invert", np.invert),
    ast.Not: negated,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: EQUAL,
    ast.NotEq: Operator("ne", np.not_equal),
    ast.Lt: Operator("lt", np.less),
    ast.LtE: Operator("le", np.less_equal),
    ast.Gt: Operator("gt", np.greater),
    ast.GtE: Operator("ge", np.greater_equal),
    ast.Is: objects.is_same,
    ast.IsNot: lambda recording, a, b: negated(recording, objects.is_same(recording, a, b)),
    ast.In: lambda recording, a, b: spread(
        recording, lambda it: objects.contains(recording, it, b), a
    ),
    ast.NotIn: lambda recording, a, b: negated(recording, _COMPARISONS[ast.In](recording, a, b)),
}
_CONVERSIONS: dict[int, Callable[[Any], Any]] = {-1: lambda it: it, 115: str, 114: repr, 97: ascii}


@dataclass
class Surroundings:
    """What a function that exists outside the trace sees, and so do those defined in it."""

    globals: dict[str, Any]
    cells: dict[str, CellType]
    private_names: dict[str, str]
    #: None for a library's, whose lines are not shown.
    filename: str | None


@dataclass
class Frame:
    surroundings: Surroundings
    names: Names
    #: That of the function or comprehension around it.
    parent: Frame | None
    variables: dict[str, Any] = field(default_factory=dict)
    #: Where return, break and continue lead.
    exits: dict[str, Exit] = field(default_factory=dict)


class Expressions(Calls, abc.ABC):
    """A method takes the node that it is named after."""

    def evaluate(self, node: Any, frame: Frame) -> Any:
        return getattr(self, type(node).__name__)(node, frame)

    @abc.abstractmethod
    def search(self, function: Any, node: ast.GeneratorExp, rest: list[Any], frame: Frame) -> Any:
        """`any`, `all` or `next`, which compute no item after the one that settles them."""

    def condition(self, node: ast.expr, frame: Frame) -> int:
        """Its truth. Where nothing else is wanted of `and` and `or`, no values need merging."""
        recording = self.recording
        if not isinstance(node, ast.BoolOp):
            return condition_of(recording, self.evaluate(node, frame))
        return condition_of(
            recording,
            self._short_circuit(
                node, frame, 0, lambda it: negated(recording, negated(recording, it))
            ),
        )

    def place_of(self, name: str, frame: Frame) -> Place:
        own: Frame | None = frame
        while own is not None and name not in own.names.global_:
            if name in own.names.local:
                return Item(own.variables, name)
            own = own.parent
        if own is None and name in frame.surroundings.cells:
            return Attribute(frame.surroundings.cells[name], "cell_contents")
        return Item(frame.surroundings.globals, name)

    def Name(self, node: ast.Name, frame: Frame) -> Any:
        name = node.id
        value = frame.variables.get(name, MISSING)
        if value is MISSING:
            place = self.place_of(name, frame)
            value = place.get(self.journal)
            if isinstance(place, Attribute):
                self.watch.read_cell(place.holder, name)
            elif place.holder is frame.surroundings.globals:
                if value is MISSING:
                    value = vars(builtins).get(name, MISSING)
                elif frame.surroundings.filename:
                    self.watch.read(place, value)
        if value is MISSING or type(value) is Either:
            return bound(self.recording, value, UnboundLocalError(f"{name!r} has no value"))
        return value

    def Constant(self, node: ast.Constant, _frame: Frame) -> Any:
        return node.value

    def BinOp(self, node: ast.BinOp, frame: Frame) -> Any:
        left, right = self.evaluate(node.left, frame), self.evaluate(node.right, frame)
        return OPERATORS[type(node.op)](self.recording, left, right)

    def UnaryOp(self, node: ast.UnaryOp, frame: Frame) -> Any:
        return _UNARY[type(node.op)](self.recording, self.evaluate(node.operand, frame))

    def BoolOp(self, node: ast.BoolOp, frame: Frame) -> Any:
        return self._short_circuit(node, frame, 0, lambda it: it)

    def _short_circuit(
        self, node: ast.BoolOp, frame: Frame, at: int, kept: Callable[[Any], Any]
    ) -> Any:
        value = kept(self.evaluate(node.values[at], frame))
        if at + 1 == len(node.values):
            return value
        sides = (lambda: self._short_circuit(node, frame, at + 1, kept), lambda: value)
        truth = condition_of(self.recording, value)
        return branch(self.recording, truth, *sides[:: 1 if isinstance(node.op, ast.And) else -1])

    def Compare(self, node: ast.Compare, frame: Frame) -> Any:
        def from_on(at: int, left: Any) -> Any:
            right = self.evaluate(node.comparators[at], frame)
            holds = _COMPARISONS[type(node.ops[at])](self.recording, left, right)
            if at + 1 == len(node.ops):
                return holds
            truth = condition_of(self.recording, holds)
            return branch(self.recording, truth, lambda: from_on(at + 1, right), lambda: holds)

        return from_on(0, self.evaluate(node.left, frame))

    def IfExp(self, node: ast.IfExp, frame: Frame) -> Any:
        sides = (functools.partial(self.evaluate, it, frame) for it in (node.body, node.orelse))
        return branch(self.recording, self.condition(node.test, frame), *sides)

    def items(self, nodes: list[ast.expr], frame: Frame) -> list[Any]:
        found: list[Any] = []
        for node in nodes:
            if isinstance(node, ast.Starred):
                found.extend(resolved(self.recording, self.evaluate(node.value, frame)))
            else:
                found.append(self.evaluate(node, frame))
        return found

    def Tuple(self, node: ast.Tuple, frame: Frame) -> Any:
        return tuple(self.items(node.elts, frame))

    def List(self, node: ast.List, frame: Frame) -> Any:
        return born(self.recording, self.items(node.elts, frame), 0)

    def Set(self, node: ast.Set, frame: Frame) -> Any:
        return born(self.recording, set(self.items(node.elts, frame)), 0)

    def Dict(self, node: ast.Dict, frame: Frame) -> Any:
        made: dict[Any, Any] = {}
        for key, value in zip(node.keys, node.values, strict=True):
            made.update(
                self.evaluate(value, frame)
                if key is None
                else {self.evaluate(key, frame): self.evaluate(value, frame)}
            )
        return born(self.recording, made, 0)

    def Slice(self, node: ast.Slice, frame: Frame) -> Any:
        ends = (node.lower, node.upper, node.step)
        return slice(*(None if it is None else self.evaluate(it, frame) for it in ends))

    def Subscript(self, node: ast.Subscript, frame: Frame) -> Any:
        container = self.evaluate(node.value, frame)
        return objects.get_item(self.recording, container, self.evaluate(node.slice, frame))

    def JoinedStr(self, node: ast.JoinedStr, frame: Frame) -> Any:
        parts = self.items(node.values, frame)
        return TEXT if any(it is TEXT for it in parts) else "".join(parts)

    def FormattedValue(self, node: ast.FormattedValue, frame: Frame) -> Any:
        value = self.evaluate(node.value, frame)
        if (
            value is TEXT
            or stand_in_among(objects.deeply_resolved(self.recording, value)) is not None
        ):
            return TEXT
        spec = "" if node.format_spec is None else self.evaluate(node.format_spec, frame)
        return format(_CONVERSIONS[node.conversion](value), spec)

    def Attribute(self, node: ast.Attribute, frame: Frame) -> Any:
        name = frame.surroundings.private_names.get(node.attr, node.attr)
        return self.get_attribute(self.evaluate(node.value, frame), name)

    def get_attribute(self, owner: Any, name: str) -> Any:
        recording = self.recording
        if type(owner) is Either:
            return spread(recording, lambda it: self.get_attribute(it, name), owner)
        if name in INDEXERS and (
            isinstance(owner, Column | Sheet) or is_frame(owner) or is_series(owner)
        ):
            return Indexer(recording, owner, name)
        if type(owner) is not list:  # Its methods are found by the list that they belong to.
            owner = resolved(recording, owner)
        if isinstance(owner, StandIn):
            return (
                owner.to_numpy()
                if name == "values" and type(owner) is Masked
                else getattr(owner, name)
            )
        if is_users(owner):
            self.watch.read_attribute(owner, name)
            if name == "__dict__":
                self.watch.reach_into(owner)
            described = (
                None if isinstance(owner, type | ModuleType) else getattr(type(owner), name, None)
            )
            if isinstance(described, property):
                return self.call(described.fget, owner)
            if isinstance(described, functools.cached_property) and name not in vars(owner):
                self.journal.assign(Item(vars(owner), name), self.call(described.func, owner))
        elif (
            self.journal.birth(owner) < 0
            and name in getattr(owner, "__dict__", ())
            and not isinstance(owner, type | ModuleType)
        ):
            self.watch.read_attribute(owner, name)
        try:
            value = getattr(owner, name)
        except AttributeError as error:
            throw(recording, error)
        self.watch.is_partial |= value is os.environ
        return bound(recording, value, AttributeError(name)) if type(value) is Either else value

    def set_attribute(self, owner: Any, name: str, value: Any) -> None:
        """With MISSING it is deleted."""
        if type(owner) is Either:
            spread(self.recording, lambda it: self.set_attribute(it, name, value), owner)
            return
        owner = resolved(self.recording, owner)
        described = getattr(type(owner), name, None)
        if isinstance(described, property) and is_users(described.fset):
            self.call(described.fset, owner, value)
        elif is_frame(owner) or isinstance(owner, Sheet):
            objects.set_item(self.recording, owner, name, value)
        elif isinstance(owner, StandIn | np.ndarray) or (
            users_method(owner, "__setattr__") and not is_dataclass(owner)
        ):
            self.recording.refuse(
                f"it sets {name} of a {type(owner).__name__}, which cannot be compiled"
            )
        elif type(getattr(owner, "__dict__", None)) is dict and not hasattr(described, "__set__"):
            self.journal.assign(Item(vars(owner), name), value)
        else:
            self.journal.assign(Attribute(owner, name), value)

    def Call(self, node: ast.Call, frame: Frame) -> Any:
        function = self.evaluate(node.func, frame)
        if is_silent(function):
            return None
        if function is super and not node.args:
            first = next(iter(frame.variables.values()))
            return super(frame.surroundings.cells["__class__"].cell_contents, first)
        if (
            node.args
            and isinstance(node.args[0], ast.GeneratorExp)
            and any(function is it for it in (any, all, next))
        ):
            return self.search(function, node.args[0], self.items(node.args[1:], frame), frame)
        args = self.items(node.args, frame)
        options: dict[str, Any] = {}
        for keyword in node.keywords:
            value = self.evaluate(keyword.value, frame)
            options.update(value if keyword.arg is None else {keyword.arg: value})
        self.note_line(node, frame)
        if function is setattr or function is object.__setattr__:
            return self.set_attribute(*args)
        if function is hasattr or (function is getattr and len(args) == 3):
            return self._optional_attribute(function is hasattr, *args)
        value = (
            self.get_attribute(*args)
            if function is getattr
            else self.call(function, *args, **options)
        )
        self.note_line(node, frame)
        return value

    def _optional_attribute(self, asks: bool, owner: Any, name: str, default: Any = False) -> Any:
        now = resolved(self.recording, owner)
        if type(now) is Either:
            return spread(
                self.recording, lambda it: self._optional_attribute(asks, it, name, default), now
            )
        if is_users(now):
            self.watch.read_attribute(now, name)
        if isinstance(now, StandIn) and asks:
            return hasattr(np.zeros(1) if now.ndim else np.float64(0), name)
        own = getattr(now, "__dict__", {}).get(name)
        has = (
            ONE
            if type(own) is not Either
            else condition_of(
                self.recording,
                negated(self.recording, objects.is_same(self.recording, own, MISSING)),
            )
        )
        if not hasattr(now, name):
            return default
        return branch(
            self.recording, has, lambda: asks or self.get_attribute(owner, name), lambda: default
        )

    def note_line(self, node: ast.expr | ast.stmt, frame: Frame) -> None:
        if filename := frame.surroundings.filename:
            self.recording.line = filename, node.lineno
