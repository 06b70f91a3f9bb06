"""The run log holds what happened, whatever happens."""

import copy
import errno
import gc
import json
import os
import pickle
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from breaking import Faulty, killed, press_ctrl_c, small_disk
from logs import assert_logged, evaluations, history, query, runs
from support import Spy, bits, drive, peak_bytes, python, sphere

import pyopso
from pyopso import Optimizer, Status, functions, minimize
from pyopso._log import file as log_file

BOX = [(-5, 5)] * 4
PSO = {"method": "pso", "particles": 10, "seed": 1}


@pytest.fixture
def log(tmp_path):
    return tmp_path / "runs.db"


def test_a_log_has_the_result_and_every_point_and_changes_nothing(log, search):
    options = search | {"seed": 3, "maxfev": 703}
    spy = Spy(sphere)
    result = minimize(spy, BOX, log=log, log_points=True, **options)
    assert bits(result) == bits(minimize(sphere, BOX, **options))
    assert_logged(log, result, points=True)
    assert [one["x"] for one in evaluations(log)] == np.array(spy.points).tolist()
    assert [one["fun"] for one in evaluations(log)] == spy.values

    told = drive(Optimizer(BOX, log=log, log_points=True, **options), sphere)
    assert_logged(log, told.result(), run=2, points=True)
    assert evaluations(log, 2) == evaluations(log, 1)
    assert os.listdir(log.parent) == ["runs.db"]


def test_each_run_says_how_it_was_made(log):
    first = minimize(functions.ackley, dim=3, topology="ring", maxiter=9, threads=2, log=log)
    second = pyopso.maximize(sphere, [(0, 1), (2, 3)], maxfev=50, seed=2**63 - 1, log=str(log))
    assert_logged(log, first)
    assert_logged(log, second, run=2)
    one, two = runs(log)
    given = {"topology": "ring", "maxiter": 9, "threads": 2, "seed": first.seed}
    assert json.loads(one["options"]) == given
    assert (one["objective"], two["objective"]) == ("pyopso.functions.ackley", "support.sphere")
    assert (one["threads"], one["ranks"], one["dim"]) == (2, 1, 3)
    assert (one["maximize"], two["maximize"], two["version"]) == (0, 1, pyopso.__version__)
    assert json.loads(two["bounds"]) == [[0, 1], [2, 3]]
    (age,) = query(log, "SELECT julianday('now') - julianday(started) AS days FROM runs LIMIT 1")
    assert 0 <= age["days"] < 0.01


def test_particles_are_numbered_and_the_steps_of_a_polish_are_not(log):
    optimizer = drive(Optimizer(BOX, log=log, log_points=True, maxiter=3, **PSO), sphere)
    last = [one for one in evaluations(log) if one["nit"] == 3]
    assert [one["particle"] for one in last] == list(range(10))
    assert [one["x"] for one in last] == optimizer.positions.tolist()
    result = minimize(sphere, BOX, log=log, log_points=True, maxiter=3, polish=True, **PSO)
    particles = [one["particle"] for one in evaluations(log, 2)]
    assert particles == list(range(10)) * 4 + [None] * (result.nfev - 40)
    assert result.nfev > 40


def test_names_and_labels_stay_text_and_points_are_in_the_users_units(log):
    nasty = 'x\'); DROP TABLE runs; -- "é"'
    bounds = {nasty: pyopso.Real(1e-6, 1, log=True), "kind": pyopso.Choice(["a", nasty])}
    spy = Spy(lambda point: point[nasty] + len(point["kind"]))
    result = minimize(spy, bounds, maxfev=60, seed=1, log=log, log_points=True)
    assert_logged(log, result, points=True)
    assert json.loads(runs(log)[0]["variables"]) == {nasty: "log", "kind": ["a", nasty]}
    assert json.loads(runs(log)[0]["bounds"]) == [[1e-6, 1], [0, 1]]
    seen = [[point[nasty], point["kind"] == nasty] for point in spy.points]
    assert [one["x"] for one in evaluations(log)] == seen


@pytest.mark.parametrize("name", ["a?mode=ro#b %41.db", ":memory:", os.fsdecode(b"\xff.db")])
def test_any_name_is_a_file_that_stays_put_when_the_objective_moves(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    result = minimize(lambda x: os.chdir("/") or sphere(x), BOX, maxiter=2, log=name, **PSO)
    assert os.listdir(tmp_path) == [name]
    assert_logged(tmp_path / name, result)


def test_what_is_not_a_number_is_null_and_the_json_stays_valid(log):
    options = PSO | {"init_bounds": [(0, 1)], "maxiter": 1, "target": -np.inf}
    minimize(lambda x: np.nan, [(0, np.inf)], log=log, log_points=True, **options)
    assert history(log) == [(0, 10, None), (1, 20, None)]
    assert {one["fun"] for one in evaluations(log)} == {None}
    (row,) = query(log, "SELECT json_valid(options) AS valid, bounds, success, nfail FROM runs")
    assert list(row.values()) == [1, "[[0.0, null]]", 0, 20]


def test_violations_are_logged(log):
    floor = {"type": "ineq", "fun": lambda x: x[0] - 1}
    minimize(sphere, BOX, constraints=floor, maxiter=2, log=log, log_points=True, **PSO)
    rows = evaluations(log)
    assert [one["violation"] for one in rows] == [max(1 - one["x"][0], 0) for one in rows]


def test_a_run_can_be_read_as_it_goes_even_past_a_reader_that_never_lets_go(log):
    optimizer = Optimizer(BOX, maxiter=4, log=log, **PSO)
    assert (runs(log)[0]["status"], runs(log)[0]["nfev"]) == ("running", 0)
    with closing(sqlite3.connect(log)) as idle:
        idle.execute("BEGIN")
        idle.execute("SELECT * FROM runs").fetchall()
        drive(optimizer, sphere, 1)
        deadline = time.monotonic() + 10
        while not history(log) and time.monotonic() < deadline:
            time.sleep(0.7)  # On a slow machine, a write may have used up its credit.
            drive(optimizer, sphere, 1)
        assert_logged(log, optimizer.result())
        assert runs(log)[0]["status"] == "running"
        assert_logged(log, drive(optimizer, sphere).result())


def test_a_polish_is_logged_as_it_goes(log, monkeypatch):
    monkeypatch.setattr("pyopso._log.writer._LONGEST_WAIT", 0.0)
    optimizer = drive(Optimizer(BOX, maxiter=1, polish=True, log=log, **PSO), sphere, 3)
    assert not optimizer.done
    assert runs(log)[0]["nfev"] == optimizer.result().nfev > 20


@pytest.mark.parametrize(
    ("error", "status"),
    [(KeyError("lost"), Status.FAILED), (KeyboardInterrupt(), Status.INTERRUPTED)],
)
def test_an_exception_ends_the_log_and_running_again_carries_it_on(log, search, error, status):
    optimizer = Optimizer(BOX, maxfev=400, seed=1, log=log, log_points=True, **search)
    with pytest.raises(type(error)) as caught:
        optimizer.run(Faulty(sphere, 151, error))
    assert caught.value.partial_result.status == status
    assert_logged(log, caught.value.partial_result, points=True)
    assert type(error).__name__ in runs(log)[0]["message"]
    assert_logged(log, optimizer.run(sphere), points=True)


def test_a_callback_or_a_constraint_ends_the_log(log):
    assert_logged(log, minimize(sphere, BOX, callback=lambda r: r.nit == 2, log=log, **PSO))
    stopped = drive(Optimizer(BOX, callback=lambda r: r.nit == 2, log=log, **PSO), sphere)
    assert_logged(log, stopped.result(), run=2)
    broken = {"type": "ineq", "fun": Faulty(sphere, 35, KeyError())}
    for faulty in ({"callback": lambda _: {}[0]}, {"constraints": broken}):
        with pytest.raises(KeyError) as caught:
            drive(Optimizer(BOX, log=log, **PSO, **faulty), sphere)
        assert caught.value.partial_result.status == Status.FAILED
        assert_logged(log, caught.value.partial_result, run=len(runs(log)))


@pytest.mark.parametrize("delay", [0.01, 0.02, 0.03, 0.05, 0.08])
def test_ctrl_c_in_the_midst_of_logging_loses_nothing(log, delay):
    start = lambda result: press_ctrl_c(delay) if result.nit == 1 else None  # noqa: E731
    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(functions.sphere, BOX, maxtime=60, callback=start, log=log, log_points=True, **PSO)
    assert_logged(log, caught.value.partial_result, points=True)


def test_a_refused_call_does_not_end_the_log(log):
    optimizer = drive(Optimizer(BOX, log=log, **PSO), sphere, 2)
    with pytest.raises(RuntimeError, match="tell must follow ask"):
        optimizer.tell(np.zeros(10))
    assert runs(log)[0]["status"] == "running"


def test_an_optimizer_that_is_dropped_ends_its_log(log):
    holder = []
    holder.append(Optimizer(BOX, log=log, callback=lambda _, cycle=holder: None, **PSO))
    result = drive(holder[0], sphere, 200).result()
    del holder
    gc.collect()
    assert history(log) == result.history.tolist()
    assert runs(log)[0]["status"] == "interrupted"
    assert os.listdir(log.parent) == ["runs.db"]


def test_the_end_of_the_program_ends_the_log_but_that_of_a_forked_child_does_not(log):
    python(f"""
        import os, sys, logs, pyopso, support
        optimizer = pyopso.Optimizer({BOX}, log={str(log)!r}, **{PSO})
        support.drive(optimizer, support.sphere, 100)
        if os.fork() == 0:
            sys.exit()
        os.wait()
        assert logs.runs({str(log)!r})[0]["status"] == "running"
        support.drive(optimizer, support.sphere, 100)
    """)
    assert (runs(log)[0]["status"], len(history(log))) == ("interrupted", 200)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_copy_leaves_the_log_and_the_bar_to_the_original(log, capsys, duplicate):
    original = Optimizer(BOX, maxiter=9, log=log, log_points=True, progress=True, **PSO)
    twin = duplicate(drive(original, sphere, 3))
    result = original.run(sphere)
    capsys.readouterr()
    assert twin.run(sphere).nfev == result.nfev
    assert capsys.readouterr().err == ""
    assert_logged(log, result, points=True)
    assert len(runs(log)) == 1


@pytest.mark.parametrize("every", [0, 0.003, 1e6])
def test_a_killed_run_leaves_a_sound_log_and_resumes_without_gaps_or_repeats(log, search, every):
    options = search | {"seed": 5, "maxfev": 900, "log_points": True}
    saving = {"checkpoint": log.with_name("run"), "checkpoint_every": every, "resume": True}
    for calls in (333, 217):
        killed(minimize, sphere, calls, BOX, log=log, **options, **saving)
        assert query(log, "PRAGMA integrity_check") == [{"integrity_check": "ok"}]
        assert runs(log)[0]["status"] == "running"
    result = minimize(sphere, BOX, log=log, **options, **saving)
    assert len(runs(log)) == 1
    assert_logged(log, result, points=True)
    minimize(sphere, BOX, log=log, **options)
    assert evaluations(log, 1) == evaluations(log, 2)


def test_a_log_gets_the_iterations_that_it_missed_from_the_checkpoint(log, search):
    options = search | {"seed": 1, "checkpoint": log.with_name("run"), "resume": True}
    minimize(sphere, BOX, maxiter=4, log=log, log_points=False, **options)
    minimize(sphere, BOX, maxiter=13, **options)
    options["log_points"] = False
    assert_logged(log, minimize(sphere, BOX, maxiter=21, log=log, **options), points=False)
    seconds = [row["seconds"] for row in query(log, "SELECT seconds FROM iterations ORDER BY nit")]
    known = [value for value in seconds if value is not None]
    assert known == sorted(known)
    assert [seconds[0], seconds[-1]] == [known[0], known[-1]]
    assert len(known) < len(seconds)
    late = log.with_name("late.db")
    assert_logged(late, minimize(sphere, BOX, maxiter=21, log=late, **options), points=False)


def test_an_old_checkpoint_rewinds_the_log_only_once_it_goes_on(log):
    saved = log.with_name("run")
    optimizer = Optimizer(BOX, maxiter=20, log=log, log_points=True, **PSO)
    drive(optimizer, sphere, 3).save(saved)
    whole = optimizer.run(sphere)
    Optimizer.load(saved, log=log, log_points=True).save(log.with_name("copy"))
    gc.collect()
    assert_logged(log, whole, points=True)
    shorter = Optimizer.load(saved, log=log, log_points=True, maxiter=7).run(sphere)
    assert_logged(log, shorter, points=True)


def test_several_processes_and_threads_make_one_new_log_together(log):
    script = f"""
        import os, time, pyopso
        open({str(log)!r} + f".{{os.getpid()}}.ready", "w").close()
        while sum(name.endswith("ready") for name in os.listdir({str(log.parent)!r})) < 2:
            time.sleep(0.001)
        from concurrent.futures import ThreadPoolExecutor
        def one(seed):
            pyopso.minimize(pyopso.functions.sphere, dim=4, method="pso", particles=5, maxiter=200,
                            seed=seed, log={str(log)!r}, log_points=True)
        list(ThreadPoolExecutor(2).map(one, range(4)))
    """
    list(ThreadPoolExecutor(2).map(python, [script] * 2))
    assert sorted(row["seed"] for row in runs(log)) == [0, 0, 1, 1, 2, 2, 3, 3]
    for row in runs(log):
        options = {"method": "pso", "particles": 5, "maxiter": 200, "seed": row["seed"]}
        assert_logged(log, minimize(functions.sphere, dim=4, **options), row["id"], points=True)


def test_a_locked_log_holds_up_nothing_but_the_end(log, monkeypatch):
    optimizer = Optimizer(BOX, maxiter=30, log=log, **PSO)
    with closing(sqlite3.connect(log, check_same_thread=False)) as other:
        other.execute("BEGIN IMMEDIATE")
        drive(optimizer, sphere, 20)
        assert history(log) == []
        threading.Timer(0.1, other.rollback).start()
        assert_logged(log, optimizer.run(sphere))

        monkeypatch.setattr(log_file, "PATIENCE", 0.05)
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(OSError, match=r"cannot write log .*runs\.db.*locked"):
            minimize(sphere, BOX, log=log)


def test_a_full_disk_ends_the_run_with_its_best_its_checkpoint_and_a_sound_log(log):
    options = PSO | {"checkpoint": log.with_name("run"), "resume": True, "maxiter": 300}
    with small_disk(200_000), pytest.raises(OSError, match="cannot write log") as caught:
        minimize(sphere, BOX * 25, log=log, log_points=True, keep_evaluations=False, **options)
    assert caught.value.partial_result.nfev > 0
    assert Optimizer.load(options["checkpoint"]).result().nfev == caught.value.partial_result.nfev
    assert query(log, "PRAGMA integrity_check") == [{"integrity_check": "ok"}]


def other_database(path):
    query(path, "CREATE TABLE runs (mine)")


def later_log(path):
    minimize(sphere, BOX, maxiter=0, log=path)
    query(path, "PRAGMA user_version = 3")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: path.write_text("notes " * 500), "which is not one"),
        (lambda path: path.write_text("\n"), "which is not one"),
        (other_database, "which is not one"),
        (later_log, "schema version 3.*upgrade"),
    ],
)
def test_any_other_file_is_refused_untouched_before_anything_is_spent(log, make, message):
    make(log)
    before, spy = log.read_bytes(), Spy(sphere)
    with pytest.raises(ValueError, match=message):
        minimize(spy, BOX, log=log, checkpoint=log.with_name("run"))
    assert (log.read_bytes(), spy.values, os.listdir(log.parent)) == (before, [], ["runs.db"])


def test_bad_options_are_refused_by_name(log):
    for options, kind, message in [
        ({"log": log.parent}, ValueError, "log must be a pyopso run log"),
        ({"log": True}, TypeError, "log must be a path"),
        ({"log": ""}, ValueError, "log must be a path"),
        ({"log_points": True}, ValueError, "log_points has no effect without log"),
        ({"log": log, "log_points": "all"}, TypeError, "log_points must be True or False"),
        ({"log": log, "checkpoint": log}, ValueError, "log and checkpoint must be two files"),
        ({"log": log, "method": "adaptive", "inertia": 0.5}, ValueError, "inertia does not apply"),
        (
            {"log": f"{log}.evaluations", "checkpoint": log, "keep_evaluations": True},
            ValueError,
            "log cannot be",
        ),
        ({"progress": "yes"}, TypeError, "progress must be True or False"),
    ]:
        with pytest.raises(kind, match=message):
            minimize(sphere, BOX, **options)
    with pytest.raises(OSError, match="its folder does not exist") as caught:
        minimize(sphere, BOX, log=log / "runs.db")
    assert (caught.value.errno, os.listdir(log.parent)) == (errno.ENOENT, [])


def test_a_log_that_hosts_may_share_has_a_journal_that_they_can(log, monkeypatch):
    mounts = log.with_name("mounts")
    mounts.write_text("a / ext4 rw\nb /far\\040away nfs4 rw\nc /far\\040away/near xfs rw\n")
    paths = ["/far away/x/a.db", "/far away/near/a.db", "/far awayer/a.db"]
    assert [log_file.on_network(path, mounts) for path in paths] == [True, False, False]
    monkeypatch.setattr(log_file, "on_network", lambda _: True)
    assert_logged(log, minimize(sphere, BOX, maxiter=5, log=log, **PSO))
    assert query(log, "PRAGMA journal_mode") == [{"journal_mode": "delete"}]


@pytest.mark.parametrize("system", ["dvs", "wekafs", "gfs2", "ocfs2", "virtiofs", "fuse.sshfs"])
def test_the_file_systems_of_clusters_are_known(tmp_path, system):
    (tmp_path / "mounts").write_text(f"a / ext4 rw\nb /scratch {system} rw\n")
    assert log_file.on_network("/scratch/a.db", tmp_path / "mounts")


def test_a_log_that_was_moved_to_a_shared_file_system_changes_its_journal(log, monkeypatch):
    minimize(sphere, BOX, maxiter=1, log=log, **PSO)
    monkeypatch.setattr(log_file, "on_network", lambda _: True)
    assert_logged(log, minimize(sphere, BOX, maxiter=5, log=log, **PSO), run=2)
    assert query(log, "PRAGMA journal_mode") == [{"journal_mode": "delete"}]


@pytest.mark.parametrize("earlier", [0, 1])
@pytest.mark.parametrize("obstruct", [os.mkdir, lambda path: os.symlink("no/such", path)])
def test_a_log_does_without_shared_memory_where_that_fails(log, obstruct, earlier):
    for _ in range(earlier):
        minimize(sphere, BOX, maxiter=1, log=log, log_points=True, **PSO)
    obstruct(f"{log}-shm")
    assert not earlier or len(pyopso.read_log(log)) == 20
    result = minimize(sphere, BOX, maxiter=5, log=log, log_points=True, **PSO)
    assert_logged(log, result, run=1 + earlier, points=True)
    assert query(log, "PRAGMA journal_mode") == [{"journal_mode": "delete"}]


@pytest.mark.parametrize("error", [KeyboardInterrupt(), KeyError()])
@pytest.mark.parametrize("limit", [{"maxiter": 4}, {"maxfev": 50}, {"maxfev": 47}])
def test_a_run_that_broke_off_in_its_last_iteration_gets_its_final_status(log, limit, error):
    options = PSO | limit | {"log": log, "checkpoint": log.with_name("run"), "resume": True}
    with pytest.raises(type(error)):
        minimize(sphere, BOX, callback=Faulty(lambda _: None, 3, error), **options)
    assert runs(log)[0]["status"] in ("interrupted", "failed")
    result = minimize(Faulty(sphere, 1, AssertionError()), BOX, **options)
    assert result.status in (Status.MAXITER, Status.MAXFEV)
    assert_logged(log, result)


def test_a_fast_run_holds_back_only_so_much(log):
    behind = []

    def look(result):
        if result.nit % 100 == 0:
            behind.append(result.nfev - len(query(log, "SELECT number FROM evaluations")))

    minimize(functions.sphere, dim=500, maxiter=300, callback=look, log=log, log_points=True, **PSO)
    assert max(behind) * 500 * 8 < 5e6


def test_the_points_of_a_huge_batch_are_logged_and_drawn_in_pieces(log):
    files = f"log={str(log)!r}, log_points=True"
    run = f"minimize(rastrigin, dim=2000, method='cooperative', maxiter=1, seed=1, {files})"
    spread = "from pyopso._plotting import animation, data; "
    spread += "animation.spread(data.series_of(result, None)[0].logged(''))"
    rise, _ = peak_bytes(f"result = {run}; {spread}")
    points = runs(log)[0]["nfev"] * 2000 * 8
    assert rise < points / 2
    log.unlink()


def test_importing_pyopso_loads_nothing_that_only_logs_bars_and_plots_need():
    loaded = python("import sys, pyopso; pyopso.plot.convergence; print(*sys.modules)").stdout
    assert not {"sqlite3", "tqdm", "matplotlib"} & set(loaded.split())
