"""What a checkpoint and its journal add to a run of 10 ms evaluations."""

import itertools
import statistics
import time

import pyopso
from benchmarks.targets import at_most


def ten_milliseconds(x):
    end = time.perf_counter() + 0.01
    while time.perf_counter() < end:
        pass
    return x @ x


def test_the_journal_adds_under_two_percent(benchmark, tmp_path):
    names, seconds = itertools.count(), {False: [], True: []}

    def one_round():
        for kept, samples in seconds.items():
            path = tmp_path / f"{next(names)}.ckpt" if kept else None
            start = time.perf_counter()
            pyopso.minimize(
                ten_milliseconds, [(-5, 5)] * 10, method="pso", maxfev=300, seed=1, checkpoint=path
            )
            samples.append(time.perf_counter() - start)

    benchmark.pedantic(one_round, rounds=5)
    ratio = statistics.median(seconds[True]) / statistics.median(seconds[False])
    at_most("10 ms evaluations with a checkpoint, over without", ratio, 1.02, slack=1.05)
