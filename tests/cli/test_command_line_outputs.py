"""Several outputs, concurrency and reused evaluations, from flags and from problem files."""

import os
import subprocess
from pathlib import Path

import pytest
from commands import PYOPSO, cli_fixture, outcome, saved  # noqa: F401

import pyopso

MODEL = """
import os, time

def simulate(p):
    a, b = p["a"], p["b"]
    return {"Mass": a + b, "stress": 1 / a, "gaps": [a - b, 1 / 3], "mesh": "two\\nlines"}

def cost(p):
    return (p["a"] - 1) ** 2 + p["b"]

def margin(p):
    open(f"process-{os.getpid()}", "w").close()
    return p["b"] - 1

KNOWN = [{"a": 1, "b": 0.25}], [0.25]

def stuck(p):
    time.sleep(100)
"""
BOUNDS = {"a": (0.1, 4), "b": (0.25, 4)}
FLAGS = "--bounds a=0.1,4 --bounds b=0.25,4 --seed 1"
TABLE = "[bounds]\na = [0.1, 4]\nb = [0.25, 4]\n"


@pytest.fixture(name="model", autouse=True)
def model_fixture(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    functions = {}
    exec(MODEL, functions)
    return functions


@pytest.fixture(name="expected")
def expected_fixture(model):
    limits = {"stress": (None, 0.5), "gaps": ([1, None], None)}
    options = {"objective": "Mass", "output_bounds": limits, "maxfev": 300, "seed": 1}
    return pyopso.minimize(model["simulate"], BOUNDS, **options)


@pytest.mark.parametrize("stress", ["none,0.5", "-inf,0.5", "[-inf,0.5]", "{high=0.5}"])
def test_flags_choose_and_bound_outputs(cli, expected, stress):
    result = cli.result(
        f"model.py:simulate {FLAGS} --maxfev 300 --objective Mass --output-bounds stress={stress} "
        "--output-bounds gaps={low=[1,-inf]}"
    )
    assert outcome(result) == outcome(expected)
    assert result["outputs"] == expected.outputs
    assert result["active_bounds"] == {"a": 0, "b": -1}


@pytest.mark.parametrize(
    "stress",
    ["[-inf, 0.5]", "['none', '0.5']", "{ High = 0.500 }"],
)
def test_a_file_chooses_and_bounds_outputs(cli, expected, stress):
    text = f"fun = 'model.py:simulate'\nobjective = 'Mass'\nseed = 1\nmaxfev = 300\n{TABLE}"
    text += f"[output_bounds]\nstress = {stress}\ngaps.low = [1, -inf]\n"
    assert outcome(cli.result("", saved("p.toml", text))) == outcome(expected)


def test_a_flag_takes_back_one_limit_of_a_file(cli):
    text = (
        f"fun = 'model.py:simulate'\nobjective = 'Mass'\noutput_bounds.stress = [0, 0.1]\n{TABLE}"
    )
    cli.result("--maxfev 100", saved("p.toml", text), status=3)
    assert cli.result("p.toml --maxfev 300 --seed 1 --output-bounds stress=none")["x"]["a"] == 0.1


def test_the_text_shows_outputs_and_active_bounds_before_the_point(cli):
    line = f"run model.py:simulate {FLAGS} --objective Mass --x0 a=4 --x0 b=1 --maxfev 1"
    assert cli(line).out.splitlines()[-8:] == [
        "                  b  any real number from 0.25 to 4",
        "   active_bounds: a at its upper bound",
        "         outputs: Mass    5",
        "                  stress  0.25",
        "                  gaps    [3, 0.3333333333333333]",
        "                  mesh    two\\nlines",
        "               x: a  4",
        "                  b  1",
    ]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("objective = 'model.py:cost'", "line 1: there is nothing to minimise"),
        ("fun = 'model.py:simulate'\noutput_bounds.s = [0, 1]", "line 2: output_bounds needs"),
        ("fun = 'model.py:simulate'\noutput_bounds = [0, 1]", "line 2: output_bounds must name"),
        *(
            (f"fun = 'model.py:simulate'\n[output_bounds]\nt = [0, 1]\n{line}", f"line 4: {fault}")
            for line, fault in [
                ("s = 250", "output 's': expected [low, high]"),
                ("s = [0, '1k']", "output 's': a limit must be a plain number"),
                ("s = [0,5, 1,5]", "output 's': expected [low, high]"),
                ("s = { hihg = 1 }", "output 's': there is no key 'hihg'"),
                ("s = { high = 1, High = 2 }", "output 's': a key is repeated"),
                ("s = [2, 1]", "no number lies within output_bounds of 's'"),
            ]
        ),
        (
            "objective = 'mas'\n[program]\ncommand = 'echo {x}'\npattern.mass = '(.*)'",
            "line 1: objective names 'mas', which pattern does not give (did you mean 'mass'?)",
        ),
        (
            "[program]\ncommand = 'echo {x}'\npattern.mass = '(.*)'",
            "line 3: pattern gives the outputs mass, so objective must name",
        ),
        (
            "objective = 'mass'\n[program]\ncommand = 'echo {x}'\npattern = '(.*)'",
            "Name each group",
        ),
    ],
)
def test_a_fault_in_the_outputs_is_given_its_line(cli, text, complaint):
    assert complaint in cli.refusal("run", saved("p.toml", f"{text}\n{TABLE}"))


@pytest.mark.parametrize(
    "patterns",
    [
        [r"--pattern=m=(?P<m>\S+) s=(?P<s>\S+)"],
        [r"--pattern=m=(?P<m>\S+)", r"--pattern=s=(?P<s>\S+)"],
        [r"--pattern={m = 'm=(\S+)', s = 's=(\S+)'}"],
    ],
)
def test_flags_name_the_outputs_of_a_program(cli, patterns):
    line = "--bounds n=1,6,integer --objective m --output-bounds s=3,none --maxfev 12 --seed 1"
    assert cli.result(line, *patterns, "--", "echo", "m={n} s={n}")["outputs"] == {"m": 3, "s": 3}


def test_a_program_that_prints_json_needs_an_objective(cli):
    status, _, err = cli("run --bounds a=0,1 --on-error skip -- echo", '{"m": {a}}')
    assert (status, "objective" in err, "Traceback" in err) == (1, True, False)


@pytest.mark.parametrize(
    ("flags", "keys", "options"),
    [
        ("--concurrency 3", "concurrency = 3.0", {"concurrency": 3}),
        ("--concurrency auto", "concurrency = 'Auto'", {"concurrency": "auto"}),
        ("--asynchronous", "asynchronous = true", {"asynchronous": True}),
    ],
)
def test_a_way_to_search_means_what_it_does_in_python(cli, model, flags, keys, options):
    expected = pyopso.minimize(model["cost"], BOUNDS, maxfev=60, seed=1, **options)
    file = saved("p.toml", f"fun = 'model.py:cost'\nmaxfev = 60\nseed = 1\n{keys}\n{TABLE}")
    for result in (cli.result(f"{flags} model.py:cost {FLAGS} --maxfev 60"), cli.result(file)):
        assert outcome(result) == outcome(expected)
        assert list(result) == list(expected)


def test_kept_evaluations_are_columns_in_json_and_a_count_in_the_text(cli, model):
    line = f"model.py:simulate {FLAGS} --objective Mass --maxfev 5 --keep-evaluations"
    options = {"objective": "Mass", "maxfev": 5, "seed": 1, "keep_evaluations": True}
    expected = pyopso.minimize(model["simulate"], BOUNDS, **options).evaluations
    table = cli.result(line)["evaluations"]
    assert all(table[name] == [*expected[name]] for name in ("a", "fun", "status", "stress"))
    assert "evaluations: 5 rows" in cli(f"run {line}").out


@pytest.mark.parametrize(
    "known",
    [
        "'Trials, May.csv'",
        "['worse.csv', 'Trials, May.csv']",
        "'../model.py:KNOWN'",
        "[[{ a = 1.000, b = 0.25 }], [0.25]]",
    ],
)
def test_a_file_names_known_points_beside_it(cli, known):
    saved("case/Trials, May.csv", "a;b;fun\n1;0,25;0,25\n")
    saved("case/worse.csv", "a,b,fun\n2,2,3\n")
    text = f"fun = '../model.py:cost'\nmaxfev = 3\nknown = {known}\n{TABLE}"
    result = cli.result("", saved("case/p.toml", text))
    assert (result["x"], result["fun"], result["nfev"]) == ({"a": 1, "b": 0.25}, 0.25, 3)


def test_a_fault_in_known_points_is_given_its_line(cli):
    text = f"fun = 'model.py:cost'\nknown = 'absent.csv'\n{TABLE}"
    message = cli.refusal("run", saved("p.toml", text))
    assert ("p.toml, line 2" in message, "absent.csv" in message) == (True, True)


def test_a_program_is_spared_the_points_of_a_log_or_its_export(cli):
    def solve(flags, choices):
        Path("calls").unlink(missing_ok=True)
        line = f"--bounds gas={choices} --objective m --maxfev 9 --seed 1 {flags} -- sh -c"
        result = cli.result(line, """echo $0 >> calls; echo '{"m": '${#0}'}'""", "{gas}")
        return result["x"]["gas"], {*Path("calls").read_text().split()}

    assert solve("--log first.db --log-points", "NO,NO2") == ("NO", {"NO", "NO2"})
    assert solve("--log second.db --log-points", "none,argon")[0] == "none"
    assert cli("export second.db -o second.csv").status == 0
    known = "--known first.db --known second.csv"
    assert solve(known, "NO,NO2,none,argon,xenon") == (
        "NO",
        {"NO", "xenon"},
    )  # The best is checked.


def test_an_asynchronous_run_is_replayed_from_its_log(cli):
    line = "--bounds a=0,1 --maxfev 20 --asynchronous {} -- echo {{a}}"
    first = cli.result(line.format("--workers 2 --log runs.db"))
    assert outcome(cli.result(line.format("--replay runs.db"))) == outcome(first)


def test_constraints_can_run_on_the_workers(cli):
    text = f"fun = 'model.py:cost'\nparallel_constraints = true\nworkers = 2\n{TABLE}"
    text += "[[constraints]]\ntype = 'ineq'\nfun = 'model.py:margin'"
    cli.result("--maxfev 30 --seed 1", saved("p.toml", text))
    assert {path.name for path in Path().glob("process-*")} - {f"process-{os.getpid()}"}


def test_constraint_programs_on_the_workers_cannot_share_a_value_file(cli):
    constraint = "{program = {command = 'echo {b}', value_file = 'out', cwd = '.'}, lb = 1}"
    line = f"run model.py:cost {FLAGS} --workers 2 --parallel-constraints --constraints"
    assert "{scratch}" in cli.refusal(line, constraint)


@pytest.mark.parametrize(
    "text",
    [
        "timeout = 0.2\nfun = 'model.py:stuck'",
        "timeout = 0.2\nprogram.command = 'sleep 100 {x}'",
        "[program]\ntimeout = '0.2'\ncommand = 'sleep 100 {x}'",
    ],
)
def test_a_timeout_is_the_programs_if_there_is_one(cli, text):
    status, _, err = cli("run", saved("p.toml", f"{text}\n{TABLE}"))
    assert (status, "timeout of 0.2 s" in err) == (1, True), err
    assert ("Its output is kept in" in err) == ("program" in text)


@pytest.mark.parametrize(("flag", "kept"), [("--keep-failures kept", 1), ("--no-keep-failures", 0)])
def test_a_flag_says_where_failures_are_kept(cli, flag, kept):
    assert cli(f"run --bounds a=0,1 {flag} -- false {{a}}").status == 1
    assert len([*Path().glob("kept/*/stderr.txt")]) == kept
    assert os.listdir(os.environ["TMPDIR"]) == []


PROBLEM = """
bounds.a = [0, 1]
checkpoint = "run.ckpt"
resume = true
[program]
command = "sh sim.sh first"
template = "deck"
pattern = 'J (\\S+)'
[[constraints]]
program.command = "echo {a:.9f}"
lb = 0
"""


@pytest.mark.parametrize(
    ("file", "old", "new", "part"),
    [
        ("p.toml", "first", "second", "command"),
        ("p.toml", "'J ", "'J +", "pattern"),
        ("p.toml", "[program]", "[program]\nenv.A = '1'", "env"),
        # It gives the same numbers, so only its digest tells.
        ("p.toml", ".9f}", ".9f}0", "program of constraint 1"),
        ("deck", "{a}", "-{a}", "template"),
        ("sim.sh", "cat", "tail", "program file"),
    ],
)
def test_resuming_after_a_change_is_refused_and_names_it(cli, file, old, new, part):
    for name, text in {"p.toml": PROBLEM, "deck": "J {a}\n", "sim.sh": "cat\n"}.items():
        saved(f"case/{name}", text)
    cli.result("case/p.toml --maxfev 2")
    path = Path("case").rename("moved") / file
    path.write_text(path.read_text().replace(old, new))
    assert f"the {part} changed" in cli.refusal("run moved/p.toml --maxfev 2")


def test_a_warning_is_one_plain_line(cli):
    saved("known.csv", "a,fun\n0.5,0.5\n7,7\n")
    line = "run --bounds a=0,1 --maxfev 2 --known known.csv --method pso -- echo {a}"
    finished = subprocess.run([*PYOPSO, *line.split()], capture_output=True)
    assert finished.stderr.startswith(b"pyopso: warning: known: 1 of its 2 points")
    assert finished.stderr.count(b"\n") == 1
