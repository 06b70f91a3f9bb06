"""What every kind of objective offers."""

from __future__ import annotations

import abc
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from pyopso._base.raising import reason
from pyopso._core import Engine
from pyopso._evaluate.calling import Calling
from pyopso._evaluate.evaluations import PENDING, Evaluations, Evaluator
from pyopso._evaluate.telling import columns_of
from pyopso._problem.space import Space
from pyopso.errors import Error, InvalidTypeError, InvalidValueError

if TYPE_CHECKING:
    from pyopso._base.types import Floats

#: Runs an engine to its end.
Runner: TypeAlias = Callable[[Engine], None]


class Objective(abc.ABC):
    """A user's `fun`, seen as one kind. Nothing outside this folder asks which."""

    #: The number of variables, if the function fixes it.
    dim: int | None = None
    #: Whether it has bounds of its own, and whether it takes a batch without `vectorized`.
    has_bounds = takes_batches = False
    #: Whether its failures are told in full by their messages, with no use for a traceback.
    explains_failures = False
    #: Whether what `in_python` gives takes the search's coordinates, even of named variables.
    takes_rows = False

    def __init__(self, fun: Any) -> None:
        self.fun = fun

    @classmethod
    @abc.abstractmethod
    def of(cls, fun: Any) -> Objective | None:
        """`fun` as this kind, or None if it is not one."""

    @abc.abstractmethod
    def runner(self, space: Space, calling: Calling) -> Runner:
        """Refuses options that do not suit the objective, before any run starts."""

    def differentiates(self, space: Space, calling: Calling) -> bool:
        """Whether it can give exact derivatives, and the run wants those."""
        return False

    def in_python(self, space: Space, calling: Calling) -> tuple[Callable[..., Any], Calling]:
        """The same values from a Python callable, for ranks that evaluate points as they come.

        It is called as the second item says, on that many `threads` at once.
        """
        option = "concurrency" if calling.concurrent else "schedule"
        raise InvalidValueError(
            f"{option} with comm does not apply to this kind of objective", option=option
        )

    @property
    def name(self) -> str:
        """What the log calls it."""
        fun = self.fun
        named = fun if isinstance(getattr(fun, "__qualname__", None), str) else type(fun)
        return f"{getattr(named, '__module__', None)}.{named.__qualname__}"

    @property
    def fingerprint(self) -> dict[str, str]:
        """Its parts by name, each as a short text. A resumed run warns of any that has changed."""
        return {}

    def outputs_at(self, row: Floats) -> dict[str, Any] | None:
        """What it returns there, for a kind that tells the engine nothing but numbers."""
        return None

    def confirm(self, row: Floats) -> None:  # noqa: B027
        """Raises if the run evaluated a stand-in for `fun` that differs from it at its result."""

    def bounds(self, dim: int | None) -> Floats:
        """Those to use if none are given."""
        raise InvalidTypeError(
            "bounds must be given, unless fun is one of pyopso.functions", option="bounds"
        )


def abandon(engine: Engine, error: BaseException) -> None:
    """Ends the run because of an exception, and saves its checkpoint."""
    try:
        engine.abandon(reason(error), isinstance(error, KeyboardInterrupt))
    except (OSError, RuntimeError) as trouble:
        if hasattr(error, "add_note"):
            error.add_note(str(getattr(trouble, "strerror", trouble)))


def _keep(engine: Engine, evaluations: Evaluations, rows: slice) -> None:
    engine.keep(rows.start, columns_of(engine, evaluations.part(rows)))


def with_needs(engine: Engine, rows: Floats) -> Floats:
    """The rows that were just asked or suggested, each ending with what it must give."""
    return np.column_stack([rows, engine.needs()])


def drive(
    engine: Engine,
    evaluator: AbstractContextManager[Evaluator],
    calling: Calling | None = None,
    ask: Callable[[], Any] | None = None,
) -> None:
    """Runs an engine by ask and tell. If that fails, the evaluations that finished are kept."""
    calling = calling or Calling()
    ask = ask or (
        (lambda: with_needs(engine, engine.ask())) if calling.differentiable else engine.ask
    )
    plain = not (
        calling.timed
        or calling.outputs
        or calling.differentiable
        or calling.parallel_constraints
        or calling.on_error.skipping
    )
    evaluations = Evaluations.pending(0)
    try:
        with evaluator as evaluate:
            while not engine.done():
                evaluations.status.fill(PENDING)
                rows = ask()
                if not plain or len(rows) != len(evaluations.status):
                    evaluations = Evaluations.pending(len(rows))
                if calling.timed:
                    evaluations.on_finished = partial(_keep, engine, evaluations.part(slice(None)))
                if len(rows):
                    evaluate(rows, evaluations)
                if plain:
                    engine.tell(evaluations.values, None)
                else:
                    engine.tell_evaluations(columns_of(engine, evaluations))
    except BaseException as error:
        with suppress(Error):  # They may have been told already, or be what is at fault.
            _keep(engine, evaluations, slice(0, len(evaluations)))
        abandon(engine, error)
        raise


def refuse_python_options(kind: str, space: Space, calling: Calling, *, batches: bool) -> None:
    if space.named:
        raise InvalidValueError(f"{kind} takes numbered variables, not named bounds")
    if not space.direct:
        raise InvalidValueError(
            f"{kind} gets the search's own coordinates, so its bounds cannot have a step, a log "
            "scale or a Choice",
            option="bounds",
        )
    for name, given in (
        ("args", calling.args),
        ("loss", calling.fit),
        ("jac", calling.jac is not None),
        (getattr(calling.outputs, "option", ""), calling.outputs),
        ("parallel_constraints", calling.parallel_constraints),
        ("workers", calling.has_workers),
        ("timeout", calling.timeout is not None),
        ("vectorized", calling.vectorized and not batches),
    ):
        if given:
            raise InvalidValueError(f"{name} does not apply to {kind}", option=name)


def refuse_schedule(calling: Calling, kind: str, needed: str) -> None:
    if calling.schedule in ("static", "dynamic"):
        raise InvalidValueError(
            f"schedule {calling.schedule!r} has no effect on {kind} without {needed}",
            option="schedule",
        )
