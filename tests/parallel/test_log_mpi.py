"""Under MPI there is one log and one bar, and they speak for all ranks."""

from launching import mpiexec, script
from logs import assert_logged, evaluations, runs
from support import BY_BATCHES, sphere

from pyopso import minimize

BOX = [(-5, 5)] * 4


def test_one_log_has_the_points_of_all_ranks_across_a_failure_and_one_bar_is_shown(tmp_path):
    job = script(f"""
        from breaking import Faulty
        from support import BY_BATCHES, drive
        shared = dict(comm=comm, seed=1, maxfev=300, log="ranks.db", log_points=True)
        for name, search in BY_BATCHES.items():
            options = shared | search | dict(checkpoint=name, resume=True)
            faulty = Faulty(sphere, 61, KeyError()) if comm.rank == 1 else sphere
            try:
                pyopso.minimize(faulty, {BOX}, **options)
            except (KeyError, RuntimeError):
                drive(pyopso.Optimizer({BOX}, progress=True, **options), sphere)
            else:
                raise AssertionError(name)
        try:
            pyopso.minimize(sphere, {BOX}, comm=comm, log="missing/runs.db")
        except (OSError, RuntimeError) as error:
            assert "its folder does not exist" in str(error)
        else:
            raise AssertionError("a bad path went unnoticed")
    """)
    finished = mpiexec(2, *job, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    assert finished.stderr.count("nfev 300 [") == len(BY_BATCHES)
    assert "\r" not in finished.stderr
    spread, alone = tmp_path / "ranks.db", tmp_path / "alone.db"
    assert [row["ranks"] for row in runs(spread)] == [2] * len(BY_BATCHES)
    for run, search in enumerate(BY_BATCHES.values(), 1):
        result = minimize(sphere, BOX, seed=1, maxfev=300, log=alone, log_points=True, **search)
        assert_logged(spread, result, run, points=True)
        assert evaluations(spread, run) == evaluations(alone, run)
