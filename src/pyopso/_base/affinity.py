"""Keeps OpenMP's binding of threads from confining this process, and its children, to one core.

With one of `_BINDING` set, GCC's OpenMP library binds the thread that loads it to the first core,
and every thread and process that it starts inherits that. So this module loads the core.
"""

from __future__ import annotations

import ctypes
import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

if sys.platform == "win32":
    import importlib.util

_BINDING = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY")


def _binds() -> bool:
    return sys.platform == "linux" and any(map(os.environ.get, _BINDING))


def worker_environment() -> dict[str, str]:
    """Workers that obeyed the parent's binding would all choose the same first core."""
    return {"OMP_PROC_BIND": "false"} if _binds() else {}


if sys.platform == "linux":

    def _cores_of_places() -> set[int]:
        """The cores in the places of each loaded copy of libgomp. Many wheels bring one."""
        cores: set[int] = set()
        with suppress(OSError), open("/proc/self/maps", "rb") as maps:
            lines = os.fsdecode(maps.read()).splitlines()
            for path in {line.split(maxsplit=5)[-1] for line in lines if "/libgomp" in line}:
                with suppress(OSError, AttributeError):
                    openmp = ctypes.CDLL(path, os.RTLD_NOLOAD)
                    for place in range(openmp.omp_get_num_places()):
                        ids = (ctypes.c_int * openmp.omp_get_place_num_procs(place))()
                        openmp.omp_get_place_proc_ids(place, ids)
                        cores.update(ids)
        return cores


@contextmanager
def unbound() -> Iterator[None]:
    """Frees the calling thread of any binding by OpenMP, and afterwards puts it back as it was.

    Places lie within the mask that the process began with, so that of a batch system still holds.
    """
    with ExitStack() as stack:
        if sys.platform == "linux" and _binds():
            before = os.sched_getaffinity(0)
            os.sched_setaffinity(0, before | _cores_of_places())
            stack.callback(os.sched_setaffinity, 0, before)
        yield


with unbound(), ExitStack() as _stack:
    # Windows has no run path that would lead from the module to the library.
    if sys.platform == "win32" and (_spec := importlib.util.find_spec("pyopso._core")):
        _folder = os.path.join(os.path.dirname(str(_spec.origin)), "lib")
        _stack.enter_context(os.add_dll_directory(_folder))
    importlib.import_module("pyopso._core")
