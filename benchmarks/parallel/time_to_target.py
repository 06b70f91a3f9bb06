"""Wall time until a calibration succeeds, on threads whose evaluations sleep 10 to 100 ms.

    OMP_NUM_THREADS=1 python -m benchmarks.parallel.time_to_target --workers 16 --seeds 5

Each run is a process of its own, and a solver that stops early is started again. A peer's
population is its default, or the number of workers if that is more.
"""

import argparse
import importlib
import itertools
import math
import multiprocessing.connection
import os
import statistics
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from benchmarks.parallel.calibration import PROBLEMS
from benchmarks.parallel.sleeping import cost_of


def run_pyopso(fun, bounds, pool, workers, seed, **options):
    import pyopso

    pyopso.minimize(fun, bounds, workers=pool, seed=seed, **options)


def run_evolution(fun, bounds, pool, workers, seed):
    from scipy.optimize import differential_evolution

    size = max(15, math.ceil(workers / len(bounds)))
    differential_evolution(
        fun, bounds, popsize=size, updating="deferred", workers=pool.map, rng=seed
    )


def run_cma(fun, bounds, pool, workers, seed):
    import cma

    low, high = bounds.T
    size = max(workers, 4 + int(3 * np.log(len(bounds))))
    options = {"popsize": size, "bounds": [0, 1], "seed": seed, "verbose": -9}
    start = np.random.default_rng(seed).uniform(0.2, 0.8, len(bounds))
    strategy = cma.CMAEvolutionStrategy(start, 0.25, options)
    while not strategy.stop():
        points = strategy.ask()
        strategy.tell(points, list(pool.map(fun, low + np.array(points) * (high - low))))


class _Scalar(float):
    def __new__(cls, value):
        return float(np.asarray(value).item())


def run_nevergrad(fun, bounds, pool, workers, seed):
    import nevergrad

    # Its surrogate model calls float() on an array of one number, which NumPy 2.4 refuses.
    nevergrad.optimization.metamodel.float = _Scalar
    low, high = bounds.T
    space = nevergrad.p.Array(init=(low + high) / 2, lower=low, upper=high)
    space.random_state = np.random.RandomState(seed)
    solver = nevergrad.optimizers.NGOpt(space, budget=500 * workers, num_workers=workers)
    solver.minimize(fun, executor=pool, batch_mode=False)


# Each solver, and the module that is imported before the clock starts.
SOLVERS = {
    "asynchronous": (partial(run_pyopso, asynchronous=True), "pyopso._pools.workers"),
    "concurrency": (partial(run_pyopso, concurrency="auto"), "pyopso._pools.workers"),
    "batches": (run_pyopso, "pyopso._pools.workers"),
    "scipy-de": (run_evolution, "scipy.optimize"),
    "cma": (run_cma, "cma"),
    "nevergrad": (run_nevergrad, "nevergrad"),
}


def one_run(solver, name, workers, seed, limit, connection):
    """Sends the seconds to the target, or inf, and ends the process there and then."""
    problem = PROBLEMS[name]
    warnings.simplefilter("ignore")
    once = threading.Lock()

    def end(seconds):
        with once:
            connection.send(seconds)
            os._exit(0)

    def fun(x):
        value = problem(x)
        time.sleep(cost_of(x, 0.01))
        if value <= problem.target:
            end(time.monotonic() - start)
        return value

    start = time.monotonic()
    timer = threading.Timer(limit, end, [math.inf])
    timer.daemon = True
    timer.start()
    pool = ThreadPoolExecutor(workers)
    for restart in itertools.count():
        SOLVERS[solver][0](fun, problem.bounds, pool, workers, seed + 1000 * restart)


def seconds_of(runs, given):
    """The time of each run, by its solver, problem and seed."""
    running, seconds = {}, {}
    while runs or running:
        while runs and len(running) < given.jobs:
            solver, name, seed = run = runs.pop()
            reader, writer = multiprocessing.Pipe(duplex=False)
            with writer:
                arguments = solver, name, given.workers, seed, given.limit, writer
                multiprocessing.get_context("fork").Process(target=one_run, args=arguments).start()
            running[reader] = run
        for reader in multiprocessing.connection.wait(running):
            seconds[running.pop(reader)] = reader.recv()
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=16)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--limit", type=float, default=30, help="seconds for one run")
    parser.add_argument("--jobs", type=int, default=1, help="how many runs go at once")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    given = parser.parse_args()
    for solver in given.solvers:
        importlib.import_module(SOLVERS[solver][1])
    seeds = range(1, given.seeds + 1)
    for name in given.problems:
        runs = [(solver, name, seed) for seed in seeds for solver in given.solvers]
        seconds = seconds_of(runs, given)
        for solver in given.solvers:
            times = sorted(seconds[solver, name, seed] for seed in seeds)
            each = " ".join(f"{value:.1f}" for value in times)
            print(f"{name:10} {solver:13} {statistics.median(times):5.1f} s  ({each})", flush=True)


if __name__ == "__main__":
    main()
