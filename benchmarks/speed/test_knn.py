"""The cost of an iteration with the k-nearest topology."""

import time

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import pyopso
from benchmarks.rounds import median_seconds
from benchmarks.targets import at_least, at_most


def iteration(particles, dim, steps=10, threads=1, bounds=(-100, 100), **options):
    """A rival that gives the mean time of an iteration over a whole run, set-up included."""
    options = {"topology": "knn", "particles": particles, "maxiter": steps, "seed": 1} | options

    def run():
        start = time.perf_counter()
        pyopso.minimize(pyopso.functions.sphere, bounds, dim=dim, threads=threads, **options)
        return (time.perf_counter() - start) / steps

    return run


def test_against_scikit_learn_and_pyswarms(benchmark):
    from pyswarms.single import LocalBestPSO
    from sklearn.neighbors import NearestNeighbors

    points = np.random.default_rng(1).uniform(-100, 100, (5000, 50))
    index = NearestNeighbors(n_neighbors=5, algorithm="brute").fit(points)

    def pyswarms():
        options = {"c1": 1.49618, "c2": 1.49618, "w": 0.7298, "k": 5, "p": 2}
        swarm = LocalBestPSO(5000, 50, options, bounds=(np.full(50, -100), np.full(50, 100)))
        start = time.perf_counter()
        swarm.optimize(lambda x: (x**2).sum(axis=1), iters=3, verbose=False)
        return (time.perf_counter() - start) / 3

    rivals = {
        "pyopso": iteration(5000, 50, neighbors=5),
        "scikit-learn": lambda: index.kneighbors(points),
        "pyswarms": pyswarms,
    }
    with threadpool_limits(1):
        seconds = median_seconds(benchmark, rivals, rounds=3)
    for peer, target in {"scikit-learn": 2, "pyswarms": 12}.items():
        at_least(f"knn: lead over {peer}", seconds[peer] / seconds["pyopso"], target)


def test_two_threads(benchmark):
    rivals = {f"threads={n}": iteration(5000, 50, steps=20, threads=n) for n in (1, 2)}
    seconds = median_seconds(benchmark, rivals, rounds=15)
    at_least("two threads on knn: gain", seconds["threads=1"] / seconds["threads=2"], 1.7)


def test_the_whole_swarm_as_neighbours_costs_no_more_than_global(benchmark):
    rivals = {
        "knn": iteration(5000, 50, steps=100, neighbors=5000),
        "global": iteration(5000, 50, steps=100, topology="global"),
    }
    seconds = median_seconds(benchmark, rivals, rounds=15)
    at_most("knn of the whole swarm over global", seconds["knn"] / seconds["global"], 1.1)


@pytest.mark.parametrize("bounds", [(-100, 100), (1, 1)], ids=["spread", "coincident"])
def test_a_large_swarm_in_the_plane_is_far_from_quadratic(benchmark, bounds):
    rivals = {f"{n}": iteration(n, 2, steps=4, bounds=bounds) for n in (10_000, 100_000)}
    seconds = median_seconds(benchmark, rivals, rounds=3)
    at_most(
        f"knn in the plane {bounds}: ten times the swarm", seconds["100000"] / seconds["10000"], 20
    )
