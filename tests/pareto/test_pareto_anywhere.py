"""Several objectives with the other features, and the same bits on each."""

import copy
import json
import pickle
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from fronts import BEAM, BOX, GOALS, beam, bits, curve, dominated
from launching import checks_in, require

import pyopso
from pyopso.errors import Error

SHORT = {"maxfev": 407, "points": 15, "seed": 3, "models": False}
NAMED = {"objectives": GOALS, "output_bounds": {"cost": (None, 30)}, **SHORT}
PROBLEMS = [(curve, BOX, SHORT), (beam, BEAM, NAMED)]
each_problem = pytest.mark.parametrize(("fun", "bounds", "options"), PROBLEMS)
each_mode = pytest.mark.parametrize("mode", [{}, {"concurrency": 7}], ids=["batches", "trials"])


@each_problem
@each_mode
def test_every_way_to_evaluate_gives_the_same_bits(fun, bounds, options, mode):
    def run(fun, **more):
        return bits(
            pyopso.pareto(fun, bounds, **options, **{"concurrency": "batch"} | mode, **more)
        )

    expected = run(fun)
    assert run(fun, vectorized=True) == expected
    assert run(fun, vectorized=True, on_error="skip") == expected
    assert run(pyopso.jit(fun)) == expected
    assert run(pyopso.jit(fun), vectorized=True) == expected
    assert run(pyopso.jit(fun), keep_evaluations=True) == expected
    assert run(fun, callback=lambda result: result.fun.ndim != 2) == expected
    with ThreadPoolExecutor(3) as pool:
        assert run(fun, workers=pool) == expected
        assert run(fun, workers=pool, vectorized=True) == expected


def test_worker_processes_with_constraints():
    options = {"constraints": {"type": "ineq", "fun": np.sum}, **SHORT}
    spread = pyopso.pareto(
        curve, BOX, workers=2, concurrency="batch", parallel_constraints=True, **options
    )
    assert bits(spread) == bits(pyopso.pareto(curve, BOX, **options))


@each_problem
@each_mode
def test_steps_give_the_same_bits_however_they_are_paused(fun, bounds, options, mode):
    expected = bits(pyopso.pareto(fun, bounds, **options, **mode))
    options = {"objectives": 2} | options | mode
    optimizer = pyopso.Optimizer(bounds, **options)
    while not optimizer.done:
        optimizer.tell([fun(point) for point in optimizer.ask()])
    assert bits(optimizer.result()) == expected

    optimizer = pyopso.Optimizer(bounds, **{"concurrency": "batch"} | options)
    while not optimizer.done:
        for trial in reversed(optimizer.suggest(6)):
            optimizer.observe(trial, fun(trial.x))
            if trial.id % 53 == 0:
                before = bits(optimizer.result())
                optimizer = pickle.loads(pickle.dumps(optimizer))
                assert bits(optimizer.result()) == before
    assert bits(pickle.loads(pickle.dumps(optimizer.result()))) == expected


def test_tell_takes_arrays_violations_and_failures():
    optimizer = pyopso.Optimizer(BOX, objectives=2, concurrency="batch", **SHORT)
    assert optimizer.result().fun.shape == (0, 2)
    optimizer.observe(optimizer.suggest()[0], None)
    points = optimizer.ask()
    for wrong in (np.zeros(len(points)), np.zeros((len(points), 3)), np.zeros((1, 2))):
        with pytest.raises(ValueError, match=r"objectives|each of the"):
            optimizer.tell(wrong)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(np.column_stack(curve(points)), 0.5 - points[:, 0])
    result = optimizer.result()
    assert result.nfail == 1
    assert 0.5 - 1e-8 <= result.x[:, 0].min() < 0.55


@each_problem
@each_mode
def test_a_run_resumes_after_an_error(fun, bounds, options, mode, tmp_path):
    seen = []

    def failing(x):
        if len(seen) == 123:
            raise RuntimeError("power cut")
        seen.append(fun(x))
        return seen[-1]

    saving = {"checkpoint": tmp_path / "run.ckpt", **options, **mode}
    with pytest.raises(RuntimeError, match="power cut") as caught:
        pyopso.pareto(failing, bounds, **saving)
    partial = caught.value.partial_result
    assert (partial.nfev, partial.fun.shape[1]) == (123, 2)
    if fun is curve:
        assert not dominated(partial.fun, np.array(seen))
    expected = bits(pyopso.pareto(fun, bounds, **options, **mode))
    assert bits(pyopso.pareto(fun, bounds, resume=True, **saving)) == expected
    again = {"bounds": bounds, "output_bounds": options.get("output_bounds")}
    assert bits(pyopso.Optimizer.load(saving["checkpoint"], **again).result()) == expected
    with pytest.raises(ValueError, match="target"):
        pyopso.Optimizer.load(saving["checkpoint"], target=0, **again)


def test_a_checkpoint_of_other_objectives_is_refused(tmp_path):
    options = NAMED | {"checkpoint": tmp_path / "run.ckpt", "resume": True}
    pyopso.pareto(beam, BEAM, **options)
    with pytest.raises(pyopso.errors.CheckpointError):
        pyopso.pareto(beam, BEAM, **options | {"objectives": {"stiffness": "max", "mass": "max"}})


def test_an_asynchronous_run_is_replayed(tmp_path):
    options = {"asynchronous": True, **SHORT}
    with ThreadPoolExecutor(3) as pool:
        first = pyopso.pareto(curve, BOX, workers=pool, log=tmp_path / "a.db", **options)
    assert bits(pyopso.pareto(curve, BOX, replay=tmp_path / "a.db", **options)) == bits(first)


@each_problem
def test_the_log_and_the_table_serve_as_known_points(fun, bounds, options, tmp_path):
    log, sheet = tmp_path / "runs.db", tmp_path / "runs.csv"
    first = pyopso.pareto(fun, bounds, log=log, log_points=True, keep_evaluations=True, **options)
    table = first.evaluations
    assert table["fun"].shape == (407, 2)
    assert np.array_equal(pyopso.read_log(log)["fun"], table["fun"])
    assert {"fun[0]", "fun[1]"} <= set(table.to_frame())
    with closing(sqlite3.connect(log)) as database:
        (front,) = database.execute("SELECT front FROM runs").fetchone()
    assert json.loads(front)["fun"] == first.fun.tolist()

    table.to_csv(sheet)
    pair = table["x"], table["fun"] if fun is curve else [beam(x) for x in table["x"]]
    options = options | {"maxfev": 30}
    results = [pyopso.pareto(fun, bounds, known=it, **options) for it in (first, log, sheet, pair)]
    assert all(bits(result) == bits(results[0]) for result in results)
    assert results[0].nfev == 30
    assert results[0].hypervolume_at(first.reference) > 0.999 * first.hypervolume
    if fun is beam:
        assert results[0].outputs["cost"].tolist() == [beam(x)["cost"] for x in results[0].x]


def test_known_points_of_another_kind_of_run_are_refused():
    one = pyopso.minimize(np.sum, BOX, maxfev=20, keep_evaluations=True)
    several = pyopso.pareto(curve, BOX, maxfev=20, keep_evaluations=True)
    with pytest.raises(ValueError, match="its run had one objective"):
        pyopso.pareto(curve, BOX, known=one)
    with pytest.raises(ValueError, match="its run had several objectives"):
        pyopso.minimize(np.sum, BOX, known=several)


@pytest.mark.parametrize("check", checks_in("several_objectives"))
def test_on_ranks(check):
    require("several_objectives", check, 3)


def test_progress_shows_the_front(capsys):
    result = pyopso.pareto(curve, BOX, progress=True, **SHORT)
    assert f"front of 15, hypervolume {result.hypervolume:.6g}" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="it runs echo")
def test_a_program_prints_a_vector_or_named_outputs():
    bounds, options = {"a": (0, 1)}, {"maxfev": 20, "seed": 1}
    vector = pyopso.pareto(pyopso.Program("echo {a} -{a}"), bounds, **options)
    assert vector.fun.tolist() == [[x["a"], -x["a"]] for x in vector.x]
    program = pyopso.Program("echo m={a} s={a}", pattern={"m": r"m=(\S+)", "s": r"s=(\S+)"})
    named = pyopso.pareto(program, bounds, objectives={"m": "min", "s": "max"}, **options)
    assert named.x == vector.x


@pytest.mark.parametrize(
    "options",
    [
        {"target": 0},
        {"rtol": 0.1},
        {"atol": 0.1},
        {"polish": True},
        {"jac": True},
        {"maximize": True},
        {"objective": "mass"},
        {"method": "pso"},
        {"inertia": 0.5},
        {"islands": 2},
        {"minima": 2},
        {"output_bounds": {"cost": (0, 1)}},
        {"constraint_tol": 0.1},
        {"points": 1},
        {"points": 2001},
        {"objectives": 1},
        {"objectives": 3},
        {"objectives": 11},
        {"objectives": "mass"},
        {"objectives": ["mass", "mass"]},
        {"objectives": ["mass", "cost"]},
        {"objectives": {"mass": "min", "cost": "least"}},
    ],
    ids=str,
)
def test_options_that_do_not_apply_are_refused_by_name(options):
    (name,) = options
    with pytest.raises(Error, match=name) as caught:
        pyopso.pareto(curve, BOX, maxfev=20, **options)
    assert caught.value.option == name


@pytest.mark.parametrize(
    ("fun", "words"),
    [
        (lambda x: x[0], "use minimize"),
        (lambda x: np.zeros(11), "from 2 to 10"),
        (lambda x: {"a": 1, "b": 2}, "'a', 'b'"),
        (lambda x: x[: 2 + (x[0] > 0.5)], "had . before"),
        (lambda x: ("a", "b"), "real numbers"),
        (pyopso.functions.sphere, "objectives does not apply"),
    ],
)
def test_a_function_of_the_wrong_kind_is_refused(fun, words):
    with pytest.raises(Error, match=words):
        pyopso.pareto(fun, BOX, maxfev=50, seed=1)


def test_one_objective_refuses_what_needs_several():
    with pytest.raises(TypeError, match=r"pyopso\.pareto"):
        pyopso.minimize(np.sum, BOX, objectives=2)
    for options in ({"points": 5}, {"method": "pareto"}):
        with pytest.raises(ValueError, match="one") as caught:
            pyopso.Optimizer(BOX, **options)
        assert caught.value.option in options


def test_a_checkpoint_of_other_objectives_is_refused_for_them(tmp_path):
    saving = {**NAMED, "checkpoint": tmp_path / "run.ckpt"}
    pyopso.pareto(beam, BEAM, **saving)
    with pytest.raises(Error, match="same objectives"):
        pyopso.pareto(
            beam, BEAM, **{**saving, "objectives": dict(reversed(GOALS.items()))}, resume=True
        )


def test_a_callback_may_read_its_result_in_any_way_at_any_time_and_from_any_thread():
    def seen(read):
        views = []
        pyopso.pareto(curve, BOX, maxfev=90, seed=1, callback=lambda now: views.append(read(now)))
        return [(list(view), bits(pyopso.ParetoResult(view))) for view in views]

    def counts_first(now):
        assert (now.nfev, now.feasible_from is None) == (len(now.evaluations), False)
        return now

    expected = seen(dict)
    assert len(expected) > 1
    assert expected[0][0][:3] == ["x", "fun", "nfev"]
    with ThreadPoolExecutor(1) as other:
        for read in (
            lambda now: now,
            counts_first,
            copy.deepcopy,
            lambda now: {**now},
            lambda now: {name: now[name] for name in expected[0][0]},
            lambda now: other.submit(dict, now).result(),
        ):
            assert seen(read) == expected
