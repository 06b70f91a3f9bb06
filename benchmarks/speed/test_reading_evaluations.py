"""A million evaluations of ten variables, with three outputs each, are read in seconds."""

import pyopso
from benchmarks.rounds import median_seconds
from benchmarks.targets import at_most

BOUNDS = [(-5, 5)] * 10
OUTPUTS = {"objective": "mass", "output_bounds": {"stress": (None, 1)}}


def simulate(points):
    return {"mass": (points**2).sum(axis=1), "stress": points[:, 0], "cost": points.sum(axis=1)}


def test_a_million_rows_are_read_in_under_ten_seconds(benchmark, tmp_path):
    log = tmp_path / "runs.db"
    swarm = {"method": "pso", "particles": 10_000, "maxfev": 10**6, "seed": 1, "vectorized": True}
    pyopso.minimize(simulate, BOUNDS, log=log, log_points=True, **swarm, **OUTPUTS)
    rivals = {
        "read_log": lambda: pyopso.read_log(log),
        "with to_frame": lambda: pyopso.read_log(log).to_frame(),
    }
    at_most(
        "reading a million rows, s",
        median_seconds(benchmark, rivals, rounds=3)["with to_frame"],
        10,
    )
