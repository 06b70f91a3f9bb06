"""Fronts on the command line and in pictures."""

import doctest
import io
from pathlib import Path

import numpy as np
import pytest
from commands import cli_fixture, saved  # noqa: F401
from fronts import BEAM, BOX, GOALS, beam, sphere
from matplotlib import pyplot

import pyopso
from pyopso import plot
from pyopso._api import pareto as _pareto

MODEL = """
def pair(x):
    return x[0] ** 2, (x[0] - 2) ** 2

def named(p):
    return {"mass": p["w"], "stiffness": p["w"] ** 2, "note": "two words"}
"""
PROBLEM = """
fun = "model.py:named"
objectives = {mass = "min", stiffness = "max"}
points = 5
maxfev = 100
seed = 1
[bounds]
w = [1, 2]
"""


@pytest.fixture(autouse=True)
def _no_figures_left():
    yield
    pyplot.close("all")


def test_the_example_in_the_docstring_holds():
    assert doctest.testmod(_pareto) == (0, 2)


def test_flags_and_problem_files_give_the_front_of_python(cli):
    saved("model.py", MODEL)
    found = cli.result("model.py:pair --bounds -5,5 --dim 1 --objectives 2 --maxfev 100 --seed 1")
    scope = {}
    exec(MODEL, scope)
    expected = pyopso.pareto(scope["pair"], [(-5, 5)], maxfev=100, seed=1)
    assert (found["x"], found["fun"]) == (expected.x.tolist(), expected.fun.tolist())

    saved("beam.toml", PROBLEM)
    from_file = cli.result("beam.toml")
    line = "model.py:named --bounds w=1,2 --objectives mass,stiffness=max --points 5 --maxfev 100"
    assert cli.result(line, "--seed", 1) == from_file
    assert from_file["objectives"] == {"mass": "min", "stiffness": "max"}

    status, out, _ = cli("run beam.toml --log run.db")
    header, *rows = out.partition("front:")[2].splitlines()[1:]
    assert (status, header.split()) == (0, ["mass", "stiffness", "(max)", "x"])
    assert [list(map(float, row.split()[:2])) for row in rows] == from_file["fun"]
    assert cli("plot run.db --kind front --weights 1,2 -o front.svg").status == 0
    assert "stiffness (max)" in Path("front.svg").read_text()
    assert "target" in cli.refusal("run beam.toml --target 0")
    assert "maximize" in cli.refusal("run beam.toml --maximize")


def test_a_front_is_drawn_in_a_plane_in_space_or_as_parallel_coordinates():
    result = pyopso.pareto(
        lambda points: sphere(points, 4), BOX, vectorized=True, maxfev=300, points=20, seed=1
    )
    plane = plot.front(result, objectives=["fun[2]", 0], weights=[1, 1, 5, 1])
    assert np.array_equal(plane.lines[0].get_xydata(), result.fun[:, [2, 0]])
    assert np.array_equal(
        plane.lines[1].get_xydata()[0], result.compromise([1, 1, 5, 1]).fun[[2, 0]]
    )
    space = plot.front(result, objectives=[0, 1, 3])
    assert np.array_equal(space.lines[0].get_data_3d(), result.fun[:, [0, 1, 3]].T)
    parallel = plot.front(result)
    heights = np.array(parallel.collections[0].get_segments())[:, :, 1]
    assert np.allclose(heights, (result.fun - result.fun.min(axis=0)) / np.ptp(result.fun, axis=0))
    parallel.figure.savefig(io.BytesIO(), format="svg")
    with pytest.raises(ValueError, match="objectives must be two or more"):
        plot.front(result, objectives=["mass", 0])
    with pytest.raises(TypeError, match="result of pareto"):
        plot.front(pyopso.minimize(np.sum, BOX, maxfev=10))


def test_the_hypervolume_rises_to_that_of_the_whole_front(tmp_path):
    options = {"log": tmp_path / "run.db", "log_points": True, "output_bounds": {"cost": (0, 30)}}
    result = pyopso.pareto(beam, BEAM, objectives=GOALS, points=500, maxfev=300, seed=1, **options)
    counts, volumes = plot.hypervolume(result).lines[0].get_data()
    assert (counts[0], counts[-1], volumes[0]) == (0, 300, 0)
    assert (np.diff(volumes) >= 0).all()
    assert volumes[-1] == pytest.approx(result.hypervolume)
    other = plot.hypervolume(tmp_path / "run.db", reference={"mass": 50, "stiffness": 0})
    assert other.lines[0].get_ydata()[-1] == pytest.approx(result.hypervolume_at([0, 50]))
    picture = io.StringIO()
    plot.violations(result).figure.savefig(picture, format="svg")
    assert ("cost" in picture.getvalue(), "mass" in picture.getvalue()) == (True, False)
