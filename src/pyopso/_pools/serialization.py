"""What travels to a worker and back: the objective, a share of the rows, and their outcome."""

from __future__ import annotations

import os
import pickle
import time
import traceback
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np

from pyopso._evaluate.evaluations import Evaluations, Evaluator
from pyopso.errors import InvalidTypeError

if TYPE_CHECKING:
    from pyopso._base.types import Floats
    from pyopso._pools.backup import Backup

#: An evaluation of this many seconds is reported at once, so that a kill cannot lose it.
SLOW = 0.01


def pickled(evaluate: Evaluator, option: str = "workers") -> bytes:
    try:
        return bytes(cloudpickle.dumps(evaluate))
    except Exception as error:
        threads = ", or pass a ThreadPoolExecutor as workers" if option == "workers" else ""
        raise InvalidTypeError(
            f"{option} needs a fun and args that can be pickled, but: {error}. Create the "
            f"offending object inside fun{threads}",
            option=option,
        ) from error


@dataclass
class Outcome:
    """The evaluations of consecutive rows. If there is a failure, the last ones are pending."""

    #: The number of the first row.
    first: int
    evaluations: Evaluations
    failure: Failure | None = None

    def __len__(self) -> int:
        return len(self.evaluations)

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + len(self))

    @property
    def seconds(self) -> float:
        """The time spent on its rows, as far as that is known."""
        return sum(each for each in self.evaluations.seconds.tolist() if each > 0)


def raise_failure(outcomes: Iterable[Outcome]) -> None:
    for outcome in outcomes:
        if outcome.failure is not None:
            raise outcome.failure.error


def message(content: object) -> bytes:
    """Pickles by value only what has no name, since that is slower."""
    try:
        return pickle.dumps(content, pickle.HIGHEST_PROTOCOL)
    except Exception:
        return bytes(cloudpickle.dumps(content))


class _Slow(Exception):
    """Ends a call on many rows, after so many."""


class Task:
    """An evaluator as a task for any pool. It is pickled only if the pool pickles its tasks."""

    def __init__(self, evaluate: Evaluator, vectorized: bool) -> None:
        self._evaluate = evaluate
        self._vectorized = vectorized
        self._recipe: tuple[Any, ...] | None = None
        # Set when the run is over. Threads see it and drop the rest of their share.
        self.abandoned = False

    def _until_slow(self, rows: Floats, out: Evaluations, slow: float) -> int:
        """Evaluates rows up to the first slow one, and gives their number.

        One call for all of them is far cheaper than a call for each.
        """

        def stop(finished: slice) -> None:
            end = finished.stop
            if end < len(rows) and (self.abandoned or out.seconds[end - 1] >= slow):
                raise _Slow(end)

        out.on_finished = stop
        try:
            self._evaluate(rows, out)
        except _Slow as ended:
            return int(ended.args[0])
        return len(rows)

    def outcomes(
        self, first: int, rows: Floats, slow: float = SLOW, backup: Backup | None = None
    ) -> Iterator[Outcome]:
        """Evaluates the rows, and yields what is done after each call of `slow` seconds or more.

        If there is a backup, it also yields after any row that this cannot keep.
        """
        count = len(rows)
        evaluations = Evaluations.pending(count)
        # Some pools deliver read-only arrays, and objectives may edit what they are given.
        rows = np.require(rows, requirements="W")
        # An evaluator says nothing of its quick rows, so it cannot serve those who need every one.
        together = not backup and slow > 0 and getattr(self._evaluate, "reports_slow_rows", False)
        row, given, failure = 0, 0, None
        while row < count:
            if self.abandoned:
                return
            part = slice(row, count if together or self._vectorized else row + 1)
            start = time.perf_counter()
            try:
                if together:
                    row += self._until_slow(rows[part], evaluations.part(part), slow)
                else:
                    self._evaluate(rows[part], evaluations.part(part))
                    row = part.stop
            except BaseException as error:
                failure = Failure(error)
                break
            if not together and not self._vectorized:
                # The scheduler needs a point's whole cost, with its set-up.
                evaluations.seconds[row - 1] = time.perf_counter() - start
            if row < count and (
                evaluations.seconds[row - 1] >= slow
                or (backup and not backup.add(evaluations, row - 1))
            ):
                yield Outcome(first + given, evaluations.part(slice(given, row)))
                given = row
        yield Outcome(first + given, evaluations.part(slice(given, count)), failure)

    def __reduce__(self) -> tuple[Any, ...]:
        # The pool's own pickler comes first: its workers may have set up the globals of a function
        # that it sends by name. What has no name, such as a lambda, goes by value.
        if self._recipe is None:
            try:
                pickle.dumps(self._evaluate)
                self._recipe = Task, (self._evaluate, self._vectorized)
            except Exception:
                self._recipe = unpack, (pickled(self._evaluate), self._vectorized)
        return self._recipe


def unpack(payload: bytes, vectorized: bool) -> Task:
    return Task(pickle.loads(payload), vectorized)


class WorkerTraceback(Exception):
    """The traceback of an exception that was raised in another process."""


class Failure:
    """An exception that keeps its type, contents and traceback on the way between processes."""

    def __init__(self, error: BaseException) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        error = self.error
        trace = "".join(traceback.format_exception(error))
        # Unpickling calls the class with `error.args`, which many constructors refuse or misread.
        forms = [error, _Blank(error, vars(error)), _Blank(error, {})]
        payloads = []
        for form in forms:
            try:
                payloads.append(cloudpickle.dumps(form))
            except Exception:
                continue
        summary = f"{type(error).__name__}: {error}"
        return _restore, (payloads, summary, f"in process {os.getpid()}\n{trace}")


@dataclass
class _Blank:
    """Pickles as a copy of `error` that is made without calling its constructor."""

    error: BaseException
    attributes: dict[str, Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return _without_init, (type(self.error), self.error.args), self.attributes


def _without_init(kind: type[BaseException], args: tuple[Any, ...]) -> BaseException:
    return kind.__new__(kind, *args)


def _restore(payloads: list[bytes], summary: str, trace: str) -> Failure:
    copies: list[BaseException] = []
    for payload in payloads:
        try:
            copies.append(pickle.loads(payload))
        except Exception:
            continue
    faithful = [copy for copy in copies if f"{type(copy).__name__}: {copy}" == summary]
    error = (faithful or copies or [RuntimeError(f"fun raised {summary}")])[0]
    error.__cause__ = WorkerTraceback(trace)
    return Failure(error)
