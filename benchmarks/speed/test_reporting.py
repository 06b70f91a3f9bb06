"""A report of 100,000 evaluations in 50 variables takes under 10 s and 5 MB."""

import numpy as np

import pyopso
from benchmarks.rounds import median_seconds
from benchmarks.targets import at_most

WEIGHTS = np.linspace(25, 1, 50)
OUTPUTS = {"objective": "cost", "output_bounds": {"load": (None, 2), "size": (None, 100)}}


def simulate(points):
    cost = (points - 1) ** 2 @ WEIGHTS
    return {"cost": cost, "load": points[:, :5].sum(axis=1), "size": (points**2).sum(axis=1)}


def test_a_large_run_is_reported_in_under_ten_seconds(benchmark, tmp_path):
    swarm = {"method": "pso", "maxfev": 10**5, "seed": 1, "vectorized": True}
    result = pyopso.minimize(simulate, [(-5, 5)] * 50, keep_evaluations=True, **swarm, **OUTPUTS)
    path = tmp_path / "report.html"
    seconds = median_seconds(benchmark, {"report": lambda: result.report(path)}, rounds=3)
    at_most("a report of 100,000 evaluations, s", seconds["report"], 10)
    at_most("a report of 100,000 evaluations, MB", path.stat().st_size / 1e6, 5)
