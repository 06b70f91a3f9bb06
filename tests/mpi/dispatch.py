"""Rank 0 holds the search, and the ranks evaluate points as they become free."""

import ctypes
import gc
import os
import pickle
import signal
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from unittest import mock

import numpy as np
from mpi.problems import BOX, Failing, all_agree, raises, raises_from, rastrigin, same_as_alone
from support import SEARCHES, Spy, bits, drive, sphere

import pyopso

DYNAMIC = {"schedule": "dynamic"}
MODES = [DYNAMIC, {"concurrency": 7}]
PSO = {"method": "pso", "particles": 12, "seed": 1, "maxfev": 120}


def alone(fun, mode, **options):
    return bits(pyopso.minimize(fun, BOX, concurrency=mode.get("concurrency"), **PSO | options))


def check_every_search_keeps_its_bits(comm):
    for search in SEARCHES.values():
        same_as_alone(comm, sphere, placement=DYNAMIC, maxfev=150, **search)
    same_as_alone(comm, sphere, concurrency=7, maxfev=150)
    same_as_alone(comm, sphere, solve=pyopso.maximize, concurrency=7, **PSO)


def check_every_kind_of_objective_keeps_its_bits(comm):
    @ctypes.CFUNCTYPE(
        ctypes.c_double, ctypes.POINTER(ctypes.c_double), ctypes.c_size_t, ctypes.c_void_p
    )
    def pointer(x, n, _):
        return 1 / (x[0] < 4) * x[1] ** 2

    def outputs(x):
        return {"cost": sphere(x), "first": x[0]}

    kinds = {"a": (0, 1), "f": pyopso.Choice([lambda a: a, lambda a: -a])}
    limit = {"type": "ineq", "fun": lambda x: x[1] - 1}
    for mode in ({"placement": DYNAMIC}, {"concurrency": 7}):
        options = PSO | mode
        same_as_alone(comm, rastrigin, **options)
        assert same_as_alone(comm, pointer, on_error="skip", threads=2, **options).nfail > 0
        same_as_alone(comm, lambda x: x[:, 0] ** 2, vectorized=True, **options)
        same_as_alone(comm, lambda x: x["f"](x["a"]), kinds, **options)
        options |= {"objective": "cost", "output_bounds": {"first": (1, None)}}
        same_as_alone(comm, outputs, constraints=limit, parallel_constraints=True, **options)
    with raises(ValueError, "does not apply to this kind of objective"):
        pyopso.minimize(pyopso.on_device(sphere), BOX, comm=comm, **DYNAMIC)


def check_a_rank_that_is_stuck_leaves_its_share_to_the_others(comm):
    def fun(x):
        deadline = time.monotonic() + 30
        while comm.rank == stuck and not os.path.exists(f"done{stuck}"):
            assert time.monotonic() < deadline
            time.sleep(0.002)
        open(f"{stuck}-{x[0]}", "w").close()
        if sum(name.startswith(f"{stuck}-") for name in os.listdir()) >= 11:
            open(f"done{stuck}", "w").close()
        return 0.0

    for stuck in (0, 1):
        spy = Spy(fun)
        pyopso.minimize(spy, BOX, comm=comm, **PSO | {"maxfev": 12}, **DYNAMIC)
        assert comm.allgather(len(spy.values))[stuck] == 1


def check_rank_0_stops_evaluating_if_that_keeps_it_from_dispatching(comm):
    def fun(x):
        if comm.rank == 0:
            ctypes.PyDLL(None).usleep(600_000)  # It keeps the GIL.
        return sphere(x)

    spy = Spy(fun)
    with ThreadPoolExecutor(3) as threads:
        options = PSO | {"workers": threads if comm.rank else None, "maxfev": 240}
        pyopso.minimize(spy, BOX, comm=comm, **options, **DYNAMIC)
    assert comm.bcast(len(spy.values)) <= 3


def check_rank_0_keeps_its_calling_thread_free_while_some_points_are_slow(comm):
    threads = set()

    def fun(x):
        threads.add(threading.current_thread())
        time.sleep(0.11 * (x == 5).all())
        return x @ x

    start = {"x0": [[5] * 3], "boundary": "reflect", "maxfev": 400, "concurrency": 3}
    pyopso.minimize(fun, [(-5, 5)] * 3, method="pso", comm=comm, seed=1, **start)
    assert comm.rank != 0 or threading.main_thread() not in threads


def check_ranks_with_workers_of_their_own(comm):
    with ThreadPoolExecutor(3) as threads:
        options = {"comm": comm, "workers": [2, threads, None][comm.rank], **PSO}
        result = pyopso.minimize(sphere, BOX, concurrency="auto", **options)
        assert bits(result) == alone(sphere, {"concurrency": 3 * (2 + 3 + 1)})


def check_an_asynchronous_run_gives_all_ranks_one_result(comm):
    spy = Spy(sphere)
    result = pyopso.minimize(spy, BOX, comm=comm, asynchronous=True, target=5.0)
    all_agree(comm, result)
    values = comm.allreduce(spy.values)
    assert (result.concurrency, result.nfev, result.fun) == (comm.size, len(values), min(values))


def check_an_asynchronous_run_can_be_replayed_with_or_without_ranks(comm):
    options = {"asynchronous": True, "maxfev": 100}
    first = pyopso.minimize(sphere, BOX, comm=comm, log="log", log_points=True, **options)
    for ranks in (comm, None):
        assert bits(pyopso.minimize(sphere, BOX, comm=ranks, replay="log", **options)) == bits(
            first
        )
    assert set(pyopso.read_log("log")["worker"]) <= set(range(comm.size))


def check_a_failure_on_any_rank_reaches_all_and_the_run_carries_on(comm):
    def interrupt():
        os.kill(os.getpid(), signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    mishaps = [(ValueError("no mesh"), ValueError, "no mesh"), (interrupt, KeyboardInterrupt, "")]
    for mode in MODES:
        optimizer = pyopso.Optimizer(BOX, comm=comm, **PSO, **mode)
        for culprit in (0, 2):
            for mishap, kind, text in mishaps:
                with raises_from(comm, culprit, kind, text) as caught:
                    optimizer.run(Failing(1 if comm.rank == culprit else 0, mishap))
                all_agree(comm, caught[0].partial_result)
        with raises_from(comm, 1, TypeError, "fun must be callable"):
            optimizer.run(None if comm.rank == 1 else rastrigin)
        assert bits(optimizer.run(rastrigin)) == alone(rastrigin, mode)
        assert optimizer.done


def check_a_fault_in_the_set_up_of_one_rank(comm):
    for mode in MODES:
        for kind, text, fault in (
            (TypeError, "there is no option 'maxitr'", {"maxitr": 3}),
            (TypeError, "fun must be callable", {"fun": 3}),
            (ValueError, "particles", {"particles": -1}),
            (TypeError, "workers must be", {"workers": "2"}),
        ):
            for culprit in (0, 2):
                given = {"fun": sphere, "bounds": BOX} | (fault if comm.rank == culprit else {})
                with raises_from(comm, culprit, kind, text):
                    pyopso.minimize(comm=comm, **mode, **given)


def check_ranks_that_disagree_are_refused(comm):
    for name, odd in (("bounds", [(0, 1)] * 6), ("maxfev", 9), ("concurrency", None), ("seed", 2)):
        given = {"bounds": BOX, "concurrency": 4, **PSO} | ({name: odd} if comm.rank == 1 else {})
        with raises(ValueError, f"different {name}"):
            pyopso.minimize(sphere, comm=comm, **given)
    with raises(ValueError, "rank_speeds does not apply"):
        pyopso.minimize(sphere, BOX, comm=comm, concurrency=4, rank_speeds=[1] * comm.size)
    with raises(ValueError, "rank 0 must be given the callback"):
        callback = print if comm.rank else None
        pyopso.minimize(sphere, BOX, comm=comm, concurrency=4, callback=callback)


def check_rank_0_keeps_the_files_and_the_callback(comm):
    for number, mode in enumerate(MODES):
        path, log, seen = f"run{number}-{comm.rank}", f"log{number}-{comm.rank}", []
        result = pyopso.minimize(
            sphere,
            BOX,
            comm=comm,
            checkpoint=path,
            log=log,
            callback=lambda result, seen=seen: seen.append(result.nit) or result.nit == 3,
            **PSO | mode,
        )
        assert result.status == pyopso.Status.CALLBACK
        assert [os.path.exists(path), os.path.exists(log), bool(seen)] == [comm.rank == 0] * 3
        if comm.rank == 0:
            with closing(sqlite3.connect(log)) as file:
                assert file.execute("SELECT ranks FROM runs").fetchall() == [(comm.size,)]
        optimizer = pyopso.Optimizer.load(path, comm=comm, schedule=mode.get("schedule"))
        assert bits(optimizer.result())["x"] == bits(result)["x"]
        assert bits(optimizer.run(sphere)) == alone(sphere, mode)


def check_ask_and_tell_share_each_batch(comm):
    for mode in MODES:
        optimizer = pyopso.Optimizer(BOX, comm=comm, **PSO, **mode)
        assert comm.allreduce(len(optimizer.ask())) == mode.get("concurrency", 12)
        with raises_from(comm, 1, ValueError, "tell needs"):
            optimizer.tell(np.zeros(len(optimizer.ask()) + (comm.rank == 1)))
        assert bits(drive(optimizer, sphere).result()) == alone(sphere, mode)
        with raises(ValueError, "do not apply with comm"):
            optimizer.suggest()
        with raises(TypeError, "cannot be pickled"):
            pickle.dumps(optimizer)


def check_a_rank_that_drops_its_optimizer_fails_the_others(comm):
    optimizer = pyopso.Optimizer(BOX, comm=comm, concurrency=4)
    if comm.rank == 1:
        del optimizer
        gc.collect()
    else:
        with raises(RuntimeError, "rank 1 has exited or dropped its optimizer"):
            optimizer.run(sphere)
    comm.Barrier()


def check_messages_that_are_too_long_for_mpi_go_in_pieces(comm):
    with mock.patch("pyopso._mpi.link._LONGEST_PIECE", 100):
        for mode in ({"placement": DYNAMIC}, {"concurrency": 7}):
            same_as_alone(comm, sphere, [(-5, 5)] * 40, **PSO | mode)


def check_the_default_method_follows_the_ranks(comm):
    saving = {"comm": comm, "checkpoint": "followed", "resume": True, "seed": 1}
    assert same_as_alone(comm, sphere, maxfev=120).concurrency == comm.size
    assert same_as_alone(comm, sphere, maxfev=120, concurrency="batch").concurrency is None
    assert same_as_alone(comm, sphere, maxfev=120, topology="ring").concurrency is None
    pyopso.minimize(sphere, BOX, maxfev=60, **saving)
    assert drive(pyopso.Optimizer(BOX, maxfev=90, **saving), sphere).result().nfev == 90
