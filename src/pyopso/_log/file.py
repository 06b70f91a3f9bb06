"""The SQLite file behind a run log: opening it, its journal, its locks and its errors."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import sqlite3
import stat
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from pyopso._base.raising import file_error
from pyopso._log import schema as log_schema
from pyopso._log.schema import APPLICATION_ID, VERSION
from pyopso.errors import FileError, InvalidValueError

T = TypeVar("T")

#: The seconds to wait for another writer when a write cannot be put off.
PATIENCE = 60.0

# SQLite's primary result codes.
_BUSY, _LOCKED, _FULL, _NOT_A_DATABASE = 5, 6, 13, 26
_CODES = {
    "database is locked": _BUSY,
    "database table is locked": _LOCKED,
    "database or disk is full": _FULL,
    "file is not a database": _NOT_A_DATABASE,
}

# How the names begin of file systems that several hosts, or a host and its guests, may share.
_NETWORK_SYSTEMS = (
    *("nfs", "cifs", "smb", "afs", "fuse", "ceph", "glusterfs"),
    *("lustre", "gpfs", "beegfs", "fhgfs", "panfs", "dvs", "wekafs", "pvfs", "orangefs"),
    *("gfs", "ocfs", "vxfs", "cvfs", "acfs"),
    *("9p", "virtiofs", "vboxsf", "vmhgfs", "prl_fs", "drvfs"),
)

_SIDECARS = ("-wal", "-journal")
# How often a reader tries without locks, in the file itself and then in a copy.
_TRIES = 3

# Closing a file drops all of this process's locks on it, so it is not opened beside a transaction.
_in_use = threading.RLock()
if sys.platform != "win32":
    # A child must not inherit SQLite's own mutexes from the midst of another thread's write.
    os.register_at_fork(
        before=lambda: _in_use.acquire(),
        after_in_parent=lambda: _in_use.release(),
        after_in_child=lambda: globals().update(_in_use=threading.RLock()),
    )


class LockedError(FileError):
    """Another program held the log's lock for too long."""


class NotALogError(InvalidValueError):
    """The file is something else."""


def _result_code(error: sqlite3.Error) -> int:
    # Python 3.10 passes on no code, only the fixed text that SQLite has for it.
    return int(getattr(error, "sqlite_errorcode", _CODES.get(str(error), 0))) & 0xFF


def on_network(path: str, mounts: str = "/proc/self/mounts") -> bool:
    """Whether other hosts may share the file, as far as the table of mounts tells."""
    if sys.platform == "win32":
        from pyopso._base.windows import is_remote

        return is_remote(path)
    try:
        lines = Path(mounts).read_text(errors="replace").splitlines()
    except OSError:
        return False
    systems = {Path(parts[1].replace(r"\040", " ")): parts[2] for parts in map(str.split, lines)}
    nearest = next((folder for folder in Path(path).resolve().parents if folder in systems), None)
    return nearest is not None and systems[nearest].startswith(_NETWORK_SYSTEMS)


def _uri_of(path: str) -> str:
    """SQLite refuses a URI with a host, so the server of a Windows share goes in the path."""
    rest = Path(path).as_uri().removeprefix("file://")
    return f"file://{rest}" if rest.startswith("/") else f"file:////{rest}"


def _foreign(path: str) -> ValueError:
    text = f"log must be a pyopso run log; got {path!r}, which is not one"
    return NotALogError(text, option="log")


@contextlib.contextmanager
def _explaining(verb: str, path: str) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        text, code = f"cannot {verb} log {path!r}: {error}", _result_code(error)
        if code in (_BUSY, _LOCKED):
            raise LockedError(errno.EBUSY, text, option="log") from None
        if code == _NOT_A_DATABASE:
            raise _foreign(path) from None
        raise file_error(errno.ENOSPC if code == _FULL else errno.EIO, text, "log") from None


def _patiently(attempt: Callable[[], T], patience: float) -> T:
    """SQLite's own waiting is deaf to Ctrl-C, and is skipped when it changes the journal."""
    deadline = time.monotonic() + patience
    while True:
        try:
            return attempt()
        except LockedError:
            if time.monotonic() >= deadline:
                raise
        time.sleep(0.005)


def _check_path(path: str, writing: bool) -> None:
    try:
        facts = os.stat(path)
    except FileNotFoundError:
        if writing and os.path.isdir(os.path.dirname(path)):
            return
        text = f"cannot open log {path!r}: {'its folder' if writing else 'it'} does not exist"
        raise file_error(errno.ENOENT, text, "log") from None
    # SQLite would take a file of one byte for an empty one, and overwrite it.
    if not stat.S_ISREG(facts.st_mode) or facts.st_size == 1:
        raise _foreign(path)


def _connect(path: str, mode: str, *, exclusive: bool = False) -> sqlite3.Connection:
    uri = f"{_uri_of(path)}?mode={mode}"
    connection = sqlite3.connect(
        uri, uri=True, timeout=0, isolation_level=None, check_same_thread=False
    )
    if exclusive:  # A write-ahead log then needs no shared memory.
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")
    return connection


def _is_blank(connection: sqlite3.Connection, path: str) -> bool:
    """Whether the file has yet to be made a log. Refuses one that is something else."""
    owner, version, tables = connection.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if owner == version == tables == 0:
        return True
    if owner != APPLICATION_ID:
        raise _foreign(path)
    if not 1 <= version <= VERSION:
        raise InvalidValueError(
            f"log {path!r} has schema version {version}, but this pyopso reads up to version "
            f"{VERSION}; upgrade it",
            option="log",
        )
    return False


def _state(path: str) -> list[object]:
    """What every write changes. Times may be coarse or cached, but the headers have counters."""
    state: list[object] = []
    for ending in ("", *_SIDECARS):
        try:
            with _in_use, open(path + ending, "rb", 0) as file:
                status = os.fstat(file.fileno())
                # A sidecar that only grows still belongs to the same state of the file.
                state.append((file.read(32), ending or (status.st_size, status.st_mtime_ns)))
        except FileNotFoundError:
            state.append(None)
    return state


def _copy(path: str, folder: str) -> str:
    """The file comes first, since a sidecar holds all that has been done to it by then."""
    copy = os.path.join(folder, "log")
    for ending in ("", *_SIDECARS):
        with _in_use, contextlib.suppress(FileNotFoundError):
            shutil.copyfile(path + ending, copy + ending)
    return copy


def read(path: str, work: Callable[[sqlite3.Connection], T]) -> T:
    """Does `work` on one state of a log, perhaps more than once, and never writes to it.

    Another host may not see the writer's locks. It would take a journal that is in use for that of
    a crash, and undo it. So a reader relies on locks only where there is no other way. It looks
    whether the file changed meanwhile, and applies a journal only to a copy.
    """

    def within(file: str, mode: str, exclusive: bool = False) -> T:
        with (
            _explaining("read", path),
            contextlib.closing(_connect(file, mode, exclusive=exclusive)) as connection,
        ):
            connection.execute("BEGIN")
            if _is_blank(connection, path):
                raise _foreign(path)
            return work(connection)

    def attempt() -> T:
        if os.path.exists(real + "-wal") and not on_network(real):
            try:
                return within(real, "ro")
            except FileError as error:  # The shared memory may be out of reach.
                if isinstance(error, LockedError):
                    raise
        for _ in range(_TRIES):
            if (before := _state(real))[1:] != [None, None]:
                break
            try:
                found = within(real, "ro&immutable=1")
            except Exception:
                if _state(real) == before:
                    raise
            else:
                if _state(real) == before:
                    return found
        for _ in range(_TRIES):
            with tempfile.TemporaryDirectory(prefix="pyopso-") as folder:
                before, copy = _state(real), _copy(real, folder)
                if _state(real) == before:
                    return within(copy, "rw", exclusive=True)
        # It changes faster than it can be copied, so the writer must be made to wait.
        if not any(os.path.exists(real + ending) for ending in _SIDECARS):
            with contextlib.suppress(FileError):
                before, found = _state(real), within(real, "ro")
                if _state(real)[0] == before[0]:
                    return found
        text = f"cannot read log {path!r}: it changes faster than it can be read"
        raise LockedError(errno.EBUSY, text, option="log")

    _check_path(path, writing=False)
    real = os.path.realpath(path)
    return _patiently(attempt, PATIENCE)


class LogFile:
    """A log to write, open from a transaction until `close`. Any other file is left untouched."""

    def __init__(self, path: str) -> None:
        """Refuses a file that could not be written, without making one."""
        self.path = path
        self._connection: sqlite3.Connection | None = None
        _check_path(path, writing=True)
        if os.path.exists(path):
            self.transact(lambda _: None, PATIENCE)
        elif not os.access(os.path.dirname(path), os.W_OK):
            text = f"cannot write log {path!r}: its folder is read-only"
            raise file_error(errno.EACCES, text, "log")

    def transact(self, work: Callable[[sqlite3.Connection], T], patience: float) -> T:
        """Does `work` as one transaction, trying again for so long while the file is locked."""

        def attempt() -> T:
            with _in_use, _explaining("write", self.path):
                connection = self._connection = self._connection or self._open()
                with connection:
                    connection.execute("BEGIN IMMEDIATE")
                    return work(connection)

        return _patiently(attempt, patience)

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            # If a reader has it open, closing would leave the last rows in the write-ahead log.
            with _in_use, contextlib.closing(connection), contextlib.suppress(sqlite3.Error):
                connection.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def _open(self) -> sqlite3.Connection:
        _check_path(self.path, writing=True)
        try:
            # A write-ahead log keeps readers and the writer out of each other's way, but it works
            # through shared memory, which hosts do not share.
            return self._prepared(ahead=not on_network(self.path))
        except sqlite3.OperationalError as error:
            if _result_code(error) in (_BUSY, _LOCKED, _FULL):
                raise
        # Not every file system can map the shared memory.
        with contextlib.closing(_connect(self.path, "rwc", exclusive=True)) as connection:
            _is_blank(connection, self.path)
            connection.execute("PRAGMA journal_mode = DELETE")
        return self._prepared(ahead=False)

    def _prepared(self, ahead: bool) -> sqlite3.Connection:
        with contextlib.ExitStack() as stack:
            connection = stack.enter_context(contextlib.closing(_connect(self.path, "rwc")))
            if _is_blank(connection, self.path) and ahead:
                connection.execute("PRAGMA synchronous = OFF")  # An empty file has nothing to lose.
                connection.execute("PRAGMA journal_mode = WAL")
            elif not ahead:
                # A log that was made elsewhere. While another program has it open, it stays so.
                with contextlib.suppress(sqlite3.OperationalError):
                    connection.execute("PRAGMA journal_mode = DELETE")
            # With a write-ahead log, NORMAL risks only the last commits to a power cut.
            ahead = connection.execute("PRAGMA journal_mode").fetchone()[0] == "wal"
            connection.execute(f"PRAGMA synchronous = {'NORMAL' if ahead else 'FULL'}")
            with connection:
                connection.execute("BEGIN IMMEDIATE")  # This also proves that the journal works.
                if _is_blank(connection, self.path):
                    log_schema.complete(connection)
            stack.pop_all()
            return connection
