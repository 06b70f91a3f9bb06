"""Fits a predator-prey model with no first guess. Needs SciPy and Matplotlib.

The data are the thousands of pelts that the Hudson's Bay Company bought from 1900 to 1920.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import odeint

import pyopso

YEARS = np.arange(1900, 1921)
HARES = [30, 47.2, 70.2, 77.4, 36.3, 20.6, 18.1, 21.4, 22, 25.4, 27.1]
HARES += [40.3, 57, 76.6, 52.3, 19.5, 11.2, 7.6, 14.6, 16.2, 24.7]
LYNXES = [4, 6.1, 9.8, 35.2, 59.4, 41.7, 19, 13, 8.3, 9.1, 7.4]
LYNXES += [8, 12.3, 19.5, 45.7, 51.1, 29.7, 15.8, 9.7, 10.1, 8.6]
PELTS = np.column_stack([HARES, LYNXES])


def populations(p, years):
    def rates(counts, _year):
        hares, lynxes = counts
        return [
            hares * (p["birth"] - p["predation"] * lynxes),
            lynxes * (p["gain"] * hares - p["death"]),
        ]

    return odeint(rates, [p["hares"], p["lynxes"]], years)


@pyopso.jit
def residuals(p):
    return (populations(p, YEARS) - PELTS).ravel()


small = pyopso.Real(1e-3, 0.2, log=True)
bounds = {"birth": (0.1, 3), "death": (0.1, 3), "predation": small, "gain": small}
fit = pyopso.least_squares(residuals, bounds | {"hares": (1, 80), "lynxes": (1, 80)}, seed=1)
for name, value in fit.x.items():
    print(f"{name:>9} {value:6.3f} +- {fit.stderr[name]:.3f}")

fine = np.linspace(1900, 1920, 300)
figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
axes.plot(fine, populations(fit.x, fine), label=["hares", "lynxes"])
axes.set_prop_cycle(None)
axes.plot(YEARS, PELTS, "o")
axes.set(xticks=YEARS[::5], ylabel="thousands of pelts")
axes.legend()
figure.savefig("fit_ode.png")
