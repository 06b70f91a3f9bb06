"""Outputs, failures and journals on ranks."""

import os
import shutil
import time
from pathlib import Path

import numpy as np
from mpi.problems import BOX, all_agree, raises, rastrigin, same_as_alone
from support import BY_BATCHES, Spy, bits

import pyopso

NAMES = {"objective": "f", "output_bounds": {"pair": (None, -1)}}
CONSTRAINED = [search for search in BY_BATCHES.values() if "groups" not in search]


def simulate(x):
    return {"f": rastrigin(x), "pair": x[:2], "text": f"{x[0]:.3f}"}


def check_outputs_have_the_bits_of_one_process(comm):
    for search in CONSTRAINED:
        result = same_as_alone(comm, simulate, maxfev=300, **NAMES, **search)
        np.testing.assert_equal(result.outputs, simulate(result.x))
    same_as_alone(comm, simulate, objective="f", groups=3, maxfev=300)


def check_a_rank_whose_points_all_failed_learns_the_sizes(comm):
    def patchy(x):
        if x[0] < 4:
            raise ValueError
        return simulate(x)

    for search in CONSTRAINED:
        same_as_alone(comm, patchy, maxfev=300, on_error="skip", **NAMES, **search)


def check_sizes_that_differ_between_ranks_are_refused(comm):
    with raises(ValueError, "different sizes on different ranks"):
        options = {"comm": comm, "concurrency": "batch", **NAMES}
        pyopso.minimize(lambda x: {"f": 1, "pair": x[: 1 + comm.rank]}, BOX, **options)


def check_a_simulator_that_has_died_ends_the_run(comm):
    for search in BY_BATCHES.values():
        spy = Spy(rastrigin)

        def fun(x, spy=spy):
            if len(spy.values) >= 3:
                raise ConnectionError("no licence")
            return spy(x)

        result = pyopso.minimize(fun, BOX, comm=comm, on_error="skip", seed=1, **search)
        assert (result.success, result.nfev < 300, "no licence" in result.message) == (
            False,
            True,
            True,
        )
        all_agree(comm, result)


def check_the_journals_of_three_ranks_serve_any_placement(comm):
    """A copy of the files in the midst of a run is what a kill would leave."""

    def slow(x):
        time.sleep(0.0011)
        return rastrigin(x)

    for name, search in BY_BATCHES.items():
        options = {"seed": 1, "maxfev": 150, "resume": True, **search}
        optimizer = pyopso.Optimizer(BOX, comm=comm, checkpoint=name, **options)
        for _ in range(2):
            optimizer.tell([slow(x) for x in optimizer.ask()])
        left = 150 - optimizer.result().nfev + 1  # One tests the function.
        for copy in ("ranks", "alone") if comm.rank == 0 else ():
            os.makedirs(copy, exist_ok=True)
            for path in [Path(name), *Path().glob(f"{name}.journal*")]:
                shutil.copy(path, copy)
        comm.Barrier()
        expected = bits(optimizer.run(rastrigin))
        spy = Spy(rastrigin)
        resumed = pyopso.minimize(spy, BOX, comm=comm, checkpoint=f"ranks/{name}", **options)
        assert (bits(resumed), comm.allreduce(len(spy.values))) == (expected, left), name
        if comm.rank == 0:
            spy = Spy(rastrigin)
            resumed = pyopso.minimize(spy, BOX, checkpoint=f"alone/{name}", **options)
            assert (bits(resumed), len(spy.values)) == (expected, left), name
            assert not list(Path("alone").glob("*.journal*"))
