"""Under MPI, rank 0 has the table of all ranks, and known points give the same bits as alone."""

from launching import mpiexec, script


def test_the_table_and_known_points_on_two_ranks(tmp_path):
    job = script("""
        import time

        import pytest
        from breaking import Faulty
        from support import BY_BATCHES, bits, drive

        def simulate(x):
            return {"mass": sphere(x), "note": f"at {x[0]}"}

        box = [(-5, 5)] * 4
        shared_out = {"concurrent": {"method": "pso", "concurrency": 5}}
        for name, search in (BY_BATCHES | shared_out).items():
            options = search | dict(seed=1, maxfev=150, objective="mass", keep_evaluations=True)
            options["known"] = pyopso.minimize(simulate, box, **options | dict(maxfev=50))
            alone = pyopso.minimize(simulate, box, **options)
            expected = alone.pop("evaluations")
            saving = dict(comm=comm, checkpoint=name, resume=True)
            faulty = Faulty(simulate, 40 - 9 * comm.rank, KeyError())
            with pytest.raises((KeyError, RuntimeError)):
                pyopso.minimize(faulty, box, **options, **saving)
            optimizer = pyopso.Optimizer(box, **options, **saving)
            while not optimizer.done:
                result = drive(optimizer, simulate, 1).result()
                assert comm.rank or len(result.evaluations) == result.nfev, name
            table = result.pop("evaluations")
            assert bits(result) == bits(alone), name
            if comm.rank == 0:
                for column in ("number", "x", "fun", "note"):
                    assert table[column].tolist() == expected[column].tolist(), (name, column)
            else:
                with pytest.raises(pyopso.errors.StateError, match="on rank 0 alone"):
                    len(table)

        for way in ({}, {"schedule": "dynamic"}, {"asynchronous": True}):
            options = dict(method="pso", maxfev=90, comm=comm, keep_evaluations=True)
            slow = lambda x: time.sleep(0.002) or sphere(x)
            result = pyopso.minimize(slow, box, log="runs.db", **options, **way)
            assert comm.rank or set(result.evaluations["worker"]) == {0, 1}, way
        again = pyopso.minimize(sphere, box, replay="runs.db", **options)
        assert again.history.tolist() == result.history.tolist()
    """)
    finished = mpiexec(2, *job, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
