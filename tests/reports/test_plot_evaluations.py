"""The pictures of one run's evaluations show the numbers of its table."""

import io

import numpy as np
import pytest
from logs import query
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image
from support import drive, sphere

from pyopso import Choice, Integer, Optimizer, Real, functions, minimize, pareto, plot
from pyopso._cli import main

BOUNDS = {"$w$": (0, 5), "rate": Real(1e-4, 1, log=True), "n": Integer(1, 9)}
BOUNDS |= {"kind": Choice(["a", r"$\b$"])}
PSO = {"method": "pso", "particles": 20, "maxiter": 4, "seed": 1, "keep_evaluations": True}


def simulate(x):
    if x["$w$"] > 4:
        raise ValueError("too wide")
    return {"mass": x["$w$"] + x["rate"], "stress": 9 / x["n"], "gaps": [x["$w$"], 0], "mesh": "a"}


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return tmp_path_factory.mktemp("plots") / "runs.db"


@pytest.fixture(scope="module")
def result(log):
    limits = {"stress": (None, 2), "gaps": (None, 3)}
    options = PSO | {"objective": "mass", "output_bounds": limits, "on_error": "skip"}
    return minimize(simulate, BOUNDS, log=log, log_points=True, **options)


@pytest.fixture
def ax():
    ax = Figure(figsize=(4, 3), dpi=30).subplots()
    yield ax
    ax.figure.savefig(io.BytesIO(), format="raw")  # Labels are parsed only now.


def test_slices_part_the_feasible_the_infeasible_and_the_failed(result, log, ax):
    table = result.evaluations
    plot.slices(log, variables="rate", column="stress", axes=ax)
    failed = table["status"] == "failed"
    good = (table["violation"] == 0) & ~failed
    points = np.column_stack([table["rate"], table["stress"]])
    lines = {line.get_label(): line for line in ax.lines}
    assert ax.collections[0].get_offsets().tolist() == points[good].tolist()
    assert lines["infeasible"].get_xydata().tolist() == points[~good & ~failed].tolist()
    assert lines["failed"].get_xdata().tolist() == points[failed, 0].tolist()
    assert lines["best"].get_xydata().tolist() == [[result.x["rate"], result.outputs["stress"]]]
    assert (ax.get_xscale(), ax.get_xlabel(), ax.get_ylabel()) == ("log", "rate", "stress")


def test_parallel_coordinates_scale_each_variable_to_its_bounds(result, ax):
    plot.parallel_coordinates(result, lines=30, ax=ax)
    x = result.x
    expected = [x["$w$"] / 5, 1 + np.log10(x["rate"]) / 4, (x["n"] - 1) / 8, x["kind"] != "a"]
    np.testing.assert_allclose(ax.lines[0].get_ydata()[:4], expected, atol=1e-12)
    assert sum(len(lines.get_segments()) for lines in ax.collections[:2]) == 30
    assert [label.get_text() for label in ax.get_xticklabels()][1:] == ["rate", "n", "kind", "mass"]


def test_violations_are_shown_for_each_component(result, ax):
    table = result.evaluations
    shares = plot.violations(table, ax=ax).collections[0].get_array().filled(np.nan)
    names = [label.get_text().partition(" (")[0] for label in ax.get_yticklabels()]
    assert names == ["stress", "gaps[0]", "gaps[1]", "any"]
    ok = table["status"] == "ok"
    broken = [table["stress"] > 2, *(table["gaps"].T > 3), table["violation"] > 0]
    np.testing.assert_equal(shares, np.where(ok, broken, np.nan))


def test_the_timeline_has_a_bar_for_each_evaluation_in_its_workers_lane(ax, tmp_path):
    log = tmp_path / "runs.db"
    minimize(sphere, [(0, 1)], log=log, log_points=True, **PSO)
    query(
        log, "UPDATE evaluations SET worker = number % 4, started = 50 + number / 4, seconds = 0.5"
    )
    query(log, "UPDATE runs SET workers = 5")  # One was never given any work.
    boxes = [path.get_extents() for path in plot.timeline(log, ax=ax).collections[0].get_paths()]
    expected = [(k // 4, k % 4 - 0.4, 0.5, 0.8) for k in range(100)]
    np.testing.assert_allclose([box.bounds for box in boxes], expected)
    assert ax.get_title("left") == "5 workers, 41% busy"


@pytest.mark.parametrize("value", [np.inf, 0.0, -1e308])
def test_odd_values_and_a_fixed_variable_are_drawn_too(ax, value):
    result = minimize(lambda x: value, [(1, 1), (0, np.inf)], init_bounds=[(1, 1), (0, 1)], **PSO)
    assert len(plot.parallel_coordinates(result, ax=ax).lines[0].get_ydata()) == 3


@pytest.mark.usefixtures("result")
def test_the_command_line_draws_each_kind(log, monkeypatch, capsys):
    monkeypatch.chdir(log.parent)
    for words in ("slices --variables kind,2", "parallel-coordinates --lines 9", "violations"):
        assert main(["plot", "runs.db", "--run", "1", "--kind", *words.split()]) == 0
        with Image.open(capsys.readouterr().out.strip()) as picture:
            assert picture.format == "PNG"
    pyplot.close("all")
    assert main(["plot", "runs.db", "runs.db", "--kind", "timeline"]) == 2
    assert "shows one run" in capsys.readouterr().err


def test_what_cannot_be_drawn_is_refused_with_the_remedy(result):
    told = drive(Optimizer([(0, 1)], **PSO), sphere).result()
    built_in = minimize(functions.sphere, dim=65, **PSO)
    for call, kind, message in [
        (lambda: plot.slices(minimize(functions.easom, maxfev=9)), ValueError, "keep_evaluations"),
        (lambda: plot.slices(built_in), ValueError, "from 1 to 64 of the run's 65"),
        (lambda: plot.slices(result, variables=["rat"]), ValueError, "did you mean 'rate'"),
        (lambda: plot.slices(result, column="mesh"), ValueError, "one number for each"),
        (lambda: plot.slices(result, column="stres"), ValueError, "did you mean 'stress'"),
        (lambda: plot.slices(result, axes=[]), ValueError, "each of the 4 variables"),
        (lambda: plot.slices(result, run=1), ValueError, "run picks from a log"),
        (lambda: plot.slices([result]), TypeError, "source must be"),
        (lambda: plot.slices(result.evaluations[:0]), ValueError, "the table is empty"),
        (lambda: plot.parallel_coordinates(result, lines=0), ValueError, "lines must be"),
        (lambda: plot.violations(built_in), ValueError, "needs a run with constraints"),
        (lambda: plot.timeline(told), ValueError, "needs the time of each evaluation"),
    ]:
        with pytest.raises(kind, match=message):
            call()


def test_infeasible_outliers_do_not_squash_the_slices(ax):
    def cliff(x):
        return {"drag": 50 + x[0] + 1e9 * (x[0] > 0.8) - 1e9 * (x[0] < 0.1), "place": x[0]}

    options = {
        "objective": "drag",
        "output_bounds": {"place": (0.1, 0.8)},
        "method": "pso",
        "seed": 1,
    }
    result = minimize(cliff, [(0, 1)], maxfev=200, **options)
    plot.slices(result, axes=[ax])
    assert 49 < ax.get_ylim()[0] < ax.get_ylim()[1] < 52
    assert {"^", "v"} <= {line.get_marker() for line in ax.lines}
    ax.clear()
    assert plot.convergence(result, ax=ax).get_ylabel() == "best drag"


def test_a_front_shows_the_points_that_it_dominates(ax):
    result = pareto(lambda x: (x[0], 1 - x[0] + x[1]), [(0, 1)] * 2, maxfev=300, seed=1)
    lines = {line.get_label(): line for line in plot.front(result, ax=ax).lines}
    faint = lines["dominated"].get_xydata()
    assert (faint.sum(axis=1) > 1.2).any()
    assert {*map(tuple, faint)} <= {*map(tuple, result.evaluations["fun"])}
