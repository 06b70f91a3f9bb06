"""The commands, their options and their exit statuses."""

import inspect
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import PYOPSO, cli_fixture, outcome, strict_json  # noqa: F401
from PIL import Image
from support import sphere

import pyopso
from pyopso import Choice, Integer, Real, functions

MODEL = """
import os

BOUNDS = [(1, 2), (-3, 3)]

def cost(x, scale=1.0):
    return scale * float(x @ x)

def named(p):
    return p["rate"] + p["n"] + len(p["kind"])

def chatty(x):
    print("from Python")
    os.write(1, b"from C")
    return 1.0

def fragile(x):
    return 1 / 0 if x[0] > 4 else cost(x)

def nothing(x):
    return float("nan")

def stop(result):
    return result.nit == 3

def above(x):
    return x[0] - 1
"""


@pytest.fixture(autouse=True)
def _model(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("--max-velocity 0.1", {"max_velocity": 0.1}),
        ("--max_velocity=.1", {"max_velocity": 0.1}),
        (
            "--inertia 0.9,0.4 --topology Von-Neumann",
            {"inertia": (0.9, 0.4), "topology": "von_neumann"},
        ),
        ("--social 2,1 --inertia 1,0", {"social": (2, 1), "inertia": (1, 0)}),
        ("--inertia [0,7] --social 1.000", {"inertia": (0, 7), "social": 1}),
        ("--bounds \u22125,5", {"bounds": (-5, 5)}),
        ("--bounds -5,-1 --target -1e3", {"bounds": (-5, -1), "target": -1e3}),
        ("--bounds [[0,1],[2,3],[-4,5]]", {"bounds": [(0, 1), (2, 3), (-4, 5)]}),
        (
            "--bounds -inf,inf --init-bounds 1,2",
            {"bounds": (-np.inf, np.inf), "init_bounds": (1, 2)},
        ),
        ("--x0 0,0,0", {"x0": [0, 0, 0]}),
        ("--integrality true,false,1", {"integrality": [1, 0, 1]}),
        ("--groups [[0,2],[1]]", {"groups": [[0, 2], [1]]}),
        ("--islands 2 --sync-every 2,5", {"islands": 2, "sync_every": [2, 5]}),
        ("--method pso --polish", {"method": "pso", "polish": True}),
        ("--bounds -1d-3,1d3", {"bounds": (-1e-3, 1e3)}),
        ("--no-polish", {"polish": False}),
        ("--polish false", {"polish": False}),
        ("--particles 7 --particles none", {}),
    ],
)
def test_an_option_means_what_it_does_in_python(cli, line, options):
    expected = pyopso.minimize(functions.rastrigin, dim=3, maxfev=900, seed=1, **options)
    status = 0 if expected.success else 3
    result = cli.result(f"{line} rastrigin --dim 3 --maxfev 9e2 --seed 1", status=status)
    assert outcome(result) == outcome(expected)


def test_help_names_every_keyword_of_minimize_and_every_function(cli):
    text = cli("run --help").out
    keywords = inspect.signature(pyopso.minimize).parameters.keys() - {"fun", "comm"}
    assert {f"--{name.replace('_', '-')}" for name in keywords} <= set(text.split())
    assert all(name in text for name in functions.__all__)


def test_json_has_the_keys_and_history_of_a_result(cli):
    expected = pyopso.maximize(functions.himmelblau.shifted([1, 0.5]), maxiter=5, seed=2)
    result = cli.result("himmelblau --maximize --shift 1,0.5 --maxiter 5 --seed 2")
    assert list(result) == list(expected)
    assert outcome(result) == outcome(expected)
    assert [tuple(row.values()) for row in result["history"]] == expected.history.tolist()


def test_noise_and_minima_are_flags(cli):
    run = {"maxfev": 1000, "seed": 1}
    measured = cli.result("himmelblau --noise --maxfev 1000 --seed 1")
    assert outcome(measured) == outcome(pyopso.minimize(functions.himmelblau, noise=True, **run))
    assert measured["fun_stderr"] == 0
    several = cli.result("himmelblau --minima 4 --maxfev 1000 --seed 1")["minima"]
    expected = pyopso.minimize(functions.himmelblau, minima=4, **run).minima
    assert len(several) == 4
    assert [one["x"] for one in several] == [one.x.tolist() for one in expected]


def test_json_stays_strict_when_nothing_is_finite(cli):
    result = cli.result("model.py:nothing --bounds 0,1 --dim 2 --maxfev 9", status=3)
    assert (result["fun"], result["success"], result["nfail"]) == (None, False, 9)


def test_the_text_holds_every_digit(cli):
    expected = pyopso.minimize(functions.branin, maxfev=50, seed=1)
    status, out, err = cli("run branin --maxfev 50 --seed 1")
    facts = dict(line.strip().split(": ", 1) for line in out.splitlines())
    assert (status, err, facts["status"]) == (0, "", "maxfev")
    assert float(facts["fun"]) == expected.fun
    assert [float(number) for number in facts["x"][1:-1].split(",")] == list(expected.x)


def test_python_objects_come_from_a_file(cli):
    result = cli.result(
        "model.py:cost --bounds model.py:BOUNDS --args 3 --callback model.py:stop --seed 1"
    )
    expected = pyopso.minimize(
        lambda x: 3 * sphere(x), [(1, 2), (-3, 3)], callback=lambda r: r.nit == 3, seed=1
    )
    assert outcome(result) == outcome(expected)


def test_a_function_may_come_from_a_module(cli):
    result = cli.result("numpy.linalg:norm --bounds 3,9 --dim 1 --maxfev 200 --seed 1")
    assert result["fun"] == pytest.approx(3)


def test_variables_can_be_named(cli):
    result = cli.result(
        "model.py:named --bounds rate=1e-3,1,log --bounds n=2,5,integer --bounds kind=oak,larch "
        "--x0 rate=0.5 --x0 n=3 --x0 kind=larch --maxfev 60 --seed 1"
    )
    expected = pyopso.minimize(
        lambda p: p["rate"] + p["n"] + len(p["kind"]),
        {"rate": Real(1e-3, 1, log=True), "n": Integer(2, 5), "kind": Choice(["oak", "larch"])},
        x0={"rate": 0.5, "n": 3, "kind": "larch"},
        maxfev=60,
        seed=1,
    )
    assert outcome(result) == outcome(expected)


@pytest.mark.parametrize(
    "choices",
    [
        "CO,NO,NO2",
        "none,l1,l2",
        "off,on",
        "Yes,No",
        "l2,inf",
        "auto,0.10,1e3",
        "lin,exp,log",
        "2d,3d",
    ],
)
def test_a_choice_reaches_a_program_as_it_was_typed(cli, choices):
    words = choices.split(",")
    for word in words:
        line = f"--bounds c={choices} --x0 c={word} --maxfev 1 -- sh -c"
        assert cli.result(line, "echo $0 >> seen; echo 0", "{c}")["x"] == {"c": word}
    assert Path("seen").read_text().split() == words


@pytest.mark.parametrize(
    ("choices", "typed", "value"),
    [
        ("off,on", "off", False),
        ("[false,true]", "yes", True),
        ("CO,NO", "NO", "NO"),
        ("none,l1", "none", "none"),
        ("{choices=[16,32]}", "32", 32),
    ],
)
def test_a_function_gets_flags_for_off_and_on_and_else_the_words(cli, choices, typed, value):
    result = cli.result(f"builtins:len --bounds c={choices} --x0 c={typed} --maxfev 1")
    assert repr(result["x"]) == repr({"c": value})


def test_a_name_may_hold_spaces(cli):
    result = cli.result(
        "--maxfev 2 --bounds", "wall thickness = 1, 2", "--", "echo", "{wall thickness}"
    )
    assert result["x"] == {"wall thickness": result["fun"]}


def test_constraints_add_up(cli):
    result = cli.result(
        "sphere --dim 2 --seed 1 --constraints {type='ineq',fun='model.py:above'} "
        "--constraints {A=[[0,1]],lb=2}"
    )
    assert result["x"] == pytest.approx([1, 2], abs=1e-5)


@pytest.mark.parametrize("name", ["model.py", "signal.py"])
def test_workers_find_a_file_whatever_its_name(cli, name):
    Path("folder").mkdir()
    Path("folder", name).write_text(MODEL)
    line = f"folder/{name}:cost --bounds -5,5 --dim 2 --maxfev 50 --seed 1"
    assert cli.result(f"{line} --workers 2 --concurrency batch") == cli.result(line)


def test_a_refused_value_is_shown_as_typed(cli):
    status, _, err = cli("run sphere --bounds=-5:5 --dim 2")
    assert status == 2
    assert "'-5:5'" in err


def test_a_program_follows_two_hyphens(cli):
    line = "--bounds n=2,5,integer --maxfev 20 --seed 1 --timeout 60 --env UNIT=1"
    result = cli.result(
        line, "--pattern", r"is (\d+),", "--", "sh", "-c", "echo is {n}$UNIT, --json"
    )
    assert (result["x"], result["fun"]) == ({"n": 2}, 21)


def test_a_failing_program_is_reported_without_a_traceback(cli):
    status, out, err = cli("run --bounds a=1,1 -- sh -c", "echo no licence >&2; exit 7", "{a}")
    assert (status, out, "Traceback" in err) == (1, "", False)
    assert "exited with status 7\n  no licence" in err
    status, out, _ = cli("run --bounds a=0,1 --on-error skip --maxfev 3 -- false {a}")
    assert (status, "on_error set to raise" in out) == (3, True)


def test_an_exception_shows_the_users_code_and_the_best_so_far(cli):
    status, out, err = cli("run model.py:fragile --bounds -5,5 --x0 0,0 --seed 1 --json")
    assert (status, strict_json(out)["fun"]) == (1, 0)
    assert "1 / 0 if" in err
    assert "_objective.py" not in err
    assert err.splitlines()[-1].startswith("pyopso: error: ZeroDivisionError")


def test_only_the_json_goes_to_standard_output(tmp_path):
    line = "run model.py:chatty --bounds 0,1 --dim 1 --maxfev 2 --json --progress"
    finished = subprocess.run(
        [*PYOPSO, *line.split()], cwd=tmp_path, capture_output=True, text=True
    )
    assert strict_json(finished.stdout)["nfev"] == 2
    assert finished.stderr.count("from Python") == finished.stderr.count("from C") == 2


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("", "required: COMMAND"),
        ("rum", "did you mean 'run'"),
        ("run", "run needs a built-in function"),
        ("run rastrign", "did you mean 'rastrigin'"),
        ("run sphere", "dim must be given"),
        ("run sphere --dim", "--dim: expected one argument"),
        ("run sphere --dim two", "dim must be a whole number; got str 'two'"),
        ("run easom --dim 3", "takes 2 variables"),
        ("run easom --partcles 3", "did you mean 'particles'"),
        ("run easom --popsize 3", "did you mean 'particles'"),
        ("run easom --comm world", "use --mpi"),
        ("run easom --topology rign", "did you mean 'ring'"),
        ("run easom --bounds -5 5", "unexpected argument '5'"),
        ("run easom --bounds [[0,1]", "is not a list"),
        ("run easom --bounds 0,1 --bounds 2,3", "given twice"),
        ("run easom --x0 [print(1)]", "is not a list"),
        ("run easom --maxfev 20.000", "maxfev is 20.000, which is ambiguous; write 20 or 20000"),
        ("run easom --maxfev 20,000", "whole number without separators"),
        ("run easom --seed 1.000", "ambiguous"),
        ("run easom --islands 2 --sync-every [1.000]", "ambiguous"),
        ("run easom --inertia 0,7", "ambiguous. Write 0.7 for one number, or '[0, 7]'"),
        ("run easom --social 1,49", "Write 1.49"),
        ("run easom --cognitive 2,00", "Write 2.00"),
        ("run easom --inertia 0,9,0,4", "with a decimal point"),
        ("run easom --max-velocity 0,2", "decimal point and no comma"),
        ("run easom --bounds 0,05", "ambiguous"),
        ("run easom --bounds a=1,000,log", "ambiguous"),
        ("run easom --bounds a=0,5,1,5", "A decimal needs a point"),
        ("run easom --bounds a=0,1,lgo", "perhaps followed by log"),
        ("run easom --bounds a=0,1O", "perhaps followed by log"),
        ("run easom --bounds a=0,1,b=2,3", "perhaps followed by log"),
        ("run easom --bounds a=oak,,larch", "a choice is empty"),
        ("run easom --bounds n=1,1.000,integer", "ambiguous"),
        *(
            (f"run easom --bounds r={ends}", f"variable 'r': {ends} looks like a range")
            for ends in [
                "1k,10k",
                "100,4k7",
                "1uF,2.2uF,log",
                "5mm,1m",
                "10%,90%",
                "-pi,pi",
                "1:9,log",
            ]
        ),
        ("run easom --json=yes", "ignored explicit argument"),
        ("run easom --maximize=perhaps", "maximize must be True or False"),
        ("run easom --pattern x", "only to an external program"),
        ("run easom --timeout 3", "timeout does not apply to a built-in function"),
        ("run easom --resume", "without checkpoint"),
        ("run easom --checkpoint absent/run.ckpt", "No such file"),
        ("run easom --checkpoint model.py", "resume"),
        ("run easom --log model.py", "model.py"),
        ("run easom --constraints model.py:above", "needs its sense"),
        ("run easom --constraints {type='eq',fun='model.py:named'}", "(model.py, line 10)"),
        ("run easom -- echo {x}", "both a function and a program"),
        ("run sphere --dim 1e4 --particles 1e9", "memory"),
        ("run absent.toml", "cannot read absent.toml"),
        ("run absent.py:f", "no file absent.py"),
        ("run model.py", "model.py:function"),
        ("run model.py:cots", "did you mean 'cost'"),
        ("run model.py:cost", "bounds must be given"),
        ("run model.py:BOUNDS --bounds 0,1 --dim 1", "fun must be callable"),
        ("run model.py:cost --bounds 0,1 --dim 1 --shift 1", "only to a built-in"),
        ("run /bin/sh", "a program goes after --"),
        ("run --bounds a=0,1 --", "command is empty"),
        ("run --bounds a=0,1 -- echo {b}", "{b} is not a variable"),
        ("run --bounds a=0,1 --bounds b=0,1 -- echo {a} $b", "'b' never reaches the program"),
        ("run --bounds a=1,0 -- echo {a}", "variable 'a'"),
        ("config", "--cflags, --libs or both"),
        ("info --verbose", "unrecognized"),
        ("plot absent.db", "absent.db"),
        ("plot model.py", "model.py"),
        ("plot runs.db --frames 3", "does not apply to --kind convergence"),
        ("plot runs.db --runs first", "ids such as 1,3"),
        ("plot runs.db --kind animate -o film.png", ".gif or .mp4"),
        ("plot runs.db -o absent/x.png", "no folder"),
    ],
)
def test_bad_usage_exits_2_with_one_message(cli, line, complaint):
    assert complaint in cli.refusal(line)
    assert Path("model.py").read_text() == MODEL


@pytest.mark.parametrize(
    ("code", "complaint"),
    [
        ("\nimport absent_package", "No module named 'absent_package' (broken.py, line 2)"),
        ("def f(:", "(broken.py, line 1)"),
        ("raise SystemExit(0)", "exits when imported"),
    ],
)
def test_a_file_that_cannot_be_imported_is_bad_usage(cli, code, complaint):
    Path("broken.py").write_text(code)
    assert complaint in cli.refusal("run broken.py:f")


def test_plot_draws_each_kind_from_a_log(cli):
    for seed in (1, 2):
        cli.result(f"himmelblau --method pso --maxiter 3 --log runs.db --log-points --seed {seed}")
    assert cli("plot runs.db --optimum 0 --against nit") == (0, "runs-convergence.png\n", "")
    assert Image.open("runs-convergence.png").format == "PNG"
    assert cli("plot runs.db --kind diversity --runs 2 -o spread.svg").status == 0
    assert "<svg" in Path("spread.svg").read_text()
    assert cli("plot runs.db --kind animate --run 1 --frames 2 --fun himmelblau").status == 0
    assert Image.open("runs-animate.gif").n_frames == 2
    assert "9" in cli.refusal("plot runs.db --runs 9")


def test_info_and_version_describe_the_library(cli):
    assert strict_json(cli("info --json").out) == pyopso.info()
    assert f"isa: {pyopso.info()['isa']}\n" in cli("info").out
    script = Path(sys.executable).with_name("pyopso")
    assert (
        subprocess.check_output([script, "--version"], text=True).split()[1] == pyopso.__version__
    )


def test_config_gives_flags_that_build_a_c_program(cli):
    Path("main.c").write_text(
        "#include <pyopso.h>\n#include <stdio.h>\nint main(void) { puts(pyopso_version()); }\n"
    )
    cflags, libs = (shlex.split(cli(f"config --{kind}").out) for kind in ("cflags", "libs"))
    subprocess.run(["cc", *cflags, "main.c", *libs, "-o", "main"], check=True)
    assert subprocess.check_output(["./main"], text=True).strip() == pyopso.__version__


def test_a_path_with_a_colon_is_still_a_path(cli, tmp_path):
    cli.result("sphere --dim 2 --maxfev 50 --checkpoint job:a")
    assert (tmp_path / "job:a").exists()


def test_the_checkpoint_of_another_function_is_refused_without_its_result(cli):
    flags = "--dim 2 --maxfev 50 --checkpoint run.ckpt --resume"
    cli.result(f"sphere {flags}")
    assert "different built-in function" in cli.refusal(f"run step {flags}")


@pytest.mark.parametrize("command", ["run", "compare --methods pso --seeds 1 --workers 1"])
def test_a_launcher_may_not_start_copies_of_a_job_unless_they_are_meant(cli, monkeypatch, command):
    line = f"{command} sphere --dim 2 --maxfev 50"
    monkeypatch.setenv("PMI_SIZE", "2")
    assert "started 2 processes" in cli.refusal(line)
    assert cli(f"{line} --no-mpi").status == 0


def test_the_summary_says_which_variable_is_a_range_and_which_a_choice(cli):
    line = "run builtins:len --bounds batch=16,32 --bounds gas=CO,NO --bounds n=1,2,integer"
    text = " ".join(cli(line, "--maxfev", 1).out.split())
    assert "batch any real number from 16 to 32 gas one of CO, NO n any whole number" in text


def test_a_flag_may_take_a_word_of_its_own(cli):
    line = "--bounds 1,2 --dim 2 --maxfev 20 --checkpoint run.ckpt"
    first = cli.result(f"--resume model.py:cost {line}")
    assert "another problem" in cli.refusal(f"run --resume model.py:cost {line} --args 2")
    assert cli.result(f"--resume unchecked model.py:cost {line} --args 2")["fun"] == first["fun"]


def test_a_choice_may_be_an_array(cli):
    result = cli.result("builtins:len --bounds c={choices=[2,5],shape=3,ordered=false} --maxfev 1")
    assert (len(result["x"]["c"]), {*result["x"]["c"]} <= {2, 5}) == (3, True)
