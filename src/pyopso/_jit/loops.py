"""Runs loops and comprehensions: turn by turn if short, and else as a loop of the tape."""

from __future__ import annotations

import abc
import ast
import itertools
import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from pyopso._jit import lists
from pyopso._jit.calls import Generated
from pyopso._jit.expressions import Expressions, Frame
from pyopso._jit.flow import (
    Exit,
    branch,
    condition_of,
    nothing,
    spread,
    throw,
)
from pyopso._jit.iteration import Items, combined, counted, is_range, items_of
from pyopso._jit.layouts import Either
from pyopso._jit.nodes import ONE, ZERO
from pyopso._jit.objects import born
from pyopso._jit.recording import Recording
from pyopso._jit.rolling import Roll
from pyopso._jit.shadows import resolved
from pyopso._jit.source import Names
from pyopso._jit.traced import Traced

# A loop is written out if that takes fewer operations than this, and one on data alone if it has
# fewer turns than this.
_WRITTEN_OUT, _DATA_TURNS = 500, 20_000
_ROLL_ATTEMPTS = 3
_Comprehension = ast.ListComp | ast.SetComp | ast.GeneratorExp | ast.DictComp


class Loops(Expressions, abc.ABC):
    def __init__(self, recording: Recording, *, rolls: bool, fills: bool) -> None:
        """Without `rolls`, every loop that can be is written out."""
        super().__init__(recording, fills)
        self._rolls, self.has_rolled = rolls, False

    @abc.abstractmethod
    def block(self, statements: list[ast.stmt], frame: Frame) -> None: ...

    @abc.abstractmethod
    def assign(self, target: ast.expr, value: Any, frame: Frame) -> None: ...

    def For(self, node: ast.For, frame: Frame) -> None:
        def run(items: Items) -> None:
            self._for(items, node.target, partial(self.block, node.body, frame), frame, node.orelse)

        self._with_items(node.iter, frame, run)

    def _with_items(self, node: ast.expr, frame: Frame, run: Callable[[Items], None]) -> None:
        items = self._items(node, frame)
        if type(items) is Either:
            spread(self.recording, lambda it: run(items_of(self.recording, it, False)), items)
        else:
            run(items)

    def _items(self, node: ast.expr, frame: Frame) -> Any:
        recording = self.recording
        simple = isinstance(node, ast.Call) and isinstance(
            getattr(node.func, "value", node.func), ast.Name
        )
        if isinstance(node, ast.Call) and simple and all(it.arg for it in node.keywords):
            function = self.evaluate(node.func, frame)
            if is_range(function):
                return counted(recording, *self.items(node.args, frame))
            if (
                any(function is it for it in (zip, enumerate, reversed, itertools.count))
                and (node.args or function is not zip)
                and not any(isinstance(it, ast.Starred) for it in node.args)
            ):
                nested = (
                    node.args
                    if function is zip
                    else []
                    if function is itertools.count
                    else node.args[:1]
                )
                args = [self._items(it, frame) for it in nested] + self.items(
                    node.args[len(nested) :], frame
                )
                options = {str(it.arg): self.evaluate(it.value, frame) for it in node.keywords}
                return combined(recording, function, args, options)
        value = self.evaluate(node, frame)
        if type(value) is list and type(resolved(recording, value)) is Either:
            return resolved(recording, value)
        return (
            value
            if type(value) is Either
            else items_of(recording, value, isinstance(node, ast.Call))
        )

    def _for(
        self,
        items: Items,
        target: ast.expr,
        body: Callable[[], None],
        frame: Frame,
        orelse: list[ast.stmt],
    ) -> None:
        def turn(place: Any) -> None:
            self.assign(target, items.at(place), frame)
            body()

        def wanted(place: Any) -> int:
            count = items.length()
            return ONE if count is math.inf else condition_of(self.recording, place < count)

        def left(place: int) -> float:
            count = items.length()
            return (items.most if isinstance(count, Traced) else count) - place

        self._loop(
            frame,
            wanted,
            turn,
            left if items.is_indexed else None,
            orelse,
            lambda: isinstance(items.length(), int),
        )

    def While(self, node: ast.While, frame: Frame) -> None:
        def wanted(_place: Any) -> int:
            self.note_line(node, frame)
            return self.condition(node.test, frame)

        self._loop(
            frame,
            wanted,
            lambda _: self.block(node.body, frame),
            lambda _: math.inf,
            node.orelse,
            lambda: False,
        )

    def _loop(
        self,
        frame: Frame,
        wanted: Callable[[Any], int],
        body: Callable[[Any], None],
        left: Callable[[int], float] | None,
        orelse: list[ast.stmt],
        is_counted: Callable[[], bool],
    ) -> None:
        """Writes out the first turns, which settle types and shapes, and rolls up the rest.

        `left` gives the most turns from one on, and is None if they can only be written out.
        """
        recording, outer = self.recording, dict(frame.exits)
        broken = Exit(recording)
        ended = Exit(recording)

        def turn(place: Any) -> None:
            frame.exits["continue"] = end = Exit(recording)
            end.close(partial(body, place))

        def roll(first: int, going: int, most: float) -> Any:
            frame.exits.pop("continue", None)
            test = None if is_counted() else lambda it: wanted(it + (first + 1))
            limit = None if most is math.inf or most > 2**30 else int(most)
            return Roll(recording, frame.exits, limit, lambda it: turn(it + first), test).run(going)

        def turns() -> None:
            requests, attempts, line = recording.requests, 0, recording.line
            for place in range(sys.maxsize):
                most = left(place) if left else math.inf
                going = wanted(place) if most > 0 else ZERO
                if going == ZERO:
                    return
                is_open = (
                    going != ONE or broken.is_awaited or (ended.is_awaited and most is math.inf)
                )
                must = most == math.inf and is_open and left is not None
                each = (recording.requests - requests) / max(place, 1)
                pays = place and (
                    (each * most if most < math.inf else each * place) > _WRITTEN_OUT
                    or (is_open and each)
                    or place > _DATA_TURNS
                )
                if (
                    left
                    and attempts < _ROLL_ATTEMPTS
                    and (must or (self._rolls and pays and most > 2))
                ):
                    reason = roll(place, going, most)
                    if reason is None:
                        self.has_rolled |= not must
                        return
                    attempts += 1
                    if must and attempts == _ROLL_ATTEMPTS:
                        recording.line = (
                            (reason.filename, reason.lineno)
                            if reason.filename and reason.lineno
                            else line
                        )
                        recording.refuse(str(reason))
                ended.divert(recording.negation(going))
                turn(place)

        def whole() -> None:
            frame.exits["break"] = broken
            try:
                ended.close(turns)
            finally:
                frame.exits.clear()
                frame.exits.update(outer)
            self.block(orelse, frame)

        broken.close(whole)

    def _comprehend(
        self, node: _Comprehension, frame: Frame, take: Callable[..., None]
    ) -> tuple[Frame, Callable[[], None]]:
        """Its frame, and what runs it. That calls `take` with each item and the frame's exits."""
        targets = (it for generator in node.generators for it in ast.walk(generator.target))
        names = Names(
            frozenset(it.id for it in targets if isinstance(it, ast.Name)), frozenset(), False
        )
        inner = Frame(frame.surroundings, names, frame)
        self.journal.born(inner.variables)

        def level(at: int, tests: int) -> None:
            generator = node.generators[at]
            if tests < len(generator.ifs):
                holds = self.condition(generator.ifs[tests], inner)
                branch(self.recording, holds, partial(level, at, tests + 1), nothing)
            elif at + 1 < len(node.generators):
                loop(at + 1, inner)
            else:
                parts = [node.key, node.value] if isinstance(node, ast.DictComp) else [node.elt]
                item = tuple(self.items(parts, inner))
                take(item if item[1:] else item[0], inner.exits)

        def loop(at: int, scope: Frame) -> None:
            target, body = node.generators[at].target, partial(level, at, 0)
            self._with_items(
                node.generators[at].iter,
                scope,
                lambda items: self._for(items, target, body, inner, []),
            )

        return inner, partial(loop, 0, frame)

    def ListComp(self, node: _Comprehension, frame: Frame) -> Any:
        made = born(self.recording, [])
        self._comprehend(node, frame, lambda item, _: lists.append(self.recording, made, item))[1]()
        return made

    def search(self, function: Any, node: ast.GeneratorExp, rest: list[Any], frame: Frame) -> Any:
        recording, end = self.recording, Exit(self.recording)

        def take(item: Any, exits: dict[str, Exit]) -> None:
            if function is next:
                exits["return"].leave(item)
            holds = condition_of(recording, item)
            stops = holds if function is any else recording.negation(holds)
            exits["return"].divert(stops, function is any)

        def run() -> Any:
            items()
            if function is next and not rest:
                throw(recording, StopIteration())
            return rest[0] if rest else function is all

        inner, items = self._comprehend(node, frame, take)
        inner.exits["return"] = end
        return end.close(run)

    def GeneratorExp(self, node: ast.GeneratorExp, frame: Frame) -> Any:
        return self._generated(self.ListComp(node, frame))

    def _generated(self, items: list[Any]) -> Any:
        return (
            items
            if resolved(self.recording, items) is not items
            else born(self.recording, Generated(items), 0)
        )

    def SetComp(self, node: ast.SetComp, frame: Frame) -> Any:
        return born(self.recording, set(resolved(self.recording, self.ListComp(node, frame))), 0)

    def DictComp(self, node: ast.DictComp, frame: Frame) -> Any:
        rolls, self._rolls = self._rolls, False  # Its keys must be plain.
        try:
            return born(
                self.recording, dict(resolved(self.recording, self.ListComp(node, frame))), 0
            )
        finally:
            self._rolls = rolls
