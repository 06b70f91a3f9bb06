"""`pyopso suggest` plans a campaign from a spreadsheet alone."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from commands import EXAMPLES, cli_fixture, saved  # noqa: F401

import pyopso

SQUARE = "--bounds a=0,1 --bounds b=0,1 --seed 1"


def rows_of(finished):
    assert (finished.status, finished.err) == (0, "")
    return list(csv.DictReader(finished.out.splitlines()))


def points_of(finished):
    return np.array([[float(row["a"]), float(row["b"])] for row in rows_of(finished)])


def sheet(name, points, measure=None):
    lines = [f"{a},{b},{measure(a, b) if measure else ''}" for a, b in points]
    return saved(name, "\n".join(["a,b,fun", *lines]))


def bowl(a, b):
    return (a - 0.3) ** 2 + 5 * (b - 0.6) ** 2


def test_suggestions_for_the_sheet_in_the_manual_keep_to_its_steps(cli):
    page = (EXAMPLES.parent / "docs/models.md").read_text()
    for name, text in re.findall(r"<!-- file (\S+) -->\n```\w*\n(.*?)```", page, re.DOTALL):
        saved(name, text)
    out = cli("suggest reaction.toml --known experiments.csv -n 3").out
    rows = list(csv.DictReader(out.splitlines(), delimiter=";"))
    assert len(rows) == 3
    assert all(float(row["Temperature (°C)"]) % 5 == 0 and row["Yield (%)"] == "" for row in rows)


def test_the_suggestions_are_those_of_an_optimizer(cli):
    sheet("done.csv", np.random.default_rng(1).random((8, 2)), bowl)
    optimizer = pyopso.Optimizer({"a": (0, 1), "b": (0, 1)}, known="done.csv", seed=1)
    expected = [[*trial.x.values()] for trial in optimizer.suggest(5)]
    assert points_of(cli(f"suggest {SQUARE} --known done.csv -n 5")).tolist() == expected


def test_a_campaign_from_an_empty_sheet_finds_the_optimum_although_settings_are_rounded(cli):
    points = []
    for _ in range(7):
        sheet("done.csv", points, bowl)
        points += points_of(cli(f"suggest {SQUARE} --known done.csv -n 4")).round(2).tolist()
    assert len({*map(tuple, points[:12])}) == 12
    assert min(bowl(*point) for point in points) < 1e-3


@pytest.mark.parametrize("finished", [0, 10])
def test_experiments_that_are_under_way_are_not_suggested_again(cli, finished):
    sheet("done.csv", np.random.default_rng(1).random((finished, 2)), bowl)
    line = f"suggest {SQUARE} --known done.csv -n 3"
    first = points_of(cli(line))
    assert cli(f"{line} -o running.csv") == (0, "", "")
    second = points_of(cli(f"{line} --known running.csv"))
    assert np.linalg.norm(first[:, None] - second, axis=2).min() > 1e-3


def test_a_small_space_is_suggested_once(cli):
    saved("done.csv", "gas,n,fun\nCO,1,3\nNO,1,\n")
    line = "suggest --bounds gas=CO,NO --bounds n=1,2,integer --known done.csv -n 4"
    status, out, err = cli(line)
    assert (status, sorted(out.split()[1:]), "only 2" in err) == (0, ["CO,2,", "NO,2,"], True)
    assert "no experiment left" in cli.refusal(line, "--known", saved("more.csv", out))


def test_points_outside_narrowed_bounds_inform_the_models(cli):
    points = np.random.default_rng(1).random((30, 2))
    sheet("done.csv", points[np.abs(points - [0.35, 0.55]).max(axis=1) > 0.15], bowl)
    line = "suggest --bounds a=0.2,0.5 --bounds b=0.4,0.7 --known done.csv --seed 1 -n 2"
    found = points_of(cli(line))
    assert np.abs(found - [0.35, 0.55]).max() <= 0.15 + 1e-12
    assert min(bowl(*point) for point in found) < 1e-3


def test_every_kind_of_variable_reads_back_and_text_stays_text(cli):
    problem = """
        fun = "absent.py:f"
        maxfev = 1
        objectives = ["cost", "time"]
        [bounds]
        code = { choices = ["=A1", "007"] }
        order = { permutation = 3 }
        w = { low = 0, high = 1, shape = 2 }
        gas = "argon"
    """
    finished = cli("suggest -n 4", saved("p.toml", problem))
    rows = rows_of(finished)
    assert ",".join(rows[0]) == "code,order[0],order[1],order[2],w[0],w[1],gas,cost,time"
    assert {row["code"] for row in rows} <= {"'=A1", "'007"}
    saved("done.csv", finished.out.replace(",,\n", ",1,2\n", 2))
    assert len(rows_of(cli("suggest p.toml --known done.csv -n 4"))) == 4


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("", "bounds must be given"),
        (f"{SQUARE} -n 0", "from 1 to 10000"),
        (f"{SQUARE} --workers 2", "--workers does not apply"),
        (f"{SQUARE} -o done.csv", "done.csv exists"),
        (f"{SQUARE} -o next.xlsx", "writes CSV"),
        (f"{SQUARE} -o absent/next.csv", "cannot write"),
        (f"{SQUARE} --known absent.csv", "cannot read"),
        (f"{SQUARE} --bounds c=0,1 --known done.csv", "no column for the variable 'c'"),
        (f"{SQUARE} fit.toml", "line 1: data makes a fit"),
        (f"{SQUARE} -- echo", "runs no program"),
    ],
)
def test_bad_usage_is_refused_and_loses_nothing(cli, line, complaint):
    saved("fit.toml", "data = 'done.csv'")
    text = Path(sheet("done.csv", [(0, 0)], bowl)).read_text()
    assert complaint in cli.refusal(f"suggest {line}")
    assert Path("done.csv").read_text() == text


LAB = "suggest --bounds time=1,9,integer --bounds load=0.1,0.9 --bounds base=a,b --objective yield"


@pytest.mark.parametrize(("separator", "mark"), [";,", ",.", "\t,", "\t.", ";."])
def test_suggestions_can_be_pasted_into_the_sheet(cli, separator, mark):
    text = "Date|Base||Load (g)|Yield %|Time / h\n3 May|a||0.5|41.5|2\n"
    text = text.replace(".", mark).replace("|", separator)
    line = f"{LAB} -n 3 --known {saved('lab.csv', text)}"
    header, *rows = cli(line).out.splitlines()
    assert header == text.splitlines()[0]
    cells = [rf"|[ab]||0[{mark}]\d+||\d".replace("|", separator)] * 3
    assert [*map(bool, map(re.fullmatch, cells, rows))] == [True] * 3
    saved("lab.csv", text + "\n".join(rows))
    status, out, err = cli(line)
    assert (status, err, {*rows} & {*out.splitlines()}) == (0, "", set())
