"""Fits a predator-prey model to noisy counts, on worker processes. Needs SciPy.

Where the prey help each other (a positive `crowding`), their number can run off to infinity and
the solver fails. `on_error="skip"` ranks such points last.
"""

import argparse
import warnings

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


def log_counts(p: dict[str, float]) -> np.ndarray:
    def rates(logs: np.ndarray, _time: float) -> tuple[float, float]:
        prey, predators = np.exp(logs).tolist()
        return (
            p["growth"] + p["crowding"] * prey - p["predation"] * predators,
            p["gain"] * prey - p["death"],
        )

    with warnings.catch_warnings():
        warnings.simplefilter("error")  # odeint only warns when it fails.
        return odeint(rates, np.log([10, 2]), TIMES)


def misfit(p: dict[str, float], observed: np.ndarray) -> float:
    return float(np.mean((log_counts(p) - observed) ** 2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("evaluations", type=int, nargs="?", default=4000)
    evaluations = parser.parse_args().evaluations

    observed = log_counts(TRUTH) + np.random.default_rng(0).normal(0, 0.1, (len(TIMES), 2))
    result = pyopso.minimize(
        misfit, BOUNDS, args=(observed,), on_error="skip", workers=2, maxfev=evaluations, seed=1
    )
    for name, value in result.x.items():
        print(f"{name:>10} {value:8.4f}   true {TRUTH[name]}")
    print(f"the solver failed at {result.nfail} of {result.nfev} points")
    print(f"misfit {result.fun:.6f}, and {misfit(TRUTH, observed):.6f} at the true parameters")
