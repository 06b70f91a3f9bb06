"""Finds the arrangement of 13 atoms with the least Lennard-Jones energy. Needs Matplotlib.

The least known is that of Wales and Doye, "Global optimization by basin-hopping and the lowest
energy structures of Lennard-Jones clusters containing up to 110 atoms".
"""

import matplotlib.pyplot as plt
import numpy as np

import pyopso

ATOMS = 13
FIRST, SECOND = np.triu_indices(ATOMS, 1)


@pyopso.jit
def energy(places):
    squares = np.sum((places[FIRST] - places[SECOND]) ** 2, axis=1)
    return 4 * np.sum(squares**-6 - squares**-3)


space = pyopso.Real(-1.6, 1.6, shape=(ATOMS, 3))
result = pyopso.minimize(energy, space, jac=True, maxfev=20_000, seed=1)
print(f"energy {result.fun:.5f}; the least known is -44.32680")

figure = plt.figure(figsize=(3.6, 3.2))
axes = figure.add_axes((0, 0, 1, 1), projection="3d")
for pair in zip(result.x[FIRST], result.x[SECOND], strict=True):
    if np.linalg.norm(pair[0] - pair[1]) < 1.3:
        axes.plot(*np.transpose(pair), color="0.6", linewidth=1)
axes.scatter(*result.x.T, s=350)
axes.set_box_aspect(np.ptp(result.x, axis=0), zoom=1.3)
axes.set_axis_off()
figure.savefig("lennard_jones.png")
