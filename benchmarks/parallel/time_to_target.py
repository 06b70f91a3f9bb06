"""The time until a calibration succeeds, against the number of workers.

    python -m benchmarks.parallel.time_to_target --picture docs/images/time_to_answer.png

The clock is simulated, so the figures repeat exactly. An evaluation takes from 10 to 100 ms, and
a solver's own work takes none. A solver that stops early is started again. A peer's population is
its default, or the number of workers if that is more. Each figure is a median over the seeds.
"""

import argparse
import heapq
import itertools
import math
import statistics
import warnings
import zlib
from functools import partial

import numpy as np

import pyopso
from benchmarks.parallel.calibration import PROBLEMS


def cost_of(x):
    """Seconds that are log-uniform from 0.01 to 0.1, and the same whenever a point recurs."""
    return 0.01 * 10 ** (zlib.crc32(np.asarray(x, float).tobytes()) / 2**32)


class FinishedError(Exception):
    """Carries the time of the first success, or inf."""


class Workers:
    """Each evaluation goes to the worker that is free first."""

    def __init__(self, problem, count, limit):
        self.problem, self.count, self._limit = problem, count, limit
        self._free = [0.0] * count
        self._now, self._success = 0.0, math.inf

    def submit(self, x):
        """The time at which its value is there, and that value."""
        end = max(self._now, self._free[0]) + cost_of(x)
        heapq.heapreplace(self._free, end)
        value = self.problem(x)
        if value <= self.problem.target:
            self._success = min(self._success, end)
        return end, value

    def wait_until(self, moment):
        self._now = moment
        if moment >= min(self._success, self._limit):
            raise FinishedError(self._success)

    def map(self, _, points):
        ends, values = zip(*map(self.submit, points), strict=True)
        self.wait_until(max(ends))
        return list(values)


def run_pyopso(workers, seed, **options):
    """The loop of `minimize(fun, bounds, workers=count)`, which waits where `suggest` would not."""
    bounds = workers.problem.bounds
    optimizer = pyopso.Optimizer(bounds, concurrency=workers.count, seed=seed, **options)
    running = []
    while not optimizer.done:
        for number, x in zip(*optimizer._run.engine.suggest(workers.count), strict=True):
            heapq.heappush(running, (*workers.submit(x), int(number)))
        end, value, number = heapq.heappop(running)
        workers.wait_until(end)
        optimizer.observe(number, value)


def run_evolution(workers, seed):
    from scipy.optimize import differential_evolution

    bounds = workers.problem.bounds
    options = {"popsize": max(15, math.ceil(workers.count / len(bounds))), "updating": "deferred"}
    differential_evolution(None, bounds, workers=workers.map, polish=False, rng=seed, **options)


def run_cma(workers, seed):
    import cma

    low, high = workers.problem.bounds.T
    size = max(workers.count, 4 + int(3 * np.log(len(low))))
    options = {"popsize": size, "bounds": [0, 1], "seed": seed, "verbose": -9}
    start = np.random.default_rng(seed).uniform(0.2, 0.8, len(low))
    strategy = cma.CMAEvolutionStrategy(start, 0.25, options)
    while not strategy.stop():
        points = strategy.ask()
        strategy.tell(points, workers.map(None, low + np.array(points) * (high - low)))


SOLVERS = {
    "pyopso": run_pyopso,
    "pyopso, asynchronous": partial(run_pyopso, asynchronous=True),
    "CMA-ES": run_cma,
    "differential evolution": run_evolution,
}


def seconds(solver, name, count, seed):
    # A run may take as long as the work of 128 workers in 20 s, and at least 5 s.
    workers = Workers(PROBLEMS[name], count, max(5, 2560 / count))
    try:
        for restart in itertools.count():
            SOLVERS[solver](workers, seed + 1000 * restart)
    except FinishedError as finished:
        return finished.args[0]


def draw(medians, counts, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.2), layout="constrained")
    panels = figure.subplots(1, len(medians), sharey=True, squeeze=False)[0]
    for panel, (name, rows) in zip(panels, medians.items(), strict=True):
        for solver, times in rows.items():
            panel.loglog(counts, times, "o-", label=solver, markersize=4)
        panel.set(title=name, xlabel="workers")
        panel.set_xticks(counts, map(str, counts))
        panel.xaxis.minorticks_off()
        panel.yaxis.set_major_formatter("{x:g}")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("seconds to a good fit")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", nargs="+", type=int, default=[8, 32, 128, 512])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--picture", help="the file to draw in")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    medians = {name: {} for name in given.problems}
    for name, solver in itertools.product(given.problems, given.solvers):
        medians[name][solver] = times = [
            statistics.median(seconds(solver, name, count, 1 + k) for k in range(given.seeds))
            for count in given.workers
        ]
        print(f"{name:10} {solver:23}", *(f"{one:7.2f}" for one in times), flush=True)
    if given.picture:
        draw(medians, given.workers, given.picture)


if __name__ == "__main__":
    main()
