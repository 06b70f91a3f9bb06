"""What many tests share."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np

# A small run of each way to search. Promises are held on all of them.
SEARCHES = {
    "global": {"method": "pso", "particles": 19},
    "ring": {"topology": "ring", "particles": 19, "inertia": (0.9, 0.4), "boundary": "reflect"},
    "knn": {"topology": "knn", "neighbors": 4, "particles": 19, "draws": "particle"},
    "islands": {"islands": 3, "particles": 22, "sync_every": [2, 5], "boundary": "random"},
    "polished": {"method": "pso", "particles": 12, "polish": True},
    "cooperative": {"groups": 3},
    # By default a Python function would get models, and a compiled one would not.
    "adaptive": {"method": "adaptive", "models": False},
}
# The same on any number of workers or ranks, which the default method would otherwise follow.
BY_BATCHES = SEARCHES | {"adaptive": SEARCHES["adaptive"] | {"concurrency": "batch"}}
TOPOLOGIES = "global ring circle wheel cluster von_neumann pyramid random knn".split()  # noqa: SIM905


def sphere(x):
    return float(x @ x)


def bits(result):
    """Everything about a result that must not depend on the placement."""
    return {
        key: np.asarray(value).tobytes() if key in ("fun", "history") else _plain(value)
        for key, value in result.items()
    }


def _plain(value):
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, float) and value != value:
        return "nan"
    return value.tobytes() if isinstance(value, np.ndarray) else value


class Spy:
    """An objective that keeps every point and value."""

    def __init__(self, fun):
        self.fun, self.points, self.values = fun, [], []

    def __call__(self, x, *args):
        value = self.fun(x, *args)
        self.points.append(x.copy())
        self.values.append(value)
        return value


def drive(optimizer, fun, steps=None):
    """Asks and tells, point by point, to the end or for so many steps."""
    while not optimizer.done and steps != 0:
        optimizer.tell([fun(x) for x in optimizer.ask()])
        steps = steps and steps - 1
    return optimizer


def python(code, *, env=(), cwd=None, timeout=60):
    """Runs code in a new process that can import this module, and returns the finished process."""
    finished = subprocess.run(
        [sys.executable, "-B", "-c", textwrap.dedent(code)],
        env={**os.environ, "PYTHONPATH": str(Path(__file__).parent), **dict(env)},
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert finished.returncode == 0, finished.stderr
    return finished


def peak_bytes(call):
    """How far `call` raises the process's peak, after a tiny run has paged the code in."""
    code = f"""
        import re, numpy as np, pyopso
        from pyopso import minimize
        from pyopso.functions import rastrigin

        def status(field):
            text = open("/proc/self/status").read()
            return 1024 * int(re.search(field + r":\\s*(\\d+)", text)[1])

        minimize(rastrigin, dim=8, method="pso", maxiter=40, threads=2)
        before = status("VmRSS")
        {call}
        print(status("VmHWM") - before, status("VmHWM"))
    """
    return [int(word) for word in python(code, timeout=300).stdout.split()]
