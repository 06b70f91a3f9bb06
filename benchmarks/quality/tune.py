"""Scores the default method with other values of one of its constants.

    python -m benchmarks.quality.tune kOpeningShare 0.04 0.07 0.12

For each value it edits the header, builds pyopso into a folder of its own, and scores that on
the instances and seeds that are set aside for tuning. The header is put back afterwards. With no
constant, it scores the installed pyopso.
"""

from __future__ import annotations

import argparse
import os
import re
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.quality import bbob, cec, cec2006, kinds, noise, rounds
from benchmarks.quality.cache import FOLDER, print_row

ROOT = Path(__file__).resolve().parents[2]
METHODS = ROOT / "src/cpp/core/methods"
HEADERS = [METHODS / "constants.hpp", METHODS / "policies/population_constants.hpp"]


def on_bbob(sizes: list[tuple[int, int]], instances: range) -> float:
    cases = [("clean", *size, n, i) for size in sizes for n in bbob.FUNCTIONS for i in instances]
    return float(np.mean([bbob.run("pyopso", case) for case in cases]))


def on_cec2006(seeds: range) -> float:
    return float(np.mean([cec2006.run("pyopso", n, s) for n in cec2006.NUMBERS for s in seeds]))


def in_rounds(instances: range) -> float:
    return float(np.mean([rounds.score("pyopso-concurrent", d, instances) for d in rounds.DIMS]))


# Each takes the instances or seeds.
WORKLOADS: dict[str, Callable[[range], float]] = {
    "bbob-500": partial(on_bbob, [(5, 500), (20, 500)]),
    "bbob-5": partial(on_bbob, [(5, 5000)]),
    "bbob-20": partial(on_bbob, [(20, 5000)]),
    "cec2017-10": partial(cec.score, "pyopso", "2017-10"),
    "cec2017-30": partial(cec.score, "pyopso", "2017-30"),
    "cec2006": on_cec2006,
    "rounds": in_rounds,
    "noise": partial(noise.score, "pyopso-noise"),
    **{name: partial(kinds.score, "pyopso", name) for name in kinds.KINDS},
}


def build_with(constant: str, value: str) -> Path:
    header = next((path for path in HEADERS if f" {constant} = " in path.read_text()), None)
    if header is None:
        raise SystemExit(f"there is no constant {constant}")
    original = header.read_text()
    edited = re.sub(rf"(?<= {re.escape(constant)} = )[^;]+", value, original)
    target = FOLDER / "tuned"
    options = ["--quiet", "--no-deps", "--upgrade", f"--target={target}"]
    options += [f"-Cbuild-dir={FOLDER / 'tuning'}", "-Ccmake.define.PYOPSO_CUDA=OFF"]
    try:
        header.write_text(edited)
        subprocess.run([sys.executable, "-m", "pip", "install", *options, ROOT], check=True)
    finally:
        header.write_text(original)
    return target


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("constant", nargs="?")
    parser.add_argument("values", nargs="*")
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    parser.add_argument("--seeds", type=int, choices=range(1, bbob.FIRST_INSTANCE), default=3)
    options = parser.parse_args()
    if options.constant is None:
        seeds = range(1, 1 + options.seeds)
        print(*(f"{WORKLOADS[name](seeds):.3f}" for name in options.workloads))
        return
    print_row([options.constant, *options.workloads], heading=True)
    command = [sys.executable, "-m", "benchmarks.quality.tune", f"--seeds={options.seeds}"]
    for value in options.values:
        environment = os.environ | {"PYTHONPATH": str(build_with(options.constant, value))}
        scores = subprocess.check_output(
            [*command, "--workloads", *options.workloads], env=environment, cwd=ROOT, text=True
        )
        print_row([value, *scores.split()])


if __name__ == "__main__":
    main()
