"""Designs a coating of six layers that keeps glass from reflecting. Needs Matplotlib."""

import matplotlib.pyplot as plt
import numpy as np

import pyopso

GLASS = 1.52
LAYERS = [2.35, 1.38] * 3  # The indices of titania and magnesium fluoride, from the glass outwards.
VISIBLE = np.linspace(420, 680, 27)  # Nanometres.


def reflectance(thicknesses, wavelengths):
    """In per cent, for light at right angles, by each layer's characteristic matrix."""
    electric, magnetic = 1, GLASS
    for index, thickness in zip(LAYERS, thicknesses, strict=True):
        phase = 2 * np.pi * index * thickness / wavelengths
        electric, magnetic = (
            np.cos(phase) * electric + 1j * np.sin(phase) * magnetic / index,
            np.cos(phase) * magnetic + 1j * np.sin(phase) * electric * index,
        )
    return 100 * np.abs((electric - magnetic) / (electric + magnetic)) ** 2


@pyopso.jit
def mean_reflectance(thicknesses):
    return reflectance(thicknesses, VISIBLE).mean()


result = pyopso.minimize(mean_reflectance, (5, 200), dim=6, maxfev=200_000, seed=1)
bare = np.zeros(6)
print(f"bare glass reflects {mean_reflectance(bare):.2f}%, and coated glass {result.fun:.3f}%")

light = np.linspace(380, 750, 300)
figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
axes.axvspan(VISIBLE[0], VISIBLE[-1], color="0.93")
axes.plot(light, reflectance(result.x, light), label="coated")
axes.plot(light, reflectance(bare, light), label="bare")
axes.set(xlabel="wavelength in nm", ylabel="reflectance in %", ylim=(0, 5))
axes.legend(loc="center")
figure.savefig("coating.png")
