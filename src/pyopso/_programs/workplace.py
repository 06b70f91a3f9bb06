"""Private copies of a program's folder, so that evaluations which overlap share no working file.

A copy is brought up to date before each evaluation, and what the evaluation wrote is handed back
after it. So relative paths work as they do in the folder itself, and results end up there.
"""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import tempfile
import weakref
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import PurePath

from pyopso._programs.process import system

#: What one copy may hold. The rest is linked, the largest files and the deepest folders first.
MAX_BYTES = 256 * 2**20
MAX_ENTRIES = 2000
# Folders that no program works in, and those of a Python environment, which cannot be moved.
_LINKED = frozenset({".git", ".hg", ".svn", "__pycache__", "node_modules"})
_ENVIRONMENT = frozenset({"pyvenv.cfg", "conda-meta"})
_DRAFT = ".pyopso-"
_EDGE = 4096


def _remove(path: str, process: int) -> None:
    if os.getpid() != process:
        return
    try:
        os.rmdir(path)
    except OSError:
        shutil.rmtree(path, ignore_errors=True)
    system.untie(path)


class Temporary:
    """A folder that goes with this object, or with this process however that ends."""

    def __init__(self) -> None:
        self.path = os.path.abspath(tempfile.mkdtemp(prefix="pyopso-"))
        self.remove = weakref.finalize(self, _remove, self.path, os.getpid())
        system.tie(self.path)

    def __enter__(self) -> str:
        return self.path

    def __exit__(self, *_: object) -> None:
        self.remove()


def files_in(folder: str) -> dict[str, str]:
    """The path of each file, by its name within the folder. Links are not followed."""
    found = {}
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_file(follow_symlinks=False):
                found[entry.name] = entry.path
            elif entry.is_dir(follow_symlinks=False) and not _is_junction(entry):
                inner = files_in(entry.path).items()
                found |= {os.path.join(entry.name, name): path for name, path in inner}
    return found


def _listing(folder: str) -> list[os.DirEntry[str]]:
    """Without pyopso's temporary folders, and files that are on their way back."""
    ours = "pyopso-" if folder == os.path.realpath(tempfile.gettempdir()) else _DRAFT
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        return [entry for entry in entries if not entry.name.startswith((ours, _DRAFT))]
    return []


def _is_junction(entry: os.DirEntry[str]) -> bool:
    return os.name == "nt" and bool(getattr(entry.stat(follow_symlinks=False), "st_reparse_tag", 0))


def _stamp(path: str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _edges(path: str, size: int) -> int:
    """A checksum of both ends of a file's first `size` bytes, which appending leaves alone."""
    with open(path, "rb", 0) as file:
        head = file.read(min(size, _EDGE))
        file.seek(max(0, size - _EDGE))
        return zlib.crc32(head + file.read(min(size, _EDGE)))


def _is_a_runs(path: str) -> bool:
    """Checkpoints, journals and logs change all the time, and are no input."""
    # Closing a database that is in use would drop this process's locks on it.
    main = re.sub(r"-(wal|shm|journal)$", "", path)
    if os.path.exists(main) and any(os.path.exists(main + end) for end in ("-wal", "-journal")):
        return True
    with open(path, "rb", 0) as file:
        start = file.read(72)
    return start.startswith(b"\x89PYO") or (start.startswith(b"SQLite") and start[68:] == b"pyOP")


@dataclass
class _File:
    #: The stamps of the original and of the copy when they were last seen.
    original: tuple[int, int] | None = None
    copy: tuple[int, int] | None = None
    edges: int = 0
    #: How much of the copy the original has.
    handed: int = 0
    #: Whether the program has written it, after which it is never fetched again.
    own: bool = False


class Workplace:
    def __init__(self, home: str, command: Sequence[str]) -> None:
        self._home, self._command = home, " ".join(command)
        self._root = Temporary()
        self.path = self._inside(home)
        # All by their names within the folder.
        self._files: dict[str, _File] = {}
        self._folders = {""}
        self._linked: set[str] = set()
        self._watched: dict[str, tuple[int, int] | None] = {}
        self._bytes = self._entries = 0
        os.makedirs(self.path, exist_ok=True)
        self._link_surroundings()

    def _inside(self, path: str) -> str:
        return os.path.join(self._root.path, *PurePath(path).parts[1:])

    def _link_surroundings(self) -> None:
        """So that paths with .. lead where they did."""
        for folder in map(str, PurePath(self._home).parents):
            for entry in self._named_first(_listing(folder))[:MAX_ENTRIES]:
                with contextlib.suppress(OSError):
                    system.link(entry.path, self._inside(entry.path))

    def _named_first(self, entries: list[os.DirEntry[str]]) -> list[os.DirEntry[str]]:
        return sorted(entries, key=lambda entry: entry.name not in self._command)

    def copy_of(self, executable: str) -> str:
        """The original if it lies elsewhere, or if nothing can be run from the temporary folder."""
        copy = self._inside(executable)
        within = executable.startswith(os.path.join(self._home, ""))
        return copy if within and os.access(copy, os.X_OK) else executable

    def refresh(self) -> None:
        """Fetches what is new or has changed in the folder, and drops what has gone."""
        folders, files = [""], []
        for folder in folders:
            entries = _listing(os.path.normpath(os.path.join(self._home, folder)))
            files += [entry for entry in entries if entry.is_file(follow_symlinks=False)]
            for entry in self._named_first(entries):
                name = os.path.join(folder, entry.name)
                if name in self._linked or entry.is_file(follow_symlinks=False):
                    continue
                if name in self._folders or self._add_folder(name, entry):
                    folders.append(name)
        start = len(os.path.join(self._home, ""))
        stamps = {one.path[start:]: _stamp(one.path) for one in files}
        for name in sorted(stamps, key=lambda name: stamps[name] or (0, 0)):
            with contextlib.suppress(FileNotFoundError):  # It has just gone.
                self._fetch(name, stamps[name])
        for name in [name for name, file in self._files.items() if not file.own]:
            if name not in stamps:
                del self._files[name]
                with contextlib.suppress(OSError):
                    os.unlink(os.path.join(self.path, name))

    def _add_folder(self, name: str, entry: os.DirEntry[str]) -> bool:
        """Whether it is to be copied. Links, devices and the like are linked in any case."""
        path, inner = os.path.join(self.path, name), None
        if entry.is_dir(follow_symlinks=False) and entry.name not in _LINKED:
            with contextlib.suppress(OSError):
                inner = os.listdir(entry.path)
        fits = self._entries + len(inner or ()) <= MAX_ENTRIES or os.path.isdir(path)
        if inner is None or not fits or _ENVIRONMENT.intersection(inner):
            self._link(name)
            return False
        self._entries += len(inner)
        os.makedirs(path, exist_ok=True)
        self._folders.add(name)
        return True

    def _link(self, name: str) -> None:
        self._linked.add(name)
        with contextlib.suppress(FileExistsError):
            system.link(os.path.join(self._home, name), os.path.join(self.path, name))

    def _fetch(self, name: str, stamp: tuple[int, int] | None) -> None:
        file = self._files.get(name)
        if name in self._watched:
            self._watched[name] = stamp
        if stamp is None or name in self._linked or (file and (file.own or file.original == stamp)):
            return
        source, path = os.path.join(self._home, name), os.path.join(self.path, name)
        if not os.access(source, os.R_OK) or _is_a_runs(source):
            self._link(name)
        elif not file and (self._bytes + stamp[0] > MAX_BYTES or len(self._files) >= MAX_ENTRIES):
            self._link(name)
            self._watched[name] = stamp
        else:
            self._bytes += 0 if file else stamp[0]
            os.makedirs(os.path.dirname(path), exist_ok=True)
            with contextlib.suppress(FileNotFoundError):
                os.unlink(path)  # It may be read-only.
            shutil.copy2(source, path)
            copy = _stamp(path) or stamp
            self._files[name] = _File(stamp, copy, _edges(path, copy[0]), copy[0])

    def was_shared(self) -> bool:
        """Whether a file that was too much to copy has been written. It is copied from now on."""
        written = [
            name
            for name, stamp in self._watched.items()
            if _stamp(os.path.join(self._home, name)) != stamp
            and os.path.islink(os.path.join(self.path, name))
        ]
        for name in written:
            del self._watched[name]
            self._linked.remove(name)
            self._files[name] = _File()
        return bool(written)

    def changes(self) -> dict[str, str]:
        """The path of each file that the program has just written, by its name."""
        files = files_in(self.path).items()
        return {k: path for k, path in files if self._files.get(k, _File()).copy != _stamp(path)}

    def hand_back(self) -> None:
        """Lines that were added to a file are added to the original. Else the first writer wins.

        An evaluation that is at work in the folder itself counts as the first.
        """
        if changes := self.changes():
            with system.claim(self._home, shared=True) as free:
                self._hand_all_back(changes, may_replace=free)

    def _hand_all_back(self, changes: dict[str, str], *, may_replace: bool) -> None:
        # In the order of writing, in case one file says that another is complete.
        for name in sorted(changes, key=lambda name: (_stamp(changes[name]) or (0, 0))[1]):
            file = self._files.setdefault(name, _File())
            file.own = True
            # A read-only folder is no failure of the evaluation, and a child may still be at work.
            with contextlib.suppress(FileNotFoundError, PermissionError):
                self._hand_back(file, changes[name], os.path.join(self._home, name), may_replace)

    def _hand_back(self, file: _File, path: str, original: str, may_replace: bool) -> None:
        status, before, edges = os.stat(path), file.copy, file.edges
        file.copy, file.edges = (status.st_size, status.st_mtime_ns), _edges(path, status.st_size)
        new = file.original is None
        if before and before[0] < status.st_size and _edges(path, before[0]) == edges:
            with open(path, "rb") as source, open(original, "ab") as target:
                source.seek(file.handed)
                shutil.copyfileobj(source, target, 2**24)
        elif not (
            (new or may_replace) and _stamp(original) == file.original and _put(path, original, new)
        ):
            file.handed = 0
            return
        file.handed, file.original = status.st_size, _stamp(original)


def _put(path: str, target: str, new: bool) -> bool:
    """No reader sees half of it. Says whether it is there, which a `new` one is only if first."""
    os.makedirs(os.path.dirname(target), exist_ok=True)
    draft = os.path.join(os.path.dirname(target), _DRAFT + os.urandom(4).hex())
    try:
        shutil.copy2(path, draft)
        if new:
            try:
                os.link(draft, target)
                return True
            except OSError as error:  # Some file systems have no hard links.
                if isinstance(error, FileExistsError):
                    return False
        os.replace(draft, target)
        return True
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(draft)


@contextlib.contextmanager
def workplace(home: str, command: Sequence[str], spare: list[Workplace]) -> Iterator[Workplace]:
    """One of the `spare` ones, or a new one. It joins them, unless a failure has left it untidy."""
    try:
        place = spare.pop()
    except IndexError:
        place = Workplace(home, command)
    try:
        place.refresh()
        yield place
    except BaseException:
        place._root.remove()
        raise
    spare.append(place)
