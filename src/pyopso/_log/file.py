"""The SQLite file behind a run log: opening it, its journal, its locks and its errors."""

from __future__ import annotations

import contextlib
import errno
import os
import sqlite3
import stat
import sys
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


class LogFile:
    """A log, which is open from a transaction until `close`. Any other file is left untouched."""

    def __init__(self, path: str, *, writing: bool) -> None:
        self.path = path
        self._writing = writing
        self._connection: sqlite3.Connection | None = None

    def transact(self, work: Callable[[sqlite3.Connection], T], patience: float = PATIENCE) -> T:
        """Does `work` as one transaction, trying again for so long while the file is locked."""
        # SQLite's own waiting is deaf to Ctrl-C, and is skipped when it changes the journal.
        deadline = time.monotonic() + patience
        while True:
            try:
                with self._explaining():
                    connection = self._connection = self._connection or self._open()
                    with connection:
                        connection.execute("BEGIN IMMEDIATE" if self._writing else "BEGIN")
                        return work(connection)
            except LockedError:
                if time.monotonic() >= deadline:
                    raise
            time.sleep(0.005)

    def check(self) -> None:
        """Refuses a file that could not be written, without making one."""
        self._check_path()
        if os.path.exists(self.path):
            self.transact(lambda _: None, PATIENCE)
        elif not os.access(os.path.dirname(self.path), os.W_OK):
            text = f"cannot write log {self.path!r}: its folder is read-only"
            raise file_error(errno.EACCES, text, "log")

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.close()

    def _foreign(self) -> ValueError:
        text = f"log must be a pyopso run log; got {self.path!r}, which is not one"
        return NotALogError(text, option="log")

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            text = f"cannot {'write' if self._writing else 'read'} log {self.path!r}: {error}"
            code = _result_code(error)
            if code in (_BUSY, _LOCKED):
                raise LockedError(errno.EBUSY, text, option="log") from None
            if code == _NOT_A_DATABASE:
                raise self._foreign() from None
            raise file_error(errno.ENOSPC if code == _FULL else errno.EIO, text, "log") from None

    def _check_path(self) -> None:
        try:
            facts = os.stat(self.path)
        except FileNotFoundError:
            if self._writing and os.path.isdir(os.path.dirname(self.path)):
                return
            missing = "its folder" if self._writing else "it"
            text = f"cannot open log {self.path!r}: {missing} does not exist"
            raise file_error(errno.ENOENT, text, "log") from None
        # SQLite would take a file of one byte for an empty one, and overwrite it.
        if not stat.S_ISREG(facts.st_mode) or facts.st_size == 1:
            raise self._foreign()

    def _open(self) -> sqlite3.Connection:
        self._check_path()
        # A reader asks for leave to write too, so that the last to close can tidy the journal away.
        uri = f"{_uri_of(self.path)}?mode={'rwc' if self._writing else 'rw'}"
        try:
            # A write-ahead log keeps readers and the writer out of each other's way, but it works
            # through shared memory, which hosts do not share.
            return self._connect(uri, ahead=self._writing and not on_network(self.path))
        except sqlite3.OperationalError as error:
            if _result_code(error) in (_BUSY, _LOCKED, _FULL):
                raise
        # Not every file system can map the shared memory. Under an exclusive lock, none is needed.
        if self._writing:
            with contextlib.closing(self._bare(uri, exclusive=True)) as connection:
                self._is_blank(connection)
                connection.execute("PRAGMA journal_mode = DELETE")
            return self._connect(uri, ahead=False)
        # In a folder that it cannot write, SQLite reads only a file that cannot change.
        frozen = not os.access(os.path.dirname(self.path), os.W_OK)
        if frozen and not os.path.exists(self.path + "-wal"):
            return self._connect(uri + "&immutable=1", ahead=False)
        return self._connect(uri, ahead=False, exclusive=True)

    @staticmethod
    def _bare(uri: str, exclusive: bool) -> sqlite3.Connection:
        connection = sqlite3.connect(
            uri, uri=True, timeout=0, isolation_level=None, check_same_thread=False
        )
        if exclusive:
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        return connection

    def _connect(self, uri: str, *, ahead: bool, exclusive: bool = False) -> sqlite3.Connection:
        connection = self._bare(uri, exclusive)
        try:
            blank = self._is_blank(connection)
            if self._writing:
                self._prepare(connection, blank, ahead)
        except BaseException:
            connection.close()
            raise
        return connection

    def _is_blank(self, connection: sqlite3.Connection) -> bool:
        """Whether the file has yet to be made a log. Refuses one that is something else."""
        owner, version, tables = connection.execute(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if self._writing and owner == version == tables == 0:
            return True
        if owner != APPLICATION_ID:
            raise self._foreign()
        if not 1 <= version <= VERSION:
            raise InvalidValueError(
                f"log {self.path!r} has schema version {version}, but this pyopso reads up to "
                f"version {VERSION}; upgrade it",
                option="log",
            )
        return False

    def _prepare(self, connection: sqlite3.Connection, blank: bool, ahead: bool) -> None:
        if blank and ahead:
            connection.execute("PRAGMA synchronous = OFF")  # An empty file has nothing to lose.
            connection.execute("PRAGMA journal_mode = WAL")
        elif not ahead:
            # A log that was made elsewhere. While another program has it open, it stays as it is.
            with contextlib.suppress(sqlite3.OperationalError):
                connection.execute("PRAGMA journal_mode = DELETE")
        # With a write-ahead log, NORMAL risks only the last commits to a power cut.
        ahead = connection.execute("PRAGMA journal_mode").fetchone()[0] == "wal"
        connection.execute(f"PRAGMA synchronous = {'NORMAL' if ahead else 'FULL'}")
        with connection:
            connection.execute("BEGIN IMMEDIATE")  # This also proves that the journal works.
            if self._is_blank(connection):
                log_schema.complete(connection)
