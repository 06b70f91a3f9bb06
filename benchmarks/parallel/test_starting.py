"""What it costs to have something else evaluate: workers, and an external program."""

import subprocess
import time
from functools import partial

import pytest
from scipy.optimize import differential_evolution

import pyopso
from benchmarks.rounds import median_seconds
from benchmarks.targets import at_least, at_most

BOX = [(-5, 5)] * 10


def tenth_of_a_millisecond(x):
    end = time.thread_time() + 1e-4
    value = float(((x - 1) ** 2).sum())
    while time.thread_time() < end:
        pass
    return value


def test_a_second_run_starts_and_ends_two_workers_in_30_ms(benchmark):
    run = partial(pyopso.minimize, lambda x: x @ x, BOX, method="pso", particles=4, maxfev=4)
    run(workers=2)
    medians = median_seconds(benchmark, {"two": partial(run, workers=2), "none": run}, rounds=20)
    at_most("starting two workers again, ms", 1e3 * (medians["two"] - medians["none"]), 30)


@pytest.mark.parametrize("way", [{}, {"concurrency": "batch"}, {"method": "pso"}], ids=str)
def test_workers_on_a_quick_function_keep_up_with_scipys(benchmark, way):
    problem = tenth_of_a_millisecond, BOX
    ours = partial(pyopso.minimize, *problem, maxfev=4500, seed=1, workers=2, **way)
    theirs = {"maxiter": 29, "tol": 0, "polish": False, "updating": "deferred", "workers": 2}
    rivals = {"pyopso": ours, "scipy": partial(differential_evolution, *problem, **theirs)}
    assert ours().nfev == rivals["scipy"]().nfev
    medians = median_seconds(benchmark, rivals, rounds=3)
    at_least(
        f"two workers on 0.1 ms, {way or 'default'}: lead over SciPy",
        medians["scipy"] / medians["pyopso"],
        1,
    )


def test_a_program_costs_little_more_than_subprocess(benchmark):
    program = pyopso.Program(["/bin/echo", "{0}"])
    rivals = {
        "pyopso": lambda: [program([1.5])],  # A bare float would be taken for a time.
        "subprocess": partial(subprocess.run, ["/bin/echo", "1.5"], capture_output=True),
    }
    medians = median_seconds(benchmark, rivals, rounds=500)
    at_most("a Program over subprocess.run", medians["pyopso"] / medians["subprocess"], 1.3)
