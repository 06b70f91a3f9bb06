"""Evaluations of a program that run at once, and what a program leaves in files."""

import gc
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import launching
import pytest
from commands import saved, started, wait_until, work_in

import pyopso
from pyopso import Program
from pyopso._programs import workplace

# Reads its point back from a file with a fixed name, which others have had time to overwrite.
ECHO = 'echo "$1" > {0}; sleep 0.02; cat {0}\n'
OPTIONS = {"method": "pso", "particles": 6, "maxfev": 12, "seed": 1, "keep_evaluations": True}


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    work_in(tmp_path, monkeypatch)
    os.mkdir("job")
    os.chdir("job")


def is_each_points_own(fun, workers=None):
    with ThreadPoolExecutor(3) as pool:
        table = pyopso.minimize(fun, [(1, 5)], workers=workers or pool, **OPTIONS).evaluations
    return table["fun"].tolist() == table["x"][:, 0].tolist()


@pytest.mark.parametrize("file", ["work.dat", "deep/er/work.dat", '"$(dirname "$0")/work.dat"'])
def test_working_files_are_private_also_among_the_leftovers_of_a_run(file):
    os.makedirs("deep/er")
    program = Program(
        [f"./{saved('solve', '#!/bin/sh' + os.linesep + ECHO.format(file), 0o755)}", "{0}"]
    )
    assert is_each_points_own(program)
    assert len(list(Path().rglob("work.dat"))) == 1
    assert is_each_points_own(program)
    gc.collect()
    assert os.listdir(os.environ["TMPDIR"]) == []


def test_they_are_private_inside_a_function_on_processes_and_outside_any_run():
    program = Program(["sh", saved("solve.sh", ECHO.format("work.dat")), "{0}"])
    assert is_each_points_own(lambda x: program(x), workers=2)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(program, [[k] for k in range(8)])) == list(range(8))


def test_a_copy_hands_back_no_file_over_that_of_an_evaluation_in_the_folder_itself(tmp_path):
    gate = tmp_path / "gate"
    hold = f"if [ $1 = 1.0 ]; then while [ ! -e {gate} ]; do sleep 0.01; done; fi"
    program = Program(["sh", saved("solve.sh", f"echo $1 > w; {hold}; cat w"), "{0}"])
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(program, [1.0])
        try:
            wait_until(lambda: Path("w").exists() and Path("w").read_text())
            assert program([2.0]) == 2
        finally:
            gate.touch()
        assert first.result() == 1


def test_they_are_private_on_ranks():
    saved("solve.sh", ECHO.format("work.dat"))
    code = f"""
        program = pyopso.Program("sh solve.sh {{0}}")
        table = pyopso.minimize(program, [(1, 5)], comm=comm, **{OPTIONS}).evaluations
        assert comm.rank or table["fun"].tolist() == table["x"][:, 0].tolist()
    """
    job = launching.mpiexec(2, *launching.script(code))
    assert job.returncode == 0, job.stderr


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ENTRIES"])
def test_a_leftover_that_is_too_much_to_copy_is_not_shared_either(limit, monkeypatch):
    monkeypatch.setattr(workplace, limit, 0)
    saved("work.dat", "0\n")
    assert is_each_points_own(Program(["sh", saved("solve.sh", ECHO.format("work.dat")), "{0}"]))


def test_relative_paths_lead_where_they_did_and_files_stay_current():
    saved("../common/zero", "0\n")
    saved("pyopso-examples/scale", "1\n")
    script = "test -e ../common/zero && read k < pyopso-examples/scale && echo $((k * $1))"
    program = Program(["sh", "-c", script, "-", "{n}"])

    options = OPTIONS | {"maxfev": 18}

    def rescale(_):
        saved("pyopso-examples/scale", "100\n")

    with ThreadPoolExecutor(2) as pool:
        bounds = {"n": pyopso.Integer(1, 9)}
        result = pyopso.minimize(program, bounds, workers=pool, callback=rescale, **options)
    table = result.evaluations
    assert (table["fun"] / table["n"])[[0, 5, 12, 17]].tolist() == [1, 1, 100, 100]


def test_results_and_added_lines_end_up_in_the_folder():
    saved("calls", "before\n")
    script = 'mkdir -p out; echo "$0" > "out/$0"; echo "$0" >> calls; sleep 0.01; echo "$0"'
    assert is_each_points_own(Program(["sh", "-c", script, "{0}"]))
    lines = Path("calls").read_text().split()
    assert (len(lines), set(lines)) == (13, {"before", *os.listdir("out")})


def test_the_files_of_a_failure_are_kept_apart_and_harm_no_later_evaluation():
    script = 'test -e lock && exit 1; touch lock; test "$0" -gt 3 || exit 1; rm lock; echo "$0"'
    program = Program(["sh", "-c", script, "{n}"], keep_failures="../kept")
    with ThreadPoolExecutor(2) as pool:
        bounds = {"n": pyopso.Integer(1, 9)}
        result = pyopso.minimize(program, bounds, workers=pool, on_error="skip", **OPTIONS)
    assert result.nfail == (result.evaluations["n"] <= 3).sum() > 0
    assert (os.listdir(), len(list(Path("../kept").glob("*/scratch/lock")))) == ([], result.nfail)


def test_a_value_file_that_is_written_again_at_once_counts_as_written():
    program = Program(["sh", "-c", "echo 1 > out", "{0}"], value_file="out")
    assert [program([0]) for _ in range(30)] == [1] * 30


def test_a_killed_caller_leaves_no_scratch_folder():
    script = 'touch "$0/big" started; sleep 300'
    code = f"import pyopso; pyopso.Program(['sh', '-c', {script!r}, '{{scratch}}', '{{0}}'])([0])"
    with started(sys.executable, "-c", code, cwd=".") as caller:
        wait_until(Path("started").exists)
        caller.send_signal(signal.SIGKILL)
        wait_until(lambda: not os.listdir(os.environ["TMPDIR"]))


@pytest.mark.parametrize("ending", ["kill -TERM $$", "exit 143"])
def test_a_program_that_somebody_else_ends_is_run_once_more(ending):
    once = f"test -e ended || {{ touch ended; {ending}; }}; echo {{0}}"
    assert Program(["sh", "-c", once])([2]) == 2
    with pytest.raises(RuntimeError, match=r"signal 15|status 143"):
        Program(["sh", "-c", ending, "{0}"])([2])


@pytest.mark.parametrize("on_error", ["skip", "raise"])
def test_no_secret_reaches_a_runs_files(on_error, monkeypatch):
    monkeypatch.setenv("SOLVER_TOKEN", "hush-1")
    script = 'echo mesh is folded "$@" hush-5 $SOLVER_TOKEN $SERVER; sleep 0.01; exit 1'
    words = ["--user=hush-2", "hush-3", "-phush-4", "Authorization: Bearer hush-5", "{0}"]
    program = Program(["sh", saved("solve.sh", script), *words], env={"SERVER": "hush-6"})
    files = {"log": "run.db", "log_points": True, "checkpoint": "run.ckpt"}
    try:
        pyopso.minimize(program, [(0, 1)], on_error=on_error, **files, **OPTIONS)
    except RuntimeError as error:
        assert "--user=hush-2" in str(error)  # noqa: PT017
    content = b"".join(path.read_bytes() for path in Path().glob("run.*"))
    assert b"mesh is folded" in content
    assert b"hush" not in content
