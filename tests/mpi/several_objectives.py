"""Several objectives on ranks."""

import numpy as np
from fronts import BEAM, BOX, GOALS, beam, bits, curve, dominated
from mpi.problems import raises

import pyopso

SHORT = {"maxfev": 207, "points": 12, "seed": 1, "models": False}
BATCHES = {"concurrency": "batch"}  # A Python function would follow the ranks.
NAMED = {"objectives": GOALS, "output_bounds": {"cost": (None, 30)}, **SHORT}


def check_fronts_have_the_bits_of_one_process(comm):
    for fun, bounds, options in ((curve, BOX, SHORT), (beam, BEAM, NAMED)):
        alone = bits(pyopso.pareto(fun, bounds, **options))
        dynamic = BATCHES | {"schedule": "dynamic"}
        for placement in (BATCHES, {"rank_speeds": [1, 100, 50]}, dynamic):
            for given in (fun, pyopso.jit(fun)):
                assert (
                    bits(pyopso.pareto(given, bounds, comm=comm, **placement, **options)) == alone
                )
        alone = bits(pyopso.pareto(fun, bounds, concurrency=4, **options))
        assert bits(pyopso.pareto(fun, bounds, comm=comm, concurrency=4, **options)) == alone


def check_ask_and_tell(comm):
    for mode in ({}, {"concurrency": 4}):
        optimizer = pyopso.Optimizer(BOX, objectives=2, comm=comm, **mode, **SHORT)
        while not optimizer.done:
            optimizer.tell(np.column_stack(curve(optimizer.ask())))
        assert bits(optimizer.result()) == bits(pyopso.pareto(curve, BOX, **mode, **SHORT))


def check_a_failure_keeps_the_front_and_the_run_resumes(comm):
    seen = []

    def failing(x):
        if comm.rank == 1 and len(seen) == 25:
            raise RuntimeError("power cut")
        seen.append(curve(x))
        return seen[-1]

    saving = {"checkpoint": "run.ckpt", "comm": comm, **BATCHES, **SHORT}
    with raises(RuntimeError, "power cut") as caught:
        pyopso.pareto(failing, BOX, **saving)
    everything = np.vstack(comm.allgather(seen))
    partial = caught[0].partial_result
    assert partial.nfev == len(everything)
    assert not dominated(partial.fun, everything)
    assert np.array_equal(partial.fun.min(axis=0), everything.min(axis=0))
    resumed = pyopso.pareto(curve, BOX, resume=True, **saving)
    assert bits(resumed) == bits(pyopso.pareto(curve, BOX, **SHORT))
