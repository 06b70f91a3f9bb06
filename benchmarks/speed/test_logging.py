"""What the log and the bar add to a run whose iterations take 1 ms."""

import itertools
import time
from functools import partial

import pyopso
from benchmarks.rounds import median_seconds
from benchmarks.targets import at_most


def millisecond(points):
    end = time.perf_counter() + 1e-3
    values = (points * points).sum(axis=1)
    while time.perf_counter() < end:
        pass
    return values


def test_the_log_adds_under_5_percent(benchmark, tmp_path):
    swarm = {"method": "pso", "particles": 40, "seed": 1, "maxiter": 1000, "vectorized": True}
    run = partial(pyopso.minimize, millisecond, [(-100, 100)] * 30, **swarm)
    paths = (tmp_path / f"{number}.db" for number in itertools.count())  # Each log is a new file.
    rivals = {
        "plain": run,
        "log": lambda: run(log=next(paths), log_points=False),
        "points": lambda: run(log=next(paths), log_points=True),
        "progress": partial(run, progress=True),
    }
    medians = median_seconds(benchmark, rivals, rounds=5)
    at_most(
        "1 ms iterations with a log, over without",
        medians["log"] / medians["plain"],
        1.05,
        slack=1.2,
    )
    ratio = medians["points"] / medians["plain"]
    at_most("1 ms iterations with a log of their 40 points, over without", ratio, 1.05, slack=1.2)
