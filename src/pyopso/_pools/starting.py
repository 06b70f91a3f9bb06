"""Starts a worker process, and makes it like the process that it works for."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import re
import signal
import sys
from collections.abc import Callable, Iterable, Mapping
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from multiprocessing.connection import Pipe
from typing import TYPE_CHECKING, Any, NamedTuple

from pyopso._base.affinity import unbound
from pyopso._pools.launcher import rank_variables
from pyopso._pools.process_tree import Process, adopt

if TYPE_CHECKING:
    from pyopso._pools.listener import Connection

#: Elsewhere, a process that has loaded the system's libraries cannot safely be forked.
FORKS = sys.platform == "linux" and os.path.exists("/proc/thread-self/status")


# These are slow to import and safe to fork. Once a worker has needed one, later workers have it.
_LIBRARIES = re.compile(r"(?:numpy|scipy|pandas|sklearn|numba|pyopso)\b[\w.]*", re.ASCII)


def libraries_among(names: Iterable[str]) -> list[str]:
    return [name for name in names if _LIBRARIES.fullmatch(name) and name in sys.modules]


class Surroundings(NamedTuple):
    """What the objective may depend on, besides what is pickled with it."""

    environment: dict[str, str]
    folder: str | None
    path: list[str]
    argv: list[str]
    #: The script's file, or its name as a module, for processes that the objective spawns.
    main: tuple[str | None, str | None]
    start_method: str | None
    #: Without it, the proxies of a `multiprocessing.Manager` are refused.
    key: bytes

    @classmethod
    def here(cls, changes: Mapping[str, str]) -> Surroundings:
        ranks, main = rank_variables(os.environ), sys.modules["__main__"]
        folder = None
        with contextlib.suppress(OSError):  # It may have been removed.
            folder = os.getcwd()
        method = multiprocessing.get_start_method(allow_none=True)
        spec = getattr(main, "__spec__", None)
        return cls(
            {name: text for name, text in os.environ.items() if name not in ranks} | {**changes},
            folder,
            list(sys.path),
            list(sys.argv),
            (getattr(main, "__file__", None), spec and spec.name),
            method if method in ("fork", "spawn", "forkserver") else None,
            bytes(multiprocessing.current_process().authkey),
        )

    def enter(self, number: int) -> None:
        before = dict(os.environ)
        for name in before.keys() - self.environment.keys():
            del os.environ[name]
        os.environ.update(self.environment.items() - before.items())
        if self.folder is not None:
            os.chdir(self.folder)
        sys.path[:], sys.argv[:] = self.path, self.argv
        sys.path_importer_cache.clear()  # It remembers the files of each folder.
        if (temporary := sys.modules.get("tempfile")) is not None:
            vars(temporary)["tempdir"] = None
        main, (file, module) = sys.modules["__main__"], self.main
        vars(main).update({"__file__": file} if file else {})
        main.__spec__ = ModuleSpec(module, None) if module else None
        multiprocessing.set_start_method(self.start_method, force=True)
        process = multiprocessing.current_process()
        process.name, process.authkey = f"PyopsoWorker-{number}", self.key


def _raise_file_limit(count: int) -> None:
    """Each worker takes up to three open files, and the usual soft limit is 1024."""
    if sys.platform != "win32":
        import resource

        files = 3 * count + 256
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < files:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(
                    resource.RLIMIT_NOFILE, (files if hard < 0 else min(files, hard), hard)
                )


def _spawned(serve: Callable[..., None], theirs: Connection, env: Mapping[str, str]) -> Process:
    """A new interpreter, by loky, which needs no guard around the user's script."""
    import loky.backend.resource_tracker

    context, current = loky.backend.get_context("loky"), multiprocessing.current_process()
    process = context.Process(target=serve, args=(theirs, os.getpid()), env=env)
    with contextlib.ExitStack() as stack:
        # A daemon may have no children lest they outlive it, but these end with their parent.
        if current.daemon:
            current.daemon = False
            stack.callback(setattr, current, "daemon", True)
        if sys.platform != "win32":
            # A worker inherits the mask, so Ctrl-C waits for its handler. Starting these clears it.
            loky.backend.resource_tracker.ensure_running()
            resource_tracker.ensure_running()
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        process.start()
        adopt(process)
    return process  # type: ignore[no-any-return]


class Starter:
    """Starts up to `count` workers at a time, each of which calls `serve(connection, parent)`."""

    def __init__(
        self, count: int, serve: Callable[..., None], changes: Mapping[str, str], payload: bytes
    ) -> None:
        _raise_file_limit(count)
        self._serve, self._changes = serve, changes
        self.surroundings = Surroundings.here(changes)
        self._server: Any = None
        # What the pickle names is best imported once, before the first fork.
        self._libraries = libraries_among(_LIBRARIES.findall(payload[: 2**16].decode("latin-1")))

    def start(self) -> tuple[Process, Connection]:
        ours, theirs = Pipe()
        with theirs, unbound():
            if sys.platform == "linux" and FORKS:
                from pyopso._pools.fork_server import server_for

                if self._server is None or self._server.process.poll() is not None:
                    self._server = server_for(self.surroundings.environment)
                    self._server.preload(self._libraries)
                return self._server.fork(theirs), ours
            return _spawned(self._serve, theirs, self._changes), ours

    def note_imports(self, modules: Iterable[str]) -> None:
        """Lets later workers start with the libraries that one has had to import."""
        if self._server is not None:
            self._server.preload(modules)
