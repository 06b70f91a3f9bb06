"""The messages that each mode sends in one step."""

import itertools
import os
from collections import Counter

import numpy as np
from mpi.problems import counting, rastrigin
from support import drive

import pyopso

DIM, PARTICLES = 10, 48
REPORT = 104


def ever_better():
    """An objective under which every step finds a new best, the case with the most traffic."""
    count = itertools.count()
    return lambda x: -float(next(count))


def ever_worse():
    """One under which no step after the first finds a new best."""
    count = itertools.count()
    return lambda x: float(next(count))


def cost(comm, objective=ever_better, steps=1, solve=pyopso.minimize, **options):
    """The calls that so many more iterations add to a run."""
    options["keep_evaluations"] = False  # A table needs every point on rank 0.
    counts = []
    for maxiter in (10, 10 + steps):
        calls = []
        box = [(-5, 5)] * DIM
        options = {"particles": PARTICLES, "seed": 1} | options
        solve(objective(), box, maxiter=maxiter, comm=counting(comm, calls), **options)
        counts.append(Counter((name.removesuffix("v"), size) for name, size in calls))
    return counts[1] - counts[0]


def roll_call(comm):
    return "Allgather", REPORT * comm.size


POINT = "Bcast", 8 * DIM


def check_global(comm):
    assert cost(comm, topology="global") == {roll_call(comm): 1, POINT: 1}


def check_ring(comm):
    edge = "Isend", 8 * (DIM + 2)
    assert cost(comm, topology="ring") == {roll_call(comm): 1, edge: 2, POINT: 1}
    assert cost(comm, ever_worse, topology="ring") == {roll_call(comm): 1, edge: 2}


def check_circle(comm):
    edges = "Isend", 3 * 8 * (DIM + 2)
    assert cost(comm, topology="circle", neighbors=7) == {roll_call(comm): 1, edges: 2, POINT: 1}


def check_knn(comm):
    swarm = "Allgather", PARTICLES * 8 * (DIM + 2)
    assert cost(comm, topology="knn") == {roll_call(comm): 1, swarm: 1, POINT: 1}


def check_knn_over_the_whole_swarm_is_global(comm):
    assert cost(comm, topology="knn", neighbors=PARTICLES) == cost(comm, topology="global")


def check_islands_are_silent_between_syncs(comm):
    for topology in ("global", "knn"):
        options = {"islands": 4, "topology": topology, "sync_every": [10, 25], "steps": 25}
        assert cost(comm, **options) == {roll_call(comm): 1, POINT: 1}


def check_cooperative(comm):
    calls = cost(comm, lambda: rastrigin, groups=5)
    assert calls.pop(roll_call(comm)) == 2
    assert calls.pop(("Allgather", 8 * (DIM + 5))) == 1
    ((name, scores),) = calls.elements()
    assert name == "Allgather"
    assert scores <= 16 * 16


def check_adaptive(comm):
    def batches(maxiter):
        options = {"particles": PARTICLES, "seed": 1, "maxiter": maxiter, "models": False}
        optimizer, calls = pyopso.Optimizer([(-5, 5)] * DIM, **options), Counter()
        while not optimizer.done:
            points = optimizer.ask()
            calls.update([roll_call(comm), ("Allgather", 16 * len(points))])
            optimizer.tell([rastrigin(x) for x in points])
        return calls

    expected = batches(11) - batches(10)
    assert expected
    assert cost(comm, lambda: rastrigin, method="adaptive") == expected


def check_a_callback_adds_a_roll_call(comm):
    calls = cost(comm, topology="global", callback=lambda result: None)
    assert calls == {roll_call(comm): 2, POINT: 1}


def check_an_optimizer_adds_a_check_of_attendance(comm):
    held = []

    def solve(fun, box, **options):
        held.append(drive(pyopso.Optimizer(box, **options), fun))

    calls = cost(comm, solve=solve, topology="global")
    assert calls == {("Iallreduce", 4): 1, roll_call(comm): 1, POINT: 1}


def check_a_rank_keeps_only_its_share(comm):
    def resident():
        with open("/proc/self/statm") as sizes:
            return int(sizes.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")

    def growth(**options):
        before = resident()
        optimizer = pyopso.Optimizer([(-1, 1)] * 500, particles=8000, maxiter=0, **options)
        optimizer.run(pyopso.functions.sphere)
        return resident() - before

    whole = growth(topology="ring")
    for search in ({"topology": "ring"}, {"topology": "global"}, {"islands": comm.size}):
        assert np.isclose(growth(comm=comm, **search) * comm.size / whole, 1, atol=0.3)
