"""Steps, log scales, arrays, constants, permutations and subsets, with every other feature."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from commands import cli_fixture, saved  # noqa: F401
from matplotlib.figure import Figure
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import bits, drive

import pyopso
from pyopso import Choice, Integer, Optimizer, Permutation, Real, Subset, minimize

ALL = {
    "gap": Real(0.1, 0.75, step=0.1),
    "gas": "argon",
    "width": Integer(8, 70, step=8),
    "count": Integer(1, 1000, log=True),
    "grid": Real(-1, 1, shape=(2, 2)),
    "rates": Real(1e-4, 1, log=True, shape=2),
    "layers": Integer(1, 3, shape=2),
    "order": Permutation(5),
    "sites": Subset(9, 3),
    "size": 3,
    "kernel": Choice(["linear", "poly", "rbf"]),
}
LISTED = [Real(1e-9, 1, log=True), (0, 5), Integer(1, 4), Choice([0.5, 4, 2]), Permutation(3)]


def cost(p):
    assert list(p) == list(ALL)
    assert (p["gas"], p["size"]) == ("argon", 3)
    assert p["gap"] in (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)
    assert p["width"] in range(8, 65, 8)
    assert type(p["count"]) is type(p["width"]) is int
    assert 1 <= p["count"] <= 1000
    assert (p["grid"].shape, p["layers"].dtype, p["order"].dtype) == ((2, 2), np.int64, np.int64)
    assert sorted(p["order"]) == [0, 1, 2, 3, 4]
    assert 0 <= p["sites"][0] < p["sites"][1] < p["sites"][2] < 9
    return float(
        abs(p["gap"] - 0.3)
        + abs(p["width"] - 64) / 8
        + abs(math.log(p["count"] / 737))
        + np.sum((p["grid"] - [[0.5, 0], [-0.5, 0.25]]) ** 2)
        + np.sum((np.log10(p["rates"]) + 2) ** 2)
        + np.sum(p["layers"] != [3, 1])
        + np.abs(p["order"] - [3, 1, 4, 0, 2]).sum()
        + len({*p["sites"].tolist()} - {1, 4, 8})
        + (p["kernel"] != "poly")
    )


def listed_cost(x):
    assert (x.dtype, x.shape, sorted(x[4:])) == (np.float64, (7,), [0, 1, 2])
    return abs(math.log10(x[0]) + 7) + np.abs(x[1:] - [2.5, 3, 4, 2, 0, 1]).sum()


PROBLEMS = pytest.mark.parametrize(("fun", "bounds"), [(cost, ALL), (listed_cost, LISTED)])


def test_all_kinds_together_are_solved():
    result = minimize(cost, ALL, maxfev=20_000, target=1e-6, seed=1)
    assert result.success
    assert (result.x["gap"], result.x["count"], result.x["sites"].tolist()) == (0.3, 737, [1, 4, 8])
    assert result.active_bounds["layers"].tolist() == [1, -1]
    assert "width at its upper bound, layers[0] at its upper" in repr(result)


@PROBLEMS
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"concurrency": 9},
        {"noise": True},
        {"method": "pso", "polish": True},
        {"method": "pso", "concurrency": 5},
        {"islands": 2, "sync_every": 2},
    ],
    ids=str,
)
def test_every_search_gives_valid_points_and_resumes_to_the_same_bits(fun, bounds, options):
    whole = minimize(fun, bounds, maxfev=700, seed=2, **options)
    assert whole.fun == pytest.approx(fun(whole.x))
    optimizer = Optimizer(bounds, maxfev=700, seed=2, **options)
    while not optimizer.done:
        optimizer.ask()
        optimizer = drive(pickle.loads(pickle.dumps(optimizer)), fun, steps=4)
    assert bits(optimizer.result()) == bits(whole)


def test_a_vectorized_function_gets_a_first_axis_and_plain_constants():
    def batch(p):
        count = len(p["gap"])
        assert (p["grid"].shape, p["order"].shape, p["gas"]) == ((count, 2, 2), (count, 5), "argon")
        scalars = {name: p[name].tolist() for name in ("gap", "width", "count")}
        rows = [{k: v if np.ndim(v) == 0 else v[i] for k, v in p.items()} for i in range(count)]
        return [cost(row | {k: v[i] for k, v in scalars.items()}) for i, row in enumerate(rows)]

    options = {"maxfev": 200, "seed": 1}
    assert bits(minimize(batch, ALL, vectorized=True, **options)) == bits(
        minimize(cost, ALL, **options)
    )


@pytest.mark.parametrize(
    ("bounds", "shape", "dtype"),
    [
        (Permutation(4), (4,), np.int64),
        ([Subset(9, 2), Permutation(2)], (4,), np.int64),
        (Real(0, 1, shape=(2, 3)), (2, 3), np.float64),
        (Integer(0, 9, step=3, shape=(2, 1)), (2, 1), np.int64),
        ([Integer(0, 9), (0, 1)], (2,), np.float64),
        (Permutation(1), (1,), np.int64),
        (Subset(3, 3), (3,), np.int64),
    ],
    ids=repr,
)
def test_kinds_without_names_give_an_array(bounds, shape, dtype):
    result = minimize(np.sum, bounds, maxfev=60, seed=1, keep_evaluations=True)
    points = result.evaluations["x"]
    assert (result.x.shape, result.x.dtype, points.shape[1:], points.dtype) == (shape, dtype) * 2
    assert np.array_equal(Optimizer(bounds, x0=result.x).ask()[0], result.x)
    assert minimize(np.sum, bounds, known=(points, result.evaluations["fun"]), maxfev=1).success


def test_a_log_scale_gives_each_decade_of_integers_alike():
    space = {"n": Integer(1, 10_000, log=True), "pad": (0, 1)}
    drawn = [p["n"] for p in Optimizer(space, method="pso", particles=4000, seed=1).ask()]
    edges = np.array([0.5, 9.5, 99.5, 999.5, 10_000.5])
    shares = np.diff(np.log(edges)) / np.log(edges[-1] / edges[0])
    assert np.histogram(drawn, edges)[0] / 4000 == pytest.approx(shares, abs=0.002)


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        (Real(0, 0.3, step=0.1), [0, 0.1, 0.2, 0.3]),
        (Real(-1, 0.1, step=1 / 3), [-1, -1 + 1 / 3, -1 + 2 / 3, 0]),
        (Real(1e-9, 3e-9, step=1e-9), [1e-9, 2e-9, 3e-9]),
        (Real(2, 3, step=5), [2]),
        (Integer(-3, 10, step=4), [-3, 1, 5, 9]),
        (Integer(1, 40, log=True), range(1, 41)),
        (Integer(7, 7, log=True), [7]),
        (Integer(10**12 - 3, 10**12, log=True), range(10**12 - 3, 10**12 + 1)),
    ],
    ids=repr,
)
def test_a_grid_has_exactly_its_values(kind, values):
    result = minimize(lambda p: p["a"], {"a": kind}, seed=1, keep_evaluations=True)
    assert sorted(set(result.evaluations["a"].tolist())) == list(values)
    for value in values:
        assert Optimizer({"a": kind}, x0={"a": value}).ask()[0] == {"a": value}


@PROBLEMS
def test_tables_logs_and_files_hold_the_points_and_give_them_back(fun, bounds, tmp_path):
    log, csv = tmp_path / "log.db", tmp_path / "points.csv"
    files = {"log": log, "log_points": True, "keep_evaluations": True}
    first = minimize(fun, bounds, maxfev=150, seed=1, **files)
    table = first.evaluations
    table.to_csv(csv)
    for one in (table, pyopso.read_log(log)):
        assert [fun(x) for x in one["x"]] == one["fun"].tolist()
    for known in (table, log, csv, table.to_frame(), (table["x"], table["fun"])):
        result = Optimizer(bounds, known=known, maxfev=5, seed=1).result()
        assert result.fun == first.fun == fun(result.x)
    assert Optimizer(bounds, x0=first.x).ask()[0].__repr__() == repr(first.x)
    pyopso.plot.parallel_coordinates(log, variables=[0, 2, 6], ax=Figure().subplots())


def test_a_log_keeps_an_infinite_constant(tmp_path):
    bounds, log = {"a": (0, 1), "cap": -np.inf}, tmp_path / "log.db"
    minimize(lambda p: p["a"], bounds, maxfev=3, log=log, log_points=True)
    assert pyopso.read_log(log)["x"][0]["cap"] == Optimizer(bounds, known=log).result().x["cap"] < 0


def test_a_table_has_a_column_of_arrays_and_a_frame_has_their_elements():
    table = minimize(cost, ALL, maxfev=20, keep_evaluations=True).evaluations
    assert (table["grid"].shape, table["order"].dtype) == ((20, 2, 2), np.int64)
    assert table.to_frame()["grid[1][0]"].tolist() == table["grid"][:, 1, 0].tolist()


def test_known_points_that_are_not_of_their_kind_are_left_out():
    bounds = {"a": Real(0, 1, step=0.5), "p": Permutation(3), "c": 2}
    points = [{"a": a, "p": p} for a, p in [(0.3, [0, 1, 2]), (0, [1, 1, 2]), (0.5, [2, 0, 1])]]
    with pytest.warns(RuntimeWarning, match="1 between two steps.*1 with an item twice"):
        assert Optimizer(bounds, known=(points, [1, 2, 3])).result().fun == 3
    with pytest.raises(ValueError, match="c is not the constant 2"):
        Optimizer(bounds, known=([points[2] | {"c": 5}], [1]))


@pytest.mark.parametrize(
    "other",
    [
        {"gap": Real(0.2, 0.85, step=0.1)},
        {"size": 4},
        {"order": Integer(0, 4, shape=5)},
        {"sites": Integer(0, 8, shape=3)},
    ],
    ids=str,
)
def test_a_checkpoint_refuses_other_kinds(other, tmp_path):
    Optimizer(ALL).save(tmp_path / "run")
    with pytest.raises(pyopso.errors.CheckpointError, match="another problem"):
        Optimizer.load(tmp_path / "run", bounds=ALL | other)
    with pytest.raises(pyopso.errors.CheckpointError, match="another problem"):
        Optimizer(ALL | other, checkpoint=tmp_path / "run", resume=True)


def test_a_checkpoint_opens_where_log_rounded_the_other_way(tmp_path):
    rate, there = Real(1e-3, 0.7, log=True), Real(1e-3, 0.7, log=True)
    there._limits = tuple(np.nextafter(rate._limits, [0, -1]))
    path, options = tmp_path / "run", {"method": "pso", "seed": 1}
    minimize(lambda p: p["r"], {"r": there}, checkpoint=path, maxiter=2, **options)
    assert Optimizer.load(path, bounds={"r": rate}, maxiter=4).run(lambda p: p["r"]).nit == 4
    more = {"checkpoint": path, "resume": True, "maxiter": 9, **options}
    assert minimize(lambda p: p["r"], {"r": rate}, **more).fun == 1e-3


def test_linear_constraints_are_on_the_values():
    bounds = {"a": Real(1, 3, step=0.25), "c": 1, "b": Integer(10, 50, step=5), "p": Permutation(3)}
    limits = LinearConstraint([[4, 1, 0, 0, 0], [0, 0, 1, 0, 0]], [-np.inf, 1], [42, 1])
    result = pyopso.maximize(lambda p: p["a"] + p["b"], bounds, constraints=limits, seed=1)
    assert (result.x["a"], result.x["b"], result.x["p"][0]) == (1.75, 35, 1)
    with pytest.raises(ValueError, match="cannot involve 'n'"):
        Optimizer({"n": Integer(1, 9, log=True)}, constraints=LinearConstraint([[1]], 0, 5))


def test_constraint_functions_see_only_valid_points():
    small = NonlinearConstraint(lambda p: cost(p) * 0 + p["order"][0], 0, 0)
    assert minimize(cost, ALL, constraints=small, maxfev=300, seed=1).x["order"][0] == 0


@pytest.mark.parametrize("options", [{}, {"method": "pso"}], ids=str)
def test_compiled_functions_give_the_same_run(options):
    distances = np.random.default_rng(0).integers(1, 99, (9, 9))

    def named(p):
        path = np.take(distances, 9 * p["order"][:-1] + p["order"][1:]).sum() + p["sites"][1]
        return path + p["gap"] * p["size"] + p["count"] + p["width"] + p["grid"][1, 0]

    bounds = {name: kind for name, kind in ALL.items() if name != "kernel"}
    for fun, space in [(named, bounds), (lambda x: x[0] + x[3] * x[4] - x[2], LISTED)]:
        plain, compiled = (
            minimize(one, space, maxfev=300, models=False, seed=1, **options)
            for one in (fun, pyopso.jit(fun))
        )
        assert bits(plain) == bits(compiled)


def test_a_built_in_function_takes_kinds_whose_values_are_the_coordinates():
    sphere = pyopso.functions.sphere
    assert minimize(sphere, [Subset(9, 2), (-1, 1)], method="pso", seed=1).x[:2].tolist() == [0, 1]
    with pytest.raises(ValueError, match="cannot have a step"):
        minimize(sphere, [Real(0, 1, step=0.5)])


@pytest.mark.parametrize("with_jac", [False, True])
def test_a_fit_picks_its_features(with_jac):
    table = np.random.default_rng(1).normal(size=(30, 8))
    data = table[:, [2, 5]] @ [1.5, -2] + 7 + 1e-3 * np.sin(np.arange(30))
    bounds = {"use": Subset(8, 2), "w": Real(-5, 5, shape=2), "n": Integer(1, 50, log=True)}
    result = pyopso.least_squares(
        lambda p: table[:, p["use"]] @ p["w"] + p["n"] - data,
        bounds,
        jac=(lambda p: {"w": table[:, p["use"]]}) if with_jac else None,
        maxfev=3000,
        seed=1,
    )
    assert (result.x["use"].tolist(), result.x["n"]) == ([2, 5], 7)
    assert result.x["w"] == pytest.approx([1.5, -2], abs=1e-3)
    assert ((result.stderr["w"] > 0) & (result.stderr["w"] < 1e-3)).all()
    assert "Not determined" not in result.message


def test_a_gradient_has_the_shape_of_its_array():
    goal = np.arange(6).reshape(2, 3) / 10
    result = minimize(
        lambda x: (np.sum((x - goal) ** 2), 2 * (x - goal)),
        Real(-1, 1, shape=(2, 3)),
        jac=True,
        maxfev=100,
    )
    assert result.x == pytest.approx(goal, abs=1e-7)


def test_a_program_gets_arrays_whole_or_by_element(tmp_path):
    seen = tmp_path / "seen"
    script = f'echo "$@" >> {seen}; echo $1'
    program = pyopso.Program(["sh", "-c", script, "-", "{p}", "{gas}", "{w[1]:.1f},{w[0]:.1f}"])
    bounds = {"p": Permutation(3), "gas": "argon", "w": Real(0, 0.5, step=0.5, shape=2)}
    minimize(program, bounds, x0={"p": [2, 0, 1], "w": [0, 0.5]}, maxfev=1)
    minimize(pyopso.Program(["sh", "-c", script, "-", "{x}"]), Subset(9, 2), x0={7, 3}, maxfev=1)
    assert seen.read_text() == "2 0 1 argon 0.5,0.0\n3 7\n"
    with pytest.raises(ValueError, match=r"'w\[0\]' never reaches"):
        minimize(pyopso.Program(["echo", "{p}", "{w[1]}"]), bounds)


def test_problem_files_and_flags_declare_every_kind(cli):
    saved(
        "all.toml",
        f"""
        fun = {json.dumps(f"{Path(__file__)}:cost")}
        maxfev = 40
        seed = 1
        [bounds]
        gap = {{low = 0.1, high = 0.75, step = 0.1}}
        gas = "argon"
        width = {{low = 8, high = 70, step = 8, integer = true}}
        count = [1, 1000, "log", "integer"]
        grid = {{low = -1, high = 1, shape = [2, 2]}}
        rates = {{low = 1e-4, high = 1, log = true, shape = 2}}
        layers = {{low = 1, high = 3, integer = true, shape = 2}}
        order = {{permutation = 5}}
        sites = {{subset = [9, 3]}}
        size = 3
        kernel = ["linear", "poly", "rbf"]
        """,
    )
    expected = minimize(cost, ALL, maxfev=40, seed=1)
    flags = "--bounds order=permutation,5 --bounds sites=subset,9,3 --bounds gas=argon"
    for line in ("all.toml", f"all.toml {flags}"):
        result = cli.result(line)
        assert (result["fun"], result["x"]["order"]) == (expected.fun, expected.x["order"].tolist())
    assert cli.result("numpy:sum --bounds subset,5,2")["x"] == [0, 1]
    listed = """--bounds [[1,4,"integer"],[1e-3,1,"log"]]"""
    assert cli.result(f"numpy:sum --maxfev 99 {listed}")["x"] == [1, 1e-3]
    assert "0:1" in cli.refusal("run numpy:sum --bounds a=0:1 --bounds b=0,1")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Real(0, 1, step=0), "step above"),
        (lambda: Real(0, 1, step=1e-20), "step above"),
        (lambda: Real(0, np.inf, step=1), "finite limits"),
        (lambda: Real(1, 9, log=True, step=1), "step or log"),
        (lambda: Integer(0, 9, step=1.5), "whole step"),
        (lambda: Integer(0, 9, step=-1), "step above 0"),
        (lambda: Integer(0, 9, log=True), "from 1 to 1e12"),
        (lambda: Real(0, 1, shape=(2, 0)), "side of shape"),
        (lambda: Real(0, 1, shape=(2000, 2000)), "1000000 elements"),
        (lambda: Permutation(2.5), "whole number"),
        (lambda: Subset(3, 4), "k of Subset must be from 1 to 3"),
        (lambda: Optimizer({"a": 1}), "only constants"),
        (lambda: Optimizer({"a": Permutation(2), "a[0]": (0, 1)}), "both a name"),
        (lambda: Optimizer([Choice(["a", "b"])]), "dict of names"),
        (lambda: Optimizer(Real(0, 1)), "dim must say"),
        (lambda: Optimizer([Integer(0, 1)], integrality=[True]), "integrality does not apply"),
        (lambda: Optimizer(Permutation(3), x0=[0, 1, 1]), "an item twice"),
        (lambda: Optimizer({"a": Real(0, 1, step=0.5)}, x0={"a": 0.3}), "0.3 is not in"),
        (lambda: Optimizer({"a": Real(0, 1, shape=2)}, x0={"a": 0.3}), r"shape \(2,\)"),
        (lambda: Optimizer(ALL, init_bounds={"order": (0, 2)}), "part of a permutation"),
        (lambda: Optimizer(Permutation(4), groups=2), "does not apply to method 'cooperative'"),
        (lambda: Optimizer(Permutation(4), method="pso", device="cuda"), "discrete.*device 'cuda'"),
    ],
)
def test_what_makes_no_sense_is_refused(make, cause):
    with pytest.raises(pyopso.errors.Error, match=cause):
        make()


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_array_of_choices_is_searched_kept_and_given_as_a_start(vectorized):
    wanted = np.array([["b", "a", "c"], ["c", "c", "a"]], object)
    bounds = {"cells": pyopso.Choice(["a", "b", "c"], shape=(2, 3))}
    result = pyopso.minimize(
        lambda p: (p["cells"] != wanted).sum(axis=(-1, -2)),
        bounds,
        x0={"cells": [["a"] * 3] * 2},
        vectorized=vectorized,
        keep_evaluations=True,
        target=0,
        seed=1,
    )
    assert result.x["cells"].tolist() == wanted.tolist()
    table = result.evaluations
    assert table["cells"][0].tolist() == table["x"][0]["cells"].tolist() == [["a"] * 3] * 2
    assert table.to_frame()["cells[1][2]"][0] == "a"


def test_ordered_says_whether_choices_are_labels():
    def path(values, **ordered):
        seen, bounds = [], {f"c{k}": pyopso.Choice(values, **ordered) for k in range(4)}

        def fun(p):
            seen.append([values.index(one) for one in p.values()])
            return sum((index - 3) ** 2 for index in seen[-1])

        pyopso.minimize(fun, bounds, maxfev=30, seed=1)
        return seen

    numbers, letters = list(range(9)), list("abcdefghi")
    assert path(numbers) == path(letters, ordered=True) != path(letters)
    assert path(letters) == path(numbers, ordered=False)


def test_a_list_of_words_is_a_choice_unless_they_spell_numbers():
    assert pyopso.minimize(lambda p: len(p["gas"]), {"gas": ["CH4", "H2"]}).x == {"gas": "H2"}
    with pytest.raises(ValueError, match="the bounds of 'rate'"):
        pyopso.minimize(lambda p: 0, {"rate": ["0,1", "5"]})
