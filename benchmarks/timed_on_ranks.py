"""Times one piece of work on two ranks, on one, and with no communicator. Run by test_ranks.py.

"2 copies" does all of it on each core at once, which shows how much of two cores there is to have.
"""

import json
import os
import statistics
import sys
import time

import numba
import numpy as np
from mpi4py import MPI

import pyopso
from pyopso import functions


def one_millisecond(x):
    end = time.thread_time() + 1e-3
    while time.thread_time() < end:
        pass
    return x @ x


SHIFT = np.random.default_rng(1).uniform(-2, 2, 256)


def numpy_rastrigin(points):
    z = points - SHIFT
    return (z * z - 10 * np.cos(2 * np.pi * z) + 10).sum(axis=1)


@numba.njit
def compiled_rastrigin(x):
    total = 0.0
    for j in range(len(x)):
        z = x[j] - SHIFT[j]
        total += z * z - 10 * np.cos(2 * np.pi * z) + 10
    return total


SLOW = {"fun": one_millisecond, "bounds": (-5, 5), "dim": 30, "particles": 40, "maxiter": 5}
KNN = {"fun": functions.sphere, "dim": 50, "particles": 5000, "topology": "knn"}
SMALL = {"dim": 30, "particles": 40, "method": "pso"}
COOPERATIVE = {"bounds": (-5.12, 5.12), "dim": 256, "method": "cooperative"}
WORK = {
    "1 ms, one swarm": SLOW | {"method": "pso"},
    "1 ms, islands": SLOW | {"islands": 2, "sync_every": 5},
    "knn, k = 5": KNN | {"neighbors": 5, "maxiter": 10},
    "knn, k = 5000": KNN | {"neighbors": 5000, "maxiter": 500},
    "cooperative, built-in": COOPERATIVE
    | {"fun": functions.rastrigin.shifted(SHIFT), "maxiter": 400},
    "cooperative, numba": COOPERATIVE | {"fun": compiled_rastrigin, "maxiter": 20},
    "cooperative, NumPy": COOPERATIVE | {"fun": numpy_rastrigin, "vectorized": True, "maxiter": 10},
    "40 x 30, built-in": SMALL | {"fun": functions.sphere, "maxiter": 20_000},
    "40 x 30, Python": SMALL | {"fun": lambda x: x @ x, "bounds": (-5, 5), "maxiter": 1000},
}


def seconds(work, **placement):
    start = time.perf_counter()
    pyopso.minimize(**work, seed=1, threads=1, **placement)
    return time.perf_counter() - start


def rest_until_all_are_here(world):
    """Unlike a barrier, takes no cache or clock speed from a rank that is working alone."""
    request = world.Ibarrier()
    while not request.Test():
        time.sleep(0.005)
    world.Barrier()


def main(name, rounds, rivals):
    world = MPI.COMM_WORLD
    os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[world.rank]})
    comms = {"2 ranks": world, "1 rank": MPI.COMM_SELF, "no comm": None, "2 copies": None}
    samples = {rival: [] for rival in rivals}
    for turn in range(rounds):  # The cores take turns to work alone, since one may be slower.
        for rival in rivals:
            rest_until_all_are_here(world)
            works = rival.startswith("2") or world.rank == turn % world.size
            samples[rival].append(seconds(WORK[name], comm=comms[rival]) if works else 0.0)
    rest_until_all_are_here(world)
    medians = {
        rival: statistics.median(map(max, *world.allgather(times)))
        for rival, times in samples.items()
    }
    if world.rank == 0:
        print(json.dumps(medians))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3:])
