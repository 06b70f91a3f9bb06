"""Whatever happens on one rank, all of them come back."""

import copy
import ctypes
import gc
import os
import pickle
import signal
import time

import numpy as np
from mpi.problems import BOX, Failing, all_agree, raises, raises_from, rastrigin, same_as_alone
from support import BY_BATCHES, bits, drive, sphere

import pyopso


def check_an_objective_that_raises_on_one_rank(comm):
    for search in BY_BATCHES.values():
        fun = Failing(20 if comm.rank == 1 else 0, ValueError("no mesh"))
        with raises_from(comm, 1, ValueError, "no mesh") as caught:
            pyopso.minimize(fun, BOX, comm=comm, maxfev=500, **search)
        best = caught[0].partial_result
        all_agree(comm, best)
        assert best.status == pyopso.Status.FAILED
        assert best.fun == rastrigin(best.x)
        assert best.nfev == comm.allreduce(fun.calls) - 1
    same_as_alone(comm, rastrigin, maxfev=100)


def check_objectives_that_raise_on_all_ranks(comm):
    with raises(KeyError, f"{comm.rank}") as caught:
        pyopso.minimize(Failing(1, KeyError(comm.rank)), BOX, comm=comm, method="pso")
    assert caught[0].partial_result.nfev == 0


def check_running_again_carries_on_after_a_failure(comm):
    for name, search in BY_BATCHES.items():
        options = {"seed": 1, "maxfev": 300, **search}
        optimizer = pyopso.Optimizer(BOX, comm=comm, **options)
        with raises_from(comm, 1, ValueError, "once"):
            optimizer.run(Failing(11 if comm.rank == 1 else 0, ValueError("once")))
        if name == "islands":
            with raises(RuntimeError, "resume from its checkpoint"):
                optimizer.run(rastrigin)
            continue
        with raises_from(comm, 2, TypeError, "fun must be callable"):
            optimizer.run(None if comm.rank == 2 else rastrigin)
        assert bits(optimizer.run(rastrigin)) == bits(pyopso.minimize(rastrigin, BOX, **options))


def check_a_compiled_objective_that_raises_on_one_rank(comm):
    @ctypes.CFUNCTYPE(
        ctypes.c_double, ctypes.POINTER(ctypes.c_double), ctypes.c_size_t, ctypes.c_void_p
    )
    def fun(x, n, _):
        return 1 / (comm.rank - 2)

    with raises(ZeroDivisionError if comm.rank == 2 else RuntimeError) as caught:
        pyopso.minimize(fun, BOX, comm=comm)
    assert comm.rank == 2 or "on rank 2: ZeroDivisionError" in str(caught[0])


def check_a_constraint_that_raises_on_one_rank(comm):
    for call in (1, 30):  # The first call is made while setting up.
        limit = {"type": "ineq", "fun": Failing(call if comm.rank == 2 else 0, OSError("gone"))}
        with raises_from(comm, 2, OSError, "gone"):
            pyopso.minimize(rastrigin, BOX, constraints=limit, comm=comm)


def check_a_fault_in_the_set_up_of_one_rank(comm):
    for kind, text, fault in (
        (TypeError, "there is no option 'maxitr'", {"maxitr": 3}),
        (TypeError, "bounds must be given", {"bounds": None}),
        (TypeError, "fun must be callable", {"fun": 3}),
        (TypeError, "callback must be callable", {"callback": 3}),
        (ValueError, "", {"bounds": [(1, 0)] * 6}),
        (ValueError, "particles", {"particles": -1}),
    ):
        for culprit in (0, 2):
            call = {"fun": sphere, "bounds": BOX} | (fault if comm.rank == culprit else {})
            with raises_from(comm, culprit, kind, text):
                pyopso.minimize(**call, comm=comm)
    with raises_from(comm, 1, ValueError, "particles"):
        pyopso.Optimizer(BOX, comm=comm, particles=-1 if comm.rank == 1 else 9)
    same_as_alone(comm, rastrigin, maxfev=100)


def check_different_calls_are_refused_by_name(comm):
    for name, value in {
        "bounds": [(-5, 6)] * 6,
        "maxiter": 4,
        "seed": 2,
        "topology": "ring",
        "x0": np.zeros(6),
        "constraints": {"type": "ineq", "fun": sphere},
        "checkpoint": "run.pso",
        "rank_speeds": [1, 2, 3],
    }.items():
        call = {"bounds": BOX, "maxiter": 3, "seed": 1} | ({name: value} if comm.rank == 1 else {})
        with raises(ValueError, f"rank 0 was given different {name}"):
            pyopso.minimize(Failing(1, AssertionError()), **call, concurrency="batch", comm=comm)


def check_different_built_in_functions_are_refused(comm):
    fun = rastrigin if comm.rank == 1 else pyopso.functions.sphere
    with raises(ValueError, "different built-in function"):
        pyopso.minimize(fun, BOX, comm=comm, maxiter=3)


def check_bad_communicators_are_refused(comm):
    from mpi4py import MPI

    with raises(TypeError, "comm must be an mpi4py communicator"):
        pyopso.minimize(sphere, BOX, comm=True)
    with raises(ValueError, "COMM_NULL"):
        pyopso.minimize(sphere, BOX, comm=MPI.COMM_NULL)
    first = comm.rank == 0
    bridge = comm.Split(first).Create_intercomm(0, comm, int(first))
    with raises(ValueError, "intracommunicator"):
        pyopso.minimize(sphere, BOX, comm=bridge)
    with raises(ValueError, "one number for each of the 3 ranks; got 2"):
        pyopso.minimize(sphere, BOX, comm=comm, rank_speeds=[1, 2])


def check_a_bad_tell_on_one_rank(comm):
    options = {"method": "pso", "seed": 1, "maxiter": 4}
    for bad in ("text", [1.0], np.zeros((2, 2))):
        optimizer = drive(pyopso.Optimizer(BOX, comm=comm, **options), rastrigin, 2)
        values = [rastrigin(x) for x in optimizer.ask()]
        with raises((TypeError, ValueError, RuntimeError), "" if comm.rank == 1 else "on rank 1"):
            optimizer.tell(bad if comm.rank == 1 else values)
        result = drive(optimizer, rastrigin).result()
        assert bits(result) == bits(pyopso.minimize(rastrigin, BOX, **options))


def check_the_callback_belongs_to_the_lowest_rank_that_passes_one(comm):
    for search in BY_BATCHES.values():
        for owner in (0, 1):
            seen = []

            def callback(result, seen=seen):
                seen.append(result.nit)
                return len(seen) == 2

            given = callback if comm.rank >= owner else None
            result = pyopso.minimize(rastrigin, BOX, callback=given, comm=comm, **search)
            assert result.status == pyopso.Status.CALLBACK
            assert len(seen) == (2 if comm.rank == owner else 0)
            all_agree(comm, result)


def check_a_callback_that_raises(comm):
    callback = (lambda result: 1 / 0) if comm.rank == 2 else None
    with raises_from(comm, 2, ZeroDivisionError, "division") as caught:
        pyopso.minimize(rastrigin, BOX, callback=callback, comm=comm)
    all_agree(comm, caught[0].partial_result)


def check_a_time_limit_that_fires_on_one_rank(comm):
    for search in BY_BATCHES.values():
        maxtime = 0.02 if comm.rank == 2 else 1000
        result = pyopso.minimize(rastrigin, BOX, maxtime=maxtime, comm=comm, **search)
        assert result.status == pyopso.Status.MAXTIME
        all_agree(comm, result)


def check_ctrl_c_on_one_rank_at_any_moment(comm):
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    for attempt, search in enumerate(2 * list(BY_BATCHES.values())):
        optimizer = pyopso.Optimizer(BOX, maxtime=1000, comm=comm, **search)
        fun = sphere if attempt % 2 else rastrigin
        with raises(KeyboardInterrupt) as caught:
            if comm.rank == attempt % 3:
                signal.setitimer(signal.ITIMER_REAL, 0.02 + 0.001 * attempt)
            optimizer.run(fun)
        assert caught[0].partial_result.status == pyopso.Status.INTERRUPTED
        all_agree(comm, caught[0].partial_result)
    signal.signal(signal.SIGALRM, before)


def check_a_signal_handler_waits_for_the_end_of_an_exchange(comm):
    def leave(*_):
        raise SystemExit("terminated")

    def strike():  # By now rank 0 is waiting for this one.
        time.sleep(0.2)
        os.kill(first, signal.SIGTERM)

    first = comm.bcast(os.getpid())
    before = signal.signal(signal.SIGTERM, leave)
    fun = Failing(30 if comm.rank == 1 else 0, strike)
    with raises_from(comm, 0, SystemExit, "terminated") as caught:
        pyopso.minimize(fun, BOX, method="pso", maxtime=1000, comm=comm)
    signal.signal(signal.SIGTERM, before)
    all_agree(comm, caught[0].partial_result)


def check_a_rank_that_drops_its_optimizer(comm):
    optimizer = drive(pyopso.Optimizer(BOX, method="pso", comm=comm), rastrigin, 2)
    if comm.rank == 1:
        del optimizer
    else:
        with raises(RuntimeError, "rank 1 has exited or dropped its optimizer") as caught:
            drive(optimizer, rastrigin)
        assert caught[0].partial_result.nfev >= 80
    comm.Barrier()


def check_ranks_that_make_different_calls(comm):
    for search in BY_BATCHES.values():
        optimizer = drive(pyopso.Optimizer(BOX, comm=comm, **search), rastrigin, 2)
        with raises(RuntimeError, "did not make the same calls"):
            optimizer.save("run.pso") if comm.rank == 0 else drive(optimizer, rastrigin)


def check_an_optimizer_on_ranks_does_not_pickle(comm):
    optimizer = pyopso.Optimizer(BOX, comm=comm)
    for duplicate in (pickle.dumps, copy.deepcopy):
        with raises(TypeError, "Optimizer.load(path, comm=comm)"):
            duplicate(optimizer)


def check_every_duplicate_communicator_is_freed(comm):
    from mpi4py import MPI

    live = []
    key = MPI.Comm.Create_keyval(lambda *_: live.append(1) or True, lambda *_: live.pop())
    comm.Set_attr(key, True)
    kept = []
    for _ in range(3):
        pyopso.minimize(rastrigin, BOX, maxiter=0, comm=comm)
        with raises(ValueError) as caught:
            pyopso.minimize(Failing(1, ValueError()), BOX, method="pso", comm=comm)
        kept += caught
        assert not live
    for _ in range(3):
        unfinished = pyopso.Optimizer(BOX, comm=comm, callback=print)
        assert live
    del unfinished
    gc.collect()
    for _ in range(2):  # A rank frees what it has left once it has heard that the others have too.
        pyopso.minimize(rastrigin, BOX, maxiter=0, comm=comm)
    assert not live


def check_a_log_that_rank_zero_cannot_open(comm):
    with raises(OSError if comm.rank == 0 else RuntimeError, "absent"):
        pyopso.minimize(rastrigin, BOX, comm=comm, log="absent/runs.db")


def check_a_failure_while_logging_points(comm):
    for search in BY_BATCHES.values():
        fun = Failing(20 if comm.rank == 1 else 0, ValueError("no mesh"))
        with raises_from(comm, 1, ValueError, "no mesh"):
            pyopso.minimize(fun, BOX, comm=comm, log="runs.db", log_points=True, **search)
