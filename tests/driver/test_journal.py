"""A kill loses no slow evaluation that had finished, and no journal can corrupt a run."""

import errno
import os
import random
import resource
import signal
import time

import numpy as np
import pytest
from breaking import exit_code, forked, killed
from support import Spy, bits

import pyopso
from pyopso import functions, minimize

BOX = [(-5, 5)] * 3
bumpy = functions.rastrigin.shifted(1.5)
RUNS = [
    {},
    {"islands": 2, "particles": 8, "sync_every": 5},
    {"groups": 3},
    {"concurrency": 6},
    {"concurrency": 6, "asynchronous": True, "method": "pso", "particles": 8},
]


def slow(x):
    time.sleep(0.0011)
    return bumpy(x)


@pytest.fixture
def files(tmp_path):
    return {"checkpoint": tmp_path / "run.ckpt", "resume": True, "seed": 1, "maxfev": 150}


@pytest.mark.parametrize("options", RUNS, ids=str)
def test_forty_kills_at_random_moments_repeat_no_finished_evaluation(options, files, tmp_path):
    tally, rng = tmp_path / "calls", random.Random(1)
    files |= {"checkpoint_every": 0.02, "resume": "unchecked"}  # So that every call is counted.

    def fun(x):
        with tally.open("ab", buffering=0) as file:
            file.write(b".")
        return slow(x)

    tally.touch()
    for _ in range(40):
        before = tally.stat().st_size
        child = forked(lambda: minimize(fun, BOX, **options, **files) and time.sleep(60))
        deadline = time.monotonic() + 5
        while tally.stat().st_size == before < 150 and time.monotonic() < deadline:
            time.sleep(0.0005)
        time.sleep(rng.uniform(0, 0.004))
        os.kill(child, signal.SIGKILL)
        assert exit_code(child) == -signal.SIGKILL
    result = minimize(fun, BOX, **options, **files)
    assert tally.stat().st_size <= 150 + 40  # Each kill may cut one evaluation short.
    assert sorted(os.listdir(tmp_path)) == ["calls", "run.ckpt", "run.ckpt.evaluations"]
    assert result.nfev == 150
    assert "asynchronous" in options or bits(result) == bits(
        minimize(Spy(bumpy), BOX, seed=1, maxfev=150, **options)
    )


@pytest.mark.parametrize("options", RUNS, ids=str)
def test_outputs_survive_a_kill(options, files):
    def fun(x):
        return {"f": slow(x), "pair": x[:2], "text": f"{x[0]}"}

    names = {"objective": "f"} | (
        {} if "groups" in options else {"output_bounds": {"pair": (-4, None)}}
    )
    files["maxfev"] = 60
    killed(minimize, fun, 57, BOX, **names, **options, **files)
    spy = Spy(fun)
    result = minimize(spy, BOX, **names, **options, **files)
    assert len(spy.points) == 3 + 1  # One tests the function.
    np.testing.assert_equal(result.outputs, fun(result.x))


def test_a_torn_or_foreign_journal_costs_only_its_evaluations(files, tmp_path):
    files["maxfev"] = 30
    expected = bits(minimize(Spy(bumpy), BOX, seed=1, maxfev=30))
    journal, other = tmp_path / "run.ckpt.journal", tmp_path / "other.ckpt"
    killed(minimize, lambda x: slow(x) - 100, 25, BOX, **files | {"checkpoint": other})
    killed(minimize, slow, 25, BOX, **files)
    saved, whole = files["checkpoint"].read_bytes(), journal.read_bytes()
    flipped = whole[:500] + bytes([whole[500] ^ 1]) + whole[501:]
    foreign = (tmp_path / "other.ckpt.journal").read_bytes()
    noise = random.Random(1).randbytes(999)
    for data, calls in [
        (whole[:-9], 6 + 1),
        (flipped, 6 + 1),
        (foreign, 30),
        (noise, 30),
        (noise + whole[:50] + whole, 5 + 1),
    ]:
        files["checkpoint"].write_bytes(saved)
        journal.write_bytes(data)
        spy = Spy(bumpy)
        assert (bits(minimize(spy, BOX, **files)), len(spy.points)) == (expected, calls)


@pytest.mark.parametrize("placement", [{}, {"concurrency": 4, "workers": map}])
def test_a_journal_that_cannot_be_written_ends_the_run_and_loses_nothing(files, placement):
    def limited():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))
        with pytest.raises(OSError, match="cannot write journal") as caught:
            minimize(spy, BOX, **options, **files, keep_evaluations=False)
        assert caught.value.errno == errno.EFBIG
        assert pyopso.Optimizer.load(files["checkpoint"]).result().nfev == len(spy.points) > 50

    spy, options = Spy(slow), {"method": "pso", "particles": 8, **placement}
    assert exit_code(forked(limited)) == 0


def test_a_journal_that_cannot_be_opened_is_named(files, tmp_path):
    def fun(x):
        (tmp_path / "run.ckpt.journal").mkdir(exist_ok=True)
        return slow(x)

    with pytest.raises(IsADirectoryError, match=r"run\.ckpt\.journal"):
        minimize(fun, BOX, **files)


def test_a_second_job_on_a_checkpoint_is_refused_until_the_first_has_ended(files):
    def second():
        with pytest.raises(pyopso.errors.CheckpointError, match="in use by another job"):
            minimize(bumpy, BOX, **files)
        with pytest.raises(pyopso.errors.CheckpointError, match="in use by another job"):
            pyopso.Optimizer(BOX).save(files["checkpoint"])

    first = pyopso.Optimizer(BOX, **files)
    assert exit_code(forked(second)) == 0
    first.run(bumpy)
    assert exit_code(forked(lambda: minimize(bumpy, BOX, **files))) == 0
