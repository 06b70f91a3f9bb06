"""Known points are used, are not counted, and may be the result. Only the best is evaluated."""

import pickle

import numpy as np
import pytest
from breaking import Faulty
from support import Spy, bits, drive, sphere

import pyopso
from pyopso import Choice, Integer, Optimizer, Real, minimize
from pyopso._cli import main
from pyopso.errors import InvalidValueError

BOX = [(-5, 5)] * 3
PSO = {"method": "pso", "particles": 10, "seed": 1}
KEEP = {"keep_evaluations": True}
LIMITED = {"objective": "mass", "output_bounds": {"gaps": (1, None)}}


def simulate(x):
    return {"mass": sphere(x), "gaps": x[:2].copy(), "drag": float(x[2]), "mesh": "=fine"}


def assert_new(spy, result, table):
    assert (len(spy.points), spy.values[0]) == (result.nfev + 1, table["fun"].min())
    assert not {repr(np.array(x).tolist()) for x in spy.points[1:]} & set(
        map(repr, table["x"].tolist())
    )


@pytest.mark.parametrize("maxfev", [1, 137])
def test_the_same_search_again_repeats_no_point_and_spends_its_whole_budget(search, maxfev):
    options = search | KEEP | {"seed": 1}
    first, spy = minimize(sphere, BOX, maxfev=100, **options), Spy(sphere)
    result = minimize(spy, BOX, maxfev=maxfev, known=first.evaluations, **options)
    assert_new(spy, result, first.evaluations)
    assert result.nfev == len(result.evaluations) == maxfev
    assert result.fun == sphere(result.x) == min(first.fun, *spy.values)
    told = drive(Optimizer(BOX, maxfev=maxfev, known=first, seed=1, **search), sphere).result()
    assert (told.fun, told.nfev) == (result.fun, maxfev)


@pytest.mark.parametrize("method", ["pso", "adaptive"])
@pytest.mark.parametrize("way", [{"concurrency": 7}, {"asynchronous": True, "concurrency": 4}])
def test_concurrent_searches_use_them_too(method, way):
    options = way | KEEP | {"method": method, "seed": 1, "maxfev": 120}
    first, spy = minimize(sphere, BOX, **options), Spy(sphere)
    result = minimize(spy, BOX, known=first, **options)
    assert_new(spy, result, first.evaluations)
    assert (result.nfev, result.fun) == (120, min(first.fun, *spy.values))


@pytest.mark.parametrize(("solve", "value"), [(minimize, -1.0), (pyopso.maximize, 99.0)])
def test_a_known_point_may_be_the_result(search, solve, value):
    known = ([[1, 2, 3], [0, 0, 0], [4, 4, 4]], [14, value, None])
    fun = lambda x: sphere(x) if x.any() else value  # noqa: E731
    result = solve(fun, BOX, known=known, maxfev=60, seed=1, **search)
    assert (result.x.tolist(), result.fun, result.nfev, result.nfail) == ([0, 0, 0], value, 60, 0)
    assert set(result.history["fun"]) == {value}


def test_a_good_start_saves_evaluations():
    first = minimize(pyopso.functions.rosenbrock, dim=6, seed=1, target=1e-2, **KEEP)
    cold, warm = (
        minimize(pyopso.functions.rosenbrock, dim=6, seed=2, target=1e-8, known=known)
        for known in (None, first)
    )
    assert warm.success
    assert warm.nfev < cold.nfev


def test_log_scaled_variables_are_known_again_from_a_table_or_a_log(tmp_path):
    bounds = {"rate": Real(1e-9, 1, log=True), "n": Integer(1, 9), "kind": Choice(["a", "b"])}
    log, options = tmp_path / "runs.db", PSO | {"maxiter": 0}
    fun = lambda x: x["rate"] * x["n"]  # noqa: E731
    table = minimize(fun, bounds, log=log, log_points=True, **KEEP, **options).evaluations
    for known in (table, log):
        spy = Spy(fun)
        minimize(spy, bounds, known=known, **options)
        assert not [point for point in spy.points[1:] if point in table["x"].tolist()]


def test_a_space_that_is_known_whole_ends_without_an_evaluation():
    bounds = {"n": Integer(0, 3), "kind": Choice("a b".split())}  # noqa: SIM905
    points = [{"n": n, "kind": kind} for n in range(4) for kind in "ab"]
    fun = lambda point: abs(point["n"] - 2) + (point["kind"] == "a")  # noqa: E731
    known = (points, list(map(fun, points)))
    for options in ({}, PSO, {"concurrency": 3}):
        result = minimize(Faulty(fun, 1, AssertionError()), bounds, known=known, **options)
        assert (result.x, result.fun, result.nfev) == ({"n": 2, "kind": "b"}, 0, 0)
        assert result.success


@pytest.mark.parametrize("form", ["table", "log", "csv"])
def test_outputs_are_judged_by_the_new_limits_and_objective(tmp_path, form):
    files = {"log": tmp_path / "log", "log_points": True}
    table = minimize(simulate, BOX, maxfev=150, **LIMITED, **KEEP, **PSO, **files).evaluations
    table.to_csv(tmp_path / "csv")
    known = table if form == "table" else tmp_path / form

    def useless(x):
        return simulate(x) | ({} if x.tolist() in table["x"].tolist() else {"mass": 99, "drag": 99})

    for objective, least in (("mass", -1), ("drag", 2)):
        limits = {"objective": objective, "output_bounds": {"gaps": (least, None)}}
        result = minimize(useless, [(-9, 9)] * 3, known=known, maxfev=20, **limits, **PSO)
        assert result.fun == table[objective][table["gaps"].min(axis=1) >= least].min()
        np.testing.assert_equal(result.outputs, simulate(result.x))


@pytest.mark.parametrize("form", ["table", "log", "csv"])
@pytest.mark.parametrize("limits", [None, {"peak": (None, 2)}])
def test_a_fit_with_named_outputs_starts_from_its_own_evaluations(tmp_path, form, limits):
    def simulate(x):
        return {"current": x[0] * np.exp(-x[1] * np.arange(5)), "peak": x[0]}

    options = {"data": 3 * np.exp(-np.arange(5)), "objective": "current", "output_bounds": limits}
    options |= {"bounds": [(0, 9)] * 2, "seed": 1}
    files = {"log": tmp_path / "log", "log_points": True}
    first = pyopso.least_squares(simulate, maxfev=80, **options, **KEEP, **files)
    first.evaluations.to_csv(tmp_path / "csv")
    known = first if form == "table" else tmp_path / form
    again = pyopso.least_squares(simulate, maxfev=2, known=known, **options)
    assert again.fun <= first.fun
    np.testing.assert_equal(again.outputs, simulate(again.x))


@pytest.mark.parametrize("parallel", [{}, {"parallel_constraints": True, "workers": map}])
def test_constraint_functions_are_computed_anew_at_known_points(parallel):
    floor = lambda least: {"type": "ineq", "fun": lambda x: x[0] - least}  # noqa: E731
    table = minimize(sphere, BOX, constraints=floor(1), maxfev=99, **KEEP, **PSO).evaluations
    useless = lambda x: sphere(x) if x.tolist() in table["x"].tolist() else 99.0  # noqa: E731
    for least in (-1, 2):
        options = PSO | parallel | {"constraints": floor(least), "maxfev": 10}
        result = minimize(useless, BOX, known=table, **options)
        assert result.fun == table["fun"][table["x"][:, 0] >= least].min()


def test_violations_that_were_told_stay_with_their_points():
    optimizer = Optimizer(BOX, **KEEP, **PSO)
    points = optimizer.ask()
    optimizer.tell(points[:, 0], -points[:, 0])
    again = Optimizer(BOX, known=optimizer.result(), **PSO)
    assert again.result().fun == points[points[:, 0] >= 0, 0].min()


def test_narrower_bounds_warn_once_at_the_callers_line():
    first = minimize(sphere, BOX, maxfev=50, **KEEP, **PSO)
    with pytest.warns(RuntimeWarning, match="of its 50 points are left out") as caught:
        result = minimize(sphere, [(0, 5)] * 3, known=first, maxfev=20, **PSO)
    assert ([warning.filename for warning in caught], result.x.min() >= 0) == ([__file__], True)


def test_a_checkpoint_and_a_pickle_keep_them_without_their_file(tmp_path, search):
    options = search | {"seed": 1, "maxfev": 200}
    minimize(sphere, BOX, **options | KEEP | {"maxfev": 90}).evaluations.to_csv(tmp_path / "a.csv")
    options |= {"known": tmp_path / "a.csv"}
    whole = minimize(sphere, BOX, **options)
    copied = pickle.dumps(drive(Optimizer(BOX, **options), sphere, 1))
    saving = {"checkpoint": tmp_path / "run", "resume": True}
    with pytest.raises(KeyError):
        minimize(Faulty(sphere, 5, KeyError()), BOX, **options, **saving)
    (tmp_path / "a.csv").unlink()
    assert bits(minimize(sphere, BOX, **options, **saving)) == bits(whole)
    assert bits(pickle.loads(copied).run(sphere)) == bits(whole)
    with pytest.raises(InvalidValueError, match="known applies to a new run"):
        Optimizer.load(tmp_path / "run", known=([[0, 0, 0]], [0]))


def test_the_command_line_takes_a_path(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("x1;x2;Value\n0,5;1;1,25\n")
    assert (
        main(["run", "sphere", "--dim", "2", "--maxfev", "1", "--known", f"{tmp_path}/a.csv"]) == 0
    )
    assert "fun: 1.25" in capsys.readouterr().out
