"""Reading the log of a job that is running or was killed, without disturbing it."""

import os
import shutil
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from breaking import killed
from commands import wait_until
from logs import query
from support import sphere

import pyopso
from pyopso._log import file as log_file
from pyopso._log.reader import logged_runs

BOX = [(-5, 5)] * 2
PSO = {"method": "pso", "particles": 20, "seed": 1}


@pytest.fixture
def log(tmp_path):
    return tmp_path / "run.db"


def progress(log):
    return logged_runs(log)[-1].progress()


def files(log):
    return {path.name: path.read_bytes() for path in log.parent.iterdir()}


@pytest.mark.parametrize("points", [True, False])
@pytest.mark.parametrize("way", ["serial", "batches", "concurrency", "asynchronous"])
def test_a_job_that_is_stuck_in_its_first_iteration_shows_what_it_has_done(log, way, points):
    calls, release = [], threading.Event()

    def fun(point):
        calls.append(point)
        if len(calls) > 9:
            release.wait(60)
        time.sleep(0.015)
        if len(calls) == 5:
            raise ArithmeticError("no mesh")
        return {"lift": point["a"], "drag": point["a"] ** 2}

    options = PSO | {"objective": "lift", "output_bounds": {"drag": (None, 9)}, "maxfev": 20}
    options |= {"on_error": "skip", "log": log, "log_points": points}
    options |= {"concurrency": {"concurrency": 20}, "asynchronous": {"asynchronous": True}}.get(
        way, {}
    )
    with ThreadPoolExecutor(1) as pool, ThreadPoolExecutor(1) as job:
        options |= {} if way == "serial" else {"workers": pool}
        ending = job.submit(pyopso.maximize, fun, {"a": (-5, 5)}, **options)
        try:
            wait_until(lambda: len(calls) > 9 and progress(log).nfev == 9, 20)
            now = progress(log)
            assert not points or len(pyopso.read_log(log)) == 9
        finally:
            release.set()
        result = ending.result()
    best = max(one["a"] for one in calls[:4] + calls[5:9] if abs(one["a"]) <= 3)
    assert (now.status, now.is_alive, now.done) == ("running", True, 9 / 20)
    assert (now.x, now.fun, now.outputs["drag"]) == ({"a": best}, best, best**2)
    assert (now.nfail, now.error) == (1, "ArithmeticError: no mesh")
    last = progress(log)
    assert (last.status, last.is_alive, last.nfev, last.x) == ("maxfev", False, 20, result.x)


def test_the_busy_share_counts_workers_that_get_nothing(log):
    with ThreadPoolExecutor(8) as pool:
        options = {"method": "pso", "particles": 2, "maxfev": 8, "workers": pool, "log": log}
        pyopso.minimize(lambda x: time.sleep(0.02) or 1.0, BOX, **options)
    assert progress(log).workers == 8
    assert 0 < progress(log).busy <= 2 / 8


def test_a_job_that_waits_gives_signs_of_life_and_a_killed_one_is_known(log, monkeypatch):
    monkeypatch.setattr("pyopso._log.writer.PULSE_SECONDS", 0.0)
    optimizer = pyopso.Optimizer(BOX, log=log, **PSO)
    first = query(log, "SELECT seen FROM progress")
    wait_until(lambda: query(log, "SELECT seen FROM progress") != first)
    optimizer.run(lambda x: 0.0)
    killed(pyopso.minimize, sphere, 50, BOX, log=log, **PSO)
    monkeypatch.setattr("pyopso._log.progress.PULSE_SECONDS", 0.0)
    assert (progress(log).status, progress(log).is_alive) == ("killed", False)


def test_a_log_of_an_earlier_release_says_what_it_can(log):
    shutil.copy(os.path.join(os.path.dirname(__file__), "../formats/v1/runs.db"), log)
    now = progress(log)
    assert (now.status, now.nfev, now.done, now.busy, len(now.x)) == ("maxiter", 16, 1, None, 2)


@pytest.mark.parametrize("journal", ["DELETE", "WAL"])
def test_a_reader_that_sees_no_lock_leaves_a_write_under_way_alone(log, journal, monkeypatch):
    result = pyopso.minimize(sphere, BOX, maxfev=2000, log=log, log_points=True, **PSO)
    elsewhere = log.parent / "seen from another host" / log.name
    with closing(sqlite3.connect(log, isolation_level=None)) as writer:
        writer.execute(f"PRAGMA journal_mode = {journal}")
        writer.execute("PRAGMA cache_size = 1")  # So that half of a change reaches the file.
        writer.execute("UPDATE evaluations SET nit = 7")
        writer.execute("BEGIN")
        writer.execute("UPDATE evaluations SET fun = -1")
        shutil.copytree(log.parent, elsewhere.parent, ignore=shutil.ignore_patterns("seen*"))
    monkeypatch.setattr(log_file, "on_network", lambda _: True)
    before = files(elsewhere)
    table = pyopso.read_log(elsewhere)
    assert (table["fun"].min(), set(table["nit"])) == (result.fun, {7})
    assert files(elsewhere) == before
    assert len(before) > 1


def test_a_read_that_a_write_cuts_into_is_done_again(log, monkeypatch):
    monkeypatch.setattr(log_file, "on_network", lambda _: True)
    pyopso.minimize(sphere, BOX, maxfev=20, log=log, **PSO)
    counts = []

    def count(connection):
        counts.append(connection.execute("SELECT count(*) FROM runs").fetchone()[0])
        if len(counts) == 1:  # It would wait for a reader that held a lock.
            pyopso.minimize(np.sum, BOX, maxfev=20, log=log, **PSO)
        return counts[-1]

    assert (log_file.read(str(log), count), counts) == (2, [1, 2])
