"""The one record of evaluations: on their way to the engine, in a table and in a log."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from pyopso import _core
from pyopso._base.raising import described
from pyopso.errors import InvalidValueError

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from pyopso._base.types import Floats

# The statuses, numbered as in `pyopso_evaluations`.
PENDING, RETURNED, RAISED = range(3)
#: The columns of a table and of a log.
STORED = (
    *("number", "nit", "particle", "worker", "fun", "violation", "seconds", "started"),
    *("x", "logarithms", "constraints", "outputs", "error"),
)
#: The name of each constraint or output among the `constraints`, and how many numbers it has.
Sizes: TypeAlias = tuple[tuple[str, int], ...]

_ABSENT: Any = np.empty(0)
_LONGEST_ERROR = 4000


class Record:
    """A column for each field, with a row for each evaluation.

    A column that no row needs is absent, and reads as empty. Where a field does not apply to a row,
    it is NaN, -1 or None.
    """

    status: NDArray[np.uint8] = _ABSENT
    fun: Floats
    seconds: Floats
    #: In Unix time.
    started: Floats
    worker: NDArray[np.int64]
    violation: Floats = _ABSENT
    #: The numbers of the constraints, and then of the bounded outputs. The engine is told only
    #: those that were computed with the objective, and their `sizes`.
    constraints: Floats = _ABSENT
    #: What a function of several outputs returned. The engine makes JSON of it.
    outputs: NDArray[np.object_] = _ABSENT
    #: Where `outputs` holds a vectorized function's dict of columns, the row in those.
    output_row: NDArray[np.int64] = _ABSENT
    #: The text of an exception that was skipped.
    error: NDArray[np.object_] = _ABSENT
    #: The number of a fit's residuals, those or None, and the Jacobian or None.
    local: NDArray[np.object_] = _ABSENT

    # The engine adds these.
    #: The id. Points that `known` answered take ids too, and leave gaps.
    number: NDArray[np.int64] = _ABSENT
    #: The place in which the search used it, which is `number` unless the run is asynchronous.
    order: NDArray[np.int64] = _ABSENT
    nit: NDArray[np.int64] = _ABSENT
    particle: NDArray[np.int64] = _ABSENT
    #: In the user's units, with a Choice as its index.
    x: Floats = _ABSENT
    #: The search's own coordinates of the variables on a logarithmic scale, which `x` has rounded.
    logarithms: Floats = _ABSENT

    sizes: Sizes = ()
    #: Is told of the rows that have finished, after each evaluation that took `slow` seconds.
    on_slow: Callable[[Record, slice], None] | None = None
    slow = 1e-3

    def __init__(self, **columns: Any) -> None:
        self.__dict__ = columns

    @classmethod
    def pending(cls, count: int) -> Record:
        record = cls.__new__(cls)
        record.__dict__ = _core.pending(count)
        return record

    def columns(self) -> dict[str, NDArray[Any]]:
        return {name: one for name, one in vars(self).items() if type(one) is np.ndarray}

    def __len__(self) -> int:
        return len(self.fun)

    @property
    def nbytes(self) -> int:
        """Of a record that the engine gave."""
        texts = (sum(map(len, filter(None, column))) for column in (self.outputs, self.error))
        return sum(column.nbytes for column in self.columns().values()) + sum(texts)

    def take(self, rows: Any) -> Record:
        taken = Record(**{name: column[rows] for name, column in self.columns().items()})
        if self.sizes:
            taken.sizes = self.sizes
        return taken

    def column(self, name: str) -> NDArray[Any]:
        """One of the columns of objects, or `output_row`, to write in."""
        if (found := vars(self).get(name)) is None:
            found = np.full(len(self), -1) if name == "output_row" else np.empty(len(self), object)
            setattr(self, name, found)
        return found

    def components(self, sizes: Sizes) -> Floats:
        """The column `constraints`, to write in."""
        if not self.sizes:
            self.constraints = np.empty((len(self), sum([size for _, size in sizes])))
            self.constraints.fill(np.nan)
            self.sizes = sizes
        elif sizes != self.sizes:
            name, size, before = next(
                (*new, old[1]) for new, old in zip(sizes, self.sizes, strict=True) if new != old
            )
            text = f"output {name!r} has {size} numbers, but had {before} before"
            raise InvalidValueError(text, option="output_bounds")
        return self.constraints

    # The status is written last, so that Ctrl-C leaves no row that seems finished and is not.

    def assign(self, rows: slice, other: Record) -> None:
        if other.sizes:
            self.components(other.sizes)
        own = vars(self)
        for name, column in vars(other).items():
            if type(column) is np.ndarray and name != "status":
                (own[name] if name in own else self.column(name))[rows] = column
        self.status[rows] = other.status

    def finish(self, rows: slice, values: Floats) -> None:
        self.fun[rows] = values
        self.status[rows] = RETURNED

    def skip(self, row: int, error: BaseException) -> None:
        text = described(error)[:_LONGEST_ERROR].replace("\0", "?")
        self.fun[row], self.column("error")[row] = np.nan, text.encode(errors="replace").decode()
        self.status[row] = RAISED

    def share_time(self, rows: slice, start: float) -> None:
        """The rows have taken the time since `start`, in equal parts."""
        _core.share_time(self, rows.start, rows.stop, start)

    def report(self, rows: slice) -> None:
        """Follows a call that finished these rows."""
        if self.on_slow is not None and self.seconds[rows.start] >= self.slow:
            self.on_slow(self, rows)


#: Evaluates points that it may keep, and fills in each one's row as soon as it can.
Evaluator: TypeAlias = Callable[[Any, Record], None]


class Rows:
    """The name under which release 0.2 pickled a table's record."""

    def __new__(cls, *columns: NDArray[Any]) -> Any:
        return Record(**dict(zip(STORED, columns, strict=True)))


def widened(table: Floats, width: int) -> Floats:
    """Evaluations that failed before the outputs' sizes were known have too few components."""
    missing = width - table.shape[1]
    return np.pad(table, [(0, 0), (0, missing)], constant_values=np.nan) if missing > 0 else table


def joined(pieces: Sequence[Record]) -> Record:
    """Of records that the engine gave. It has the `STORED` columns."""
    if len(pieces) == 1:
        return pieces[0]
    columns = {name: [getattr(piece, name) for piece in pieces] for name in STORED}
    width = max(table.shape[1] for table in columns["constraints"])
    columns["constraints"] = [widened(table, width) for table in columns["constraints"]]
    return Record(**{name: np.concatenate(parts) for name, parts in columns.items()})


def in_order(pieces: Sequence[Record]) -> Record:
    """Each evaluation once, by its number. One that came twice is kept as it last came."""
    record = joined(pieces)
    if (record.number[1:] > record.number[:-1]).all():
        return record
    return record.take(-1 - np.unique(record.number[::-1], return_index=True)[1])
