"""Runs a function's statements on traced variables, so that its branches and loops are recorded."""

from __future__ import annotations

import ast
import contextlib
import inspect
import warnings
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from pyopso._jit import lists, objects
from pyopso._jit.expressions import OPERATORS, Frame, Surroundings
from pyopso._jit.flow import (
    Catch,
    Exit,
    Unreachable,
    attempt,
    branch,
    nothing,
    spread,
    throw,
)
from pyopso._jit.journal import MISSING
from pyopso._jit.libraries import is_users
from pyopso._jit.loops import Loops
from pyopso._jit.nodes import ONE
from pyopso._jit.objects import born
from pyopso._jit.source import FunctionNode, names_of, private_names
from pyopso._jit.stand_in import StandIn

_MOST_CALLS = 40
_YIELDED = "<yielded>"
_RAISING = "np.errstate and warnings cannot raise in a compiled function. Test with np.isfinite"


class Closure:
    """A function that the traced one defines."""

    is_interpreted = True

    def __init__(self, run: Callable[..., Any], name: str) -> None:
        self._run, self.__name__ = run, name

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self._run(args, options)


def _signature(
    node: ast.arguments, defaults: Any, keyword_defaults: dict[str, Any]
) -> inspect.Signature:
    kind = inspect.Parameter
    places = [(it, kind.POSITIONAL_ONLY) for it in node.posonlyargs] + [
        (it, kind.POSITIONAL_OR_KEYWORD) for it in node.args
    ]
    padded = [kind.empty] * (len(places) - len(defaults)) + list(defaults)
    listed = [
        kind(it.arg, own, default=default)
        for (it, own), default in zip(places, padded, strict=True)
    ]
    listed += [kind(node.vararg.arg, kind.VAR_POSITIONAL)] if node.vararg else []
    listed += [
        kind(it.arg, kind.KEYWORD_ONLY, default=keyword_defaults.get(it.arg, kind.empty))
        for it in node.kwonlyargs
    ]
    listed += [kind(node.kwarg.arg, kind.VAR_KEYWORD)] if node.kwarg else []
    return inspect.Signature(listed)


class Interpreter(Loops):
    _depth = 0

    def follow(self, function: FunctionType, node: FunctionNode, args: Any, options: Any) -> Any:
        code = function.__code__
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        filename = code.co_filename if is_users(function) else None
        surroundings = Surroundings(function.__globals__, cells, private_names(code), filename)
        defaults = function.__defaults__ or (), function.__kwdefaults__ or {}
        if filename and self._depth:
            self.watch.read_code(function)
        for own in defaults if filename else ():
            self.watch.reach(own or None, "a default argument")
        return self._run(node, surroundings, None, defaults, args, options)

    def _run(
        self,
        node: FunctionNode,
        surroundings: Surroundings,
        parent: Frame | None,
        defaults: Any,
        args: Any,
        options: Any,
    ) -> Any:
        given = _signature(node.args, *defaults).bind(*args, **options)
        given.apply_defaults()
        frame = Frame(surroundings, names_of(node), parent, dict(given.arguments))
        self.journal.born(frame.variables)
        if node.args.kwarg:
            self.journal.born(frame.variables[node.args.kwarg.arg])
        if self._depth == _MOST_CALLS:
            self.recording.refuse(
                f"its calls nest over {_MOST_CALLS} deep. Write a loop for the recursion"
            )
        self._depth += 1
        try:
            if isinstance(node, ast.Lambda):
                self.note_line(node, frame)
                return self.evaluate(node.body, frame)
            if frame.names.yields:
                frame.variables[_YIELDED] = born(self.recording, [])
            frame.exits["return"] = end = Exit(self.recording)
            value = end.close(lambda: self.block(node.body, frame))
        finally:
            self._depth -= 1
        return self._generated(frame.variables[_YIELDED]) if frame.names.yields else value

    def Lambda(self, node: FunctionNode, frame: Frame) -> Closure:
        pairs = zip(node.args.kwonlyargs, node.args.kw_defaults, strict=True)
        defaults = (
            self.items(node.args.defaults, frame),
            {name.arg: self.evaluate(it, frame) for name, it in pairs if it},
        )
        run = partial(self._run, node, frame.surroundings, frame, defaults)
        return Closure(run, getattr(node, "name", "<lambda>"))

    def FunctionDef(self, node: ast.FunctionDef, frame: Frame) -> None:
        function = self.Lambda(node, frame)
        for decorator in reversed(self.items(node.decorator_list, frame)):
            function = self.call(decorator, function)
        self.journal.assign(self.place_of(node.name, frame), function)

    def block(self, statements: list[ast.stmt], frame: Frame) -> None:
        for statement in statements:
            self.note_line(statement, frame)
            self.evaluate(statement, frame)

    def assign(self, target: ast.expr, value: Any, frame: Frame) -> None:
        """With MISSING it is deleted."""
        if isinstance(target, ast.Name):
            self.journal.assign(self.place_of(target.id, frame), value)
        elif isinstance(target, ast.Attribute):
            name = frame.surroundings.private_names.get(target.attr, target.attr)
            self.set_attribute(self.evaluate(target.value, frame), name, value)
        elif isinstance(target, ast.Subscript):
            container, index = (
                self.evaluate(target.value, frame),
                self.evaluate(target.slice, frame),
            )
            if value is MISSING and type(container) is list:
                lists.call_method(self.recording, container, "__delitem__", index)
            else:
                objects.set_item(self.recording, container, index, value)
        else:
            assert isinstance(target, ast.Tuple | ast.List)
            spread(self.recording, lambda it: self._unpack(target.elts, it, frame), value)

    def _unpack(self, targets: list[ast.expr], value: Any, frame: Frame) -> None:
        items = list(value)
        for at, target in enumerate(targets):
            if isinstance(target, ast.Starred) and len(items) >= len(targets) - 1:
                rest = slice(at, len(items) - len(targets) + at + 1)
                items[rest] = [born(self.recording, items[rest], 0)]
        if len(items) != len(targets):
            raise ValueError(f"cannot unpack {len(items)} values into {len(targets)}")
        for target, item in zip(targets, items, strict=True):
            self.assign(target.value if isinstance(target, ast.Starred) else target, item, frame)

    def Assign(self, node: ast.Assign, frame: Frame) -> None:
        value = self.evaluate(node.value, frame)
        for target in node.targets:
            self.assign(target, value, frame)

    def AnnAssign(self, node: ast.AnnAssign, frame: Frame) -> None:
        if node.value is not None:
            self.assign(node.target, self.evaluate(node.value, frame), frame)

    def NamedExpr(self, node: ast.NamedExpr, frame: Frame) -> Any:
        self.assign(node.target, value := self.evaluate(node.value, frame), frame)
        return value

    def AugAssign(self, node: ast.AugAssign, frame: Frame) -> None:
        recording, target, operator = self.recording, node.target, OPERATORS[type(node.op)]
        if isinstance(target, ast.Name):
            old = self.Name(target, frame)
            self.assign(
                target, operator.in_place(recording, old, self.evaluate(node.value, frame)), frame
            )
            return
        owner = self.evaluate(target.value, frame)
        if isinstance(target, ast.Attribute):
            name = frame.surroundings.private_names.get(target.attr, target.attr)
            old = self.get_attribute(owner, name)
            self.set_attribute(
                owner, name, operator.in_place(recording, old, self.evaluate(node.value, frame))
            )
            return
        index = self.evaluate(target.slice, frame)
        old = objects.get_item(recording, owner, index)
        change = operator if isinstance(owner, np.ndarray | StandIn) else operator.in_place
        objects.set_item(
            recording, owner, index, change(recording, old, self.evaluate(node.value, frame))
        )

    def Delete(self, node: ast.Delete, frame: Frame) -> None:
        for target in node.targets:
            self.assign(target, MISSING, frame)

    def Expr(self, node: ast.Expr, frame: Frame) -> None:
        self.evaluate(node.value, frame)

    def Pass(self, _node: ast.stmt, _frame: Frame) -> None:
        pass

    Global = Nonlocal = Pass

    def Import(self, node: ast.Import | ast.ImportFrom, frame: Frame) -> None:
        found: dict[str, Any] = {}
        exec(compile(ast.Module([node], []), "<import>", "exec"), frame.surroundings.globals, found)
        for name, value in found.items():
            self.journal.assign(self.place_of(name, frame), value)
            self.watch.is_partial |= is_users(value) and not callable(value)

    ImportFrom = Import

    def Return(self, node: ast.Return, frame: Frame) -> None:
        frame.exits["return"].leave(
            None if node.value is None else self.evaluate(node.value, frame)
        )

    def Break(self, _node: ast.Break, frame: Frame) -> None:
        frame.exits["break"].leave()

    def Continue(self, _node: ast.Continue, frame: Frame) -> None:
        frame.exits["continue"].leave()

    def Yield(self, node: ast.Yield, frame: Frame) -> None:
        lists.append(
            self.recording,
            frame.variables[_YIELDED],
            node.value and self.evaluate(node.value, frame),
        )

    def If(self, node: ast.If, frame: Frame) -> None:
        sides = (partial(self.block, it, frame) for it in (node.body, node.orelse))
        branch(self.recording, self.condition(node.test, frame), *sides)

    def Assert(self, node: ast.Assert, frame: Frame) -> None:
        if __debug__:
            wrong = self.recording.negation(self.condition(node.test, frame))
            branch(self.recording, wrong, lambda: throw(self.recording, AssertionError()), nothing)

    def Raise(self, node: ast.Raise, frame: Frame) -> None:
        """The arguments of the exception are left out, since they may need a variable's value."""
        if node.exc is None:
            throw(self.recording, frame.variables["<error>"])
        error = self.evaluate(node.exc.func if isinstance(node.exc, ast.Call) else node.exc, frame)
        if not isinstance(error, type | BaseException):
            error = self.evaluate(node.exc, frame)
        throw(self.recording, error.__new__(error) if isinstance(error, type) else error)  # type: ignore[call-overload]

    def Try(self, node: ast.Try, frame: Frame) -> None:
        if node.finalbody:
            self._finally(
                partial(self._try, node, frame), partial(self.block, node.finalbody, frame), frame
            )
        else:
            self._try(node, frame)

    def _try(self, node: ast.Try, frame: Frame) -> None:
        def handle(clause: ast.ExceptHandler, error: BaseException | None) -> None:
            frame.variables["<error>"] = error
            if clause.name:
                self.journal.assign(self.place_of(clause.name, frame), error)
            self.block(clause.body, frame)

        clauses = [
            (Exception if it.type is None else self.evaluate(it.type, frame), partial(handle, it))
            for it in node.handlers
        ]
        if any(self._catches_numpy(kinds) for kinds, _ in clauses):
            self.recording.refuse(_RAISING)
        self._catching(
            partial(self.block, node.body, frame), clauses, partial(self.block, node.orelse, frame)
        )

    def _catches_numpy(self, kinds: Any) -> bool:
        """Whether it relies on NumPy's warnings as errors, by name or by a filter of its own."""
        named = issubclass(RuntimeWarning, kinds) and not issubclass(Exception, kinds)
        filters = warnings.filters[: None if named else 1]
        return issubclass(RuntimeWarning, kinds) and any(
            action == "error" and issubclass(RuntimeWarning, category)
            for action, _, category, *_ in filters
        )

    def _catching(
        self,
        body: Callable[[], None],
        clauses: list[tuple[Any, Any]],
        otherwise: Callable[[], None],
    ) -> None:
        recording, outer = self.recording, self.recording.handlers
        end = Exit(recording)
        catches = [
            Catch(recording, Exception if kinds is BaseException else kinds) for kinds, _ in clauses
        ]

        def all_paths() -> None:
            recording.handlers = [*outer, *reversed(catches)]
            with contextlib.suppress(Unreachable):
                attempt(recording, body)
                recording.handlers = outer
                end.arrive(attempt(recording, otherwise))
            recording.handlers = outer
            for catch, (_, handle) in zip(catches, clauses, strict=True):
                with contextlib.suppress(Unreachable):
                    catch.resume()
                    end.arrive(attempt(recording, partial(handle, catch.error)))
            raise Unreachable

        end.close(all_paths)

    def _finally(self, body: Callable[[], None], last: Callable[[], None], frame: Frame) -> None:
        recording, outer, handlers = self.recording, dict(frame.exits), self.recording.handlers
        end = Exit(recording)
        inner = {name: Exit(recording) for name in outer}
        catches = [Catch(recording, it.kinds) for it in handlers]

        def all_paths() -> None:
            frame.exits.update(inner)
            recording.handlers = list(catches)
            through = Exit(recording)
            with contextlib.suppress(Unreachable):
                through.arrive(attempt(recording, body))
            frame.exits.update(outer)
            recording.handlers = handlers
            for taken, goal in zip(
                [through, *inner.values(), *catches], [end, *outer.values(), *handlers], strict=True
            ):
                with contextlib.suppress(Unreachable):
                    value = taken.resume()
                    attempt(recording, last)
                    goal.divert(ONE, getattr(taken, "error", value))  # type: ignore[attr-defined]
            raise Unreachable

        end.close(all_paths)

    def With(self, node: ast.With, frame: Frame, at: int = 0) -> None:
        if at == len(node.items):
            self.block(node.body, frame)
            return
        item, rest = node.items[at], partial(self.With, node, frame, at + 1)
        manager = self.evaluate(item.context_expr, frame)
        if isinstance(manager, contextlib.suppress):
            self._catching(rest, [(manager._exceptions, lambda _: None)], nothing)  # type: ignore[attr-defined]
            return
        with manager as value:
            if "raise" in np.geterr().values():
                self.recording.refuse(_RAISING)
            if item.optional_vars is not None:
                self.assign(item.optional_vars, value, frame)
            rest()
