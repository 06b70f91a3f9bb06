"""Starts workers on Linux in milliseconds, as forks of a process that has only imported libraries.

The server never sees the user's code or data, and a worker serves one run. So nothing in a worker
can be stale. Whatever a process reads as it starts is in the key by which a server is found.
"""

from __future__ import annotations

import atexit
import contextlib
import ctypes
import functools
import gc
import importlib
import io
import json
import os
import re
import resource
import select
import signal
import socket
import struct
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable, Iterable, Mapping
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

assert sys.platform != "win32"

# The variables that the loader, Python and those libraries read only once.
_READ_AT_START = re.compile(
    r"LD_|GLIBC|MALLOC|LANG|LC_|TZ$|PYTHON|PYOPSO|[GK]?OMP_|KMP_|MKL_|\w*BLAS|BLIS|NPY_|NUM|SCIPY|"
    r"PANDAS|SKLEARN|JOBLIB|ARROW|CUDA|COVERAGE"
)
_LIMITS = [getattr(resource, name) for name in dir(resource) if name.startswith("RLIMIT_")]
# What is sent to the whole job does not end the server.
_DEAF_TO = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
# A worker with a tracker of its own would remove the shared memory that it has used.
_TRACKER: Any = vars(resource_tracker)["_resource_tracker"]
_NUMBER = struct.Struct("i")
_LONGEST_REQUEST = 2**17
# After so long without workers a server ends, since starting another costs only 1% of that.
_IDLE_SECONDS = 60
_START = (
    "import sys; sys.path[:] = sys.argv[2:]; "
    "from pyopso._pools import fork_server, worker; "
    "fork_server.main(int(sys.argv[1]), worker.serve)"
)


class Forked:
    """A worker, with what is used of a `multiprocessing` process.

    The server, which is its parent, writes its id to a pipe and later its exit code.
    """

    def __init__(self, server: Server, news: int) -> None:
        self.server, self._news = server, news
        weakref.finalize(self, os.close, news).atexit = False
        self._numbers: list[int] = []

    def _hear(self, count: int, seconds: float | None) -> None:
        (poll := select.poll()).register(self._news, select.POLLIN)
        while len(self._numbers) < count and poll.poll(None if seconds is None else 1000 * seconds):
            data = os.read(self._news, _NUMBER.size)
            # A server that dies takes its workers along.
            ended = [0, -signal.SIGKILL][len(self._numbers) :]
            self._numbers += _NUMBER.unpack(data) if data else ended

    @property
    def pid(self) -> int:
        self._hear(1, None)
        return self._numbers[0]

    @property
    def exitcode(self) -> int | None:
        self.join(0.0)
        return self._numbers[1] if len(self._numbers) > 1 else None

    def is_alive(self) -> bool:
        return self.exitcode is None

    def join(self, timeout: float | None = None) -> None:
        self._hear(2, timeout)

    def _signal(self, number: int) -> None:
        if self.pid and self.is_alive():
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self) -> None:
        self._signal(signal.SIGTERM)

    def kill(self) -> None:
        self._signal(signal.SIGKILL)


def _stop(requests: socket.socket, process: subprocess.Popen[bytes], owner: int) -> None:
    requests.close()
    if os.getpid() == owner:
        process.kill()
        process.wait()
    else:
        process.returncode = 0  # It is no child of this process.


class Server:
    def __init__(self, environment: Mapping[str, str]) -> None:
        self._requests, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._requests.setblocking(True)
        self._preloaded: set[str] = set()
        flags: Any = vars(subprocess)["_args_from_interpreter_flags"]()
        paths = [os.path.abspath(path) for path in sys.path if isinstance(path, str)]
        command = [sys.executable, *flags, "-c", _START, str(theirs.fileno()), *paths]
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _DEAF_TO)
        try:
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, env=environment, pass_fds=[theirs.fileno()]
            )
            self.stop = weakref.finalize(self, _stop, self._requests, self.process, os.getpid())
        finally:
            theirs.close()
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        _servers.add(self)

    def fork(self, connection: Connection) -> Forked:
        """The worker gets that end of a connection, and this process's present output streams."""
        streams = [number for number in (1, 2) if os.path.exists(f"/proc/self/fd/{number}")]
        ours, theirs = os.pipe()
        worker = Forked(self, ours)
        try:
            with contextlib.suppress(ConnectionError):  # It has died, which the worker will show.
                request = json.dumps({"streams": streams}).encode()
                descriptors = [connection.fileno(), theirs, *streams]
                descriptors += [_TRACKER._fd] if _TRACKER._fd is not None else []
                socket.send_fds(self._requests, [request], descriptors)
        finally:
            os.close(theirs)
        return worker

    def preload(self, modules: Iterable[str]) -> None:
        if new := [name for name in modules if name not in self._preloaded][:2000]:
            self._preloaded.update(new)
            with contextlib.suppress(OSError):
                self._requests.send(json.dumps({"modules": new}).encode())


_servers: weakref.WeakSet[Server] = weakref.WeakSet()
_lock = threading.Lock()


# Each number of workers has its own limit on threads, and so its own server.
@functools.lru_cache(2)
def _slot(*_key: object) -> list[Server]:
    return []


def server_for(environment: Mapping[str, str]) -> Server:
    """One that a process which is started now with this environment would not differ from."""
    variables = sorted(item for item in environment.items() if _READ_AT_START.match(item[0]))
    with open("/proc/thread-self/status", "rb") as file:
        traits = re.findall(rb"(?m)^(?:Umask|Uid|Gid|Groups|Cpus_allowed):.*", file.read())
    limits = map(resource.getrlimit, _LIMITS)
    place = sys.executable, os.getpgrp(), os.getpriority(os.PRIO_PROCESS, 0)
    with _lock:
        slot = _slot(*variables, *traits, *limits, *place)
        if not slot or slot[0].process.poll() is not None:
            slot[:] = [Server(environment)]
        return slot[0]


def _forget() -> None:
    """In a forked child, which must not keep its parent's servers alive."""
    global _lock
    _lock = threading.Lock()
    for server in list(_servers):
        server.stop()
    _slot.cache_clear()


os.register_at_fork(after_in_child=_forget)


def _report_ends(news: dict[int, int]) -> None:
    while news and (ended := os.waitpid(-1, os.WNOHANG))[0]:
        if (pipe := news.pop(ended[0], None)) is not None:
            with contextlib.suppress(BrokenPipeError):
                os.write(pipe, _NUMBER.pack(os.waitstatus_to_exitcode(ended[1])))
            os.close(pipe)


def _fork_on_request(descriptor: int) -> tuple[Connection, int]:
    """The server's side. It returns only in a new worker, with its connection and its parent."""
    requests, server = socket.socket(fileno=descriptor), os.getpid()
    # It must hold nothing that others wait for the end of.
    os.chdir("/")
    with open(os.devnull, "wb") as nowhere:
        for stream in (1, 2):
            os.dup2(nowhere.fileno(), stream)
    woken, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    (poll := select.poll()).register(requests, select.POLLIN)
    poll.register(woken, select.POLLIN)
    news: dict[int, int] = {}
    while True:
        gc.freeze()  # Or each worker's collections would copy all the pages that it shares.
        if not (ready := dict(poll.poll(None if news else 1000 * _IDLE_SECONDS))):
            os._exit(0)
        if woken in ready:
            os.read(woken, 4096)
            _report_ends(news)
            continue
        message, descriptors, *_ = socket.recv_fds(requests, _LONGEST_REQUEST, 5)
        if not message:
            os._exit(0)
        request = json.loads(message)
        for name in request.get("modules", ()):
            with contextlib.suppress(Exception):
                importlib.import_module(name)
        if not descriptors:
            continue
        connection, pipe, *streams = descriptors
        if (child := os.fork()) == 0:
            break
        news[child] = pipe
        with contextlib.suppress(BrokenPipeError):
            os.write(pipe, _NUMBER.pack(child))
        for one in (connection, *streams):
            os.close(one)
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if len(streams) > len(request["streams"]):
        _TRACKER._fd = streams.pop()
        os.set_inheritable(_TRACKER._fd, False)
    for stream, number in zip(streams, request["streams"], strict=True):
        os.dup2(stream, number)
    requests.close()
    for one in (woken, wake, pipe, *streams, *news.values()):
        os.close(one)
    return Connection(connection), server


def main(descriptor: int, serve: Callable[[Connection, int], None]) -> None:
    connection, server = _fork_on_request(descriptor)
    inherited = set(sys.modules)
    np.random.seed()  # noqa: NPY002
    serve(connection, server)
    own = sys.modules.keys() - inherited
    if any(str(getattr(sys.modules[name], "__file__", "")).endswith(".so") for name in own):
        return  # A compiled module may count on the interpreter's whole shutdown.
    # That takes longer than a short run, so here only what this worker has made is wound up.
    vars(threading)["_shutdown"]()
    atexit._run_exitfuncs()
    files = (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom)
    for file in [sys.stdout, sys.stderr, *(one for one in gc.get_objects() if type(one) in files)]:
        with contextlib.suppress(Exception):
            file.flush()
    for name in own:
        del sys.modules[name]
    vars(sys.modules["__main__"]).clear()
    gc.collect()
    ctypes.PyDLL(None).exit(0)  # It flushes the files of C and Fortran.
