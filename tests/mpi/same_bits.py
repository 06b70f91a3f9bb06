"""The ranks find exactly what one process does."""

import contextlib
import ctypes
import io
import os
import sqlite3

import numpy as np
from mpi.problems import BOX, all_agree, rastrigin, same_as_alone
from support import BY_BATCHES, TOPOLOGIES, Spy, bits, drive, sphere

import pyopso


def check_every_method_with_a_built_in(comm):
    for search in BY_BATCHES.values():
        same_as_alone(comm, rastrigin, maxfev=701, **search)


def check_every_method_evaluates_each_point_on_one_rank(comm):
    for search in BY_BATCHES.values():
        spy, alone = Spy(sphere), Spy(sphere)
        result = pyopso.minimize(spy, BOX, comm=comm, seed=1, maxfev=250, **search)
        assert bits(result) == bits(pyopso.minimize(alone, BOX, seed=1, maxfev=250, **search))
        everywhere = comm.allreduce([x.tobytes() for x in spy.points])
        assert sorted(everywhere) == sorted(x.tobytes() for x in alone.points)


def check_every_topology_in_one_swarm_and_on_islands(comm):
    one_way = [[(7 * i + 3) % 23, i // 2] for i in range(23)]
    for topology in [*TOPOLOGIES, one_way]:
        same_as_alone(comm, rastrigin, topology=topology, particles=23, maxiter=12)
    for topology in TOPOLOGIES:
        same_as_alone(comm, rastrigin, topology=topology, islands=4, sync_every=4, maxiter=13)


def check_every_kind_of_objective(comm):
    signature = ctypes.CFUNCTYPE(
        ctypes.c_double, ctypes.POINTER(ctypes.c_double), ctypes.c_size_t, ctypes.c_void_p
    )
    options = {"topology": "ring", "particles": 30, "maxiter": 5}
    same_as_alone(comm, signature(lambda x, n, _: sum(v * v for v in x[:n])), **options)
    same_as_alone(comm, lambda x: (x**2).sum(axis=1), vectorized=True, **options)
    same_as_alone(comm, sphere, placement={"workers": map}, **options)
    same_as_alone(comm, sphere, solve=pyopso.maximize, **options)


def check_ties_and_failures_are_ranked_alike(comm):
    def patchy(x):
        if x[0] > 3:
            raise ValueError("out of range")
        return np.nan if x[1] < 0 else float(np.floor(x @ x / 20))

    for search in BY_BATCHES.values():
        assert same_as_alone(comm, patchy, on_error="skip", maxfev=200, **search).nfail > 0
        assert not same_as_alone(comm, lambda x: np.nan, maxfev=70, **search).success


def check_constraints_and_integers(comm):
    plane = {"type": "eq", "fun": lambda x: x[0] + x[1] - 2}
    corner = {"type": "ineq", "fun": lambda x: 4.5 - x[2]}  # Broken on some ranks only.
    for name, search in BY_BATCHES.items():
        if name != "cooperative":
            same_as_alone(comm, rastrigin, constraints=[plane, corner], maxfev=300, **search)
            same_as_alone(comm, rastrigin, constraints=corner, maxfev=100, **search)
            same_as_alone(comm, rastrigin, integrality=[1, 0, 1] * 2, maxfev=300, **search)


def check_noise_and_several_minima(comm):
    for placement in ({}, {"schedule": "dynamic"}):
        measured = same_as_alone(comm, sphere, placement=placement, noise=True, maxfev=400)
        assert measured.fun_stderr == 0
        options = {"bounds": [(-5, 5)] * 2, "minima": 4, "maxfev": 1000, "seed": 1}
        together = pyopso.minimize(pyopso.functions.himmelblau, comm=comm, **placement, **options)
        alone = pyopso.minimize(pyopso.functions.himmelblau, **options)
        assert len(together.minima) == 4
        assert [one.x.tolist() for one in together.minima] == [
            one.x.tolist() for one in alone.minima
        ]


def check_named_variables(comm):
    space = {
        "rate": pyopso.Real(1e-4, 1, log=True),
        "depth": pyopso.Integer(1, 9),
        "kind": pyopso.Choice([min, max, lambda a, b: a + b]),
    }
    for method in ("pso", "adaptive"):
        same_as_alone(
            comm, lambda p: p["kind"](p["rate"], p["depth"]), space, method=method, maxfev=200
        )


def check_starting_points(comm):
    x0 = np.linspace(-1, 1, 42).reshape(7, 6)
    for search in BY_BATCHES.values():
        same_as_alone(comm, rastrigin, x0=x0, maxiter=2, **search)


def check_ask_and_tell(comm):
    for search in BY_BATCHES.values():
        options = {"seed": 1, "maxfev": 300, **search}
        optimizer = drive(pyopso.Optimizer(BOX, comm=comm, **options), rastrigin, 4)
        all_agree(comm, optimizer.result())
        result = drive(optimizer, rastrigin).result()
        alone = drive(pyopso.Optimizer(BOX, **options), rastrigin)
        assert bits(result) == bits(alone.result()), search
        for name in ("positions", "velocities", "best_positions", "best_values"):
            rows = np.concatenate(comm.allgather(getattr(optimizer, name)))
            assert rows.tobytes() == getattr(alone, name).tobytes(), (search, name)


def check_told_violations(comm):
    def solve(fun, bounds, **options):
        optimizer = pyopso.Optimizer(bounds, **options)
        while not optimizer.done:
            points = optimizer.ask()
            optimizer.tell([fun(x) for x in points], points[:, 0] + 1)
        return optimizer.result()

    for name in ("global", "ring", "knn", "islands", "adaptive"):
        same_as_alone(comm, sphere, solve=solve, maxfev=200, **BY_BATCHES[name])


def check_each_stop_rule(comm):
    stops = {
        pyopso.Status.MAXITER: {"maxiter": 3},
        pyopso.Status.MAXFEV: {"maxfev": 45},
        pyopso.Status.TARGET: {"target": 20.0},
        pyopso.Status.PATIENCE: {"patience": 2, "atol": 1e3},
        pyopso.Status.CALLBACK: {"callback": lambda result: result.nit >= 2},
    }
    for status, rule in stops.items():
        for search in BY_BATCHES.values():
            assert same_as_alone(comm, pyopso.functions.sphere, **rule, **search).status == status
    converged = same_as_alone(comm, sphere, [(1, 1)], method="pso", particles=4)
    assert converged.status == pyopso.Status.CONVERGED


def check_more_ranks_than_particles(comm):
    for search in (
        *({"topology": topology, "particles": 2} for topology in ("global", "ring", "wheel")),
        {"topology": "ring", "particles": 4},
        {"topology": "knn", "neighbors": 2, "particles": 3},
        {"method": "pso", "particles": 1},
        {"islands": 1, "particles": 3},
        {"groups": 1, "particles": 2},
    ):
        for fun in (rastrigin, sphere):
            same_as_alone(comm, fun, maxiter=6, **search)


def check_rank_speeds_size_the_shares(comm):
    speeds = list(range(1, comm.size + 1))
    optimizer = pyopso.Optimizer(
        BOX, method="pso", particles=4 * sum(speeds), comm=comm, rank_speeds=speeds
    )
    assert len(optimizer.ask()) == len(optimizer.positions) == 4 * speeds[comm.rank]
    for search in BY_BATCHES.values():
        uneven = {"rank_speeds": [0.001, 7, 1, 2, 3][: comm.size]}
        same_as_alone(comm, rastrigin, placement=uneven, maxfev=200, **search)


def check_no_rank_is_idle_while_another_has_two_islands(comm):
    speeds = [1] * (comm.size - 1) + [10]
    optimizer = pyopso.Optimizer(
        BOX, islands=comm.size, speeds=speeds, particles=3 * sum(speeds), comm=comm
    )
    assert len(optimizer.ask()) == 3 * speeds[comm.rank]


def check_threads_inside_ranks(comm):
    for name in ("ring", "knn", "islands", "cooperative"):
        threads = {"threads": 1 + comm.rank % 2}
        search = BY_BATCHES[name] | {"particles": 96}
        same_as_alone(comm, rastrigin, placement=threads, maxiter=2, **search)


def check_ranks_share_the_cores_of_their_host(comm):
    threads = pyopso.Optimizer(BOX, comm=comm)._run.engine.result(0)["threads"]
    assert comm.allreduce(threads) <= max(comm.size, os.cpu_count())


def check_the_seed_is_rank_zeros(comm):
    result = pyopso.minimize(rastrigin, BOX, maxfev=100, comm=comm)
    assert bits(result) == bits(pyopso.minimize(rastrigin, BOX, maxfev=100, seed=result.seed))
    seed = 7 if comm.rank == 0 else None
    assert pyopso.minimize(rastrigin, BOX, maxfev=100, comm=comm, seed=seed).seed == 7


def check_sub_communicators_leave_other_ranks_alone(comm):
    part = comm.Split(comm.rank % 2)
    same_as_alone(part, rastrigin, topology="ring", maxiter=3 + 5 * (comm.rank % 2))


def check_the_callers_messages_are_left_alone(comm):
    pending = comm.irecv()
    same_as_alone(comm, rastrigin, topology="ring", maxiter=3)
    comm.send("mine", (comm.rank + 1) % comm.size)
    assert pending.wait() == "mine"


def check_the_log_and_the_bar_are_rank_zeros(comm):
    def points(path):
        with contextlib.closing(sqlite3.connect(path)) as log:
            names = [row[1] for row in log.execute("PRAGMA table_info(evaluations)")]
            untimed = [
                f'"{name}"' for name in names if name not in ("seconds", "started", "worker")
            ]
            return log.execute(f"SELECT {', '.join(untimed)} FROM evaluations").fetchall()

    for name, search in BY_BATCHES.items():
        options = {"seed": 1, "maxfev": 100, "log_points": True, **search}
        path = f"{name}{comm.rank}.db"
        with contextlib.redirect_stderr(io.StringIO()) as screen:
            pyopso.minimize(rastrigin, BOX, comm=comm, log=path, progress=True, **options)
        assert os.path.exists(path) == bool(screen.getvalue()) == (comm.rank == 0)
        if comm.rank == 0:
            pyopso.minimize(rastrigin, BOX, log=f"{name}.db", **options)
            assert sorted(points(path)) == sorted(points(f"{name}.db"))
