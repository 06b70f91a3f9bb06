"""Whole runs of the published variants, each beside a peer that has it, on one thread."""

import numpy as np
import pytest

import pyopso
from benchmarks.rounds import median_seconds
from benchmarks.speed.peers import LIMIT
from benchmarks.targets import at_least
from pyopso.functions import rastrigin

PARTICLES, DIM, ITERATIONS = 40, 30, 500
BITS = 200
BOX = [(-LIMIT, LIMIT)] * DIM
EVALUATIONS = PARTICLES * (ITERATIONS + 1)


def ours(method, fun=rastrigin, bounds=BOX, **options):
    options |= {"particles": PARTICLES, "maxiter": ITERATIONS, "seed": 1, "threads": 1}
    return lambda: pyopso.minimize(fun, bounds, method=method, **options)


def fips():
    """Both have four neighbours on a lattice, and their own compiled Rastrigin."""
    import pygmo

    def peer():
        pso = pygmo.pso(ITERATIONS, variant=6, neighb_type=3, seed=1)
        pygmo.algorithm(pso).evolve(pygmo.population(pygmo.rastrigin(DIM), PARTICLES, seed=1))

    return {"pyopso": ours("fips"), "pygmo": peer}


def clpso():
    """Both call the same Python function for each point."""
    from pypop7.optimizers.pso.clpso import CLPSO

    def fun(x):
        return x @ x

    def peer():
        low, high = np.transpose(BOX)
        problem = {"fitness_function": fun, "ndim_problem": DIM}
        problem |= {"lower_boundary": low, "upper_boundary": high}
        options = {"max_function_evaluations": EVALUATIONS, "n_individuals": PARTICLES}
        CLPSO(problem, options | {"seed_rng": 1, "verbose": 0}).optimize()

    return {"pyopso": ours("clpso", fun), "pypop7": peer}


def spso2011():
    """Both call the same Python function for each batch."""
    import minionpy

    def fun(x):
        return rastrigin(np.asarray(x))

    def peer():
        options = {"population_size": PARTICLES, "x_tol": 0.0}
        result = minionpy.SPSO2011(fun, BOX, None, EVALUATIONS, None, 1, options).optimize()
        assert result.nfev == pytest.approx(EVALUATIONS, rel=0.01)

    return {"pyopso": ours("spso2011", fun, vectorized=True), "minionpy": peer}


def binary():
    """Both call the same Python function for each batch."""
    from pyswarms.discrete import BinaryPSO

    weights = np.random.default_rng(1).normal(size=BITS)

    def fun(x):
        return x @ weights

    def peer():
        options = {"w": 1.0, "c1": 2.0, "c2": 2.0, "k": PARTICLES, "p": 2}
        swarm = BinaryPSO(PARTICLES, BITS, options, velocity_clamp=(-6, 6))
        swarm.optimize(fun, ITERATIONS, verbose=False)

    return {"pyopso": ours("binary", fun, [(0, 1)] * BITS, vectorized=True), "pyswarms": peer}


@pytest.mark.parametrize("rivals", [fips, clpso, spso2011, binary])
def test_five_times_as_fast_as_a_peer(benchmark, rivals):
    own, peer = median_seconds(benchmark, rivals(), rounds=7).values()
    at_least(f"{rivals.__name__}: lead over a peer", peer / own, 5)
