"""Writes one run into a log."""

from __future__ import annotations

import contextlib
import itertools
import os
import struct
import threading
import time
import weakref
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso import _core
from pyopso._base.json import as_json
from pyopso._log import file as log_file
from pyopso._log import schema as log_schema
from pyopso._log.file import LockedError, LogFile
from pyopso._log.progress import PULSE_SECONDS, Tally
from pyopso._problem.details import decode
from pyopso._results.record import Record, joined
from pyopso._results.result import HISTORY, Status

if TYPE_CHECKING:
    from sqlite3 import Connection

    from numpy.typing import NDArray

    from pyopso._base.types import Floats
    from pyopso._problem.space import Space
    from pyopso._results.layout import Component, Layout

_ROW = struct.Struct("=qqd")  # A row of the history.

# A write uses up credit, which comes back at a second per second and can be saved up. So slow
# iterations and short bursts are written at once, and a fast run spends 1% of its time writing.
_LEAST_CHARGE = 0.1
_CHARGE_PER_SECOND = 100.0
_MOST_CREDIT = 2.0
_LONGEST_WAIT = 2.0
# How often a thread looks for what is held back, since the next evaluation may take hours.
_LOOK_SECONDS = 0.25
# What may be held back.
_MOST_ITERATIONS = 20_000
_MOST_BYTES = 4 << 20
# A run with one of these may yet end in another way without a further evaluation.
_UNFINISHED = ("running", "interrupted", "failed", "callback")


def _timestamp() -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())


def _blobs(table: Floats) -> Iterator[bytearray]:
    """A few at a time, as the table may be large. sqlite3 binds these faster than bytes."""
    rows = np.ascontiguousarray(table, "<f8")
    whole = rows.view(f"V{rows[0].nbytes}").ravel()
    step = 1 + _MOST_BYTES // 16 // rows[0].nbytes
    pieces = (whole[first : first + step].tolist() for first in range(0, len(whole), step))
    return map(bytearray, itertools.chain.from_iterable(pieces))


def _described(components: Sequence[Component]) -> str:
    pairs = [one._asdict().items() for one in components]
    return as_json([dict(pair for pair in one if pair != ("direction", 0)) for one in pairs])


def _insert(connection: Connection, run: int, rows: Record) -> None:
    """Binding a value takes most of the time, so columns that are all NULL are left out."""
    columns: dict[str, Any] = {
        "run": itertools.repeat(run, len(rows)),
        "number": rows.number.tolist(),
        "nit": rows.nit.tolist(),
        "violation": rows.violation.tolist(),
        "x": _blobs(rows.x),
    }
    for name in ("fun", "seconds", "started"):
        if not np.isnan(column := getattr(rows, name)).all():
            columns[name] = column.tolist()
    for name in ("particle", "worker", "outputs", "error"):
        column = getattr(rows, name)
        if any(column) if column.dtype == object else (column >= 0).any():
            columns[name] = column.tolist()
    for name in ("logarithms", "constraints"):
        if (column := getattr(rows, name)).size:
            columns[name] = _blobs(column)
    marks = ", ".join(
        "nullif(?, -1)" if name in ("particle", "worker") else "?" for name in columns
    )
    connection.executemany(
        f"INSERT OR REPLACE INTO evaluations ({', '.join(columns)}) VALUES ({marks})",
        zip(*columns.values(), strict=True),
    )


def _keep_current(reference: weakref.ref[Log], closed: threading.Event) -> None:
    while not closed.wait(_LOOK_SECONDS) and (log := reference()) is not None:
        with contextlib.suppress(OSError, ValueError):  # The run's own next write reports it.
            log._catch_up(closed)
        del log


class Log:
    """Takes the engine's results so far, and writes them often enough.

    Ctrl-C may come between any two statements. So what is held back only grows until a write has
    committed, and writing it twice does no harm.

    A log that is `alone` keeps no other run, and is written only when it is told to be. Any other
    has a thread, which writes what is held back while the run is busy.
    """

    def __init__(self, path: str, space: Space, *, alone: bool = False) -> None:
        self.path = path
        self._file = LogFile(path)
        self._lock = threading.RLock()
        self._closed: threading.Event | None = None
        self._tally: Tally | None = None
        self._untallied: list[Record] = []
        self._has_news, self._written_at, self._process = False, 0.0, os.getpid()
        self._space, self._alone = space, alone
        self._facts: dict[str, Any] = {}  # Columns that do not change, until they are written.
        self._fields: dict[str, Any] = {}
        # Stretches of the history: the first row's index, the rows, and the seconds by then.
        self._stretches: list[tuple[int, bytes, float | None]] = []
        self._from_nit = 0  # The iterations before this one are in the file for good.
        self._batches: list[Record] = []
        self._arrivals: list[NDArray[np.int64]] = []
        self._held_bytes = 0
        # Until a saved run moves on, it may only have been loaded to be looked at.
        self._dormant = self._awaits_end = False
        self._nfev_at_start = 0
        # Rows past this place are dropped with the first write after the run has moved on.
        self._settled: int | None = None
        self._moved = self._complete = False
        self._components: Sequence[Component] = ()
        self._origin = self._due = self._seconds = 0.0

    def start(
        self, fields: dict[str, Any], layout: Layout, options: dict[str, Any], ranks: int
    ) -> None:
        self._facts = {
            "version": _core.version,
            "dim": layout.dim,
            "bounds": as_json(layout.bounds),
            "variables": as_json(layout.description) if layout.kinds else None,
            "maximize": int(layout.maximize),
            "workers": layout.workers,
            "objective_output": layout.objective,
            "options": as_json({key: one for key, one in options.items() if key != "replay"}),
            "method": fields["method"],
            "seed": fields["seed"],
            "threads": fields["threads"],
            "ranks": ranks,
        }
        self._fields = fields
        self._nfev_at_start, self._settled = fields["nfev"], fields["settled"]
        self._components = layout.components or ()
        self._file.transact(self._find_place, log_file.PATIENCE)
        self._origin = time.monotonic() - self._seconds
        self._tally = None if self._alone else Tally(fields, layout, options)
        self.flush()
        self._watch()

    def _watch(self) -> None:
        if self._closed is None and not self._alone and self._process == os.getpid():
            self._closed = threading.Event()
            work = weakref.ref(self), self._closed
            threading.Thread(None, _keep_current, "pyopso log", work, daemon=True).start()

    def _catch_up(self, closed: threading.Event) -> None:
        with self._lock:
            due = self._due if self._has_news else self._written_at + PULSE_SECONDS
            if time.monotonic() >= due and not closed.is_set():
                self._write_if_free()

    def _note_news(self) -> None:
        """This does not wait for the thread, which cannot run while an objective keeps the GIL."""
        self._has_news = True
        self._watch()
        if time.monotonic() >= self._due and not self._alone:
            self._write_if_free()

    def _find_place(self, connection: Connection) -> None:
        """Plans to fill in whatever the checkpoint's history has and the file lacks."""
        fields = self._fields
        run, nfev, status = connection.execute(
            "SELECT id, nfev, status FROM runs WHERE token = ?", (fields["run_id"],)
        ).fetchone() or (None, -1, None)
        self._dormant = nfev >= fields["nfev"]
        self._awaits_end = nfev == fields["nfev"] and status in _UNFINISHED
        self._wake_if_moved(fields)
        self._from_nit, seconds = connection.execute(
            "SELECT nit, seconds FROM iterations WHERE run = ? AND nit <= ? "
            "ORDER BY nit DESC LIMIT 1",
            (run, fields["nit"]),
        ).fetchone() or (0, None)
        self._seconds = seconds or 0.0
        history = np.frombuffer(fields["history"], HISTORY)
        first = int(np.searchsorted(history["nit"], self._from_nit))
        self._stretches = [(first, history[first:].tobytes(), None)]
        if first < len(history) and history["nit"][first] == self._from_nit:
            self._stretches.insert(0, (first, history[first].tobytes(), seconds))

    def _wake_if_moved(self, fields: dict[str, Any]) -> None:
        ended = self._awaits_end and Status(fields["status"]).name.lower() not in _UNFINISHED
        self._moved = self._moved or fields["nfev"] != self._nfev_at_start
        if ended or self._moved:
            self._dormant = False

    def name_objective(self, name: str) -> None:
        with self._lock:
            self._facts["objective"] = name.encode(errors="replace").decode()
            self._write_if_free()
            self._watch()

    def name_components(self, components: Sequence[Component]) -> None:
        with self._lock:
            self._facts["constraints"] = _described(components)

    @property
    def known(self) -> int:
        """The row of the history that the next result should begin with."""
        first, rows, _ = self._stretches[-1]
        return max(first + len(rows) // _ROW.size - 1, 0)  # Only the last row is ever revised.

    def note(self, fields: dict[str, Any]) -> None:
        with self._lock:
            self._seconds = time.monotonic() - self._origin
            self._stretches.append((self.known, fields["history"], self._seconds))
            self._wake_if_moved(fields)
            self._fields = fields
            if len(self._stretches) % _MOST_ITERATIONS == 0:
                self._due = 0.0
            self._note_news()

    def record(self, rows: Record, *, points: bool = True, arrivals: bool = False) -> None:
        """Counts evaluations. It keeps their `points`, and the order of their `arrivals`."""
        with self._lock:
            if arrivals:
                self._arrivals.append(np.column_stack([rows.order, rows.number]))
            if points:
                self._batches.append(rows)
            if self._tally:
                self._untallied.append(rows)
            self._dormant, self._moved = False, True
            self._held_bytes += rows.nbytes
            if self._held_bytes > _MOST_BYTES:
                self.flush()
            self._note_news()

    def flush_evaluations(self) -> None:
        """Comes before a checkpoint, whose evaluations a resumed run does not repeat."""
        if self._batches or self._arrivals:
            self.flush()

    def _write_if_free(self) -> None:
        began = time.monotonic()
        try:
            self.flush(patience=0.0)
        except LockedError:
            self._due = self._written_at = began + 0.01
            return
        now = time.monotonic()
        charge = max(_LEAST_CHARGE, _CHARGE_PER_SECOND * (now - began))
        self._due = min(max(self._due, now - _MOST_CREDIT) + charge, now + _LONGEST_WAIT)

    def flush(self, patience: float | None = None) -> None:
        with self._lock:
            if self._fields and not self._dormant:
                self._flush(log_file.PATIENCE if patience is None else patience)
            self._has_news, self._written_at = False, time.monotonic()

    def _flush(self, patience: float) -> None:
        if self._tally:
            for batch in self._together(self._untallied):
                self._tally.add(batch)
            self._untallied = []
        rows: dict[int, tuple[Any, ...]] = {}
        for first, stretch, seconds in self._stretches:
            for index, row in enumerate(_ROW.iter_unpack(stretch), first):
                if rows.get(index, ())[:2] != row[:2]:
                    rows[index] = (*row, seconds)
        self._file.transact(lambda connection: self._write(connection, [*rows.values()]), patience)
        self._settled, self._complete = None if self._moved else self._settled, True
        self._facts, self._batches, self._arrivals, self._held_bytes = {}, [], [], 0
        if rows:
            last = max(rows)
            nit, nfev, fun, seconds = rows[last]
            self._from_nit, self._stretches = nit, [(last, _ROW.pack(nit, nfev, fun), seconds)]

    def _together(self, batches: list[Record]) -> list[Record]:
        """Small batches are quicker together, and a large one is not copied."""
        return [joined(batches)] if batches and self._held_bytes <= 2 * _MOST_BYTES else batches

    def _write(self, connection: Connection, rows: list[tuple[Any, ...]]) -> None:
        if not self._complete:
            log_schema.complete(connection)
        run = self._write_run(connection)
        if not self._complete:
            self._introduce(connection, run)
        # A killed run's log may have got further than its checkpoint.
        connection.execute(
            "DELETE FROM iterations WHERE run = ? AND nit >= ?", (run, self._from_nit)
        )
        if self._moved and self._settled is not None:
            past = {"run": run, "settled": self._settled}
            connection.execute(f"DELETE FROM evaluations WHERE {log_schema.PAST_CHECKPOINT}", past)
            connection.execute(
                "DELETE FROM arrivals WHERE run = :run AND position >= :settled", past
            )
        connection.executemany(
            "INSERT OR REPLACE INTO iterations (run, nit, nfev, fun, seconds) "
            "VALUES (?, ?, ?, ?, ?)",
            [(run, *row) for row in rows],
        )
        if self._tally:
            row = self._tally.row(self._fields, self._fields["status"] == Status.RUNNING)
            connection.execute(
                f"REPLACE INTO progress (run, {', '.join(row)}) VALUES (?{', ?' * len(row)})",
                (run, *row.values()),
            )
        for batch in self._together(self._batches):
            _insert(connection, run, batch)
        if self._arrivals:
            connection.executemany(
                "INSERT OR REPLACE INTO arrivals (run, position, number) VALUES (?, ?, ?)",
                [(run, *row) for row in np.concatenate(self._arrivals).tolist()],
            )

    def _introduce(self, connection: Connection, run: int) -> None:
        # An earlier start may have learnt more of the components than this one knows yet.
        connection.execute(
            "UPDATE runs SET constraints = ifnull(constraints, ?) WHERE id = ?",
            (_described(self._components), run),
        )
        if self._alone:
            for table in ("iterations", "evaluations", "arrivals", "progress"):
                connection.execute(f"DELETE FROM {table} WHERE run != ?", (run,))
            connection.execute("DELETE FROM runs WHERE id != ?", (run,))

    def _write_run(self, connection: Connection) -> int:
        fields = self._fields
        found = connection.execute(
            "SELECT id FROM runs WHERE token = ?", (fields["run_id"],)
        ).fetchone()
        insert = "INSERT INTO runs (token, started) VALUES (?, ?)"
        run = found or (connection.execute(insert, (fields["run_id"], _timestamp())).lastrowid,)
        running = fields["status"] == Status.RUNNING
        copied = ("success", "fun", "constr_violation", "nit", "nfev", "nfail")
        columns = self._facts | {name: fields[name] for name in copied}
        columns |= {
            "concurrency": fields["concurrency"] or None,
            "feasible_from": fields["feasible_from"] if fields["feasible_from"] >= 0 else None,
            "outputs": as_json(decode(fields["details"])) if fields["details"] else None,
            "updated": _timestamp(),
            "seconds": time.monotonic() - self._origin if running else self._seconds,
            "status": Status(fields["status"]).name.lower(),
            "message": fields["message"],
            "x": as_json(self._space.point(fields["x"]))
            if not np.isnan(fields["x"]).any()
            else None,
        }
        if "front" in fields:
            columns["front"] = as_json(fields["front"])
        assignments = ", ".join(f"{name} = ?" for name in columns)
        connection.execute(f"UPDATE runs SET {assignments} WHERE id = ?", (*columns.values(), *run))
        return int(run[0] or 0)

    def close(self, ending: dict[str, Any], patience: float | None = None) -> None:
        """Writes all that is held back, with the status and message of `ending`."""
        with self._lock:
            if self._closed:
                self._closed.set()
            self._closed, self._fields = None, self._fields and self._fields | ending
            try:
                self.flush(patience)
            finally:
                self._file.close()
