"""The record of each evaluation, as Python fills it in."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from pyopso._base.raising import described

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from pyopso._base.types import Floats

# The statuses, numbered as in `pyopso_evaluations`.
PENDING, RETURNED, SKIPPED = range(3)


class LocalData(NamedTuple):
    """What a fit or a run with `jac` gets of an evaluation. What is not needed may be left out."""

    residual_count: int
    residuals: Floats | None
    jacobian: Floats | None


class Returned(NamedTuple):
    """What an evaluation gave besides its value."""

    #: The numbers of each constraint that was computed with it, then of each bounded output.
    components: tuple[Floats, ...] = ()
    outputs: dict[str, Any] | None = None
    local: LocalData | None = None


class Evaluations:
    """A column for each field, with a row for each point asked. The core gives the rows ids."""

    def __init__(self, *columns: NDArray[Any]) -> None:
        self._columns = columns
        #: `extras` holds None, a `Returned`, or the text of the error that was skipped. Where
        #: nothing was measured, `seconds` and `started` are NaN and `worker` is -1.
        self.status, self.values, self.seconds, self.started, self.worker, self.extras = columns
        #: Is told of rows that have finished, as soon as that is known, if they took a while.
        self.on_finished: Callable[[slice], None] | None = None

    @classmethod
    def pending(cls, count: int) -> Evaluations:
        numbers = np.full((3, count), np.nan)
        return cls(
            np.zeros(count, np.uint8),
            *numbers,
            np.full(count, -1, np.int64),
            np.empty(count, object),
        )

    def __len__(self) -> int:
        return len(self.status)

    def __reduce__(self) -> tuple[Any, ...]:
        # For a few rows, bytes are pickled several times faster than arrays.
        numbers = [(bytearray(column.tobytes()), column.dtype.str) for column in self._columns[:-1]]
        return _unpickled, (numbers, self.extras.tolist())

    def part(self, rows: slice) -> Evaluations:
        """A view of some rows, which reports to nobody."""
        return Evaluations(*[column[rows] for column in self._columns])

    def report(self, rows: slice) -> None:
        if self.on_finished is not None:
            self.on_finished(rows)

    def assign(self, rows: slice, other: Evaluations) -> None:
        # The status goes last, so that Ctrl-C leaves no row that seems finished and is not.
        for column, given in zip(self._columns[::-1], other._columns[::-1], strict=True):
            column[rows] = given
        self.report(rows)

    @contextmanager
    def timing(self, rows: slice) -> Iterator[None]:
        """The rows share the time equally."""
        start, count = time.time(), rows.stop - rows.start
        try:
            yield
        finally:
            self.seconds[rows] = each = max(time.time() - start, 0.0) / count
            self.started[rows] = start + each * np.arange(count)

    def finish(self, rows: slice, values: Floats) -> None:
        self.values[rows] = values
        self.status[rows] = RETURNED

    def skip(self, row: int, error: BaseException) -> None:
        self.values[row], self.extras[row] = np.nan, described(error)
        self.status[row] = SKIPPED


def _unpickled(numbers: list[tuple[bytearray, str]], extras: list[Any]) -> Evaluations:
    columns = (np.frombuffer(content, dtype) for content, dtype in numbers)
    return Evaluations(*columns, np.fromiter(extras, object, len(extras)))


# Evaluates points that it may keep, and fills in each one's record as soon as it can.
Evaluator: TypeAlias = Callable[[Any, Evaluations], None]
