"""The examples that the gallery does not run find what they say, at a small size."""

import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from building import run
from commands import EXAMPLES, cli_fixture, saved  # noqa: F401
from launching import YIELDING

NGSPICE = shutil.which("ngspice")


def numbers_after(word, name, size):
    """The numbers on the last line of an example's output that starts with `word`."""
    output = run(sys.executable, "-B", EXAMPLES / name, size, env=YIELDING, timeout=110)
    line = [line for line in output.splitlines() if line.strip().startswith(word)][-1]
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", line)], output


def test_the_tuned_classifier_reads_unseen_digits():
    (validated, unseen), _ = numbers_after("tuned", "tune_classifier.py", 10)
    assert min(validated, unseen) > 0.95


def test_the_stopped_calibration_ends_as_an_unbroken_one():
    (_, evaluations), output = numbers_after("rms", "calibrate_program.py", 100)
    assert evaluations == 100
    assert output.endswith("on one process: True\n")


@pytest.mark.skipif(not (NGSPICE or os.environ.get("CI")), reason="needs ngspice")
def test_the_amplifier_is_sized_with_one_simulation_for_each_evaluation(cli, monkeypatch):
    assert NGSPICE, "CI must install ngspice"
    saved("ngspice", f'#!/bin/sh\necho >> "{Path.cwd()}/runs"\nexec "{NGSPICE}" "$@"\n', 0o755)
    monkeypatch.setenv("PATH", str(Path.cwd()), prepend=os.pathsep)
    result = cli.result("", EXAMPLES / "amplifier" / "problem.toml")
    assert len(Path("runs").read_text()) == result["nfev"] <= 200
    # SciPy's SLSQP, started from a textbook design, ends at the same power.
    assert result["fun"] == pytest.approx(6.610759, rel=1e-3)

    netlist = (EXAMPLES / "amplifier" / "amplifier.cir").read_text().format(**result["x"])
    printed = re.findall(r"(?m)^(\w+) = (\S+)$", run(NGSPICE, "-b", saved("best.cir", netlist)))
    outputs = {name: float(text) for name, text in printed}
    assert outputs == result["outputs"]
    least = {"gain_db": 26, "swing_up": 3, "swing_down": 3, "emitter_volts": 1, "divider_ratio": 10}
    assert all(outputs[name] > limit - 1e-6 for name, limit in least.items())
    assert outputs["droop_db"] < 3 + 1e-6
