"""A graph while it is recorded: for which points the function is running, and which have failed."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn, Protocol

import numpy as np

from pyopso._jit.graph import Graph
from pyopso._jit.journal import Journal, root_of
from pyopso._jit.nodes import ONE, ZERO, Form, Ids, Operation, Table
from pyopso._jit.tape import compile_tape
from pyopso.errors import TraceError

if TYPE_CHECKING:
    from pyopso._base.types import Floats

_REMEMBERED_TERMS = 6


class Exhausted(BaseException):
    """A point has passed a limit of the compiled function. No except clause takes this."""


class Handler(Protocol):
    """An except clause."""

    kinds: Any

    def divert(self, condition: int, error: BaseException) -> None:
        """Takes over the running points for which the condition holds."""


class Recording(Graph):
    def __init__(self, dim: int) -> None:
        super().__init__(dim)
        self.journal = Journal()
        #: The conditions that a point has come this way, and that it has failed.
        self.guard, self.failed = ONE, ZERO
        #: The numbers that a point has computed in loops of open length.
        self.work = ZERO
        #: The innermost comes last.
        self.handlers: list[Handler] = []
        #: The exits that points have taken, by their age; see `flow.Exit`.
        self.arrivals: list[int] = []
        #: The first exception that failed some points, or the last that failed all running ones.
        self.error: BaseException | None = None
        #: The buffers of the arrays that an open loop writes to, by the id of their roots. Such an
        #: array holds its buffer's ids, which are addresses until the loop ends.
        self.buffers: dict[int, Table] = {}
        #: The roots that were written to at a traced index, and would be better off in a buffer.
        self.scattered: dict[int, Any] = {}
        #: The relative tolerance of the coarsest solver.
        self.tolerance = 0.0
        #: Whether solve_ivp could give its steps, and whether it does.
        self.has_steps = self.keeps_steps = False
        #: The file and line that is running.
        self.line: tuple[str, int] | None = None
        #: Calls a function of the user's, as the interpreter does.
        self.call: Callable[..., Any] = lambda function, *args, **options: function(
            *args, **options
        )
        #: Answers a question that Python itself asks of a condition.
        self.decide: Callable[[int], bool] | None = None

    def refuse(self, message: str) -> NoReturn:
        error = TraceError(message)
        error.filename, error.lineno = self.line or (None, None)
        self.refusal = self.refusal or error
        raise error

    def fail_if(self, condition: int, error: BaseException) -> None:
        """Python would raise the error for the running points where the condition holds."""
        if condition == ZERO:
            return
        for handler in reversed(self.handlers):
            if isinstance(error, handler.kinds):
                handler.divert(condition, error)
                return
        self.error = error if condition == ONE else self.error or error
        self.failed = self.either(self.failed, self.both(self.guard, condition))

    def given_guard(self, condition: int) -> int:
        """The condition, or its value if the latest terms of the guard settle that."""
        guard = self.guard
        for _ in range(_REMEMBERED_TERMS if guard > ONE and condition > ONE else 0):
            node = self.nodes[self.node_of(guard)]
            guard, term = (
                node.operands
                if node.operation == Operation.AND and not node.shape
                else (ONE, guard)
            )
            if term in (condition, self.negation(condition)):
                return int(term == condition)
        return condition

    def any_of(self, conditions: Ids) -> int:
        if not np.size(conditions):
            return ZERO
        if not np.ndim(conditions):
            return int(conditions)
        return int(self.record(Form.FOLD, Operation.MAXIMUM, conditions.reshape(-1)))

    def buffer_of(self, ids: Ids) -> Table | None:
        return self.buffers.get(id(root_of(ids))) if self.buffers else None

    def settled(self, ids: Ids) -> Ids:
        """With what is at any address now in place of the address."""
        for buffer in self.buffers.values():
            inside = (ids >= buffer.first) & (ids < buffer.first + buffer.size)
            if not np.ndim(ids):
                ids = self.load(buffer, self.constant(ids - buffer.first)) if inside else ids
            elif inside.any():
                ids = ids.copy("K")
                ids[inside] = self.load(buffer, self.constants(ids[inside] - float(buffer.first)))
        return ids

    def record(self, form: Form, operation: Operation, *operands: Ids) -> Ids:
        return super().record(form, operation, *map(self.settled, operands))

    def known(self, ids: Ids) -> Floats | None:
        """The numbers with these ids, if they are the same for all points and turns."""
        ids = np.asarray(self.settled(ids))
        if (values := self.values_of(ids)) is not None:
            return values
        for place in self.cone(ids):
            loop = self.loops[place]
            if self.nodes[place].form in (Form.VARIABLES, Form.UNKNOWN) or (
                loop.depth and not loop.closed
            ):
                return None
        return compile_tape(self, ids.reshape(-1))(np.zeros(len(self.variables))).reshape(ids.shape)
