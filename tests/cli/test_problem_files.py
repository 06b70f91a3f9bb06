"""TOML problem files, and Bortolotti and Izzo's INI files."""

import re
from pathlib import Path

import numpy as np
import pytest
from commands import EXAMPLES, cli_fixture, outcome, saved  # noqa: F401

import pyopso
from pyopso import functions

INI = (EXAMPLES / "neighborhood.ini").read_text().replace("= 400", "= 5")
TOML = """\
# Température
fun = "rastrigin"
dim = 4
shift = 1.5
topology = "ring"
max_velocity = 0.25
maxiter = 5
"""


def from_ini(solve=pyopso.minimize, fun=functions.ackley, **changes):
    options = {
        **{"dim": 10, "particles": 100, "maxiter": 5, "topology": "knn", "neighbors": 20},
        **{"inertia": 0.73, "cognitive": 1.5, "social": 1.5, "init": "uniform", "seed": 1},
        **{"init_bounds": (-30, 30), "init_velocity": (-5, 5)},
    }
    return outcome(solve(fun, (-np.inf, np.inf), **options | changes))


def from_toml(**changes):
    options = {"dim": 4, "topology": "ring", "max_velocity": 0.25, "maxiter": 5, "seed": 1}
    return outcome(pyopso.minimize(functions.rastrigin.shifted(1.5), **options | changes))


SAVINGS = {
    "plain": lambda text: text,
    "bom and crlf": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "a comment in cp1252": lambda text: text.encode("cp1252"),
    "capitals": lambda text: text.upper(),
    "spaces": lambda text: text.replace(" = ", "\t=   ").replace("\n", " \n\n  "),
    "no-break spaces": lambda text: text.replace(" = ", "\u00a0=\u202f"),
    "comments": lambda text: text.replace("\n", " # was = 3\n"),
    "quoted numbers": lambda text: text.replace("= 1.5", '= "1.5"').replace("= 5\n", "= '5'\n"),
    "whole reals": lambda text: text.replace("= 5\n", "= 5.0\n").replace("= 4\n", "= 4.0\n"),
    "other separators": lambda text: text.replace("max_v", "max-v").replace("phi_", "phi"),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [("p.ini", INI, from_ini), ("p.toml", TOML, from_toml)],
    ids=["ini", "toml"],
)
def test_a_file_gives_the_same_run_however_it_was_saved(cli, name, text, expected, saving):
    assert outcome(cli.result("--seed 1", saved(name, SAVINGS[saving](text)))) == expected()


def test_the_format_is_recognised_under_another_ending(cli):
    assert outcome(cli.result("--seed 1", saved("p.ini.txt", INI))) == from_ini()
    assert outcome(cli.result("--seed 1", saved("p.toml.txt", TOML))) == from_toml()


def test_the_command_line_overrides_a_file(cli):
    result = cli.result("--seed 1 --maxiter 9 --max-velocity none", saved("p.toml", TOML))
    assert outcome(result) == from_toml(maxiter=9, max_velocity=None)


def test_a_neighborhood_of_the_whole_swarm_is_the_global_topology(cli):
    result = cli.result("--seed 1", saved("p.ini", INI.replace("= 20", "= 100")))
    assert outcome(result) == from_ini(topology="global", neighbors=None)


@pytest.mark.parametrize("name", ["sphere", "wave", "Easom", "Ackley", "Himmelblau", "HolderTable"])
def test_each_function_of_the_paper_can_be_maximised(cli, name):
    text = INI.replace("Ackley", name).replace("= 10\n", "= 2\n").replace("minimum", "maximum")
    fun = getattr(functions, name.lower().replace("rtable", "r_table"))
    result = cli.result("--seed 1", saved("p.ini", text))
    assert outcome(result) == from_ini(pyopso.maximize, fun, dim=2)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (
            "particlesNumber",
            "particleNumber",
            "line 4: there is no key 'particleNumber' (did you mean 'particlesNumber'?)",
        ),
        ("[velocity]", "[velocty]", "line 8: there is no section 'velocty' (did you mean"),
        ("Ackley", "Akley", "line 20: there is no fitness 'Akley' (did you mean"),
        ("0.73", "0,73", "line 9: w must be a finite number with a decimal point"),
        ("0.73", "", "line 9: w must be a finite number; got ''"),
        ("w = 0.73", "w 0.73", "line 9: expected [section] or key = value"),
        ("w = 0.73", "w = 0.73\nW = 0.5", "line 10: this is given twice; got 'W = 0.5'"),
        ("w = 0.73", "", "[velocity] has no w"),
        ("= 100", "= 5.000", "line 4: particlesNumber is 5.000, which is ambiguous"),
        ("= 100", "= 2.5", "line 4: particlesNumber must be a whole number"),
        ("= 100", "= 0", "line 4: particles must be"),
        ("= -30.0", "= 40", "line 14: 40 is above initMaxPosition"),
        ("euclidean", "manhattan", "line 21: there is no distance 'manhattan'"),
        ("minimum", "least", "line 22"),
    ],
)
def test_a_fault_in_an_ini_file_is_given_its_line(cli, old, new, complaint):
    assert complaint in cli.refusal("run", saved("p.ini", INI.replace(old, new)))


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("partcles = 3", "line 8: there is no key 'partcles' (did you mean 'particles'?)"),
        ("function = 'sphere'", "(did you mean 'fun'?)"),
        ("particles = 0", "line 8: particles must be"),
        ("boundary = 'reflct'", "line 8: boundary must be one of"),
        ("boundary = reflect", "text needs quotes"),
        ("boundary = \u201creflect\u201d", "use straight quotes"),
        ("polish = True", "in lower case"),
        ("inertia = 0,7", "write a decimal point"),
        ("inertia = '0,7'", "line 8: inertia must be"),
        ("maxfev = 20.000", "line 8: maxfev is 20.000, which is ambiguous; write 20 or 20000"),
        ("maxfev = '1.500'", "line 8: maxfev is 1.500, which is ambiguous; write 1500"),
        ("maxfev = 20,000", "no thousands separator"),
        ("maxfev = 20k", "such as 1e3 for 1k"),
        ("sync_every = [2, 1.000]", "line 8: sync_every is 1.000"),
        ("[bounds]\nn = [1, 5.000, 'integer']", "line 9: variable 'n': a limit is 5.000"),
        ("[bounds]\n# r = 1\n'r 1' = ['1k', '10k']", "line 10: variable 'r 1': 1k,10k looks like"),
        ("[bounds]\na = [0,5, 1,5]", "A decimal needs a point"),
        ("inertia = .7", "a digit on each side"),
        ('log = "C:\\data"', "single quotes"),
        ("dim = 5", "line 8: A repeated key"),
        ("DIM = 5", "line 8: dim is already set, in p.toml, line 3"),
        ("pattern = 'x'", "line 8: pattern belongs in [program]"),
        ("program = 'sim'", "line 8: program must be a table"),
        ("[program]\nseed = 1", "line 9: seed belongs above the first table"),
        ("[bounds]\na = [0, 1]\nseed = 1", "line 10: variable 'seed'"),
        ("[bounds]\na = ['0', '1']", "numbers in quotes"),
        ("[bounds.a]\nlow = 0\nhihg = 1", "line 8: variable 'a': there is no key 'hihg'"),
        ("[[constraints]]\nA = [1]\nub = 1\n[[constraints]]\nub = 1", "line 11: constraints: "),
        ("constraints = [{type = 'eq', fun = 'x + y'}]", "file.py:function; got 'x + y'"),
        ("x0 = [\n1, 1,\n2, 2,\n]\nsocial = [\n'a',\n]\natol = 1", "line 12: social has"),
        ("x0 = [1, 2", "end of document"),
    ],
)
def test_a_fault_in_a_toml_file_is_given_its_line(cli, line, complaint):
    assert complaint in cli.refusal("run", saved("p.toml", TOML + line))


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"", "nothing to minimise"),
        (b"PK\3\4\0\0", "not UTF-8 text"),
        (TOML.encode("utf-16"), "save it as UTF-8"),
        (TOML.encode() + b"bounds.wood = ['h\xeatre', 'pin']", "line 8: this text is not UTF-8"),
        (b"#" * 2**24 + b"#", "16 MiB"),
    ],
    ids=["empty", "binary", "utf-16", "cp1252", "huge"],
)
def test_a_file_that_is_no_problem_is_refused(cli, data, complaint):
    assert complaint in cli.refusal("run", saved("p.toml", data))


def test_a_file_can_maximise_over_named_variables_under_each_kind_of_constraint(cli):
    saved(
        "case/beam.py",
        "def gain(p): return p['Width'] + p['depth'] + p['n'] + p['rate'] + len(p['wood'])\n"
        "def spare(p, most): return most - p['n']\n"
        "def rate(p): return p['rate']\n",
    )
    text = """
        fun = "beam.py:gain"
        maximize = true
        seed = 1
        log = "runs.db"
        [bounds]
        Width = [0, 9]
        depth = { low = 0, high = 1 }
        n = { low = 1, high = 9, integer = true }
        rate = { low = 1e-3, high = 1e3, log = true }
        wood = { choices = ["oak", "larch"] }
        [[constraints]]
        A = [[1, 2, 0, 0, 0]]
        ub = 0.5
        [[constraints]]
        type = "ineq"
        fun = "beam.py:spare"
        args = [4.5]
        [[constraints]]
        fun = "beam.py:rate"
        lb = 1
        ub = 2
    """
    x = cli.result("", saved("case/p.toml", text))["x"]
    assert x == pytest.approx(
        {"Width": 0.5, "depth": 0, "n": 4, "rate": 2, "wood": "larch"}, abs=1e-5
    )
    assert Path("case/runs.db").exists()


@pytest.mark.parametrize(
    "constraint",
    [
        'type = "INEQ"\nfun = "m.py:spare"',
        'Type = " Ineq"\nFUN = "m.py:spare"',
        'A = [["1", 0]]\nub = "1.5"',
        'fun = "m.py:spare"\nlb = ["0"]\nub = "inf"',
        "A\u00a0=\u00a0[[\u22121,\u00a00]]\nlb = \u22121.5",
    ],
)
def test_a_constraint_is_read_as_other_options_are(cli, constraint):
    saved("m.py", "def spare(x): return 1.5 - x[0]")
    text = f"fun = 'sphere'\nshift = ['2', '0']\ndim = 2\nseed = 1\n[[constraints]]\n{constraint}"
    assert cli.result("", saved("p.toml", text))["x"] == pytest.approx([1.5, 0], abs=1e-4)


def test_variables_are_read_as_other_options_are(cli):
    saved("m.py", "def f(p, word): return 0 if word == 'NO' else None")
    text = """
        fun = "m.py:f"
        args = "NO"
        maxfev = 1
        x0 = { fins = true, k = "0.500", n = "3", code = "1", "a\u00a0b" = 1.000 }
        [bounds]
        fins = [false, true]
        k = { low = "1e-3", high = "1", log = "TRUE" }
        n = [1, 9, "Integer"]
        code = { choices = ["0", "1"] }
        "a\u00a0b" = [0.000, 2.000]
    """
    x = cli.result("", saved("p.toml", text))["x"]
    assert repr(x) == repr({"fins": True, "k": 0.5, "n": 3, "code": "1", "a\u00a0b": 1.0})


def test_a_fault_is_found_in_a_long_file(cli):
    names = "".join(f"v{index} = [0, 1]\n" for index in range(3000))
    text = f"fun = 'sphere'\n[bounds]\n{names}last = [1, 0]"
    assert "line 3003: variable 'last'" in cli.refusal("run", saved("p.toml", text))


@pytest.mark.parametrize("folder", ["case{1}", "{n}", "{{n}} {scratch}"])
@pytest.mark.parametrize("cwd", [".", "run", "{scratch}"])
def test_a_file_runs_in_a_folder_with_braces_in_its_name(cli, folder, cwd):
    saved(f"{folder}/run/sim", "#!/bin/sh\ncat\n", 0o755)
    saved(f"{folder}/deck", "{n}\n")
    program = f"command = '{'./' if cwd == 'run' else 'run/'}sim'\ntemplate = 'deck'\ncwd = '{cwd}'"
    file = saved(f"{folder}/p.toml", f"maxfev = 1\nbounds.n = [1, 2]\n[program]\n{program}")
    result = cli.result("", file)
    assert result["fun"] == result["x"]["n"]


def test_a_file_can_give_shekel_its_wells(cli):
    text = "fun = 'shekel'\nwells = { centres = [[0.2, 0.7]], widths = [0.1] }"
    assert cli.result("--seed 1", saved("p.toml", text))["x"] == pytest.approx([0.2, 0.7], abs=1e-5)


def test_a_program_runs_beside_its_file_as_objective_or_constraint(cli):
    Path(saved("case/sim", '#!/bin/sh\ncat "$1" footer\n')).chmod(0o755)
    saved("case/footer", "done\n")
    saved("case/deck", "mass {n}\n")
    text = r"""
        maxfev = 30
        seed = 1
        bounds.n = { low = 1, high = 6, integer = true }
        [program]
        command = ["./sim", "{template}"]
        template = "deck"
        pattern = 'mass (\S+)'
        [[constraints]]
        program = { command = "echo {n}" }
        lb = 3
    """
    assert cli.result("", saved("case/p.toml", text))["x"] == {"n": 3}
    assert cli.result("case/p.toml --bounds n=5,6,integer")["x"] == {"n": 5}


@pytest.mark.parametrize(
    ("name", "least"), [("spring.toml", 0.0126652), ("islands.toml", 0), ("neighborhood.ini", 0)]
)
def test_the_example_files_reach_their_optima(cli, name, least):
    assert cli.result("--seed 1", EXAMPLES / name)["fun"] == pytest.approx(least, abs=1e-6)


def test_the_problem_file_in_the_manual_runs(cli):
    page = (EXAMPLES.parent / "docs/command-line.md").read_text()
    (model,) = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    saved("model.py", "def cost(p): return p['teeth']\ndef margin(p): return p['teeth'] - 14.5")
    assert cli.result("--maxfev 500", saved("p.toml", model))["x"]["teeth"] == 15
