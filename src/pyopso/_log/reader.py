"""Reads the runs of a log of any version."""

from __future__ import annotations

import contextlib
import json
import os
import reprlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from pyopso._base.options import path_of
from pyopso._log.file import read
from pyopso._log.progress import Progress, progress_of
from pyopso._log.schema import columns_in
from pyopso._problem.descriptions import element_kinds
from pyopso._results.layout import DEFAULT_TOLERANCE, Component, Layout
from pyopso._results.output_columns import objects
from pyopso._results.record import STORED, Record, joined
from pyopso._results.table import Evaluations
from pyopso.errors import InvalidValueError

if TYPE_CHECKING:
    from sqlite3 import Connection

    from numpy.typing import NDArray

    from pyopso._base.types import Floats

T = TypeVar("T")

_PIECE_BYTES = 4 << 20
_PIECE_ROWS = 2000  # Few enough for the garbage collector to ignore.
_WHOLE = ("number", "nit", "particle", "worker")


def _rows(connection: Connection, query: str, *parameters: object) -> list[dict[str, Any]]:
    cursor = connection.execute(query, parameters)
    names = [column[0] for column in cursor.description]
    return [dict(zip(names, row, strict=True)) for row in cursor]


def _components(text: str | None) -> tuple[Component, ...] | None:
    if text is None:
        return None
    return tuple(
        Component(**{key: one[key] for key in Component._fields if one.get(key) is not None})
        for one in json.loads(text)
    )


class LoggedRun:
    def __init__(self, path: str, row: Mapping[str, Any]) -> None:
        self.path = path
        self.id: int = row["id"]
        self.token: int = row["token"]
        self.objective: str = row["objective"] or ""
        self.method: str = row["method"]
        self.seed: int = row["seed"]
        self.concurrency: int | None = row.get("concurrency")
        self.options: dict[str, Any] = json.loads(row["options"])
        description = json.loads(row["variables"] or "null")
        self.layout = Layout(
            bounds=np.array(json.loads(row["bounds"]), dtype=np.float64),
            kinds=element_kinds(description or {}),
            description=description,
            maximize=bool(row["maximize"]),
            objective=row.get("objective_output"),
            components=_components(row.get("constraints")),
            tolerance=self.options.get("constraint_tol", DEFAULT_TOLERANCE),
            choices={},
            workers=row.get("workers") or 1,
        )
        self._row = row

    def progress(self) -> Progress:
        """How the run stands now, within a few seconds if it is under way."""

        def work(connection: Connection) -> Progress:
            query = "SELECT *, strftime('%s', updated) AS unix_time FROM runs WHERE id = ?"
            (run,) = _rows(connection, query, self.id)
            query = "SELECT * FROM progress WHERE run = ?"
            live = _rows(connection, query, self.id) if columns_in(connection, "progress") else []
            return progress_of(run, next(iter(live), {}), float(run["unix_time"] or 0))

        return read(self.path, work)

    def history(self) -> dict[str, Floats]:
        names = ("nit", "nfev", "fun", "seconds")
        query = f"SELECT {', '.join(names)} FROM iterations WHERE run = ? ORDER BY nit"
        rows = read(self.path, lambda db: db.execute(query, (self.id,)).fetchall())
        return dict(zip(names, np.array(rows, dtype=np.float64).reshape(-1, 4).T, strict=True))

    def feasible_from(self) -> int | None:
        """The evaluations from which the best point is feasible, or None if it never is."""
        if self.layout.components is not None:
            return self._row["feasible_from"]  # type: ignore[no-any-return]
        # Version 1 tells only by the result, and by the points if it has them.
        tolerance = self.layout.tolerance
        if not (self._row["constr_violation"] or 0.0) <= tolerance:
            return None
        query = (
            "SELECT ifnull(min(number) + 1, 0) FROM evaluations "
            "WHERE run = ? AND violation <= ? AND fun IS NOT NULL"
        )
        return int(
            read(self.path, lambda db: db.execute(query, (self.id, tolerance)).fetchone())[0]
        )

    def front(self) -> dict[str, Any] | None:
        """The result's fields for it, if the run has several objectives and has ended."""
        return json.loads(self._row.get("front") or "null")  # type: ignore[no-any-return]

    def arrivals(self) -> list[tuple[int, int]]:
        """Each evaluation's place in the order used, and its number."""

        def work(connection: Connection) -> list[tuple[int, int]]:
            query = "SELECT position, number FROM arrivals WHERE run = ? ORDER BY position"
            exists = columns_in(connection, "arrivals")
            return connection.execute(query, (self.id,)).fetchall() if exists else []

        return read(self.path, work)

    def _blobs(self, name: str, blobs: Sequence[Any], width: int) -> Floats:
        size = 8 * width
        try:
            if None in blobs or (name != "x" and set(map(len, blobs)) != {size}):
                # Rows of version 1, or from before the sizes of the outputs were known.
                filler = np.full(width, np.nan, "<f8").tobytes()
                blobs = [((blob or b"") + filler)[:size] for blob in blobs]
            return np.frombuffer(b"".join(blobs), "<f8").reshape(len(blobs), width)
        except (TypeError, ValueError):
            raise InvalidValueError(
                f"run {self.id} of {self.path!r} is damaged: a row's {name} is not {width} numbers",
                option="log",
            ) from None

    def _pieces(self, connection: Connection) -> Iterator[Record]:
        none = self.layout.no_rows().columns()
        widths = {name: column.shape[1] for name, column in none.items() if column.ndim == 2}
        present = columns_in(connection, "evaluations")

        def selected(name: str) -> str:
            column = name if name in present else "NULL"
            return f"ifnull({column}, -1)" if name in _WHOLE else column

        def converted(name: str, values: tuple[Any, ...]) -> NDArray[Any]:
            if name in widths:
                wanted = widths[name]
                return self._blobs(name, values, wanted) if wanted else np.empty((len(values), 0))
            if name in ("outputs", "error"):
                return objects(values)
            return np.array(values, np.int64 if name in _WHOLE else np.float64)

        names = ", ".join(map(selected, STORED))
        query = f"SELECT {names} FROM evaluations WHERE run = ? ORDER BY number"
        size = min(_PIECE_ROWS, 1 + _PIECE_BYTES // (8 * sum(widths.values())))
        with contextlib.closing(connection.execute(query, (self.id,))) as cursor:
            while found := cursor.fetchmany(size):
                columns = map(converted, STORED, zip(*found, strict=True))
                yield Record(**dict(zip(STORED, columns, strict=True)))

    def scan(self, work: Callable[[Iterator[Record]], T]) -> T:
        """Gives `work` the evaluations in pieces, since together they may not fit in memory."""

        def scanning(connection: Connection) -> T:
            with contextlib.closing(self._pieces(connection)) as pieces:  # type: ignore[type-var]
                return work(pieces)

        return read(self.path, scanning)

    def require_points(self) -> None:
        query = "SELECT 1 FROM evaluations WHERE run = ? LIMIT 1"
        if not read(self.path, lambda db: db.execute(query, (self.id,)).fetchall()):
            advice = "; log it with log_points=True" if self._row["nfev"] else " yet"
            raise InvalidValueError(f"run {self.id} of {self.path!r} has no points{advice}")

    def rows(self) -> Record:
        return joined([self.layout.no_rows(), *self.scan(list)])

    def table(self) -> Evaluations:
        self.require_points()
        table = Evaluations(self.layout, (self.rows(),))
        table._nfev = self._row["nfev"] or 0
        return table


def all_runs(path: Any, name: str = "path") -> list[LoggedRun]:
    """The runs of a log, whose path was given as the option `name`."""
    file = path_of(name, path)
    rows = read(file, lambda connection: _rows(connection, "SELECT * FROM runs ORDER BY id"))
    return [LoggedRun(file, row) for row in rows]


def logged_runs(path: Any, ids: Sequence[int] | None = None, name: str = "path") -> list[LoggedRun]:
    """The runs with these ids, or all. There is at least one."""
    found = {run.id: run for run in all_runs(path, name)}
    file = os.fsdecode(path)
    if not found:
        raise InvalidValueError(f"log {file!r} has no runs")
    for wanted in ids or ():
        if wanted not in found:
            raise InvalidValueError(
                f"log {file!r} has no run {wanted}; it has {reprlib.repr(list(found))}"
            )
    return [found[wanted] for wanted in ids or found]


def run_of(result: Mapping[str, Any]) -> LoggedRun | None:
    """The run in the log that a result was written to, if it had one."""
    path, token = getattr(result, "_logged", None) or (None, None)
    if path is None:
        return None
    for run in all_runs(path):
        if run.token == token:
            return run
    raise InvalidValueError(f"log {path!r} no longer has this result's run")
