"""How many cores a process may fill with workers, and how many threads each of those may use."""

from __future__ import annotations

import os
import platform
import sys
from collections.abc import Iterable
from typing import NamedTuple

from pyopso._base.affinity import unbound

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)


class Affinity(NamedTuple):
    host: str
    #: A bit for each core that the process may run on.
    mask: int


def affinity() -> Affinity:
    cores: Iterable[int] = range(os.cpu_count() or 1)
    if sys.platform == "linux":
        with unbound():
            cores = os.sched_getaffinity(0)
    return Affinity(platform.node(), sum(1 << core for core in cores))


def host_share(own: Affinity, everyone: Iterable[Affinity]) -> float:
    """The part of a rank's cores that is its own, if the ranks on each core divide it equally."""
    masks = [other.mask for other in everyone if other.host == own.host]
    cores = [core for core in range(own.mask.bit_length()) if own.mask >> core & 1]
    return sum(1 / sum(mask >> core & 1 for mask in masks) for core in cores) / len(cores)


def usable_cores(share: float = 1.0) -> int:
    """That share of the cores that the affinity mask and a container's quota allow, at least 1."""
    import loky  # It takes a while.

    with unbound():
        return max(1, int(loky.cpu_count() * share + 1e-6))


def thread_limits(threads: int) -> dict[str, str]:
    """Variables that hold each library to so many threads, or to fewer if the user asked for it."""

    def limit(name: str) -> int:
        asked = os.environ.get(name) or os.environ.get("OMP_NUM_THREADS", "")
        return min(threads, int(asked)) if asked.isdecimal() and int(asked) > 0 else threads

    return {name: str(limit(name)) for name in _THREAD_LIMITS}
