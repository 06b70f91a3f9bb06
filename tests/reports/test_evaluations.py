"""The table has every evaluation once, however the run went, and says what happened in each."""

import copy
import csv
import json
import os
import pickle
import sys

import numpy as np
import pytest
from breaking import Faulty, killed
from support import Spy, bits, drive, peak_bytes, sphere

import pyopso
from pyopso import Choice, Integer, Optimizer, Real, minimize, read_log
from pyopso._cli import main
from pyopso.errors import CheckpointError

BOX = [(-5, 5)] * 3
PSO = {"method": "pso", "particles": 10, "seed": 1}
KEEP = {"keep_evaluations": True}


@pytest.fixture
def log(tmp_path):
    return tmp_path / "runs.db"


def same(table):
    """What does not depend on the clock or the placement."""
    columns = [name for name in table.columns if name not in ("seconds", "started", "worker")]
    return {name: repr(table[name].tolist()) for name in columns}


def assert_whole(result):
    table = result.evaluations
    assert len(table) == len(set(table["number"])) == result.nfev
    assert table["fun"].tolist() == [sphere(x) for x in table["x"]]
    assert table["fun"].min() == result.fun


def test_the_table_has_what_the_function_saw_and_changes_nothing(log, search):
    options, spy = search | {"seed": 3, "maxfev": 703}, Spy(sphere)
    result = minimize(spy, BOX, log=log, log_points=True, **KEEP, **options)
    table = result.pop("evaluations")
    assert bits(result) == bits(minimize(sphere, BOX, **options))
    assert (len(table), table["number"].tolist()) == (703, list(range(703)))
    assert (table["x"].tolist(), table["fun"].tolist()) == (
        np.array(spy.points).tolist(),
        spy.values,
    )
    assert (set(table["status"]), set(table["error"]), set(table["violation"])) == (
        {"ok"},
        {""},
        {0},
    )
    assert same(read_log(log)) == same(table) == same(pickle.loads(pickle.dumps(table)))
    np.testing.assert_equal(read_log(log)["seconds"], table["seconds"])


def test_built_in_functions_and_maximize_keep_their_values():
    result = pyopso.maximize(pyopso.functions.ackley, dim=3, maxiter=5, **KEEP, **PSO)
    table = result.evaluations
    assert table["fun"].tolist() == [pyopso.functions.ackley(x) for x in table["x"]]
    assert (len(table), table["fun"].max()) == (60, result.fun)
    assert "60 rows" in repr(result)


def test_named_variables_have_their_own_values_and_columns(log):
    levels = [min, max, None]
    bounds = {"rate": Real(1e-6, 1, log=True), "x": Integer(1, 9), "fun": Choice(levels)}
    spy = Spy(lambda point: point["rate"] + point["x"])
    table = minimize(spy, bounds, maxiter=3, log=log, log_points=True, **KEEP, **PSO).evaluations
    assert table["x"].tolist() == spy.points
    assert table["x.x"].tolist() == [point["x"] for point in spy.points]
    assert table["x.fun"].tolist() == [point["fun"] for point in spy.points]
    assert table["fun"].tolist() == spy.values
    frame = table.to_frame()
    assert list(frame)[:7] == ["number", "nit", "rate", "x", "x.fun", "fun", "violation"]
    assert (frame["x"].dtype, frame["rate"].tolist()) == (np.int64, table["rate"].tolist())
    described = {"<builtin_function_or_method min>", "<builtin_function_or_method max>", None}
    assert set(read_log(log)["x.fun"]) == described


OUTPUTS = {"objective": "mass", "output_bounds": {"gaps": (0, None), "error": (None, 9)}}


def simulate(x):
    if x[0] > 0:
        raise ValueError(f'=no "mesh",\nat {x[0]}')
    outputs = {"mass": sphere(x), "gaps": np.outer(x[:2], x), "error": x[1], "number": 7}
    return outputs | ({"mesh": "fine", "trace": [1] * int(x[2]), "ok": True} if x[2] > 0 else {})


def test_outputs_and_errors_have_their_columns(log):
    options = PSO | OUTPUTS | {"on_error": "skip", "maxiter": 3, "x0": np.ones((10, 3))}
    result = minimize(simulate, BOX, log=log, log_points=True, **KEEP, **options)
    table = result.evaluations
    assert same(read_log(log)) == same(table)
    failed = table["status"] == "failed"
    assert failed[:10].all()  # So the sizes of the outputs are learnt late.
    assert failed.sum() == result.nfail < result.nfev
    errors = [f'ValueError: =no "mesh",\nat {x}' if x > 0 else "" for x in table["x"][:, 0]]
    assert table["error"].tolist() == errors
    assert np.isnan(table["gaps"][failed]).all()
    assert (table["seconds"] >= 0).all()
    for row in np.flatnonzero(~failed):
        expected = dict.fromkeys(["mesh", "trace", "ok"]) | simulate(table["x"][row])
        found = {name: table[f"outputs.{name}"][row] for name in expected}
        np.testing.assert_equal(found, expected)
        assert table["constraints"][row].tolist() == [*found["gaps"].ravel(), found["error"]]
    assert {"gaps[1][2]", "outputs.error", "number", "evaluation.number"} < set(table.to_frame())


def test_a_resumed_run_keeps_the_outputs_and_times_of_a_half_done_batch(log):
    options = PSO | OUTPUTS | KEEP | {"maxiter": 3, "log_points": True}
    bounds, saving = [(-5, 0)] * 3, {"log": log, "checkpoint": log.with_name("run"), "resume": True}
    with pytest.raises(KeyError):
        minimize(Faulty(simulate, 25, KeyError()), bounds, **options, **saving)
    whole = minimize(simulate, bounds, log=log.with_name("other.db"), **options).evaluations
    for _ in range(2):
        table = minimize(simulate, bounds, **options, **saving).evaluations
        assert same(table) == same(read_log(log)) == same(whole)
        assert np.isfinite([table["seconds"], read_log(log)["seconds"]]).all()


def test_outputs_of_any_kind_are_written(tmp_path):
    odd = {3: 1j, "inner": {"a": np.ones(1)}, "huge": 10**30, "void": None, "words": ["a", "b"]}
    result = minimize(lambda x: {"m": 1} | odd, BOX, objective="m", maxfev=1, **KEEP)
    result.evaluations.to_csv(tmp_path / "t.csv")
    (row,) = csv.DictReader((tmp_path / "t.csv").read_text().splitlines())
    cells = [row[name] for name in ("'3", "inner", "huge", "void", "words")]
    assert cells == ["1j", '{"a": [1.0]}', str(10**30), "", '["a", "b"]']
    again = Optimizer(BOX, objective="m", known=tmp_path / "t.csv").result()
    assert (again.outputs["huge"], again.outputs["words"]) == (10**30, ["a", "b"])


def test_rows_are_picked_and_columns_cannot_be_changed():
    table = minimize(sphere, BOX, maxiter=3, **KEEP, **PSO).evaluations
    best = np.argsort(table["fun"])[:5]
    for picked in (table[best], pickle.loads(pickle.dumps(table[best]))):
        assert picked["fun"].tolist() == sorted(table["fun"])[:5]
    assert (len(table[table["nit"] == 2]), len(table[5:]), len(table[[]])) == (10, 35, 0)
    assert ("fun" in table, "mass" in table) == (True, False)
    with pytest.raises(ValueError, match="read-only"):
        table["x"][0] = 0
    with pytest.raises(KeyError, match="did you mean 'seconds'"):
        table["second"]
    with pytest.raises(TypeError, match="the name of a column"):
        table[3]


def test_a_callback_and_each_tell_see_the_table_so_far_and_it_stays_as_it_was(search):
    seen = []
    minimize(sphere, BOX, maxfev=1500, seed=1, callback=seen.append, **KEEP, **search)
    optimizer = Optimizer(BOX, maxfev=200, seed=1, **KEEP, **search)
    assert len(optimizer.result().evaluations.to_frame()) == 0
    while not optimizer.done:
        seen.append(drive(optimizer, sphere, 1).result())
    for result in seen[::3]:
        assert_whole(result)


def test_a_partial_result_has_its_rows_and_going_on_repeats_none(search):
    optimizer = Optimizer(BOX, maxfev=300, seed=1, **KEEP, **search)
    with pytest.raises(KeyError) as caught:
        optimizer.run(Faulty(sphere, 151, KeyError()))
    assert_whole(optimizer.run(sphere))
    assert_whole(caught.value.partial_result)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_copy_of_an_optimizer_has_its_own_table(duplicate, search):
    original = drive(Optimizer(BOX, maxfev=200, seed=1, **KEEP, **search), sphere, 3)
    twin = duplicate(original)
    assert_whole(result := original.run(sphere))
    assert same(twin.run(sphere).evaluations) == same(result.evaluations)


@pytest.mark.parametrize("every", [0, 1e6])
def test_a_killed_run_resumes_with_its_whole_table(tmp_path, search, every):
    options = search | KEEP | {"seed": 5, "maxfev": 400}
    saving = {"checkpoint": tmp_path / "run", "checkpoint_every": every, "resume": True}
    killed(minimize, sphere, 233, BOX, **options, **saving)
    whole = same(minimize(sphere, BOX, **options).evaluations)
    for _ in range(2):  # The second finds the run finished.
        assert same(minimize(sphere, BOX, **options, **saving).evaluations) == whole


def test_save_and_load_take_the_table_along(tmp_path, search):
    first, second = tmp_path / "first", tmp_path / "second"
    drive(Optimizer(BOX), sphere, 1).save(first)  # Another run's table goes with its checkpoint.
    optimizer = drive(Optimizer(BOX, maxfev=200, seed=1, **KEEP, **search), sphere, 3)
    optimizer.save(first)
    whole = same(optimizer.run(sphere).evaluations)
    drive(Optimizer.load(first, checkpoint=second, **KEEP), sphere, 1).save(second)
    assert same(Optimizer.load(second, **KEEP).run(sphere).evaluations) == whole
    assert read_log(f"{second}.evaluations")["number"][0] == 0
    with pytest.raises(ValueError, match=r"has no run 1; it has \[2\]"):
        read_log(f"{first}.evaluations", 1)


def test_a_resumed_table_comes_from_the_log_or_is_refused_by_name(log):
    saving = PSO | {"checkpoint": log.with_name("run"), "resume": True}
    minimize(sphere, BOX, maxiter=3, log=log, keep_evaluations=False, **saving)
    with pytest.raises(CheckpointError, match="needs the 40 evaluations") as caught:
        minimize(Faulty(sphere, 0, AssertionError()), BOX, maxiter=5, **saving, **KEEP)
    assert caught.value.option == "keep_evaluations"
    assert_whole(minimize(sphere, BOX, maxiter=5, log=log, **saving, **KEEP))
    assert_whole(minimize(sphere, BOX, maxiter=7, **saving, **KEEP))


def test_read_log_picks_a_run_and_says_what_is_missing(log):
    minimize(sphere, BOX, maxiter=1, log=log, log_points=True, **PSO)
    minimize(sphere, BOX, maxiter=1, log=log, log_points=False, **PSO)
    minimize(sphere, BOX, maxiter=2, log=log, log_points=True, **PSO)
    assert (len(read_log(log)), len(read_log(log, run=1))) == (30, 20)
    for arguments, kind, message in [
        ((log, 2), ValueError, "run 2 .* log_points=True"),
        ((log, 4), ValueError, r"no run 4; it has \[1, 2, 3\]"),
        ((log, "1"), TypeError, "run must be"),
        ((__file__,), ValueError, "must be a pyopso run log"),
        ((log.with_name("no.db"),), FileNotFoundError, "no.db"),
    ]:
        with pytest.raises(kind, match=message):
            read_log(*arguments)
    assert os.listdir(log.parent) == ["runs.db"]


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    risky = [
        "=1+1",
        "+x",
        "-x",
        "@SUM(A1)",
        "\t=1",
        " =1",
        "007",
        "1e5",
        "3/4",
        "MAR1",
        "TRUE",
        "'",
    ]
    safe = ["steel", "1k", 'a "b", c\nd', "é"]
    bounds = {"=name": Choice([*risky, *safe, -1.5])}
    options = {"method": "pso", "particles": 170, "maxiter": 0, "seed": 1}
    minimize(lambda _: -1.0, bounds, **KEEP, **options).evaluations.to_csv(tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with open(tmp_path / "t.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["'=name"] for row in rows} == {*(f"'{text}" for text in risky), *safe, "-1.5"}
    assert {(row["fun"], row["error"]) for row in rows} == {("-1.0", "")}


def test_export_writes_what_to_csv_does(log, capfd, monkeypatch):
    monkeypatch.chdir(log.parent)
    for maxiter in (1, 2):
        minimize(sphere, BOX, maxiter=maxiter, log=log, log_points=True, **PSO)
    read_log(log).to_csv("last.csv")
    assert main(["export", "runs.db"]) == 0
    assert capfd.readouterr() == (log.with_name("last.csv").read_text(), "")
    assert main(["export", "runs.db", "--run", "1", "-o", "first.csv"]) == 0
    written = np.loadtxt("first.csv", delimiter=",", skiprows=1, usecols=(2, 3, 4))
    assert written.tolist() == read_log(log, 1)["x"].tolist()
    for words, complaint in [
        ("runs.db -o runs.db", "the log itself"),
        ("runs.db -o table.xlsx", "writes CSV"),
        ("runs.db -o absent/a.csv", "cannot write"),
        ("runs.db --run 3", "no run 3"),
        ("last.csv", "must be a pyopso run log"),
    ]:
        assert main(["export", *words.split()]) == 2
        assert complaint in capfd.readouterr().err


def test_the_command_line_prints_the_table_as_json(capfd):
    assert (
        main(["run", "sphere", "--dim", "2", "--maxfev", "9", "--keep-evaluations", "--json"]) == 0
    )
    printed = json.loads(capfd.readouterr().out)
    assert (len(printed["evaluations"]["x[1]"]), min(printed["evaluations"]["fun"])) == (
        9,
        printed["fun"],
    )


def test_to_frame_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        minimize(sphere, BOX, maxiter=0, **KEEP, **PSO).evaluations.to_frame()


def test_an_exception_keeps_every_evaluation_and_a_new_run_starts_from_them():
    with pytest.raises(OSError, match="down") as caught:
        minimize(Faulty(sphere, 49, OSError("down")), BOX, maxfev=60, **PSO)
    best = caught.value.partial_result
    assert (len(best.evaluations), best.evaluations.missing) == (49, 0)
    assert "evaluations" not in best  # Printing it, or saving it as JSON, shows no more.
    assert minimize(sphere, BOX, known=best, maxfev=1, **PSO).fun <= best.fun


def test_only_functions_that_python_calls_are_kept_by_default():
    built_in = pyopso.functions.sphere
    assert len(minimize(sphere, BOX, maxfev=50).evaluations) == 50
    assert len(drive(Optimizer(BOX, maxfev=50), sphere).result().evaluations) == 50
    assert not hasattr(minimize(sphere, BOX, maxfev=50, keep_evaluations=False), "evaluations")
    assert not hasattr(minimize(built_in, BOX, maxfev=50), "evaluations")
    assert not hasattr(Optimizer(BOX, maxfev=50).run(built_in), "evaluations")


def test_past_its_limit_a_default_table_says_how_many_it_lacks(monkeypatch, tmp_path):
    for module in ("keeper", "reporting"):
        monkeypatch.setattr(f"pyopso._run.{module}.DEFAULT_BYTES", 5000)
    files = {"log": tmp_path / "log", "checkpoint": tmp_path / "run", "resume": True}
    whole = minimize(sphere, BOX, maxfev=300, **PSO, **KEEP).evaluations
    tables = [
        minimize(sphere, BOX, maxfev=300, **PSO).evaluations,
        *(minimize(sphere, BOX, maxfev=300, **PSO, **files).evaluations for _ in range(2)),
        read_log(files["log"]),
    ]
    for table in tables:
        assert 30 < len(table) == 300 - table.missing < 60
        assert table["fun"].tolist() == whole["fun"][: len(table)].tolist()
        assert f"{table.missing} that were not kept" in repr(pickle.loads(pickle.dumps(table)))
    assert (len(whole), whole.missing) == (300, 0)


def test_a_resumed_run_does_without_a_default_table_that_is_gone(tmp_path):
    saving = PSO | {"checkpoint": tmp_path / "run", "resume": True}
    minimize(sphere, BOX, maxfev=20, **saving)
    assert len(minimize(sphere, BOX, maxfev=40, **saving).evaluations) == 40
    (tmp_path / "run.evaluations").unlink()
    table = minimize(sphere, BOX, maxfev=70, **saving).evaluations
    assert (len(table), table.missing) == (30, 40)


def test_a_checkpoint_never_gets_ahead_of_its_table(tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError("no space left")

    saving = PSO | {"checkpoint": tmp_path / "run", "resume": True}
    minimize(sphere, BOX, maxfev=20, **saving)
    with monkeypatch.context() as patch:
        patch.setattr("pyopso._log.writer.Log.flush_evaluations", full)
        patch.setattr("pyopso._log.writer.Log.record", full)
        with pytest.raises(OSError, match="no space"):
            minimize(sphere, BOX, maxfev=90, **saving)
    assert Optimizer.load(saving["checkpoint"]).result().nfev == 20
    assert_whole(minimize(sphere, BOX, maxfev=90, **saving, **KEEP))


def test_a_result_pickles_although_a_choice_that_lost_does_not():
    bounds = {"a": (0, 1), "c": Choice([abs, lambda x: x])}
    result = minimize(lambda p: p["a"] + (p["c"] is not abs), bounds, maxfev=40, **PSO)
    table = pickle.loads(pickle.dumps(result)).evaluations
    assert set(table["c"]) == {"<builtin_function_or_method abs>", "<function <lambda>>"}


def test_a_huge_batch_that_fills_the_table_is_not_gathered_past_that():
    fun = "lambda x: x[:, 0] + x[:, 1]"
    run = f"minimize({fun}, (-5, 5), dim=4000, vectorized=True, method='cooperative', maxiter=1)"
    rise, _ = peak_bytes(f"assert {run}.nfev * 4000 * 8 > 500e6")
    assert rise < 300e6
