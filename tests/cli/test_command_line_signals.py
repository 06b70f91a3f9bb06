"""The command line as a batch job: stopped by signals, resumed, and under mpiexec."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from commands import (  # noqa: F401
    PYOPSO,
    cli_fixture,
    has_ended,
    started,
    strict_json,
    wait_until,
)
from launching import mpiexec

MPIEXEC = [Path(sys.executable).with_name("mpiexec"), "-n", "2"]
# While the file "stall" exists, each process stops for good at its 30th point, and says so.
MODEL = """
import itertools, os, time

calls = itertools.count(1)

def cost(x):
    if next(calls) >= 30 and os.path.exists("stall"):
        open(f"stalled-{os.getpid()}", "w").close()
        time.sleep(300)
    return float(x @ x)

def fragile(x):
    if os.environ["PMI_RANK"] == "1":
        raise KeyError("mesh")
    return 0.0
"""
RUN = "model.py:cost --bounds -5,5 --dim 3 --particles 8 --method pso --maxiter 20 --seed 1"


@pytest.fixture(autouse=True)
def _model(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)


def stalled():
    return [int(path.name.partition("-")[2]) for path in Path().glob("stalled-*")]


@pytest.mark.parametrize(
    ("number", "send", "placement"),
    [
        (signal.SIGTERM, os.kill, ""),
        (signal.SIGINT, os.killpg, ""),
        (signal.SIGTERM, os.killpg, "--workers 2"),
        (signal.SIGTERM, os.kill, "--mpi"),
    ],
)
def test_a_signal_saves_and_reports_and_the_run_resumes(cli, number, send, placement):
    Path("stall").touch()
    launcher = MPIEXEC if placement == "--mpi" else []
    line = f"run {RUN} --json --checkpoint run.ckpt {placement}"
    with started(*launcher, *PYOPSO, *line.split(), cwd=".") as process:
        wait_until(stalled)
        send(process.pid, number)
        out, err = process.communicate(timeout=100)
    partial = strict_json(out)
    assert process.returncode == 128 + number, err
    assert err.count(f"stopped by {number.name}") == err.count("--resume") == 1
    assert "Traceback" not in err
    assert partial["status"] == 8
    assert 0 < partial["nfev"] < 168
    wait_until(lambda: all(map(has_ended, stalled())))

    Path("stall").unlink()
    resumed = cli.result(f"{RUN} --checkpoint run.ckpt --resume")
    assert next(sys.modules["model"].calls) - 1 == 168 - partial["nfev"] + 1  # One is a check.
    assert resumed == cli.result(RUN)


def test_a_signal_stops_a_built_in_function(cli):
    line = "run rastrigin --dim 50 --method pso --maxiter 1e12 --checkpoint run.ckpt"
    with started(*PYOPSO, *line.split(), "--checkpoint-every", 0.01, cwd=".") as process:
        wait_until(Path("run.ckpt").exists)
        first = Path("run.ckpt").read_bytes()
        wait_until(lambda: Path("run.ckpt").read_bytes() != first)
        process.terminate()
        out, _ = process.communicate(timeout=100)
    assert process.returncode == 143
    assert "status: interrupted" in out


def test_ranks_print_one_result_which_is_the_serial_one(cli):
    job = mpiexec(2, *PYOPSO, *f"run {RUN} --json --mpi".split())
    assert (job.returncode, job.stderr) == (0, "")
    assert strict_json(job.stdout) == cli.result(RUN)


def test_a_file_that_one_rank_lacks_stops_all_with_one_message(cli):
    Path("elsewhere").mkdir()
    command = [*PYOPSO, *f"run {RUN} --mpi".split()]
    job = mpiexec(1, *command, ":", "-n", 1, "-wdir", Path("elsewhere").resolve(), *command)
    assert (job.returncode, job.stdout) == (2, "")
    assert job.stderr == "pyopso: error: on rank 1: there is no file model.py\n"


def test_an_exception_on_one_rank_fails_the_job_once(cli):
    line = f"run {RUN} --mpi".replace("cost", "fragile")
    job = mpiexec(2, *PYOPSO, *line.split())
    assert (job.returncode, job.stderr.count("pyopso: error:")) == (1, 1)
    assert "on rank 1: KeyError: 'mesh'" in job.stderr


def test_a_program_that_uses_mpi_is_a_job_of_its_own():
    simulator = [sys.executable, "-c", "from mpi4py import MPI; print(MPI.COMM_WORLD.size)", "{a}"]
    line = "run --mpi --json --bounds a=0,1 --maxfev 1 --"
    job = mpiexec(2, *PYOPSO, *line.split(), *simulator)
    assert (job.returncode, strict_json(job.stdout)["fun"]) == (0, 1), job.stderr


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_does_not_lose_the_result(cli):
    with open("/dev/full", "w") as full:
        command = [*PYOPSO, "run", "--json", *RUN.split()]
        job = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    result, complaint = job.stderr.splitlines()
    assert (job.returncode, strict_json(result)) == (1, cli.result(RUN))
    assert "No space left" in complaint
