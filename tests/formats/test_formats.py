"""Files that any version wrote still open, hold what they held, and can be carried on.

Nothing here depends on the points that the search picks next, so it may be tuned.
"""

import json
import pickle
import shutil
import struct
import zlib
from pathlib import Path

import logs
import numpy as np
import pytest
from formats import searches
from formats.make import CASES, OUTPUTS, PROBLEMS, SMALL, bowl, simulate, summary
from matplotlib.figure import Figure
from support import Spy

import pyopso

FOLDER = Path(__file__).parent
FILES = sorted(FOLDER.glob("v*/*.ckpt"))


def test_version_1_has_a_file_of_every_case():
    assert len(list(FOLDER.glob("v1/*.ckpt"))) == 12
    assert len(list(FOLDER.glob("v1/problems/*.ckpt"))) == 4


@pytest.mark.parametrize(
    "saved", sorted(FOLDER.glob("v*/problems/*.ckpt")), ids=lambda path: path.stem
)
def test_a_checkpoint_still_knows_its_problem(saved, tmp_path):
    held = json.loads(saved.parent.with_name("held.json").read_text())[saved.stem]
    files = {"checkpoint": shutil.copy(saved, tmp_path), "resume": True}
    result = pyopso.minimize(**PROBLEMS[saved.stem], **SMALL, **files, maxiter=5)
    assert (result.nit, result.history[:4].tolist()) == (5, [tuple(row) for row in held])


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_checkpoint_holds_its_run_and_goes_on(path):
    held = json.loads(path.with_name("held.json").read_text())[path.stem]
    constraints = CASES[path.stem][0].get("constraints")
    optimizer = pyopso.Optimizer.load(path, constraints=constraints, maxfev=held["nfev"] + 2000)
    np.testing.assert_equal(summary(optimizer.result()), held)

    spy = Spy(bowl)
    result = optimizer.run(spy)
    assert result.nfev == held["nfev"] + len(spy.values) - (held["nfev"] > 0) > held["nfev"]
    assert (result.method, result.fun) == (held["method"], bowl(result.x))
    assert np.abs(spy.points).max() <= 5
    settled = held["history"][:-1]
    assert summary(result)["history"][: len(settled)] == settled
    assert result.success
    assert constraints or not result.fun > held["fun"]


@pytest.mark.parametrize("folder", sorted(FOLDER.glob("v*")), ids=lambda path: path.name)
def test_a_log_is_read_drawn_and_continued(folder, tmp_path):
    log = shutil.copy(folder / "runs.db", tmp_path)
    held = json.loads((folder / "held.json").read_text())["pso-mid-batch"]
    assert [row["status"] for row in logs.runs(log)] == ["interrupted", "maxiter"]
    assert [list(row) for row in logs.history(log)] == held["history"]
    assert all(one["fun"] == bowl(np.array(one["x"])) for one in logs.evaluations(log))
    assert len(pyopso.plot.convergence(log, ax=Figure().subplots()).lines) == 2
    assert len(pyopso.plot.diversity(log, ax=Figure().subplots()).lines) == 2

    assert pyopso.read_log(log, 1)["x"].tolist() == [one["x"] for one in logs.evaluations(log)]
    assert pyopso.minimize(bowl, [(-5, 5)] * 4, known=pyopso.read_log(log, 1), maxfev=1).success
    assert Path(log).read_bytes() == (folder / "runs.db").read_bytes()  # Reading changes nothing.
    other = logs.evaluations(log, 2)

    saved = folder / "pso-mid-batch.ckpt"
    result = pyopso.Optimizer.load(saved, log=log, log_points=True, maxfev=60).run(bowl)
    logs.assert_logged(log, result, points=True)
    assert len(logs.runs(log)) == 2
    assert pyopso.read_log(log, 2)["fun"].tolist() == [one["fun"] for one in other]
    assert pyopso.read_log(log, 1)["fun"].min() == result.fun
    assert logs.query(log, "PRAGMA user_version") == [{"user_version": 2}]


@pytest.mark.parametrize("saved", sorted(FOLDER.glob("v*/outputs.db")), ids=lambda p: p.parent.name)
def test_a_log_keeps_its_outputs_errors_and_order(saved, tmp_path):
    log = shutil.copy(saved, tmp_path)
    table = pyopso.read_log(log)
    failed = table["rate"] > 0.2
    assert 0 < failed.sum() < len(table) == 12
    assert table["error"].tolist() == ["ValueError: too fast" if one else "" for one in failed]
    for name in ("mass", "gaps", "mesh"):
        np.testing.assert_equal(
            table[~failed][name], [simulate(x)[name] for x in table["x"][~failed]]
        )
    assert len(pyopso.plot.violations(log, ax=Figure().subplots()).get_yticks()) == 3

    assert logs.query(log, "SELECT number FROM arrivals LIMIT 1") == [{"number": 2}]
    options = OUTPUTS | SMALL | {"replay": log, "keep_evaluations": True}
    again = pyopso.minimize(simulate, **options).evaluations
    assert again["rate"].tolist() == pyopso.read_log(log, 1)["rate"].tolist()


@pytest.mark.parametrize("table", sorted(FOLDER.glob("v*/*.evaluations")), ids=lambda p: p.name)
def test_a_checkpoint_finds_the_table_beside_it(table):
    result = pyopso.Optimizer.load(table.with_suffix(""), keep_evaluations=True).result()
    assert (len(result.evaluations), result.evaluations["fun"].min()) == (result.nfev, result.fun)


def searches_in(names):
    folders = sorted(FOLDER.glob("v*/searches"))
    cases = [(folder, name) for folder in folders for name in names]
    ids = [f"{folder.parent.name}-{name}" for folder, name in cases]
    return pytest.mark.parametrize(("folder", "name"), cases, ids=ids)


def held_in(folder, name):
    return json.loads((folder / "held.json").read_text())[name]


def load_search(folder, name, **limits):
    _, bounds, options, _ = searches.RUNS[name]
    given = {key: options[key] for key in ("constraints", "objectives") if key in options}
    return pyopso.Optimizer.load(folder / f"{name}.ckpt", bounds=bounds, **given, **limits)


@searches_in(searches.RUNS)
def test_a_search_holds_its_result_and_its_trials_and_runs_to_its_budget(folder, name):
    held, fun = held_in(folder, name), searches.RUNS[name][0]
    optimizer = load_search(folder, name)
    trials = held.pop("trials")
    np.testing.assert_equal(searches.summary(optimizer.result()), held)

    optimizer.recall()
    again = optimizer.suggest(len(trials))
    assert [[one.id, searches.plain(one.x)] for one in again] == trials
    optimizer = pickle.loads(pickle.dumps(optimizer)) if name != "plane" else optimizer
    for trial in again:
        optimizer.observe(trial.id, fun(trial.x))
    assert optimizer.result().nfev == held["nfev"] + len(trials)
    result = optimizer.run(fun)
    assert result.success
    assert result.nfev == searches.RUNS[name][2].get("maxfev", 3000)


@searches_in(["integers", "tour", "concurrent-tour"])
def test_a_search_remembers_the_points_that_it_has_tried(folder, name):
    spy = Spy(searches.RUNS[name][0])
    size = {"integers": 4000}.get(name, 5040)
    result = load_search(folder, name, maxfev=10_000, resume="unchecked").run(spy)
    assert (result.nfev, len(spy.points)) == (size, size - held_in(folder, name)["nfev"])


@searches_in(searches.JOURNALS)
def test_a_journal_still_answers_its_trials(folder, name, tmp_path):
    for file in folder.glob(f"{name}.ckpt*"):
        shutil.copy(file, tmp_path)
    files = {"checkpoint": tmp_path / f"{name}.ckpt", "resume": "unchecked"}
    spy, points = Spy(searches.bumpy), held_in(folder, name)["points"]
    options = searches.JOURNALS[name][0]
    result = pyopso.minimize(spy, searches.BOX, maxfev=40, seed=1, **files, **options)
    assert (result.nfev, len(spy.points)) == (40, 40 - len(points))
    assert result.fun == min(map(searches.bumpy, [*points, *spy.points]))


def of_another_revision(checkpoint):
    data = bytearray(checkpoint)
    struct.pack_into("<Q", data, data.index(b"scheduler".ljust(16, b"\0")) + 24, 10**6)
    struct.pack_into("<Q", data, len(data) - 8, zlib.crc32(data[:-8]))
    return data


def test_a_run_says_how_much_of_a_journal_it_could_not_use(tmp_path):
    path, copy = tmp_path / "run.ckpt", tmp_path / "copy.ckpt"
    optimizer = pyopso.Optimizer(searches.BOX, checkpoint=path, **searches.BY_BATCHES)
    for step in range(9):
        if step == 3:
            optimizer.save(path)
            saved = optimizer.result().nfev
        for trial in optimizer.suggest(1000):
            optimizer.observe(trial, searches.bumpy(trial.x))
    lost = optimizer.result().nfev - saved
    copy.write_bytes(of_another_revision(path.read_bytes()))
    shutil.copy(f"{path}.journal", f"{copy}.journal")
    spy, files = Spy(searches.bumpy), {"checkpoint": copy, "resume": "unchecked"}
    result = pyopso.minimize(spy, searches.BOX, **files, **searches.BY_BATCHES)
    assert f" {lost} evaluations in the journal could not be used" in result.message
    assert (result.nfev, len(spy.points)) == (3000, 3000 - saved)


@searches_in(searches.FITS)
def test_a_descent_goes_on_with_the_point_that_it_had_in_hand(folder, name, tmp_path):
    solve, fun, options, _ = searches.FITS[name]
    held, seen = held_in(folder, name), []
    files = {"checkpoint": shutil.copy(folder / f"{name}.ckpt", tmp_path), "resume": "unchecked"}
    result = solve(lambda x: seen.append(x.tolist()) or fun(x), searches.BOX, **files, **options)
    assert seen[0] == held["next"]
    assert (result.nfev, result.success) == (held["nfev"] + len(seen), True)


@pytest.mark.parametrize("name", ["later", "models", "tour", "front", "concurrent", "noise"])
def test_a_search_of_another_revision_keeps_its_result_and_its_trials(name, tmp_path):
    path = tmp_path / f"{name}.ckpt"
    held = searches.save_with_trials(name, path)
    path.write_bytes(of_another_revision(path.read_bytes()))

    optimizer, trials = load_search(tmp_path, name), held.pop("trials")
    np.testing.assert_equal(searches.summary(optimizer.result()), held)
    optimizer.recall()
    assert [[one.id, searches.plain(one.x)] for one in optimizer.suggest(len(trials))] == trials
    result = optimizer.run(searches.RUNS[name][0])
    assert (result.success, result.nfev) == (True, searches.RUNS[name][2].get("maxfev", 3000))
