"""The main job, for a package that has just been installed. Prints what must be the same in all."""

import json
import pickle
import subprocess
import sys
import sysconfig
from pathlib import Path

import pyopso


def valley(x):
    a, b = x[1] - x[0] * x[0], 1 - x[0]
    return 100 * a * a + b * b


def main():
    results = [
        pyopso.minimize(pyopso.functions.rastrigin, dim=10, method=method, maxfev=5000, seed=1)
        for method in ("pso", "cooperative", "adaptive")
    ]
    box = [(-5, 5)] * 2
    results.append(pyopso.minimize(valley, box, seed=1))
    assert results[-1].fun < 1e-8
    results.append(pyopso.minimize(valley, box, maxfev=200, workers=2, concurrency="batch", seed=1))

    optimizer = pyopso.Optimizer(box, maxfev=500, seed=1)
    optimizer.tell([valley(x) for x in optimizer.ask()])
    results.append(pickle.loads(pickle.dumps(optimizer)).run(valley))

    threads = 2
    command = f"run ackley --dim 8 --maxfev 3000 --seed 1 --threads {threads} --json".split()
    script = [Path(sysconfig.get_path("scripts"), "pyopso")]
    start = [sys.executable, "-m", "pyopso"] if "--module" in sys.argv else script
    printed = subprocess.check_output([*start, *command])
    answers = [[result.fun, *result.x] for result in results] + [json.loads(printed)["x"]]
    json.dump(answers, sys.stdout)


if __name__ == "__main__":
    main()
