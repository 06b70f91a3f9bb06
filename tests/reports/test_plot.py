"""The pictures show the numbers of the run."""

import io
import sys

import numpy as np
import pytest
from logs import evaluations
from matplotlib.figure import Figure
from PIL import Image
from support import Spy, sphere

import pyopso
from pyopso import functions, minimize, plot

BOX = [(-5, 5), (0, 20)]
PSO = {"method": "pso", "particles": 10, "maxiter": 30}


@pytest.fixture
def ax():
    return Figure(figsize=(4, 3), dpi=40).subplots()


@pytest.fixture
def log(tmp_path):
    return tmp_path / "runs.db"


def legend(ax):
    ax.figure.savefig(io.BytesIO(), format="raw")
    return [text.get_text() for text in ax.get_legend().get_texts()]


def value_at(line, x):
    return line.get_ydata()[np.searchsorted(line.get_xdata(), x, side="right") - 1]


def test_convergence_is_the_history_from_a_result_or_a_log(ax, log):
    result = minimize(sphere, BOX, seed=1, log=log, **PSO)
    plot.convergence([result, log], ax=ax)
    for line in ax.lines:
        assert list(value_at(line, result.history["nfev"])) == list(result.history["fun"])
    assert (legend(ax), ax.get_yscale()) == (["pso, seed 1", "run 1: pso, seed 1"], "log")
    line = plot.convergence(log, against="nit", optimum=-1, ax=ax).lines[-1]
    assert tuple(line.get_xydata()[-1]) == (30, result.fun + 1)
    seconds = plot.convergence(result, against="seconds", ax=ax).lines[-1].get_xdata()
    assert 0 < seconds[0] < seconds[-1] < 60


NARROW = {"type": "ineq", "fun": lambda x: 0.1 - np.hypot(x[0] - 3, x[1] - 9)}


def test_the_best_is_dotted_until_it_is_feasible(ax, log):
    seen = []
    watch = lambda result: seen.append((result.nfev, result.constr_violation))  # noqa: E731
    result = minimize(sphere, BOX, constraints=NARROW, callback=watch, seed=1, log=log, **PSO)
    first = next(nfev for nfev, violation in seen if violation <= 1e-8)
    assert first > 20
    plot.convergence([result, log], ax=ax)
    assert legend(ax) == ["pso, seed 1", "run 1: pso, seed 1", "infeasible"]
    nfev, fun = result.history["nfev"], result.history["fun"]
    for solid, dotted in (ax.lines[:2], ax.lines[2:]):
        np.testing.assert_equal(value_at(solid, nfev), np.where(nfev < first, np.nan, fun))
        assert list(value_at(dotted, nfev[nfev < first])) == list(fun[nfev < first])
        assert (solid.get_linestyle(), dotted.get_linestyle()) == ("-", ":")


@pytest.mark.parametrize("solve", [minimize, pyopso.maximize])
def test_among_repeats_a_run_that_is_not_feasible_ranks_last(ax, solve):
    results = [solve(sphere, BOX, constraints=NARROW, seed=seed, **PSO) for seed in range(2)]
    results.append(solve(sphere, BOX, constraints={"type": "ineq", "fun": lambda x: -1}, **PSO))
    median = plot.convergence({"all": results}, ax=ax).lines[0].get_ydata()
    assert median[-1] == (max if solve is minimize else min)(one.fun for one in results[:2])
    assert np.isnan(plot.convergence(results[2], ax=ax).lines[-2].get_ydata()).all()


def test_repeats_are_drawn_as_their_median_and_labels_stay_text(ax, log):
    results = {
        topology: [
            minimize(sphere, BOX, topology=topology, seed=s, log=log, **PSO) for s in range(5)
        ]
        for topology in ("ring", "global")
    }
    plot.convergence(log, ax=ax)
    plot.convergence({r"_a $\nonsense$": results["ring"]}, ax=ax)
    plot.convergence(log, runs=7, ax=ax)
    labels = ["topology=ring", "topology=global", r"_a $\nonsense$"]
    assert legend(ax) == [f"{label} (5 runs)" for label in labels] + ["run 7: pso, seed 1"]
    median = np.median([result.history["fun"] for result in results["ring"]], axis=0)
    for line in (ax.lines[0], ax.lines[2]):
        assert list(value_at(line, np.arange(10, 320, 10))) == list(median)


@pytest.mark.parametrize("value", [np.nan, np.inf, -3.0, 0.0])
def test_values_without_a_logarithm_are_drawn_too(ax, value):
    result = minimize(lambda x: value, BOX, **PSO)
    plot.convergence({"one": result, "two": [result] * 2}, ax=ax)
    assert (legend(ax), ax.get_yscale()) == (["one", "two (2 runs)"], "linear")


def test_diversity_is_the_spread_of_the_particles_alone(ax, log, search):
    result = minimize(sphere, BOX * 2, maxfev=900, seed=1, log=log, log_points=True, **search)
    swarms = {}
    for one in evaluations(log):
        if one["particle"] is not None:
            swarms.setdefault(one["nit"], []).append(np.divide(one["x"], [10, 20] * 2))
    expected = [
        (nit, np.sqrt(np.var(swarms[nit], axis=0).mean()) if nit in swarms else np.nan)
        for nit in sorted({one["nit"] for one in evaluations(log)})
    ]
    assert len(swarms) > 3
    np.testing.assert_allclose(plot.diversity(result, ax=ax).lines[0].get_xydata(), expected)


def test_diversity_has_a_gap_where_the_swarm_rests_however_the_log_is_read(ax, log, monkeypatch):
    result = minimize(sphere, BOX, maxfev=900, seed=1, log=log, log_points=True)
    whole = plot.diversity(result, ax=ax).lines[0].get_ydata()
    drawn = np.flatnonzero(~np.isnan(whole))
    assert np.isnan(whole[drawn[0] : drawn[-1]]).any()
    monkeypatch.setattr("pyopso._log.reader._PIECE_ROWS", 3)
    np.testing.assert_allclose(plot.diversity(result, ax=ax).lines[1].get_ydata(), whole)


def test_an_animation_follows_the_swarm_to_its_end(ax, log, tmp_path):
    result = minimize(functions.himmelblau, seed=1, log=log, log_points=True, **PSO)
    plot.animate(log, frames=4, ax=ax).save(tmp_path / "swarm.gif", writer="pillow")
    with Image.open(tmp_path / "swarm.gif") as picture:
        assert picture.n_frames == 4
    contours, swarm, best = ax.collections
    assert contours.zmax == functions.himmelblau([5, 5])
    assert swarm.get_offsets().tolist() == [one["x"] for one in evaluations(log)[-10:]]
    assert best.get_offsets().tolist() == [list(result.x)]


@pytest.mark.parametrize("surveyed", [True, False])
def test_named_variables_get_their_names_and_scales(ax, log, tmp_path, surveyed):
    bounds = {r"$\rate$": pyopso.Real(1e-4, 1, log=True), "kind": pyopso.Choice(["a", r"$\b$"])}
    spy = Spy(lambda point: point[r"$\rate$"] + len(point["kind"]))
    result = pyopso.maximize(spy, bounds, maxfev=200, seed=1, log=log, log_points=True)
    animation = plot.animate(result, spy if surveyed else None, frames=2, ax=ax)
    animation.save(tmp_path / "swarm.gif", writer="pillow")
    assert (len(spy.values) > 200) == surveyed
    assert (ax.get_xlabel(), ax.get_xscale()) == (r"$\rate$", "log")
    assert ax.collections[-1].get_offsets().tolist() == [[result.x[r"$\rate$"], 1]]


def test_what_cannot_be_drawn_is_refused_with_the_remedy(log, monkeypatch):
    unlogged = minimize(sphere, BOX, **PSO)
    minimize(sphere, BOX, log=log, log_points=False, **PSO)
    minimize(sphere, BOX * 2, log=log, log_points=True, **PSO)
    for call, kind, message in [
        (lambda: plot.diversity(unlogged), ValueError, "log=PATH and log_points=True"),
        (lambda: plot.animate(log, run=1), ValueError, "run 1 .* has no points"),
        (lambda: plot.animate(log), ValueError, "2 variables; got one in 4"),
        (lambda: plot.animate(log, frames=0), ValueError, "frames must be"),
        (lambda: plot.convergence(log, runs=[3]), ValueError, r"no run 3; it has \[1, 2\]"),
        (lambda: plot.convergence(log, against="time"), ValueError, "against must be"),
        (lambda: plot.convergence([]), TypeError, "source must be"),
        (lambda: plot.convergence(__file__), ValueError, "must be a pyopso run log"),
        (lambda: plot.convergence(log.with_name("no.db")), FileNotFoundError, "no.db"),
    ]:
        with pytest.raises(kind, match=message):
            call()
    assert [path.name for path in log.parent.iterdir()] == ["runs.db"]
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plot.convergence(unlogged)
