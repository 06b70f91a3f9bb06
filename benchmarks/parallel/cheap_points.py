"""What it costs to hand a cheap point to another process.

python -m benchmarks.parallel.cheap_points               two workers, beside SciPy's
mpiexec -n 2 python -m benchmarks.parallel.cheap_points  the dynamic schedule of two ranks
"""

import os
import statistics
import time
from functools import partial

import pyopso

BOX, BUDGET = [(-5, 5)] * 10, 6000


def spinning(x):
    end = time.thread_time() + 1e-4
    while time.thread_time() < end:
        pass
    return x @ x


def microseconds_per_point(rivals, rounds=3):
    samples = {name: [] for name in rivals}
    for _ in range(rounds):
        for name, run in rivals.items():
            start = time.perf_counter()
            count = run().nfev
            samples[name].append(1e6 * (time.perf_counter() - start) / count)
    return {name: round(statistics.median(times), 1) for name, times in samples.items()}


def on_workers():
    from scipy.optimize import differential_evolution

    run = partial(pyopso.minimize, spinning, BOX, workers=2, maxfev=BUDGET, seed=1)
    generations = {"maxiter": BUDGET // 150 - 1, "tol": 0, "polish": False, "updating": "deferred"}
    rivals = {
        "SciPy": partial(differential_evolution, spinning, BOX, workers=2, seed=1, **generations),
        "default": run,
        "default, by batches": partial(run, concurrency="batch"),
        "pso": partial(run, method="pso"),
    }
    print(microseconds_per_point(rivals))


def on_ranks():
    from mpi4py import MPI

    shared = {"comm": MPI.COMM_WORLD, "schedule": "dynamic", "maxfev": BUDGET, "seed": 1}
    run = partial(pyopso.minimize, lambda x: x[0], BOX, **shared)
    found = microseconds_per_point(
        {
            "pso": partial(run, method="pso"),
            "default, by batches": partial(run, concurrency="batch"),
            "default": run,
        }
    )
    if MPI.COMM_WORLD.rank == 0:
        print(found)


if __name__ == "__main__":
    on_ranks() if "PMI_SIZE" in os.environ or "OMPI_COMM_WORLD_SIZE" in os.environ else on_workers()
