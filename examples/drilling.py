"""Finds a short round trip for a drill through the holes of a plate. Needs Matplotlib."""

import matplotlib.pyplot as plt
import numpy as np

import pyopso

HOLES = np.random.default_rng(3).uniform(0, [200, 80], (40, 2))  # Millimetres.
DISTANCES = np.linalg.norm(HOLES[:, None] - HOLES, axis=2)


@pyopso.jit
def length(order):
    return DISTANCES[order, np.roll(order, 1)].sum()


result = pyopso.minimize(length, pyopso.Permutation(len(HOLES)), maxfev=30_000, seed=1)
print(f"{result.fun:.0f} mm")

figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
axes.plot(*HOLES[[*result.x, result.x[0]]].T, "o-", markerfacecolor="white")
axes.set(aspect="equal", xlabel="mm", ylabel="mm")
figure.savefig("drilling.png")
