"""The cost of calling the user's own function, alone and in parallel."""

import time
from functools import partial

import numba
import pytest

import pyopso
from benchmarks.rounds import median_seconds
from benchmarks.targets import at_least, at_most

BOX = [(-100, 100)] * 30
SWARM = {"method": "pso", "particles": 40, "seed": 1}


@numba.njit
def sphere(x):
    total = 0.0
    for coordinate in x:
        total += coordinate * coordinate
    return total


@numba.njit
def uneven(x, steps):
    """Twenty times the work at a tenth of the points, scattered by a coordinate's low digits."""
    total = 0.0
    for _ in range(steps * (20 if (x.sum() * 1e6) % 1 < 0.1 else 1)):
        total = 0.5 * total + 1.0
    return sphere(x) + total


def spinning(cheap, dear):
    """A Python objective that burns `cheap` seconds of CPU, or `dear` at a tenth of the points."""

    def fun(x):
        end = time.process_time() + (dear if (x.sum() * 1e6) % 1 < 0.1 else cheap)
        while time.process_time() < end:
            pass
        return x @ x

    return fun


def test_njit_against_the_built_in(benchmark):
    run = partial(pyopso.minimize, bounds=BOX, maxiter=1000, threads=1, **SWARM)
    run(sphere)
    rivals = {"built-in": partial(run, pyopso.functions.sphere), "njit": partial(run, sphere)}
    seconds = median_seconds(benchmark, rivals, rounds=101)
    at_most("numba sphere over the built-in", seconds["njit"] / seconds["built-in"], 2)


def test_two_workers(benchmark):
    """Whole calls, so starting and ending the workers counts."""
    run = partial(pyopso.minimize, spinning(5e-3, 5e-3), BOX, maxfev=4000, **SWARM)
    shared = partial(run, workers=2)
    rivals = {"serial": run, "workers": shared, "start and end": partial(shared, maxfev=2)}
    seconds = median_seconds(benchmark, rivals, rounds=1)
    at_least("two workers on 5 ms evaluations: gain", seconds["serial"] / seconds["workers"], 1.8)


@pytest.mark.parametrize("placement", ["workers", "threads"])
def test_uneven_costs(benchmark, placement):
    """Busy time is the serial time, and counts from the end of the first iteration."""
    fun, args = (spinning(1e-3, 20e-3), ()) if placement == "workers" else (uneven, (100_000,))

    def run(**options):
        ends = []
        options |= {"callback": lambda _: ends.append(time.perf_counter()), **SWARM}
        pyopso.minimize(fun, BOX, args=args, maxiter=21, **options)
        return ends[-1] - ends[0]

    rivals = {"serial": run if placement == "workers" else partial(run, threads=1)}
    for schedule in ("auto", "static", "dynamic"):
        rivals[schedule] = partial(run, schedule=schedule, **{placement: 2})
    seconds = median_seconds(benchmark, rivals, rounds=3)
    busy = {name: seconds["serial"] / (2 * seconds[name]) for name in list(rivals)[1:]}
    print(", ".join(f"{name}: {share:.0%} busy" for name, share in busy.items()))
    at_least(f"uneven costs on two {placement}: busy share", busy["auto"], 0.85, slack=1.25)
