"""How users' functions are called, and the one place in Python that applies `on_error`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyopso._base.numbers import LAYOUT
from pyopso._base.types import Floats
from pyopso._core import Engine
from pyopso._problem.derivatives import Fit
from pyopso._problem.outputs import Outputs
from pyopso._results.record import Record

_WHOLE = int, np.integer


class OnError(NamedTuple):
    word: str | None = None

    @property
    def skipping(self) -> bool:
        return self.word == "skip"

    def skips(self, error: BaseException) -> bool:
        """Whether the point that raised this only fails. Otherwise the run ends."""
        return self.skipping and isinstance(error, Exception)

    def note(self, out: Record, row: int, error: BaseException) -> bool:
        """Fails that row if the error is skipped, and returns whether it is."""
        if skips := self.skips(error):
            out.skip(row, error)
        return skips


class Calling(NamedTuple):
    """The options that say how the objective is called."""

    args: tuple[Any, ...] = ()
    vectorized: bool = False
    on_error: OnError = OnError()
    workers: Any = None
    schedule: str | None = None
    threads: int | None = None
    #: Set if the objective returns a dict.
    outputs: Outputs | None = None
    #: Those that are computed with the objective: each has a `name`, and maps n rows to n rows.
    parallel_constraints: tuple[Any, ...] = ()
    #: All of them, as they were given.
    constraints: tuple[Any, ...] = ()
    rank: int = 0
    ranks: int = 1
    #: Whether the engine must hear of each slow evaluation as that ends.
    journaled: bool = False
    #: Whether every evaluation is kept with all its outputs, as in a log.
    recorded: bool = False
    #: Whether the options ask for several evaluations outstanding, in place of whole batches.
    concurrent: bool = False
    #: Whether their number may change during the run.
    elastic: bool = False
    timeout: float | None = None
    #: The part of this process's cores that other ranks on its host leave to it.
    host_share: float = 1.0
    #: A function, or True if the objective returns its derivatives too.
    jac: Any = None
    #: Set if the objective returns residuals.
    fit: Fit | None = None

    @property
    def differentiable(self) -> bool:
        """Whether each row to evaluate ends with what that point must give besides its value."""
        return self.jac is not None or self.fit is not None

    @property
    def has_workers(self) -> bool:
        if self.workers is None:
            return False
        return self.workers is True or not (isinstance(self.workers, _WHOLE) and self.workers == 1)

    @property
    def needs_pool(self) -> bool:
        return self.has_workers or self.timeout is not None


def with_needs(engine: Engine, rows: Floats) -> Floats:
    """The rows that were just asked or suggested, each ending with what it must give."""
    return np.concatenate((rows, engine.needs()[:, np.newaxis]), axis=1)


class BatchCalls:
    """Calls a function of a batch of points, on as few parts of it as will do.

    Until a call has returned, and so proven that the function takes one point in each row, a square
    batch is split. Only the points at fault are skipped, whatever batch they came in.
    """

    def __init__(self, on_error: OnError, *, layout_is_proven: bool) -> None:
        self._on_error = on_error
        self._layout_is_proven = layout_is_proven
        #: Whether this now adds nothing to one plain call, so that a caller may save its cost.
        self.needless = False

    def __call__(
        self,
        shape: tuple[int, ...],
        call: Callable[[slice], Any],
        take: Callable[[slice, Any], None],
        skip: Callable[[int, BaseException], None],
    ) -> None:
        """Gives `take` what `call` returned for some rows, or `skip` a row and its exception."""
        count, dim = shape
        cut = count - 1 if count == dim > 1 and not self._layout_is_proven else count
        parts = [slice(cut, count), slice(0, cut)] if cut < count else [slice(0, count)]
        while parts:
            part = parts.pop()
            try:
                returned = call(part)
            except BaseException as error:
                if not self._on_error.skips(error):
                    self._note_layout(error)
                    raise
                if part.stop - part.start == 1:
                    skip(part.start, error)
                else:
                    parts += [slice(row - 1, row) for row in range(part.stop, part.start, -1)]
            else:
                self._layout_is_proven, self.needless = True, not self._on_error.skipping
                take(part, returned)

    def _note_layout(self, error: BaseException) -> None:
        # These are what NumPy and unpacking raise for an array of the wrong shape.
        suspect = isinstance(error, ValueError | IndexError) and not self._layout_is_proven
        if suspect and hasattr(error, "add_note"):
            error.add_note(LAYOUT)
