"""Finds the arrangement of atoms with the least Lennard-Jones energy. Needs numba.

The known minima are those of Wales and Doye, "Global optimization by basin-hopping and the lowest
energy structures of Lennard-Jones clusters containing up to 110 atoms".
"""

import argparse

import numba
import numpy as np

import pyopso

KNOWN = {4: -6.0, 5: -9.103852, 7: -16.505384, 10: -28.422532, 13: -44.326801, 19: -72.659782}


# NumPy's rules for division, so that two atoms in one place give no exception.
@numba.njit(error_model="numpy")
def energy(x: np.ndarray) -> float:
    total = 0.0
    for i in range(0, len(x), 3):
        for j in range(0, i, 3):
            squared = (x[i] - x[j]) ** 2 + (x[i + 1] - x[j + 1]) ** 2 + (x[i + 2] - x[j + 2]) ** 2
            attraction = 1 / squared**3
            total += 4 * attraction * (attraction - 1)
    return total


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("atoms", type=int, nargs="?", default=13, choices=KNOWN)
    atoms = parser.parse_args().atoms

    reach = 0.7 * atoms ** (1 / 3)
    result = pyopso.minimize(energy, (-reach, reach), dim=3 * atoms, maxfev=5000 * atoms**2, seed=1)
    print(result.x.reshape(atoms, 3).round(4))
    print(f"energy {result.fun:.6f} after {result.nfev} evaluations; least known {KNOWN[atoms]}")
