"""A run saved on some ranks carries on, with the same bits, on any others."""

import os
from pathlib import Path

import numpy as np
from mpi.problems import BOX, Failing, counting, raises, raises_from, rastrigin, same_as_alone
from support import BY_BATCHES, bits, drive

import pyopso


def smaller_jobs(comm):
    """Two ranks together beside one with no communicator."""
    part = comm.Split(comm.rank // 2)
    return part if part.size > 1 else None


def check_saving_on_three_ranks_and_loading_on_two_or_one(comm):
    fewer = smaller_jobs(comm)
    for name, search in BY_BATCHES.items():
        options = {"seed": 1, "maxfev": 400, **search}
        expected = bits(pyopso.minimize(rastrigin, BOX, **options))
        optimizer = pyopso.Optimizer(BOX, comm=comm, **options)
        for steps in (0, 3, 2):
            drive(optimizer, rastrigin, steps)
            if steps == 2:
                optimizer.ask()
            optimizer.save(f"{name}{steps}")
            loaded = pyopso.Optimizer.load(f"{name}{steps}", comm=fewer)
            assert bits(loaded.run(rastrigin)) == expected, (name, steps)
        assert bits(optimizer.run(rastrigin)) == expected


def check_only_rank_zero_needs_the_file(comm):
    for name, search in BY_BATCHES.items():
        options = {"seed": 1, "maxfev": 400, **search}
        if comm.rank == 0:
            drive(pyopso.Optimizer(BOX, **options), rastrigin, 4).save(name)
        loaded = pyopso.Optimizer.load(name if comm.rank == 0 else "absent", comm=comm)
        assert bits(loaded.run(rastrigin)) == bits(pyopso.minimize(rastrigin, BOX, **options))


def check_a_changed_function_or_constraint_is_refused_on_all_ranks(comm):
    def floor(least):
        return {"type": "ineq", "fun": lambda x: x[0] - least}

    for number, placement in enumerate(({}, {"concurrency": 4}, {"rank_speeds": [1, 1, 9]})):
        options = {"seed": 1, "comm": comm, "checkpoint": f"run{number}", "resume": True}
        options |= {"bounds": BOX, "method": "pso", "constraints": floor(1), **placement}
        pyopso.minimize(rastrigin, maxfev=300, **options)
        with raises(Exception, "another problem"):
            pyopso.minimize(lambda x: rastrigin(x) + 1, maxfev=400, **options)
        with raises(Exception, "another problem"):
            pyopso.minimize(rastrigin, maxfev=400, **options | {"constraints": floor(-9)})
        with raises(Exception, "boom"):
            pyopso.minimize(Failing(1, ValueError("boom")), maxfev=300, **options)
        assert pyopso.minimize(rastrigin, maxfev=400, **options).nfev == 400


def check_known_points_and_small_outputs_give_the_same_bits(comm):
    def fun(x):
        return {"f": rastrigin(x), "gap": 1e-9 * (x[0] - 3)}

    options = {"objective": "f", "output_bounds": {"gap": (0, None)}, "seed": 1, "maxfev": 200}
    first = pyopso.minimize(fun, BOX, keep_evaluations=True, **options)
    for search in ("global", "islands", "adaptive"):
        for known in (None, first):
            result = same_as_alone(comm, fun, BOX, known=known, **options, **BY_BATCHES[search])
            assert result.x[0] > 2.999


def check_only_rank_zero_writes(comm):
    folder = Path(f"rank{comm.rank}")
    folder.mkdir()
    pyopso.minimize(rastrigin, BOX, maxfev=100, comm=comm, checkpoint=folder / "run")
    assert os.listdir(folder) == (["run"] if comm.rank == 0 else [])


def check_resuming_on_fewer_ranks_after_a_failure_or_ctrl_c(comm):
    fewer = smaller_jobs(comm)
    for name, search in BY_BATCHES.items():
        options = {"seed": 1, "maxfev": 400, **search}
        expected = bits(pyopso.minimize(rastrigin, BOX, **options))
        for call, error in ((1, ValueError("")), (31, ValueError("")), (58, KeyboardInterrupt())):
            path = f"{name}{call}"
            fun = Failing(call if comm.rank == 1 else 0, error)
            with raises(type(error) if comm.rank == 1 else (RuntimeError, KeyboardInterrupt)):
                pyopso.minimize(fun, BOX, comm=comm, checkpoint=path, **options)
            own = Path(f"{path}.{comm.rank}")
            own.write_bytes(Path(path).read_bytes())
            spent = pyopso.Optimizer.load(own).result().nfev
            assert name == "islands" or spent == comm.allreduce(fun.calls) - 1
            result = pyopso.minimize(
                rastrigin, BOX, comm=fewer, checkpoint=own, resume=True, **options
            )
            assert bits(result) == expected, (name, call)


def check_islands_fall_back_to_a_recent_sync(comm):
    options = {"islands": 3, "particles": 30, "sync_every": 4, "seed": 1, "maxiter": 20}
    fun = Failing(10 * 10 + 5 if comm.rank == 2 else 0, KeyboardInterrupt())
    with raises_from(comm, 2, KeyboardInterrupt, ""):
        pyopso.minimize(fun, BOX, comm=comm, checkpoint="run", checkpoint_every=1e-9, **options)
    loaded = pyopso.Optimizer.load("run", comm=comm)
    assert loaded.result().nit == 8
    assert bits(loaded.run(rastrigin)) == bits(pyopso.minimize(rastrigin, BOX, **options))


def check_a_finished_run_is_extended(comm):
    for name, search in BY_BATCHES.items():
        own = f"{name}.{comm.rank}"
        pyopso.minimize(rastrigin, BOX, seed=1, maxfev=95, comm=comm, checkpoint=name, **search)
        pyopso.minimize(rastrigin, BOX, seed=1, maxfev=95, checkpoint=own, **search)
        together = pyopso.Optimizer.load(name, maxfev=300, comm=comm).run(rastrigin)
        assert bits(together) == bits(pyopso.Optimizer.load(own, maxfev=300).run(rastrigin)), name


def check_trouble_with_the_file_reaches_all_ranks(comm):
    with raises(FileNotFoundError if comm.rank == 0 else OSError, "absent"):
        pyopso.Optimizer.load("absent", comm=comm)
    with raises_from(comm, 0, TypeError, "path must be a path"):
        pyopso.Optimizer.load(3, comm=comm)
    with raises(ValueError, "checkpoints.py"):
        pyopso.Optimizer.load(__file__, comm=comm)
    with raises(OSError, "absent"):
        pyopso.minimize(rastrigin, BOX, checkpoint="absent/run", comm=comm)

    optimizer = pyopso.Optimizer(BOX, maxfev=50, comm=comm)
    optimizer.run(rastrigin)
    with raises(TypeError if comm.rank == 0 else ValueError, "path must be"):
        optimizer.save(3)
    optimizer.save("run")
    with raises(ValueError, "already exists"):
        pyopso.minimize(rastrigin, BOX, checkpoint="run", comm=comm)
    with raises_from(comm, 1, ValueError, "the checkpoint belongs to another problem"):
        pyopso.Optimizer.load("run", comm=comm, bounds=[(0, 1)] * 6 if comm.rank == 1 else BOX)


def check_messages_longer_than_one_round(comm):
    """Each array of rank 1 takes 17 MB, and MPI is never handed more than 16 MiB."""
    box, lopsided = [(-5, 5)] * 10_000, {"rank_speeds": [1, 100, 1]}
    options = {"topology": "knn", "neighbors": 2, "particles": 216, "seed": 1, "maxiter": 1}
    sphere = pyopso.functions.sphere
    calls = []
    comm = counting(comm, calls)
    same_as_alone(comm, sphere, box, placement=lopsided | {"checkpoint": "run"}, **options)
    alone = pyopso.Optimizer(box, **options)
    alone.run(sphere)
    loaded = pyopso.Optimizer.load("run", comm=comm)
    assert np.array_equal(loaded.velocities, alone.velocities[72 * comm.rank :][:72])
    assert max(size for _, size in calls) == 2**24


def check_the_file_of_another_built_in_is_left_untouched(comm):
    options = {"method": "pso", "comm": comm, "checkpoint": "sphere", "resume": True}
    pyopso.minimize(pyopso.functions.sphere, BOX, maxiter=3, **options)
    before = Path("sphere").read_bytes()
    with raises(ValueError, "different built-in function"):
        pyopso.minimize(pyopso.functions.step, BOX, maxiter=9, **options)
    assert Path("sphere").read_bytes() == before
