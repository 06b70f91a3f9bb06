"""A result prints well in a terminal and a notebook, and scripts still get every digit."""

import io
import json
import os
import re
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from commands import cli_fixture, saved, strict_json  # noqa: F401
from support import python, sphere

import pyopso
from pyopso import Choice, Integer, Result, minimize
from pyopso._cli import main
from pyopso._pools.launcher import rank_variables
from pyopso.functions import himmelblau
from pyopso.functions import sphere as built_in

MARKUP = '<script>alert("&amp;")</script>'


class Page(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(result._repr_html_())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_a_small_result_is_shown_whole_with_the_answer_first():
    result = minimize(lambda x: sphere(x - 1 / 3), [(-1, 1), (0.5, 1)], maxfev=2000, seed=1)
    lines = [line.strip() for line in repr(result).splitlines()]
    assert lines[1:6] == [
        "success: True",
        "status: maxfev",
        "fun: 0.02777777778",
        "x: [0.33333333, 0.5]",
        "active_bounds: x[1] at its lower bound",
    ]
    assert {line.partition(":")[0] for line in lines} == set(result)
    assert str(result) == repr(result)


@pytest.mark.parametrize("named", [False, True])
def test_a_thousand_variables_fit_on_a_screen_and_a_notebook_has_them_all(named):
    bounds = {f"v{j}": (1, 2) for j in range(1000)} if named else [(1, 2)] * 1000
    result = minimize(lambda x: 0.0, bounds, method="pso", particles=2, maxiter=0, seed=1)
    lines = repr(result).splitlines()
    assert len(lines) < 45
    assert max(map(len, lines)) <= 100
    assert ("... and 970 more" if named else "(1000 values)") in repr(result)
    page = Page(result)
    assert "details" in page.tags
    values = result.x.values() if named else result.x
    text = " ".join(page.texts)
    assert all(f"{value:.8g}" in text for value in values)


def test_users_text_stays_text():
    result = minimize(
        lambda x: {"f": 0.0, MARKUP + "1": "a\x1b[2J\nfun: 7", "big": np.ones((99, 99))},
        {MARKUP: Integer(1, 1), "c": Choice([MARKUP + "2"])},
        objective="f",
        maxfev=1,
    )
    page = Page(result)
    assert page.tags == {"table", "tr", "th", "td"}
    assert {MARKUP, MARKUP + "1", MARKUP + "2", "array of shape (99, 99)"} <= set(page.texts)
    assert "a\\x1b[2J\\nfun: 7" in repr(result)
    assert all(line.isprintable() for line in repr(result).splitlines())


def test_a_fit_shows_each_parameter_with_its_error_or_why_it_has_none():
    t, noise = np.arange(4.0), np.array([0.1, -0.1, -0.1, 0.1])
    bounds = {"slope": (0, 9), "level": (1, 2), "unused": (0, 1)}
    result = pyopso.least_squares(
        lambda p: p["slope"] * t + p["level"] - 3 * t + noise, bounds, seed=1
    )
    rows = [line.partition("x:")[2] or line for line in repr(result).splitlines()]
    cells = {words[0]: words[1:] for row in rows if (words := row.split())}
    assert cells["slope"] == ["2.57", "+/-", f"{result.stderr['slope']:.2f}"]
    assert cells["level"] == ["1"]
    assert cells["unused"][1:] == ["not", "determined"]
    assert f"± {result.stderr['slope']:.2f}" in Page(result).texts
    assert repr(result).isascii()


@pytest.mark.parametrize(
    ("fun", "error", "text"),
    [
        (1.23456, 0.0123, "1.235 +/- 0.012"),
        (-0.5, 0.0996, "-0.50 +/- 0.10"),
        (1234.5, 56.0, "1234 +/- 56"),
        (6.02214e23, 3e19, "6.02214e+23 +/- 3.0e+19"),
        (1e-20, 1e-9, "1.0e-20 +/- 1.0e-09"),
        (2.0, 1e-16, "2 +/- 1e-16"),
        (2.5, 0.0, "2.5 +/- 0"),
        (np.nan, np.inf, "nan +/- inf"),
    ],
)
def test_a_value_is_rounded_to_its_error(fun, error, text):
    assert repr(Result(fun=fun, fun_stderr=error)) == f"fun: {text}"


def test_minima_are_listed_if_they_were_asked_for(cli):
    result = minimize(himmelblau, minima=4, seed=1)
    assert repr(result).count(" at [") == 4
    assert "at [3, 2]" in Page(result).texts
    piped = cli("run himmelblau --minima 4 --seed 1").out
    for one in result.minima:
        assert one.x.tolist() in [json.loads(text) for text in re.findall(r"at (\[.*\])", piped)]
    assert "listed in .minima" in repr(minimize(himmelblau, seed=1))


def test_a_front_is_a_table_that_keeps_its_ends():
    def cost(p):
        return {MARKUP: p["a"], "gain": p["a"] ** 2, "note": "fine"}

    objectives = {MARKUP: "min", "gain": "max"}
    result = pyopso.pareto(cost, {"a": Integer(1, 40)}, objectives=objectives, seed=1)
    rows = [line.split() for line in repr(result).splitlines() if " a = " in line]
    assert (len(rows), rows[0][:2], rows[-1][:2]) == (10, ["1", "1"], ["40", "1600"])
    page = Page(result)
    assert {MARKUP, "gain (max)", "note", *(f"a = {a}" for a in range(1, 41))} <= set(page.texts)
    assert "script" not in page.tags


def test_arrays_are_shown_in_their_shape_and_fitted_element_by_element():
    bounds = {"w": pyopso.Real(0, 3, shape=(2, 2)), "unit": "mm"}
    data = np.array([[1, 2], [2.5, 9]]) + np.array([-0.1, 0.1])[:, None, None]
    fit = pyopso.least_squares(lambda p: (p["w"] - data).ravel(), bounds, seed=1)
    assert {"w[1, 0]", "mm", "w[1, 1] at its upper bound"} <= set(Page(fit).texts)
    assert "w     [[1, 2], [2.5, 3]]" in repr(Result(x=fit.x | {"w": fit.x["w"].round(4)}))


def test_odd_results_can_be_shown():
    unstarted = pyopso.Optimizer({"a": (0, 1)}).result()
    unstarted.note = {1: [None, ("a", 2)], "empty": np.empty(0), "huge": 10**400}
    assert "a  nan" in repr(unstarted)
    assert "[None, ('a', 2)]" in Page(unstarted).texts
    assert repr(Result()) == ""


class Terminal(io.StringIO):
    def isatty(self):
        return True


def on_terminal(line, monkeypatch, **environment):
    for name in rank_variables(os.environ):
        monkeypatch.delenv(name)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", terminal := Terminal())
        assert main(line.split()) == 0
    return terminal.getvalue()


@pytest.mark.parametrize("dim", [30, 1000])
def test_a_terminal_gets_every_variable_rounded_and_within_its_width(dim, monkeypatch):
    out = on_terminal(f"run sphere --dim {dim} --maxfev 50 --seed 1", monkeypatch, COLUMNS="70")
    assert max(map(len, out.splitlines())) <= 70
    shown = out[out.index("x: [") + 4 :].partition("]")[0].split(",")
    x = minimize(built_in, dim=dim, maxfev=50, seed=1).x
    assert [float(word) for word in shown] == [float(f"{value:.8g}") for value in x]
    assert "message:" in "".join(out.splitlines()[-24:])
    assert "--json" in out.splitlines()[-1]


def test_a_terminal_gets_every_point_of_a_front(cli, monkeypatch):
    saved("model.py", "def both(x): return x[0], -x[0]")
    line = "run model.py:both --bounds 0,1 --dim 1 --objectives 2 --maxfev 300 --seed 1"
    points = cli.result(line.removeprefix("run "))["x"]
    out = on_terminal(line, monkeypatch)
    assert len(points) > 30
    assert all(f"[{x:.8g}]" in out for (x,) in points)


def test_a_pipe_a_rank_and_json_get_every_digit(cli, monkeypatch):
    line = "run sphere --dim 30 --maxfev 50 --seed 1"
    x = minimize(built_in, dim=30, maxfev=50, seed=1).x.tolist()
    piped = cli(line).out
    assert piped.splitlines()[-1] == f"{'x':>16}: {x}"
    assert strict_json(cli(f"{line} --json").out)["x"] == x
    assert on_terminal(line, monkeypatch, OMPI_COMM_WORLD_RANK="0") == piped


def test_the_modules_for_other_libraries_load_when_they_are_named():
    code = """
        import sys, pyopso
        repr(pyopso.minimize(pyopso.functions.sphere, dim=2, maxfev=9))
        print({"scipy", "sklearn", "optuna"} & set(sys.modules), hasattr(pyopso, "lmfit"))
        sys.modules["optuna"] = None
        try:
            pyopso.optuna
        except ImportError as error:
            print(error.name.partition(".")[0])
    """
    assert python(code).stdout.split() == ["set()", "False", "optuna"]
