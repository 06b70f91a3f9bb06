"""Fits a predator-prey model to noisy counts, with no first guess. Needs SciPy.

The model calls odeint as usual, and `pyopso.jit` compiles it whole. Where the prey help each other
(a positive `crowding`), their number can run off to infinity. Such a point fails, and ranks last.
"""

import argparse
import math

import numpy as np
from scipy.integrate import odeint

import pyopso

TRUTH = {"growth": 1.1, "crowding": -0.02, "predation": 0.4, "gain": 0.1, "death": 0.4}
BOUNDS = {
    "growth": (0.1, 3),
    "crowding": (-0.3, 0.3),
    "predation": pyopso.Real(0.01, 2, log=True),
    "gain": pyopso.Real(0.01, 2, log=True),
    "death": (0.1, 3),
}
TIMES = np.linspace(0, 25, 50)


def log_counts(p: dict[str, float], times: np.ndarray = TIMES) -> np.ndarray:
    def rates(logs: np.ndarray, _time: float) -> tuple[float, float]:
        prey, predators = math.exp(logs[0]), math.exp(logs[1])
        return (
            p["growth"] + p["crowding"] * prey - p["predation"] * predators,
            p["gain"] * prey - p["death"],
        )

    return odeint(rates, np.log([10, 2]), times)


OBSERVED = log_counts(TRUTH) + np.random.default_rng(0).normal(0, 0.1, (len(TIMES), 2))


@pyopso.jit
def residuals(p: dict[str, float]) -> np.ndarray:
    return (log_counts(p) - OBSERVED).ravel()


def draw(fitted: dict[str, float], path: str) -> None:
    import matplotlib.pyplot as plt

    fine = np.linspace(0, TIMES[-1], 300)
    figure, axes = plt.subplots(figsize=(6.4, 3), layout="constrained")
    for column, name in enumerate(["prey", "predators"]):
        (line,) = axes.plot(fine, np.exp(log_counts(fitted, fine)[:, column]), label=name)
        axes.plot(TIMES, np.exp(OBSERVED[:, column]), ".", color=line.get_color())
    axes.set(xlabel="time", ylabel="count")
    axes.legend()
    figure.savefig(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("evaluations", type=int, nargs="?", default=4000)
    parser.add_argument("--picture", help="a file to draw the fit in; needs matplotlib")
    given = parser.parse_args()

    result = pyopso.least_squares(residuals, BOUNDS, maxfev=given.evaluations, seed=1)
    for name, value in result.x.items():
        print(f"{name:>10} {value:8.4f} +- {result.stderr[name]:.4f}   true {TRUTH[name]}")
    print(f"the solver failed at {result.nfail} of {result.nfev} points")
    fitted, true = (np.mean(residuals(it) ** 2) for it in (result.x, TRUTH))
    print(f"misfit {fitted:.6f}, and {true:.6f} at the true parameters")
    if given.picture:
        draw(result.x, given.picture)
