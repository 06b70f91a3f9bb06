"""What every kind of objective offers."""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from pyopso._base.types import Floats
from pyopso._core import Engine
from pyopso._evaluate.calling import Calling
from pyopso._problem.space import Space
from pyopso._results.record import Evaluator
from pyopso.errors import InvalidTypeError, InvalidValueError


class InPython(NamedTuple):
    """An objective that the run's loop evaluates, in place or on workers as `calling` says."""

    evaluate: Evaluator
    calling: Calling
    #: Opens the pool, if that is not one of `workers`.
    pool: Callable[[], Any] | None = None
    #: Gives the next points, if they are not to be an array in this process's memory.
    ask: Callable[[Engine], Any] | None = None


#: That, or a function that runs an engine to its end inside the core.
Runner: TypeAlias = InPython | Callable[[Engine], None]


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
    #: Whether it is a Python function or a program, and so taken to be dear: by default its
    #: evaluations are kept, and the search is as wide as its workers.
    is_python = False
    #: Whether its evaluations are taken to be worth models whatever the budget, or never to be.
    expensive: bool | None = None

    def __init__(self, fun: Any) -> None:
        self.fun = fun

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
        """Its parts by name, each as a short text. A resume is refused if one has changed."""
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
