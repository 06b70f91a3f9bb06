"""Whole runs of global-best PSO beside the peers."""

import time
from functools import partial

import numpy as np
import pytest

import pyopso
from benchmarks.rounds import median_seconds, twice_at_once
from benchmarks.shifts import shifted
from benchmarks.speed import peers
from benchmarks.targets import at_least, at_most
from pyopso.functions import rastrigin, sphere

SMALL, LARGE, NARROW = (40, 30, 1000), (1024, 256, 50), (1000, 2, 200)


def named(size):
    return f"{size[0]} x {size[1]}"


def sizes(*cases):
    return pytest.mark.parametrize("size", cases, ids=named)


def ours(fun, particles, dim, iterations, **options):
    options = {"particles": particles, "maxiter": iterations, "seed": 1, "threads": 1} | options
    bounds = [(-peers.LIMIT, peers.LIMIT)] * dim
    return lambda: pyopso.minimize(fun, bounds, method="pso", **options)


def leads(benchmark, size, rivals, rounds):
    """How many times faster pyopso is than each other rival."""
    seconds = median_seconds(benchmark, rivals, rounds)
    own = seconds.pop("pyopso")
    ratios = {name: value / own for name, value in seconds.items()}
    print(f"{1e9 * own / (size[0] * size[1] * (size[2] + 1)):.2f} ns per coordinate;", end=" ")
    print(", ".join(f"{name} {ratio:.2f} times as long" for name, ratio in ratios.items()))
    return ratios


@sizes(SMALL, LARGE, NARROW)
def test_rastrigin(benchmark, size):
    rivals = {
        "pyopso": ours(rastrigin, *size),
        "pygmo": peers.pygmo_rastrigin(*size),
        "pyswarms": peers.pyswarms(peers.numpy_rastrigin, *size),
        "turboswarm": peers.turboswarm("rastrigin", *size),
        "evosax": peers.evosax("rastrigin", *size),
        "numba": peers.numba_loop("rastrigin", *size),
    }
    lead = leads(benchmark, size, rivals, rounds=5 if size == LARGE else 15)
    at_least(f"built-in Rastrigin, {named(size)}: lead over the best peer", min(lead.values()), 2)
    if size != NARROW:
        for peer, target in {"pygmo": 20 if size == SMALL else 15, "pyswarms": 20}.items():
            at_least(f"built-in Rastrigin, {named(size)}: lead over {peer}", lead[peer], target)


@sizes(SMALL, LARGE, NARROW)
def test_the_same_numpy_sphere(benchmark, size):
    rivals = {
        "pyopso": ours(peers.numpy_sphere, *size, vectorized=True),
        "pyswarms": peers.pyswarms(peers.numpy_sphere, *size),
    }
    lead = leads(benchmark, size, rivals, rounds=7 if size == LARGE else 15)
    at_least(
        f"NumPy sphere, {named(size)}: lead over pyswarms",
        lead["pyswarms"],
        2 if size == NARROW else 8,
    )


@sizes(SMALL, LARGE, NARROW)
def test_sphere_with_one_draw_for_each_particle(benchmark, size):
    rivals = {
        "pyopso": ours(sphere, *size, draws="particle"),
        "evosax": peers.evosax("sphere", *size),
    }
    lead = leads(benchmark, size, rivals, rounds=15)["evosax"]
    at_least(f"sphere with a draw for each particle, {named(size)}: lead over evosax", lead, 1)


def test_a_python_objective_against_a_bare_loop(benchmark):
    def fun(x):
        return x @ x

    particles, dim, iterations = SMALL
    points = np.random.default_rng(1).random((particles, dim))

    def bare():
        for _ in range(iterations + 1):
            for x in points:
                fun(x)

    lead = leads(benchmark, SMALL, {"pyopso": ours(fun, *SMALL), "loop": bare}, rounds=21)
    at_most("pso on a Python function, over a bare loop", 1 / lead["loop"], 1.25)


@sizes(SMALL, LARGE)
def test_threads(benchmark, size):
    rivals = {f"threads={n}": ours(rastrigin, *size, threads=n) for n in (1, 2, None)}
    rivals["2 copies"] = twice_at_once(rivals["threads=1"])
    seconds = median_seconds(benchmark, rivals, rounds=51)
    one = seconds["threads=1"]
    at_most(f"default threads over one, {named(size)}", seconds["threads=None"] / one, 1.1)
    if size == LARGE:
        at_least("two threads on a large swarm: gain", one / seconds["threads=2"], 1.85)


@sizes(SMALL, LARGE)
def test_ten_times_the_swarm(benchmark, size):
    rivals = {f"{k} x": ours(rastrigin, k * size[0], *size[1:]) for k in (1, 10)}
    seconds = median_seconds(benchmark, rivals, rounds=7)
    at_most(
        f"ten times {named(size)}: time for a particle", seconds["10 x"] / 10 / seconds["1 x"], 2
    )


@pytest.mark.parametrize("fun", [sphere, rastrigin], ids=lambda fun: fun.name)
def test_a_run_long_past_convergence(benchmark, fun):
    """By then velocities and squares would be subnormal, which some CPUs handle slowly."""
    rivals = {f"{n} iterations": ours(fun, 40, 30, n) for n in (1000, 100_000)}
    seconds = median_seconds(benchmark, rivals, rounds=7)
    ratio = seconds["100000 iterations"] / 100 / seconds["1000 iterations"]
    at_most(f"{fun.name} long past convergence: time for an iteration", ratio, 1.25)


@sizes(SMALL, LARGE)
def test_ring_against_global(benchmark, size):
    rivals = {name: ours(rastrigin, *size, topology=name) for name in ("global", "ring")}
    seconds = median_seconds(benchmark, rivals, rounds=21)
    at_most(f"ring over global, {named(size)}", seconds["ring"] / seconds["global"], 1.5)


@pytest.mark.parametrize("dim", [30, 100])
def test_the_default_method_against_pso(benchmark, dim):
    def seconds_per_evaluation(**options):
        start = time.perf_counter()
        result = pyopso.minimize(
            shifted("rastrigin", dim, 1), maxfev=100_000, seed=1, threads=1, **options
        )
        return (time.perf_counter() - start) / result.nfev

    rivals = {
        "default": seconds_per_evaluation,
        "pso": partial(seconds_per_evaluation, method="pso"),
    }
    seconds = median_seconds(benchmark, rivals, rounds=9)
    at_most(
        f"the default over pso, shifted Rastrigin in {dim} variables",
        seconds["default"] / seconds["pso"],
        2.5,
    )
