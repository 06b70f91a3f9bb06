"""What reaches an external program: its variables, its files and its environment."""

import os
import pickle
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import launching
import pytest
from commands import PYOPSO, saved, wait_until, work_in

import pyopso
from pyopso import Choice, Integer, Program
from pyopso._programs import template, value_file
from pyopso.errors import InvalidValueError

BOUNDS = {"a": (0, 1), "b": (0, 1)}
WRITE = ["sh", "-c", 'echo $0 > "$1"', "{a}"]


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    work_in(tmp_path, monkeypatch)


def seen(text, point):
    Program(["sh", "-c", 'printf %s "$0" > seen; echo 0', text])(point)
    return Path("seen").read_text()


def solve(program, bounds=BOUNDS, **options):
    return pyopso.minimize(program, bounds, on_error="skip", maxfev=3, seed=1, **options)


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("wall thickness", "{wall thickness} {wall thickness:.2f}", "0.5 0.50"),
        ("wall thickness", "{wall thickness} {{wall thickness}}", "0.5 {wall thickness}"),
        ("t/c (%)", "{t/c (%)}", "0.5"),
        ("R:1", "{R:1} {R:1:.0e}", "0.5 5e-01"),
        ("a", "{a: .4f}|{a: >5}|{a:,}", " 0.5000|  0.5|0.5"),
        ("a", "{a} {a: 10} {b: .4f} ${HOME} ${a:.2f}", "0.5 {a: 10} {b: .4f} ${HOME} $0.50"),
    ],
)
def test_any_name_and_format_is_filled(name, text, expected):
    assert seen(text, {name: 0.5}) == expected


@pytest.mark.parametrize("slip", ["$b", "$(b)", "{ b }", "{{ b }}", "{{b}}", "{b*2}", "@b@", "%B%"])
def test_a_variable_in_another_syntax_is_refused_by_name(slip):
    constraints = {"type": "ineq", "fun": lambda point: point["b"]}
    for program in (
        Program(["echo", "{a}", slip]),
        Program(["cat"], template=saved("deck", f"{{a}}\n{slip}\n")),
    ):
        with pytest.raises(InvalidValueError, match="'b' never reaches") as caught:
            solve(program, constraints=constraints)
        assert caught.value.variable == "b"
        assert f"{slip!r} is no placeholder; write {{b}}" in str(caught.value)


@pytest.mark.parametrize(
    ("words", "bounds", "complaint"),
    [
        (["{a}"], BOUNDS, r"variable 'b' never reaches the program\. Add \{b\}"),
        (["{1}"], [(0, 1)] * 3, "variables '0', '2' never reach"),
        (["{x}"], {"x": (0, 1), "y": (0, 1)}, "'y' never reaches"),
        (["$a"], {"a": (0, 1)}, r"no variable.*'\$a' is no placeholder"),
        (["{a}", "${b}"], BOUNDS, r"\$\{b\} in the command gives a \$"),
        (["{c:.4f}"], {"c": (-1e-12, 1e-9)}, "every value of 'c' as 0.0000"),
        (["{x:d}"], BOUNDS, "'a' is a real variable"),
        (["{c:.2f}"], {"c": Choice([1, "fine"])}, "cannot show str 'fine'"),
    ],
)
def test_a_variable_that_would_not_arrive_is_refused_before_the_run(words, bounds, complaint):
    with pytest.raises(InvalidValueError, match=complaint):
        solve(Program(["touch", "ran", *words]), bounds)
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("word", "source"), [("case/deck", "case/deck"), ("-i=./case/deck", "case"), ("case/", "case")]
)
def test_a_command_that_reads_the_unfilled_template_is_refused(word, source):
    saved("case/deck", "{a} {b}")
    with pytest.raises(InvalidValueError, match=r"unfilled\. Write \{template\}"):
        solve(Program(["echo", word], template=source, cwd="."))


def test_a_variable_may_be_fixed_or_serve_the_constraints_alone():
    program = Program("echo {a}")
    assert solve(program, {"a": (0, 1), "b": (2, 2)}).nfail == 0
    linear = SimpleNamespace(A=[[1, 1]], lb=0, ub=5)
    for constraint in (linear, {"type": "ineq", "fun": Program("echo {b}")}):
        assert solve(program, constraints=constraint).nfail == 0
    with pytest.raises(InvalidValueError, match="'b' never reaches"):
        solve(program, constraints=SimpleNamespace(A=[[1, 0]], lb=0, ub=5))
    with pytest.warns(RuntimeWarning, match="'b' never reaches the program, only the constraints"):
        solve(program, constraints={"type": "ineq", "fun": lambda point: point["b"]})


@pytest.mark.parametrize("word", ["{ n }", "{n }", "{ n:d }", "${n}", "${x}", "{ scratch }"])
def test_what_may_be_a_slip_or_the_programs_own_syntax_is_refused(word):
    for program in (
        Program(["sh", "-c", "echo {n}", word]),
        Program("echo {n}", template=saved("deck", word)),
    ):
        with pytest.raises(InvalidValueError, match=r"[Ww]rite \{\w+(:d)?\} for the value"):
            solve(program, {"n": Integer(1, 9)})
        with pytest.raises(InvalidValueError):
            program({"n": 1})


def test_doubled_braces_give_such_text():
    assert seen("{n} {{ n }} ${{n}} ${n:d} {{ other }}", {"n": 2}) == "2 { n } ${n} $2 {{ other }}"


@pytest.mark.parametrize(
    "options",
    [
        {"value_file": "result.out", "cwd": "."},
        {"value_file": "../result.out"},
        {"value_file": "/tmp/result.out", "cwd": "{scratch}"},
        {"value_file": "{scratch}/../result.out"},
        {"value_file": "result-{b}.out", "cwd": "."},
    ],
)
def test_workers_cannot_share_a_value_file(options):
    program = Program("touch ran {a} {b}", **options)
    with ThreadPoolExecutor(2) as pool:
        for workers in (2, -1, pool, pool.map):
            with pytest.raises(InvalidValueError, match=r"\{scratch\}") as caught:
                solve(program, workers=workers)
            assert caught.value.option == "value_file"
    assert not Path("ran").exists()


@pytest.mark.parametrize(("path", "width"), [("{scratch}/out", 2), ("{a}.out", 2), ("out", 2)])
def test_workers_may_use_a_value_file_that_is_each_evaluations_own(path, width):
    with ThreadPoolExecutor(width) as pool:
        result = solve(Program([*WRITE, path], value_file=path), {"a": (0, 1)}, workers=pool)
    assert (result.fun, result.nfail) == (result.x["a"], 0)


def test_ranks_cannot_share_a_value_file():
    code = """
        program = pyopso.Program("touch ran {x}", value_file="out", cwd=".")
        for fun, constraints in (program, None), (sphere, {"type": "eq", "fun": program}):
            try:
                pyopso.minimize(fun, [(0, 1)], constraints=constraints, comm=comm, on_error="skip")
            except ValueError as error:
                assert "{scratch}" in str(error)
            else:
                raise AssertionError
        from pyopso._cli import main
        for flag in "", "--schedule dynamic", "--asynchronous":
            line = f"run --mpi {flag} --bounds a=0,1 --value-file out --cwd . -- touch ran {{a}}"
            assert main(line.split()) == 2
    """
    job = launching.mpiexec(2, *launching.script(code))
    assert (job.returncode, job.stderr.count("{scratch}, or")) == (0, 3), job.stderr
    assert not Path("ran").exists()


def test_ranks_that_take_points_as_they_come_get_outputs():
    command = ["--pattern=m=(?P<m>.*)", "--", "sh", "-c", "echo m={a}"]
    line = "run --mpi --concurrency 3 --bounds a=0,1 --objective m --maxfev 8 --timeout 60"
    job = launching.mpiexec(2, *PYOPSO, *line.split(), *command)
    assert job.returncode == 0, job.stderr
    assert "outputs: m  0" in job.stdout


def test_evaluations_that_no_run_sees_take_turns_at_a_value_file(monkeypatch):
    monkeypatch.setattr(value_file, "_warned", set())
    script = "echo $0 > out; touch wrote; until test -e go; do sleep 0.01; done"
    program = Program(["sh", "-c", script, "{0}"], value_file="out", cwd=".", timeout=60)

    def release():
        wait_until(lambda: value_file._warned)
        Path("go").touch()

    threading.Thread(target=release).start()
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(3) as pool:
        warnings.simplefilter("always")
        assert list(pool.map(program, [[1], [2], [3]])) == [1, 2, 3]
    assert "{scratch}" in str(caught[0].message)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("#!/bin/sh\r\necho 1\r\n", "CRLF"),
        ("#!/usr/bin/env sh\r\necho 1\r\n", "CRLF"),
        ("#!/bin/sh -e\r\necho 1\r\n", "CRLF"),
        ("#!/bin/sh\recho 1\r", "CR line ends"),
        ("\ufeff#!/bin/sh\necho 1\n", "byte-order mark"),
        ("#!/bin/sh\necho 1\n".encode("utf-16"), "UTF-16"),
        ("echo 1\n", "no first line that names its interpreter"),
        ("#!/opt/absent/python\n", "'/opt/absent/python', which does not exist"),
        ("#!/usr/bin/env absent-shell\n", "'absent-shell', which is not on PATH"),
    ],
)
def test_a_script_that_cannot_start_is_refused_with_the_cause(script, cause):
    saved("bin/sim", script, 0o755)
    search = {"PATH": f"{Path.cwd()}/bin:{os.environ['PATH']}"}
    for command, options in (
        ("bin/sim {x}", {}),
        ("sim {x}", {"env": search}),
        ("./sim {x}", {"template": "bin"}),
    ):
        with pytest.raises(InvalidValueError, match=cause):
            Program(command, **options)


def test_a_failure_of_a_shells_script_points_to_its_line_ends():
    with pytest.raises(RuntimeError, match=r"sim\.sh has Windows \(CRLF\) line ends"):
        Program(["sh", saved("sim.sh", "if true; then\r\necho $1\r\nfi\r\n"), "{x}"])([1])


def test_a_path_that_exists_holds_no_placeholder():
    saved("case{0}/sim", "#!/bin/sh\ncat data\n", 0o755)
    saved("case{0}/data", "6")
    folder = Path.cwd() / "case{0}"
    assert Program([folder / "sim", "{0}"], cwd=folder)([1]) == 6


def test_a_folder_of_input_files_is_copied_and_filled():
    mesh = bytes(range(256)) + b"{a}"
    saved("case/run.sh", '#!/bin/sh\ncp -R . "${COPY}"; echo {b} > results/out\n', 0o755)
    saved("case/system/control", "step {a}; solver { p }\r\n")
    saved("case/mesh.bin", mesh)
    Path("case/results").mkdir()
    Path("case/linked").symlink_to("../" + saved("shared.txt", "{b}"))
    options = {"value_file": "results/out", "env": {"COPY": os.path.abspath("copy")}}
    program = pickle.loads(pickle.dumps(Program("./run.sh", template="case", **options)))
    assert program({"a": 0.25, "b": 3}) == 3
    assert Path("copy/system/control").read_bytes() == b"step 0.25; solver { p }\r\n"
    assert (Path("copy/mesh.bin").read_bytes(), Path("copy/linked").read_text()) == (mesh, "3")
    assert os.listdir("case/results") == []


def test_a_program_that_is_passed_the_folder_runs_at_home():
    saved("case/input", "{a}")
    saved("sim.sh", 'cat "$1/input"')
    assert Program("sh sim.sh {template}", template="case")({"a": 4}) == 4


def test_a_result_that_came_with_the_folder_is_not_read():
    saved("case/input", "{a}")
    saved("case/out", "1")
    assert Program("cp input out", template="case", value_file="out")({"a": 4}) == 4
    with pytest.raises(RuntimeError, match="did not write"):
        Program("true", template="case", value_file="out")({"a": 4})


@pytest.mark.parametrize("name", ["case/input", "case/mesh"])
def test_resuming_is_refused_after_a_change_anywhere_in_the_folder(name):
    def resume():
        program = Program("cat input", template="case")
        return solve(program, {"a": (0, 1)}, checkpoint="run.ckpt", resume=True)

    saved("case/input", "{a}")
    saved("case/mesh", "1")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert resume().fun == resume().fun
    saved(name, Path(name).read_text() + "0")
    with pytest.raises(pyopso.errors.CheckpointError, match="the template changed"):
        resume()


def test_a_bad_folder_is_refused(monkeypatch):
    Path("case").mkdir()
    with pytest.raises(InvalidValueError, match="without files"):
        Program("true", template="case")
    saved("case/deep/input", "{a} {lenght}")
    with pytest.raises(InvalidValueError, match=r"did you mean 'length'.*template deep/input"):
        Program("true", template="case")({"a": 1, "length": 2})
    with pytest.raises(InvalidValueError, match="save it as UTF-8"):
        Program("true", template=saved("wide", "{a}".encode("utf-16")))
    os.mkfifo("case/pipe")
    with pytest.raises(InvalidValueError, match="neither a file nor a folder"):
        Program("true", template="case")
    Path("case/deep/loop").symlink_to("..")
    with pytest.raises(InvalidValueError, match="link to a folder around it"):
        Program("true", template="case")
    monkeypatch.setattr(template, "MAX_FILES", 1)
    with pytest.raises(InvalidValueError, match="more than 1 files"):
        Program("true", template="case")


def test_a_template_in_an_old_pickle_is_filled():
    state = {
        "_command": ["cat"],
        "_template": ("deck", "{a}"),
        "_home": "/",
        "_cwd": ".",
        "_env": {},
    }
    program = Program.__new__(Program)
    program.__setstate__(state | dict.fromkeys(["_timeout", "_pattern", "_value_file"]))
    assert program({"a": 2}) == 2


def test_a_program_keeps_the_users_settings_and_loses_its_rank(monkeypatch):
    lost = (
        "PMI_RANK PMIX_RANK OMPI_UNIVERSE_SIZE OMPI_MCA_ess_base_jobid SLURM_STEP_ID SLURM_PROCID"
    )
    kept = "OMPI_MCA_btl OMPI_ALLOW_RUN_AS_ROOT SLURM_JOB_ID SLURM_CPUS_PER_TASK"
    for name in [*lost.split(), *kept.split()]:
        monkeypatch.setenv(name, "1")
    Program(["sh", "-c", "env > seen; echo {0}"])([1])
    names = {line.partition("=")[0] for line in Path("seen").read_text().splitlines()}
    assert names & {*lost.split(), *kept.split()} == set(kept.split())


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_program_under_mpi_starts_a_job_of_its_own(ranks):
    code = "from mpi4py import MPI\nif MPI.COMM_WORLD.rank == 0: print(MPI.COMM_WORLD.size)"
    inner = ["mpiexec", "-n", "2"] if ranks == 2 else []
    line = ["run", "--mpi", "--bounds=a=0,1", "--maxfev=1", "--", *inner]
    job = launching.mpiexec(2, *PYOPSO, *line, sys.executable, saved("size.py", code), "{a}")
    assert f"fun: {ranks}\n" in job.stdout, job.stderr
