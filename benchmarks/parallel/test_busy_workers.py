"""How busy pyopso's own processes are when evaluations sleep for times that vary tenfold."""

import os
import time

import numpy as np
import pytest

import pyopso
from benchmarks.parallel.sleeping import cost_of, rastrigin
from benchmarks.targets import at_least

EVALUATIONS_PER_WORKER = 60
SHORTEST_SECONDS = {16: 0.02, 128: 0.05}


class Arrival:
    """Makes a worker's file when the worker loads it, since some may never be given a point."""

    def __init__(self, folder):
        self.folder = folder

    def __setstate__(self, state):
        (state["folder"] / str(os.getpid())).touch()


def busy_share(workers, folder, **options):
    """The time spent asleep in the objective, over the workers' time from the first call on.

    A few cores start 128 processes one after another. The first calls wait for that.
    """

    def fun(x, _):
        with open(folder / str(os.getpid()), "a") as spans:
            while spans.tell() == 0 and len(os.listdir(folder)) < workers:
                assert time.monotonic() < before + 100, "some workers never started"
                time.sleep(0.05)
            start = time.monotonic()
            time.sleep(cost_of(x, SHORTEST_SECONDS[workers]))
            print(start, time.monotonic(), file=spans)
        return rastrigin(x)

    before = time.monotonic()
    budget = EVALUATIONS_PER_WORKER * workers
    run = {"args": (Arrival(folder),), "workers": workers, "maxfev": budget, "seed": 1}
    pyopso.minimize(fun, [(-5, 5)] * 10, **run, **options)
    used = [path for path in folder.iterdir() if path.stat().st_size]
    starts, ends = np.concatenate([np.loadtxt(path, ndmin=2) for path in used]).T
    share = np.sum(ends - starts) / workers / (ends.max() - starts.min())
    print(
        f"\n{workers} workers, {options}: {share:.1%} busy, {len(starts)} evaluations in "
        f"{ends.max() - starts.min():.1f} s after {starts.min() - before:.1f} s to start"
    )
    return share


@pytest.mark.parametrize("method", ["adaptive", "pso"])
@pytest.mark.parametrize(
    ("workers", "options", "target"),
    [
        (16, {"concurrency": "auto"}, 0.85),
        (16, {"asynchronous": True}, 0.9),
        (128, {"concurrency": "auto"}, 0.85),
        (128, {"asynchronous": True}, 0.9),
    ],
    ids=["16-auto", "16-asynchronous", "128-auto", "128-asynchronous"],
)
def test_busy_share(tmp_path, workers, options, target, method):
    share = busy_share(workers, tmp_path, method=method, **options)
    at_least(
        f"{workers} workers, {method}, {next(iter(options))}: busy share", share, target, slack=1.15
    )
